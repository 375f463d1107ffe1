"""Whether the solver's own plant totals are accepted again, and left alone by a repair.

    python scripts/benchmarks/totals.py --prices FILE [--scenario NAME|FILE] [--weeks 10] [--without-rules]

For each week, the solver's totals are rounded to whole MW and loaded with a tolerance of 0.5 MW. Then the
exact totals are repaired; with --shared, after sharing them equally among the units, which breaks rules.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np

from baselines import milp
from baselines.repair import load_totals, repair
from psu_env import InputWarning, Scenario, Schedule, load_scenario

NO_UNIT_RULES = {"forbidden_mw": (), "min_run_h": 0.0, "min_rest_h": 0.0, "reversal_pause_h": 0.0}
NO_PLANT_RULES = dict.fromkeys(("max_starts_per_day", "max_export_mw", "max_import_mw"))


def without_rules(scenario: Scenario) -> Scenario:
    plants = (
        replace(
            plant, unit_types=tuple(replace(t, **NO_UNIT_RULES) for t in plant.unit_types), **NO_PLANT_RULES
        )  # type: ignore[arg-type]
        for plant in scenario.plants
    )
    return replace(scenario, plants=tuple(plants))


def row(scenario: Scenario, solved: Schedule, effort: float, shared: bool) -> str:
    totals_mw, units = solved.plant_mw(scenario), [plant.units for plant in scenario.plants]
    began = time.process_time()
    loading = load_totals(scenario, Schedule.of_totals(scenario, totals_mw.round()), 0.5, effort=effort)
    loaded = time.process_time()
    equal = Schedule.of(scenario, np.repeat(totals_mw / units, units, axis=1))
    found = repair(scenario, equal if shared else Schedule.of_totals(scenario, totals_mw), effort=effort)
    changed = len(found.total_changes) if found.report.feasible else "not clean"
    return f"{loading.outcome} | {loaded - began:.1f} | {changed} | {time.process_time() - loaded:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--prices", required=True)
    parser.add_argument("--scenario", default="taipower")
    parser.add_argument("--step", type=int, default=60)
    parser.add_argument("--weeks", type=int, default=10, help="spread evenly over the series")
    parser.add_argument("--without-rules", action="store_true", help="drop the operating rules")
    parser.add_argument("--shared", action="store_true", help="repair a schedule by unit")
    parser.add_argument("--effort", type=float, default=10, help="of each search; a solve has 1")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    whole = load_scenario(arguments.scenario, prices=arguments.prices, step_min=arguments.step)
    whole = without_rules(whole) if arguments.without_rules else whole
    print("| week | rounded totals | processor s | totals that a repair changes | processor s |")
    print("|---|---|---|---|---|")
    for week in np.linspace(0, len(whole.series) // whole.steps - 1, arguments.weeks).astype(int).tolist():
        scenario = whole.window(week * whole.steps)
        solved = milp.solve(scenario, effort=1, threads=1, without_storage=False)
        print(
            f"| {week} | {row(scenario, solved.schedule, arguments.effort, arguments.shared)} |", flush=True
        )


if __name__ == "__main__":
    main()
