"""Each thermal unit's output in a replay: what a schedule asks for, and what the unit gave."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import COMMITMENT, Array, Outcome, State, Tables
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray


def requested_outputs_mw(tables: Tables, schedule: Schedule) -> FloatArray:
    """The schedule's MW, with any that is within the tolerance of the limit before a stop moved onto it.

    The transition could not do that, since it learns of the stop one step later.
    """
    assert schedule.thermal_mw is not None and schedule.thermal_on is not None
    output_mw, ramps = schedule.thermal_mw.copy(), tables.ramps
    limit_mw = tables.thermal["min_mw"] + np.minimum(ramps["stop_mw"], ramps["down_mw"])
    is_near = (output_mw > limit_mw) & (output_mw <= limit_mw + tables.settings["mw_tolerance"][0])
    stops = ~schedule.thermal_on[1:] & tables.in_service[1:, len(tables.units) :]
    output_mw[:-1] = np.where(is_near[:-1] & stops, limit_mw, output_mw[:-1])
    return output_mw


def thermal_outputs_mw(tables: Tables, states: State, outcomes: Outcome) -> FloatArray:
    """[step, unit]. Where the states keep none, the fleet's output is shared out, cheapest block first."""
    running = tables.in_service[:, len(tables.units) :]
    if tables.settings["grid"][0] == COMMITMENT:
        running = states.thermal_steps[1:] > 0
    output_mw = running * tables.thermal["min_mw"]
    if states.outputs.shape[1]:
        return output_mw + states.outputs["mw"][1:]
    left_mw = outcomes.totals["thermal_mw"] - output_mw.sum(axis=1)
    for width_mw, unit in tables.blocks[["width_mw", "unit"]].tolist():
        taken_mw = np.clip(left_mw, 0.0, width_mw * running[:, unit])
        output_mw[:, unit] += taken_mw
        left_mw -= taken_mw
    return output_mw


def thermal_headroom_mw(tables: Tables, states: State, totals: Array) -> FloatArray:
    """[step]: the reserve that a committed fleet was counted for."""
    if states.outputs.shape[1]:
        return (states.outputs["reach_mw"] - states.outputs["mw"])[1:].sum(axis=1)
    return (states.thermal_steps[1:] > 0) @ tables.thermal["max_mw"] - totals["thermal_mw"]


def ceilings_mw(tables: Tables, thermal_on: Array) -> tuple[FloatArray, FloatArray]:
    """[step, unit]: the most above its minimum that a unit's last start allows, and its next stop."""
    ramps, in_service = tables.ramps, tables.in_service[:, len(tables.units) :]
    after_start_mw, before_stop_mw = np.full((2, *thermal_on.shape), np.inf)
    ceiling_mw = np.where(tables.thermal["initial_steps"] < 0, ramps["start_mw"], np.inf)
    for step, on in enumerate(thermal_on):
        after_start_mw[step] = ceiling_mw
        ceiling_mw = np.where(on, ceiling_mw + ramps["up_mw"], ramps["start_mw"])
    last_mw = np.where(in_service, np.minimum(ramps["stop_mw"], ramps["down_mw"]), np.inf)
    for step in range(len(thermal_on) - 1, 0, -1):
        before_stop_mw[step - 1] = np.where(
            thermal_on[step], before_stop_mw[step] + ramps["down_mw"], last_mw[step]
        )
    return after_start_mw, before_stop_mw
