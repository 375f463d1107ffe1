"""What lies inside a wrapper. Ours read the simulator itself, so nothing between may change the units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper


def layers(env: Any) -> Iterator[Any]:
    """The environment's wrappers from the outside in, and then the environment."""
    while env is not None:
        yield env
        env = getattr(env, "env", None)


def action_changers(env: Any) -> list[str]:
    """Other packages' wrappers that change an action on its way in."""
    return [
        type(layer).__name__
        for layer in _foreign(env)
        if not _keeps_actions(layer)
        and (
            isinstance(layer, gymnasium.ActionWrapper | VectorActionWrapper)
            or layer.action_space != layer.env.action_space
        )
    ]


def observation_changers(env: Any) -> list[str]:
    """Other packages' wrappers that change an observation on its way out."""
    return [
        type(layer).__name__
        for layer in _foreign(env)
        if isinstance(layer, gymnasium.ObservationWrapper | VectorObservationWrapper)
        or layer.observation_space != layer.env.observation_space
    ]


def _foreign(env: Any) -> list[Any]:
    wrappers = list(layers(env))[:-1]
    return [w for w in wrappers if not any(k.__module__.startswith("psu_env.") for k in type(w).__mro__)]


def _keeps_actions(layer: Any) -> bool:
    """Clipping, and rescaling to the same bounds, leave an action that is inside the space as it is."""
    name = type(layer).__name__
    return name == "ClipAction" or (name == "RescaleAction" and layer.action_space == layer.env.action_space)
