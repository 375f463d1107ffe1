"""Train the example agent across invented plants, and score it on plants that it never saw.

    python scripts/benchmarks/unseen_plants.py --out FOLDER [--steps N] [--seed N]

All the plants have four units, and trade at the synthetic prices and forecasts of market-v1: its train weeks
in training, and some of its test weeks in scoring. An agent that is already in the folder is only scored.
It needs the `sb3` extra.
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from families.plants import single_plant

from baselines.benchmark import run_benchmark
from baselines.policies import save_agent
from psu_env import Scenario
from psu_env.scenario.rows import with_rows_from
from psu_env.tasks import load_task

sys.path.append(str(Path(__file__).parents[1] / "examples"))

from train_agent import train_ppo

TASK = load_task("market-v1")
UNITS, TRAIN_WEEKS = 4, 156
POLICIES = ("threshold", "dp")  # dp sees the future; its schedule is the optimum where a short solve is worse


def plants_in_market(first_seed: int, number: int, market: Scenario) -> list[Scenario]:
    drawn = (single_plant(seed, TASK.step_min) for seed in count(first_seed))
    alike = (plant for plant in drawn if len(plant.unit_names) == UNITS)
    prices = {name: getattr(market, name) for name in ("series", "series_time", "forecast", "typical_value")}
    return [replace(plant, **prices) for plant in islice(alike, number)]


def train(file: Path, number: int, steps: int, seed: int) -> None:
    market = TASK.scenario("train")
    market = with_rows_from(market, np.arange(TRAIN_WEEKS * market.steps), 0)
    problem = {"scenarios": plants_in_market(0, number, market), "lookahead_h": TASK.lookahead_h}
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    began = time.process_time()
    save_agent(train_ppo("market", problem, steps, seed), file)
    print(f"{steps:,} steps on {number} plants in {(time.process_time() - began) / 60:.1f} processor minutes")


def score(file: Path, number: int, weeks: int, effort: float) -> None:
    results = []
    for plant in plants_in_market(1000, number, TASK.scenario("test")):
        policies = {"agent": file} | {name: name for name in POLICIES}
        result = run_benchmark(
            plant, policies, split="test", weeks=weeks, lookahead_h=TASK.lookahead_h, effort=effort, workers=1
        )
        if result.errors:
            raise SystemExit("\n".join(result.errors.values()))
        results.append(result.summary.assign(plant=plant.name))
        shares = result.summary["share_of_optimum"].map("{:.1%}".format).to_dict()
        print(plant.name, shares, "violations:", result.summary["violations"].tolist(), flush=True)
    columns = {"share_of_optimum": ["mean", "median", "min"], "share_of_bound": "mean", "violations": "sum"}
    print(f"Over plants. All but dp knew {result.protocol['known']}.")
    print(pd.concat(results).groupby("name").agg(columns).round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the agent")
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plants", type=int, default=28, help="to train on")
    parser.add_argument("--unseen", type=int, default=7, help="plants to score on")
    parser.add_argument("--weeks", type=int, default=3, help="for each of those")
    parser.add_argument("--effort", type=float, default=1, help="for each week's optimum")
    given = parser.parse_args()
    file = given.out / "agent.zip"
    if not file.exists():
        train(file, given.plants, given.steps, given.seed)
    score(file, given.unseen, given.weeks, given.effort)


if __name__ == "__main__":
    main()
