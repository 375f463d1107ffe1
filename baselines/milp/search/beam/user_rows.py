"""How the priced beam keeps those of a user's rows that are on power and volumes alone.

A row is a sum over the steps, and each state carries its sum so far. In a step that has a term of the row, a
move is charged if it leaves the later steps no way to keep it. The costs to go hold the bound's multiplier on
the later terms, so the beam charges it on the earlier ones. Once the row is complete, it also charges it on
the room that was left unused. Every state that keeps the row has then paid the same.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from baselines.milp.bound.user_rows import DualisedRows
from baselines.milp.model.matrix import Matrix
from baselines.milp.parameters import USER_ROW_PRICE
from baselines.milp.search.beam.expand import NO_PLANT, ROW
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Outcome, State
from psu_env.scenario import FloatArray

KINDS_PER_UNIT = 2.5  # of a power that a row carries on to a later step
VARIABLES = "power_mw", "volume_mm3"  # a step's *values* are each plant's power, and then each lake's volume


class BeamRows:
    """The rows, each as an upper limit, and scaled so that 1 is about what a unit can add in a step."""

    def __init__(self, problem: Problem, matrix: Matrix | None = None) -> None:
        """Without the user's `matrix` there are no rows."""
        self.problem = problem
        self.values = len(problem.tables.plants) + len(problem.tables.reservoirs)
        self.limits = self._factors = np.zeros(0)
        self._places = np.zeros(0, np.int64)
        self.terms = sparse.csc_array((0, problem.steps * self.values))  # [row, step × value]
        self._spans = np.zeros((2, problem.steps, self.values))  # the least and the most of each value
        if matrix is not None and problem.groups:
            self._choose_rows(matrix)
        terms = self.terms.tocoo()
        step, value = np.divmod(terms.col, self.values)
        self.used = [np.unique(terms.row[step == each]) for each in range(problem.steps)]  # by each step
        self.last_step = np.zeros(len(self.limits), np.int64)
        np.maximum.at(self.last_step, terms.row, step)
        uses = np.zeros((len(self.limits), self.values), np.bool_)
        uses[terms.row, value] = True
        is_of_one_plant = (uses.sum(axis=1) == 1) & uses[:, : len(problem.tables.plants)].any(axis=1)
        self.plant = np.where(is_of_one_plant, uses @ np.arange(self.values), NO_PLANT)
        # [step, value]: whether a row carries it on to a later step, so that it tells two states apart
        self.carried = np.zeros((problem.steps, self.values), np.bool_)
        np.logical_or.at(self.carried, (step, value), step < self.last_step[terms.row])

    def _choose_rows(self, matrix: Matrix) -> None:
        problem, rows = self.problem, sparse.csr_array(matrix.coefficients)
        columns = np.hstack([matrix.columns[name] for name in VARIABLES]).ravel()
        typical = matrix.vector({"power_mw": problem.typical_unit_mw, "volume_mm3": problem.typical_unit_mm3})
        places = matrix.soft_rows[
            abs(rows[matrix.soft_rows]) @ ~(matrix.mask(*VARIABLES) | matrix.slack) == 0
        ]
        if not len(places):
            return
        scale = abs(rows[places] * typical).max(axis=1).toarray().ravel().clip(min=1e-300)
        limits = np.append(matrix.row_bounds.upper[places] / scale, -matrix.row_bounds.lower[places] / scale)
        finite = np.isfinite(limits)
        self._places = np.tile(places, 2)[finite]
        self._factors = np.append(1 / scale, -1 / scale)[finite]
        self.terms = sparse.csc_array(rows[self._places][:, columns] * self._factors[:, None])
        self.terms.eliminate_zeros()
        self._spans = np.array(matrix.bounds)[:, columns].reshape(self._spans.shape)
        self.limits = limits[finite]

    def prices(self, dualised: DualisedRows, multipliers: FloatArray) -> FloatArray:
        """[row]: the bound's multipliers in these rows' scale. A row that the bound leaves out has none."""
        by_place = dict(zip(dualised.places.tolist(), multipliers / dualised.scale, strict=True))
        own = np.array([by_place.get(place, 0.0) for place in self._places.tolist()])
        return (own / self._factors).clip(min=0)

    def least_added(self, step: int, weights: FloatArray) -> FloatArray:
        """[row]: the least that a step can add to rows with these weights [row, value]."""
        return (weights * self._spans[:, step, None]).min(axis=0).sum(axis=1)

    def weights(self, step: int) -> FloatArray:
        """[row that is used in the step, value]"""
        return self.terms[:, step * self.values : (step + 1) * self.values][self.used[step]].toarray()


class RowSums:
    """What one beam knows of the rows. The kernel reads `records`, `weights` and `room` in each step."""

    def __init__(self, rows: BeamRows, prices: FloatArray, width: int) -> None:
        problem, most = rows.problem, max(map(len, rows.used))
        self._rows = rows
        self._prices = prices
        self._in_plant = np.eye(len(problem.tables.plants))[problem.tables.units["plant"]]
        self._weights = [rows.weights(step) for step in range(problem.steps * bool(most))]
        self._sums = np.zeros((1, len(rows.limits)))  # [state, row]
        self._least_later = np.zeros(len(rows.limits))
        for step, weights in enumerate(self._weights):
            self._least_later[rows.used[step]] += rows.least_added(step, weights)
        plants = len(problem.tables.plants)
        self.power_prices = (prices @ rows.terms).reshape(problem.steps, rows.values)[
            :, :plants
        ]  # [step, plant]
        self.kinds_per_mw = rows.carried[:, :plants] * KINDS_PER_UNIT / (problem.typical_unit_mw or 1.0)
        self.records = np.zeros(most, ROW)
        self.records["per_miss"] = USER_ROW_PRICE * problem.price_scale * problem.typical_unit_mw
        self.weights = np.zeros((most, rows.values))
        self.room = np.zeros((width, most))  # [state, row]: the most that the step may add

    def begin(self, step: int) -> None:
        """A place that the step does not need is left with no weight and no room, which charges nothing."""
        if not self._weights:
            return
        rows, used, count = self._rows, self._rows.used[step], len(self._rows.used[step])
        self._least_later[used] -= rows.least_added(step, self._weights[step])
        self.weights[:], self.room[:] = 0.0, 0.0
        self.weights[:count] = self._weights[step]
        self.room[: len(self._sums), :count] = (rows.limits - self._least_later)[used] - self._sums[:, used]
        self.records["plant"][:count] = rows.plant[used]
        self.records["per_unused"][:count] = self._prices[used] * (rows.last_step[used] == step)

    def follow(self, step: int, parents: Array, states: State, outcomes: Outcome) -> FloatArray | float:
        """Take on a step's moves, as they were played. Returns what the rows charge for each."""
        if not self._weights:
            return 0.0
        count, used, records = len(parents), self._rows.used[step], self.records
        power_mw = outcomes.units["power_mw"][:count] @ self._in_plant
        added = np.hstack([power_mw, states.stores["volume_mm3"][:count]]) @ self.weights.T
        self._sums = self._sums[parents]
        self._sums[:, used] += added[:, : len(used)]
        unused = self.room[parents] - added
        charged = added[:, : len(used)] @ self._prices[used] + unused.clip(min=0) @ records["per_unused"]
        return charged - unused.clip(max=0) @ records["per_miss"]
