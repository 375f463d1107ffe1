"""The end of a step of the joint programme: the charges for ending in a cell, and the next starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from baselines.milp.bound.joint.loops import ROUNDED_DOWN, forget, lower
from psu_env.core.layout import Array, bundle, inlined, kernel


@bundle
class Arrival(NamedTuple):
    """The cells that a step can start in, in rows along which each index rises by one or stays."""

    live: Array  # their places
    indices: Array  # [live cell, reservoir]
    rows: Array  # [row, first or end], of the live cells
    switch_costs: Array  # [lineup just run, lineup run next]
    charged: Array  # [live cell]: scratch
    sums: Array


@inlined
def _charge_row(cells: Arrival, charges: Array, first: int, end: int) -> None:
    charged, sums = cells.charged[first:end], cells.sums[first:end]
    for way in range(len(charges)):
        for i in range(len(sums)):
            sums[i] = 0.0
        for lake in range(cells.indices.shape[1]):
            own = charges[way, lake, cells.indices[first, lake] :]
            if cells.indices[end - 1, lake] > cells.indices[first, lake]:
                for i in range(len(sums)):
                    sums[i] += own[i]
            else:
                charge = own[0]
                for i in range(len(sums)):
                    sums[i] += charge
        for i in range(len(sums)):
            charged[i] = sums[i] if way == 0 or sums[i] > charged[i] else charged[i]


@kernel
def arrive(cells: Arrival, charges: Array, best: Array, values: Array, kept: Array) -> float:
    """`values[lineup just run]` from `best[lineup run next]`, less a constant, which is returned.

    A cell is charged the highest, over the first axis of `charges`, of the sum over [reservoir, its index].
    `kept[lineup, live cell]` gets the values too, and `best` is left infinite for the next moves.
    """
    least, switch_costs = np.inf, cells.switch_costs
    for first, end in cells.rows:
        _charge_row(cells, charges, first, end)
        place, charged, lowest = cells.live[first], cells.charged[first:end], cells.sums[first:end]
        for before in range(len(values)):
            out = values[before, place : place + end - first]
            forget(out)
            for after in range(len(best)):
                lower(out, best[after, place:], switch_costs[before, after])
            for i in range(len(out)):
                out[i] *= ROUNDED_DOWN
                lowest[i] = out[i] if before == 0 or out[i] < lowest[i] else lowest[i]
        for i in range(len(lowest)):
            total = lowest[i] + charged[i]
            least = total if total < least else least
    for first, end in cells.rows:
        place, charged = cells.live[first], cells.charged[first:end]
        for before in range(len(values)):
            out, copy = values[before, place : place + end - first], kept[before, first:end]
            for i in range(len(out)):
                out[i] = copy[i] = out[i] + charged[i] - least
            forget(best[before, place : place + end - first])
    return least
