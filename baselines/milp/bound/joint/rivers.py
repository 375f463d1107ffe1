"""The middle of a step of the joint programme: the rivers flow and spill, after the plants have moved.

A cell is a box of volumes. Its lowest and highest corners are routed downhill as the simulator routes water,
which brackets the spill and the end volumes of everything in the box.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.joint.loops import ROUNDED_DOWN, forget, lower
from psu_env.core.layout import Array, Record, bundle, dtype_of, inlined, kernel

ON_EDGE = 1e-9  # of a cell: a volume so near to it counts as inside


class Lake(Record):
    """One reservoir's axis of the lattice."""

    low_mm3: float  # where its first cell begins
    cells: int
    pad: int  # further cells at each end, through which the plants' moves may pass
    stride: int  # places from one of its cells to the next; 0 if it is no axis


LAKE = dtype_of(Lake)


@bundle
class Rivers(NamedTuple):
    """One step's rivers, and what the first plant earns on the reserve that has water behind it."""

    lakes: Array  # LAKE
    reservoirs: Array
    rivers: Array  # [reservoir] RIVER
    slopes: Array
    plant: Array  # [1] PLANT
    cell_mm3: float
    slack_mm3: float  # the simulator's tolerance, and a margin against rounding
    water_penalty: float
    backing_price: float
    flows_mm3: Array  # [reservoir, least or most]: this and the rest are working memory
    ends_mm3: Array
    landing: Array  # [reservoir]
    touched: Array


@bundle
class Landings(NamedTuple):
    """The cells that the units can leave to the rivers, in rows along the axis whose stride is 1."""

    rows: Array  # [row, reservoir]: the index of its first cell
    inner: int
    length: int


@inlined
def _place(lakes: Array, indices: Array) -> int:
    place = 0
    for index in range(len(lakes)):
        place += (indices[index] + lakes[index].pad) * lakes[index].stride
    return place


@inlined
def _route(step: Rivers, landing: Array) -> float:
    """Fill in `ends_mm3`, from where the units leave the volumes. Returns the rivers' least cost."""
    cell_mm3, slack_mm3, cost = step.cell_mm3, step.slack_mm3, 0.0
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
                step.ends_mm3[index, side] = min(
                    max(end_mm3, reservoir.min_mm3 - slack_mm3), reservoir.max_mm3 + slack_mm3
                )
            spill_cost = min(spill_cost, (spill_slope - slope) * spill_mm3)
            lack_cost = min(
                lack_cost, (step.water_penalty + slope - outflow_slope) * max(lack_mm3 - slack_mm3, 0.0)
            )
            if side == 0:  # the most that can be lacking. Its first part is not charged.
                cost += min(slope - outflow_slope, 0.0) * min(lack_mm3, slack_mm3)
            if reservoir.spill_to >= 0:
                flows_mm3[reservoir.spill_to, side] += spill_mm3
            if reservoir.outflow_to >= 0:
                flows_mm3[reservoir.outflow_to, side] += river.outflow_mm3 - lack_mm3
        cost += spill_cost + lack_cost
    return cost


@inlined
def _alike_cells(step: Rivers, inner: int, most: int) -> int:
    """How many cells along the inner axis, from the one just routed, meet no limit and so route alike."""
    cell_mm3, slack_mm3 = step.cell_mm3, step.slack_mm3
    lake, reservoir, ends = step.lakes[inner], step.reservoirs[inner], step.ends_mm3[inner]
    room_mm3 = min(reservoir.max_mm3, lake.low_mm3 + lake.cells * cell_mm3) - slack_mm3 - ends[1]
    if room_mm3 <= 0 or ends[0] <= max(reservoir.min_mm3, lake.low_mm3) + slack_mm3:
        return 1
    return min(1 + int(room_mm3 / cell_mm3), most)


@inlined
def _back_reserve(step: Rivers, inner: int, income: Array) -> None:
    """Minus the most that the first plant's water lets it earn as reserve, along a run of alike cells."""
    plant, reservoirs, cell_mm3 = step.plant[0], step.reservoirs, step.cell_mm3
    above_mm3 = step.ends_mm3[plant.upper, 1] - reservoirs[plant.upper].min_mm3
    room_mm3 = reservoirs[plant.lower].max_mm3 - step.ends_mm3[plant.lower, 0]
    rise_mm3, fall_mm3 = cell_mm3 * (plant.upper == inner), cell_mm3 * (plant.lower == inner)
    for i in range(len(income)):
        limit_mw = min(
            (above_mm3 + i * rise_mm3) * plant.reserve_mw_per_upper_mm3,
            (room_mm3 - i * fall_mm3) * plant.reserve_mw_per_lower_mm3,
        )
        income[i] = -step.backing_price * max(limit_mw, 0.0) / ROUNDED_DOWN


@inlined
def _land_run(step: Rivers, cost: float, values: Array, landed: Array, first: int, end: int) -> None:
    """Each place from `first` takes the least of the cells that the rivers can leave it in."""
    corner, cells = 0, 1
    for index in range(len(step.lakes)):
        lake, ends = step.lakes[index], step.ends_mm3[index]
        low = math.floor((ends[0] - lake.low_mm3) / step.cell_mm3 + ON_EDGE)
        low = min(max(low, 0), lake.cells - 1)
        high = min(max(math.floor((ends[1] - lake.low_mm3) / step.cell_mm3 - ON_EDGE), low), lake.cells - 1)
        corner, cells = corner + (low + lake.pad) * lake.stride, cells * (high - low + 1)
        step.touched[index] = high - low + 1
    for cell in range(cells):
        reached, left = corner, cell
        for index in range(len(step.lakes) * (cell > 0)):
            count = step.touched[index]
            reached, left = reached + left % count * step.lakes[index].stride, left // count
        for lineup in range(len(values)):
            lower(landed[lineup, first:end], values[lineup, reached:], cost)


@kernel
def land(step: Rivers, landings: Landings, values: Array, landed: Array, income: Array) -> float:
    """`landed`: the least that the rivers and all later steps cost, from where the units leave the volumes.

    That is less a constant, which is returned. `income` gets minus the most that backed headroom can earn.
    """
    least, inner, landing = np.inf, landings.inner, step.landing
    for is_least_known in range(2):
        for row in range(len(landings.rows)):
            done = 0
            while done < landings.length:
                for index in range(len(landing)):
                    landing[index] = landings.rows[row, index] + done * (index == inner)
                cost, count = _route(step, landing), 1
                if cost < np.inf:
                    least, count = min(least, cost), _alike_cells(step, inner, landings.length - done)
                if is_least_known:
                    place = _place(step.lakes, landing)
                    for lineup in range(len(landed)):
                        forget(landed[lineup, place : place + count])
                    if cost < np.inf:
                        _back_reserve(step, inner, income[place : place + count * (step.backing_price > 0)])
                        _land_run(step, cost - least, values, landed, place, place + count)
                done += count
    return least
