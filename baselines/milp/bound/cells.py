"""The compiled dynamic programme over a plant's lineup and the cells of one reservoir's volume.

`value[lineup, i] + slope * v` is never above the true cost to go from any volume v in cell i. Each rounding
below favours the plant, which is what keeps that true.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, Record, bundle, inlined, kernel, record

GRID = record(
    # direction: what the reservoir gains for each Mm³ moved down; 0 if there is none, and so only one cell
    "cell_mm3 low_mm3 min_mm3 max_mm3 slack_mm3 direction water_penalty knots_per_mm3 partner_knots_per_mm3 "
    "reserve_mw_per_mm3 tolerance_mm3",
    "cells pad has_partner",
)
STAGE = record(
    # The step's prices; the slopes at its ends; the water at its start (the basin's, less the partner's
    # least); where cell 0 begins at its start and end; the river, in Mm³ and in cells; the starting volume
    # that leaves no water for reserve; and 1 if the running turbines' headroom is held to that limit too.
    "power_price water_price capacity_price backing_price yield_price level_price slope next_slope "
    "basin_low_mm3 basin_high_mm3 origin_mm3 next_origin_mm3 river_mm3 no_reserve_mm3",
    "table shift limits_running",
)
BAND = record("low_mm3 high_mm3 price")
PATH_STEP = record(
    "power_mw water_mm3 capacity_mw unbacked_mw jump_mm3 yielded_mm3 own_knot most_knot least_knot",
    "range_index count lineup cell",
)


@bundle
class Cells(NamedTuple):
    """One plant's problem at given prices."""

    grid: Array  # [1] GRID
    stages: Array  # [step] STAGE
    bands: Array  # [step, kind] BAND, on the volume at the step's end
    spans: Array  # [step, range]: the first and end of the cells in which the range is possible
    range_costs: Array  # [step, range]
    standby_mw: Array  # [step, range]
    count_prices: Array  # [step, range, count]
    switch_costs: Array  # [step, from, to]
    knot_prices: Array  # [step, 4, knot]: see PlantPrices
    needs_mm3: Array  # [least or most, range, cell]: the water in the plant's two reservoirs for that range
    levels_m: Array  # [least or most, cell]
    pieces: Array
    piece_spans: Array


@bundle
class Work(NamedTuple):
    values: Array  # [lineup, cell]: the cost to go from a boundary, after running that lineup
    best: Array  # [lineup, cell]: the same, running that lineup next
    landed: Array  # [lineup, cell with padding]: the value of ending the units' move there
    either: Array  # the lesser of that and the next
    rows: Array  # [4, cell with padding]


@inlined
def _least_yield_cost(grid: Record, stage: Record, low_mm3: float, high_mm3: float) -> float:
    """Of a spill (positive) or a shortfall (negative) between two amounts. It is convex, with one kink."""
    least = np.inf
    for yielded_mm3 in (low_mm3, high_mm3, min(max(-grid.tolerance_mm3, low_mm3), high_mm3)):
        penalty = grid.water_penalty * max(-yielded_mm3 - grid.tolerance_mm3, 0.0)
        least = min(least, (stage.yield_price - stage.next_slope) * yielded_mm3 + penalty)
    return least


