"""Play a whole schedule through the kernel in one call, and keep every step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TypeVar

import numpy as np

from psu_env.core.layout import Outcome, State, Tables
from psu_env.core.position import Position
from psu_env.core.tables import build_tables, new_outcome, new_state
from psu_env.core.transition import branch, roll_out, start_copy
from psu_env.errors import InputError
from psu_env.replay.alignment import check_fits, first_row
from psu_env.replay.dispatch import requested_outputs_mw, thermal_headroom_mw, thermal_outputs_mw
from psu_env.replay.events import EventReader, Violation
from psu_env.replay.loading import new_loader, share_totals
from psu_env.replay.priority import PriorityList
from psu_env.replay.remaining import start_at
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario
from psu_env.scenario.start import Start

Arrays = TypeVar("Arrays", State, Outcome)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` has a copy for the start of each step and one for the end; `outcomes` one for each step."""

    scenario: Scenario
    tables: Tables
    requested_mw: FloatArray
    states: State
    outcomes: Outcome
    unmet: tuple[Violation, ...] = ()  # plant totals that the requests do not add up to
    requested_reserve_mw: FloatArray | None = None  # as `Schedule.reserve_mw`

    @property
    def cost(self) -> float:
        return float(self.outcomes.totals["cost"].sum())

    @property
    def absolute_cost(self) -> float:
        """The sum of the steps' absolute costs: the scale on which two costs are compared."""
        return float(np.abs(self.outcomes.totals["cost"]).sum())

    @property
    def adjusted(self) -> bool:
        return bool(self.unmet or self.outcomes.totals["adjustments"].any())

    @property
    def clean(self) -> bool:
        return not self.adjusted and not self.outcomes.totals["violations"].any()

    @cached_property
    def delivered(self) -> Schedule:
        """What happened, as a schedule that replays with no adjustment."""
        thermal_on = self.states.thermal_steps[1:] > 0
        schedule = Schedule.of(
            self.scenario, self.outcomes.units["power_mw"], thermal_on, self.states.held_mw[1:]
        )
        return schedule.with_thermal_mw(self.thermal_mw if self.states.outputs.shape[1] else None)

    @cached_property
    def thermal_mw(self) -> FloatArray:
        """[step, thermal unit]: each one's output."""
        return thermal_outputs_mw(self.tables, self.states, self.outcomes)

    @cached_property
    def events(self) -> list[Violation]:
        totals, reader = self.outcomes.totals, EventReader(self.scenario)
        steps = np.flatnonzero(totals["adjustments"] + totals["violations"]).tolist()
        events = [event for step in steps for event in reader.read(self.outcomes, step, step)]
        return sorted([*self.unmet, *events], key=lambda event: event.step)

    @property
    def off_position_mw(self) -> FloatArray:
        """[step, plant]: net power less what was sold, where that is charged, and otherwise 0."""
        return Position(self.tables).off_mw(self.outcomes.units["power_mw"])

    def start_at(self, step: int) -> Start:
        """The state at the start of a step, or after the last, to hand to `Scenario.with_start`."""
        return start_at(self.scenario, self.states, step)


def copies(arrays: Arrays, which: slice) -> Arrays:
    """A view of some copies of a state or an outcome."""
    return type(arrays)._make(array[which] for array in arrays)


