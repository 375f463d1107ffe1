"""Hand the whole model to a solver other than HiGHS, through linopy."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import linopy
import numpy as np

from baselines.milp.board import Board
from baselines.milp.search.exact import Exact
from psu_env.errors import InputError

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


def check_solver(name: str) -> None:
    if name == "highs":
        return
    usable = ["highs", *(found for found in linopy.available_solvers if found in OPTIONS)]
    if name not in usable:
        raise InputError(
            f"solver: linopy finds no MILP solver named {name!r}; install it, or use {' or '.join(usable)}"
        )


def solve_with(name: str, exact: Exact, board: Board) -> None:
    """One run, for the time that is left. Its schedule is polished and replayed like any other."""
    time_option, gap_option, quiet = OPTIONS[name]
    options = {time_option: max(math.floor(0.95 * board.clock.left_s), 1), gap_option: 0.0, **quiet}
    with tempfile.TemporaryDirectory() as folder:
        solver = linopy.solvers.Solver.from_name(
            name, exact.matrix.model, options=options, problem_fn=Path(folder, "model.lp")
        )
        result = solver.solve(solution_fn=Path(folder, "model.sol"))
    primal = np.zeros(0) if result.solution is None else np.nan_to_num(result.solution.primal)
    found = len(primal) == len(exact.matrix.cost) and exact.matrix.satisfied_by(primal)
    if found and (polished := exact.polish(primal)) is not None:
        board.offer(polished)
    if found and result.status.termination_condition == "optimal":
        board.raise_bound(float(exact.matrix.cost @ primal), "milp")
        exact.complete(board, board.clock.left_s)
    elif result.report is not None and result.report.dual_bound is not None:
        board.raise_bound(result.report.dual_bound, "milp")
