"""The reservoirs: their balance, spill and shortfall, and targets."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import Terms, earlier
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

LAKES = "hour reservoir"


def add_volumes(frame: Frame) -> None:
    """Volumes at each step's end, and the value of what is left."""
    problem = frame.problem
    low_mm3, high_mm3 = problem.volume_limits_mm3
    volume = frame.add("volume_mm3", LAKES, high_mm3, low_mm3)
    value = problem.tables.reservoirs["end_value_per_mm3"]
    frame.charge(volume * frame.array(-value * _is_last(frame), LAKES))
    frame.charge(float(value @ problem.initial_mm3))
    if problem.tables.settings["has_rivers"][0]:
        frame.add("spill_mm3", LAKES, problem.envelope.spill_mm3)
        shortfall = frame.add("shortfall_mm3", LAKES, problem.envelope.shortfall_mm3)
        frame.charge(shortfall * problem.penalties.water_per_mm3)


def add_water_balance(frame: Frame) -> None:
    problem, volume = frame.problem, frame["volume_mm3"]
    arriving_mm3 = problem.river_mm3.copy()
    arriving_mm3[0] += problem.initial_mm3
    change = volume - earlier(volume)
    if "moved_mm3" in frame:
        change = change - frame.gather(frame["moved_mm3"], "plant", problem.filled_by, "reservoir")
    if "spill_mm3" in frame:
        change = change + frame["spill_mm3"] - frame["shortfall_mm3"] - _yielded_above_mm3(frame)
    frame.require("water_balance", change == frame.array(arriving_mm3, LAKES))


def add_river_yield(frame: Frame) -> None:
    """Only a full reservoir spills, and only an empty one falls short; neither by more than its river."""
    if "spill_mm3" not in frame:
        return
    problem, envelope, reservoirs = frame.problem, frame.problem.envelope, frame.problem.tables.reservoirs
    low_mm3, high_mm3 = problem.volume_limits_mm3
    river = _yielded_above_mm3(frame) + frame.array(problem.river_mm3, LAKES)
    for name, flag, sign, most_mm3, limit_mm3, far_mm3, adverse_mm3 in (
        ("spill", "full", 1, envelope.spill_mm3, reservoirs["max_mm3"], low_mm3, -envelope.river_low_mm3),
        (
            "shortfall",
            "empty",
            -1,
            envelope.shortfall_mm3,
            reservoirs["min_mm3"],
            high_mm3,
            envelope.river_high_mm3,
        ),
    ):
        amount, at_limit = frame[f"{name}_mm3"], frame.add(flag, LAKES, most_mm3 > 0, whole=True)
        most, far, adverse = (frame.array(a, LAKES) for a in (most_mm3, far_mm3, adverse_mm3.clip(0)))
        towards_limit = frame["volume_mm3"] - at_limit * frame.array(limit_mm3 - far_mm3, LAKES)
        frame.require(f"{name}_when_{flag}", amount - at_limit * most <= 0, most > 0)
        frame.require(f"{flag}_at_limit", sign * towards_limit >= sign * far, most > 0)
        frame.require(f"{name}_within_river", amount - sign * river + at_limit * adverse <= adverse, most > 0)


def add_targets(frame: Frame) -> None:
    """Bands at given times and at the end. What lies outside one is charged."""
    problem = frame.problem
    is_last = _is_last(frame)
    _add_band(frame, "target", problem.tables.bands["low_mm3"], problem.tables.bands["high_mm3"])
    _add_band(
        frame,
        "end",
        np.where(is_last, problem.end_low_mm3, -np.inf),
        np.where(is_last, problem.end_high_mm3, np.inf),
    )


def _add_band(frame: Frame, name: str, low_mm3: FloatArray, high_mm3: FloatArray) -> None:
    applies = np.isfinite(low_mm3) | np.isfinite(high_mm3)
    if not applies.any():
        return
    missed = frame.add(f"{name}_missed_mm3", LAKES, np.where(applies, np.inf, 0.0))
    frame.charge(missed * frame.problem.penalties.water_per_mm3)
    for side, sign, limit_mm3 in (("floor", 1, low_mm3), ("ceiling", -1, high_mm3)):
        finite = np.isfinite(limit_mm3)
        limit = frame.array(np.where(finite, limit_mm3, 0.0), LAKES)
        frame.require(
            f"{name}_{side}", sign * frame["volume_mm3"] + missed >= sign * limit, frame.array(finite, LAKES)
        )


def _is_last(frame: Frame) -> Array:
    return np.arange(frame.problem.steps)[:, None] == frame.problem.steps - 1


def _yielded_above_mm3(frame: Frame) -> Terms:
    """What spill and shortfall further up add to each reservoir's river."""
    problem = frame.problem
    spilt = frame.gather(frame["spill_mm3"], "reservoir", problem.spill_to, "reservoir")
    return spilt - frame.gather(frame["shortfall_mm3"], "reservoir", problem.outflow_to, "reservoir")
