"""What a step costs: thermal switching and dispatch, or the market; and the connection."""

from __future__ import annotations

from typing import Protocol

from psu_env.core.adjust import thermal_rule, thermal_runs
from psu_env.core.branchless import MOST_FLAGS, first_flag, pick
from psu_env.core.compiling import Extras
from psu_env.core.layout import (
    BALANCE,
    CONNECTION,
    MARKET,
    MERIT_ORDER,
    UNSERVED_PENALTY,
    Array,
    BlockRecord,
    Outcome,
    PlantRecord,
    PointRecord,
    Rows,
    State,
    Tables,
    ThermalRecord,
    inlined,
    interpolate,
    penalty_price,
    report,
    unsigned,
)
from psu_env.core.ramps import dispatch_within_ramps, raise_outputs
from psu_env.core.units import units_of


class ImbalancePrices(Protocol):
    """Any record with these fields of `SettingsRecord`."""

    unserved_per_mw: float
    surplus_per_mw: float


class DispatchPrices(ImbalancePrices, Protocol):
    """The same, with the cost of curtailing renewables."""

    curtailment_per_mw: float


class MeritCurve(Protocol):
    """Any record with these fields of `MeritRecord`."""

    first_point: int
    points: int


@inlined
def switch_thermal(tables: Tables, state: State, outcome: Outcome, copy: int, commit: Array) -> None:
    """Start and stop the thermal units that may switch, and charge for it."""
    in_service = tables.in_service[unsigned(state.clock[copy].step), len(tables.units) :]
    histories, totals = state.thermal_steps[copy], outcome.totals[copy]
    must_run, up_steps, down_steps = tables.holds[0], tables.holds[1], tables.holds[2]
    keeps_events, unreported = outcome.events.shape[1] > 0, 0
    for index in range(len(histories) if keeps_events else 0):
        history, serves, wanted = histories[index], in_service[index], commit[index] != 0
        on = thermal_runs(must_run[index], up_steps[index], down_steps[index], history, serves, wanted)
        if on != wanted:
            rule = thermal_rule(must_run[index], serves, on)
            report(outcome, copy, rule, index, 1.0 * wanted, 1.0 * on)
    for first in range(0, len(histories), MOST_FLAGS):
        switched = 0
        for position in range(min(MOST_FLAGS, len(histories) - first)):
            at = unsigned(first + position)
            history, wanted = histories[at], commit[at] != 0
            on = thermal_runs(must_run[at], up_steps[at], down_steps[at], history, in_service[at], wanted)
            unreported += on != wanted
            so_far = pick(on, history, -history)  # steps in the new state; negative if it was in the other
            switched |= (so_far < 0) << position
            # With no history it has been as it is for long enough.
            held_steps = pick(history == 0, max(up_steps[at], down_steps[at]), max(so_far, 0) + 1)
            histories[at] = pick(on, held_steps, -held_steps)
        while switched:
            at = unsigned(first + first_flag(switched))
            switched &= switched - 1
            unit = tables.thermal[at]
            totals.start_cost += pick(histories[at] > 0, unit.startup_cost, unit.shutdown_cost)
    if not keeps_events:
        totals.adjustments += unreported


@inlined
def beyond_connection_mw(plant: PlantRecord, net_mw: float) -> float:
    """How far a plant's net power is past its limit on export or import."""
    return max(net_mw - plant.max_export_mw, -net_mw - plant.max_import_mw, 0.0)


