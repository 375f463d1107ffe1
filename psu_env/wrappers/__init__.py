"""Wrappers. Nest them in this order from the inside: commitment, guard, shaping, features, discrete plants.

`psu_env.wrappers.vector` has the same ones for the native vector environments.
"""

from psu_env.wrappers import vector
from psu_env.wrappers.single import (
    AutoCommitment,
    DiscretePlants,
    EndTargetGuard,
    PriceFeatures,
    WaterValueShaping,
)

__all__ = [
    "AutoCommitment",
    "DiscretePlants",
    "EndTargetGuard",
    "PriceFeatures",
    "WaterValueShaping",
    "vector",
]
