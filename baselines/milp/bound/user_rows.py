"""Dualise those of a user's rows that are on the plants' power alone. Leaving out the others is valid.

A row `weights · power ≤ limit` adds `multiplier × (weights · power − limit)` to the cost, which is at most
zero for a schedule that keeps the row. So each plant sees its own price for power in each step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.milp.model.matrix import Matrix
from baselines.milp.model.user_rows import KEPT
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class PowerRows(NamedTuple):
    """Each row is scaled so that its largest weight is 1, which makes its multiplier a price of power."""

    weights: sparse.csr_array  # [row, step × plant]
    limit_mw: FloatArray
    leeway_mw: FloatArray  # a row that is missed by no more counts as kept
    lower: FloatArray  # of each multiplier: below zero only where the row has a lower limit
    upper: FloatArray
    rows: Array  # their places in the matrix
    scale: FloatArray  # what each was divided by

    @classmethod
    def none(cls, columns: int) -> PowerRows:
        empty = np.zeros(0)
        return cls(sparse.csr_array((0, columns)), empty, empty, empty, empty, np.zeros(0, np.int64), empty)

    @classmethod
    def of(cls, matrix: Matrix) -> PowerRows:
        if "power_mw" not in matrix.columns:
            return cls.none(matrix.problem.generating_mw.size)
        soft = sparse.csr_array(matrix.coefficients)[matrix.soft_rows]
        on_power = soft[:, matrix.columns["power_mw"].ravel()]
        scale = abs(on_power).max(axis=1).toarray().ravel()
        low, high = (limit[matrix.soft_rows] for limit in matrix.row_bounds)
        limit = np.where(np.isfinite(high), high, low)  # a row has one limit, or two that are equal
        is_on_power_alone = abs(soft) @ ~(matrix.mask("power_mw") | matrix.slack) == 0
        chosen = np.flatnonzero(is_on_power_alone & (scale > 0) & np.isfinite(limit))
        rows, scale = matrix.soft_rows[chosen], scale[chosen]
        return cls(
            weights=sparse.csr_array(on_power[chosen] / scale[:, None]),
            limit_mw=limit[chosen] / scale,
            leeway_mw=KEPT * matrix.row_unit[rows] / scale,
            lower=np.where(np.isfinite(low[chosen]), -np.inf, 0.0),
            upper=np.where(np.isfinite(high[chosen]), np.inf, 0.0),
            rows=rows,
            scale=scale,
        )

    def charges(self, multipliers: FloatArray, steps: int) -> FloatArray:
        """[step, plant]: what the rows charge for a MW."""
        return (multipliers @ self.weights).reshape(steps, self.weights.shape[1] // steps)

    def constant(self, multipliers: FloatArray) -> float:
        return float(-multipliers @ self.limit_mw - np.abs(multipliers) @ self.leeway_mw)

    def subgradient(self, power_mw: FloatArray) -> FloatArray:
        """`power_mw` is [step, plant]."""
        return self.weights @ power_mw.ravel() - self.limit_mw
