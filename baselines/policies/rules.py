"""Policies that follow a rule: idle, random, time-of-day and threshold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from psu_env.core.layout import Array
from psu_env.core.tables import idle_costs
from psu_env.envs import ENV_IDS
from psu_env.envs.contract import lead_names
from psu_env.envs.prices import merit_order
from psu_env.scenario import FloatArray, Scenario
from psu_env.wrappers import vector

DAY_H = 24
GUARDED_CHOICES = ("EndTargetGuard", "DiscretePlants")

MARGINS = (0.02, 0.05, 0.1, 0.15, 0.25, 0.4)
DAILY_HOURS = (2, 3, 4, 6, 8)
SHARES = (0.15, 0.25, 0.5, 1.0)
MOST_TUNING_WEEKS = 30


class Idle:
    """Every unit off."""

    sees_future = False

    def reset(self, env: Any) -> None:
        self._units = len(env.unwrapped.scenario.unit_names)

    def act(self, observation: Array) -> Any:
        return np.zeros(self._units)


class Random:
    """Each unit's request drawn evenly from its whole range, with nothing to steer it to the end target."""

    sees_future = False
    wrappers = ("AutoCommitment",)

    def reset(self, env: Any) -> None:
        self._space = env.action_space

    def act(self, observation: Array) -> Any:
        return self._space.sample()


@dataclass
class TimeOfDay:
    """A share of each plant's units pumps in some hours of the day and generates in others."""

    pump_hours: tuple[int, ...] = (0, 1, 2, 3, 4, 5)
    generate_hours: tuple[int, ...] = (16, 17, 18, 19, 20)
    share_of_units: float = 0.25

    sees_future = False
    wrappers = GUARDED_CHOICES

    def tuned(
        self, scenario: Scenario, week_rows: Array, lookahead_h: int, forecast_error: float | None = None
    ) -> TimeOfDay:
        """The best of the rules that pump in the mean day's cheapest hours and generate in its dearest."""
        rows = (week_rows[:, None] + np.arange(scenario.steps)).ravel()
        clock = scenario.series_hour_of_week % DAY_H
        seen, counts = np.unique(clock[rows], return_counts=True)
        mean_price = np.bincount(clock[rows], idle_costs(scenario)[1][rows])[seen] / counts
        by_price = seen[np.argsort(mean_price, kind="stable")].tolist()
        rules = [
            TimeOfDay(tuple(sorted(by_price[:pumping])), tuple(sorted(by_price[::-1][:generating])), share)
            for pumping, generating, share in product(DAILY_HOURS, DAILY_HOURS, SHARES)
        ]
        by_clock = np.array([[rule._share_at(hour) for hour in range(DAY_H)] for rule in rules])
        trial = _Trial(
            scenario, week_rows, len(rules), lookahead_h=lookahead_h, forecast_error=forecast_error
        )
        return rules[trial.cheapest(lambda step, _: by_clock[trial.setting, clock[trial.start_row + step]])]

    def reset(self, env: Any) -> None:
        self._env, self._scenario = env.unwrapped, env.unwrapped.scenario

    def act(self, observation: Array) -> Any:
        scenario = self._scenario
        clock = scenario.series_hour_of_week[scenario.start_row + self._env.step_index] % DAY_H
        return _choices(scenario, self._share_at(int(clock)))

    def _share_at(self, clock: int) -> float:
        return self.share_of_units * ((clock in self.generate_hours) - (clock in self.pump_hours))


