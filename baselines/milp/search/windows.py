"""The operators that work on the exact model. Each fixes most of a schedule, and solves the rest again."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import Exact, Neighbourhood
from baselines.milp.search.operator import Proposer, Refiner, Shared
from baselines.milp.stopping import Allowance, Stopping

TURN_SHARE = 0.1  # of the budget used so far: what one turn may spend
LEAST_TURN = 0.3
MARGIN_STEPS = 24  # outputs may change so far past a window, to make up for the water that it moves


def turn_allowance(stopping: Stopping, times: float = 1.0) -> Allowance:
    return Allowance(stopping, times * max(TURN_SHARE * stopping.used, LEAST_TURN))


class Polish(Refiner):
    """Keep the schedule's whole numbers, and solve the LP that is left."""

    name = "polish"
    knows = None

    def applies(self, candidate: Candidate) -> bool:
        return self.shared.exact is not None and candidate.solution is None

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        exact = self.shared.exact
        assert exact is not None
        return (yield Task(work.of_polish(self.problem), lambda: exact.polish(exact.decisions(candidate))))


class Mend(Proposer):
    """Free the steps that lead up to each violation, and allow none. Each try frees more."""

    name = "mend"
    knows = None

    def applies(self) -> bool:
        return self.shared.exact is not None and not self.known.best.clean

    def propose(self) -> Job[Candidate | None]:
        exact, best, allowance = self.shared.exact, self.known.best, turn_allowance(self.stopping, 3)
        assert exact is not None
        doublings = min(self.calls, 16)
        steps = min(8 * 2**doublings, self.problem.steps)
        broken = best.trajectory.outcomes.totals["violations"] > 0
        leads_up = np.convolve(broken, np.ones(steps + 2))[steps - 1 :][: len(broken)] > 0

        def mend() -> Candidate | None:
            around = exact.decisions(best)
            neighbourhood = Neighbourhood(leads_up[exact.matrix.step], reach=4**doublings, nodes=100)
            limits = exact.limits(clean=True, keeps_rows=not best.excess)
            found = exact.resolve(around, neighbourhood, limits, allowance, best.tolerance, is_start=False)
            return None if found is None else exact.polish(found)

        return (yield Task(allowance.work, mend))


class Windows(Proposer):
    """Move a window of steps along the incumbent. Each pass has longer windows than the last."""

    knows = None
    first_span: ClassVar[int]
    reach: ClassVar[int] = 0

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._first = 0
        self._span = self.first_span

    def applies(self) -> bool:
        return self.shared.exact is not None and self.known.best.solution is not None

    def propose(self) -> Job[Candidate | None]:
        exact, best, allowance = self.shared.exact, self.known.best, turn_allowance(self.stopping)
        assert exact is not None
        return (yield Task(allowance.work, lambda: self._sweep(exact, best, allowance)))

    def _sweep(self, exact: Exact, best: Candidate, allowance: Allowance) -> Candidate | None:
        """Only the last solution is polished and replayed, which takes as long as a window does."""
        assert best.solution is not None
        exact.follow(best.ranges)
        cost, solution = exact.matrix.cost, best.solution
        limits = exact.limits(best.clean, keeps_rows=not best.excess)
        while True:
            found = exact.resolve(
                solution, self._next_window(exact.matrix), limits, allowance, best.tolerance
            )
            if found is not None and cost @ (found - solution) < 0:
                solution = found
            if allowance.is_up or self._first == 0:
                break
        allowance.spend(work.of_polish(self.problem))
        return exact.polish(solution) if cost @ (best.solution - solution) > best.tolerance else None

    def _next_window(self, matrix: Matrix) -> Neighbourhood:
        first, end = self._first, self._first + self._span
        self._first = end - self._span // 4
        if end >= self.problem.steps:
            self._first = 0
            self._span = min(3 * self._span // 2, self.problem.steps)
        inside = (matrix.step >= first) & (matrix.step < end)
        far = (matrix.step >= 0) & (
            (matrix.step < first - MARGIN_STEPS) | (matrix.step >= end + MARGIN_STEPS)
        )
        return Neighbourhood(inside, self.reach, held=far)


class UnitWindows(Windows):
    """Any unit may start or stop, while the heads stay in their ranges."""

    name = "unit-windows"
    first_span = 24


class HeadWindows(Windows):
    """Any unit may start or stop, and each head may move to the next range."""

    name = "head-windows"
    first_span = 10
    reach = 1

    def applies(self) -> bool:
        return super().applies() and bool(self.problem.head_matters.any())
