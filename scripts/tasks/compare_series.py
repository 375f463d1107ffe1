"""The tasks' synthetic series beside the real ones that they imitate, as a Markdown table and a picture.

python scripts/tasks/compare_series.py DATA [--plot FILE.png]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from make_series import RECIPES, real_days
from matplotlib.figure import Figure

from psu_env.files.markdown import table
from psu_env.scenario import FloatArray
from psu_env.tasks import load_task

SERIES = {
    "hourly_prices": ("market-v1", "hourly prices", "EUR/MWh"),
    "quarter_hour_prices": ("quarter-hour-v1", "15-minute prices", "EUR/MWh"),
    "load": ("merit-order-v1", "load", "MW"),
}
SHOWN_WEEK = 20  # of the year


def statistics(values: FloatArray, forecast: FloatArray | None, per_hour: int) -> dict[str, str]:
    series, median = pd.Series(values), np.median(values)
    figures = {
        "median": f"{median:,.0f}",
        "standard deviation": f"{series.std():,.0f}",
        "1st percentile": f"{series.quantile(0.01):z,.0f}",
        "99th percentile": f"{series.quantile(0.99):,.0f}",
        "steps below zero": f"{(values < 0).mean():.1%}",
        "a day's mean range": f"{np.ptp(values.reshape(-1, 24 * per_hour), axis=1).mean():,.0f}",
        "correlation over an hour": f"{series.autocorr(per_hour):.2f}",
        "correlation over a day": f"{series.autocorr(24 * per_hour):.2f}",
    }
    if forecast is None:
        return figures
    error = series - forecast
    return figures | {
        "forecast error, over the median": f"{error.std() / median:.3f}",
        "its correlation over an hour": f"{error.autocorr(per_hour):.2f}",
        "its change in an hour": f"{error.diff(per_hour).std() / median:.3f}",
        "its excess kurtosis": f"{error.kurt():.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of public data; see docs/reference/data.md")
    parser.add_argument("--plot", type=Path, help="draw a week of May of each")
    given = parser.parse_args()
    columns, figure = {}, Figure(figsize=(11, 6), layout="constrained")
    for (name, (task, label, unit)), axes in zip(
        SERIES.items(), figure.subplots(3, 2, sharey="row"), strict=True
    ):
        days, source = real_days(given.data, RECIPES[name]), pd.read_csv(given.data / RECIPES[name].source)
        train, in_week = load_task(task).scenario("train"), days.index.isocalendar().week == SHOWN_WEEK
        assert train.forecast is not None and train.forecast.series is not None
        real_forecast = source["forecast_dnn"].to_numpy() if "forecast_dnn" in source else None
        pairs = {
            "real": (days.to_numpy().ravel(), real_forecast, np.argmax(in_week) * days.shape[1]),
            "synthetic": (train.series, train.forecast.series.values, (SHOWN_WEEK - 1) * train.steps),
        }
        for (kind, (values, forecast, first)), panel in zip(pairs.items(), axes, strict=True):
            columns[f"{label}, {kind}"] = statistics(values, forecast, train.steps_per_hour)
            rows, day = first + np.arange(train.steps), np.arange(train.steps) / days.shape[1]
            panel.plot(day, values[rows], linewidth=1.2, label="truth")
            if forecast is not None:
                panel.plot(day, forecast[rows], linewidth=0.9, label="day-ahead forecast")
            panel.set(title=f"{kind.capitalize()} {label}", xlim=(0, 7), xticks=range(8), xticklabels=[])
            panel.set_xticks(
                np.arange(7) + 0.5, ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], minor=True
            )
            panel.tick_params(which="minor", length=0)
        axes[0].set_ylabel(unit)
    frame = pd.DataFrame(columns).fillna("")
    print(table(["", *frame.columns], frame.reset_index().to_numpy().tolist(), labels=1))
    if given.plot:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.savefig(given.plot, dpi=90)


if __name__ == "__main__":
    main()
