"""Any number of copies of one scenario, as arrays. The environments are shells around it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces

from psu_env.core.compiling import Direct
from psu_env.core.layout import Array, Outcome, State, Tables
from psu_env.core.tables import build_tables, new_outcome, new_state
from psu_env.core.transition import has_extras, start_copies
from psu_env.envs import batch
from psu_env.envs.arguments import Arguments, indices, refuse_unknown, reset_options, starting_volumes
from psu_env.envs.batch import Reply
from psu_env.envs.contract import Layout, build_sensors, observation_entries, written_groups
from psu_env.envs.observation import CLOCK_ENTRIES, LIMIT
from psu_env.envs.prices import typical_price
from psu_env.envs.reserve import ProductSensors
from psu_env.envs.threads import share_among_threads, thread_count
from psu_env.episodes import week_starts
from psu_env.errors import InputError
from psu_env.messages import note
from psu_env.outlook.known import LARGEST_KEY, Outlook
from psu_env.scenario import FloatArray, Scenario

INFO_KEYS = (
    "cost",
    "operating_cost",
    "penalty",
    "reference_cost",
    "energy_cost",
    "start_cost",
    "reserve_income",
    "stored_water_value",
    "net_mw",
    "adjustments",
    "violations",
    "fees",
    "deviation_cost",
)
RESET_OPTIONS = ["week", "start_row", "volumes_mm3"]
_DERIVED = ("_lasting", "requests_mw")
_SCALE_BY_DTYPE = {np.dtype(kind): Direct(batch.scale_requests) for kind in (np.float32, np.float64)}


class Simulator:
    """Holds the copies' state, takes their requests, and advances them in one compiled call."""

    def __init__(
        self,
        scenario: Scenario,
        arguments: Arguments,
        copies: int,
        keep_events: bool,
        threads: int | None = 1,
    ) -> None:
        self.threads, self._wanted_threads = thread_count(copies, threads), threads
        self.scenario, self.arguments, self.copies = scenario, arguments, copies
        tolerance_mw = None if arguments.mw_tolerance is None else max(arguments.mw_tolerance, 1e-9)
        self.tables = tables = build_tables(scenario, tolerance_mw)
        self.outlook = Outlook(scenario, arguments.forecast_error, typical_value=arguments.typical_value)
        groups = written_groups(scenario, arguments.observe)
        self.sensors = build_sensors(
            self.outlook, tables, arguments.lookahead_h, arguments.price_scale, "modes" in groups
        )
        self.steps, self.lookahead_steps = scenario.steps, scenario.to_steps(arguments.lookahead_h)
        first = CLOCK_ENTRIES + 1 + 2 * len(scenario.reservoirs) + 2 * len(scenario.plants)
        self.lookahead_entries = slice(first, first + self.lookahead_steps)
        self.typical_price = typical_price(scenario, arguments.typical_value)
        self.state, self.outcome = new_state(tables, copies), new_outcome(tables, copies, keep_events)
        self.ratings_mw = scenario.ratings_mw
        self._block_ratings_mw = np.tile(self.ratings_mw, batch.BLOCK_COPIES)
        self.reward_scale = float(
            arguments.reward_scale or 1 / (max(1.0, self.ratings_mw.sum()) * self.typical_price)
        )
        self.weeks = week_starts(scenario, "all" if arguments.split is None else arguments.split)
        self.entries = observation_entries(scenario, arguments.lookahead_h, groups)
        needs_extras = has_extras(tables) or len(self.entries) > self.lookahead_entries.stop
        self._extras = needs_extras or None
        self._layout = None
        if arguments.observe is not None:
            shown = observation_entries(scenario, arguments.lookahead_h, arguments.observe, everywhere=True)
            self.entries, self._layout = shown, Layout(self.entries, shown)
        self.noise_keys = np.zeros(copies, np.int64)
        self.request_mw: Array = np.zeros((copies, len(self.ratings_mw)))
        self.max_reserve_mw = scenario.max_reserve_mw
        self.reserve_mw: Array = np.full(
            self.state.held_mw.shape, np.nan
        )  # what is asked for; NaN is nothing
        self._product_sensors = (
            ProductSensors(scenario, arguments.price_scale) if self.reserve_mw.size else None
        )
        self.commit: Array = np.zeros(self.state.thermal_steps.shape, np.bool_)
        self._advance = Direct(batch.advance)
        self._looked: tuple[tuple[bytes, bytes], tuple[FloatArray, FloatArray]] | None = None
        self._initial_mm3 = tables.reservoirs["initial_mm3"]
        self._dated_units = sorted({outage.unit for outage in scenario.outages if outage.dated})
        # A daily target falls on other hours of a week that starts at another time, or has a clock change.
        self._has_daily_targets = any(t.daily_at is not None for r in scenario.reservoirs for t in r.targets)
        self._tables_by_clock = {self._clock_of(scenario.start_row): tables}
        self.start(np.arange(copies), *self.starts(np.arange(copies), copies, {}, None))

    def __getstate__(self) -> dict[str, Any]:
        # Some picklers, such as joblib's, restore an array that is named twice as two arrays.
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    @cached_property
    def _lasting(self) -> tuple[Any, ...]:
        requests = self.requests_mw, self.commit
        return self.sensors, self.state, self.outcome, self.noise_keys, *requests, self._extras

    @cached_property
    def requests_mw(self) -> Array:
        """What the transition is given: each unit's power, and then any reserve."""
        return np.hstack([self.request_mw, self.reserve_mw]) if self.reserve_mw.size else self.request_mw

    def observation_space(self) -> spaces.Box:
        _, low, high, _ = zip(*self.entries, strict=True)
        return spaces.Box(np.array(low, np.float32), np.array(high, np.float32))

    def action_space(self) -> spaces.Space[Any]:
        storage = self.box_with_reserve(len(self.ratings_mw))
        if self.scenario.grid != "commitment":
            return storage
        return spaces.Dict(storage=storage, thermal=spaces.MultiBinary(self.commit.shape[1]))

    def box_with_reserve(self, powers: int) -> spaces.Box:
        """For so many powers, from -1 to 1, and then each plant's reserve products, from 0 to 1."""
        low = np.repeat(np.array([-1, 0], np.float32), [powers, len(self.max_reserve_mw)])
        return spaces.Box(low, np.ones_like(low))

    def restart(
        self,
        copies: Array,
        options: Mapping[str, Any] | None,
        generator_of: Callable[[int], np.random.Generator] | None,
    ) -> None:
        """Start a new episode in some copies. Bad options leave every copy as it was."""
        options = reset_options(options)
        refuse_unknown("an option of reset", options, RESET_OPTIONS)
        draws = None
        if generator_of is not None and (self.arguments.split or self.outlook.forecast_error):
            draws = np.array([generator_of(copy).random(2) for copy in copies.tolist()]).reshape(-1, 2)
        starts = self.starts(copies, self.copies, options, None if draws is None else draws[:, 0])
        if draws is not None:
            self.noise_keys[copies] = draws[:, 1] * LARGEST_KEY
        self.start(copies, *starts)

    def starts(
        self, copies: Array, count: int, options: Mapping[str, Any], draws: FloatArray | None
    ) -> tuple[Array, FloatArray]:
        """The first rows and volumes of some out of `count` copies. `draws`, from 0 to 1, pick weeks."""
        scenario = self.scenario
        if "week" in options and "start_row" in options:
            raise InputError("reset was given both week and start_row; give one of them")
        start_rows = np.full(len(copies), scenario.start_row)
        if "week" in options:
            start_rows = self.weeks[indices("week", options["week"], len(self.weeks), count)][copies]
        elif "start_row" in options:
            rows = len(scenario.series) - self.steps + 1
            start_rows = np.array(indices("start_row", options["start_row"], rows, count))[copies]
        elif self.arguments.split and draws is not None:
            start_rows = self.weeks[(draws * len(self.weeks)).astype(np.int64)]
        volumes_mm3 = np.tile(self._initial_mm3, (len(copies), 1))
        if "volumes_mm3" in options:
            volumes_mm3 = starting_volumes(scenario, self.tables, options["volumes_mm3"], count)[copies]
        return start_rows, volumes_mm3

    def regroup(self, kept: Array, added: int) -> None:
        """Keep only some copies, and append so many blank ones."""

        def regrouped(array: Array) -> Array:
            new = np.zeros((len(kept) + added, *array.shape[1:]), array.dtype)
            new[: len(kept)] = array[kept]
            return new

        self.copies = len(kept) + added
        self.threads = thread_count(self.copies, self._wanted_threads)
        self.state = State._make(map(regrouped, self.state))
        self.outcome = Outcome._make(map(regrouped, self.outcome))
        self.noise_keys = regrouped(self.noise_keys)
        self.request_mw = regrouped(self.request_mw)
        self.commit = regrouped(self.commit)
        self.reserve_mw = regrouped(self.reserve_mw)
        for name in _DERIVED:
            vars(self).pop(name, None)
        if len(kept) and not added:
            self.follow_clock()

    def start(self, copies: Array, start_rows: Array, volumes_mm3: FloatArray) -> None:
        self._warn_of_moved_outages(start_rows)
        start_copies(self.tables, self.state, copies, start_rows, volumes_mm3)
        for array in self.outcome[:3]:
            array.view(np.int64).reshape(self.copies, -1 if array.size else 0)[copies] = 0
        self.follow_clock()

    def _warn_of_moved_outages(self, start_rows: Array) -> None:
        """The copies share one table of outages by step, so a dated one cannot keep its dates."""
        if self._dated_units and (start_rows != self.scenario.start_row).any():
            note(
                self.scenario.name,
                f"the dated outages of {', '.join(self._dated_units)} fall on the same hours of each week; "
                "to keep their dates, make an environment for each week from scenario.window(row, hours)",
            )
            self._dated_units = []

    def follow_clock(self) -> None:
        """Give each copy the tables whose daily targets suit its week."""
        self._groups: list[tuple[Tables, Array]] = []
        if not self._has_daily_targets:
            return
        start_rows = self.state.clock["start_row"]
        rows_by_clock: dict[bytes, list[int]] = {}
        for row in np.unique(start_rows).tolist():
            clock = self._clock_of(row)
            rows_by_clock.setdefault(clock, []).append(row)
            if clock not in self._tables_by_clock:
                bands = build_tables(self.scenario.window(row, self.scenario.hours)).bands
                self._tables_by_clock[clock] = self.tables._replace(bands=bands)
        groups = [(self._tables_by_clock[c], np.isin(start_rows, rows)) for c, rows in rows_by_clock.items()]
        self.tables = groups[0][0]
        self._groups = groups if len(groups) > 1 else []

    def _clock_of(self, start_row: int) -> bytes:
        step_of_week = self.scenario.series_step_of_week[start_row : start_row + self.steps + 1]
        return (step_of_week % self.outlook.steps_per_day).astype(np.int16).tobytes()

    def episode(self, copy: int = 0) -> Scenario:
        """The scenario that a copy is playing: its window and its starting volumes."""
        start_row, start_mm3 = int(self.state.clock["start_row"][copy]), self.state.stores["start_mm3"][copy]
        if start_row == self.scenario.start_row and np.array_equal(start_mm3, self._initial_mm3):
            return self.scenario
        pairs = zip(self.scenario.reservoirs, start_mm3.tolist(), strict=True)
        reservoirs = tuple(replace(reservoir, initial_mm3=volume_mm3) for reservoir, volume_mm3 in pairs)
        return replace(self.scenario, start_row=start_row, reservoirs=reservoirs)

    def take_action(self, action: Any, leading: tuple[int, ...]) -> None:
        """Check an action, whose shape starts with `leading`, and make it the next request."""
        if self.scenario.grid != "commitment":
            self.take_storage(action, self.ratings_mw, leading)
            return
        try:
            storage, thermal = action["storage"], action["thermal"]
        except (TypeError, KeyError, IndexError):
            raise InputError(
                "an action on a commitment grid is a dict with 'storage' and 'thermal'; "
                "to act on the storage alone, wrap the environment in AutoCommitment"
            ) from None
        self.take_storage(storage, self.ratings_mw, leading)
        self.take_commitment(thermal, leading)

    def take_storage(self, values: Any, scales: FloatArray, leading: tuple[int, ...]) -> None:
        if type(values) is not np.ndarray or values.dtype not in _SCALE_BY_DTYPE:
            values = _numbers(values, "storage")
        if self._product_sensors is not None:
            values = self._without_reserve(values, leading)
        if values.shape != leading + scales.shape:
            raise InputError(
                f"the storage action has shape {values.shape}; "
                f"give shape {leading + scales.shape}, a number for each unit"
            )
        repeated = self._block_ratings_mw if scales is self.ratings_mw else scales
        if not _SCALE_BY_DTYPE[values.dtype].call(values.ravel(), repeated, self.request_mw.ravel()):
            place = tuple(np.argwhere(~np.isfinite(values))[0])
            where = self.scenario.unit_names[place[-1]] + (f" in copy {place[0]}" if leading else "")
            raise InputError(f"the action for {where} is {values[place]}; give a finite number")

    def _without_reserve(self, values: Array, leading: tuple[int, ...]) -> Array:
        """Take an action's entries for reserve, and return the rest. One with none asks for no reserve."""
        units, entries = len(self.ratings_mw), self.requests_mw.shape[1]
        if values.shape == (*leading, units):
            self.reserve_mw[:] = np.nan
            return values
        if values.shape != (*leading, entries):
            raise InputError(
                f"the action has shape {values.shape}; give shape {(*leading, entries)}: "
                f"a number for each unit, and then for {', '.join(self.scenario.reserve_names)}"
            )
        shares = values[..., units:]
        for place in np.argwhere(~np.isfinite(shares))[:1]:
            where = self.scenario.reserve_names[place[-1]] + (f" in copy {place[0]}" if leading else "")
            raise InputError(f"the action for {where} is {shares[tuple(place)]}; give a finite number")
        self.reserve_mw[:] = shares.clip(-batch.LARGEST_REQUEST, batch.LARGEST_REQUEST) * self.max_reserve_mw
        return values[..., :units]

    def take_reserve_mw(self, values: Any) -> None:
        """For a single copy, after `take_storage`. NaN asks for nothing."""
        reserve_mw = _numbers(values, "reserve")
        if reserve_mw.shape != self.max_reserve_mw.shape or np.isinf(reserve_mw).any():
            names = ", ".join(self.scenario.reserve_names)
            fix = f"give finite MW for each of {names}" if names else "the scenario has no reserve products"
            raise InputError(f"reserve_mw is {values!r}; {fix}")
        self.reserve_mw[0] = reserve_mw

    def take_commitment(self, values: Any, leading: tuple[int, ...]) -> None:
        if type(values) is not np.ndarray or values.dtype.kind not in "biu":
            values = _numbers(values, "thermal")
            if not np.isfinite(values).all():
                raise InputError("the thermal action holds NaN or infinity; give 0 or 1 for each unit")
            values = values >= 0.5
        if values.shape != leading + self.commit.shape[1:]:
            raise InputError(
                f"the thermal action has shape {values.shape}; "
                f"give shape {leading + self.commit.shape[1:]}, 0 or 1 for each unit of the fleet"
            )
        np.greater(values, 0, out=self.commit)

    def advance(self, tasks: Array, reply: Reply) -> None:
        """Carry out each copy's task of `batch`, writing what it then sees into `reply`."""
        written = (
            reply if self._layout is None else reply._replace(observations=self._layout.blank(self.copies))
        )
        if self._product_sensors is not None:
            np.concatenate([self.request_mw, self.reserve_mw], axis=1, out=self.requests_mw)
        if not self._groups:
            self._run(self.tables, tasks, written)
        for tables, members in self._groups:
            self._run(tables, tasks * members, written)
        if self._product_sensors is not None:
            self._product_sensors.write(self.tables, self.state, written.observations)
        if self._layout is not None:
            active = tasks != batch.SKIP
            reply.observations[active] = self._layout.shown(written.observations[active])
        if self.scenario.forecast is not None:
            seen = np.subtract(*self.looked_ahead()) * self.sensors.sight["per_series_unit"]
            reply.observations[:, self.lookahead_entries] = seen.clip(-LIMIT, LIMIT)

    def _run(self, tables: Tables, tasks: Array, reply: Reply) -> None:
        if self.threads == 1:
            self._advance.call(tables, *self._lasting, tasks, reply, 0, self.copies)
        else:
            work = partial(self._advance.call, tables, *self._lasting, tasks, reply)
            share_among_threads(work, self.copies, self.threads)

    def known(self, steps: int) -> tuple[FloatArray, FloatArray]:
        """[copy, lead]: the load or price, and the renewables, from the present step on, as known now."""
        return self.outlook.ahead(self.state.clock, self.noise_keys, steps)

    def looked_ahead(self) -> tuple[FloatArray, FloatArray]:
        """`known` for the look-ahead under a forecast. The same pair is returned until the copies move on."""
        moment = self.state.clock.tobytes(), self.noise_keys.tobytes()
        if self._looked is None or moment != self._looked[0]:
            self._looked = moment, self.known(self.lookahead_steps)
        return self._looked[1]

    def ahead(self, steps: int) -> FloatArray:
        """`known`, as the price or the load less renewables."""
        return np.subtract(*self.known(steps))


def _numbers(values: Any, part: str) -> FloatArray:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the {part} action is not an array of numbers; give one for each unit") from None
