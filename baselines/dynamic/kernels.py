"""The compiled loops of the dynamic programme: price the moves and the states, step back, and choose.

The state is two volumes, each on an `AXIS`. A block that needs only one has a first axis of a single node.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from psu_env.core.grid import imbalance_cost, merit_order_dispatch
from psu_env.core.layout import MARKET, Array, Record, inlined, interpolate, kernel, record
from psu_env.core.units import range_of

BARRED = 1e30  # finite, so that the inner loop may use fast arithmetic
ROUNDING_MM3 = 1e-9

AXIS = record("first_mm3 step_mm3 min_mm3 max_mm3", "nodes reservoir")
MOVE = record("net_mw reserve_mw shift_0 shift_1", "group joins_next")  # shift: Mm³ along each axis
# A reservoir at one time. Its volume is a base + along_0 × the first volume + along_1 × the second.
WATCH = record(
    "along_0 along_1 floor_mm3 ceiling_mm3 low_mm3 high_mm3 end_low_mm3 end_high_mm3 value_per_mm3"
)
DRIFT = record("held_mm3 river_mm3")  # what the other plants and the river add to a reservoir in an hour


@kernel
def price_moves(
    settings: Array, points: Array, curves: Array, rows: Array, held: Array, moves: Array, cost: Array
) -> None:
    """Fill `cost[hour, ranges, move]`, over that of idling, wherever it is not `BARRED`."""
    for hour in range(len(cost)):
        idle = 0.0
        for ranges in range(moves.shape[0]):
            for index in range(moves.shape[1]):
                if cost[hour, ranges, index] >= BARRED:
                    continue
                row, move = rows[hour], moves[ranges, index]
                net_mw, reserve_mw = held[hour, 0] + move.net_mw, held[hour, 1] + move.reserve_mw
                total = -row.value * net_mw
                if settings[0].grid != MARKET:
                    total, output_mw, most_mw = merit_order_dispatch(points, curves[hour], row.value - net_mw)
                    total += imbalance_cost(settings[0], row.value - net_mw - output_mw)
                    reserve_mw += most_mw - output_mw
                total += settings[0].reserve_per_mw * max(row.reserve_mw - reserve_mw, 0.0)
                total -= row.reserve_price * reserve_mw
                if ranges == 0 and index == 0:
                    idle = total
                cost[hour, ranges, index] = total - idle


@inlined
def _node_mm3(axis: Record, node: int) -> float:
    """The outer nodes lie past the limits, and stand for them."""
    return min(max(axis.first_mm3 + node * axis.step_mm3, axis.min_mm3), axis.max_mm3)


@inlined
def _outside(value: float, low: float, high: float) -> float:
    return max(low - value, 0.0) + max(value - high, 0.0)


@kernel
def survey(
    axes: Array,
    watches: Array,
    base_mm3: Array,
    water_price: float,
    geometry: tuple[Array, Array, Array, Array],
    roles: Array,
    ranges: Array,
    charge: Array,
) -> None:
    """At each node, at one time: the block's head ranges as one number, and what being there costs.

    `roles[plant]` is (its weight in that number, a range that it is held in or -1).
    """
    points, edges_m, reservoirs, plants = geometry
    ranges[:], charge[:] = 0, 0.0
    for row in range(axes[0].nodes):
        volume_0 = _node_mm3(axes[0], row)
        for index in range(len(watches)):
            watch = watches[index]
            if watch.along_0 == 0 and watch.along_1 == 0:
                continue
            for column in range(axes[1].nodes):
                volume = (
                    base_mm3[index] + watch.along_0 * volume_0 + watch.along_1 * _node_mm3(axes[1], column)
                )
                missed = _outside(volume, watch.floor_mm3, watch.ceiling_mm3)
                volume = min(max(volume, reservoirs[index].min_mm3), reservoirs[index].max_mm3)
                missed += _outside(volume, watch.low_mm3, watch.high_mm3)
                missed += _outside(volume, watch.end_low_mm3, watch.end_high_mm3)
                charge[row, column] += water_price * missed - watch.value_per_mm3 * volume
        for index in range(len(plants)):
            if roles[index, 0] == 0 and roles[index, 1] < 0:
                continue
            for column in range(axes[1].nodes):
                head_m = 0.0
                for side in range(2):
                    which = plants[index].lower if side else plants[index].upper
                    watch, reservoir = watches[which], reservoirs[which]
                    volume = base_mm3[which] + watch.along_0 * volume_0
                    volume += watch.along_1 * _node_mm3(axes[1], column)
                    volume = min(max(volume, reservoir.min_mm3), reservoir.max_mm3)
                    level_m = interpolate(points, reservoir.first_point, reservoir.points, volume)
                    head_m += -level_m if side else level_m
                range_index = range_of(edges_m, plants[index], head_m)
                ranges[row, column] += roles[index, 0] * range_index
                if roles[index, 1] >= 0 and range_index != roles[index, 1]:
                    charge[row, column] += water_price * axes[1].step_mm3


@inlined
def _land(axis: Record, drift: Record, volume_mm3: float, idle: bool, price: float) -> tuple[float, float]:
    """Where a volume after the block's move ends the hour, in nodes, and the charge. The river yields."""
    end_mm3 = volume_mm3 + drift.held_mm3 + drift.river_mm3
    under_mm3 = max(axis.min_mm3 - end_mm3, 0.0)
    over_mm3 = max(end_mm3 - axis.max_mm3 - max(drift.river_mm3, 0.0), 0.0)
    if not idle and max(over_mm3, under_mm3 + min(drift.river_mm3, 0.0)) > ROUNDING_MM3:
        return 0.0, BARRED
    end_mm3 = min(max(end_mm3, axis.min_mm3), axis.max_mm3)
    return (end_mm3 - axis.first_mm3) / axis.step_mm3, price * (under_mm3 + over_mm3)


