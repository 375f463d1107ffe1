"""Bounds on the volumes, heads and spills that any schedule can reach.

This is bound propagation. Starting from the known volumes, each step widens every reservoir's interval by the
most that the units and rivers could move, and narrows it again by two facts: a volume stays within its
limits, and units only move water around inside a *basin*, a set of reservoirs that plants connect.

No schedule leaves these intervals, whatever rules it breaks. So the model and the Lagrangian bound may drop
every volume and head range outside them and stay valid. They include the tolerance by which the simulator
lets a volume pass its limits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from psu_env.core.layout import HEAD_ROUNDING_M, Array, ReservoirRecord, Tables
from psu_env.scenario import FloatArray

HEAD_SLACK_M = 1e-7  # by which a range is widened, against rounding
MOST_FOLLOWED = 9000  # steps: to save time, later ones allow whatever the limits and the basins' totals do


@dataclass(frozen=True, eq=False)
class Envelope:
    """The least and the most of each quantity, over all schedules.

    A *boundary* is the moment between two steps, so there is one more boundary than there are steps.
    """

    low_mm3: FloatArray  # [boundary, reservoir]
    high_mm3: FloatArray
    pair_low_mm3: FloatArray  # [boundary, plant]: the water in a plant's two reservoirs together
    pair_high_mm3: FloatArray
    basin: Array  # [reservoir]: a label shared by those that plants connect
    basin_low_mm3: FloatArray  # [boundary, reservoir]: the water in its whole basin
    basin_high_mm3: FloatArray
    river_low_mm3: FloatArray  # [step, reservoir]: net river, with what arrives from above
    river_high_mm3: FloatArray
    spill_mm3: FloatArray  # [step, reservoir]: the most that can spill
    shortfall_mm3: FloatArray  # [step, reservoir]: the most by which the outflow can fall short
    head_low_m: FloatArray  # [step, plant], at the step's start
    head_high_m: FloatArray
    possible: Array  # [step, plant, range]: whether the head can be in that range at the step's start


def level_points(tables: Tables, reservoir: int) -> Array:
    """POINT records: x in Mm³, y in m. The curve's two ends are extended by the volume tolerance."""
    record = tables.reservoirs[reservoir]
    points = tables.points[record["first_point"] :][: record["points"]].copy()
    for end, sign in ((0, -1), (-1, 1)):
        further_mm3 = sign * tables.settings["volume_tolerance_mm3"][0]
        points["x"][end] += further_mm3
        points["y"][end] += further_mm3 * points["slope"][end]
    return points


def level_m(tables: Tables, reservoir: int, volume_mm3: FloatArray) -> FloatArray:
    points = level_points(tables, reservoir)
    return np.interp(volume_mm3, points["x"], points["y"])


