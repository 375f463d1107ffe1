"""Hand HiGHS the part of a model that some bounds leave free, in units that suit its tolerances."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from baselines.milp.model.matrix import Bounds, Matrix
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

NEGLIGIBLE = 1e-9  # HiGHS drops a coefficient this small
FEASIBLE = 1e-7  # and lets a row be missed by so much
MOST_CENTRED = 5000  # columns: on more, its analytic centre can run for a minute past the time limit
NO_HEURISTICS: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# For a small MILP that is solved many times: HiGHS's heuristics and restarts would take most of its time.
BRANCH_ONLY: dict[str, Any] = {"mip_allow_restart": False, "mip_pscost_minreliable": 0} | NO_HEURISTICS
_Status = highspy.HighsModelStatus
_STOPPED = _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kObjectiveTarget


@dataclass(frozen=True, eq=False)
class Run:
    solution: FloatArray | None
    finished: bool  # solved to the gap asked for, or shown to be infeasible
    bound: float = -math.inf  # of the problem as it was restricted
    row_prices: FloatArray | None = None  # after an LP: what one more on each right-hand side would cost


@dataclass(frozen=True)
class Watch:
    """How a long run reports, and is told to stop. `stop` is given the number of free columns."""

    stop: Callable[[int], bool] = lambda columns: False
    on_solution: Callable[[FloatArray], None] = lambda solution: None
    on_bound: Callable[[float], None] = lambda bound: None


def checked(status: highspy.HighsStatus, doing: str) -> None:
    """Even a warning means that HiGHS holds something other than what it was given."""
    if status != highspy.HighsStatus.kOk:
        raise RuntimeError(f"HiGHS answered {status.name} to {doing}")


def loaded_highs(
    cost: FloatArray, bounds: Bounds, rows: sparse.csc_array, row_bounds: Bounds, whole: Array, **options: Any
) -> highspy.Highs:
    """Terms too small for HiGHS widen their rows by as much as they can add, which keeps a bound valid."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():  # first, or it prints a banner
        checked(highs.setOptionValue(name, value), f"{name} = {value!r}")
    small = rows.copy()
    small.data *= np.abs(rows.data) <= NEGLIGIBLE
    small.eliminate_zeros()
    rows = sparse.csc_array(rows - small)
    rising, falling = small.maximum(0), small.minimum(0)
    lower = row_bounds.lower - rising @ bounds.upper - falling @ bounds.lower
    upper = row_bounds.upper - rising @ bounds.lower - falling @ bounds.upper
    by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    sizes = len(cost), rows.shape[0], rows.nnz, by_column, minimise, 0.0
    terms = rows.indptr, rows.indices, rows.data
    checked(highs.passModel(*sizes, cost, *bounds, lower, upper, *terms, whole.astype(np.int32)), "the model")
    return highs


def run_highs(
    matrix: Matrix,
    bounds: Bounds,
    seconds: float = math.inf,
    start: FloatArray | None = None,
    gap: float = 0.0,
    watch: Watch | None = None,
    relaxed: Array | None = None,
    **options: Any,
) -> Run:
    """Solve within `bounds`, until `gap` (in money) is proven. With no whole number free, it is an LP.

    `relaxed` marks whole numbers that may take any value.
    """
    part, watch = _FreePart(matrix, bounds), watch or Watch()
    if part.impossible or len(part.free) == 0:
        fixed = Run(part.origin, True, part.constant, np.zeros(len(matrix.row_unit)))
        return Run(None, True) if part.impossible else fixed
    whole = (matrix.whole if relaxed is None else matrix.whole & ~relaxed)[part.free]
    limits = {"mip_rel_gap": 0.0, "mip_abs_gap": gap / matrix.money_unit, "time_limit": max(seconds, 1e-3)}
    options = (
        limits
        | {"parallel": "off", "threads": 1, "mip_find_analytic_centre": len(whole) <= MOST_CENTRED}
        | options
    )
    highs = loaded_highs(part.cost, part.bounds, part.rows, part.row_bounds, whole, **options)
    checked(highs.changeObjectiveOffset(part.constant / matrix.money_unit), "the objective's constant")
    if whole.any():

        def ask(event: Any) -> None:
            watch.on_bound(event.data_out.mip_dual_bound * matrix.money_unit)
            event.interrupt(watch.stop(len(whole)))

        highs.cbMipInterrupt += ask
        highs.cbMipImprovingSolution += lambda event: watch.on_solution(
            part.whole(event.data_out.mip_solution)
        )
        if start is not None:
            values = ((start - part.origin) / matrix.unit)[part.free].clip(*part.bounds)
            # While HiGHS completes a start that is not quite whole, it reports a bound that is false.
            values = np.where(whole, values.round(), values)
            checked(highs.setSolution(len(whole), np.arange(len(whole), dtype=np.int32), values), "a start")

    # HiGHS keeps a pool of threads for each thread that calls it, and refuses to change the pool's size.
    # A new thread gets a pool of one, whatever the caller's own program has done with HiGHS or will do.
    with ThreadPoolExecutor(1, thread_name_prefix="psu-highs") as own_thread:
        failed = own_thread.submit(highs.run).result() == highspy.HighsStatus.kError
    info, status, found = highs.getInfo(), highs.getModelStatus(), highs.getSolution()
    solved = status == _Status.kOptimal
    if failed or not (solved or (whole.any() and status in _STOPPED)):
        return Run(None, not failed and status == _Status.kInfeasible)
    if whole.any():
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Run(
            part.whole(found.col_value) if feasible else None, solved, info.mip_dual_bound * matrix.money_unit
        )
    prices = np.zeros(len(matrix.row_unit))
    prices[part.kept_rows] = found.row_dual
    bound = info.objective_function_value * matrix.money_unit
    return Run(part.whole(found.col_value), True, bound, prices * matrix.money_unit / matrix.row_unit)


class _FreePart:
    """Each free column is measured in its own unit, from the whole unit below its lower bound."""

    def __init__(self, matrix: Matrix, bounds: Bounds) -> None:
        lower, upper = bounds = matrix.implied(bounds)
        self.free = free = np.flatnonzero(lower < upper)
        self._unit = unit = matrix.unit[free]
        self.origin = lower.copy()
        self.origin[free] = np.trunc(np.clip(0.0, lower[free], upper[free]) / unit) * unit
        self.bounds = Bounds(*((limit - self.origin)[free] / unit for limit in bounds))
        self.cost, self.constant = (
            matrix.cost[free] * unit / matrix.money_unit,
            float(matrix.cost @ self.origin),
        )

        rows, at_origin = matrix.scaled[:, free], matrix.coefficients @ self.origin
        low, high = ((limit - at_origin) / matrix.row_unit for limit in matrix.row_bounds)
        self.kept_rows = kept = np.bincount(rows.indices, minlength=len(low)) > 0
        self.rows, self.row_bounds = rows[np.flatnonzero(kept)], Bounds(low[kept], high[kept])
        self.impossible = bool((lower > upper).any() or (np.maximum(low, -high)[~kept] > FEASIBLE).any())

    def whole(self, values: Any) -> FloatArray:
        """All the model's columns, in its own units."""
        solution = self.origin.copy()
        solution[self.free] += np.asarray(values) * self._unit
        return solution
