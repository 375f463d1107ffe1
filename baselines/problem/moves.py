"""All that a plant can usefully do in an hour, as line pieces of power against water moved.

For a given amount of water only the most power matters, or the least where power has a negative price,
and some best way to share it has at most one unit between two points of its curve. So the pieces are built
unit by unit, dropping any that others beat along its whole length.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array, record
from psu_env.scenario import FloatArray

# From its low end. capacity_mw is the running turbines'; count is their number, or minus that of the pumps.
PIECE = record("water_mm3 power_mw capacity_mw width_mm3 mw_per_mm3", "count")
MOST_PIECES = 500
STEPS_PER_UNIT = 10  # a search tries moves at least this finely along a piece


@dataclass(frozen=True, eq=False)
class PlantMoves:
    """`table[hour] + (price < 0)` and a range index select a span of `pieces` and one of `moves`."""

    table: Array
    pieces: Array  # PIECE: nothing that the plant can do lies above them. For the bound.
    piece_spans: Array
    moves: Array  # PIECE of no width: things that the plant can do. For searches.
    move_spans: Array
    unit_mw: FloatArray  # [move, unit of the plant]


class _Set(NamedTuple):
    pieces: Array
    unit_mw: FloatArray
    free_unit: Array  # the unit that runs along the piece

    def take(self, which: Array) -> _Set:
        return _Set(*(array[which] for array in self))


def plant_moves(problem: Problem, plant_index: int, negative_prices: bool, chords: bool) -> PlantMoves:
    """With `chords`, points on the poor side of a curve's chord are left out: quicker, and looser."""
    plant = problem.tables.plants[plant_index]
    units = slice(plant["first_unit"], plant["end_unit"])
    first_curves = problem.tables.units["first_curve"][units]
    patterns, pattern_of_hour = np.unique(problem.available[:, units], axis=0, return_inverse=True)
    spans = np.zeros((2, 2 * len(patterns), problem.ranges, 2), np.int64)
    pieces, moves, unit_mw = [np.zeros(0, PIECE)], [np.zeros(0, PIECE)], [np.zeros((0, len(first_curves)))]
    ends = np.zeros(2, np.int64)
    for pattern, available in enumerate(patterns):
        for k in np.flatnonzero(problem.envelope.possible[:, plant_index].any(axis=0)).tolist():
            for negative in range(1 + negative_prices):
                sign = -1.0 if negative else 1.0
                options = {
                    u: _unit_options(problem, first_curves[u], k, sign * chords)
                    for u in np.flatnonzero(available).tolist()
                }
                best, exact = _best_pieces(
                    options, len(first_curves), plant["mixed_modes"], sign, problem.has_reserve
                )
                pieces.append(
                    _without_covered_points(best.pieces)
                    if exact
                    else _hull(options, sign, problem.most_units + 1)
                )
                points = _points_along(best, np.abs(best.unit_mw).max(initial=1.0) / STEPS_PER_UNIT)
                moves.append(points.pieces)
                unit_mw.append(
                    _in_standard_order(points.unit_mw, first_curves, available, plant["mixed_modes"])
                )
                spans[:, 2 * pattern + negative, k, 0] = ends
                ends += len(pieces[-1]), len(moves[-1])
                spans[:, 2 * pattern + negative, k, 1] = ends
    table = 2 * pattern_of_hour.ravel()
    return PlantMoves(
        table, np.concatenate(pieces), spans[0], np.concatenate(moves), spans[1], np.vstack(unit_mw)
    )


def _unit_options(problem: Problem, first_curve: int, range_index: int, side: float) -> Array:
    """One unit's corners and segments, in every mode. `side` 1 or -1 takes the curve's envelope."""
    curve, points = (
        problem.tables.curves[first_curve + range_index],
        problem.curve_points(first_curve, range_index),
    )
    mw, mm3, capacity_mw = points["x"], points["y"], curve["max_mw"]
    while len(mw) > 2:
        bend = np.diff(np.log(np.diff(mw) / np.diff(mm3)))
        needless = np.flatnonzero((np.abs(bend) < 1e-12) | (side * bend > 0)) + 1
        if len(needless) == 0:
            break
        mw, mm3 = np.delete(mw, needless[0]), np.delete(mm3, needless[0])
    options = [(0.0, 0.0, 0.0, 0.0, 0.0, 0)] + [
        (y, x, capacity_mw, 0.0, 0.0, 1) for x, y in zip(mw, mm3, strict=True)
    ]
    for x, y, rise_mw, width_mm3 in zip(mw, mm3, np.diff(mw), np.diff(mm3), strict=False):
        options.append((y, x, capacity_mw, width_mm3, rise_mw / width_mm3, 1))
    low_mw, high_mw, rate = curve["pump_min_mw"], curve["pump_max_mw"], curve["pump_mm3_per_mw"]
    options += [(-pump_mw * rate, -pump_mw, 0.0, 0.0, 0.0, -1) for pump_mw in sorted({low_mw, high_mw})]
    if high_mw > low_mw:
        options.append((-high_mw * rate, -high_mw, 0.0, (high_mw - low_mw) * rate, 1 / rate, -1))
    return np.array(options, PIECE)


