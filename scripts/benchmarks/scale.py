"""How the solver scales: ten weeks, twenty plants and a whole year, beside one week.

    python scripts/benchmarks/scale.py --out scale --load year.csv --prices prices.csv

With no file the series is synthetic. Each case runs in a process of its own, so that its peak memory is its
own, and is stored as it ends: the same command resumes, and a changed solver needs a new --out. The exit
status is 1 if a check fails.
"""

from __future__ import annotations

import argparse
import json
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.sweep import Failure, fingerprint, run_cases
from psu_env import InputError, Scenario, Schedule, load_scenario, validate
from psu_env.episodes import synthetic_scenario
from psu_env.files.atomic import check_writable, write_text
from psu_env.files.markdown import cell, escaped, table
from psu_env.scenario import GRID_KINDS, WEEK_H

Row = dict[str, Any]

SIZES = {"week": (1, 1), "ten-weeks": (10, 1), "twenty-plants": (1, 10), "year": (52, 1)}  # weeks, copies
BUILD_FACTORS = (1, 2, 5, 10)
BUILD_REPEATS = 3
MOST_MEMORY_GB = 4.0
MOST_GROWTH = 1.5  # of the seconds to build, over growth in proportion
MOST_OVERRUN = 1.1  # of the time limit


def enlarged(whole: Scenario, hours: int, copies: int) -> Scenario:
    """Copies of the reservoirs and plants, no two starting alike. The load and each thermal unit grow too."""
    scenario = whole.window(0, hours)
    if copies == 1:
        return scenario
    reservoirs = [
        replace(r, name=f"{r.name}_{copy}x", initial_mm3=r.initial_mm3 * (1 - 0.01 * copy))
        for copy in range(copies)
        for r in scenario.reservoirs
    ]
    plants = [
        replace(p, name=f"{p.name}_{copy}x", upper=f"{p.upper}_{copy}x", lower=f"{p.lower}_{copy}x")
        for copy in range(copies)
        for p in scenario.plants
    ]
    fleet = [
        replace(
            unit,
            mw=tuple(copies * mw for mw in unit.mw),
            startup_cost=copies * unit.startup_cost,
            shutdown_cost=copies * unit.shutdown_cost,
        )
        for unit in scenario.fleet
    ]
    series = scenario.series * (1 if scenario.grid == "market" else copies)
    return replace(
        scenario, reservoirs=tuple(reservoirs), plants=tuple(plants), fleet=tuple(fleet), series=series
    )


def measure_solve(scenario: Scenario, time_limit: float) -> Row:
    from baselines import milp
    from baselines.milp.search.warm_up import warm_up

    warm_up(None)
    began = time.perf_counter()
    result = milp.solve(scenario, time_limit)
    seconds = time.perf_counter() - began
    if result.status == "interrupted":
        raise KeyboardInterrupt
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    replay, idle = validate(scenario, result.schedule), validate(scenario, Schedule.idle(scenario))
    rounding = 1e-7 * replay.trajectory.absolute_cost
    names = "cost", "bound", "gap", "saving", "gap_of_saving", "bound_source"
    return {name: getattr(result, name) for name in names} | {
        "hours": scenario.hours,
        "plants": len(scenario.plants),
        "time_limit": time_limit,
        "seconds": seconds,
        "peak_gb": peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "violations": len(replay.violations),
        "replays": abs(replay.cost - result.cost) <= rounding,
        "bound_holds": -np.inf < result.bound <= min(replay.cost, idle.cost) + rounding,
    }


def measure_builds(scenarios: list[Scenario]) -> Row:
    """Processor seconds, the least of a few tries, for each of `BUILD_FACTORS`."""
    from baselines.milp.model import linopy_model
    from baselines.problem.window import Problem

    def seconds(scenario: Scenario) -> float:
        began = time.process_time()
        linopy_model(Problem(scenario))
        return time.process_time() - began

    return {"build_seconds": [min(seconds(each) for _ in range(BUILD_REPEATS)) for each in scenarios]}


def faults(row: Row) -> list[str]:
    if "error" in row:
        return [row["error"]]
    if "build_seconds" in row:
        seconds, growth = row["build_seconds"], []
        for smaller in range(len(seconds) - 1):  # from each size, or a fixed cost could hide a steep rise
            growth.append(seconds[-1] / seconds[smaller] / (BUILD_FACTORS[-1] / BUILD_FACTORS[smaller]))
        return ["building grows faster than the size"] * (max(growth) > MOST_GROWTH)
    failed = {
        "the schedule has violations": row["violations"] > 0,
        "the replay's cost differs": not row["replays"],
        "the bound is missing, or above a schedule's cost": not row["bound_holds"],
        f"over {MOST_MEMORY_GB:g} GB": row["peak_gb"] > MOST_MEMORY_GB,
        "over the time limit": row["seconds"] > MOST_OVERRUN * row["time_limit"] + 1,
    }
    return [fault for fault, found in failed.items() if found]


