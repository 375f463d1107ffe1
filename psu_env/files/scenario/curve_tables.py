"""Curves from tables: a unit's hill chart, and a reservoir's levels and volumes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psu_env.files.read_options import OF_A_SERIES
from psu_env.files.scenario.sources import Source
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.long_rows import is_named_by_where, row_contents, several_in_one
from psu_env.files.tables.numbers import known_unit, read_numbers, refuse_markers
from psu_env.files.tables.reader import read_table
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.units import Measure, scaled, without_unit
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
_MEASURES: dict[str, Measure] = {  # by a key's ending
    "_m": "length",
    "_m3s": "flow",
    "_mw": "power",
    "_mm3": "volume",
    "efficiency": "share",
    "_m3_per_mwh": "lift",
}


def read_hill_chart(source: Source) -> tuple[list[float], dict[str, Any]]:
    """The heads, and the keys of a unit type with an entry for each of them."""
    table, columns = _read(source, "hill chart", _CHART_NAMES, ("head_m", "discharge_m3s"))
    power_key = "power_mw" if "power_mw" in columns else "efficiency"
    if power_key not in columns:
        raise table.error("has no column power_mw or efficiency; add one")
    if power_key == "power_mw" and "efficiency" in columns:
        table.note("has both power and efficiency; the power was used")
    values = {key: _values(table, key, column) for key, column in columns.items()}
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
    volume_mm3, level_m = (_values(table, key, columns[key]) for key in _LEVEL_NAMES)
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
        return keys.get(name_key(header)) or keys.get(name_key(without_unit(header).rstrip("% ")))

    def fit(table: Table) -> int:
        return int(set(required) <= {key_of(column.header) for column in table.columns})

    expected = Expected(lambda cell: key_of(cell) is not None, always_named=True)
    source.options.refuse(
        str(source.given), f"a {what} has a unit in each header, and no times", *OF_A_SERIES
    )
    table = read_table(source.given, what, source.options, expected, fit)
    table = table.take(np.sort(np.unique(row_contents(table), return_index=True)[1]))
    columns: dict[str, Column] = {}
    for column in table.columns:
        if (key := key_of(column.header)) and columns.setdefault(key, column) is not column:
            raise table.error(f"two columns are {key}; remove one")
    if missing := [key for key in required if key not in columns]:
        headers = listed(column.label for column in table.columns)
        raise table.error(f"has no column {', '.join(missing)}, only {headers}; add it, or rename one")
    others = [column for column in table.columns if column.header and not key_of(column.header)]
    _check_one_curve(table, columns[required[0]], others)
    if unknown := [column.header for column in others if not is_named_by_where(table, column)]:
        table.note(f"ignored {listed(unknown)}; the columns of a {what} are {', '.join(names)}")
    return table, columns


def _check_one_curve(table: Table, column: Column, others: Sequence[Column]) -> None:
    """Refuse the tables of several units or lakes in one: labelled sets of rows over the same span."""
    values = pd.Series(read_numbers(table, column)[0])
    for label in others:
        spans = values.groupby(label.distinct[1]).agg(["min", "max"])
        if len(spans) > 1 and "" not in label.distinct[0] and spans["min"].max() < spans["max"].min():
            raise several_in_one(table, label, "has a curve")


def _values(table: Table, key: str, column: Column) -> FloatArray:
    """In the key's own unit."""
    measure = next(measure for ending, measure in _MEASURES.items() if key.endswith(ending))
    values, stated = read_numbers(table, column, column.stated_unit)
    refuse_markers(table, column, values)
    if (unit := known_unit(table, column, stated, [measure])) is None:
        return values
    factor = unit.factor / 1e6 if measure == "volume" else unit.factor
    if factor != 1 and measure != "share":
        table.note(f"converted {quoted(column.label)} to {key}")
    return scaled(values, factor)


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
