"""The exact model around a schedule: polish the schedule, or fix most of it and solve the rest again."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.model.coding import decode, encode, ranges_of
from baselines.milp.model.corridor import corridor_around, every_range, holds
from baselines.milp.model.cuts import CUTS
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.parameters import CORRIDOR
from baselines.milp.search.objective import Objective
from baselines.milp.solvers.highs import BRANCH_ONLY, Watch, run_highs
from baselines.milp.stopping import Allowance
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

# Whole numbers that only record where the water or the power is, and so must be free to follow the units.
FOLLOWERS = "piece_entered", "full", "empty", "unmoved", "standby_counts", "past_limit_up", "past_limit_down"
ZERO = np.zeros(1)


class Neighbourhood(NamedTuple):
    """What may change in a solution. The masks have an entry for each of the model's columns."""

    free: Array  # the whole numbers that may change
    reach: int = 0  # how many ranges a head may move
    held: Array | bool = False  # columns that may not, whole numbers or not
    nodes: int | None = 30  # of HiGHS's tree; None gives it all its heuristics, and no such limit


class Exact:
    """With `around`, the model has only a corridor of head ranges, which follows the schedules it is given.

    `ranges` is [step, plant, slot on the model's range axis]. A caller may give a corridor of its own.
    """

    def __init__(
        self,
        objective: Objective,
        seed: int = 0,
        around: Candidate | None = None,
        ranges: Array | None = None,
    ) -> None:
        self.objective = objective
        self.problem = objective.problem
        self.seed = seed % 2**31
        if ranges is None:
            ranges = every_range(self.problem) if around is None else self._corridor(around.ranges)
        self._build(ranges)

    def _corridor(self, around: Array) -> Array:
        return corridor_around(self.problem, around, min(CORRIDOR, self.problem.ranges))

    def _build(self, ranges: Array) -> None:
        self.ranges = ranges
        self.matrix: Matrix = self.objective.matrix(ranges)
        # With its whole numbers fixed an LP gains nothing from the cuts, and they would blur its prices.
        self._without_cuts = self.matrix.without_rows(CUTS)
        # A user's own whole numbers have no step, and are always left to follow.
        self.decided = self.matrix.whole & (self.matrix.step >= 0)

    def follow(self, ranges: Array) -> None:
        """Move the corridor, if the head ranges [step, plant] leave it."""
        if not holds(self.ranges, ranges):
            self._build(self._corridor(ranges))

    def decisions(self, candidate: Candidate) -> FloatArray:
        """The schedule's whole numbers and its units' outputs, in the model's columns."""
        self.follow(candidate.ranges)
        return self.matrix.decisions(encode(self.problem, candidate.trajectory, self.ranges))

    def limits(self, clean: bool, keeps_rows: bool = True) -> Bounds:
        """Clear of the head edges. If asked, with no violation, and with no miss of a user's rows."""
        return self.matrix.restricted(clean=clean).fixing(self.matrix.slack & keeps_rows, ZERO)

    def polish(self, decisions: FloatArray, hold_power: bool = False) -> Candidate | None:
        """Fix the whole numbers, solve the LP that is left, and replay it. None if that is infeasible.

        With `hold_power` the storage units' outputs are fixed too, wherever that leaves the heads.
        """
        matrix = self.matrix
        fixed = self.decided | matrix.mask("filled", "sped_up") & hold_power
        decisions = np.where(matrix.whole, decisions.round(), decisions)
        bounds = matrix.restricted(clear=not hold_power).fixing(fixed, decisions)
        found = self._solve_lp(bounds.fixing(matrix.slack, ZERO))
        if found is None and matrix.slack.any():
            found = self._solve_lp(bounds)
        if found is not None and not found.clean and not hold_power:  # a low penalty can make a violation pay
            clean = self._solve_lp(matrix.restricted(clean=True).fixing(fixed, decisions))
            found = clean if clean is not None and clean.excess <= found.excess else found
        return found

    def resolve(
        self,
        around: FloatArray,
        neighbourhood: Neighbourhood,
        limits: Bounds,
        allowance: Allowance,
        gap: float,
        is_start: bool = True,
    ) -> FloatArray | None:
        """Fix and resolve: the best solution that HiGHS finds in a neighbourhood of `around`, if any.

        With `is_start`, `around` is itself a solution within the limits. `gap` is in money.
        """
        matrix = self.matrix
        values = np.where(matrix.whole, around.round(), around)
        fixed = self.decided & ~neighbourhood.free & ~matrix.mask(*FOLLOWERS) | neighbourhood.held
        bounds = limits.fixing(fixed, values).fixing(self.beyond(around, neighbourhood.reach), ZERO)
        allowance.spend(work.of_window(len(around)))
        options: dict[str, Any] = {"random_seed": self.seed}
        if neighbourhood.nodes is not None:
            options |= BRANCH_ONLY | {"mip_max_nodes": neighbourhood.nodes}
        start = around if is_start else None
        return run_highs(
            matrix, bounds, allowance.left_s, start, gap, watch_of(allowance), **options
        ).solution

    def beyond(self, solution: FloatArray, reach: int) -> Array:
        """The columns that choose a head range more than `reach` from the solution's."""
        if "in_range" not in self.matrix.columns:
            return self.matrix.mask()
        present = ranges_of({"in_range": solution[self.matrix.columns["in_range"]]}, self.ranges)
        return self.matrix.vector({"in_range": np.abs(self.ranges - present[..., None]) > reach}) > 0

    def _solve_lp(self, bounds: Bounds) -> Candidate | None:
        run = run_highs(self._without_cuts, bounds)
        if run.solution is None:
            return None
        schedule = decode(self.problem, self.matrix.named(run.solution), self.ranges)
        return self.objective.judged_solution(schedule, self.matrix, run)


def watch_of(allowance: Allowance) -> Watch:
    """Under an effort, HiGHS's work is counted by how often it asks whether to stop, which repeats."""

    def stop(columns: int) -> bool:
        allowance.spend(work.of_check(columns))
        return allowance.is_up

    return Watch(stop)
