"""A commitment for a fleet with ramps, from the model's LP relaxation.

A beam dispatches each step by itself, so it misjudges what a start or a stop needs from the steps around it.
The relaxation sees that, and leaves only a few of the thermal units' decisions fractional.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.exact import Exact, watch_of
from baselines.milp.search.operator import Proposer
from baselines.milp.search.replan import NODES, replanned
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Allowance
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.dispatch import ceilings_mw
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

SHARE = 0.6  # of the budget left: the most that it may take
PAIR_NODES = 135
ROUNDS = 3  # of committing the fleet again, beside the plants' last plan
FRACTIONAL = 1e-4
GAP = 5e-4  # of the cost, at which the fractional decisions count as settled


class RoundedCommitment(Proposer):
    """Once: commit the fleet beside relaxed plants, and then plan the plants and the fleet in turn.

    Relaxed plants can do more than real ones, so the first commitment alone would be a little too tight.
    """

    name = "rounded-commitment"

    def applies(self) -> bool:
        exact = self.shared.exact
        if self.calls or exact is None or not self.problem.scenario.has_ramps:
            return False
        return work.of_first_lp(len(exact.matrix.cost)) <= SHARE * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        exact, problem = self.shared.exact, self.problem
        assert exact is not None
        solution = yield from self._rounded(exact, None)
        if solution is None:
            return None
        if not problem.groups:
            return (yield Task(work.of_polish(problem), partial(exact.polish, solution)))
        thermal_on = solution[exact.matrix.columns["thermal_on"]] > 0.5
        start = _committed(problem, self.known.best.trajectory.delivered.storage_mw, thermal_on)
        found = [(yield from self._replanned(exact, start, PAIR_NODES))]
        while len(found) <= ROUNDS and not self.stopping.is_spent:
            if (solution := (yield from self._rounded(exact, found[-1]))) is None:
                break
            polished = yield Task(work.of_polish(problem), partial(exact.polish, solution))
            if polished is None:
                break
            self.known.offer(polished)
            found.append((yield from self._replanned(exact, polished, None)))
            self.known.offer(found[-1])
        return min(found, key=lambda each: each.rank)

    def _replanned(self, exact: Exact, start: Candidate, pair_nodes: int | None) -> Job[Candidate]:
        """The plants planned again for the same commitment, and then polished."""
        problem, thermal_on = self.problem, start.trajectory.states.thermal_steps[1:] > 0

        def plan() -> Candidate:
            plants = replanned(problem, start, NODES[0], pair_nodes, lambda: self.stopping.expired)
            joined = _committed(problem, plants.trajectory.delivered.storage_mw, thermal_on)
            return exact.polish(exact.decisions(joined)) or joined

        return (yield Task(work.of_replanning(problem, NODES[0], pair_nodes) + work.of_polish(problem), plan))

    def _rounded(self, exact: Exact, beside: Candidate | None) -> Job[FloatArray | None]:
        allowance = Allowance(self.stopping, SHARE * self.stopping.left)
        return (yield Task(allowance.work, lambda: _with_whole_fleet(exact, beside, allowance)))


def _with_whole_fleet(exact: Exact, beside: Candidate | None, allowance: Allowance) -> FloatArray | None:
    """Keep the commitment that the relaxation has whole, and solve for the rest of it.

    The plants keep the integer variables of `beside`. With none, they stay relaxed.
    """
    decisions = None if beside is None else exact.decisions(beside).round()
    matrix, limits = exact.matrix, exact.limits(clean=False)
    of_fleet = matrix.mask("thermal_on")
    if decisions is not None:
        limits = limits.fixing(exact.decided & ~of_fleet, decisions)
    allowance.spend(work.of_first_lp(int((limits.lower < limits.upper).sum())))
    relaxed = run_highs(matrix, limits, allowance.left_s, relaxed=matrix.whole)
    if relaxed.solution is None:
        return None
    nearest = relaxed.solution.round()
    bounds = limits.fixing(of_fleet & (np.abs(relaxed.solution - nearest) < FRACTIONAL), nearest)
    gap, others = GAP * abs(relaxed.bound), matrix.whole & ~of_fleet
    return run_highs(matrix, bounds, allowance.left_s, None, gap, watch_of(allowance), others).solution


def _committed(problem: Problem, storage_mw: FloatArray, thermal_on: Array) -> Candidate:
    """The replay of a commitment, in which each unit winds down in time for its stops."""
    thermal = problem.tables.thermal
    before_stop_mw = ceilings_mw(problem.tables, thermal_on)[1]
    winds_down = thermal_on & (before_stop_mw < thermal["max_mw"] - thermal["min_mw"])
    schedule = Schedule.of(problem.scenario, storage_mw, thermal_on)
    return Candidate.played(
        problem, schedule.with_thermal_mw(np.where(winds_down, thermal["min_mw"], np.nan))
    )
