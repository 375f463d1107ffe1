"""How reading and validating grow: a week of hours against quarter hours, and one year against ten.

python scripts/benchmarks/files.py [--years 10] [--repeats 3]
"""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import time
import timeit
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import psu_env
from psu_env.files.schedule_file import load_with_schedule, write_schedule

YEAR_H = 8760
ZONE = "Europe/Berlin"
CASES = {
    "clean": "clean hourly load, and a schedule of 10 storage and 54 thermal units",
    "export": "15-minute MWh with decimal commas and clock changes, and a schedule of 10 storage units",
}


def write_files(folder: Path, case: str, hours: int) -> None:
    """The built-in week's load over and over, with noise, and a schedule that often needs adjusting."""
    rng = np.random.default_rng(0)
    week = psu_env.load_scenario()
    load_mw = np.resize(week.series, hours) + rng.normal(0, 100, hours)
    time_index = pd.date_range("2015-01-01", periods=hours, freq="h", tz=ZONE, name="time")
    storage_mw = np.zeros((hours, len(week.unit_names)))
    storage_mw[time_index.hour < 6, 0] = -264.0
    storage_mw[time_index.hour >= 18, 0] = rng.uniform(190, 230, (time_index.hour >= 18).sum())
    folder.mkdir()
    if case == "clean":
        pd.Series(load_mw, time_index, name="load_mw").to_csv(folder / "load.csv")
        thermal_on = np.ones((hours, len(week.fleet)), dtype=np.bool_)
        schedule = psu_env.Schedule(storage_mw, week.unit_names, thermal_on, week.thermal_names, time_index)
    else:
        quarters = pd.date_range(time_index[0], periods=4 * hours, freq="15min").strftime("%d.%m.%Y %H:%M")
        energy = pd.Series(
            np.repeat(load_mw / 4, 4) + rng.normal(0, 5, 4 * hours), quarters, name="Last [MWh]"
        )
        energy.to_csv(folder / "load.csv", sep=";", decimal=",", float_format="%.2f", index_label="Datum von")
        schedule = psu_env.Schedule(storage_mw, week.unit_names, time=time_index)
    write_schedule(schedule, folder / "schedule.csv")


def read_and_validate(folder: Path, case: str) -> tuple[float, float]:
    """Processor seconds for each of the two."""
    grid = "commitment" if case == "clean" else "merit-order"
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=psu_env.InputWarning):
        scenario, schedule = load_with_schedule(
            folder / "schedule.csv", load=folder / "load.csv", grid=grid, timezone=ZONE
        )
    read = time.process_time()
    psu_env.validate(scenario, schedule)
    return read - began, time.process_time() - read


def peak_mb(warm_up: Path, folder: Path, case: str) -> float:
    """The peak of allocated memory, in a process that has seen only one week before."""
    read_and_validate(warm_up, case)
    tracemalloc.start()
    read_and_validate(folder, case)
    return (tracemalloc.get_traced_memory()[1] + pa.default_memory_pool().max_memory()) / 1e6


def best_seconds(one_year: Path, many_years: Path, case: str, years: int, repeats: int) -> np.ndarray:
    """[step, horizon]. One year is run `years` times in a row, so that both horizons meet the same noise."""
    rounds = [
        [
            np.mean([read_and_validate(one_year, case) for _ in range(years)], axis=0),
            read_and_validate(many_years, case),
        ]
        for _ in range(repeats)
    ]
    return np.min(rounds, axis=0).T


def week_seconds(grid: str, step_min: int, repeats: int) -> float:
    """To validate the built-in week, with one unit that pumps by night and generates in the evening."""
    with warnings.catch_warnings(action="ignore", category=psu_env.InputWarning):
        scenario = psu_env.load_scenario(grid=grid, step_min=step_min)
    hour, storage_mw = scenario.series_hour_of_week % 24, np.zeros((scenario.steps, len(scenario.unit_names)))
    storage_mw[:, 0] = np.select([hour < 6, hour >= 18], [-264.0, 210.0])
    validate = partial(psu_env.validate, scenario, psu_env.Schedule.of(scenario, storage_mw))
    return min(timeit.repeat(validate, timer=time.process_time, repeat=1 + 5 * repeats, number=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--years", type=int, default=10, help="the long horizon")
    parser.add_argument("--repeats", type=int, default=3, help="rounds, of which the fastest counts")
    arguments = parser.parse_args()
    if arguments.years < 2 or arguments.repeats < 1:
        parser.error("give at least 2 years and 1 repeat")
    for grid in ("market", "merit-order", "commitment"):
        hourly_s, fine_s = (week_seconds(grid, step_min, arguments.repeats) for step_min in (60, 15))
        both = f"{1e3 * hourly_s:.1f} ms by the hour, {1e3 * fine_s:.1f} ms by the quarter hour"
        print(f"validating a week, {grid}: {both}; ratio {fine_s / hourly_s:.1f}")
    horizons_h = {"warm-up": 168, "1 year": YEAR_H, f"{arguments.years} years": arguments.years * YEAR_H}
    context = multiprocessing.get_context("spawn")
    for case, description in CASES.items():
        with (
            tempfile.TemporaryDirectory() as scratch,
            ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
        ):
            folders = [Path(scratch, name) for name in horizons_h]
            for folder, hours in zip(folders, horizons_h.values(), strict=True):
                write_files(folder, case, hours)
            warm_up, one_year, many_years = folders
            peaks_mb = [pool.submit(peak_mb, warm_up, folder, case).result() for folder in folders[1:]]
            read_and_validate(warm_up, case)
            seconds = best_seconds(one_year, many_years, case, arguments.years, arguments.repeats)
        table = pd.DataFrame(
            [*seconds, seconds.sum(axis=0), peaks_mb],
            index=["reading, s", "validating, s", "both, s", "peak memory, MB"],
            columns=[one_year.name, many_years.name],
        )
        table["ratio"] = table.iloc[:, 1] / table.iloc[:, 0]
        print(f"{description}\n{table.to_string(float_format='{:.2f}'.format)}\n")


if __name__ == "__main__":
    main()
