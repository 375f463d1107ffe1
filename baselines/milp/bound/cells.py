"""The compiled dynamic programme of one plant's subproblem, over its units' state and its own volume.

The volume is continuous, so it is cut into equal *cells*, and the programme keeps a linear lower bound on the
cost to go in each. For every volume v in cell i, and every node of the units' `StateGraph`,

    values[node, i] + slope × v  ≤  the true cost to go.

The slope is the same in all the cells of a step. Any slope is valid: it is the multiplier on the constraint
that the volume does not jump inside its cell from one step to the next. Near the true value of water, such a
jump gains the plant almost nothing, and the bound is tight even on coarse cells.

A plant's moves are line *pieces* of power against water (`baselines/problem/pieces.py`). A move may start
anywhere in its cell and end in any cell that it can touch. This and every other rounding favours the plant,
which is what keeps the inequality true.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.milp.bound.timers import NO_ARC
from baselines.problem.reserve import DOWN_PRICE, UP_PRICE, worth_of_room
from psu_env.core.layout import Array, Record, Rows, Rows2D, bundle, dtype_of, inlined, kernel, part

BLOCK = 256  # cells that change state together, so that they stay in the processor's cache


class Grid(Record):
    """How the plant's own reservoir is cut into cells. With no reservoir of its own there is one cell."""

    cell_mm3: float
    low_mm3: float  # the least volume within reach
    min_mm3: float  # the limits at which its river falls short and spills
    max_mm3: float
    tolerance_mm3: float
    rounding_mm3: float
    direction: float  # what the reservoir gains for each Mm³ moved down: 1, -1, or 0 if there is none
    water_penalty: float
    knots_per_mm3: float
    partner_knots_per_mm3: float
    reserve_mw_per_mm3: float  # the headroom that a Mm³ can back
    cells: int
    pad: int  # how many cells past either end a move can reach
    has_partner: int


class Stage(Record):
    """One step. The prices are those of `PlantPrices`."""

    power_price: float
    water_price: float
    capacity_price: float
    backing_price: float
    yield_price: float
    level_price: float
    slope: float  # at the step's start
    next_slope: float  # and at its end
    basin_low_mm3: float  # all the basin's water at the step's start, less the partner's least volume
    basin_high_mm3: float
    origin_mm3: float  # where cell 0 begins. The cells drift with the river, so that it is never rounded.
    next_origin_mm3: float
    river_mm3: float
    no_reserve_mm3: float  # where the units would have to leave the volume for it to back no reserve
    jump_cost: float  # see `StateGraph`
    table: int  # of the pieces
    shift: int  # the whole cells by which the river moves the volume
    limits_running: int  # whether running turbines need water behind their headroom, as standby ones do
    ends_day: int


class Band(Record):
    """A target for the volume at a step's end, and the price of each Mm³ by which it is missed."""

    low_mm3: float
    high_mm3: float
    price: float


class Line(Record):
    """The cost of a piece, by the number of cells that it moves the volume.

    Its cheaper end lands `end_offset` cells on, or one further. The rest of it is a window of `length` cells
    from `window_offset`, along which the cost changes by `cell_cost` from each cell to the next.
    """

    end_cost: float
    window_cost: float
    cell_cost: float
    end_offset: int
    window_offset: int
    length: int


class PathStep(Record):
    """What the cheapest path does in one step."""

    power_mw: float
    water_mm3: float
    capacity_mw: float
    up_mw: float  # the room for reserve products
    down_mw: float
    unbacked_mw: float  # headroom with no water behind it
    jump_mm3: float  # the water that rounding to cells has made or lost
    yielded_mm3: float  # spilt if positive, and held back from the outflow if negative
    own_knot: float  # its volume, and then the most and least of its partner's that its range allows
    most_knot: float
    least_knot: float
    range_index: int
    count: int
    lineup: int
    cell: int


GRID, STAGE, BAND, LINE, PATH_STEP = map(dtype_of, (Grid, Stage, Band, Line, PathStep))


