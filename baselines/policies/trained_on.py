"""What a Stable-Baselines3 model's own environment says of how the model must be played."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.policies.protocol import WRAPPER_NAMES
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.wrappers.nesting import action_changers, layers, observation_changers

_HARMLESS = ("VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder")


def training_notes(model: Any) -> dict[str, Any]:
    """Its wrappers, look-ahead, price scale and `VecNormalize` statistics, as far as they can be seen.

    There is no entry "wrappers" if the environment is out of sight: in another process, or not loaded.
    """
    notes: dict[str, Any] = {}
    envs: Any = getattr(model, "env", None)
    lost = []
    while hasattr(envs, "venv"):
        name = type(envs).__name__
        if "obs_rms" in vars(envs) and envs.norm_obs:
            spread = np.sqrt(envs.obs_rms.var + envs.epsilon)
            statistics = {"mean": envs.obs_rms.mean.tolist(), "spread": spread.tolist()}
            notes["normalize"] = statistics | {"clip": float(envs.clip_obs)}
        elif name not in _HARMLESS:
            lost.append(name)
        envs = envs.venv
    env = envs.envs[0] if hasattr(envs, "envs") else getattr(envs, "env", None)
    if env is not None and hasattr(env.unwrapped, "simulator"):
        arguments, names = env.unwrapped.simulator.arguments, [type(layer).__name__ for layer in layers(env)]
        notes["wrappers"] = [name for name in names if name in WRAPPER_NAMES]
        notes |= {"lookahead_h": arguments.lookahead_h, "price_scale": arguments.price_scale}
        notes["observe"] = arguments.observe
        lost += action_changers(env) + observation_changers(env)
        lost += [type(layer).__name__ for layer in layers(env) if _is_altered_wrapper(type(layer))]
    if lost:
        raise InputError(
            f"the agent was trained inside {', '.join(lost)}, which cannot be rebuilt when it is played; "
            "save it with its own save(), and score a policy of your own that does that work"
        )
    return notes


def _is_altered_wrapper(kind: type) -> bool:
    """A user's subclass of one of our wrappers."""
    return kind.__name__ not in WRAPPER_NAMES and any(base.__name__ in WRAPPER_NAMES for base in kind.__mro__)


def normalized(observation: Array, statistics: Mapping[str, Any]) -> Array:
    """As `VecNormalize` shows it."""
    scaled = (observation - np.array(statistics["mean"])) / np.array(statistics["spread"])
    return scaled.clip(-statistics["clip"], statistics["clip"]).astype(np.float32)
