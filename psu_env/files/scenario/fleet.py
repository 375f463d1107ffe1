"""A fleet of thermal units: a row for each, with any number of `mw_k` and its `cost_k` or `heat_rate_k`."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import OF_A_SERIES, ReadOptions
from psu_env.files.tables.layout import Expected, is_total
from psu_env.files.tables.long_rows import is_named_by_where
from psu_env.files.tables.numbers import known_unit, read_flags, read_numbers, refuse_markers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.units import in_brackets, scaled, unit_text, without_unit
from psu_env.messages import listed, name_key, nearest, placed, quoted, refuse, refuse_first
from psu_env.scenario import FloatArray, ThermalUnit, limits
from psu_env.scenario.checks.parts import thermal_mistakes
from psu_env.scenario.checks.values import at_most, distinct, number
from psu_env.scenario.fields import declared

# Each field of a unit that is one figure has a column. Its declared unit says how that is read.
_FIGURES = {
    field.name: field.about.unit
    for field in declared(ThermalUnit)
    if field.types == (float,) and field.about.in_file
}
_HOURS = tuple(field for field, unit in _FIGURES.items() if unit == "h")
_MINIMUM_HOURS = ("min_up_h", "min_down_h")
_USUAL = (*_MINIMUM_HOURS, "startup_cost", "shutdown_cost")  # a warning says where these take their default
_BY_CATEGORY = ("startup_cost", "startup_after_h")  # each with a number after it
# The minutes in a ramp's unit of time.
_MINUTES_IN = {"": 60, "mwh": 60, "mwhr": 60, "mwhour": 60, "mwmin": 1, "mwminute": 1}
_FUEL = ("fuel_price", "co2_per_fuel", "co2_price", "variable_cost")  # these go with heat rates
_FIELDS = ("name", "fuel", "must_run", *_FIGURES, *_FUEL)
_OTHER_NAMES = {
    "name": "unit unitname generator generatorname",
    "fuel": "fueltype carrier",
    "min_up_h": "mut",
    "min_down_h": "mdt",
    "startup_cost": "startcost startupcosts",
    "shutdown_cost": "stopcost shutdowncosts",
    "ramp_up_mw_h": "rampup rampuprate",
    "ramp_down_mw_h": "rampdown rampdownrate",
    "variable_cost": "vom variablecosts",
}
_KEYS = {name_key(field): field for field in _FIELDS}
_KEYS |= {key: field for field, keys in _OTHER_NAMES.items() for key in keys.split()}
_KEYS |= {
    name_key(field)[:-1] + ending: field for field in _HOURS for ending in ("", "hours", "time", "timeh")
}
# The heat in a unit of fuel, in MWh. For a weight or a volume it is a typical figure, since it only serves to
# find heat rates that are a thousand times off.
_FUEL_MWH = {"mwh": 1.0, "kwh": 1e-3, "gj": 1 / 3.6, "mj": 1 / 3600, "kj": 1 / 3.6e6, "gcal": 1.163}
_FUEL_MWH |= {"mmbtu": 0.293, "dth": 0.293, "btu": 2.93e-7, "therm": 0.0293, "kcal": 1.163e-6}
_FUEL_MWH |= {"t": 7.0, "tonne": 7.0, "kg": 7e-3, "m3": 0.01, "nm3": 0.01, "sm3": 0.01, "l": 0.01}
_FUEL_MWH |= {"kl": 10.0, "mcf": 0.3, "bbl": 1.7}
_LIKELY_FUEL_MWH = (0.1, 100)  # for each MWh that is generated
# In no stated unit: from tonnes of gas to kilograms of lignite for each MWh.
_LIKELY_HEAT_RATES = (0.05, 1500)


def read_fleet(given: Any, options: ReadOptions) -> tuple[ThermalUnit, ...]:
    options.refuse(str(given), "a fleet has a unit in each header, and no times", *OF_A_SERIES)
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
                values[field] = _values(table, field, column)
        except InputError as error:
            mistakes.append(str(error).removeprefix(f"{table.source}: "))
    refuse(table.source, mistakes + list(_fuel_unit_mistakes(columns)))
    for field in values.keys() & _MINIMUM_HOURS:
        steps = np.nan_to_num(values[field]) * 60 / (options.step_min or 60)
        if (between := np.abs(steps - steps.round()) > 1e-6).any():
            table.note(f"{table.place(int(between.argmax()), columns[field])} is rounded up to whole steps")
    units = []
    for row in range(len(table)):
        place = f"{table.place(row)} ({quoted(columns['name'].text(row))})"
        with placed(place, mistakes):
            given = {field: float(v[row]) for field, v in values.items() if not math.isnan(v[row])}
            units.append(_unit(columns, given, row, options.step_min or 60))
            mistakes += [f"{place}: {mistake}" for mistake in thermal_mistakes(units[-1])]
    refuse(table.source, mistakes + list(distinct("unit", (unit.name for unit in units if unit.name))))
    return _with_one_spelling_of_fuels(units)


def fleet_frame(fleet: Sequence[ThermalUnit]) -> pd.DataFrame:
    """The table that `read_fleet` reads back, with only the columns that some unit uses."""
    rows = []
    for unit in fleet:
        row = {field: getattr(unit, field) for field in ("name", "fuel", *_FIGURES)}
        row |= {
            "must_run": int(unit.must_run),
            "fuel": unit.fuel or None,
            "no_load_cost": unit.no_load_cost or None,
        }
        for k, (mw, cost) in enumerate(zip(unit.mw, unit.cost_per_mwh, strict=True), start=1):
            row |= {f"mw_{k}": mw, f"cost_{k}": cost}
        for k, (after_h, cost) in enumerate(unit.start_categories if unit.startup_costs else (), start=1):
            row |= {f"startup_after_h_{k}": after_h, f"startup_cost_{k}": cost}
        rows.append(row)
    frame = pd.DataFrame(rows).dropna(axis=1, how="all")
    return frame[sorted(frame.columns, key=lambda field: (_step(field), _category(field)))]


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
    if category := re.fullmatch(r"startup(cost|afterh?)([0-9]{1,4})", key):
        return f"{_BY_CATEGORY[category[1] != 'cost']}_{int(category[2])}"
    whole_key = name_key(re.sub(r"[(\[].*", "", header[:300]).strip())
    if _FIGURES.get(_KEYS.get(whole_key, "")) == "MW":
        return _KEYS[whole_key]  # whose mw is part of the name
    step = re.fullmatch(r"(mw|cost|heatrate)([0-9]{1,4})", key)
    return f"{step[1].replace('heat', 'heat_')}_{int(step[2])}" if step else _KEYS.get(key)


def _step(field: str) -> int:
    """The k of `mw_k` and its like; 0 for another field."""
    return int(field.rpartition("_")[2]) if field[-1].isdigit() and not _category(field) else 0


def _category(field: str) -> int:
    """The k of `startup_cost_k` and `startup_after_h_k`; 0 for another field."""
    name, _, k = field.rpartition("_")
    return int(k) if name in _BY_CATEGORY else 0


def _is_heat_rate(field: str) -> bool:
    return field.startswith("heat_rate")


def _fit(table: Table) -> int:
    return int({"name", "mw_1"} <= {_field(column.header) for column in table.columns})


def _columns(table: Table) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    mistakes, unknown = [], []
    has_name = any(name_key(column.header) == "name" for column in table.columns)
    for column in table.columns:
        field = _field(column.header)
        if field is None or (field == "name" and has_name and name_key(column.header) != "name"):
            unknown += [column.header] if column.header and not is_named_by_where(table, column) else []
        elif columns.setdefault(field, column) is not column:
            mistakes.append(f"two columns are {field}; remove one")
    has_heat_rates = any(map(_is_heat_rate, columns))
    if not has_heat_rates:
        unknown += [columns.pop(field).header for field in _FUEL if field in columns]
    required = ["name", *["fuel_price"] * has_heat_rates]
    for k in range(1, min(max([1, *map(_step, columns)]), limits.CURVE_POINTS + 1) + 1):
        required += [
            f"mw_{k}",
            f"heat_rate_{k}" if has_heat_rates and f"cost_{k}" not in columns else f"cost_{k}",
        ]
    usable = [field for field in _FIELDS if has_heat_rates or field not in _FUEL]
    absent = [field for field in dict.fromkeys((*usable, *required[1:])) if field not in columns]
    # A misspelt column must not pass as an extra one, and leave its field at the default.
    misspelt = {header: field for header in unknown if (field := nearest(header, absent, cutoff=0.75))}
    mistakes += [
        f"the column {quoted(header)} is unknown; did you mean {field}?" for header, field in misspelt.items()
    ]
    if missing := [field for field in required if field not in columns and field not in misspelt.values()]:
        mistakes.append(
            f"has no column {', '.join(missing[:10])}; "
            "a fleet needs name, then mw_1, cost_1, mw_2, cost_2 and so on, "
            "or fuel_price and heat_rate_k in place of cost_k"
        )
    mistakes += [
        f"{field} is not a step; number them from 1"
        for field in ("mw_0", "cost_0", "heat_rate_0", "startup_cost_0", "startup_after_h_0")
        if field in columns
    ]
    refuse(table.source, mistakes)
    if unknown:
        lacking = [
            field for field in absent if field in ("must_run", *_USUAL) and f"{field}_1" not in columns
        ]
        defaults = f"; it has no {', '.join(lacking)}, so the defaults hold" if lacking else ""
        table.note(f"ignored the column{'s' * (len(unknown) > 1)} {listed(unknown)}{defaults}")
    return columns


def _fuel_unit(column: Column) -> tuple[str, str]:
    """What stands above and below the stroke of a unit such as `GJ/MWh` or `EUR/t CO2`."""
    stated = unicodedata.normalize("NFKC", column.unit.strip("[]()- ") or in_brackets(column.header))
    stated = re.sub(r"[\s_]|co2|(?<=wh).?(?:th|el?)", "", stated.lower().replace(" per ", "/"))
    above, _, below = stated.partition("/")
    return above, below


def _fuel_unit_mistakes(columns: dict[str, Column]) -> Iterator[str]:
    """Any unit of fuel or CO2 will do, if the headers that state one agree."""
    fuel: dict[str, str] = {}
    co2: dict[str, str] = {}
    for field, column in columns.items():
        above, below = _fuel_unit(column)
        if below and _is_heat_rate(field):
            fuel[above] = column.label
            if below != "mwh":
                yield f"{quoted(column.label)} is not per MWh; give fuel per MWh, such as MMBtu/MWh or GJ/MWh"
                return
        elif below and field in ("fuel_price", "co2_per_fuel"):
            fuel[below] = column.label
        if below and field.startswith("co2"):
            co2[(below if field == "co2_price" else above).replace("tonne", "t")] = column.label
    for what, labels in (("fuel", fuel), ("CO2", co2)):
        if len(labels) > 1:
            yield f"{listed(labels.values())} count {what} in different units; convert them to one"


def _values(table: Table, field: str, column: Column) -> FloatArray:
    if field == "must_run":
        return read_flags(table, column)
    if _is_heat_rate(field):
        return _heat_rates(table, column)
    if field in _FUEL[:3]:  # these are for the user's own unit of fuel
        if field.endswith("price"):
            known_unit(table, column, _fuel_unit(column)[0], ["money"], wanted="whole money for each unit")
        return read_numbers(table, column)[0]
    if _FIGURES.get(field) == "MW/h":
        return _ramps_mw_h(table, column)
    # The mw of mw_1 is no unit, so only what follows the name counts.
    stated = unit_text(column.header.removeprefix(without_unit(column.header)), column.unit)
    values, stated = read_numbers(table, column, stated)
    if _step(field) or field == "variable_cost" or _FIGURES.get(field) == "MW":
        unit = known_unit(table, column, stated, ["price", "money"] if "cost" in field else ["power"])
        refuse_markers(table, column, np.minimum(values, 0) if "cost" in field else values)
        if unit is None or unit.factor == 1:
            return values
        table.note(f"converted {field} from {unit.text}")
        return scaled(values, unit.factor)
    is_time = field in _HOURS or field.startswith("startup_after")
    stated = stated.removesuffix("/h") if _FIGURES.get(field) == "money/h" else stated
    known_unit(table, column, stated, ["time" if is_time else "money"])
    if field in _USUAL and (is_blank := np.isnan(values)).any():
        is_written = ~np.isin(column.distinct[0], ("", "-"))[column.distinct[1]]
        table.check(column, is_blank & is_written, "is not a number; give one, or leave it blank")
        place = table.place(int(is_blank.argmax()), column)
        table.note(f"{place} is blank; blanks there were taken as {int(field in _HOURS)}")
    return values


def _ramps_mw_h(table: Table, column: Column) -> FloatArray:
    stated = column.unit.strip("[]()- ") or in_brackets(column.header)
    minutes = _MINUTES_IN.get(re.sub(r"per|[\s/]", "", stated.lower()))
    if minutes is None or (minutes != 60 and re.search(r"(?i)mw.?h", without_unit(column.header))):
        raise table.error(
            f"{quoted(column.label)} is in {quoted(stated)}; give MW/h, or ramp_up [MW/min] and its like"
        )
    if minutes != 60:
        table.note(f"converted {quoted(column.label)} to MW/h")
    return read_numbers(table, column)[0] * (60 // minutes)


def _heat_rates(table: Table, column: Column) -> FloatArray:
    """Refuses those that no thermal unit has, as when Btu for each kWh stand for MMBtu for each MWh."""
    rates, (fuel, per) = read_numbers(table, column)[0], _fuel_unit(column)
    if per not in ("", "mwh"):  # which is reported with the other columns' units
        return rates
    if fuel and fuel not in _FUEL_MWH:
        raise table.error(
            f"{quoted(column.label)} is in {quoted(fuel)}; give fuel in one of {listed(_FUEL_MWH)}"
        )
    low, high = np.divide(_LIKELY_FUEL_MWH, _FUEL_MWH[fuel]) if fuel else _LIKELY_HEAT_RATES
    fix = "divide Btu or kJ per kWh by 1,000, or name the unit in the header, as [MJ/MWh]"
    is_off = (rates > high) | ((rates > 0) & (rates < low))
    table.check(column, is_off, f"is no heat rate, which lies from {low:.3g} to {high:,.4g}; {fix}")
    return rates


def _unit(columns: dict[str, Column], given: dict[str, float], row: int, step_min: int) -> ThermalUnit:
    heated = [field for field in given if _is_heat_rate(field)]
    if heated and (priced := [field for field in given if field.startswith("cost_")]):
        raise InputError(
            f"it has both {priced[0]} and {heated[0]}; give costs or heat rates, and blank the others"
        )
    rate, steps = "heat_rate" if heated or "cost_1" not in columns else "cost", max([1, *map(_step, given)])
    while steps > 1 and given.get(f"mw_{steps}") == 0 == given.get(f"{rate}_{steps}", 0):  # padded with zeros
        steps -= 1
    pairs = [f"{part}_{k}" for k in range(1, steps + 1) for part in ("mw", rate)]
    if blank := [field for field in pairs if field not in given]:
        raise InputError(
            f"{blank[0]} has no value; fill the pairs of mw_k and {rate}_k from the first, with none left out"
        )
    figures: dict[str, Any] = {field: given[field] for field in _FIGURES if field in given}
    figures |= {
        field: int(hours) for field, hours in figures.items() if field in _HOURS and hours.is_integer()
    }
    one_step_h = 1 if step_min == 60 else step_min / 60  # no minimum is a minimum of one step
    figures |= {field: one_step_h for field in _MINIMUM_HOURS if figures.get(field) == 0}
    return ThermalUnit(
        name=unicodedata.normalize("NFC", columns["name"].text(row)),
        mw=tuple(given[field] for field in pairs[::2]),
        cost_per_mwh=_costs_per_mwh(given, pairs[1::2]),
        fuel=columns["fuel"].text(row) if "fuel" in columns else "",
        must_run=bool(given.get("must_run")),
        **figures,
        **_start_categories(given),
    )


def _start_categories(given: dict[str, float]) -> dict[str, Any]:
    """The first category holds from the moment of the stop, so its hours may be left out."""
    given = {"startup_after_h_1": 0.0} | given if "startup_cost_1" in given else given
    count = min(max(map(_category, given), default=0), limits.START_CATEGORIES + 1)
    pairs = [f"{part}_{k}" for k in range(1, count + 1) for part in _BY_CATEGORY]
    if blank := [field for field in pairs if field not in given]:
        raise InputError(
            f"{blank[0]} has no value; fill the pairs of startup_cost_k and startup_after_h_k from the first"
        )
    return {
        "startup_costs": tuple(given[field] for field in pairs[::2]),
        "startup_after_h": tuple(given[field] for field in pairs[1::2]),
    }


def _costs_per_mwh(given: dict[str, float], fields: list[str]) -> tuple[float, ...]:
    rates = tuple(given[field] for field in fields)
    if not _is_heat_rate(fields[0]):
        if given.get("variable_cost"):
            raise InputError("variable_cost goes with heat rates; add it to each cost_k, and blank it")
        return rates
    if "fuel_price" not in given:
        raise InputError("fuel_price has no value; give one with heat rates")
    if given.get("co2_per_fuel") and "co2_price" not in given:
        raise InputError("co2_per_fuel goes with co2_price; give that too, if only as 0")
    if given.get("co2_price") and "co2_per_fuel" not in given:
        raise InputError("co2_price goes with co2_per_fuel; give that too, if only as 0")
    for k, field in enumerate(fields):
        refuse_first(number(field, rates[k], rates[k - 1] if k > 1 else 0))
    per_fuel = given["fuel_price"] + given.get("co2_per_fuel", 0.0) * given.get("co2_price", 0.0)
    return tuple(rate * per_fuel + given.get("variable_cost", 0.0) for rate in rates)
