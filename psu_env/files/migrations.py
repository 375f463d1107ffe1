"""What earlier releases saved, brought up to today's format. Nothing else knows of older formats.

A saved scenario lacks the fields that were added since, and they take their defaults. A migration is needed
only where that would pose another problem than the one that was saved.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from psu_env.errors import InputError
from psu_env.scenario import Penalties, Plant, Scenario
from psu_env.scenario.penalties import energy_price_by_row, most_mwh_per_mm3

if TYPE_CHECKING:
    import xarray as xr

SAVED_FORMAT = 2  # of scenarios as JSON, of results and of their summaries; 0.2.0 wrote 1

Fields = dict[str, Any]


def check_format(saved_format: int) -> None:
    if saved_format > SAVED_FORMAT:
        raise InputError(f"has format {saved_format}, and this release reads {SAVED_FORMAT}; upgrade psu-env")


def migrated(part: type, fields: Fields, saved_format: int) -> Fields:
    """The saved fields of a scenario, or of one of its parts, as this release would have saved them."""
    for version in range(saved_format, SAVED_FORMAT):
        for migrates, migration in _TO_NEXT_FORMAT[version]:
            if migrates is part:
                fields = migration(fields)
    return fields


def migrated_result(
    dataset: xr.Dataset, scenario: Scenario, saved_format: int
) -> tuple[xr.Dataset, Scenario]:
    """A result's dataset and its migrated scenario, with all that today's readers expect of them."""
    if saved_format == 1:
        dataset = _with_summary_of_format_2(_with_causes(_with_variables_of_0_2(dataset)))
        if "penalty" in dataset and dataset["penalty"].any():
            scenario = _with_default_penalties_of_format_1(scenario)
    return dataset, scenario


def _with_variables_of_0_2(dataset: xr.Dataset) -> xr.Dataset:
    """Release 0.1.0 wrote format 1 too. Its step is an hour, and it has none of the later rules."""
    if "plant_mw" in dataset or "power_mw" not in dataset or dataset["power_mw"].dims != ("hour", "unit"):
        return dataset
    power_mw = dataset["power_mw"].values
    in_plant = dataset["unit_plant"].values[:, None] == dataset["plant"].values
    modes = np.sign(power_mw)
    started = (modes != 0) & (np.diff(modes, axis=0, prepend=modes[:1]) != 0)
    return dataset.assign(
        plant_mw=(("hour", "plant"), power_mw @ in_plant),
        starts=(("hour", "plant"), started.astype(np.int64) @ in_plant),
        fees=("hour", np.zeros(dataset.sizes["hour"])),
        smooth=("plant", np.zeros(dataset.sizes["plant"], np.int8)),
        boundless=("reservoir", np.zeros(dataset.sizes["reservoir"], np.int8)),
    ).assign_attrs(step_min=60)


def _with_causes(dataset: xr.Dataset) -> xr.Dataset:
    """Format 1 traced no causes, so each of its violations stands as a mistake of its own."""
    if "event_adjusted" not in dataset or "event_effect" in dataset:
        return dataset
    adjusted = dataset["event_adjusted"].values
    return dataset.assign(
        event_effect=("event", np.where(adjusted, "Adjusted.", "Charged.")),
        event_follows=("event", np.full(len(adjusted), -1)),
        event_size_mwh=("event", np.zeros(len(adjusted))),
    )


def _with_summary_of_format_2(dataset: xr.Dataset) -> xr.Dataset:
    summary = dict(dataset.attrs)
    if summary.get("restricted_bound") is None and summary.get("bound_with_kept_storage") is not None:
        summary["restricted_bound"] = summary["bound_with_kept_storage"]
    reasons = {"within_gap": "gap", "time_limit": "time", "interrupted": "interrupted"}
    if "stop_reason" not in summary and summary.get("status") in reasons:
        summary["stop_reason"] = reasons[summary["status"]]
    return dataset.assign_attrs(summary)


def _with_default_penalties_of_format_1(scenario: Scenario) -> Scenario:
    """They followed the price of energy alone, and a result that paid one needs them to keep its cost."""
    price = float(scenario.in_window(energy_price_by_row(scenario)).max())
    defaults = Penalties(
        unserved_per_mwh=10 * price,
        surplus_per_mwh=price,
        water_per_mm3=2 * price * sum(map(most_mwh_per_mm3, scenario.plants)),
        reserve_per_mwh=2 * price,
        per_breach=10 * price * float(scenario.ratings_mw.max(initial=0.0)),
    )
    given = {name: value for name, value in vars(scenario.penalties).items() if value is not None}
    return replace(scenario, penalties=replace(defaults, **given))


def _with_head_at_start(plant: Fields) -> Fields:
    """In 0.2.0 every unit worked at the head of the step's start."""
    return plant | {"head_at": "start"} if plant.get("heads_m") else plant


# By the format that they start from: a part's class, and a function from its old fields to its new ones.
# Inner parts are migrated and built first.
_TO_NEXT_FORMAT: dict[int, list[tuple[type, Callable[[Fields], Fields]]]] = {
    1: [(Plant, _with_head_at_start)],
}
