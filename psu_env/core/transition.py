"""The one transition that every environment, rollout and replay runs."""

from __future__ import annotations

import numpy as np

from psu_env.core.adjust import fit_volumes, snap_units
from psu_env.core.compiling import Extras, spliced
from psu_env.core.grid import charge_plants, serve_load, switch_thermal
from psu_env.core.layout import (
    COMMITMENT,
    Array,
    Outcome,
    State,
    Tables,
    TotalsRecord,
    inlined,
    kernel,
    only,
    unsigned,
)
from psu_env.core.position import settle_position
from psu_env.core.ramps import switch_within_ramps
from psu_env.core.reserve import hold_reserve
from psu_env.core.tables import new_state
from psu_env.core.timing import keep_time, record_modes
from psu_env.core.units import refresh_heads
from psu_env.core.water import charge_water, move_volumes


@spliced
def transition(
    tables: Tables,
    state: State,
    outcome: Outcome,
    copies: range,
    request_mw: Array,
    commit: Array,
    extras: Extras,
) -> None:
    """Advance up to `MOST_FLAGS` copies by a step, in place, each by its row of `request_mw` and `commit`.

    A row of `request_mw` has each unit's power. The reserve to hold may follow, by column of `Tables.offers`;
    or, on a commitment grid and in a state that keeps outputs, each thermal unit's MW.

    `extras` may be None unless `has_extras`. The caller checks shapes, finiteness and that steps are left.
    Each stage is taken for all the copies before the next: they share nothing, and one long loop is quicker
    than many short ones.
    """
    for copy in copies:
        totals = outcome.totals[copy]
        totals.penalty = totals.start_cost = totals.fees = totals.stored_water_value = 0.0
        totals.deviation_cost = 0.0
        totals.adjustments = totals.violations = 0
    snap_units(tables, state, outcome, copies, request_mw)
    fit_volumes(tables, state, outcome, copies)
    if extras is not None:
        _switch_fleet(tables, state, outcome, copies, request_mw, commit)
    if extras is not None and tables.settings[0].has_time_rules:
        for copy in copies:
            keep_time(tables, state, outcome, copy)
    record_modes(tables, state, outcome, copies)
    if extras is not None and tables.settings[0].has_plant_terms:
        for copy in copies:
            charge_plants(tables, state, outcome, copy)
    move_volumes(state, outcome, copies)
    for copy in copies:
        charge_water(tables, state, outcome, copy)
    for copy in copies:
        thermal_headroom_mw = serve_load(tables, state, outcome, copy, extras)
        if extras is not None:
            _settle_sales(tables, state, outcome, copy, request_mw, thermal_headroom_mw)
        _add_up(outcome.totals[copy])
        state.clock[copy].step += 1
    refresh_heads(tables, state, copies)


def has_extras(tables: Tables) -> bool:
    """Whether the scenario needs any of the stages that `transition` leaves out when `extras` is None."""
    settings = tables.settings[0]
    has_sales = tables.sales.shape[1] or len(tables.products) or settings["has_reserve"]
    has_plant_rules = settings["has_time_rules"] or settings["has_plant_terms"]
    return bool(settings["grid"] == COMMITMENT or has_sales or has_plant_rules)


@spliced
def _switch_fleet(
    tables: Tables, state: State, outcome: Outcome, copies: range, request_mw: Array, commit: Array
) -> None:
    if tables.settings[0].grid == COMMITMENT and state.outputs.shape[1]:
        for copy in copies:
            thermal_mw = request_mw[copy, len(tables.units) :]
            switch_within_ramps(tables, state, outcome, copy, commit[copy], thermal_mw)
    elif tables.settings[0].grid == COMMITMENT:
        for copy in copies:
            switch_thermal(tables, state, outcome, copy, commit[copy])


@spliced
def _settle_sales(
    tables: Tables, state: State, outcome: Outcome, copy: int, request_mw: Array, thermal_headroom_mw: float
) -> None:
    """Settle the position and the reserve."""
    if tables.sales.shape[1]:
        settle_position(tables, state, outcome, copy)
    if outcome.rooms.shape[1] or tables.settings[0].has_reserve:
        reserve_mw = request_mw[copy, len(tables.units) :]
        hold_reserve(tables, state, outcome, copy, reserve_mw, thermal_headroom_mw)
        if state.spare_reserve_mw.shape[1]:
            row = tables.rows[state.clock[copy].start_row + state.clock[copy].step]
            state.spare_reserve_mw[copy, 0] = outcome.totals[copy].reserve_mw - row.reserve_mw


@inlined
def _add_up(totals: TotalsRecord) -> None:
    paid = totals.energy_cost + totals.start_cost + totals.fees + totals.deviation_cost
    totals.operating_cost = paid - totals.reserve_income - totals.stored_water_value
    totals.cost = totals.operating_cost + totals.penalty