@inlined
def charge_plants(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Charge each plant's pumping fee, and for net power beyond its connection."""
    settings, totals = tables.settings[0], outcome.totals[copy]
    for index in range(len(tables.plants)):
        plant, net_mw = tables.plants[index], 0.0
        for unit in units_of(plant):
            net_mw += outcome.units[copy, unit].power_mw
            totals.fees -= plant.pump_fee_per_mw * min(outcome.units[copy, unit].power_mw, 0.0)
        beyond_mw = beyond_connection_mw(plant, net_mw)
        if beyond_mw > settings.balance_tolerance_mw:
            price = penalty_price(tables, state, copy, settings.unserved_per_mw, UNSERVED_PENALTY)
            totals.penalty += price * beyond_mw
            report(
                outcome,
                copy,
                CONNECTION,
                index,
                net_mw,
                plant.max_export_mw if net_mw > 0 else -plant.max_import_mw,
            )


@inlined
def renewables_used_mw(available_mw: float, residual_mw: float, floor_mw: float) -> float:
    """Renewables serve what is left above the floor: the output that must run or that undercuts them."""
    return min(max(residual_mw - floor_mw, 0.0), available_mw)


@inlined
def merit_order_floor_mw(settings: DispatchPrices, points: Rows[PointRecord], curve: MeritCurve) -> float:
    index, last = curve.first_point, curve.first_point + curve.points - 1
    while index < last and points[index].slope < -settings.curtailment_per_mw:
        index += 1
    return points[index].x


@inlined
def committed_floor_mw(
    settings: DispatchPrices, thermal: Rows[ThermalRecord], blocks: Rows[BlockRecord], history: Array
) -> float:
    floor_mw = 0.0
    for index in range(len(thermal)):
        floor_mw += thermal[index].min_mw * (history[index] > 0)
    for index in range(len(blocks)):
        if blocks[index].cost_per_mw >= -settings.curtailment_per_mw:
            break
        floor_mw += blocks[index].width_mw * (history[blocks[index].unit] > 0)
    return floor_mw


@inlined
def merit_order_dispatch(
    points: Rows[PointRecord], curve: MeritCurve, residual_mw: float
) -> tuple[float, float, float]:
    """Cost, output and capacity of the fleet in service, with no commitment."""
    capacity_mw = points[unsigned(curve.first_point + curve.points - 1)].x
    output_mw = min(max(residual_mw, points[unsigned(curve.first_point)].x), capacity_mw)
    return interpolate(points, curve.first_point, curve.points, output_mw), output_mw, capacity_mw


@inlined
def committed_dispatch(
    thermal: Rows[ThermalRecord], blocks: Rows[BlockRecord], history: Array, residual_mw: float
) -> tuple[float, float, float]:
    """Cost, output and capacity of the units that are on."""
    cost = min_mw = capacity_mw = 0.0
    for index in range(len(thermal)):
        unit, on = thermal[index], history[index] > 0
        cost += pick(on, unit.min_cost, 0.0)
        min_mw += pick(on, unit.min_mw, 0.0)
        capacity_mw += pick(on, unit.max_mw, 0.0)
    output_mw = min(max(residual_mw, min_mw), capacity_mw)
    left_mw = output_mw - min_mw
    for index in range(len(blocks)):
        block = blocks[index]
        width_mw = pick(history[unsigned(block.unit)] > 0, block.width_mw, 0.0)
        if width_mw >= left_mw:
            return cost + left_mw * block.cost_per_mw, output_mw, capacity_mw
        cost += width_mw * block.cost_per_mw
        left_mw -= width_mw
    return cost, output_mw, capacity_mw


@inlined
def imbalance_cost(settings: ImbalancePrices, missing_mw: float) -> float:
    return settings.unserved_per_mw * max(missing_mw, 0.0) + settings.surplus_per_mw * max(-missing_mw, 0.0)


@inlined
def merit_order_cost(
    settings: DispatchPrices,
    points: Rows[PointRecord],
    curve: MeritCurve,
    renewable_mw: float,
    residual_mw: float,
) -> tuple[float, float]:
    """With no commitment: a residual load's cost, curtailment and imbalance included, and the headroom."""
    used_mw = 0.0
    if renewable_mw > 0:
        used_mw = renewables_used_mw(renewable_mw, residual_mw, merit_order_floor_mw(settings, points, curve))
    cost, output_mw, capacity_mw = merit_order_dispatch(points, curve, residual_mw - used_mw)
    cost += settings.curtailment_per_mw * (renewable_mw - used_mw)
    return cost + imbalance_cost(settings, residual_mw - used_mw - output_mw), capacity_mw - output_mw


@inlined
def serve_load(tables: Tables, state: State, outcome: Outcome, copy: int, extras: Extras) -> float:
    """Price the step's energy, and return the thermal headroom in MW."""
    settings, clock, totals = tables.settings[0], state.clock[copy], outcome.totals[copy]
    row, curve = (
        tables.rows[unsigned(clock.start_row + clock.step)],
        tables.merit_orders[unsigned(clock.step)],
    )
    totals.reference_cost = row.reference_cost
    if settings.grid == MARKET:
        totals.energy_cost = -row.value * totals.net_mw
        return 0.0
    if curve.fleet_reduced:
        totals.reference_cost = merit_order_cost(settings, tables.points, curve, row.renewable_mw, row.value)[
            0
        ]
    residual_mw = totals.residual_mw = row.value - totals.net_mw
    curtailment = 0.0
    if settings.has_renewables:
        if extras is None or settings.grid == MERIT_ORDER:
            floor_mw = merit_order_floor_mw(settings, tables.points, curve)
        elif state.outputs.shape[1]:
            floor_mw = raise_outputs(tables, state, copy, residual_mw, -settings.curtailment_per_mw)
        else:
            floor_mw = committed_floor_mw(settings, tables.thermal, tables.blocks, state.thermal_steps[copy])
        totals.renewable_mw = renewables_used_mw(row.renewable_mw, residual_mw, floor_mw)
        totals.curtailed_mw = row.renewable_mw - totals.renewable_mw
        residual_mw -= totals.renewable_mw
        curtailment = settings.curtailment_per_mw * totals.curtailed_mw
    if extras is None or settings.grid == MERIT_ORDER:
        cost, output_mw, capacity_mw = merit_order_dispatch(tables.points, curve, residual_mw)
    elif state.outputs.shape[1]:
        cost, output_mw, capacity_mw = dispatch_within_ramps(tables, state, copy, residual_mw)
    else:
        cost, output_mw, capacity_mw = committed_dispatch(
            tables.thermal, tables.blocks, state.thermal_steps[copy], residual_mw
        )
    totals.energy_cost, totals.thermal_mw = cost + curtailment, output_mw
    totals.unserved_mw = totals.surplus_mw = 0.0
    missing_mw = residual_mw - output_mw
    if abs(missing_mw) > settings.balance_tolerance_mw:
        totals.unserved_mw, totals.surplus_mw = max(missing_mw, 0.0), max(-missing_mw, 0.0)
        totals.penalty += imbalance_cost(settings, missing_mw)
        report(outcome, copy, BALANCE, 0, residual_mw, output_mw)
    return capacity_mw - output_mw
