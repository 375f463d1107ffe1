"""What every family of constraints works in: the linopy model, its axes, and the cost so far."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from baselines.problem.window import Problem


class Frame:
    """Axes are named in one string, as in `"hour plant range"`.

    No variable is masked: one that cannot be used has an upper bound of zero. Rows then mean the same under
    both of linopy's semantics, and a solver's presolve removes the rest.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, linopy.Model()
        scenario, tables = problem.scenario, problem.tables
        pieces = max((len(reservoir.level_m) - 1 for reservoir in scenario.reservoirs), default=0)
        segments = int(tables.curves["points"].max(initial=1)) - 1
        labels: dict[str, Any] = {
            "hour": range(problem.steps),
            "reservoir": [reservoir.name for reservoir in scenario.reservoirs],
            "plant": [plant.name for plant in scenario.plants],
            "group": [scenario.unit_names[group.units[0]] for group in problem.groups],
            "thermal": [unit.name for unit in scenario.fleet],
            "range": range(1, problem.ranges + 1),
            "segment": range(1, max(segments, 1) + 1),
            "piece": range(1, pieces + 1),
            "step": range(1, len(tables.blocks) + 1),
        }
        self.axes = {name: pd.Index(values, name=name) for name, values in labels.items()}
        self._expressions: dict[str, Any] = {}
        self._costs: list[Any] = []
        self._constant_cost = 0.0

    def __getitem__(self, name: str) -> Any:
        """A variable, as an expression."""
        return self._expressions[name]

    def __contains__(self, name: str) -> bool:
        return name in self._expressions

    def array(self, values: ArrayLike, axes: str) -> xr.DataArray:
        coords = [self.axes[name] for name in axes.split()]
        return xr.DataArray(np.broadcast_to(values, [len(axis) for axis in coords]).copy(), coords)

    def add(self, name: str, axes: str, upper: ArrayLike, lower: ArrayLike = 0.0, whole: bool = False) -> Any:
        low, high = (self.array(np.asarray(bound, dtype=np.float64), axes) for bound in (lower, upper))
        self._expressions[name] = self.model.add_variables(low, high, name=name, integer=whole).to_linexpr()
        return self[name]

    def require(self, name: str, rows: Any, where: xr.DataArray | None = None) -> None:
        if where is None:
            self.model.add_constraints(rows, name=name)
        elif where.any():
            self.model.add_constraints(rows, name=name, mask=where.broadcast_like(rows.rhs))

    def pick(self, expression: Any, axis: str, positions: ArrayLike, onto: str) -> Any:
        """For each label of `onto`, the expression at a position of `axis`."""
        picked = expression.isel({axis: np.asarray(positions)})
        return picked.rename({axis: onto}).assign_coords({onto: self.axes[onto]})

    def gather(self, expression: Any, axis: str, weights: ArrayLike, onto: str) -> Any:
        """For each label of `onto`, a sum over `axis` with `weights[axis, onto]`, leaving out the zeros."""
        weights = np.asarray(weights, dtype=np.float64)
        most = max(int(np.count_nonzero(weights, axis=0).max()), 1)
        sources = np.argsort(weights == 0, axis=0, kind="stable")[:most]
        factors = np.take_along_axis(weights, sources, axis=0)
        terms = zip(sources, factors, strict=True)
        return total([self.pick(expression, axis, at, onto) * self.array(by, onto) for at, by in terms])

    def charge(self, cost: Any) -> None:
        """Add an expression, summed over its axes, or a number to the objective."""
        if isinstance(cost, float):
            self._constant_cost += cost
        else:
            self._constant_cost += float(cost.const.sum())
            self._costs.append(cost.reset_const().sum())

    def drop_costs(self) -> None:
        self._costs, self._constant_cost = [], 0.0

    def finish(self) -> linopy.Model:
        # linopy takes no constant in an objective, and a saved model should give the true cost in any solver.
        one = self.model.add_variables(1.0, 1.0, name="one")
        self.model.add_objective(total([*self._costs, one * self._constant_cost]))
        return self.model


def total(expressions: list[Any]) -> Any:
    return linopy.merge(expressions) if len(expressions) > 1 else expressions[0]


def earlier(expression: Any, hours: int = 1) -> Any:
    """The expression so many hours before; zero before hour 0."""
    return expression.shift(hour=hours).fillna(0)
