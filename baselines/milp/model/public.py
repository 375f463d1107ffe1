"""The linopy model as a user gets it: to read, to extend, and to solve."""

from __future__ import annotations

from collections.abc import Callable

import linopy
import numpy as np

from baselines.milp.arguments import check_scenario
from baselines.milp.model import build_frame, thermal
from baselines.milp.model.coding import decode
from baselines.milp.model.matrix import Matrix
from baselines.milp.model.user_rows import refuse_private_variables
from baselines.milp.parameters import USER_ROW_PRICE
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario


def public_model(problem: Problem) -> linopy.Model:
    """The exact model, with the public variables that it does not need itself."""
    frame = build_frame(problem)
    if problem.has_commitment:
        thermal.add_outputs(frame)
    return frame.finish()


class ScheduleModel:
    """`model` is the `linopy.Model`. Its objective is the cost, penalties included."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.model = problem, public_model(problem)
        if "clearance_m" in self.model.variables:
            clearance = self.model.variables["clearance_m"]
            clearance.update(lower=clearance.upper)

    def schedule(self) -> Schedule:
        """The schedule of the model's solution, after `model.solve()`."""
        try:
            values = {name: variable.solution.to_numpy() for name, variable in self.model.variables.items()}
        except AttributeError:
            values = {}
        if not np.isfinite(values.get("one", np.nan)) or values["one"] < 0.5:
            raise InputError(
                "the model has no solution; call model.solve() first, or use milp.solve(constraints=...), "
                "which finds schedules far sooner"
            )
        return decode(self._problem, values)


def build_model(scenario: Scenario) -> ScheduleModel:
    """The scenario as a linopy model, whose every solution replays with no adjustment.

    `.model.variables["power_mw"]` (hour, plant) is each plant's net power, and `["volume_mm3"]` (hour,
    reservoir) each volume at the step's end. On a commitment grid `["thermal_mw"]` and `["thermal_on"]`
    (hour, thermal) are each thermal unit's output and commitment.

    Heads are kept 0.1 mm from the edges of their ranges, so a
    solver's bound on this model can be a little above the whole problem's; set the lower limit of
    `clearance_m` to 0 for a true one.
    """
    check_scenario(scenario)
    return ScheduleModel(Problem(scenario))


def extended(problem: Problem, constraints: Callable[[linopy.Model], object]) -> Matrix:
    """The model with what `constraints` adds. Those rows are soft, so that any schedule can be a start."""
    if not callable(constraints):
        raise InputError(
            f"constraints is a {type(constraints).__name__}; give a function that takes the linopy model"
        )
    model = public_model(problem)
    ours, limits = (
        Matrix(problem, model),
        {name: (v.lower.copy(), v.upper.copy()) for name, v in model.variables.items()},
    )
    our_constraints = set(model.constraints)
    try:
        constraints(model)
    except KeyError as error:
        if problem.has_commitment or error.args not in (("thermal_mw",), ("thermal_on",)):
            raise
        raise InputError(
            f"constraints: only a commitment grid has {error.args[0]}; give the scenario that kind of grid"
        ) from None
    for name, (lower, upper) in limits.items():  # tighter limits become rows
        if name not in model.variables:
            raise InputError(f"constraints: the variable {name} was removed; only add to the model")
        variable = model.variables[name]
        for sign, limit, was in ((">=", variable.lower, lower), ("<=", variable.upper, upper)):
            if (tighter := limit > was if sign == ">=" else limit < was).any():
                model.add_constraints(variable.to_linexpr(), sign, limit.where(tighter, 0.0), mask=tighter)
        if not (variable.lower.equals(lower) and variable.upper.equals(upper)):
            variable.update(lower=np.minimum(variable.lower, lower), upper=np.maximum(variable.upper, upper))
    if (
        model.is_quadratic
        or model.variables.sos
        or model.variables.semi_continuous
        or model.constraints.indicator
    ):
        raise InputError("constraints: only linear constraints on continuous or whole variables can be kept")
    both, (rows, columns) = Matrix(problem, model), ours.coefficients.shape
    if model.sense != "min" or not np.array_equal(
        np.trim_zeros(both.cost, "b"), np.trim_zeros(ours.cost, "b")
    ):
        raise InputError(
            "constraints: the objective was changed, and the replay could not price that; leave it as it is"
        )
    same = [
        np.array_equal(a[: len(b)], b)
        for a, b in zip(both.bounds + both.row_bounds, ours.bounds + ours.row_bounds, strict=True)
    ]
    if (
        not all(same)
        or (both.coefficients[:rows, :columns] != ours.coefficients).nnz
        or both.coefficients[:rows, columns:].nnz
    ):
        raise InputError(
            "constraints: a rule of the model was loosened, changed or removed; only add to the model"
        )
    refuse_private_variables(both, rows)
    both.user_constraints = tuple(name for name in model.constraints if name not in our_constraints)
    if problem.has_commitment and not both.coefficients[rows:, both.columns["thermal_mw"].ravel()].nnz:
        del both.columns["thermal_mw"]  # so that a schedule leaves the outputs to the dispatch
    return both.softened(np.arange(rows, len(both.row_unit)), USER_ROW_PRICE)
