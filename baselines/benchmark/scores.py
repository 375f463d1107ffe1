"""From costs to savings and shares, for each week and policy and in sum. None is a figure not known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

from baselines.sweep import Failure
from psu_env.scenario import Scenario

Row: TypeAlias = dict[str, Any]

CONFIDENCE = 0.95
SAVINGS = ("saving", "saving_operating", "saving_penalty")
SOLVED = ("cost", "bound", "cost_without_storage", *SAVINGS, "status", "stop_reason", "seconds")
SUMMED = ("cost", "penalty", *SAVINGS, "above_bound", "regret", "violations", "adjustments", "seconds")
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


def week_row(name: str, index: int, week: Scenario, seeds: list[Any], optimum: Any, idle: Any) -> Row:
    """Each seed, `optimum` and `idle` (under the priority list) is the result of a case, or a `Failure`.

    With no `idle`, every saving is measured from the optimum's cost without storage.
    """
    error = next((seed for seed in seeds if isinstance(seed, Failure)), None)
    played = {} if error else _mean_of(seeds)
    from_idle = idle is not None and played.get("priority_list")
    optimum, idle = (result if isinstance(result, dict) else {} for result in (optimum, idle))
    cost, bound, without = played.get("cost"), optimum.get("bound"), optimum.get("cost_without_storage")
    baseline = idle.get("cost") if from_idle else without
    baseline_penalty = idle.get("penalty") if from_idle else optimum.get("penalty_without_storage")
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
        "regret": _less(cost, optimum.get("cost")),
        "share_of_optimum": _share(saving, optimum_saving, nothing),
        "share_of_bound": _share(saving, _less(baseline, bound), nothing),
        "below_bound": above_bound is not None and min(seed["cost"] for seed in seeds) < bound - nothing,
        "seed_savings": [None if saving is None else baseline - seed["cost"] for seed in seeds],
        "error": error and error.error,
        "traceback": error and error.traceback,
        "rounding": nothing,
        "plays": seeds,
    }


def _mean_of(seeds: list[Row]) -> Row:
    if len(seeds) == 1:
        return seeds[0]
    means = ("cost", "penalty", "violations", "adjustments", "seconds", "rounding")
    return seeds[0] | {
        **{key: total(seeds, key) / len(seeds) for key in means},
        "end_target_met": all(seed["end_target_met"] for seed in seeds),
        "lookahead_h": max(seed["lookahead_h"] for seed in seeds),
    }


def policy_row(weeks: Sequence[Row], sees_future: bool, lookahead_h: int) -> Row:
    """Sums over all the weeks, so a policy that failed in any has none."""
    sums = {key: total(weeks, key) for key in (*SUMMED, "optimum_saving", "baseline", "bound", "rounding")}
    share = _share(sums["saving"], sums["optimum_saving"], sums["rounding"])
    margin = None if share is None else _margin(weeks, [week["saving"] for week in weeks])
    played = next((week for week in weeks if week["error"] is None), weeks[0])
    met = total(weeks, "end_target_met")
    lost = [week for week in weeks if (week["regret"] or 0) > week["rounding"]]
    worst = max(lost, key=lambda week: week["regret"], default={})
    return {
        "name": played["name"],
        "sees_future": sees_future,
        "wrappers": played["wrappers"] or [],
        **{key: sums[key] for key in SUMMED},
        "share_of_optimum": share,
        "share_of_optimum_low": None if margin is None or share is None else share - margin,
        "share_of_optimum_high": None if margin is None or share is None else share + margin,
        "share_of_bound": _share(sums["saving"], _less(sums["baseline"], sums["bound"]), sums["rounding"]),
        "seeds": len(played["seed_savings"]),
        "share_by_seed": [
            None if share is None else sum(savings) / sums["optimum_saving"]
            for savings in zip(*(week["seed_savings"] for week in weeks), strict=True)
        ],
        "end_targets_missed": None if met is None else len(weeks) - met,
        "worst_week": worst.get("week"),
        "worst_week_regret": worst.get("regret"),
        "lookahead_h": played["lookahead_h"],
        "longer_lookahead": (played["lookahead_h"] or 0) > lookahead_h,
        "priority_list": played["priority_list"],
        "below_bound": any(week["below_bound"] for week in weeks),
        "error": next((f"week {week['week']}: {week['error']}" for week in weeks if week["error"]), None),
    }


def comparisons(policies: Sequence[Row], weeks: Sequence[Row]) -> list[Row]:
    """For each pair, the first's share of the optimum less the second's, and its interval, paired by week."""
    rows = []
    for pair in combinations(policies, 2):
        difference, margin = _less(*(policy["share_of_optimum"] for policy in pair)), None
        if difference is not None:
            a, b = ([week for week in weeks if week["name"] == policy["name"]] for policy in pair)
            margin = _margin(a, [one["saving"] - other["saving"] for one, other in zip(a, b, strict=True)])
        names = {"a": pair[0]["name"], "b": pair[1]["name"]}
        rows.append(names | _with_interval(difference, margin))
    return rows


def beside_shipped(
    policies: Sequence[Row], weeks: Sequence[Row], costs: Mapping[str, Sequence[float]]
) -> list[Row]:
    """As `comparisons`, for each policy and each of those whose weekly `costs` come with a task."""
    rows = []
    for policy, (name, shipped) in product(policies, costs.items()):
        own = [week for week in weeks if week["name"] == policy["name"]]
        if policy["share_of_optimum"] is not None:
            gains = [shipped[week["week"]] - week["cost"] for week in own]
            difference, margin = sum(gains) / total(own, "optimum_saving"), _margin(own, gains)
            names = {"a": policy["name"], "b": name, "share_of_b": policy["share_of_optimum"] - difference}
            rows.append(names | _with_interval(difference, margin))
    return rows


def _with_interval(difference: float | None, margin: float | None) -> Row:
    high = _less(difference, margin and -margin)
    return {"difference": difference, "low": _less(difference, margin), "high": high}


def total(rows: Sequence[Row], key: str) -> Any:
    values = [row[key] for row in rows]
    return None if None in values else sum(values)


def _margin(weeks: Sequence[Row], savings: Sequence[float]) -> float | None:
    """Half the confidence interval of a ratio of sums, by Student's t, taking the weeks as independent."""
    if len(weeks) < 2:
        return None
    saving, most = np.array(savings), np.array([week["optimum_saving"] for week in weeks])
    error = (saving - saving.sum() / most.sum() * most).std(ddof=1) / np.sqrt(len(weeks)) / most.mean()
    return float(stdtrit(len(weeks) - 1, (1 + CONFIDENCE) / 2) * error)


def _less(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other


def _share(part: float | None, whole: float | None, nothing: float) -> float | None:
    """A share of no saving has no meaning."""
    return None if part is None or whole is None or whole <= nothing else part / whole
