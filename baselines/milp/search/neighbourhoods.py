"""Which decisions to free around a schedule, with the rest fixed."""

from __future__ import annotations

import numpy as np

from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from psu_env.core.layout import Array

# Whole numbers that only record where the water is, and so must be free to follow the units.
_FOLLOWERS = "piece_entered", "full", "empty", "unmoved"


def segments(matrix: Matrix) -> Array:
    """The same units run, at any output."""
    return matrix.mask("reached", *_FOLLOWERS)


def disagreement(matrix: Matrix, pool: list[Candidate]) -> Array:
    """Wherever some good schedules differ, so that the best parts of each can be joined."""
    solutions = np.array([each.solution for each in pool if each.solution is not None])
    return (np.ptp(solutions, axis=0) > 0.5) | matrix.mask(*_FOLLOWERS)


def steps(matrix: Matrix, first: int, end: int) -> Array:
    """Everything in some steps."""
    return (matrix.step >= first) & (matrix.step < end) | matrix.mask(*_FOLLOWERS)


def before_violations(matrix: Matrix, candidate: Candidate, span: int) -> Array:
    """Everything in the steps that lead up to each violation."""
    broken = candidate.trajectory.outcomes.totals["violations"] > 0
    near = np.convolve(broken, np.ones(span + 2))[span - 1 :][: len(broken)] > 0
    return near[matrix.step] | matrix.mask(*_FOLLOWERS)
