"""What each wrapper does, once, for one copy or many. The single and vector wrappers only pass it on."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from psu_env.core.compiling import Direct
from psu_env.core.layout import Array, State, kernel
from psu_env.core.tables import idle_pricer
from psu_env.envs.commitment import Committer
from psu_env.envs.simulator import Simulator
from psu_env.errors import InputError
from psu_env.replay.loading import new_loader
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario
from psu_env.wrappers.choices import mask_choices, request_choices
from psu_env.wrappers.correction import Correction
from psu_env.wrappers.features import Features
from psu_env.wrappers.guard import build_guard, guard_requests
from psu_env.wrappers.lineup import new_lineup
from psu_env.wrappers.nesting import action_changers, layers, observation_changers
from psu_env.wrappers.totals import request_totals


class _Rule:
    def __init__(self, env: Any, simulator: Simulator) -> None:
        self.simulator = simulator
        self.is_vector = hasattr(env.unwrapped, "num_envs")
        self.inner_space = env.single_action_space if self.is_vector else env.action_space

    @property
    def leading(self) -> tuple[int, ...]:
        return (self.simulator.copies,) if self.is_vector else ()

    def shaped(self, by_copy: Array) -> Array:
        return by_copy if self.is_vector else by_copy[0]


class _ActionRule(_Rule):
    def __init__(self, env: Any, simulator: Simulator, wrapper: str) -> None:
        super().__init__(env, simulator)
        if changers := action_changers(env):
            raise InputError(
                f"{wrapper} works out the units' MW, and {changers[0]} inside it would change them; "
                f"put {changers[0]} outside {wrapper}, or leave it out"
            )
        if any(type(layer).__name__ == "PlantTotals" for layer in layers(env)):
            raise InputError(f"{wrapper} works on the units' MW; put it inside PlantTotals, or leave one out")


class Commitment(_ActionRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "AutoCommitment")
        if not isinstance(self.inner_space, spaces.Dict):
            raise InputError(
                "AutoCommitment needs the Dict action of PumpedStorageCommitment-v0; "
                "make it the innermost wrapper, and leave it out on other grids"
            )
        self.space = self.inner_space["storage"]
        self._committer = Committer(self.simulator)

    def action(self, storage: Any) -> dict[str, Any]:
        self.simulator.take_storage(storage, self.simulator.ratings_mw, self.leading)
        return {"storage": storage, "thermal": self.shaped(self._committer.commit())}


class _PlantRule(_ActionRule):
    def __init__(self, env: Any, simulator: Simulator, wrapper: str) -> None:
        super().__init__(env, simulator, wrapper)
        if not isinstance(self.inner_space, spaces.Box):
            raise InputError(
                f"{wrapper} needs the Box action; on a commitment grid wrap the environment in "
                "AutoCommitment first"
            )


class Totals(_PlantRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "PlantTotals")
        tables = self.simulator.tables
        self.ratings_mw = np.bincount(tables.units["plant"], tables.units["rating_mw"], len(tables.plants))
        self.space = simulator.box_with_reserve(len(self.ratings_mw))
        self._loader, self._request = new_loader(tables), Direct(request_totals)

    def ratings_by_copy_mw(self) -> Array:
        return np.tile(self.ratings_mw, (self.simulator.copies, 1))

    def action(self, given: Any) -> Array:
        simulator, shares = self.simulator, _as_numbers(given)
        whole_shape = self.leading + self.space.shape
        if (
            shares.shape not in (whole_shape, self.leading + self.ratings_mw.shape)
            or not np.isfinite(shares).all()
        ):
            raise InputError(
                f"the action is {given!r}; give shape {whole_shape}: "
                "for each plant its net MW over its rating"
                + ", and then the reserve to hold"
                * bool(simulator.reserve_mw.size)
            )
        shares, reserve = np.split(shares.reshape(simulator.copies, -1), [len(self.ratings_mw)], axis=1)
        plant_mw = np.ascontiguousarray(shares.clip(-1, 1) * self.ratings_mw)
        request_mw = np.zeros_like(simulator.request_mw)
        self._request.call(simulator.tables, self._loader, simulator.state, plant_mw, request_mw)
        return self.shaped(np.hstack([request_mw / simulator.ratings_mw, reserve]))


class Choices(_PlantRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "DiscretePlants")
        self.space = spaces.MultiDiscrete([2 * plant.units + 1 for plant in self.simulator.scenario.plants])
        self._lineup = new_lineup(self.simulator.tables)
        self._request, self._mask = Direct(request_choices), Direct(mask_choices)

    def action(self, given: Any) -> Array:
        simulator, counts, choices = self.simulator, self.space.nvec, _as_numbers(given)
        shares = np.zeros(simulator.request_mw.shape)
        if choices.shape != self.leading + counts.shape or not self._request.call(
            simulator.tables, self._lineup, simulator.state, choices.reshape(simulator.copies, -1), shares
        ):
            raise InputError(
                f"the action is {given!r}; give shape {self.leading + counts.shape}: for each plant a whole "
                f"number from 0 to {(counts - 1).tolist()}"
            )
        return self.shaped(shares)

    def masks(self) -> Array:
        simulator = self.simulator
        masks = np.empty((simulator.copies, self.space.nvec.sum()), np.bool_)
        self._mask.call(simulator.tables, self._lineup, simulator.state, simulator.ratings_mw.copy(), masks)
        return self.shaped(masks)


class Guarding(_ActionRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "EndTargetGuard")
        if not isinstance(self.inner_space, spaces.Box | spaces.Dict):
            raise InputError(
                "EndTargetGuard changes the units' MW; put it inside DiscretePlants, not outside"
            )
        self._guard, self._check = build_guard(self.simulator.tables), Direct(guard_requests)
        self._is_dict = isinstance(self.inner_space, spaces.Dict)
        has_targets = np.isfinite(self.simulator.tables.reservoirs["end_mm3"]).any()
        self._has_work = has_targets or self._guard.breach_mm3 > 0

    def action(self, action: Any) -> tuple[Any, Array]:
        """The action to take, and for each copy whether the guard changed it."""
        simulator, is_dict = self.simulator, self._is_dict
        if is_dict:
            simulator.take_action(action, self.leading)
        else:
            simulator.take_storage(action, simulator.ratings_mw, self.leading)
        changed = np.zeros(simulator.copies, np.bool_)
        if not self._has_work or not self._check.call(
            simulator.tables, self._guard, simulator.state, simulator.request_mw, changed
        ):
            return action, changed
        given = np.asarray(action["storage"] if is_dict else action, np.float64)
        shares = given.reshape(simulator.copies, -1).copy()  # any entries for reserve stay as they are
        shares[changed, : len(simulator.ratings_mw)] = simulator.request_mw[changed] / simulator.ratings_mw
        storage = self.shaped(shares)
        return {**action, "storage": storage} if is_dict else storage, changed


class _ObservationRule(_Rule):
    def __init__(self, env: Any, simulator: Simulator, wrapper: str) -> None:
        super().__init__(env, simulator)
        observed = env.single_observation_space if self.is_vector else env.observation_space
        if observed != self.simulator.observation_space() or observation_changers(env):
            raise InputError(f"{wrapper} needs the environment's own observation; put it further inside")


class Correcting(_ObservationRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "CorrectedForecast")
        if any(getattr(layer, "corrects_forecast", False) for layer in layers(env)):
            raise InputError("the forecast is corrected already; use CorrectedForecast once")
        self.of = Correction(simulator).of


class Describing(_ObservationRule):
    def __init__(self, env: Any, simulator: Simulator) -> None:
        super().__init__(env, simulator, "PriceFeatures")
        features = Features(simulator)
        self.of, self.space, self.names = features.of, features.space, features.names


class Shaping(_Rule):
    def __init__(self, env: Any, simulator: Simulator, price_per_mwh: float | None, gamma: float) -> None:
        super().__init__(env, simulator)
        if not (isinstance(gamma, int | float | np.floating) and 0 < gamma <= 1):
            raise InputError(f"gamma is {gamma!r}; give a discount above 0, and at most 1")
        if not (
            price_per_mwh is None
            or (isinstance(price_per_mwh, int | float | np.number) and np.isfinite(price_per_mwh))
        ):
            raise InputError(f"price_per_mwh is {price_per_mwh!r}; give a finite price, or None")
        self.gamma: float = float(gamma)
        scenario = self.simulator.scenario
        self._reward_per_mm3: FloatArray = self.simulator.reward_scale * _stored_mwh_per_mm3(scenario)
        self._pricer, self._value = idle_pricer(scenario), Direct(_value_water)
        self._as_known = price_per_mwh is None and scenario.forecast is not None
        prices = self._pricer(scenario.series, scenario.renewables)[1]
        prices = prices if price_per_mwh is None else np.full(len(prices), price_per_mwh)
        self._prices_so_far: FloatArray = np.append(0.0, prices.cumsum())
        self._known: object = None  # the look-ahead that was last priced
        self._ahead: FloatArray = np.zeros((0, 0))  # its prices

    def potential(self) -> FloatArray:
        """The worth of the water stored since the start. It is nothing at the end, so returns are kept."""
        simulator = self.simulator
        worth = np.empty(simulator.copies)
        if self._as_known and (known := simulator.looked_ahead()) is not self._known:
            self._known, self._ahead = known, self._pricer(*known)[1]
        spans = simulator.steps, simulator.lookahead_steps
        self._value.call(
            simulator.state, self._reward_per_mm3, self._prices_so_far, self._ahead, *spans, worth
        )
        return worth


@kernel
def _value_water(
    state: State, per_mm3: Array, prices_so_far: Array, ahead: Array, steps: int, lookahead: int, worth: Array
) -> None:
    """At the mean of the prices `ahead` [copy, lead] or, if there are none, of the true ones."""
    for copy in range(len(worth)):
        row, stored = state.clock[copy].start_row + state.clock[copy].step, 0.0
        for index in range(len(per_mm3)):
            stored += (state.stores[copy, index].volume_mm3 - state.stores[copy, index].start_mm3) * per_mm3[
                index
            ]
        count = min(steps - state.clock[copy].step, lookahead)
        total = 0.0 if len(ahead) else prices_so_far[row + count] - prices_so_far[row]
        for lead in range(count if len(ahead) else 0):
            total += ahead[copy, lead]
        worth[copy] = stored * total / max(count, 1)


def _as_numbers(action: Any) -> FloatArray:
    try:
        return np.array(action, np.float64, order="C")
    except (TypeError, ValueError):
        return np.array(np.nan)


def _stored_mwh_per_mm3(scenario: Scenario) -> FloatArray:
    """Each reservoir's energy, such that a plant's two differ by the mean of what it generates and pumps."""
    lifts = np.zeros((len(scenario.plants), len(scenario.reservoirs)))
    mwh_per_mm3 = np.zeros(len(scenario.plants))
    for index, plant in enumerate(scenario.plants):
        lifts[index, [scenario.reservoir_index(plant.upper), scenario.reservoir_index(plant.lower)]] = 1, -1
        rates = []
        for unit_type in plant.unit_types:
            for k in range(plant.ranges):
                if unit_type.can_generate:
                    power_mw, discharge_m3s = scenario.curve(unit_type, k)
                    rates.append(power_mw[-1] / (discharge_m3s[-1] * MM3_PER_M3S_HOUR))
                if unit_type.can_pump:
                    rates.append(1e6 / unit_type.pump_m3_per_mwh[k])
        mwh_per_mm3[index] = np.mean(rates)
    return np.linalg.pinv(lifts) @ mwh_per_mm3
