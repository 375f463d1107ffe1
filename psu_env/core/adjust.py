"""How a request is adjusted to what the rules allow."""

from __future__ import annotations

import numpy as np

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
    Outcome,
    Record,
    State,
    Tables,
    inlined,
    report,
    unsigned,
)
from psu_env.core.units import (
    allowed_point_mw,
    curve_of,
    discharge_mm3,
    largest_power_within_mw,
    present_curve,
    pumped_mm3,
    units_of,
    water_moved_mm3,
)
from psu_env.core.water import route_water

# Plants in a loop can trade ever smaller cuts; past this many for each unit, a cut stops the unit.
CUTS_PER_UNIT = 16


@inlined
def snap_units(tables: Tables, state: State, outcome: Outcome, copy: int, request_mw: Array) -> None:
    """Move each unit to its nearest allowed point, then leave each plant one mode."""
    step, settings = unsigned(state.clock[copy].step), tables.settings[0]
    tolerance_mw, rounding_mw = settings.mw_tolerance, settings.rounding_mw
    for index in range(len(tables.plants)):
        plant, range_index = tables.plants[index], state.heads[copy, index].range_index
        generating_mw = pumping_mw = 0.0
        for unit in units_of(plant):
            curve = curve_of(tables, unit, range_index)
            available = tables.units[unit].scheduled and tables.in_service[step, unit]
            power_mw = allowed_point_mw(tables.points, curve, request_mw[unit]) if available else 0.0
            adjusted = abs(power_mw - request_mw[unit]) > max(tolerance_mw, tables.units[unit].slack_mw)
            if outcome.events.shape[1] == 0:  # counted without a branch, for speed
                outcome.totals[copy].adjustments += adjusted
            elif adjusted:
                rule = _rule_broken(tables.units[unit], curve, request_mw[unit]) if available else UNAVAILABLE
                report(outcome, copy, rule, np.int64(unit), request_mw[unit], power_mw)
            outcome.units[copy, unit].power_mw = power_mw
            generating_mw += max(power_mw, 0.0)
            pumping_mw += min(power_mw, 0.0)
        net_mw = generating_mw + pumping_mw
        may_generate, may_pump = (
            (net_mw > rounding_mw) | (plant.mixed_modes != 0),
            (net_mw < -rounding_mw) | (plant.mixed_modes != 0),
        )
        mixed = (generating_mw > 0) & (pumping_mw < 0) & (plant.mixed_modes == 0)
        if outcome.events.shape[1] == 0:
            outcome.totals[copy].adjustments += mixed
        elif mixed:
            kept_mw = generating_mw * may_generate + pumping_mw * may_pump
            report(outcome, copy, MIXED_MODES, index, net_mw, kept_mw)
        for unit in units_of(plant):
            curve, delivery = curve_of(tables, unit, range_index), outcome.units[copy, unit]
            power_mw = max(delivery.power_mw, 0.0) * may_generate + min(delivery.power_mw, 0.0) * may_pump
            water_mm3 = discharge_mm3(tables.points, curve, power_mw) if may_generate else 0.0
            delivery.power_mw, delivery.water_mm3 = power_mw, water_mm3 + pumped_mm3(curve, power_mw)


@inlined
def _rule_broken(unit: Record, curve: Record, request_mw: float) -> int:
    if request_mw < 0:
        return PUMP_POWER if unit.can_pump else UNAVAILABLE
    if not unit.can_generate:
        return UNAVAILABLE
    return FORBIDDEN_ZONE if curve.uncut_min_mw <= request_mw <= curve.uncut_max_mw else GENERATION_RANGE


@inlined
def fit_volumes(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Cut units until every volume fits, leaving `outcome.flows` as the step will end."""
    for index in range(len(tables.reservoirs)):
        outcome.flows[copy, index].reported = 0
    cuts = 0
    while True:
        route_water(tables, state, outcome, copy)
        index, limit_mm3 = _first_misfit(tables, outcome, copy)
        if index < 0:
            return
        flow = outcome.flows[copy, index]
        unit = _unit_to_cut(tables, outcome, copy, index, flow.end_mm3 - limit_mm3)
        if unit < 0:
            return
        delivery = outcome.units[copy, unit]
        curve = present_curve(tables, state, copy, unit)
        cuts += 1
        room_mm3 = abs(delivery.water_mm3) - abs(flow.end_mm3 - limit_mm3)
        if cuts > CUTS_PER_UNIT * len(tables.units):
            room_mm3 = 0.0
        power_mw = largest_power_within_mw(tables.points, curve, delivery.power_mw < 0, room_mm3)
        tolerance_mw = max(tables.settings[0].mw_tolerance, tables.units[unit].slack_mw)
        if abs(power_mw - delivery.power_mw) > tolerance_mw and not flow.reported:
            flow.reported = 1
            report(outcome, copy, VOLUME_LIMIT, index, flow.end_mm3, limit_mm3)
        delivery.power_mw, delivery.water_mm3 = power_mw, water_moved_mm3(tables.points, curve, power_mw)


@inlined
def _first_misfit(tables: Tables, outcome: Outcome, copy: int) -> tuple[int, float]:
    """The first reservoir that ends past a limit, and that limit; -1 if all fit."""
    for index in range(len(tables.reservoirs)):
        reservoir, end_mm3 = tables.reservoirs[index], outcome.flows[copy, index].end_mm3
        limit_mm3 = min(max(end_mm3, reservoir.min_mm3), reservoir.max_mm3)
        if abs(end_mm3 - limit_mm3) > tables.settings[0].volume_tolerance_mm3:
            return index, limit_mm3
    return -1, 0.0


@inlined
def _unit_to_cut(tables: Tables, outcome: Outcome, copy: int, reservoir: int, excess_mm3: float) -> int:
    """In the last plant that pushes the reservoir the wrong way, the last unit that does."""
    for index in range(len(tables.plants) - 1, -1, -1):
        plant = tables.plants[unsigned(index)]
        wrong_way = excess_mm3 * (int(plant.lower == reservoir) - int(plant.upper == reservoir))
        moved_mm3, last = 0.0, np.int64(-1)
        for unit in units_of(plant):
            moved_mm3 += outcome.units[copy, unit].water_mm3
            if outcome.units[copy, unit].water_mm3 * wrong_way > 0:
                last = np.int64(unit)
        if moved_mm3 * wrong_way > 0:
            return int(last)
    return -1


@inlined
def allowed_commitment(unit: Record, history: int, in_service: bool, wanted: bool) -> tuple[bool, int]:
    """Whether a thermal unit runs, and the rule that decides if that is not what was wanted."""
    if not in_service:
        return False, THERMAL_UNAVAILABLE
    if unit.must_run:
        return True, MUST_RUN
    if 0 < history < unit.min_up_steps:
        return True, MIN_UP
    if 0 < -history < unit.min_down_steps:
        return False, MIN_DOWN
    return wanted, -1
