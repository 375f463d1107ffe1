"""The three Gymnasium environments, which differ in their grid."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from operator import itemgetter
from typing import Any, ClassVar, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from psu_env.core.layout import TOTALS, Array, Outcome, State, Tables
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import roll_out, start_copy
from psu_env.envs.arguments import resolve_all
from psu_env.envs.batch import OBSERVE, STEP, new_reply
from psu_env.envs.commitment import Committer
from psu_env.envs.reasons import Reasons
from psu_env.envs.reserve import standing_reserve_mw
from psu_env.envs.simulator import INFO_KEYS, Simulator
from psu_env.envs.spec import HasPortableSpec
from psu_env.envs.varying import Problem, VaryingSimulator, new_simulator
from psu_env.episodes import whole_number
from psu_env.errors import InputError
from psu_env.replay.events import EventReader, Violation
from psu_env.replay.remaining import remaining_scenario
from psu_env.replay.rollout import Trajectory, copies
from psu_env.scenario import FloatArray, GridKind, Scenario
from psu_env.scenario.limits import HOURS

Step: TypeAlias = tuple[Array, float, bool, bool, dict[str, Any]]

_info_values = itemgetter(*(list(TOTALS.names or ()).index(key) for key in INFO_KEYS))
_ONLY_COPY = np.zeros(1, np.int64)
_STEP, _OBSERVE = np.full(1, STEP, np.int8), np.full(1, OBSERVE, np.int8)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A moment of an episode, from `get_state`. It pickles, and can be restored any number of times."""

    arrays: tuple[Array, ...]
    generator: np.random.Generator
    seed: int | None
    scenario_digest: bytes
    problem: Problem | None = None  # where episodes vary


