"""Improve the incumbent on the exact model, by freeing some of its decisions at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.milp import parameters, work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.search.exact import Exact
from baselines.milp.solvers.highs import BRANCH_ONLY, Watch, run_highs
from baselines.milp.stopping import Allowance
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

# Whole numbers that only record where the water is, and so must be free to follow the units.
_FOLLOWERS = "piece_entered", "full", "empty", "unmoved"


@dataclass(eq=False)
class _Sweep:
    """One kind of window, moved along the steps. Each pass has longer windows than the last."""

    span: int
    reach: int  # how many ranges a head may move
    frees: tuple[str, ...] = ()  # by default, every whole number
    first: int = 0
    gain: float = 0.0
    work: float = 0.0

    def next_window(self, steps: int) -> tuple[int, int]:
        first, end = self.first, self.first + self.span
        self.first = end - self.span // 4
        if end >= steps:
            self.first, self.span = 0, min(3 * self.span // 2, steps)
        return first, end


class Neighbourhoods:
    """Each call goes on from where the last stopped. The sweeps share the work by what they have gained."""

    def __init__(self, exact: Exact) -> None:
        self._exact, self._calls, self._mendings = exact, 0, 0
        self._sweeps = [_Sweep(*each) for each in parameters.SWEEPS]

    def improve(self, bracket: Bracket, allowance: Allowance) -> None:
        exact, best = self._exact, bracket.best
        exact.follow(best)
        if not best.clean:
            self._mendings += 1
            exact.resolve(bracket, allowance, before_violations(exact.matrix, best, 4 * 2**self._mendings))
        elif best.solution is not None:
            self._calls += 1
            self._sweep(bracket, allowance, best.solution)

    def _sweep(self, bracket: Bracket, allowance: Allowance, start: FloatArray) -> None:
        """Only the last solution is polished and replayed, which takes as long as a window does."""
        exact, matrix, solution = self._exact, self._exact.matrix, start
        bounds, least_gain = matrix.restricted(clean=True), bracket.best.tolerance
        if self._calls % parameters.JOIN_EVERY == 0:
            free = disagreement(matrix, bracket.pool)
            solution, _ = self._solve(
                bracket, allowance, bounds.fixing(matrix.whole & ~free, start.round()), start
            )
        while not allowance.is_up(bracket):
            gained = sum(each.gain for each in self._sweeps) + least_gain
            sweep = min(
                self._sweeps, key=lambda each: each.work / (each.gain + parameters.LEAST_SHARE * gained)
            )
            window = self._window(bounds, solution, sweep, *sweep.next_window(exact.problem.steps))
            before, (solution, spent) = solution, self._solve(bracket, allowance, window, solution)
            sweep.gain += float(matrix.cost @ (before - solution))
            sweep.work += spent
        if matrix.cost @ (start - solution) > least_gain and (found := exact.polish(solution)) is not None:
            bracket.offer(found)

    def _window(self, bounds: Bounds, solution: FloatArray, sweep: _Sweep, first: int, end: int) -> Bounds:
        """Outputs may change a little way past the window, to make up for the water that it moves."""
        matrix, margin = self._exact.matrix, parameters.PAST_WINDOW_STEPS
        inside = (matrix.step >= first) & (matrix.step < end)
        free = inside & (matrix.mask(*sweep.frees) if sweep.frees else True) | matrix.mask(*_FOLLOWERS)
        far = (matrix.step >= 0) & ((matrix.step < first - margin) | (matrix.step >= end + margin))
        shut = self._exact.beyond(solution, sweep.reach)
        held = np.where(matrix.whole, solution.round(), solution)
        return bounds.fixing(far | shut | matrix.whole & ~free, held)

    def _solve(
        self, bracket: Bracket, allowance: Allowance, bounds: Bounds, start: FloatArray
    ) -> tuple[FloatArray, float]:
        """A solution no dearer than `start`, and the work that it took."""
        matrix, spent = self._exact.matrix, [work.of_window(len(start))]
        allowance.spend(spent[0])

        def stop(columns: int) -> bool:
            spent.append(work.of_check(columns))
            return allowance.is_up(bracket, columns)

        options: dict[str, Any] = BRANCH_ONLY | {"mip_max_nodes": parameters.WINDOW_NODES}
        gap = bracket.best.tolerance
        found = run_highs(matrix, bounds, allowance.left_s, start, gap, Watch(stop), **options).solution
        return start if found is None or matrix.cost @ (found - start) >= 0 else found, sum(spent)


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
    span = min(span, len(broken))
    near = np.convolve(broken, np.ones(span + 2))[span - 1 :][: len(broken)] > 0
    return near[matrix.step] | matrix.mask(*_FOLLOWERS)
