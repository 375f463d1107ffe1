"""The fleet's ramps, its limits at a start and a stop, and its start costs by time off.

This is the tight formulation that pglib-uc uses (Morales-España, Latorre and Ramos), with the ramp rows of
Damcı-Kurt and others and the limits on blocks of Knueven, Ostrowski and Watson. Every MW is counted above the
unit's minimum. A stop that an outage forces is a trip, which no limit holds back.
"""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame, steps_in_service
from baselines.milp.model.terms import Terms, earlier, total
from baselines.problem.window import Problem
from psu_env.core.ramps import STOP_ROUNDING
from psu_env.scenario import FloatArray

UNITS = "hour thermal"
MOST_CLIMB_STEPS = 6  # after a start, that the limit on output follows; later ones tighten it little


def above_minimum_mw(frame: Frame) -> Terms:
    """[hour, thermal]"""
    if "block_mw" not in frame:
        return frame["thermal_on"] * 0.0
    return frame.gather(frame["block_mw"], "block", blocks_of_units(frame.problem), "thermal")


def blocks_of_units(problem: Problem) -> FloatArray:
    """[block, thermal]: 1 where the block is the unit's."""
    return np.equal.outer(problem.tables.blocks["unit"], np.arange(len(problem.thermal))) * 1.0


def usable_block_mw(frame: Frame) -> Terms:
    """[hour, block]: its width while its unit runs, less the part that a start or a stop rules out."""
    blocks = frame.problem.tables.blocks
    unit, width_mw = blocks["unit"], blocks["width_mw"]
    ramps, below_mw = frame.problem.tables.ramps[unit], blocks["end_mw"] - width_mw
    at_start_mw = (ramps["start_mw"] - below_mw).clip(0, width_mw)
    at_stop_mw = (np.minimum(ramps["stop_mw"], ramps["down_mw"]) - below_mw).clip(0, width_mw)
    # A unit that may run for a single step can start and stop at once, and must not lose a MW twice.
    before_stop_mw = np.where(frame.problem.thermal["min_up_steps"][unit] > 1, width_mw, at_start_mw)
    factors = width_mw, at_start_mw - width_mw, np.minimum(at_stop_mw - before_stop_mw, 0.0)
    variables = frame["thermal_on"], frame["start"], _next_stop(frame)
    return total(
        [
            frame.pick(variable, "thermal", unit, "block") * frame.array(factor, "block")
            for variable, factor in zip(variables, factors, strict=True)
        ]
    )


def add_ramps(frame: Frame) -> None:
    problem = frame.problem
    output = with_reserve = above_minimum_mw(frame)
    if problem.has_reserve:
        with_reserve = output + frame.add("thermal_reserve_mw", UNITS, _span_mw(problem))
        _add_reserve_before_window(frame)
    _add_output_limits(frame, with_reserve)
    _add_ramp_limits(frame, output, with_reserve)


def _add_output_limits(frame: Frame, with_reserve: Terms) -> None:
    """A unit's span, less what a start in this step, or a stop in the next, takes from it.

    A unit that may run for a single step can do both. One row would then take too much, so it has two.
    """
    problem, ramps, span_mw = frame.problem, frame.problem.tables.ramps, _span_mw(frame.problem)
    up_steps = problem.thermal["min_up_steps"]
    start, stop = frame["start"], _next_stop(frame)
    unused = frame["thermal_on"] * frame.array(span_mw, "thermal") - with_reserve

    def times(terms: Terms, mw: FloatArray) -> Terms:
        return terms * frame.array(mw.clip(min=0), UNITS)

    taken = [
        times(start, span_mw - ramps["start_mw"]),
        times(stop, np.where(up_steps > 1, span_mw, ramps["start_mw"]) - ramps["stop_mw"]),
    ]
    # A unit that started a few steps ago is still climbing, and cannot yet stop.
    served = steps_in_service(problem.thermal_in_service)
    for ago in range(1, MOST_CLIMB_STEPS):
        short_mw = (
            (span_mw - ramps["start_mw"] - ago * ramps["up_mw"]) * (ago + 1 < up_steps) * (ago < served)
        )
        if (short_mw > 0).any():
            taken.append(times(frame.lagged("start", ago), short_mw))
    frame.require("output_limit", unused - total(taken) >= 0)

    taken = [times(stop, span_mw - ramps["stop_mw"]), times(start, ramps["stop_mw"] - ramps["start_mw"])]
    needed = (up_steps == 1) & (ramps["stop_mw"] < span_mw) & (ramps["start_mw"] < span_mw)
    frame.require("output_limit_before_stop", unused - total(taken) >= 0, frame.array(needed, "thermal"))


