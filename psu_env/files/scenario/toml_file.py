"""Read a scenario's TOML file, and gather every mistake in it before saying so."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.plants import plant_from
from psu_env.files.scenario.reservoirs import reservoir_from
from psu_env.files.scenario.sections import Section, fields_from, keys_of
from psu_env.files.scenario.sources import Folder
from psu_env.files.scenario.spec import (
    FORMAT_VERSION,
    GridSpec,
    PlantSpec,
    ReservoirSpec,
    ScenarioSpec,
    TargetSpec,
)
from psu_env.files.tables.raw_text import read_bytes
from psu_env.messages import nearest, placed, quoted, refuse, suggestion
from psu_env.scenario import Penalties, Plant, Reserve, ReserveProduct, Reservoir, limits
from psu_env.scenario.checks.declarations import field_mistakes
from psu_env.scenario.checks.parts import reservoir_mistakes
from psu_env.scenario.checks.plants import plant_mistakes
from psu_env.scenario.checks.values import Mistakes, distinct, within
from psu_env.scenario.checks.whole import reference_mistakes

Part = TypeVar("Part")
Location = tuple[str | int, ...]

_ITEMS = {
    "reservoirs": "reservoir",
    "plants": "plant",
    "unit_types": "unit type",
    "targets": "target",
    "outages": "outage",
    "products": "product",
}
_HOMES: dict[str, type[Section]] = {
    "at the top, above the first [heading]": ScenarioSpec,
    "under [[reservoirs]]": ReservoirSpec,
    "under [[reservoirs.targets]]": TargetSpec,
    "under [[plants]]": PlantSpec,
    "under [grid]": GridSpec,
    "under [reserve]": keys_of(Reserve),
    "under [[reserve.products]]": keys_of(ReserveProduct),
    "under [penalties]": keys_of(Penalties),
}
_WANTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [ ]",
    "model_type": "a table",
    "dict_type": "a table",
    "datetime_type": "a time",
    "date_type": "a time",
}


@dataclass(frozen=True)
class ScenarioFile:
    spec: ScenarioSpec
    reservoirs: tuple[Reservoir, ...]
    plants: tuple[Plant, ...]
    mistakes: tuple[str, ...]  # so far; those in the files that it names are reported with them


def read_keys(path: Path) -> dict[str, Any]:
    """The file's keys and values, unchecked."""
    data = read_bytes(path, limits.SCENARIO_FILE_BYTES)
    try:
        return _parse(str(path), data.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8, as TOML must be; save the file as UTF-8"
        ) from None


def read_scenario_file(path: Path, source: str, options: ReadOptions) -> ScenarioFile:
    """`source` is what warnings call the scenario."""
    raw, folder = read_keys(path), Folder(source, path.parent, options)
    if type(version := raw.get("format")) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, and this release reads format {FORMAT_VERSION}; upgrade psu-env"
        )
    mistakes = list(_mend_keys(raw, raw, (), ScenarioSpec))
    spec = None
    try:
        spec = ScenarioSpec.model_validate(raw)
    except ValidationError as error:
        mistakes += _type_mistakes(raw, error)
    reservoirs = _parts(
        raw, "reservoirs", ReservoirSpec, partial(reservoir_from, folder=folder), reservoir_mistakes, mistakes
    )
    plants = _parts(raw, "plants", PlantSpec, partial(plant_from, folder=folder), plant_mistakes, mistakes)
    mistakes += _name_mistakes(raw)
    if spec is None:
        refuse(str(path), mistakes)
    assert spec is not None
    if spec.grid.fleet is None and not spec.plants:
        mistakes.append("plants is missing; add [[plants]] tables, or give the grid a fleet")
    if spec.penalties is not None:
        mistakes += within("penalties", field_mistakes(Penalties(**fields_from(spec.penalties, Penalties))))
    return ScenarioFile(spec, reservoirs, plants, tuple(mistakes))


def _parse(source: str, text: str) -> dict[str, Any]:
    text = unicodedata.normalize("NFC", re.sub(r"\r\r\n|\r\n?", "\n", text)).replace("\xa0", " ")
    text = re.sub(r"(?m)^```\w*$", "", text)  # as copied from a README
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason, fix = str(error)[:200], "correct the TOML there"
        if place := re.search(r" \(at line (\d+), column (\d+)\)", reason):
            line = text.split("\n")[int(place[1]) - 1]
            reason = (
                f"line {place[1]}, column {place[2]}: "
                f"{reason[: place.start()].lower()} in {quoted(line.strip())}"
            )
            for sign, advice in (
                (r"^\s*\[\[\w+\]\]", "write every heading of this name in double brackets"),
                (r"\\", "write paths with /, or in 'single quotes'"),
                ("[“”‘’]", "use straight quotes"),
                (r"= *-?\d+,\d", "write numbers with a decimal point, and no thousands marks"),
                (r"= *[A-Za-z]", 'put text in "quotes", and write true and false in small letters'),
                (r"^[^=#\[]*[,;][^=]*$", "if this is a table, give it as --load or --prices"),
            ):
                if re.search(sign, line[:500]):
                    fix = advice
                    break
            if "unclosed array" in reason:
                fix = "a ] or a comma is missing here, or on the line above"
        raise InputError(f"{source}: {reason}; {fix}") from None


