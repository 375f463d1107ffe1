"""The one transition that every environment, rollout and replay runs."""

from __future__ import annotations

import numpy as np

from psu_env.core.adjust import fit_volumes, snap_units
from psu_env.core.grid import hold_reserve, serve_load, switch_storage, switch_thermal
from psu_env.core.layout import Array, Outcome, State, Tables, inlined, kernel
from psu_env.core.units import refresh_heads
from psu_env.core.water import settle_water


@inlined
def transition(
    tables: Tables, state: State, outcome: Outcome, copy: int, request_mw: Array, commit: Array
) -> None:
    """Advance one copy by an hour, in place. The caller checks shapes, finiteness and that hours are left."""
    totals = outcome.totals[copy]
    totals.penalty = totals.start_cost = totals.stored_water_value = 0.0
    totals.adjustments = totals.violations = 0

    snap_units(tables, state, outcome, copy, request_mw)
    fit_volumes(tables, state, outcome, copy)
    switch_thermal(tables, state, outcome, copy, commit)
    switch_storage(tables, state, outcome, copy)
    settle_water(tables, state, outcome, copy)
    thermal_headroom_mw = serve_load(tables, state, outcome, copy)
    if tables.settings[0].has_reserve:
        hold_reserve(tables, state, outcome, copy, thermal_headroom_mw)

    totals.operating_cost = (
        totals.energy_cost + totals.start_cost - totals.reserve_income - totals.stored_water_value
    )
    totals.cost = totals.operating_cost + totals.penalty
    state.clock[copy].step += 1
    refresh_heads(tables, state, copy)


@kernel
def restart(
    tables: Tables,
    state: State,
    copy: int,
    start_row: int,
    volume_mm3: Array,
    modes: Array,
    thermal_steps: Array,
) -> None:
    """Put one copy at hour 0 of the window that begins at `start_row`."""
    state.clock[copy].step, state.clock[copy].start_row = 0, start_row
    for index in range(len(volume_mm3)):
        state.stores[copy, index].volume_mm3 = state.stores[copy, index].start_mm3 = volume_mm3[index]
    for index in range(len(modes)):
        state.modes[copy, index] = modes[index]
    for index in range(len(thermal_steps)):
        state.thermal_steps[copy, index] = thermal_steps[index]
    refresh_heads(tables, state, copy)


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
        parent = parents[copy]
        states.clock[copy] = sources.clock[parent]
        for index in range(states.stores.shape[1]):
            states.stores[copy, index] = sources.stores[parent, index]
        for index in range(states.heads.shape[1]):
            states.heads[copy, index] = sources.heads[parent, index]
        for index in range(states.modes.shape[1]):
            states.modes[copy, index] = sources.modes[parent, index]
        for index in range(states.thermal_steps.shape[1]):
            states.thermal_steps[copy, index] = sources.thermal_steps[parent, index]
        transition(tables, states, outcomes, copy, request_mw[copy], commit[copy])


def roll_out(tables: Tables, states: State, outcomes: Outcome, request_mw: Array, commit: Array) -> None:
    """Play a run of requests from copy 0. Copy h + 1 of `states` and `outcomes` records step h."""
    later_states, later_outcomes = State(*(a[1:] for a in states)), Outcome(*(a[1:] for a in outcomes))
    branch(tables, states, np.arange(len(request_mw)), later_states, later_outcomes, request_mw, commit)
