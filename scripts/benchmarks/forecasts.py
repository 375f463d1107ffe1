"""The share of perfect foresight that policies keep under each forecast, as a Markdown table.

    python scripts/benchmarks/forecasts.py FOLDER [--scenario FILE] [--weeks N] [--effort N]

FOLDER holds de_prices_2016_2017.csv and de_load_2024.csv (docs/reference/data.md). Prices are traded by the
scenario's plant, on the first test weeks of 2017. The load is scaled to the mean of the built-in Taipower
week, and served by that scenario's merit order. Optima are solved to an effort, so the figures repeat.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.benchmark import run_benchmark
from psu_env import Scenario, load_scenario

LOOKAHEAD_H = 36  # all that a day-ahead forecast holds when it is issued


def print_table(
    title: str, load: Callable[[str | None], Scenario], forecasts: list[Any], **options: Any
) -> None:
    for forecast in forecasts:
        result = run_benchmark(load(forecast), lookahead_h=LOOKAHEAD_H, **options)
        if result.errors:
            raise SystemExit("\n".join(result.errors.values()))
        rows, figures = result.summary, result.to_dict()
        if forecast == forecasts[0]:
            reached = figures["saving"] / (figures["cost_without_storage"] - figures["bound"])
            print(
                f"\n{title}, {result.protocol['weeks']} weeks; the optima save {reached:.1%} of the bound.\n"
            )
            print(f"| forecast | {' | '.join(rows.index)} |\n|---|{'---:|' * len(rows)}")
        cells = [
            f"{share:z.1%} ± {100 * (high - share):.1f}"
            for share, high in zip(rows["share_of_optimum"], rows["share_of_optimum_high"], strict=True)
        ]
        print(f"| {forecast or 'none (exact)'} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scenario", default="merchant", help="the plant that trades")
    parser.add_argument("--weeks", type=int, default=4)
    parser.add_argument("--effort", type=float, default=2)
    parser.add_argument("--policy", action="append", help="sdp, mpc and threshold by default")
    parser.add_argument("--only", choices=("prices", "load"))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    options = {name: getattr(given, name) for name in ("weeks", "effort", "workers")}
    options["policies"] = given.policy or ["sdp", "mpc", "threshold"]

    if given.only != "load":
        # Every day of the file has 24 hours, so its rows are read as they come.
        prices = pd.read_csv(given.folder / "de_prices_2016_2017.csv").drop(columns="time")[52 * 168 :]
        market: dict[str, Any] = {"prices": prices, "column": "price", "currency": "EUR", "hours": 168}
        print_table(
            "German prices of 2017",
            lambda forecast: load_scenario(given.scenario, forecast=forecast, **market),
            [None, "auction", "forecast_dnn", "forecast_lear", "synthetic", "persistence"],
            **options,
        )
    if given.only != "prices":
        load = pd.read_csv(given.folder / "de_load_2024.csv")[["load_actual_mw", "load_forecast_mw"]]
        load *= load_scenario("taipower").series.mean() / load["load_actual_mw"].mean()
        fleet: dict[str, Any] = {
            "load": load,
            "column": "load_actual_mw",
            "grid": "merit-order",
            "hours": 168,
        }
        print_table(
            "German load of 2024",
            lambda forecast: load_scenario("taipower", forecast=forecast, **fleet),
            [None, "load_forecast_mw", "synthetic", "persistence"],
            **options,
        )


if __name__ == "__main__":
    main()
