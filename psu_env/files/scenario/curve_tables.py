"""Curves from tables: a unit's hill chart, and a reservoir's levels and volumes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.files.scenario.sources import Source
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.numbers import read_numbers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import in_brackets, scaled, unit_in, without_unit
from psu_env.messages import listed, name_key, quoted
from psu_env.scenario import FloatArray, limits

_PUMP_KEYS = ("pump_mw", "pump_min_mw", "pump_m3_per_mwh", "pump_m3s", "pump_efficiency")
# Each key, and what else a header may call it once its unit is taken off.
_CHART_NAMES = {
    "head_m": "head h",
    "discharge_m3s": "discharge flow flow_m3s q",
    "power_mw": "power output p",
    "efficiency": "eta η",
    "pump_mw": "pump pump_power",
    "pump_min_mw": "pump_min",
    "pump_m3_per_mwh": "",
    "pump_m3s": "pump_flow pump_discharge",
    "pump_efficiency": "",
}
_LEVEL_NAMES = {"volume_mm3": "volume storage volume_m3 volume_hm3", "level_m": "level elevation"}
# By a key's ending: what a header may state that needs no conversion, and what can be converted.
_UNITS = {
    "_m": (r"m|met(er|re)s?|m\W*(a\W*s\W*l|ü\W*n\W*h?n)\W*", None),
    "_m3s": ("", "flow"),
    "_mw": ("", "power"),
    "_mm3": (r"(million|mio\.?|10\^?6|1e6) ?m[3³]", "volume"),
    "efficiency": (r"-|1|p\.?u\.?", None),
    "_m3_per_mwh": (r"m[3³] ?/ ?mwh", None),
}


def read_hill_chart(source: Source) -> tuple[list[float], dict[str, Any]]:
    """The heads, and the keys of a unit type with an entry for each of them."""
    table, columns = _read(source, "hill chart", _CHART_NAMES, ("head_m", "discharge_m3s"))
    power_key = "power_mw" if "power_mw" in columns else "efficiency"
    if power_key not in columns:
        raise table.error("has no column power_mw or efficiency; add one")
    if power_key == "power_mw" and "efficiency" in columns:
        table.note("has both power and efficiency; the power was used")
    values = {key: _values(table, key, column, source) for key, column in columns.items()}
    for key in ("head_m", "discharge_m3s", power_key):
        _refuse_blanks(table, columns[key], values[key])
    heads_m = np.unique(values["head_m"])
    if not 2 <= len(heads_m) <= limits.HEAD_RANGES or heads_m[0] <= 0:
        raise table.error(
            f"has {len(heads_m)} heads, from {heads_m[0]:g} m; "
            f"give the points of 2 to {limits.HEAD_RANGES} heads above zero"
        )
    rising = np.argsort(values["discharge_m3s"], kind="stable")
    rows = [rising[values["head_m"][rising] == head_m] for head_m in heads_m]
    flows, powers = ([values[key][at] for at in rows] for key in ("discharge_m3s", power_key))
    for head_m, at, flow in zip(heads_m, rows, flows, strict=True):
        if (repeats := np.diff(flow) == 0).any():
            twice = f"repeats a discharge at a head of {head_m:g} m; remove one of the two"
            raise table.error(twice, at[np.argmax(repeats) + 1])
    if len(counts := {len(flow) for flow in flows}) > 1:
        if 1 in counts:
            head_m = heads_m[np.argmin([len(flow) for flow in flows])]
            raise table.error(f"has one point at a head of {head_m:g} m; give two or more, as at the others")
        flows, powers = _with_common_points(flows, powers, is_efficiency=power_key == "efficiency")
    keys: dict[str, Any] = {"discharge_m3s": np.array(flows).tolist(), power_key: np.array(powers).tolist()}
    for key in (key for key in _PUMP_KEYS if key in columns and not np.isnan(values[key]).all()):
        found = [np.unique(values[key][at][~np.isnan(values[key][at])]) for at in rows]
        for head_m, figures in zip(heads_m, found, strict=True):
            if len(figures) != 1:
                raise table.error(f"has {len(figures)} values of {key} at a head of {head_m:g} m; give one")
        keys[key] = np.concatenate(found).tolist()
    return heads_m.tolist(), keys


def read_level_table(source: Source) -> tuple[list[float], list[float]]:
    """Rising volumes, and the level at each."""
    table, columns = _read(source, "level table", _LEVEL_NAMES, tuple(_LEVEL_NAMES))
    volume_mm3, level_m = (_values(table, key, columns[key], source) for key in _LEVEL_NAMES)
    _refuse_blanks(table, columns["volume_mm3"], volume_mm3)
    _refuse_blanks(table, columns["level_m"], level_m)
    rising = np.argsort(volume_mm3, kind="stable")
    for wrong, fault in (
        (np.diff(volume_mm3[rising]) == 0, "repeats a volume; remove one of the two"),
        (np.diff(level_m[rising]) < 0, "has a lower level than a smaller volume has; correct one of them"),
    ):
        if wrong.any():
            raise table.error(fault, rising[np.argmax(wrong) + 1])
    return volume_mm3[rising].tolist(), level_m[rising].tolist()


def _read(
    source: Source, what: str, names: dict[str, str], required: Sequence[str]
) -> tuple[Table, dict[str, Column]]:
    keys = {name_key(name): key for key, others in names.items() for name in (key, *others.split())}

    def key_of(header: str) -> str | None:
        return keys.get(name_key(without_unit(header).rstrip("% ")))

    def fit(table: Table) -> int:
        return int(set(required) <= {key_of(column.header) for column in table.columns})

    expected = Expected(lambda cell: key_of(cell) is not None, always_named=True)
    table = _with_row_of_units(read_table(source.given, what, source.options, expected, fit))
    columns: dict[str, Column] = {}
    for column in table.columns:
        if (key := key_of(column.header)) and columns.setdefault(key, column) is not column:
            raise table.error(f"two columns are {key}; remove one")
    if missing := [key for key in required if key not in columns]:
        headers = listed(column.label for column in table.columns)
        raise table.error(f"has no column {', '.join(missing)}, only {headers}; add it, or rename one")
    if unknown := [column.header for column in table.columns if column.header and not key_of(column.header)]:
        table.note(f"ignored {listed(unknown)}; the columns of a {what} are {', '.join(names)}")
    return table, columns


def _with_row_of_units(table: Table) -> Table:
    """Metres and percent are no units of a series, so a row of them arrives as the first of the values."""
    texts = [column.text(0) for column in table.columns]
    if len(table) < 2 or not all(re.match(r"[(\[]?(?:[^\W\d]|%|-?[)\]]?$)", text) for text in texts):
        return table
    columns = tuple(replace(column, unit=text) for column, text in zip(table.columns, texts, strict=True))
    return replace(table, columns=columns).take(np.arange(1, len(table)))


def _values(table: Table, key: str, column: Column, source: Source) -> FloatArray:
    """In the key's own unit."""
    values, unit = read_numbers(table, column, source.options)
    plain, measure = next(units for ending, units in _UNITS.items() if key.endswith(ending))
    stated = column.unit.strip("[]() ") or in_brackets(column.header)
    if key.endswith("efficiency") and "%" in column.header + column.unit:
        return values / 100
    if stated and re.fullmatch(plain, stated, re.I):
        return values
    unit = unit_in(stated) if stated else unit
    if unit is not None and unit.measure == measure and not re.search(r"(?i)[\d.,]{2}|thousand", stated):
        factor = round(unit.factor * 3600) / 1e6 if measure == "volume" else unit.factor
        if factor != 1:
            table.note(f"converted {quoted(column.label)} to {key}")
        return scaled(values, factor)
    if stated:
        raise table.error(f"{quoted(column.label)} is in {quoted(stated)}; convert it, and name it {key}")
    return values


def _refuse_blanks(table: Table, column: Column, values: FloatArray) -> None:
    if (blank := np.isnan(values)).any():
        raise table.error("there is no value; give one, or remove the row", int(np.argmax(blank)), column)


def _with_common_points(
    flows: Sequence[FloatArray], powers: Sequence[FloatArray], is_efficiency: bool
) -> tuple[list[FloatArray], list[FloatArray]]:
    """The same curves, each with a point at every share of its span of discharge at which any has one."""
    shares = [(flow - flow[0]) / (flow[-1] - flow[0]) for flow in flows]
    common = np.unique(np.concatenate(shares).round(9))
    new_flows = [np.interp(common, share, flow) for share, flow in zip(shares, flows, strict=True)]
    new_powers = []
    for share, flow, new_flow, power in zip(shares, flows, new_flows, powers, strict=True):
        if is_efficiency:  # it is the power that is straight between two points
            new_powers.append(np.interp(common, share, power * flow) / np.where(new_flow > 0, new_flow, 1))
        else:
            new_powers.append(np.interp(common, share, power))
    return new_flows, new_powers
