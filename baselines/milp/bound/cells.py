"""The compiled dynamic programme over cells of one reservoir's volume.

`values[b, i] + slope * v` is never above the true cost to go from any volume v in cell i at boundary b. Each
rounding below favours the plant, which is what keeps that true.
"""

from __future__ import annotations

import math

import numpy as np

from psu_env.core.layout import Array, Record, inlined, kernel, record

GRID = record(
    "cell_mm3 min_mm3 max_mm3 direction water_penalty knots_per_mm3 partner_knots_per_mm3",
    "cells pad has_partner",
)
STAGE = record(
    # The hour's prices; the slopes at its ends; the water at its start (the basin's, less the partner's
    # minimum); then what its end holds.
    "power_price water_price capacity_price yield_price slope next_slope "
    "pair_low_mm3 pair_high_mm3 basin_low_mm3 basin_high_mm3 "
    "origin_mm3 next_origin_mm3 river_mm3 band_low_mm3 band_high_mm3 end_low_mm3 end_high_mm3",
    "table shift",
)
STEP = record(
    "power_mw water_mm3 capacity_mw drift_mm3 yielded_mm3 own_knot most_knot least_knot", "range_index count"
)
SLACK_MM3 = 1e-8


@inlined
def landing(grid: Record, stage: Record, arrival: Array, cell: int) -> tuple[float, int]:
    """The value of ending the units' move in `cell`, before the river, and the cell that the hour ends in."""
    cell += stage.shift
    value, reached = (arrival[cell], cell) if 0 <= cell < grid.cells else (np.inf, 0)
    if stage.river_mm3 != 0:
        limit_mm3 = grid.max_mm3 if stage.river_mm3 > 0 else grid.min_mm3
        # How far past the limit the cell lies: this much spills, or is not released.
        start_mm3 = stage.next_origin_mm3 + cell * grid.cell_mm3 - limit_mm3
        low_mm3 = max(start_mm3, min(stage.river_mm3, 0.0))
        high_mm3 = min(start_mm3 + grid.cell_mm3, max(stage.river_mm3, 0.0))
        if low_mm3 <= high_mm3 + SLACK_MM3:
            price = stage.yield_price - stage.next_slope - grid.water_penalty * (stage.river_mm3 < 0)
            at_limit = int((limit_mm3 - stage.next_origin_mm3) / grid.cell_mm3)
            yielded = arrival[at_limit] + min(price * low_mm3, price * high_mm3)
            if yielded < value:
                value, reached = yielded, at_limit
    return value, reached


@inlined
def price_piece(
    grid: Record, stage: Record, count_price: Array, piece: Record
) -> tuple[float, int, float, int, float, int]:
    """A piece as offsets in cells: its cheaper end, which may land in two cells, and a window for the rest.

    Returns the end's cost and first offset; then the window's first cost, offset, cost a cell and length.
    """
    water_price = stage.water_price + grid.direction * stage.next_slope
    rate = water_price - stage.power_price * piece.mw_per_mm3  # for each Mm³ more moved down
    water_mm3 = piece.water_mm3 + piece.width_mm3 * (rate < 0)
    cost = (
        water_price * piece.water_mm3
        - stage.power_price * piece.power_mw
        - stage.capacity_price * piece.capacity_mw
    )
    cost += rate * (water_mm3 - piece.water_mm3) + count_price[piece.count]
    position = grid.direction * water_mm3 / grid.cell_mm3
    offset, length = math.floor(position), int(piece.width_mm3 / grid.cell_mm3) + 1
    cell_cost = grid.direction * rate * grid.cell_mm3
    if (rate < 0) == (grid.direction < 0):  # the rest of the piece lies at higher cells
        return cost, offset, cost + cell_cost * (offset + 1 - position), offset + 2, cell_cost, length
    return (
        cost,
        offset,
        cost + cell_cost * (offset - length + 1 - position),
        offset - length,
        cell_cost,
        length,
    )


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
def _partner_knots(
    grid: Record, stage: Record, need_low_mm3: float, need_high_mm3: float
) -> tuple[float, float]:
    """The most and least in the partner's reservoir, if this plant's two hold what a range needs."""
    most_mm3, least_mm3 = stage.basin_high_mm3 - need_low_mm3, stage.basin_low_mm3 - need_high_mm3
    return most_mm3 * grid.partner_knots_per_mm3, least_mm3 * grid.partner_knots_per_mm3


