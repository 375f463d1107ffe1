"""Follow the water that a schedule's figures can move, to find the head ranges that it can be in.

Each plant's water moved so far lies in an interval, which the limits, the targets and the figures narrow.
If none is left, no clean schedule has those figures.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.problem.window import Problem
from baselines.repair.loadings import Allowed
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

SLACK_M = 1e-6  # on each side of a head edge


@dataclass(frozen=True)
class Obstacle:
    """Why the figures up to a step cannot all be met. `plant` is None if no one plant is the cause."""

    step: int
    plant: int | None
    reason: str


def possible_ranges(problem: Problem, allowed: Allowed) -> Array | Obstacle:
    """[step, plant, range], or the first obstacle."""
    water, steps = _Water(problem), problem.steps
    moves = np.stack([allowed.least_mm3, allowed.most_mm3], axis=1)  # [step, least or most, plant, range]
    # Each of these has a first axis for the least and the most.
    moved, spilt = np.zeros((2, moves.shape[2])), np.zeros((2, len(problem.initial_mm3)))
    by_range = np.empty(moves.shape)  # what has been moved at a step's start, if the head is in each range
    for step in range(steps):
        by_range[step] = water.by_range(step, moved, spilt)
        reached = _hull(by_range[step] + moves[step])
        if (is_stuck := reached[0] > reached[1]).any():
            plant = int(np.argmax(is_stuck))
            has_loading = np.isfinite(moves[step, 0, plant]).any()
            return Obstacle(step, plant, water.head_text(step, plant, moved, spilt, has_loading))
        spilt = water.spilt(step, reached, spilt)
        if (obstacle := water.beyond_limits(step, reached, spilt)) is not None:
            return obstacle
        moved = water.within_limits(step, reached, spilt)
    possible = np.isfinite(by_range[:, 0] + moves[:, 0])
    for step in reversed(range(steps)):
        low, high = moved[..., None] - moves[step, ::-1]
        kept = np.array([np.maximum(by_range[step, 0], low), np.minimum(by_range[step, 1], high)])
        if not (is_kept := kept[0] <= kept[1] + water.slack_mm3).any(axis=1).all():
            break  # the exact model will say why
        possible[step], moved = is_kept, _hull(np.where(is_kept, np.sort(kept, axis=0), _EMPTY[..., None]))
    return possible


_EMPTY = np.array([[np.inf], [-np.inf]])


def _hull(intervals: FloatArray) -> FloatArray:
    return np.array([intervals[0].min(axis=-1), intervals[1].max(axis=-1)])


def _spread(intervals: FloatArray, weights: FloatArray) -> FloatArray:
    """The interval of a weighted sum."""
    return intervals @ weights.clip(min=0) + intervals[::-1] @ weights.clip(max=0)


class _Water:
    def __init__(self, problem: Problem) -> None:
        self._problem, reservoirs, bands = problem, problem.tables.reservoirs, problem.tables.bands
        self.slack_mm3 = 2 * float(problem.tables.settings["volume_tolerance_mm3"][0])
        self._idle_mm3 = problem.initial_mm3 + np.vstack([0 * problem.initial_mm3, problem.river_mm3]).cumsum(
            0
        )
        self._spill = problem.spill_to - np.eye(len(reservoirs))
        is_last = np.arange(problem.steps)[:, None] == problem.steps - 1
        limits = [
            (reservoirs["min_mm3"], reservoirs["max_mm3"]),
            (bands["low_mm3"], bands["high_mm3"]),
            (
                np.where(is_last, problem.end_low_mm3, -np.inf),
                np.where(is_last, problem.end_high_mm3, np.inf),
            ),
        ]
        # [limit, target or end; least or most; step; reservoir]
        self._limits_mm3 = np.array([np.broadcast_arrays(*pair, is_last)[:2] for pair in limits])

    def _volume_mm3(self, boundary: int, moved: FloatArray, spilt: FloatArray) -> FloatArray:
        return (
            self._idle_mm3[boundary] + _spread(moved, self._problem.filled_by) + _spread(spilt, self._spill)
        )

    def _heads(
        self, step: int, plant: int, moved: FloatArray, spilt: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Rising amounts that a plant may have moved, and its least and most head for each."""
        problem, record = self._problem, self._problem.tables.plants[plant]
        rest = self._volume_mm3(step, moved * (np.arange(moved.shape[1]) != plant), spilt)
        upper_mm3, lower_mm3 = rest[:, record["upper"], None], rest[::-1, record["lower"], None]
        upper, lower = problem.level_points(record["upper"]), problem.level_points(record["lower"])
        bends = np.concatenate([moved[:, plant], *(upper_mm3 - upper["x"]), *(lower["x"] - lower_mm3)])
        amounts = np.unique(bends.clip(*moved[:, plant]))
        levels_m = (
            np.interp(volume_mm3, points["x"], points["y"])
            for volume_mm3, points in ((upper_mm3 - amounts, upper), (lower_mm3 + amounts, lower))
        )
        return amounts, np.subtract(*levels_m)

    def by_range(self, step: int, moved: FloatArray, spilt: FloatArray) -> FloatArray:
        problem = self._problem
        possible, found = problem.envelope.possible[step].copy(), moved[..., None].repeat(problem.ranges, 2)
        for plant in np.flatnonzero(problem.head_matters).tolist():
            amounts, (least_m, most_m) = self._heads(step, plant, moved, spilt)
            floor_m, ceiling_m = problem.edges_m[plant, :-1] - SLACK_M, problem.edges_m[plant, 1:] + SLACK_M
            possible[plant] &= (floor_m <= most_m[0]) & (ceiling_m >= least_m[-1])
            found[:, plant] = np.interp(-ceiling_m, -least_m, amounts), np.interp(-floor_m, -most_m, amounts)
        return np.where(possible, found, _EMPTY[..., None])

    def spilt(self, step: int, moved: FloatArray, spilt: FloatArray) -> FloatArray:
        """A reservoir has spilt, so far, the most by which it would ever have been too full."""
        problem = self._problem
        most_mm3 = spilt[1] + problem.envelope.spill_mm3[step]
        for _ in range(np.count_nonzero(problem.envelope.spill_mm3[step])):  # once for each that lies above
            volume_mm3 = self._volume_mm3(step + 1, moved, 0 * spilt) + spilt @ problem.spill_to
            spilt = (volume_mm3 - problem.tables.reservoirs["max_mm3"]).clip(spilt, most_mm3)
        return spilt

    def beyond_limits(self, step: int, moved: FloatArray, spilt: FloatArray) -> Obstacle | None:
        volume_mm3, limits_mm3 = self._volume_mm3(step + 1, moved, spilt), self._limits_mm3[:, :, step]
        missed = (limits_mm3 - volume_mm3[::-1]) * [[1], [-1]] > self.slack_mm3
        for kind, side, index in np.argwhere(missed):
            name = self._problem.scenario.reservoirs[index].name
            found = f"{name} would hold at {('most', 'least')[side]} {volume_mm3[1 - side, index]:.6g} Mm³"
            limit = f"{('limit', 'target', 'end target')[kind]} asks for at {('least', 'most')[side]}"
            plants = np.flatnonzero(self._problem.filled_by[:, index]).tolist()
            plant = plants[0] if len(plants) == 1 else None
            return Obstacle(step, plant, f"{found}, and its {limit} {limits_mm3[kind, side, index]:.6g}")
        return None

    def within_limits(self, step: int, moved: FloatArray, spilt: FloatArray) -> FloatArray:
        limits_mm3, filled_by = self._limits_mm3[:, :, step], self._problem.filled_by
        volume_mm3 = self._volume_mm3(step + 1, moved, spilt)
        # How far each reservoir may fall from its most, and rise from its least; and so each plant's water.
        fall, rise = (
            volume_mm3[1] - limits_mm3[:, 0].max(axis=0),
            limits_mm3[:, 1].min(axis=0) - volume_mm3[0],
        )
        less, more = (
            np.select([filled_by > 0, filled_by < 0], pair, np.inf).min(axis=1) + self.slack_mm3
            for pair in ((fall, rise), (rise, fall))
        )
        return np.sort([np.maximum(moved[0], moved[1] - less), np.minimum(moved[1], moved[0] + more)], axis=0)

    def head_text(
        self, step: int, plant: int, moved: FloatArray, spilt: FloatArray, has_loading: bool
    ) -> str:
        if not has_loading:
            return "no loading of the units that are available gives it, at any head"
        head_m = self._heads(step, plant, moved, spilt)[1]
        span = " to ".join(dict.fromkeys(f"{end:.1f}" for end in (head_m.min(), head_m.max())))
        return f"no loading of its units gives it at the head that the plant has by then, {span} m"
