"""One HiGHS instance, kept alive: between runs only the variables' bounds change."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from baselines.milp.model.matrix import Bounds, Matrix
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class Run:
    solution: FloatArray | None
    finished: bool  # solved to the gap asked for, or shown to be infeasible
    bound: float = -np.inf  # of the problem as it was restricted


@dataclass(frozen=True)
class Watch:
    """How a long run reports, and is told to stop."""

    stop: Callable[[], bool] = lambda: False
    on_solution: Callable[[FloatArray], None] = lambda solution: None
    on_bound: Callable[[float], None] = lambda bound: None


def loaded_highs(matrix: Matrix, cost: FloatArray, whole: bool) -> highspy.Highs:
    highs, columns = highspy.Highs(), np.arange(len(cost), dtype=np.int32)
    highs.setOptionValue("output_flag", False)  # before the model goes in, or it prints a banner
    highs.addVars(len(cost), *matrix.bounds)
    highs.changeColsCost(len(cost), columns, cost)
    if matrix.coefficients is not None:
        rows = matrix.coefficients.tocsr()
        highs.addRows(rows.shape[0], *matrix.row_bounds, rows.nnz, rows.indptr, rows.indices, rows.data)
    if whole:
        highs.changeColsIntegrality(len(cost), columns, matrix.whole.astype(np.uint8))
    return highs


class LiveHighs:
    def __init__(self, matrix: Matrix, whole: bool, seed: int = 0) -> None:
        """With `whole` false, the LP that is left when the whole numbers are fixed."""
        # HiGHS's tolerances are absolute, so a typical price is brought near 1 whatever the currency.
        self._scale = 1 / matrix.problem.price_scale
        self._bounds, self._whole, self._watch = matrix.bounds, whole and bool(matrix.whole.any()), Watch()
        self._highs = highs = loaded_highs(matrix, matrix.cost * self._scale, whole)
        for name, value in {"mip_rel_gap": 0.0, "parallel": "off", "random_seed": seed % 2**31}.items():
            self.set(name, value)
        if whole:
            highs.cbMipInterrupt += self._interrupt
            highs.cbMipImprovingSolution += self._improved

    def set(self, option: str, value: Any) -> None:
        if self._highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused {option} = {value!r}")

    def use_heuristics(self, wanted: bool) -> None:
        self.set("mip_heuristic_effort", 0.05 * wanted)
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
            self.set(f"mip_heuristic_run_{name}", wanted)

    def run(
        self,
        bounds: Bounds,
        seconds: float,
        start: FloatArray | None = None,
        gap: float = 0.0,
        watch: Watch | None = None,
    ) -> Run:
        """Solve within `bounds`, until `gap` (in money) is proven or the time is up."""
        highs, self._watch = self._highs, watch or Watch()
        changed = np.flatnonzero((bounds.lower != self._bounds.lower) | (bounds.upper != self._bounds.upper))
        highs.changeColsBounds(
            len(changed), changed.astype(np.int32), bounds.lower[changed], bounds.upper[changed]
        )
        self._bounds = bounds
        highs.clearSolver()  # presolve, which a kept basis would skip, removes most of a restricted problem
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self.set("mip_abs_gap", gap * self._scale)
        # An LP's limit is on the instance's clock, which adds up over runs; a MILP's is on its own.
        self.set("time_limit", max(seconds, 1e-3) + (0.0 if self._whole else highs.getRunTime()))
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        solved = status == highspy.HighsModelStatus.kOptimal
        found = solved or (self._whole and info.primal_solution_status == highspy.kSolutionStatusFeasible)
        stopped = status in (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kInterrupt)
        if self._whole:
            bound = info.mip_dual_bound if solved or stopped else -np.inf
        else:
            bound = info.objective_function_value if solved else -np.inf
        return Run(
            np.array(highs.getSolution().col_value) if found else None,
            solved or status == highspy.HighsModelStatus.kInfeasible,
            bound / self._scale,
        )

    def row_prices(self) -> FloatArray:
        """After an LP: what one more on each row's right-hand side would cost."""
        return np.array(self._highs.getSolution().row_dual) / self._scale

    def _interrupt(self, event: Any) -> None:
        self._watch.on_bound(event.data_out.mip_dual_bound / self._scale)
        event.interrupt(self._watch.stop())

    def _improved(self, event: Any) -> None:
        self._watch.on_solution(np.array(event.data_out.mip_solution))
