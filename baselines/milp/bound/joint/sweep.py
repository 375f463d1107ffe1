"""The compiled step of the dynamic programme over cells of several volumes.

`values[lineup, place] + slopes · v`, plus a constant, is never above the true cost to go from any volumes v
in that cell. The plants move one after another, and each move may end in any cell that it can touch. Values
are single precision and never negative, so shrinking them a little undoes whatever rounding has added.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, Record, bundle, inlined, kernel, record

LAKE = record("low_mm3", "cells pad stride")  # one that is no axis has a stride of 0
SHIFT = record(ints="upper_stride lower_stride reach")  # reach: in cells, either way
# One plant's move in one band of ranges, from the places in some runs. The next plant's nodes follow it.
NODE = record(ints="plant band first_run end_run")
# What a plant is paid in a step: see PlantPrices. backing is 0 unless its reserve is held to its water.
PAY = record("power water capacity backing", "table")
ROUNDED_DOWN = np.float32(1 - 64 * 2.0**-24)
ON_EDGE = 1e-9  # of a cell: a volume so near to it counts as inside
CHUNK = 1024  # cells at a time, which stay in the cache


@kernel
def price_moves(
    pay: Array,
    pieces: Array,
    spans: Array,
    bands: Array,
    count_prices: Array,
    standby_mw: Array,
    cell_mm3: float,
    costs: Array,
) -> None:
    """`costs[step, kind, lineup, band, bin]`: the least for a move whose water lies in that bin.

    The bins are a cell wide, from minus the reach, and the last is for no water at all. Kind 0 earns on all
    of its headroom, and kind 1 on none.
    """
    bins, lineups = costs.shape[4] - 1, costs.shape[2]
    for step in range(len(pay)):
        now = pay[step]
        # The two kinds may price power with different signs, and each sign has its own table.
        first_table = now.table - now.table % 2 * (now.backing > 0)
        for table in range(first_table, first_table + 1 + (now.backing > 0)):
            for k in range(spans.shape[1]):
                for piece in pieces[spans[table, k, 0] : spans[table, k, 1]]:
                    out = costs[step, :, piece.lineup % lineups, bands[k]]
                    first = math.floor(piece.water_mm3 / cell_mm3)
                    for at in range(first, math.floor((piece.water_mm3 + piece.width_mm3) / cell_mm3) + 1):
                        place = bins if piece.water_mm3 == 0 and piece.width_mm3 == 0 else at + bins // 2
                        for edge in range(2):
                            along_mm3 = min(
                                max((at + edge) * cell_mm3 - piece.water_mm3, 0.0), piece.width_mm3
                            )
                            power_mw = piece.power_mw + along_mm3 * piece.mw_per_mm3
                            ready_mw = piece.capacity_mw + standby_mw[step, k]
                            cost = (
                                piece.cost
                                + along_mm3 * piece.cost_per_mm3
                                + count_prices[step, k, piece.count]
                            )
                            cost += (
                                now.water * (piece.water_mm3 + along_mm3)
                                - now.power * power_mw
                                - now.capacity * ready_mw
                            )
                            out[0, place] = min(out[0, place], cost)
                            out[1, place] = min(
                                out[1, place], cost + now.backing * (ready_mw - max(power_mw, 0.0))
                            )


@bundle
class Rivers(NamedTuple):
    """One step's rivers, and what the first plant earns on the reserve that has water behind it."""

    lakes: Array  # LAKE
    reservoirs: Array
    rivers: Array  # [reservoir] RIVER
    slopes: Array
    plant: Array  # [1] PLANT
    terms: Array  # the cell and the slack, in Mm³; the price of a shortfall; that of reserve
    flows_mm3: Array  # [reservoir, least or most]: scratch
    ends_mm3: Array
    costs: Array  # [landing]


@inlined
def _place(lakes: Array, indices: Array) -> int:
    place = 0
    for index in range(len(lakes)):
        place += (indices[index] + lakes[index].pad) * lakes[index].stride
    return place


