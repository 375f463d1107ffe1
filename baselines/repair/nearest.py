"""Search for the clean schedule nearest to a given one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from baselines import milp
from baselines.milp.arguments import as_schedule, check_settings
from baselines.milp.candidate import Candidate
from baselines.milp.model import model_size
from baselines.milp.model.coding import decode, encode
from baselines.milp.model.matrix import Matrix
from baselines.milp.parameters import MOST_BUILT
from baselines.milp.solvers.highs import run_highs
from baselines.milp.stopping import Deadline
from baselines.problem.window import Problem
from baselines.repair.distance import distance_model, distance_mwh
from baselines.repair.tracking import tracked_mw
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import Report, validate

NEAR_ENOUGH = 0.002  # a search stops when no schedule can be nearer by this share


class Change(NamedTuple):
    hour: int
    where: str
    was_mw: float
    now_mw: float


@dataclass(frozen=True, eq=False)
class Repair:
    """`report` is the verdict on `schedule`, and `before` that on the schedule as it was given."""

    schedule: Schedule = field(repr=False)
    report: Report
    before: Report
    changed_mwh: float
    changes: tuple[Change, ...] = field(repr=False)


def repair(
    scenario: Scenario,
    schedule: Any,
    time_limit: float = 30,
    threads: int | None = None,
) -> Repair:
    """The clean schedule with the least total change in MWh that is found in the time.

    If none is found, the result is the one with the least penalty, and its report says what it breaks.
    """
    check_settings(time_limit, threads=threads)
    deadline, wanted = Deadline(time_limit), as_schedule(schedule, scenario)
    before = report = validate(scenario, wanted)
    if not before.feasible:
        report = validate(scenario, _repaired(scenario, wanted, deadline, threads))
    old_mw, new_mw = wanted.storage_mw, report.delivered.storage_mw
    changes = tuple(
        Change(hour, scenario.unit_names[unit], float(old_mw[hour, unit]), float(new_mw[hour, unit]))
        for hour, unit in np.argwhere(np.abs(new_mw - old_mw) > 1e-9).tolist()
    )
    return Repair(report.delivered, report, before, float(np.abs(new_mw - old_mw).sum()), changes)


def _repaired(scenario: Scenario, wanted: Schedule, deadline: Deadline, threads: int | None) -> Schedule:
    if scenario.grid == "commitment" and wanted.thermal_on is None:
        # There is no commitment to stay near, so the storage is repaired first and the fleet follows it.
        first = _Nearest(replace(scenario, grid="merit-order"), wanted)
        found = first.search(replace(deadline, limit_s=0.85 * deadline.limit_s), threads)
        followed = replay(scenario, Schedule.of(scenario, found.storage_mw))
        if followed.clean or not first.best.clean:
            return followed.delivered
        options: dict[str, Any] = {
            "keep_storage": followed.delivered,
            "without_storage": False,
            "threads": threads,
        }
        result = milp.solve(scenario, max(deadline.left_s / 2, 0.1), 1e-3, **options)
        if result.report.feasible:
            return result.schedule
        wanted = Schedule.of(scenario, wanted.storage_mw, result.schedule.thermal_on)
    return _Nearest(scenario, wanted).search(deadline, threads)


class _Nearest:
    def __init__(self, scenario: Scenario, wanted: Schedule) -> None:
        self._problem = Problem(scenario, by_unit=True)
        self._wanted = Schedule.of(scenario, wanted.storage_mw, wanted.thermal_on)
        self.best = Candidate.played(self._problem, self._wanted)

    def search(self, deadline: Deadline, threads: int | None) -> Schedule:
        problem, scenario = self._problem, self._problem.scenario
        if not self.best.clean:
            unit_mw = tracked_mw(problem, replay(scenario, self._wanted, problem.tables))
            self._offer(Schedule.of(scenario, unit_mw, self._wanted.thermal_on))
        # Each request has gone to its nearest point, so if that alone is clean, little can be nearer.
        snapped = replay(scenario, self._wanted, problem.tables)
        only_snapped = all(
            event.rule in ("generation_range", "pump_power", "unavailable") for event in snapped.events
        )
        if not (only_snapped and self.best.clean) and model_size(problem) <= MOST_BUILT:
            self._search_model(deadline, threads)
        return self.best.trajectory.delivered

    def _search_model(self, deadline: Deadline, threads: int | None) -> None:
        problem = self._problem
        matrix = Matrix(problem, distance_model(problem, self._wanted))

        def stage(held: tuple[str, ...], share: float) -> None:
            bounds, decisions = (
                matrix.restricted(clean=self.best.clean),
                matrix.decisions(encode(problem, self.best.trajectory)),
            )
            start = run_highs(matrix, bounds.fixing(matrix.whole, decisions), deadline.limit_s).solution
            if start is not None:
                self._offer(decode(problem, matrix.named(start)))
            if deadline.left_s > 0:
                if not held:
                    bounds = matrix.restricted(clean=True)
                free = bounds.fixing(matrix.mask(*held), decisions)
                found = run_highs(
                    matrix, free, share * deadline.left_s, start, mip_rel_gap=NEAR_ENOUGH
                ).solution
                if found is not None:
                    exact = run_highs(
                        matrix, bounds.fixing(matrix.whole, found.round()), deadline.limit_s
                    ).solution
                    self._offer(decode(problem, matrix.named(found if exact is None else exact)))

        stage(("in_range", "on"), 0.7 if self.best.clean else 0.4)
        if problem.has_commitment:
            stage(("in_range",), 0.4)
        if not self.best.clean and deadline.left_s > 0:
            options: dict[str, Any] = {"without_storage": False, "threads": threads}
            self._offer(milp.solve(problem.scenario, 0.3 * deadline.left_s + 0.1, 0.01, **options).schedule)
            stage(("in_range",), 0.4)
        stage((), 1.0)

    def _offer(self, schedule: Schedule) -> None:
        self.best = min(self.best, Candidate.played(self._problem, schedule), key=self._rank)

    def _rank(self, candidate: Candidate) -> tuple[bool, float, float]:
        distance = distance_mwh(self._problem, self._wanted, candidate.trajectory.delivered)
        return not candidate.clean, candidate.trajectory.outcomes.totals["penalty"].sum(), distance
