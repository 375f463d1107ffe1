"""Schedules in and out: a row an hour, a column for each unit."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.inputs import read_draft
from psu_env.files.scenario.load import warn_of_suspects
from psu_env.files.table_out import write_table
from psu_env.files.tables.layout import Expected
from psu_env.files.tables.numbers import read_flags, read_numbers
from psu_env.files.tables.reader import is_path, read_table
from psu_env.files.tables.table import Column, Table
from psu_env.files.tables.time.columns import is_time_column, read_stamps
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.timeline import (
    Timeline,
    instants,
    shown_time,
    timeline_of,
    usual_step_s,
    zoned,
)
from psu_env.files.tables.units import scaled, unit_in, without_unit
from psu_env.messages import listed, name_key, nearest, quoted, refuse
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario

__all__ = ["load_with_schedule", "read_schedule", "scenario_for_schedule", "write_schedule"]


def read_schedule(
    source: Any,
    scenario: Scenario,
    *,
    timezone: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Schedule:
    """Read a schedule for a scenario from a path, a DataFrame, a Dataset, or an array of hours by units.

    Columns are matched to units by name, in any order. Must-run units may be left out, and are then on
    while in service. With no thermal columns, `thermal_on` is None.
    """
    if isinstance(source, Schedule):
        return source
    options = ReadOptions(
        timezone=timezone, sheet=sheet, date_order=date_order, decimal=decimal, encoding=encoding
    )
    name, schedule, flags = _read(source, scenario, options)
    return _completed(schedule, flags, scenario_for_schedule(scenario, schedule, name))


def load_with_schedule(
    schedule_source: Any, source: str | os.PathLike[str] = "taipower", **options: Any
) -> tuple[Scenario, Schedule]:
    """A scenario, from the keywords of `load_scenario`, on the window of a schedule, and that schedule."""
    gives_series = options.get("load") is not None or options.get("prices") is not None
    sheet = None if gives_series else options.pop("sheet", None)
    draft = read_draft(source, **options)
    shared = draft.shared_rows()
    first_hour = draft.on(draft.start_row if draft.start_row in shared or not shared else shared.start, 1)
    name, schedule, flags = _read(
        schedule_source, first_hour, replace(draft.options.for_other_files(), sheet=sheet)
    )
    start_row = draft.start_row
    if schedule.time is not None:
        start_row = shared.start + scenario_for_schedule(first_hour, schedule, name).start_row
        if options.get("start") is not None and start_row != draft.start_row:
            raise InputError(
                f"{name}: begins at {shown_time(schedule.time[0])}, and --start is {options['start']}; "
                "leave out --start"
            )
    else:
        scenario_for_schedule(first_hour, schedule, name)
    if options.get("hours") not in (None, schedule.hours):
        raise InputError(
            f"{name}: has {schedule.hours} hours, and --hours is {options['hours']}; leave out --hours"
        )
    scenario = draft.on(start_row, schedule.hours)
    warn_of_suspects(draft.source, scenario)
    return scenario, _completed(schedule, flags, scenario)


def scenario_for_schedule(scenario: Scenario, schedule: Schedule, source: str = "schedule") -> Scenario:
    """The scenario on the window that a schedule's length and times set."""
    start_row, rows = scenario.start_row, len(scenario.series)
    if schedule.time is not None:
        start_row = _start_row(scenario, schedule.time, source)
    elif start_row + schedule.hours > rows or not schedule.hours:
        raise InputError(
            f"{source}: has {schedule.hours:,} hours, "
            f"and the series has {rows - start_row:,} from the window's start; "
            "give the --load or --prices that it was made for"
        )
    if (start_row, schedule.hours) == (scenario.start_row, scenario.hours):
        return scenario
    return scenario.window(start_row, schedule.hours)


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a schedule at full precision, as CSV, TSV, xlsx, Parquet or NetCDF by the path's ending."""
    write_table(schedule.to_frame(), path)


def _named_zone(scenario: Scenario) -> str | None:
    """A bare offset was taken from the series' own stamps, and says nothing of another file's local clock."""
    return None if scenario.timezone is None or scenario.timezone.startswith("UTC") else scenario.timezone


