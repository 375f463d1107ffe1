"""Pumped-storage hydro scheduling: scenarios, the simulator and its Gymnasium environments."""

from importlib import import_module
from typing import Any

from psu_env.errors import InputError, InputWarning
from psu_env.registration import register_environments

register_environments()

# Loaded on first use, so that importing the package compiles and loads nothing heavy.
_EXPORTS = {
    "Outage": "scenario",
    "Penalties": "scenario",
    "Plant": "scenario",
    "Report": "validation",
    "Reserve": "scenario",
    "ReserveProduct": "scenario",
    "Reservoir": "scenario",
    "Sale": "scenario",
    "Scenario": "scenario",
    "Schedule": "replay.schedule",
    "Target": "scenario",
    "ThermalUnit": "scenario",
    "UnitType": "scenario",
    "Violation": "replay.events",
    "load_result": "files.results",
    "load_scenario": "files.scenario.load",
    "make_env": "envs",
    "read_schedule": "files.schedule_file",
    "save_result": "files.results",
    "validate": "validation",
    "write_schedule": "files.schedule_file",
}

__all__ = ["InputError", "InputWarning"]
__all__ += sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
