"""Hand the whole model to a solver other than HiGHS, through linopy."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import linopy
import numpy as np

from baselines.milp.model.matrix import Matrix
from baselines.milp.model.tolerances import as_linopy
from baselines.milp.solvers.highs import Run
from psu_env.errors import InputError
from psu_env.scenario import FloatArray

# Each solver's names for its time limit and its relative gap, and what silences it.
OPTIONS: dict[str, tuple[str, str, dict[str, int]]] = {
    "cbc": ("sec", "ratioGap", {}),
    "copt": ("TimeLimit", "RelGap", {"Logging": 0}),
    "cplex": ("timelimit", "mip.tolerances.mipgap", {}),
    "cuopt": ("time_limit", "mip_relative_gap", {}),
    "glpk": ("tmlim", "mipgap", {}),
    "gurobi": ("TimeLimit", "MIPGap", {"OutputFlag": 0}),
    "knitro": ("maxtime", "mip_opt_gap_rel", {"outlev": 0}),
    "mindopt": ("MaxTime", "MIP/GapRel", {}),
    "mosek": ("MSK_DPAR_MIO_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP", {}),
    "scip": ("limits/time", "limits/gap", {"display/verblevel": 0}),
    "xpress": ("timelimit", "miprelstop", {"outputlog": 0}),
}


def check_solver(name: str, repeats: bool = False) -> None:
    if name == "highs":
        return
    usable = ["highs", *(found for found in linopy.available_solvers if found in OPTIONS)]
    if name not in usable:
        raise InputError(
            f"solver: linopy finds no MILP solver named {name!r}; install it, or use {' or '.join(usable)}"
        )
    if repeats:
        raise InputError(
            f"solver: {name} stops by the clock, so it cannot keep to an effort; give a time limit"
        )


def run_other(name: str, matrix: Matrix, seconds: float) -> Run:
    """One run on the whole model, in the user's own units."""
    time_option, gap_option, quiet = OPTIONS[name]
    options = {time_option: max(math.floor(0.95 * seconds), 1), gap_option: 0.0, **quiet}
    with tempfile.TemporaryDirectory() as folder:
        solver = linopy.solvers.Solver.from_name(
            name, as_linopy(matrix), options=options, problem_fn=Path(folder, "model.lp")
        )
        result = solver.solve(solution_fn=Path(folder, "model.sol"))
    primal = np.zeros(0) if result.solution is None else np.nan_to_num(result.solution.primal)
    primal = np.append(primal, np.zeros(matrix.slack.sum()))
    found = len(primal) == len(matrix.cost) and _satisfies(matrix, primal)
    if found and result.status.termination_condition == "optimal":
        return Run(primal, True, float(matrix.cost @ primal))
    bound = None if result.report is None else result.report.dual_bound
    return Run(primal if found else None, False, -math.inf if bound is None else bound)


def _satisfies(matrix: Matrix, solution: FloatArray, tolerance: float = 1e-3) -> bool:
    """Some solvers, stopped early, hand back zeros or a relaxation as if they were a solution."""
    limits = (
        (solution, matrix.bounds, matrix.unit),
        (matrix.coefficients @ solution, matrix.row_bounds, matrix.row_unit),
    )
    inside = all(
        (np.maximum(low - values, values - high) <= tolerance * unit).all()
        for values, (low, high), unit in limits
    )
    return inside and bool((np.abs(solution - solution.round())[matrix.whole] <= tolerance).all())
