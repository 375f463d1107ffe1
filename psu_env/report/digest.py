"""A result's small tables, as text that the terminal and the report both show."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.plots.reading import day_edges, is_market, local_times, names, number, step_h
from psu_env.plots.wording import percent, step_noun
from psu_env.replay.summary import counted, hour_runs, hour_text, money_per
from psu_env.report.plan import day_table, plan_table

# By `stop_reason` or, in results of the first release, `status`.
ENDINGS = {
    **dict.fromkeys(["gap", "within_gap"], "Reached the stopping gap"),
    **dict.fromkeys(["time", "time_limit"], "Reached the time limit"),
    "effort": "Spent its effort",
    "exhausted": "Searched to the end",
    "interrupted": "Interrupted",
}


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


def origin(dataset: xr.Dataset) -> list[str]:
    """How a solve ended and what it was held to, in sentences."""
    attrs, sentences = dataset.attrs, []
    ending = ENDINGS.get(attrs.get("stop_reason", attrs.get("status", "")))
    if ending and (seconds := number(dataset, "seconds")) is not None:
        sentences.append(f"{ending} after {seconds:,.1f} s.")
    if "plans" in attrs:
        sentences.append(
            f"Followed {counted(attrs['plans'], 'plan')}, each for up to {attrs['horizon']:g} hours ahead."
        )
    if margin_m := number(dataset, "level_margin"):
        sentences.append(f"Planned for starting levels that may be {margin_m:g} m out.")
    return sentences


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
    table = day_table(dataset)
    table = table.iloc[:, 1 : table.shape[1] - dataset.sizes["reservoir"]]
    total = table.columns.get_loc("profit" if is_market(dataset) else "cost")
    table = pd.concat([table.iloc[:, total:], table.iloc[:, :total]], axis=1)  # in view on a narrow page
    headings = [name.replace("_mwh", ", MWh").replace("_", " ") for name in table.columns]
    decimals = 2 if table.iloc[:, 0].abs().max() < 1000 else 0
    forms = ["z,.0f" if name == "starts" or name.endswith("_mwh") else f"z,.{decimals}f" for name in table]
    rows = [list(map(format, row, forms)) for row in table.to_numpy()]
    return Digest(", ".join(filter(None, ["By day", dataset.attrs["currency"]])), headings, rows)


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
    table, time, currency = plan_table(dataset), local_times(dataset), dataset.attrs["currency"]
    columns = [
        (f"price, {money_per(currency, 'MWh')}", "z,.2f") if is_market(dataset) else ("load, MW", "z,.0f"),
        *((f"{name}, MW", "z,.1f") for name in names(dataset, "plant")),
        *((f"{name}, m", "z,.2f") for name in names(dataset, "reservoir")),
    ]
    forms = [form for _, form in columns] + ["z,.2f" if table.iloc[:, -1].abs().max() < 1000 else "z,.0f"]
    when = map(hour_text, dataset["hour"].values) if time is None else time.strftime("%H:%M")
    rows = [
        [label, *map(format, row, forms)]
        for label, row in zip(when, table.iloc[:, 1:].to_numpy(), strict=True)
    ]
    total = ", ".join(filter(None, [table.columns[-1], currency]))
    return Digest("Plan", ["hour" if time is None else "from", *(name for name, _ in columns), total], rows)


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
