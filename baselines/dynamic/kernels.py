"""The compiled loops of the dynamic programme: price the moves and the states, step back, and choose.

The state is two volumes, each on an `AXIS`. A block that needs only one has a first axis of a single node.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from baselines.problem.edges import near_an_edge
from baselines.problem.lineups import assign
from psu_env.core.compiling import compiled
from psu_env.core.grid import merit_order_cost
from psu_env.core.layout import (
    Array,
    PointRecord,
    Record,
    ReservoirRecord,
    Rows,
    SettingsRecord,
    State,
    Tables,
    bundle,
    dtype_of,
    inlined,
    interpolate,
    kernel,
)
from psu_env.core.units import range_of

BARRED = 1e30  # finite, so that the inner loop may use fast arithmetic


class StageRecord(Record):
    """What net power costs in a step. With no points it earns a price; else a fleet serves the rest."""

    price: float
    load_mw: float
    renewable_mw: float
    reserve_mw: float
    reserve_price: float
    room_mw: float
    unserved_per_mw: float
    surplus_per_mw: float
    reserve_per_mw: float
    curtailment_per_mw: float
    first_point: int
    points: int


class AxisRecord(Record):
    first_mm3: float
    step_mm3: float
    min_mm3: float
    max_mm3: float
    rounding_mm3: float
    nodes: int
    reservoir: int


class MoveRecord(Record):
    """A move with a width is a piece, along which the free unit's power rises."""

    net_mw: float
    capacity_mw: float
    cost: float
    shift_0: float  # Mm³ along the first axis
    shift_1: float  # and along the second
    width_mm3: float
    rise_mw: float
    rise_cost: float
    lineup: int
    running: int
    free_unit: int
    idle: int


class RoleRecord(Record):
    """A plant at one time: how it keeps clear of edges, whether it is planned, and a range it is held in or
    -1.
    """

    clearance_m: float
    first_head_m: float
    per_edge: float
    planned: int
    held_range: int


class WatchRecord(Record):
    """A reservoir at one time. Its volume is a base + along_0 × the first volume + along_1 × the second."""

    along_0: float
    along_1: float
    floor_mm3: float
    ceiling_mm3: float
    low_mm3: float
    high_mm3: float
    end_low_mm3: float
    end_high_mm3: float
    keep_low_mm3: float
    keep_high_mm3: float
    keep_per_mm3: float
    value_per_mm3: float


class DriftRecord(Record):
    """What the other plants and the river add to a reservoir in a step."""

    held_mm3: float
    river_mm3: float


class HeldRecord(Record):
    """The power and reserve of the other plants."""

    net_mw: float
    reserve_mw: float


STAGE = dtype_of(StageRecord)
AXIS = dtype_of(AxisRecord)
MOVE = dtype_of(MoveRecord)
ROLE = dtype_of(RoleRecord)
WATCH = dtype_of(WatchRecord)
DRIFT = dtype_of(DriftRecord)
HELD = dtype_of(HeldRecord)


@inlined
def _stage_cost(stage: StageRecord, points: Rows[PointRecord], net_mw: float, reserve_mw: float) -> float:
    cost, room_mw = -stage.price * net_mw, stage.room_mw * (net_mw != 0)
    if stage.points > 0:
        residual_mw = stage.load_mw - net_mw
        cost, headroom_mw = merit_order_cost(stage, points, stage, stage.renewable_mw, residual_mw)
        reserve_mw += headroom_mw
        if room_mw > 0:
            most_mw = points[stage.first_point + stage.points - 1].x + stage.renewable_mw
            spare_mw = min(residual_mw - points[stage.first_point].x, most_mw - residual_mw)
            cost += stage.unserved_per_mw * max(room_mw - spare_mw, 0.0)
    short_mw = max(stage.reserve_mw + room_mw * (stage.reserve_mw > 0) - reserve_mw, 0.0)
    return cost + stage.reserve_per_mw * short_mw - stage.reserve_price * reserve_mw


@kernel
def price_plan(stages: Array, points: Rows[PointRecord], totals: Array) -> float:
    cost = 0.0
    for step in range(len(totals)):
        cost += _stage_cost(stages[step], points, totals[step].net_mw, totals[step].reserve_mw)
    return cost


@inlined
def _move_cost(
    stage: StageRecord, points: Rows[PointRecord], held: HeldRecord, move: MoveRecord, share: float
) -> float:
    net_mw = move.net_mw + share * move.rise_mw
    cost = _stage_cost(stage, points, held.net_mw + net_mw, held.reserve_mw + move.capacity_mw - net_mw)
    return cost + move.cost + share * move.rise_cost


