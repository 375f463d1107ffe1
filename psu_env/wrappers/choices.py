"""A plant's choice of so many units at full power: the powers that it asks for, and whether it is open."""

from __future__ import annotations

from psu_env.core.layout import Array, State, Tables, inlined, kernel, part
from psu_env.core.units import largest_power_within_mw, present_curve
from psu_env.wrappers.lineup import Lineup, hold_units, line_up, room_mm3


@part
def request_units(
    tables: Tables, lineup: Lineup, state: State, copy: int, index: int, count: int, request_mw: Array
) -> bool:
    """Ask a plant for `count` units, pumping if negative, and say whether that keeps the rules.

    That mode must be lined up. The last unit is turned down if that is enough to fit the reservoirs, with
    what the minimum runs will need later set aside. To run just the units that cannot stop, which may be
    none, is always open.
    """
    held, pumping = hold_units(tables, state, copy, index, request_mw), count < 0
    if count == 0:
        return held == 0
    size, least = lineup.sizes[int(pumping)], lineup.least[int(pumping)]
    places = lineup.places[int(pumping), : min(abs(count), size.count)]
    left_mm3, fits = room_mm3(tables, lineup, state, copy, tables.plants[index], pumping), True
    for position in range(len(places)):
        place = places[position]
        left_mm3 -= (place.owed - 1) * least[place.unit].mm3 + place.low_mm3 * (position < size.held)
    for position in range(len(places)):
        place, is_held = places[position], position < size.held
        left_mm3 += place.low_mm3 * is_held
        fits &= place.low_mm3 <= left_mm3 + tables.settings[0].volume_tolerance_mm3 / 2
        share_mm3 = min(max(left_mm3, place.low_mm3), place.high_mm3) if fits or is_held else place.high_mm3
        curve = present_curve(tables, state, copy, place.unit)
        request_mw[place.unit] = largest_power_within_mw(tables.points, curve, pumping, share_mm3)
        left_mm3 -= share_mm3
    return count == held or (fits and size.held <= abs(count) <= size.count)


@inlined
def _request_nearest(
    tables: Tables, lineup: Lineup, state: State, copy: int, index: int, count: int, request_mw: Array
) -> None:
    """The simulator would charge for a broken rule, so under rules the nearest open choice plays."""
    lined_up = 0  # the sign of the last count
    while True:
        if count != 0 and count * lined_up <= 0:
            line_up(tables, lineup, state, copy, index, count < 0)
            lined_up = -1 if count < 0 else 1
        if (
            request_units(tables, lineup, state, copy, index, count, request_mw)
            or not lineup.has_rules[index]
        ):
            return
        count += 1 if count < hold_units(tables, state, copy, index, request_mw) else -1


@kernel
def request_choices(tables: Tables, lineup: Lineup, state: State, choices: Array, shares: Array) -> bool:
    """Turn [copy, plant] choices, where the plant's number of units means idle, into each unit's action.

    Returns whether every choice was a whole number in its range.
    """
    for copy in range(len(choices)):
        own_mw = shares[copy]
        for index in range(len(tables.plants)):
            units = tables.plants[index].end_unit - tables.plants[index].first_unit
            if not 0 <= choices[copy, index] <= 2 * units or choices[copy, index] != int(
                choices[copy, index]
            ):
                return False
            if state.clock[copy].step < tables.settings[0].steps:
                _request_nearest(
                    tables, lineup, state, copy, index, int(choices[copy, index]) - units, own_mw
                )
        for unit in range(len(own_mw)):
            own_mw[unit] /= tables.units[unit].rating_mw
    return True


@kernel
def mask_choices(tables: Tables, lineup: Lineup, state: State, spare_mw: Array, masks: Array) -> None:
    """Mark in [copy, choice] the choices that are open, plant after plant. At the end, only idle."""
    for copy in range(len(masks)):
        ended, at = state.clock[copy].step >= tables.settings[0].steps, 0
        for index in range(len(tables.plants)):
            units = tables.plants[index].end_unit - tables.plants[index].first_unit
            for mode in range(0 if ended else 2):
                line_up(tables, lineup, state, copy, index, mode == 1)
            for count in range(-units, units + 1):
                masks[copy, at] = (
                    count == 0
                    if ended
                    else request_units(tables, lineup, state, copy, index, count, spare_mw)
                )
                at += 1
