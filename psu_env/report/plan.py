"""The plan as a desk uses it: tables by plant, by unit and by day."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.files.atomic import PathLike
from psu_env.files.table_out import check_table_path, write_table, write_workbook
from psu_env.plots.reading import by_day, day_edges, is_market, local_times, names, result_dataset, step_h
from psu_env.report.accounts import energy_mwh, parts_by_step, total_by_step

Columns = dict[str, Any]


def write_plan(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result's plan: each step's price or load, each plant's net MW, the levels and the money.

    The file reads back as a schedule of plant totals. An `.xlsx` file also has sheets by unit and by day.
    """
    dataset = result_dataset(dataset, "write_plan")
    if check_table_path(path) == ".xlsx":
        write_workbook(
            {"plan": plan_table(dataset), "units": _units(dataset), "days": day_table(dataset)}, path
        )
    else:
        write_table(plan_table(dataset), path)


def plan_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Levels are those at the step's end."""
    series = "price" if is_market(dataset) else "load_mw"
    plants = dict(zip(names(dataset, "plant"), dataset["plant_mw"].values.T, strict=True))
    total, by_step = total_by_step(dataset)
    before, after = {series: dataset[series].values}, _levels(dataset, np.s_[1:]) | {total: by_step}
    # A plant keeps its name, whatever it is.
    before, after = ({n + "_total" * (n in plants): v for n, v in own.items()} for own in (before, after))
    return pd.DataFrame(_when(dataset) | before | plants | after)


def day_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Each local day's energy, starts and money, and the levels at its end."""
    time, edges, (total, by_step) = local_times(dataset), day_edges(dataset), total_by_step(dataset)
    columns: Columns = {f"{label}_mwh": mwh for label, mwh in energy_mwh(dataset).items()}
    columns["starts"] = dataset["starts"].values.sum(axis=1)
    if "curtailed_mw" in dataset:
        columns["curtailed_mwh"] = dataset["curtailed_mw"].values * step_h(dataset)
    for label, values in parts_by_step(dataset).items():
        columns["start_costs" if label == "starts" else label.replace(" ", "_")] = values
    columns[total] = by_step
    if "hindsight_cost" in dataset:
        for label, name in (("expected", "expected_cost"), ("perfect_foresight", "hindsight_cost")):
            columns[label] = 0.0 - dataset[name].values if is_market(dataset) else dataset[name].values
    day = np.arange(1, len(edges)) if time is None else time[edges[:-1]].strftime("%Y-%m-%d")
    summed = {name: by_day(dataset, values) for name, values in columns.items()}
    return pd.DataFrame({"day": day} | summed | _levels(dataset, edges[1:]))


def _units(dataset: xr.Dataset) -> pd.DataFrame:
    columns = dict(zip(names(dataset, "unit"), dataset["power_mw"].values.T, strict=True))
    if "thermal_on" in dataset:
        columns |= dict(zip(names(dataset, "thermal"), dataset["thermal_on"].values.T, strict=True))
    return pd.DataFrame(_when(dataset) | columns)


def _when(dataset: xr.Dataset) -> Columns:
    time = local_times(dataset)
    return {"hour": dataset["hour"].values} if time is None else {"time": time}


def _levels(dataset: xr.Dataset, boundaries: Any) -> Columns:
    levels_m = dataset["level_m"].values[boundaries].T
    return {f"{name}_level_m": m for name, m in zip(names(dataset, "reservoir"), levels_m, strict=True)}
