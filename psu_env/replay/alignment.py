"""Whether a schedule belongs to a scenario's units and times. Its times are never relabelled."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from psu_env.errors import InputError
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.scenario.zones import check_same_clock, named_zone, shown_time, zoned


def window_of(scenario: Scenario, schedule: Schedule, source: str = "schedule") -> Scenario:
    """The scenario on the window that a schedule's times and length name."""
    start_row, rows = first_row(scenario, schedule, source), len(scenario.series)
    if not 0 <= start_row < start_row + schedule.steps <= rows:
        if schedule.time is None or scenario.series_time is None or not schedule.steps:
            raise InputError(
                f"{source}: has {schedule.hours:,.10g} hours, and the series has "
                f"{scenario.to_hours(rows - start_row):,.10g} from the window's start; "
                "give the --load or --prices that it was made for"
            )
        lacking = schedule.time[rows - start_row if 0 <= start_row < rows else 0]
        raise InputError(
            f"{source}: has {shown_time(lacking)}, which the series lacks: that runs from "
            f"{_row_time(scenario, 0)} to {_row_time(scenario, rows - 1)}; "
            "give the --load or --prices that the schedule was made for"
        )
    if (start_row, schedule.steps) == (scenario.start_row, scenario.steps):
        return scenario
    return scenario.window(start_row, schedule.hours)


def cut_to_window(scenario: Scenario, schedule: Schedule, source: str = "schedule") -> Schedule:
    """The schedule's rows at the window's times. One with no times must be as long as the window."""
    first = scenario.start_row - first_row(scenario, schedule, source)
    if schedule.time is not None and scenario.time is not None:
        if not 0 <= first <= schedule.steps - scenario.steps:
            raise _other_times(scenario, schedule, source)
        schedule = replace(schedule.part(first, first + scenario.steps), time=scenario.time)
    check_fits(scenario, schedule, source)
    return schedule


def check_fits(scenario: Scenario, schedule: Schedule, source: str = "schedule") -> None:
    """Refuse a schedule made for other units, another step or another window."""
    names = tuple(plant.name for plant in scenario.plants) if schedule.totals else scenario.unit_names
    if schedule.unit_names != names:
        raise InputError(
            f"the schedule is for {'plants' if schedule.totals else 'units'} "
            f"{', '.join(schedule.unit_names)}, "
            f"but scenario {scenario.name} has {', '.join(names)}; give the scenario that it was made for"
        )
    if first_row(scenario, schedule, source) != scenario.start_row:
        raise _other_times(scenario, schedule, source)
    if schedule.steps != scenario.steps:
        raise InputError(
            f"the schedule has {schedule.hours:.10g} hours and the scenario {scenario.hours:.10g}; "
            f"load the scenario with hours={schedule.hours:.10g}"
        )
    if schedule.thermal_on is not None and scenario.thermal_names not in ((), schedule.thermal_names):
        raise InputError(
            f"the schedule commits other thermal units than those of scenario {scenario.name}; "
            "give the scenario that it was made for, or drop its thermal columns"
        )
    if schedule.reserve_mw is not None and schedule.reserve_names != scenario.reserve_names:
        raise InputError(
            f"the schedule holds the reserve {', '.join(schedule.reserve_names)}, but scenario "
            f"{scenario.name} has {', '.join(scenario.reserve_names) or 'no reserve products'}; "
            "give the scenario that it was made for"
        )


def first_row(scenario: Scenario, schedule: Schedule, source: str = "schedule") -> int:
    """The row at which the schedule begins, perhaps outside the series. With no times, the window's."""
    if schedule.step_min != scenario.step_min:
        raise InputError(
            f"{source}: has steps of {schedule.step_min} minutes and the scenario of {scenario.step_min}; "
            f"load the scenario with step_min={schedule.step_min} (--step {schedule.step_min})"
        )
    if schedule.time is None or not schedule.steps or schedule.time is scenario.time:
        return scenario.start_row
    first, zone = schedule.time[0], scenario.timezone
    if first.tz is None and named_zone(zone):
        first = first.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        last = first + (schedule.time[-1] - schedule.time[0])
        if last.tz_localize(None) != schedule.time[-1]:
            raise InputError(
                f"{source}: has local times that take no notice of a change of the clocks in {zone}; "
                "give its times a time zone"
            )
    row = since_first_row_s(scenario, source, first.timestamp(), first.tz) / (60 * scenario.step_min)
    if row != int(row):
        raise InputError(
            f"{source}: has {shown_time(first)}, which the series lacks: its steps of "
            f"{scenario.step_min} minutes run from {_row_time(scenario, 0)}; "
            "give the --load or --prices that the schedule was made for"
        )
    return int(row)


def since_first_row_s(scenario: Scenario, source: str, seconds: Any, zone: object) -> Any:
    """How long after the series' first row some times are. They are in UTC if they have a zone."""
    if scenario.series_time is None:
        fix = "number its rows in a column named hour, or add times to the series"
        raise InputError(f"{source}: has times, and the series has none; {fix}")
    check_same_clock(source, zone, "the series", scenario.timezone)
    return seconds - scenario.first_row_s


def _other_times(scenario: Scenario, schedule: Schedule, source: str) -> InputError:
    assert schedule.time is not None
    first, last = (_row_time(scenario, scenario.start_row + step) for step in (0, scenario.steps - 1))
    return InputError(
        f"{source}: runs from {shown_time(schedule.time[0])} to {shown_time(schedule.time[-1])}, "
        f"and the scenario's window from {first} to {last}; give the --start and --hours that it was made for"
    )


def _row_time(scenario: Scenario, row: int) -> str:
    assert scenario.series_time is not None
    return shown_time(zoned(scenario.series_time[[row]], scenario.timezone)[0])
