"""A result's small tables, which the terminal and the report both show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from psu_env.plots.panels import has_values, local_times, names
from psu_env.replay.summary import hour_runs, money_per

VALUES_NOTE = (
    "These are slopes for a small change, with every unit's mode and every head range as scheduled: "
    "a larger change can start a unit or cross a head edge, and then the cost jumps."
)


class Day(NamedTuple):
    label: str
    last_hour: int
    volume_mm3: list[float]  # of each reservoir
    level_m: list[float]


class ValueRange(NamedTuple):
    label: str
    units: str
    lowest: float
    mean: float
    highest: float


def cost_parts(dataset: xr.Dataset) -> list[tuple[str, float]]:
    """The parts that add up to the operating cost; none if energy is all of it."""
    market = dataset.attrs["grid"] == "market"
    parts = [
        ("purchases less sales" if market else "fuel", "energy_cost", 1),
        ("starts and stops", "start_cost", 1),
        ("reserve income", "reserve_income", -1),
        ("value of water used", "stored_water_value", -1),
    ]
    sums = [(label, sign * float(dataset[name].sum())) for label, name, sign in parts if dataset[name].any()]
    return sums if any(label != parts[0][0] for label, _ in sums) else []


def day_ends(dataset: xr.Dataset) -> list[Day]:
    """The operating guide. A last day that stops short of midnight says where it stops."""
    time, days = local_times(dataset), []
    for day, end in enumerate(dataset["day_end_boundary"].values.tolist()):
        if time is None:
            label = f"day {day + 1}" + (f", to hour {end}" if end % 24 else "")
        else:
            last = time[end - 1]
            label = f"{last:%a %Y-%m-%d}" + (f", to {last.hour + 1:02}:{last:%M}" if last.hour < 23 else "")
        volumes, levels = (dataset[f"day_end_{name}"].values[day] for name in ("volume_mm3", "level_m"))
        days.append(Day(label, end - 1, volumes.tolist(), levels.tolist()))
    return days


def value_ranges(dataset: xr.Dataset) -> list[ValueRange]:
    """The marginal price and each water value over the horizon, where a solve has given them."""
    currency, rows = dataset.attrs["currency"], []
    if has_values(dataset, "marginal_price"):
        rows.append(("marginal price", "MWh", dataset["marginal_price"].values))
    if has_values(dataset, "marginal_reserve_price"):
        rows.append(("reserve", "MWh", dataset["marginal_reserve_price"].values))
    if has_values(dataset, "break_even_price"):
        for plant in names(dataset, "plant"):
            rows.append((f"{plant} breaks even", "MWh", dataset["break_even_price"].sel(plant=plant).values))
    for reservoir in names(dataset, "reservoir"):
        for name, per in (("water_value_per_mm3", "Mm³"), ("water_value_per_mwh", "MWh")):
            if has_values(dataset, name):
                rows.append((f"water in {reservoir}", per, dataset[name].sel(reservoir=reservoir).values))
    return [
        ValueRange(label, money_per(currency, per), *(float(f(known)) for f in (np.min, np.mean, np.max)))
        for label, per, values in rows
        if len(known := values[np.isfinite(values)])
    ]


def barred_units(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """The units that may not run, as (who, when or why)."""
    units, standby = np.array(names(dataset, "unit")), dataset["standby"].values == 1
    kinds = {"on standby": standby, "not available": ~standby & (dataset["scheduled"].values == 0)}
    barred = [(", ".join(units[which]), why) for why, which in kinds.items() if which.any()]
    for name, dimension in (("in_service", "unit"), ("thermal_in_service", "thermal")):
        if name in dataset:
            for unit, in_service in zip(names(dataset, dimension), dataset[name].values.T, strict=True):
                if hours := np.flatnonzero(in_service == 0).tolist():
                    barred.append((unit, f"outage in hour{'s' * (len(hours) > 1)} {hour_runs(hours)}"))
    return barred
