"""Say why sold totals cannot be kept: where, and by how much."""

from __future__ import annotations

import numpy as np

from baselines.milp.best_known import BestKnown
from baselines.problem.restrictions import unsold_mw
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.scenario import FloatArray

MOST_NAMED = 3


def check_within_capacity(problem: Problem) -> None:
    """Refuse at once what no head and no water would allow."""
    if problem.is_restricted:
        nearest_mw = problem.sold_mw.clip(-problem.pumping_mw, problem.generating_mw)
        beyond = np.abs(nearest_mw - problem.sold_mw) > problem.sold_within_mw
        if beyond.any():
            raise InputError(
                f"sold: the units cannot deliver {_misses(problem, beyond, nearest_mw, 'their limit is')}; "
                "check the file's unit and signs, and the outages"
            )


def unkept(known: BestKnown) -> InputError:
    """For a search whose best schedule does not keep the restrictions."""
    problem, nearest = known.problem, known.best.trajectory
    verdict = "no schedule can" if known.exhausted else "no schedule was found in the time that can"
    longer = "" if known.exhausted else ", or give it longer"
    missed, nearest_mw = unsold_mw(problem, nearest) != 0, nearest.delivered.plant_mw(problem.scenario)
    return InputError(
        f"sold: {verdict} deliver {_misses(problem, missed, nearest_mw, 'the nearest found gives')}; "
        f"change those totals, or raise --mw-tolerance{longer}"
    )


def _misses(problem: Problem, missed: FloatArray, nearest_mw: FloatArray, words: str) -> str:
    scenario, places, named = problem.scenario, np.argwhere(missed), []
    for step, plant in places[:MOST_NAMED].tolist():
        sold_mw, given_mw = problem.sold_mw[step, plant], nearest_mw[step, plant]
        time = "" if scenario.time is None else f" ({scenario.time[step]:%Y-%m-%d %H:%M})"
        named.append(
            f"{sold_mw:,.6g} MW of {scenario.plants[plant].name} in hour {scenario.to_hours(step):g}{time}, "
            f"where {words} {given_mw:,.6g} MW, {abs(sold_mw - given_mw):,.4g} away"
        )
    more = len(places) - MOST_NAMED
    return "; or ".join(named) + f"; or {more} more" * (more > 0)
