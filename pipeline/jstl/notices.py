"""A warning with a code, so that no program need search its words."""

from __future__ import annotations

from collections.abc import Iterable


class Notice(str):
    """The text of a warning. Its `code` names the kind, and stays the same if the words change."""

    code: str

    def __new__(cls, code: str, text: str) -> Notice:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]  # for copies and pickles
        return self.code, str(self)


def of_reading(warnings: Iterable[str]) -> list[Notice]:
    """The reader's warnings, which share one code."""
    return [Notice("reading", text) for text in warnings]
