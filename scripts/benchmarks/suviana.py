"""Suviana's December week (Borghetti, D'Ambrosio, Lodi and Martello, 2008) against its best known profit.

    python scripts/benchmarks/suviana.py DATA

The plant is written with curves at heads, and a river below it. Three things differ from the paper: head is
the mean of an hour and not that at its end, a pump's start costs the week's mean, and the 210 m³ that
a turbine's start spills are left out. So the plan is also priced on the paper's polynomials and start costs.
"""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from public_data import Budget, budget_of, finish, parser_of, print_table

from baselines import milp
from psu_env import Scenario, load_scenario
from psu_env.scenario.physics import MW_PER_M3S_M

PUBLISHED_EUR = 177_929
MOST_DIFFERENCE = 0.005
LEVELS, HEADS, POINTS = 37, 3, 15


def read(data: Path) -> tuple[dict[str, Any], pd.DataFrame]:
    plant = json.loads((data / "plants" / "suviana.json").read_text(encoding="utf-8"))
    return plant, pd.read_csv(data / "plants" / "suviana_december.csv")


def power_mw(plant: dict[str, Any], discharge_m3s: Any, head_m: Any) -> Any:
    net_head_m = head_m - plant["loss_m_per_q2"] * discharge_m3s**2
    return MW_PER_M3S_M * discharge_m3s * polyval(discharge_m3s, plant["efficiency_poly_in_q"]) * net_head_m


def scenario_of(data: Path) -> Scenario:
    plant, week = read(data)
    volumes_m3 = np.linspace(plant["vmin_m3"], plant["vmax_m3"], LEVELS)
    levels_m = np.maximum.accumulate(polyval(volumes_m3, plant["level_poly_in_v"]))  # it dips near the top
    heads_m = np.linspace(levels_m[0], levels_m[-1], HEADS) - plant["tail_level_m"]
    flows_m3s = np.linspace(plant["qmin_m3s"], plant["qmax_m3s"], POINTS)
    toml = f"""
        currency = "EUR"
        [[reservoirs]]
        name = "lake"
        volume_mm3 = {(volumes_m3 / 1e6).tolist()}
        level_m = {levels_m.tolist()}
        initial_mm3 = {plant["v0_m3"] / 1e6}
        end = {plant["vT_m3"] / 1e6}
        inflow_m3s = {{ file = "week.csv", column = "inflow_m3s" }}
        [[reservoirs]]
        name = "river"
        level_m = {plant["tail_level_m"]}
        [[plants]]
        name = "suviana"
        upper = "lake"
        lower = "river"
        units = 1
        initial_modes = ["off"]
        heads_m = {heads_m.tolist()}
        discharge_m3s = {[flows_m3s.tolist()] * HEADS}
        power_mw = {power_mw(plant, flows_m3s, heads_m[:, None]).tolist()}
        pump_mw = {[plant["pump_mw"]] * HEADS}
        pump_m3s = {[plant["pump_m3s"]] * HEADS}
        turbine_start_cost = {plant["turbine_start_cost_eur"]}
        pump_start_cost = {week["pump_start_cost_eur"].mean()}
        [grid]
        kind = "market"
        prices = {{ file = "week.csv", column = "price_eur_mwh" }}
    """
    with tempfile.TemporaryDirectory() as folder:
        week.to_csv(Path(folder, "week.csv"), index=False)
        Path(folder, "suviana.toml").write_text(toml, encoding="utf-8")
        return load_scenario(folder)


def profit_on_polynomials(data: Path, result: milp.Result) -> float:
    """The plan's discharges at the paper's powers, with head at the hour's end, less its start costs."""
    (plant, week), replay = read(data), result.report.dataset
    modes = np.sign(replay["power_mw"].values[:, 0])
    levels_m = polyval(1e6 * replay["volume_mm3"].values[1:, 0], plant["level_poly_in_v"])
    generated_mw = power_mw(plant, replay["discharge_m3s"].values[:, 0], levels_m - plant["tail_level_m"])
    net_mw = np.where(modes > 0, generated_mw, modes * plant["pump_mw"])
    starts = (modes != 0) & (np.diff(modes, prepend=0) != 0)
    start_costs = np.where(modes > 0, plant["turbine_start_cost_eur"], week["pump_start_cost_eur"])
    return float(net_mw @ week["price_eur_mwh"] - start_costs[starts].sum())


def check(data: Path, budget: Budget) -> list[str]:
    result = budget.solve(scenario_of(data))
    profits = {
        "our plan": -result.cost,
        "our plan, on the paper's polynomials": profit_on_polynomials(data, result),
        "our bound": -result.bound,
    }
    rows = [(name, f"{eur:,.0f}", f"{eur / PUBLISHED_EUR - 1:+.2%}") for name, eur in profits.items()]
    print_table(["", "profit, EUR", f"against the published {PUBLISHED_EUR:,}"], rows)
    print(budget)
    faults = ["the plan breaks a rule"] * (not result.report.feasible)
    if abs(profits["our plan"] / PUBLISHED_EUR - 1) > MOST_DIFFERENCE:
        faults.append(f"the profit is not within {MOST_DIFFERENCE:.1%} of the published one")
    return faults


if __name__ == "__main__":
    arguments = parser_of(__doc__, time_limit=30, gap=0.001).parse_args()
    finish(lambda: check(arguments.data, budget_of(arguments)))