def reachable(tables: Tables, rivers: Array, down_mm3: FloatArray, up_mm3: FloatArray) -> Envelope:
    """`down_mm3` and `up_mm3` [step, plant] are the most that each plant can release and pump."""
    reservoirs, plants, steps = tables.reservoirs, tables.plants, len(rivers)
    is_upper, is_lower = (
        np.equal.outer(plants[end], np.arange(len(reservoirs))) * 1.0 for end in ("upper", "lower")
    )
    gain_mm3, loss_mm3 = down_mm3 @ is_lower + up_mm3 @ is_upper, down_mm3 @ is_upper + up_mm3 @ is_lower
    basin = connected_components(is_upper.T @ is_lower, directed=False)[1] if len(reservoirs) else np.zeros(0)
    same_basin = np.equal.outer(basin, basin) * 1.0
    river_low = rivers["inflow_mm3"] - rivers["outflow_mm3"]
    river_high, itself = river_low.copy(), np.eye(len(reservoirs))
    spill_to, outflow_to = (
        np.equal.outer(reservoirs[n], np.arange(len(reservoirs))) * 1.0 for n in ("spill_to", "outflow_to")
    )
    basin_river_mm3 = (river_low + rivers["outflow_mm3"] @ outflow_to) @ same_basin
    # What one Mm³ adds to each basin, if it spills from each reservoir and then if each holds it back.
    yield_effect = np.vstack([spill_to - itself, itself - outflow_to]) @ same_basin
    most_river_mm3 = (rivers["inflow_mm3"] + rivers["outflow_mm3"]).sum(axis=1)
    spill, shortfall = np.zeros((2, steps, len(reservoirs)))
    low, high, total_low, total_high = np.zeros((4, steps + 1, len(reservoirs)))
    low[0] = high[0] = reservoirs["initial_mm3"]
    total_low[0] = total_high[0] = same_basin @ low[0]
    min_mm3, max_mm3 = reservoirs["min_mm3"], reservoirs["max_mm3"]
    # A river yields at the limit itself, but the units may take a volume a tolerance further.
    floor_mm3 = min_mm3 - tables.settings["volume_tolerance_mm3"][0]
    ceiling_mm3 = max_mm3 + tables.settings["volume_tolerance_mm3"][0]
    downhill = [
        (int(i), reservoirs[i]) for i in reservoirs["downhill_order"] if tables.settings["has_rivers"][0]
    ]

    def pass_on(when: int | slice, i: int, reservoir: ReservoirRecord) -> None:
        """Add a reservoir's spill and outflow to the rivers of those below it."""
        if reservoir["spill_to"] >= 0:
            river_high[when, reservoir["spill_to"]] += spill[when, i]
        if reservoir["outflow_to"] >= 0:
            river_low[when, reservoir["outflow_to"]] += rivers["outflow_mm3"][when, i] - shortfall[when, i]
            river_high[when, reservoir["outflow_to"]] += rivers["outflow_mm3"][when, i]

    followed = min(steps, MOST_FOLLOWED) if len(reservoirs) else 0
    for step in range(followed):
        least, most = low[step] - loss_mm3[step], high[step] + gain_mm3[step]
        if downhill:  # before the river yields: what the units cannot put into one lake stays in the others
            most = np.minimum(most, ceiling_mm3 + rivers["outflow_mm3"][step])
            least = np.maximum(least, floor_mm3 - most_river_mm3[step])
            least, most = _tightened(least, most, total_low[step], total_high[step], same_basin)
        for i, reservoir in downhill:
            spill[step, i] = max(min(most[i] + river_high[step, i] - max_mm3[i], river_high[step, i]), 0.0)
            shortfall[step, i] = max(
                min(min_mm3[i] - least[i] - river_low[step, i], -river_low[step, i]), 0.0
            )
            pass_on(step, i, reservoir)
        least = np.minimum(np.maximum(least + river_low[step], floor_mm3), max_mm3)
        most = np.minimum(np.maximum(most + river_high[step], min_mm3), ceiling_mm3)
        # Units move water inside a basin, so its total changes only by the river.
        least_total, most_total = (
            total_low[step] + basin_river_mm3[step],
            total_high[step] + basin_river_mm3[step],
        )
        if spill[step].any() or shortfall[step].any():
            effects = np.concatenate([spill[step], shortfall[step]])[:, None] * yield_effect
            spills, lacks = np.split(effects, 2)
            # A basin loses water by spill only through a full lake, and keeps it only in an empty one.
            when_full = np.where(spills < 0, (same_basin @ least + max_mm3 - least)[:, None], np.inf).min(
                axis=0
            )
            when_empty = np.where(lacks > 0, (same_basin @ most + min_mm3 - most)[:, None], -np.inf).max(
                axis=0
            )
            least_total, most_total = (
                least_total + lacks.clip(max=0).sum(axis=0),
                most_total + spills.clip(min=0).sum(axis=0),
            )
            least_total = np.maximum(
                least_total + spills.clip(max=0).sum(axis=0), np.minimum(least_total, when_full)
            )
            most_total = np.minimum(
                most_total + lacks.clip(min=0).sum(axis=0), np.maximum(most_total, when_empty)
            )
        least_total, most_total = (
            np.maximum(least_total, same_basin @ least),
            np.minimum(most_total, same_basin @ most),
        )
        low[step + 1], high[step + 1] = _tightened(least, most, least_total, most_total, same_basin)
        total_low[step + 1], total_high[step + 1] = least_total, most_total

    if followed < steps:
        late, after, bounded = slice(followed, None), slice(followed + 1, None), reservoirs["boundless"] == 0
        for i, reservoir in downhill:
            spill[late, i] = river_high[late, i].clip(min=0) * bounded[i]
            shortfall[late, i] = (-river_low[late, i]).clip(min=0) * bounded[i]
            pass_on(late, i, reservoir)
        yielded = np.hstack([spill[late], shortfall[late]])
        for total, effect in (total_low, yield_effect.clip(max=0)), (total_high, yield_effect.clip(min=0)):
            total[after] = total[followed] + (basin_river_mm3[late] + yielded @ effect).cumsum(axis=0)
            total[after] = total[after].clip(floor_mm3 @ same_basin, ceiling_mm3 @ same_basin)
        low[after], high[after] = _tightened(
            floor_mm3, ceiling_mm3, total_low[after], total_high[after], same_basin
        )

    upper, lower, pair = plants["upper"], plants["lower"], (is_upper + is_lower).T
    pair_low = np.maximum(low @ pair, (total_low - high @ same_basin)[:, upper] + high @ pair)
    pair_high = np.minimum(high @ pair, (total_high - low @ same_basin)[:, upper] + low @ pair)
    level_low, level_high = np.zeros((2, steps, len(reservoirs)))
    for index in range(len(reservoirs)):
        level_low[:, index], level_high[:, index] = level_m(
            tables, index, np.array([low, high])[:, :-1, index]
        )
    head_low, head_high = (
        level_low[:, upper] - level_high[:, lower],
        level_high[:, upper] - level_low[:, lower],
    )
    return Envelope(
        low_mm3=low,
        high_mm3=high,
        pair_low_mm3=pair_low,
        pair_high_mm3=pair_high,
        basin=basin,
        basin_low_mm3=total_low,
        basin_high_mm3=total_high,
        river_low_mm3=river_low,
        river_high_mm3=river_high,
        spill_mm3=spill,
        shortfall_mm3=shortfall,
        head_low_m=head_low,
        head_high_m=head_high,
        possible=_possible_ranges(tables, head_low, head_high),
    )