def start_copy(tables: Tables, state: State, copy: int, start_row: int, volume_mm3: Array) -> None:
    """Put one copy at step 0 of the window that begins at `start_row`, with the scenario's own history."""
    start_copies(tables, state, np.array([copy]), np.array([start_row]), np.array([volume_mm3], np.float64))


@kernel
def start_copies(tables: Tables, state: State, copies: Array, start_rows: Array, volume_mm3: Array) -> None:
    """`start_copy` for several."""
    for index in range(len(copies)):
        _start(tables, state, unsigned(copies[index]), start_rows[index], volume_mm3[index])


@inlined
def _start(tables: Tables, state: State, copy: int, start_row: int, volume_mm3: Array) -> None:
    state.clock[copy].step, state.clock[copy].start_row = 0, start_row
    for index in range(len(volume_mm3)):
        state.stores[copy, index].volume_mm3 = state.stores[copy, index].start_mm3 = volume_mm3[index]
    for index in range(state.modes.shape[1]):
        state.modes[copy, index] = tables.units[index].initial_mode
    for index in range(state.thermal_steps.shape[1]):
        state.thermal_steps[copy, index] = tables.thermal[index].initial_steps
    for index in range(state.runs.shape[1]):
        run, unit = state.runs[copy, index], tables.units[index]
        run.steps, run.last_mode = unit.initial_steps, unit.initial_last_mode
    for index in range(state.starts_today.shape[1]):
        state.starts_today[copy, index] = tables.plants[index].initial_starts
    for index in range(state.held_mw.shape[1]):
        state.held_mw[copy, index] = 0.0
    for index in range(state.outputs.shape[1]):
        output, ramp = state.outputs[copy, index], tables.ramps[index]
        output.mw, output.reach_mw, output.top_mw = ramp.initial_mw, ramp.initial_reach_mw, 0.0
    for index in range(state.spare_reserve_mw.shape[1]):
        state.spare_reserve_mw[copy, index] = tables.settings[0].initial_spare_reserve_mw
    refresh_heads(tables, state, only(copy))


def initial_state(tables: Tables, copies: int = 1) -> State:
    """The scenario's starting state in every copy."""
    state = new_state(tables, copies)
    start_copy(tables, state, 0, tables.settings["start_row"][0], tables.reservoirs["initial_mm3"].copy())
    for array in state:
        as_bytes = array.view("u1").reshape(copies, array.nbytes // copies)  # faster to copy than records
        as_bytes[1:] = as_bytes[0]
    return state


@kernel
def copy_state(source: State, copy: int, target: State, target_copy: int) -> None:
    """Make one copy of `target` the same as one of `source`, and its fleet too if both have one."""
    target.clock[target_copy] = source.clock[copy]
    for index in range(target.stores.shape[1]):
        target.stores[target_copy, index] = source.stores[copy, index]
    for index in range(target.heads.shape[1]):
        target.heads[target_copy, index] = source.heads[copy, index]
    for index in range(target.modes.shape[1]):
        target.modes[target_copy, index] = source.modes[copy, index]
    for index in range(min(source.thermal_steps.shape[1], target.thermal_steps.shape[1])):
        target.thermal_steps[target_copy, index] = source.thermal_steps[copy, index]
    for index in range(target.runs.shape[1]):
        target.runs[target_copy, index] = source.runs[copy, index]
    for index in range(target.starts_today.shape[1]):
        target.starts_today[target_copy, index] = source.starts_today[copy, index]
    for index in range(min(source.held_mw.shape[1], target.held_mw.shape[1])):
        target.held_mw[target_copy, index] = source.held_mw[copy, index]
    for index in range(min(source.outputs.shape[1], target.outputs.shape[1])):
        target.outputs[target_copy, index] = source.outputs[copy, index]
    for index in range(min(source.spare_reserve_mw.shape[1], target.spare_reserve_mw.shape[1])):
        target.spare_reserve_mw[target_copy, index] = source.spare_reserve_mw[copy, index]


@kernel
def branch(
    tables: Tables,
    sources: State,
    parents: Array,
    states: State,
    outcomes: Outcome,
    request_mw: Array,
    commit: Array,
) -> None:
    """Make each copy of `states` from its parent in `sources`, then step it. Copies are taken in order."""
    for copy in range(len(parents)):
        copy_state(sources, parents[copy], states, copy)
        transition(tables, states, outcomes, only(copy), request_mw, commit, True)


def roll_out(tables: Tables, states: State, outcomes: Outcome, request_mw: Array, commit: Array) -> None:
    """Play a run of requests from copy 0. Copy k + 1 of `states` and `outcomes` records step k."""
    later_states = State._make(array[1:] for array in states)
    later_outcomes = Outcome._make(array[1:] for array in outcomes)
    branch(tables, states, np.arange(len(request_mw)), later_states, later_outcomes, request_mw, commit)