@inlined
def landing(grid: Record, stage: Record, arrival: Array, cell: int) -> tuple[float, int]:
    """The value of ending the units' move in `cell`, before the river, and the cell that the step ends in."""
    cell += stage.shift
    value, reached = (1.0 * arrival[cell], cell) if 0 <= cell < grid.cells else (np.inf, 0)
    if stage.river_mm3 != 0:
        limit_mm3 = grid.max_mm3 if stage.river_mm3 > 0 else grid.min_mm3
        # How far past the limit the cell lies: this much spills, or is not released.
        start_mm3 = stage.next_origin_mm3 + cell * grid.cell_mm3 - limit_mm3
        low_mm3 = max(start_mm3, min(stage.river_mm3, 0.0))
        high_mm3 = min(start_mm3 + grid.cell_mm3, max(stage.river_mm3, 0.0))
        past_mm3 = grid.tolerance_mm3 + grid.slack_mm3
        if low_mm3 <= high_mm3 + past_mm3:
            cost = _least_yield_cost(grid, stage, min(low_mm3, high_mm3), max(low_mm3, high_mm3))
            for end_mm3 in (limit_mm3 - past_mm3, limit_mm3 + past_mm3):
                at_limit = math.floor((end_mm3 - stage.next_origin_mm3) / grid.cell_mm3)
                if 0 <= at_limit < grid.cells and arrival[at_limit] + cost < value:
                    value, reached = arrival[at_limit] + cost, at_limit
    return value, reached


@inlined
def price_piece(
    grid: Record, stage: Record, count_price: Array, piece: Record
) -> tuple[float, int, float, int, float, int]:
    """A piece as offsets in cells: its cheaper end, which may land in two cells, and a window for the rest.

    Returns the end's cost and first offset; then the window's first cost, offset, cost a cell and length.
    """
    water_price = stage.water_price + grid.direction * stage.next_slope
    rate = water_price + piece.cost_per_mm3 - stage.power_price * piece.mw_per_mm3  # of a Mm³ more moved down
    along_mm3 = piece.width_mm3 * (rate < 0)
    cost = piece.cost + water_price * piece.water_mm3 + rate * along_mm3 + count_price[piece.count]
    cost -= stage.power_price * piece.power_mw + stage.capacity_price * piece.capacity_mw
    position = grid.direction * (piece.water_mm3 + along_mm3) / grid.cell_mm3
    offset, length = math.floor(position), int(piece.width_mm3 / grid.cell_mm3) + 1
    cell_cost = grid.direction * rate * grid.cell_mm3
    if (rate < 0) == (grid.direction < 0):  # the rest of the piece lies at higher cells
        return cost, offset, cost + cell_cost * (offset + 1 - position), offset + 2, cell_cost, length
    first = offset - length
    return cost, offset, cost + cell_cost * (first + 1 - position), first, cell_cost, length


@inlined
def _unbacked_mw(
    grid: Record, stage: Record, piece: Record, standby_mw: float, cell: int
) -> tuple[float, float, float]:
    """The least headroom along a piece that has no water behind it, from `cell` and from those above.

    Returns it before it is clipped to [0, headroom], its rise for each cell, and the headroom.
    """
    top_mw = max(piece.power_mw + piece.width_mm3 * piece.mw_per_mm3, piece.power_mw, 0.0)
    headroom_mw = standby_mw + stage.limits_running * max(piece.capacity_mw - top_mw, 0.0)
    volume_mm3 = stage.origin_mm3 + (cell + (grid.direction < 0)) * grid.cell_mm3
    usable_mm3 = grid.direction * (stage.no_reserve_mm3 - volume_mm3) - piece.water_mm3
    rise_mw = grid.direction * grid.reserve_mw_per_mm3 * grid.cell_mm3
    return headroom_mw - grid.reserve_mw_per_mm3 * usable_mm3, rise_mw, headroom_mw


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
def _partner_knots(grid: Record, stage: Record, needs_mm3: Array, k: int, cell: int) -> tuple[float, float]:
    """The most and least in the partner's reservoir, if this plant's two hold what range `k` needs."""
    most_mm3, least_mm3 = (
        stage.basin_high_mm3 - needs_mm3[0, k, cell],
        stage.basin_low_mm3 - needs_mm3[1, k, cell],
    )
    return most_mm3 * grid.partner_knots_per_mm3, least_mm3 * grid.partner_knots_per_mm3


@inlined
def _need_cost(grid: Record, stage: Record, prices: Array, needs_mm3: Array, k: int, cell: int) -> float:
    most_knot, least_knot = _partner_knots(grid, stage, needs_mm3, k, cell)
    return _at_knot(prices[1], least_knot) - _at_knot(prices[0], most_knot)


