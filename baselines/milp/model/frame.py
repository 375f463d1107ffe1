"""What every family of constraints works in: the linopy model, its axes, and the cost so far."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from baselines.milp.model.corridor import every_range
from baselines.milp.model.levels import reachable_levels
from baselines.problem.window import GroupCurves, Problem
from psu_env.core.layout import Array

MODES = {"generating": 1, "pumping": -1}
MOST_TERMS = 48  # a sum over more steps than this is the difference of two running totals


class Frame:
    """Axes are named in one string, as in `"hour plant range"`. `hour` has a label, in hours, for each step.

    No variable is masked: one that cannot be used has an upper bound of zero. Rows then mean the same under
    both of linopy's semantics, and a solver's presolve removes the rest.
    """

    def __init__(self, problem: Problem, corridor: Array | None = None) -> None:
        self.problem, self.model = problem, linopy.Model()
        self.ranges = ranges = every_range(problem) if corridor is None else corridor
        self.possible = np.take_along_axis(problem.envelope.possible, ranges, axis=2)
        of_group = np.arange(len(problem.groups))[:, None], ranges[:, problem.group_plant]
        self.curves = GroupCurves(*(values[of_group] for values in problem.group_curves))  # by step first
        self.levels = reachable_levels(problem)

        scenario = problem.scenario  # for names and labels only
        labels: dict[str, Any] = {
            "hour": scenario.to_hours(np.arange(problem.steps)),
            "day": range(1, problem.day[-1] + 2),
            "reservoir": [reservoir.name for reservoir in scenario.reservoirs],
            "plant": [plant.name for plant in scenario.plants],
            "group": [scenario.unit_names[group.units[0]] for group in problem.groups],
            "member": range(1, max((len(group.units) for group in problem.groups), default=0) + 1),
            "mode": list(MODES),
            "thermal": [unit.name for unit in scenario.fleet],
            "range": range(1, ranges.shape[2] + 1),
            "segment": range(1, self.curves.segment_mw.shape[3] + 1),
            "piece": range(1, self.levels.width_mm3.shape[1] + 1),
            "block": range(1, len(problem.tables.blocks) + 1),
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

    def lagged(self, name: str, steps: ArrayLike, count: ArrayLike = 1) -> Any:
        """The sum of a variable over `count` steps, the last of them `steps` ago; zero before the window.

        Both may differ from one of the variable's elements to the next.
        """
        labels = self.model.variables[name].labels
        steps, count = (np.broadcast_to(each, labels.shape)[..., None] for each in (steps, count))
        further = np.arange(max(count.max(), 1))
        source = np.indices(labels.shape)[0][..., None] - steps - further
        terms = {
            "vars": np.take_along_axis(labels.to_numpy()[..., None], source.clip(0), axis=0),
            "coeffs": 1.0 * ((source >= 0) & (further < count)),
        }
        axes = (*labels.dims, linopy.constants.TERM_DIM)
        return linopy.LinearExpression(
            xr.Dataset({key: (axes, values) for key, values in terms.items()}, labels.coords), self.model
        )

    def recent(self, name: str, steps: ArrayLike) -> Any:
        """The sum of a variable over the last so many steps, the present one included."""
        if np.max(np.asarray(steps)) <= MOST_TERMS:
            return self.lagged(name, 0, steps)
        so_far = self.add(f"{name}_so_far", " ".join(self.model.variables[name].dims), np.inf)
        self.require(f"{name}_so_far", so_far - earlier(so_far) - self[name] == 0)
        return so_far - self.lagged(f"{name}_so_far", steps)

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


def earlier(expression: Any) -> Any:
    """The expression a step before; zero before the first."""
    return expression.shift(hour=1).fillna(0)


def steps_in_service(in_service: Array) -> Array:
    """[step, ...]: since the last outage or the window's start, the present step included."""
    step = np.arange(len(in_service))[:, None]
    return step - np.maximum.accumulate(np.where(in_service, -1, step), axis=0)
