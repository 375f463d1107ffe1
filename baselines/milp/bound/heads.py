"""A price on each plant's head, where its cells cannot tell its range: in a cascade, or a loop.

The plant pays it on the head that its range needs, and its reservoirs earn it on their levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.problem.reachable import HEAD_SLACK_M
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class HeadAnswer:
    """At each step's start. A shared reservoir takes the level that suits it, at a volume's price."""

    cost: float
    head_m: FloatArray  # [step, plant, range]: the cheapest head in the range
    level_price: FloatArray  # [step, reservoir]
    volume_price: FloatArray  # [step, reservoir]: paid on the true volume, and earned on the one taken
    volume_mm3: FloatArray
    level_m: FloatArray


class Heads:
    def __init__(self, problem: Problem, shared: Array, priced: Array) -> None:
        self._problem, envelope = problem, problem.envelope
        self.priced = priced & (envelope.possible.sum(axis=2) > 1)  # [step, plant]
        self.tied = (self.priced @ (problem.upper + problem.lower) > 0) & shared  # [step, reservoir]
        reach_m = (
            envelope.head_low_m[..., None] - HEAD_SLACK_M,
            envelope.head_high_m[..., None] + HEAD_SLACK_M,
        )
        self._low_m = np.clip(problem.edges_m[:, :-1] - HEAD_SLACK_M, *reach_m)
        self._high_m = np.clip(problem.edges_m[:, 1:] + HEAD_SLACK_M, *reach_m)
        self._corners = {}
        for index in np.flatnonzero(self.tied.any(axis=0)).tolist():
            limits_mm3 = envelope.low_mm3[:-1, [index]], envelope.high_mm3[:-1, [index]]
            volume_mm3 = np.clip(problem.level_points(index)["x"], *limits_mm3)
            self._corners[index] = volume_mm3, problem.level_m(index, volume_mm3)

    def answer(self, head_price: FloatArray, tie_price: FloatArray) -> HeadAnswer:
        level_price, step = head_price @ self._problem.filled_by, np.arange(len(head_price))
        volume_price, taken_mm3, taken_m = np.zeros((3, *level_price.shape))
        for index, (volume_mm3, level_m) in self._corners.items():
            span_mm3 = np.ptp(volume_mm3, axis=1)
            chord = np.ptp(level_m, axis=1) / np.where(span_mm3 > 0, span_mm3, 1.0)
            volume_price[:, index] = level_price[:, index] * chord + tie_price[:, index]
            best = (level_price[:, [index]] * level_m - volume_price[:, [index]] * volume_mm3).argmin(axis=1)
            taken_mm3[:, index], taken_m[:, index] = volume_mm3[step, best], level_m[step, best]
        cost = float((level_price * taken_m - volume_price * taken_mm3).sum())
        head_m = np.where(head_price[..., None] >= 0, self._low_m, self._high_m)
        return HeadAnswer(cost, head_m, level_price, volume_price, taken_mm3, taken_m)
