"""The storage units. Like units are counted, for each step and head range, so the model has no symmetry."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import Terms
from psu_env.scenario import FloatArray

BY_RANGE = "hour group range"
BY_SEGMENT = "hour group range segment"


def add_counts(frame: Frame) -> None:
    """Units run only in the plant's head range and in a mode that they have, and only while available."""
    problem, curves = frame.problem, frame.curves
    most = problem.group_available[:, :, None] * frame.possible[:, problem.group_plant]
    generating = frame.add("generating", BY_RANGE, most * (curves.min_mw > 0), whole=True)
    pumping = frame.add("pumping", BY_RANGE, most * (curves.pump_max_mw > 0), whole=True)
    frame.add("filled", BY_SEGMENT, most[..., None] * (curves.segment_mw > 0))
    in_range = frame.pick(frame["in_range"], "plant", problem.group_plant, "group")
    most_units = frame.array(most, BY_RANGE)
    frame.require("units_in_range", generating + pumping - in_range * most_units <= 0, most_units > 0)

    if (problem.group_curves.pump_max_mw > problem.group_curves.pump_min_mw).any():
        varying = most * (curves.pump_max_mw > curves.pump_min_mw)
        sped_up = frame.add("sped_up", BY_RANGE, varying)
        frame.require("pump_speed", sped_up - pumping <= 0, frame.array(varying > 0, BY_RANGE))


def add_segment_order(frame: Frame) -> None:
    """A unit enters a segment only when it has filled the one before, and never stops in a forbidden one."""
    filled, generating = frame["filled"], frame["generating"]
    most = frame.upper("filled")
    first = frame.array(frame.axes["segment"] == 1, "segment")
    forbidden = frame.array(frame.curves.forbidden, BY_SEGMENT) & (most > 0)
    counted = forbidden | (most > 0) & ~first  # every running turbine has reached an ordinary first segment
    reached = frame.add("reached", BY_SEGMENT, (most * counted).to_numpy(), whole=True)
    before = filled.shifted("segment") + generating * first
    frame.require("segment_entered", filled - reached - generating * ~counted <= 0, most > 0)
    frame.require("segment_order", reached - before <= 0, counted)
    frame.require("zone_crossed", reached - filled <= 0, forbidden)


def add_power_and_water(frame: Frame) -> None:
    """Each plant's net power, and the water that it moves down."""
    problem, curves, pumped = frame.problem, frame.curves, pumped_mw(frame)
    power = frame.add("power_mw", "hour plant", problem.generating_mw, -problem.pumping_mw)
    water = frame.add("moved_mm3", "hour plant", problem.down_mm3, -problem.up_mm3)
    lifted = frame.add("lifted_mm3", "hour plant", np.inf)
    released = by_plant(frame, _along_curve(frame, curves.min_mm3, curves.segment_mm3))
    frame.require("plant_power", power - by_plant(frame, generated_mw(frame) - pumped) == 0)
    frame.require(
        "pump_water", lifted - by_plant(frame, pumped * frame.array(curves.pump_mm3_per_mw, BY_RANGE)) == 0
    )
    frame.require("plant_water", water + lifted - released == 0)


def add_one_mode(frame: Frame) -> None:
    """A plant does not pump and generate in the same step, unless it may mix modes."""
    problem = frame.problem
    several = problem.group_available @ problem.group_in_plant > 1
    single = (problem.tables.plants["mixed_modes"] == 0) & several
    generates = frame.add("generates", "hour plant", single, whole=True)
    units = frame.array(problem.group_available * single[:, problem.group_plant], "hour group")
    may_generate = frame.pick(generates, "plant", problem.group_plant, "group") * units
    frame.require("one_mode_generating", frame["generating"].sum("range") - may_generate <= 0, units > 0)
    frame.require("one_mode_pumping", frame["pumping"].sum("range") + may_generate <= units, units > 0)


def generated_mw(frame: Frame) -> Terms:
    """[hour, group, range]"""
    return _along_curve(frame, frame.curves.min_mw, frame.curves.segment_mw)


def pumped_mw(frame: Frame) -> Terms:
    """[hour, group, range]"""
    curves = frame.curves
    power = frame["pumping"] * frame.array(curves.pump_min_mw, BY_RANGE)
    if "sped_up" in frame:
        power = power + frame["sped_up"] * frame.array(curves.pump_max_mw - curves.pump_min_mw, BY_RANGE)
    return power


def headroom_mw(frame: Frame) -> Terms:
    """[hour, group, range]: how much more the running turbines could give."""
    return _along_curve(frame, frame.curves.segment_mw.sum(axis=3), -frame.curves.segment_mw)


def by_plant(frame: Frame, terms: Terms) -> Terms:
    return frame.gather(terms.sum("range"), "group", frame.problem.group_in_plant, "plant")


def _along_curve(frame: Frame, at_first_point: FloatArray, by_segment: FloatArray) -> Terms:
    first = frame["generating"] * frame.array(at_first_point, BY_RANGE)
    return first + (frame["filled"] * frame.array(by_segment, BY_SEGMENT)).sum("segment")
