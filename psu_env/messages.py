"""The wording that errors and warnings about input share."""

from __future__ import annotations

import difflib
import functools
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from psu_env.errors import InputError, InputWarning

MOST_MISTAKES_SHOWN = 20


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A name with its case and spacing evened out: `Mingtan 1` and `mingtan_1` share a key."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    spaced = re.sub(r"[\s_\-.\u200b\ufeff]+", "_", folded)
    return re.sub(r"(?<!\d)_|_(?!\d)", "", spaced) or folded  # g1_11 is not g11_1


def quoted(value: object) -> str:
    """Users' text in quotes, cut short and with control characters spelt out."""
    text = str(value)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(names: Iterable[object], most: int = 20) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_key = {name_key(choice): choice for choice in choices}
    close = difflib.get_close_matches(name_key(word[:200]), by_key, n=1, cutoff=cutoff)
    close = close or [key for key in by_key if len(word) > 1 and key.startswith(name_key(word))]
    return by_key[close[0]] if close else None


def suggestion(word: str, choices: Sequence[str]) -> str:
    """The nearest of the choices as a question or, where none is near, all of them."""
    close = nearest(word, choices)
    return f"did you mean {quoted(close)}?" if close else f"use one of {listed(choices)}"


def refuse(source: str, mistakes: Sequence[str]) -> None:
    """Raise one error for all the mistakes in a source, if there are any."""
    mistakes = list(dict.fromkeys(mistakes))
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    if mistakes:
        lines = [f"  - {mistake}".replace("\n", "\n    ") for mistake in mistakes[:MOST_MISTAKES_SHOWN]]
        if len(mistakes) > len(lines):
            lines.append(f"  - and {len(mistakes) - len(lines)} more")
        raise InputError("\n".join([f"{source}: {len(mistakes)} mistakes", *lines]))


def refuse_first(mistakes: Iterable[str]) -> None:
    for mistake in mistakes:
        raise InputError(mistake)


@contextmanager
def placed(place: str, mistakes: list[str] | None = None) -> Iterator[None]:
    """Put a place in front of an error. With a list of mistakes, add it there and go on."""
    try:
        yield
    except InputError as error:
        text = f"{place}: {error}" if place else str(error)
        if mistakes is None:
            raise InputError(text) from None
        mistakes.append(text)


def note(source: str, text: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("psu_env."):
        level, frame = level + 1, frame.f_back
    warnings.warn(f"{source}: {text}", InputWarning, stacklevel=level)
