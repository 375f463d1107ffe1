"""Native vector environments: every copy steps in one compiled call, on the single environment's kernel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from psu_env.core.layout import Array
from psu_env.envs.arguments import reset_options
from psu_env.envs.batch import OBSERVE, SKIP, STEP, Reply, new_reply
from psu_env.envs.simulator import INFO_KEYS
from psu_env.envs.spec import HasPortableSpec
from psu_env.envs.varying import VaryingSimulator, new_simulator
from psu_env.episodes import whole_number
from psu_env.errors import InputError
from psu_env.scenario import GridKind

VectorStep: TypeAlias = tuple[Array, Array, Array, Array, dict[str, Any]]

MOST_COPIES = 2**24
MOST_THREADS = 1024
LARGEST_SEED = 2**128


class PumpedStorageVectorEnv(HasPortableSpec, VectorEnv):
    """`num_envs` copies of `PumpedStorageEnv`, equal to it step for step.

    It takes the same arguments, and Gymnasium's `autoreset_mode` and `max_episode_steps`. `reset(seed=s)`
    seeds copy i with s + i; its options may hold one value for each copy, and `reset_mask`. `info` counts
    adjustments and violations, but does not name them. A large batch is stepped in several threads, or in
    `threads`, to the same result.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    grid: ClassVar[GridKind] = "merit-order"

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        threads: int | None = None,
        max_episode_steps: int | None = None,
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
        if max_episode_steps == -1:  # Gymnasium's word for no limit
            max_episode_steps = None
        elif max_episode_steps is not None:
            whole_number("max_episode_steps", max_episode_steps, 1, 2**63 - 1)
        self.max_episode_steps = max_episode_steps
        self.simulator = new_simulator(
            scenario, self.grid, keywords, self.num_envs, keep_events=False, threads=threads
        )
        self.varying = self.simulator if isinstance(self.simulator, VaryingSimulator) else None
        self.single_observation_space = self.simulator.observation_space()
        self.single_action_space = self.simulator.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = tuple(entry.name for entry in self.simulator.entries)
        # With episodes that vary it has a value for each copy, which follows that copy's plant.
        self.reward_scale = (
            self.simulator.reward_scale if self.varying is None else self.varying.reward_scales
        )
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
        reply = self._advance(np.full(self.num_envs, OBSERVE, np.int8))
        return reply.observations, _info(reply.totals, mask.copy())

    def step(self, actions: Any) -> VectorStep:
        self.simulator.take_action(actions, (self.num_envs,))
        tasks = np.full(self.num_envs, STEP, np.int8)
        if self._ended.any():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise gymnasium.error.ResetNeeded(
                    "some copies have ended; call reset(options={'reset_mask': terminated | truncated}) first"
                )
            tasks[self._ended] = OBSERVE
            self._restart(self._ended.copy(), None)
        reply = self._advance(tasks)
        info = _info(reply.totals, np.ones(self.num_envs, np.bool_))
        rewards, terminated = reply.savings * self.reward_scale, reply.ended.copy()
        truncated = np.zeros(self.num_envs, np.bool_)
        if self.max_episode_steps is not None:
            truncated = self.simulator.state.clock["step"] >= self.max_episode_steps
        self._ended[:] = ended = terminated | truncated
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            info |= _final(reply, ended)
            self._restart(ended, None)
            self.simulator.advance(np.where(ended, OBSERVE, SKIP).astype(np.int8), reply)
        return reply.observations, rewards, terminated, truncated, info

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

    def _advance(self, tasks: Array) -> Reply:
        reply = new_reply(self.num_envs, len(self.observation_names))
        self.simulator.advance(tasks, reply)
        return reply


def _info(totals: Array, mask: Array) -> dict[str, Any]:
    return {key: totals[key] for key in INFO_KEYS} | {f"_{key}": mask for key in INFO_KEYS}


def _final(reply: Reply, ended: Array) -> dict[str, Any]:
    """The ended episodes' last observation and info, laid out as in Gymnasium's `SyncVectorEnv`."""
    observations, totals = np.full(len(ended), None, dtype=object), np.zeros_like(reply.totals)
    for copy in np.flatnonzero(ended):
        observations[copy] = reply.observations[copy].copy()
    mask, totals[ended] = ended.copy(), reply.totals[ended]
    return {
        "final_obs": observations,
        "_final_obs": mask,
        "final_info": _info(totals, mask),
        "_final_info": mask,
    }


class PumpedStorageMarketVectorEnv(PumpedStorageVectorEnv):
    """`num_envs` copies of `PumpedStorageMarketEnv`."""

    grid = "market"


class PumpedStorageCommitmentVectorEnv(PumpedStorageVectorEnv):
    """`num_envs` copies of `PumpedStorageCommitmentEnv`."""

    grid = "commitment"
