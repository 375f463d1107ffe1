"""What the agent sees, in the order that `psu_env.envs.contract` names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import NO_HISTORY, Array, State, Tables, inlined, record, unsigned
from psu_env.scenario import WEEK_H

DAY_H = 24
CLOCK_ENTRIES = 4
LIMIT = 1e6  # entries with no natural bound are clipped here, so that the space is finite

SIGHT = record("per_series_unit error_per_root_h", "lookahead_h shows_modes")
GAUGE = record("low per_unit per_range", "has_targets")


class Sensors(NamedTuple):
    """The scales of an observation, and those of its entries that can be worked out ahead."""

    sight: Array  # [1] SIGHT
    reservoirs: Array  # GAUGE, of the volume
    plants: Array  # GAUGE, of the head
    series: Array  # [row] float32: the scaled load or price
    by_row: Array  # [row, entry] float32: the clock, then river flows and reserve
    by_hour: Array  # [hour, entry] float32: outages


@inlined
def _noise(key: int, hour: int) -> float:
    """A near-normal number of unit variance that depends on the key and the hour alone (SplitMix64)."""
    bits = np.uint64(key) + np.uint64(hour) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for part in range(4):
        total += float((bits >> np.uint64(16 * part)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2.0) * 3.0**0.5


@inlined
def look_ahead(episode: Array, hour: int, error_per_root_h: float, key: int, ahead: Array) -> None:
    """Fill `ahead` with the forecast from `hour` on. Past the episode's end its last day repeats.

    The error is a random walk that starts at the present hour, so it grows with the root of the lead time,
    and successive forecasts of one hour converge on the truth.
    """
    inside = min(len(ahead), len(episode) - hour)
    for lead in range(inside):
        ahead[lead] = episode[unsigned(hour + lead)]
    if error_per_root_h > 0:
        error = 0.0
        for lead in range(1, inside):
            error += error_per_root_h * _noise(key, hour + lead)
            ahead[lead] += error
    period = min(DAY_H, len(episode))
    for lead in range(inside, len(ahead)):
        ahead[lead] = ahead[lead - period] if lead >= period else episode[hour + lead - period]


@inlined
def observe(tables: Tables, sensors: Sensors, state: State, copy: int, key: int, seen: Array) -> None:
    """Write one copy's observation into `seen`."""
    sight, clock, hours = sensors.sight[0], state.clock[copy], tables.settings[0].steps
    by_row = sensors.by_row[unsigned(clock.start_row + clock.step)]
    for index in range(CLOCK_ENTRIES):
        seen[index] = by_row[index]
    seen[CLOCK_ENTRIES] = (hours - clock.step) * (1 / WEEK_H)

    at = CLOCK_ENTRIES + 1
    for index in range(len(tables.reservoirs)):
        reservoir, gauge = tables.reservoirs[index], sensors.reservoirs[index]
        store = state.stores[copy, index]
        target_mm3 = store.start_mm3 if reservoir.ends_at_start else reservoir.end_mm3
        missing_mm3 = 0.0 if np.isnan(target_mm3) else target_mm3 - store.volume_mm3
        seen[at] = _within((store.volume_mm3 - gauge.low) * gauge.per_unit, 0.0, 1.0)
        seen[at + 1] = _within(missing_mm3 * gauge.per_unit, -1.0, 1.0)
        at += 2
    for index in range(len(tables.plants)):
        gauge, head = sensors.plants[index], state.heads[copy, index]
        seen[at] = _within((head.head_m - gauge.low) * gauge.per_unit, 0.0, 1.0)
        seen[at + 1] = head.range_index * gauge.per_range
        at += 2

    ahead, error = seen[at : at + sight.lookahead_h], sight.error_per_root_h * sight.per_series_unit
    look_ahead(sensors.series[clock.start_row : clock.start_row + hours], clock.step, error, key, ahead)
    if error > 0:
        for lead in range(len(ahead)):
            ahead[lead] = _within(ahead[lead], -LIMIT, LIMIT)
    at += sight.lookahead_h
    if at < len(seen):
        _observe_extras(tables, sensors, state, copy, by_row[CLOCK_ENTRIES:], seen[at:])


@inlined
def _observe_extras(
    tables: Tables, sensors: Sensors, state: State, copy: int, by_row: Array, seen: Array
) -> None:
    """The entries that only some scenarios have."""
    hour, at = state.clock[copy].step, 0
    for index in range(state.thermal_steps.shape[1]):
        unit, history = tables.thermal[index], state.thermal_steps[copy, index]
        minimum_h = unit.min_up_steps if history > 0 else unit.min_down_steps
        seen[at] = history > 0
        seen[at + 1] = max(minimum_h - abs(history), 0) / minimum_h * (history != 0)
        at += 2
    for index in range(len(by_row)):
        seen[at] = by_row[index]
        at += 1
    for index in range(sensors.by_hour.shape[1]):
        seen[at] = sensors.by_hour[hour, index]
        at += 1
    for index in range(len(tables.reservoirs)):
        if sensors.reservoirs[index].has_targets:
            _observe_target(tables, sensors, state, copy, index, seen[at:])
            at += 3
    if sensors.sight[0].shows_modes:
        for index in range(len(tables.units)):
            mode = state.modes[copy, index]
            seen[at + index] = 0 if mode == NO_HISTORY else mode


@inlined
def _observe_target(
    tables: Tables, sensors: Sensors, state: State, copy: int, reservoir: int, seen: Array
) -> None:
    """The hours until the reservoir's next target, if within a week, and the way to each edge of its band."""
    hour, gauge = state.clock[copy].step, sensors.reservoirs[reservoir]
    volume_mm3 = state.stores[copy, reservoir].volume_mm3
    seen[0], seen[1], seen[2] = 1.0, -1.0, 1.0
    for lead in range(min(WEEK_H, len(tables.bands) - hour)):
        band = tables.bands[hour + lead, reservoir]
        if np.isfinite(band.low_mm3) or np.isfinite(band.high_mm3):
            seen[0] = (lead + 1) / WEEK_H
            seen[1] = _within((band.low_mm3 - volume_mm3) * gauge.per_unit, -1.0, 1.0)
            seen[2] = _within((band.high_mm3 - volume_mm3) * gauge.per_unit, -1.0, 1.0)
            return


@inlined
def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
