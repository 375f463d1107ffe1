"""From the declared fields of a scenario's part to a section of a scenario file, and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache, reduce
from operator import or_
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, create_model

from psu_env.scenario.fields import Declared, FieldPath, declared, members, place_of

Number = Annotated[float, Field(allow_inf_nan=False)]


def optional_key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class FileSpec(Section):
    """A table file, with the options that settle how to read it."""

    file: str = Field(description="The path, relative to the scenario file.")
    column: str | None = optional_key("The column that holds the values.")
    sheet: str | None = optional_key("The sheet of a workbook.")
    where: str | None = optional_key("The rows to keep, of a table with several series: Area=DK1.")
    unit: str | None = optional_key(
        "The values' unit, where the header lacks it: kW, GW, MWh, EUR/kWh, l/s ..."
    )
    time_label: Literal["start", "end"] | None = optional_key("Whether a row's time starts or ends its step.")
    header_row: int | None = optional_key("The line that holds the header, from 1.")
    timezone: str | None = optional_key("The zone of this file's local times.")
    fill: bool | None = optional_key("Interpolate short gaps.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = optional_key(
        "How to read 01/02/24."
    )
    decimal: Literal["point", "comma", ".", ","] | None = optional_key("How to read 1,234.")
    encoding: str | None = optional_key("The text encoding, such as cp1252 or big5.")


def keys_of(part: type, heading: str = "", **file_types: Any) -> Any:
    """A section with a key for each field of a part that is declared under that heading.

    `file_types` gives, by key, the type of each value that a file writes otherwise than the part holds it.
    """
    keys: dict[str, Any] = {}
    for field in _fields_in_file(part, heading):
        file_type = file_types.pop(field.key, None) or _file_type(field)
        if field.is_required and not field.about.worked_out:
            default: Any = ...
        elif field.about.worked_out or field.default is None or is_dataclass(field.default):
            file_type = file_type | None
            default = None
        else:
            default = list(field.default) if isinstance(field.default, tuple) else field.default
        keys[field.key] = file_type, Field(default, description=_hint(field), json_schema_extra=_range(field))
    assert not file_types, f"{part.__name__} has no keys {list(file_types)}"
    return create_model(f"{part.__name__}Keys", __base__=Section, __doc__=part.__doc__, **keys)


def fields_from(section: Any, part: type, heading: str = "") -> dict[str, Any]:
    """The fields of a part that a section states outright, with lists as tuples.

    Left out are keys that were not given, series from files, and sections with a reader of their own.
    """
    found = {}
    for field in _fields_in_file(part, heading):
        value = getattr(section, field.key)
        if value is None or (field.is_series and not isinstance(value, float)):
            continue
        if field.part is None:
            found[field.name] = _tuples(value)
        elif isinstance(value, _plain_section(field.part)):
            found[field.name] = field.part(**fields_from(value, field.part))
        elif isinstance(value, list) and all(
            isinstance(entry, _plain_section(field.part)) for entry in value
        ):
            found[field.name] = tuple(field.part(**fields_from(entry, field.part)) for entry in value)
    return found


def series_files(section: Any, part: type) -> Iterator[tuple[FieldPath, str, str | FileSpec]]:
    """Each series that a section, or one within it, takes from a file: its path, its place and that file."""
    for field in _fields_in_file(part, ""):
        value = getattr(section, field.key)
        if field.is_series and isinstance(value, str | FileSpec):
            yield (field.name,), field.key, value
        elif field.part is not None and isinstance(value, Section):
            for path, place, file in series_files(value, field.part):
                yield (field.name, *path), f"{field.key}: {place}", file
        elif field.part is not None and isinstance(value, list):
            for index, entry in enumerate(value):
                for path, place, file in series_files(entry, field.part):
                    yield (field.name, index, *path), f"{place_of(field, index, entry)}: {place}", file


def _fields_in_file(part: type, heading: str) -> list[Declared]:
    return [field for field in declared(part) if field.about.in_file and field.about.heading == heading]


@cache
def _plain_section(part: type) -> Any:
    """Of a part that a file writes just as it is declared."""
    return keys_of(part)


def _file_type(field: Declared) -> Any:
    if field.is_series:
        return Number | str | FileSpec
    if field.about.choices:
        return Literal[field.about.choices]
    return reduce(or_, map(_in_toml, field.types))


def _in_toml(hint: Any) -> Any:
    """TOML has lists and tables where a scenario has tuples and parts, and it has no None."""
    if get_origin(hint) is tuple:
        (entry,) = (member for member in members(get_args(hint)[0]) if member is not NoneType)
        return list[_in_toml(entry)]  # type: ignore[misc]
    if isinstance(hint, type) and is_dataclass(hint):
        return _plain_section(hint)
    return Number if hint is float else hint


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _hint(field: Declared) -> str:
    """What an editor shows beside the key."""
    hint = field.about.meaning + " A number or a series file." * field.is_series
    return f"{hint} [{field.about.unit}]" if field.about.unit else hint


def _range(field: Declared) -> dict[str, Any]:
    """For editors alone: the scenario's own checks enforce it, in Python and in files alike."""
    about = field.about
    if field.entry_type is not None:
        return {} if about.entries is None else {"minItems": about.entries[0], "maxItems": about.entries[1]}
    bounds = {
        "minimum": about.least,
        "maximum": about.most,
        "exclusiveMinimum": 0 if about.positive else None,
    }
    return {word: bound for word, bound in bounds.items() if bound is not None}