@bundle
class Cells(NamedTuple):
    """One plant's subproblem at given prices."""

    grid: Rows[Grid]  # just one
    stages: Rows[Stage]
    bands: Rows2D[Band]  # [step, kind]
    spans: Array  # [step, range]: the first and end of the cells in which the range is possible
    range_costs: Array  # [step, range]
    standby_mw: Array  # [step, range]
    count_prices: Array  # [step, range, count]
    switch_costs: Array  # [step, from lineup, to lineup]
    knot_prices: Array  # [step, 4, knot]: see PlantPrices
    room_planes: Array  # [step, plane, 3]: see PlantPrices
    needs_mm3: Array  # [least or most, range, cell]: the water in the plant's two reservoirs for that range
    levels_m: Array  # [least or most, cell]
    pieces: Array
    piece_starts: Array  # [table, range, lineup]: where its pieces begin; one more lineup marks the end
    node_lineups: Array  # these two are the `StateGraph`'s
    successors: Array


@bundle
class Work(NamedTuple):
    """The working memory of a sweep. A padded row has `Grid.pad` more cells at each end."""

    values: Array  # [node, cell]: the cost to go from a boundary between steps
    best: Array  # [node, cell]: the same from a step's start, if the step leads to that node
    jumps: Array  # [lineup, cell of a block]: the cost to go by a jump to a free node
    lines: Rows2D[Line]  # [1 if all headroom is taken to be short of water, piece]
    need_costs: Array  # [range, cell]: the multipliers on what a range asks of the partner's volume
    landed: Array  # padded: the cost to go if the units leave the volume in that cell, before the river
    either: Array  # padded: the lesser of that and the next cell's
    row: Array  # padded
    windows: Array  # [as `lines`, 2, padded]


# Loops over a run of cells, in the plain form that the compiler turns into vector instructions.


@inlined
def _fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def _add(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] += source[i]


@inlined
def _least(one: float, other: float) -> float:
    return one if one < other else other


@inlined
def _lower(target: Array, source: Array, cost: float) -> None:
    for i in range(len(target)):
        target[i] = _least(source[i] + cost, target[i])


@inlined
def _lesser(target: Array, source: Array, other: Array, other_cost: float) -> None:
    for i in range(len(target)):
        target[i] = _least(other[i] + other_cost, source[i])


# The river


@inlined
def _least_yield_cost(grid: Grid, stage: Stage, low_mm3: float, high_mm3: float) -> float:
    """Of a spill (positive) or a shortfall (negative) between two amounts. It is convex, with one kink."""
    least = np.inf
    for yielded_mm3 in (low_mm3, high_mm3, min(max(-grid.tolerance_mm3, low_mm3), high_mm3)):
        penalty = grid.water_penalty * max(-yielded_mm3 - grid.tolerance_mm3, 0.0)
        least = min(least, (stage.yield_price - stage.next_slope) * yielded_mm3 + penalty)
    return least


@part
def _landing(grid: Grid, stage: Stage, values: Array, cell: int) -> tuple[float, int]:
    """The cost to go if the units leave the volume in `cell`, and the cell to which the river takes it."""
    cell += stage.shift
    value, reached = (1.0 * values[cell], cell) if 0 <= cell < grid.cells else (np.inf, 0)
    if stage.river_mm3 != 0:
        limit_mm3 = grid.max_mm3 if stage.river_mm3 > 0 else grid.min_mm3
        # How far past the limit the cell lies: this much spills, or is not released.
        start_mm3 = stage.next_origin_mm3 + cell * grid.cell_mm3 - limit_mm3
        low_mm3 = max(start_mm3, min(stage.river_mm3, 0.0))
        high_mm3 = min(start_mm3 + grid.cell_mm3, max(stage.river_mm3, 0.0))
        past_mm3 = grid.tolerance_mm3 + grid.rounding_mm3
        if low_mm3 <= high_mm3 + past_mm3:
            cost = _least_yield_cost(grid, stage, min(low_mm3, high_mm3), max(low_mm3, high_mm3))
            for end_mm3 in (limit_mm3 - past_mm3, limit_mm3 + past_mm3):
                at_limit = math.floor((end_mm3 - stage.next_origin_mm3) / grid.cell_mm3)
                if 0 <= at_limit < grid.cells and values[at_limit] + cost < value:
                    value, reached = values[at_limit] + cost, at_limit
    return value, reached


