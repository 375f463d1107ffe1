"""Tables as Markdown, in which users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

__all__ = ["cell", "escaped", "table"]


def cell(value: Any, form: str = "") -> str:
    """A figure in a format, or a dash where it is not known."""
    return "-" if value is None else format(value, form)


def escaped(words: str) -> str:
    return "".join(f"\\{mark}" if mark in "\\`*_[]<>|&" else mark for mark in " ".join(words.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 0) -> str:
    """The first `labels` columns are aligned left, and the figures after them right."""
    lines = [header, ["---" if column < labels else "---:" for column in range(len(header))], *rows]
    return "\n".join(f"| {' | '.join(map(escaped, line))} |" for line in lines)
