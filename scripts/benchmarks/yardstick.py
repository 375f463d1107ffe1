"""The solver's proven gap on families of plants, fleets and constraints that it was never tuned to.

    python scripts/benchmarks/yardstick.py --out gaps                      # each family at its own time limit
    python scripts/benchmarks/yardstick.py --out gaps --only plants cascades --cases 4 --effort 5
    python scripts/benchmarks/yardstick.py --out gaps --effort 10 --without each

Each run is stored as it ends, so the same command resumes. A run under a time limit needs the machine to
itself; one at an effort does not. With an earlier release on PYTHONPATH, the same script measures that.
"""

from __future__ import annotations

import argparse
import importlib
import json
import math
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

from families import Constrained, Family, list_families

from baselines import milp
from baselines.sweep import Failure, fingerprint, run_cases
from psu_env import InputError, Scenario, load_scenario

Row = dict[str, Any]


class Settings(NamedTuple):
    time_limit: float | None
    effort: float | None
    stops_at: float  # a gap
    threads: int | None
    compares_operators: bool  # the solve without storage is then left out
    without: str | None = None  # the operator of the search that is switched off


class Run(NamedTuple):
    family: str
    name: str
    case: Constrained
    settings: Settings


def run(case: Constrained, settings: Settings) -> Row:
    """Under a user's constraints, the gap is to the bound on the schedules that keep them."""
    began_s = time.process_time()
    watched = switching_off().watched(settings.without) if settings.compares_operators else nullcontext(())
    with watched as gainers:
        result = milp.solve(
            case.scenario,
            settings.time_limit,
            settings.stops_at,
            effort=settings.effort,
            constraints=case.constraints,
            threads=settings.threads,
            without_storage=not settings.compares_operators,
        )
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.fault is not None:
        raise RuntimeError(result.fault)
    bound = result.bound if result.restricted_bound is None else result.restricted_bound
    return {
        "cost": result.cost,
        "bound": bound,
        "gap": (result.cost - bound) / abs(result.cost) if result.cost else math.inf,
        "bound_source": result.bound_source,
        "saving": result.saving,
        "cost_without_storage": result.cost_without_storage,
        "bound_without_storage": result.bound_without_storage,
        "gainers": sorted(gainers),
        "violations": len(result.report.violations),
        "seconds": result.seconds,
        "processor_s": time.process_time() - began_s,
    }


def switching_off() -> Any:
    """That module is not imported at the top, so that an earlier release can be measured."""
    return importlib.import_module("switching_off")


def list_runs(options: argparse.Namespace, families: dict[str, Family]) -> list[Run]:
    runs = []
    for family_name, family in families.items():
        time_limit = options.time_limit or (None if options.effort else family.limit_s)
        gap = family.gap if options.gap is None else options.gap
        settings = Settings(time_limit, options.effort, gap, options.threads, bool(options.without))
        for case_name, build in list(family.cases().items())[: options.cases]:
            built = build()
            case = Constrained(built, None) if isinstance(built, Scenario) else built
            if options.hours:
                case = case._replace(scenario=replace(case.scenario, hours=options.hours))
            runs.append(Run(family_name, case_name, case, settings))
    return runs


def rows_of(runs: list[Run], options: argparse.Namespace) -> list[Row]:
    """A stored result is used only if the case, the settings and the solver's code are the same."""
    by_key = {f"{r.family} {r.name} {fingerprint(r.case.scenario, r.settings)}": r for r in runs}
    rows: dict[str, Row] = {}

    def on_done(key: str, result: Row | Failure) -> None:
        done = by_key[key]
        figures = {"error": result.error, "gap": math.inf} if isinstance(result, Failure) else result
        rows[key] = {"family": done.family, "case": done.name} | done.settings._asdict() | figures
        print(f"{len(rows)}/{len(runs)} {describe(rows[key])}", flush=True)

    cases = {key: (each.case, each.settings) for key, each in by_key.items()}
    run_cases(run, cases, store=options.out / "runs", workers=options.workers, on_done=on_done)
    return [rows[key] for key in by_key]


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}" if math.isfinite(share) else "none"


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *lines))


def by_family(rows: list[Row], without: str | None = None) -> dict[str, list[Row]]:
    families: dict[str, list[Row]] = {}
    for row in rows:
        if row["without"] == without:
            families.setdefault(row["family"], []).append(row)
    return families