@inlined
def _route(step: Rivers, landing: Array) -> float:
    """Fill in `ends_mm3`, from where the units leave the volumes. Returns the rivers' least cost."""
    cell_mm3, slack_mm3, cost = step.terms[0], step.terms[1], 0.0
    flows_mm3 = step.flows_mm3
    for index in range(len(step.lakes)):
        flows_mm3[index, 0] = flows_mm3[index, 1] = (
            step.rivers[index].inflow_mm3 - step.rivers[index].outflow_mm3
        )
    for position in range(len(step.lakes)):
        index = step.reservoirs[position].downhill_order
        lake, reservoir, river, slope = (
            step.lakes[index],
            step.reservoirs[index],
            step.rivers[index],
            step.slopes[index],
        )
        spill_slope = step.slopes[reservoir.spill_to] if reservoir.spill_to >= 0 else 0.0
        outflow_slope = step.slopes[reservoir.outflow_to] if reservoir.outflow_to >= 0 else 0.0
        cost += slope * river.inflow_mm3 + (outflow_slope - slope) * river.outflow_mm3
        spill_cost = lack_cost = np.inf
        for side in range(2):
            spill_mm3 = lack_mm3 = 0.0
            step.ends_mm3[index, side] = reservoir.max_mm3 if side else reservoir.min_mm3
            if lake.stride > 0:
                flow_mm3 = flows_mm3[index, side]
                end_mm3 = lake.low_mm3 + (landing[index] + side) * cell_mm3 + flow_mm3
                spill_mm3 = max(min(end_mm3 - reservoir.max_mm3, flow_mm3), 0.0)
                lack_mm3 = max(min(reservoir.min_mm3 - end_mm3, -flow_mm3), 0.0)
                end_mm3 += lack_mm3 - spill_mm3
                if (reservoir.min_mm3 - end_mm3 if side else end_mm3 - reservoir.max_mm3) > slack_mm3:
                    return np.inf
                step.ends_mm3[index, side] = min(max(end_mm3, reservoir.min_mm3), reservoir.max_mm3)
            spill_cost = min(spill_cost, (spill_slope - slope) * spill_mm3)
            lack_cost = min(lack_cost, (step.terms[2] + slope - outflow_slope) * lack_mm3)
            if reservoir.spill_to >= 0:
                flows_mm3[reservoir.spill_to, side] += spill_mm3
            if reservoir.outflow_to >= 0:
                flows_mm3[reservoir.outflow_to, side] += river.outflow_mm3 - lack_mm3
        cost += spill_cost + lack_cost
    return cost


@kernel
def land(step: Rivers, landings: Array, values: Array, landed: Array, income: Array) -> float:
    """`landed`: the least that the rivers and all later steps cost, from where the units leave the volumes.

    That is less a constant, which is returned. `income` gets minus the most that backed headroom can earn.
    """
    plant, reservoirs = step.plant[0], step.reservoirs
    least = np.inf
    for at in range(len(landings)):
        step.costs[at], place = _route(step, landings[at]), _place(step.lakes, landings[at])
        for lineup in range(len(values)):
            landed[lineup, place] = np.inf
        if step.costs[at] == np.inf:
            continue
        least = min(least, step.costs[at])
        above_mm3 = step.ends_mm3[plant.upper, 1] - reservoirs[plant.upper].min_mm3
        room_mm3 = reservoirs[plant.lower].max_mm3 - step.ends_mm3[plant.lower, 0]
        limit_mw = min(above_mm3 * plant.reserve_mw_per_upper_mm3, room_mm3 * plant.reserve_mw_per_lower_mm3)
        income[place] = -step.terms[3] * limit_mw / ROUNDED_DOWN
        corner, cells = 0, 1
        for index in range(len(step.lakes)):
            lake, ends = step.lakes[index], step.ends_mm3[index]
            first = min(
                max(math.floor((ends[0] - lake.low_mm3) / step.terms[0] + ON_EDGE), 0), lake.cells - 1
            ) * (lake.stride > 0)
            last = min(
                max(math.floor((ends[1] - lake.low_mm3) / step.terms[0] - ON_EDGE), first), lake.cells - 1
            )
            corner, cells, ends[0] = (
                corner + (first + lake.pad) * lake.stride,
                cells * (last - first + 1),
                last - first + 1,
            )
        for cell in range(cells):
            reached, left = corner, cell
            for index in range(len(step.lakes) * (cell > 0)):
                count = int(step.ends_mm3[index, 0])
                reached, left = reached + left % count * step.lakes[index].stride, left // count
            for lineup in range(len(values)):
                landed[lineup, place] = min(landed[lineup, place], values[lineup, reached])
    for at in range(len(landings)):
        place = _place(step.lakes, landings[at])
        for lineup in range(len(values)):
            landed[lineup, place] += step.costs[at] - least
    return least


@bundle
class Moves(NamedTuple):
    nodes: Array
    runs: Array
    shifts: Array  # [plant] SHIFT
    exact: Array  # [plant, place]: the value of having only the plants before it left to move
    either: Array  # the least of that over the cells that a move within one bin can touch
    income: Array  # [exact or either, place]: see `land`; empty if reserve is not held to its water
    offsets: Array  # scratch, for the bins that hold a move
    prices: Array


