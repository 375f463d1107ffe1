"""What the simulator's tolerances let a policy get away with. Every bound must allow for it.

A volume may pass its limits by `volume_tolerance_mm3`, and the volumes within reach include that. A target or
an outflow may be missed by as much free of charge. So may the load, the reserve requirement and a connection
limit, by `balance_tolerance_mw`. Each subproblem relaxes its own constraints by these amounts.
"""

from __future__ import annotations

import numpy as np

from baselines.problem.window import Problem
from psu_env.scenario import FloatArray

ROUNDING = 0.01  # of the volume tolerance: a margin against floating-point error


def tolerance_mm3(problem: Problem) -> float:
    return float(problem.tables.settings["volume_tolerance_mm3"][0])


def tolerance_mw(problem: Problem) -> float:
    return float(problem.tables.settings["balance_tolerance_mw"][0])


def rounding_mm3(problem: Problem) -> float:
    return ROUNDING * tolerance_mm3(problem)


def tolerant_bands(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """`Problem.bands`, each wider by the tolerance on both sides."""
    bands_mm3, prices = problem.bands()
    return bands_mm3 + tolerance_mm3(problem) * np.array([-1.0, 1.0])[:, None, None], prices


def worth_of_tolerances(problem: Problem) -> float:
    """About how far the tolerances keep a bound below the best schedule, which does not use them.

    It tells a solve when to stop, and is no part of any bound.
    """
    each_step_mw = tolerance_mm3(problem) * problem.mw_per_mm3.sum() + tolerance_mw(problem)
    return float(2 * problem.steps * problem.price_scale * each_step_mw)