@inlined
def _fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def _add(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] += source[i]


@inlined
def _lower(target: Array, source: Array, cost: float, other: Array, other_cost: float) -> None:
    for i in range(len(target)):
        value, other_value = source[i] + cost, other[i] + other_cost
        value = other_value if other_value < value else value
        target[i] = value if value < target[i] else target[i]


@inlined
def _lower_on_ramp(
    target: Array,
    source: Array,
    cost: float,
    other: Array,
    other_cost: float,
    ramp: tuple[float, float, float],
) -> None:
    """As `_lower`, with a further cost that starts at, rises by and is capped at the three of `ramp`."""
    if ramp[2] == 0:
        _lower(target, source, cost, other, other_cost)
        return
    for i in range(len(target)):
        value = min(source[i] + cost, other[i] + other_cost) + min(max(ramp[0] + ramp[1] * i, 0.0), ramp[2])
        target[i] = value if value < target[i] else target[i]


@inlined
def _lesser(target: Array, source: Array, other: Array, cost: float) -> None:
    for i in range(len(target)):
        value = other[i] + cost
        target[i] = value if value < source[i] else source[i]


@inlined
def _arrive(grid: Record, stage: Record, bands: Array, work: Work) -> None:
    """Charge `work.values` for the targets at the step's end, and work out what each landing is worth."""
    for band in bands:
        if band.low_mm3 > -np.inf or band.high_mm3 < np.inf:
            for i in range(grid.cells):
                low_mm3 = stage.next_origin_mm3 + i * grid.cell_mm3
                missed_mm3 = max(max(band.low_mm3 - low_mm3 - grid.cell_mm3, low_mm3 - band.high_mm3), 0.0)
                work.rows[0, i] = band.price * missed_mm3
            for lineup in range(len(work.values)):
                _add(work.values[lineup], work.rows[0])
    # Only near a limit can the river yield. Elsewhere a landing is its cell's value.
    edge = min(
        2 * grid.pad + int(abs(stage.river_mm3) / grid.cell_mm3) + abs(stage.shift), work.landed.shape[1]
    )
    edge = edge * (stage.river_mm3 != 0)
    for lineup in range(len(work.values)):
        arrival, landed = work.values[lineup], work.landed[lineup]
        inner = arrival[max(edge - grid.pad + stage.shift, 0) :]
        first = max(edge, grid.pad)
        _lesser(landed[first : max(len(landed) - first, first)], inner, inner, 0.0)
        for j in range(2 * first):
            at = j if j < first else len(landed) - 1 - (j - first)
            landed[at] = landing(grid, stage, arrival, at - grid.pad)[0]
        _lesser(work.either[lineup, :-1], landed, landed[1:], 0.0)