def _tightened(
    least: FloatArray,
    most: FloatArray,
    least_total: FloatArray,
    most_total: FloatArray,
    same_basin: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Each lake holds what the others in its basin leave of their total."""
    low = np.minimum(np.maximum(least, least_total - same_basin @ most + most), most)
    return low, np.maximum(np.minimum(most, most_total - same_basin @ least + least), low)


def _possible_ranges(tables: Tables, head_low_m: FloatArray, head_high_m: FloatArray) -> Array:
    """[step, plant, range]: the ranges that the interval of heads touches."""
    ranges = np.arange(tables.plants["edges"].max(initial=0) + 1)
    possible = np.zeros((*head_low_m.shape, len(ranges)), np.bool_)
    slack_m = np.where(np.arange(len(possible)) == 0, 0.0, HEAD_SLACK_M)  # step 0's range is a constant
    for index, plant in enumerate(tables.plants):
        edges_m = tables.edges_m[plant["first_edge"] :][: plant["edges"]]
        first = np.searchsorted(edges_m, head_low_m[:, index] + HEAD_ROUNDING_M - slack_m, "right")
        last = np.searchsorted(edges_m, head_high_m[:, index] + HEAD_ROUNDING_M + slack_m, "right")
        within = (first[:, None] <= ranges) & (ranges <= last[:, None])
        possible[:, index] = within if plant["fixed_range"] < 0 else ranges == plant["fixed_range"]
    return possible
