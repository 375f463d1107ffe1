"""The level curves, cut down to the volumes that the window can reach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from baselines.problem.window import Problem
from psu_env.scenario import FloatArray


class Levels(NamedTuple):
    """Measured from the least volume within reach, so that a sea's size or a datum's height does no harm."""

    floor_m: FloatArray  # [reservoir]: the level where the first piece starts
    start_mm3: FloatArray  # [reservoir, piece]
    width_mm3: FloatArray  # zero for the pieces that a reservoir lacks
    m_per_mm3: FloatArray


def reachable_levels(problem: Problem) -> Levels:
    """A reservoir that sets no plant's head range gets one flat piece."""
    low_mm3, high_mm3 = problem.volume_limits_mm3
    sets_a_head = problem.head_matters @ (problem.upper + problem.lower) > 0
    floors_m, pieces = [], []
    for index in range(len(problem.tables.reservoirs)):
        points = problem.level_points(index)
        floor_mm3, top_mm3 = low_mm3[:, index].min(), high_mm3[:, index].max()
        below = points[max(np.searchsorted(points["x"], floor_mm3, "right") - 1, 0)]
        inside = points[(points["x"] > floor_mm3) & (points["x"] < top_mm3) & sets_a_head[index]]
        starts_mm3 = np.append(floor_mm3, inside["x"])
        slopes = np.append(below["slope"], inside["slope"]) * sets_a_head[index]
        floors_m.append(below["y"] + below["slope"] * (floor_mm3 - below["x"]))
        pieces.append(np.array([starts_mm3, np.diff(starts_mm3, append=top_mm3), slopes]))
    padded = np.zeros((3, len(pieces), max((own.shape[1] for own in pieces), default=0)))
    for index, own in enumerate(pieces):
        padded[:, index, : own.shape[1]] = own
    return Levels(np.array(floors_m), *padded)
