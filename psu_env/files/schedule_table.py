"""What the table of a schedule holds: a column for each unit or for each plant, and a row for each step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psu_env.files.read_options import ReadOptions
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.numbers import known_unit, read_flags, read_numbers, refuse_markers
from psu_env.files.tables.reader import is_path, read_table
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.columns import is_time_column, read_stamps
from psu_env.files.tables.time.order import timeline_of
from psu_env.files.tables.time.timeline import Timeline
from psu_env.files.tables.units import scaled, unit_text, without_unit
from psu_env.messages import listed, name_key, nearest, quoted, refuse
from psu_env.replay.schedule import THERMAL_MW_SUFFIX
from psu_env.scenario import FloatArray, Scenario
from psu_env.scenario.zones import named_zone

# What a plan has beside its totals, in CSV or under a workbook's headings.
OF_A_PLAN = re.compile(
    r"(price|load(_mw)?|renewables?_mw|profit|cost|clock|.+[ _]sold(_mw)?|.+_level_m|.+ level at end)"
    r"([ _]total)?( \(.*\))?"
)
_MODE = re.compile(
    r"(?i)(?<![a-z])(?:(?P<pump>pump(?:s|ing|ed)?)|turbin(?:es?|ing)|gen(?:erat(?:e|ed|ing|ion))?)(?![a-z])"
)
Minutes: TypeAlias = int | IntArray  # how long the rows last: all alike, or each its own
_BLANKS = ("", "-", "–", "—")  # a sheet's ways to leave a figure out; #N/A is none of them


@dataclass(frozen=True, eq=False)
class ScheduleTable:
    table: Table
    columns: dict[str, Column]  # by the name of a unit or, with `totals`, of a plant
    thermal: dict[str, Column]  # empty unless it commits the fleet
    totals: bool
    timeline: Timeline | None  # None if no column tells the time
    pumps: dict[str, Column]  # for the names that have two columns; that in `columns` is then the turbine's
    reserve: dict[str, Column]  # by PLANT.PRODUCT
    outputs: dict[str, Column]  # the thermal units' MW, by their names

    def power_mw(self, names: Sequence[str], step_min: Minutes, blank_is_off: bool = False) -> FloatArray:
        """[row, name]; NaN for a name that has no column and, unless `blank_is_off`, for a missing value."""
        power_mw = np.full((len(self.table), len(names)), np.nan)
        for index, name in enumerate(names):
            if name in self.pumps:
                power_mw[:, index] = self._net_mw(name, step_min, blank_is_off)
            elif (column := (self.columns | self.reserve).get(name)) is not None:
                power_mw[:, index] = self._column_mw(name, column, step_min, blank_is_off)
        return power_mw

    def _net_mw(self, name: str, step_min: Minutes, blank_is_off: bool) -> FloatArray:
        """What is pumped may be written with either sign, as long as the column keeps to it."""
        turbine, pump = self.columns[name], self.pumps[name]
        turbine_mw, pump_mw = (self._column_mw(name, one, step_min, blank_is_off) for one in (turbine, pump))
        self.table.check(turbine, turbine_mw < 0, "is negative; give pumping in the pump's column")
        usual_sign = 1 if (pump_mw > 0).sum() >= (pump_mw < 0).sum() else -1
        self.table.check(pump, usual_sign * pump_mw < 0, "differs in sign from its column; give all one sign")
        both = f"stands beside a figure in {quoted(turbine.label)}; give only the net power, in one of them"
        self.table.check(pump, (turbine_mw > 0) & (np.abs(pump_mw) > 0), both)
        turbine_mw[is_blank(turbine) & ~np.isnan(pump_mw)] = 0.0
        pump_mw[is_blank(pump) & ~np.isnan(turbine_mw)] = 0.0
        return turbine_mw - np.abs(pump_mw)

    def _column_mw(self, name: str, column: Column, step_min: Minutes, blank_is_off: bool) -> FloatArray:
        header = column.header
        if name in self.pumps:  # so that `(turbine)` is not taken for a unit
            header = f" {_without_mode(header, list(_MODE.finditer(header))[-1])}"
            header = header.strip() if without_unit(header) else f"{name}{header}"
        is_name = name_key(header.removeprefix("'").removesuffix(" (MW)")) == name_key(name)
        after_name = "" if is_name else header.removeprefix(without_unit(header))
        power_mw, stated = read_numbers(self.table, column, unit_text(after_name, column.unit))
        refuse_markers(self.table, column, power_mw)
        if (unit := known_unit(self.table, column, stated, ["power", "energy"])) is not None:
            per_hour = 60 / step_min if unit.measure == "energy" else 1
            power_mw = scaled(power_mw, unit.factor) * per_hour
            if unit.factor != 1 or np.any(per_hour != 1):
                self.table.note(f"converted {unit.text} to MW")
        if not blank_is_off:
            return power_mw
        # In an array a NaN is a program's mistake, and not a person's way to write "off".
        is_off = is_blank(column) & self.table.is_file
        self.table.check(column, np.isnan(power_mw) & ~is_off, "is no value; give its MW, or 0 for off")
        if self.timeline is None:
            fix = "a row that is all blank could not be counted; add a time or hour column, or give 0 for off"
            self.table.check(column, is_off, f"is no value, and {fix}")
        return np.where(is_off, 0.0, power_mw)

    def thermal_mw(self, names: Sequence[str], step_min: Minutes) -> FloatArray:
        """[row, thermal unit]; NaN for a blank, and for a unit that has no column."""
        output_mw = np.full((len(self.table), len(names)), np.nan)
        for index, name in enumerate(names):
            if (column := self.outputs.get(name)) is not None:
                values = self._column_mw(name + THERMAL_MW_SUFFIX, column, step_min, blank_is_off=False)
                fix = "give its MW, or leave it blank for the least-cost dispatch"
                self.table.check(column, np.isnan(values) & ~is_blank(column), f"is no value; {fix}")
                output_mw[:, index] = values
        return output_mw

    def flags(self, names: Sequence[str]) -> FloatArray:
        """[row, thermal unit]; NaN for a unit that has no column."""
        flags = np.full((len(self.table), len(names)), np.nan)
        for index, name in enumerate(names):
            if (column := self.thermal.get(name)) is not None:
                flags[:, index] = read_flags(self.table, column)
                self.table.check(column, np.isnan(flags[:, index]), "is no value; give 0 or 1")
        return flags


def read_schedule_table(source: Any, scenario: Scenario, options: ReadOptions) -> ScheduleTable:
    units, fleet = scenario.unit_names, [unit.name for unit in scenario.fleet]
    plants = [plant.name for plant in scenario.plants]
    of_units, of_plants = Names([*units, *fleet]), Names([*fleet, *plants], plants)

    def fit(table: Table) -> int:
        """A sheet by unit says more than one of totals."""
        headers = [column.header for column in table.columns]
        found = set(plants) & set(map(of_plants.of, headers))
        return 2 if set(units) <= set(map(of_units.of, headers)) else bool(found)

    expected = Expected(
        lambda cell: bool(of_units.of(cell) or of_plants.of(cell)), always_named=True, sheet="plan"
    )
    table = read_table(source, "schedule", options, expected, fit)
    if not is_path(source) and not any(column.header for column in table.columns if column.kind != "time"):
        table = _named_in_order(table, scenario)
    outputs = _output_columns(table, of_units, fleet)
    rest = replace(table, columns=tuple(one for one in table.columns if one not in outputs.values()))
    (columns, pumps), (by_plant, plants_pumps) = of_units.columns(rest), of_plants.columns(rest)
    totals = not set(units) <= columns.keys() and (
        set(plants) <= by_plant.keys()
        or (not (columns.keys() & set(units)) and bool(by_plant.keys() & set(plants)))
    )
    columns, pumps, wanted = (by_plant, plants_pumps, plants) if totals else (columns, pumps, list(units))
    reserve, _ = Names(scenario.reserve_names).columns(table)
    known = *columns.values(), *pumps.values(), *reserve.values()
    others = [column for column in rest.columns if column not in known]
    unknown = [one.header for one in others if one.header and not is_time_column(one)]
    thermal = {name: columns.pop(name) for name in fleet if name in columns and name not in wanted}
    if (thermal or outputs) and scenario.grid != "commitment":
        table.note(f"ignored its thermal columns, since a {scenario.grid} grid commits no units")
        thermal, outputs = {}, {}
    missing = [name for name in wanted if name not in columns]
    missing += [
        one.name
        for one in scenario.fleet
        if (thermal or outputs) and not one.must_run and one.name not in thermal
    ]
    _check_columns(table, scenario, missing, unknown, found=len(columns), totals=totals)
    _check_reserve_columns(table, scenario, unknown)
    if unknown := [header for header in unknown if not (totals and OF_A_PLAN.fullmatch(header))]:
        table.note(
            f"ignored what is no {'plant' if totals else 'unit'} of the scenario: {listed(unknown, 4)}"
        )
    timeline = timeline_among(table, others, scenario, options)
    return ScheduleTable(table, columns, thermal, totals, timeline, pumps, reserve, outputs)


def _output_columns(table: Table, names: Names, fleet: Sequence[str]) -> dict[str, Column]:
    """`coal.mw`; or `coal_mw` and `coal [MW]`, where they stand beside a column `coal`."""
    headers = {name_key(column.header) for column in table.columns}
    found: dict[str, Column] = {}
    for column in table.columns:
        bare = without_unit(column.header)
        is_marked = bare.lower().endswith(THERMAL_MW_SUFFIX) and names.of(column.header) is None
        if is_marked or (name_key(bare) != name_key(column.header) and name_key(bare) in headers):
            name = names.of(bare[: -len(THERMAL_MW_SUFFIX)] if is_marked else bare)
            if name is None or name not in fleet or names.of(column.header) not in (None, name):
                continue
            if found.setdefault(name, column) is not column:
                raise table.error(f"has two columns for the MW of {quoted(name)}; remove one")
    return found


def timeline_among(
    table: Table, columns: Sequence[Column], scenario: Scenario, options: ReadOptions
) -> Timeline | None:
    """The rows' times on the scenario's clock, if some of these columns tell them."""
    if (stamps := read_stamps(table, columns)) is None:
        return None
    zone = named_zone(scenario.timezone) if stamps.offsets_s is None else scenario.timezone
    return timeline_of(table, stamps, options.timezone or zone)


class Names:
    """Matches headers to names, however they are spelt: `Ridge Unit 01 [MW]` is `ridge_1`."""

    def __init__(self, names: Sequence[str], plants: Sequence[str] = ()) -> None:
        self._names = {name_key(name): name for name in names}
        self._only_plant = (
            plants[0] if len(plants) == 1 else None
        )  # whose columns may be just Turbine and Pump

    def of(self, header: str) -> str | None:
        return self._with_mode(header[:1000])[0]

    def columns(self, table: Table) -> tuple[dict[str, Column], dict[str, Column]]:
        """Each name's column or, where it has one for each mode, its turbine's; and those pumps' columns."""
        by_mode: dict[str, dict[str, Column]] = {"net": {}, "turbine": {}, "pump": {}}
        for column in table.columns:
            name, mode = self._with_mode(column.header[:1000])
            if name and by_mode[mode].setdefault(name, column) is not column:
                raise table.error(f"has two columns for {quoted(name)}; remove one")
        net, turbines, pumps = by_mode.values()
        paired = [name for name in turbines if name in pumps and name not in net]
        return net | {name: turbines[name] for name in paired}, {name: pumps[name] for name in paired}

    def _with_mode(self, header: str) -> tuple[str | None, str]:
        if name_key(header.removesuffix(" (MW)")) not in self._names:
            for word in _MODE.finditer(header):
                rest = _without_mode(header, word)
                is_bare = without_unit(f" {rest}") == ""
                if name := self._only_plant if is_bare else self._named(rest):
                    return name, "pump" if word["pump"] else "turbine"
        return self._named(header), "net"

    def _named(self, header: str) -> str | None:
        numbered = re.sub(r"(?i)[ _](?:unit ?|no\.? ?|u)?#? ?0*(?=\d+$)|#", "_", without_unit(header))
        spellings = (header, header.removeprefix("'").removesuffix(" (MW)"), without_unit(header), numbered)
        return next((self._names[key] for key in map(name_key, spellings) if key in self._names), None)


