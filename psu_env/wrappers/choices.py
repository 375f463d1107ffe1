"""A plant's choice of so many units at full power: the powers that it asks for, and whether it is open."""

from __future__ import annotations

from psu_env.core.layout import Array, State, Tables, inlined, kernel, part, unsigned
from psu_env.core.units import largest_power_within_mw
from psu_env.wrappers.lineup import Lineup, hold_units, line_up, room_mm3


@part
def request_units(
    tables: Tables, lineup: Lineup, state: State, copy: int, index: int, count: int, request_mw: Array
) -> bool:
    """Ask a plant for `count` units, pumping if negative, and say whether that keeps the rules.

    The plant must be lined up for that count.
    """
    held, pumping = hold_units(tables, state, copy, index, request_mw), count < 0
    spare_mm3 = room_mm3(tables, lineup, state, copy, tables.plants[index], pumping)
    is_open = _share_water(tables, lineup, count, held, spare_mm3)
    for position in range(min(abs(count), lineup.sizes[int(pumping)].count)):
        place = lineup.places[int(pumping), position]
        curve = tables.curves[unsigned(place.curve)]
        request_mw[unsigned(place.unit)] = largest_power_within_mw(
            tables.points, curve, pumping, place.share_mm3
        )
    return is_open


@inlined
def _share_water(tables: Tables, lineup: Lineup, count: int, held: int, left_mm3: float) -> bool:
    """Give the first `count` places their shares of the room, and say whether the choice is open.

    The last unit is turned down if that is enough to fit the reservoirs, with what the minimum runs will need
    later set aside. To run just the `held` units, which cannot stop and may be none, is always open.
    """
    if count == 0:
        return held == 0
    mode = unsigned(count < 0)
    size, least, places, fits = lineup.sizes[mode], lineup.least[mode], lineup.places[mode], True
    used = min(abs(count), size.count)
    for position in range(used):
        place = places[position]
        left_mm3 -= (place.owed - 1) * least[unsigned(place.unit)].mm3 + place.low_mm3 * (
            position < size.held
        )
    for position in range(used):
        place, is_held = places[position], position < size.held
        left_mm3 += place.low_mm3 * is_held
        fits &= place.low_mm3 <= left_mm3 + tables.settings[0].volume_tolerance_mm3 / 2
        fitting_mm3 = min(max(left_mm3, place.low_mm3), place.high_mm3)
        place.share_mm3 = fitting_mm3 if fits or is_held else place.high_mm3
        left_mm3 -= place.share_mm3
    return count == held or (fits and size.held <= abs(count) <= size.count)


@inlined
def _request_nearest(
    tables: Tables, lineup: Lineup, state: State, copy: int, index: int, count: int, request_mw: Array
) -> None:
    """The simulator would charge for a broken rule, so under rules the nearest open choice plays."""
    lined_up = 0  # the count that it was last lined up for
    while True:
        if count != 0 and (count * lined_up <= 0 or tables.plants[index].flow_classes > 1):
            line_up(tables, lineup, state, copy, index, count)
            lined_up = count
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
        at = 0
        for index in range(len(tables.plants)):
            units = tables.plants[index].end_unit - tables.plants[index].first_unit
            own = masks[copy, at : at + 2 * units + 1]
            at += len(own)
            if state.clock[copy].step >= tables.settings[0].steps:
                for choice in range(len(own)):
                    own[choice] = choice == units
                continue
            held = hold_units(tables, state, copy, index, spare_mw)
            own[units] = held == 0
            for sign in range(-1, 2, 2):
                spare_mm3 = room_mm3(tables, lineup, state, copy, tables.plants[index], sign < 0)
                for count in range(1, units + 1):
                    if count == 1 or tables.plants[index].flow_classes > 1:
                        line_up(tables, lineup, state, copy, index, sign * count)
                    own[units + sign * count] = _share_water(tables, lineup, sign * count, held, spare_mm3)
