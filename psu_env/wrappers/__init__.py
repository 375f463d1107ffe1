"""Wrappers. From the inside they nest: commitment, guard, shaping, correction, features, plants.

`psu_env.wrappers.vector` has the same ones for the native vector environments.
"""

from psu_env.wrappers import vector
from psu_env.wrappers.learning import for_learning
from psu_env.wrappers.single import (
    AutoCommitment,
    CorrectedForecast,
    DiscretePlants,
    EndTargetGuard,
    PlantTotals,
    PriceFeatures,
    WaterValueShaping,
)

__all__ = [
    "AutoCommitment",
    "CorrectedForecast",
    "DiscretePlants",
    "EndTargetGuard",
    "PlantTotals",
    "PriceFeatures",
    "WaterValueShaping",
    "for_learning",
    "vector",
]