def _start_row(scenario: Scenario, time: pd.DatetimeIndex, source: str) -> int:
    if scenario.series_time is None:
        raise InputError(
            f"{source}: has times, and the series has none; "
            "number its rows in a column named hour, or add times to the series"
        )
    seconds = time.as_unit("s").asi8
    if time.tz is None and (zone := _named_zone(scenario)):
        seconds = instants(seconds, zone)
    elif time.tz is None and scenario.timezone is not None:
        raise InputError(
            f"{source}: has local times, and the series is in {scenario.timezone}; "
            "give --timezone, the zone of the local ones"
        )
    elif time.tz is not None and scenario.timezone is None:
        raise InputError(
            f"{source}: has times in {time.tz}, and the series has local ones; "
            "give --timezone, the zone of the local ones"
        )
    series_s = scenario.series_time.astype("datetime64[s]").astype(np.int64)
    if not (there := np.isin(seconds, series_s)).all():
        first, last = map(shown_time, zoned(series_s[[0, -1]], scenario.timezone))
        raise InputError(
            f"{source}: has {shown_time(time[int(np.argmin(there))])}, which the series lacks: "
            f"that runs from {first} "
            f"to {last}; give the --load or --prices that the schedule was made for"
        )
    if not len(seconds) or (np.diff(seconds) != HOUR_S).any():
        raise InputError(f"{source}: its times do not step by one hour; give a row for each hour, in order")
    return int(np.searchsorted(series_s, seconds[0]))


def _completed(schedule: Schedule, flags: FloatArray | None, scenario: Scenario) -> Schedule:
    """With the scenario's times, and with must-run units that were left out on while in service."""
    if flags is not None:
        flags = np.where(np.isnan(flags), scenario.in_service(scenario.thermal_names), flags)
    return Schedule.of(scenario, schedule.storage_mw, flags)


def _read(source: Any, scenario: Scenario, options: ReadOptions) -> tuple[str, Schedule, FloatArray | None]:
    """The source's name, its storage schedule, and its commitments with NaN for a unit that it leaves out."""
    names = {name_key(name): name for name in (*scenario.unit_names, *(unit.name for unit in scenario.fleet))}

    def unit_of(header: str) -> str | None:
        numbered = re.sub(
            r"(?i)[ _](?:unit ?|no\.? ?|u)?#? ?0*(?=\d+$)|#", "_", without_unit(header)
        )  # Unit 01
        spellings = (header, header.removeprefix("'"), without_unit(header), numbered)
        return next((names[key] for key in map(name_key, spellings) if key in names), None)

    def fit(table: Table) -> int:
        return int(set(scenario.unit_names) <= {unit_of(column.header) for column in table.columns})

    expected = Expected(lambda cell: len(cell) < 1000 and unit_of(cell) is not None, always_named=True)
    table = read_table(source, "schedule", options, expected, fit)
    if not is_path(source) and not any(column.header for column in table.columns if column.kind != "time"):
        table = _named_in_order(table, scenario)
    columns: dict[str, Column] = {}
    for column in table.columns:
        if (name := unit_of(column.header)) is not None and columns.setdefault(name, column) is not column:
            raise table.error(f"has two columns for {quoted(name)}; remove one")
    others = [column for column in table.columns if column not in columns.values()]
    has_thermal = _check_columns(
        table, scenario, columns, [c for c in others if c.header and not is_time_column(c)]
    )
    timeline = _timeline(table, others, scenario, options)
    storage_mw = np.zeros((len(table), len(scenario.unit_names)))
    converted = set()
    for index, name in enumerate(scenario.unit_names):
        column = columns[name]
        named_alone = name_key(column.header) == name_key(name)  # a name such as kw_1 holds no unit
        values, unit = read_numbers(
            table, replace(column, header="") if named_alone and unit_in(name) else column, options
        )
        if unit is not None and unit.measure in ("power", "energy") and unit.factor != 1:
            values = scaled(values, unit.factor)
            converted.add(unit.text)
        storage_mw[:, index] = _whole(table, column, values, "its MW, or 0 for off")
    if converted:
        table.note(f"converted {' and '.join(sorted(converted))} to MW")
    if 0 < np.abs(storage_mw).max() <= 1 and scenario.ratings_mw.min() > 10:
        table.note("no figure is above 1 MW; if they are actions, multiply each by its unit's rating")
    flags = None
    if has_thermal:
        flags = np.full((len(table), len(scenario.thermal_names)), np.nan)
        for index, name in enumerate(scenario.thermal_names):
            if name in columns:
                flags[:, index] = _whole(table, columns[name], read_flags(table, columns[name]), "0 or 1")[
                    timeline.rows
                ]
    time = timeline.index() if timeline.is_dated else None
    return table.source, Schedule(storage_mw[timeline.rows], scenario.unit_names, time=time), flags


