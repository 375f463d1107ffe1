"""The two ways to look ahead: at the truth through noise, or at what has been issued."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, inlined, kernel, unsigned


class Channel(NamedTuple):
    """One series and its forecasts. Those of row r are at `first[r] : first[r + 1]`, the earliest first."""

    truth: Array  # [row]
    first: Array  # [row + 1]
    known_from: Array  # the row from which each value is known
    values: Array
    errors: Array  # [hour] a ring of synthetic errors, which an episode enters at its key; or empty
    relative: bool  # an error is a share of the value


@inlined
def _noise(key: int, step: int) -> float:
    """A near-normal number of unit variance that depends on the key and the step alone (SplitMix64)."""
    bits = np.uint64(key) + np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for part in range(4):
        total += float((bits >> np.uint64(16 * part)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2.0) * 3.0**0.5


@inlined
def through_noise(episode: Array, step: int, day: int, step_error: float, key: int, ahead: Array) -> None:
    """Fill `ahead` with the truth from `step` on, plus noise. Past the episode's end its last day repeats.

    The error is a random walk that starts at the present step, so it grows with the root of the lead time,
    and successive forecasts of one step converge on the truth.
    """
    inside = min(len(ahead), len(episode) - step)
    for lead in range(inside):
        ahead[lead] = episode[unsigned(step + lead)]
    if step_error > 0:
        error = 0.0
        for lead in range(1, inside):
            error += step_error * _noise(key, step + lead)
            ahead[lead] += error
    period = min(day, len(episode))
    for lead in range(inside, len(ahead)):
        ahead[lead] = ahead[lead - period] if lead >= period else episode[step + lead - period]


@kernel
def fill_through_noise(
    truth: Array, clock: Array, keys: Array, steps: int, day: int, step_error: float, ahead: Array
) -> None:
    for copy in range(len(clock)):
        episode = truth[clock[copy].start_row : clock[copy].start_row + steps]
        through_noise(episode, clock[copy].step, day, step_error, keys[copy], ahead[copy])


@kernel
def fill_as_issued(channel: Channel, clock: Array, keys: Array, steps: int, day: int, ahead: Array) -> None:
    """Fill `ahead[copy, lead]`. A step with no forecast yet, or past the episode, repeats the day before."""
    for copy in range(len(clock)):
        start_row, end_row = clock[copy].start_row + clock[copy].step, clock[copy].start_row + steps
        now = min(start_row, end_row - 1)
        for lead in range(ahead.shape[1]):
            row = start_row + lead
            value = channel.truth[now] if row == now else np.nan
            if now < row < end_row:
                value = _latest(channel, row, now, keys[copy] + row * 24 // day)
            if np.isnan(value) and lead >= day:
                value = ahead[copy, lead - day]
            elif np.isnan(value):
                value = channel.truth[row - day if row >= day else now]
            ahead[copy, lead] = value


@inlined
def _latest(channel: Channel, row: int, now: int, error_index: int) -> float:
    """The row's latest forecast that is known at `now`; NaN if there is none."""
    low, high = channel.first[row], channel.first[row + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if channel.known_from[middle] <= now else (low, middle)
    if low == channel.first[row]:
        return np.nan
    value = channel.values[low - 1]
    if len(channel.errors) == 0:
        return value
    error = channel.errors[error_index % len(channel.errors)]
    return value * max(1 + error, 0.0) if channel.relative else value + error
