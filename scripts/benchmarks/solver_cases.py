"""The rows of solver.py's table: for each kind of plant, its weeks and its time limit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import four_units
import jrc_plants
from cascades import cascade

from psu_env import InputError, Scenario, load_scenario
from psu_env.scenario import WEEK_H

Weeks = dict[str, Scenario]
CASCADES = 8  # two of each layout


class Case(NamedTuple):
    limit_s: float
    weeks: Callable[[], Weeks]
    gap: float = 0.0  # where the weeks are many, a solve stops at this
    has_rivals: bool = False


def list_cases(data: Path | None) -> dict[str, Case]:
    """Without the public data, the built-in weeks stand in, and the rows that need it are left out."""
    committed, small = (
        partial(_weeks, data, grid="commitment"),
        sorted(Path(__file__).parent.glob("small/*.toml")),
    )
    cases = {
        "commitment": Case(60, committed, has_rivals=True),
        "commitment-soon": Case(5, committed),
        "reserve-985": Case(60, lambda: dict([next(iter(committed(reserve=985).items()))])),
        "reserve-3000": Case(60, lambda: dict([next(iter(committed(reserve=3000).items()))])),
        "merit-order": Case(20, partial(_weeks, data, grid="merit-order"), has_rivals=True),
        "market": Case(20, partial(_weeks, data, grid="market"), has_rivals=True),
        "merchant": Case(20, partial(one_file, "merchant")),
        "cascades": Case(20, lambda: {f"seed {seed}": cascade(seed) for seed in range(CASCADES)}),
    }
    cases |= {f"small-{file.stem.replace('_', '-')}": Case(20, partial(one_file, file)) for file in small}
    if data is not None:
        cases["quarter-hours"] = Case(60, partial(_quarter_hours, data), gap=0.002)
        cases["jrc"] = Case(10, partial(_jrc_plants, data), gap=0.001)
    return cases


def one_file(source: str | Path) -> Weeks:
    return {"its own": load_scenario(source)}


def _weeks(data: Path | None, **options: Any) -> Weeks:
    """In a market a week of each quarter; else the real week, the built-in one and every fourth."""
    load = partial(load_scenario, "taipower", warn_unused_rows=False, **options)
    if data is None:
        return {"built-in": load()}
    if options["grid"] == "market":
        weeks, year, every = {}, load(prices=data / "smard" / "de_lu_2024.csv", currency="EUR"), 13
    else:
        weeks = {"real": load(load=data / "taipower" / "week_2016-12-17.csv"), "built-in": load()}
        year, every = load(load=data / "taipower" / "year_2025-06-09.csv"), 4
    return weeks | {f"week {week}": year.window(week * WEEK_H, WEEK_H) for week in range(0, 52, every)}


def _quarter_hours(data: Path) -> Weeks:
    whole = four_units.whole_series(data, four_units.QUARTERS, 15)
    weeks = four_units.every_fourth_week(whole, None) + four_units.clock_change_weeks(whole)
    return {f"week {index}": week for index, week in enumerate(weeks)}


def _jrc_plants(data: Path) -> Weeks:
    prices = jrc_plants.first_prices(data, WEEK_H)
    sheets = enumerate(jrc_plants.datasheets(data))
    return {
        f"{index} {name}": jrc_plants.scenario_of(sheet, prices)
        for index, (name, sheet) in sheets
        if not isinstance(sheet, InputError)
    }
