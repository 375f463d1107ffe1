"""What a plant may do in an hour, as a finite list of moves taken from the simulator's unit tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from psu_env.core.layout import Array, Tables
from psu_env.scenario import FloatArray

MOST_PART_LOADS = 400  # in one range of one plant


@dataclass(frozen=True)
class PlantMoves:
    """Arrays over [head range, move]. Move 0 is idle; a range with fewer moves than another is padded."""

    unit_mw: FloatArray  # [range, move, unit of the plant]
    water_mm3: FloatArray  # moved down
    reserve_mw: FloatArray  # as if water did not limit it
    joins_next: Array  # every blend of this move and the next is a move too
    allowed: Array  # [hour, range, move]


def plant_moves(tables: Tables, plant: int, spacing_mm3: float | None, most_sets: int) -> PlantMoves:
    """Whole units at full output and, with a spacing, part loads that far apart in water.

    At most `most_sets` different sets of units run in each mode. A plant never pumps and generates at once.
    """
    record = tables.plants[plant]
    units = tables.units[record["first_unit"] : record["end_unit"]]
    in_service = tables.in_service[:, record["first_unit"] : record["end_unit"]]
    patterns, pattern_of_hour = np.unique(in_service & (units["scheduled"] != 0), axis=0, return_inverse=True)
    by_range = []
    for range_index in range(record["edges"] + 1):
        curves = tables.curves[units["first_curve"] + range_index]
        parts = [(np.zeros((1, len(units))), np.zeros(1), -1)]
        for pattern, available in enumerate(patterns):
            sets = list(_unit_sets(units["first_curve"], available, most_sets))
            paths = [
                _loading_path(tables.points, curves, running, pumping)
                for pumping in (True, False)
                for running in sets
            ]
            width_mm3 = sum(water_mm3[-1] - water_mm3[0] for _, water_mm3 in paths)
            apart_mm3 = spacing_mm3 and spacing_mm3 * max(
                math.ceil(width_mm3 / MOST_PART_LOADS / spacing_mm3), 1
            )
            parts += [(*_sampled(*path, apart_mm3), pattern) for path in paths]
        by_range.append((curves, parts))

    shape = len(by_range), max(sum(len(part[1]) for part in parts) for _, parts in by_range)
    unit_mw, water_mm3, reserve_mw = np.zeros((*shape, len(units))), np.zeros(shape), np.zeros(shape)
    joins_next, allowed = np.zeros(shape, np.bool_), np.zeros((len(in_service), *shape), np.bool_)
    for range_index, (curves, parts) in enumerate(by_range):
        first = 0
        for part_mw, part_mm3, pattern in parts:
            at = range_index, slice(first, first + len(part_mm3))
            unit_mw[at], water_mm3[at] = part_mw, part_mm3
            reserve_mw[at] = (curves["max_mw"] * (part_mw > 0) - part_mw).sum(axis=1)
            joins_next[at][:-1] = True
            allowed[:, *at] = ((pattern_of_hour.ravel() == pattern) | (pattern < 0))[:, None]
            first += len(part_mm3)
    return PlantMoves(unit_mw, water_mm3, reserve_mw, joins_next, allowed)


def _unit_sets(unit_type: Array, available: Array, most: int) -> Iterator[Array]:
    """Every count of each type of unit or, where those are too many, the first so many units."""
    by_type = [np.flatnonzero(available & (unit_type == kind)) for kind in np.unique(unit_type[available])]
    if math.prod(len(members) + 1 for members in by_type) - 1 <= most:
        for counts in product(*(range(len(members) + 1) for members in by_type)):
            if any(counts):
                yield np.concatenate([members[:n] for members, n in zip(by_type, counts, strict=True)])
    else:
        members = np.flatnonzero(available)
        for count in np.unique(np.linspace(1, len(members), most).round().astype(int)):
            yield members[:count]


def _loading_path(
    points: Array, curves: Array, running: Array, pumping: bool
) -> tuple[FloatArray, FloatArray]:
    """Units' MW and their water at each corner of a path from least to full load, by rising water.

    Loading the units together suits a concave curve and one by one a convex curve: the better is taken.
    """
    corners = []
    for curve in curves[running]:
        if pumping:
            power_mw = -np.unique([curve["pump_min_mw"], curve["pump_max_mw"]])[::-1]
            corners.append((power_mw, power_mw * curve["pump_mm3_per_mw"]))
        else:
            own = points[curve["first_point"] : curve["first_point"] + curve["points"]]
            corners.append((own["x"], own["y"]))
    shares = [(mw - mw[0]) / ((mw[-1] - mw[0]) or 1.0) for mw, _ in corners]

    def path(delays: FloatArray) -> tuple[FloatArray, FloatArray]:
        along = np.unique(
            np.concatenate([share + delay for share, delay in zip(shares, delays, strict=True)])
        )
        unit_mw, water_mm3 = np.zeros((len(along), len(curves))), np.zeros(len(along))
        for unit, share, delay, (mw, mm3) in zip(running, shares, delays, corners, strict=True):
            unit_mw[:, unit] = np.interp(along - delay, share, mw)
            water_mm3 += np.interp(along - delay, share, mm3)
        rises = np.append(True, np.diff(water_mm3) > 1e-12)
        return unit_mw[rises], water_mm3[rises]

    together, one_by_one = path(np.zeros(len(running))), path(np.arange(len(running), dtype=np.float64))
    return max(together, one_by_one, key=lambda both: float(np.trapezoid(both[0].sum(axis=1), both[1])))


def _sampled(
    unit_mw: FloatArray, water_mm3: FloatArray, apart_mm3: float | None
) -> tuple[FloatArray, FloatArray]:
    """A path's corners and the multiples of a spacing on it; with no spacing, its full load alone."""
    if apart_mm3 is None:
        full = int(np.abs(water_mm3).argmax())
        return unit_mw[full : full + 1], water_mm3[full : full + 1]
    multiples = np.arange(math.ceil(water_mm3[0] / apart_mm3), math.floor(water_mm3[-1] / apart_mm3) + 1)
    at_mm3 = np.union1d(water_mm3, np.clip(multiples * apart_mm3, water_mm3[0], water_mm3[-1]))
    return np.column_stack([np.interp(at_mm3, water_mm3, column) for column in unit_mw.T]), at_mm3
