"""Our solver beside the paper's formulation and PyPSA, week by week, in one run.

    python scripts/benchmarks/solver.py --out solver --load week.csv --load year.csv --prices prices.csv

Every fourth week of each file is used, and the built-in week on the two grids with a fleet. Each run is
stored as it ends, so the same command resumes, also with other weeks or rivals; give a new --out after
changing the solver. The tables are printed as Markdown, and kept up to date in tables.md.
"""

from __future__ import annotations

import argparse
import json
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
import pandas as pd
from rival_paper import check_plain, solve_paper
from solver_results import PAPER_GAP, Row, gap_of, percent, plot_gaps, to_markdown

from baselines import milp
from baselines.milp.search.warm_up import warm_up
from baselines.study.jobs import Budget, run_on_true_plant
from baselines.sweep import Failure, ResultOf, fingerprint, run_cases
from psu_env import InputError, Scenario, Schedule, load_scenario
from psu_env.files.atomic import check_writable, write_text
from psu_env.files.table_out import write_table
from psu_env.scenario import GRID_KINDS, WEEK_H

SPEED_UP = 20  # the paper's formulation is stopped at this many times our time to its gap, or at our limit
PYPSA_GAP = 1e-4
OUR_LIMITS_S = {"commitment": 60.0, "merit-order": 20.0, "market": 20.0}
RIVALS = ("paper", "pypsa", "pypsa-fleet")


def seconds_to_paper_gap(history: list[Any]) -> float | None:
    return next((seconds for seconds, cost, bound in history if gap_of(cost, bound) <= PAPER_GAP), None)


def run_ours(scenario: Scenario, time_limit: float, gap: float) -> Row:
    result = milp.solve(scenario, time_limit, gap)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    history = [(step.seconds, step.cost, step.bound) for step in result.history]
    history.append((result.seconds, result.cost, result.bound))
    names = "cost bound seconds saving gap_of_saving cost_without_storage bound_without_storage bound_source"
    return {name: getattr(result, name) for name in names.split()} | {
        "time_limit": time_limit,
        "violations": len(result.report.violations),
        "seconds_to_paper_gap": seconds_to_paper_gap(history),
        "history": history,
    }


def run_paper(scenario: Scenario, most_s: float, ours: Row) -> Row:
    """Where it is stopped short of the gap, `speed_up` is only a lower limit."""
    our_s = ours["seconds_to_paper_gap"]
    limit_s = max(SPEED_UP * (our_s or 0.0), ours["time_limit"])  # or building alone might use it up
    row = solve_paper(scenario, min(limit_s, most_s), PAPER_GAP)
    its_s = seconds_to_paper_gap(row["history"])
    speed_up = our_s and (its_s or row["seconds"]) / our_s
    return row | {"seconds_to_paper_gap": its_s, "our_seconds_to_paper_gap": our_s, "speed_up": speed_up}


