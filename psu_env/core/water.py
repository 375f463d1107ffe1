"""Where the water goes in a step: units, rivers, spill, and the price of missing a target."""

from __future__ import annotations

from psu_env.core.layout import (
    END_VOLUME,
    OUTFLOW_SHORTFALL,
    VOLUME_TARGET,
    WATER_PENALTY,
    FlowRecord,
    Outcome,
    Rows,
    State,
    Tables,
    inlined,
    penalty_price,
    report,
    unsigned,
)
from psu_env.core.units import units_of
from psu_env.scenario import MM3_PER_M3S_HOUR


@inlined
def route_water(tables: Tables, state: State, outcome: Outcome, copies: range) -> None:
    """Fill in `outcome.flows` for the units' present powers."""
    flows = outcome.flows
    for index in range(len(tables.reservoirs)):
        for copy in copies:
            flow = flows[copy, index]
            flow.moved_mm3 = flow.river_mm3 = flow.spill_mm3 = flow.shortfall_mm3 = 0.0
    for index in range(len(tables.plants)):
        plant = tables.plants[index]
        units, upper, lower = units_of(plant), unsigned(plant.upper), unsigned(plant.lower)
        for copy in copies:
            moved_mm3 = 0.0
            for unit in units:
                moved_mm3 += outcome.units[copy, unit].water_mm3
            flows[copy, upper].moved_mm3 -= moved_mm3
            flows[copy, lower].moved_mm3 += moved_mm3
    for index in range(len(tables.reservoirs)):
        for copy in copies:
            flows[copy, index].end_mm3 = state.stores[copy, index].volume_mm3 + flows[copy, index].moved_mm3
    if tables.settings[0].has_rivers:
        for copy in copies:
            _route_rivers(tables, state.clock[copy].start_row + state.clock[copy].step, flows[copy])


@inlined
def _route_rivers(tables: Tables, row: int, flows: Rows[FlowRecord]) -> None:
    """At a limit the river yields, not the units."""
    for position in range(len(tables.reservoirs)):
        index = unsigned(tables.reservoirs[position].downhill_order)
        reservoir, flow, river = tables.reservoirs[index], flows[index], tables.rivers[unsigned(row), index]
        flow.river_mm3 += river.inflow_mm3 - river.outflow_mm3
        flow.end_mm3 += flow.river_mm3
        flow.spill_mm3 = max(min(flow.end_mm3 - reservoir.max_mm3, flow.river_mm3), 0.0)
        flow.shortfall_mm3 = max(min(reservoir.min_mm3 - flow.end_mm3, -flow.river_mm3), 0.0)
        flow.end_mm3 += flow.shortfall_mm3 - flow.spill_mm3
        if reservoir.spill_to >= 0:
            flows[reservoir.spill_to].river_mm3 += flow.spill_mm3
        if reservoir.outflow_to >= 0:
            flows[reservoir.outflow_to].river_mm3 += river.outflow_mm3 - flow.shortfall_mm3


@inlined
def move_volumes(state: State, outcome: Outcome, copies: range) -> None:
    """Move the volumes to the step's end."""
    for index in range(state.stores.shape[1]):
        for copy in copies:
            state.stores[copy, index].volume_mm3 = outcome.flows[copy, index].end_mm3


@inlined
def charge_water(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Charge for outflow not released and targets missed, and value the water that is left at the end."""
    settings, clock, totals = tables.settings[0], state.clock[copy], outcome.totals[copy]
    if not (settings.has_rivers or settings.has_targets or clock.step == settings.steps - 1):
        return
    missed_mm3, tolerance_mm3 = 0.0, settings.volume_tolerance_mm3
    for index in range(len(tables.reservoirs)):
        reservoir, flow = tables.reservoirs[index], outcome.flows[copy, index]
        store, volume_mm3 = state.stores[copy, index], flow.end_mm3
        if flow.shortfall_mm3 > tolerance_mm3:
            missed_mm3 += flow.shortfall_mm3
            mm3_per_m3s = MM3_PER_M3S_HOUR * settings.step_h
            wanted_m3s = tables.rivers[clock.start_row + clock.step, index].outflow_mm3 / mm3_per_m3s
            released_m3s = wanted_m3s - flow.shortfall_mm3 / mm3_per_m3s
            report(outcome, copy, OUTFLOW_SHORTFALL, index, wanted_m3s, released_m3s)
        band = tables.bands[unsigned(clock.step), index]
        nearest_mm3 = min(max(volume_mm3, band.low_mm3), band.high_mm3)
        if abs(volume_mm3 - nearest_mm3) > tolerance_mm3:
            missed_mm3 += abs(volume_mm3 - nearest_mm3)
            report(outcome, copy, VOLUME_TARGET, index, volume_mm3, nearest_mm3)
        if clock.step == settings.steps - 1:
            totals.stored_water_value += reservoir.end_value_per_mm3 * (volume_mm3 - store.start_mm3)
            target_mm3 = store.start_mm3 if reservoir.ends_at_start else reservoir.end_mm3
            beyond_mm3 = abs(volume_mm3 - target_mm3) - reservoir.end_tolerance_mm3
            if beyond_mm3 > tolerance_mm3:  # a free end's target is NaN, which compares false
                missed_mm3 += beyond_mm3
                report(outcome, copy, END_VOLUME, index, volume_mm3, target_mm3)
    if missed_mm3 > 0:
        totals.penalty += (
            penalty_price(tables, state, copy, settings.water_per_mm3, WATER_PENALTY) * missed_mm3
        )
