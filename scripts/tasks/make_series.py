"""Make the tasks' synthetic series and forecasts, from models that are fitted to public data.

    python scripts/tasks/make_series.py DATA --out FOLDER

The files in psu_env/tasks/v1 were made so, once. They are what a task is: another NumPy may draw other
numbers, and other series make a new version. `compare_series.py` sets them beside the real data.

A value is first turned into its normal score. A day's scores are then a mean for the season and the weekday,
plus an anomaly that follows from the days before, plus a Gaussian draw with the covariance of that season.
The forecast is the best linear estimate of the anomaly from a noisy copy of it. Turned back into prices, its
errors are largest where prices are extreme, which gives them their heavy tails.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, signal, stats

from psu_env.core.layout import Array
from psu_env.outlook.synthetic import LOAD_ERRORS, PRICE_ERRORS
from psu_env.scenario import FloatArray

YEAR_DAYS = 364
SEASON_DAYS = 30  # the standard deviation of the span whose days lend a day their covariance
MEMORY_DAYS = 14
SCORES = np.linspace(-3.75, 3.75, 31)  # at which the real quantiles are taken


class Recipe(NamedTuple):
    source: str  # under DATA; its first two columns are the time and the value
    zone: str | None  # if its times are UTC
    per_unit: int  # values are stored as whole numbers of 1 / per_unit
    train_years: int
    test_weeks: int
    error_size: float  # over the median
    error_correlation: float  # from hour to hour
    seed: int


RECIPES = {
    "hourly_prices": Recipe("forecasts/de_prices_2016_2017.csv", None, 10, 8, 26, *PRICE_ERRORS[:2], 1),
    # No forecast of these prices is public. The hourly ones' errors are 0.38 of the prices' standard
    # deviation, and that is 0.22 of the median here.
    "quarter_hour_prices": Recipe(
        "smard/de_lu_15min_2025-10_2026-08.csv", "Europe/Berlin", 10, 3, 13, 0.22, PRICE_ERRORS.correlation, 2
    ),
    "load": Recipe("taipower/year_2025-06-09.csv", None, 1, 4, 13, *LOAD_ERRORS[:2], 3),
}
VALIDATION_WEEKS = 13


def real_days(data: Path, recipe: Recipe) -> pd.DataFrame:
    """[local day, step]. The hour that a clock change drops is interpolated, and a repeated one averaged."""
    table = pd.read_csv(data / recipe.source)
    time = pd.DatetimeIndex(table.iloc[:, 0])
    time = time.tz_convert(recipe.zone).tz_localize(None) if recipe.zone else time
    return table.iloc[:, 1].groupby([time.normalize(), time.time]).mean().unstack().interpolate(axis=1)


def calendar(day_of_year: Array, weekday: Array) -> FloatArray:
    angle = 2 * np.pi * day_of_year / YEAR_DAYS
    waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(angle)), *waves, *(weekday == day for day in (0, 4, 5, 6))])


def memory(anomalies: FloatArray) -> FloatArray:
    """What a day inherits from those before: their mean, and the last one's four-hour means and last step."""
    return np.r_[anomalies.mean(), anomalies[-1].reshape(6, -1).mean(axis=1), anomalies[-1, -1]]


