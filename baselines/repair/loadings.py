"""What a schedule's figures allow in each step and head range, whichever units run to give them.

The bounds here hold for every loading, so what they rule out is impossible.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.problem.pieces import Pieces, along_to, joined, row_labels, top_mw
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Plant, Series

MOST_PIECES = 20_000  # of a plant in one range; with more, nothing is ruled out


class Allowed(NamedTuple):
    """[step, plant, range]. Where no loading fits, the least water is infinite and the most is minus that."""

    least_mm3: FloatArray  # moved down
    most_mm3: FloatArray
    below_mw: FloatArray  # the nearest totals that its units can give, on either side; infinite if none
    above_mw: FloatArray


def allowed_by(problem: Problem, wanted: Schedule, tolerance_mw: Series) -> Allowed:
    """For a schedule by unit, each unit is judged in any flow class, and the nearest totals mean nothing."""
    plants, tolerance_mw = problem.tables.plants, np.broadcast_to(tolerance_mw, wanted.storage_mw.shape)
    allowed = np.zeros((len(Allowed._fields), problem.steps, len(plants), problem.ranges))
    for index, plant in enumerate(plants):
        units = np.arange(plant["first_unit"], plant["end_unit"])
        columns = [(index, True)] if wanted.totals else [(unit, units == unit) for unit in units]
        for column, counts_in in columns:
            patterns, pattern_of = np.unique(
                problem.available[:, units] & counts_in, axis=0, return_inverse=True
            )
            for number, available in enumerate(patterns):
                steps = pattern_of.ravel() == number
                loaded = tuple(np.flatnonzero(available).tolist())
                pieces = _extreme_loadings(problem, index, loaded, beside_others=not wanted.totals)
                figures_mw = wanted.storage_mw[steps, column]
                if pieces is None:
                    anything = -problem.up_mm3[steps, index], problem.down_mm3[steps, index]
                    allowed[:, steps, index] += np.array([*anything, figures_mw, figures_mw])[..., None]
                    continue
                for k in range(problem.ranges):
                    own = pieces.rows[pieces.rows["range_index"] == k]
                    allowed[:, steps, index, k] += _allowed(own, figures_mw, tolerance_mw[steps, column])
    return Allowed(*allowed)


def room_needed_mw(problem: Problem, totals: Schedule, tolerance_mw: float) -> FloatArray:
    """[step, plant]: the tolerance or, where no loading gives a total, enough to reach one on each side."""
    allowed, total_mw = allowed_by(problem, totals, tolerance_mw), totals.storage_mw[..., None]
    away_mw = np.abs(np.concatenate([allowed.below_mw, allowed.above_mw], axis=2) - total_mw)
    has_none = np.isinf(allowed.least_mm3).all(axis=2)
    return tolerance_mw + has_none * np.nan_to_num(away_mw, posinf=0.0).max(axis=2)


def _extreme_loadings(
    problem: Problem, plant: int, units: tuple[int, ...], beside_others: bool
) -> Pieces | None:
    """For every total that the units can give, loadings with the least and the most water; None if too many.

    Envelopes have the most and the least power for each amount of water. Within a family whose totals have no
    gap, those are also the least and the most water for each total.
    """
    family = partial(_by_stretches, problem.scenario.plants[plant])
    envelope = partial(problem.moves(plant).envelope, most_pieces=MOST_PIECES, beside_others=beside_others)
    found = [envelope(units, sign, family) for sign in (1, -1)]
    return joined(pieces for pieces, _ in found) if all(complete for _, complete in found) else None


def _by_stretches(plant: Plant, pieces: Pieces) -> Array:
    """A family has as many units of each type pumping, and in each stretch between forbidden zones."""
    columns, first = [pieces.rows["range_index"]], 0
    for kind in plant.unit_types:
        unit_mw = pieces.unit_mw[:, first : first + kind.count]
        middles_mw = [0.0, *(sum(zone) / 2 for zone in kind.forbidden_mw)]
        columns += [(unit_mw < 0).sum(axis=1), *((unit_mw > mw).sum(axis=1) for mw in middles_mw)]
        first += kind.count
    return row_labels(*columns)


def _allowed(rows: Array, wanted_mw: FloatArray, tolerance_mw: FloatArray) -> FloatArray:
    """The fields of `Allowed`, by step, from the pieces of one range."""
    figures, figure_of = np.unique(np.column_stack([wanted_mw, tolerance_mw]), axis=0, return_inverse=True)
    total_mw, within_mw = figures[:, :1], figures[:, 1:]
    nearest_mw = total_mw.clip(rows["power_mw"], top_mw(rows))  # [figure, piece]
    fits = np.abs(nearest_mw - total_mw) <= within_mw
    least_mm3 = rows["water_mm3"] + along_to(rows, total_mw - within_mw)
    most_mm3 = rows["water_mm3"] + along_to(rows, total_mw + within_mw)
    by_figure = [
        least_mm3.min(axis=1, where=fits, initial=np.inf),
        most_mm3.max(axis=1, where=fits, initial=-np.inf),
        nearest_mw.max(axis=1, where=nearest_mw <= total_mw, initial=-np.inf),
        nearest_mw.min(axis=1, where=nearest_mw >= total_mw, initial=np.inf),
    ]
    return np.array(by_figure)[:, figure_of.ravel()]
