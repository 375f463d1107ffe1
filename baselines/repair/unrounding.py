"""Find a clean schedule within a small tolerance of every figure of a given one.

So near, the figures fix each unit's mode and segment and nearly fix each head range, which leaves of the
exact model little more than an LP.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from baselines.milp.model.coding import decode
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.solvers.highs import run_highs
from baselines.problem.window import Problem
from baselines.repair.distance import distance_model
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario
from psu_env.validation import Report, validate

__all__ = ["clean_within"]

DRIFTS = (0.0, 1.0, 4.0, np.inf)  # how far a head may be from its estimate, in likely drifts, at each try


def clean_within(
    scenario: Scenario, schedule: Schedule, tolerance_mw: float, seconds: float
) -> Report | None:
    """The report on such a schedule, with the same commitment; None if `seconds` of search find none."""
    follows = scenario.grid == "commitment" and schedule.thermal_on is None  # the priority list will
    problem = Problem(replace(scenario, grid="merit-order") if follows else scenario, by_unit=True)
    if not problem.groups:
        return None
    wanted = Schedule.of(problem.scenario, schedule.storage_mw, schedule.thermal_on)
    figures = _Figures(problem, wanted.storage_mw, tolerance_mw)
    matrix = Matrix(problem, distance_model(problem, wanted, tolerance_mw))
    bounds = figures.bounds(matrix)
    if wanted.thermal_on is not None:
        bounds = bounds.fixing(matrix.mask("on"), matrix.vector({"on": wanted.thermal_on}))
    head_m, deadline = figures.likely_head_m()[..., None], time.monotonic() + seconds
    outside_m = np.maximum(problem.edges_m[:, :-1] - head_m, head_m - problem.edges_m[:, 1:])
    for drifts in DRIFTS:
        if (left_s := deadline - time.monotonic()) <= 0:
            break
        far = (outside_m > drifts * figures.likely_drift_m()) & problem.head_matters[:, None]
        near = bounds.fixing(matrix.vector({"in_range": far}) > 0, np.zeros(1))
        share = 1.0 if drifts == np.inf else 0.5
        if (found := run_highs(matrix, near, share * left_s, mip_max_improving_sols=1).solution) is None:
            continue
        nearest = run_highs(matrix, near.fixing(matrix.whole, found.round()), seconds).solution
        storage_mw = decode(problem, matrix.named(found if nearest is None else nearest)).storage_mw
        report = validate(scenario, Schedule.of(scenario, storage_mw, schedule.thermal_on))
        if report.feasible and np.abs(storage_mw - schedule.storage_mw).max() <= tolerance_mw + 1e-6:
            return report
    return None


class _Figures:
    """What a schedule's figures say of each unit in each head range. Arrays are [hour, unit, range]."""

    def __init__(self, problem: Problem, storage_mw: FloatArray, tolerance_mw: float) -> None:
        self._problem, self._tolerance_mw, curves = problem, tolerance_mw, problem.group_curves
        self._mw = mw = storage_mw[:, [group.units[0] for group in problem.groups], None]
        most_mw = curves.min_mw + curves.segment_mw.sum(axis=2)
        self._generates = np.abs(mw - mw.clip(curves.min_mw, most_mw)) <= tolerance_mw
        self._pumps = np.abs(mw + (-mw).clip(curves.pump_min_mw, curves.pump_max_mw)) <= tolerance_mw

    def bounds(self, matrix: Matrix) -> Bounds:
        """No violation, and no mode or segment that is out of a figure's reach."""
        filled = self._filled(self._mw + self._tolerance_mw) * self._generates[..., None]
        most = {
            "generating": self._generates,
            "pumping": self._pumps,
            "filled": filled,
            "reached": filled > 0,
        }
        lower, upper = matrix.restricted(clean=True)
        return Bounds(lower, np.where(matrix.mask(*most), np.minimum(upper, matrix.vector(most)), upper))

    def likely_head_m(self) -> FloatArray:
        """[hour, plant]. Unlike a replay, this takes the range that the figures fit, and cuts no unit."""
        problem, curves, lakes = self._problem, self._problem.group_curves, self._problem.scenario.reservoirs
        down_mm3 = curves.min_mm3 + (self._filled(self._mw) * curves.segment_mm3).sum(axis=3)
        up_mm3 = (-self._mw).clip(curves.pump_min_mw, curves.pump_max_mw) * curves.pump_mm3_per_mw
        moved_mm3 = self._by_plant(down_mm3 * (self._mw > 0) - up_mm3 * (self._mw < 0))
        misfits = self._by_plant(~self._generates & ~self._pumps & (self._mw != 0))
        low_mm3, high_mm3 = (problem.tables.reservoirs[limit] for limit in ("min_mm3", "max_mm3"))
        volume_mm3, heads_m = problem.initial_mm3, []
        for hour in range(problem.steps):
            level_m = np.array([lake.level_at(mm3) for lake, mm3 in zip(lakes, volume_mm3, strict=True)])
            head_m = -problem.filled_by @ level_m
            # For each range, the nearest head that is in it.
            inside_m = head_m[:, None].clip(problem.edges_m[:, :-1] + 1e-6, problem.edges_m[:, 1:] - 1e-6)
            ranges = np.lexsort((np.abs(inside_m - head_m[:, None]), misfits[hour]))[:, 0]
            plants = np.arange(len(ranges))
            heads_m.append(inside_m[plants, ranges])
            volume_mm3 = (
                volume_mm3 + moved_mm3[hour, plants, ranges] @ problem.filled_by + problem.river_mm3[hour]
            )
            spill_mm3 = (volume_mm3 - high_mm3).clip(0)
            volume_mm3 = (volume_mm3 + spill_mm3 @ problem.spill_to).clip(low_mm3, high_mm3)
        return np.array(heads_m)

    def likely_drift_m(self) -> float:
        """What independent errors of the tolerance's size add up to, as head."""
        problem = self._problem
        error_mwh = self._tolerance_mw * np.sqrt(max(int(np.count_nonzero(self._mw)), 1))
        return float(
            2 * error_mwh * problem.group_curves.pump_mm3_per_mw.max() * problem.level_pieces[2].max()
        )

    def _filled(self, power_mw: FloatArray) -> FloatArray:
        """[hour, unit, range, segment]: the share of each segment that this power takes."""
        curves = self._problem.group_curves
        start_mw = curves.min_mw[..., None] + curves.segment_mw.cumsum(axis=2) - curves.segment_mw
        width_mw = np.where(curves.segment_mw > 0, curves.segment_mw, np.inf)
        return ((power_mw[..., None] - start_mw) / width_mw).clip(0, 1)

    def _by_plant(self, values: Array) -> FloatArray:
        return np.einsum("hur,up->hpr", values * 1.0, self._problem.group_in_plant)
