"""The order in which a plant's units take up a mode, and the water that each can move, within the rules.

Units that must keep running come first, then those that are running, then the others by number. A unit is
left out if starting it would break a rule on time, and turned down or left out at a connection limit.
The units' curves depend on how many run, so they are lined up for a given number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import (
    Array,
    CurveRecord,
    PlantRecord,
    Record,
    State,
    Tables,
    bundle,
    dtype_of,
    inlined,
    part,
    unsigned,
)
from psu_env.core.storage_tables import all_curves
from psu_env.core.timing import is_start, may_enter, starts_left, steps_owed
from psu_env.core.units import (
    curve_offset,
    flow_class_of,
    largest_power_within_mw,
    present_curve,
    units_of,
    water_moved_mm3,
)
from psu_env.replay.unit_order import BARRED, MUST_STAY, standing


class PlaceRecord(Record):
    low_mm3: float
    high_mm3: float
    share_mm3: float  # of a choice's water
    unit: int
    curve: int
    owed: int  # the steps that it must then run, this one included


class SizeRecord(Record):
    held: int
    count: int
    reaches: int  # the most units that can run together


class ReachRecord(Record):
    low_mm3: float
    high_mm3: float


class LeastRecord(Record):
    mw: float
    mm3: float


PLACE = dtype_of(PlaceRecord)
SIZE = dtype_of(SizeRecord)
REACH = dtype_of(ReachRecord)
LEAST = dtype_of(LeastRecord)


@bundle
class Lineup(NamedTuple):
    """`places` and `sizes` are working space for one plant of one copy. Mode 0 generates and 1 pumps."""

    places: Array  # [mode, position] PLACE
    sizes: Array  # [mode] SIZE
    reach: Array  # [mode, position] REACH: what the units up to that one move together; see plant_moves.py
    least: Array  # [mode, unit] LEAST: a running unit's minimum, at the head where that is largest
    river_mm3: Array  # [row, reservoir]: the net river flow before each row, if nothing spills or runs dry
    has_rules: Array  # [plant] on time, or at its connection


def new_lineup(tables: Tables) -> Lineup:
    units, plants = tables.units, tables.plants
    least = np.zeros((2, len(units)), LEAST)
    for index in range(len(units)):
        curves = all_curves(tables, index).ravel()
        least[0, index] = curves["min_mw"].max(), tables.points["y"][curves["first_point"]].max()
        least[1, index] = (
            curves["pump_min_mw"].max(),
            curves["pump_min_mm3"].max(),
        )
    has_rules = is_timed(tables) | np.isfinite(plants["max_export_mw"]) | np.isfinite(plants["max_import_mw"])
    return Lineup(
        np.zeros((2, len(units)), PLACE),
        np.zeros(2, SIZE),
        np.zeros((2, len(units)), REACH),
        least,
        _river_so_far_mm3(tables),
        has_rules,
    )


def is_timed(tables: Tables) -> Array:
    """[plant]: whether a rule on time applies."""
    units, plants = tables.units, tables.plants
    steps = units["min_run_steps"] + units["min_rest_steps"] + units["reversal_steps"]
    return (np.bincount(units["plant"], steps, len(plants)) > 0) | (plants["max_starts_per_day"] >= 0)


def _river_so_far_mm3(tables: Tables) -> Array:
    net_mm3 = tables.rivers["inflow_mm3"] - tables.rivers["outflow_mm3"]
    for source, below in enumerate(tables.reservoirs["outflow_to"]):
        if below >= 0:
            net_mm3[:, below] += tables.rivers["outflow_mm3"][:, source]
    return np.vstack([np.zeros((1, net_mm3.shape[1])), net_mm3.cumsum(axis=0)])


@inlined
def hold_units(tables: Tables, state: State, copy: int, index: int, request_mw: Array) -> int:
    """Stop a plant's units, but for those that must keep running, which get their least power.

    Returns how many those are, negative if they pump.
    """
    for unit in units_of(tables.plants[index]):
        request_mw[unit] = 0.0
    return _hold_running(tables, state, copy, index, request_mw) if tables.settings[0].has_time_rules else 0


@part
def _hold_running(tables: Tables, state: State, copy: int, index: int, request_mw: Array) -> int:
    plant, generating, pumping = tables.plants[index], 0, 0
    turbine_weight = pump_weight = 0
    for unit in units_of(plant):
        if not may_enter(tables, state, copy, unit, 0):
            turbine_weight += tables.units[unit].flow_weight * (state.modes[copy, unit] > 0)
            pump_weight += tables.units[unit].flow_weight * (state.modes[copy, unit] < 0)
    for unit in units_of(plant):
        if not may_enter(tables, state, copy, unit, 0):
            pumps = state.modes[copy, unit] < 0
            flow_class = flow_class_of(plant, pump_weight if pumps else turbine_weight)
            curve = present_curve(tables, state, copy, unit, flow_class)
            request_mw[unit] = -curve.pump_min_mw if pumps else curve.min_mw
            generating, pumping = generating + (not pumps), pumping + pumps
    return generating if generating >= pumping else -pumping


@part
def line_up(tables: Tables, lineup: Lineup, state: State, copy: int, index: int, count: int) -> None:
    """Fill in a plant's places and size in one mode, for so many units to run; negative if they pump.

    Which units come first decides the flow class, and the class decides which fit the connection. So the
    units are lined up again until the two agree. With one class, the places serve for any number.
    """
    plant, pumping = tables.plants[index], count < 0
    places, size = lineup.places[int(pumping)], lineup.sizes[int(pumping)]
    limit_mw, flow_class = plant.max_import_mw if pumping else plant.max_export_mw, 0
    step = state.clock[copy].step
    for _ in range(plant.flow_classes):
        offset = curve_offset(plant, state.heads[copy, index].range_index, flow_class)
        if lineup.has_rules[index] and tables.settings[0].has_time_rules:
            size.held, size.count = _by_rank(tables, places, state, copy, index, pumping, offset)
        else:
            taken = 0
            for unit in units_of(plant):
                if _take_place(tables, places[unsigned(taken)], step, unit, pumping, offset):
                    taken += 1
            size.held, size.count = 0, taken
        if limit_mw < np.inf:
            _fit_connection(tables, lineup, pumping, limit_mw)
        if plant.flow_classes == 1:
            break
        weight = 0
        for position in range(min(max(abs(count), size.held), size.count)):
            weight += tables.units[places[position].unit].flow_weight
        if flow_class_of(plant, weight) == flow_class:
            break
        flow_class = flow_class_of(plant, weight)


@part
def _by_rank(
    tables: Tables, places: Array, state: State, copy: int, index: int, pumping: bool, offset: int
) -> tuple[int, int]:
    """Fill in the places under rules on time. Returns how many units are held, and how many there are."""
    plant, mode, step = tables.plants[index], -1 if pumping else 1, state.clock[copy].step
    starts, held, count = starts_left(tables, state, copy, index), 0, 0
    for rank in range(MUST_STAY, BARRED):
        for unit in units_of(plant):
            owed = steps_owed(tables, state, copy, unit, 0)
            if owed > 0 and state.modes[copy, unit] != mode and not plant.mixed_modes:
                return 0, 0  # it holds the plant in the other mode
            if standing(tables, state, copy, unit, mode) != rank:
                continue
            if not _take_place(tables, places[count], step, unit, pumping, offset):
                continue
            if is_start(state, copy, unit, mode):
                if starts == 0:
                    continue
                starts, owed = starts - 1, tables.units[unit].min_run_steps
            places[count].owed = min(max(owed, 1), tables.settings[0].steps - step)
            count, held = count + 1, held + (rank == MUST_STAY)
    return held, count


@inlined
def _take_place(tables: Tables, place: PlaceRecord, step: int, unit: int, pumping: bool, offset: int) -> bool:
    """Write the unit into a place, with the least and the most water that it moves. Says if it can run."""
    if not (tables.units[unit].scheduled and tables.in_service[unsigned(step), unit]):
        return False
    curve_at = tables.units[unit].first_curve + offset
    curve = tables.curves[unsigned(curve_at)]
    place.unit, place.curve, place.owed = unit, curve_at, 1
    if pumping:
        place.low_mm3 = curve.pump_min_mm3
        place.high_mm3 = curve.pump_max_mw * curve.pump_mm3_per_mw
    else:
        place.low_mm3 = tables.points[unsigned(curve.first_point)].y
        place.high_mm3 = tables.points[unsigned(curve.first_point + curve.points - 1)].y
    return place.high_mm3 > 0


@part
def _fit_connection(tables: Tables, lineup: Lineup, pumping: bool, limit_mw: float) -> None:
    """Share the limit out in order. Units that must then keep running have to fit at any later head too."""
    places, size = lineup.places[int(pumping)], lineup.sizes[int(pumping)]
    spare_mw = later_mw = limit_mw + tables.settings[0].balance_tolerance_mw / 1000
    for position in range(size.held):
        spare_mw -= _span_mw(tables.curves[places[position].curve], pumping)[0]
    kept = 0
    for position in range(size.count):
        place = places[position]
        curve = tables.curves[place.curve]
        least_mw, most_mw = _span_mw(curve, pumping)
        owed_mw = lineup.least[int(pumping), place.unit].mw * (place.owed > 1)
        if position < size.held:
            spare_mw += least_mw
        elif least_mw > spare_mw or owed_mw > max(later_mw, 0.0):
            continue
        if most_mw > spare_mw:
            within_mw = max(spare_mw, least_mw) * (-1 if pumping else 1)
            within_mm3 = abs(water_moved_mm3(tables.points, curve, within_mw))
            within_mw = largest_power_within_mw(tables.points, curve, pumping, within_mm3)
            place.high_mm3, most_mw = abs(water_moved_mm3(tables.points, curve, within_mw)), abs(within_mw)
        spare_mw, later_mw = spare_mw - most_mw, later_mw - owed_mw
        places[kept] = place
        kept += 1
    size.count = kept


@inlined
def _span_mw(curve: CurveRecord, pumping: bool) -> tuple[float, float]:
    return (curve.pump_min_mw, curve.pump_max_mw) if pumping else (curve.min_mw, curve.max_mw)


@inlined
def room_mm3(
    tables: Tables, lineup: Lineup, state: State, copy: int, plant: PlantRecord, pumping: bool
) -> float:
    """The most water that the plant, acting alone, may move in this step within its reservoirs' limits."""
    source, sink = (plant.lower, plant.upper) if pumping else (plant.upper, plant.lower)
    row, river_mm3 = state.clock[copy].start_row + state.clock[copy].step, lineup.river_mm3
    water_mm3 = state.stores[copy, source].volume_mm3 - tables.reservoirs[source].min_mm3
    space_mm3 = tables.reservoirs[sink].max_mm3 - state.stores[copy, sink].volume_mm3
    water_mm3 += max(river_mm3[row + 1, source] - river_mm3[row, source], 0.0)
    space_mm3 -= min(river_mm3[row + 1, sink] - river_mm3[row, sink], 0.0)
    return max(min(water_mm3, space_mm3), 0.0)
