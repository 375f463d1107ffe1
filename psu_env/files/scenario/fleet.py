"""A fleet of thermal units: a row for each, with any number of `mw_k`, `cost_k` pairs."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.layout import Expected, is_total
from psu_env.files.tables.numbers import read_flags, read_numbers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.units import in_brackets, scaled, unit_in, without_unit
from psu_env.messages import listed, name_key, nearest, placed, quoted, refuse
from psu_env.scenario import FloatArray, ThermalUnit, limits
from psu_env.scenario.checks.parts import thermal_mistakes
from psu_env.scenario.checks.values import at_most, distinct

_HOURS = ("min_up_h", "min_down_h", "initial_h")
_COSTS = ("startup_cost", "shutdown_cost")
_FIELDS = ("name", "fuel", "must_run", *_HOURS, *_COSTS)
_OTHER_NAMES = {
    "name": "unit unitname generator generatorname",
    "fuel": "fueltype carrier",
    "min_up_h": "mut",
    "min_down_h": "mdt",
    "startup_cost": "startcost startupcosts",
    "shutdown_cost": "stopcost shutdowncosts",
}
_KEYS = {name_key(field): field for field in _FIELDS}
_KEYS |= {key: field for field, keys in _OTHER_NAMES.items() for key in keys.split()}
_KEYS |= {
    name_key(field)[:-1] + ending: field for field in _HOURS for ending in ("", "hours", "time", "timeh")
}
# What a header may state in brackets that would change a field's meaning, and what the field must be in.
_NOT_HOURS = re.compile(r"(?i)m|mins?|minutes?|s|sec(?:ond)?s?|d|days?"), "hours"
_NOT_MONEY = (
    re.compile(r"(?i:.*(?:/|\bper\b) ?[kmg]w.*|.*(?:000|thousand|million|[千萬万]).*)|[kM] ?(?:\W|[A-Z]{3})"),
    "money for each start or stop",
)
_NOT_A_PRICE = re.compile(r"(?i).*(?:(?:/|\bper\b) ?(?:h|hr|hour)|btu|gj).*"), "money per MWh"


def read_fleet(given: Any, options: ReadOptions) -> tuple[ThermalUnit, ...]:
    expected = Expected(lambda cell: _field(cell) is not None, always_named=True, named_rows=True)
    table = read_table(given, "fleet", options, expected, _fit, 2 * limits.THERMAL_UNITS)  # with empty rows
    refuse(table.source, list(at_most("thermal units", len(table), limits.THERMAL_UNITS)))
    columns = _columns(table)
    if len(rows := _unit_rows(table, columns["name"])) < len(table):
        table = table.take(rows)
        columns = {field: table.columns[column.position - 1] for field, column in columns.items()}
    values, mistakes = {}, []
    for field, column in columns.items():
        try:
            if field not in ("name", "fuel"):
                values[field] = _values(table, field, column, options)
        except InputError as error:
            mistakes.append(str(error).removeprefix(f"{table.source}: "))
    refuse(table.source, mistakes)
    units = []
    for row in range(len(table)):
        place = f"{table.place(row)} ({quoted(columns['name'].text(row))})"
        with placed(place, mistakes):
            given = {field: float(v[row]) for field, v in values.items() if not math.isnan(v[row])}
            units.append(_unit(columns, given, row))
            mistakes += [f"{place}: {mistake}" for mistake in thermal_mistakes(units[-1])]
    refuse(table.source, mistakes + list(distinct("unit", (unit.name for unit in units if unit.name))))
    return _with_one_spelling_of_fuels(units)


def _unit_rows(table: Table, names: Column) -> IntArray:
    """The rows that are neither subtotals nor commented out."""
    texts = [names.text(row) for row in range(len(table))]
    is_aside = np.array([is_total(text) or bool(re.match(r"# ?[^\W\d]", text)) for text in texts])
    if is_aside.all():
        raise table.error("every row is a total or a comment; give a row for each unit")
    if is_aside.any():
        table.note(f"left out {listed(np.array(texts)[is_aside])}, taken for totals or comments")
    return np.flatnonzero(~is_aside)


def _with_one_spelling_of_fuels(units: list[ThermalUnit]) -> tuple[ThermalUnit, ...]:
    """Plots group units by fuel, where `Coal` and `coal` should be one. The commonest spelling stays."""
    spellings = Counter(unicodedata.normalize("NFC", unit.fuel) for unit in units).most_common()
    usual = {name_key(fuel): fuel for fuel, _ in reversed(spellings)}
    return tuple(replace(unit, fuel=usual[name_key(unit.fuel)]) for unit in units)


def _field(header: str) -> str | None:
    key = name_key(without_unit(header).rstrip("?:*")).replace("minimum", "min")
    step = re.fullmatch(r"(mw|cost)([0-9]{1,4})", key)
    return f"{step[1]}_{int(step[2])}" if step else _KEYS.get(key)


def _fit(table: Table) -> int:
    return int({"name", "mw_1"} <= {_field(column.header) for column in table.columns})


def _columns(table: Table) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    mistakes, unknown = [], []
    has_name = any(name_key(column.header) == "name" for column in table.columns)
    for column in table.columns:
        field = _field(column.header)
        if field is None or (field == "name" and has_name and name_key(column.header) != "name"):
            unknown += [column.header] if column.header else []
        elif columns.setdefault(field, column) is not column:
            mistakes.append(f"two columns are {field}; remove one")
    steps = max((int(field.split("_")[1]) for field in columns if field[-1].isdigit()), default=1)
    required = [
        "name",
        *(
            f"{part}_{k}"
            for k in range(1, min(steps, limits.CURVE_POINTS + 1) + 1)
            for part in ("mw", "cost")
        ),
    ]
    absent = [field for field in (*_FIELDS, *required[1:]) if field not in columns]
    # A misspelt column must not pass as an extra one, and leave its field at the default.
    misspelt = {header: field for header in unknown if (field := nearest(header, absent, cutoff=0.75))}
    mistakes += [
        f"the column {quoted(header)} is unknown; did you mean {field}?" for header, field in misspelt.items()
    ]
    if missing := [field for field in required if field not in columns and field not in misspelt.values()]:
        mistakes.append(
            f"has no column {', '.join(missing[:10])}; "
            "a fleet needs name, then mw_1, cost_1, mw_2, cost_2 and so on"
        )
    mistakes += [
        f"{field} is not a step; number them from 1" for field in ("mw_0", "cost_0") if field in columns
    ]
    refuse(table.source, mistakes)
    if unknown:
        lacking = [field for field in absent if field not in ("fuel", "initial_h")]
        defaults = f"; it has no {', '.join(lacking)}, so the defaults hold" if lacking else ""
        table.note(f"ignored the column{'s' * (len(unknown) > 1)} {listed(unknown)}{defaults}")
    return columns


def _values(table: Table, field: str, column: Column, options: ReadOptions) -> FloatArray:
    if field == "must_run":
        return read_flags(table, column)
    wrong, wanted = _NOT_HOURS if field in _HOURS else _NOT_MONEY if field in _COSTS else _NOT_A_PRICE
    stated = column.unit.strip("[]() ") or in_brackets(column.header)
    if wrong.fullmatch(stated) and not field.startswith("mw"):
        raise table.error(f"{quoted(column.label)} is in {quoted(stated)}; give {wanted}")
    values, unit = read_numbers(table, column, options)
    blank = np.flatnonzero(np.isnan(values))
    if field[-1].isdigit():
        unit = (
            unit if field.startswith("cost") else unit_in(column.unit) or unit_in(column.header[2:]) or unit
        )
        if (
            unit is not None
            and unit.factor != 1
            and unit.measure == ("price" if field.startswith("cost") else "power")
        ):
            table.note(f"converted {field} from {unit.text}")
            return scaled(values, unit.factor)
    elif field != "initial_h" and len(blank):
        for row in blank.tolist():
            if column.text(row) not in ("", "-"):
                raise table.error(
                    f"{quoted(column.text(row))} is not a number; give one, or leave it blank", row, column
                )
        table.note(
            f"{table.place(blank[0], column)} is blank; blanks there were taken as {int(field in _HOURS)}"
        )
    return values


def _unit(columns: dict[str, Column], given: dict[str, float], row: int) -> ThermalUnit:
    steps = max((int(field.split("_")[1]) for field in given if field[-1].isdigit()), default=1)
    while steps > 1 and given.get(f"mw_{steps}") == 0 == given.get(f"cost_{steps}", 0):  # padded with zeros
        steps -= 1
    pairs = [f"{part}_{k}" for k in range(1, steps + 1) for part in ("mw", "cost")]
    if blank := [field for field in pairs if field not in given]:
        raise InputError(
            f"{blank[0]} has no value; fill the pairs of mw_k and cost_k from the first, with none left out"
        )
    if broken := [field for field in _HOURS if given.get(field, 0) % 1]:
        raise InputError(f"{broken[0]} is {given[broken[0]]:g}; give whole hours")
    return ThermalUnit(
        name=unicodedata.normalize("NFC", columns["name"].text(row)),
        mw=tuple(given[field] for field in pairs[::2]),
        cost_per_mwh=tuple(given[field] for field in pairs[1::2]),
        fuel=columns["fuel"].text(row) if "fuel" in columns else "",
        must_run=bool(given.get("must_run")),
        min_up_h=int(given.get("min_up_h") or 1),  # no minimum is a minimum of one step
        min_down_h=int(given.get("min_down_h") or 1),
        startup_cost=given.get("startup_cost", 0.0),
        shutdown_cost=given.get("shutdown_cost", 0.0),
        initial_h=int(given["initial_h"]) if "initial_h" in given else None,
    )
