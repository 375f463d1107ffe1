"""The thermal fleet: which units run, and their output."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame, earlier, total

UNITS = "hour thermal"


def add_commitment(frame: Frame) -> None:
    """Outages, must-run units and the hours owed from before the window are bounds on `on`."""
    problem, thermal, history = frame.problem, frame.problem.thermal, frame.problem.initial_thermal_steps
    in_service, hour = problem.thermal_in_service, np.arange(problem.steps)[:, None]
    stays_on = (
        (history > 0) & (hour < thermal["min_up_steps"] - history) & in_service.cumprod(axis=0).astype(bool)
    )
    stays_off = (history < 0) & (hour < thermal["min_down_steps"] + history)
    on = frame.add(
        "on", UNITS, in_service & ~stays_off, stays_on | in_service & (thermal["must_run"] > 0), whole=True
    )

    counts = (hour > 0) | (history != 0)  # with no history, hour 0's commitment is free
    start, stop = frame.add("start", UNITS, counts), frame.add("stop", UNITS, counts)
    was_on = frame.array((hour == 0) * (history > 0) * 1.0, UNITS)
    frame.require("switching", on - earlier(on) - start + stop == was_on, frame.array(counts, UNITS))
    for variable, name in ((on, "min_cost"), (start, "startup_cost"), (stop, "shutdown_cost")):
        frame.charge(variable * frame.array(thermal[name], "thermal"))


def add_minimum_times(frame: Frame) -> None:
    """A unit that started within its minimum up time is on, unless an outage stopped it; likewise down."""
    problem, hour = frame.problem, np.arange(frame.problem.steps)[:, None]
    since_outage_h = hour - np.maximum.accumulate(np.where(problem.thermal_in_service, -1, hour), axis=0)
    for name, switch, sign, window_h in (
        ("min_up", "start", -1, np.minimum(problem.thermal["min_up_steps"], since_outage_h.clip(1))),
        ("min_down", "stop", 1, np.minimum(problem.thermal["min_down_steps"], hour + 1)),
    ):
        window = frame.array(window_h, UNITS)
        recent = total(
            [earlier(frame[switch], lag) * (1.0 * (window > lag)) for lag in range(window_h.max())]
        )
        frame.require(name, recent + sign * frame["on"] <= max(sign, 0))


def add_dispatch(frame: Frame) -> None:
    """Output above the running units' minimum, in steps. Their prices rise, so they fill in order unaided."""
    problem, steps = frame.problem, frame.problem.tables.blocks
    if not problem.has_commitment:
        frame.charge(float((problem.thermal_in_service @ problem.thermal["min_cost"]).sum()))
    if len(steps) == 0:
        return
    width_mw = steps["width_mw"] * problem.thermal_in_service[:, steps["unit"]]
    if problem.has_commitment:
        output = frame.add("step_mw", "hour step", width_mw)
        running = frame.pick(frame["on"], "thermal", steps["unit"], "step")
        frame.require("step_limit", output - frame.array(steps["width_mw"], "step") * running <= 0)
    else:
        # The merit order is known, so only the steps within the plants' reach of the load are open.
        above_min_mw = problem.load_mw - problem.thermal_in_service @ problem.thermal["min_mw"]
        idle_mw = above_min_mw[:, None] - (width_mw.cumsum(axis=1) - width_mw)
        most_mw = (idle_mw + problem.pumping_mw.sum(axis=1, keepdims=True)).clip(0, width_mw)
        least_mw = (idle_mw - problem.generating_mw.sum(axis=1, keepdims=True)).clip(0, width_mw)
        output = frame.add("step_mw", "hour step", most_mw, least_mw)
    frame.charge(output * frame.array(steps["cost_per_mw"], "step"))
