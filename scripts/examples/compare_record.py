"""Set an operator's recorded week beside the solver's, on the built-in scenario.

    python scripts/examples/compare_record.py RECORD.csv --load LOAD.csv [--grid KIND] [--time-limit SECONDS]

The solver may use only as many units as the record does, and commits the thermal fleet in every row.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from baselines import milp
from baselines.repair import repair
from psu_env import Scenario
from psu_env.files.schedule_file import load_with_schedule
from psu_env.scenario import FloatArray


def round_trip(storage_mw: FloatArray) -> float:
    return float(storage_mw.clip(min=0).sum() / -storage_mw.clip(max=0).sum())


def with_units_used(scenario: Scenario, storage_mw: FloatArray) -> Scenario:
    by_plant = np.split(storage_mw.any(axis=0), np.cumsum([plant.units for plant in scenario.plants])[:-1])
    return scenario.with_units([int(used.sum()) for used in by_plant])


def with_weaker_pumps(scenario: Scenario, factor: float) -> Scenario:
    plants = []
    for plant in scenario.plants:
        types = [
            replace(one, pump_m3_per_mwh=tuple(factor * lift for lift in one.pump_m3_per_mwh))
            for one in plant.unit_types
        ]
        plants.append(replace(plant, unit_types=tuple(types)))
    return replace(scenario, plants=tuple(plants))


def fleet_serving(scenario: Scenario, storage_mw: FloatArray) -> Scenario:
    """The grid alone, on the load that these powers leave, whether or not the plants could give them."""
    load_mw = scenario.series.copy()
    load_mw[scenario.start_row :][: scenario.hours] -= storage_mw.sum(axis=1)
    return replace(scenario.without_storage(), series=load_mw)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("record", type=Path)
    parser.add_argument("--load", required=True)
    parser.add_argument("--grid", default="commitment", choices=["commitment", "merit-order"])
    parser.add_argument("--time-limit", type=float, default=60, help="for the repair and each of five solves")
    arguments = parser.parse_args()
    scenario, record = load_with_schedule(arguments.record, load=arguments.load, grid=arguments.grid)
    repaired = repair(scenario, record, arguments.time_limit)
    recorded_mw, repaired_mw = record.storage_mw, repaired.schedule.storage_mw
    print(f"The repair changes {repaired.changed_mwh:,.0f} of {np.abs(recorded_mw).sum():,.0f} MWh.")

    def solve(problem: Scenario) -> milp.Result:
        return milp.solve(problem, arguments.time_limit, without_storage=False)

    alike = with_units_used(scenario, recorded_mw)
    lossy = with_weaker_pumps(alike, round_trip(recorded_mw) / round_trip(repaired_mw))
    idle, best, best_lossy = solve(scenario.without_storage()), solve(alike), solve(lossy)
    rows = [
        ("no storage", idle, 0 * recorded_mw),
        ("record, at face value", solve(fleet_serving(scenario, recorded_mw)), recorded_mw),
        ("solver, with the record's losses", best_lossy, best_lossy.schedule.storage_mw),
        ("record, repaired", solve(fleet_serving(scenario, repaired_mw)), repaired_mw),
        ("solver", best, best.schedule.storage_mw),
    ]
    print("\n| week | generated, GWh | pumped, GWh | cost | bound | saving |\n|---|---|---|---|---|---|")
    for label, result, storage_mw in rows:
        energy = f"{storage_mw.clip(min=0).sum() / 1e3:.1f} | {-storage_mw.clip(max=0).sum() / 1e3:z.1f}"
        millions = [
            f"{amount / 1e6:z,.1f}" for amount in (result.cost, result.bound, idle.cost - result.cost)
        ]
        flag = "" if result.report.feasible else " (violations)"
        print(f"| {label}{flag} | {energy} | {' | '.join(millions)} |")
    print(
        f"\nMoney in millions of {scenario.currency}. Repaired record feasible: {repaired.report.feasible}."
    )


if __name__ == "__main__":
    main()