@inlined
def _land(grid: Grid, stage: Stage, values: Array, work: Work) -> None:
    """Fill in `work.landed` and `work.either` from one node's values at the step's end."""
    landed, start = work.landed, grid.pad - stage.shift  # where cell 0 of `values` goes
    first = min(max(start, 0), len(landed))
    end = min(max(start + grid.cells, first), len(landed))
    _fill(landed[:first], np.inf)
    _fill(landed[end:], np.inf)
    inside = values[first - start :]
    _lesser(landed[first:end], inside, inside, 0.0)
    if stage.river_mm3 != 0:
        # The river yields only from the cells that it takes to its limit or past it.
        limit_mm3 = grid.max_mm3 if stage.river_mm3 > 0 else grid.min_mm3
        at_limit = start + math.floor((limit_mm3 - stage.next_origin_mm3) / grid.cell_mm3)
        past = at_limit + int(stage.river_mm3 / grid.cell_mm3)
        spare = 3 + int(2 * grid.tolerance_mm3 / grid.cell_mm3)
        for at in range(max(min(at_limit, past) - spare, 0), min(max(at_limit, past) + spare, len(landed))):
            landed[at] = _landing(grid, stage, values, at - grid.pad)[0]
    _lesser(work.either[:-1], landed, landed[1:], 0.0)


# The plant's moves


@inlined
def _unbacked_mw(grid: Grid, stage: Stage, piece: Any, standby_mw: float) -> tuple[float, float, float]:
    """Headroom less what the water can back. Where this is positive, so much earns no reserve.

    Returns it at the piece's low end from the best volume in cell 0; its rise for each Mm³ along the piece;
    and its rise for each cell further up.
    """
    is_running = stage.limits_running * (piece.capacity_mw > 0)
    headroom_mw = standby_mw + is_running * (piece.capacity_mw - piece.power_mw)
    volume_mm3 = stage.origin_mm3 + (grid.direction < 0) * grid.cell_mm3
    usable_mm3 = grid.direction * (stage.no_reserve_mm3 - volume_mm3) - piece.water_mm3
    return (
        headroom_mw - grid.reserve_mw_per_mm3 * usable_mm3,
        grid.reserve_mw_per_mm3 - is_running * piece.mw_per_mm3,
        grid.direction * grid.reserve_mw_per_mm3 * grid.cell_mm3,
    )


@inlined
def _cost_along(problem: Cells, step: int, k: int, piece: Any) -> tuple[float, float]:
    """A piece's cost at its low end in head range `k`, and that of each Mm³ more that it moves down."""
    stage = problem.stages[step]
    water_price = stage.water_price + problem.grid[0].direction * stage.next_slope
    cost = piece.cost + problem.range_costs[step, k] + problem.count_prices[step, k, piece.count]
    cost += water_price * piece.water_mm3
    cost -= stage.power_price * piece.power_mw + stage.capacity_price * piece.capacity_mw
    power_price = stage.power_price
    # The room's worth is concave in power, so its tangent at the piece's middle is nowhere below it. The
    # pieces are split so that the two are the same.
    planes, rise_mw = problem.room_planes[step], piece.width_mm3 * piece.mw_per_mm3 / 2
    up_mw = max(piece.ceiling_mw - piece.power_mw - rise_mw, 0.0)
    down_mw = max(piece.power_mw + rise_mw - piece.floor_mw, 0.0)
    income, lowest = worth_of_room(planes, up_mw, down_mw)
    if lowest >= 0:
        per_mw = planes[lowest, DOWN_PRICE] * (down_mw > 0) - planes[lowest, UP_PRICE] * (up_mw > 0)
        cost -= income - per_mw * rise_mw
        power_price += per_mw
    return cost, water_price + piece.cost_per_mm3 - power_price * piece.mw_per_mm3