def _without_mode(header: str, word: re.Match[str]) -> str:
    """`Hill (turbine) [MW]` as `Hill [MW]`."""
    before, after = header[: word.start()], header[word.end() :]
    if before.endswith(("(", "[")) and after.startswith((")", "]")):
        before, after = before[:-1], after[1:]
    return " ".join(part.strip(" _-:,") for part in (before, after)).strip()


def is_blank(column: Column) -> NDArray[np.bool_]:
    return column.rows_of([at for at, text in enumerate(column.distinct[0]) if text in _BLANKS])


def _named_in_order(table: Table, scenario: Scenario) -> Table:
    """An array's columns are the storage units in order, then perhaps the thermal ones; or the plants."""
    times = [column for column in table.columns if column.kind == "time"]
    values = [column for column in table.columns if column not in times]
    units, plants = scenario.unit_names, [plant.name for plant in scenario.plants]
    for names in (units, (*units, *scenario.thermal_names, *scenario.reserve_names), plants):
        if len(names) == len(values):
            named = (replace(column, header=name) for column, name in zip(values, names, strict=True))
            return replace(table, columns=(*times, *named))
    raise table.error(
        f"has {len(values)} columns; give a row for each step, "
        f"and a column for each of the {len(units)} storage units or of the {len(plants)} plants"
    )


