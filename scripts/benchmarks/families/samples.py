"""The project's own sample plants, on their built-in weeks or on public data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from families.series import WEEK_H
from psu_env import InputError, Scenario, load_scenario

Weeks = dict[str, Callable[[], Scenario]]


def taipower(data: Path | None, **options: Any) -> Weeks:
    """In a market, a week of each quarter; otherwise the built-in week, the real one and every fourth."""
    load = partial(load_scenario, "taipower", warn_unused_rows=False, **options)
    if data is None:
        return {"built-in": load}
    if options["grid"] == "market":
        year = partial(load, prices=data / "smard" / "de_lu_2024.csv", currency="EUR")
        return {f"week {week}": partial(year, start=week * WEEK_H) for week in range(0, 52, 13)}
    year = partial(load, load=data / "taipower" / "year_2025-06-09.csv")
    real = partial(load, load=data / "taipower" / "week_2016-12-17.csv")
    weeks = {f"week {week}": partial(year, start=week * WEEK_H) for week in range(0, 52, 4)}
    return {"built-in": load, "real": real, **weeks}


def with_reserve(data: Path | None) -> Weeks:
    week = "built-in" if data is None else "real"
    return {f"{mw} MW": taipower(data, grid="commitment", reserve=mw)[week] for mw in (985, 3000)}


def merchant() -> Weeks:
    return {"built-in": partial(load_scenario, "merchant")}


def tiny_lakes() -> Weeks:
    files = sorted(Path(__file__).parents[1].glob("small/*.toml"))
    return {file.stem: partial(load_scenario, file) for file in files}


def quarter_hours(data: Path) -> Weeks:
    import four_units  # not at the top, since these scripts use more than the public names

    whole = four_units.whole_series(data, four_units.QUARTERS, 15)
    weeks = four_units.every_fourth_week(whole, None) + four_units.clock_change_weeks(whole)
    return {f"week {index}": partial(whole.window, w.start_row, w.hours) for index, w in enumerate(weeks)}


def jrc(data: Path) -> Weeks:
    import jrc_plants

    prices = jrc_plants.first_prices(data, WEEK_H)
    return {
        f"{index} {name}": partial(jrc_plants.scenario_of, sheet, prices)
        for index, (name, sheet) in enumerate(jrc_plants.datasheets(data))
        if not isinstance(sheet, InputError)
    }
