"""A returned schedule keeps clear of the head edges, so that rounding cannot change a range in replay."""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, inlined
from psu_env.scenario import FloatArray

UNMOVED_M = 1e-10
REQUIRED_M = 1e-4
CLEARANCE_M = 1.01 * REQUIRED_M  # what the model asks for, with room for a solver's tolerance


def distance_to_edge_m(problem: Problem, head_m: FloatArray) -> FloatArray:
    """[..., plant]; infinite for a plant whose range does not matter."""
    distance_m = np.abs(head_m[..., None] - problem.edges_m).min(axis=-1)
    return np.where(problem.head_matters, distance_m, np.inf)


def too_near(problem: Problem, head_m: FloatArray) -> Array:
    """[..., plant]: near an edge, and not where it started."""
    return (
        distance_to_edge_m(problem, head_m) < np.maximum(REQUIRED_M, problem.clearance_m - REQUIRED_M)
    ) & (np.abs(head_m - problem.envelope.head_low_m[0]) > UNMOVED_M)


@inlined
def near_an_edge(
    edges_m: Array, plant: Record, head_m: float, clearance_m: float, first_head_m: float
) -> bool:
    """`too_near`, for compiled searches."""
    near = False
    for edge_m in edges_m[plant.first_edge : plant.first_edge + plant.edges * (clearance_m > 0)]:
        near |= abs(head_m - edge_m) < clearance_m
    return near and abs(head_m - first_head_m) > UNMOVED_M
