"""A result's small tables, as text that the terminal and the report both show."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.plots.reading import day_edges, is_market, local_times, names, number, step_h
from psu_env.plots.wording import percent, step_noun
from psu_env.replay.summary import clock_texts, hour_runs, hour_text, money_per
from psu_env.report.plan import Column, day_energy, day_money, step_columns


class Day(NamedTuple):
    label: str
    first_step: int
    end_step: int


class Digest(NamedTuple):
    """A table with a row for each day. `groups` name its columns, two by two, where they come in pairs."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    groups: tuple[str, ...] = ()
    note: str = ""


def days(dataset: xr.Dataset) -> list[Day]:
    """A last day that stops short of midnight says where it stops."""
    time, edges, found = local_times(dataset), day_edges(dataset).tolist(), []
    for day, (first, end) in enumerate(pairwise(edges), start=1):
        if time is None:
            end_h = dataset["boundary"].values[end]
            label = f"day {day}" + (f", to hour {hour_text(end_h)}" if end_h % 24 else "")
        else:
            ends = time[end - 1] + pd.Timedelta(minutes=dataset.attrs["step_min"])
            label = f"{time[first]:%a %Y-%m-%d}" + (
                f", to {ends:%H:%M}" if ends.day == time[first].day else ""
            )
        found.append(Day(label, first, end))
    return found


def money_by_day(dataset: xr.Dataset) -> Digest:
    columns = [*day_money(dataset), *day_energy(dataset)]
    total = [column.name for column in columns].index("profit" if is_market(dataset) else "cost")
    columns.insert(0, columns.pop(total))  # in view on a narrow page
    currency = dataset.attrs["currency"]
    headings = [column.title if column.units == currency else column.heading for column in columns]
    return Digest(", ".join(filter(None, ["By day", currency])), headings, _rows(columns))


def _rows(columns: list[Column]) -> list[list[str]]:
    cells = [
        ["" if np.isnan(value) else f"{value:z,.{column.decimals}f}" for value in column.values]
        for column in columns
    ]
    return [list(row) for row in zip(*cells, strict=True)]


def operating_guide(dataset: xr.Dataset) -> Digest:
    """Rivers and the sea have nothing to steer by."""
    lakes = dataset.isel(reservoir=dataset["boundless"].values == 0)
    rows = [
        [text for mm3, m in zip(*day, strict=True) for text in (f"{mm3:z,.3f}", f"{m:z,.2f}")]
        for day in zip(lakes["day_end_volume_mm3"].values, lakes["day_end_level_m"].values, strict=True)
    ]
    reservoirs = tuple(names(lakes, "reservoir"))
    return Digest("At the day's end", ["Mm³", "m"] * len(reservoirs), rows, reservoirs)


def thresholds(dataset: xr.Dataset) -> Digest | None:
    """The prices above which each plant generates and below which it pumps, where a solve has given them."""
    if "generates_above" not in dataset or not dataset.sizes["plant"]:
        return None
    prices = np.stack([dataset["generates_above"].values, dataset["pumps_below"].values], axis=-1)
    rows = [[f"{p:z,.2f}" if np.isfinite(p) else "never" for p in day.ravel()] for day in prices]
    note = "These are a guide, since starts, rules and limits also decide"
    if (share := number(dataset, "threshold_agreement")) is not None:
        note += f": {percent(share)} of the plan's {step_noun(dataset.attrs['step_min'])}s agree with them"
    plants, per_mwh = tuple(names(dataset, "plant")), money_per(dataset.attrs["currency"], "MWh")
    title = f"{'Price' if is_market(dataset) else 'Marginal cost'}, {per_mwh}"
    return Digest(title, ["generates above", "pumps below"] * len(plants), rows, plants, f"{note}.")


def plan_by_step(dataset: xr.Dataset) -> Digest:
    """Unlike the others, this has a row for each step. Its first column is the time."""
    columns, time = step_columns(dataset), local_times(dataset)
    when = map(hour_text, dataset["hour"].values) if time is None else clock_texts(time, "%H:%M")
    rows = [[label, *row] for label, row in zip(when, _rows(columns), strict=True)]
    return Digest("Plan", ["hour" if time is None else "from", *(column.heading for column in columns)], rows)


def barred_units(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """The units that may not run, as (who, when or why)."""
    units, standby = np.array(names(dataset, "unit")), dataset["standby"].values == 1
    kinds = {"on standby": standby, "not available": ~standby & (dataset["scheduled"].values == 0)}
    barred = [(", ".join(units[which]), why) for why, which in kinds.items() if which.any()]
    for name, dimension in (("in_service", "unit"), ("thermal_in_service", "thermal")):
        if name in dataset:
            for unit, in_service in zip(names(dataset, dimension), dataset[name].values.T, strict=True):
                if hours := dataset["hour"].values[in_service == 0].tolist():
                    runs = hour_runs(hours, step_h=step_h(dataset))
                    barred.append((unit, f"outage in hour{'s' * (len(hours) > 1)} {runs}"))
    return barred
