"""What an hour costs: thermal switching and dispatch, or the market; starts; spinning reserve."""

from __future__ import annotations

from psu_env.core.adjust import allowed_commitment
from psu_env.core.layout import (
    BALANCE,
    BALANCE_TOLERANCE_MW,
    MARKET,
    MERIT_ORDER,
    NO_HISTORY,
    RESERVE,
    Array,
    Outcome,
    Record,
    State,
    Tables,
    inlined,
    interpolate,
    report,
)
from psu_env.core.units import present_curve, units_of


@inlined
def switch_thermal(tables: Tables, state: State, outcome: Outcome, copy: int, commit: Array) -> None:
    """Start and stop the thermal units that may switch, and charge for it."""
    hour, first_column = state.clock[copy].step, len(tables.units)
    for index in range(state.thermal_steps.shape[1]):
        unit, history, wanted = tables.thermal[index], state.thermal_steps[copy, index], commit[index] != 0
        on, rule = allowed_commitment(unit, history, tables.in_service[hour, first_column + index], wanted)
        if on != wanted:
            report(outcome, copy, rule, index, 1.0 * wanted, 1.0 * on)
        if history == 0:  # with no history it has been as it is for long enough
            hours_h = max(unit.min_up_steps, unit.min_down_steps)
        elif on == (history > 0):
            hours_h = abs(history) + 1
        else:
            hours_h = 1
            outcome.totals[copy].start_cost += unit.startup_cost if on else unit.shutdown_cost
        state.thermal_steps[copy, index] = hours_h if on else -hours_h


@inlined
def switch_storage(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Record each storage unit's mode, charge for its starts, and sum the net power."""
    net_mw = start_cost = 0.0
    for index in range(len(tables.units)):
        unit, power_mw, before = (
            tables.units[index],
            outcome.units[copy, index].power_mw,
            state.modes[copy, index],
        )
        mode = int(power_mw > 0) - int(power_mw < 0)
        if unit.turbine_start_cost + unit.pump_start_cost > 0:
            price = unit.turbine_start_cost * (mode > 0) + unit.pump_start_cost * (mode < 0)
            start_cost += price * ((before != mode) & (before != NO_HISTORY))
        state.modes[copy, index] = mode
        net_mw += power_mw
    outcome.totals[copy].net_mw = net_mw
    outcome.totals[copy].start_cost += start_cost


@inlined
def merit_order_dispatch(points: Array, curve: Record, residual_mw: float) -> tuple[float, float, float]:
    """Cost, output and capacity of the fleet in service, with no commitment."""
    capacity_mw = points[curve.first_point + curve.points - 1].x
    output_mw = min(max(residual_mw, points[curve.first_point].x), capacity_mw)
    return interpolate(points, curve.first_point, curve.points, output_mw), output_mw, capacity_mw


@inlined
def committed_dispatch(
    thermal: Array, steps: Array, history: Array, residual_mw: float
) -> tuple[float, float, float]:
    """Cost, output and capacity of the units that are on."""
    cost = min_mw = capacity_mw = 0.0
    for index in range(len(thermal)):
        on = history[index] > 0
        cost += thermal[index].min_cost * on
        min_mw += thermal[index].min_mw * on
        capacity_mw += thermal[index].max_mw * on
    output_mw = min(max(residual_mw, min_mw), capacity_mw)
    left_mw = output_mw - min_mw
    for index in range(len(steps)):
        if left_mw <= 0:
            break
        taken_mw = min(steps[index].width_mw * (history[steps[index].unit] > 0), left_mw)
        cost += taken_mw * steps[index].cost_per_mw
        left_mw -= taken_mw
    return cost, output_mw, capacity_mw


@inlined
def imbalance_cost(settings: Record, missing_mw: float) -> float:
    return settings.unserved_per_mw * max(missing_mw, 0.0) + settings.surplus_per_mw * max(-missing_mw, 0.0)


@inlined
def serve_load(tables: Tables, state: State, outcome: Outcome, copy: int) -> float:
    """Price the hour's energy, and return the thermal headroom in MW."""
    settings, clock, totals = tables.settings[0], state.clock[copy], outcome.totals[copy]
    row, curve = tables.rows[clock.start_row + clock.step], tables.merit_orders[clock.step]
    totals.reference_cost = row.reference_cost
    if settings.grid == MARKET:
        totals.energy_cost = -row.value * totals.net_mw
        return 0.0
    if curve.fleet_reduced:
        cost, output_mw, _ = merit_order_dispatch(tables.points, curve, row.value)
        totals.reference_cost = cost + imbalance_cost(settings, row.value - output_mw)
    residual_mw = totals.residual_mw = row.value - totals.net_mw
    if settings.grid == MERIT_ORDER:
        cost, output_mw, capacity_mw = merit_order_dispatch(tables.points, curve, residual_mw)
    else:
        cost, output_mw, capacity_mw = committed_dispatch(
            tables.thermal, tables.blocks, state.thermal_steps[copy], residual_mw
        )
    totals.energy_cost, totals.thermal_mw = cost, output_mw
    totals.unserved_mw = totals.surplus_mw = 0.0
    missing_mw = residual_mw - output_mw
    if abs(missing_mw) > BALANCE_TOLERANCE_MW:
        totals.unserved_mw, totals.surplus_mw = max(missing_mw, 0.0), max(-missing_mw, 0.0)
        totals.penalty += imbalance_cost(settings, missing_mw)
        report(outcome, copy, BALANCE, 0, residual_mw, output_mw)
    return capacity_mw - output_mw


@inlined
def hold_reserve(
    tables: Tables, state: State, outcome: Outcome, copy: int, thermal_headroom_mw: float
) -> None:
    """Count the spinning reserve: pay for it in a market, and charge for what is missing."""
    clock, totals = state.clock[copy], outcome.totals[copy]
    reserve_mw = thermal_headroom_mw
    for index in range(len(tables.plants)):
        plant = tables.plants[index]
        headroom_mw = 0.0
        for unit in units_of(plant):
            power_mw = outcome.units[copy, unit].power_mw
            if power_mw < 0:  # shedding a pump takes no water
                reserve_mw -= power_mw
            elif power_mw > 0 or (tables.units[unit].standby and tables.in_service[clock.step, unit]):
                curve = present_curve(tables, state, copy, unit)
                headroom_mw += curve.max_mw - power_mw
        water_mm3 = outcome.flows[copy, plant.upper].end_mm3 - tables.reservoirs[plant.upper].min_mm3
        room_mm3 = tables.reservoirs[plant.lower].max_mm3 - outcome.flows[copy, plant.lower].end_mm3
        limit_mw = min(water_mm3 * plant.reserve_mw_per_upper_mm3, room_mm3 * plant.reserve_mw_per_lower_mm3)
        reserve_mw += min(headroom_mw, max(limit_mw, 0.0))
    row = tables.rows[clock.start_row + clock.step]
    totals.reserve_mw, totals.reserve_income, totals.reserve_shortfall_mw = (
        reserve_mw,
        row.reserve_price * reserve_mw,
        0.0,
    )
    if row.reserve_mw - reserve_mw > BALANCE_TOLERANCE_MW:
        totals.reserve_shortfall_mw = row.reserve_mw - reserve_mw
        totals.penalty += tables.settings[0].reserve_per_mw * totals.reserve_shortfall_mw
        report(outcome, copy, RESERVE, 0, row.reserve_mw, reserve_mw)
