"""The plants' moves, in a step of the dynamic programme over cells of several volumes.

`values[lineup, place] + slopes · v`, plus a constant, is never above the true cost to go from any volumes v
in that cell. The plants move one after another, and each move may end in any cell that it can touch. Values
are single precision and never negative, so shrinking them a little undoes whatever rounding has added.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.milp.bound.joint.packets import WIDTH, filled, greater, lesser, load, lowered, plus, store
from psu_env.core.layout import Array, Record, bundle, inlined, kernel, record

SHIFT = record(ints="upper_stride lower_stride reach")  # reach: in cells, either way
# One plant's move in one band of ranges, from the places in some runs. The next plant's nodes follow it.
NODE = record(ints="plant band first_run end_run")
# What a plant is paid in a step: see PlantPrices. backing is 0 unless its reserve is held to its water.
PAY = record("power water capacity backing", "table")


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
class Moves(NamedTuple):
    nodes: Array
    runs: Array
    shifts: Array  # [plant] SHIFT
    exact: Array  # [plant, place]: the value of having only the plants before it left to move
    either: Array  # the least of that over the cells that a move within one bin can touch
    income: Array  # [exact or either, place]: see `rivers.land`; empty if reserve is not held to its water
    offsets: Array  # scratch, for the bins that hold a move
    prices: Array


@inlined
def _least_around(source: Array, target: Array, shift: Record, first: int, end: int) -> None:
    up, down = shift.upper_stride, shift.lower_stride
    end = min(end, len(source) - WIDTH - down)
    for at in range(max(first, up), end, WIDTH):
        least = lesser(load(source, at), load(source, at + down))
        store(target, at, end, lesser(least, lesser(load(source, at - up), load(source, at - up + down))))


@inlined
def _backed(source: Array, lost: Array, at: int, cost: float, unpaid: float) -> Any:
    """Headroom earns all that it could, or what its water allows if less. `lost` is minus the latter."""
    return plus(load(source, at), greater(plus(load(lost, at), filled(unpaid)), filled(cost)))


@kernel
def move_plants(work: Moves, costs: Array, landed: Array, best: Array) -> None:
    """`best[place]`: the least over all the plants' moves. `costs` is [plant, kind, band, bin].

    `landed` holds the value of each place that the last move may end in, and `best` must be infinite.
    """
    shifts, places, bins, offsets = work.shifts, len(best), costs.shape[3] - 1, work.offsets
    prices, unpaid = work.prices[0], work.prices[1]
    _least_around(landed, work.either[0], shifts[0], 0, places)
    if work.income.shape[1]:
        _least_around(work.income[0], work.income[1], shifts[0], 0, places)
    for node in work.nodes:
        plant, is_last = node.plant, node.plant == len(shifts) - 1
        shift, own, either = shifts[plant], costs[plant, :, node.band], work.either[plant]
        exact, target = work.exact[plant] if plant else landed, best if is_last else work.exact[plant + 1]
        count, is_backed = 0, plant == 0 and work.income.shape[1] > 0
        for at in range(bins):
            if own[0, at] < np.inf:
                offsets[count] = (at - bins // 2) * (shift.lower_stride - shift.upper_stride)
                prices[count], unpaid[count], count = own[0, at], own[1, at], count + 1
        for run in range(node.first_run, node.end_run):
            end = work.runs[run, 1]
            for at in range(work.runs[run, 0], end, WIDTH):
                least = load(best, at) if is_last else filled(np.inf)
                if is_backed:
                    least = lesser(least, _backed(exact, work.income[0], at, own[0, bins], own[1, bins]))
                    for n in range(count):
                        moved = _backed(either, work.income[1], at + offsets[n], prices[n], unpaid[n])
                        least = lesser(least, moved)
                else:
                    least = lowered(least, exact, at, own[0, bins])
                    for n in range(count):
                        least = lowered(least, either, at + offsets[n], prices[n])
                store(target, at, end, least)
        for run in range(node.first_run, node.end_run if not is_last else node.first_run):
            _least_around(
                target, work.either[plant + 1], shifts[plant + 1], work.runs[run, 0], work.runs[run, 1]
            )
