"""What a schedule's figures allow in each step and head range, whichever units run to give them.

The bounds here hold for every loading, so what they rule out is impossible.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Series

MOST_LOADINGS = 3000  # of a plant in one range; with more, nothing is ruled out


class Allowed(NamedTuple):
    """[step, plant, range]. Where no loading fits, the least water is infinite and the most is minus that."""

    least_mm3: FloatArray  # moved down
    most_mm3: FloatArray
    below_mw: FloatArray  # the nearest totals that its units can give, on either side; infinite if none
    above_mw: FloatArray


class _Band(NamedTuple):
    """A stretch of one unit's power with no gap in it: its pump, or its turbine between forbidden zones."""

    group: int  # among those that are loaded together
    mw: FloatArray
    mm3: FloatArray


def allowed_by(problem: Problem, wanted: Schedule, tolerance_mw: Series) -> Allowed:
    """For a schedule by unit, `problem` has a group for each unit, and the nearest totals mean nothing."""
    plants, tolerance_mw = problem.tables.plants, np.broadcast_to(tolerance_mw, wanted.storage_mw.shape)
    allowed = Allowed(*np.zeros((4, problem.steps, len(plants), problem.ranges)))
    is_off = np.ones(wanted.storage_mw.shape[1], np.bool_)
    for index, plant in enumerate(plants):
        groups = np.flatnonzero(problem.group_plant == index).tolist()
        parts = [(index, groups)] if wanted.totals else [(problem.groups[g].units[0], [g]) for g in groups]
        for (column, own), k in product(parts, range(plant["edges"] + 1)):
            is_off[column], figures_mw = False, wanted.storage_mw[:, column]
            found = _allowed(problem, own, k, figures_mw, tolerance_mw[:, column], plant["mixed_modes"])
            for total, part in zip(allowed, found, strict=True):
                total[:, index, k] += part
        for total, sign in zip(allowed, (1, -1, -1, 1), strict=True):
            total[:, index, plant["edges"] + 1 :] = sign * np.inf
    ruled_out = (np.abs(wanted.storage_mw) > tolerance_mw)[:, is_off].any(axis=1)  # units that never run
    allowed.least_mm3[ruled_out], allowed.most_mm3[ruled_out] = np.inf, -np.inf
    return allowed


def room_needed_mw(problem: Problem, totals: Schedule, tolerance_mw: float) -> FloatArray:
    """[step, plant]: the tolerance or, where no loading gives a total, enough to reach one on each side."""
    allowed, total_mw = allowed_by(problem, totals, tolerance_mw), totals.storage_mw[..., None]
    away_mw = np.abs(np.concatenate([allowed.below_mw, allowed.above_mw], axis=2) - total_mw)
    has_none = np.isinf(allowed.least_mm3).all(axis=2)
    return tolerance_mw + has_none * np.nan_to_num(away_mw, posinf=0.0).max(axis=2)


def _allowed(
    problem: Problem, groups: list[int], k: int, wanted_mw: FloatArray, tolerance_mw: FloatArray, mixed: bool
) -> FloatArray:
    """The fields of `Allowed`, by step, for some groups in one range."""
    bands = [band for at, group in enumerate(groups) for band in _bands(problem, group, at, k)]
    available = problem.group_available[:, groups]
    loadings = _loadings(bands, available.max(axis=0, initial=0), mixed)
    if loadings is None:
        plant = problem.group_plant[groups[0]]
        return np.array([-problem.up_mm3[:, plant], problem.down_mm3[:, plant], wanted_mw, wanted_mw])
    least, most, below, above = found = np.outer([1, -1, -1, 1], np.full(problem.steps, np.inf))
    for loading in loadings:
        counts = np.bincount([band.group for band in loading], minlength=len(groups))
        fits = (counts <= available).all(axis=1)
        low_mw, high_mw = (sum(band.mw[end] for band in loading) for end in (0, -1))
        nearest_mw = wanted_mw.clip(low_mw, high_mw)
        np.maximum(below, nearest_mw, out=below, where=fits & (nearest_mw <= wanted_mw))
        np.minimum(above, nearest_mw, out=above, where=fits & (nearest_mw >= wanted_mw))
        if len(steps := np.flatnonzero(fits & (np.abs(nearest_mw - wanted_mw) <= tolerance_mw))):
            extra_mw, within_mw = wanted_mw[steps] - low_mw, tolerance_mw[steps]
            least[steps] = np.minimum(least[steps], _water_mm3(loading, extra_mw - within_mw, 1))
            most[steps] = np.maximum(most[steps], _water_mm3(loading, extra_mw + within_mw, -1))
    return found


def _bands(problem: Problem, group: int, at: int, k: int) -> Iterator[_Band]:
    first_curve = problem.groups[group].first_curve
    curve, points = problem.tables.curves[first_curve + k], problem.curve_points(first_curve, k)
    if curve["pump_max_mw"] > 0:
        pump_mw = -np.unique([curve["pump_min_mw"], curve["pump_max_mw"]])[::-1]
        yield _Band(at, pump_mw, pump_mw * curve["pump_mm3_per_mw"])
    if curve["max_mw"] > 0:
        for stretch in np.split(points, np.flatnonzero(points["forbidden"]) + 1):
            yield _Band(at, stretch["x"], stretch["y"])


def _loadings(bands: list[_Band], units: Array, mixed: bool) -> list[list[_Band]] | None:
    """Each way to put running units in bands; None if they are too many."""
    loadings: list[list[_Band]] = []
    for sign in (0,) if mixed else (1, -1):
        own = [[b for b in bands if b.group == at and b.mw[0] * sign >= 0] for at in range(len(units))]
        sizes = list(zip(own, units.tolist(), strict=True))
        if prod(comb(len(choices) + count, count) for choices, count in sizes) > MOST_LOADINGS:
            return None
        ways = (combinations_with_replacement([None, *choices], count) for choices, count in sizes)
        loadings += [[band for way in each for band in way if band is not None] for each in product(*ways)]
    return loadings


def _water_mm3(loading: Sequence[_Band], extra_mw: FloatArray, sign: int) -> FloatArray:
    """The least water (sign 1) or the most for so much above its least power, with segments in any order."""
    width_mw, width_mm3 = (np.concatenate([[], *(np.diff(band[at]) for band in loading)]) for at in (1, 2))
    order = np.argsort(sign * width_mm3 / width_mw)
    along_mw, along_mm3 = (np.append(0.0, width[order]).cumsum() for width in (width_mw, width_mm3))
    return sum(band.mm3[0] for band in loading) + np.interp(extra_mw, along_mw, along_mm3)
