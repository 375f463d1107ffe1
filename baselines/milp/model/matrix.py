"""The linopy model as plain arrays, in which a search fixes and frees variables by their bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import linopy
import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import BALANCE_TOLERANCE_MW, VOLUME_TOLERANCE_MM3, Array
from psu_env.scenario import FloatArray

# The variables that measure a violation, and how much of each the simulator lets pass.
VIOLATIONS = {
    "shortfall_mm3": VOLUME_TOLERANCE_MM3,
    "target_missed_mm3": VOLUME_TOLERANCE_MM3,
    "end_missed_mm3": VOLUME_TOLERANCE_MM3,
    "unserved_mw": BALANCE_TOLERANCE_MW,
    "surplus_mw": BALANCE_TOLERANCE_MW,
    "reserve_missing_mw": BALANCE_TOLERANCE_MW,
}


class Bounds(NamedTuple):
    lower: FloatArray
    upper: FloatArray

    def fixing(self, which: Array, values: FloatArray) -> Bounds:
        return Bounds(np.where(which, values, self.lower), np.where(which, values, self.upper))


class Matrix:
    def __init__(self, problem: Problem, model: linopy.Model) -> None:
        self.problem, self.model = problem, model
        arrays = model.matrices
        self.cost, self.whole, self.coefficients = arrays.c, arrays.vtypes != "C", arrays.A
        self.bounds = Bounds(arrays.lb, arrays.ub)
        self.row_bounds = Bounds(
            np.where(arrays.sense != "<", arrays.b, -np.inf), np.where(arrays.sense != ">", arrays.b, np.inf)
        )
        self._row_labels = arrays.clabels
        # No variable is masked, so a label is its column.
        self.columns = {name: variable.labels.to_numpy() for name, variable in model.variables.items()}
        self.hour, self.plant, self.thermal = np.full((3, len(self.cost)), -1, np.int32)
        owners = {
            "hour": (self.hour, np.arange(problem.steps)),
            "plant": (self.plant, np.arange(len(problem.tables.plants))),
            "group": (self.plant, problem.group_plant),
            "thermal": (self.thermal, np.arange(len(problem.thermal))),
        }
        for name, variable in model.variables.items():
            for position, axis in enumerate(variable.dims):
                if axis in owners:
                    owner, indices = owners[str(axis)]
                    owner[np.moveaxis(self.columns[name], position, -1)] = indices
        self._allowance = self.vector(VIOLATIONS)

    def mask(self, *names: str) -> Array:
        return self.vector(dict.fromkeys(names, 1.0)) > 0

    def vector(self, values: Mapping[str, Array | float]) -> FloatArray:
        """Named values in their columns; zero elsewhere. Names that the model lacks are passed over."""
        vector = np.zeros(len(self.cost))
        for name in values.keys() & self.columns.keys():
            vector[self.columns[name]] = values[name]
        return vector

    def named(self, vector: FloatArray) -> dict[str, FloatArray]:
        return {name: vector[columns] for name, columns in self.columns.items()}

    def rows(self, name: str) -> Array:
        return np.searchsorted(self._row_labels, self.model.constraints[name].labels.to_numpy())

    def cost_of(self, solution: FloatArray) -> float:
        """The objective, less the charges on misses too small to be violations."""
        return float(
            self.cost @ np.where((self._allowance > 0) & (solution <= self._allowance), 0.0, solution)
        )

    def satisfied_by(self, solution: FloatArray, tolerance: float = 1e-3) -> bool:
        """Some solvers, stopped early, hand back zeros or a relaxation as if they were a solution."""
        rows = np.zeros(0) if self.coefficients is None else self.coefficients @ solution
        inside = all(
            ((low - tolerance <= values) & (values <= high + tolerance)).all()
            for values, (low, high) in ((solution, self.bounds), (rows, self.row_bounds))
        )
        return inside and bool((np.abs(solution - solution.round())[self.whole] <= tolerance).all())

    def restricted(self, clear: bool = True, clean: bool = False) -> Bounds:
        """Bounds that keep clear of the head edges, or allow no violation. Either restricts the problem."""
        bounds = self.bounds.fixing(self.mask("clearance_m") & clear, self.bounds.upper)
        return bounds.fixing((self._allowance > 0) & clean, np.zeros(1))

    def decisions(self, values: Mapping[str, Array]) -> FloatArray:
        """A schedule's encoding as a vector inside the bounds."""
        return self.vector(values).clip(*self.bounds)
