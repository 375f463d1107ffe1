"""A question on the last line.

The app feeds it keys one by one. A focused input widget gets its keys through a queue of its own, and so
loses those that are typed ahead, as over a slow connection.
"""

from __future__ import annotations

from collections.abc import Callable

from rich.text import Text


class Prompt:
    def __init__(self, question: str, on_answer: Callable[[str], None], default: str = "") -> None:
        self.on_answer, self.answer = on_answer, default
        self._question, self._cursor = question, len(default)
        self._untouched = bool(default)  # typing replaces a default; moving in it keeps it

    def type(self, text: str) -> None:
        if self._untouched:
            self.answer, self._cursor, self._untouched = "", 0, False
        text = "".join(filter(str.isprintable, text))
        self.answer = self.answer[: self._cursor] + text + self.answer[self._cursor :]
        self._cursor += len(text)

    def press(self, key: str) -> None:
        at, end = self._cursor, len(self.answer)
        back, on = max(at - 1, 0), min(at + 1, end)
        moves = {"left": back, "right": on, "home": 0, "end": end, "ctrl+a": 0, "ctrl+e": end}
        cuts = {"backspace": (back, at), "delete": (at, on), "ctrl+u": (0, at), "ctrl+k": (at, end)}
        first, last = cuts.get(key, (at, at))
        self.answer = self.answer[:first] + self.answer[last:]
        self._cursor, self._untouched = moves.get(key, first), False

    def line(self, width: int) -> Text:
        answer = Text(self.answer + " ")
        answer.stylize("reverse", 0 if self._untouched else self._cursor, self._cursor + 1)
        question = Text(f"{self._question} ", "bold")
        hidden = max(self._cursor + 1 - max(width - question.cell_len, 1), 0)
        return Text.assemble(question, answer[hidden:])
