"""The storage units. Like units are counted, for each step and head range, so the model has no symmetry."""

from __future__ import annotations

import numpy as np
import xarray as xr

from baselines.milp.model.frame import MODES, Frame
from baselines.milp.model.terms import Terms
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

BY_RANGE = "hour group range"
BY_CURVE = "hour group range flow_class"
BY_SEGMENT = "hour group range flow_class segment"
BY_CLASS = "hour plant mode flow_class"


def add_counts(frame: Frame) -> None:
    """Units run only in the plant's head range and in a mode that they have, and only while available."""
    problem, curves = frame.problem, frame.curves
    most = _most_units(frame).max(axis=3)
    generating = frame.add("generating", BY_RANGE, most * (curves.min_mw > 0).any(axis=3), whole=True)
    pumping = frame.add("pumping", BY_RANGE, most * (curves.pump_max_mw > 0).any(axis=3), whole=True)
    in_range = frame.pick(frame["in_range"], "plant", problem.group_plant, "group")
    most_units = frame.array(most, BY_RANGE)
    frame.require("units_in_range", generating + pumping - in_range * most_units <= 0, most_units > 0)


def add_flow_classes(frame: Frame) -> None:
    """In each mode a plant is in at most one flow class, which the weight of its running units must fit.

    The counts are split by class, and all of a count falls to the chosen one, so the parts need no integers.
    """
    problem, plants = frame.problem, frame.problem.tables.plants
    if problem.flow_classes == 1:
        return
    most, flow_class = _most_units(frame), np.arange(problem.flow_classes)
    exists = flow_class < plants["flow_classes"][:, None]
    in_class = frame.add("in_flow_class", BY_CLASS, exists[:, None], whole=True)
    frame.require("one_flow_class", in_class.sum("flow_class") <= 1)
    weights = frame.array(_flow_weights(problem), "group")
    has_classes = frame.array(plants["flow_classes"] > 1, "plant")
    floor = frame.array(plants["class_width"][:, None] * flow_class + 1, "plant flow_class")
    ceiling = frame.array(plants["class_width"][:, None] * (flow_class + 1), "plant flow_class")
    for side, (mode, rated_mw) in enumerate(
        zip(MODES, (frame.curves.min_mw, frame.curves.pump_max_mw), strict=True)
    ):
        chosen = in_class.at(mode=xr.Variable((), side))
        counts = frame.add(f"{mode}_in_class", BY_CURVE, most * (rated_mw > 0))
        frame.require(f"{mode}_by_class", counts.sum("flow_class") - frame[mode] == 0)
        allowed = frame.pick(chosen, "plant", problem.group_plant, "group")
        allowed = allowed * frame.array(most.max(axis=2), "hour group flow_class")
        frame.require(f"{mode}_in_class", counts.sum("range") - allowed <= 0)
        weight = by_plant(frame, counts * weights)
        frame.require(f"{mode}_class_floor", weight - chosen * floor >= 0, has_classes)
        frame.require(f"{mode}_class_ceiling", weight - chosen * ceiling <= 0, has_classes)


def add_pump_speed(frame: Frame) -> None:
    """`sped_up` counts how far the variable-speed pumps are from their least draw towards their greatest."""
    problem, curves = frame.problem, frame.curves
    if (problem.group_curves.pump_max_mw > problem.group_curves.pump_min_mw).any():
        varying = _most_units(frame) * (curves.pump_max_mw > curves.pump_min_mw)
        sped_up = frame.add("sped_up", BY_CURVE, varying)
        frame.require(
            "pump_speed", sped_up - on_curve(frame, "pumping") <= 0, frame.array(varying > 0, BY_CURVE)
        )


def add_segment_order(frame: Frame) -> None:
    """A unit enters a segment only when it has filled the one before, and never stops in a forbidden one."""
    filled = frame.add("filled", BY_SEGMENT, _most_units(frame)[..., None] * (frame.curves.segment_mw > 0))
    generating = on_curve(frame, "generating")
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
    by_pumps = by_plant(frame, _along_speed(frame, curves.pump_min_mm3, curves.pump_max_mm3))
    frame.require("pump_water", lifted - by_pumps == 0)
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
    return _along_speed(frame, frame.curves.pump_min_mw, frame.curves.pump_max_mw)


def room_mw(frame: Frame, direction: int) -> tuple[Terms, Terms]:
    """[hour, group, range]: how far the running turbines, and the pumps, could move net power up (1) or down.

    A turbine's room ends at the edge of its band. The count of turbines past a forbidden zone is whole, so
    the edges of their bands add up linearly.
    """
    curves = frame.curves
    # The room at the start of each segment. Crossing a zone changes it to the room in the next band.
    room_at_mw = np.zeros((*curves.min_mw.shape, curves.segment_mw.shape[-1] + 1))
    segments = range(curves.segment_mw.shape[-1])
    for segment in segments[::-direction]:
        near, far = (segment, segment + 1)[::direction]
        room_at_mw[..., near] = (room_at_mw[..., far] + curves.segment_mw[..., segment]) * ~curves.forbidden[
            ..., segment
        ]
    turbines = _along_curve(frame, room_at_mw[..., 0], np.diff(room_at_mw))
    span_mw = curves.pump_max_mw - curves.pump_min_mw
    pumps = on_curve(frame, "pumping") * frame.array(span_mw * (direction < 0), BY_CURVE)
    if "sped_up" in frame:
        pumps = pumps + frame["sped_up"] * frame.array(direction * span_mw, BY_CURVE)
    return turbines, pumps.sum("flow_class")


def by_plant(frame: Frame, terms: Terms) -> Terms:
    return frame.gather(terms.sum("range"), "group", frame.problem.group_in_plant, "plant")


def on_curve(frame: Frame, mode: str) -> Terms:
    """[hour, group, range, flow class]: the units that are generating, or pumping, on each curve."""
    return frame[f"{mode}_in_class" if frame.problem.flow_classes > 1 else mode] * frame.array(
        1.0, "flow_class"
    )


def _along_curve(frame: Frame, at_first_point: FloatArray, by_segment: FloatArray) -> Terms:
    first = on_curve(frame, "generating") * frame.array(at_first_point, BY_CURVE)
    return (first + (frame["filled"] * frame.array(by_segment, BY_SEGMENT)).sum("segment")).sum("flow_class")


def _along_speed(frame: Frame, at_least_draw: FloatArray, at_most_draw: FloatArray) -> Terms:
    total = on_curve(frame, "pumping") * frame.array(at_least_draw, BY_CURVE)
    if "sped_up" in frame:
        total = total + frame["sped_up"] * frame.array(at_most_draw - at_least_draw, BY_CURVE)
    return total.sum("flow_class")


def _most_units(frame: Frame) -> Array:
    """[step, group, range, flow class]: how many of a group's units can run on each curve."""
    problem = frame.problem
    plants, weights = problem.tables.plants[problem.group_plant], _flow_weights(problem)[:, None]
    ceiling = plants["class_width"][:, None] * (np.arange(problem.flow_classes) + 1)
    fitting = np.where(weights > 0, ceiling // np.maximum(weights, 1), problem.most_units)
    in_class = np.minimum(problem.group_available[..., None], fitting)
    return in_class[:, :, None] * frame.possible[:, problem.group_plant, :, None]


def _flow_weights(problem: Problem) -> Array:
    return problem.tables.units["flow_weight"][[group.units[0] for group in problem.groups]]
