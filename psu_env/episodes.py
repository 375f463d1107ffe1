"""Episodes that vary: the fixed train and test weeks of a long series, and synthetic weeks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psu_env.core.tables import fleet_tables
from psu_env.errors import InputError
from psu_env.messages import quoted
from psu_env.scenario import WEEK_H, FloatArray, Scenario, Series
from psu_env.scenario.limits import HOURS

__all__ = ["SPLITS", "synthetic_scenario", "week_starts"]

SPLITS = ("train", "test", "all")
TEST_EVERY = 4
FIRST_MONDAY = np.datetime64("2001-01-01T00:00:00")  # synthetic series start here, far from any real data


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)


def check_number(name: str, value: Any, may_be_zero: bool = False) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf or (value == 0 and not may_be_zero):
        least = "0 or more" if may_be_zero else "above 0"
        raise InputError(f"{name} is {value!r}; give a finite number, {least}")


def check_split(split: Any) -> None:
    if split == "validation":
        raise InputError(f"split is 'validation', which only a task has; give one of {', '.join(SPLITS)}")
    if split not in SPLITS:
        raise InputError(f"split is {quoted(split)}; give one of {', '.join(SPLITS)}")


def week_starts(scenario: Scenario, split: str | Sequence[int] = "all") -> NDArray[np.int64]:
    """The first row of each week in a split. Play one with `scenario.window(row, scenario.hours)`.

    A "week" is a window of the scenario's length, and they follow one another from its own window on. Which
    rows are for testing depends on the series alone, so that no choice of `hours` or `start` trains on
    them: they are every fourth run of 168 hours, or the last quarter of a series of under four weeks. A
    window that would hold rows of both kinds is in neither split. A split may also be a list of first rows.
    """
    last_start = len(scenario.series) - scenario.steps
    if isinstance(split, list | tuple) and split:
        return np.array([whole_number("a row of the split", row, 0, last_start) for row in split], np.int64)
    check_split(split)
    rows = np.arange(scenario.start_row, last_start + 1, scenario.steps)
    if split == "all":
        return rows
    run = max(min(scenario.to_steps(WEEK_H), len(scenario.series) // TEST_EVERY), 1)
    starts: dict[str, list[int]] = {"train": [], "test": []}
    for first in range(0, len(scenario.series), TEST_EVERY * run):
        test_from = first + (TEST_EVERY - 1) * run
        starts["train"] += _windows_inside(scenario, rows, first, test_from)
        starts["test"] += _windows_inside(scenario, rows, test_from, test_from + run)
    if not starts["train"] or not starts["test"]:
        fix = f"hours of {WEEK_H} or fewer" if scenario.hours > WEEK_H else "a longer series"
        raise InputError(
            f"the series of scenario {scenario.name} has {len(rows)} window(s) of {scenario.hours:g} hours, "
            f"too few or too long for a train and a test split; "
            f"give {fix}, the split 'all', or synthetic weeks"
        )
    return np.array(starts[str(split)], np.int64)


def _windows_inside(scenario: Scenario, rows: NDArray[np.int64], first: int, end: int) -> list[int]:
    """Those of `rows` whose windows lie from `first` to `end`. If there is none, one starts at `first`."""
    last_start = min(end, len(scenario.series)) - scenario.steps
    inside = rows[rows.searchsorted(first) : rows.searchsorted(last_start, "right")].tolist()
    return inside or [first] * (scenario.start_row <= first <= last_start)


def synthetic_scenario(scenario: Scenario, seed: int = 0, weeks: int = 52) -> Scenario:
    """The scenario with a synthetic series of so many weeks: seasons, weekends, weather and a solar dip.

    Load less renewables is fitted to what the fleet can serve, and prices to the level and spread of the
    scenario's own. Renewables, river flows, reserve and outages repeat those of its window. The series starts
    on a Monday in January, and is linear between whole hours.
    """
    if scenario.forecast is not None and scenario.forecast.kind == "given":
        raise InputError(
            f"the forecast of scenario {scenario.name} is of its own series, and not of synthetic weeks; "
            "play that series (the split 'all'), or give the forecast 'synthetic'"
        )
    hours = whole_number("the number of synthetic weeks", weeks, 1, HOURS // WEEK_H) * WEEK_H
    hourly = _net_demand(np.random.default_rng(whole_number("the seed", seed, 0, 2**63 - 1)), hours)
    rows = scenario.to_steps(hours)
    shape = np.interp(scenario.to_hours(np.arange(rows)), np.arange(hours), hourly)

    def repeated(series: Series) -> Series:
        return np.resize(scenario.in_window(series), rows) if isinstance(series, np.ndarray) else series

    reserve, renewables = scenario.reserve, repeated(scenario.renewables)
    if reserve is not None:
        reserve = replace(
            reserve,
            requirement_mw=repeated(reserve.requirement_mw),
            price=repeated(reserve.price),
            products=tuple(replace(product, price=repeated(product.price)) for product in reserve.products),
        )
    return replace(
        scenario,
        name=f"{scenario.name:.150} (synthetic weeks)",
        series=_prices(scenario, shape)
        if scenario.grid == "market"
        else _load_mw(scenario, shape) + renewables,
        renewables=renewables,
        series_time=FIRST_MONDAY + np.arange(rows) * np.timedelta64(60 * scenario.step_min, "s"),
        timezone=None,
        start_row=0,
        hours=min(scenario.hours, hours),
        reserve=reserve,
        outages=tuple(replace(outage, dated=False) for outage in scenario.outages),
        reservoirs=tuple(
            replace(r, inflow_m3s=repeated(r.inflow_m3s), outflow_m3s=repeated(r.outflow_m3s))
            for r in scenario.reservoirs
        ),
    )


def _net_demand(rng: np.random.Generator, rows: int) -> FloatArray:
    """Demand less solar output, between -1 and 1. A seed's longer series starts with its shorter."""
    hour = np.arange(rows)
    clock, day = hour % 24, hour // 24
    warmth, cloud, *hourly = rng.standard_normal((rows // 24 + 1, 26)).T
    for index in range(1, len(warmth)):  # weather lasts some days
        warmth[index] = 0.75 * warmth[index - 1] + 0.66 * warmth[index]
        cloud[index] = 0.5 * cloud[index - 1] + 0.87 * cloud[index]

    def bump(at_h: float, width_h: float) -> FloatArray:
        return np.exp(-0.5 * (((clock - at_h + 12) % 24 - 12) / width_h) ** 2)

    summer = -np.cos(2 * np.pi * (hour / 24 - 20) / 364)
    working = np.array([1, 1, 1, 1, 0.95, 0.55, 0.35])[day % 7]
    daily = (
        working * (0.75 * bump(11, 3) + 0.55 * bump(15.5, 2.5)) + 0.65 * bump(19.5, 2) - 0.5 * bump(4, 2.5)
    )
    solar = (0.65 + 0.15 * summer) * (1 - 0.7 * np.tanh(cloud[day])) * bump(12.5, 2.2)
    weather = (
        0.14 * np.interp(hour, 24 * np.arange(len(warmth)), warmth) + 0.025 * np.ravel(hourly, "F")[:rows]
    )
    return np.tanh(0.8 * (daily - solar + 0.35 * summer + weather - 0.15))


def _load_mw(scenario: Scenario, shape: FloatArray) -> FloatArray:
    thermal, _ = fleet_tables(scenario, relaxed=True)
    least_mw, most_mw = thermal["min_mw"].sum(), thermal["max_mw"].sum()
    return least_mw + (most_mw - least_mw) * (0.55 + 0.35 * shape)


def _prices(scenario: Scenario, shape: FloatArray) -> FloatArray:
    level = float(scenario.series.mean())
    spread = max(float(scenario.series.std()), 0.2 * abs(level), 1.0)
    return level + spread * shape / 0.4  # 0.4 is about the shape's own spread
