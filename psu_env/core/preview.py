"""What a request would do to the water, tried on a spare state with the transition's own rules."""

from __future__ import annotations

from psu_env.core.adjust import fit_volumes, snap_units
from psu_env.core.layout import Array, Outcome, State, Tables, kernel
from psu_env.core.units import refresh_heads


@kernel
def copy_water(state: State, copy: int, spare: State) -> None:
    """Give the spare state's only copy the clock, volumes and heads of `copy`."""
    spare.clock[0] = state.clock[copy]
    for index in range(state.stores.shape[1]):
        spare.stores[0, index] = state.stores[copy, index]
    for index in range(state.heads.shape[1]):
        spare.heads[0, index] = state.heads[copy, index]


@kernel
def move_water(tables: Tables, spare: State, outcome: Outcome, request_mw: Array) -> None:
    """Advance the spare state's water by an hour. `outcome`, keeping no events, gets what is delivered."""
    outcome.totals[0].adjustments = 0
    snap_units(tables, spare, outcome, 0, request_mw)
    fit_volumes(tables, spare, outcome, 0)
    for index in range(len(tables.reservoirs)):
        spare.stores[0, index].volume_mm3 = outcome.flows[0, index].end_mm3
    spare.clock[0].step += 1
    refresh_heads(tables, spare, 0)
