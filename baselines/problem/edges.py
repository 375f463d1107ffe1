"""Keep a schedule's heads away from the edges between head ranges.

A unit's curve jumps at an edge. If a planned head lay right on one, a rounding error could put the replay in
the other range, where the planned powers are not allowed. So the searches keep a small *clearance* from the
edges. The bounds do not, since they must hold for every schedule. A head that has not moved since the start
needs none: it is the same number in the plan and in the replay.
"""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array, PlantRecord, inlined
from psu_env.scenario import FloatArray

UNMOVED_M = 1e-10  # a head this near to its first value has not moved
REQUIRED_M = 1e-4  # the clearance of a returned schedule
CLEARANCE_M = 1.01 * REQUIRED_M  # what the model asks for, with room for a solver's tolerance


def distance_to_edge_m(problem: Problem, head_m: FloatArray) -> FloatArray:
    """[..., plant]; infinite for a plant whose range does not matter."""
    distance_m = np.abs(head_m[..., None] - problem.edges_m).min(axis=-1)
    return np.where(problem.head_matters, distance_m, np.inf)


def too_near(problem: Problem, head_m: FloatArray) -> Array:
    """[..., plant]: whether a head has moved, and lies within the clearance of an edge."""
    return (
        distance_to_edge_m(problem, head_m) < np.maximum(REQUIRED_M, problem.clearance_m - REQUIRED_M)
    ) & (np.abs(head_m - problem.envelope.head_low_m[0]) > UNMOVED_M)


@inlined
def near_an_edge(
    edges_m: Array, plant: PlantRecord, head_m: float, clearance_m: float, first_head_m: float
) -> bool:
    """`too_near`, for compiled searches."""
    near = False
    for edge_m in edges_m[plant.first_edge : plant.first_edge + plant.edges * (clearance_m > 0)]:
        near |= abs(head_m - edge_m) < clearance_m
    return near and abs(head_m - first_head_m) > UNMOVED_M
