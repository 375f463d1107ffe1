"""Plan the plants anew by dynamic programming, against the true cost curves of a schedule's commitment."""

from __future__ import annotations

import numpy as np

from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.milp.board import Candidate
from baselines.problem.window import Problem
from psu_env.core import layout
from psu_env.core.layout import Array, Tables
from psu_env.core.tables import cost_curve
from psu_env.replay.schedule import Schedule


def replanned(problem: Problem, candidate: Candidate, nodes: int, pair_nodes: int | None = None) -> Candidate:
    """Each plant in turn with the others held; or, with `pair_nodes`, afresh and two at a time."""
    trajectory = candidate.trajectory
    thermal_on = trajectory.delivered.thermal_on
    tables = problem.tables if thermal_on is None else _committed(problem.tables, thermal_on)
    start = trajectory.states._replace(thermal_steps=trajectory.states.thermal_steps[:, :0].copy())
    planner = Planner(tables, start, pair_nodes or 0, nodes)
    if pair_nodes is None:
        plan = planner.improve(play(tables, start, trajectory.delivered.storage_mw))
    else:
        plan = planner.plan(tables, start, rounds=2)
    return Candidate.played(problem, Schedule.of(problem.scenario, plan.unit_mw, thermal_on))


def _committed(tables: Tables, thermal_on: Array) -> Tables:
    """A merit-order grid whose curve in each hour is that of the units that are on."""
    patterns, pattern_of_hour = np.unique(thermal_on, axis=0, return_inverse=True)
    points, curves, first = [tables.points], [], len(tables.points)
    for running in patterns:
        curve = cost_curve(tables.thermal, tables.blocks, running)
        points.append(np.zeros(len(curve[0]), layout.POINT))
        points[-1]["x"], points[-1]["y"], points[-1]["slope"][:-1] = curve
        curves.append((first, len(curve[0]), 0))
        first += len(curve[0])
    settings = tables.settings.copy()
    settings["grid"] = layout.MERIT_ORDER
    hours = np.array(curves, layout.MERIT)[pattern_of_hour.ravel()]
    return tables._replace(settings=settings, points=np.concatenate(points), merit_orders=hours)