@inlined
def _need_cost(
    grid: Record, stage: Record, prices: Array, need_low_mm3: float, need_high_mm3: float
) -> float:
    most_knot, least_knot = _partner_knots(grid, stage, need_low_mm3, need_high_mm3)
    return _at_knot(prices[1], least_knot) - _at_knot(prices[0], most_knot)


@inlined
def _lower(target: Array, source: Array, cost: float, other: Array, other_cost: float) -> None:
    for i in range(len(target)):
        value, other_value = source[i] + cost, other[i] + other_cost
        value = other_value if other_value < value else value
        target[i] = value if value < target[i] else target[i]


@inlined
def _lesser(target: Array, source: Array, other: Array, cost: float) -> None:
    for i in range(len(target)):
        value = other[i] + cost
        target[i] = value if value < source[i] else source[i]


@kernel
def sweep_back(
    grids: Array,
    stages: Array,
    spans: Array,
    range_costs: Array,
    count_prices: Array,
    head_prices: Array,
    needs_mm3: Array,
    pieces: Array,
    piece_spans: Array,
    values: Array,
    work: Array,
) -> None:
    """Fill `values` from the last boundary back; with fewer rows than boundaries, rows are used in turn.

    `spans[hour, range]` are the cells where the range is possible. A finished row has the penalties for
    arriving there.
    """
    grid = grids[0]
    landed, either, best = work[0], work[1], work[2]
    for hour in range(len(stages) - 1, -1, -1):
        stage, arrival, here = stages[hour], values[(hour + 1) % len(values)], values[hour % len(values)]
        for i in range(len(here)):
            here[i] = np.inf
        has_target = max(stage.band_low_mm3, stage.end_low_mm3, -stage.band_high_mm3) > -np.inf
        for i in range(grid.cells * has_target):
            low_mm3 = stage.next_origin_mm3 + i * grid.cell_mm3
            high_mm3 = low_mm3 + grid.cell_mm3
            missed_mm3 = max(max(stage.band_low_mm3 - high_mm3, low_mm3 - stage.band_high_mm3), 0.0)
            missed_mm3 += max(max(stage.end_low_mm3 - high_mm3, low_mm3 - stage.end_high_mm3), 0.0)
            arrival[i] += grid.water_penalty * missed_mm3
        if stage.river_mm3 == 0:
            for j in range(len(landed)):
                landed[j] = np.inf
            _lesser(landed[grid.pad : grid.pad + grid.cells], arrival, arrival, 0.0)
        else:
            for j in range(len(landed)):
                landed[j] = landing(grid, stage, arrival, j - grid.pad)[0]
        _lesser(either[:-1], landed, landed[1:], 0.0)
        volume_price = stage.next_slope - stage.slope
        volume_cost = volume_price * (stage.origin_mm3 + grid.cell_mm3 * (volume_price < 0))
        for k in range(spans.shape[1]):
            first, end = spans[hour, k, 0], spans[hour, k, 1]
            if first >= end:
                continue
            out, base = best[: end - first], grid.pad + first
            for i in range(len(out)):
                out[i] = np.inf
            window, window_mm3, window_rate, count = landed, 0.0, 0.0, 0
            for piece in pieces[piece_spans[stage.table, k, 0] : piece_spans[stage.table, k, 1]]:
                cost, offset, window_cost, window_offset, cell_cost, length = price_piece(
                    grid, stage, count_prices[hour], piece
                )
                if piece.width_mm3 == 0:
                    ends = (landed if piece.water_mm3 == 0 else either)[base + offset :]
                    _lower(out, ends, cost, ends, cost)
                    continue
                if piece.width_mm3 != window_mm3 or piece.mw_per_mm3 != window_rate:
                    # A sliding minimum by doubling, shared by the pieces of one segment.
                    window, window_mm3, window_rate = landed[first:], piece.width_mm3, piece.mw_per_mm3
                    covered, count = 1, len(out) + 2 * grid.pad
                    for turn in range(64):
                        reach = min(covered, length - covered)
                        if reach == 0:
                            break
                        covered, count = covered + reach, count - reach
                        _lesser(work[3 + turn % 2, :count], window, window[reach:], cell_cost * reach)
                        window = work[3 + turn % 2]
                _lower(out, either[base + offset :], cost, window[grid.pad + window_offset :], window_cost)
            cell_cost = volume_price * grid.cell_mm3
            fixed = (
                range_costs[hour, k] + stage.next_slope * stage.river_mm3 + volume_cost + cell_cost * first
            )
            for i in range(len(out)):
                out[i] += fixed + cell_cost * i
            if grid.has_partner:
                for i in range(first, end):
                    out[i - first] += _need_cost(
                        grid, stage, head_prices[hour], needs_mm3[0, k, i], needs_mm3[1, k, i]
                    )
            _lower(here[first:end], out, 0.0, out, 0.0)
        if grid.has_partner:
            for i in range(grid.cells):
                low_knot = (stage.origin_mm3 + i * grid.cell_mm3 - grid.min_mm3) * grid.knots_per_mm3
                here[i] += _at_knot(head_prices[hour, 2], low_knot)
                here[i] -= _at_knot(head_prices[hour, 3], low_knot + grid.cell_mm3 * grid.knots_per_mm3)


