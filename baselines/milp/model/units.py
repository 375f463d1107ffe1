"""The storage units. Like units are counted, for each hour and head range, so the model has no symmetry."""

from __future__ import annotations

from typing import Any

import numpy as np

from baselines.milp.model.frame import Frame, earlier
from psu_env.core.layout import NO_HISTORY

BY_RANGE = "hour group range"


def add_counts(frame: Frame) -> None:
    """Units run only in the plant's head range, and no more of them than are available."""
    problem, curves = frame.problem, frame.problem.group_curves
    most = problem.group_available[:, :, None] * problem.envelope.possible[:, problem.group_plant]
    running = frame.add("generating", BY_RANGE, most, whole=True) + frame.add(
        "pumping", BY_RANGE, most, whole=True
    )
    frame.add("filled", f"{BY_RANGE} segment", most[..., None] * (curves.segment_mw > 0))
    in_range = frame.pick(frame["in_range"], "plant", problem.group_plant, "group")
    most_units = frame.array(most, BY_RANGE)
    frame.require("units_in_range", running - most_units * in_range <= 0, most_units > 0)

    varies = curves.pump_max_mw > curves.pump_min_mw
    if varies.any():
        sped_up = frame.add("sped_up", BY_RANGE, most * varies)
        frame.require("pump_speed", sped_up - frame["pumping"] <= 0, frame.array(most * varies > 0, BY_RANGE))


def add_segment_order(frame: Frame) -> None:
    """A unit enters a segment of its curve only when it has filled the one before."""
    filled, most = frame["filled"], frame.model.variables["filled"].upper
    later = frame.array(frame.axes["segment"] > 1, "segment")
    reached = frame.add("reached", f"{BY_RANGE} segment", most * later, whole=True)
    frame.require("segment_entered", filled - reached - frame["generating"] * (1 - later) <= 0, most > 0)
    frame.require("segment_order", reached - filled.shift(segment=1).fillna(0) <= 0, (most > 0) & later)


def add_power_and_water(frame: Frame) -> None:
    """Each plant's net power, and the water that it moves down."""
    problem, curves = frame.problem, frame.problem.group_curves
    power = frame.add("power_mw", "hour plant", problem.generating_mw, -problem.pumping_mw)
    water = frame.add("moved_mm3", "hour plant", problem.down_mm3, -problem.up_mm3)
    released_mm3 = _along_curve(frame, curves.min_mm3, curves.segment_mm3)
    lifted_mm3 = pumped_mw(frame) * frame.array(curves.pump_mm3_per_mw, "group range")
    frame.require("plant_power", power - by_plant(frame, generated_mw(frame) - pumped_mw(frame)) == 0)
    frame.require("plant_water", water - by_plant(frame, released_mm3 - lifted_mm3) == 0)


def add_one_mode(frame: Frame) -> None:
    """A plant does not pump and generate in the same hour, unless it may mix modes."""
    problem = frame.problem
    single = (problem.tables.plants["mixed_modes"] == 0) & (
        problem.group_available @ problem.group_in_plant > 1
    )
    generates = frame.add("generates", "hour plant", single, whole=True)
    units = frame.array(problem.group_available * single[:, problem.group_plant], "hour group")
    may_generate = units * frame.pick(generates, "plant", problem.group_plant, "group")
    frame.require("one_mode_generating", frame["generating"].sum("range") - may_generate <= 0, units > 0)
    frame.require("one_mode_pumping", frame["pumping"].sum("range") + may_generate <= units, units > 0)


def add_starts(frame: Frame) -> None:
    """Each rise in the number of pumps or turbines running is a start."""
    problem = frame.problem
    for name, running, mode in (("pump_start", "pumping", -1), ("turbine_start", "generating", 1)):
        cost = np.array([getattr(group, f"{name}_cost") for group in problem.groups])
        if not cost.any():
            continue
        before = np.zeros(problem.group_available.shape)
        before[0] = [
            np.isin(problem.initial_modes[group.units], (mode, NO_HISTORY)).sum() for group in problem.groups
        ]
        starts = frame.add(f"{name}s", "hour group", problem.group_available * (cost > 0))
        count, prices = frame[running].sum("range"), frame.array(cost, "group")
        frame.require(name, count - earlier(count) - starts <= frame.array(before, "hour group"), prices > 0)
        frame.charge(prices * starts)


def generated_mw(frame: Frame) -> Any:
    """[hour, group, range]"""
    return _along_curve(frame, frame.problem.group_curves.min_mw, frame.problem.group_curves.segment_mw)


def pumped_mw(frame: Frame) -> Any:
    """[hour, group, range]"""
    curves = frame.problem.group_curves
    power = frame["pumping"] * frame.array(curves.pump_min_mw, "group range")
    if "sped_up" in frame:
        power = power + frame["sped_up"] * frame.array(curves.pump_max_mw - curves.pump_min_mw, "group range")
    return power


def headroom_mw(frame: Frame) -> Any:
    """[hour, group, range]: how much more the running turbines could give."""
    segment_mw = frame.problem.group_curves.segment_mw
    return _along_curve(frame, segment_mw.sum(axis=2), -segment_mw)


def by_plant(frame: Frame, expression: Any) -> Any:
    return frame.gather(expression.sum("range"), "group", frame.problem.group_in_plant, "plant")


def _along_curve(frame: Frame, at_first_point: Any, by_segment: Any) -> Any:
    first = frame["generating"] * frame.array(at_first_point, "group range")
    return first + (frame["filled"] * frame.array(by_segment, "group range segment")).sum("segment")
