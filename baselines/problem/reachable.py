"""Volumes, heads and spills that any schedule can reach: valid for all, so they may tighten bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from psu_env.core.layout import HEAD_ROUNDING_M, Array, Tables
from psu_env.scenario import FloatArray, Scenario


@dataclass(frozen=True, eq=False)
class Envelope:
    """Arrays by boundary have hours + 1 rows; the others have one for each hour."""

    low_mm3: FloatArray  # [boundary, reservoir]
    high_mm3: FloatArray
    pair_low_mm3: FloatArray  # [boundary, plant]: the water in a plant's two reservoirs together
    pair_high_mm3: FloatArray
    basin: Array  # [reservoir]: a label shared by those that plants connect
    basin_low_mm3: FloatArray  # [boundary, reservoir]: the water in its whole basin
    basin_high_mm3: FloatArray
    river_low_mm3: FloatArray  # [hour, reservoir]: net river, with what arrives from above
    river_high_mm3: FloatArray
    spill_mm3: FloatArray  # [hour, reservoir]: the most that can spill
    shortfall_mm3: FloatArray
    head_low_m: FloatArray  # [hour, plant]
    head_high_m: FloatArray
    possible: Array  # [hour, plant, range]


def reachable(scenario: Scenario, tables: Tables, down_mm3: FloatArray, up_mm3: FloatArray) -> Envelope:
    """Follow intervals through the hours. `down_mm3` and `up_mm3` [hour, plant] are the largest moves."""
    reservoirs, plants, hours = tables.reservoirs, tables.plants, scenario.hours
    is_upper, is_lower = (
        np.equal.outer(plants[end], np.arange(len(reservoirs))) * 1.0 for end in ("upper", "lower")
    )
    gain_mm3, loss_mm3 = down_mm3 @ is_lower + up_mm3 @ is_upper, down_mm3 @ is_upper + up_mm3 @ is_lower
    basin = connected_components(is_upper.T @ is_lower, directed=False)[1] if len(reservoirs) else np.zeros(0)
    same_basin = np.equal.outer(basin, basin) * 1.0
    rivers = tables.rivers[scenario.start_row :][:hours]
    river_low = rivers["inflow_mm3"] - rivers["outflow_mm3"]
    river_high, itself = river_low.copy(), np.eye(len(reservoirs))
    spill_to, outflow_to = (
        np.equal.outer(reservoirs[n], np.arange(len(reservoirs))) * 1.0 for n in ("spill_to", "outflow_to")
    )
    basin_river_mm3 = (river_low + rivers["outflow_mm3"] @ outflow_to) @ same_basin
    yield_effect = (
        np.vstack([spill_to - itself, itself - outflow_to]) @ same_basin
    )  # of each spill, then each shortfall
    spill, shortfall = np.zeros((2, hours, len(reservoirs)))
    low, high, total_low, total_high = np.zeros((4, hours + 1, len(reservoirs)))
    low[0] = high[0] = [reservoir.initial_mm3 for reservoir in scenario.reservoirs]
    total_low[0] = total_high[0] = same_basin @ low[0]
    min_mm3, max_mm3 = reservoirs["min_mm3"], reservoirs["max_mm3"]
    downhill = [
        (int(i), reservoirs[i]) for i in reservoirs["downhill_order"] if tables.settings["has_rivers"][0]
    ]
    for hour in range(hours):
        least, most = low[hour] - loss_mm3[hour], high[hour] + gain_mm3[hour]
        for i, reservoir in downhill:
            spill[hour, i] = max(min(most[i] + river_high[hour, i] - max_mm3[i], river_high[hour, i]), 0.0)
            shortfall[hour, i] = max(
                min(min_mm3[i] - least[i] - river_low[hour, i], -river_low[hour, i]), 0.0
            )
            if reservoir["spill_to"] >= 0:
                river_high[hour, reservoir["spill_to"]] += spill[hour, i]
            if reservoir["outflow_to"] >= 0:
                river_low[hour, reservoir["outflow_to"]] += (
                    rivers["outflow_mm3"][hour, i] - shortfall[hour, i]
                )
                river_high[hour, reservoir["outflow_to"]] += rivers["outflow_mm3"][hour, i]
        least = np.minimum(np.maximum(least + river_low[hour], min_mm3), max_mm3)
        most = np.minimum(np.maximum(most + river_high[hour], min_mm3), max_mm3)
        # Units move water inside a basin, so its total changes only by the river.
        yields = np.concatenate([spill[hour], shortfall[hour]])
        least_total = total_low[hour] + basin_river_mm3[hour] + yields @ np.minimum(yield_effect, 0)
        most_total = total_high[hour] + basin_river_mm3[hour] + yields @ np.maximum(yield_effect, 0)
        least_total, most_total = (
            np.maximum(least_total, same_basin @ least),
            np.minimum(most_total, same_basin @ most),
        )
        low[hour + 1] = np.minimum(np.maximum(least, least_total - same_basin @ most + most), most)
        high[hour + 1] = np.maximum(np.minimum(most, most_total - same_basin @ least + least), low[hour + 1])
        total_low[hour + 1], total_high[hour + 1] = least_total, most_total

    upper, lower, pair = plants["upper"], plants["lower"], (is_upper + is_lower).T
    pair_low = np.maximum(low @ pair, (total_low - high @ same_basin)[:, upper] + high @ pair)
    pair_high = np.minimum(high @ pair, (total_high - low @ same_basin)[:, upper] + low @ pair)
    level_low, level_high = np.zeros((2, hours, len(reservoirs)))
    for index, lake in enumerate(scenario.reservoirs):
        level_low[:, index], level_high[:, index] = (
            lake.level_at(low[:-1, index]),
            lake.level_at(high[:-1, index]),
        )
    head_low, head_high = (
        level_low[:, upper] - level_high[:, lower],
        level_high[:, upper] - level_low[:, lower],
    )
    possible = _possible_ranges(scenario, head_low, head_high)
    return Envelope(
        *(low, high, pair_low, pair_high, basin, total_low, total_high),
        *(river_low, river_high, spill, shortfall, head_low, head_high, possible),
    )


def _possible_ranges(scenario: Scenario, head_low_m: FloatArray, head_high_m: FloatArray) -> Array:
    ranges = np.arange(max((plant.ranges for plant in scenario.plants), default=1))
    possible = np.zeros((scenario.hours, len(scenario.plants), len(ranges)), np.bool_)
    for index, plant in enumerate(scenario.plants):
        if scenario.fixed_range is not None:
            possible[:, index, scenario.fixed_range - 1] = True
            continue
        slack_m = np.where(np.arange(scenario.hours) == 0, 0.0, 1e-7)  # hour 0's range is a constant
        first = np.searchsorted(plant.head_edges_m, head_low_m[:, index] + HEAD_ROUNDING_M - slack_m, "right")
        last = np.searchsorted(plant.head_edges_m, head_high_m[:, index] + HEAD_ROUNDING_M + slack_m, "right")
        possible[:, index] = (first[:, None] <= ranges) & (ranges <= last[:, None])
    return possible
