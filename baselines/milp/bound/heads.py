"""Dualise "head = upper level − lower level" where a plant's own volume cannot tell its head.

That happens in a cascade or a loop. The plant then chooses its head range freely, and pays the multiplier
on the cheapest head in that range. Its reservoirs pay or earn it on their levels. The level of a plant's
own reservoir is a term of that plant's subproblem. A shared reservoir has no subproblem, and its level is
not linear in the plants' moves. So its level is read from a *copy* of its volume, and the constraint that
the copy equals the true volume is dualised as well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class HeadSolution:
    """The terms of the Lagrangian at each step's start, and the copies that minimise them."""

    cost: float
    head_m: FloatArray  # [step, plant, range]: the cheapest head in the range
    level_price: FloatArray  # [step, reservoir]: paid for each m of level
    volume_price: FloatArray  # [step, reservoir]: paid on the true volume, and earned on its copy
    volume_mm3: FloatArray  # [step, reservoir]: the copy
    level_m: FloatArray  # and the level there


def range_limits_m(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """[step, plant, range]: the least and the most head within reach in each range."""
    least_m = problem.envelope.head_low_m[..., None] - HEAD_SLACK_M
    most_m = problem.envelope.head_high_m[..., None] + HEAD_SLACK_M
    return (
        np.clip(problem.edges_m[:, :-1] - HEAD_SLACK_M, least_m, most_m),
        np.clip(problem.edges_m[:, 1:] + HEAD_SLACK_M, least_m, most_m),
    )


class DualisedHeads:
    """`dualised` says in which steps, and for which plants, the constraint is dualised."""

    def __init__(self, problem: Problem, shared: Array, dualised: Array) -> None:
        self._problem, envelope = problem, problem.envelope
        self.dualised = dualised & (envelope.possible.sum(axis=2) > 1)  # [step, plant]
        self.copied = (self.dualised @ (problem.upper + problem.lower) > 0) & shared  # [step, reservoir]
        self._low_m, self._high_m = range_limits_m(problem)
        self._corners = {}
        for index in np.flatnonzero(self.copied.any(axis=0)).tolist():
            limits_mm3 = envelope.low_mm3[:-1, [index]], envelope.high_mm3[:-1, [index]]
            volume_mm3 = np.clip(problem.level_points(index)["x"], *limits_mm3)
            self._corners[index] = volume_mm3, problem.level_m(index, volume_mm3)

    def solve(self, head_price: FloatArray, copy_price: FloatArray) -> HeadSolution:
        """A level is piecewise linear in its volume, so a copy's best value is at one of the corners.

        The multiplier on a copy is `copy_price` plus the part that the level's chord explains. That change of
        variables leaves `copy_price` small, and the ascent much quicker.
        """
        level_price, step = head_price @ self._problem.filled_by, np.arange(len(head_price))
        volume_price, copy_mm3, copy_m = np.zeros((3, *level_price.shape))
        for index, (volume_mm3, level_m) in self._corners.items():
            span_mm3 = np.ptp(volume_mm3, axis=1)
            chord = np.ptp(level_m, axis=1) / np.where(span_mm3 > 0, span_mm3, 1.0)
            volume_price[:, index] = level_price[:, index] * chord + copy_price[:, index]
            best = (level_price[:, [index]] * level_m - volume_price[:, [index]] * volume_mm3).argmin(axis=1)
            copy_mm3[:, index], copy_m[:, index] = volume_mm3[step, best], level_m[step, best]
        cost = float((level_price * copy_m - volume_price * copy_mm3).sum())
        head_m = np.where(head_price[..., None] >= 0, self._low_m, self._high_m)
        return HeadSolution(cost, head_m, level_price, volume_price, copy_mm3, copy_m)