class PumpedStorageEnv(HasPortableSpec, gymnasium.Env[Array, Any]):
    """Schedule pumped storage against a thermal fleet that is dispatched in merit order: `PumpedStorage-v0`.

    ## Action
    `Box(-1, 1, (units,))`: each unit's requested MW over its rating; generating is positive. A request that
    breaks a rule is adjusted, free of charge. `info["reasons"]` names the rule, and `events` the figures.

    ## Observation
    A float32 `Box`, named entry by entry in `observation_names`: time of day and week, time left, each
    reservoir's fill and distance to its end target, each plant's head and range, and `lookahead_h` hours of
    load less renewables, step by step. Rivers, reserve, outages, targets, start costs and rules on time
    append entries.

    ## Reward
    (The step's cost with idle plants − its cost) × `reward_scale`. `info` has the cost and its parts.

    ## Start
    The start of the scenario's window or, with `split`, of a week drawn from it. `reset` takes the options
    `week` (an index into the split), `start_row` and `volumes_mm3`.

    ## End
    `terminated` after the last step, which charges for a missed end target. An episode is never truncated.

    ## Arguments
    - `scenario` ("taipower"): a `Scenario`, or a built-in name or a path with `load_scenario`'s keywords.
    - `task` (None): one of `psu_env.tasks.TASK_NAMES`, in place of a scenario. It fixes every argument but
      `split` ("train"; or "validation" or "test"), `lookahead_h` (36), `observe` and `render_mode`.
    - `scenarios` (None): a list in place of `scenario`, alike in their counts of units and reservoirs. Each
      episode draws one, or plays that of the option `scenario` of `reset`.
    - `outage_rate` (0): the share of time for which each storage unit is out; each episode draws its outages.
    - `inflow_spread` (0): the standard deviation of a factor, drawn for each episode, on all inflows.
    - `observe` (those needed): the optional groups of entries that the observation has, whatever the scenario
      needs: any of thermal, rivers, reserve, outages, targets, modes, time_rules, products and plants.
    - `lookahead_h` (24): hours of load or price in the observation.
    - `forecast` (None), `issued_at`: what is known of later steps: "auction", "persistence", "synthetic", a
      column of the series' file, a file or an array. With none, the truth plus `forecast_error`.
    - `forecast_error` (0, or with "synthetic" that of real forecasts): a share of `typical_value`.
    - `typical_value` (the series' median size): the load or price that errors and default scales follow.
    - `split` (None): "train", "test" or "all". A built-in scenario with no file gets synthetic weeks.
    - `synthetic_weeks` (None), `synthetic_seed` (0): replace the series with so many synthetic weeks.
    - `price_scale` (100): what prices are divided by in the observation.
    - `reward_scale` (1 / (the plants' rating × a typical price)).
    - `mw_tolerance` (0.001): a request this near an allowed point is moved onto it without a report.
    - `render_mode`: "ansi", "rgb_array" or "human".
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 8}  # noqa: RUF012
    grid: ClassVar[GridKind] = "merit-order"

    def __init__(self, scenario: Any = None, render_mode: str | None = None, **keywords: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is {render_mode!r}; give ansi, rgb_array, human or None")
        self.render_mode = render_mode
        simulator = new_simulator(scenario, self.grid, keywords, 1, keep_events=True)
        self.varying = simulator if isinstance(simulator, VaryingSimulator) else None
        self.observation_space, self.action_space = simulator.observation_space(), simulator.action_space()
        self.observation_names = tuple(entry.name for entry in simulator.entries)
        self.lookahead_h = simulator.arguments.lookahead_h
        self._steps = simulator.steps
        self._requested_mw = np.zeros((self._steps, simulator.requests_mw.shape[1]))
        self._committed = np.zeros((self._steps, simulator.commit.shape[1]), np.bool_)
        self._reply = new_reply(1, len(self.observation_names))
        self._renderer: Any = None
        self._episode: Scenario | None = None
        self._use(simulator if self.varying is None else self.varying.parts[0].simulator)

    def _use(self, simulator: Simulator) -> None:
        """Where episodes vary, each may have another simulator."""
        self.simulator, self.reward_scale = simulator, simulator.reward_scale
        self._reasons = Reasons(simulator.scenario)
        self._find_episode: Callable[[], Scenario] = simulator.episode
        vars(self).pop("_committer", None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_renderer": None}

    @property
    def scenario(self) -> Scenario:
        """The problem of the present episode: its window and its starting volumes."""
        if self._episode is None:
            self._episode = self._find_episode()
        return self._episode

    @property
    def tables(self) -> Tables:
        return self.simulator.tables

    @property
    def state(self) -> State:
        return self.simulator.state

    @property
    def outcome(self) -> Outcome:
        return self.simulator.outcome

    @property
    def hour(self) -> float:
        """Hours since the episode's start; an int with hourly steps."""
        return self.simulator.scenario.to_hours(self.step_index)

    @property
    def step_index(self) -> int:
        """The step that is played next, counted from 0."""
        return self.simulator.state.clock.item(0)[0]

    @property
    def events(self) -> list[Violation]:
        """The adjustments and violations of the last step."""
        return EventReader(self.scenario).read(self.outcome, 0, self.step_index - 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        (self.varying or self.simulator).restart(_ONLY_COPY, options, lambda _: self.np_random)
        if self.varying is not None:
            self._use(self.varying.parts[0].simulator)
        self._episode = None
        if self.render_mode == "human":
            self.render()
        return self.observe(), self._info()

    def step(self, action: Any) -> Step:
        self.simulator.take_action(action, ())
        return self._play()

    def step_mw(
        self, storage_mw: ArrayLike, thermal_on: ArrayLike | None = None, reserve_mw: ArrayLike | None = None
    ) -> Step:
        """As `step`, given each unit's MW. With no `thermal_on`, a priority list commits the fleet.

        `reserve_mw` is in the order of `scenario.reserve_names`. Without it, no more reserve is sold.
        """
        self._take_mw(storage_mw, thermal_on, reserve_mw)
        return self._play()

    def action_for(
        self, storage_mw: ArrayLike, thermal_on: ArrayLike | None = None, reserve_mw: ArrayLike | None = None
    ) -> Any:
        """The action, in float64, that asks for what `step_mw` would."""
        self._take_mw(storage_mw, thermal_on, reserve_mw)
        storage = self.simulator.request_mw[0] / self.simulator.ratings_mw
        if (asked_mw := self.simulator.reserve_mw[0]).size:
            held_mw = np.where(np.isnan(asked_mw), standing_reserve_mw(self.tables, self.state)[0], asked_mw)
            return np.append(storage, np.nan_to_num(held_mw) / self.simulator.max_reserve_mw)
        if self.grid != "commitment":
            return storage
        return {"storage": storage, "thermal": self.simulator.commit[0].astype(np.int8)}

    def observe(self) -> Array:
        """The present observation, as after `set_state`."""
        return self._advance(_OBSERVE)

    def forecast(self, hours: int | None = None) -> FloatArray:
        """The price, or the load less renewables in MW, in each step of so many hours, as known now."""
        hours = self.lookahead_h if hours is None else whole_number("hours", hours, 0, HOURS)
        return self.simulator.ahead(self.simulator.scenario.to_steps(hours))[0]

    def trajectory(self) -> Trajectory:
        """The steps played so far."""
        tables, steps = self.tables, self.step_index
        states, outcomes = new_state(tables, steps + 1), new_outcome(tables, steps + 1)
        start_copy(tables, states, 0, self.scenario.start_row, self.state.stores["start_mm3"][0].copy())
        requested_mw = self._requested_mw[:steps].copy()
        roll_out(tables, states, outcomes, requested_mw, self._committed[:steps])
        unit_mw, reserve_mw = (part.copy() for part in np.hsplit(requested_mw, [len(tables.units)]))
        return Trajectory(
            self.scenario,
            tables,
            unit_mw,
            states,
            copies(outcomes, slice(1, None)),
            requested_reserve_mw=reserve_mw if reserve_mw.shape[1] else None,
        )

    def remaining_scenario(self) -> Scenario:
        """The problem that is left: from the present state to the episode's end, with the same targets."""
        if self.step_index == self._steps:
            raise InputError("the episode has ended, so no problem is left; ask before its last step")
        return remaining_scenario(self.scenario, self.state)

    def get_state(self) -> Snapshot:
        """All that the future depends on: the episode, its steps so far, and the random generator."""
        arrays = tuple(array.copy() for array in self._changing_arrays())
        problem = None if self.varying is None else self.varying.problems[0]
        return Snapshot(
            arrays, deepcopy(self.np_random), self._np_random_seed, self._scenario_digest, problem
        )

    def set_state(self, snapshot: Snapshot) -> None:
        """Return to a moment of this environment, or of one made with the same arguments."""
        if not isinstance(snapshot, Snapshot) or snapshot.scenario_digest != self._scenario_digest:
            raise InputError("the state is not from get_state() of an environment with the same arguments")
        if self.varying is not None and snapshot.problem not in (None, self.varying.problems[0]):
            self.varying.move(_ONLY_COPY, [snapshot.problem])
            self._use(self.varying.parts[0].simulator)
        for array, saved in zip(self._changing_arrays(), snapshot.arrays, strict=True):
            array[...] = saved
        self._np_random, self._np_random_seed = deepcopy(snapshot.generator), snapshot.seed
        self._episode = None
        self.simulator.follow_clock()

    def imitate(self, other: PumpedStorageEnv, episode: Callable[[], Scenario]) -> None:
        """Take on the state of another that was made alike. `episode` gives `scenario` on demand."""
        for array, theirs in zip(self._changing_arrays(), other._changing_arrays(), strict=True):
            array[...] = theirs
        self._episode, self._find_episode = None, episode

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() was called on an environment made with no render_mode")
            return None
        if self._renderer is None:
            from psu_env.envs.render import Renderer  # matplotlib is slow to import

            self._renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.render(self.trajectory(), self.events, self.simulator)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    @cached_property
    def _committer(self) -> Committer:
        return Committer(self.simulator)

    @cached_property
    def _scenario_digest(self) -> bytes:
        from psu_env.files.scenario.as_json import scenario_to_json

        if self.varying is None:
            return sha256(scenario_to_json(self.simulator.scenario).encode()).digest()
        arguments = self.varying.arguments
        drawn_from = [
            *map(scenario_to_json, self.varying.scenarios),
            arguments.outage_rate,
            arguments.inflow_spread,
        ]
        return sha256(repr(drawn_from).encode()).digest()

    def _changing_arrays(self) -> tuple[Array, ...]:
        return *self.state, *self.outcome, self.simulator.noise_keys, self._requested_mw, self._committed

    def _take_mw(
        self, storage_mw: ArrayLike, thermal_on: ArrayLike | None, reserve_mw: ArrayLike | None
    ) -> None:
        self.simulator.take_storage(storage_mw, np.ones(len(self.simulator.ratings_mw)), ())
        if reserve_mw is not None:
            self.simulator.take_reserve_mw(reserve_mw)
        if self.grid == "commitment":
            thermal_on = self._committer.commit()[0] if thermal_on is None else thermal_on
            self.simulator.take_commitment(thermal_on, ())

    def _advance(self, task: Array) -> Array:
        self.simulator.advance(task, self._reply)
        return self._reply.observations[0].copy()

    def _play(self) -> Step:
        step = self.step_index
        if step >= self._steps:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset() before the next step")
        if self.grid == "commitment":
            self._committed[step] = self.simulator.commit
        observation, info = self._advance(_STEP), self._info()
        self._requested_mw[step] = self.simulator.requests_mw
        if self.render_mode == "human":
            self.render()
        reward = (info["reference_cost"] - info["cost"]) * self.reward_scale
        return observation, reward, step + 1 == self._steps, False, info

    def _info(self) -> dict[str, Any]:
        outcome = self.simulator.outcome
        info = dict(zip(INFO_KEYS, _info_values(outcome.totals.item(0)), strict=False))
        info["reasons"] = self._reasons.text(outcome.events, info["adjustments"] + info["violations"])
        return info


class PumpedStorageMarketEnv(PumpedStorageEnv):
    """Trade pumped storage at given prices: `PumpedStorageMarket-v0`.

    ## Action
    As `PumpedStorageEnv`. With reserve products, an entry from 0 to 1 follows for each plant and product: the
    MW to hold over its `max_mw`. An action that leaves those out sells no reserve.

    ## Observation
    As `PumpedStorageEnv`, with a look-ahead of prices over `price_scale` in place of load.

    ## Reward
    The step's profit, less penalties, × `reward_scale`.

    ## Start, End, Arguments
    As `PumpedStorageEnv`.
    """

    grid = "market"


class PumpedStorageCommitmentEnv(PumpedStorageEnv):
    """Schedule pumped storage and commit the thermal fleet: `PumpedStorageCommitment-v0`.

    ## Action
    `Dict(storage=Box(-1, 1, (units,)), thermal=MultiBinary(fleet))`. A thermal unit that may not switch stays
    as it is, which is reported as an adjustment.

    ## Observation
    As `PumpedStorageEnv`, then for each thermal unit whether it is on, and its minimum time's share left.

    ## Reward
    (The step's merit-order cost with idle plants − its cost) × `reward_scale`. The cost includes starts and
    stops, and load that the running units cannot follow.

    ## Start, End, Arguments
    As `PumpedStorageEnv`.
    """

    grid = "commitment"


def make_env(scenario: Any = None, **keywords: Any) -> PumpedStorageEnv:
    """The unwrapped environment for the scenario's own grid. It takes the environments' arguments."""
    render_mode = keywords.pop("render_mode", None)
    problems = resolve_all(scenario, None, keywords)
    scenario, arguments = problems[0]
    classes = PumpedStorageEnv, PumpedStorageMarketEnv, PumpedStorageCommitmentEnv
    env_class = next(candidate for candidate in classes if candidate.grid == scenario.grid)
    loaded = vars(arguments) | {"synthetic_weeks": None}
    if keywords.get("scenarios") is None:
        return env_class(scenario, render_mode, **loaded)
    loaded["typical_value"] = keywords.get("typical_value")  # or each scenario's own
    return env_class(None, render_mode, scenarios=[scenario for scenario, _ in problems], **loaded)
