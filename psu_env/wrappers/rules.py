"""What each wrapper does, once, for one copy or many. The single and vector wrappers only pass it on."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from psu_env.core.layout import Array
from psu_env.core.tables import idle_costs
from psu_env.envs.commitment import Committer
from psu_env.envs.simulator import Simulator
from psu_env.errors import InputError
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario
from psu_env.wrappers.features import Features
from psu_env.wrappers.guard import build_guard, guard_requests
from psu_env.wrappers.nesting import action_changers, observation_changers
from psu_env.wrappers.plant_moves import mask_choices, request_choices, river_so_far_mm3


class _Rule:
    def __init__(self, env: Any) -> None:
        simulator = getattr(env.unwrapped, "simulator", None)
        if not isinstance(simulator, Simulator):
            raise InputError(
                f"{env} is not a psu-env environment, single or native vector; wrap one of those"
            )
        self.simulator: Simulator = simulator
        is_vector = hasattr(env.unwrapped, "num_envs")
        self.leading = (simulator.copies,) if is_vector else ()
        self.inner_space = env.single_action_space if is_vector else env.action_space

    def shaped(self, by_copy: Array) -> Array:
        return by_copy if self.leading else by_copy[0]


class _ActionRule(_Rule):
    def __init__(self, env: Any, wrapper: str) -> None:
        super().__init__(env)
        if changers := action_changers(env):
            raise InputError(
                f"{wrapper} works out the units' MW, and {changers[0]} inside it would change them; "
                f"put {changers[0]} outside {wrapper}, or leave it out"
            )


class Commitment(_ActionRule):
    def __init__(self, env: Any) -> None:
        super().__init__(env, "AutoCommitment")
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


class Choices(_ActionRule):
    def __init__(self, env: Any) -> None:
        super().__init__(env, "DiscretePlants")
        if not isinstance(self.inner_space, spaces.Box):
            raise InputError(
                "DiscretePlants needs the Box action; on a commitment grid wrap the environment in "
                "AutoCommitment first"
            )
        self.space = spaces.MultiDiscrete([2 * plant.units + 1 for plant in self.simulator.scenario.plants])
        self._river_mm3 = river_so_far_mm3(self.simulator.tables)

    def action(self, given: Any) -> Array:
        simulator, counts = self.simulator, self.space.nvec
        try:
            choices = np.asarray(given, np.float64)
        except (TypeError, ValueError):
            choices = np.array(np.nan)
        if (
            choices.shape != self.leading + counts.shape
            or not ((choices >= 0) & (choices < counts) & (choices == np.floor(choices))).all()
        ):
            raise InputError(
                f"the action is {given!r}; give shape {self.leading + counts.shape}: for each plant a whole "
                f"number from 0 to {(counts - 1).tolist()}"
            )
        by_copy = np.ascontiguousarray(choices.reshape(simulator.copies, -1), np.int64)
        request_mw = np.zeros_like(simulator.request_mw)
        request_choices(simulator.tables, simulator.state, self._river_mm3, by_copy, request_mw)
        return self.shaped(request_mw / simulator.ratings_mw)

    def masks(self) -> Array:
        simulator = self.simulator
        masks = np.empty((simulator.copies, self.space.nvec.sum()), np.bool_)
        mask_choices(simulator.tables, simulator.state, self._river_mm3, simulator.ratings_mw.copy(), masks)
        return self.shaped(masks)


class Guarding(_ActionRule):
    def __init__(self, env: Any) -> None:
        super().__init__(env, "EndTargetGuard")
        if not isinstance(self.inner_space, spaces.Box | spaces.Dict):
            raise InputError(
                "EndTargetGuard changes the units' MW; put it inside DiscretePlants, not outside"
            )
        self._guard = build_guard(self.simulator.tables)
        self._has_targets = np.isfinite(self.simulator.tables.reservoirs["end_mm3"]).any()

    def action(self, action: Any) -> tuple[Any, Array]:
        """The action to take, and for each copy whether the guard changed it."""
        simulator, is_dict = self.simulator, isinstance(self.inner_space, spaces.Dict)
        if is_dict:
            simulator.take_action(action, self.leading)
        else:
            simulator.take_storage(action, simulator.ratings_mw, self.leading)
        changed = np.zeros(simulator.copies, np.bool_)
        if self._has_targets:
            guard_requests(simulator.tables, self._guard, simulator.state, simulator.request_mw, changed)
        if not changed.any():
            return action, changed
        given = np.asarray(action["storage"] if is_dict else action, np.float64)
        storage = self.shaped(np.where(changed[:, None], simulator.request_mw / simulator.ratings_mw, given))
        return {**action, "storage": storage} if is_dict else storage, changed


class Describing(_Rule):
    def __init__(self, env: Any) -> None:
        super().__init__(env)
        observed = env.single_observation_space if self.leading else env.observation_space
        if observed != self.simulator.observation_space() or observation_changers(env):
            raise InputError("PriceFeatures needs the environment's own observation; put it further inside")
        self.features = Features(self.simulator)


class Shaping(_Rule):
    def __init__(self, env: Any, price_per_mwh: float | None, gamma: float) -> None:
        super().__init__(env)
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
        prices = (
            idle_costs(scenario)[1] if price_per_mwh is None else np.full(len(scenario.series), price_per_mwh)
        )
        self._prices_so_far: FloatArray = np.append(0.0, prices.cumsum())

    def potential(self) -> FloatArray:
        """The worth of the water stored since the start. It is nothing at the end, so returns are kept."""
        clock, stores = self.simulator.state.clock, self.simulator.state.stores
        worth = (stores["volume_mm3"] - stores["start_mm3"]) @ self._reward_per_mm3
        row = clock["start_row"] + clock["step"]
        hours = np.minimum(
            self.simulator.scenario.hours - clock["step"], self.simulator.arguments.lookahead_h
        )
        return worth * (self._prices_so_far[row + hours] - self._prices_so_far[row]) / np.maximum(hours, 1)


def _stored_mwh_per_mm3(scenario: Scenario) -> FloatArray:
    """Each reservoir's energy, such that a plant's two differ by the mean of what it generates and pumps."""
    lifts = np.zeros((len(scenario.plants), len(scenario.reservoirs)))
    mwh_per_mm3 = np.zeros(len(scenario.plants))
    for index, plant in enumerate(scenario.plants):
        lifts[index, [scenario.reservoir_index(plant.upper), scenario.reservoir_index(plant.lower)]] = 1, -1
        rates = []
        for unit_type in plant.unit_types:
            for k in range(plant.ranges):
                power_mw, discharge_m3s = scenario.curve(unit_type, k)
                rates.append(power_mw[-1] / (discharge_m3s[-1] * MM3_PER_M3S_HOUR))
                rates.append(1e6 / unit_type.pump_m3_per_mwh[k])
        mwh_per_mm3[index] = np.mean(rates)
    return np.linalg.pinv(lifts) @ mwh_per_mm3
