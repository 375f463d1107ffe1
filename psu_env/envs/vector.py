"""Native vector environments: every copy steps in one compiled call, on the single environment's kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from psu_env.core.batch import OBSERVE, SKIP, STEP
from psu_env.core.layout import TOTALS, Array
from psu_env.envs.arguments import reset_options, resolve
from psu_env.envs.simulator import INFO_KEYS, Simulator
from psu_env.episodes import whole_number
from psu_env.errors import InputError
from psu_env.scenario import GridKind

VectorStep: TypeAlias = tuple[Array, Array, Array, Array, dict[str, Any]]

MOST_COPIES = 2**24
MOST_THREADS = 1024
LARGEST_SEED = 2**128


class PumpedStorageVectorEnv(VectorEnv):
    """`num_envs` copies of `PumpedStorageEnv`, equal to it step for step.

    It takes the same arguments, and Gymnasium's `autoreset_mode`. `reset(seed=s)` seeds copy i with s + i;
    its options may hold one value for each copy, and `reset_mask`. `info` counts adjustments and violations,
    but does not name them. A large batch is stepped in several threads, or in `threads`, to the same result.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    grid: ClassVar[GridKind] = "merit-order"

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = "taipower",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        threads: int | None = None,
        **keywords: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector environment does not render; use vectorization_mode='sync'")
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode is {autoreset_mode!r}; give one of {modes}") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = whole_number("num_envs", num_envs, 1, MOST_COPIES)
        threads = None if threads is None else whole_number("threads", threads, 1, MOST_THREADS)
        scenario, arguments = resolve(scenario, self.grid, keywords)
        self.simulator = Simulator(scenario, arguments, self.num_envs, keep_events=False, threads=threads)
        self.single_observation_space = self.simulator.observation_space()
        self.single_action_space = self.simulator.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = tuple(entry.name for entry in self.simulator.entries)
        self.reward_scale = self.simulator.reward_scale
        self._seeds: list[int | None] = [None] * self.num_envs
        self._generators: dict[int, np.random.Generator] = {}  # made on first use: many runs need none
        self._ended = np.zeros(self.num_envs, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = reset_options(options)
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if seed is not None:
            self._seed(seed, mask)
        self._restart(mask, options)
        return self._advance(np.full(self.num_envs, OBSERVE, np.int8)), self._info(mask.copy())

    def step(self, actions: Any) -> VectorStep:
        self.simulator.take_action(actions, (self.num_envs,))
        tasks = np.full(self.num_envs, STEP, np.int8)
        if self._ended.any():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise gymnasium.error.ResetNeeded(
                    "some copies have ended; call reset(options={'reset_mask': terminated}) first"
                )
            tasks[self._ended] = OBSERVE
            self._restart(self._ended.copy(), None)
        observations, everywhere = self._advance(tasks), np.ones(self.num_envs, np.bool_)
        info = self._info(everywhere)
        rewards = (info["reference_cost"] - info["cost"]) * self.reward_scale
        terminated = self.simulator.state.clock["hour"] == self.simulator.scenario.hours
        self._ended[:] = terminated
        if self.autoreset_mode == AutoresetMode.SAME_STEP and terminated.any():
            final = self._final(observations, terminated)
            self._restart(terminated, None)
            self.simulator.advance(np.where(terminated, OBSERVE, SKIP).astype(np.int8), observations)
            info = self._info(everywhere) | final
        return observations, rewards, terminated, np.zeros(self.num_envs, np.bool_), info

    def _seed(self, seed: int | Sequence[int | None], mask: Array) -> None:
        seeds: Any
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("the seed", seed, 0, LARGEST_SEED)
            super().reset(seed=first)
            seeds = range(first, first + self.num_envs)
        elif len(seeds := seed) != self.num_envs:
            raise InputError(
                f"there are {len(seeds)} seeds; give one, or one for each of {self.num_envs} copies"
            )
        for copy in np.flatnonzero(mask).tolist():
            if seeds[copy] is not None:
                self._seeds[copy] = whole_number("a seed", seeds[copy], 0, LARGEST_SEED)
                self._generators.pop(copy, None)

    def _generator_of(self, copy: int) -> np.random.Generator:
        if copy not in self._generators:
            self._generators[copy] = seeding.np_random(self._seeds[copy])[0]
        return self._generators[copy]

    def _restart(self, mask: Array, options: dict[str, Any] | None) -> None:
        self.simulator.restart(np.flatnonzero(mask), options, self._generator_of)
        self._ended[mask] = False

    def _advance(self, tasks: Array) -> Array:
        observations = np.empty((self.num_envs, len(self.observation_names)), np.float32)
        self.simulator.advance(tasks, observations)
        return observations

    def _info(self, mask: Array) -> dict[str, Any]:
        totals = self.simulator.outcome.totals.view(np.int64).copy().view(TOTALS)  # faster than by field
        return {key: totals[key] for key in INFO_KEYS} | {f"_{key}": mask for key in INFO_KEYS}

    def _final(self, observations: Array, terminated: Array) -> dict[str, Any]:
        """The ended episodes' last observation and info, laid out as in Gymnasium's `SyncVectorEnv`."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(terminated):
            final_observations[copy] = observations[copy].copy()
        mask = terminated.copy()
        final_info = self._info(mask)
        for key in INFO_KEYS:
            final_info[key][~mask] = 0
        return {
            "final_obs": final_observations,
            "_final_obs": mask,
            "final_info": final_info,
            "_final_info": mask,
        }


class PumpedStorageMarketVectorEnv(PumpedStorageVectorEnv):
    """`num_envs` copies of `PumpedStorageMarketEnv`."""

    grid = "market"


class PumpedStorageCommitmentVectorEnv(PumpedStorageVectorEnv):
    """`num_envs` copies of `PumpedStorageCommitmentEnv`."""

    grid = "commitment"
