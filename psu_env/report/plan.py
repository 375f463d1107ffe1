"""The plan as a desk uses it: tables by step, by unit and by day.

A column is declared once, here. CSV takes its `name`; the workbook and the report take its heading.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.files.atomic import PathLike
from psu_env.files.table_out import Sheet, check_table_path, write_table, write_workbook
from psu_env.plots.reading import by_day, day_edges, is_market, local_times, names, result_dataset, step_h
from psu_env.plots.wording import what_was_known
from psu_env.replay.summary import money_per, repeated_times
from psu_env.report.accounts import energy_mwh, parts_by_step, total_by_step


class Column(NamedTuple):
    name: str
    title: str
    units: str
    values: Any  # NaN is left blank
    decimals: int  # that are shown; a file keeps every digit

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.units})" if self.units else self.title


def write_plan(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result's plan: each step's price or load, each plant's net MW, the levels and the money.

    The file reads back as a schedule of plant totals. An `.xlsx` file also has sheets by unit and by day.
    """
    dataset = result_dataset(dataset, "write_plan")
    if check_table_path(path) != ".xlsx":
        write_table(pd.DataFrame(_when(dataset) | _by_name(step_columns(dataset))), path)
        return
    day = {"day": _days(dataset).date if "time" in dataset.coords else _days(dataset)}
    sheets = {
        "plan": _sheet(_on_the_clock(dataset), step_columns(dataset)),
        "units": _sheet(_on_the_clock(dataset), _unit_columns(dataset)),
        "days": _sheet(day, _day_columns(dataset)),
    }
    if known := what_was_known(dataset.attrs):
        sheets["known"] = _sheet({"what was known": [known]}, [])
    write_workbook(sheets, path)


def step_columns(dataset: xr.Dataset) -> list[Column]:
    """The plan's columns, after its time."""
    if is_market(dataset):
        series = Column(
            "price", "price", money_per(dataset.attrs["currency"], "MWh"), dataset["price"].values, 2
        )
    else:
        series = Column("load_mw", "load", "MW", dataset["load_mw"].values, 0)
    plants = [*_powers(dataset, "plant", "plant_mw"), *_reserve(dataset)]
    others = [*_sold(dataset), *_levels(dataset, np.s_[1:]), _money(dataset, *total_by_step(dataset))]
    return [_apart(series, plants), *plants, *(_apart(column, plants) for column in others)]


def day_energy(dataset: xr.Dataset) -> list[Column]:
    by_step = [Column(f"{label}_mwh", label, "MWh", mwh, 0) for label, mwh in energy_mwh(dataset).items()]
    by_step.append(Column("starts", "starts", "", dataset["starts"].values.sum(axis=1), 0))
    if "curtailed_mw" in dataset:
        curtailed_mwh = dataset["curtailed_mw"].values * step_h(dataset)
        by_step.append(Column("curtailed_mwh", "curtailed", "MWh", curtailed_mwh, 0))
    return [column._replace(values=by_day(dataset, column.values)) for column in by_step]


def day_money(dataset: xr.Dataset) -> list[Column]:
    by_step = {
        "start costs" if label == "starts" else label: values
        for label, values in parts_by_step(dataset).items()
    }
    by_step |= dict([total_by_step(dataset)])
    if "hindsight_cost" in dataset:
        for label, name in (("expected", "expected_cost"), ("perfect foresight", "hindsight_cost")):
            by_step[label] = 0.0 - dataset[name].values if is_market(dataset) else dataset[name].values
    return [_money(dataset, label, by_day(dataset, values)) for label, values in by_step.items()]


def day_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Each local day's energy, starts and money, and the levels at its end."""
    day = _days(dataset).strftime("%Y-%m-%d") if "time" in dataset.coords else _days(dataset)
    return pd.DataFrame({"day": day} | _by_name(_day_columns(dataset)))


def _day_columns(dataset: xr.Dataset) -> list[Column]:
    return [*day_energy(dataset), *day_money(dataset), *_levels(dataset, day_edges(dataset)[1:])]


