"""Runs of HiGHS on the distance model, each within a share of the time or the effort that is left."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from baselines.milp import work
from baselines.milp.model import model_size
from baselines.milp.model.coding import decode, encode
from baselines.milp.model.corridor import corridor_around
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.parameters import MOST_BUILT
from baselines.milp.solvers.highs import Run, Watch, run_highs
from baselines.milp.stopping import Deadline, Stopping
from baselines.problem.window import Problem
from baselines.repair.distance import distance_model
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Series

TIME_LIMIT_S = 30.0
CLEARANCE_SHARE = 0.1  # of the solver's own from a head edge, so that its schedules lie well inside


def budget(time_limit: float | None, effort: float | None = None) -> Stopping:
    return Stopping(Deadline(time_limit or (math.inf if effort else TIME_LIMIT_S)), effort)


@contextmanager
def share_of(stopping: Stopping, share: float) -> Iterator[Stopping]:
    """A budget for one part of the work. What it leaves unspent stays in the whole."""
    amount, left_s = share * stopping.left, stopping.deadline.left_s
    part = Stopping(Deadline(amount)) if stopping.clocked else Stopping(Deadline(left_s), amount)
    yield part
    stopping.work_done += part.work_done


def can_build(problem: Problem, width: int) -> bool:
    return model_size(problem, width) <= MOST_BUILT


class Search:
    """The model has `width` head ranges for each step, around `ranges` [step, plant]."""

    def __init__(
        self,
        problem: Problem,
        wanted: Schedule,
        stopping: Stopping,
        ranges: Array,
        width: int,
        max_change_mw: Series | None = None,
        free_mw: float = 0.0,
    ) -> None:
        self._problem, self._stopping = problem, stopping
        self.corridor = corridor_around(problem, ranges, width)
        self.matrix = Matrix(problem, distance_model(problem, wanted, self.corridor, max_change_mw, free_mw))

    def bounds(self, clean: bool = True, clear: bool = True) -> Bounds:
        matrix = self.matrix
        bounds = matrix.restricted(clear=False, clean=clean)
        return bounds.fixing(matrix.mask("clearance_m") & clear, CLEARANCE_SHARE * bounds.upper)

    def held(self, bounds: Bounds, values: dict[str, Any]) -> Bounds:
        return bounds.fixing(self.matrix.mask(*values), self.matrix.vector(values))

    def decisions(self, trajectory: Trajectory) -> FloatArray:
        return self.matrix.decisions(encode(self._problem, trajectory, self.corridor))

    def run(self, bounds: Bounds, share: float, start: FloatArray | None = None, **options: Any) -> Run:
        stopping = self._stopping
        if stopping.left == 0:
            return Run(None, finished=False)
        if stopping.clocked:
            return run_highs(self.matrix, bounds, share * stopping.left, start, **options)
        stopping.work_done += work.of_polish(self._problem)
        until = stopping.used + share * stopping.left

        def is_up(columns: int) -> bool:
            stopping.work_done += work.of_check(columns)
            return stopping.used >= until

        return run_highs(self.matrix, bounds, stopping.deadline.left_s, start, watch=Watch(is_up), **options)

    def polished(self, bounds: Bounds, decisions: FloatArray) -> FloatArray | None:
        """The nearest solution with these whole numbers."""
        return run_highs(self.matrix, bounds.fixing(self.matrix.whole, np.round(decisions))).solution

    def schedule(self, solution: FloatArray) -> Schedule:
        return decode(self._problem, self.matrix.named(solution), self.corridor)