def drawn_scores(real: pd.DataFrame, days: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """The mean and the anomaly of each step of so many days, from a Monday on 1 January."""
    values, dates = real.to_numpy(), pd.DatetimeIndex(real.index)
    scores = stats.norm.ppf(stats.rankdata(values) / (values.size + 1)).reshape(values.shape)
    day_of_year = dates.day_of_year.to_numpy() - 1
    terms = calendar(day_of_year, dates.day_of_week.to_numpy())
    by_term = np.linalg.lstsq(terms, scores)[0]
    seen = scores - terms @ by_term
    memories = np.array([memory(seen[day - MEMORY_DAYS : day]) for day in range(MEMORY_DAYS, len(seen))])
    by_memory = np.linalg.lstsq(memories, seen[MEMORY_DAYS:])[0]
    news = seen[MEMORY_DAYS:] - memories @ by_memory

    anomalies = np.zeros((MEMORY_DAYS + days, values.shape[1]))
    for day in range(days):
        apart_days = (day_of_year[MEMORY_DAYS:] - day + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
        weights = stats.norm.pdf(apart_days, scale=SEASON_DAYS)
        draw = np.sqrt(weights / weights.sum()) * rng.standard_normal(len(news)) @ news
        anomalies[MEMORY_DAYS + day] = memory(anomalies[day : MEMORY_DAYS + day]) @ by_memory + draw
    mean = calendar(np.arange(days), np.arange(days) % 7) @ by_term
    return mean.ravel(), anomalies[MEMORY_DAYS:].ravel()


def drawn_series(real: pd.DataFrame, recipe: Recipe) -> FloatArray:
    """[step, truth or forecast]: the train years, a year for validation, and one for testing."""
    rng, per_hour = np.random.default_rng(recipe.seed), real.shape[1] // 24
    mean, anomaly = drawn_scores(real, (recipe.train_years + 2) * YEAR_DAYS, rng)
    train = slice(recipe.train_years * YEAR_DAYS * real.shape[1])
    quantiles = np.quantile(real, stats.norm.cdf(SCORES))
    drawn_quantiles = np.quantile((mean + anomaly)[train], stats.norm.cdf(SCORES))
    truth = np.interp(mean + anomaly, drawn_quantiles, quantiles)

    frequency = np.fft.rfftfreq(len(anomaly))
    spectrum = np.interp(frequency, *signal.welch(anomaly[train], nperseg=56 * real.shape[1], detrend=False))
    white = np.fft.rfft(rng.standard_normal(len(anomaly)))

    def forecast(noise: FloatArray) -> FloatArray:
        """The noise is given by the logarithms of its size and of the slope of its spectrum."""
        amplitude = np.exp(noise[0]) * np.hypot(1, frequency * 24 * per_hour) ** -np.exp(noise[1])
        gain = spectrum / (spectrum + 2 * amplitude**2)
        expected = np.fft.irfft(gain * (np.fft.rfft(anomaly) + amplitude * white))
        return np.interp(mean + expected, drawn_quantiles, quantiles)

    def misfit(noise: FloatArray) -> list[float]:
        error = (truth - forecast(noise))[train]
        correlation = np.corrcoef(error[per_hour:], error[:-per_hour])[0, 1]
        size = error.std() / np.median(truth[train])
        return [size / recipe.error_size - 1, correlation - recipe.error_correlation]

    noise = optimize.least_squares(misfit, [0.5, 0.0], bounds=([-3, -3], [5, 1.5])).x
    return np.column_stack([truth, forecast(noise)])


def split_weeks(series: FloatArray, recipe: Recipe) -> dict[str, FloatArray]:
    """[week, step, truth or forecast] for each split. The last two are spread evenly over their years."""
    years = series.reshape(recipe.train_years + 2, 52, -1, 2)
    return {
        "train": np.concatenate(years[:-2]),
        "validation": years[-2, 1 :: 52 // VALIDATION_WEEKS],
        "test": years[-1, 1 :: 52 // recipe.test_weeks],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of public data; see docs/reference/data.md")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for name, recipe in RECIPES.items():
        weeks = split_weeks(drawn_series(real_days(given.data, recipe), recipe), recipe)
        whole = {split: np.rint(recipe.per_unit * part).astype("<i2") for split, part in weeks.items()}
        np.savez_compressed(given.out / f"synthetic_{name}.npz", per_unit=recipe.per_unit, **whole)  # type: ignore[arg-type]
        print(f"synthetic_{name}.npz: " + ", ".join(f"{len(part)} {split}" for split, part in weeks.items()))


if __name__ == "__main__":
    main()