@kernel
def follow(
    grids: Array,
    stages: Array,
    spans: Array,
    range_costs: Array,
    count_prices: Array,
    head_prices: Array,
    needs_mm3: Array,
    pieces: Array,
    piece_spans: Array,
    values: Array,
    cell: int,
    path: Array,
) -> None:
    """Trace the cheapest path from a cell through finished `values`."""
    grid = grids[0]
    for hour in range(len(stages)):
        stage, step, least, next_cell = stages[hour], path[hour], np.inf, cell
        for k in range(spans.shape[1]):
            if not spans[hour, k, 0] <= cell < spans[hour, k, 1]:
                continue
            fixed = range_costs[hour, k] + _need_cost(
                grid, stage, head_prices[hour], needs_mm3[0, k, cell], needs_mm3[1, k, cell]
            )
            for piece in pieces[piece_spans[stage.table, k, 0] : piece_spans[stage.table, k, 1]]:
                cost, offset, window_cost, window_offset, cell_cost, length = price_piece(
                    grid, stage, count_prices[hour], piece
                )
                tries = length + 2 if piece.width_mm3 > 0 else 1 + (piece.water_mm3 != 0)
                for n in range(tries):
                    cells_moved = offset + n if n < 2 else window_offset + n - 2
                    value, reached = landing(grid, stage, values[hour + 1], cell + cells_moved)
                    value += fixed + (cost if n < 2 else window_cost + cell_cost * (n - 2))
                    if value < least:
                        least, next_cell, step.range_index = value, reached, k
                        along_mm3 = grid.direction * cells_moved * grid.cell_mm3 - piece.water_mm3
                        along_mm3 = min(max(along_mm3, 0.0), piece.width_mm3)
                        step.water_mm3, step.capacity_mw = piece.water_mm3 + along_mm3, piece.capacity_mw
                        step.power_mw, step.count = piece.power_mw + along_mm3 * piece.mw_per_mm3, piece.count
                        step.yielded_mm3 = (cell + cells_moved + stage.shift - reached) * grid.cell_mm3
                        step.drift_mm3 = grid.direction * step.water_mm3 - cells_moved * grid.cell_mm3
        step.own_knot = (stage.origin_mm3 + (cell + 0.5) * grid.cell_mm3 - grid.min_mm3) * grid.knots_per_mm3
        k = step.range_index
        step.most_knot, step.least_knot = _partner_knots(
            grid, stage, needs_mm3[0, k, cell], needs_mm3[1, k, cell]
        )
        cell = next_cell