def _add_ramp_limits(frame: Frame, output: Terms, with_reserve: Terms) -> None:
    problem, ramps, span_mw = frame.problem, frame.problem.tables.ramps, _span_mw(frame.problem)
    is_first = np.arange(problem.steps)[:, None] == 0
    before = earlier(output) + frame.array(is_first * np.nan_to_num(ramps["initial_mw"]), UNITS)
    is_known = ~(is_first & np.isnan(ramps["initial_mw"]))
    stays_on = frame["thermal_on"] - frame["start"]

    rise = stays_on * frame.array(ramps["up_mw"], "thermal") + frame["start"] * frame.array(
        ramps["start_mw"], "thermal"
    )
    applies = is_known & (ramps["up_mw"] < span_mw)
    frame.require("ramp_up", with_reserve - before - rise <= 0, frame.array(applies, UNITS))

    # No earlier row limits the output before the window, so in the first step this one does.
    rounding_mw = STOP_ROUNDING * problem.tables.settings["balance_tolerance_mw"][0]
    last_mw = np.minimum(ramps["down_mw"], ramps["stop_mw"]) + is_first * rounding_mw
    fall = stays_on * frame.array(ramps["down_mw"], "thermal") + frame["stop"] * frame.array(last_mw, UNITS)
    applies = is_known & problem.thermal_in_service & (is_first | (ramps["down_mw"] < span_mw))
    frame.require("ramp_down", before - output - fall <= 0, frame.array(applies, UNITS))


def _add_reserve_before_window(frame: Frame) -> None:
    """A stop in the first step takes back reserve that the step before the window had counted."""
    problem, ramps = frame.problem, frame.problem.tables.ramps
    lost_mw = (ramps["initial_reach_mw"] - ramps["stop_mw"]).clip(min=0) * problem.thermal_in_service[0]
    spare_mw = problem.tables.settings["initial_spare_reserve_mw"][0]
    if lost_mw.sum() <= spare_mw:
        return
    is_first = np.arange(problem.steps) == 0
    missing = frame.add("earlier_reserve_missing_mw", "hour", is_first * lost_mw.sum())
    lost = (frame["stop"] * frame.array(lost_mw, "thermal")).sum("thermal")
    frame.require("earlier_reserve", lost - missing <= spare_mw, frame.array(is_first, "hour"))
    frame.charge(missing * problem.penalties.reserve_per_mw)


def add_start_categories(frame: Frame) -> None:
    """Every start pays the first category, and the rise to each later one unless the unit stopped lately."""
    problem, categories = frame.problem, frame.problem.tables.start_costs
    history, down_steps = problem.initial_thermal_steps, problem.thermal["min_down_steps"]
    step = np.arange(problem.steps)[:, None]
    for index in range(1, categories.shape[1]):
        rise = categories["cost"][:, index] - categories["cost"][:, index - 1]
        after_steps = categories["after_steps"][:, index]
        was_off_briefly = (history < 0) & (step - history < after_steps)
        applies = (rise > 0) & ~was_off_briefly
        colder = frame.add(f"start_in_category_{index + 1}", UNITS, applies)
        stopped = frame.recent("stop", after_steps.clip(max=problem.steps), skipping=down_steps)
        rows = frame["start"] - stopped - colder <= 0
        frame.require(f"start_category_{index + 1}", rows, frame.array(applies, UNITS))
        frame.charge(colder * frame.array(rise, "thermal"))


def _next_stop(frame: Frame) -> Terms:
    """[hour, thermal]: 1 in the last step before a stop that is no trip. The window's end is no stop."""
    problem = frame.problem
    following = np.arange(1, problem.steps + 1)
    within = following.clip(max=problem.steps - 1)
    counts = (following < problem.steps)[:, None] & problem.thermal_in_service[within]
    return frame.pick(frame["stop"], "hour", within, "hour") * frame.array(1.0 * counts, UNITS)


def _span_mw(problem: Problem) -> FloatArray:
    return problem.thermal["max_mw"] - problem.thermal["min_mw"]
