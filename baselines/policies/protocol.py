"""What a policy is, and the environment that it asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import gymnasium

from psu_env import wrappers
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion

WrapperSpec: TypeAlias = str | Mapping[str, Any]  # a name, or {"name": ..., "kwargs": {...}}

LOOKAHEAD_H = 24
# Innermost first.
WRAPPER_NAMES = (
    "AutoCommitment",
    "EndTargetGuard",
    "WaterValueShaping",
    "CorrectedForecast",
    "PriceFeatures",
    "DiscretePlants",
    "PlantTotals",
)


@runtime_checkable
class Policy(Protocol):
    """Chooses an action each step. A plain function of the observation is accepted wherever a policy is.

    Optional attributes, on an object or a function: `wrappers`, names from `psu_env.wrappers` to play inside;
    `lookahead_h`, `price_scale` and `observe`, where it needs its own observation.
    """

    sees_future: bool  # whether it reads the load or prices past its look-ahead

    def reset(self, env: gymnasium.Env) -> None:
        """Begin an episode in `env`, which is wrapped and has just been reset."""

    def act(self, observation: Array) -> Any:
        """An action for that environment. On a commitment grid the storage's part alone will do."""


def wrapper_arguments(specs: Sequence[WrapperSpec] | str) -> dict[str, dict[str, Any]]:
    """Each wrapper's keywords by its name, in the only order in which they nest."""
    given = {}
    for spec in [specs] if isinstance(specs, str) else specs:
        name = spec.get("name") if isinstance(spec, Mapping) else getattr(spec, "__name__", spec)
        if name not in WRAPPER_NAMES:
            raise InputError(f"{quoted(name)} is not a wrapper; {suggestion(str(name), WRAPPER_NAMES)}")
        given[name] = dict(spec.get("kwargs", {})) if isinstance(spec, Mapping) else {}
    return {name: given[name] for name in WRAPPER_NAMES if name in given}


def wrap(env: gymnasium.Env, arguments: Mapping[str, Mapping[str, Any]]) -> gymnasium.Env:
    for name, keywords in arguments.items():
        env = getattr(wrappers, name)(env, **keywords)
    return env
