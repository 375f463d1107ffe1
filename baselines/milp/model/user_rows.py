"""The variables that a user's constraints may use, and the check of those constraints on a replay."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.matrix import Matrix
from psu_env.errors import InputError
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

# A schedule settles these, so a replay shows whether a constraint on them is kept. The model's other
# variables can take values that the replay does not reproduce.
PUBLIC_VARIABLES = {
    "power_mw": lambda played: played.delivered.plant_mw(played.scenario),
    "volume_mm3": lambda played: played.states.stores["volume_mm3"][1:],
    "product_mw": lambda played: played.states.held_mw[1:].reshape(*played.outcomes.rooms.shape, -1),
    "thermal_mw": lambda played: played.thermal_mw,
    "thermal_on": lambda played: played.states.thermal_steps[1:] > 0,
}
KEPT = (
    1e-5  # in a solver's units, in which a typical turbine has 256: a row that is missed by no more is kept
)


def refuse_private_variables(matrix: Matrix, first_row: int) -> None:
    """The user's rows are those from `first_row` on."""
    used = np.abs(matrix.coefficients[first_row:]).sum(axis=0) > 0
    private = [name for name, at in matrix.columns.items() if name not in PUBLIC_VARIABLES and used[at].any()]
    if private:
        raise InputError(
            f"constraints: {private[0]} is not a public variable, so a schedule could not be held to a "
            f"constraint on it; use {', '.join(PUBLIC_VARIABLES)} and variables of your own"
        )


def missed_on_replay(matrix: Matrix, solution: FloatArray, played: Trajectory) -> float:
    """How far a replay misses the user's rows, in a solver's units. The user's variables stay as solved."""
    rows = matrix.soft_rows
    if not len(rows):
        return 0.0
    values = np.where(matrix.slack, 0.0, solution)
    for name in PUBLIC_VARIABLES.keys() & matrix.columns.keys():
        values[matrix.columns[name]] = PUBLIC_VARIABLES[name](played)
    reached = (matrix.coefficients @ values)[rows]
    allowed = reached.clip(matrix.row_bounds.lower[rows], matrix.row_bounds.upper[rows])
    missed = np.abs(reached - allowed) / matrix.row_unit[rows]
    return float(missed[missed > KEPT].sum())
