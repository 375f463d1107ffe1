"""The thermal fleet: which units run, and their output."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame, steps_in_service
from baselines.milp.model.ramps import UNITS, above_minimum_mw, usable_block_mw
from baselines.milp.model.terms import earlier
from baselines.problem.window import Problem
from psu_env.scenario import FloatArray


def add_commitment(frame: Frame) -> None:
    """Outages, must-run units and the steps owed from before the window are bounds on `thermal_on`."""
    problem, thermal, history = frame.problem, frame.problem.thermal, frame.problem.initial_thermal_steps
    in_service, step = problem.thermal_in_service, np.arange(problem.steps)[:, None]
    stays_on = (
        (history > 0) & (step < thermal["min_up_steps"] - history) & in_service.cumprod(axis=0).astype(bool)
    )
    stays_off = (history < 0) & (step < thermal["min_down_steps"] + history)
    on = frame.add(
        "thermal_on",
        UNITS,
        in_service & ~stays_off,
        stays_on | in_service & (thermal["must_run"] > 0),
        whole=True,
    )

    counts = (step > 0) | (history != 0)  # with no history, the first step's commitment is free
    start, stop = frame.add("start", UNITS, counts), frame.add("stop", UNITS, counts)
    was_on = frame.array((step == 0) * (history > 0) * 1.0, UNITS)
    frame.require("switching", on - earlier(on) - start + stop == was_on, frame.array(counts, UNITS))
    for variable, name in ((on, "min_cost"), (start, "startup_cost"), (stop, "shutdown_cost")):
        frame.charge(variable * frame.array(thermal[name], "thermal"))


def add_minimum_times(frame: Frame) -> None:
    """A unit that started within its minimum up time is on, unless an outage stopped it; likewise down."""
    problem, on = frame.problem, frame["thermal_on"]
    up_steps = np.minimum(
        problem.thermal["min_up_steps"], steps_in_service(problem.thermal_in_service).clip(1)
    )
    frame.require("min_up", frame.recent("start", up_steps) - on <= 0)
    frame.require("min_down", frame.recent("stop", problem.thermal["min_down_steps"]) + on <= 1)


def add_dispatch(frame: Frame) -> None:
    """Output above the running units' minimum, in blocks. Their prices rise, so they fill in order unaided.

    Renewables are one more block, priced at the curtailment that their use avoids.
    """
    problem, blocks, settings = frame.problem, frame.problem.tables.blocks, frame.problem.tables.settings[0]
    width_mw = blocks["width_mw"] * problem.thermal_in_service[:, blocks["unit"]]
    width_mw = np.column_stack([problem.rows["renewable_mw"], width_mw])
    price = np.append(-settings["curtailment_per_mw"], blocks["cost_per_mw"])
    most_mw, least_mw = width_mw, np.zeros_like(width_mw)
    if not problem.has_commitment:
        frame.charge(float((problem.thermal_in_service @ problem.thermal["min_cost"]).sum()))
        most_mw, least_mw = _within_reach(problem, width_mw, price)
    if settings["has_renewables"]:
        frame.charge(frame.add("renewable_mw", "hour", most_mw[:, 0], least_mw[:, 0]) * float(price[0]))
        frame.charge(float(-price[0] * width_mw[:, 0].sum()))
    if len(blocks) == 0:
        return
    output = frame.add("block_mw", "hour block", most_mw[:, 1:], least_mw[:, 1:])
    frame.charge(output * frame.array(price[1:], "block"))
    if problem.scenario.has_ramps:
        frame.require("block_limit", output - usable_block_mw(frame) <= 0)
    elif problem.has_commitment:
        running = frame.pick(frame["thermal_on"], "thermal", blocks["unit"], "block")
        frame.require("block_limit", output - running * frame.array(blocks["width_mw"], "block") <= 0)


def add_outputs(frame: Frame) -> None:
    """Each unit's whole output, for a user's constraints. The model itself has no need of it."""
    thermal = frame.problem.thermal
    output = frame.add("thermal_mw", UNITS, thermal["max_mw"])
    at_minimum = frame["thermal_on"] * frame.array(thermal["min_mw"], "thermal")
    frame.require("thermal_output", output - at_minimum - above_minimum_mw(frame) == 0)


def _within_reach(problem: Problem, width_mw: FloatArray, price: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each block's most and least output in a merit order: only those near the load can change."""
    order, before_mw = np.argsort(price, kind="stable"), np.empty_like(width_mw)
    before_mw[:, order] = width_mw[:, order].cumsum(axis=1) - width_mw[:, order]
    above_min_mw = problem.load_mw - problem.thermal_in_service @ problem.thermal["min_mw"]
    idle_mw = above_min_mw[:, None] - before_mw
    # A limit that the plants could meet would take the marginal price for its own.
    spare_mw = 1e3 * problem.tables.settings["balance_tolerance_mw"][0]
    return (
        (idle_mw + spare_mw + problem.pumping_mw.sum(axis=1, keepdims=True)).clip(0, width_mw),
        (idle_mw - spare_mw - problem.generating_mw.sum(axis=1, keepdims=True)).clip(0, width_mw),
    )
