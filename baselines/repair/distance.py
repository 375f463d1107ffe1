"""The exact model, with distance from a given schedule in place of cost."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np

from baselines.milp.model import build_frame
from baselines.milp.model.frame import Frame
from baselines.milp.model.matrix import VIOLATIONS
from baselines.milp.model.reserve import BY_PRODUCT
from baselines.milp.model.thermal import add_outputs
from baselines.milp.model.timing import BY_MODE
from baselines.milp.model.units import BY_RANGE, BY_SEGMENT, generated_mw, pumped_mw
from baselines.problem.window import Problem
from baselines.repair.loadings import allowed_by
from psu_env.core.layout import Array
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Series

VIOLATION_WEIGHT = 200.0  # a MWh of violation counts as so many MWh of change
TIE_WEIGHT = 1e-3  # of starts, reserve and thermal units, beside the plants' totals


def unit_distance(problem: Problem, wanted: Schedule, schedule: Schedule) -> float:
    """In MW for a step: the changes of units and reserve, and a switched thermal unit's least output."""
    distance = 0.0 if wanted.totals else np.abs(schedule.storage_mw - wanted.storage_mw).sum()
    if wanted.thermal_on is not None and schedule.thermal_on is not None:
        distance += ((wanted.thermal_on != schedule.thermal_on) * _switch_mw(problem)).sum()
    if wanted.reserve_mw is not None and schedule.reserve_mw is not None:
        distance += np.abs(schedule.reserve_mw - wanted.reserve_mw).sum()
    return float(distance)


def mw_per_mm3(problem: Problem) -> float:
    """The power that typically moves one Mm³ in a step."""
    moved_mm3 = problem.up_mm3.sum() + problem.down_mm3.sum()
    return float((problem.pumping_mw.sum() + problem.generating_mw.sum()) / moved_mm3) if moved_mm3 else 1.0


def distance_model(
    problem: Problem,
    wanted: Schedule,
    corridor: Array,
    max_change_mw: Series | None = None,
    free_mw: float = 0.0,
) -> linopy.Model:
    """For a schedule by unit, `problem` has a group for each. The objective is MW times the typical price.

    No figure changes by more than `max_change_mw`, and a total's first `free_mw` of change cost nothing.
    """
    frame = build_frame(problem, corridor)
    frame.drop_costs()
    sizes = {"mm3": mw_per_mm3(problem), "mw": 1.0}
    for name in VIOLATIONS:
        if name in frame:
            size_mw = sizes.get(name.rpartition("_")[2], problem.typical_unit_mw)
            frame.charge(frame[name] * (VIOLATION_WEIGHT * size_mw * problem.price_scale))
    if problem.groups and wanted.totals:
        _add_changes_of_totals(frame, wanted, max_change_mw, free_mw)
    elif problem.groups:
        _add_changes(frame, wanted.storage_mw[:, [group.units[0] for group in problem.groups]], max_change_mw)
    if "thermal_on" in frame and wanted.thermal_on is not None:
        price = _switch_mw(problem) * problem.price_scale * (TIE_WEIGHT if wanted.totals else 1.0)
        frame.charge(
            frame["thermal_on"] * frame.array(np.where(wanted.thermal_on, -price, price), "hour thermal")
        )
        frame.charge(float((wanted.thermal_on * price).sum()))
    if "thermal_on" in frame and wanted.thermal_mw is not None and max_change_mw is not None:
        _limit_changes_of_outputs(frame, wanted.thermal_mw, float(np.max(max_change_mw)))
    if "product_mw" in frame and wanted.reserve_mw is not None:
        _add_changes_of_reserve(frame, wanted.reserve_mw, TIE_WEIGHT if wanted.totals else 1.0)
    return frame.finish()


def _limit_changes_of_outputs(frame: Frame, wanted_mw: FloatArray, max_change_mw: float) -> None:
    add_outputs(frame)
    is_given = frame.array(~np.isnan(wanted_mw), "hour thermal")
    difference = frame["thermal_mw"] - frame.array(np.nan_to_num(wanted_mw), "hour thermal")
    frame.require("output_raised", difference <= max_change_mw, is_given)
    frame.require("output_lowered", difference >= -max_change_mw, is_given)


