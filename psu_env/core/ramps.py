"""The fleet unit by unit: ramps, limits at a start and a stop, start costs by time off, and given outputs.

A state with no columns in `outputs` skips all this, and `grid.py` dispatches the fleet as one curve. Every
MW here is counted above the unit's minimum, and is 0 while it is off.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.adjust import thermal_rule, thermal_runs
from psu_env.core.layout import (
    RAMP_DOWN,
    RESERVE,
    THERMAL_RANGE,
    Array,
    Outcome,
    OutputRecord,
    RampRecord,
    Rows,
    SettingsRecord,
    StartCostRecord,
    State,
    Tables,
    ThermalRecord,
    inlined,
    report,
)

# Of the balance tolerance. A unit stops wholly or not at all, so rounding must not decide which.
STOP_ROUNDING = 0.01
WINDING_DOWN = 2  # see `fleet_in_step`


@inlined
def may_stop(settings: SettingsRecord, ramp: RampRecord, output: OutputRecord) -> bool:
    """Whether the last step's output is low enough to stop from. One that is not known is."""
    return not output.mw > min(ramp.down_mw, ramp.stop_mw) + STOP_ROUNDING * settings.balance_tolerance_mw


@inlined
def reserve_lost_mw(ramp: RampRecord, output: OutputRecord) -> float:
    """The reserve that a unit was counted for in the last step, and could not have held before a stop."""
    return max(output.reach_mw - ramp.stop_mw, 0.0)


@inlined
def ramp_range_mw(
    unit: ThermalRecord, ramp: RampRecord, output: OutputRecord, history: int
) -> tuple[float, float]:
    """The least and most that a unit can give in this step, if it runs."""
    span_mw = unit.max_mw - unit.min_mw
    if history < 0:
        return 0.0, ramp.start_mw
    if np.isnan(output.mw):
        return 0.0, span_mw
    return max(output.mw - ramp.down_mw, 0.0), min(output.mw + ramp.up_mw, span_mw)


@inlined
def start_cost(categories: Rows[StartCostRecord], off_steps: int) -> float:
    """That of the coldest category that the time off has reached, and otherwise that of the first."""
    cost = categories[0].cost
    for category in categories:
        if off_steps >= category.after_steps:
            cost = category.cost
    return cost


@inlined
def switch_within_ramps(
    tables: Tables, state: State, outcome: Outcome, copy: int, commit: Array, request_mw: Array
) -> None:
    """Start and stop the units that may switch, and put each at its least output or at the one asked for.

    `request_mw` has each unit's whole output, or no entries. One that is NaN is left to the dispatch.
    """
    settings, totals = tables.settings[0], outcome.totals[copy]
    in_service = tables.in_service[state.clock[copy].step, len(tables.units) :]
    lost_mw = 0.0
    for index in range(state.outputs.shape[1]):
        unit, ramp, output = tables.thermal[index], tables.ramps[index], state.outputs[copy, index]
        history, serves, wanted = state.thermal_steps[copy, index], in_service[index], commit[index] != 0
        on = thermal_runs(unit.must_run, unit.min_up_steps, unit.min_down_steps, history, serves, wanted)
        # An outage is a trip: it stops the unit from any output.
        is_too_high = serves and not on and not may_stop(settings, ramp, output)
        if on != wanted:
            report(outcome, copy, thermal_rule(unit.must_run, serves, on), index, 1.0 * wanted, 1.0 * on)
        elif is_too_high:
            report(outcome, copy, RAMP_DOWN, index, 0.0, 1.0)
            on = True

        if on and history < 0:
            totals.start_cost += start_cost(tables.start_costs[index], -history)
        elif not on and history > 0:
            totals.start_cost += unit.shutdown_cost
            lost_mw += reserve_lost_mw(ramp, output) * serves
        state.thermal_steps[copy, index] = _next_history(history, on, ramp.settled_steps)

        output.mw, output.reach_mw = ramp_range_mw(unit, ramp, output, history) if on else (0.0, 0.0)
        output.top_mw = output.mw if is_too_high else output.reach_mw
        if len(request_mw) and not np.isnan(request_mw[index]):
            min_mw = unit.min_mw * on
            output.mw = output.top_mw = min(max(request_mw[index] - min_mw, output.mw), output.top_mw)
            if on == wanted and abs(min_mw + output.mw - request_mw[index]) > settings.mw_tolerance:
                report(outcome, copy, THERMAL_RANGE, index, request_mw[index], min_mw + output.mw)
    if lost_mw > 0 and settings.has_reserve:
        _charge_lost_reserve(tables, state, outcome, copy, lost_mw)


