"""Wrappers. Nest them in this order from the inside: commitment, guard, shaping, discrete plants.

`psu_env.wrappers.vector` has the same four for the native vector environments.
"""

from psu_env.wrappers import vector
from psu_env.wrappers.single import AutoCommitment, DiscretePlants, EndTargetGuard, WaterValueShaping

__all__ = ["AutoCommitment", "DiscretePlants", "EndTargetGuard", "WaterValueShaping", "vector"]
