"""A returned schedule keeps clear of the head edges, so that rounding cannot change a range in replay."""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

REQUIRED_M = 1e-4
CLEARANCE_M = 1.01 * REQUIRED_M  # what the model asks for, with room for a solver's tolerance


def distance_to_edge_m(problem: Problem, head_m: FloatArray) -> FloatArray:
    """[..., plant]; infinite for a plant whose range does not matter."""
    distance_m = np.abs(head_m[..., None] - problem.edges_m).min(axis=-1)
    return np.where(problem.head_matters, distance_m, np.inf)


def unmoved(problem: Problem, trajectory: Trajectory) -> Array:
    """[hour, plant]: no unit has yet moved water in or out of the plant's reservoirs."""
    touches = (problem.upper + problem.lower)[problem.tables.units["plant"]] @ (
        problem.upper + problem.lower
    ).T
    moved = ((trajectory.outcomes.units["power_mw"] != 0) @ touches).cumsum(axis=0) > 0
    return ~np.vstack([np.zeros_like(moved[:1]), moved[:-1]])


def too_near(problem: Problem, head_m: FloatArray) -> Array:
    """[..., plant]: near an edge, and not where it started."""
    return (distance_to_edge_m(problem, head_m) < REQUIRED_M) & (
        np.abs(head_m - problem.envelope.head_low_m[0]) > 1e-10
    )
