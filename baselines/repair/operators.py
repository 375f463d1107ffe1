"""The solver's search, with operators that bring a schedule nearer to a wanted one.

A repair mostly differs from what was wanted in a few steps, so these free the steps that differ. Each has one
turn, cheapest first, and the search then ends without using up its time.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.candidate import Candidate
from baselines.milp.model.corridor import corridor_around
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import ZERO, Exact, Neighbourhood
from baselines.milp.search.loop import Search
from baselines.milp.search.operator import Proposer, Shared
from baselines.milp.search.windows import Polish
from baselines.milp.stopping import Allowance, Stopping
from baselines.repair.budget import can_build, run_job
from baselines.repair.objective import Distance
from psu_env.core.layout import Array

NEAR_ENOUGH = 0.002  # HiGHS stops when no schedule can be nearer by this share
WIDTH = 5  # head ranges around the best schedule's own
WINDOW_STEPS = 24


def bring_nearer(distance: Distance, known: BestKnown, stopping: Stopping) -> None:
    """Search a corridor of head ranges around the best schedule, and again if that ends at its side."""
    problem = distance.problem
    width = min(WIDTH, problem.ranges)
    while not (distance.is_reached(known.best) or stopping.is_spent) and can_build(problem, width):
        centre = _head_ranges(known.best)
        search = Search(distance, known, stopping, operators=OPERATORS)
        search.shared.exact = Exact(distance, ranges=corridor_around(problem, centre, width))
        run_job(search.start_from(known.best), stopping)
        run_job(search.run(), stopping)
        if width == problem.ranges or (np.abs(_head_ranges(known.best) - centre) < width // 2).all():
            return


def _head_ranges(candidate: Candidate) -> Array:
    return candidate.trajectory.states.heads["range_index"][:-1]


class _Nearer(Proposer):
    """One fix-and-resolve around the best schedule."""

    knows = None
    share: ClassVar[float]  # of the budget that is left
    must_be_clean: ClassVar[bool] = False  # even while the best schedule is not

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        assert isinstance(shared.objective, Distance)
        self.distance = shared.objective

    def applies(self) -> bool:
        return self.calls == 0 and not self.distance.is_reached(self.known.best)

    def propose(self) -> Job[Candidate | None]:
        assert self.shared.exact is not None
        return (yield from self._resolve(self.free(self.shared.exact.matrix), self.share))

    def free(self, matrix: Matrix) -> Array:
        """Which of the model's integer variables may change."""
        return matrix.whole

    def narrowed(self, matrix: Matrix, limits: Bounds) -> Bounds:
        return limits

    def _resolve(self, free: Array, share: float) -> Job[Candidate | None]:
        exact, best = self.shared.exact, self.known.best
        assert exact is not None
        allowance = Allowance(self.stopping, share * self.stopping.left)
        limits = self.narrowed(exact.matrix, exact.limits(clean=best.clean or self.must_be_clean))

        def resolve() -> Candidate | None:
            allowance.spend(work.of_polish(self.problem))
            decisions = exact.decisions(best)
            start = exact.polish(decisions) if best.solution is None else best
            around = decisions if start is None or start.solution is None else start.solution
            is_start = start is not None and bool(np.allclose(around, around.clip(*limits), atol=1e-6))
            neighbourhood = Neighbourhood(free, reach=self.problem.ranges, nodes=None)
            gap = NEAR_ENOUGH * best.cost if best.clean else 0.0
            found = exact.resolve(around, neighbourhood, limits, allowance, gap, is_start)
            return None if found is None else exact.polish(found)

        return (yield Task(allowance.work, resolve))

    def _steps_to_mend(self) -> Array:
        return self.distance.steps_to_mend(self.known.best)


class SameTotalsElsewhere(_Nearer):
    """Any unit may change, but no total that is already as wanted."""

    name = "same-totals-elsewhere"
    share = 0.15
    must_be_clean = True

    def applies(self) -> bool:
        return super().applies() and self.distance.wanted.totals

    def narrowed(self, matrix: Matrix, limits: Bounds) -> Bounds:
        is_kept = matrix.vector({"total_change_mw": ~self._steps_to_mend()[:, None]}) > 0
        return limits.fixing(is_kept, limits.lower)


class WantedModes(_Nearer):
    """Wherever a plant's total is kept, its units run in no other mode than was wanted."""

    name = "wanted-modes"
    share = 0.3
    must_be_clean = True

    def applies(self) -> bool:
        return super().applies() and not self.distance.wanted.totals and bool(self.problem.groups)

    def free(self, matrix: Matrix) -> Array:
        return ~matrix.mask("in_range")

    def narrowed(self, matrix: Matrix, limits: Bounds) -> Bounds:
        problem, distance = self.problem, self.distance
        change_mw = distance.change_of_totals_mw(self.known.best.trajectory.delivered)
        is_kept = (change_mw <= distance.tolerance_mw)[:, problem.group_plant, None]
        wanted_mw = distance.wanted.storage_mw[:, [group.units[0] for group in problem.groups], None]
        shut = {"generating": is_kept & (wanted_mw <= 0), "pumping": is_kept & (wanted_mw >= 0)}
        return limits.fixing(matrix.vector(shut) > 0, ZERO)


class ChangedSteps(_Nearer):
    """The storage units of the steps that differ, with the same heads and commitment."""

    name = "changed-steps"
    share = 0.3

    def free(self, matrix: Matrix) -> Array:
        return np.isin(matrix.step, np.flatnonzero(self._steps_to_mend())) & ~matrix.mask(
            "thermal_on", "in_range"
        )


class ChangedWindows(_Nearer):
    """Everything in each window that has a step that differs. The windows overlap by half."""

    name = "changed-windows"
    share = 0.3  # the most for one window

    def applies(self) -> bool:
        return super().applies() and self.problem.steps > 2 * WINDOW_STEPS

    def propose(self) -> Job[Candidate | None]:
        assert self.shared.exact is not None
        step = self.shared.exact.matrix.step
        firsts = range(-WINDOW_STEPS // 2, self.problem.steps, WINDOW_STEPS // 2)
        for done, first in enumerate(firsts):
            differs = self._steps_to_mend()[max(first, 0) : first + WINDOW_STEPS].any()
            if differs and not self.stopping.is_spent:
                share = min(2 / (len(firsts) - done + 3), self.share)
                found = yield from self._resolve((first <= step) & (step < first + WINDOW_STEPS), share)
                self.known.offer(found or self.known.best)
        return None


class SameHeads(_Nearer):
    """While a rule is still broken: everything but the head ranges."""

    name = "same-heads"
    share = 0.4

    def applies(self) -> bool:
        return super().applies() and not self.known.best.clean

    def free(self, matrix: Matrix) -> Array:
        return ~matrix.mask("in_range")


class Everything(_Nearer):
    name = "everything"
    share = 1.0
    must_be_clean = True


OPERATORS = Polish, SameTotalsElsewhere, WantedModes, ChangedSteps, ChangedWindows, SameHeads, Everything
