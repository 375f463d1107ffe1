"""What a benchmark hands to its workers: solve a week, tune a rule, play a policy. Results are JSON."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import Any

import numpy as np

from baselines.benchmark.scores import SOLVED
from baselines.policies import play_policy
from psu_env.core.layout import Array
from psu_env.errors import InputWarning
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import ARRAYS
from psu_env.scenario import Scenario
from psu_env.tasks import WeekOptimum

CENT = 0.01
COST_ROUNDING = 1e-7  # of the sum of the steps' absolute costs


def run_case(function: Any, *arguments: Any) -> Any:
    """Standard output is the caller's, and warnings about the input were given when it was loaded."""
    with redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return function(*arguments)


def solve_week(week: Scenario, settings: dict[str, Any]) -> dict[str, Any]:
    from baselines import milp  # slow to import, and not needed once the optima are cached

    result = milp.solve(week, **settings)
    if result.status == "interrupted":
        raise KeyboardInterrupt  # or it would be cached as the week's optimum
    if result.fault:
        raise RuntimeError(result.fault)  # likewise, and the command then exits as for a fault
    penalty = float(result.report.trajectory.outcomes.totals["penalty"].sum())
    figures = {name: getattr(result, name) for name in SOLVED}
    if not np.isfinite(result.bound):  # none is valid under this week's rules
        figures["bound"] = None
    penalties = {"penalty": penalty, "penalty_without_storage": penalty + (result.saving_penalty or 0.0)}
    return figures | result.schedule.arrays | penalties | {"found_by": "milp"}


def shipped_week(optimum: WeekOptimum) -> dict[str, Any]:
    """A task's optimum, as `solve_week` gives one."""
    without = optimum.cost_without_storage, optimum.penalty_without_storage
    return optimum._asdict() | _savings(optimum.cost, optimum.penalty, *without) | {"found_by": "milp"}


def measured_from(idle: dict[str, Any], optimum: dict[str, Any]) -> dict[str, Any]:
    """A solved week whose yardstick is a task's: the idle policy, as it was played."""
    return optimum | _savings(optimum["cost"], optimum["penalty"], idle["cost"], idle["penalty"])


def best_known(optimum: dict[str, Any], plays: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A solved week, or in its place the cheapest schedule that a policy played, by name, if that is better.

    A solve may stop short of the optimum. A schedule that pays more penalties than the solve's does not
    count, and nor does one below the bound, which is a fault.
    """
    for name, played in plays:
        if not isinstance(played, dict):
            continue
        least = -np.inf if optimum["bound"] is None else optimum["bound"] - played["rounding"]
        is_cheaper = least <= played["cost"] < optimum["cost"] - CENT
        if is_cheaper and played["penalty"] <= optimum["penalty"] + CENT:
            without = optimum["cost_without_storage"], optimum["penalty_without_storage"]
            schedule = {key: played[key] for key in ("cost", "penalty", *ARRAYS)}
            optimum = optimum | schedule | _savings(played["cost"], played["penalty"], *without)
            optimum["found_by"] = name
    return optimum


def _savings(cost: float, penalty: float, cost_without: float, penalty_without: float) -> dict[str, Any]:
    saving, saving_penalty = cost_without - cost, penalty_without - penalty
    return {
        "cost_without_storage": cost_without,
        "penalty_without_storage": penalty_without,
        "saving": saving,
        "saving_operating": saving - saving_penalty,
        "saving_penalty": saving_penalty,
    }


def tune_rule(
    rule: Any, scenario: Scenario, week_rows: Array, lookahead_h: int, forecast_error: float | None
) -> dict[str, Any]:
    return asdict(rule.tuned(scenario, week_rows, lookahead_h, forecast_error))


def play_week(
    policy: Any, week: Scenario, seed: int, lookahead_h: int, forecast_error: float | None
) -> dict[str, Any]:
    episode = play_policy(policy, week, seed=seed, lookahead_h=lookahead_h, forecast_error=forecast_error)
    totals = episode.trajectory.outcomes.totals
    return {name: totals[name].sum() for name in ("cost", "penalty", "violations", "adjustments")} | {
        "seconds": episode.seconds,
        "end_target_met": all(event.rule != "end_volume" for event in episode.trajectory.events),
        "wrappers": episode.wrappers,
        "priority_list": episode.priority_list,
        "lookahead_h": episode.lookahead_h,
        "rounding": _rounding(episode.trajectory),
        **episode.schedule.arrays,
        "overrides": episode.overrides,
        "seed": seed,
    }


def _rounding(played: Trajectory) -> float:
    """How far below a bound a cost may be: by its rounding, and by a miss too small to be charged."""
    prices, settings = played.scenario.penalty_prices, played.tables.settings[0]
    water = settings["volume_tolerance_mm3"] * prices.water_per_mm3 * len(played.scenario.reservoirs)
    power = settings["balance_tolerance_mw"] * prices.unserved_per_mwh
    return float(COST_ROUNDING * played.absolute_cost + water + power)