def gaps_table(rows: list[Row]) -> str:
    """A run that failed counts as the worst."""
    lines = []
    for name, runs in by_family(rows).items():
        gaps = [run["gap"] for run in runs]
        limit = f"effort {runs[0]['effort']:g}" if runs[0]["effort"] else f"{runs[0]['time_limit']:g} s"
        not_clean = sum(run.get("violations") != 0 for run in runs)
        stops_at = percent(runs[0]["stops_at"]) if runs[0]["stops_at"] else ""
        seconds = f"{median(run.get('seconds', math.inf) for run in runs):.0f}"
        figures = percent(median(gaps)), percent(max(gaps)), seconds, str(not_clean)
        lines.append([name, str(len(runs)), limit, stops_at, *figures])
    header = [
        "family",
        "cases",
        "limit",
        "stops at",
        "median gap",
        "worst gap",
        "median seconds",
        "not clean",
    ]
    return markdown(header, lines)


def operators_table(rows: list[Row], operators: list[str]) -> str:
    """The mean gap, since an operator that saves one case in four would not move the median.

    A case is solved again only without the operators that gained in it. A cell is blank if there was none.
    """
    families = by_family(rows)
    lines = [["(all operators)", *(percent(mean(run["gap"] for run in runs)) for runs in families.values())]]
    for without in operators:
        cells = []
        for name, runs in families.items():
            again = {run["case"]: run for run in by_family(rows, without).get(name, [])}
            cells.append(percent(mean(again.get(run["case"], run)["gap"] for run in runs)) if again else "")
        lines.append([without, *cells])
    return markdown(["mean gap without", *families], lines)


def describe(row: Row) -> str:
    name = f"{row['family']}, {row['case']}" + (f", without {row['without']}" if row["without"] else "")
    if "error" in row:
        return f"{name}: {row['error']}"
    return (
        f"{name}: gap {percent(row['gap'])}, cost {row['cost']:,.0f}, {row['bound_source']} bound "
        f"{row['bound']:,.0f}, {row['violations']} violations, {row['processor_s']:.0f} processor s"
    )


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
    add("--only", nargs="*", choices=list_families(), metavar="FAMILY", help="only these: %(choices)s")
    add("--scenario", type=Path, action="append", default=[], help="one more case, of 20 s; may be repeated")
    add("--cases", type=int, help="only the first so many cases of each family")
    add("--first-seed", type=int, default=0, help="draw other cases of the invented families")
    add("--step", type=int, help="minutes, in place of each invented family's own")
    add("--hours", type=int, help="shorten each week to this")
    add("--effort", type=float, help="for each solve, in place of its family's time limit")
    add("--time-limit", type=float, help="seconds for each solve, likewise")
    add("--gap", type=float, help="stop each solve at this gap")
    add("--threads", type=int, help="for each solve")
    add("--workers", type=int, default=1, help="solves at once; under a time limit, leave it at 1")
    add(
        "--without",
        nargs="+",
        default=[],
        metavar="OPERATOR",
        help="solve again without each of these, or 'each'",
    )
    options = parser.parse_args()
    if any(count is not None and count < 1 for count in (options.cases, options.hours)):
        parser.error("--cases and --hours take 1 or more")
    if options.without == ["each"]:
        options.without = switching_off().operator_names()
    if options.without and not set(options.without) <= set(switching_off().operator_names()):
        parser.error(f"--without takes 'each', or some of: {', '.join(switching_off().operator_names())}")
    return options


def main() -> int:
    options = parse_options()
    families = list_families(options.data, options.step, options.first_seed)
    if options.only is not None:
        families = {name: families[name] for name in options.only}
    if options.scenario:
        families["files"] = Family(20, lambda: {str(f): partial(load_scenario, f) for f in options.scenario})
    runs = list_runs(options, families)
    if not options.effort:  # so that no timed run compiles or loads the kernels
        for name in ("taipower", "merchant"):
            milp.solve(load_scenario(name, hours=24), effort=2)
    ordered = rows_of(runs, options)
    again = [
        each._replace(settings=each.settings._replace(without=name))
        for each, row in zip(runs, ordered, strict=True)
        for name in options.without
        if name in row.get("gainers", ())
    ]
    ordered += rows_of(again, options)
    tables = gaps_table(ordered) + (
        f"\n\n{operators_table(ordered, options.without)}" if options.without else ""
    )
    strict = json.loads(json.dumps(ordered), parse_constant=lambda _: None)
    (options.out / "runs.json").write_text(json.dumps({"format": 1, "runs": strict}), encoding="utf-8")
    (options.out / "tables.md").write_text(tables + "\n", encoding="utf-8")
    print(f"\n{tables}")
    return int(any("error" in row for row in ordered))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
