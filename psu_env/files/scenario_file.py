"""Load a scenario from its files and options."""

from __future__ import annotations

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psu_env.files.scenario_parts import plant_from, reservoir_from
from psu_env.files.scenario_spec import ScenarioSpec
from psu_env.scenario import Outage, Penalties, Reserve, Scenario, ThermalUnit

BUILT_IN_FOLDER = Path(__file__).parent.parent / "data"


def _counts(given: Any) -> tuple[int, ...]:
    return tuple(int(part) for part in (given.split(",") if isinstance(given, str) else given))


def load_scenario(
    source: Any = "taipower",
    *,
    grid: Any = None,
    load: Any = None,
    prices: Any = None,
    column: Any = None,
    currency: Any = None,
    start: Any = None,
    hours: Any = None,
    units: Any = None,
    head: Any = None,
    points: Any = None,
    timezone: Any = None,
    fill: bool = False,
    standby: Any = None,
    reserve: Any = None,
    date_order: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    sheet: Any = None,
    unit: Any = None,
    warn_unused_rows: bool = True,
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file."""
    path = BUILT_IN_FOLDER / str(source) / f"{source}.toml"
    path = path if path.exists() else Path(source)
    spec = ScenarioSpec.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    grid = grid or ("market" if prices is not None else spec.grid.kind)
    given = prices if grid == "market" else load
    if given is None:
        given = path.parent / str(spec.grid.prices if grid == "market" else spec.grid.load)
    time = None
    if isinstance(given, str | Path):
        table = pd.read_csv(given)
        values = table[column or table.columns[-1]].to_numpy(float)
        if "time" in table:
            time = pd.DatetimeIndex(pd.to_datetime(table["time"]))
            if time.tz is not None:
                timezone, time = timezone or "UTC", time.tz_convert(None)
    else:
        values = np.asarray(given, dtype=float)
    fleet = []
    if grid != "market":
        for row in pd.read_csv(path.parent / str(spec.grid.fleet)).to_dict("records"):
            steps = [k for k in range(1, 100) if pd.notna(row.get(f"mw_{k}"))]
            fleet.append(
                ThermalUnit(
                    row["name"],
                    tuple(float(row[f"mw_{k}"]) for k in steps),
                    tuple(float(row[f"cost_{k}"]) for k in steps),
                    row["fuel"],
                    bool(row["must_run"]),
                    row["min_up_h"],
                    row["min_down_h"],
                    float(row["startup_cost"]),
                    float(row["shutdown_cost"]),
                )
            )
    start_row = 0
    if start is not None:
        start_row = (
            start
            if isinstance(start, int) or time is None
            else time.get_loc(pd.Timestamp(start).tz_localize(None))
        )
    plants = [plant_from(plant) for plant in spec.plants]
    if units is not None:
        plants = [replace(p, available_units=n) for p, n in zip(plants, _counts(units), strict=True)]
    if standby is not None:
        plants = [replace(p, standby_units=n) for p, n in zip(plants, _counts(standby), strict=True)]
    held = None if spec.reserve is None else Reserve(**spec.reserve.model_dump())
    return Scenario(
        name=spec.name or path.stem,
        currency=currency or ("" if prices is not None else spec.currency),
        reservoirs=tuple(map(reservoir_from, spec.reservoirs)),
        plants=tuple(plants),
        grid=grid,
        series=values,
        hours=hours or min(168, len(values) - start_row),
        start_row=start_row,
        fleet=tuple(fleet),
        series_time=None if time is None else time.to_numpy("datetime64[s]"),
        timezone=timezone,
        penalties=Penalties(**spec.penalties.model_dump())
        if spec.penalties and prices is None
        else Penalties(),
        reserve=held if reserve is None else replace(held or Reserve(), requirement_mw=float(reserve)),
        outages=tuple(Outage(o.unit, o.start_hour or 0, o.end_hour or 10**6) for o in spec.outages),
        fixed_range=head,
        points=None if points is None else _counts(points),
    )