@inlined
def _set_line(line: Line, grid: Grid, piece: Any, cost: float, cost_per_mm3: float) -> None:
    along_mm3 = piece.width_mm3 * (cost_per_mm3 < 0)
    position = grid.direction * (piece.water_mm3 + along_mm3) / grid.cell_mm3
    line.end_cost = cost + cost_per_mm3 * along_mm3
    line.end_offset = math.floor(position)
    line.length = int(piece.width_mm3 / grid.cell_mm3) + 1
    line.cell_cost = grid.direction * cost_per_mm3 * grid.cell_mm3
    # A move that lands j cells on is between j - 1 and j + 1 cells long. Take the length nearer the end.
    if (cost_per_mm3 < 0) == (grid.direction < 0):  # the rest of the piece lies at higher cells
        line.window_offset = line.end_offset + 2
        line.window_cost = line.end_cost + line.cell_cost * (line.window_offset - 1 - position)
    else:
        line.window_offset = line.end_offset - line.length
        line.window_cost = line.end_cost + line.cell_cost * (line.window_offset + 1 - position)


@part
def _price_pieces(problem: Cells, step: int, k: int, lines: Rows2D[Line]) -> None:
    """Fill in `lines` for the pieces of head range `k`."""
    grid, stage = problem.grid[0], problem.stages[step]
    starts = problem.piece_starts[stage.table, k]
    for index in range(starts[0], starts[-1]):
        piece = problem.pieces[index]
        cost, cost_per_mm3 = _cost_along(problem, step, k, piece)
        _set_line(lines[0, index], grid, piece, cost, cost_per_mm3)
        if stage.backing_price > 0:
            lost_mw, mw_per_mm3, _ = _unbacked_mw(grid, stage, piece, problem.standby_mw[step, k])
            cost += stage.backing_price * lost_mw
            _set_line(lines[1, index], grid, piece, cost, cost_per_mm3 + stage.backing_price * mw_per_mm3)


@inlined
def _parallel_pieces(pieces: Array, lines: Rows[Line], first: int, end: int) -> int:
    """The end of the run of pieces, from `first`, that differ only in where they begin."""
    piece = pieces[first]
    for index in range(first + 1, end):
        other = pieces[index]
        if (
            other.width_mm3 != piece.width_mm3
            or other.mw_per_mm3 != piece.mw_per_mm3
            or lines[index].cell_cost != lines[first].cell_cost
            or (other.capacity_mw > 0) != (piece.capacity_mw > 0)
        ):
            return index
    return end


@inlined
def _window_minima(
    landed: Array, lines: Rows[Line], base: int, cells: int, scratch: Array
) -> tuple[Array, int]:
    """The least of `landed`, plus the cost along the window, for each window that parallel pieces need.

    Returns those minima, and the padded cell at which the first window starts. The window doubles in each
    pass, so a piece that spans n cells takes log n passes.
    """
    first = last = lines[0].window_offset
    for line in lines:
        first, last = min(first, line.window_offset), max(last, line.window_offset)
    length, cell_cost = lines[0].length, lines[0].cell_cost
    minima = landed[base + first : base + last + cells + length]
    covered = 1
    turn = 0
    while covered < length:
        reach = min(covered, length - covered)
        wider = scratch[turn, : len(minima) - reach]
        _lesser(wider, minima, minima[reach:], cell_cost * reach)
        minima = wider
        covered += reach
        turn = 1 - turn
    return minima, base + first


@inlined
def _ends_and_rest(work: Work, piece: Any, line: Line, base: int, minima: Array, start: int) -> Any:
    """The two rows, with their costs, whose lesser is a piece's least cost to go from each cell."""
    if piece.width_mm3 == 0:
        # A move of no water stays in its cell. Any other may end in one of two.
        ends = (work.landed if piece.water_mm3 == 0 else work.either)[base + line.end_offset :]
        return ends, line.end_cost, ends, line.end_cost
    rest = minima[base + line.window_offset - start :]
    return work.either[base + line.end_offset :], line.end_cost, rest, line.window_cost


