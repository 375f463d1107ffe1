"""The exact model, with distance from a given schedule in place of cost."""

from __future__ import annotations

import linopy
import numpy as np

from baselines.milp.model import build_frame
from baselines.milp.model.frame import Frame
from baselines.milp.model.matrix import VIOLATIONS
from baselines.milp.model.units import BY_RANGE, generated_mw, pumped_mw
from baselines.problem.window import Problem
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

VIOLATION_WEIGHT = 200.0  # a MWh of violation counts as so many MWh of change


def distance_mwh(problem: Problem, wanted: Schedule, schedule: Schedule) -> float:
    """The storage units' changes, and a thermal unit's least output for each hour that it is switched."""
    distance = np.abs(schedule.storage_mw - wanted.storage_mw).sum()
    if wanted.thermal_on is not None and schedule.thermal_on is not None:
        distance += ((wanted.thermal_on != schedule.thermal_on) * _switch_mwh(problem)).sum()
    return float(distance)


def mwh_per_mm3(problem: Problem) -> float:
    return float(problem.pumping_mw.sum() / problem.up_mm3.sum()) if problem.groups else 1.0


def distance_model(problem: Problem, wanted: Schedule, max_change_mw: float | None = None) -> linopy.Model:
    """`problem` has a group for each unit. The objective is in MWh times the typical price."""
    frame = build_frame(problem)
    frame.drop_costs()
    for name in VIOLATIONS:
        if name in frame:
            weight = VIOLATION_WEIGHT * (mwh_per_mm3(problem) if name.endswith("mm3") else 1.0)
            frame.charge(frame[name] * weight * problem.price_scale)
    if problem.groups:
        _add_changes(frame, wanted.storage_mw[:, [group.units[0] for group in problem.groups]], max_change_mw)
    if "on" in frame and wanted.thermal_on is not None:
        price = _switch_mwh(problem) * problem.price_scale
        frame.charge(frame["on"] * frame.array(np.where(wanted.thermal_on, -price, price), "hour thermal"))
        frame.charge(float((wanted.thermal_on * price).sum()))
    return frame.finish()


def _add_changes(frame: Frame, wanted_mw: FloatArray, max_change_mw: float | None) -> None:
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


def _switch_mwh(problem: Problem) -> FloatArray:
    return np.maximum(problem.thermal["min_mw"], 1.0)