def replay(scenario: Scenario, schedule: Schedule, tables: Tables | None = None) -> Trajectory:
    """Play a schedule from step 0. With no commitment of its own it gets a priority list's.

    Plant totals are shared among the units first.
    """
    check_fits(scenario, schedule)
    tables = build_tables(scenario) if tables is None else tables
    if schedule.totals:
        loaded, unmet = load_schedule(scenario, schedule, tables)
        return replace(replay(scenario, loaded, tables), unmet=unmet)
    gives_outputs = bool(scenario.thermal_names) and schedule.thermal_mw is not None
    states = _started(scenario, tables, scenario.steps + 1, keep_outputs=gives_outputs)
    outcomes = new_outcome(tables, scenario.steps + 1)
    request_mw = schedule.storage_mw.copy()
    commit = np.zeros((scenario.steps, len(scenario.thermal_names)), np.bool_)
    if scenario.thermal_names and schedule.thermal_on is not None:
        commit[:] = schedule.thermal_on
    further_mw = requested_outputs_mw(tables, schedule) if gives_outputs else schedule.reserve_mw
    all_mw = request_mw if further_mw is None else np.hstack([request_mw, further_mw])
    roll_out(tables, states, outcomes, all_mw, commit)
    if scenario.thermal_names and schedule.thermal_on is None:
        # The storage does not depend on the commitment, so that first pass has found the residual load.
        totals, rows = outcomes.totals[1:], tables.rows[scenario.start_row :][: scenario.steps]
        headroom_mw = thermal_headroom_mw(tables, states, totals)
        reserve_mw = np.maximum(rows["reserve_mw"] - np.maximum(totals["reserve_mw"] - headroom_mw, 0.0), 0.0)
        margin_mw = reserve_mw - rows["renewable_mw"]
        residual_mw, priority = totals["residual_mw"].copy(), PriorityList(tables)
        for step in range(scenario.steps):
            now, ahead = slice(step, step + 2), slice(step, step + priority.lookahead_steps)
            commit[step] = priority.commit(
                step, states.thermal_steps[step], residual_mw[ahead], margin_mw[ahead], copies(states, now)
            )
            roll_out(tables, copies(states, now), copies(outcomes, now), request_mw[now][:1], commit[now][:1])
    outcomes = copies(outcomes, slice(1, None))
    return Trajectory(
        scenario, tables, request_mw, states, outcomes, requested_reserve_mw=schedule.reserve_mw
    )


def load_schedule(
    scenario: Scenario, totals: Schedule, tables: Tables
) -> tuple[Schedule, tuple[Violation, ...]]:
    """A schedule of units for one of plant totals, loaded step by step, and the totals that it misses."""
    check_fits(scenario, totals)
    for step, plant in np.argwhere(np.isnan(totals.storage_mw))[:1]:
        raise InputError(
            f"schedule: hour {scenario.to_hours(step):.10g} has no total for {totals.unit_names[plant]}; "
            "give one for every plant and step, 0 for an idle plant"
        )
    states, outcomes = _started(scenario, tables), new_outcome(tables, 1, keep_events=False)
    loader, total_mw = new_loader(tables, total_first=True), totals.storage_mw.copy()
    request_mw, only = np.zeros((scenario.steps, len(tables.units))), np.zeros(1, np.int64)
    commit = np.zeros((1, len(scenario.thermal_names)), np.bool_)  # the storage does not depend on it
    for step in range(scenario.steps):
        share_totals(tables, loader, states, 0, total_mw[step], request_mw[step])
        branch(tables, states, only, states, outcomes, request_mw[step : step + 1], commit)
    loaded = totals.with_unit_mw(scenario, request_mw)
    loaded_mw, reader = loaded.plant_mw(scenario), EventReader(scenario)
    steps, plants = np.nonzero(np.abs(loaded_mw - total_mw) > loader.task["tolerance_mw"])
    misses = zip(
        steps.tolist(),
        plants.tolist(),
        total_mw[steps, plants].tolist(),
        loaded_mw[steps, plants].tolist(),
        strict=True,
    )
    return loaded, tuple(reader.unmet_total(*miss) for miss in misses)


def _started(scenario: Scenario, tables: Tables, copies: int = 1, keep_outputs: bool = False) -> State:
    """The tables may be an environment's, whose episodes start on other rows and from other volumes."""
    states = new_state(tables, copies, keep_outputs)
    start_copy(
        tables, states, 0, scenario.start_row, np.array([r.initial_mm3 for r in scenario.reservoirs], float)
    )
    return states


def scenario_after(scenario: Scenario, schedule: Schedule, hours: float) -> Scenario:
    """`Scenario.after`."""
    step = scenario.to_steps(hours) if isinstance(hours, Real) and 0 <= hours < scenario.hours else -1
    if not 0 <= step < scenario.steps or abs(scenario.to_hours(step) - hours) > 1e-6:
        raise InputError(
            f"hours is {hours!r}; give a whole number of steps of {scenario.step_min} minutes, "
            f"from 0 to less than the window's {scenario.hours:.10g} hours; to go on past "
            "a window's end, call after on a longer one"
        )
    first = scenario.start_row - first_row(scenario, schedule)
    if first < 0 or schedule.steps - first < step:
        raise InputError(
            f"the schedule does not cover the first {hours:.10g} hours of scenario {scenario.name}; "
            "give the one that was followed from the window's start"
        )
    if step == 0:
        return scenario.later(0)
    # All that there is of the window, since a priority list looks ahead.
    followed = schedule.part(first, first + scenario.steps)
    played = replay(scenario.later(0, followed.hours), followed)
    return scenario.later(step).with_start(played.start_at(step))