def _best_pieces(
    options: dict[int, Array], units: int, mixed_modes: bool, sign: float, by_capacity: bool
) -> tuple[_Set, bool]:
    """The undominated pieces, and whether they are all there: past MOST_PIECES they are thinned."""
    idle = _Set(np.zeros(1, PIECE), np.zeros((1, units)), np.full(1, -1))
    sets, exact = [idle], True
    for mode in (0,) if mixed_modes else (1, -1):
        so_far = idle
        for unit, own in options.items():
            so_far = _add_unit(so_far, unit, own[own["power_mw"] * mode >= 0])
            so_far = so_far.take(_distinct(so_far.pieces))
            so_far = so_far.take(_undominated(so_far.pieces, sign, by_capacity, not mixed_modes))
            if len(so_far.pieces) > MOST_PIECES:
                so_far, exact = so_far.take(_thinned(so_far.pieces, sign)), False
        sets.append(so_far)
    joined = _Set(*(np.concatenate(arrays) for arrays in zip(*sets, strict=True)))
    return joined.take(_distinct(joined.pieces)), exact


def _add_unit(so_far: _Set, unit: int, options: Array) -> _Set:
    old, new = np.nonzero(np.outer(so_far.pieces["width_mm3"], options["width_mm3"]) == 0)
    grown = so_far.take(old)
    for name in PIECE.names or ():
        grown.pieces[name] += options[name][new]
    grown.unit_mw[:, unit] = options["power_mw"][new]
    grown.free_unit[options["width_mm3"][new] > 0] = unit
    return grown


def _distinct(pieces: Array) -> Array:
    """One index for each different piece, in order of segment and then of water."""
    decimals = {
        "count": 0,
        "water_mm3": 11,
        "power_mw": 8,
        "capacity_mw": 8,
        "mw_per_mm3": 8,
        "width_mm3": 11,
    }
    keys = np.array([pieces[name].round(places) for name, places in decimals.items()])
    order = np.lexsort(keys)
    return order[np.append(True, np.diff(keys[:, order], axis=1).any(axis=0))]


def _undominated(pieces: Array, sign: float, by_capacity: bool, by_count: bool) -> Array:
    low_mm3, high_mm3 = pieces["water_mm3"], pieces["water_mm3"] + pieces["width_mm3"]
    # Only pieces that are priced alike compete, so each such family is set apart along the water axis.
    family = pieces["capacity_mw"].round(6) * by_capacity + 1j * pieces["count"] * by_count
    apart_mm3 = np.unique(family, return_inverse=True)[1] * 2 * (high_mm3.max() - low_mm3.min())
    cuts, ends = np.unique(
        np.append(low_mm3 + apart_mm3, high_mm3 + apart_mm3).round(11), return_inverse=True
    )
    first, last = ends.reshape(2, -1)

    def power(piece: Array, cut: Array) -> FloatArray:
        along_mm3 = cuts[cut] - cuts[first[piece]]
        return sign * (pieces["power_mw"][piece] + pieces["mw_per_mm3"][piece] * along_mm3)

    counts = last - first + 1
    piece = np.repeat(np.arange(len(pieces)), counts)
    cut = np.arange(len(piece)) - np.repeat(counts.cumsum() - counts, counts) + first[piece]
    best_mw = np.full(len(cuts), -np.inf)
    np.maximum.at(best_mw, cut, power(piece, cut))
    keep = (first == last) & (sign * pieces["power_mw"] >= best_mw[first] - 1e-6)

    # Between two cuts, a piece is beaten if the best piece at either end beats it at both.
    piece, cut = piece[cut < last[piece]], cut[cut < last[piece]]
    left_mw, right_mw = power(piece, cut), power(piece, cut + 1)
    beaten = np.zeros(len(piece), np.bool_)
    for end_mw in (left_mw, right_mw):
        best_mw[:] = -np.inf
        np.maximum.at(best_mw, cut, end_mw)
        champion, winners = np.zeros(len(cuts), np.int64), np.flatnonzero(end_mw == best_mw[cut])
        champion[cut[winners]] = winners
        beaten |= (left_mw[champion[cut]] > left_mw + 1e-6) & (right_mw[champion[cut]] > right_mw + 1e-6)
    keep[piece[~beaten]] = True
    return np.flatnonzero(keep)


