"""A plant's curves measured at heads, cut into the narrow ranges that a `Scenario` holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.scenario import FloatArray, Plant, UnitType, limits

MOST_CHANGE = 0.005  # from one range to the next: of a unit's rating, and of its water per MWh
_MOST_INNER_RANGES = limits.HEAD_RANGES - 2
_BY_HEAD = ("discharge_m3s", "power_mw", "pump_mw", "pump_min_mw", "pump_m3_per_mwh")


def cut_into_ranges(measured: Plant, heads_m: Sequence[float], head_step_m: float | None) -> Plant:
    """`measured` has an entry for each of `heads_m` where a plant has one for each range."""
    first_m, last_m = heads_m[0], heads_m[-1]
    if head_step_m is None:
        for count in range(1, _MOST_INNER_RANGES + 1):
            plant = _cut_at(measured, heads_m, np.linspace(first_m, last_m, count + 1))
            if largest_change(plant) <= MOST_CHANGE:
                break
        return plant
    least_step_m = (last_m - first_m) / _MOST_INNER_RANGES
    if head_step_m < least_step_m:
        raise InputError(
            f"head_step_m is {head_step_m:g}, and a plant has at most {limits.HEAD_RANGES} ranges; "
            f"give {math.ceil(least_step_m * 1000) / 1000:g} or more"
        )
    count = max(1, math.ceil((last_m - first_m) / head_step_m - 1e-9))
    return _cut_at(measured, heads_m, np.append(first_m + head_step_m * np.arange(count), last_m))


def largest_change(plant: Plant) -> float:
    """From one range to the next: of a power, over its unit's rating, or of the water for one MWh."""
    changes = []
    for kind in plant.unit_types:
        powers_mw = [np.array(mw) for mw in (kind.power_mw, kind.pump_mw, kind.pump_min_mw) if mw]
        changes += [np.abs(np.diff(mw, axis=0)).max() / kind.rating_mw for mw in powers_mw]
        for water in (np.divide(kind.discharge_m3s, kind.power_mw), np.array(kind.pump_m3_per_mwh)):
            shares = np.abs(np.diff(water, axis=0)) / np.minimum(water[1:], water[:-1])
            changes.append(shares.max(initial=0.0))
    return float(max(changes))


def _cut_at(measured: Plant, heads_m: Sequence[float], edges_m: FloatArray) -> Plant:
    middles_m = [edges_m[0], *((low + high) / 2 for low, high in pairwise(edges_m)), edges_m[-1]]
    position = np.interp(middles_m, heads_m, np.arange(len(heads_m)))
    return replace(
        measured,
        heads_m=tuple(heads_m),
        head_edges_m=tuple(edges_m.tolist()),
        unit_types=tuple(_between_heads(kind, position) for kind in measured.unit_types),
    )


def _between_heads(kind: UnitType, position: FloatArray) -> UnitType:
    """The unit at each position, where 1.5 is half way from its second head to its third."""
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    changed: dict[str, Any] = {}
    for key in _BY_HEAD:
        if getattr(kind, key):
            by_head = np.array(getattr(kind, key), dtype=np.float64).T
            low, high = by_head[..., below], by_head[..., above]
            rows = (low + (position - below) * (high - low)).T.tolist()
            changed[key] = tuple(tuple(row) if isinstance(row, list) else row for row in rows)
    return replace(kind, **changed)
