"""The wrappers of a single environment. None keeps state of its own."""

from __future__ import annotations

from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from psu_env.core.layout import Array
from psu_env.wrappers import rules
from psu_env.wrappers.by_episode import rule_for


class AutoCommitment(gymnasium.ActionWrapper, RecordConstructorArgs):
    """Commits the thermal fleet by priority list, on the forecast, leaving only the storage's action."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._rule = rule_for(rules.Commitment, env)
        self.action_space = self._rule.space

    def action(self, action: Any) -> Any:
        return self._rule.action(action)


class CorrectedForecast(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """Adds the forecast's present error to the look-ahead, fading as real errors do.

    The error is the present value less what was forecast for it a step ago. In an hour it fades to 0.82 of
    itself for a price, and to 0.96 for a load. With no `forecast`, nothing changes.
    """

    corrects_forecast = True

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._correction = rule_for(rules.Correcting, env)

    def observation(self, observation: Array) -> Array:
        return self._correction.of(observation[None])[0]


class DiscretePlants(gymnasium.ActionWrapper, RecordConstructorArgs):
    """One choice for each plant of u units: u is idle, u − n pumps with n units and u + n generates with n.

    Units run at full power for the present head, but the last is turned down if that lets it fit a reservoir
    or the connection. Units are picked to keep the rules on time; a choice that cannot plays as the nearest
    that can.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._rule = rule_for(rules.Choices, env)
        self.action_space = self._rule.space

    def action(self, action: Any) -> Any:
        return self._rule.action(action)

    def action_masks(self) -> Array:
        """Which choices each plant, acting alone, can deliver within the rules: flat, plant after plant."""
        return self._rule.masks()


class PlantTotals(gymnasium.ActionWrapper, RecordConstructorArgs):
    """One number for each plant: its net MW over `ratings_mw`, the sum of its units' ratings.

    The units share it with the least water that keeps the rules, or give the nearest total that does.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._rule = rule_for(rules.Totals, env)
        self.action_space = self._rule.space

    @property
    def ratings_mw(self) -> Array:
        return self._rule.ratings_mw

    def action(self, action: Any) -> Any:
        return self._rule.action(action)


class EndTargetGuard(gymnasium.Wrapper, RecordConstructorArgs):
    """Overrides the storage action, as late and as little as it can, so that the end targets are met.

    It also overrides one that would break a rule on time or a connection limit, now or by what it commits to.
    `info["guarded"]` says whether it did so in this step.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._rule = rule_for(rules.Guarding, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"guarded": False}

    def step(self, action: Any) -> Any:
        action, changed = self._rule.action(action)
        *transition, info = self.env.step(action)
        return *transition, info | {"guarded": bool(changed[0])}


class PriceFeatures(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """Centres and scales the observation for a neural network, and sums up the look-ahead as prices.

    Load becomes its marginal cost on the fleet's merit-order curve. `observation_names` names the features.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._features = rule_for(rules.Describing, env)
        self.observation_space, self.observation_names = self._features.space, self._features.names

    def observation(self, observation: Array) -> Array:
        return self._features.of(observation[None])[0]


class WaterValueShaping(gymnasium.Wrapper, RecordConstructorArgs):
    """Credits water when it is stored and charges when it is used, and leaves every return unchanged.

    Stored energy is valued at `price_per_mwh`, by default the mean price or marginal cost of the look-ahead:
    as it is known under a `forecast`, and otherwise the true one.
    The return that is kept is the one discounted by `gamma`.
    """

    def __init__(self, env: gymnasium.Env, price_per_mwh: float | None = None, gamma: float = 1.0) -> None:
        RecordConstructorArgs.__init__(self, price_per_mwh=price_per_mwh, gamma=gamma)
        super().__init__(env)
        self._rule = rule_for(rules.Shaping, env, price_per_mwh, gamma)

    def step(self, action: Any) -> Any:
        before = self._rule.potential().item()
        observation, reward, *rest = self.env.step(action)
        return observation, float(reward) + (self._rule.gamma * self._rule.potential().item() - before), *rest
