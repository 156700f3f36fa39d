"""What a process prints, and how a command is written for the user's shell."""

import io
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable


def print_any_text() -> None:
    """Let this process print every character, and give redirected output the form of a file's.

    Windows would otherwise write its local code page and its own line ends to a file or a pipe.
    """
    for stream, errors in ((sys.stdout, "surrogateescape"), (sys.stderr, "backslashreplace")):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if stream.isatty():
            stream.reconfigure(errors="backslashreplace")
        else:
            stream.reconfigure(encoding="utf-8", errors=errors, newline="\n")


def typed(words: Iterable[object]) -> str:
    """The words of a command, quoted so that the user can type them in this system's shell."""
    return " ".join(map(for_windows if sys.platform == "win32" else shlex.quote, map(str, words)))


def for_windows(word: str) -> str:
    """Quote a word for both cmd.exe and PowerShell. The first takes single quotes literally."""
    if re.fullmatch(r"[\w./\\:=+,-]+", word):
        return word
    # list2cmdline escapes quotes and backslashes, but it encloses only a word that has a space.
    return '"' + subprocess.list2cmdline([f" {word}"]).removeprefix('" ')
