"""The wrappers of `psu_env.wrappers`, for the native vector environments."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.wrappers import rules
from psu_env.wrappers.by_episode import rule_for

__all__ = [
    "AutoCommitment",
    "CorrectedForecast",
    "DiscretePlants",
    "EndTargetGuard",
    "PlantTotals",
    "PriceFeatures",
    "WaterValueShaping",
]


class _NewAction(VectorActionWrapper):
    def __init__(self, env: VectorEnv, rule: rules.Commitment | rules.Choices | rules.Totals) -> None:
        super().__init__(env)
        self._rule = rule
        self.single_action_space = rule.space
        self.action_space = batch_space(rule.space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        return self._rule.action(actions)


class AutoCommitment(_NewAction):
    """`psu_env.wrappers.AutoCommitment` for every copy."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, rule_for(rules.Commitment, env))


class CorrectedForecast(VectorWrapper):
    """`psu_env.wrappers.CorrectedForecast` for every copy."""

    corrects_forecast = True

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._correction = rule_for(rules.Correcting, env)
        core: Any = env.unwrapped
        if core.max_episode_steps is not None and core.autoreset_mode == AutoresetMode.SAME_STEP:
            raise InputError(
                "CorrectedForecast cannot correct the last observation of a copy that is truncated and reset "
                "in one step; give another autoreset_mode, or no max_episode_steps"
            )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._correction.of(observations), info

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(actions)
        return self._correction.of(observations), *rest


class DiscretePlants(_NewAction):
    """`psu_env.wrappers.DiscretePlants` for every copy."""

    def __init__(self, env: VectorEnv) -> None:
        self._choices = rule_for(rules.Choices, env)
        super().__init__(env, self._choices)

    def action_masks(self) -> Array:
        """[copy, choice]: which choices each plant, acting alone, can deliver now."""
        return self._choices.masks()


class PlantTotals(_NewAction):
    """`psu_env.wrappers.PlantTotals` for every copy."""

    def __init__(self, env: VectorEnv) -> None:
        self._totals = rule_for(rules.Totals, env)
        super().__init__(env, self._totals)

    @property
    def ratings_mw(self) -> Array:
        """[plant] or, where episodes vary, [copy, plant]."""
        varies = self.env.unwrapped.varying is not None  # type: ignore[attr-defined]
        return self._totals.ratings_by_copy_mw() if varies else self._totals.ratings_mw


class EndTargetGuard(VectorWrapper):
    """`psu_env.wrappers.EndTargetGuard` for every copy."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._rule = rule_for(rules.Guarding, env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, info | {"guarded": np.zeros(self.num_envs, np.bool_), "_guarded": info["_cost"]}

    def step(self, actions: Any) -> Any:
        actions, changed = self._rule.action(actions)
        *transition, info = self.env.step(actions)
        if "final_info" in info:
            ended = info["_final_info"]
            info["final_info"] |= {"guarded": changed & ended, "_guarded": ended}
            changed = changed & ~ended
        return *transition, info | {"guarded": changed, "_guarded": info["_cost"]}


class PriceFeatures(VectorWrapper):
    """`psu_env.wrappers.PriceFeatures` for every copy."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._features = rule_for(rules.Describing, env)
        self.single_observation_space, self.observation_names = self._features.space, self._features.names
        self.observation_space = batch_space(self._features.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._features.of(observations), info

    def step(self, actions: Any) -> Any:
        of_ending = self._features.of  # taken now, since a copy that ends may next play another plant
        observations, *rest, info = self.env.step(actions)
        if len(ended := np.flatnonzero(info.get("_final_obs", False))):
            last = observations.copy()
            last[ended] = np.stack(info["final_obs"][ended])
            for copy, features in zip(ended, of_ending(last)[ended], strict=True):
                info["final_obs"][copy] = features
        return self._features.of(observations), *rest, info


class WaterValueShaping(VectorWrapper):
    """`psu_env.wrappers.WaterValueShaping` for every copy."""

    def __init__(self, env: VectorEnv, price_per_mwh: float | None = None, gamma: float = 1.0) -> None:
        super().__init__(env)
        self._rule = rule_for(rules.Shaping, env, price_per_mwh, gamma)

    def step(self, actions: Any) -> Any:
        before = self._rule.potential()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A copy that has been reset has no potential, like one that has ended. A reset is not paid for.
        played = (self._rule.simulator.state.clock["step"] > 0) | terminated | truncated
        bonus = (self._rule.gamma * self._rule.potential() - before) * played
        return observations, rewards + bonus, terminated, truncated, info
