"""Imported power systems against their published optima and PyPSA, and the real week with assumed ramps.

    python scripts/benchmarks/power_systems.py DATA --out FOLDER [--only CASE ...]

Each solve has its own time limit, and stops once it has proven its own gap. A case whose figures are already
in FOLDER, from the same code and options, is not run again.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from public_data import finish, print_table

from baselines import milp
from baselines.sweep import fingerprint
from psu_env import InputWarning, Scenario, load_scenario
from psu_env.files.atomic import write_bytes
from psu_env.files.markdown import cell
from psu_env.files.systems.pglib import read_pglib
from psu_env.files.systems.pypsa_network import read_pypsa
from psu_env.files.systems.system import PowerSystem

ROUNDING = 1e-6  # of a cost, between two solvers
# Assumed, and not Taipower's: the share of its capacity by which a unit can move in an hour. These units also
# start and stop at their least output. Nuclear units have one output, and gas turbines no limit.
ASSUMED_RAMPS = {"coal": 0.3, "oil": 0.5, "lng": 0.6}


class Case(NamedTuple):
    file: str
    seconds: float
    gap: float  # at which its solve stops
    best_known: float | None = None
    within: float | None = None  # the target: of the best known or, with none, for the gap


_REAL_WEEK = "taipower/week_2016-12-17.csv"
CASES = {
    "egret-1": Case("uc/egret_case_1.json", 120, 5e-4, 4_201_915.02, 5e-4),
    "egret-2": Case("uc/egret_case_2.json", 120, 5e-4, 5_454_367.77, 5e-4),
    "egret-3": Case("uc/egret_case_3.json", 120, 5e-4, 5_999_272.36, 5e-4),
    "rts-january": Case("uc/pglib_rts_gmlc_2020-01-27.json", 300, 5e-3, 1_230_475, 5e-3),
    "rts-july": Case("uc/pglib_rts_gmlc_2020-07-06.json", 300, 5e-3, 3_729_195, 5e-3),
    "california": Case("uc/pglib_ca_2014-09-01_reserves_3.json", 300, 1e-3, 48_407.91),
    "gb-uc": Case("pypsa/gb-uc", 60, 1e-3),
    "week-ramps": Case(_REAL_WEEK, 120, 3e-3, within=3e-3),
    # These two go on to the limit, with and without storage, since the saving is a small difference.
    "saving-ramps": Case(_REAL_WEEK, 120, 0.0),
    "saving-no-ramps": Case(_REAL_WEEK, 120, 0.0),
}


def imported(system: PowerSystem) -> Scenario:
    """By way of the files that `psu init` writes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        for name, content in system.files().items():
            Path(folder, name).write_bytes(content)
        return load_scenario(folder)


def with_assumed_ramps(scenario: Scenario) -> Scenario:
    fleet = []
    for unit in scenario.fleet:
        if share := ASSUMED_RAMPS.get(unit.fuel):
            ramp_mw_h, min_mw = share * unit.mw[-1], unit.mw[0]
            unit = replace(
                unit, ramp_up_mw_h=ramp_mw_h, ramp_down_mw_h=ramp_mw_h, start_mw=min_mw, stop_mw=min_mw
            )
        fleet.append(unit)
    return replace(scenario, fleet=tuple(fleet))


def scenario_of(data: Path, name: str) -> Scenario:
    path = data / CASES[name].file
    if path.suffix == ".json":
        return imported(read_pglib(path))
    if name == "gb-uc":
        return imported(read_pypsa(path, approximate=True)).without_storage()
    week = load_scenario(load=path)
    return week if name == "saving-no-ramps" else with_assumed_ramps(week)


