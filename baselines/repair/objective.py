"""Distance from a wanted schedule, as an objective for the solver's search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.milp.candidate import AGREEMENT, Candidate
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.search.objective import Objective
from baselines.milp.solvers.highs import Run
from baselines.problem.window import Problem
from baselines.repair.distance import TIE_WEIGHT, distance_model, unit_distance
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Series

CLEARANCE_SHARE = 0.1  # of the solver's own from a head edge, so that its schedules lie well inside


class Distance(Objective):
    """The change of the plants' totals if `wanted` is a schedule of totals, and otherwise of the units.

    It is counted in MW times a typical price, which keeps the model's figures in their usual sizes. Schedules
    that break a rule rank by their penalty first.

    Args:
        free_mw: a change of a total by so much counts as none.
        max_change_mw: no figure may change by more.
        held_totals_mw: [step, plant], at which the model holds the plants while it moves their units.
    """

    terms = frozenset(["distance"])

    def __init__(
        self,
        problem: Problem,
        wanted: Schedule,
        free_mw: float = 0.0,
        max_change_mw: Series | None = None,
        held_totals_mw: FloatArray | None = None,
    ) -> None:
        super().__init__(problem)
        self.wanted = wanted
        self.tolerance_mw = float(problem.tables.settings["mw_tolerance"][0])
        self._free_mw = free_mw
        self._max_change_mw = max_change_mw
        self._held_totals_mw = held_totals_mw

    def matrix(self, ranges: Array) -> Matrix:
        model = distance_model(self.problem, self.wanted, ranges, self._max_change_mw, self._free_mw)
        matrix = Matrix(self.problem, model)
        lower, upper = matrix.bounds
        matrix.bounds = Bounds(lower, np.where(matrix.mask("clearance_m"), CLEARANCE_SHARE * upper, upper))
        if self._held_totals_mw is not None:
            held = matrix.vector({"power_mw": self._held_totals_mw})
            matrix.bounds = matrix.bounds.fixing(matrix.mask("power_mw"), held)
        return matrix

    def judged(self, schedule: Schedule) -> Candidate:
        problem, played = self.problem, Candidate.played(self.problem, schedule)
        delivered = played.trajectory.delivered
        distance_mw = unit_distance(problem, self.wanted, delivered)
        if self.wanted.totals:
            distance_mw = self.change_of_totals_mw(delivered).sum() + TIE_WEIGHT * distance_mw
        # In whole multiples of rounding, so that the distance decides between equal penalties.
        rounding = AGREEMENT * problem.price_scale * (problem.typical_unit_mw or 1.0)
        return replace(
            played,
            cost=float(distance_mw) * problem.price_scale,
            tolerance=self.tolerance_mw * problem.price_scale,
            clear=True,  # a wanted schedule may lie as near a head edge as it likes
            excess=float(np.round(played.trajectory.outcomes.totals["penalty"].sum() / rounding)),
        )

    def judged_solution(self, schedule: Schedule, matrix: Matrix, run: Run) -> Candidate:
        return replace(self.judged(schedule), solution=run.solution)

    def change_of_totals_mw(self, schedule: Schedule) -> FloatArray:
        """[step, plant]"""
        scenario = self.problem.scenario
        return (np.abs(schedule.plant_mw(scenario) - self.wanted.plant_mw(scenario)) - self._free_mw).clip(0)

    def steps_to_mend(self, candidate: Candidate) -> Array:
        """Those that differ from what is wanted, or break a rule."""
        schedule, wanted = candidate.trajectory.delivered, self.wanted
        change_mw = (
            self.change_of_totals_mw(schedule) if wanted.totals else schedule.storage_mw - wanted.storage_mw
        )
        changed = (np.abs(change_mw) > self.tolerance_mw).any(axis=1)
        if not wanted.totals and wanted.thermal_on is not None:
            changed |= np.any(schedule.thermal_on != wanted.thermal_on, axis=1)
        if not wanted.totals and wanted.reserve_mw is not None and schedule.reserve_mw is not None:
            changed |= (np.abs(wanted.reserve_mw - schedule.reserve_mw) > self.tolerance_mw).any(axis=1)
        return changed | (candidate.trajectory.outcomes.totals["violations"] > 0)

    def is_reached(self, candidate: Candidate) -> bool:
        return candidate.clean and not self.steps_to_mend(candidate).any()
