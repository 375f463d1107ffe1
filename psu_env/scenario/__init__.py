"""What a scenario is, its limits and its checks."""

from psu_env.scenario.components import (
    MM3_PER_M3S_HOUR,
    Curves,
    FloatArray,
    Forecast,
    Issued,
    Outage,
    Penalties,
    PenaltyPrices,
    Plant,
    Reserve,
    Reservoir,
    Series,
    Target,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario.definition import GRID_KINDS, STEPS_MIN, WEEK_H, GridKind, Scenario

__all__ = [
    "GRID_KINDS",
    "MM3_PER_M3S_HOUR",
    "STEPS_MIN",
    "WEEK_H",
    "Curves",
    "FloatArray",
    "Forecast",
    "GridKind",
    "Issued",
    "Outage",
    "Penalties",
    "PenaltyPrices",
    "Plant",
    "Reserve",
    "Reservoir",
    "Scenario",
    "Series",
    "Target",
    "ThermalUnit",
    "UnitType",
]