def solve_in_pypsa(path: Path, seconds: float, gap: float) -> dict[str, float]:
    """The network with no storage, simplified in PyPSA's own terms as the import says that it is."""
    import pypsa

    network = pypsa.Network(path)
    network.remove("StorageUnit", network.storage_units.index)
    generators = network.generators
    for key in ("marginal_cost", "p_min_pu"):
        varying = network.generators_t[key]
        generators.loc[varying.columns, key] = varying.mean()
        network.generators_t[key] = varying.iloc[:, :0]
    for way, switch in (("up", "start_up"), ("down", "shut_down")):
        reach = np.minimum(generators["p_min_pu"] + generators[f"ramp_limit_{way}"], 1.0)
        generators[f"ramp_limit_{switch}"] = reach.where(generators["committable"])
    options = {"time_limit": seconds, "mip_rel_gap": gap, "threads": 1, "output_flag": False}
    network.optimize(solver_name="highs", solver_options=options, include_objective_constant=False)
    info = network.model.solver_model.getInfo()
    return {"pypsa_cost": info.objective_function_value, "pypsa_bound": info.mip_dual_bound}


def run(name: str, given: argparse.Namespace) -> dict[str, Any]:
    case, scenario = CASES[name], scenario_of(given.data, name)
    began_s, limit_s = time.process_time(), None if given.effort else case.seconds
    with_baseline = name.startswith("saving")
    result = milp.solve(
        scenario, limit_s, case.gap, effort=given.effort, threads=given.threads, without_storage=with_baseline
    )
    figures = {key: getattr(result, key) for key in ("cost", "bound", "gap", "seconds", "fault")}
    figures |= {"clean": result.report.feasible, "processor_s": time.process_time() - began_s}
    figures |= {"effort": given.effort, "history": result.history}
    if with_baseline:
        figures |= {"saving": result.saving, "saving_interval": result.saving_interval}
    if name == "gb-uc":
        figures |= solve_in_pypsa(given.data / case.file, 5 * case.seconds, case.gap)
    return figures


def misses(case: Case, found: dict[str, Any]) -> list[str]:
    checks = {"the schedule breaks a rule": not found["clean"], str(found["fault"]): found["fault"]}
    if case.best_known is not None:
        checks["our bound is above the best known"] = found["bound"] > case.best_known * (1 + ROUNDING)
    if case.within is not None:
        off = found["gap"] if case.best_known is None else found["cost"] / case.best_known - 1
        checks[f"{off:.3%} is more than {case.within:.2%}"] = off > case.within
    if "pypsa_cost" in found:
        least = min(found["cost"], found["pypsa_cost"]) * (1 + ROUNDING)
        checks["one solver's schedule beats the other's bound"] = (
            max(found["bound"], found["pypsa_bound"]) > least
        )
    return [text for text, is_missed in checks.items() if is_missed]


def check(given: argparse.Namespace) -> list[str]:
    given.out.mkdir(parents=True, exist_ok=True)
    rows, lines, faults = [], [], []
    for name in given.only:
        case, saved = CASES[name], given.out / f"{name}-{fingerprint(given.effort, given.threads)}.json"
        if not saved.exists():
            write_bytes(saved, json.dumps(run(name, given)).encode())
        found = json.loads(saved.read_bytes())
        faults += [f"{name}: {text}" for text in misses(case, found)]
        other = found.get("pypsa_cost", case.best_known)
        costs = (cell(cost, ",.0f") for cost in (other, found["cost"], found["bound"]))
        shares = (cell(share, ".3%") for share in (other and found["cost"] / other - 1, found["gap"]))
        spent = f"effort {found['effort']:g}" if found["effort"] else f"{found['seconds']:.0f} s"
        rows.append([name, *costs, *shares, spent])
        if "saving" in found:
            low, high = found["saving_interval"]
            lines.append(
                f"{name}: storage saves {found['saving']:,.0f}, proven from {low:,.0f} to {high:,.0f}"
            )
        if "pypsa_bound" in found:
            lines.append(f"{name}: PyPSA's bound is {found['pypsa_bound']:,.0f}")
    print_table(
        ["case", "best known, or PyPSA", "our cost", "our bound", "above it", "our gap", "spent"], rows
    )
    print(*lines, sep="\n")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of public data; see docs/reference/data.md")
    parser.add_argument("--out", type=Path, required=True, help="a folder for each case's figures")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--effort", type=float, help="for each solve, in place of its time limit")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    finish(lambda: check(arguments))
