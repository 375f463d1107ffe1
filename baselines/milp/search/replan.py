"""Plan the plants anew by dynamic programming, against the true cost curves of a schedule's commitment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from baselines.dynamic.landing import land
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stage_cost import committed_cost
from baselines.milp.candidate import Candidate
from baselines.problem.window import Problem
from psu_env.replay.schedule import Schedule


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
    """With a unit trimmed to meet an end target that is just missed."""
    if not candidate.trajectory.outcomes.totals["violations"][-1]:
        return candidate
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
