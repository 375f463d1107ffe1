"""Plan the plants anew by dynamic programming, against the true cost curves of a schedule's commitment."""

from __future__ import annotations

from dataclasses import replace

from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.dynamic.stage_cost import committed_cost
from baselines.milp.candidate import Candidate
from baselines.problem.window import Problem
from psu_env.replay.schedule import Schedule


def replanned(problem: Problem, candidate: Candidate, nodes: int, pair_nodes: int | None = None) -> Candidate:
    """Each plant in turn with the others held; or, with `pair_nodes`, afresh and two at a time."""
    start, schedule = candidate.trajectory.states, candidate.trajectory.delivered
    stage = committed_cost(problem.tables, start, schedule.thermal_on)
    if problem.is_restricted:
        stage.stages["room_mw"] = problem.room_mw.sum()
        stage = replace(stage, restricted=problem)
    planner = Planner(problem.tables, start, pair_nodes or 0, nodes, moves=problem.moves)
    if pair_nodes is None:
        plan = planner.improve(play(stage, start, schedule.storage_mw))
    else:
        plan = planner.plan(stage, start, rounds=2)
    return Candidate.played(problem, Schedule.of(problem.scenario, plan.unit_mw, schedule.thermal_on))
