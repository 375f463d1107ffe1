"""Plan on what is known, follow the plan on the truth, and plan again from where that leads."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from baselines import milp
from baselines.backtest.plans import Plan, join, kept_or_made
from baselines.backtest.result import Backtest
from baselines.backtest.water_left import with_water_valued
from baselines.milp.arguments import check_scenario, check_settings
from baselines.sweep import fingerprint
from psu_env.errors import InputError
from psu_env.outlook import Outlook
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import WEEK_H, Scenario
from psu_env.validation import validate

EFFORT = 1.0  # of each plan
# The solve with perfect foresight has the effort of so many plans.
HINDSIGHT_PLANS, HINDSIGHT_PLANS_A_WEEK, MOST_HINDSIGHT_PLANS = 4, 2, 40
MARKET_GAP = 0.005  # of the profit, at which a solve stops; a forecast errs by far more


def run_backtest(
    scenario: Scenario,
    *,
    replan_every: float | None = None,
    horizon: float = WEEK_H,
    forecast_error: float | None = None,
    effort: float = EFFORT,
    seed: int = 0,
    store: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
) -> Backtest:
    """Run the scenario's whole window on its `forecast`. The same arguments give the same result.

    Args:
        replan_every: hours between plans; by default there is one at each issue of the forecast.
        horizon: how many hours each plan looks ahead.
        forecast_error: the size of a synthetic forecast's errors or, with no forecast, of noise on the truth.
        effort: of each plan's solve, as in `milp.solve`.
        store: a folder that keeps each plan until the end, so that the same call resumes.
        progress: given the number of plans made, and of all plans.
        stop: setting it raises `KeyboardInterrupt`, as Ctrl-C does.
    """
    check_scenario(scenario)
    check_settings(None, seed=seed, effort=effort)
    began, outlook = time.monotonic(), Outlook(scenario, forecast_error, seed)
    horizon_steps = _steps(scenario, "horizon", horizon)
    starts = _plan_starts(scenario, outlook, replan_every, horizon_steps)
    if store is not None:
        store = Path(store) / fingerprint(scenario, starts, horizon_steps, forecast_error, effort, seed)
    solver = _Solver(seed, stop)

    rest = scenario.later(0)
    followed: list[Plan] = []
    last: tuple[Plan, int] | None = None
    for step, end in pairwise([*starts, scenario.steps]):
        if progress is not None:
            progress(len(followed), len(starts))
        plan = kept_or_made(
            store, step, partial(_plan, rest, step, horizon_steps, outlook, last, solver, effort)
        )
        part = replace(rest, hours=rest.to_hours(end - step))
        played = replay(part, plan.schedule(part))
        if end < scenario.steps:
            rest = rest.later(end - step).with_start(played.start_at(end - step))
        followed.append(plan.first(end - step))
        last = plan, end - step
    if progress is not None:
        progress(len(starts), len(starts))

    joined = join(followed)
    report = validate(scenario, joined.schedule(scenario))
    worth = min(HINDSIGHT_PLANS + HINDSIGHT_PLANS_A_WEEK * scenario.hours / WEEK_H, MOST_HINDSIGHT_PLANS)
    hindsight = solver.solve(scenario, effort=worth * effort, start_from=report.delivered)
    return Backtest(
        report=report,
        hindsight=hindsight,
        expected_series=joined.expected_series,
        expected_cost=joined.expected_cost,
        plans=len(starts),
        horizon=horizon,
        effort=effort,
        seconds=time.monotonic() - began,
        fault="; ".join(dict.fromkeys(filter(None, [joined.fault, hindsight.fault]))) or None,
        store=store,
    )


@dataclass(frozen=True)
class _Solver:
    seed: int
    stop: threading.Event | None

    def solve(self, scenario: Scenario, **options: Any) -> milp.Result:
        gap = MARKET_GAP if scenario.grid == "market" else None
        result = milp.solve(scenario, gap=gap, seed=self.seed, stop=self.stop, **options)
        if result.stop_reason == "interrupted":  # or half a solve would be kept as a whole one
            raise KeyboardInterrupt
        return result


def _plan(
    rest: Scenario,
    step: int,
    horizon_steps: int,
    outlook: Outlook,
    last: tuple[Plan, int] | None,
    solver: _Solver,
    effort: float,
) -> Plan:
    """`rest` is the true problem from `step` on; `last` is the plan before, and the steps that it ran."""
    steps = min(horizon_steps, rest.steps)
    window = outlook.scenario_at(step, of=replace(rest, hours=rest.to_hours(steps)))
    if steps < rest.steps:
        window = with_water_valued(window, steps / rest.steps)
    start: Schedule | None = None if last is None else last[0].schedule(window, last[1])
    result = solver.solve(window, effort=effort, start_from=start, without_storage=False)
    totals, thermal_on = result.report.trajectory.outcomes.totals, result.schedule.thermal_on
    return Plan(
        result.schedule.storage_mw,
        np.zeros((steps, 0), np.bool_) if thermal_on is None else thermal_on,
        window.in_window(window.series),
        totals["cost"] + totals["stored_water_value"],  # the water's value only steers the plan
        result.fault or "",
    )


def _plan_starts(
    scenario: Scenario, outlook: Outlook, replan_every: float | None, horizon_steps: int
) -> list[int]:
    """The steps at which a plan is made: as asked, and more often where one would run out."""
    if replan_every is None:
        asked = [0, *map(int, outlook.issue_steps), scenario.steps]
        starts: list[int] = []
        for first, end in pairwise(asked):
            starts += [first] if end - first <= horizon_steps else range(first, end, -(-horizon_steps // 2))
        return starts
    if (apart := _steps(scenario, "replan_every", replan_every)) > horizon_steps:
        raise InputError(
            f"replan_every is {replan_every:g} hours, and each plan ends after "
            f"{scenario.to_hours(horizon_steps):g}; plan more often, or give a longer horizon"
        )
    return list(range(0, scenario.steps, apart))


def _steps(scenario: Scenario, name: str, hours: Any) -> int:
    if not isinstance(hours, Real) or not 0 < float(hours) < math.inf:
        raise InputError(f"{name} is {hours!r}; give a finite number of hours above 0")
    return max(scenario.to_steps(min(float(hours), scenario.hours)), 1)
