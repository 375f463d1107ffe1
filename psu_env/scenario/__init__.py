"""What a scenario is, its limits and its checks."""

from psu_env.scenario.components import (
    MM3_PER_M3S_HOUR,
    Curves,
    Forecast,
    Issued,
    Outage,
    Penalties,
    PenaltyPrices,
    Plant,
    Reserve,
    ReserveProduct,
    Reservoir,
    Target,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario.contents import GRID_KINDS, STEPS_MIN, WEEK_H, GridKind
from psu_env.scenario.definition import Scenario
from psu_env.scenario.fields import FloatArray, Series
from psu_env.scenario.position import Sale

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
    "ReserveProduct",
    "Reservoir",
    "Sale",
    "Scenario",
    "Series",
    "Target",
    "ThermalUnit",
    "UnitType",
]