@inlined
def _next_history(history: int, on: bool, settled_steps: int) -> int:
    sign = 1 if on else -1
    if history == 0:  # with no history it has been as it is for long enough
        return sign * settled_steps
    return history + sign if history * sign > 0 else sign


@inlined
def _charge_lost_reserve(tables: Tables, state: State, outcome: Outcome, copy: int, lost_mw: float) -> None:
    """Charge now for what the last step's reserve turns out to have lacked, less what was charged then."""
    settings, clock, spare_mw = tables.settings[0], state.clock[copy], state.spare_reserve_mw[copy, 0]
    missing_mw = lost_mw - spare_mw
    if missing_mw > settings.balance_tolerance_mw:
        charged_mw = -spare_mw if -spare_mw > settings.balance_tolerance_mw else 0.0
        outcome.totals[copy].penalty += settings.reserve_per_mw * (missing_mw - charged_mw)
        required_mw = tables.rows[max(clock.start_row + clock.step - 1, 0)].reserve_mw
        report(outcome, copy, RESERVE, 0, required_mw, required_mw - missing_mw)


@inlined
def raise_outputs(tables: Tables, state: State, copy: int, load_mw: float, below_per_mw: float) -> float:
    """Load the units towards `load_mw`, cheapest first, on the blocks below a price. Returns their output."""
    outputs, output_mw = state.outputs[copy], 0.0
    for index in range(len(outputs)):
        output_mw += outputs[index].mw + tables.thermal[index].min_mw * (state.thermal_steps[copy, index] > 0)
    for block in tables.blocks:
        if output_mw >= load_mw or block.cost_per_mw >= below_per_mw:
            break
        output = outputs[block.unit]
        taken_mw = min(max(min(block.end_mw, output.top_mw) - output.mw, 0.0), load_mw - output_mw)
        output.mw += taken_mw
        output_mw += taken_mw
    return output_mw


@inlined
def dispatch_within_ramps(
    tables: Tables, state: State, copy: int, load_mw: float
) -> tuple[float, float, float]:
    """Cost and output of the units that are on, and the most that they could have reached."""
    output_mw = raise_outputs(tables, state, copy, load_mw, np.inf)
    outputs, cost, capacity_mw = state.outputs[copy], 0.0, output_mw
    for index in range(len(outputs)):
        cost += tables.thermal[index].min_cost * (state.thermal_steps[copy, index] > 0)
        capacity_mw += outputs[index].reach_mw - outputs[index].mw
    for block in tables.blocks:
        used_mw = min(outputs[block.unit].mw - block.end_mw, 0.0) + block.width_mw
        cost += block.cost_per_mw * max(used_mw, 0.0)
    return cost, output_mw, capacity_mw


@inlined
def fleet_in_step(tables: Tables, state: State, copy: int, order: Array, fleet: Rows[ThermalRecord]) -> None:
    """Write into `fleet` what the units can do in this step, for a rule that commits them without ramps.

    A unit's `must_run` is `WINDING_DOWN` while it is too high to stop, or the last step's reserve cannot do
    without it. The spare reserve goes to the units that come last in `order`.
    """
    spare_mw = max(state.spare_reserve_mw[copy, 0], 0.0) if tables.settings[0].has_reserve else np.inf
    for index in order[::-1]:
        unit, ramp, output = tables.thermal[index], tables.ramps[index], state.outputs[copy, index]
        low_mw, high_mw = ramp_range_mw(unit, ramp, output, state.thermal_steps[copy, index])
        fleet[index].min_mw = unit.min_mw + low_mw
        fleet[index].max_mw = unit.min_mw + high_mw
        lost_mw = reserve_lost_mw(ramp, output)
        can_stop = not unit.must_run and may_stop(tables.settings[0], ramp, output) and lost_mw <= spare_mw
        fleet[index].must_run = unit.must_run if unit.must_run or can_stop else WINDING_DOWN
        spare_mw -= lost_mw * can_stop
