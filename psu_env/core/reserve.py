"""Reserve: the room that a plant has to move its net power, and the two ways of being paid for that room.

A *product* is held because the schedule asks for it, and must then fit the room. *Spinning reserve* is all
the room up that the products leave, together with pumps that can be shed and units on standby.

Water for reserve is measured in MW too: the power that it could keep up for the spinning reserve's duration.
A product's `duration` is a multiple of that.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import (
    RESERVE,
    RESERVE_BLOCK,
    RESERVE_PENALTY,
    RESERVE_ROOM,
    Array,
    CurveRecord,
    Outcome,
    PlantRecord,
    PointRecord,
    RoomRecord,
    Rows,
    State,
    Tables,
    inlined,
    penalty_price,
    report,
)
from psu_env.core.units import units_of

UP, DOWN = 1, -1
# Of the balance tolerance. A standby unit counts wholly or not at all, so rounding must not decide which.
STANDBY_ROUNDING = 0.01


@inlined
def band_mw(points: Rows[PointRecord], curve: CurveRecord, power_mw: float) -> tuple[float, float]:
    """The least and most that a unit can go to without stopping, starting or crossing a forbidden zone."""
    if power_mw == 0:
        return 0.0, 0.0
    if power_mw < 0:
        return -curve.pump_max_mw, -curve.pump_min_mw
    low_mw, high_mw = curve.min_mw, curve.max_mw
    for index in range(curve.first_point, curve.first_point + (curve.points - 1) * (curve.zones > 0)):
        if points[index].forbidden and power_mw >= points[index + 1].x:
            low_mw = points[index + 1].x
        elif points[index].forbidden:
            high_mw = min(high_mw, points[index].x)
    return low_mw, high_mw


@inlined
def _plant_room_mw(tables: Tables, outcome: Outcome, copy: int, plant: PlantRecord) -> tuple[float, float]:
    """How far net power can move up and down, within the running units' bands and the connection."""
    net_mw = floor_mw = ceiling_mw = 0.0
    for unit in units_of(plant):
        delivery = outcome.units[copy, unit]
        low_mw, high_mw = band_mw(tables.points, tables.curves[delivery.curve], delivery.power_mw)
        net_mw += delivery.power_mw
        floor_mw += low_mw
        ceiling_mw += high_mw
    up_mw = min(ceiling_mw, plant.max_export_mw) - net_mw
    down_mw = net_mw - max(floor_mw, -plant.max_import_mw)
    return max(up_mw, 0.0), max(down_mw, 0.0)


@inlined
def water_for_reserve_mw(
    tables: Tables, plant: PlantRecord, direction: int, upper_mm3: float, lower_mm3: float
) -> float:
    """What the plant's share of the water could keep up, with these volumes in its two reservoirs.

    A plant with no turbine gives reserve up only by pumping less, which needs no water. Likewise down.
    """
    upper, lower = tables.reservoirs[plant.upper], tables.reservoirs[plant.lower]
    if direction == UP:
        per_upper_mm3, per_lower_mm3 = plant.reserve_mw_per_upper_mm3, plant.reserve_mw_per_lower_mm3
        in_upper_mm3, in_lower_mm3 = upper_mm3 - upper.min_mm3, lower.max_mm3 - lower_mm3
    else:
        per_upper_mm3, per_lower_mm3 = plant.down_mw_per_upper_mm3, plant.down_mw_per_lower_mm3
        in_upper_mm3, in_lower_mm3 = upper.max_mm3 - upper_mm3, lower_mm3 - lower.min_mm3
    if per_upper_mm3 == 0:
        return np.inf
    by_upper_mw = np.inf if upper.boundless else in_upper_mm3 * per_upper_mm3
    by_lower_mw = np.inf if lower.boundless else in_lower_mm3 * per_lower_mm3
    return max(min(by_upper_mw, by_lower_mw), 0.0)


@inlined
def standing_mw(tables: Tables, state: State, copy: int, column: int) -> float:
    """What a plant is bound to hold of a product in this step; NaN if it may choose."""
    clock = state.clock[copy]
    offer = tables.offers[clock.start_row + clock.step, column]
    if offer.starts_block or clock.step == 0:
        return offer.sold_mw
    return state.held_mw[copy, column]