def run_pypsa(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    row, schedule = _pypsa(scenario, time_limit)
    true = run_on_true_plant(scenario, schedule, Budget(time_limit), threads=None)
    without, saving = ours["cost_without_storage"], ours["saving"]
    return row | {
        "violations": sum(true["broken_rules"].values()),
        "unrepaired_cost": true["unrepaired_cost"],
        "repaired_cost": true["cost"],
        "repaired_violations": true["violations"],
        "promised_share": (without - row["cost"]) / saving if saving else None,
        "repaired_share": (without - true["cost"]) / saving if saving else None,
    }


def run_pypsa_fleet(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    """Two models of one problem agree if neither finds a cost below the other's bound."""
    row, _ = _pypsa(scenario.without_storage(), time_limit)
    cost, bound = ours["cost_without_storage"], ours["bound_without_storage"]
    agrees = max(bound, row["bound"]) <= min(cost, row["cost"]) + 1e-7 * abs(cost)
    return row | {"our_cost": cost, "our_bound": bound, "agrees": agrees}


def _pypsa(scenario: Scenario, time_limit: float) -> tuple[Row, Schedule]:
    from rival_pypsa import solve_pypsa  # an optional extra

    row, schedule = solve_pypsa(scenario, time_limit, PYPSA_GAP)
    if schedule is None:
        raise RuntimeError(f"PyPSA found no schedule in {time_limit:g} s; raise --pypsa-limit")
    return row, schedule


def run(solver: Any, *arguments: Any) -> Row:
    if isinstance(arguments[-1], Failure):
        raise RuntimeError("our own run of this week failed")
    highspy.Highs.resetGlobalScheduler(True)  # or one run's thread count would bind the next
    row = solver(*arguments)
    return {"gap": gap_of(row["cost"], row["bound"])} | row


def weeks_of(options: argparse.Namespace, grid: str) -> dict[str, Scenario]:
    def load(**series: Any) -> Scenario:
        return load_scenario(options.scenario, grid=grid, warn_unused_rows=False, **series)

    weeks = {}
    key, files = ("prices", options.prices) if grid == "market" else ("load", options.load)
    if not files or (grid != "market" and not options.no_built_in):
        weeks["built-in"] = load(hours=options.hours)
    for file in files:
        whole = load(**{key: file})
        for row in range(0, max(len(whole.series) - WEEK_H, 0) + 1, options.every * WEEK_H):
            weeks[f"{file.stem} week {row // WEEK_H}"] = whole.window(row, options.hours or whole.hours)
    return dict(list(weeks.items())[: options.weeks])


def list_runs(options: argparse.Namespace) -> tuple[dict[str, tuple[Any, ...]], dict[str, Row]]:
    """The sweep's cases, and the labels of each."""
    cases: dict[str, tuple[Any, ...]] = {}
    labels = {}
    for grid in options.grids:
        for index, (week, scenario) in enumerate(weeks_of(options, grid).items()):
            settings = (scenario, options.time_limit or OUR_LIMITS_S[grid], options.gap)
            ours = f"ours {fingerprint(*settings)}"
            cases[ours], labels[ours] = (run_ours, *settings), {"grid": grid, "week": week, "solver": "ours"}
            rivals = {
                "paper": (run_paper, options.paper_limit),
                "pypsa": (run_pypsa, options.pypsa_limit),
                "pypsa-fleet": (run_pypsa_fleet, options.pypsa_limit),
            }
            for name in options.rivals if options.rival_weeks is None or index < options.rival_weeks else ():
                if grid != "market" or name != "pypsa-fleet":
                    check_plain(scenario)
                    solver, limit_s = rivals[name]
                    key = f"{name} {limit_s} after {ours}"
                    cases[key] = (solver, scenario, limit_s, ResultOf(ours))
                    labels[key] = labels[ours] | {"solver": name}
    return cases, labels


def write_results(rows: list[Row], out: Path) -> None:
    write_table(pd.DataFrame(rows).drop(columns="history", errors="ignore"), out / "runs.csv")
    strict = json.loads(json.dumps(rows), parse_constant=lambda _: None)
    write_text(out / "runs.json", json.dumps({"format": 1, "runs": strict}))
    write_text(out / "tables.md", to_markdown(rows))
    plot_gaps(rows, out / "gap_against_time.png")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, help="folder for the results")
    add("--scenario", default="taipower")
    add("--load", type=Path, action="append", default=[], help="a load file; may be repeated")
    add("--prices", type=Path, action="append", default=[], help="a price file; may be repeated")
    add("--no-built-in", action="store_true", help="leave out the scenario's own week")
    add("--grids", nargs="+", choices=GRID_KINDS, default=GRID_KINDS)
    add("--every", type=int, default=4, help="use every so many weeks of a file (4)")
    add("--weeks", type=int, help="only the first so many weeks of each grid")
    add("--hours", type=int, help="shorten each week to this")
    add("--rivals", nargs="*", choices=RIVALS, default=RIVALS, help="with no names, ours runs alone")
    add("--rival-weeks", type=int, help="run the rivals on only the first so many weeks of each grid")
    add("--time-limit", type=float, help="our seconds for a week (60 with commitment, else 20)")
    add("--gap", type=float, default=0.0, help="our stopping gap (0: use the whole time)")
    add("--paper-limit", type=float, default=600.0, help="most seconds for the paper's formulation (600)")
    add(
        "--pypsa-limit",
        type=float,
        default=60.0,
        help="seconds for a PyPSA solve, and again for its repair (60)",
    )
    options = parser.parse_args()
    if any(count is not None and count < 1 for count in (options.every, options.weeks, options.hours)):
        parser.error("--every, --weeks and --hours take 1 or more")
    if any(name.startswith("pypsa") for name in options.rivals) and not find_spec("pypsa"):
        parser.error('PyPSA is not installed; run pip install ".[compare]", or give --rivals paper')
    return options


def main() -> int:
    options = parse_options()
    check_writable(options.out, folder=True)
    cases, labels = list_runs(options)
    rows: list[Row] = []

    def on_done(key: str, result: Row | Failure) -> None:
        row: Row = labels[key] | ({"error": result.error} if isinstance(result, Failure) else result)
        rows.append(row)
        write_results(rows, options.out)
        verdict = row.get("error") or f"gap {percent(row['gap'])} in {row['seconds']:.1f} s"
        print(
            f"{len(rows)}/{len(cases)} {row['grid']}, {row['week']}, {row['solver']}: {verdict}", flush=True
        )

    warm_up(None)  # so that no timed run compiles or loads the kernels
    run_cases(run, cases, store=options.out / "runs", workers=1, on_done=on_done)
    print(f"\n{to_markdown(rows)}")
    return int(any("error" in row or row.get("agrees") is False for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