@dataclass
class Threshold:
    """Pumps when the price is a margin below the coming day's mean, and generates when it is a margin above.

    The price of a load is the fleet's marginal cost. Margins are shares of that day's mean absolute price.
    """

    pump_margin: float = 0.1
    generate_margin: float = 0.1
    share_of_units: float = 0.25

    sees_future = False
    wrappers = GUARDED_CHOICES

    def tuned(
        self, scenario: Scenario, week_rows: Array, lookahead_h: int, forecast_error: float | None = None
    ) -> Threshold:
        """The margins and the share that cost least on those weeks."""
        settings = np.array(list(product(MARGINS, MARGINS, SHARES)))
        trial = _Trial(
            scenario, week_rows, len(settings), lookahead_h=lookahead_h, forecast_error=forecast_error
        )
        signal, by_copy = _PriceSignal(scenario, trial.observation_names), settings[trial.setting].T
        best = trial.cheapest(lambda _, observations: _direction(signal(observations), *by_copy))
        return Threshold(*settings[best].tolist())

    def reset(self, env: Any) -> None:
        self._scenario = env.unwrapped.scenario
        self._signal = _PriceSignal(self._scenario, env.unwrapped.observation_names)

    def act(self, observation: Array) -> Any:
        settings = self.pump_margin, self.generate_margin, self.share_of_units
        return _choices(self._scenario, _direction(self._signal(observation), *settings))


class _Trial:
    """Plays every setting of a rule on an even spread of some weeks, all at once in a vector environment."""

    def __init__(self, scenario: Scenario, week_rows: Array, settings: int, **sight: Any) -> None:
        rows = week_rows[np.unique(np.linspace(0, len(week_rows) - 1, MOST_TUNING_WEEKS).round().astype(int))]
        self.setting, self.start_row = np.repeat(np.arange(settings), len(rows)), np.tile(rows, settings)
        envs: Any = gymnasium.make_vec(ENV_IDS[scenario.grid], len(self.setting), scenario=scenario, **sight)
        self.observation_names = envs.unwrapped.observation_names
        if scenario.grid == "commitment":
            envs = vector.AutoCommitment(envs)
        self._scenario, self._envs = scenario, vector.DiscretePlants(vector.EndTargetGuard(envs))

    def cheapest(self, shares: Callable[[int, Array], FloatArray]) -> int:
        """The best setting, when `shares(step, observations)` is what each copy runs of its units."""
        # A week is seeded by its row, so that every setting meets the same forecast errors there.
        observations, _ = self._envs.reset(
            seed=self.start_row.tolist(), options={"start_row": self.start_row}
        )
        cost = np.zeros(len(self.setting))
        for step in range(self._scenario.steps):
            observations, *_, info = self._envs.step(_choices(self._scenario, shares(step, observations)))
            cost += info["cost"]
        return int(np.bincount(self.setting, cost).argmin())


class _PriceSignal:
    """From observations, how far this step's price lies above the mean of the next 24 hours that are seen."""

    def __init__(self, scenario: Scenario, names: tuple[str, ...]) -> None:
        self._market = scenario.grid == "market"
        leads = lead_names("price" if self._market else "load", scenario, DAY_H)
        self._entries = [names.index(name) for name in leads if name in names]
        if not self._market:
            output_mw, _, prices = merit_order(scenario)
            self._corners = output_mw[1:-1] / max(output_mw[-1], 1.0)  # observed load is a share of capacity
            self._prices = prices if len(prices) else np.zeros(1)

    def __call__(self, observations: Array) -> FloatArray:
        price = observations[..., self._entries]
        if not self._market:
            price = self._prices[np.searchsorted(self._corners, price)]
        return (price[..., 0] - price.mean(axis=-1)) / np.maximum(np.abs(price).mean(axis=-1), 1e-9)


def _direction(signal: FloatArray, pump_margin: Any, generate_margin: Any, share: Any) -> FloatArray:
    return share * (1.0 * (signal > generate_margin) - (signal < -pump_margin))


def _choices(scenario: Scenario, share: ArrayLike) -> Array:
    """`DiscretePlants` actions that run a share of each plant's units, rounded up; negative pumps."""
    generating, pumping = [], []
    for plant in scenario.plants:
        types = plant.types_by_unit[: plant.scheduled_units]
        generating.append(sum(kind.can_generate for kind in types))
        pumping.append(sum(kind.can_pump for kind in types))
    shares = np.asarray(share)[..., None]
    wanted = shares * np.where(shares > 0, generating, pumping)
    return (np.sign(wanted) * np.ceil(np.abs(wanted))).astype(np.int64) + [p.units for p in scenario.plants]
