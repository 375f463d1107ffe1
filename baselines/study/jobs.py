"""What a worker does for the study. Each job returns a JSON-able record that holds its schedule."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from baselines import milp
from baselines.repair import repair
from baselines.sweep import Failure
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import Report, validate

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Budget:
    """When a job stops: the arguments of `milp.solve` with these names."""

    time_limit: float | None
    gap: float | None = None
    effort: float | None = None

    def times(self, share: float) -> Budget:
        return Budget(
            self.time_limit and share * self.time_limit, self.gap, self.effort and share * self.effort
        )


def schedule_of(record: Record, scenario: Scenario) -> Schedule:
    """A record's schedule. One that was made without storage leaves the plants idle."""
    if not np.size(record["storage_mw"]):
        record = record | {"storage_mw": Schedule.idle(scenario).storage_mw}
    return Schedule.of_arrays(scenario, record)


def solve_case(scenario: Scenario, budget: Budget, *starts: Record | Failure) -> Record:
    """Solve from the cheapest of some other cases' schedules, and never return a dearer one."""
    began = time.perf_counter()
    known = [validate(scenario, schedule_of(s, scenario)) for s in starts if not isinstance(s, Failure)]
    start_from = _cheapest(known).delivered if known else None
    result = _solve(scenario, budget, start_from=start_from, threads=1)
    return _record(_cheapest([result.report, *known]), began) | {"bound": result.bound, "fault": result.fault}


def run_on_true_plant(
    scenario: Scenario, schedule: Schedule, budget: Budget, threads: int | None = 1
) -> Record:
    """Play a plan made on a simpler model, repair it, and commit the fleet anew around the result."""
    began, half = time.perf_counter(), replace(budget.times(0.5), gap=None)
    repaired = repair(scenario, schedule, half.time_limit, threads, half.effort)
    reports = [repaired.report]
    if scenario.grid == "commitment" and repaired.changed_mwh > 0:
        kept = repaired.report.delivered
        options = {"keep_storage": kept, "start_from": kept, "threads": threads}
        reports.append(_solve(scenario, half, **options).report)
    best = min(reports, key=lambda report: (not report.feasible, report.cost))
    return _record(best, began) | {
        "broken_rules": Counter(violation.rule for violation in repaired.before.violations),
        "unrepaired_cost": repaired.before.cost,
        "changed_mwh": repaired.changed_mwh,
    }


def replay_case(scenario: Scenario, budget: Budget, plan: Record | Failure) -> Record:
    if isinstance(plan, Failure):
        raise RuntimeError("there is no plan to replay, since its solve failed")
    return run_on_true_plant(scenario, schedule_of(plan, scenario), budget)


def _solve(scenario: Scenario, budget: Budget, **options: Any) -> milp.Result:
    result = milp.solve(scenario, **vars(budget), without_storage=False, **options)
    if result.status == "interrupted":  # or half a solve would be stored as a whole one
        raise KeyboardInterrupt
    return result


def _cheapest(reports: list[Report]) -> Report:
    return min(reports, key=lambda report: report.cost)


def _record(report: Report, began: float) -> Record:
    return {
        "cost": report.cost,
        "penalty": report.penalty,
        "violations": sum(not violation.adjustment for violation in report.violations),
        "seconds": time.perf_counter() - began,
        **report.delivered.arrays,
    }
