"""Checks of single values, each yielding its mistakes as text: the key, what it holds and the fix."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from psu_env.messages import name_key, quoted
from psu_env.scenario import limits

Mistakes: TypeAlias = Iterator[str]
_NUMBER = (float, int, np.floating, np.integer)
_UNWRITABLE = re.compile("[\x00\ud800-\udfff]")


def is_number(value: Any) -> bool:
    return isinstance(value, _NUMBER) and bool(-limits.MAGNITUDE <= value <= limits.MAGNITUDE)


def _are_numbers(values: Any) -> bool:
    if set(map(type, values)) == {int}:  # a target's hours may be thousands, and no integer is NaN
        values = min(values), max(values)
    return all(map(is_number, values))


def within(place: str, mistakes: Iterable[str]) -> Mistakes:
    return (f"{place}: {mistake}" for mistake in mistakes)


def number(key: str, value: Any, least: float | None = None, most: float | None = None) -> Mistakes:
    if not is_number(value):
        yield f"{key} is {_shown(value)}; give a finite number, of at most {limits.MAGNITUDE:g} in size"
    elif (least is not None and value < least) or (most is not None and value > most):
        yield f"{key} is {_shown(value)}; give {_span(least, most)}"


def whole(key: str, value: Any, least: float | None = None, most: float | None = None) -> Mistakes:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        yield from number(key, value, least, most)
    else:
        yield f"{key} is {_shown(value)}; give a whole number"


def numbers(
    key: str, values: Any, fewest: int, most: int, rising: bool = False, positive: bool = False
) -> Mistakes:
    """At most one mistake for a list of numbers."""
    if not isinstance(values, tuple | list):
        yield f"{key} is {_shown(values)}; give a tuple of numbers"
    elif not fewest <= len(values) <= most:
        count = f"{fewest}, one for each head range" if fewest == most else f"from {fewest} to {most}"
        yield f"{key} has {len(values)} values; give {count}"
    elif not _are_numbers(values):
        index = [is_number(value) for value in values].index(False)
        yield from number(f"{key}, value {index + 1}", values[index])
    elif positive and min(values, default=1) < 1e-9:
        yield f"{key} holds {_shown(min(values))}; give values above zero"
    elif rising:
        for index, (before, after) in enumerate(pairwise(values), start=2):
            if after <= before:
                yield (
                    f"{key} does not rise at value {index} ({before:.10g}, then {after:.10g}); "
                    "make each larger than the last"
                )
                return


def series(key: str, values: Any, rows: int, least: float | None = None) -> Mistakes:
    """A constant, or one value for each row."""
    if not isinstance(values, np.ndarray):
        if isinstance(values, _NUMBER):
            yield from number(key, values, least)
        else:
            yield f"{key} is a {type(values).__name__}; give a number or a NumPy array"
    elif values.shape != (rows,):
        yield f"{key} has shape {values.shape}; give one value for each of the series' {rows} rows"
    else:
        good = (values >= (-limits.MAGNITUDE if least is None else least)) & (values <= limits.MAGNITUDE)
        if not good.all():
            row = int(np.argmin(good))
            yield from number(f"{key}, row {row}", values[row], least)


def text(key: str, value: Any, may_be_empty: bool = False) -> Mistakes:
    if not isinstance(value, str) or not (may_be_empty or value.strip()):
        yield f"{key} is {_shown(value)}; give some text"
    elif len(value) > limits.NAME_CHARACTERS or _UNWRITABLE.search(value):
        yield f"{key} is {quoted(value)}; give plain text of at most {limits.NAME_CHARACTERS} characters"


def distinct(kind: str, names: Iterable[str]) -> Mistakes:
    seen: dict[str, str] = {}
    for name in names:
        key = name_key(str(name))
        if key in seen:
            twin = "" if seen[key] == name else f" (as {quoted(seen[key])}: case and spacing do not count)"
            yield f"the {kind} name {quoted(name)} is used twice{twin}; rename one"
        seen[key] = name


def at_most(kind: str, count: int, most: int) -> Mistakes:
    if count > most:
        yield f"there are {count:,} {kind}; the limit is {most:,}"


def _shown(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    if isinstance(value, int) and abs(value) > 10**30:
        return "huge"
    return str(value) if isinstance(value, _NUMBER) else quoted(value)


def _span(least: float | None, most: float | None) -> str:
    if least is None or most is None:
        return f"{most:.10g} or less" if least is None else f"{least:.10g} or more"
    return f"a value from {least:.10g} to {most:.10g}"
