"""The linopy model as plain arrays, in which a search fixes and frees variables by their bounds."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import linopy
import numpy as np
from scipy import sparse

from baselines.milp.model.position import MISSED_SALES
from baselines.milp.model.timing import BREACHES
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

UNITS_IN_A_UNIT = 256  # a solver's units of power, in a typical turbine

# The variables that measure a violation. The simulator lets a little of those with a unit pass.
VIOLATIONS = (
    *("shortfall_mm3", "target_missed_mm3", "end_missed_mm3"),
    *(
        "unserved_mw",
        "surplus_mw",
        "reserve_missing_mw",
        "earlier_reserve_missing_mw",
        "connection_excess_mw",
    ),
    *("missing_up_mw", "missing_down_mw"),
    *MISSED_SALES,
    *BREACHES,
)
NO_BREACH = 1e-6  # so small a count is a solver's rounding


class Bounds(NamedTuple):
    lower: FloatArray
    upper: FloatArray

    def fixing(self, which: Array, values: FloatArray) -> Bounds:
        return Bounds(np.where(which, values, self.lower), np.where(which, values, self.upper))


class Matrix:
    """Arrays are in the user's units. `unit`, `row_unit` and `money_unit` bring them near 1 for a solver."""

    def __init__(self, problem: Problem, model: linopy.Model) -> None:
        self.problem, self.model = problem, model
        arrays = model.matrices
        self.cost, self.whole, self.bounds = arrays.c, arrays.vtypes != "C", Bounds(arrays.lb, arrays.ub)
        self.coefficients = sparse.csc_array((0, len(self.cost)) if arrays.A is None else arrays.A)
        self.row_bounds = Bounds(
            np.where(arrays.sense != "<", arrays.b, -np.inf), np.where(arrays.sense != ">", arrays.b, np.inf)
        )
        self._row_labels = arrays.clabels
        # Ours are never masked, and come first, so their labels are their columns.
        ours = list(model.variables.items())[: list(model.variables).index("one") + 1]
        self.columns = {name: variable.labels.to_numpy() for name, variable in ours}
        self.step, self.thermal, self._range_column = np.full((3, len(self.cost)), -1, np.int32)
        self.unit = np.zeros(len(self.cost))  # zero for a count
        for name, variable in ours:
            self._describe(name, variable.dims)
        self.money_unit = problem.price_scale * _unit(problem, "_mw", ())
        self.slack = np.zeros(len(self.cost), np.bool_)  # the columns that `softened` adds
        self.soft_rows = np.zeros(0, np.int64)
        self.user_constraints: tuple[str, ...] = ()  # the names of those that hold the soft rows
        self._scale()

    def _describe(self, name: str, axes: tuple[Hashable, ...]) -> None:
        columns = self.columns[name]
        self.unit[columns] = _unit(self.problem, name, axes)
        for axis, owner in (("hour", self.step), ("thermal", self.thermal)):
            if axis in axes:
                owner[np.moveaxis(columns, axes.index(axis), -1)] = np.arange(columns.shape[axes.index(axis)])
        if axes[:3] == ("hour", "group", "range"):
            in_range = self.columns["in_range"][:, self.problem.group_plant]
            self._range_column[columns.T] = in_range.T

    def _scale(self) -> None:
        """A row takes the unit of its largest measured term or, if it only counts, of its smallest term."""
        terms, rows = self.coefficients.tocoo(), self.coefficients.shape[0]
        measured, least = np.zeros(rows), np.full(rows, np.inf)
        np.maximum.at(measured, terms.row, np.abs(terms.data) * self.unit[terms.col])
        np.minimum.at(least, terms.row, np.where(terms.data == 0, np.inf, np.abs(terms.data)))
        self.row_unit = _power_of_two(np.where(measured > 0, measured, np.where(least < np.inf, least, 1.0)))
        self.row_is_measured = measured > 0
        # Continuous variables of a user's own take the unit of the rows that they are in.
        theirs = np.zeros(len(self.cost))
        np.maximum.at(theirs, terms.col, np.abs(terms.data) / self.row_unit[terms.row])
        is_theirs = (np.arange(len(theirs)) > self.columns["one"]) & ~self.whole & (theirs > 0)
        self.unit = np.where(self.unit > 0, self.unit, _power_of_two(1 / np.where(is_theirs, theirs, 1.0)))
        self.scaled = sparse.csc_array(self.coefficients * self.unit / self.row_unit[:, None])

    def softened(self, rows: Array, price: float) -> Matrix:
        """A copy in which these rows may be missed, at `price` for as much as a typical unit can do."""
        soft, count = copy.copy(self), 2 * len(rows)
        at = np.tile(rows, 2), np.arange(count)
        added = sparse.csc_array((np.repeat([1.0, -1.0], len(rows)), at), shape=(len(self.row_unit), count))
        soft.soft_rows = rows
        soft.__dict__.pop("_allowance", None)
        soft.coefficients, soft.scaled = (
            sparse.hstack([each, added], format="csc") for each in (self.coefficients, self.scaled)
        )
        unit = self.row_unit[at[0]]
        cost = price * self.money_unit / unit * np.where(self.row_is_measured[at[0]], 1.0, UNITS_IN_A_UNIT)
        soft.bounds = Bounds(
            *(np.append(a, np.full(count, b)) for a, b in zip(self.bounds, (0, np.inf), strict=True))
        )
        extras = {"cost": cost, "unit": unit, "whole": False, "slack": True, "step": -1, "thermal": -1}
        for name, extra in (extras | {"_range_column": -1}).items():
            setattr(soft, name, np.append(getattr(self, name), np.broadcast_to(extra, count)))
        return soft

    def without_rows(self, prefixes: str | tuple[str, ...]) -> Matrix:
        """A copy in which those of our rows whose names start so have no limits."""
        loose, constraints = copy.copy(self), self.model.constraints
        names = [
            name for name in constraints if name.startswith(prefixes) and name not in self.user_constraints
        ]
        labels = np.concatenate([[], *(constraints[name].labels.to_numpy().ravel() for name in names)])
        is_left_out = np.isin(self._row_labels, labels)
        loose.row_bounds = Bounds(*np.where(is_left_out, [[-np.inf], [np.inf]], self.row_bounds))
        return loose

    def implied(self, bounds: Bounds) -> Bounds:
        """Nothing runs in a head range that is shut. With many ranges, that is nearly the whole model."""
        shut = (self._range_column >= 0) & (bounds.upper[self._range_column] == 0)
        return Bounds(bounds.lower, np.where(shut, np.minimum(bounds.upper, 0.0), bounds.upper))

    @cached_property
    def _allowance(self) -> FloatArray:
        settings = self.problem.tables.settings[0]
        by_unit = {"mm3": settings["volume_tolerance_mm3"], "mw": settings["balance_tolerance_mw"]}
        return self.vector({name: by_unit.get(name.split("_")[-1], NO_BREACH) for name in VIOLATIONS})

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
        free = self.slack | (self._allowance > 0) & (solution <= self._allowance)
        return float(self.cost @ np.where(free, 0.0, solution))

    def has_breach(self, solution: FloatArray) -> bool:
        """Whether the solution breaks a rule that the model may price below the replay.

        Those are the rules on time and, beside spinning reserve, the room up: the model may choose to leave a
        product short for the sake of spinning reserve, where the simulator serves the products first.
        """
        rivals = ("missing_up_mw",) * self.problem.has_reserve
        return bool((solution[self.mask(*BREACHES, *rivals)] > NO_BREACH).any())

    def forgoes_reserve(self, solution: FloatArray) -> bool:
        """Whether a whole number rules out some reserve, which the replay counts if there is room for it."""
        if (solution[self.mask("past_limit_up", "past_limit_down")] > 0.5).any():
            return True
        if (columns := self.columns.get("standby_counts")) is None:
            return False
        return bool((solution[columns].sum(axis=2) < self.bounds.upper[columns].max(axis=2) - 0.5).any())

    def restricted(self, clear: bool = True, clean: bool = False) -> Bounds:
        """Bounds that keep clear of the head edges, or allow no violation. Either restricts the problem.

        So does keeping within the connection beside a firm sale, which they always do.
        """
        bounds = self.bounds.fixing(self.mask("clearance_m") & clear, self.bounds.upper)
        bounds = bounds.fixing(self.mask("connection_excess_mw") & self.problem.has_firm_sale, np.zeros(1))
        return bounds.fixing((self._allowance > 0) & clean, np.zeros(1))

    def decisions(self, values: Mapping[str, Array]) -> FloatArray:
        """A schedule's encoding as a vector inside the bounds."""
        return self.vector(values).clip(*self.bounds)


def _unit(problem: Problem, name: str, axes: tuple[Hashable, ...]) -> float:
    """From a variable's name. A unit of some hundred MW keeps MW and Mm³, in which HiGHS does well."""
    typical = 0.0
    if name.endswith("_m"):
        return 1.0
    if name.endswith("_mm3"):
        typical = 4 * problem.typical_unit_mm3 or float(np.abs(problem.river_mm3).max(initial=0.0)) or 1.0
    elif name.endswith("_mw"):
        of_plant = problem.is_market or "plant" in axes or "group" in axes
        typical_mw = problem.typical_unit_mw if of_plant else problem.thermal["max_mw"].mean()
        typical = typical_mw / UNITS_IN_A_UNIT or 1.0
    return typical and float(_power_of_two(typical))


def _power_of_two(value: Any) -> Any:
    """The nearest, since scaling by it rounds nothing."""
    return np.exp2(np.round(np.log2(value)))
