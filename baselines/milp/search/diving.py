"""Relax and fix: from the LP that keeps a user's rows, settle the whole numbers a few steps at a time."""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.parameters import DIVE_NODES, DIVE_REACH_STEPS, DIVE_STEPS, DIVE_WORK
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search.exact import Exact
from baselines.milp.solvers.highs import BRANCH_ONLY, Run, Watch, run_highs
from baselines.milp.stopping import Stopping
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class Dive:
    def __init__(self, exact: Exact, stopping: Stopping) -> None:
        self._exact, self._matrix, self._stopping = exact, exact.matrix, stopping
        self._step = _steps_of_columns(exact.matrix)
        self._strict = exact.matrix.restricted(clean=True).fixing(exact.matrix.slack, np.zeros(1))

    def lane(self, bracket: Bracket, start: Candidate) -> Lane[None]:
        """Offer a schedule near `start`, whose commitment and head ranges are held if the rows allow it."""
        matrix, decisions, solution = self._matrix, self._exact.decisions(start), None
        for held in (matrix.mask("on", "in_range"), matrix.mask("in_range"), matrix.mask()):
            relax = partial(self._run, self._strict.fixing(held, decisions), matrix.whole)
            if (solution := (yield Task(5 * work.of_polish(matrix.problem), relax)).solution) is not None:
                break
        for first in range(0, matrix.problem.steps, DIVE_STEPS):
            if solution is None or self._stopping.expired:
                return
            solution = yield Task(DIVE_WORK, partial(self._settle, solution, first, held))
        if solution is not None and (found := self._exact.polish(solution)) is not None:
            bracket.offer(found)

    def _settle(self, solution: FloatArray, first: int, held: Array) -> FloatArray | None:
        """The units' numbers, and then their curves' segments. Failing that, go back and hold less."""
        matrix, step, end = self._matrix, self._step, first + DIVE_STEPS
        segments, ahead = matrix.mask("reached"), matrix.whole & (step >= end)
        far = (step >= 0) & (np.abs(step - (first + end) / 2) > DIVE_REACH_STEPS)
        near = self._strict.fixing(far, solution).fixing(held | self._before(first), solution.round())
        counts = self._run(near, ahead | segments).solution
        if counts is not None:
            counted = near.fixing(self._before(end) & ~segments, counts.round())
            if (settled := self._run(counted, ahead).solution) is not None:
                return settled
        for back in (0, DIVE_STEPS):
            wider = self._strict.fixing(held & ahead | self._before(first - back), solution.round())
            if (settled := self._run(wider, ahead, quick=False).solution) is not None:
                return settled
        return None

    def _before(self, step: int) -> Array:
        return self._matrix.whole & (self._step >= 0) & (self._step < step)

    def _run(self, bounds: Bounds, relaxed: Array, quick: bool = True) -> Run:
        matrix, stopping = self._matrix, self._stopping
        options = (BRANCH_ONLY if quick else {}) | {"mip_max_nodes": DIVE_NODES}
        gap = 0.01 * matrix.problem.price_scale * matrix.problem.typical_unit_mw
        watch = Watch(lambda columns: stopping.expired)
        return run_highs(matrix, bounds, stopping.deadline.left_s, None, gap, watch, relaxed, **options)


def _steps_of_columns(matrix: Matrix) -> Array:
    """As `Matrix.step`, and also for those of a user's own variables that run along the model's hours."""
    step, labels = matrix.step.copy(), matrix.model.matrices.vlabels
    hours = matrix.model.variables["power_mw"].indexes["hour"]
    for name, variable in matrix.model.variables.items():
        if name not in matrix.columns and "hour" in variable.dims:
            own = variable.labels.transpose(..., "hour")
            at, used = np.broadcast_to(hours.get_indexer(own.indexes["hour"]), own.shape), own.to_numpy() >= 0
            step[np.searchsorted(labels, own.to_numpy()[used])] = at[used]
    return step