@inlined
def _try_pieces(problem: Cells, step: int, k: int, pieces: Array, out: Array, work: Work) -> None:
    """`out[i]`: the least that some pieces of one lineup can cost from the i-th cell of range `k`."""
    grid, stage, first = problem.grid[0], problem.stages[step], problem.spans[step, k, 0]
    count_price, reserve_price = problem.count_prices[step, k], stage.backing_price
    landed, either, base = work.landed[pieces[0].lineup], work.either[pieces[0].lineup], grid.pad + first
    window, window_start, shared_until = landed, 0, 0
    _fill(out, np.inf)
    for index in range(len(pieces)):
        piece = pieces[index]
        cost, offset, window_cost, window_offset, cell_cost, length = price_piece(
            grid, stage, count_price, piece
        )
        start_mw, rise_mw, headroom_mw = _unbacked_mw(grid, stage, piece, problem.standby_mw[step, k], first)
        ramp = reserve_price * start_mw, reserve_price * rise_mw, reserve_price * headroom_mw
        if piece.width_mm3 == 0:
            ends = (landed if piece.water_mm3 == 0 else either)[base + offset :]
            _lower_on_ramp(out, ends, cost, ends, cost, ramp)
            continue
        if index >= shared_until:
            # A sliding minimum by doubling, shared by the pieces that follow along the same segment.
            shared_until, apart_mm3 = index + 1, 0.0
            for other in pieces[index + 1 :]:
                alike = other.width_mm3 == piece.width_mm3 and other.mw_per_mm3 == piece.mw_per_mm3
                if (
                    not alike
                    or other.cost_per_mm3 != piece.cost_per_mm3
                    or other.water_mm3 < piece.water_mm3 + apart_mm3
                ):
                    break
                shared_until, apart_mm3 = shared_until + 1, other.water_mm3 - piece.water_mm3
            apart = int(apart_mm3 / grid.cell_mm3) + 2
            window_start = max(base + window_offset - apart * (grid.direction < 0), 0)
            window = landed[window_start : window_start + len(out) + apart + length]
            covered, turn = 1, 0
            while covered < length:
                reach = min(covered, length - covered)
                narrower = work.rows[2 + turn, : len(window) - reach]
                _lesser(narrower, window, window[reach:], cell_cost * reach)
                window, covered, turn = narrower, covered + reach, 1 - turn
        rest = window[base + window_offset - window_start :]
        _lower_on_ramp(out, either[base + offset :], cost, rest, window_cost, ramp)


@inlined
def _switch(costs: Array, work: Work) -> None:
    """`work.values` from `work.best`, a stretch of cells at a time so that they stay in the cache."""
    lineups, cells = work.values.shape
    for first in range(0, cells, 256):
        for before in range(lineups):
            out = work.values[before, first : first + 256]
            _fill(out, np.inf)
            for after in range(0, lineups, 2):
                other = min(after + 1, lineups - 1)
                _lower(
                    out,
                    work.best[after, first:],
                    costs[before, after],
                    work.best[other, first:],
                    costs[before, other],
                )


@kernel
def sweep_back(problem: Cells, work: Work, kept: Array) -> None:
    """Take `work.values` from the last boundary to the first.

    `kept[step]`, if there is room for it, gets the values at the step's end with the charges for arriving
    there, less a constant.
    """
    grid, fixed = problem.grid[0], work.rows[0]
    for step in range(len(problem.stages) - 1, -1, -1):
        stage, prices = problem.stages[step], problem.knot_prices[step]
        _arrive(grid, stage, problem.bands[step], work)
        if len(kept):
            least = np.inf
            for value in work.values[0]:
                least = min(least, value)
            for lineup in range(len(work.values)):
                source, target = work.values[lineup], kept[step, lineup]
                for i in range(len(target)):
                    target[i] = source[i] - least
        for lineup in range(len(work.best)):
            _fill(work.best[lineup], np.inf)
        for k in range(problem.piece_spans.shape[1]):
            first, end = problem.spans[step, k, 0], problem.spans[step, k, 1]
            if first >= end:
                continue
            for i in range((end - first) * grid.has_partner):
                fixed[i] = _need_cost(grid, stage, prices, problem.needs_mm3, k, first + i)
            at, last = problem.piece_spans[stage.table, k, 0], problem.piece_spans[stage.table, k, 1]
            while at < last:
                lineup, until, out = problem.pieces[at].lineup, at + 1, work.rows[1, : end - first]
                while until < last and problem.pieces[until].lineup == lineup:
                    until += 1
                _try_pieces(problem, step, k, problem.pieces[at:until], out, work)
                _add(out[: len(out) * grid.has_partner], fixed)
                cost, at = problem.range_costs[step, k], until
                _lower(work.best[lineup, first:end], out, cost, out, cost)
        _switch(problem.switch_costs[step], work)

        volume_price, levels_m = stage.next_slope - stage.slope, problem.levels_m[int(stage.level_price < 0)]
        cost = stage.next_slope * stage.river_mm3 + volume_price * (
            stage.origin_mm3 + grid.cell_mm3 * (volume_price < 0)
        )
        cell_cost, level_price = volume_price * grid.cell_mm3, stage.level_price
        for i in range(len(levels_m)):
            fixed[i] = cost + cell_cost * i + level_price * levels_m[i]
        for i in range(grid.cells * grid.has_partner):
            low_knot = (stage.origin_mm3 + i * grid.cell_mm3 - grid.low_mm3) * grid.knots_per_mm3
            fixed[i] += _at_knot(prices[2], low_knot) - _at_knot(
                prices[3], low_knot + grid.cell_mm3 * grid.knots_per_mm3
            )
        for lineup in range(len(work.values)):
            _add(work.values[lineup], fixed)


