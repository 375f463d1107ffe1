"""What a caller may ask of a schedule beyond the rules: a margin on the levels."""

from __future__ import annotations

import copy

import numpy as np

from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array, State
from psu_env.replay.margin import margin_mm3, started_off
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

NARROW = 6.0  # clearances: the edges of a narrower range cannot be kept clear of
UNCLEAR_STEPS = 4.0  # of a plant whose edges are not kept clear: so many steps' change of water may build up


def with_level_margin(problem: Problem, margin_m: float) -> Problem:
    """A cautious problem, whose schedules are likely to hold from starting levels within a margin.

    Other schedules may hold too, so a bound on this problem is no bound on those that do.
    """
    other = _restricted_copy(problem)
    _add_level_margin(other, margin_m)
    return other


def with_opening(problem: Problem, net_mw: FloatArray) -> Problem:
    """For schedules whose plants give `net_mw`, which is [step, plant], in the first steps."""
    other = _restricted_copy(problem)
    other.least_net_mw = np.vstack([net_mw, problem.least_net_mw[len(net_mw) :]])
    other.most_net_mw = np.vstack([net_mw, problem.most_net_mw[len(net_mw) :]])
    return other


def _restricted_copy(problem: Problem) -> Problem:
    other = copy.copy(problem)
    other.is_restricted = True
    other.listed_moves = {}
    return other


def _add_level_margin(problem: Problem, margin_m: float) -> None:
    """A fixed plan keeps a start's offset in volume, as long as each running unit has its planned range."""
    tables, envelope, reservoirs = problem.tables, problem.envelope, problem.tables.reservoirs
    below_mm3, above_mm3 = margin_mm3(problem.scenario, margin_m)
    m_per_mm3 = np.zeros(len(reservoirs))  # the steepest within reach
    for index in range(len(reservoirs)):
        points = problem.level_points(index)
        reached = points["x"][1:] >= envelope.low_mm3[:, index].min() - below_mm3[index]
        reached &= points["x"][:-1] <= envelope.high_mm3[:, index].max() + above_mm3[index]
        m_per_mm3[index] = points["slope"][:-1][reached].max()

    # On narrow ranges a unit may meet the next range: in its first step, or in any if edges are not avoided.
    ends = problem.upper + problem.lower
    offset_mm3 = np.maximum(below_mm3, above_mm3)
    change_mw = np.bincount(
        tables.units["plant"], tables.units["range_change_mw"] * tables.units["scheduled"], len(ends)
    )
    widths_m = np.array(
        [np.diff(edges_m[np.isfinite(edges_m)]).min(initial=np.inf) for edges_m in problem.edges_m]
    )
    avoided = problem.head_matters & (
        (change_mw == 0) | (widths_m > NARROW * (ends @ (offset_mm3 * m_per_mm3)))
    )
    change_mm3 = change_mw / np.where(problem.mw_per_mm3 > 0, problem.mw_per_mm3, 1.0)
    drift_mm3 = (change_mm3 * np.where(avoided, 1.0, UNCLEAR_STEPS / problem.step_h**0.5)) @ ends
    drift_mm3 *= reservoirs["boundless"] == 0
    problem.clearance_m = avoided * (ends @ ((offset_mm3 + drift_mm3) * m_per_mm3))
    problem.room_mw = change_mw.astype(np.float64) * (not problem.is_market)
    problem.least_net_mw, problem.most_net_mw = (
        np.minimum(change_mw - tables.plants["max_import_mw"], 0).clip(
            problem.least_net_mw, problem.most_net_mw
        ),
        np.maximum(tables.plants["max_export_mw"] - change_mw, 0).clip(
            problem.least_net_mw, problem.most_net_mw
        ),
    )

    # A point target's tolerance widens with the offset, and a band's does not.
    bands_mm3, widened = (
        problem.bands()[0],
        started_off(problem.scenario, np.zeros(len(reservoirs)), margin_m),
    )
    for index, lake in enumerate(widened.reservoirs):
        bands_mm3[0, ..., index] = widened.target_band_mm3(lake)
    limits_mm3 = np.array([reservoirs["min_mm3"], reservoirs["max_mm3"]])[:, None]
    low_mm3, high_mm3 = _narrowed(limits_mm3, below_mm3 + drift_mm3, above_mm3 + drift_mm3)
    low_mm3, high_mm3 = np.minimum(low_mm3, problem.initial_mm3), np.maximum(high_mm3, problem.initial_mm3)
    for band_mm3 in (
        _narrowed(bands_mm3[0], below_mm3 + drift_mm3, above_mm3 + drift_mm3),
        _narrowed(bands_mm3[1], drift_mm3, drift_mm3, most_share=0.4),
    ):
        low_mm3, high_mm3 = (np.clip(each, low_mm3, high_mm3) for each in band_mm3)
    # Where a river takes a reservoir to its limit whatever the units do, nothing can be asked.
    problem.keep_low_mm3 = np.minimum(low_mm3, envelope.high_mm3[1:])
    problem.keep_high_mm3 = np.maximum(high_mm3, envelope.low_mm3[1:])


