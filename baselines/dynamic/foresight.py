"""The dynamic programmes' best plan for what is left of an episode, on its true load or prices."""

from __future__ import annotations

from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import Plan
from baselines.dynamic.stage_cost import FleetCurves, grid_cost
from psu_env.core.layout import State, Tables
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

PAIR_NODES, PLANT_NODES, ROUNDS = 400, 3600, 6
LEVELLINGS = 0.0, 0.3, 0.6, 1.0, 1.5, 2.5  # tried on a commitment grid


def foreseen(left: Scenario, tables: Tables, state: State) -> Plan:
    """`left` is the scenario from `state` on. On a commitment grid the priority list judges the plans."""
    if left.grid != "commitment":
        planner = Planner(tables, state, PAIR_NODES, PLANT_NODES)
        return planner.plan(grid_cost(tables, state), state, ROUNDS)
    # The curves are only a guide here, so several quick plans are worth more than one exact one.
    planner = Planner(tables, state, PAIR_NODES // 6, PLANT_NODES // 3)
    curves = FleetCurves(left)
    plans = [planner.plan(curves.stage_cost(tables, state, level), state, 2) for level in LEVELLINGS]
    return min(plans, key=lambda plan: replay(left, Schedule.of(left, plan.unit_mw)).cost)
