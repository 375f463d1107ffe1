"""Play one policy through one episode of the real environment."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.policies.loading import load_policy
from baselines.policies.protocol import LOOKAHEAD_H, wrap, wrapper_arguments
from psu_env.envs import make_env
from psu_env.envs.mirror import Mirror
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.wrappers import DiscretePlants, PlantTotals


@dataclass(frozen=True, eq=False)
class Episode:
    """What a policy did. Its figures come from a replay of the requests, not from what `step` told it."""

    trajectory: Trajectory = field(repr=False)
    wrappers: tuple[str, ...]
    priority_list: bool  # a priority list, not the policy's own choice, committed the thermal fleet
    lookahead_h: int
    seconds: float  # spent in the policy's own `reset` and `act`
    overrides: tuple[str, ...] = field(repr=False)  # by step: the wrapper that changed its action, or ""

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    @property
    def schedule(self) -> Schedule:
        """What was delivered."""
        return self.trajectory.delivered


def play_policy(
    policy: Any,
    scenario: Scenario,
    *,
    seed: int = 0,
    lookahead_h: int | None = None,
    forecast_error: float | None = None,
    forecast: Any = None,
    issued_at: Any = None,
) -> Episode:
    """Play the scenario's window with anything that `load_policy` takes. Its exceptions pass through.

    `seed` seeds the environment, its action space and, meanwhile, Python's and NumPy's global generators.
    Under a forecast, a policy that does not declare `sees_future` is shown an environment that holds only
    what is known.
    """
    policy = load_policy(policy)
    lookahead_h = getattr(policy, "lookahead_h", None) or (
        LOOKAHEAD_H if lookahead_h is None else lookahead_h
    )
    own = {name: getattr(policy, name, None) for name in ("price_scale", "observe")}
    scale = {
        name: value for name, value in own.items() if value is not None and not callable(value)
    }  # a method is no setting
    sight = {"forecast": forecast, "issued_at": issued_at, "forecast_error": forecast_error}
    core = make_env(scenario, lookahead_h=lookahead_h, **sight, **scale)
    mirror = None if core.scenario.forecast is None or policy.sees_future else Mirror(core, seed)
    wrappers = wrapper_arguments(getattr(policy, "wrappers", ()))
    if scenario.grid != "commitment":
        wrappers.pop("AutoCommitment", None)
    elif wrappers.keys() & {"DiscretePlants", "PlantTotals"}:
        wrappers = {"AutoCommitment": {}} | wrappers

    overrides: list[str] = []

    def play() -> float | None:
        """The policy's seconds, or None if it leaves the commitment to a wrapper that is not there."""
        env = wrap(core, wrappers)
        overrides.clear()
        with _seeded(seed):
            observation, _ = env.reset(seed=seed)
            shown = env
            if mirror is not None:
                shown = wrap(mirror.env, wrappers)
                shown.reset(seed=seed)
                mirror.follow()
            shown.action_space.seed(seed)
            started = time.perf_counter()
            policy.reset(shown)
            seconds = time.perf_counter() - started
            while core.step_index < scenario.steps:
                started = time.perf_counter()
                action = policy.act(observation)
                seconds += time.perf_counter() - started
                needs_thermal = scenario.grid == "commitment" and "AutoCommitment" not in wrappers
                if needs_thermal and not isinstance(action, Mapping):
                    return None
                observation, *_, info = env.step(action)
                overrides.append("EndTargetGuard" if info.get("guarded") else _unmet_by(env, action))
                if mirror is not None:
                    mirror.follow()
        return seconds

    while (seconds := play()) is None:
        wrappers = {"AutoCommitment": {}} | wrappers
    by_list = "AutoCommitment" in wrappers or getattr(policy, "uses_priority_list", False)
    by_list &= scenario.grid == "commitment"
    return Episode(core.trajectory(), tuple(wrappers), by_list, lookahead_h, seconds, tuple(overrides))


def _unmet_by(env: Any, action: Any) -> str:
    """The outermost wrapper's name, if it has just asked the units for other than the action did."""
    if not isinstance(env, DiscretePlants | PlantTotals):
        return ""
    simulator = env.get_wrapper_attr("simulator")
    plant, request_mw = simulator.tables.units["plant"], simulator.request_mw[0]
    if isinstance(env, DiscretePlants):
        is_met = np.array_equal(np.bincount(plant, np.sign(request_mw)) + np.bincount(plant), action)
    else:
        wanted_mw = np.clip(action, -1, 1)[: len(env.ratings_mw)] * env.ratings_mw
        is_met = np.allclose(np.bincount(plant, request_mw), wanted_mw, rtol=0, atol=0.01)
    return "" if is_met else type(env).__name__


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    before = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
