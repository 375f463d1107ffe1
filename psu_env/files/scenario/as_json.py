"""A whole scenario as one JSON text, exactly, and a hash of the problem that its window poses."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

import psu_env.scenario
from psu_env.errors import InputError
from psu_env.scenario import Scenario, limits

__all__ = ["fingerprint", "scenario_from_json", "scenario_to_json"]

FORMAT_VERSION = 1
_CLASSES = {name: kind for name, kind in vars(psu_env.scenario).items() if is_dataclass(kind)}


def scenario_to_json(scenario: Scenario) -> str:
    """Everything in the scenario, series included, so that no other file is needed to read it back."""
    return json.dumps(
        {"format": FORMAT_VERSION, "scenario": _encoded(scenario)}, allow_nan=False, separators=(",", ":")
    )


def scenario_from_json(text: str, source: str = "scenario JSON") -> Scenario:
    """The scenario that `scenario_to_json` wrote, checked like any other."""
    try:
        saved = json.loads(text)
        if saved["format"] > FORMAT_VERSION:
            raise InputError(
                f"has format {saved['format']}, and this release reads {FORMAT_VERSION}; upgrade psu-env"
            )
        scenario = _decoded(saved["scenario"])
        if not isinstance(scenario, Scenario):
            raise TypeError("it holds no scenario")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{source}: is not a saved scenario ({error!s:.100}); save it again") from None
    return scenario


def fingerprint(scenario: Scenario) -> str:
    """Equal for scenarios whose windows pose the same problem, whatever their label or their other rows."""
    reserve = scenario.reserve
    thermal_names = [unit.name for unit in scenario.fleet]
    problem = [
        scenario.grid,
        scenario.in_window(scenario.series),
        [
            (
                replace(reservoir, inflow_m3s=0.0, outflow_m3s=0.0, targets=()),
                scenario.in_window(reservoir.inflow_m3s),
                scenario.in_window(reservoir.outflow_m3s),
                scenario.target_band_mm3(reservoir),
            )
            for reservoir in scenario.reservoirs
        ],
        [
            replace(plant, available_units=plant.units) if plant.available_units is None else plant
            for plant in scenario.plants
        ],
        [replace(unit, fuel="") for unit in scenario.fleet],
        scenario.penalty_prices,
        reserve
        and (
            scenario.in_window(reserve.requirement_mw),
            scenario.in_window(reserve.price),
            reserve.duration_h,
        ),
        scenario.in_service([*scenario.unit_names, *thermal_names]),
        scenario.fixed_range,
        scenario.points,
    ]
    return hashlib.sha256(repr(_canonical(problem)).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    """The same for 1 and 1.0, and for a list and a tuple."""
    if is_dataclass(value):
        return [_canonical(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256((value + 0.0).astype("<f8").tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return [_canonical(item) for item in value]
    return value if value is None else str(value) if isinstance(value, str) else float(value) + 0.0


def _encoded(value: Any) -> Any:
    if is_dataclass(value):
        return {"type": type(value).__name__} | {
            field.name: _encoded(getattr(value, field.name)) for field in fields(value)
        }
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return {"type": "hours", "first": str(value[0]), "count": len(value), "dtype": str(value.dtype)}
    if isinstance(value, np.ndarray):
        return {"type": "array", "values": value.tolist()}
    if isinstance(value, tuple | list):
        return [_encoded(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if value["type"] == "array":
        return np.array(value["values"], dtype=np.float64)
    if value["type"] == "hours":
        hours = np.arange(min(value["count"], limits.HOURS + 1)).astype("timedelta64[h]")
        return (np.datetime64(value["first"]) + hours).astype(value["dtype"])
    return _CLASSES[value["type"]](**{name: _decoded(item) for name, item in value.items() if name != "type"})
