"""The study as one sweep, in which equal cases are one job and larger cases start from smaller ones."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.milp.arguments import check_settings
from baselines.study.cases import Case, idle_is_free, list_cases, reserve_cases
from baselines.study.jobs import Budget, Record, replay_case, solve_case
from baselines.study.results import Study
from baselines.sweep import ResultOf, fingerprint, run_cases
from psu_env.errors import InputError
from psu_env.scenario import Scenario
from psu_env.scenario.penalties import grid_penalties

TIME_LIMIT_S = 20.0
LONG_TIME_SHARE = 3  # for reserve, which is harder, and without storage, whose gap widens every interval


def run_study(
    scenario: Scenario,
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    effort: float | None = None,
    store: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Solve every case to `gap`, for at most `time_limit` seconds of one core (20 by default) or an `effort`.

    `store`, `scheduler` and `workers` are those of `baselines.sweep.run_cases`. `progress` is given the
    number of jobs done, and of all jobs.
    """
    check_settings(time_limit, gap, effort=effort)
    budget = Budget(TIME_LIMIT_S if time_limit is effort is None else time_limit, gap, effort)
    if not any(plant.scheduled_units for plant in scenario.plants):
        raise InputError(f"{scenario.name}: no storage unit is available, so there is nothing to study")
    began, jobs, done = time.perf_counter(), _Jobs(scenario, budget), []

    def on_done(key: str, _: Any) -> None:
        done.append(key)
        if progress is not None:
            progress(len(done), len(jobs.arguments))

    if progress is not None:
        progress(0, len(jobs.arguments))
    records = run_cases(
        _call, jobs.arguments, store=store, scheduler=scheduler, workers=workers, on_done=on_done
    )
    return Study(
        scenario=scenario,
        baseline=records[jobs.baseline],
        solved={case: records[jobs.solved[case]] for case in list_cases(scenario)},
        replayed={case: records[key] for case, key in jobs.replayed.items()},
        reserve_solved={name: records[key] for name, key in jobs.reserve.items()},
        time_limit=budget.time_limit,
        gap=gap,
        jobs=len(records),
        seconds=time.perf_counter() - began,
        effort=effort,
    )


def _call(job: Callable[..., Record], *arguments: Any) -> Record:
    return job(*arguments)


class _Jobs:
    """The sweep's arguments by key, and each case's key: a hash of its scenario and settings."""

    def __init__(self, scenario: Scenario, budget: Budget) -> None:
        scenario = replace(scenario, penalties=grid_penalties(scenario))
        self._budget = budget
        self.arguments: dict[str, tuple[Any, ...]] = {}
        self.solved: dict[Case, str] = {}
        self.replayed: dict[Case, str] = {}
        self.baseline = self._solve(scenario.without_storage(), (), LONG_TIME_SHARE)
        # Fewer points and fixed heads come first, since their schedules are starts for the others.
        for case in sorted(list_cases(scenario), key=lambda case: (len(case.points), case.head is None)):
            self._add(scenario, case)
        self.reserve: dict[str, str] = {}
        largest = self.solved[
            max((c for c in self.solved if c.head is None), key=lambda c: (c.points, c.units))
        ]
        for name, variant in reversed(reserve_cases(scenario).items()):  # the most constrained first
            starts = [largest, *self.reserve.values()] if self.reserve else []
            self.reserve[name] = self._solve(variant, starts, LONG_TIME_SHARE)

    def _add(self, scenario: Scenario, case: Case) -> None:
        if not any(case.units):
            self.solved[case] = self._idle(scenario, case)
            return
        starts = [key for other, key in self.solved.items() if other.lies_within(case)]
        if case.head is None:
            starts += [key for other, key in self.replayed.items() if replace(other, head=None) == case]
        self.solved[case] = key = self._solve(case.of(scenario), starts)
        if case.head is not None:
            self.replayed[case] = f"replay {key}"
            true_plant = replace(case, head=None).of(scenario)
            self.arguments[f"replay {key}"] = (replay_case, true_plant, self._budget, ResultOf(key))

    def _idle(self, scenario: Scenario, case: Case) -> str:
        idle = case.of(scenario)
        if idle_is_free(idle):
            return self.baseline
        if scenario.reserve is None:  # head and curves matter only to units on standby
            idle = replace(idle, fixed_range=None, points=None)
        return self._solve(idle, [self.baseline])

    def _solve(self, scenario: Scenario, starts: Iterable[str], time_share: float = 1) -> str:
        """The first of several equal cases sets their starts and their time."""
        key, budget = fingerprint(scenario, self._budget), self._budget.times(time_share)
        self.arguments.setdefault(key, (solve_case, scenario, budget, *map(ResultOf, dict.fromkeys(starts))))
        return key
