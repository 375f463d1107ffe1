"""What a trader keeps on German prices of 2017, with each day sold at the gate.

python scripts/benchmarks/fading.py --prices de_prices_2016_2017.csv --out DIR [--weeks 2 15 28 41]

Three backtests run on each week. Two know `forecast_dnn`: past it, one fades to the usual week, as
`psu backtest` does, and one repeats the forecast's last day. The third knows the next day's true prices,
which is a ceiling. Each finished backtest is kept in DIR, so the same command resumes.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from baselines.backtest import run_backtest
from psu_env import Scenario, load_scenario
from psu_env.files.atomic import write_text
from psu_env.outlook import Outlook
from psu_env.scenario import Forecast, Issued

PLANT = Path(__file__).with_name("four_units.toml")
FIRST_MONDAY = pd.Timestamp("2017-01-02")
HISTORY = pd.Timedelta(weeks=5)


def repeating(scenario: Scenario) -> Scenario:
    """With issues that reach to the window's end by repeating their last day, so that nothing fades."""
    outlook, issues = Outlook(scenario), []
    for step in [0, *outlook.issue_steps.tolist()]:
        rows = scenario.start_row + np.arange(step, scenario.steps)
        issues.append([rows, outlook.known(step, len(rows))[0], np.full(len(rows), rows[0])])
    return replace(scenario, forecast=Forecast("given", None, Issued(*np.hstack(issues))))


WAYS = {
    "last day repeats": repeating,
    "fading": lambda scenario: scenario,
    "auction": lambda scenario: replace(scenario, forecast=Forecast("auction")),
}


def week_of(prices: pd.DataFrame, week: int) -> Scenario:
    """The file has 24 hours in every day, so it is read as a clock that never changes."""
    start = FIRST_MONDAY + pd.Timedelta(weeks=week - 1)
    table = prices[start - HISTORY : start + pd.Timedelta(hours=167)].tz_localize("UTC")
    options = {"column": "price", "forecast": "forecast_dnn", "timezone": "UTC", "currency": "EUR"}
    return load_scenario(PLANT, prices=table, start=start, hours=168, **options)  # type: ignore[arg-type]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--prices", required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--weeks", type=int, nargs="+", default=range(1, 53), help="of 2017, from 1")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    prices = pd.read_csv(options.prices, index_col="time", parse_dates=True)

    rows = []
    for week in options.weeks:
        for way, knowing in WAYS.items():
            file = options.out / f"week {week}, {way}, effort {options.effort:g}.json"
            if not file.exists():
                scenario = knowing(week_of(prices, week))
                result = run_backtest(scenario, effort=options.effort, threads=options.threads)
                figures = {"profit": -result.cost, "bound": -result.hindsight.bound}
                write_text(file, json.dumps(figures | {"violations": len(result.report.violations)}))
            rows.append({"week": week, "way": way} | json.loads(file.read_text()))
            print(rows[-1], flush=True)

    table = pd.DataFrame(rows)
    profit = table.pivot(index="week", columns="way", values="profit")[list(WAYS)]
    bound = table.groupby("week")["bound"].min()  # each is valid, so the least is too
    shares = profit.div(bound, axis=0)
    shares.loc["all"] = profit.sum() / bound.sum()
    print(f"\nPercent of the bound with perfect foresight:\n{(100 * shares).round(1)}")
    print(f"Violations: {table['violations'].sum()}")


if __name__ == "__main__":
    main()
