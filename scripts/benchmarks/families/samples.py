"""The project's own sample plants, on their built-in weeks or on public data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from families.series import WEEK_H
from psu_env import Scenario, load_scenario

Weeks = dict[str, Callable[[], Scenario]]


def taipower(data: Path | None, **options: Any) -> Weeks:
    """In a market, a week of each quarter; else the built-in week, the real one, and one of each half."""
    load = partial(load_scenario, "taipower", warn_unused_rows=False, **options)
    if data is None:
        return {"built-in": load}
    if options["grid"] == "market":
        year = partial(load, prices=data / "smard" / "de_lu_2024.csv", currency="EUR")
        return {f"week {week}": partial(year, start=week * WEEK_H) for week in range(0, 52, 13)}
    year = partial(load, load=data / "taipower" / "year_2025-06-09.csv")
    real = partial(load, load=data / "taipower" / "week_2016-12-17.csv")
    weeks = {f"week {week}": partial(year, start=week * WEEK_H) for week in range(0, 52, 26)}
    return {"built-in": load, "real": real, **weeks}


def with_reserve(data: Path | None) -> Weeks:
    week = "built-in" if data is None else "real"
    return {f"{mw} MW": taipower(data, grid="commitment", reserve=mw)[week] for mw in (985, 3000)}


def merchant() -> Weeks:
    return {"built-in": partial(load_scenario, "merchant")}


def tiny_lakes() -> Weeks:
    files = sorted(Path(__file__).parents[1].glob("small/*.toml"))
    return {file.stem: partial(load_scenario, file) for file in files}
