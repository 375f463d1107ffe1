"""Rows that every schedule keeps anyway. They stop a relaxation from pumping and generating at once, or from
spilling out of a reservoir that is partly full, which in a pond would make its bound useless.

They hold for a reservoir that only one plant uses, if that plant has one mode at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import Terms, earlier
from baselines.milp.model.units import by_plant
from baselines.milp.model.water import LAKES
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

CUTS = "cut_"  # their names start so


class _Flow(NamedTuple):
    """Water that units move into each reservoir, or out of it. Arrays are [step, reservoir]."""

    mm3: Terms
    units: Terms
    most_mm3: FloatArray
    most_units: FloatArray
    least_unit_mm3: FloatArray  # [reservoir]: what one running unit moves


def add_cuts(frame: Frame) -> None:
    problem, envelope, reservoirs = frame.problem, frame.problem.envelope, frame.problem.tables.reservoirs
    ends = problem.upper + problem.lower
    one_mode = problem.tables.plants["mixed_modes"] == 0
    alone = (problem.group_in_plant.any(axis=0) @ ends == 1) & (one_mode @ ends == ends.sum(axis=0))
    if not alone.any():
        return
    filling, draining = _flow(frame, problem.lower, problem.upper), _flow(frame, problem.upper, problem.lower)
    gains_mm3, loses_mm3 = envelope.river_high_mm3.clip(0), (-envelope.river_low_mm3).clip(0)
    later = (np.arange(problem.steps) > 0)[:, None] & alone
    for flag, sign, limit_mm3, nearest_mm3, towards, away, river_towards_mm3, river_away_mm3 in (
        ("full", 1, reservoirs["max_mm3"], envelope.high_mm3, filling, draining, gains_mm3, loses_mm3),
        ("empty", -1, reservoirs["min_mm3"], envelope.low_mm3, draining, filling, loses_mm3, gains_mm3),
    ):
        # Units move no more than fits at the step's start, and what the river takes back.
        binds = later & (sign * (limit_mm3 - nearest_mm3[:-1]) + river_away_mm3 < towards.most_mm3)
        fits = frame.array(sign * limit_mm3 + river_away_mm3, LAKES)
        rows = towards.mm3 + sign * earlier(frame["volume_mm3"]) <= fits
        frame.require(f"{CUTS}not_past_{flag}", rows, frame.array(binds, LAKES))
        if flag in frame:
            may = frame.upper(flag).to_numpy() > 0
            after = np.roll(may, 1, axis=0) & later
            _limit(frame, f"after_{flag}", towards, earlier(frame[flag]), river_away_mm3, after)
            _limit(frame, f"while_{flag}", away, frame[flag], river_towards_mm3, may & alone)


def _limit(frame: Frame, name: str, flow: _Flow, flag: Terms, river_mm3: FloatArray, applies: Array) -> None:
    """Where `flag` is 1, the units move no more than the river does."""
    # The simulator lets a volume pass its limit by a tolerance, and these rows must hold for that too.
    river_mm3 = river_mm3 + 2 * frame.problem.tables.settings["volume_tolerance_mm3"][0]
    units = np.floor(river_mm3 / flow.least_unit_mm3)
    for kind, amount, most, allowed in (
        ("water", flow.mm3, flow.most_mm3, river_mm3),
        ("units", flow.units, flow.most_units, units),
    ):
        rows = amount + flag * frame.array((most - allowed).clip(0), LAKES) <= frame.array(most, LAKES)
        frame.require(f"{CUTS}{kind}_{name}", rows, frame.array(applies & (allowed < most), LAKES))


def _flow(frame: Frame, by_turbines: FloatArray, by_pumps: FloatArray) -> _Flow:
    """The arguments are [plant, reservoir]: 1 where that mode moves water the way in question."""
    problem, curves = frame.problem, frame.problem.group_curves

    def summed(turbines: Terms, pumps: Terms) -> Terms:
        of_turbines = frame.gather(turbines, "plant", by_turbines, "reservoir")
        return of_turbines + frame.gather(pumps, "plant", by_pumps, "reservoir")

    def least(unit_mm3: FloatArray, ends: FloatArray) -> FloatArray:
        unit_mm3 = unit_mm3.reshape(len(problem.groups), -1)
        moves = (unit_mm3 > 0)[..., None] & (ends[problem.group_plant, None] > 0)
        return np.where(moves, unit_mm3[..., None], np.inf).min(axis=(0, 1))

    counts = (by_plant(frame, frame[mode]) for mode in ("generating", "pumping"))
    return _Flow(
        mm3=summed(frame["moved_mm3"] + frame["lifted_mm3"], frame["lifted_mm3"]),
        units=summed(*counts),
        most_mm3=problem.down_mm3 @ by_turbines + problem.up_mm3 @ by_pumps,
        most_units=problem.group_available @ problem.group_in_plant @ (by_turbines + by_pumps),
        least_unit_mm3=np.minimum(least(curves.min_mm3, by_turbines), least(curves.pump_min_mm3, by_pumps)),
    )
