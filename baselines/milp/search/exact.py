"""Work on the exact model: polish a schedule, re-solve a neighbourhood of it, or solve the whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model, model_size
from baselines.milp.model.coding import decode, encode, ranges_of
from baselines.milp.model.corridor import corridor_around, every_range, holds
from baselines.milp.model.marginals import Marginals
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.model.tolerances import with_tolerances
from baselines.milp.model.user_rows import missed_on_replay
from baselines.milp.parameters import CORRIDOR, MEND_NODES, MEND_REACHES, SMALL
from baselines.milp.scheduler import Lane, Task
from baselines.milp.solvers.highs import BRANCH_ONLY, NO_HEURISTICS, Run, Watch, run_highs
from baselines.milp.solvers.others import run_other
from baselines.milp.stopping import Allowance, Stopping
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


def with_highs(
    bracket: Bracket, stopping: Stopping, budget: float, search: Callable[[Bracket, Allowance], object]
) -> Lane[None]:
    """One task in which HiGHS may spend `budget`, offering what it finds as it goes."""
    budget = min(budget, stopping.left)
    own = bracket if stopping.clocked else bracket.fork()
    allowance = Allowance(stopping, budget, stopping.wanted_gap(bracket))
    yield Task(budget, lambda: search(own, allowance))
    bracket.merge(own)


class Exact:
    """Where the whole model would have over `most_size` variables, it has only a corridor of head ranges.

    The corridor follows the schedules that it is given. `ranges` is [step, plant, place on the range axis].
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        solver: str = "highs",
        matrix: Matrix | None = None,
        most_size: float = math.inf,
        around: Candidate | None = None,
    ) -> None:
        self.problem, self._seed, self._solver = problem, seed % 2**31, solver
        self.is_whole = around is None or model_size(problem) <= most_size or problem.ranges <= CORRIDOR
        self.ranges = every_range(problem) if around is None or self.is_whole else self._corridor(around)
        self._use(matrix)
        open_numbers = (self.matrix.whole & (self.matrix.bounds.upper > self.matrix.bounds.lower)).sum()
        self.is_small = self.is_whole and open_numbers <= SMALL

    def _corridor(self, around: Candidate) -> Array:
        return corridor_around(self.problem, around.trajectory.states.heads["range_index"][:-1], CORRIDOR)

    def _use(self, matrix: Matrix | None = None) -> None:
        self.matrix = matrix = matrix or Matrix(self.problem, linopy_model(self.problem, self.ranges))
        self._without_cuts = matrix.without_cuts()
        self._decided = matrix.whole & (matrix.step >= 0)  # a user's own whole numbers are left to follow

    def follow(self, candidate: Candidate) -> None:
        """Move the corridor, if the schedule leaves it."""
        if not holds(self.ranges, candidate.trajectory.states.heads["range_index"][:-1]):
            self.ranges = self._corridor(candidate)
            self._use()

    def decisions(self, candidate: Candidate) -> FloatArray:
        self.follow(candidate)
        return self.matrix.decisions(encode(self.problem, candidate.trajectory, self.ranges))

    def polish(self, decisions: FloatArray, hold_power: bool = False) -> Candidate | None:
        """Fix the whole numbers, solve the LP that is left, and replay it. None if that is infeasible.

        With `hold_power` the storage units' outputs are fixed too, wherever that leaves the heads.
        """
        matrix = self.matrix
        fixed = self._decided | matrix.mask("filled", "sped_up") & hold_power
        decisions = np.where(matrix.whole, decisions.round(), decisions)
        bounds = matrix.restricted(clear=not hold_power).fixing(fixed, decisions)
        found = self._solve_lp(bounds.fixing(matrix.slack, np.zeros(1)))
        if found is None and matrix.slack.any():
            found = self._solve_lp(bounds)
        if found is not None and not found.clean and not hold_power:  # a low penalty can make a violation pay
            clean = self._solve_lp(matrix.restricted(clean=True).fixing(fixed, decisions))
            found = clean if clean is not None and clean.excess <= found.excess else found
        return found

    def resolve(self, bracket: Bracket, allowance: Allowance, free: Array, clean: bool = True) -> None:
        """Search with the whole numbers outside `free` as they are in the incumbent.

        Of many head ranges only those near its own are open: more each time, until it has nothing to mend.
        """
        self.follow(around := bracket.best)
        decisions = self.decisions(around) if around.solution is None else around.solution
        bounds = self.matrix.restricted(clean=clean).fixing(self._decided & ~free, decisions.round())
        start = around.solution if around.clean or not clean else None
        if self.problem.ranges <= CORRIDOR:
            self._search(bracket, allowance, bounds, start)
            return
        options = BRANCH_ONLY | {"mip_max_nodes": MEND_NODES}
        for reach in MEND_REACHES:
            shut = self.beyond(decisions, reach)
            self._search(bracket, allowance, bounds.fixing(shut, np.zeros(1)), start, options=options)
            if (bracket.best.clean and not bracket.best.excess) or not shut.any() or allowance.is_up(bracket):
                return

    def beyond(self, solution: FloatArray, reach: int) -> Array:
        """The columns that choose a head range more than `reach` from the solution's."""
        if "in_range" not in self.matrix.columns:
            return self.matrix.mask()
        present = ranges_of({"in_range": solution[self.matrix.columns["in_range"]]}, self.ranges)
        return self.matrix.vector({"in_range": np.abs(self.ranges - present[..., None]) > reach}) > 0

    def solve_whole(self, bracket: Bracket, allowance: Allowance) -> None:
        """The unrestricted model, whose bound holds for every schedule."""
        assert self.is_whole, "a corridor proves nothing"
        start = None if bracket.best.excess else bracket.best.solution
        wider = with_tolerances(self.matrix)
        bounds = wider.bounds.fixing(wider.slack, np.zeros(1))
        run = self._search(bracket, allowance, bounds, start, 0.9 * allowance.wanted_gap, proving=wider)
        if run.finished:
            self.complete(bracket, allowance)

    def complete(self, bracket: Bracket, allowance: Allowance) -> None:
        """The model's optimum may sit on a head edge or break a rule: find the best that does neither."""
        for clean in (True, False):
            best = bracket.best
            if best.excess or not best.clean or (clean and not bracket.within(allowance.wanted_gap)):
                start = best.solution if not best.excess and (best.clean or not clean) else None
                bounds = self.matrix.restricted(clean=clean).fixing(self.matrix.slack, np.zeros(1))
                if not self._search(bracket, allowance, bounds, start).finished:
                    return
        bracket.exhausted = True

    def _search(
        self,
        bracket: Bracket,
        allowance: Allowance,
        bounds: Bounds,
        start: FloatArray | None,
        gap: float = 0.0,
        proving: Matrix | None = None,
        options: dict[str, Any] | None = None,
    ) -> Run:
        """Only a run on `proving`, the model with the simulator's tolerances, gives a bound."""
        matrix = proving or self.matrix
        proves = proving is not None
        seen = set() if start is None else {start[self._decided].round().astype(int).tobytes()}

        def offer(solution: FloatArray) -> None:
            key = solution[self._decided].round().astype(int).tobytes()
            if key not in seen:
                seen.add(key)
                allowance.spend(work.of_polish(self.problem))
                if (polished := self.polish(solution)) is not None:
                    bracket.offer(polished)

        def on_bound(bound: float) -> None:
            if proves:
                bracket.raise_bound(bound, "milp")

        options = {"random_seed": self._seed} | (options or {})
        if proves:
            allowance.spend(work.of_first_lp(len(bounds.lower)))
        if proves and start is not None and not self.is_small:
            # From a good start, HiGHS's own heuristics only take time from a large model's bound.
            options |= NO_HEURISTICS | {"mip_heuristic_effort": 0.0}
        watch = Watch(lambda columns: allowance.is_up(bracket, columns), offer, on_bound)
        gap += 0.1 * bracket.best.tolerance
        if proves and self._solver != "highs":
            run = run_other(self._solver, matrix, allowance.left_s)
        else:
            run = run_highs(matrix, bounds, allowance.left_s, start, gap, watch, **options)
        if run.solution is not None:
            offer(run.solution)
        on_bound(run.bound)
        return run

    def _solve_lp(self, bounds: Bounds) -> Candidate | None:
        matrix, run = self.matrix, run_highs(self._without_cuts, bounds)
        if run.solution is None:
            return None
        schedule, cost = (
            decode(self.problem, matrix.named(run.solution), self.ranges),
            matrix.cost_of(run.solution),
        )
        played, fault = Candidate.played(self.problem, schedule), None
        moved_mw = np.abs(played.trajectory.delivered.storage_mw - schedule.storage_mw).max(initial=0.0)
        apart = cost - played.cost if matrix.has_breach(run.solution) else abs(cost - played.cost)
        if moved_mw > self.problem.tables.settings["mw_tolerance"][0] or apart > played.tolerance:
            fault = (
                f"the MILP prices a schedule at {cost:,.6f} and its replay at {played.cost:,.6f}, "
                f"with units moved by up to {moved_mw:g} MW"
            )
        return replace(
            played,
            excess=played.excess + missed_on_replay(matrix, run.solution, played.trajectory),
            solution=run.solution,
            marginals=None if run.row_prices is None else Marginals.of(matrix, run.row_prices),
            fault=fault,
        )
