"""Bring a clean schedule nearer to a wanted one, by searching the distance model around it."""

from __future__ import annotations

import numpy as np

from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Bounds
from baselines.milp.stopping import Stopping
from baselines.problem.window import Problem
from baselines.repair.distance import unit_distance
from baselines.repair.search import Search, can_build
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

NEAR_ENOUGH = 0.002  # a search stops when no schedule can be nearer by this share
WIDTH = 5  # head ranges around the best schedule's own
WINDOW_STEPS = 24


class Descent:
    """Keeps the best schedule offered: clean, then nearest in its plants' totals, then in its units.

    The model measures the totals if `wanted` is a schedule of totals. If it is by unit, the totals are held
    at the best schedule's. A change of a total by up to `free_mw` counts as none.
    """

    def __init__(self, problem: Problem, wanted: Schedule, first: Schedule, free_mw: float = 0.0) -> None:
        self.problem, self._wanted, self._free_mw = problem, wanted, free_mw
        self._tolerance_mw = float(problem.tables.settings["mw_tolerance"][0])
        self.best = Candidate.played(problem, first)

    @property
    def schedule(self) -> Schedule:
        return self.best.trajectory.delivered

    @property
    def is_there(self) -> bool:
        return self.best.clean and not self._changed_steps().any()

    def offer(self, schedule: Schedule) -> None:
        offered = Candidate.played(self.problem, schedule)
        if offered.clean != self.best.clean:
            self.best = offered if offered.clean else self.best
            return
        # Each measure decides only if it differs by more than rounding.
        rounding = self.best.tolerance, self.problem.steps**0.5 * self._tolerance_mw, 0.0
        gains = np.subtract(self._measures(self.best), self._measures(offered))
        if next((gain > 0 for gain, least in zip(gains, rounding, strict=True) if abs(gain) > least), False):
            self.best = offered

    def improve(self, stopping: Stopping) -> None:
        width = min(WIDTH, self.problem.ranges)
        while not self.is_there and stopping.left > 0 and can_build(self.problem, width):
            ranges = self._ranges()
            self._search(
                Search(self.problem, self._wanted, stopping, ranges, width, free_mw=self._free_mw), stopping
            )
            if width == self.problem.ranges or (np.abs(self._ranges() - ranges) < width // 2).all():
                return

    def _search(self, search: Search, stopping: Stopping) -> None:
        """Cheap searches come first: few totals may change, or few whole numbers differ from the best's."""
        matrix, steps, by_totals = search.matrix, self.problem.steps, self._wanted.totals
        totals = {} if by_totals else {"power_mw": self.schedule.plant_mw(self.problem.scenario)}
        clean, unclean = (search.held(search.bounds(clean=each), totals) for each in (True, False))
        everything = np.ones(len(matrix.cost), np.bool_)

        def stage(free: Array, share: float, bounds: Bounds | None = None) -> None:
            if stopping.left > 0 and not self.is_there:
                self._stage(search, bounds or (clean if self.best.clean else unclean), free, share)

        if by_totals:
            is_kept = matrix.vector({"total_change_mw": ~self._changed_steps()[:, None]}) > 0
            stage(everything, 0.15, clean.fixing(is_kept, clean.lower))
        elif self.problem.groups:
            stage(~matrix.mask("in_range"), 0.3, self._with_wanted_modes(search, clean))
        is_changed = np.isin(matrix.step, np.flatnonzero(self._changed_steps()))
        stage(is_changed & ~matrix.mask("thermal_on", "in_range"), 0.3)
        firsts = range(-WINDOW_STEPS // 2, steps, WINDOW_STEPS // 2) if steps > 2 * WINDOW_STEPS else range(0)
        for left, first in zip(range(len(firsts), 0, -1), firsts, strict=True):
            if self._changed_steps()[max(first, 0) : first + WINDOW_STEPS].any():
                stage((first <= matrix.step) & (matrix.step < first + WINDOW_STEPS), min(2 / (left + 3), 0.3))
        if not self.best.clean:
            stage(~matrix.mask("in_range"), 0.4)
        stage(everything, 1.0, clean)

    def _with_wanted_modes(self, search: Search, bounds: Bounds) -> Bounds:
        """Wherever a plant's total is kept, its units run in no other mode than was wanted."""
        problem, matrix = self.problem, search.matrix
        is_kept = (self._change_of_totals_mw(self.schedule) <= self._tolerance_mw)[
            :, problem.group_plant, None
        ]
        wanted_mw = self._wanted.storage_mw[:, [group.units[0] for group in problem.groups], None]
        shut = {"generating": is_kept & (wanted_mw <= 0), "pumping": is_kept & (wanted_mw >= 0)}
        return bounds.fixing(matrix.vector(shut) > 0, np.zeros(1))

    def _stage(self, search: Search, bounds: Bounds, free: Array, share: float) -> None:
        decisions = search.decisions(self.best.trajectory)
        start = search.polished(bounds, decisions)
        self._offer_solution(search, start)
        if not self.is_there:
            held = bounds.fixing(search.matrix.whole & ~free, decisions)
            found = search.run(held, share, start, mip_rel_gap=NEAR_ENOUGH).solution
            if found is not None and (start is None or search.matrix.cost @ (found - start) < 0):
                exact = search.polished(bounds, found)
                self._offer_solution(search, found if exact is None else exact)

    def _offer_solution(self, search: Search, solution: FloatArray | None) -> None:
        if solution is not None:
            self.offer(search.schedule(solution))

    def _ranges(self) -> Array:
        return self.best.trajectory.states.heads["range_index"][:-1]

    def _change_of_totals_mw(self, schedule: Schedule) -> FloatArray:
        scenario = self.problem.scenario
        return (np.abs(schedule.plant_mw(scenario) - self._wanted.plant_mw(scenario)) - self._free_mw).clip(0)

    def _changed_steps(self) -> Array:
        """Those that differ from what is wanted, or break a rule."""
        schedule, wanted = self.schedule, self._wanted
        change_mw = (
            self._change_of_totals_mw(schedule) if wanted.totals else schedule.storage_mw - wanted.storage_mw
        )
        changed = (np.abs(change_mw) > self._tolerance_mw).any(axis=1)
        if not wanted.totals and wanted.thermal_on is not None:
            changed |= np.any(schedule.thermal_on != wanted.thermal_on, axis=1)
        return changed | (self.best.trajectory.outcomes.totals["violations"] > 0)

    def _measures(self, candidate: Candidate) -> tuple[float, float, float]:
        delivered = candidate.trajectory.delivered
        return (
            float(candidate.trajectory.outcomes.totals["penalty"].sum()),
            float(self._change_of_totals_mw(delivered).sum()),
            unit_distance(self.problem, self._wanted, delivered),
        )