def _place(raw: dict[str, Any], location: Location) -> str:
    """`("plants", 0, "pump_mw", 2)` as `plant 'mingtan': pump_mw, value 3`."""
    words: list[str] = []
    node: Any = raw
    for step in location:
        node = node[step] if isinstance(step, int) else node.get(step)
        if isinstance(step, str):
            words.append(step)
        elif words[-1] in _ITEMS:
            name = node.get("name") if isinstance(node, dict) else None
            words[-1] = f"{_ITEMS[words[-1]]} {quoted(name) if isinstance(name, str) else step + 1}"
        else:
            words[-1] += f", {'row' if isinstance(node, list) else 'value'} {step + 1}"
    return ": ".join(words)


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Section):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections_in(inner)


def _mend_keys(raw: dict[str, Any], node: Any, location: Location, section: type[Section]) -> Mistakes:
    """Report each unknown key, then read it as the nearest known one so that it causes no second mistake."""
    if not isinstance(node, dict):
        return
    known = section.model_fields
    unknown = [key for key in node if key not in known]
    for key in unknown[:50]:
        close = nearest(key, [name for name in known if name not in node]) or nearest(key, known)
        fix = f"did you mean {close}?" if close else f"the keys here are {', '.join(known)}"
        homes = [home for home, other in _HOMES.items() if key in other.model_fields]
        if homes and not (close and nearest(key, [close], cutoff=0.8)):
            close, fix = None, f"it belongs {' or '.join(homes)}"
        yield f"{_place(raw, location)}: unknown key {quoted(key)}; {fix}".removeprefix(": ")
        if close and close not in node and (known[close].is_required() or nearest(key, [close], cutoff=0.8)):
            node[close] = node[key]
    for key in unknown:
        del node[key]
    for key, value in node.items():
        for inner in _sections_in(known[key].annotation):
            if isinstance(value, list):
                for index, item in enumerate(value):
                    yield from _mend_keys(raw, item, (*location, key, index), inner)
            else:
                yield from _mend_keys(raw, value, (*location, key), inner)


def _type_mistakes(raw: dict[str, Any], error: ValidationError) -> Mistakes:
    by_place: dict[Location, list[Any]] = {}
    for detail in error.errors()[:200]:
        location: list[str | int] = []
        node: Any = raw
        for step in detail["loc"]:  # which also names the member of a union that was tried
            if (isinstance(node, dict) and step in node) or (
                isinstance(node, list) and isinstance(step, int)
            ):
                location.append(step)
                node = node[step]  # type: ignore[index]
        missing = detail["loc"][-1:] if detail["type"] == "missing" else ()
        by_place.setdefault((*location, *missing), []).append(detail)
    for place, details in by_place.items():
        if not any(other != place and other[: len(place)] == place for other in by_place):
            yield f"{_place(raw, place)} {_fault(place, details)}"


def _fault(place: Location, details: Sequence[Any]) -> str:
    kinds, given = [detail["type"] for detail in details], details[0]["input"]
    if "missing" in kinds:
        return f"is missing; add [[{place[-1]}]] tables" if place[-1] in _ITEMS else "is missing; add it"
    if kinds == ["list_type"] and place[-1] in _ITEMS:
        return f"must be a list of tables; write its heading in double brackets, as in [[{place[-1]}]]"
    if kinds[0] in ("too_short", "too_long"):
        context = details[0]["ctx"]
        bound = (
            f"at least {context['min_length']}"
            if kinds[0] == "too_short"
            else f"at most {context['max_length']}"
        )
        return f"has {len(given)} entries; give {bound}"
    shown = (
        quoted(given)
        if isinstance(given, str)
        else quoted(given).strip("'\"").replace("True", "true").replace("False", "false")
    )
    if kinds == ["literal_error"] and (choices := re.findall(r"'(.+?)'", details[0]["ctx"]["expected"])):
        return f"is {shown}; {suggestion(str(given), choices)}"
    wanted = [
        _WANTED.get(detail["type"]) or re.sub("^Input should be ", "", detail["msg"])
        for detail in details
        if "finite_number" not in kinds or detail["type"] == "finite_number"
    ]
    return f"is {shown}; give {', or '.join(dict.fromkeys(wanted))}"


def _items(raw: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    items = raw.get(key)
    if not isinstance(items, list):
        return []
    return [
        (_place(raw, (key, index)), item)
        for index, item in enumerate(items[: limits.PLANTS + limits.RESERVOIRS])
        if isinstance(item, dict)
    ]


def _parts(
    raw: dict[str, Any],
    key: str,
    section: type[Section],
    build: Callable[[Any], Part],
    check: Callable[[Part], Mistakes],
    mistakes: list[str],
) -> tuple[Part, ...]:
    """Build and check each item on its own, so that a mistake in one hides none in another."""
    parts = []
    for place, item in _items(raw, key):
        # A mistake of type was reported already, with the whole file's.
        with placed(place, mistakes), suppress(ValidationError):
            parts.append(build(section.model_validate(item)))
            mistakes += within(place, check(parts[-1]))
    return tuple(parts)


def _name_mistakes(raw: dict[str, Any]) -> Mistakes:
    reservoirs, plants = _items(raw, "reservoirs"), _items(raw, "plants")
    names = [item["name"] for _, item in reservoirs if isinstance(item.get("name"), str)]
    yield from distinct("reservoir", names)
    if names and len(names) == len(reservoirs):
        for place, item in (*reservoirs, *plants):
            for key in ("upper", "lower", "spill_to", "outflow_to"):
                if isinstance(item.get(key), str):
                    yield from within(place, reference_mistakes(key, item[key], names))
