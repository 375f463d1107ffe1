"""Play a whole schedule through the kernel in one call, and keep every hour."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from psu_env.core.layout import NO_HISTORY, Array, Outcome, State, Tables
from psu_env.core.tables import build_tables, initial_conditions, new_outcome, new_state
from psu_env.core.transition import restart, roll_out
from psu_env.errors import InputError
from psu_env.replay.events import EventReader, Violation
from psu_env.replay.priority import PriorityList
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario

Arrays = TypeVar("Arrays", State, Outcome)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` has a copy for the start of each hour and one for the end; `outcomes` one for each hour."""

    scenario: Scenario
    tables: Tables
    requested_mw: FloatArray
    states: State
    outcomes: Outcome

    @property
    def cost(self) -> float:
        return float(self.outcomes.totals["cost"].sum())

    @property
    def absolute_cost(self) -> float:
        """The sum of the hours' absolute costs: the scale on which two costs are compared."""
        return float(np.abs(self.outcomes.totals["cost"]).sum())

    @property
    def adjusted(self) -> bool:
        return bool(self.outcomes.totals["adjustments"].any())

    @property
    def clean(self) -> bool:
        return not self.adjusted and not self.outcomes.totals["violations"].any()

    @cached_property
    def delivered(self) -> Schedule:
        """What happened, as a schedule that replays with no adjustment."""
        return Schedule.of(self.scenario, self.outcomes.units["power_mw"], self.states.thermal_steps[1:] > 0)

    @cached_property
    def events(self) -> list[Violation]:
        totals, reader = self.outcomes.totals, EventReader(self.scenario)
        hours = np.flatnonzero(totals["adjustments"] + totals["violations"]).tolist()
        return [event for hour in hours for event in reader.read(self.outcomes, hour, hour)]


def copies(arrays: Arrays, which: slice) -> Arrays:
    """A view of some copies of a state or an outcome."""
    return type(arrays)(*(array[which] for array in arrays))


def check_fits(scenario: Scenario, schedule: Schedule) -> None:
    """Refuse a schedule made for other units or another horizon."""
    if schedule.unit_names != scenario.unit_names:
        raise InputError(
            f"the schedule is for units {', '.join(schedule.unit_names)}, but scenario {scenario.name} has "
            f"{', '.join(scenario.unit_names)}; give the scenario that it was made for"
        )
    if schedule.hours != scenario.hours:
        raise InputError(
            f"the schedule has {schedule.hours} hours and the scenario {scenario.hours}; "
            f"load the scenario with hours={schedule.hours}"
        )
    if schedule.thermal_on is not None and scenario.thermal_names not in ((), schedule.thermal_names):
        raise InputError(
            f"the schedule commits other thermal units than those of scenario {scenario.name}; "
            "give the scenario that it was made for, or drop its thermal columns"
        )


def replay(scenario: Scenario, schedule: Schedule, tables: Tables | None = None) -> Trajectory:
    """Play a schedule from hour 0. With no commitment of its own it gets a priority list's."""
    check_fits(scenario, schedule)
    tables = build_tables(scenario) if tables is None else tables
    states, outcomes = new_state(tables, scenario.hours + 1), new_outcome(tables, scenario.hours + 1)
    restart(tables, states, 0, scenario.start_row, *initial_conditions(scenario))
    request_mw = schedule.storage_mw.copy()
    commit = np.zeros((scenario.hours, len(scenario.thermal_names)), np.bool_)
    if scenario.thermal_names and schedule.thermal_on is not None:
        commit[:] = schedule.thermal_on
    roll_out(tables, states, outcomes, request_mw, commit)
    if scenario.thermal_names and schedule.thermal_on is None:
        # The storage does not depend on the commitment, so that first pass has found the residual load.
        totals = outcomes.totals[1:]
        thermal_on = states.thermal_steps[1:] > 0
        headroom_mw = thermal_on @ tables.thermal["max_mw"] - totals["thermal_mw"]
        required_mw = scenario.in_window(tables.rows["reserve_mw"])
        margin_mw = np.maximum(required_mw - np.maximum(totals["reserve_mw"] - headroom_mw, 0.0), 0.0)
        residual_mw, priority = totals["residual_mw"].copy(), PriorityList(tables)
        for hour in range(scenario.hours):
            now, ahead = slice(hour, hour + 2), slice(hour, hour + priority.lookahead_h)
            commit[hour] = priority.commit(
                hour, states.thermal_steps[hour], residual_mw[ahead], margin_mw[ahead]
            )
            roll_out(tables, copies(states, now), copies(outcomes, now), request_mw[now][:1], commit[now][:1])
    return Trajectory(scenario, tables, request_mw, states, copies(outcomes, slice(1, None)))


def remaining_scenario(scenario: Scenario, state: State, copy: int = 0) -> Scenario:
    """The problem that is left from a state on: its volumes and history, and the same targets and penalties.

    Its hours cost what they do in the whole problem, but for a constant where water has an end value.
    """
    hour, start_row = (int(value) for value in state.clock[copy].tolist())
    reservoirs = tuple(
        replace(
            reservoir,
            initial_mm3=float(np.clip(store["volume_mm3"], reservoir.min_mm3, reservoir.max_mm3)),
            end=float(store["start_mm3"]) if reservoir.end == "initial" else reservoir.end,
            targets=tuple(
                replace(target, hours=later)
                for target in reservoir.targets
                if (later := tuple(at - hour for at in target.hours if at > hour))
                or target.daily_at is not None
            ),
        )
        for reservoir, store in zip(scenario.reservoirs, state.stores[copy], strict=True)
    )
    plant_modes: list[Array] = np.split(
        state.modes[copy], np.cumsum([plant.units for plant in scenario.plants])
    )
    plants = tuple(
        replace(plant, initial_modes=None if NO_HISTORY in modes else tuple(modes.tolist()))
        for plant, modes in zip(scenario.plants, plant_modes, strict=False)
    )
    fleet = scenario.fleet
    if scenario.grid == "commitment":
        history_h = state.thermal_steps[copy].tolist()
        fleet = tuple(
            replace(unit, initial_h=hours or None) for unit, hours in zip(fleet, history_h, strict=True)
        )
    outages = tuple(
        replace(outage, start_hour=max(outage.start_hour - hour, 0), end_hour=outage.end_hour - hour)
        for outage in scenario.outages
        if outage.end_hour > hour
    )
    return replace(
        scenario,
        reservoirs=reservoirs,
        plants=plants,
        fleet=fleet,
        outages=outages,
        start_row=start_row + hour,
        hours=scenario.hours - hour,
    )
