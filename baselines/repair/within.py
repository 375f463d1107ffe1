"""Find a clean schedule within a tolerance of every figure of a given one, by unit or by plant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.milp import work
from baselines.milp.model.coding import decode
from baselines.milp.model.corridor import corridor_around
from baselines.milp.model.matrix import Bounds
from baselines.milp.search.exact import ZERO, Exact, watch_of
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Allowance, Stopping
from baselines.problem.window import Problem
from baselines.repair.budget import can_build
from baselines.repair.loadings import allowed_by
from baselines.repair.objective import Distance
from baselines.repair.water import Obstacle, possible_ranges
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Series
from psu_env.validation import Report, validate

FLOAT_SLACK_MW = 1e-10  # 264.05 - 264 is a hair over 0.05; far below what HiGHS can tell apart
SOLVER_SLACK_MW = 1e-6
WIDTHS = (5, 15)  # of the corridors that are tried before one with every range that is possible


@dataclass(frozen=True)
class Within:
    """With neither a report nor an obstacle, the search ended without an answer."""

    report: Report | None = None  # its plants keep every rule; a priority list may still fail the grid
    obstacle: Obstacle | None = None  # proof that there is none


def clean_within(
    given: Report, schedule: Schedule, tolerance_mw: Series, stopping: Stopping, explain: bool = True
) -> Within:
    """`given` is the report on `schedule` as it stands. Its commitment is kept.

    Totals may each have their own tolerance. Without `explain`, no time goes on finding which
    rule makes it impossible.
    """
    scenario = given.scenario.on_merit_order() if given.priority_list else given.scenario
    problem, tolerance_mw = Problem(scenario, by_unit=not schedule.totals), tolerance_mw + FLOAT_SLACK_MW
    possible = _beyond_connection(problem, schedule, tolerance_mw) or possible_ranges(
        problem, allowed_by(problem, schedule, tolerance_mw)
    )
    if isinstance(possible, Obstacle):
        return Within(obstacle=possible)
    first, last = possible.argmax(axis=2), problem.ranges - 1 - possible[..., ::-1].argmax(axis=2)
    whole_width, likely = int((last - first).max(initial=0)) + 1, given.trajectory.states.heads["range_index"]
    for width in [*(width for width in WIDTHS if 1.5 * width < whole_width), whole_width]:
        if stopping.left == 0 or not can_build(problem, width):
            break
        low = np.minimum(first + width // 2, high := last - (width - 1) // 2)
        centre = likely[:-1].clip(low, np.maximum(first + width // 2, high))
        distance = Distance(problem, schedule, max_change_mw=tolerance_mw)
        exact = Exact(distance, ranges=corridor_around(problem, centre, width))
        attempt = _Attempt(exact, stopping, given, schedule, possible, tolerance_mw)
        within = attempt.run(width == whole_width, explain)
        if within != Within():
            return within
    return Within()


def _beyond_connection(problem: Problem, schedule: Schedule, tolerance_mw: Series) -> Obstacle | None:
    plants, plant_mw = problem.tables.plants, schedule.plant_mw(problem.scenario)
    limit_mw = np.where(plant_mw > 0, plants["max_export_mw"], plants["max_import_mw"])
    figures = 1 if schedule.totals else plants["end_unit"] - plants["first_unit"]
    slack_mw = figures * tolerance_mw + problem.tables.settings["balance_tolerance_mw"][0]
    for step, plant in np.argwhere(np.abs(plant_mw) > limit_mw + slack_mw).tolist():
        return Obstacle(step, plant, f"its connection carries at most {limit_mw[step, plant]:.8g} MW")
    return None


@dataclass(frozen=True, eq=False)
class _Attempt:
    exact: Exact
    stopping: Stopping
    given: Report
    schedule: Schedule
    possible: Array
    tolerance_mw: Series

    def run(self, is_whole: bool, explain: bool) -> Within:
        """Only a model with every possible range, and no clearance from their edges, can prove anything."""
        gap = (
            np.inf if np.ptp(self.tolerance_mw) == 0 else 0.01
        )  # under one tolerance, the first found will do
        for clear in (True, False) if is_whole else (True,):
            is_finished, report = self._found(self._bounds(clear=clear), 1.0 if is_whole else 0.5, gap)
            if report is not None and self._keeps_the_rules(report):
                return Within(report)
            if report is not None or not is_finished or not is_whole:
                return Within()
        # Every loading breaks a rule, so one that is allowed to shows which.
        report = self._found(self._bounds(clean=False), 0.2, gap=0.5)[1] if explain else None
        report = report or self.given
        first = (report.violations or self.given.violations)[0]
        names = [plant.name for plant in report.scenario.plants]
        plant = next(
            (at for at, name in enumerate(names) if name in (first.where, first.where.rpartition("_")[0])),
            None,
        )
        reason = f"every loading breaks a rule, such as {first.rule} at {first.where}: {first.reason}"
        return Within(obstacle=Obstacle(first.step, plant, reason))

    def _bounds(self, clean: bool = True, clear: bool = True) -> Bounds:
        """Only the head ranges that are possible, with the given commitment and reserve."""
        matrix, delivered = self.exact.matrix, self.given.delivered
        is_shut = ~np.take_along_axis(self.possible, self.exact.ranges, axis=2)
        held: dict[str, Array] = {}
        if delivered.thermal_on is not None:
            held["thermal_on"] = delivered.thermal_on
        if delivered.reserve_mw is not None:
            held["product_mw"] = delivered.reserve_mw.reshape(
                delivered.steps, len(self.given.scenario.plants), -1
            )
        bounds = matrix.restricted(clear, clean).fixing(matrix.vector({"in_range": is_shut}) > 0, ZERO)
        return bounds.fixing(matrix.mask(*held), matrix.vector(held))

    def _found(self, bounds: Bounds, share: float, gap: float) -> tuple[bool, Report | None]:
        """Whether HiGHS searched to the end, and the report on what it found."""
        problem, matrix = self.exact.problem, self.exact.matrix
        if self.stopping.is_spent:
            return False, None
        allowance = Allowance(self.stopping, share * self.stopping.left)
        run = run_highs(matrix, bounds, allowance.left_s, watch=watch_of(allowance), mip_rel_gap=gap)
        self.stopping.whole.work_done += allowance.work() + work.of_polish(problem)
        if run.solution is None:
            return run.finished, None
        nearest = run_highs(matrix, bounds.fixing(matrix.whole, run.solution.round())).solution
        values = matrix.named(run.solution if nearest is None else nearest)
        found, wanted, scenario = (
            decode(problem, values, self.exact.ranges),
            self.schedule,
            self.given.scenario,
        )
        schedule = Schedule.of(scenario, found.storage_mw, wanted.thermal_on, wanted.reserve_mw)
        if wanted.thermal_mw is not None and found.thermal_mw is not None:
            is_blank = np.isnan(wanted.thermal_mw)
            schedule = schedule.with_thermal_mw(np.where(is_blank, np.nan, found.thermal_mw))
        return True, validate(scenario, schedule)

    def _keeps_the_rules(self, report: Report) -> bool:
        found_mw = (
            report.delivered.plant_mw(report.scenario)
            if self.schedule.totals
            else report.delivered.storage_mw
        )
        is_near = (np.abs(found_mw - self.schedule.storage_mw) <= self.tolerance_mw + SOLVER_SLACK_MW).all()
        return bool(is_near) and not faults_of_plants(report)


def faults_of_plants(report: Report) -> bool:
    """Whether any violation is more than a fault of the thermal columns, or of a priority list."""
    others = {*report.scenario.thermal_names, *(["grid"] if report.priority_list else [])}
    return any(violation.where not in others for violation in report.violations)
