"""The checks that follow from each field's declaration: its type, its range and the length of a list."""

from __future__ import annotations

from typing import Any, Literal, get_args, get_origin

from psu_env.messages import quoted, suggestion
from psu_env.scenario import limits
from psu_env.scenario.checks.values import Mistakes, at_most, number, numbers, series, text, whole, within
from psu_env.scenario.fields import About, Declared, declared, members, place_of


def field_mistakes(part: Any, rows: int = 0) -> Mistakes:
    """Of a part and the parts that it holds. `rows` is the length that a series must have."""
    part_class: type = type(part)
    for field in declared(part_class):
        value = getattr(part, field.name)
        if value is field.default or (value is None and field.may_be_none):
            continue
        if field.is_series:
            yield from series(field.key, value, rows, field.about.least)
        elif field.entry_type is not None:
            yield from _list_mistakes(field, value, rows)
        elif field.part is not None:
            yield from within(field.key, _part_mistakes(field.part, value, rows))
        else:
            yield from _value_mistakes(field.key, value, field.types, field.about, field.name == "name")


def _part_mistakes(part: type, value: Any, rows: int) -> Mistakes:
    if isinstance(value, part):
        yield from field_mistakes(value, rows)
    else:
        yield f"its type is {type(value).__name__}; give a {part.__name__}"


def _list_mistakes(field: Declared, values: Any, rows: int) -> Mistakes:
    about = field.about
    fewest, most = about.entries or (0, 2 * limits.HOURS)
    if not isinstance(values, tuple | list):
        yield f"{field.key} is {quoted(values)}; give a tuple"
    elif field.part is not None:
        if len(values) < fewest:
            yield f"{field.key} has {len(values)} entries; give at least {fewest}"
        yield from at_most(f"entries in {field.key}", len(values), most)
        # A file may give the one entry of a required list with no heading of its own, as a plant's units.
        is_unmarked = len(values) == 1 and field.is_required and not hasattr(values[0], "name")
        for index, entry in enumerate(values[:most]):
            if found := list(_part_mistakes(field.part, entry, rows)):
                yield from found if is_unmarked else within(place_of(field, index, entry), found)
    elif field.entry_type is float:
        found = list(numbers(field.key, values, fewest, most, about.rising, about.positive))
        has_range = about.least is not None or about.most is not None
        yield from found or (_entry_mistakes(field, values) if has_range else ())
    else:
        yield from _entry_mistakes(field, values)


def _entry_mistakes(field: Declared, values: Any) -> Mistakes:
    types = members(field.entry_type)
    for index, value in enumerate(values, start=1):
        if value is not None or type(None) not in types:
            yield from _value_mistakes(f"{field.key}, value {index}", value, types, field.about)


def _value_mistakes(
    key: str, value: Any, types: tuple[Any, ...], about: About, is_name: bool = False
) -> Mistakes:
    """Arrays and lists of lists pass: their shape depends on other fields, so their own rules check them."""
    words = [word for kind in types if get_origin(kind) is Literal for word in get_args(kind)]
    if words and (isinstance(value, str) or float not in types):
        if not isinstance(value, str) or value not in words:
            yield f"{key} is {quoted(value)}; {suggestion(str(value), words)}"
    elif about.choices:
        if any(whole(key, value)) or value not in about.choices:
            *first, last = about.choices
            yield f"{key} is {quoted(value)}; give {', '.join(map(str, first))} or {last}"
    elif float in types or int in types:
        found = list((number if float in types else whole)(key, value, about.least, about.most))
        yield from found
        if not found and about.positive and value <= 0:
            yield f"{key} is {value:g}; give a value above zero"
    elif bool in types:
        if value not in (False, True):
            yield f"{key} is {quoted(value)}; give true or false"
    elif str in types:
        yield from text(key, value, may_be_empty=not is_name)
