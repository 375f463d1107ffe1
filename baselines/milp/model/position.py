"""What the plants have sold: its income, and the charge for leaving it."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.frame import Frame
from baselines.milp.model.terms import total
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

SIDES = {"above": 1.0, "below": -1.0}
# The MW off the position. With no price for a deviation they are a violation, and so have other names.
DEVIATIONS = tuple(f"deviation_{side}_mw" for side in SIDES)
MISSED_SALES = tuple(f"{side}_sold_mw" for side in SIDES)


def add_position(frame: Frame) -> None:
    """A miss within the tolerance is free, and a larger one is charged in full.

    That is a jump in the cost. So for each side a whole number says whether the plant is past the tolerance.
    """
    problem, position = frame.problem, frame.problem.position
    if not position.is_sold.any():
        return
    frame.charge(position.fixed_cost)
    axes, sold_mw = "hour plant", np.nan_to_num(position.mw)
    is_sold, within = frame.array(position.is_sold, axes), frame.array(position.within_mw, axes)
    # The simulator lets a further hair pass, and a solution must not be left on that edge.
    least_mw = position.within_mw + 2 * position.hair_mw
    reach_mw = problem.generating_mw - sold_mw, problem.pumping_mw + sold_mw
    names = MISSED_SALES if position.is_firm else DEVIATIONS
    uncharged = [frame["power_mw"]] if "power_mw" in frame else []
    is_past = []
    for (side, sign), name, most_mw in zip(SIDES.items(), names, reach_mw, strict=True):
        is_possible = position.is_sold & (most_mw > position.within_mw)
        past = frame.add(f"is_{side}_sold", axes, is_possible, whole=True)
        missed = frame.add(name, axes, np.where(is_possible, np.inf, 0.0))
        frame.charge(missed * position.deviation_per_mw)
        frame.require(f"least_{side}_sold", missed - past * frame.array(least_mw, axes) >= 0, is_sold)
        most = frame.array(np.maximum(most_mw, least_mw), axes)
        frame.require(f"most_{side}_sold", missed - past * most <= 0, is_sold)
        uncharged.append(-sign * missed)
        is_past.append(past)
    for side, sign in SIDES.items():
        limit = frame.array(position.within_mw + sign * sold_mw, axes)
        frame.require(
            f"within_{side}_sold", sign * total(uncharged) + total(is_past) * within <= limit, is_sold
        )


def sides_of(problem: Problem, unit_mw: FloatArray) -> dict[str, Array]:
    """The whole numbers of `add_position`, for a schedule [step, unit]."""
    off_mw = problem.position.off_mw(unit_mw)
    return {f"is_{side}_sold": sign * off_mw > 0 for side, sign in SIDES.items()}
