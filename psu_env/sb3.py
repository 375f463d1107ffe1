"""Stable-Baselines3 on the native vector environments. It needs the `sb3` extra."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from psu_env.core.layout import Array
from psu_env.episodes import whole_number
from psu_env.errors import InputError
from psu_env.wrappers.nesting import layers

try:
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn
except ImportError as error:
    raise ImportError(
        'psu_env.sb3 needs Stable-Baselines3; in a checkout of psu-env, run pip install ".[sb3]"'
    ) from error

__all__ = ["VecEnvAdapter"]


class VecEnvAdapter(VecEnv):
    """A native vector environment, wrapped or not and in any autoreset mode, as a Stable-Baselines3 `VecEnv`.

    The copies share one object, so `get_attr`, `set_attr` and `env_method` reach all of them at once; only
    `action_masks` answers for each. With `stagger`, `reset` plays random actions until the copies are spread
    evenly over the steps of an episode, so that even a short rollout holds all of them. Each run of
    `group` copies shares a seed and a step, so that what they earn differs by their actions alone.
    """

    def __init__(self, env: VectorEnv, stagger: bool = False, group: int = 1) -> None:
        if not isinstance(env, VectorEnv) or not hasattr(env.unwrapped, "simulator"):
            raise InputError(f"{env} is not a native vector environment; make one with gymnasium.make_vec")
        if isinstance(env.single_action_space, spaces.Dict):
            raise InputError(
                "Stable-Baselines3 takes no Dict action; wrap the environment in "
                "psu_env.wrappers.vector.AutoCommitment first"
            )
        if env.num_envs % whole_number("group", group, 1, env.num_envs):
            raise InputError(f"{env.num_envs} copies do not make groups of {group}; give a divisor")
        self.env, self._stagger, self._group = env, stagger, group
        self._actions: Array = np.zeros(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        names = {name for options in self._options for name in options}
        if any(options.keys() != names for options in self._options):
            raise InputError("give every copy the same options of reset; their values may differ")
        options = {name: _by_copy([given[name] for given in self._options]) for name in names}
        if self._group > 1 and self._seeds[0] is None:
            self.seed(int(self.env.np_random.integers(2**31)))
        seeds: Any = [self._seeds[copy] for copy in self._leaders()]
        observations, info = self.env.reset(seed=seeds, options=options)
        if self._stagger:
            observations = self._spread_out()
        self.reset_infos = _split(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended, infos = terminated | truncated, _split(info)
        if ended.any():
            if "final_obs" in info:
                last_observations, last_infos = info["final_obs"], _split(info["final_info"])
            else:
                last_observations, last_infos = observations, infos
                observations, _ = self.env.reset(options={"reset_mask": ended})
            for copy in np.flatnonzero(ended):
                infos[copy] = last_infos[copy] | {
                    "terminal_observation": last_observations[copy],
                    "TimeLimit.truncated": bool(truncated[copy] and not terminated[copy]),
                }
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._owner(attr_name), attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"the copies share {attr_name}; set it for all of them")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        result = getattr(self._owner(method_name), method_name)(*args, **keywords)
        return [
            result[copy] if method_name == "action_masks" else result for copy in self._get_indices(indices)
        ]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        wrapped = any(isinstance(layer, wrapper_class) for layer in layers(self.env))
        return [wrapped for _ in self._get_indices(indices)]

    def _leaders(self) -> Array:
        """For each copy, the first of its group."""
        return np.arange(self.num_envs) // self._group * self._group

    def _spread_out(self) -> Array:
        steps = self.env.unwrapped.simulator.steps  # type: ignore[attr-defined]
        starts_after = self._leaders() * steps // self.num_envs
        self.env.action_space.seed(self._seeds[0])
        for step in range(steps):
            self.step(self.env.action_space.sample())
            observations, _ = self.env.reset(options={"reset_mask": starts_after == step})
        return observations

    def _owner(self, name: str) -> VectorEnv:
        """The outermost wrapper that has an attribute, or else the environment."""
        return next((layer for layer in layers(self.env) if hasattr(layer, name)), self.env.unwrapped)


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    """A vector environment's info as one dict for each copy."""
    keys = [key for key in info if not key.startswith(("_", "final_")) and isinstance(info[key], np.ndarray)]
    return [
        dict(zip(keys, row, strict=True)) for row in zip(*(info[key].tolist() for key in keys), strict=True)
    ]


def _by_copy(values: list[Any]) -> Any:
    """One option's values, as the vector environment takes them."""
    if isinstance(values[0], dict):
        return {name: [value[name] for value in values] for name in values[0]}
    return values
