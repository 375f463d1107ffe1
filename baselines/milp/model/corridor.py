"""A few head ranges around a schedule's own. The whole model grows with the ranges, and most are far away.

A corridor is [step, plant, slot]: the range that each place on the model's range axis stands for. Range k
always takes slot k modulo the width, so a solution means the same in every corridor that holds it.
"""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array


def every_range(problem: Problem) -> Array:
    return np.broadcast_to(
        np.arange(problem.ranges), (problem.steps, len(problem.tables.plants), problem.ranges)
    )


def corridor_around(problem: Problem, ranges: Array, width: int) -> Array:
    """`ranges` is [step, plant]."""
    first = (ranges[..., None] - width // 2).clip(0, problem.ranges - width)
    return first + (np.arange(width) - first) % width


def holds(corridor: Array, ranges: Array) -> bool:
    return bool((corridor == ranges[..., None]).any(axis=2).all())
