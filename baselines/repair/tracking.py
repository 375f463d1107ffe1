"""A first repair, by dynamic programming: each plant follows its wanted power as its water allows."""

from __future__ import annotations

import numpy as np

from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.problem.window import Problem
from baselines.repair.distance import VIOLATION_WEIGHT, mwh_per_mm3
from psu_env.core import layout
from psu_env.core.layout import Tables
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

NODES, ROUNDS = 3000, 2


def tracked_mw(problem: Problem, delivered: Trajectory) -> FloatArray:
    """[hour, unit], from the replay of the schedule to repair."""
    wanted_mw, unit_mw = delivered.requested_mw, delivered.delivered.storage_mw
    start = delivered.states._replace(thermal_steps=delivered.states.thermal_steps[:, :0].copy())
    for plant in np.unique(problem.group_plant).tolist() * ROUNDS:
        own = problem.tables.units["plant"] == plant
        tables = _costing_distance(problem, np.where(own, wanted_mw, unit_mw).sum(axis=1))
        alone = tables._replace(units=tables.units.copy())
        alone.units["scheduled"] *= own
        unit_mw = Planner(alone, start, 0, NODES).improve(play(tables, start, unit_mw)).unit_mw
    return _matched(problem, unit_mw, wanted_mw)


def _costing_distance(problem: Problem, net_mw: FloatArray) -> Tables:
    """A grid whose load is the wanted net power, and whose cost is the size of the residual load."""
    tables = problem.tables
    settings, rows, units, reservoirs = (
        a.copy() for a in (tables.settings, tables.rows, tables.units, tables.reservoirs)
    )
    settings["grid"], settings["has_reserve"] = layout.MERIT_ORDER, 0
    settings["water_per_mm3"] = VIOLATION_WEIGHT * mwh_per_mm3(problem)
    settings["unserved_per_mw"] = settings["surplus_per_mw"] = 1.0
    rows["value"][problem.scenario.start_row :][: problem.steps] = net_mw
    rows["reserve_mw"] = rows["reserve_price"] = 0.0
    units["pump_start_cost"] = units["turbine_start_cost"] = reservoirs["end_value_per_mm3"] = 0.0
    # A fleet of no size: all that is left over either way is an imbalance.
    hours, points = (
        np.array([(len(tables.points), 1, 0)] * problem.steps, layout.MERIT),
        np.zeros(1, layout.POINT),
    )
    return tables._replace(
        settings=settings,
        rows=rows,
        units=units,
        reservoirs=reservoirs,
        merit_orders=hours,
        points=np.append(tables.points, points),
    )


def _matched(problem: Problem, unit_mw: FloatArray, wanted_mw: FloatArray) -> FloatArray:
    """Like units swap powers, so that the largest goes to the one of which most was wanted."""
    matched_mw, first_curves = unit_mw.copy(), problem.tables.units["first_curve"]
    for first_curve in np.unique(first_curves):
        alike = np.flatnonzero(first_curves == first_curve)
        wanted, given = (
            np.where(problem.available[:, alike], mw[:, alike], np.inf) for mw in (wanted_mw, unit_mw)
        )
        rank = np.argsort(np.argsort(wanted, axis=1), axis=1)
        matched_mw[:, alike] = np.nan_to_num(
            np.take_along_axis(np.sort(given, axis=1), rank, axis=1), posinf=0.0
        )
    return matched_mw