def _narrowed(
    band_mm3: FloatArray, below_mm3: FloatArray, above_mm3: FloatArray, most_share: float = 0.5
) -> tuple[FloatArray, FloatArray]:
    most_mm3 = most_share * (band_mm3[1] - band_mm3[0])
    return band_mm3[0] + np.minimum(below_mm3, most_mm3), band_mm3[1] - np.minimum(above_mm3, most_mm3)


def excess(problem: Problem, trajectory: Trajectory) -> float:
    """How far a schedule is from keeping the restrictions: 1 is about a unit's power for a step."""
    if not problem.is_restricted:
        return 0.0
    unit_mw, totals = trajectory.outcomes.units["power_mw"], trajectory.outcomes.totals
    short_mw = np.zeros(1)
    if problem.room_mw.any():
        on = trajectory.states.thermal_steps[1:] > 0 if problem.has_commitment else problem.thermal_in_service
        served_mw, reserve_mw = totals["residual_mw"], problem.rows["reserve_mw"]
        spare_mw = [
            served_mw - on @ problem.thermal["min_mw"],
            on @ problem.thermal["max_mw"] + problem.rows["renewable_mw"] - served_mw,
            np.where(reserve_mw > 0, totals["reserve_mw"] - reserve_mw, np.inf),
        ]
        needed_mw = (_by_plant(problem, unit_mw != 0) > 0) @ problem.room_mw
        short_mw = (needed_mw - np.min(spare_mw, axis=0)) * (needed_mw > 0)
    short_mw = short_mw[short_mw > problem.tables.settings["balance_tolerance_mw"][0]]
    return storage_excess(problem, unit_mw, trajectory.states) + float(
        short_mw.sum() / (problem.typical_unit_mw or 1.0)
    )


def storage_excess(problem: Problem, unit_mw: FloatArray, states: State) -> float:
    """The part of `excess` that does not depend on the fleet."""
    volume_mm3, settings = states.stores["volume_mm3"][1:], problem.tables.settings[0]
    missed_mm3 = np.abs(volume_mm3 - volume_mm3.clip(problem.keep_low_mm3, problem.keep_high_mm3))
    near = too_near(problem, states.heads["head_m"][:-1]) & (problem.clearance_m > 0)
    return float(
        missed_mm3[missed_mm3 > settings["volume_tolerance_mm3"]].sum() / (problem.typical_unit_mm3 or 1.0)
        + np.abs(_beyond_mw(problem, unit_mw)).sum() / (problem.typical_unit_mw or 1.0)
        + (near & (_by_plant(problem, unit_mw != 0) > 0)).sum()
    )


def _beyond_mw(problem: Problem, unit_mw: FloatArray) -> FloatArray:
    net_mw = _by_plant(problem, unit_mw)
    beyond_mw = net_mw - net_mw.clip(problem.least_net_mw, problem.most_net_mw)
    return beyond_mw * (np.abs(beyond_mw) > problem.tables.settings["balance_tolerance_mw"][0])


def _by_plant(problem: Problem, by_unit: Array) -> FloatArray:
    return by_unit @ np.eye(len(problem.tables.plants))[problem.tables.units["plant"]]