@kernel
def price_moves(
    step: int, stages: Array, points: Rows[PointRecord], held: Array, moves: Array, spans: Array, cost: Array
) -> None:
    """Fill `cost[move]`, over that of idling, for the moves in some spans."""
    idle = _stage_cost(stages[step], points, held[step].net_mw, held[step].reserve_mw)
    for index in range(spans[0, 0], spans[-1, 1]):
        cost[index] = _move_cost(stages[step], points, held[step], moves[index], 0.0) - idle


@inlined
def _node_mm3(axis: AxisRecord, node: int) -> float:
    """The outer nodes lie past the limits, and stand for them."""
    return min(max(axis.first_mm3 + node * axis.step_mm3, axis.min_mm3), axis.max_mm3)


@inlined
def _outside(value: float, low: float, high: float) -> float:
    return max(low - value, 0.0) + max(value - high, 0.0)


@inlined
def _watch_row(
    axis: AxisRecord,
    watch: WatchRecord,
    reservoir: ReservoirRecord,
    points: Rows[PointRecord],
    base_mm3: float,
    price: float,
    seen: Array,
) -> None:
    """`seen[level or charge, column]`, for one reservoir along a row of nodes."""
    level_m = charge = 0.0
    for column in range(axis.nodes):
        if column == 0 or watch.along_1 != 0:
            volume = base_mm3 + watch.along_1 * _node_mm3(axis, column)
            missed = _outside(volume, watch.floor_mm3, watch.ceiling_mm3)
            volume = min(max(volume, reservoir.min_mm3), reservoir.max_mm3)
            missed += _outside(volume, watch.low_mm3, watch.high_mm3)
            missed += _outside(volume, watch.end_low_mm3, watch.end_high_mm3)
            charge = price * missed - watch.value_per_mm3 * volume
            charge += watch.keep_per_mm3 * _outside(volume, watch.keep_low_mm3, watch.keep_high_mm3)
            level_m = interpolate(points, reservoir.first_point, reservoir.points, volume)
        seen[0, column], seen[1, column] = level_m, charge


@kernel
def survey(
    axes: Array,
    watches: Array,
    base_mm3: Array,
    water_price: float,
    geometry: tuple[Rows[PointRecord], Array, Array, Array],
    roles: Array,
    codes: Array,
    seen: Array,
    ranges: Array,
    charge: Array,
) -> None:
    """At each node, at one time: the block's head ranges as one number, and what being there costs.

    That number is the sum of `codes[plant, range]`. `seen[reservoir, 2, column]` is scratch.
    """
    points, edges_m, reservoirs, plants = geometry
    for row in range(axes[0].nodes):
        row_ranges, row_charge = ranges[row], charge[row]
        for column in range(len(row_charge)):
            row_ranges[column], row_charge[column] = 0, 0.0
        for index in range(len(watches)):
            watch, own = watches[index], seen[index, 1]
            if row == 0 or watch.along_0 != 0:
                row_mm3 = base_mm3[index] + watch.along_0 * _node_mm3(axes[0], row)
                _watch_row(axes[1], watch, reservoirs[index], points, row_mm3, water_price, seen[index])
            for column in range(len(own) * (watch.along_0 != 0 or watch.along_1 != 0)):
                row_charge[column] += own[column]
        for index in range(len(plants)):
            role, plant = roles[index], plants[index]
            if not role.planned and role.held_range < 0:
                continue
            upper_m, lower_m, per_range = seen[plant.upper, 0], seen[plant.lower, 0], axes[1].step_mm3
            for column in range(len(row_charge)):
                head_m = upper_m[column] - lower_m[column]
                range_index = range_of(edges_m, plant, head_m)
                row_ranges[column] += codes[index, range_index]
                if role.held_range >= 0 and range_index != role.held_range:
                    row_charge[column] += water_price * per_range
                if role.per_edge and near_an_edge(
                    edges_m, plant, head_m, role.clearance_m, role.first_head_m
                ):
                    row_charge[column] += role.per_edge


@inlined
def _land(
    axis: AxisRecord, drift: DriftRecord, volume_mm3: float, idle: bool, price: float
) -> tuple[float, float]:
    """Where a volume after the block's move ends the step, in nodes, and the charge. The river yields."""
    end_mm3 = volume_mm3 + drift.held_mm3 + drift.river_mm3
    under_mm3 = max(axis.min_mm3 - end_mm3, 0.0)
    over_mm3 = max(end_mm3 - axis.max_mm3 - max(drift.river_mm3, 0.0), 0.0)
    if not idle and max(over_mm3, under_mm3 + min(drift.river_mm3, 0.0)) > axis.rounding_mm3:
        return 0.0, BARRED
    end_mm3 = min(max(end_mm3, axis.min_mm3), axis.max_mm3)
    return (end_mm3 - axis.first_mm3) / axis.step_mm3, price * (under_mm3 + over_mm3)