def _check_reserve_columns(table: Table, scenario: Scenario, unknown: list[str]) -> None:
    """Reserve that a schedule holds must not be dropped for a slip in its column's name."""
    plants = {name_key(plant.name) for plant in scenario.plants}
    for header in unknown if scenario.reserve_names else ():
        name = without_unit(header)
        if nearest(name, scenario.reserve_names, cutoff=0.8) or name_key(name.rpartition(".")[0]) in plants:
            raise table.error(
                f"has a column {quoted(header)}, which the scenario lacks; "
                f"its columns of reserve are {listed(scenario.reserve_names)}"
            )


def _check_columns(
    table: Table, scenario: Scenario, missing: list[str], unknown: list[str], found: int, totals: bool
) -> None:
    """Refuse a schedule that lacks a unit or a plant, or has a unit too many."""
    if missing:
        close, keys = nearest(missing[0], unknown, cutoff=0.75), set(map(name_key, unknown))
        kind = "plant" if totals else "unit"
        fix = f"add a column for each {kind}, or give the --scenario that it was made for"
        if any(name_key(plant.name) in keys for plant in scenario.plants):
            fix = "give every plant by its units, or every plant by its total"
        elif any(_MODE.search(header) for header in unknown):
            fix = f"give each {kind} one column of net MW, or both a turbine and a pump column with its name"
        elif close:
            fix = f"is {quoted(close)} misspelt?"
        elif missing[0] in scenario.thermal_names:
            fix = "give 0 or 1 for every thermal unit that is not must-run, or no thermal columns"
        elif not found:
            fix = "give a header that names the units or the plants of the --scenario"
        raise table.error(f"has no column for {listed(missing, most=4)}; {fix}")
    extra = [
        f"has a column {quoted(header)}, and the plant has {plant.units} units; "
        "remove it, or check --scenario"
        for plant in (() if totals else scenario.plants)
        for header in unknown
        if re.fullmatch(re.escape(name_key(plant.name)) + r"_?\d+", name_key(without_unit(header)))
    ]
    refuse(table.source, extra)
