"""Schedules in and out, and their place in a scenario's time."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.draft import Draft
from psu_env.files.scenario.inputs import read_draft
from psu_env.files.scenario.load import warn_of_suspects
from psu_env.files.schedule_table import ScheduleTable, read_schedule_table
from psu_env.files.series.read import StepSeries
from psu_env.files.table_out import write_table
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.timeline import usual_step_s
from psu_env.replay.alignment import window_of
from psu_env.replay.schedule import Schedule
from psu_env.scenario import STEPS_MIN, Scenario
from psu_env.scenario.zones import zoned

__all__ = ["load_with_schedule", "read_schedule", "schedule_of", "write_schedule"]

# With no file of load or prices, these options are for the schedule.
_OF_THE_ONLY_FILE = ("sheet", "time_label", "header_row")
_NEVER_AVERAGED = (
    "a schedule is never averaged, since the mean of a start or a stop is no point that a unit can run at"
)


def read_schedule(
    source: Any,
    scenario: Scenario,
    *,
    timezone: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_label: str | None = None,
    header_row: int | None = None,
) -> Schedule:
    """Read a schedule for a scenario from a path, a DataFrame, a Dataset, or an array of steps by units.

    Columns are matched to units by name, in any order. With a column for each plant in their place, the
    result is a schedule of totals. Must-run units may be left out, and are then on while in service. With no
    thermal columns, `thermal_on` is None. Rows that are longer than the scenario's step are repeated.
    """
    if isinstance(source, Schedule):
        return source
    options = ReadOptions(
        timezone=timezone,
        sheet=sheet,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        time_label=time_label,
        header_row=header_row,
    )
    return schedule_of(source, scenario, options)


def schedule_of(source: Any, scenario: Scenario, options: ReadOptions) -> Schedule:
    """As `read_schedule`, for a table whose options are gathered."""
    read = read_schedule_table(source, scenario, options)
    step_min = _step_min(read, scenario.step_min)
    return _schedule(read, step_min, _on_its_window(read, step_min, scenario))


def load_with_schedule(
    schedule_source: Any, source: str | os.PathLike[str] = "taipower", **options: Any
) -> tuple[Scenario, Schedule]:
    """A scenario, from the keywords of `load_scenario`, on a schedule's step and window; and the schedule."""
    gives_series = options.get("load") is not None or options.get("prices") is not None
    own = {} if gives_series else {name: options.pop(name, None) for name in _OF_THE_ONLY_FILE}
    start, hours = options.pop("start", None), options.pop("hours", None)
    # The schedule sets the step, and can only be read once the scenario has named its units.
    with warnings.catch_warnings(record=True, action="always") as notes:
        draft = read_draft(source, **options)
    reading = replace(draft.options.for_other_files(), **own, given_by=None if gives_series else "flags")
    read = read_schedule_table(schedule_source, _first_hour(draft), reading)
    step_min = _step_min(read, draft.series.step_min)
    if start is not None or step_min != draft.series.step_min:
        options["step_min"] = options.get("step_min") or step_min
        draft, notes = read_draft(source, **options, start=start), []
    for one in notes:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    window = _on_its_window(read, step_min, _first_hour(draft))
    start_row, length_h = draft.shared_rows().start + window.start_row, window.hours
    if read.timeline is None or not read.timeline.is_dated:
        start_row = draft.start_row
    elif start is not None and start_row != draft.start_row:
        first = read.timeline.shown(read.timeline.seconds[0])
        raise read.table.error(f"begins at {first}, and --start is {start}; leave out --start")
    if hours not in (None, length_h):
        raise read.table.error(f"has {length_h:g} hours, and --hours is {hours}; leave out --hours")
    scenario = draft.on(start_row, length_h)
    warn_of_suspects(draft.source, scenario)
    return scenario, _schedule(read, step_min, scenario)


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a schedule at full precision, as CSV, TSV, xlsx, Parquet or NetCDF by the path's ending."""
    write_table(schedule.to_frame(), path)


