"""From costs to savings and shares, for each week and policy and in sum. None is a figure not known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

from baselines.sweep import Failure
from psu_env.scenario import Scenario

Row: TypeAlias = dict[str, Any]

CONFIDENCE = 0.95
SAVINGS = ("saving", "saving_operating", "saving_penalty")
SOLVED = ("cost", "bound", "cost_without_storage", *SAVINGS, "status", "stop_reason", "seconds")
SUMMED = ("cost", "penalty", *SAVINGS, "above_bound", "violations", "adjustments", "seconds")
_PLAYED = (
    "cost",
    "penalty",
    "violations",
    "adjustments",
    "end_target_met",
    "seconds",
    "wrappers",
    "lookahead_h",
)


def week_row(name: str, index: int, week: Scenario, played: Any, optimum: Any, idle: Any) -> Row:
    """`played`, `optimum` and `idle` (under the priority list) are results of cases, or `Failure`s."""
    error = played if isinstance(played, Failure) else None
    played, optimum, idle = (result if isinstance(result, dict) else {} for result in (played, optimum, idle))
    cost, bound, without = played.get("cost"), optimum.get("bound"), optimum.get("cost_without_storage")
    baseline = idle.get("cost") if played.get("priority_list") else without
    baseline_penalty = (
        idle.get("penalty") if played.get("priority_list") else optimum.get("penalty_without_storage")
    )
    saving_penalty = _less(baseline_penalty, played.get("penalty"))
    saving, optimum_saving = _less(baseline, cost), _less(without, optimum.get("cost"))
    above_bound, nothing = _less(cost, bound), played.get("rounding", 0.0)
    return {
        "name": name,
        "week": index,
        "start_row": week.start_row,
        "start": None if week.time is None else week.time[0].isoformat(),
        **{key: played.get(key) for key in _PLAYED},
        "priority_list": played.get("priority_list"),
        "baseline": baseline,
        "saving": saving,
        "saving_operating": _less(saving, saving_penalty),
        "saving_penalty": saving_penalty,
        "optimum": optimum.get("cost"),
        "optimum_saving": optimum_saving,
        "bound": bound,
        "above_bound": above_bound,
        "share_of_optimum": _share(saving, optimum_saving, nothing),
        "share_of_bound": _share(saving, _less(baseline, bound), nothing),
        "below_bound": above_bound is not None and above_bound < -nothing,
        "error": error and error.error,
        "traceback": error and error.traceback,
        "rounding": nothing,
    }


def policy_row(weeks: Sequence[Row], sees_future: bool, lookahead_h: int) -> Row:
    """Sums over all the weeks, so a policy that failed in any has none."""
    sums = {key: total(weeks, key) for key in (*SUMMED, "optimum_saving", "baseline", "bound", "rounding")}
    share = _share(sums["saving"], sums["optimum_saving"], sums["rounding"])
    margin = None if share is None else _margin(weeks, share)
    played = next((week for week in weeks if week["error"] is None), weeks[0])
    met = total(weeks, "end_target_met")
    return {
        "name": played["name"],
        "sees_future": sees_future,
        "wrappers": played["wrappers"] or [],
        **{key: sums[key] for key in SUMMED},
        "share_of_optimum": share,
        "share_of_optimum_low": None if margin is None or share is None else share - margin,
        "share_of_optimum_high": None if margin is None or share is None else share + margin,
        "share_of_bound": _share(sums["saving"], _less(sums["baseline"], sums["bound"]), sums["rounding"]),
        "end_targets_missed": None if met is None else len(weeks) - met,
        "lookahead_h": played["lookahead_h"],
        "longer_lookahead": (played["lookahead_h"] or 0) > lookahead_h,
        "priority_list": played["priority_list"],
        "below_bound": any(week["below_bound"] for week in weeks),
        "error": next((f"week {week['week']}: {week['error']}" for week in weeks if week["error"]), None),
    }


def total(rows: Sequence[Row], key: str) -> Any:
    values = [row[key] for row in rows]
    return None if None in values else sum(values)


def _margin(weeks: Sequence[Row], share: float) -> float | None:
    """Half the confidence interval of a ratio of sums, by Student's t, taking the weeks as independent."""
    if len(weeks) < 2:
        return None
    saving, most = np.array([(week["saving"], week["optimum_saving"]) for week in weeks]).T
    error = (saving - share * most).std(ddof=1) / np.sqrt(len(weeks)) / most.mean()
    return float(stdtrit(len(weeks) - 1, (1 + CONFIDENCE) / 2) * error)


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other


def _share(part: float | None, whole: float | None, nothing: float) -> float | None:
    """A share of no saving has no meaning."""
    return None if part is None or whole is None or whole <= nothing else part / whole
