"""The water that a plant can move in a step, and the powers that move it, once its reach is listed.

Water counts as in the transition: positive down, through the turbines.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array, State, Tables, inlined, part, unsigned
from psu_env.core.units import largest_power_within_mw, water_moved_mm3
from psu_env.wrappers.lineup import Lineup, hold_units, line_up

ROUNDING = 1e-10  # of a move
SPLITS = 6  # ways to share a move among the units, tried until none falls in a forbidden zone


@part
def list_reach(tables: Tables, lineup: Lineup, state: State, index: int) -> None:
    """Fill in what one, two and more units of a plant can move together in copy 0, in both modes."""
    for mode in range(2):
        sign, size, places = 1 - 2 * mode, lineup.sizes[mode], lineup.places[mode]
        line_up(tables, lineup, state, 0, index, sign)
        running = summed = 0
        low_mm3 = high_mm3 = 0.0
        while running < size.count:
            running += 1
            for position in range(summed, running):
                low_mm3 += places[unsigned(position)].low_mm3
                high_mm3 += places[unsigned(position)].high_mm3
            reach = lineup.reach[mode, unsigned(running - 1)]
            reach.low_mm3, reach.high_mm3, summed = low_mm3, high_mm3, running
            if tables.plants[index].flow_classes > 1:  # with one more unit, all may be on other curves
                line_up(tables, lineup, state, 0, index, sign * (running + 1))
                low_mm3, high_mm3, summed = 0.0, 0.0, 0
        size.reaches = running


@inlined
def moves_around(lineup: Lineup, water_mm3: float) -> tuple[float, float]:
    """The open moves nearest to `water_mm3`: one no larger, unless units must keep running, and any one."""
    pumping = lineup.sizes[1].held > 0 or (water_mm3 < 0 and lineup.sizes[0].held == 0)
    reach, size, sign = lineup.reach[int(pumping)], lineup.sizes[int(pumping)], -1.0 if pumping else 1.0
    wanted_mm3, least_mm3, most_mm3 = max(sign * water_mm3, 0.0), 0.0, 0.0
    for position in range(size.reaches):
        least_mm3 = reach[position].low_mm3
        if position >= size.held and least_mm3 > wanted_mm3 * (1 + ROUNDING):
            nearest_mm3 = least_mm3 if least_mm3 - wanted_mm3 < wanted_mm3 - most_mm3 else most_mm3
            return sign * most_mm3, sign * nearest_mm3
        most_mm3 = reach[position].high_mm3
        if position + 1 >= size.held and most_mm3 >= wanted_mm3:
            move_mm3 = max(wanted_mm3, least_mm3) if size.held else wanted_mm3
            return sign * move_mm3, sign * move_mm3
    return sign * most_mm3, sign * most_mm3


@part
def nearest_move(lineup: Lineup, water_mm3: float, up_mm3: float, down_mm3: float) -> float:
    """The open move nearest to `water_mm3` that the reservoirs have room for."""
    smaller_mm3, nearest_mm3 = moves_around(lineup, min(max(water_mm3, -up_mm3), down_mm3))
    return nearest_mm3 if -up_mm3 <= nearest_mm3 <= down_mm3 else smaller_mm3


@inlined
def request_move(
    tables: Tables, lineup: Lineup, state: State, index: int, water_mm3: float, request_mw: Array
) -> tuple[float, int]:
    """Set a plant's powers in copy 0 for a move that `moves_around` gave.

    Returns the water that they move, which a zone may make less, and the steps that they must then run.
    """
    hold_units(tables, state, 0, index, request_mw)
    pumping, wanted_mm3 = water_mm3 < 0, abs(water_mm3)
    places, size = lineup.places[int(pumping)], lineup.sizes[int(pumping)]
    used, owed, least_mm3, most_mm3 = 0, 0, 0.0, 0.0
    while used < size.reaches and (used < size.held or most_mm3 < wanted_mm3 * (1 - ROUNDING)):
        reach = lineup.reach[int(pumping), used]
        used, least_mm3, most_mm3 = used + 1, reach.low_mm3, reach.high_mm3
    if used > 0 and tables.plants[index].flow_classes > 1:
        line_up(tables, lineup, state, 0, index, -used if pumping else used)
    has_zones, extra_mm3 = tables.settings[0].has_zones and not pumping, 0.0
    for split in range(SPLITS + 1 if has_zones and used > 1 else 1):  # the last try is the first again
        extra_mm3 = wanted_mm3 - least_mm3
        for position in range(used):
            place = places[position]
            span_mm3 = (place.high_mm3 - place.low_mm3) * (1 - (position == 0) * (split % SPLITS) / SPLITS)
            share_mm3 = place.low_mm3 + min(max(extra_mm3, 0.0), span_mm3)
            curve, owed = tables.curves[place.curve], max(owed, place.owed)
            request_mw[place.unit] = largest_power_within_mw(tables.points, curve, pumping, share_mm3)
            if has_zones:
                share_mm3 = water_moved_mm3(tables.points, curve, request_mw[place.unit])
            extra_mm3 -= share_mm3 - place.low_mm3
        if extra_mm3 <= wanted_mm3 * ROUNDING:
            break
    return np.copysign(wanted_mm3 - extra_mm3, water_mm3), owed