def _first_hour(draft: Draft) -> Scenario:
    """A scenario that names the units, and has all the times of the series, at which to place a schedule.

    Its gaps are zeros, and it has no forecast or position: all are checked for the true window.
    """

    def whole(series: StepSeries) -> StepSeries:
        return replace(series, values=np.nan_to_num(series.values))

    others = {field: whole(series) for field, series in draft.others.items()}
    draft = replace(draft, series=whole(draft.series), others=others, forecast=None, issued_at=None, sold=())
    shared = draft.shared_rows()
    with warnings.catch_warnings(action="ignore"):  # they are given for the true window
        is_inside = draft.start_row + 60 // draft.series.step_min <= shared.stop and draft.start_row in shared
        return draft.on(draft.start_row if is_inside or not shared else shared.start, 1)


def _step_min(read: ScheduleTable, default_min: int) -> int:
    """The step that its times set, once they are known to have no gap."""
    table, timeline = read.table, read.timeline
    if timeline is None:
        return default_min
    seconds = timeline.seconds
    step_s = min(usual_step_s(seconds), HOUR_S) if len(seconds) > 1 else 60 * default_min
    if step_s / 60 not in STEPS_MIN:
        raise table.error(
            f"its rows are {step_s / 60:g} minutes apart; give steps of 5, 10, 15, 20, 30 or 60"
        )
    if (skips := np.diff(seconds) != step_s).any():
        at = int(np.argmax(skips))
        expected = int(seconds[at]) + step_s
        gap = f"{timeline.shown(expected)} should come next, not {timeline.shown(seconds[at + 1])}"
        fix = f"give a row for each step{timeline.clock_change_hint(expected)}"
        raise table.error(f"there is a gap: {gap}; {fix}", timeline.rows[at + 1])
    if not timeline.is_dated and seconds[0] not in (0, step_s):
        fix = "count hours from 0 and place them with --start, or give times"
        raise table.error(f"begins at {timeline.shown(seconds[0])}; {fix}")
    if not timeline.is_dated and seconds[0]:
        table.note(f"its {timeline.shown(seconds[0])} was taken as the window's first, which reports call 0")
    return step_s // 60


def _on_its_window(read: ScheduleTable, step_min: int, scenario: Scenario) -> Scenario:
    if step_min % scenario.step_min:
        raise read.table.error(
            f"its rows are {step_min} minutes apart and the scenario's {scenario.step_min}, "
            f"and {_NEVER_AVERAGED}; leave out --step, or load the scenario with step_min={step_min}"
        )
    steps, time = len(read.table) * step_min // scenario.step_min, None
    if read.timeline is not None and read.timeline.is_dated:
        time = zoned(read.timeline.seconds[0] + 60 * scenario.step_min * np.arange(steps), read.timeline.zone)
    rows = Schedule(np.zeros((steps, 0)), (), time=time, step_min=scenario.step_min)
    return window_of(scenario, rows, read.table.source)


def _repeats(read: ScheduleTable, step_min: int, scenario: Scenario) -> int:
    if (repeats := step_min // scenario.step_min) > 1:
        read.table.note(f"its rows are {step_min} minutes apart, so each was held for {repeats} steps")
    return repeats


def _schedule(read: ScheduleTable, step_min: int, scenario: Scenario) -> Schedule:
    """`scenario` is on its window. Must-run units that were left out are on while in service."""
    names = [plant.name for plant in scenario.plants] if read.totals else scenario.unit_names
    power_mw = read.power_mw(names, step_min, blank_is_off=True)
    if 0 < np.abs(power_mw).max(initial=0) <= 1 and scenario.ratings_mw.min() > 10:
        read.table.note("no figure is above 1 MW; if they are actions, multiply each by its unit's rating")
    rows = np.arange(len(power_mw)) if read.timeline is None else read.timeline.rows
    rows, flags = rows.repeat(_repeats(read, step_min, scenario)), None
    if read.thermal or read.outputs:
        flags = read.flags(scenario.thermal_names)[rows]
        flags = np.where(np.isnan(flags), scenario.in_service(scenario.thermal_names), flags)
    reserve_mw = None
    if read.reserve:
        reserve_mw = read.power_mw(scenario.reserve_names, step_min, blank_is_off=True)[rows]
    schedule = (Schedule.of_totals if read.totals else Schedule.of)(
        scenario, power_mw[rows], flags, reserve_mw
    )
    return schedule.with_thermal_mw(
        read.thermal_mw(scenario.thermal_names, step_min)[rows] if read.outputs else None
    )
