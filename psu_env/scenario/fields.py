"""How a field of a scenario is declared, and what can be read from the declarations.

A field is declared once, in the dataclass of its part:

    pump_fee_per_mwh: Annotated[float, About("A cost on all energy pumped.", "money/MWh", least=0)] = 0.0

Its key in a scenario file, its entry in the editors' schema, its JSON form and the check of its type and
range all follow from that line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, fields, is_dataclass, replace
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from psu_env.messages import quoted

FloatArray: TypeAlias = NDArray[np.float64]
Series: TypeAlias = float | FloatArray  # a constant, or one value for each row
FieldPath: TypeAlias = tuple[str | int, ...]  # from a scenario down: ("reservoirs", 0, "inflow_m3s")
Part = TypeVar("Part")


@dataclass(frozen=True)
class About:
    """What a field's type and default do not say. In a list, the range holds for each entry."""

    meaning: str
    unit: str = ""  # "money" stands for the scenario's currency, as in "money/MWh"
    _: KW_ONLY
    least: float | None = None
    most: float | None = None
    positive: bool = False
    choices: tuple[int, ...] = ()
    entries: tuple[int, int] | None = None  # the fewest and the most in a list
    rising: bool = False  # each entry of a list is larger than the last
    key: str | None = None  # what files and messages call it, if not by its name
    heading: str = ""  # the table of a scenario file that holds the key, if not the part's own
    in_file: bool = True  # False: a scenario file has no key for it
    worked_out: bool = False  # where a file leaves the key out, the reader finds the value


@dataclass(frozen=True)
class Declared:
    """One field of a part, as it was declared."""

    name: str
    key: str
    about: About
    default: Any  # `dataclasses.MISSING` if there is none
    types: tuple[Any, ...]  # what it may hold, other than None
    may_be_none: bool
    entry_type: Any  # of a list; None for any other field
    part: type | None  # the class of the part, or of the list of parts, that it holds

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    @property
    def is_money(self) -> bool:
        return self.about.unit.startswith("money")

    @property
    def is_series(self) -> bool:
        return self.types == get_args(Series)


@cache
def declared(part: type) -> tuple[Declared, ...]:
    """The fields of a part's class, in order."""
    hints = get_type_hints(part, include_extras=True)
    found = []
    for field in fields(part):
        if get_origin(hints[field.name]) is not Annotated:
            raise TypeError(f"declare {part.__name__}.{field.name} as Annotated[its type, About(...)]")
        hint, about = get_args(hints[field.name])
        types = tuple(member for member in members(hint) if member is not NoneType)
        entry_type = get_args(types[0])[0] if get_origin(types[0]) is tuple else None
        held = entry_type or types[0]
        found.append(
            Declared(
                name=field.name,
                key=about.key or field.name,
                about=about,
                default=field.default,
                types=types,
                may_be_none=NoneType in members(hint),
                entry_type=entry_type,
                part=held if isinstance(held, type) and is_dataclass(held) else None,
            )
        )
    return tuple(found)


def members(hint: Any) -> tuple[Any, ...]:
    """The types of a union, or the one type."""
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def part_classes(part: type) -> Iterator[type]:
    """A part's class, and those of all the parts that it may hold."""
    yield part
    for field in declared(part):
        if field.part is not None:
            yield from part_classes(field.part)


def place_of(field: Declared, index: int, entry: Any) -> str:
    """What a message calls one of a list of parts: `thermal unit 'coal_1'`, or `target 2`."""
    assert field.part is not None
    noun = re.sub(r"(?<=.)(?=[A-Z])", " ", field.part.__name__).lower()
    return f"{noun} {quoted(entry.name) if hasattr(entry, 'name') else index + 1}"


def values_in(part: Any) -> Iterator[tuple[FieldPath, Declared, Any]]:
    """Every field that holds no part, with its value, in a part and in the parts that it holds."""
    return values_among(type(part), {field.name: getattr(part, field.name) for field in fields(part)})


def values_among(part: type, values: Mapping[str, Any]) -> Iterator[tuple[FieldPath, Declared, Any]]:
    """As `values_in`, given some of a part's fields by name."""
    for field in declared(part):
        if (value := values.get(field.name)) is None:
            continue
        inner: dict[FieldPath, Any] = {}
        if field.part is None:
            yield (field.name,), field, value
        elif field.entry_type is None:
            inner = {(field.name,): value}
        else:
            inner = {(field.name, index): entry for index, entry in enumerate(value)}
        for place, held in inner.items():
            yield from (((*place, *path), found, its) for path, found, its in values_in(held))


def series_in(part: Any) -> Iterator[tuple[FieldPath, Series]]:
    """Those of `values_in` whose type is `Series`."""
    return ((path, value) for path, field, value in values_in(part) if field.is_series)


def replaced_at(holder: Part, path: FieldPath, value: Any) -> Part:
    """A copy of a part, or of a tuple or dictionary of them, with another value at the end of a path."""
    if not path:
        return value
    within: Any = holder
    step, rest = path[0], path[1:]
    if isinstance(step, int):
        within = (*within[:step], replaced_at(within[step], rest, value), *within[step + 1 :])
    elif isinstance(within, dict):
        within = within | {step: replaced_at(within.get(step), rest, value)}
    else:
        within = replace(within, **{step: replaced_at(getattr(within, step), rest, value)})
    return within
