"""The proven gap on every kind of plant, and the paper's formulation and PyPSA on four weeks of each grid.

    python scripts/benchmarks/solver.py --out solver --data DATA

It takes about an hour, and needs the machine to itself. Each run is stored as it ends, so the same
command resumes; give a new --out after changing the solver. The tables are printed, and written to tables.md.
"""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
import pandas as pd
from rival_paper import check_plain, solve_paper
from solver_cases import Case, list_cases, one_file
from solver_results import PAPER_GAP, Row, gap_of, percent, plot_gaps, to_markdown

from baselines import milp
from baselines.milp.search.warm_up import warm_up
from baselines.study.jobs import Budget, run_on_true_plant
from baselines.sweep import Failure, fingerprint, run_cases
from psu_env import InputError, Scenario, Schedule
from psu_env.files.atomic import check_writable, write_text
from psu_env.files.table_out import write_table

PYPSA_GAP = 1e-4
REPAIR_S = 15.0
Runs = dict[str, tuple[Any, ...]]


def seconds_to_paper_gap(history: list[Any]) -> float | None:
    return next((seconds for seconds, cost, bound in history if gap_of(cost, bound) <= PAPER_GAP), None)


def run_ours(scenario: Scenario, time_limit: float, gap: float) -> Row:
    result = milp.solve(scenario, time_limit, gap)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.fault is not None:
        raise RuntimeError(result.fault)
    history = [(step.seconds, step.cost, step.bound) for step in result.history]
    history.append((result.seconds, result.cost, result.bound))
    names = "cost bound seconds saving gap_of_saving cost_without_storage bound_without_storage bound_source"
    return {name: getattr(result, name) for name in names.split()} | {
        "time_limit": time_limit,
        "stops_at": gap,
        "violations": len(result.report.violations),
        "seconds_to_paper_gap": seconds_to_paper_gap(history),
        "history": history,
    }


def run_paper(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    """Where it is stopped short of the gap, `speed_up` is only a lower limit."""
    row = solve_paper(scenario, time_limit, PAPER_GAP)
    our_s, its_s = ours["seconds_to_paper_gap"], seconds_to_paper_gap(row["history"])
    speed_up = our_s and (its_s or row["seconds"]) / our_s
    return row | {"seconds_to_paper_gap": its_s, "our_seconds_to_paper_gap": our_s, "speed_up": speed_up}


def run_pypsa(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    row, schedule = _pypsa(scenario, time_limit)
    true = run_on_true_plant(scenario, schedule, Budget(min(time_limit, REPAIR_S)))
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
        raise RuntimeError(f"PyPSA found no schedule in {time_limit:g} s; raise --rival-limit")
    return row, schedule


RIVALS = {"paper": run_paper, "pypsa": run_pypsa, "pypsa-fleet": run_pypsa_fleet}


def run(solver: Any, *arguments: Any) -> Row:
    highspy.Highs.resetGlobalScheduler(True)  # or one run's thread count would bind the next
    row = solver(*arguments)
    return {"gap": gap_of(row["cost"], row["bound"])} | row


def our_runs(options: argparse.Namespace, cases: dict[str, Case]) -> tuple[Runs, dict[str, Row]]:
    """The sweep's cases, and the labels of each."""
    runs: Runs = {}
    labels = {}
    for name, case in cases.items():
        for index, (week, scenario) in enumerate(list(case.weeks().items())[: options.weeks]):
            scenario = replace(scenario, hours=options.hours) if options.hours else scenario
            settings = (
                scenario,
                options.time_limit or case.limit_s,
                case.gap if options.gap is None else options.gap,
            )
            key = f"ours {name} {fingerprint(week, *settings)}"
            rivalled = case.has_rivals and index < options.rival_weeks
            runs[key] = run_ours, *settings
            labels[key] = {"case": name, "week": week, "solver": "ours", "rivalled": rivalled}
    return runs, labels


def rival_runs(
    options: argparse.Namespace, ours: Runs, results: dict[str, Any], labels: dict[str, Row]
) -> Runs:
    """Adds to `labels`."""
    runs: Runs = {}
    for key, (_, scenario, *_) in ours.items():
        for name in (
            options.rivals if labels[key]["rivalled"] and not isinstance(results[key], Failure) else ()
        ):
            if scenario.grid != "market" or name != "pypsa-fleet":
                check_plain(scenario)
                rival = f"{name} {options.rival_limit} after {key}"
                runs[rival] = RIVALS[name], scenario, options.rival_limit, results[key]
                labels[rival] = labels[key] | {"solver": name}
    return runs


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
    add("--data", type=Path, help="the folder of public data (docs/data.md); without it, the built-in weeks")
    add("--only", nargs="+", choices=list_cases(Path()), metavar="CASE", help="only these rows: %(choices)s")
    add("--scenario", type=Path, action="append", default=[], help="one more row, of 20 s; may be repeated")
    add("--weeks", type=int, help="only the first so many weeks of each row")
    add("--hours", type=int, help="shorten each week to this")
    add("--time-limit", type=float, help="our seconds for a week, in place of each row's own")
    add("--gap", type=float, help="our stopping gap, likewise")
    add("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS), help="with no names, ours runs alone")
    add(
        "--rival-weeks",
        type=int,
        default=4,
        help="run the rivals on the first so many weeks of each grid (4)",
    )
    add("--rival-limit", type=float, default=30.0, help="seconds for a rival's solve (30)")
    options = parser.parse_args()
    if any(count is not None and count < 1 for count in (options.weeks, options.hours)):
        parser.error("--weeks and --hours take 1 or more")
    if missing := set(options.only or ()) - set(list_cases(options.data)):
        parser.error(f"{', '.join(sorted(missing))} cannot run without --data")
    if any(name.startswith("pypsa") for name in options.rivals) and not find_spec("pypsa"):
        parser.error('PyPSA is not installed; run pip install ".[compare]", or give --rivals paper')
    return options


def main() -> int:
    options = parse_options()
    check_writable(options.out, folder=True)
    cases = {name: case for name, case in list_cases(options.data).items() if name in (options.only or name)}
    cases |= {str(file): Case(20, partial(one_file, file)) for file in options.scenario}
    ours, labels = our_runs(options, cases)
    rows: list[Row] = []

    def on_done(key: str, result: Row | Failure) -> None:
        row: Row = labels[key] | ({"error": result.error} if isinstance(result, Failure) else result)
        rows.append(row)
        verdict = row.get("error") or f"gap {percent(row['gap'])} in {row['seconds']:.1f} s"
        print(
            f"{len(rows)}/{len(labels)} {row['case']}, {row['week']}, {row['solver']}: {verdict}", flush=True
        )

    warm_up(None)  # so that no timed run compiles or loads the kernels
    results = run_cases(run, ours, store=options.out / "runs", workers=1, on_done=on_done)
    # HiGHS searches on one core, so the rivals run side by side, one on each.
    run_cases(run, rival_runs(options, ours, results, labels), store=options.out / "runs", on_done=on_done)
    write_results(rows, options.out)
    print(f"\n{to_markdown(rows)}")
    return int(any("error" in row or row.get("agrees") is False for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
