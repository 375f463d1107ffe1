"""How a request is adjusted to what the rules allow."""

from __future__ import annotations

import numpy as np

from psu_env.core.branchless import first_flag, pick
from psu_env.core.layout import (
    FORBIDDEN_ZONE,
    GENERATION_RANGE,
    MIN_DOWN,
    MIN_UP,
    MIXED_MODES,
    MUST_RUN,
    PUMP_POWER,
    THERMAL_UNAVAILABLE,
    UNAVAILABLE,
    VOLUME_LIMIT,
    Array,
    CurveRecord,
    Outcome,
    ReservoirRecord,
    State,
    Tables,
    UnitRecord,
    inlined,
    only,
    part,
    report,
    signed,
    unsigned,
)
from psu_env.core.units import (
    allowed_point_mw,
    curve_index,
    discharge_mm3,
    flow_class_of,
    largest_power_within_mw,
    nearest_point_mw,
    pumped_mm3,
    units_of,
    water_moved_mm3,
)
from psu_env.core.water import route_water

# Plants in a loop can trade ever smaller cuts; past this many for each unit, a cut stops the unit.
CUTS_PER_UNIT = 16


@inlined
def snap_units(tables: Tables, state: State, outcome: Outcome, copies: range, request_mw: Array) -> None:
    """Move each unit to its nearest allowed point, then leave each plant one mode."""
    first = signed(copies.start)
    for index in range(len(tables.plants)):
        generating = 0  # the copies in which this plant may generate
        for copy in copies:
            may_generate = _snap_plant(tables, state, outcome, copy, index, request_mw[copy])
            generating |= may_generate << (signed(copy) - first)
        while generating:
            copy = unsigned(first + first_flag(generating))
            generating &= generating - 1
            for unit in units_of(tables.plants[index]):
                delivery = outcome.units[copy, unit]
                curve = tables.curves[unsigned(delivery.curve)]
                delivery.water_mm3 += discharge_mm3(tables.points, curve, delivery.power_mw)


@inlined
def _snap_plant(
    tables: Tables, state: State, outcome: Outcome, copy: int, index: int, request_mw: Array
) -> bool:
    """Set the units' powers and the water that they pump. Returns whether any may generate."""
    settings, plant, deliveries = tables.settings[0], tables.plants[index], outcome.units[copy]
    in_service = tables.in_service[unsigned(state.clock[copy].step)]
    tolerance_mw, range_index = settings.mw_tolerance, state.heads[copy, index].range_index
    keeps_events, unreported = outcome.events.shape[1] > 0, 0  # counting alone takes no branch
    generating_mw = pumping_mw = 0.0
    has_classes = plant.flow_classes > 1
    if has_classes:
        for unit in units_of(plant):
            available = tables.units[unit].scheduled != 0 and in_service[unit]
            deliveries[unit].power_mw = request_mw[unit] if available else 0.0
        _choose_curves(tables, state, outcome, copy, index)
    for unit in units_of(plant):
        if not has_classes:
            deliveries[unit].curve = tables.units[unit].first_curve + range_index
        curve, wanted_mw = tables.curves[unsigned(deliveries[unit].curve)], request_mw[unit]
        available = tables.units[unit].scheduled != 0 and in_service[unit]
        may_run = deliveries[unit].power_mw != 0 if has_classes else available
        power_mw = allowed_point_mw(tables.points, curve, wanted_mw) if may_run else 0.0
        adjusted = abs(power_mw - wanted_mw) > max(tolerance_mw, tables.units[unit].slack_mw)
        if not keeps_events:
            unreported += adjusted
        elif adjusted:
            rule = _rule_broken(tables.units[unit], curve, wanted_mw) if available else UNAVAILABLE
            report(outcome, copy, rule, signed(unit), wanted_mw, power_mw)
        deliveries[unit].power_mw = power_mw
        generating_mw += max(power_mw, 0.0)
        pumping_mw += min(power_mw, 0.0)
    net_mw, may_mix = generating_mw + pumping_mw, plant.mixed_modes != 0
    may_generate = (net_mw > settings.rounding_mw) | may_mix
    may_pump = (net_mw < -settings.rounding_mw) | may_mix
    mixed = (generating_mw > 0) & (pumping_mw < 0) & (not may_mix)
    if not keeps_events:
        unreported += mixed
    elif mixed:
        report(
            outcome, copy, MIXED_MODES, index, net_mw, generating_mw * may_generate + pumping_mw * may_pump
        )
    outcome.totals[copy].adjustments += unreported
    least_mw, most_mw = pick(may_pump, -np.inf, 0.0), pick(may_generate, np.inf, 0.0)
    for unit in units_of(plant):
        delivery = deliveries[unit]
        curve = tables.curves[unsigned(delivery.curve)]
        power_mw = min(max(delivery.power_mw, least_mw), most_mw)
        delivery.power_mw, delivery.water_mm3 = power_mw, pumped_mm3(curve, power_mw)
    return may_generate


