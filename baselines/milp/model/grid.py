"""What ties the plants to the grid: fees, the connection, and the balance or the market."""

from __future__ import annotations

import numpy as np
import xarray as xr

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import Terms, total
from baselines.milp.model.units import pumped_mw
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


def with_thermal_headroom(frame: Frame, terms: list[Terms]) -> Terms:
    """[hour]: the terms' sum, and how much more the running thermal units could give."""
    if "thermal_reserve_mw" in frame:  # which the ramps limit
        return total([*terms, frame["thermal_reserve_mw"].sum("thermal")])
    thermal = frame.problem.thermal
    used = [-frame["block_mw"].sum("block")] if "block_mw" in frame else []
    return total([*terms, *used]) + _running_mw(frame, thermal["max_mw"] - thermal["min_mw"])


def _running_mw(frame: Frame, unit_mw: FloatArray) -> Terms | xr.Variable:
    """[hour]: the sum of `unit_mw` over the thermal units that run."""
    if "thermal_on" in frame:
        return (frame["thermal_on"] * frame.array(unit_mw, "thermal")).sum("thermal")
    return frame.array(frame.problem.thermal_in_service @ unit_mw, "hour")
