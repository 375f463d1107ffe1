"""Levels, heads, and the head range that each plant is in."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.levels import reachable_levels
from baselines.milp.model.terms import Terms, earlier
from baselines.problem.edges import CLEARANCE_M, distance_to_edge_m
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

BY_RANGE = "hour plant range"
# How the names start of the rows that tie the head ranges to the volumes.
HEAD_ROWS = "level_pieces", "piece_", "head_", "unmoved_", "moved_if_running"


def add_one_range(frame: Frame) -> None:
    """In the first step only one range is possible, so it is a constant."""
    certain = frame.possible & (frame.possible.sum(axis=2, keepdims=True) == 1)
    in_range = frame.add("in_range", BY_RANGE, frame.possible, certain, whole=True)
    frame.require("one_range", in_range.sum("range") == 1)


def add_levels(frame: Frame) -> None:
    """A volume fills the pieces of its level curve from the bottom."""
    _, start_mm3, width_mm3, _ = frame.levels
    low_mm3, high_mm3 = (limit[..., None] - start_mm3 for limit in frame.problem.volume_limits_mm3)
    axes = "hour reservoir piece"
    part = frame.add("piece_mm3", axes, high_mm3.clip(0, width_mm3), low_mm3.clip(0, width_mm3))
    frame.require(
        "level_pieces", frame["volume_mm3"] - part.sum("piece") == frame.array(start_mm3[:, 0], "reservoir")
    )
    later = (np.arange(width_mm3.shape[1]) > 0) & (width_mm3 > 0)
    if later.any():
        entered = frame.add("piece_entered", axes, later & (high_mm3 > 0), later & (low_mm3 > 0), whole=True)
        width, below, applies = (
            frame.array(a, "reservoir piece") for a in (width_mm3, np.roll(width_mm3, 1, 1), later)
        )
        frame.require("piece_entered", part - entered * width <= 0, applies)
        frame.require("piece_order", entered * below - part.shifted("piece") <= 0, applies)


def add_head_ranges(frame: Frame) -> None:
    """The head at the start of a step lies in the chosen range, and `clearance_m` inside its edges.

    The clearance may be zero, so the ranges are closed and the model's bound covers every schedule. A search
    for schedules raises its lower bound. A level margin's wider clearance is waived while the plant idles.
    """
    problem, envelope = frame.problem, frame.problem.envelope
    rise = (frame["piece_mm3"] * frame.array(frame.levels.m_per_mm3, "reservoir piece")).sum("piece")
    head = earlier(frame.gather(rise, "reservoir", -problem.filled_by.T, "plant"))
    datum_m = (-problem.filled_by @ frame.levels.floor_m)[:, None]

    applies = problem.head_matters & (envelope.head_high_m > envelope.head_low_m)
    clearance_m = np.maximum(problem.clearance_m, CLEARANCE_M)
    margin = frame.add("clearance_m", "hour plant", clearance_m * applies)
    if "plant_runs" in frame:
        margin = margin + (frame["plant_runs"] - 1) * frame.array(clearance_m - CLEARANCE_M, "plant")
    if (resting := _add_unmoved(frame, clearance_m)) is not None:
        margin = margin - resting * frame.array(clearance_m, "plant")
    least_m = (envelope.head_low_m - 10 * clearance_m)[..., None]
    most_m = (envelope.head_high_m + 10 * clearance_m)[..., None]
    plant = np.arange(len(datum_m))[:, None]
    for name, sign, edge in (("floor", 1, frame.ranges), ("ceiling", -1, frame.ranges + 1)):
        edge_m = frame.array(problem.edges_m[plant, edge].clip(least_m, most_m) - datum_m, BY_RANGE)
        limit = (frame["in_range"] * edge_m).sum("range")
        frame.require(f"head_{name}", sign * (head - limit) - margin >= 0, frame.array(applies, "hour plant"))


def ranges_at(problem: Problem, volume_mm3: FloatArray) -> Array:
    """[step, plant]: the possible ranges nearest to the heads that volumes [step's end, reservoir] give."""
    at_start_mm3 = np.vstack([problem.initial_mm3, volume_mm3[:-1]])
    level_m = np.column_stack([problem.level_m(*each) for each in enumerate(at_start_mm3.T)])
    ranges = ((level_m @ -problem.filled_by.T)[..., None] >= problem.edges_m[:, 1:-1]).sum(axis=2)
    distance = np.abs(np.arange(problem.ranges) - ranges[..., None])
    return np.where(problem.envelope.possible, distance, problem.ranges).argmin(axis=2)


def unmoved(problem: Problem, trajectory: Trajectory) -> Array:
    """[step, plant]: no unit has yet moved water in or out of the reservoirs that set the plant's head."""
    movers = _movers(problem)[problem.tables.units["plant"]]
    moved = ((trajectory.outcomes.units["power_mw"] != 0) @ movers).cumsum(axis=0) > 0
    return ~np.vstack([np.zeros_like(moved[:1]), moved[:-1]])


def _add_unmoved(frame: Frame, clearance_m: FloatArray) -> Terms | None:
    """A head that starts on an edge keeps its range, and needs no clearance, until water moves."""
    problem, envelope = frame.problem, frame.problem.envelope
    flows = ((envelope.river_low_mm3 != 0) | (envelope.river_high_mm3 != 0)) @ _sets_head(problem).T
    still = flows.cumsum(axis=0) - flows == 0
    may_rest = still & (distance_to_edge_m(problem, envelope.head_low_m[:1]) < clearance_m)
    if not (problem.groups and may_rest[1:].any()):
        return None
    first = np.arange(problem.steps)[:, None] == 0
    resting = frame.add("unmoved", "hour plant", may_rest, may_rest & first, whole=True)
    neighbours = problem.group_in_plant @ _movers(problem)
    running = earlier(
        frame.gather((frame["generating"] + frame["pumping"]).sum("range"), "group", neighbours, "plant")
    )
    units = frame.array(problem.group_available.max(axis=0) @ neighbours, "plant")
    later = frame.array(may_rest & ~first, "hour plant")
    is_first_range = frame.ranges == envelope.possible[0].argmax(axis=1)[:, None]
    first_range = (frame["in_range"] * frame.array(1.0 * is_first_range, BY_RANGE)).sum("range")
    frame.require("unmoved_so_far", resting - earlier(resting) <= 0, later)
    frame.require("unmoved_if_idle", earlier(resting) - resting - running <= 0, later)
    frame.require("moved_if_running", running + resting * units <= units, later)
    frame.require("unmoved_range", resting - first_range <= 0, later)
    return resting


def _sets_head(problem: Problem) -> Array:
    """[plant, reservoir]: its two reservoirs, but for one whose level never changes."""
    return (problem.upper + problem.lower) * reachable_levels(problem).m_per_mm3.any(axis=1)


def _movers(problem: Problem) -> Array:
    """[plant, plant]: whether the first one's units change the second one's head."""
    return (problem.upper + problem.lower) @ _sets_head(problem).T > 0
