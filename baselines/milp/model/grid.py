"""What ties the plants to the grid: fees, the connection, the balance or the market, and spinning reserve."""

from __future__ import annotations

import numpy as np
import xarray as xr

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import Terms, total
from baselines.milp.model.units import by_plant, headroom_mw, pumped_mw
from psu_env.scenario import FloatArray


def add_fees(frame: Frame) -> None:
    fee = frame.problem.tables.plants["pump_fee_per_mw"][frame.problem.group_plant]
    if fee.any():
        frame.charge(pumped_mw(frame) * frame.array(fee, "group"))


def add_connection(frame: Frame) -> None:
    """Net power beyond a plant's limit on export or import is charged."""
    problem, plants = frame.problem, frame.problem.tables.plants
    export_mw, import_mw = plants["max_export_mw"], plants["max_import_mw"]
    most_mw = np.maximum(problem.generating_mw - export_mw, problem.pumping_mw - import_mw).clip(0)
    if not most_mw.any():
        return
    excess = frame.add("connection_excess_mw", "hour plant", np.where(most_mw > 0, np.inf, 0.0))
    frame.charge(excess * problem.penalties.unserved_per_mw)
    for name, sign, limit_mw in (("export", 1, export_mw), ("import", -1, import_mw)):
        finite = np.isfinite(limit_mw)
        limit = frame.array(np.where(finite, limit_mw, 0.0), "plant")
        frame.require(
            f"{name}_limit", sign * frame["power_mw"] - excess <= limit, frame.array(finite, "plant")
        )


def add_market(frame: Frame) -> None:
    if "power_mw" in frame:
        frame.charge(frame["power_mw"] * frame.array(-frame.problem.rows["value"], "hour"))


def add_power_balance(frame: Frame) -> None:
    problem = frame.problem
    unserved, surplus = frame.add("unserved_mw", "hour", np.inf), frame.add("surplus_mw", "hour", np.inf)
    frame.charge(unserved * problem.penalties.unserved_per_mw + surplus * problem.penalties.surplus_per_mw)
    supply = [unserved, -surplus]
    supply += [
        frame[name].sum(axis)
        for name, axis in (("block_mw", "block"), ("power_mw", "plant"))
        if name in frame
    ]
    if "renewable_mw" in frame:
        supply.append(frame["renewable_mw"])
    frame.require(
        "power_balance",
        total(supply) + _running_mw(frame, problem.thermal["min_mw"]) == frame.array(problem.load_mw, "hour"),
    )


def add_reserve(frame: Frame) -> None:
    """Thermal headroom, pumps that can be shed, and turbine headroom for which there is water."""
    problem = frame.problem
    if not problem.has_reserve:
        return
    held = frame.add("reserve_mw", "hour", np.inf)
    sources = [-held]
    if "pumping" in frame:
        sources.append(pumped_mw(frame).sum("group", "range"))
    if "in_range" in frame:
        sources.append(_add_turbine_reserve(frame).sum("plant"))
    frame.require("reserve_held", with_thermal_headroom(frame, sources) == 0)
    missing = frame.add("reserve_missing_mw", "hour", problem.rows["reserve_mw"])
    frame.require("reserve_requirement", held + missing >= frame.array(problem.rows["reserve_mw"], "hour"))
    frame.charge(
        missing * problem.penalties.reserve_per_mw - held * frame.array(problem.rows["reserve_price"], "hour")
    )


def with_thermal_headroom(frame: Frame, terms: list[Terms]) -> Terms:
    """[hour]: the terms' sum, and how much more the running thermal units could give."""
    thermal = frame.problem.thermal
    used = [-frame["block_mw"].sum("block")] if "block_mw" in frame else []
    return total([*terms, *used]) + _running_mw(frame, thermal["max_mw"] - thermal["min_mw"])


def _add_turbine_reserve(frame: Frame) -> Terms:
    problem, plants, reservoirs = frame.problem, frame.problem.tables.plants, frame.problem.tables.reservoirs
    reserve = frame.add("turbine_reserve_mw", "hour plant", np.inf)
    standby_mw = np.take_along_axis(problem.standby_mw, frame.ranges, axis=2)
    ready = (frame["in_range"] * frame.array(standby_mw, "hour plant range")).sum("range")
    if "generating" in frame:
        ready = ready + by_plant(frame, headroom_mw(frame))
    frame.require("reserve_headroom", reserve - ready <= 0)
    for name, side, sign, limit in (("water", "upper", 1, "min_mm3"), ("room", "lower", -1, "max_mm3")):
        mw_per_mm3 = frame.array(sign * plants[f"reserve_mw_per_{side}_mm3"], "plant")
        volume = frame.pick(frame["volume_mm3"], "reservoir", plants[side], "plant")
        rows = reserve <= (volume - frame.array(reservoirs[limit][plants[side]], "plant")) * mw_per_mm3
        frame.require(
            f"reserve_{name}", rows, frame.array(reservoirs["boundless"][plants[side]] == 0, "plant")
        )
    return reserve


def _running_mw(frame: Frame, unit_mw: FloatArray) -> Terms | xr.Variable:
    """[hour]: the sum of `unit_mw` over the thermal units that run."""
    if "on" in frame:
        return (frame["on"] * frame.array(unit_mw, "thermal")).sum("thermal")
    return frame.array(frame.problem.thermal_in_service @ unit_mw, "hour")
