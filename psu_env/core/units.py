"""How a unit turns power into water, and what the head allows it."""

from __future__ import annotations

from psu_env.core.branchless import pick
from psu_env.core.layout import (
    HEAD_ROUNDING_M,
    Array,
    CurveRecord,
    PlantRecord,
    PointRecord,
    Rows,
    State,
    Tables,
    inlined,
    interpolate,
    unsigned,
)


@inlined
def units_of(plant: PlantRecord) -> range:
    return range(unsigned(plant.first_unit), unsigned(plant.end_unit))


@inlined
def flow_class_of(plant: PlantRecord, weight: int) -> int:
    """The plant's flow class in a mode, from the summed `flow_weight` of the units that run in that mode."""
    return max(weight - 1, 0) // plant.class_width


@inlined
def curve_offset(plant: PlantRecord, range_index: int, flow_class: int) -> int:
    """How far past each unit's `first_curve` its curve for this head range and flow class is."""
    return flow_class * (plant.edges + 1) + range_index


@inlined
def curve_index(tables: Tables, state: State, copy: int, unit: int, flow_class: int) -> int:
    """Where in `tables.curves` the unit's curve is, for its plant's present head range and a flow class."""
    index = unsigned(tables.units[unit].plant)
    offset = curve_offset(tables.plants[index], state.heads[copy, index].range_index, flow_class)
    return tables.units[unit].first_curve + offset


@inlined
def present_curve(tables: Tables, state: State, copy: int, unit: int, flow_class: int = 0) -> CurveRecord:
    """The unit's curve at its plant's present head; by default, for when it runs alone."""
    return tables.curves[unsigned(curve_index(tables, state, copy, unit, flow_class))]


@inlined
def refresh_heads(tables: Tables, state: State, copies: range) -> None:
    """Work out levels, heads and ranges from the volumes."""
    for index in range(len(tables.reservoirs)):
        first, points = tables.reservoirs[index].first_point, tables.reservoirs[index].points
        for copy in copies:
            store = state.stores[copy, index]
            store.level_m = interpolate(tables.points, first, points, store.volume_mm3)
    for index in range(len(tables.plants)):
        plant = tables.plants[index]
        upper, lower = unsigned(plant.upper), unsigned(plant.lower)
        for copy in copies:
            head = state.heads[copy, index]
            head.head_m = head_m = state.stores[copy, upper].level_m - state.stores[copy, lower].level_m
            head.range_index = range_of(tables.edges_m, plant, head_m)


@inlined
def range_of(edges_m: Array, plant: PlantRecord, head_m: float) -> int:
    """The head range, counted from 0. An edge belongs to the range above it."""
    if plant.fixed_range >= 0:
        return plant.fixed_range
    first, count = plant.first_edge, plant.edges + 1
    while count > 1:
        half = count >> 1
        first = pick(head_m >= edges_m[unsigned(first + half - 1)] - HEAD_ROUNDING_M, first + half, first)
        count -= half
    return first - plant.first_edge


@inlined
def nearest_point_mw(curve: CurveRecord, request_mw: float) -> float:
    """The power nearest to a request, forbidden zones aside; a tie goes to off."""
    generating_mw = min(max(request_mw, curve.min_mw), curve.max_mw)
    pumping_mw = max(min(request_mw, -curve.pump_min_mw), -curve.pump_max_mw)
    power_mw = pick(2 * request_mw > curve.min_mw, generating_mw, 0.0)
    return pick(2 * request_mw < -curve.pump_min_mw, pumping_mw, power_mw)


@inlined
def allowed_point_mw(points: Rows[PointRecord], curve: CurveRecord, request_mw: float) -> float:
    """The allowed power nearest to a request; a tie goes to off, or to a zone's lower edge."""
    power_mw = nearest_point_mw(curve, request_mw)
    if curve.zones:
        for index in range(curve.first_point, curve.first_point + curve.points - 1):
            low, high = points[unsigned(index)], points[unsigned(index + 1)]
            if low.forbidden and low.x < power_mw < high.x:
                return low.x if 2 * power_mw <= low.x + high.x else high.x
    return power_mw


@inlined
def water_moved_mm3(points: Rows[PointRecord], curve: CurveRecord, power_mw: float) -> float:
    """Water moved down in a step at an allowed power; negative when pumping."""
    return discharge_mm3(points, curve, power_mw) + pumped_mm3(curve, power_mw)


@inlined
def discharge_mm3(points: Rows[PointRecord], curve: CurveRecord, power_mw: float) -> float:
    """Water through the turbine in a step; 0 unless it generates."""
    return pick(power_mw > 0, interpolate(points, curve.first_point, curve.points, power_mw), 0.0)


@inlined
def pumped_mm3(curve: CurveRecord, power_mw: float) -> float:
    """Water through the pump in a step, negative; 0 unless it pumps."""
    below_mw = (curve.pump_max_mw + power_mw) * (power_mw < 0)
    return min(power_mw, 0.0) * curve.pump_mm3_per_mw - below_mw * curve.pump_relief_mm3_per_mw


@inlined
def largest_power_within_mw(
    points: Rows[PointRecord], curve: CurveRecord, pumping: bool, water_mm3: float
) -> float:
    """The largest allowed power in a mode that moves at most `water_mm3`, or 0 if the least moves more."""
    rounding_mm3 = curve.rounding_mm3
    if pumping:
        if curve.pump_max_mw == 0 or water_mm3 + rounding_mm3 < curve.pump_min_mm3:
            return 0.0
        relief = curve.pump_relief_mm3_per_mw
        draw_mw = (water_mm3 - curve.pump_max_mw * relief) / (curve.pump_mm3_per_mw - relief)
        return -min(max(draw_mw, curve.pump_min_mw), curve.pump_max_mw)
    if water_mm3 + rounding_mm3 < points[unsigned(curve.first_point)].y:
        return 0.0
    for index in range(curve.first_point + curve.points - 1, curve.first_point - 1, -1):
        point = points[unsigned(index)]
        if point.y <= water_mm3 + rounding_mm3:
            rises = point.slope > 0 and not point.forbidden
            extra_mw = max(water_mm3 - point.y, 0.0) / point.slope if rises else 0.0
            return min(point.x + extra_mw, curve.max_mw)
    return 0.0
