"""Dualise those of a user's rows that are on power and commitment alone. Leaving out the others is valid.

A row `weights · values ≤ limit` adds `multiplier × (weights · values − limit)` to the cost, which is at most
zero for a schedule that keeps the row. So each plant and each thermal unit sees its own price in each step.

A price lets a fraction of a unit keep a row, so the bound also rules out the numbers of units that cannot
keep it at any load. It does so for a row that links a plant's power in two steps, as a limit on its ramp
does, and for one that joins several plants' power in one step, as the limit of a shared line does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.milp.model.matrix import Matrix
from baselines.milp.model.user_rows import KEPT
from baselines.milp.parameters import USER_ROW_PRICE
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class RowValues(NamedTuple):
    """One figure for each of the model's variables that a dualised row may use, under that one's name."""

    power_mw: FloatArray  # [step, plant]
    thermal_mw: FloatArray  # [step, thermal unit]
    thermal_on: FloatArray  # [step, thermal unit]


class DualisedRows:
    """Each row is scaled so that its largest weight on a MW is 1, so its multiplier is a price of power."""

    def __init__(self, problem: Problem, matrix: Matrix | None = None) -> None:
        """Without the user's `matrix` there are no rows."""
        self._problem = problem
        widths = len(problem.tables.plants), len(problem.thermal), len(problem.thermal)
        self._ends = problem.steps * np.cumsum(widths)
        self.places = np.zeros(0, np.int64)  # of the rows in the matrix
        self._weights = sparse.csr_array((0, self._ends[-1]))  # [row, the `RowValues` in turn]
        self._low_mw = self._high_mw = self._leeway_mw = self.scale = np.zeros(0)
        if matrix is not None:
            self._choose_rows(matrix)
        self._limit_mw = np.where(np.isfinite(self._high_mw), self._high_mw, self._low_mw)
        # Of each multiplier. A row has one limit, or two that are equal.
        self.lower = np.where(np.isfinite(self._low_mw), -np.inf, 0.0)
        self.upper = np.where(np.isfinite(self._high_mw), np.inf, 0.0)
        self.prices_thermal_output = bool(self._weights[:, self._ends[0] : self._ends[1]].nnz)

    def _choose_rows(self, matrix: Matrix) -> None:
        soft = sparse.csr_array(matrix.coefficients)[matrix.soft_rows]
        sizes = np.diff(self._ends, prepend=0)
        weights = sparse.hstack(
            [
                soft[:, matrix.columns[name].ravel()]
                if name in matrix.columns
                else sparse.csr_array((soft.shape[0], size))
                for name, size in zip(RowValues._fields, sizes, strict=True)
            ],
            "csr",
        )
        # A unit that is on counts as its full output.
        per_mw = np.append(np.ones(self._ends[1]), np.resize(1 / self._problem.thermal["max_mw"], sizes[2]))
        scale = (
            abs(weights * per_mw).max(axis=1).toarray().ravel() if weights.nnz else np.zeros(soft.shape[0])
        )
        low, high = (limit[matrix.soft_rows] for limit in matrix.row_bounds)
        uses_no_other = abs(soft) @ ~(matrix.mask(*RowValues._fields) | matrix.slack) == 0
        chosen = np.flatnonzero(uses_no_other & (scale > 0) & (np.isfinite(low) | np.isfinite(high)))
        self.places = matrix.soft_rows[chosen]
        self.scale = scale[chosen]
        self._weights = sparse.csr_array(weights[chosen] / self.scale[:, None])
        self._weights.eliminate_zeros()
        self._low_mw = low[chosen] / self.scale
        self._high_mw = high[chosen] / self.scale
        self._leeway_mw = KEPT * matrix.row_unit[self.places] / self.scale  # so small a miss counts as none

    def __len__(self) -> int:
        return len(self.places)

    def charges(self, multipliers: FloatArray) -> RowValues:
        """What the rows charge for one more of each variable."""
        parts, steps = np.split(multipliers @ self._weights, self._ends[:-1]), self._problem.steps
        return RowValues._make(part.reshape(steps, len(part) // steps) for part in parts)

    def constant(self, multipliers: FloatArray) -> float:
        return float(-multipliers @ self._limit_mw - np.abs(multipliers) @ self._leeway_mw)

    def subgradient(self, values: RowValues) -> FloatArray:
        return self._weights @ np.concatenate([each.ravel() for each in values]) - self._limit_mw

    def linking(self, plant: int) -> tuple[Array, Array, FloatArray]:
        """The rows on just a plant's power in two steps running, their later steps, and their weights."""
        weights, plants = self._weights.sorted_indices(), len(self._problem.tables.plants)
        rows = np.flatnonzero(np.diff(weights.indptr) == 2)
        terms = weights.indptr[rows, None] + np.arange(2)
        earlier, later = weights.indices[terms].T
        links = (later < self._ends[0]) & (later % plants == plant) & (later - earlier == plants)
        return rows[links], later[links] // plants, weights.data[terms[links]]

    def joining(self) -> tuple[Array, Array, FloatArray]:
        """The rows on just the power of several plants in one step, their steps, and their weights."""
        weights, plants = self._weights.sorted_indices(), len(self._problem.tables.plants)
        rows = np.flatnonzero(np.diff(weights.indptr) > 1)
        first, last = weights.indices[weights.indptr[rows]], weights.indices[weights.indptr[rows + 1] - 1]
        joins = (last < self._ends[0]) & (first // max(plants, 1) == last // max(plants, 1))
        terms = weights[rows[joins]].tocoo()
        by_plant = np.zeros((joins.sum(), plants))
        by_plant[terms.row, terms.col % plants] = terms.data
        return rows[joins], last[joins] // plants, by_plant

    def switch_costs(self, plant: int) -> FloatArray:
        """[step, from, to]: a charge on each change of lineup that must miss a row."""
        span_mw = self._problem.lineup_span_mw(plant)
        costs = np.zeros((self._problem.steps, len(span_mw), len(span_mw)))
        for row, step, (earlier, later) in zip(*self.linking(plant), strict=True):
            costs[step] += self._charge(row, np.sort(earlier * span_mw)[:, None] + np.sort(later * span_mw))
        return costs

    def combination_costs(self, spans_mw: list[FloatArray], picks: Array) -> FloatArray:
        """[step, combination]: a charge on each combination of the plants' choices that must miss a row.

        Each plant's span of power is [step, choice, least or most], and `picks` is [combination, plant].
        """
        costs = np.zeros((self._problem.steps, len(picks)))
        for row, step, weights in zip(*self.joining(), strict=True):
            terms_mw = zip(weights, spans_mw, picks.T, strict=True)
            sums_mw = np.sum([np.sort(weight * own[step])[pick] for weight, own, pick in terms_mw], axis=0)
            costs[step] += self._charge(row, sums_mw)
        return costs

    def _charge(self, row: int, span_mw: FloatArray) -> FloatArray:
        """Where a row's sum lies in a span [..., least or most] that is all past its limit.

        No schedule that keeps the row is charged, so a charge of any size leaves the bound valid.
        """
        problem = self._problem
        missed_mw = np.maximum(span_mw[..., 0] - self._high_mw[row], self._low_mw[row] - span_mw[..., 1])
        tolerance_mw = 2 * len(problem.tables.units) * problem.tables.settings["mw_tolerance"][0]
        must_miss = missed_mw > self._leeway_mw[row] + tolerance_mw
        return must_miss * USER_ROW_PRICE * problem.price_scale * problem.typical_unit_mw
