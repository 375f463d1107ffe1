"""What the mean head and a tunnel's loss are worth, and how well a plan holds minute by minute.

    python scripts/benchmarks/net_head.py DATA --out runs --effort 5
    python scripts/benchmarks/net_head.py DATA --out runs --only four_units --steps 60 --time-limit 30

Each case is solved with the head at the step's start, with the mean head, and with the mean head and a loss
of 2% of the head at full flow. The plain simulator of the tests then follows each plan. Every run is stored
as it ends, so the same command resumes.
"""

from __future__ import annotations

import resource
import sys
import time
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from itertools import count, islice
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from families import plants
from four_units import HOURLY, MOST_MEMORY_GB, PLANT, QUARTERS, every_fourth_week, whole_series
from public_data import Budget, budget_of, finish, parser_of, print_table

from baselines.sweep import Failure, fingerprint, run_cases
from psu_env import InputWarning, Scenario, load_scenario
from psu_env.files.scenario.built_in import built_in_path
from psu_env.scenario.net_head import full_flow_m3s

Row = dict[str, Any]
Keys = dict[str, Any]  # a scenario file, as the plain simulator reads it

FAMILIES = "four_units", "plants", "taipower-smooth"
VARIANTS = {"start": ("start", 0.0), "mean": ("mean", 0.0), "loss": ("mean", 0.02)}
MOST_WATER_ERROR = 0.0015  # of the water released
MOST_POWER_ERROR = 0.01  # of a unit's rating


def cases(family: str, data: Path, step_min: int, most: int) -> Iterator[tuple[Keys, Scenario]]:
    if family == "four_units":
        whole = whole_series(data, HOURLY if step_min == 60 else QUARTERS, step_min)
        for week in every_fourth_week(whole, None)[:most]:
            yield tomllib.loads(PLANT.read_text(encoding="utf-8")), week
    elif family == "plants":
        smooth = (seed for seed in count() if "heads_m" in plants.single_site(seed)[0].plants[0])
        for seed in islice(smooth, most):
            yield plants.single_site(seed)[0]._asdict(), plants.single_plant(seed, step_min)
    else:
        path = built_in_path(family)
        assert path is not None
        keys = tomllib.loads(path.read_text(encoding="utf-8"))
        for grid in ("market", "merit-order", "commitment")[:most]:
            yield keys, load_scenario(family, grid=grid, step_min=step_min)


def with_variant(keys: Keys, scenario: Scenario, variant: str) -> tuple[Keys, Scenario]:
    head_at, share = VARIANTS[variant]
    changes = [
        {
            "head_at": head_at,
            "waterway_loss_s2_m5": share * float(np.median(plant.heads_m)) / full_flow_m3s(plant, 1) ** 2,
        }
        for plant in scenario.plants
    ]
    keys = keys | {"plants": [own | change for own, change in zip(keys["plants"], changes, strict=True)]}
    changed = [replace(plant, **change) for plant, change in zip(scenario.plants, changes, strict=True)]
    return keys, replace(scenario, plants=tuple(changed))


def run(keys: Keys, scenario: Scenario, budget: Budget) -> Row:
    began_s = time.process_time()
    result = budget.solve(scenario)
    processor_s = time.process_time() - began_s
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
    data, follow = result.dataset, import_module("by_minute").follow
    followed = follow(keys, result.schedule.storage_mw, scenario.step_min, data["spill_mm3"].values)
    if not any(followed.released_mm3.values()):
        raise RuntimeError("the plan is idle, so there is nothing to follow; give it more time")
    missing_mm3 = np.abs(data["volume_mm3"].values[-1] - list(followed.volume_mm3.values())).max()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "cost": result.cost,
        "bound": result.bound,
        "gap": np.inf if result.gap is None else result.gap,
        "clean": result.report.feasible,
        "water_error": float(missing_mm3 / sum(followed.released_mm3.values())),
        "power_error": float(followed.power_miss.max()),
        "processor_s": processor_s,
        "peak_gb": peak / (1e9 if sys.platform == "darwin" else 1e6),
    }


def report(runs: dict[tuple[str, int, str], list[Row]]) -> list[str]:
    lines, faults = [], []
    for (family, step_min, variant), rows in runs.items():
        worst = {name: max(row[name] for row in rows) for name in rows[0]}
        first = runs.get((family, step_min, "start"), [])
        change = None  # where a run has failed, the sums would be of different cases
        if len(first) == len(rows) == max(len(runs.get((family, step_min, each), ())) for each in VARIANTS):
            change = sum(row["cost"] for row in rows) / sum(row["cost"] for row in first) - 1
        lines.append(
            [
                *(family, str(step_min), variant, str(len(rows))),
                f"{median(row['water_error'] for row in rows):.3%}",
                f"{worst['water_error']:.3%}",
                f"{worst['power_error']:.2%}",
                f"{median(row['gap'] for row in rows):.3%}",
                f"{median(row['processor_s'] for row in rows):.1f}",
                f"{-sum(row['cost'] for row in rows):,.0f}",
                "" if change is None else f"{change:+.2%}",
            ]
        )
        held = worst["water_error"] <= MOST_WATER_ERROR and worst["power_error"] <= MOST_POWER_ERROR
        if variant != "start" and not held:
            faults.append(f"{family} at {step_min} minutes, {variant}: a plan does not hold minute by minute")
        if not all(row["clean"] for row in rows):
            faults.append(f"{family} at {step_min} minutes, {variant}: a plan breaks a rule")
    header = ["family", "step", "head", "cases", "median water error", "worst", "worst power error"]
    print_table([*header, "median gap", "processor s", "profit", "against start"], lines, labels=3)
    peak_gb = max(row["peak_gb"] for rows in runs.values() for row in rows)
    print(f"The peak memory was {peak_gb:.2f} GB.")
    return faults + [f"it needs more than {MOST_MEMORY_GB:g} GB"] * (peak_gb > MOST_MEMORY_GB)


def main() -> list[str]:
    parser = parser_of(__doc__, time_limit=30, gap=0.0)
    parser.add_argument("--out", type=Path, required=True, help="folder for the results")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--steps", nargs="+", type=int, choices=(60, 15), default=(60, 15))
    parser.add_argument("--heads", nargs="+", choices=list(VARIANTS), default=list(VARIANTS))
    parser.add_argument("--cases", type=int, default=13, help="the first so many of each family")
    options = parser.parse_args()
    budget, runs, faults = budget_of(options), defaultdict(list), []
    for family in options.only:
        for step_min in options.steps:
            for number, case in enumerate(cases(family, options.data, step_min, options.cases)):
                for variant in options.heads:
                    keys, scenario = with_variant(*case, variant)
                    key = f"{family} {step_min} {number} {variant} {fingerprint(scenario, budget)}"
                    row = run_cases(run, {key: (keys, scenario, budget)}, store=options.out, workers=1)[key]
                    print(key.rpartition(" ")[0], row, file=sys.stderr, flush=True)
                    if isinstance(row, Failure):
                        faults.append(f"{key}: {row}")
                    else:
                        runs[family, step_min, variant].append(row)
    return faults + (report(runs) if runs else [])


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    finish(main)
