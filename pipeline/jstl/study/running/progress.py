"""Progress on standard error: a bar at a terminal, and plain lines in a log."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


class Reporter:
    def __init__(self, shown: bool) -> None:
        self.console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self.live = shown and (self.console.is_terminal or self.console.is_jupyter)
        self.bar = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            TextColumn("{task.description}", markup=False),
            console=self.console,
            disable=not self.live,
        )
        self.task = self.bar.add_task("replicates")
        self.done = self.total = 0
        self.waiting = ""
        self.advanced = False

    def say(self, text: str) -> None:
        with suppress(OSError):  # a log that cannot be written is no reason to stop
            self.console.print(text, soft_wrap=True, emoji=False)

    def alert(self, text: str) -> None:
        """Say why a run has stalled, even if progress is not shown."""
        console = Console(stderr=True, markup=False) if self.console.quiet else self.console
        with suppress(OSError):
            console.print(text, soft_wrap=True, emoji=False, highlight=False)

    def announce(self, remarks: list[str], cautions: list[str]) -> None:
        """Show the remarks and warnings before a run. Warnings appear even if progress is off."""
        self.say("\n".join([*remarks, *(f"Warning: {text}" for text in cautions)]))
        for text in cautions if self.console.quiet else []:
            warnings.warn(text, stacklevel=2)

    @contextmanager
    def counting(self, done: int, total: int) -> Iterator[None]:
        self.done, self.total = done, total
        self.bar.update(self.task, completed=done, total=total)
        if not self.live:
            yield
            return
        with self.bar:
            yield

    def advance(self, replicates: int) -> None:
        self.advanced = True
        before, self.done = self.done, self.done + replicates
        self.bar.advance(self.task, replicates)
        if not self.live and 10 * self.done // self.total > 10 * before // self.total:
            self.say(f"{self.done:,} of {self.total:,} replicates ({self.done / self.total:.0%})")

    def wait(self, reason: str) -> None:
        """Show why the run is held up. An empty reason means that it is running again."""
        if reason and reason != self.waiting and not self.live:
            self.say(reason)
        self.waiting = reason
        self.bar.update(self.task, description=reason or "replicates")