def _unit_columns(dataset: xr.Dataset) -> list[Column]:
    columns = [*_powers(dataset, "unit", "power_mw"), *_reserve(dataset)]
    if "thermal_on" in dataset:
        thermal = zip(names(dataset, "thermal"), dataset["thermal_on"].values.T, strict=True)
        columns += [Column(name, name, "", is_on, 0) for name, is_on in thermal]
    if "dispatch_mw" in dataset:
        columns += _powers(dataset, "thermal_column", "dispatch_mw")
    return columns


def _powers(dataset: xr.Dataset, dimension: str, variable: str) -> list[Column]:
    powers = zip(names(dataset, dimension), dataset[variable].values.T, strict=True)
    return [Column(name, name, "MW", power_mw, 1) for name, power_mw in powers]


def _reserve(dataset: xr.Dataset) -> list[Column]:
    """What each plant holds of each reserve product, under the names that a schedule has for it."""
    if "product_mw" not in dataset:
        return []
    labels = [
        f"{plant}.{product}" for plant in names(dataset, "plant") for product in names(dataset, "product")
    ]
    held_mw = dataset["product_mw"].values.reshape(-1, len(labels))
    return [Column(label, label, "MW", mw, 1) for label, mw in zip(labels, held_mw.T, strict=True)]


def _sold(dataset: xr.Dataset) -> list[Column]:
    """The position, blank where nothing is sold."""
    columns = _powers(dataset, "plant", "sold_mw") if "sold_mw" in dataset else []
    if "sold_reserve_mw" in dataset:
        held = zip(_reserve(dataset), dataset["sold_reserve_mw"].values.T, strict=True)
        columns += [column._replace(values=sold_mw) for column, sold_mw in held]
    return [
        column._replace(name=f"{column.name}_sold_mw", title=f"{column.title} sold") for column in columns
    ]


def _levels(dataset: xr.Dataset, boundaries: Any) -> list[Column]:
    levels = zip(names(dataset, "reservoir"), dataset["level_m"].values[boundaries].T, strict=True)
    return [Column(f"{name}_level_m", f"{name} level at end", "m", level_m, 2) for name, level_m in levels]


def _money(dataset: xr.Dataset, label: str, values: Any) -> Column:
    decimals = 2 if np.abs(dataset["cost"].values).max() < 1000 else 0
    return Column(label.replace(" ", "_"), label, dataset.attrs["currency"], values, decimals)


def _apart(column: Column, plants: list[Column]) -> Column:
    """A plant keeps its name, whatever it is, so another column of that name gives way."""
    if any(plant.name.casefold() in (column.name, column.title) for plant in plants):
        return column._replace(name=f"{column.name}_total", title=f"{column.title} total")
    return column


def _when(dataset: xr.Dataset) -> dict[str, Any]:
    time, plants = local_times(dataset), {name.casefold() for name in names(dataset, "plant")}
    if time is None:
        return {"hours" if "hour" in plants else "hour": dataset["hour"].values}
    return {"timestamp" if "time" in plants else "time": time}


def _on_the_clock(dataset: xr.Dataset) -> dict[str, Any]:
    """A workbook's dates have no zone, so the heading names it, and a column tells a repeated hour apart."""
    ((name, time),) = _when(dataset).items()
    if not isinstance(time, pd.DatetimeIndex) or time.tz is None:
        return {name: time}
    columns = {f"{name} ({dataset.attrs['timezone']})": time.tz_localize(None)}
    return columns | {"clock": time.strftime("%Z")} if repeated_times(time) else columns


def _days(dataset: xr.Dataset) -> Any:
    """The first time of each day or, with no times, its number."""
    time, edges = local_times(dataset), day_edges(dataset)
    return np.arange(1, len(edges)) if time is None else time[edges[:-1]]


def _by_name(columns: Iterable[Column]) -> dict[str, Any]:
    return {column.name: column.values for column in columns}


def _sheet(first: dict[str, Any], columns: list[Column]) -> Sheet:
    frame = pd.DataFrame(first | {column.heading: column.values for column in columns})
    return Sheet(frame, {column.heading: column.decimals for column in columns})