@inlined
def _least_around(source: Array, target: Array, shift: Record, first: int, end: int) -> None:
    up, down = shift.upper_stride, shift.lower_stride
    first, end = max(first, up), min(end, len(source) - down)
    out, here, raised, lowered, both = (
        target[first:end],
        source[first:],
        source[first + down :],
        source[first - up :],
        source[first - up + down :],
    )
    for i in range(len(out)):
        one, other = (
            here[i] if here[i] < raised[i] else raised[i],
            lowered[i] if lowered[i] < both[i] else both[i],
        )
        out[i] = one if one < other else other


@inlined
def _lower(out: Array, one: Array, one_cost: float, other: Array, other_cost: float) -> None:
    for i in range(len(out)):
        value, other_value = one[i] + one_cost, other[i] + other_cost
        value = other_value if other_value < value else value
        out[i] = value if value < out[i] else out[i]


@inlined
def _lower_backed(out: Array, source: Array, cost: float, unpaid: float, lost: Array) -> None:
    """Headroom earns all that it could, or what its water allows if less. `lost` is minus the latter."""
    for i in range(len(out)):
        value = unpaid + lost[i]
        value = source[i] + (value if value > cost else cost)
        out[i] = value if value < out[i] else out[i]


@kernel
def move_plants(work: Moves, costs: Array, best: Array) -> None:
    """`best[place]`: the least over all the plants' moves. `costs` is [plant, kind, band, bin].

    `work.exact[0]` holds the value of each place that the last move may end in.
    """
    shifts, places, bins = work.shifts, len(best), costs.shape[3] - 1
    _least_around(work.exact[0], work.either[0], shifts[0], 0, places)
    if work.income.shape[1]:
        _least_around(work.income[0], work.income[1], shifts[0], 0, places)
    for node in work.nodes:
        shift, own, is_last = (
            shifts[node.plant],
            costs[node.plant, :, node.band],
            node.plant == len(shifts) - 1,
        )
        exact, either, target = (
            work.exact[node.plant],
            work.either[node.plant],
            best if is_last else work.exact[node.plant + 1],
        )
        count, backed = 0, node.plant == 0 and work.income.shape[1] > 0
        for at in range(bins):
            if own[0, at] < np.inf:
                work.offsets[count] = (at - bins // 2) * (shift.lower_stride - shift.upper_stride)
                work.prices[0, count], work.prices[1, count], count = own[0, at], own[1, at], count + 1
        for run in work.runs[node.first_run : node.end_run]:
            for first in range(run[0], run[1], CHUNK):
                out = target[first : min(first + CHUNK, run[1])]
                for i in range(len(out) * (not is_last)):
                    out[i] = np.inf
                if backed:
                    _lower_backed(out, exact[first:], own[0, bins], own[1, bins], work.income[0, first:])
                    for n in range(count):
                        at = first + work.offsets[n]
                        _lower_backed(
                            out, either[at:], work.prices[0, n], work.prices[1, n], work.income[1, at:]
                        )
                    continue
                _lower(out, exact[first:], own[0, bins], exact[first:], own[0, bins])
                for n in range(0, count, 2):
                    other = min(n + 1, count - 1)
                    at, other_at = first + work.offsets[n], first + work.offsets[other]
                    _lower(out, either[at:], work.prices[0, n], either[other_at:], work.prices[0, other])
        for run in work.runs[node.first_run : node.end_run if not is_last else node.first_run]:
            _least_around(target, work.either[node.plant + 1], shifts[node.plant + 1], run[0], run[1])


@kernel
def arrive(
    live: Array, index: Array, charges: Array, switch_costs: Array, best: Array, totals: Array, values: Array
) -> float:
    """`values[lineup just run]` from `best[lineup run next]`, less their least, which is returned.

    A cell is charged the highest, over the first axis of `charges`, of the sum over [reservoir, its index].
    """
    least = np.inf
    for cell in range(len(live)):
        charge = -np.inf
        for way in range(len(charges)):
            total = 0.0
            for lake in range(index.shape[1]):
                total += charges[way, lake, index[cell, lake]]
            charge = max(charge, total)
        for before in range(len(values)):
            total = np.inf
            for after in range(len(best)):
                total = min(total, best[after, live[cell]] * ROUNDED_DOWN + switch_costs[before, after])
            totals[cell, before] = total + charge
            least = min(least, total + charge)
    for cell in range(len(live)):
        for before in range(len(values)):
            values[before, live[cell]] = totals[cell, before] - least
    return least