@part
def _choose_curves(tables: Tables, state: State, outcome: Outcome, copy: int, index: int) -> None:
    """Give each of a plant's units its curve for the number that run, by the powers in `outcome`.

    A unit whose power is nearer to zero than to that curve is stopped, and the rest are counted again.
    """
    plant, deliveries = tables.plants[index], outcome.units[copy]
    stopped = True
    while stopped:
        turbines = pumps = 0
        for unit in units_of(plant):
            turbines += tables.units[unit].flow_weight * (deliveries[unit].power_mw > 0)
            pumps += tables.units[unit].flow_weight * (deliveries[unit].power_mw < 0)
        stopped = False
        for unit in units_of(plant):
            delivery = deliveries[unit]
            if delivery.power_mw == 0:
                delivery.curve = curve_index(tables, state, copy, unit, plant.flow_classes - 1)
                continue
            flow_class = flow_class_of(plant, turbines if delivery.power_mw > 0 else pumps)
            delivery.curve = curve_index(tables, state, copy, unit, flow_class)
            if nearest_point_mw(tables.curves[unsigned(delivery.curve)], delivery.power_mw) == 0:
                delivery.power_mw, stopped = 0.0, True


@part
def _follow_a_stop(tables: Tables, state: State, outcome: Outcome, copy: int, index: int) -> None:
    """With one unit fewer, the others see another head. Move each to its nearest point there."""
    _choose_curves(tables, state, outcome, copy, index)
    for unit in units_of(tables.plants[index]):
        delivery = outcome.units[copy, unit]
        curve = tables.curves[unsigned(delivery.curve)]
        delivery.power_mw = allowed_point_mw(tables.points, curve, delivery.power_mw)
        delivery.water_mm3 = water_moved_mm3(tables.points, curve, delivery.power_mw)


@inlined
def _rule_broken(unit: UnitRecord, curve: CurveRecord, request_mw: float) -> int:
    if request_mw < 0:
        return PUMP_POWER if unit.can_pump else UNAVAILABLE
    if not unit.can_generate:
        return UNAVAILABLE
    return FORBIDDEN_ZONE if curve.uncut_min_mw <= request_mw <= curve.uncut_max_mw else GENERATION_RANGE


@inlined
def fit_volumes(tables: Tables, state: State, outcome: Outcome, copies: range) -> None:
    """Cut units until every volume fits, leaving `outcome.flows` as the step will end."""
    for index in range(len(tables.reservoirs)):
        for copy in copies:
            outcome.flows[copy, index].reported = 0
    route_water(tables, state, outcome, copies)
    first, unfit, cuts = signed(copies.start), 0, 0
    for copy in copies:
        unfit |= (_first_misfit(tables, outcome, copy) >= 0) << (signed(copy) - first)
    while unfit:  # a round cuts one unit in each of those copies
        waiting, unfit, cuts = unfit, 0, cuts + 1
        while waiting:
            position = first_flag(waiting)
            waiting &= waiting - 1
            copy = unsigned(first + position)
            if _cut_unit(tables, state, outcome, copy, cuts > CUTS_PER_UNIT * len(tables.units)):
                route_water(tables, state, outcome, only(copy))
                unfit |= (_first_misfit(tables, outcome, copy) >= 0) << position


