"""A plant's units taken together: how much water they can move in an hour, and the powers that do it.

Water counts as in the transition: positive down, through the turbines. Units start in their numbered order.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import VOLUME_TOLERANCE_MM3, Array, Record, State, Tables, inlined, kernel
from psu_env.core.units import largest_power_within_mw, present_curve

ROUNDING_MM3 = 1e-10


def river_so_far_mm3(tables: Tables) -> Array:
    """[row, reservoir]: the net river flow before each row, if nothing spills or runs dry."""
    net_mm3 = tables.rivers["inflow_mm3"] - tables.rivers["outflow_mm3"]
    for source, below in enumerate(tables.reservoirs["outflow_to"]):
        if below >= 0:
            net_mm3[:, below] += tables.rivers["outflow_mm3"][:, source]
    return np.vstack([np.zeros((1, net_mm3.shape[1])), net_mm3.cumsum(axis=0)])


@kernel
def unit_span_mm3(tables: Tables, state: State, copy: int, unit: int, pumping: bool) -> tuple[float, float]:
    """The least and the most water that a running unit moves now; zeros if it cannot run."""
    if not (tables.units[unit].scheduled and tables.in_service[state.clock[copy].step, unit]):
        return 0.0, 0.0
    curve = present_curve(tables, state, copy, unit)
    if pumping:
        return curve.pump_min_mw * curve.pump_mm3_per_mw, curve.pump_max_mw * curve.pump_mm3_per_mw
    return tables.points[curve.first_point].y, tables.points[curve.first_point + curve.points - 1].y


@inlined
def room_mm3(
    tables: Tables, state: State, copy: int, river_mm3: Array, plant: Record, pumping: bool
) -> float:
    """The most water that the plant, acting alone, may move this hour within its reservoirs' limits."""
    source, sink = (plant.lower, plant.upper) if pumping else (plant.upper, plant.lower)
    row = state.clock[copy].start_row + state.clock[copy].step
    water_mm3 = state.stores[copy, source].volume_mm3 - tables.reservoirs[source].min_mm3
    space_mm3 = tables.reservoirs[sink].max_mm3 - state.stores[copy, sink].volume_mm3
    water_mm3 += max(river_mm3[row + 1, source] - river_mm3[row, source], 0.0)
    space_mm3 -= min(river_mm3[row + 1, sink] - river_mm3[row, sink], 0.0)
    return max(min(water_mm3, space_mm3), 0.0)


@kernel
def moves_around(tables: Tables, state: State, index: int, water_mm3: float) -> tuple[float, float]:
    """The moves open to a plant in copy 0 that are nearest to `water_mm3`: one no larger, and any one."""
    plant, wanted_mm3 = tables.plants[index], abs(water_mm3)
    least_mm3 = most_mm3 = 0.0
    for unit in range(plant.first_unit, plant.end_unit):
        low_mm3, high_mm3 = unit_span_mm3(tables, state, 0, unit, water_mm3 < 0)
        least_mm3 += low_mm3
        if least_mm3 > wanted_mm3 + ROUNDING_MM3:
            nearest_mm3 = least_mm3 if least_mm3 - wanted_mm3 < wanted_mm3 - most_mm3 else most_mm3
            return np.copysign(most_mm3, water_mm3), np.copysign(nearest_mm3, water_mm3)
        most_mm3 += high_mm3
        if most_mm3 >= wanted_mm3:
            return water_mm3, water_mm3
    return np.copysign(most_mm3, water_mm3), np.copysign(most_mm3, water_mm3)


@kernel
def request_move(tables: Tables, state: State, index: int, water_mm3: float, request_mw: Array) -> None:
    """Set a plant's powers so that in copy 0 it makes a move that `moves_around` gave."""
    plant, pumping = tables.plants[index], water_mm3 < 0
    end_unit, extra_mm3, most_mm3 = plant.first_unit, abs(water_mm3), 0.0
    while end_unit < plant.end_unit and most_mm3 < abs(water_mm3) - ROUNDING_MM3:
        low_mm3, high_mm3 = unit_span_mm3(tables, state, 0, end_unit, pumping)
        end_unit, extra_mm3, most_mm3 = end_unit + 1, extra_mm3 - low_mm3, most_mm3 + high_mm3
    for unit in range(plant.first_unit, plant.end_unit):
        low_mm3, high_mm3 = unit_span_mm3(tables, state, 0, unit, pumping)
        request_mw[unit] = 0.0
        if unit < end_unit and high_mm3 > 0:
            share_mm3 = min(low_mm3 + max(extra_mm3, 0.0), high_mm3)
            extra_mm3 -= share_mm3 - low_mm3
            curve = present_curve(tables, state, 0, unit)
            request_mw[unit] = largest_power_within_mw(tables.points, curve, pumping, share_mm3)


@kernel
def request_units(
    tables: Tables, state: State, copy: int, river_mm3: Array, index: int, count: int, request_mw: Array
) -> bool:
    """Ask a plant for `count` units at full power, pumping if negative, and say whether that keeps the rules.

    The last unit is turned down if that is enough to fit the reservoirs.
    """
    plant, pumping, wanted = tables.plants[index], count < 0, abs(count)
    left_mm3, fits = room_mm3(tables, state, copy, river_mm3, plant, pumping), True
    for unit in range(plant.first_unit, plant.end_unit):
        low_mm3, high_mm3 = unit_span_mm3(tables, state, copy, unit, pumping)
        request_mw[unit] = 0.0
        if wanted > 0 and high_mm3 > 0:
            wanted -= 1
            fits &= low_mm3 <= left_mm3 + VOLUME_TOLERANCE_MM3 / 2
            share_mm3 = min(max(left_mm3, low_mm3), high_mm3) if fits else high_mm3
            curve = present_curve(tables, state, copy, unit)
            request_mw[unit] = largest_power_within_mw(tables.points, curve, pumping, share_mm3)
            left_mm3 -= high_mm3
    return fits and wanted == 0


@kernel
def request_choices(
    tables: Tables, state: State, river_mm3: Array, choices: Array, request_mw: Array
) -> None:
    """Turn [copy, plant] choices, where the plant's number of units means idle, into requests."""
    for copy in range(len(choices)):
        for index in range(len(tables.plants)):
            plant = tables.plants[index]
            count = choices[copy, index] - (plant.end_unit - plant.first_unit)
            if state.clock[copy].step < tables.settings[0].steps:
                request_units(tables, state, copy, river_mm3, index, count, request_mw[copy])


@kernel
def mask_choices(tables: Tables, state: State, river_mm3: Array, spare_mw: Array, masks: Array) -> None:
    """Mark in [copy, choice] the choices that keep the rules, plant after plant. At the end, only idle."""
    for copy in range(len(masks)):
        ended, at = state.clock[copy].step >= tables.settings[0].steps, 0
        for index in range(len(tables.plants)):
            units = tables.plants[index].end_unit - tables.plants[index].first_unit
            for count in range(-units, units + 1):
                masks[copy, at] = count == 0 or (
                    not ended and request_units(tables, state, copy, river_mm3, index, count, spare_mw)
                )
                at += 1
