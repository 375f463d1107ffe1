"""A first repair, by dynamic programming: each plant follows its wanted total as its water allows."""

from __future__ import annotations

import numpy as np

from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.dynamic.stage_cost import tracking_cost
from baselines.problem.window import Problem
from baselines.repair.distance import VIOLATION_WEIGHT, mw_per_mm3
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

NODES, ROUNDS = 3000, 2


def tracked_mw(problem: Problem, first: Trajectory, totals_mw: FloatArray) -> FloatArray:
    """[step, unit], from a first attempt at the totals [step, plant]."""
    tables, start, unit_mw = problem.tables, first.states, first.delivered.storage_mw
    water_per_mm3 = VIOLATION_WEIGHT * mw_per_mm3(problem)
    for plant in np.unique(problem.group_plant).tolist() * ROUNDS:
        others_mw = unit_mw[:, tables.units["plant"] != plant].sum(axis=1)
        stage = tracking_cost(tables, start, totals_mw[:, plant] + others_mw, water_per_mm3)
        unit_mw = (
            Planner(tables, start, 0, NODES, plants=[plant]).improve(play(stage, start, unit_mw)).unit_mw
        )
    return unit_mw


def matched_mw(problem: Problem, unit_mw: FloatArray, wanted_mw: FloatArray) -> FloatArray:
    """Like units swap powers, so that the largest goes to the one of which most was wanted."""
    matched, first_curves = unit_mw.copy(), problem.tables.units["first_curve"]
    for first_curve in np.unique(first_curves):
        alike = np.flatnonzero(first_curves == first_curve)
        wanted, given = (
            np.where(problem.available[:, alike], mw[:, alike], np.inf) for mw in (wanted_mw, unit_mw)
        )
        rank = np.argsort(np.argsort(wanted, axis=1), axis=1)
        matched[:, alike] = np.nan_to_num(
            np.take_along_axis(np.sort(given, axis=1), rank, axis=1), posinf=0.0
        )
    return matched
