"""The wrappers that make a stock agent learn, in one call."""

from __future__ import annotations

from typing import Any

from gymnasium import spaces
from gymnasium.vector import VectorEnv

from psu_env.wrappers import single, vector


def for_learning(env: Any) -> Any:
    """Wrap a single or native vector environment in the guard, shaping, features and discrete plants.

    On a commitment grid `AutoCommitment` goes innermost. An action is then one choice for each plant.
    Stored water is paid for at once, so a short horizon learns fastest: give the agent a discount near 0.9.
    """
    module: Any = vector if isinstance(env, VectorEnv) else single
    if isinstance(env.action_space, spaces.Dict):
        env = module.AutoCommitment(env)
    return module.DiscretePlants(module.PriceFeatures(module.WaterValueShaping(module.EndTargetGuard(env))))
