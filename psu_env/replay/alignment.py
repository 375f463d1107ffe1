"""Whether a schedule belongs to a scenario's units and times. Its times are never relabelled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from psu_env.errors import InputError
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario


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
            f"{source}: has {_shown(lacking)}, which the series lacks: that runs from "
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
    if scenario.series_time is None:
        raise InputError(
            f"{source}: has times, and the series has none; "
            "number its rows in a column named hour, or add times to the series"
        )
    first, zone = schedule.time[0], scenario.timezone
    # A bare offset was taken from the series' own stamps, and says nothing of another file's local clock.
    if first.tz is None and zone is not None and not zone.startswith("UTC"):
        first = first.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        last = first + (schedule.time[-1] - schedule.time[0])
        if last.tz_localize(None) != schedule.time[-1]:
            raise InputError(
                f"{source}: has local times that take no notice of a change of the clocks in {zone}; "
                "give its times a time zone"
            )
    if (first.tz is None) != (zone is None):
        own = "local times" if first.tz is None else f"times in {first.tz}"
        raise InputError(
            f"{source}: has {own}, and the series {'has local ones' if zone is None else f'is in {zone}'}; "
            "give --timezone, the zone of the local ones"
        )
    row = (first.to_datetime64() - scenario.series_time[0]) / np.timedelta64(scenario.step_min, "m")
    if row != int(row):
        raise InputError(
            f"{source}: has {_shown(first)}, which the series lacks: its steps of "
            f"{scenario.step_min} minutes run from {_row_time(scenario, 0)}; "
            "give the --load or --prices that the schedule was made for"
        )
    return int(row)


def _other_times(scenario: Scenario, schedule: Schedule, source: str) -> InputError:
    assert schedule.time is not None
    first, last = (_row_time(scenario, scenario.start_row + step) for step in (0, scenario.steps - 1))
    return InputError(
        f"{source}: runs from {_shown(schedule.time[0])} to {_shown(schedule.time[-1])}, and the scenario's "
        f"window from {first} to {last}; give the --start and --hours that it was made for"
    )


def _row_time(scenario: Scenario, row: int) -> str:
    assert scenario.series_time is not None
    time, zone = pd.Timestamp(scenario.series_time[row]), scenario.timezone
    return _shown(time if zone is None else time.tz_localize("UTC").tz_convert(zone))


def _shown(time: pd.Timestamp) -> str:
    return time.isoformat(" ", "minutes")
