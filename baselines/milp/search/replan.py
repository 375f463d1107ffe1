"""The operators that plan the plants by dynamic programming, against the true cost curves of a commitment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from baselines.dynamic.foresight import foreseen
from baselines.dynamic.landing import land
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stage_cost import committed_cost
from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.operator import Proposer, Refiner
from baselines.milp.stopping import OVERRUN_S
from baselines.problem.window import Problem
from psu_env.core.transition import initial_state
from psu_env.replay.schedule import Schedule

NODES = 3000, 4500  # on a plant's grid of volumes; drawn from these, so that no two plans are alike


class Land(Refiner):
    """Trim one unit, to meet an end target that is just missed."""

    name = "land"

    def applies(self, candidate: Candidate) -> bool:
        return bool(self.problem.groups and candidate.trajectory.outcomes.totals["violations"][-1])

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        return (yield Task(work.of_ending(self.problem), lambda: landed(self.problem, candidate)))


class Replan(Refiner):
    """Plan each plant again on a fine grid of volumes, with the others held."""

    name = "replan"

    def applies(self, candidate: Candidate) -> bool:
        budget = self.stopping.left
        best = self.known.best
        is_only_hope = not (best.is_sound and best.trajectory.delivered.storage_mw.any())
        if is_only_hope and not candidate.is_sound and not self.stopping.expired:
            # Idle plants are no plan, so a first clean schedule is worth some work past the budget.
            budget = max(budget, OVERRUN_S if self.stopping.clocked else np.inf)
        return bool(self.problem.groups) and work.of_replanning(self.problem, NODES[1], None) <= budget

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        problem, stopping, nodes = self.problem, self.stopping, int(self.rng.integers(*NODES))
        return (
            yield Task(
                work.of_replanning(problem, nodes, None),
                lambda: replanned(problem, candidate, nodes, None, lambda: stopping.expired),
            )
        )


class PairPlan(Proposer):
    """Plan the plants afresh, two at a time on a coarser grid, around the incumbent's commitment."""

    name = "pair-plan"

    def applies(self) -> bool:
        needed = work.of_replanning(self.problem, NODES[1], self._pair_nodes)
        return len(set(self.problem.group_plant)) > 1 and needed <= 0.5 * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        problem, stopping, best = self.problem, self.stopping, self.known.best
        nodes, pair_nodes = int(self.rng.integers(*NODES)), int(self._pair_nodes * self.rng.uniform(0.9, 1.1))
        return (
            yield Task(
                work.of_replanning(problem, nodes, pair_nodes),
                lambda: replanned(problem, best, nodes, pair_nodes, lambda: stopping.expired),
            )
        )

    @property
    def _pair_nodes(self) -> int:
        return int(135 * 1.35 ** min(self.calls, 5))


class DpPlan(Proposer):
    """The `dp` policy's own plan, once, so that a solve is no worse than that policy."""

    name = "dp-plan"

    def applies(self) -> bool:
        is_wanted = self.calls == 0 and bool(self.problem.groups) and not self.problem.is_restricted
        return is_wanted and work.of_foresight(self.problem) <= 0.5 * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        problem, stopping = self.problem, self.stopping

        def plan() -> Candidate:
            start = initial_state(problem.tables)
            found = foreseen(problem.scenario, problem.tables, start, problem.moves, lambda: stopping.expired)
            return Candidate.played(problem, Schedule.of(problem.scenario, found.unit_mw))

        return (yield Task(work.of_foresight(problem), plan))


def replanned(
    problem: Problem,
    candidate: Candidate,
    nodes: int,
    pair_nodes: int | None = None,
    give_up: Callable[[], bool] = lambda: False,
) -> Candidate:
    """Each plant in turn with the others held; or, with `pair_nodes`, afresh and two at a time."""
    held = _as_plan(problem, candidate)
    planner = Planner(
        problem.tables, held.states, pair_nodes or 0, nodes, moves=problem.moves, give_up=give_up
    )
    plan = planner.improve(held) if pair_nodes is None else planner.plan(held.stage, held.states, rounds=2)
    return _as_candidate(problem, plan, candidate)


def landed(problem: Problem, candidate: Candidate) -> Candidate:
    plan = reduce(land, np.unique(problem.group_plant).tolist(), _as_plan(problem, candidate))
    return _as_candidate(problem, plan, candidate)


def _as_plan(problem: Problem, candidate: Candidate) -> Plan:
    start, schedule = candidate.trajectory.states, candidate.trajectory.delivered
    stage = committed_cost(problem.tables, start, schedule.thermal_on)
    if problem.is_restricted:
        stage.stages["room_mw"] = problem.room_mw.sum()
        stage = replace(stage, restricted=problem)
    return play(stage, start, schedule.storage_mw)


def _as_candidate(problem: Problem, plan: Plan, commitment: Candidate) -> Candidate:
    thermal_on = commitment.trajectory.delivered.thermal_on
    return Candidate.played(problem, Schedule.of(problem.scenario, plan.unit_mw, thermal_on))
