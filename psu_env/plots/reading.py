"""A result's dataset as the plots, the report and the terminal read it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion
from psu_env.scenario.zones import zoned


def result_dataset(given: object, caller: str) -> xr.Dataset:
    """A result's dataset, given that or the result itself."""
    dataset = getattr(given, "dataset", given)
    if not isinstance(dataset, xr.Dataset) or not {"plant_mw", "curve_mw"} <= set(dataset.data_vars):
        raise InputError(
            f"{caller}: this {type(given).__name__} is not a result; "
            "give the .dataset of validate(scenario, schedule), of a solve or of load_result"
        )
    return dataset


def is_market(dataset: xr.Dataset) -> bool:
    return bool(dataset.attrs["grid"] == "market")


def step_h(dataset: xr.Dataset) -> float:
    return float(dataset.attrs["step_min"]) / 60


def length_h(dataset: xr.Dataset) -> float:
    return dataset["boundary"].values[-1].item()


def number(dataset: xr.Dataset, name: str) -> float | None:
    """An attribute that only some results have."""
    value = dataset.attrs.get(name)
    return float(value) if isinstance(value, int | float | np.number) and np.isfinite(value) else None


def has_values(dataset: xr.Dataset, name: str) -> bool:
    return name in dataset and bool(np.isfinite(dataset[name].values).any())


def names(dataset: xr.Dataset, dimension: str) -> list[str]:
    return [str(name) for name in dataset[dimension].values]


def chosen_plant(dataset: xr.Dataset, plant: str | None) -> str:
    plants = names(dataset, "plant")
    if not plants:
        raise InputError("plot: the result has no plants; give one of a scenario with storage")
    if plant is not None and plant not in plants:
        raise InputError(f"plot: the result has no plant {quoted(plant)}; {suggestion(plant, plants)}")
    return plants[0] if plant is None else plant


def local_times(dataset: xr.Dataset) -> pd.DatetimeIndex | None:
    zone = dataset.attrs.get("timezone") or None
    return zoned(dataset["time"].values, zone) if "time" in dataset.coords else None


def day_edges(dataset: xr.Dataset) -> np.ndarray:
    """The step at which each day begins, then the number of steps."""
    return np.append(0, np.rint(dataset["day_end_boundary"].values / step_h(dataset)).astype(np.int64))


def day_starts(dataset: xr.Dataset) -> list[tuple[int, str]]:
    """The steps that begin at midnight, each with its date if there are times."""
    time, steps = local_times(dataset), day_edges(dataset)[:-1].tolist()
    if time is None:
        return [(step, "") for step in steps]
    whole_days = steps[bool(time[0].hour or time[0].minute) :]
    return [(step, f"{time[step]:%a} {time[step].day} {time[step]:%b}") for step in whole_days]


def by_day(dataset: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """The sums over each day of values by step."""
    return np.add.reduceat(values, day_edges(dataset)[:-1], axis=0)


def at_step(dataset: xr.Dataset, step_min: int) -> xr.Dataset:
    """Its powers, costs and levels at a step that divides the result's own."""
    parts = dataset.attrs["step_min"] // step_min
    hours = np.arange(dataset.sizes["hour"] * parts + 1) * step_min / 60
    levels = [np.interp(hours, dataset["boundary"], level_m) for level_m in dataset["level_m"].values.T]
    finer = dataset.drop_dims("boundary").isel(hour=np.arange(len(hours) - 1) // parts)
    finer = finer.assign_coords(hour=hours[:-1], boundary=hours).assign_attrs(step_min=step_min)
    return finer.assign(
        cost=finer["cost"].copy(data=finer["cost"].values / parts),
        level_m=(("reservoir", "boundary"), np.reshape(levels, (-1, len(hours)))),
    )