@inlined
def _try_pieces(problem: Cells, step: int, k: int, lineup: int, out: Array, work: Work) -> None:
    """Lower `out[i]` to the least that a lineup's pieces can cost from the i-th cell of head range `k`.

    Reserve earns on the headroom or on what the water backs, whichever is less. So a move costs the greater
    of two lines, and the greater of the two lines' minima is a lower bound on the piece's cost.
    """
    grid, stage, first_cell = problem.grid[0], problem.stages[step], problem.spans[step, k, 0]
    base = grid.pad + first_cell
    first, end = (
        problem.piece_starts[stage.table, k, lineup],
        problem.piece_starts[stage.table, k, lineup + 1],
    )
    while first < end:
        until = _parallel_pieces(problem.pieces, work.lines[0], first, end)
        minima, start = _window_minima(
            work.landed, work.lines[0, first:until], base, len(out), work.windows[0]
        )
        short_minima, short_start = minima, -1
        for index in range(first, until):
            piece = problem.pieces[index]
            ends, end_cost, rest, rest_cost = _ends_and_rest(
                work, piece, work.lines[0, index], base, minima, start
            )
            lost_mw, mw_per_mm3, mw_per_cell = _unbacked_mw(grid, stage, piece, problem.standby_mw[step, k])
            lost_mw += max(mw_per_mm3 * piece.width_mm3, 0.0)
            lost_mw += max(mw_per_cell * first_cell, mw_per_cell * (first_cell + len(out)))
            if stage.backing_price == 0 or lost_mw <= 0:  # water backs all the headroom, from every cell
                for i in range(len(out)):
                    out[i] = _least(_least(ends[i] + end_cost, rest[i] + rest_cost), out[i])
                continue
            if short_start < 0:
                lines = work.lines[1, first:until]
                short_minima, short_start = _window_minima(
                    work.landed, lines, base, len(out), work.windows[1]
                )
            short_ends, short_end_cost, short_rest, short_rest_cost = _ends_and_rest(
                work, piece, work.lines[1, index], base, short_minima, short_start
            )
            rise = stage.backing_price * mw_per_cell
            for i in range(len(out)):
                backed = _least(ends[i] + end_cost, rest[i] + rest_cost)
                short = _least(short_ends[i] + short_end_cost, short_rest[i] + short_rest_cost)
                short += rise * (first_cell + i)
                out[i] = _least(short if short > backed else backed, out[i])
        first = until


@part
def _move(problem: Cells, step: int, node: int, work: Work) -> None:
    """`work.best[node]`: the least cost to go by any move, in any head range, that leads to the node."""
    grid, best = problem.grid[0], work.best[node]
    _land(grid, problem.stages[step], work.values[node], work)
    _fill(best, np.inf)
    for k in range(problem.piece_starts.shape[1]):
        first, end = problem.spans[step, k, 0], problem.spans[step, k, 1]
        if first >= end:
            continue
        out = work.row[: end - first] if grid.has_partner else best[first:end]
        if grid.has_partner:
            _fill(out, np.inf)
        _try_pieces(problem, step, k, problem.node_lineups[node], out, work)
        if grid.has_partner:
            _add(out, work.need_costs[k, first:end])
            _lower(best[first:end], out, 0.0)


# The partner: the other plant in the basin, whose volume decides this one's head along with its own


@inlined
def _at_knot(values: Array, knot: float) -> float:
    """Interpolate between evenly spaced values, holding the ends."""
    if knot <= 0:
        return values[0]
    if knot >= len(values) - 1:
        return values[len(values) - 1]
    below = int(knot)
    return values[below] + (knot - below) * (values[below + 1] - values[below])


@inlined
def _partner_knots(problem: Cells, step: int, k: int, cell: int) -> tuple[float, float]:
    """The most and least in the partner's reservoir, if this plant's two hold what range `k` needs."""
    stage, knots_per_mm3 = problem.stages[step], problem.grid[0].partner_knots_per_mm3
    most_mm3 = stage.basin_high_mm3 - problem.needs_mm3[0, k, cell]
    least_mm3 = stage.basin_low_mm3 - problem.needs_mm3[1, k, cell]
    return most_mm3 * knots_per_mm3, least_mm3 * knots_per_mm3


@inlined
def _need_cost(problem: Cells, step: int, k: int, cell: int) -> float:
    most_knot, least_knot = _partner_knots(problem, step, k, cell)
    prices = problem.knot_prices[step]
    return _at_knot(prices[1], least_knot) - _at_knot(prices[0], most_knot)


# One step of the recursion


