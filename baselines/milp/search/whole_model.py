"""Give the whole model to a MILP solver. Its bound holds for every schedule, and it may end the search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.model.tolerances import with_tolerances
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import ZERO, Exact, watch_of
from baselines.milp.solvers.highs import NO_HEURISTICS, Run, run_highs
from baselines.milp.solvers.others import run_other
from baselines.milp.stopping import Allowance
from baselines.problem.window import Problem
from psu_env.scenario import FloatArray

SMALL = 1200  # open whole numbers: a model that HiGHS may well solve to the end


def is_small(exact: Exact) -> bool:
    matrix = exact.matrix
    return bool((matrix.whole & (matrix.bounds.upper > matrix.bounds.lower)).sum() <= SMALL)


def is_fleet_with_ramps(problem: Problem) -> bool:
    """With no plants. The Lagrangian bound and the beams do poorly there, and HiGHS does well."""
    return problem.scenario.has_ramps and not problem.groups


def solve_whole(
    exact: Exact, known: BestKnown, allowance: Allowance, wanted_gap: float, solver: str = "highs"
) -> Job[None]:
    """One task, which ends within its allowance, or once the gap in money is `wanted_gap`."""
    assert exact.ranges.shape[2] == exact.problem.ranges, "a corridor proves nothing"
    own = known.fork()
    yield Task(
        allowance.work, _WholeModel(exact, own, allowance, wanted_gap, solver).run, lambda: known.merge(own)
    )
    known.merge(own)


class _WholeModel:
    def __init__(
        self, exact: Exact, known: BestKnown, allowance: Allowance, wanted_gap: float, solver: str
    ) -> None:
        self._exact = exact
        self._known = known
        self._allowance = allowance
        self._wanted_gap = wanted_gap
        self._solver = solver
        self._seen: set[bytes] = set()

    def run(self) -> None:
        if self._prove().finished and self._complete():
            self._known.exhausted = True

    def _prove(self) -> Run:
        """Only a run on the model with the simulator's tolerances gives a bound."""
        matrix, known = with_tolerances(self._exact.matrix), self._known
        self._allowance.spend(work.of_first_lp(len(matrix.cost)))
        if self._solver == "highs":
            start = None if known.best.excess else known.best.solution
            # From a good start, HiGHS's own heuristics only take time from a large model's bound.
            only_bound = start is not None and not (
                is_small(self._exact) or is_fleet_with_ramps(known.problem)
            )
            options = NO_HEURISTICS | {"mip_heuristic_effort": 0.0} if only_bound else {}
            run = self._run_highs(
                matrix, matrix.bounds.fixing(matrix.slack, ZERO), start, proves=True, **options
            )
        else:
            run = run_other(self._solver, matrix, self._allowance.left_s)
            self._offer(run.solution)
        known.raise_bound(run.bound, "milp")
        return run

    def _complete(self) -> bool:
        """The model's optimum may sit on a head edge or break a rule: find the best that does neither."""
        for clean in (True, False):
            best = self._known.best
            if best.excess or not best.clean or (clean and not self._known.within(self._wanted_gap)):
                start = best.solution if not best.excess and (best.clean or not clean) else None
                if not self._run_highs(
                    self._exact.matrix, self._exact.limits(clean), start, proves=False
                ).finished:
                    return False
        return True

    def _run_highs(
        self, matrix: Matrix, bounds: Bounds, start: FloatArray | None, proves: bool, **options: Any
    ) -> Run:
        known, is_up = self._known, watch_of(self._allowance).stop

        def stop(columns: int) -> bool:
            return is_up(columns) or (known.best.clean and known.within(self._wanted_gap))

        watch = replace(watch_of(self._allowance), stop=stop, on_solution=self._offer)
        gap = 0.1 * known.best.tolerance
        if proves:
            watch = replace(watch, on_bound=lambda bound: known.raise_bound(bound, "milp"))
            gap += 0.9 * self._wanted_gap
        if start is not None:
            self._seen.add(self._key(start))
        seconds = self._allowance.left_s
        run = run_highs(matrix, bounds, seconds, start, gap, watch, random_seed=self._exact.seed, **options)
        self._offer(run.solution)
        return run

    def _offer(self, solution: FloatArray | None) -> None:
        if solution is not None and self._key(solution) not in self._seen:
            self._seen.add(self._key(solution))
            self._allowance.spend(work.of_polish(self._exact.problem))
            if (polished := self._exact.polish(solution)) is not None:
                self._known.offer(polished)

    def _key(self, solution: FloatArray) -> bytes:
        return solution[self._exact.decided].round().astype(int).tobytes()
