"""The start of a step of the joint programme: the plants move, one after another.

Taking them in turn makes the work a sum over the plants, and not a product. Each plant's moves are put in
*bins* of one cell of water, so a bin is one shift along the flat array, and may end in any cell that it can
touch.

Every plant's head is set by the volumes at the step's start, which the earlier moves have since changed. So
the work is done once for each combination of head bands that some starting cell has. The combinations form a
tree, in which those that begin alike share their work.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.joint.loops import forget, least, lower
from psu_env.core.layout import Array, Record, bundle, dtype_of, inlined, kernel


class Shift(Record):
    """How one plant's moves go through the lattice."""

    upper_stride: int
    lower_stride: int
    reach: int  # the most cells that it moves in a step, either way


class Node(Record):
    """One plant's move in one band of head, from some runs of places. The next plant's nodes follow it."""

    plant: int
    band: int
    first_run: int
    end_run: int


class Pay(Record):
    """What a plant is paid in a step: see `PlantPrices`."""

    power: float
    water: float
    capacity: float
    backing: float  # 0 unless its reserve is held to its water
    table: int


SHIFT, NODE, PAY = map(dtype_of, (Shift, Node, Pay))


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
    """The lattice's tree of nodes, and the working memory of `move_plants`."""

    nodes: Array
    runs: Array
    shifts: Array  # [plant] SHIFT
    exact: Array  # [plant, place]: the value of having only the plants before it left to move
    either: Array  # the least of that over the cells that a move within one bin can touch
    income: Array  # [exact or either, place]: see `rivers.land`; empty if reserve is not held to its water
    offsets: Array  # scratch, for the bins that hold a move
    prices: Array


@inlined
def _least_around(source: Array, target: Array, shift: Shift, first: int, end: int) -> None:
    """A move may also round each of its two volumes to the next cell."""
    up, down = shift.upper_stride, shift.lower_stride
    first = max(first, up)
    out = target[first : max(min(end, len(source) - down), first)]
    same, lower_on = source[first:], source[first + down :]
    upper_back, both = source[first - up :], source[first - up + down :]
    for i in range(len(out)):
        out[i] = least(least(same[i], lower_on[i]), least(upper_back[i], both[i]))


@inlined
def _lower_by_moves(out: Array, either: Array, first: int, offsets: Array, costs: Array) -> None:
    """Four moves at a time, since most runs are so short that starting a loop is much of the work."""
    last = len(offsets) - 1
    for a in range(0, len(offsets), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        by_a, by_b = either[first + offsets[a] :], either[first + offsets[b] :]
        by_c, by_d = either[first + offsets[c] :], either[first + offsets[d] :]
        cost_a, cost_b, cost_c, cost_d = costs[a], costs[b], costs[c], costs[d]
        for i in range(len(out)):
            value = least(
                least(by_a[i] + cost_a, by_b[i] + cost_b), least(by_c[i] + cost_c, by_d[i] + cost_d)
            )
            out[i] = least(value, out[i])


@inlined
def _lower_with_reserve(out: Array, source: Array, lost: Array, cost: float, unpaid: float) -> None:
    """Headroom earns all that it could, or what its water allows if less. `lost` is minus the latter."""
    for i in range(len(out)):
        short = lost[i] + unpaid
        out[i] = least(source[i] + (short if short > cost else cost), out[i])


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
        exact = work.exact[plant] if plant else landed
        target = best if is_last else work.exact[plant + 1]
        count = 0
        for at in range(bins):
            if own[0, at] < np.inf:
                offsets[count] = (at - bins // 2) * (shift.lower_stride - shift.upper_stride)
                prices[count], unpaid[count] = own[0, at], own[1, at]
                count += 1
        for run in range(node.first_run, node.end_run):
            first = work.runs[run, 0]
            out = target[first : work.runs[run, 1]]
            if not is_last:
                forget(out)
            if plant == 0 and work.income.shape[1] > 0:
                _lower_with_reserve(out, exact[first:], work.income[0, first:], own[0, bins], own[1, bins])
                for n in range(count):
                    at = first + offsets[n]
                    _lower_with_reserve(out, either[at:], work.income[1, at:], prices[n], unpaid[n])
            else:
                lower(out, exact[first:], own[0, bins])
                _lower_by_moves(out, either, first, offsets[:count], prices)
        for run in range(node.first_run, node.end_run if not is_last else node.first_run):
            _least_around(
                target, work.either[plant + 1], shifts[plant + 1], work.runs[run, 0], work.runs[run, 1]
            )
