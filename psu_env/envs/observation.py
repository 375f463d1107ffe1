"""What the agent sees, in the order that `psu_env.envs.contract` names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.branchless import pick
from psu_env.core.compiling import Extras, spliced
from psu_env.core.layout import (
    NO_HISTORY,
    Array,
    Record,
    Rows,
    State,
    Tables,
    bundle,
    dtype_of,
    inlined,
    unsigned,
)
from psu_env.core.timing import starts_left, steps_owed
from psu_env.outlook.look_ahead import through_noise

CLOCK_ENTRIES = 4
LIMIT = 1e6  # entries with no natural bound are clipped here, so that the space is finite


class Sight(Record):
    per_series_unit: float
    step_error: float
    lookahead_steps: int
    day_steps: int
    week_steps: int
    shows_modes: int


class Gauge(Record):
    """How a volume or a head is scaled to lie between 0 and 1."""

    low: float
    per_unit: float
    per_range: float
    has_targets: int


SIGHT = dtype_of(Sight)
GAUGE = dtype_of(Gauge)


@bundle
class Sensors(NamedTuple):
    """The scales of an observation, and those of its entries that can be worked out ahead."""

    sight: Rows[Sight]  # only one
    reservoirs: Rows[Gauge]  # of the volume
    plants: Rows[Gauge]  # of the head
    series: Array  # [row] float32: the scaled price, or load less renewables
    by_row: Array  # [row, entry] float32: the clock, then river flows and reserve
    by_step: Array  # [step, entry] float32: outages


@spliced
def observe(
    tables: Tables, sensors: Sensors, state: State, copies: range, keys: Array, seen: Array, extras: Extras
) -> None:
    """Write some copies' rows of `seen`. Under a `forecast` the caller replaces the look-ahead.

    `extras` may be None if no entries follow the look-ahead.
    """
    sight, steps = sensors.sight[0], tables.settings[0].steps
    per_week = 1 / sight.week_steps
    for copy in copies:
        step = state.clock[copy].step
        row = unsigned(state.clock[copy].start_row + step)
        for index in range(CLOCK_ENTRIES):
            seen[copy, index] = sensors.by_row[row, index]
        seen[copy, CLOCK_ENTRIES] = (steps - step) * per_week

    at = CLOCK_ENTRIES + 1
    for index in range(len(tables.reservoirs)):
        reservoir, gauge = tables.reservoirs[index], sensors.reservoirs[index]
        for copy in copies:
            store = state.stores[copy, index]
            target_mm3 = store.start_mm3 if reservoir.ends_at_start else reservoir.end_mm3
            missing_mm3 = 0.0 if np.isnan(target_mm3) else target_mm3 - store.volume_mm3
            seen[copy, unsigned(at)] = _within((store.volume_mm3 - gauge.low) * gauge.per_unit, 0.0, 1.0)
            seen[copy, unsigned(at + 1)] = _within(missing_mm3 * gauge.per_unit, -1.0, 1.0)
        at += 2
    for index in range(len(tables.plants)):
        gauge = sensors.plants[index]
        for copy in copies:
            head = state.heads[copy, index]
            seen[copy, unsigned(at)] = _within((head.head_m - gauge.low) * gauge.per_unit, 0.0, 1.0)
            seen[copy, unsigned(at + 1)] = head.range_index * gauge.per_range
        at += 2

    leads, error = sight.lookahead_steps, sight.step_error * sight.per_series_unit
    for copy in copies:
        clock = state.clock[copy]
        if error == 0 and clock.step + leads <= steps:  # the usual case, in a fraction of the time
            now = clock.start_row + clock.step
            for lead in range(leads):
                seen[copy, unsigned(at + lead)] = sensors.series[unsigned(now + lead)]
            continue
        ahead = seen[copy, at : at + leads]
        episode = sensors.series[clock.start_row : clock.start_row + steps]
        through_noise(episode, clock.step, sight.day_steps, error, keys[copy], ahead)
        if error > 0:
            for lead in range(leads):
                ahead[lead] = _within(ahead[lead], -LIMIT, LIMIT)
    at += leads
    if extras is not None and at < seen.shape[1]:
        for copy in copies:
            by_row = sensors.by_row[state.clock[copy].start_row + state.clock[copy].step]
            _observe_extras(tables, sensors, state, copy, by_row[CLOCK_ENTRIES:], seen[copy, at:])


@inlined
def _observe_extras(
    tables: Tables, sensors: Sensors, state: State, copy: int, by_row: Array, seen: Array
) -> None:
    """The entries that only some scenarios have."""
    step, histories = state.clock[copy].step, state.thermal_steps[copy]
    for index in range(len(histories)):
        history = histories[index]
        minimum = pick(history > 0, tables.holds[1, index], tables.holds[2, index])
        seen[unsigned(2 * index)] = history > 0
        seen[unsigned(2 * index + 1)] = pick(history != 0, max(minimum - abs(history), 0), 0) / minimum
    at = 2 * len(histories)
    for index in range(state.outputs.shape[1]):
        span_mw = tables.thermal[index].max_mw - tables.thermal[index].min_mw
        output_mw = state.outputs[copy, index].mw  # NaN if it is not known
        seen[at] = min(output_mw / span_mw, 1.0) if output_mw > 0 and span_mw > 0 else 0.0
        seen[at + 1] = _within(
            -histories[index] / max(tables.start_costs[index, -1].after_steps, 1), 0.0, 1.0
        )
        at += 2
    for index in range(len(by_row)):
        seen[at] = by_row[index]
        at += 1
    for index in range(sensors.by_step.shape[1]):
        seen[at] = sensors.by_step[step, index]
        at += 1
    for index in range(len(tables.reservoirs)):
        if sensors.reservoirs[index].has_targets:
            _observe_target(tables, sensors, state, copy, index, seen[at:])
            at += 3
    if sensors.sight[0].shows_modes:
        for index in range(len(tables.units)):
            mode = state.modes[copy, index]
            seen[at + index] = 0 if mode == NO_HISTORY else mode
        at += len(tables.units)
    if tables.settings[0].has_time_rules:
        _observe_timing(tables, state, copy, seen[at:])


@inlined
def _observe_timing(tables: Tables, state: State, copy: int, seen: Array) -> None:
    """How long until each unit may pump, stop or generate, and the starts that each plant has left today."""
    at = 0
    for index in range(len(tables.units)):
        unit = tables.units[index]
        longest = max(unit.min_run_steps + max(unit.min_rest_steps, unit.reversal_steps), 1)
        for mode in range(-1, 2):
            seen[at] = min(steps_owed(tables, state, copy, index, mode) / longest, 1.0)
            at += 1
    for index in range(len(tables.plants)):
        most = tables.plants[index].max_starts_per_day
        if most >= 0:
            seen[at] = starts_left(tables, state, copy, index) / max(most, 1)
            at += 1


@inlined
def _observe_target(
    tables: Tables, sensors: Sensors, state: State, copy: int, reservoir: int, seen: Array
) -> None:
    """The weeks until the reservoir's next target, up to 1, and the way to each edge of its band."""
    step, gauge, week = state.clock[copy].step, sensors.reservoirs[reservoir], sensors.sight[0].week_steps
    volume_mm3 = state.stores[copy, reservoir].volume_mm3
    seen[0], seen[1], seen[2] = 1.0, -1.0, 1.0
    for lead in range(min(week, len(tables.bands) - step)):
        band = tables.bands[step + lead, reservoir]
        if np.isfinite(band.low_mm3) or np.isfinite(band.high_mm3):
            seen[0] = (lead + 1) / week
            seen[1] = _within((band.low_mm3 - volume_mm3) * gauge.per_unit, -1.0, 1.0)
            seen[2] = _within((band.high_mm3 - volume_mm3) * gauge.per_unit, -1.0, 1.0)
            return


@inlined
def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