def _whole(table: Table, column: Column, values: FloatArray, wanted: str) -> FloatArray:
    if (blank := np.isnan(values)).any():
        row = int(np.argmax(blank))
        raise table.error(f"{quoted(column.text(row))} is no value; give {wanted}", row, column)
    return values


def _named_in_order(table: Table, scenario: Scenario) -> Table:
    """An array's columns are the storage units in order, then perhaps the thermal ones."""
    names = (*scenario.unit_names, *scenario.thermal_names)
    times = [column for column in table.columns if column.kind == "time"]
    values = [column for column in table.columns if column not in times]
    if len(values) not in (len(scenario.unit_names), len(names)):
        raise table.error(
            f"has {len(values)} columns; give a row for each hour, "
            f"and a column for each of the {len(scenario.unit_names)} storage units"
        )
    return replace(
        table, columns=(*times, *(replace(c, header=name) for c, name in zip(values, names, strict=False)))
    )


def _check_columns(
    table: Table, scenario: Scenario, columns: dict[str, Column], unknown: list[Column]
) -> bool:
    """Refuse a schedule that lacks a unit or has one too many. Says whether it commits the fleet."""
    thermal = [unit for unit in scenario.fleet if unit.name in columns]
    has_thermal = scenario.grid == "commitment" and bool(thermal)
    needed = [
        *scenario.unit_names,
        *(unit.name for unit in scenario.fleet if has_thermal and not unit.must_run),
    ]
    missing = [name for name in needed if name not in columns]
    headers = [column.header for column in unknown]
    mistakes = []
    if missing:
        close = nearest(missing[0], headers, cutoff=0.75)
        fix = (
            f"is {quoted(close)} misspelt?"
            if close
            else "add a column for each unit, or give the --scenario that it was made for"
        )
        if not close and missing[0] not in scenario.unit_names:
            fix = "give every thermal unit that is not must-run, or none"
        elif any(name_key(plant.name) in map(name_key, headers) for plant in scenario.plants):
            fix = "give MW for each unit, since a plant's total does not say how its units share it"
        elif not close and len(columns) < 2:
            fix = "give a row for each hour, under a header that names the units of the --scenario"
        mistakes.append(f"has no column for {listed(missing, most=4)}; {fix}")
    for plant in scenario.plants:
        for header in headers:
            if not missing and re.fullmatch(
                re.escape(name_key(plant.name)) + r"_?\d+", name_key(without_unit(header))
            ):
                mistakes.append(
                    f"has a column {quoted(header)}, and the plant has {plant.units} units; "
                    "remove it, or check --scenario"
                )
    refuse(table.source, mistakes)
    if thermal and not has_thermal:
        table.note(f"ignored its thermal columns, since a {scenario.grid} grid commits no units")
    if headers:
        table.note(f"ignored what is no unit of the scenario: {listed(headers, most=4)}")
    return has_thermal


def _timeline(table: Table, others: list[Column], scenario: Scenario, options: ReadOptions) -> Timeline:
    stamps = read_stamps(table, others, options)
    if stamps is None:
        return Timeline(np.arange(len(table)), HOUR_S * np.arange(len(table)), is_dated=False)
    zone = options.timezone or (_named_zone(scenario) if stamps.offsets_s is None else scenario.timezone)
    timeline = timeline_of(table, stamps, zone)
    seconds = timeline.seconds
    if (step_s := usual_step_s(seconds)) < HOUR_S:
        raise table.error(
            f"its rows are {step_s / 60:g} minutes apart, and a schedule is never averaged, "
            "since the mean of an hour "
            "with a start or a stop is no point that a unit can run at; give one row for each hour"
        )
    if (skips := np.diff(seconds) != HOUR_S).any():
        at = int(np.argmax(skips))
        expected = int(seconds[at]) + HOUR_S
        raise table.error(
            f"there is a gap: {timeline.shown(expected)} should come next, "
            f"not {timeline.shown(int(seconds[at + 1]))}; "
            f"give a row for each hour{timeline.clock_change_hint(expected)}",
            timeline.rows[at + 1],
        )
    if not timeline.is_dated and seconds[0] > HOUR_S:
        raise table.error(
            f"begins at {timeline.shown(int(seconds[0]))}; "
            "count hours from 0 and place them with --start, or give times"
        )
    if not timeline.is_dated and seconds[0]:
        table.note("its hours count from 1, so hour 1 was taken as the window's first, which reports call 0")
    return timeline
