"""The operators that plan the plants by dynamic programming, against the true cost curves of a commitment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from baselines.dynamic.landing import land_in_parts
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stage_cost import committed_cost
from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.operator import Refiner
from baselines.milp.stopping import OVERRUN_S
from baselines.problem.window import Problem
from psu_env.replay.schedule import Schedule

NODES = 3000, 4500  # on a plant's grid of volumes; drawn from these, so that no two plans are alike
AIMS = 1.0, 0.6, 1.4  # of a landing, in tolerances past the nearer edge of the target
TRIES = 2  # of replanning, before it is given up if it has gained nothing


class Land(Refiner):
    """Trim running units, to meet an end target that is just missed."""

    name = "land"

    def applies(self, candidate: Candidate) -> bool:
        return misses_the_end(self.problem, candidate)

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        return (yield Task(work.of_ending(self.problem), lambda: landed(self.problem, candidate)))


class Replan(Refiner):
    """Plan each plant again on a fine grid of volumes, with the others held."""

    name = "replan"
    _tries = 0  # on sound schedules
    _has_gained = False

    def applies(self, candidate: Candidate) -> bool:
        if candidate.is_sound and self._tries >= TRIES and not self._has_gained:
            return False  # as under long rules on time, of which its values remember only a step
        budget = self.stopping.left
        if not self.known.has_plan and not candidate.is_sound and not self.stopping.expired:
            # Idle plants are no plan, so a first clean schedule is worth some work past the budget.
            budget = max(budget, OVERRUN_S if self.stopping.clocked else np.inf)
        return bool(self.problem.groups) and work.of_replanning(self.problem, NODES[1]) <= budget

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        problem, stopping, nodes = self.problem, self.stopping, int(self.rng.integers(*NODES))
        found: Candidate = yield Task(
            work.of_replanning(problem, nodes),
            lambda: replanned(problem, candidate, nodes, lambda: stopping.expired),
        )
        if candidate.is_sound:
            self._tries += 1
            self._has_gained |= found.cost < candidate.cost - candidate.tolerance
        return found


def replanned(
    problem: Problem, candidate: Candidate, nodes: int, give_up: Callable[[], bool] = lambda: False
) -> Candidate:
    """Each plant in turn, with the others held."""
    held = _as_plan(problem, candidate)
    planner = Planner(problem.tables, held.states, 0, nodes, moves=problem.moves, give_up=give_up)
    return _as_candidate(problem, planner.improve(held), candidate)


def misses_the_end(problem: Problem, candidate: Candidate) -> bool:
    return bool(problem.groups and candidate.trajectory.outcomes.totals["violations"][-1])


def landed(problem: Problem, candidate: Candidate) -> Candidate:
    """Trimming moves the later heads. If that puts one on the edge of a range, another aim is tried."""
    plants, missing = np.unique(problem.group_plant).tolist(), _as_plan(problem, candidate)
    for inside in AIMS:
        plan = reduce(partial(land_in_parts, inside=inside), plants, missing)
        found = _as_candidate(problem, plan, candidate)
        if found.clear or not found.clean:
            break
    return found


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