def to_markdown(rows: list[Row]) -> str:
    columns = {
        "grid": ("grid", ""),
        "case": ("case", ""),
        "hours": ("hours", ",d"),
        "plants": ("plants", "d"),
        "limit, s": ("time_limit", "g"),
        "seconds": ("seconds", ".1f"),
        "peak GB": ("peak_gb", ".2f"),
        "gap, of cost": ("gap", ".4%"),
        "gap, of saving": ("gap_of_saving", ".1%"),
        "violations": ("violations", "d"),
        "bound from": ("bound_source", ""),
    }
    solves = [[cell(row[name], form) for name, form in columns.values()] for row in rows if "cost" in row]
    builds = [
        [row["grid"], row["case"], *(f"{seconds:.2f}" for seconds in row["build_seconds"])]
        for row in rows
        if "build_seconds" in row
    ]
    parts = ["### Solving", table(list(columns), solves, labels=2)] * bool(solves)
    header = ["grid", "growing", *(f"× {factor}" for factor in BUILD_FACTORS)]
    parts += ["### Seconds to build the model", table(header, builds, labels=2)] * bool(builds)
    failed = [f"Failed: {row['grid']}, {row['case']}: {fault}." for row in rows for fault in faults(row)]
    return "\n\n".join([*parts, *map(escaped, failed)]) + "\n"


def whole_series(options: argparse.Namespace, grid: str, hours: int) -> Scenario:
    key, file = ("prices", options.prices) if grid == "market" else ("load", options.load)
    series: Row = {key: file} if file else {}
    scenario = load_scenario("taipower", grid=grid, warn_unused_rows=False, **series)
    if not file:
        return synthetic_scenario(scenario, weeks=-(-hours // WEEK_H))
    if len(scenario.series) < hours:
        raise InputError(f"{file}: has {len(scenario.series)} hours and these cases need {hours}; give more")
    return scenario


def list_cases(options: argparse.Namespace) -> dict[tuple[str, str], tuple[Any, ...]]:
    """A function and its arguments, by grid and case."""
    cases: dict[tuple[str, str], tuple[Any, ...]] = {}
    week_h, builds = options.week_hours, "build" in options.cases
    sizes = {name: size for name, size in SIZES.items() if name in options.cases}
    most_weeks = max([BUILD_FACTORS[-1] * builds, *(weeks for weeks, _ in sizes.values())])
    for grid in options.grids:
        whole = whole_series(options, grid, most_weeks * week_h)
        for name, (weeks, copies) in sizes.items():
            cases[grid, name] = measure_solve, enlarged(whole, weeks * week_h, copies), options.time_limit
        if builds:
            cases[grid, "hours"] = measure_builds, [enlarged(whole, n * week_h, 1) for n in BUILD_FACTORS]
            cases[grid, "plants"] = measure_builds, [enlarged(whole, week_h, n) for n in BUILD_FACTORS]
    return cases


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add, cases = parser.add_argument, (*SIZES, "build")
    add("--out", type=Path, required=True, help="folder for the results")
    add("--load", type=Path, help="a year of load")
    add("--prices", type=Path, help="a year of prices")
    add("--grids", nargs="+", choices=GRID_KINDS, default=GRID_KINDS)
    add("--cases", nargs="+", choices=cases, default=cases)
    add("--time-limit", type=float, default=60.0, help="seconds for each solve (60)")
    add("--week-hours", type=int, default=WEEK_H, help="shorten each week to this, for a quick trial")
    options = parser.parse_args()
    if options.week_hours < 1 or not options.time_limit > 0:
        parser.error("--week-hours and --time-limit take a number above 0")
    return options


def main() -> int:
    options, rows = parse_options(), []
    check_writable(options.out, folder=True)
    for (grid, case), (measure, *arguments) in list_cases(options).items():
        # A sweep of one case starts one fresh process, and survives its running out of memory.
        key = fingerprint(*arguments)
        result = run_cases(measure, {key: tuple(arguments)}, store=options.out / "runs")[key]
        row = {"grid": grid, "case": case} | (
            {"error": result.error} if isinstance(result, Failure) else result
        )
        rows.append(row)
        write_text(options.out / "runs.json", json.dumps({"format": 1, "runs": rows}, indent=2))
        write_text(options.out / "tables.md", to_markdown(rows))
        print(f"{grid}, {case}: {'; '.join(faults(row)) or 'passed'}", flush=True)
    print(f"\n{to_markdown(rows)}")
    if not all(options.prices if grid == "market" else options.load for grid in options.grids):
        print("Where no file was given, the series is synthetic.")
    return int(any(faults(row) for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
