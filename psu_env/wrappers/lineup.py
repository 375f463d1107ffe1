"""The order in which a plant's units take up a mode, and the water that each can move, within the rules.

Units that must keep running come first, then those that are running, then the others by number. A unit is
left out if starting it would break a rule on time, and turned down or left out at a connection limit.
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
from psu_env.core.timing import is_start, may_enter, starts_left, steps_owed
from psu_env.core.units import curve_of, largest_power_within_mw, present_curve, units_of, water_moved_mm3
from psu_env.replay.unit_order import BARRED, MUST_STAY, standing


class PlaceRecord(Record):
    low_mm3: float
    high_mm3: float
    share_mm3: float  # of a choice's water
    unit: int
    owed: int  # the steps that it must then run, this one included


class SizeRecord(Record):
    held: int
    count: int


class LeastRecord(Record):
    mw: float
    mm3: float


PLACE = dtype_of(PlaceRecord)
SIZE = dtype_of(SizeRecord)
LEAST = dtype_of(LeastRecord)


@bundle
class Lineup(NamedTuple):
    """`places` and `sizes` are working space for one plant of one copy. Mode 0 generates and 1 pumps."""

    places: Array  # [mode, position] PLACE
    sizes: Array  # [mode] SIZE
    least: Array  # [mode, unit] LEAST: a running unit's minimum, at the head where that is largest
    river_mm3: Array  # [row, reservoir]: the net river flow before each row, if nothing spills or runs dry
    has_rules: Array  # [plant] on time, or at its connection


def new_lineup(tables: Tables) -> Lineup:
    units, plants = tables.units, tables.plants
    least = np.zeros((2, len(units)), LEAST)
    for index, unit in enumerate(units):
        curves = tables.curves[unit["first_curve"] :][: plants["edges"][unit["plant"]] + 1]
        least[0, index] = curves["min_mw"].max(), tables.points["y"][curves["first_point"]].max()
        least[1, index] = (
            curves["pump_min_mw"].max(),
            (curves["pump_min_mw"] * curves["pump_mm3_per_mw"]).max(),
        )
    has_rules = is_timed(tables) | np.isfinite(plants["max_export_mw"]) | np.isfinite(plants["max_import_mw"])
    return Lineup(
        np.zeros((2, len(units)), PLACE), np.zeros(2, SIZE), least, _river_so_far_mm3(tables), has_rules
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
    generating = pumping = 0
    for unit in units_of(tables.plants[index]):
        if not may_enter(tables, state, copy, unit, 0):
            curve, pumps = present_curve(tables, state, copy, unit), state.modes[copy, unit] < 0
            request_mw[unit] = -curve.pump_min_mw if pumps else curve.min_mw
            generating, pumping = generating + (not pumps), pumping + pumps
    return generating if generating >= pumping else -pumping


@part
def line_up(tables: Tables, lineup: Lineup, state: State, copy: int, index: int, pumping: bool) -> None:
    """Fill in one mode's places and size for a plant."""
    plant, places, size = tables.plants[index], lineup.places[int(pumping)], lineup.sizes[int(pumping)]
    if lineup.has_rules[index] and tables.settings[0].has_time_rules:
        size.held, size.count = _by_rank(tables, places, state, copy, index, pumping)
    else:
        count, range_index = 0, state.heads[copy, index].range_index
        for unit in units_of(plant):
            low_mm3, high_mm3 = _span_mm3(tables, state.clock[copy].step, range_index, unit, pumping)
            if high_mm3 > 0:
                place, count = places[count], count + 1
                place.low_mm3, place.high_mm3, place.unit, place.owed = low_mm3, high_mm3, unit, 1
        size.held, size.count = 0, count
    limit_mw = plant.max_import_mw if pumping else plant.max_export_mw
    if limit_mw < np.inf:
        _fit_connection(tables, lineup, state, copy, pumping, limit_mw)


@part
def _by_rank(
    tables: Tables, places: Array, state: State, copy: int, index: int, pumping: bool
) -> tuple[int, int]:
    """Fill in the places under rules on time. Returns how many units are held, and how many there are."""
    plant, mode, step = tables.plants[index], -1 if pumping else 1, state.clock[copy].step
    starts, range_index = starts_left(tables, state, copy, index), state.heads[copy, index].range_index
    held = count = 0
    for rank in range(MUST_STAY, BARRED):
        for unit in units_of(plant):
            owed = steps_owed(tables, state, copy, unit, 0)
            if owed > 0 and state.modes[copy, unit] != mode and not plant.mixed_modes:
                return 0, 0  # it holds the plant in the other mode
            low_mm3, high_mm3 = _span_mm3(tables, step, range_index, unit, pumping)
            if high_mm3 == 0 or standing(tables, state, copy, unit, mode) != rank:
                continue
            if is_start(state, copy, unit, mode):
                if starts == 0:
                    continue
                starts, owed = starts - 1, tables.units[unit].min_run_steps
            place, count, held = places[count], count + 1, held + (rank == MUST_STAY)
            place.low_mm3, place.high_mm3, place.unit = low_mm3, high_mm3, unit
            place.owed = min(max(owed, 1), tables.settings[0].steps - step)
    return held, count


@inlined
def _span_mm3(tables: Tables, step: int, range_index: int, unit: int, pumping: bool) -> tuple[float, float]:
    """The least and the most water that a running unit moves; zeros if it cannot run."""
    if not (tables.units[unit].scheduled and tables.in_service[unsigned(step), unit]):
        return 0.0, 0.0
    curve = curve_of(tables, unit, range_index)
    if pumping:
        return curve.pump_min_mw * curve.pump_mm3_per_mw, curve.pump_max_mw * curve.pump_mm3_per_mw
    first, last = unsigned(curve.first_point), unsigned(curve.first_point + curve.points - 1)
    return tables.points[first].y, tables.points[last].y


@part
def _fit_connection(
    tables: Tables, lineup: Lineup, state: State, copy: int, pumping: bool, limit_mw: float
) -> None:
    """Share the limit out in order. Units that must then keep running have to fit at any later head too."""
    places, size = lineup.places[int(pumping)], lineup.sizes[int(pumping)]
    spare_mw = later_mw = limit_mw + tables.settings[0].balance_tolerance_mw / 1000
    for position in range(size.held):
        spare_mw -= _span_mw(present_curve(tables, state, copy, places[position].unit), pumping)[0]
    kept = 0
    for position in range(size.count):
        place = places[position]
        curve = present_curve(tables, state, copy, place.unit)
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