@inlined
def _value_at(values: Array, row: float, column: float) -> float:
    i, j = int(row), int(column)
    above, down, across = min(i + 1, len(values) - 1), row - i, column - j
    near = values[i, j] + across * (values[i, j + 1] - values[i, j])
    return near + down * (values[above, j] + across * (values[above, j + 1] - values[above, j]) - near)


@inlined
def _past_limit(
    axis: AxisRecord,
    drift: DriftRecord,
    move: MoveRecord,
    water_price: float,
    values: Array,
    to_row: float,
    charge: float,
    best: Array,
    columns: tuple[int, int],
) -> None:
    """Lower `best` in columns from which the move passes one limit, at which the river then stops it."""
    column, end, idle = columns[0], columns[1], move.idle != 0
    while column < end:
        # All but the outer nodes end the step at the same volume.
        count = min(end, axis.nodes - 2) - column if 0 < column < axis.nodes - 2 else 1
        to_column, _ = _land(axis, drift, _node_mm3(axis, column) + move.shift_1, True, water_price)
        value, out = charge + _value_at(values, to_row, to_column), best[column : column + count]
        for k in range(len(out)):
            _, extra = _land(axis, drift, _node_mm3(axis, column + k) + move.shift_1, idle, water_price)
            out[k] = min(out[k], np.float32(value + extra))
        column += count


@compiled(fastmath=True)
def step_back(
    axes: Array,
    moves: Array,
    spans: Array,
    cost: Array,
    drift: Array,
    water_price: float,
    ranges: Array,
    later: Array,
    best: Array,
) -> None:
    """`best[lineup, node]`: the least of the step's cost plus the `later` value, over a lineup's moves."""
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
            for index in range(spans[which, 0], spans[which, 1]):
                move, idle = moves[index], moves[index].idle != 0
                to_row, charge = _land(
                    axes[0], drift[0], _node_mm3(axes[0], row) + move.shift_0, idle, water_price
                )
                if charge >= BARRED:
                    continue
                charge += cost[index]
                moved_mm3 = across_axis.first_mm3 + move.shift_1 + drift_mm3
                first = max(start, math.ceil((across_axis.min_mm3 - moved_mm3) / across_axis.step_mm3))
                last = min(end, math.floor((across_axis.max_mm3 - moved_mm3) / across_axis.step_mm3) + 1)
                values = later[move.lineup]
                if first < last:
                    shift = (move.shift_1 + drift_mm3) / across_axis.step_mm3
                    i, j = int(to_row), max(first + math.floor(shift), 0)
                    down, across = np.float32(to_row - i), np.float32(first + shift - j)
                    out, near, fixed = best[move.lineup, row, first:last], values[i, j:], np.float32(charge)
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
                    out = best[move.lineup, row]
                    for outside in ((start, min(first, end)), (max(last, first, start), end)):
                        _past_limit(
                            across_axis, drift[1], move, water_price, values, to_row, charge, out, outside
                        )
            start = end


@compiled(fastmath=True)
def finish(switch_cost: Array, best: Array, charge: Array, values: Array) -> None:
    """`values[lineup just run, node]` from `best[lineup run next, node]`, less their least."""
    least = np.float32(BARRED)
    for before in range(len(values)):
        out = values[before]
        out[:] = BARRED
        for after in range(len(best)):
            source, cost = best[after], np.float32(switch_cost[before, after])
            for node in range(len(out)):
                out[node] = min(out[node], source[node] + cost)
        for node in range(len(out)):
            out[node] += np.float32(charge[node])
    for value in values[0]:
        least = min(least, value)
    for before in range(len(values)):  # which keeps single precision exact where it matters
        for node in range(values.shape[1]):
            values[before, node] -= least


@bundle
class Choice(NamedTuple):
    """What `choose` reads. Arrays of steps count from the plan's start."""

    plants: Array
    axes: Array
    moves: Array  # MOVE
    unit_mw: Array  # [move, unit]
    stages: Array
    points: Rows[PointRecord]
    held: Array  # [step] HELD
    drift: Array  # [step, axis] DRIFT
    room: Array  # [step, touched reservoir] ROOM
    values: Array
    spans: Array  # [table, ranges]
    table: Array  # [step]
    codes: Array
    held_mw: Array  # [step, unit]
    start_share: float  # of a start's cost that is counted


class OptionRecord(Record):
    score: float  # the step's cost and the cost to go
    paid: float  # the part that is neither to come nor a penalty
    share: float
    parent: int
    move: int


class RoomRecord(Record):
    """What the block's move adds to a reservoir, and the least and most that its volume plus that may be."""

    along_0: float
    along_1: float
    least_mm3: float
    most_mm3: float
    reservoir: int