@inlined
def _charge_targets(grid: Grid, stage: Stage, bands: Rows[Band], work: Work) -> None:
    """A cell misses a target only by the distance from its nearer edge."""
    for band in bands:
        if band.low_mm3 > -np.inf or band.high_mm3 < np.inf:
            for i in range(grid.cells):
                low_mm3 = stage.next_origin_mm3 + i * grid.cell_mm3
                missed_mm3 = max(max(band.low_mm3 - low_mm3 - grid.cell_mm3, low_mm3 - band.high_mm3), 0.0)
                work.row[i] = band.price * missed_mm3
            for node in range(len(work.values)):
                _add(work.values[node], work.row)


@inlined
def _keep(values: Array, kept: Array) -> None:
    """Copy the values, less a constant, which leaves single precision enough for their differences."""
    least = np.inf
    for value in values[0]:
        least = min(least, value)
    for node in range(len(values)):
        source, target = values[node], kept[node]
        for i in range(len(target)):
            target[i] = source[i] - least


@inlined
def _cost_of_cells(problem: Cells, step: int, costs: Array) -> None:
    """The least that each cell costs at the step's start: the change of slope, and the multipliers on it."""
    grid, stage, prices = problem.grid[0], problem.stages[step], problem.knot_prices[step]
    volume_price = stage.next_slope - stage.slope
    cheaper_edge_mm3 = stage.origin_mm3 + grid.cell_mm3 * (volume_price < 0)
    cost = stage.next_slope * stage.river_mm3 + volume_price * cheaper_edge_mm3
    cell_cost, level_price = volume_price * grid.cell_mm3, stage.level_price
    levels_m = problem.levels_m[int(level_price < 0)]
    for i in range(len(levels_m)):
        costs[i] = cost + cell_cost * i + level_price * levels_m[i]
    for i in range(grid.cells * grid.has_partner):
        low_knot = (stage.origin_mm3 + i * grid.cell_mm3 - grid.low_mm3) * grid.knots_per_mm3
        high_knot = low_knot + grid.cell_mm3 * grid.knots_per_mm3
        costs[i] += _at_knot(prices[2], low_knot) - _at_knot(prices[3], high_knot)


@part
def _switch(problem: Cells, step: int, cell_costs: Array, work: Work) -> None:
    """`work.values` from `work.best`: each node takes its best arc, or its best jump to a free node."""
    stage, costs = problem.stages[step], problem.switch_costs[step]
    successors = problem.successors[stage.ends_day]
    for first in range(0, work.values.shape[1], BLOCK):
        count = min(BLOCK, work.values.shape[1] - first)
        for before in range(len(costs)):
            jump = work.jumps[before, :count]
            _fill(jump, np.inf)
            for after in range(len(costs)):
                _lower(jump, work.best[after, first:], costs[before, after] + stage.jump_cost)
        for node in range(len(work.values)):
            before, out = problem.node_lineups[node], work.values[node, first : first + count]
            _lesser(out, work.jumps[before], work.jumps[before], 0.0)
            for after in range(len(costs)):
                if successors[node, after] != NO_ARC:
                    _lower(out, work.best[successors[node, after], first:], costs[before, after])
            _add(out, cell_costs[first:])


@kernel
def sweep_back(problem: Cells, work: Work, kept: Array, first_step: int, end_step: int) -> None:
    """Take `work.values` from the start of `end_step` back to that of `first_step`.

    Unless `kept` is empty, `kept[step]` gets the values at each step's end, with its targets charged.
    """
    grid = problem.grid[0]
    for step in range(end_step - 1, first_step - 1, -1):
        _charge_targets(grid, problem.stages[step], problem.bands[step], work)
        if len(kept):
            _keep(work.values, kept[step])
        for k in range(problem.piece_starts.shape[1]):
            first, end = problem.spans[step, k, 0], problem.spans[step, k, 1]
            if first < end:
                _price_pieces(problem, step, k, work.lines)
            for cell in range(first, end * grid.has_partner):
                work.need_costs[k, cell] = _need_cost(problem, step, k, cell)
        for node in range(len(work.values)):
            _move(problem, step, node, work)
        _cost_of_cells(problem, step, work.row)
        _switch(problem, step, work.row, work)


