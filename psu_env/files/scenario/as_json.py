"""A whole scenario as one JSON text, exactly, and a hash of the problem that its window poses."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.migrations import SAVED_FORMAT, check_format, migrated
from psu_env.scenario import Scenario, limits
from psu_env.scenario.fields import part_classes

__all__ = ["fingerprint", "scenario_from_json", "scenario_to_json"]

_NO_PART_OF_THE_PROBLEM = (
    "name",
    "currency",
    "start_row",
    "timezone",
    "forecast",
    "typical_value",
    "elapsed_h",
)
_CLASSES = {part.__name__: part for part in part_classes(Scenario)}


def scenario_to_json(scenario: Scenario) -> str:
    """Everything in the scenario, series included, so that no other file is needed to read it back."""
    return json.dumps(
        {"format": SAVED_FORMAT, "scenario": _encoded(scenario)}, allow_nan=False, separators=(",", ":")
    )


def scenario_from_json(text: str, source: str = "scenario JSON") -> Scenario:
    """The scenario that `scenario_to_json` wrote, checked like any other."""
    try:
        saved = json.loads(text)
        check_format(saved["format"])
        scenario = _decoded(saved["scenario"], saved["format"])
        if not isinstance(scenario, Scenario):
            raise TypeError("it holds no scenario")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{source}: is not a saved scenario ({error!s:.100}); save it again") from None
    return scenario


def fingerprint(scenario: Scenario) -> str:
    """Equal for scenarios whose windows pose the same problem, whatever their label or their other rows.

    Every field counts, a new one too, unless it is a label or is restated here for the window alone.
    """
    has_daily_rule = any(plant.max_starts_per_day is not None for plant in scenario.plants)
    has_daily_rule |= any(product.block_h is not None for product in scenario.products)
    restated = {
        "reservoirs": [(replace(r, targets=()), scenario.target_band_mm3(r)) for r in scenario.reservoirs],
        "plants": [
            replace(
                plant,
                available_units=plant.units if plant.available_units is None else plant.available_units,
                head_at="mean" if plant.has_mean_head else "start",
            )
            for plant in scenario.plants
        ],
        "fleet": [replace(unit, fuel="") for unit in scenario.fleet],
        "penalties": scenario.penalty_prices,
        "outages": scenario.in_service([*scenario.unit_names, *(unit.name for unit in scenario.fleet)]),
        "position": [
            (name, *(np.nan_to_num(each, nan=np.inf) for each in scenario.sold_as(name)))
            for name in scenario.sale_names
            if not np.isnan(scenario.in_window(scenario.sold_as(name)[0])).all()
        ],
        "series_time": scenario.clock_at_step_end if has_daily_rule else None,
    }
    problem = [
        restated.get(field.name, getattr(scenario, field.name))
        for field in fields(scenario)
        if field.name not in _NO_PART_OF_THE_PROBLEM
    ]
    return hashlib.sha256(repr(_canonical(problem, scenario)).encode()).hexdigest()


def _canonical(value: Any, scenario: Scenario) -> Any:
    """The same for 1 and 1.0, for a list and a tuple, and for a number and a series of it."""
    if is_dataclass(value):
        return [_canonical(getattr(value, field.name), scenario) for field in fields(value)]
    if isinstance(value, np.ndarray):
        value = (scenario.in_window(value) if value.shape == scenario.series.shape else value) + 0.0
        if value.size and value.min() == value.max():
            return float(value.min())
        return value.shape, hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return [_canonical(item, scenario) for item in value]
    return value if value is None else str(value) if isinstance(value, str) else float(value) + 0.0


def _encoded(value: Any) -> Any:
    if is_dataclass(value):
        names = [field.name for field in fields(value)]
        return {"type": type(value).__name__} | {name: _encoded(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        step_min = int((value[1] - value[0]) // np.timedelta64(1, "m")) if len(value) > 1 else 60
        times = {"type": "hours", "first": str(value[0]), "count": len(value), "dtype": str(value.dtype)}
        return times if step_min == 60 else times | {"step_min": step_min}
    if isinstance(value, np.ndarray):
        return {"type": "array", "values": value.tolist()}
    if isinstance(value, tuple | list):
        return [_encoded(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, saved_format: int) -> Any:
    if isinstance(value, list):
        return tuple(_decoded(item, saved_format) for item in value)
    if not isinstance(value, dict):
        return value
    if value["type"] == "array":
        return np.array(value["values"], dtype=np.float64)
    if value["type"] == "hours":
        minutes = np.arange(min(value["count"], limits.HOURS + 1)) * value.get("step_min", 60)
        return (np.datetime64(value["first"]) + minutes.astype("timedelta64[m]")).astype(value["dtype"])
    part = _CLASSES[value["type"]]
    saved = {name: _decoded(item, saved_format) for name, item in value.items() if name != "type"}
    return part(**migrated(part, saved, saved_format))