@inlined
def _value_at(values: Array, row: float, column: float) -> float:
    i, j = int(row), int(column)
    above, down, across = min(i + 1, len(values) - 1), row - i, column - j
    near = values[i, j] + across * (values[i, j + 1] - values[i, j])
    return near + down * (values[above, j] + across * (values[above, j + 1] - values[above, j]) - near)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
def step_back(
    axes: Array,
    moves: Array,
    cost: Array,
    drift: Array,
    water_price: float,
    ranges: Array,
    later: Array,
    best: Array,
) -> None:
    """`best[group, node]`: the least of the hour's cost plus the `later` value, over a group's moves."""
    best[:] = BARRED
    across_axis, one = axes[1], np.float32(1.0)
    drift_mm3 = drift[1].held_mm3 + drift[1].river_mm3
    for row in range(axes[0].nodes):
        start = 0
        while start < across_axis.nodes:
            # Along a run of nodes in the same head ranges a move is one shift, which the compiler vectorises.
            which, end = ranges[row, start], start + 1
            while end < across_axis.nodes and ranges[row, end] == which:
                end += 1
            for index in range(moves.shape[1]):
                if cost[which, index] >= BARRED:
                    continue
                move, idle = moves[which, index], index == 0
                to_row, charge = _land(
                    axes[0], drift[0], _node_mm3(axes[0], row) + move.shift_0, idle, water_price
                )
                if charge >= BARRED:
                    continue
                charge += cost[which, index]
                moved_mm3 = across_axis.first_mm3 + move.shift_1 + drift_mm3
                first = max(start, math.ceil((across_axis.min_mm3 - moved_mm3) / across_axis.step_mm3))
                last = min(end, math.floor((across_axis.max_mm3 - moved_mm3) / across_axis.step_mm3) + 1)
                values = later[move.group]
                if first < last:
                    shift = (move.shift_1 + drift_mm3) / across_axis.step_mm3
                    i, j = int(to_row), max(first + math.floor(shift), 0)
                    down, across = np.float32(to_row - i), np.float32(first + shift - j)
                    out, near, fixed = best[move.group, row, first:last], values[i, j:], np.float32(charge)
                    if down == 0:
                        for k in range(len(out)):
                            out[k] = min(out[k], fixed + (one - across) * near[k] + across * near[k + 1])
                    else:
                        far = values[i + 1, j:]
                        for k in range(len(out)):
                            value = (one - down) * ((one - across) * near[k] + across * near[k + 1])
                            value += down * ((one - across) * far[k] + across * far[k + 1])
                            out[k] = min(out[k], fixed + value)
                if idle or drift[1].river_mm3 != 0:
                    column = start
                    while column < end:
                        if first <= column < last:
                            column = last
                            continue
                        volume_mm3 = _node_mm3(across_axis, column) + move.shift_1
                        to_column, extra = _land(across_axis, drift[1], volume_mm3, idle, water_price)
                        if extra < BARRED:
                            total = charge + extra + _value_at(values, to_row, to_column)
                            best[move.group, row, column] = min(best[move.group, row, column], total)
                        column += 1
            start = end


@kernel
def choose(
    axes: Array,
    moves: Array,
    cost: Array,
    drift: Array,
    water_price: float,
    volume_mm3: Array,
    room: Array,
    start_cost: Array,
    later: Array,
) -> tuple[int, float]:
    """The best move from the true volumes, and how far to blend it with the next so as to end on a node.

    Each row of `room` is a reservoir's (along_0, along_1, least, most): the Mm³ that the block may add to it.
    """
    axis, best, best_index, best_blend = axes[1], BARRED, 0, 0.0
    from_mm3 = volume_mm3[1] + drift[1].held_mm3 + drift[1].river_mm3
    for index in range(len(moves)):
        if cost[index] >= BARRED:
            continue
        move = moves[index]
        after = index + move.joins_next
        width_mm3 = moves[after].shift_1 - move.shift_1
        low_mm3 = from_mm3 + move.shift_1 + min(width_mm3, 0.0)
        first = max(math.floor((low_mm3 - axis.first_mm3) / axis.step_mm3), 0)
        crossed = min(2 + int(abs(width_mm3) / axis.step_mm3), axis.nodes) * (width_mm3 != 0)
        for node in range(first - 1, first + crossed):  # the move itself, then each blend
            blend = 0.0 if node < first else (_node_mm3(axis, node) - from_mm3 - move.shift_1) / width_mm3
            if not 0 <= blend <= 1:
                continue
            shift_1, fits = move.shift_1 + blend * width_mm3, True
            for limit in room:
                added_mm3 = limit[0] * move.shift_0 + limit[1] * shift_1
                fits &= limit[2] - ROUNDING_MM3 <= added_mm3 <= limit[3] + ROUNDING_MM3
            if not fits and index > 0:
                continue
            row, charge_0 = _land(axes[0], drift[0], volume_mm3[0] + move.shift_0, True, water_price)
            column, charge_1 = _land(axis, drift[1], volume_mm3[1] + shift_1, True, water_price)
            total = cost[index] + blend * (cost[after] - cost[index]) + start_cost[move.group]
            total += charge_0 + charge_1 + _value_at(later[move.group], row, column)
            if total < best:
                best, best_index, best_blend = total, index, blend
    return best_index, best_blend
