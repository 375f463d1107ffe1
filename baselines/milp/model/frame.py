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
from baselines.milp.model.terms import Rows, Terms, earlier, total
from baselines.problem.window import GroupCurves, Problem
from psu_env.core.layout import Array

MODES = {"generating": 1, "pumping": -1}
MOST_TERMS = 48  # a sum over more steps than this is the difference of two running totals


class Frame:
    """Axes are named in one string, as in `"hour plant range"`. `hour` has a label, in hours, for each step.

    No variable is masked: one that cannot be used has an upper bound of zero, and a solver's presolve removes
    it. Its label is then its column.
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
            "product": [product.name for product in scenario.products],
            "standby": [
                scenario.unit_names[unit] for unit in np.flatnonzero(problem.tables.units["standby"])
            ],
            "range": range(1, ranges.shape[2] + 1),
            "flow_class": range(1, problem.flow_classes + 1),
            "segment": range(1, self.curves.segment_mw.shape[-1] + 1),
            "piece": range(1, self.levels.width_mm3.shape[1] + 1),
            "block": range(1, len(problem.tables.blocks) + 1),
        }
        self.axes = {name: pd.Index(values, name=name) for name, values in labels.items()}
        self._variables: dict[str, Terms] = {}
        self._costs: list[Terms] = []
        self._constant_cost = 0.0

    def __getitem__(self, name: str) -> Terms:
        return self._variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def array(self, values: ArrayLike, axes: str) -> xr.Variable:
        return xr.Variable(axes.split(), np.broadcast_to(values, [len(self.axes[a]) for a in axes.split()]))

    def add(
        self, name: str, axes: str, upper: ArrayLike, lower: ArrayLike = 0.0, whole: bool = False
    ) -> Terms:
        low, high = (self._labelled(self.array(bound, axes).astype(np.float64)) for bound in (lower, upper))
        variable = self.model.add_variables(low, high, name=name, integer=whole)
        self._variables[name] = Terms.of(variable.labels.variable.copy(deep=False))
        return self[name]

    def upper(self, name: str) -> xr.Variable:
        return self.model.variables[name].upper.variable

    def require(self, name: str, rows: Rows, where: xr.Variable | None = None) -> None:
        if where is not None and not where.any():
            return
        terms, sizes = rows.terms, dict(rows.terms.constant.sizes)
        labels = terms.labels.where(terms.factors != 0, -1)  # which linopy takes for no term
        parts = {"coeffs": terms.factors.copy(), "vars": labels, "sign": rows.sign, "rhs": -terms.constant}
        data = xr.Dataset(parts, {axis: self.axes[str(axis)] for axis in sizes})
        mask = None if where is None else self._labelled(where.set_dims(sizes))
        self.model.add_constraints(
            linopy.Constraint(data, self.model, skip_broadcast=True), name=name, mask=mask
        )

    def pick(self, terms: Terms, axis: str, positions: ArrayLike, onto: str) -> Terms:
        """For each label of `onto`, the terms at a position of `axis`."""
        return terms.at(**{axis: self.array(positions, onto)})

    def gather(self, terms: Terms, axis: str, weights: ArrayLike, onto: str) -> Terms:
        """For each label of `onto`, a sum over `axis` with `weights[axis, onto]`, leaving out the zeros."""
        weights = np.asarray(weights, dtype=np.float64)
        most = max(int(np.count_nonzero(weights, axis=0).max()), 1)
        sources = np.argsort(weights == 0, axis=0, kind="stable")[:most]
        factors = xr.Variable(("source", onto), np.take_along_axis(weights, sources, axis=0))
        return (terms.at(**{axis: xr.Variable(factors.dims, sources)}) * factors).sum("source")

    def lagged(self, name: str, steps: ArrayLike, count: ArrayLike = 1) -> Terms:
        """The sum of a variable over `count` steps, the last of them `steps` ago; zero before the window.

        Both may differ from one of the variable's elements to the next.
        """
        own = self[name]
        steps, count = (np.broadcast_to(each, own.constant.shape)[..., None] for each in (steps, count))
        further = np.arange(max(count.max(), 1))
        source = np.indices(own.labels.shape)[0] - steps - further
        return Terms(
            xr.Variable(own.labels.dims, 1.0 * ((source >= 0) & (further < count))),
            xr.Variable(own.labels.dims, np.take_along_axis(own.labels.to_numpy(), source.clip(0), axis=0)),
            own.constant,
        )

    def recent(self, name: str, steps: ArrayLike, skipping: ArrayLike = 0) -> Terms:
        """The sum of a variable over the last so many steps, the present one included, but for the latest."""
        skipping = np.minimum(skipping, steps)
        count = np.subtract(steps, skipping)
        if count.max() <= MOST_TERMS:
            return self.lagged(name, skipping, count)
        so_far = f"{name}_so_far"
        if so_far not in self:
            running_total = self.add(so_far, " ".join(map(str, self[name].constant.dims)), np.inf)
            self.require(so_far, running_total - earlier(running_total) == self[name])
        return self.lagged(so_far, skipping) - self.lagged(so_far, steps)

    def charge(self, cost: Terms | float) -> None:
        """Add terms, summed over their axes, or a number to the objective."""
        if isinstance(cost, Terms):
            self._costs.append(cost.sum(*cost.constant.dims))
        self._constant_cost += float(cost.constant.sum() if isinstance(cost, Terms) else cost)

    def drop_costs(self) -> None:
        self._costs, self._constant_cost = [], 0.0

    def finish(self) -> linopy.Model:
        # linopy takes no constant in an objective, and a saved model should give the true cost in any solver.
        one = Terms.of(self.model.add_variables(1.0, 1.0, name="one").labels.variable)
        cost = total([*self._costs, one * self._constant_cost])
        objective = xr.Dataset({"coeffs": cost.factors, "vars": cost.labels})
        self.model.add_objective(linopy.LinearExpression(objective, self.model))
        return self.model

    def _labelled(self, values: xr.Variable) -> xr.DataArray:
        return xr.DataArray(values.to_numpy(), [self.axes[str(axis)] for axis in values.dims])


def steps_in_service(in_service: Array) -> Array:
    """[step, ...]: since the last outage or the window's start, the present step included."""
    step = np.arange(len(in_service))[:, None]
    return step - np.maximum.accumulate(np.where(in_service, -1, step), axis=0)