@kernel
def follow(problem: Cells, kept: Array, cell: int, path: Array) -> None:
    """Trace the cheapest path from a cell through the values that `sweep_back` kept."""
    grid, before = problem.grid[0], 0
    for step in range(len(problem.stages)):
        stage, chosen, least, next_cell = problem.stages[step], path[step], np.inf, cell
        for k in range(problem.piece_spans.shape[1]):
            if not problem.spans[step, k, 0] <= cell < problem.spans[step, k, 1]:
                continue
            fixed = problem.range_costs[step, k]
            fixed += _need_cost(grid, stage, problem.knot_prices[step], problem.needs_mm3, k, cell)
            for piece in problem.pieces[
                problem.piece_spans[stage.table, k, 0] : problem.piece_spans[stage.table, k, 1]
            ]:
                cost, offset, window_cost, window_offset, cell_cost, length = price_piece(
                    grid, stage, problem.count_prices[step, k], piece
                )
                lost_mw, _, headroom_mw = _unbacked_mw(grid, stage, piece, problem.standby_mw[step, k], cell)
                lost_mw = min(max(lost_mw, 0.0), headroom_mw) * (grid.reserve_mw_per_mm3 > 0)
                entry = (
                    fixed + problem.switch_costs[step, before, piece.lineup] + stage.backing_price * lost_mw
                )
                tries = length + 2 if piece.width_mm3 > 0 else 1 + (piece.water_mm3 != 0)
                for n in range(tries):
                    cells_moved = offset + n if n < 2 else window_offset + n - 2
                    value, reached = landing(grid, stage, kept[step, piece.lineup], cell + cells_moved)
                    value += entry + (cost if n < 2 else window_cost + cell_cost * (n - 2))
                    if value < least:
                        least, next_cell, chosen.range_index = value, reached, k
                        along_mm3 = grid.direction * cells_moved * grid.cell_mm3 - piece.water_mm3
                        if grid.direction == 0:
                            along_mm3 = piece.width_mm3 * (window_offset < offset)
                        along_mm3 = min(max(along_mm3, 0.0), piece.width_mm3)
                        chosen.water_mm3, chosen.unbacked_mw = piece.water_mm3 + along_mm3, lost_mw
                        chosen.capacity_mw = piece.capacity_mw
                        chosen.power_mw = piece.power_mw + along_mm3 * piece.mw_per_mm3
                        chosen.count, chosen.lineup = piece.count, piece.lineup
                        chosen.yielded_mm3 = (cell + cells_moved + stage.shift - reached) * grid.cell_mm3
                        chosen.jump_mm3 = grid.direction * chosen.water_mm3 - cells_moved * grid.cell_mm3
        chosen.own_knot = (
            stage.origin_mm3 + (cell + 0.5) * grid.cell_mm3 - grid.low_mm3
        ) * grid.knots_per_mm3
        chosen.most_knot, chosen.least_knot = _partner_knots(
            grid, stage, problem.needs_mm3, chosen.range_index, cell
        )
        chosen.cell, cell, before = cell, next_cell, chosen.lineup
