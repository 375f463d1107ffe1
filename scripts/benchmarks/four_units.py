"""four_units.toml on every fourth week of German prices: its gaps, what each rule costs, and quarter hours.

    python scripts/benchmarks/four_units.py DATA hourly      # 2024, 30 s a week
    python scripts/benchmarks/four_units.py DATA rules       # the same weeks, without each rule in turn
    python scripts/benchmarks/four_units.py DATA quarters    # at 15 minutes, 60 s a week, and by the hour

A difference between two problems is given as found, and as the interval that their bounds prove.
"""

from __future__ import annotations

import math
import resource
import statistics
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from public_data import Budget, budget_of, finish, parser_of, print_table

from psu_env import InputWarning, Scenario, load_scenario
from psu_env.scenario import WEEK_H

PLANT = Path(__file__).with_suffix(".toml")
HOURLY, QUARTERS = "de_lu_2024.csv", "de_lu_15min_2025-10_2026-08.csv"
CLOCK_CHANGES = {"2025-10-20": 169, "2026-03-23": 167}  # Mondays, and the hours to the next
RULES = {
    "forbidden zone": "forbidden_mw",
    "minimum run": "min_run_h",
    "minimum rest": "min_rest_h",
    "pause on reversal": "reversal_pause_h",
    "daily starts": "max_starts_per_day",
    "import limit": "max_import_mw",
    "pumping fee": "pump_fee_per_mwh",
}
MOST_MEMORY_GB = 2.0


class Run(NamedTuple):
    week: str
    profit: float
    most_profit: float  # the bound
    gap: float
    seconds: float
    clean: bool


def whole_series(data: Path, file: str, step_min: int) -> Scenario:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # of the averaging that is meant
        return load_scenario(PLANT, prices=data / "smard" / file, currency="EUR", step_min=step_min)


def every_fourth_week(whole: Scenario, most: int | None) -> list[Scenario]:
    rows = range(0, len(whole.series) - whole.steps + 1, 4 * whole.steps)
    return [whole.window(row, WEEK_H) for row in rows[:: math.ceil(len(rows) / (most or len(rows)))]]


def clock_change_weeks(whole: Scenario) -> list[Scenario]:
    assert whole.time is not None
    step = pd.Timedelta(minutes=whole.step_min)
    return [
        whole.window((pd.Timestamp(monday, tz=whole.timezone) - whole.time[0]) // step, hours)
        for monday, hours in CLOCK_CHANGES.items()
    ]


def without(scenario: Scenario, keys: Sequence[str]) -> Scenario:
    """With those keys of its plants and units back at their defaults."""

    def reset(part: Any) -> Any:
        return replace(part, **{field.name: field.default for field in fields(part) if field.name in keys})

    plants = (replace(reset(p), unit_types=tuple(map(reset, p.unit_types))) for p in scenario.plants)
    return replace(scenario, plants=tuple(plants))


def solved(weeks: Sequence[Scenario], budget: Budget) -> list[Run]:
    runs = []
    for week in weeks:
        assert week.time is not None
        result = budget.solve(week)
        gap = math.inf if result.gap is None else result.gap
        day = f"{week.time[0]:%Y-%m-%d}"
        runs.append(Run(day, -result.cost, -result.bound, gap, result.seconds, result.report.feasible))
        print(f"{day} at {week.step_min} min: profit {-result.cost:,.0f}, gap {gap:.2%}", file=sys.stderr)
    return runs


def gain(more: Sequence[Run], less: Sequence[Run]) -> list[str]:
    """What one problem earns over another, as a share of the other's profit: as found, and as proven."""
    low, high = sum(run.profit for run in less), sum(run.most_profit for run in less)
    found, most = sum(run.profit for run in more), sum(run.most_profit for run in more)
    return [f"{found / low - 1:+.2%}", f"{found / high - 1:+.2%} to {most / low - 1:+.2%}"]


def faults_of(runs: Sequence[Run], most_median_gap: float = math.inf) -> list[str]:
    faults = [f"the week of {run.week} breaks a rule" for run in runs if not run.clean]
    median = statistics.median(run.gap for run in runs)
    return faults + [f"the median gap is above {most_median_gap:.1%}"] * (median > most_median_gap)


def _cells(run: Run) -> list[str]:
    return [run.week, f"{run.profit:,.0f}", f"{run.gap:.2%}", f"{run.seconds:.0f}"]


def _gaps(runs: Sequence[Run]) -> str:
    gaps = [run.gap for run in runs]
    return f"The median gap is {statistics.median(gaps):.2%}, and the largest {max(gaps):.2%}."


def hourly(data: Path, budget: Budget, most_weeks: int | None) -> list[str]:
    runs = solved(every_fourth_week(whole_series(data, HOURLY, 60), most_weeks), budget)
    print_table(["week", "profit, EUR", "gap", "seconds"], map(_cells, runs))
    print(_gaps(runs), budget)
    return faults_of(runs, 0.005)


def rules(data: Path, budget: Budget, most_weeks: int | None) -> list[str]:
    weeks = every_fourth_week(whole_series(data, HOURLY, 60), most_weeks)
    ruled = solved(weeks, budget)
    rows, faults = [], faults_of(ruled)
    for name, keys in [*((name, [key]) for name, key in RULES.items()), ("rules", [*RULES.values()])]:
        freer = solved([without(week, keys) for week in weeks], budget)
        rows.append([name if len(keys) == 1 else "all of them", *gain(freer, ruled)])
        faults += faults_of(freer)
        if any(run.most_profit < other.profit * (1 - 1e-7) for run, other in zip(freer, ruled, strict=True)):
            faults.append(f"without the {name}, a bound lies below a plan that keeps it")
    print_table(["without", "profit gained", "proven"], rows)
    print(
        f"Over {len(weeks)} weeks, which earn {sum(run.profit for run in ruled):,.0f} EUR with every rule.",
        budget,
    )
    return faults


def quarters(data: Path, budget: Budget, most_weeks: int | None) -> list[str]:
    fine, coarse = (
        solved([*every_fourth_week(whole, most_weeks), *clock_change_weeks(whole)], budget)
        for whole in (whole_series(data, QUARTERS, 15), whole_series(data, QUARTERS, 60))
    )
    rows = [[*_cells(run), *gain([run], [other])] for run, other in zip(fine, coarse, strict=True)]
    rows.append(["all", f"{sum(run.profit for run in fine):,.0f}", "", "", *gain(fine, coarse)])
    print_table(["week", "profit, EUR", "gap", "seconds", "over hourly steps", "proven"], rows)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(_gaps(fine), f"The whole run's peak memory is {peak_gb:.2f} GB.", budget)
    faults = faults_of(fine, 0.01) + faults_of(coarse)
    return faults + [f"it needs more than {MOST_MEMORY_GB:g} GB"] * (peak_gb > MOST_MEMORY_GB)


if __name__ == "__main__":
    checks = {"hourly": hourly, "rules": rules, "quarters": quarters}
    parser = parser_of(__doc__, time_limit=None, gap=0.001)
    parser.add_argument("check", choices=list(checks))
    parser.add_argument(
        "--weeks", type=int, help="at most so many of the fourth weeks, spread over the series"
    )
    arguments = parser.parse_args()
    arguments.time_limit = arguments.time_limit or (60 if arguments.check == "quarters" else 30)
    finish(lambda: checks[arguments.check](arguments.data, budget_of(arguments), arguments.weeks))
