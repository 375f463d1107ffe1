"""The paper's formulation and PyPSA beside our solver, on four weeks of each grid.

    python scripts/benchmarks/rivals.py --out rivals --data DATA

It takes about half an hour, and needs the machine to itself. Each run is stored as it ends, so the same
command resumes. The tables are printed, and written to tables.md.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
from families.samples import taipower
from rival_paper import check_plain, solve_paper
from yardstick import Row, markdown, percent

from baselines import milp
from baselines.study.jobs import Budget, run_on_true_plant
from baselines.sweep import Failure, ResultOf, fingerprint, run_cases
from psu_env import InputError, Scenario, Schedule
from psu_env.files.atomic import check_writable, write_text
from psu_env.files.markdown import cell

OUR_LIMITS_S = {"commitment": 60.0, "merit-order": 20.0, "market": 20.0}
PAPER_GAP = 0.005
PYPSA_GAP = 1e-4
REPAIR_S = 15.0


def gap_of(cost: float | None, bound: float | None) -> float:
    if cost is None or bound is None or not math.isfinite(cost - bound):
        return math.inf
    if cost <= bound:
        return 0.0
    return (cost - bound) / abs(cost) if cost else math.inf


def seconds_to_paper_gap(history: list[Any]) -> float | None:
    return next((seconds for seconds, cost, bound in history if gap_of(cost, bound) <= PAPER_GAP), None)


def run_ours(scenario: Scenario, time_limit: float, gap: float) -> Row:
    result = milp.solve(scenario, time_limit, gap)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.fault is not None:
        raise RuntimeError(result.fault)
    history = [(step.seconds, step.cost, step.bound) for step in result.history]
    names = "cost bound seconds saving cost_without_storage bound_without_storage"
    return {name: getattr(result, name) for name in names.split()} | {
        "violations": len(result.report.violations),
        "seconds_to_paper_gap": seconds_to_paper_gap(history),
    }


def run_paper(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    row = solve_paper(scenario, time_limit, PAPER_GAP)
    its_s = seconds_to_paper_gap(row.pop("history"))
    return row | {"seconds_to_paper_gap": its_s, "our_seconds_to_paper_gap": ours["seconds_to_paper_gap"]}


def run_pypsa(scenario: Scenario, time_limit: float, ours: Row) -> Row:
    row, schedule = _pypsa(scenario, time_limit)
    true = run_on_true_plant(scenario, schedule, Budget(min(time_limit, REPAIR_S)))
    without, saving = ours["cost_without_storage"], ours["saving"]
    return row | {
        "violations": sum(true["broken_rules"].values()),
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


def run(solver: Callable[..., Row], *arguments: Any) -> Row:
    if isinstance(arguments[-1], Failure):
        raise RuntimeError("our own solve failed")
    highspy.Highs.resetGlobalScheduler(True)  # or one run's thread count would bind the next
    row = solver(*arguments)
    return {"gap": gap_of(row["cost"], row["bound"])} | row


def list_runs(options: argparse.Namespace) -> dict[str, tuple[Row, tuple[Any, ...]]]:
    """The labels of each run, and the arguments of `run`."""
    runs: dict[str, tuple[Row, tuple[Any, ...]]] = {}
    for grid in options.grids:
        for week, load in list(taipower(options.data, grid=grid).items())[: options.weeks]:
            scenario = replace(load(), hours=options.hours) if options.hours else load()
            check_plain(scenario)
            settings = scenario, options.time_limit or OUR_LIMITS_S[grid], options.gap
            ours = f"ours {grid} {fingerprint(week, *settings)}"
            labels = {"grid": grid, "week": week, "solver": "ours"}
            runs[ours] = labels, (run_ours, *settings)
            for name in options.rivals:
                if grid != "market" or name != "pypsa-fleet":
                    arguments = RIVALS[name], scenario, options.rival_limit, ResultOf(ours)
                    runs[f"{name} {options.rival_limit} after {ours}"] = labels | {"solver": name}, arguments
    return runs


def _seconds(seconds: float | None) -> str:
    return "not reached" if seconds is None else f"{seconds:.1f}"


def _paper_cells(row: Row) -> dict[str, str]:
    return {
        "our seconds to 0.5%": _seconds(row["our_seconds_to_paper_gap"]),
        "its seconds to 0.5%": _seconds(row["seconds_to_paper_gap"]),
        "stopped at, s": _seconds(row["seconds"]),
        "its gap then": percent(row["gap"]) if math.isfinite(row["cost"]) else "no schedule",
    }


def _pypsa_cells(row: Row) -> dict[str, str]:
    return {
        "seconds": _seconds(row["seconds"]),
        "its gap": percent(row["gap"]),
        "promised": cell(row["promised_share"], ".1%"),
        "violations": str(row["violations"]),
        "after repair": cell(row["repaired_share"], ".1%"),
        "violations left": str(row["repaired_violations"]),
    }


def _fleet_cells(row: Row) -> dict[str, str]:
    return {
        "our bound": f"{row['our_bound']:,.0f}",
        "our cost": f"{row['our_cost']:,.0f}",
        "its bound": f"{row['bound']:,.0f}",
        "its cost": f"{row['cost']:,.0f}",
        "agree": "yes" if row["agrees"] else "NO",
    }


TABLES = {
    "paper": ("The paper's formulation, cold in HiGHS", _paper_cells),
    "pypsa": ("PyPSA's plan on the true plant, in shares of our saving", _pypsa_cells),
    "pypsa-fleet": ("The fleet alone, beside PyPSA", _fleet_cells),
}


def to_markdown(rows: list[Row]) -> str:
    parts = []
    for solver, (title, cells) in TABLES.items():
        runs = [row for row in rows if row["solver"] == solver and "error" not in row]
        lines = [{"grid": row["grid"], "week": row["week"]} | cells(row) for row in runs]
        if lines:
            parts.append(f"### {title}\n\n{markdown(list(lines[0]), [list(x.values()) for x in lines])}")
    parts += ["Failed: {grid}, {week}, {solver}: {error}".format(**row) for row in rows if "error" in row]
    return "\n\n".join(parts) + "\n"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, help="folder for the results")
    add(
        "--data",
        type=Path,
        help="the folder of public data (docs/reference/data.md); without it, the built-in weeks",
    )
    add("--grids", nargs="+", choices=OUR_LIMITS_S, default=list(OUR_LIMITS_S))
    add("--weeks", type=int, default=4, help="the first so many weeks of each grid (4)")
    add("--hours", type=int, help="shorten each week to this")
    add("--time-limit", type=float, help="our seconds for a week, in place of each grid's own")
    add("--gap", type=float, default=0.0, help="stop our solves at this gap")
    add("--rivals", nargs="+", choices=RIVALS, default=list(RIVALS))
    add("--rival-limit", type=float, default=30.0, help="seconds for a rival's solve (30)")
    options = parser.parse_args()
    if any(count is not None and count < 1 for count in (options.weeks, options.hours)):
        parser.error("--weeks and --hours take 1 or more")
    if any(name.startswith("pypsa") for name in options.rivals) and not find_spec("pypsa"):
        parser.error('PyPSA is not installed; run pip install ".[compare]", or give --rivals paper')
    return options


def main() -> int:
    options = parse_options()
    check_writable(options.out, folder=True)
    runs = list_runs(options)
    rows: list[Row] = []

    def on_done(key: str, result: Row | Failure) -> None:
        row: Row = runs[key][0] | ({"error": result.error} if isinstance(result, Failure) else result)
        rows.append(row)
        verdict = row.get("error") or f"gap {percent(row['gap'])} in {row['seconds']:.1f} s"
        print(f"{len(rows)}/{len(runs)} {row['grid']}, {row['week']}, {row['solver']}: {verdict}", flush=True)

    for grid in options.grids:  # so that no timed run compiles or loads the kernels
        milp.solve(replace(taipower(None, grid=grid)["built-in"](), hours=24), effort=1)
    cases = {key: arguments for key, (_, arguments) in runs.items()}
    run_cases(run, cases, store=options.out / "runs", workers=1, on_done=on_done)
    strict = json.loads(json.dumps(rows), parse_constant=lambda _: None)
    write_text(options.out / "runs.json", json.dumps({"format": 1, "runs": strict}))
    write_text(options.out / "tables.md", to_markdown(rows))
    print(f"\n{to_markdown(rows)}")
    return int(any("error" in row or row.get("agrees") is False for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
