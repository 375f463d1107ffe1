"""What a request would do to the water, tried on a spare state with the transition's own rules."""

from __future__ import annotations

from psu_env.core.adjust import fit_volumes, snap_units
from psu_env.core.layout import Array, Outcome, State, Tables, only, part
from psu_env.core.timing import keep_time, record_modes
from psu_env.core.units import refresh_heads
from psu_env.core.water import move_volumes


@part
def move_water(tables: Tables, spare: State, outcome: Outcome, request_mw: Array) -> None:
    """Advance the spare state's water by a step and, under rules on time, its units' modes and history.

    `outcome`, keeping no events, gets what is delivered, and counts the adjustments and breaches.
    """
    totals = outcome.totals[0]
    totals.adjustments = totals.violations = 0
    totals.penalty = totals.start_cost = 0.0
    snap_units(tables, spare, outcome, only(0), request_mw[None, :])
    fit_volumes(tables, spare, outcome, only(0))
    if tables.settings[0].has_time_rules:
        keep_time(tables, spare, outcome, 0)
        record_modes(tables, spare, outcome, only(0))
    move_volumes(spare, outcome, only(0))
    spare.clock[0].step += 1
    refresh_heads(tables, spare, only(0))