@inlined
def hold_reserve(
    tables: Tables, state: State, outcome: Outcome, copy: int, request_mw: Array, thermal_headroom_mw: float
) -> None:
    """Pay for the reserve that is held, and charge for what is missing.

    `request_mw` has an entry for each plant and product, or none. One that is NaN asks for nothing.
    """
    settings, clock, totals = tables.settings[0], state.clock[copy], outcome.totals[copy]
    row = clock.start_row + clock.step
    income = 0.0
    for column in range(state.held_mw.shape[1]):
        wanted_mw = request_mw[column] if len(request_mw) else np.nan
        held_mw = standing_mw(tables, state, copy, column)
        if np.isnan(held_mw):
            most_mw = tables.products[column % len(tables.products)].max_mw
            held_mw = min(wanted_mw, most_mw) if wanted_mw > 0 else 0.0
        if abs(held_mw - wanted_mw) > settings.mw_tolerance:
            report(outcome, copy, RESERVE_BLOCK, column, wanted_mw, held_mw)
        state.held_mw[copy, column] = held_mw
        income += tables.offers[row, column].price * held_mw

    missing_mw, spinning_mw = 0.0, thermal_headroom_mw
    for index in range(len(tables.plants)):
        plant, room = tables.plants[index], outcome.rooms[copy, index]
        upper_mm3 = outcome.flows[copy, plant.upper].end_mm3
        lower_mm3 = outcome.flows[copy, plant.lower].end_mm3
        room.up_mw, room.down_mw = _plant_room_mw(tables, outcome, copy, plant)
        room.water_up_mw = water_for_reserve_mw(tables, plant, UP, upper_mm3, lower_mm3)
        room.water_down_mw = water_for_reserve_mw(tables, plant, DOWN, upper_mm3, lower_mm3)
        for direction in (UP, DOWN):
            held_mw, backed_mw, water_mw = _back(tables, state, copy, index, direction, room)
            if held_mw - backed_mw > settings.balance_tolerance_mw:
                missing_mw += held_mw - backed_mw
                report(outcome, copy, RESERVE_ROOM, index, direction * held_mw, direction * backed_mw)
            if direction == UP and settings.has_reserve:
                spinning_mw += _spinning_mw(tables, outcome, copy, clock.step, index, backed_mw, water_mw)

    required_mw = tables.rows[row].reserve_mw
    totals.reserve_mw = spinning_mw
    totals.reserve_income = income + tables.rows[row].reserve_price * spinning_mw
    totals.reserve_shortfall_mw = 0.0
    if required_mw - spinning_mw > settings.balance_tolerance_mw:
        totals.reserve_shortfall_mw = required_mw - spinning_mw
        report(outcome, copy, RESERVE, 0, required_mw, spinning_mw)
    price = penalty_price(tables, state, copy, settings.reserve_per_mw, RESERVE_PENALTY)
    totals.penalty += price * (missing_mw + totals.reserve_shortfall_mw)


@inlined
def _back(
    tables: Tables, state: State, copy: int, plant: int, direction: int, room: RoomRecord
) -> tuple[float, float, float]:
    """For a plant's products in one direction: the MW held, the MW that it could deliver, the water left.

    The products of the shortest duration get the room first, since their water goes furthest.
    """
    room_mw = room.up_mw if direction == UP else room.down_mw
    water_mw = room.water_up_mw if direction == UP else room.water_down_mw
    held_mw = backed_mw = 0.0
    for position in range(len(tables.products)):
        which = tables.products[position].shortest_first
        product = tables.products[which]
        if product.reaches_up if direction == UP else product.reaches_down:
            own_mw = state.held_mw[copy, plant * len(tables.products) + which]
            taken_mw = max(min(own_mw, min(room_mw - backed_mw, water_mw / product.duration)), 0.0)
            held_mw += own_mw
            backed_mw += taken_mw
            water_mw -= taken_mw * product.duration
    return held_mw, backed_mw, water_mw


@inlined
def _spinning_mw(
    tables: Tables, outcome: Outcome, copy: int, step: int, index: int, products_mw: float, water_mw: float
) -> float:
    """A plant's spinning reserve, if its products take `products_mw` of the room up and leave this water."""
    plant, room = tables.plants[index], outcome.rooms[copy, index]
    net_mw = pumping_mw = turbine_room_mw = 0.0
    for unit in units_of(plant):
        delivery = outcome.units[copy, unit]
        net_mw += delivery.power_mw
        if delivery.power_mw < 0:  # shedding a pump takes no water
            pumping_mw -= delivery.power_mw
        else:
            top_mw = band_mw(tables.points, tables.curves[delivery.curve], delivery.power_mw)[1]
            turbine_room_mw += top_mw - delivery.power_mw
    connection_mw = max(plant.max_export_mw - net_mw - products_mw, 0.0)

    # Standby units are called in order, while the water and the connection allow their least loads.
    for_least_loads_mw = min(min(water_mw, connection_mw), plant.max_export_mw)
    room.standby_units = 0
    for unit in units_of(plant):
        if tables.units[unit].standby and tables.in_service[step, unit]:
            curve = tables.curves[outcome.units[copy, unit].curve]
            for_least_loads_mw -= curve.min_mw
            if for_least_loads_mw >= -STANDBY_ROUNDING * tables.settings[0].balance_tolerance_mw:
                turbine_room_mw += curve.max_mw
                room.standby_units += 1
    return max(min(pumping_mw + min(turbine_room_mw - products_mw, water_mw), connection_mw), 0.0)