def _add_changes_of_reserve(frame: Frame, wanted_mw: FloatArray, weight: float) -> None:
    problem = frame.problem
    difference = frame["product_mw"] - frame.array(
        wanted_mw.reshape(problem.products.price.shape), BY_PRODUCT
    )
    change = frame.add("product_change_mw", BY_PRODUCT, np.inf)
    frame.require("product_raised", change - difference >= 0)
    frame.require("product_lowered", change + difference >= 0)
    frame.charge(change * (weight * problem.price_scale))


def _add_changes_of_totals(
    frame: Frame, wanted: Schedule, max_change_mw: Series | None, free_mw: float
) -> None:
    problem, total_mw, axes = frame.problem, wanted.storage_mw, "hour plant"
    change = frame.add("total_change_mw", axes, np.inf if max_change_mw is None else max_change_mw, free_mw)
    difference = frame["power_mw"] - frame.array(total_mw, axes)
    frame.require("total_raised", change - difference >= 0)
    frame.require("total_lowered", change + difference >= 0)
    frame.charge((change - free_mw) * problem.price_scale)
    if "starts" in frame:
        weight = TIE_WEIGHT * problem.price_scale * problem.typical_unit_mw
        frame.charge(frame["starts"] * frame.array(weight, BY_MODE))
    if max_change_mw is not None:
        return
    # A total between what one pump and two can take is not met by one and a half: the change lies above
    # the line between the nearest totals on either side.
    allowed = allowed_by(problem, wanted, 0.0)
    under_mw = total_mw - np.take_along_axis(allowed.below_mw, frame.ranges, axis=2).max(axis=2)
    over_mw = np.take_along_axis(allowed.above_mw, frame.ranges, axis=2).min(axis=2) - total_mw
    is_gap = np.isfinite(under_mw + over_mw) & (np.minimum(under_mw, over_mw) > 0)
    under_mw, over_mw = (np.where(is_gap, each, 1.0) for each in (under_mw, over_mw))
    slope = (over_mw - under_mw) / (over_mw + under_mw)
    line = change - difference * frame.array(slope, axes) >= frame.array(under_mw * (1 + slope), axes)
    frame.require("total_in_gap", line, frame.array(is_gap, axes))


def _add_changes(frame: Frame, wanted_mw: FloatArray, max_change_mw: Any) -> None:
    """Each mode and range has its own distance, so that half a pump is not near half a pump's power."""
    price, wanted = frame.problem.price_scale, frame.array(wanted_mw, "hour group")
    for mode, power in (("generating", generated_mw(frame)), ("pumping", -pumped_mw(frame))):
        change, difference = frame.add(f"{mode}_change_mw", BY_RANGE, np.inf), power - frame[mode] * wanted
        frame.require(f"{mode}_raised", change - difference >= 0)
        frame.require(f"{mode}_lowered", change + difference >= 0)
        frame.charge(price * (change - frame[mode] * abs(wanted)))
        if max_change_mw is not None:
            frame.require(f"{mode}_change_limit", change - max_change_mw * frame[mode] <= 0)
    frame.charge(price * float(np.abs(wanted_mw).sum()))  # the distance of every unit being off
    if max_change_mw is not None:
        running = (frame["generating"] + frame["pumping"]).sum("range")
        frame.require("keeps_running", running >= 1, abs(wanted) > max_change_mw)
        _shut_far_segments(frame, wanted_mw + max_change_mw)


def _shut_far_segments(frame: Frame, most_mw: FloatArray) -> None:
    """So near its figure a unit can be in one or two segments, which leaves little more than an LP."""
    curves = frame.curves
    start_mw = curves.min_mw[..., None] + curves.segment_mw.cumsum(axis=-1) - curves.segment_mw
    is_far = frame.array((start_mw > most_mw[..., None, None, None]) & (curves.segment_mw > 0), BY_SEGMENT)
    frame.require("far_segments", frame["filled"] + frame["reached"] <= 0, is_far)


def _switch_mw(problem: Problem) -> FloatArray:
    return np.maximum(problem.thermal["min_mw"], 1.0)
