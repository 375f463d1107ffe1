"""Levels, heads, and the head range that each plant is in."""

from __future__ import annotations

from typing import Any

import numpy as np

from baselines.milp.model.frame import Frame, earlier
from baselines.problem.edges import CLEARANCE_M, distance_to_edge_m

BY_RANGE = "hour plant range"


def add_one_range(frame: Frame) -> None:
    """In hour 0 only one range is possible, so it is a constant."""
    possible = frame.problem.envelope.possible
    certain = possible & (possible.sum(axis=2, keepdims=True) == 1)
    in_range = frame.add("in_range", BY_RANGE, possible, certain, whole=True)
    frame.require("one_range", in_range.sum("range") == 1)


def add_levels(frame: Frame) -> None:
    """A volume fills the pieces of its level curve from the bottom."""
    problem = frame.problem
    if not problem.head_matters.any():
        return
    base_mm3, width_mm3, _ = problem.level_pieces
    low_mm3, high_mm3 = (limit[..., None] - base_mm3 for limit in problem.volume_limits_mm3)
    axes = "hour reservoir piece"
    part = frame.add("piece_mm3", axes, high_mm3.clip(0, width_mm3), low_mm3.clip(0, width_mm3))
    frame.require(
        "level_pieces", frame["volume_mm3"] - part.sum("piece") == frame.array(base_mm3[:, 0], "reservoir")
    )
    later = (np.arange(width_mm3.shape[1]) > 0) & (width_mm3 > 0)
    if later.any():
        entered = frame.add("piece_entered", axes, later & (high_mm3 > 0), later & (low_mm3 > 0), whole=True)
        width, below, applies = (
            frame.array(a, "reservoir piece") for a in (width_mm3, np.roll(width_mm3, 1, 1), later)
        )
        frame.require("piece_entered", part - width * entered <= 0, applies)
        frame.require("piece_order", below * entered - part.shift(piece=1).fillna(0) <= 0, applies)


def add_head_ranges(frame: Frame) -> None:
    """The head at the start of an hour lies in the chosen range, and `clearance_m` inside its edges.

    The clearance may be zero, so the ranges are closed and the model's bound covers every schedule. A search
    for schedules raises its lower bound.
    """
    problem, plants, envelope = frame.problem, frame.problem.tables.plants, frame.problem.envelope
    if not problem.head_matters.any():
        return
    bottom_m = np.array([reservoir.level_m[0] for reservoir in problem.scenario.reservoirs])
    rise = (frame["piece_mm3"] * frame.array(problem.level_pieces[2], "reservoir piece")).sum("piece")
    head = earlier(frame.gather(rise, "reservoir", -problem.filled_by.T, "plant"))
    datum_m = (bottom_m[plants["upper"]] - bottom_m[plants["lower"]])[:, None]

    applies = problem.head_matters & (np.arange(problem.steps)[:, None] > 0)
    margin = frame.add("clearance_m", "hour plant", CLEARANCE_M * applies)
    if (unmoved := _add_unmoved(frame)) is not None:
        margin = margin - CLEARANCE_M * unmoved
    least_m = envelope.head_low_m[..., None] - 10 * CLEARANCE_M
    most_m = envelope.head_high_m[..., None] + 10 * CLEARANCE_M
    for name, sign, edge_m in (
        ("floor", 1, problem.edges_m[:, :-1]),
        ("ceiling", -1, problem.edges_m[:, 1:]),
    ):
        limit = (frame["in_range"] * frame.array(edge_m.clip(least_m, most_m) - datum_m, BY_RANGE)).sum(
            "range"
        )
        frame.require(f"head_{name}", sign * (head - limit) - margin >= 0, frame.array(applies, "hour plant"))


def _add_unmoved(frame: Frame) -> Any:
    """A head that starts on an edge keeps its range, and needs no clearance, until water moves."""
    problem, envelope = frame.problem, frame.problem.envelope
    touches = problem.upper + problem.lower
    flows = (envelope.river_low_mm3 != 0) | (envelope.river_high_mm3 != 0)
    still = np.vstack([np.ones(len(touches), np.bool_), (flows @ touches.T).cumsum(axis=0)[:-1] == 0])
    may_rest = still & (distance_to_edge_m(problem, envelope.head_low_m[:1]) < CLEARANCE_M)
    if not may_rest[1:].any():
        return None
    first = np.arange(problem.steps)[:, None] == 0
    unmoved = frame.add("unmoved", "hour plant", may_rest, may_rest & first, whole=True)
    neighbours = problem.group_in_plant @ (touches @ touches.T > 0)
    running = earlier(
        frame.gather((frame["generating"] + frame["pumping"]).sum("range"), "group", neighbours, "plant")
    )
    units, later = (
        frame.array(problem.group_available.max(axis=0) @ neighbours, "plant"),
        frame.array(may_rest & ~first, "hour plant"),
    )
    first_range = (frame["in_range"] * frame.array(envelope.possible[0] * 1.0, "plant range")).sum("range")
    frame.require("unmoved_so_far", unmoved - earlier(unmoved) <= 0, later)
    frame.require("unmoved_if_idle", earlier(unmoved) - unmoved - running <= 0, later)
    frame.require("moved_if_running", running + units * unmoved <= units, later)
    frame.require("unmoved_range", unmoved - first_range <= 0, later)
    return unmoved