# The cheapest path, which gives the subgradient


@part
def _best_landing(
    problem: Cells, step: int, k: int, index: int, line: Line, values: Array, cell: int, move: PathStep
) -> tuple[float, int]:
    """The least cost to go by one piece, and the cell in which that ends the step. Fills in `move`."""
    grid, stage, piece = problem.grid[0], problem.stages[step], problem.pieces[index]
    lost_mw, mw_per_mm3, mw_per_cell = _unbacked_mw(grid, stage, piece, problem.standby_mw[step, k])
    least, next_cell = np.inf, cell
    for n in range(line.length + 2 if piece.width_mm3 > 0 else 1 + (piece.water_mm3 != 0)):
        cells_moved = line.end_offset + n if n < 2 else line.window_offset + n - 2
        value, reached = _landing(grid, stage, values, cell + cells_moved)
        along_mm3 = grid.direction * cells_moved * grid.cell_mm3 - piece.water_mm3
        if grid.direction == 0:
            along_mm3 = piece.width_mm3 * (line.window_offset < line.end_offset)
        along_mm3 = min(max(along_mm3, 0.0), piece.width_mm3)
        unbacked_mw = max(lost_mw + mw_per_mm3 * along_mm3 + mw_per_cell * cell, 0.0)
        value += line.end_cost if n < 2 else line.window_cost + line.cell_cost * (n - 2)
        value += stage.backing_price * unbacked_mw
        if value < least:
            least, next_cell = value, reached
            move.water_mm3 = piece.water_mm3 + along_mm3
            move.power_mw = piece.power_mw + along_mm3 * piece.mw_per_mm3
            move.unbacked_mw = unbacked_mw * (grid.reserve_mw_per_mm3 > 0)
            move.yielded_mm3 = (cell + cells_moved + stage.shift - reached) * grid.cell_mm3
            move.jump_mm3 = grid.direction * move.water_mm3 - cells_moved * grid.cell_mm3
    move.capacity_mw = piece.capacity_mw
    move.up_mw = piece.ceiling_mw - move.power_mw
    move.down_mw = move.power_mw - piece.floor_mw
    move.range_index = k
    move.count = piece.count
    move.lineup = piece.lineup
    return least, next_cell


@kernel
def follow(problem: Cells, work: Work, kept: Array, node: int, cell: int, path: Rows[PathStep]) -> None:
    """Trace the cheapest path from a node and a cell, through the values that `sweep_back` kept.

    `path` has a row for each step, and a last one to try moves in.
    """
    grid, trial = problem.grid[0], len(path) - 1
    for step in range(len(problem.stages)):
        stage = problem.stages[step]
        switch_costs = problem.switch_costs[step, problem.node_lineups[node]]
        least, next_node, next_cell = np.inf, node, cell
        for k in range(problem.piece_starts.shape[1]):
            if not problem.spans[step, k, 0] <= cell < problem.spans[step, k, 1]:
                continue
            _price_pieces(problem, step, k, work.lines)
            for index in range(
                problem.piece_starts[stage.table, k, 0], problem.piece_starts[stage.table, k, -1]
            ):
                lineup = problem.pieces[index].lineup
                by_arc: Any = np.int64(problem.successors[stage.ends_day, node, lineup]), 0.0
                for after, cost in (by_arc, (lineup, stage.jump_cost)):
                    if after == NO_ARC:
                        continue
                    value, reached = _best_landing(
                        problem, step, k, index, work.lines[0, index], kept[step, after], cell, path[trial]
                    )
                    value += cost + switch_costs[lineup] + _need_cost(problem, step, k, cell)
                    if value < least:
                        least, next_node, next_cell = value, after, reached
                        path[step] = path[trial]
        chosen = path[step]
        chosen.own_knot = (
            stage.origin_mm3 + (cell + 0.5) * grid.cell_mm3 - grid.low_mm3
        ) * grid.knots_per_mm3
        chosen.most_knot, chosen.least_knot = _partner_knots(problem, step, chosen.range_index, cell)
        chosen.cell = cell
        node, cell = next_node, next_cell
