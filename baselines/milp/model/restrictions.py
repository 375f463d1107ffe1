"""What a caller has asked beyond the rules: a margin on the levels."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.grid import with_thermal_headroom
from baselines.milp.model.terms import total
from baselines.milp.model.units import by_plant


def add_plant_runs(frame: Frame) -> None:
    """A margin asks for clearance and room only in the steps in which a plant runs."""
    problem = frame.problem
    if problem.clearance_m.any() or problem.room_mw.any():
        units = problem.group_available @ problem.group_in_plant
        runs = frame.add("plant_runs", "hour plant", units > 0, whole=True)
        running = by_plant(frame, frame["generating"] + frame["pumping"])
        frame.require("plant_runs", running - runs * frame.array(units, "hour plant") <= 0)


def add_kept_limits(frame: Frame) -> None:
    problem = frame.problem
    for name, variable, axes, sign, limit in (
        ("least_volume", "volume_mm3", "hour reservoir", 1, problem.keep_low_mm3),
        ("most_volume", "volume_mm3", "hour reservoir", -1, problem.keep_high_mm3),
        ("least_power", "power_mw", "hour plant", 1, problem.least_net_mw),
        ("most_power", "power_mw", "hour plant", -1, problem.most_net_mw),
    ):
        if (finite := np.isfinite(limit)).any():
            rows = sign * frame[variable] >= frame.array(sign * np.where(finite, limit, 0.0), axes)
            frame.require(f"keep_{name}", rows, frame.array(finite, axes))


def add_kept_room(frame: Frame) -> None:
    """The fleet could make up for a running plant's error in power, either way, and keep the reserve."""
    problem, rows = frame.problem, frame.problem.rows
    if not problem.room_mw.any():
        return
    runs, room = frame["plant_runs"], frame.array(problem.room_mw, "plant")
    needed = (runs * room).sum("plant")
    down, up = [-needed], [-needed]
    if "block_mw" in frame:
        down.append(frame["block_mw"].sum("block"))
    if "renewable_mw" in frame:
        down.append(frame["renewable_mw"])
        up.append(-frame["renewable_mw"] + frame.array(rows["renewable_mw"], "hour"))
    frame.require("keep_room_down", total(down) >= 0)
    frame.require("keep_room_up", with_thermal_headroom(frame, up) >= 0)

    missed = [frame["unserved_mw"], frame["surplus_mw"]]
    if problem.has_reserve:
        missed.append(frame["reserve_missing_mw"])
        required = frame.array(rows["reserve_mw"], "hour")
        frame.require("keep_reserve", frame["reserve_mw"] + missed[-1] - needed >= required, required > 0)
    # Room may not be bought with a violation.
    plants_mw = (problem.generating_mw + problem.pumping_mw).sum(axis=1)
    most_mw = np.abs(problem.load_mw) + problem.thermal["max_mw"].sum() + plants_mw + rows["reserve_mw"]
    most = frame.array(most_mw, "hour")
    frame.require("keep_balanced", runs * most + total(missed) <= most, room > 0)