def _thinned(pieces: Array, sign: float) -> Array:
    """The corner with the best yield in each of some even bins of water."""
    corners = np.flatnonzero(pieces["width_mm3"] == 0)
    water_mm3, power_mw = pieces["water_mm3"][corners], pieces["power_mw"][corners]
    bins = np.floor(water_mm3 / max(np.ptp(water_mm3), 1e-12) * (MOST_PIECES // 4))
    order = np.lexsort((-sign * power_mw / np.maximum(np.abs(water_mm3), 1e-12), bins))
    return corners[order[np.unique(bins[order], return_index=True)[1]]]


def _hull(options: dict[int, Array], sign: float, any_count: int) -> Array:
    """The concave (or convex) envelope of all that the units can do: a relaxation for large plants."""
    start = np.zeros(2)
    widths: dict[float, float] = {}
    for own in options.values():
        corners = np.sort(own[own["width_mm3"] == 0], order="water_mm3")
        water_mm3, power_mw, at = corners["water_mm3"], corners["power_mw"], 0
        start += water_mm3[0], power_mw[0]
        while at < len(corners) - 1:
            slopes = (power_mw[at + 1 :] - power_mw[at]) / (water_mm3[at + 1 :] - water_mm3[at])
            ahead = int(np.argmax(sign * slopes))
            widths[slopes[ahead]] = widths.get(slopes[ahead], 0.0) + water_mm3[at + 1 + ahead] - water_mm3[at]
            at += 1 + ahead
    capacity_mw = sum(own["capacity_mw"].max() for own in options.values())
    pieces = []
    for slope in sorted(widths, key=lambda slope: -sign * slope):
        pieces.append((*start, capacity_mw, widths[slope], slope, any_count))
        start = start + widths[slope] * np.array([1.0, slope])
    return np.array(pieces, PIECE)


def _without_covered_points(pieces: Array) -> Array:
    """Drop each corner that is the end of a segment, which stands for it."""
    segments, corners = pieces[pieces["width_mm3"] > 0], pieces[pieces["width_mm3"] == 0]
    covered = np.zeros(len(corners), np.bool_)
    for along_mm3 in (0.0, segments["width_mm3"]):
        ends = {
            "water_mm3": segments["water_mm3"] + along_mm3,
            "power_mw": segments["power_mw"] + along_mm3 * segments["mw_per_mm3"],
            "capacity_mw": segments["capacity_mw"],
            "count": segments["count"],
        }
        same = [np.abs(corners[name][:, None] - values) < 1e-10 for name, values in ends.items()]
        covered |= np.all(same, axis=0).any(axis=1)
    return np.concatenate([corners[~covered], segments])


def _points_along(best: _Set, step_mw: float) -> _Set:
    """The corners, and points inside each long segment, in order of water."""
    inside = np.ceil(best.pieces["width_mm3"] * best.pieces["mw_per_mm3"] / step_mw).astype(np.int64) - 1
    counts = np.abs(inside)  # a corner, with -1, stands once
    piece = np.repeat(np.arange(len(counts)), counts)
    position = np.arange(len(piece)) - np.repeat(counts.cumsum() - counts, counts) + 1
    points = best.take(piece)
    along_mm3 = points.pieces["width_mm3"] * position / (counts[piece] + 1)
    along_mw = along_mm3 * points.pieces["mw_per_mm3"]
    points.pieces["water_mm3"] += along_mm3
    points.pieces["power_mw"] += along_mw
    points.unit_mw[np.arange(len(piece)), points.free_unit] += along_mw
    points.pieces["width_mm3"] = points.pieces["mw_per_mm3"] = 0.0
    return points.take(np.argsort(points.pieces["water_mm3"]))


def _in_standard_order(
    unit_mw: FloatArray, first_curves: Array, available: Array, mixed_modes: bool
) -> FloatArray:
    """Give like units their powers in one order, so that consecutive moves make no needless start."""
    for first_curve in np.unique(first_curves[available]):
        alike = available & (first_curves == first_curve)
        powers = unit_mw[:, alike]
        order = np.argsort(-powers if mixed_modes else -np.abs(powers), axis=1)
        unit_mw[:, alike] = np.take_along_axis(powers, order, axis=1)
    return unit_mw