@inlined
def _cut_unit(tables: Tables, state: State, outcome: Outcome, copy: int, stops: bool) -> bool:
    """Turn one unit down, or stop it, for the first reservoir past a limit. Says whether any can be."""
    index = _first_misfit(tables, outcome, copy)
    reservoir, flow = tables.reservoirs[unsigned(index)], outcome.flows[copy, unsigned(index)]
    limit_mm3 = _within_limits_mm3(reservoir, flow.end_mm3)
    found = _unit_to_cut(tables, outcome, copy, index, flow.end_mm3 - limit_mm3)
    if found < 0:
        return False
    unit = unsigned(found)
    delivery = outcome.units[copy, unit]
    curve = tables.curves[unsigned(delivery.curve)]
    room_mm3 = 0.0 if stops else abs(delivery.water_mm3) - abs(flow.end_mm3 - limit_mm3)
    power_mw = largest_power_within_mw(tables.points, curve, delivery.power_mw < 0, room_mm3)
    tolerance_mw = max(tables.settings[0].mw_tolerance, tables.units[unit].slack_mw)
    if abs(power_mw - delivery.power_mw) > tolerance_mw and not flow.reported:
        flow.reported = 1
        report(outcome, copy, VOLUME_LIMIT, index, flow.end_mm3, limit_mm3)
    delivery.power_mw = power_mw
    delivery.water_mm3 = water_moved_mm3(tables.points, curve, power_mw) if power_mw else 0.0
    plant = tables.units[unit].plant
    if power_mw == 0 and tables.plants[plant].flow_classes > 1:
        _follow_a_stop(tables, state, outcome, copy, plant)
    return True


@inlined
def _within_limits_mm3(reservoir: ReservoirRecord, volume_mm3: float) -> float:
    return min(max(volume_mm3, reservoir.min_mm3), reservoir.max_mm3)


@inlined
def _first_misfit(tables: Tables, outcome: Outcome, copy: int) -> int:
    """The first reservoir that ends past a limit; -1 if all fit."""
    misfit, tolerance_mm3 = -1, tables.settings[0].volume_tolerance_mm3
    for index in range(len(tables.reservoirs) - 1, -1, -1):
        end_mm3 = outcome.flows[copy, unsigned(index)].end_mm3
        beyond_mm3 = abs(end_mm3 - _within_limits_mm3(tables.reservoirs[unsigned(index)], end_mm3))
        misfit = pick(beyond_mm3 > tolerance_mm3, index, misfit)
    return misfit


@inlined
def _unit_to_cut(tables: Tables, outcome: Outcome, copy: int, reservoir: int, excess_mm3: float) -> int:
    """In the last plant that pushes the reservoir the wrong way, the last unit that does."""
    for index in range(len(tables.plants) - 1, -1, -1):
        plant = tables.plants[unsigned(index)]
        wrong_way = excess_mm3 * (int(plant.lower == reservoir) - int(plant.upper == reservoir))
        if wrong_way == 0:
            continue
        moved_mm3, last = 0.0, -1
        for unit in units_of(plant):
            moved_mm3 += outcome.units[copy, unit].water_mm3
            last = pick(outcome.units[copy, unit].water_mm3 * wrong_way > 0, signed(unit), last)
        if moved_mm3 * wrong_way > 0:
            return last
    return -1


@inlined
def thermal_runs(
    must_run: int, min_up_steps: int, min_down_steps: int, history: int, in_service: bool, wanted: bool
) -> bool:
    """Whether a thermal unit runs. With no branch, a whole fleet is taken several units at a time."""
    held_on = (must_run != 0) | ((history > 0) & (history < min_up_steps))
    held_off = (history < 0) & (-history < min_down_steps)
    return in_service & (held_on | (wanted & (not held_off)))


@inlined
def thermal_rule(must_run: int, in_service: bool, on: bool) -> int:
    """The rule that has kept a thermal unit on, or off, against the request."""
    if on:
        return MUST_RUN if must_run else MIN_UP
    return MIN_DOWN if in_service else THERMAL_UNAVAILABLE