OPTION = dtype_of(OptionRecord)
ROOM = dtype_of(RoomRecord)


@inlined
def _fits(room: Array, stores: Array, shift_0: float, shift_1: float, rounding_mm3: float) -> bool:
    fits = True
    for limit in room:
        volume_mm3 = stores[limit.reservoir].volume_mm3 + limit.along_0 * shift_0 + limit.along_1 * shift_1
        fits &= limit.least_mm3 - rounding_mm3 <= volume_mm3 <= limit.most_mm3 + rounding_mm3
    return fits


@inlined
def _try_move(
    settings: SettingsRecord,
    choice: Choice,
    stores: Array,
    step: int,
    index: int,
    owed_mm3: float,
    option: OptionRecord,
) -> None:
    """Make `option` this move, if it is better at its low end or where it ends the step on a node."""
    axes, axis, drift, move = choice.axes, choice.axes[1], choice.drift[step], choice.moves[index]
    volume_0 = stores[axes[0].reservoir].volume_mm3 if axes[0].reservoir >= 0 else 0.0
    volume_1, room = stores[axis.reservoir].volume_mm3, choice.room[step]
    low_mm3 = volume_1 + drift[1].held_mm3 + drift[1].river_mm3 + move.shift_1
    first = max(math.floor((low_mm3 + min(move.width_mm3, 0.0) - axis.first_mm3) / axis.step_mm3), 0)
    crossed = min(2 + int(abs(move.width_mm3) / axis.step_mm3), axis.nodes) * (move.width_mm3 != 0)
    row, charge_0 = _land(axes[0], drift[0], volume_0 + move.shift_0, True, settings.water_per_mm3)
    for node in range(first - 1, first + crossed):
        share = 0.0 if node < first else (_node_mm3(axis, node) - low_mm3) / move.width_mm3
        shift_1 = move.shift_1 + share * move.width_mm3
        if not (
            0 <= share <= 1 and (move.idle or _fits(room, stores, move.shift_0, shift_1, axis.rounding_mm3))
        ):
            continue
        column, charge_1 = _land(axis, drift[1], volume_1 + shift_1, True, settings.water_per_mm3)
        paid = _move_cost(choice.stages[step], choice.points, choice.held[step], move, share)
        score = paid + charge_0 + charge_1 + _value_at(choice.values[step + 1, move.lineup], row, column)
        if owed_mm3 != 0 and not _fits(room, stores, 0.0, shift_1 + owed_mm3, axis.rounding_mm3):
            score += settings.per_breach  # a minimum run would be cut short
        if score < option.score:
            option.score, option.paid, option.share, option.move = score, paid, share, index


@kernel
def choose(
    tables: Tables,
    choice: Choice,
    states: State,
    parents: Array,
    step: int,
    options: Array,
    request_mw: Array,
) -> int:
    """From each true state, the best move for each set of running units. Returns how many there are.

    Each fills one of `options`, and a row of `request_mw`, whose last row is scratch.
    """
    settings, count, listed_mw = tables.settings[0], 0, request_mw[len(request_mw) - 1]
    direction = 1.0 if tables.plants[choice.plants[0]].lower == choice.axes[1].reservoir else -1.0
    for parent in parents:
        ranges = 0
        for plant in choice.plants:
            ranges += choice.codes[plant, states.heads[parent, plant].range_index]
        index, end = choice.spans[choice.table[step], ranges, 0], choice.spans[choice.table[step], ranges, 1]
        while index < end:
            option, running = options[count], choice.moves[index].running
            start_cost, breaches, owed_mm3 = 0.0, 0, 0.0
            for plant in choice.plants:
                cost, _, more, owed_mm3 = assign(
                    tables, states, parent, plant, choice.unit_mw[index], listed_mw
                )
                start_cost, breaches = start_cost + choice.start_share * cost, breaches + more
            option.score, option.parent, owed_mm3 = (
                np.inf,
                parent,
                owed_mm3 * direction * (len(choice.plants) == 1),
            )
            while index < end and choice.moves[index].running == running:
                _try_move(settings, choice, states.stores[parent], step, index, owed_mm3, option)
                index += 1
            if option.score < np.inf:
                option.score += start_cost + settings.per_breach * breaches
                option.paid += start_cost
                for unit in range(len(listed_mw)):
                    listed_mw[unit], request_mw[count, unit] = (
                        choice.unit_mw[option.move, unit],
                        choice.held_mw[step, unit],
                    )
                listed_mw[choice.moves[option.move].free_unit] += (
                    option.share * choice.moves[option.move].rise_mw
                )
                for plant in choice.plants:
                    assign(tables, states, parent, plant, listed_mw, request_mw[count])
                count += 1
    return count
