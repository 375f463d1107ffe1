"""Widen the model by the simulator's tolerances, so that its bound covers what a policy can get away with.

The simulator lets a volume pass its limits by a hair, and charges nothing for a violation that small. That
is worth little as a rule, but it can be the water that lets a unit run for one more step. The schedules that
a solve returns keep the limits exactly. Only the run that proves a bound uses the wider model.
"""

from __future__ import annotations

import copy

import linopy
import numpy as np
import xarray as xr

from baselines.milp.model.matrix import VIOLATIONS, Bounds, Matrix
from baselines.milp.model.position import DEVIATIONS
from psu_env.scenario import FloatArray


def with_tolerances(matrix: Matrix) -> Matrix:
    """A copy with wider limits on its columns and rows. Its `model` is unchanged: see `as_linopy`."""
    settings = matrix.problem.tables.settings[0]
    tolerances = {"mm3": settings["volume_tolerance_mm3"], "mw": settings["balance_tolerance_mw"]}
    lower, upper = matrix.bounds
    # A volume may pass its limits, and with it the pieces of its level curve.
    is_volume = matrix.mask("volume_mm3") | matrix.mask("piece_mm3") & (lower < upper)
    past_limits = tolerances["mm3"] * is_volume
    # A violation that is measured in MW or Mm³ is free up to its tolerance. A count of breaches has none.
    misses = *VIOLATIONS, *DEVIATIONS
    uncharged = matrix.vector({name: tolerances.get(name.split("_")[-1], 0.0) for name in misses})
    uncharged *= upper > 0

    sizes = abs(matrix.coefficients)
    row_lower, row_upper = matrix.row_bounds
    leeway = sizes @ uncharged + (sizes @ past_limits) * (row_lower < row_upper)
    wider = copy.copy(matrix)
    wider.bounds = Bounds(lower - past_limits, upper + past_limits)
    wider.row_bounds = Bounds(row_lower - leeway, row_upper + leeway)
    return wider


def as_linopy(matrix: Matrix) -> linopy.Model:
    """A copy of the matrix's model with the matrix's own limits, for a solver that linopy runs."""
    model = matrix.model.copy()
    for name, columns in matrix.columns.items():
        variable = model.variables[name]
        lower, upper = (variable.labels.copy(data=limit[columns]) for limit in matrix.bounds)
        variable.update(lower=lower, upper=upper)
    for name in list(model.constraints):
        rows = model.constraints[name]
        lower, upper = (_labelled(rows.labels, limit, matrix, name) for limit in matrix.row_bounds)
        terms, is_used = rows.lhs, rows.labels >= 0
        model.remove_constraints(name)
        for side, sign, limit in (("lower", ">=", lower), ("upper", "<=", upper)):
            applies = is_used & np.isfinite(limit)
            if applies.any():
                model.add_constraints(terms, sign, limit.where(applies, 0), f"{name}_{side}", mask=applies)
    return model


def _labelled(labels: xr.DataArray, by_row: FloatArray, matrix: Matrix, name: str) -> xr.DataArray:
    return labels.copy(data=by_row.take(matrix.rows(name), mode="clip"))
