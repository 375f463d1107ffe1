"""Take the joint bound to ever finer cells. This affects how good it is, never its validity."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from baselines.milp import parameters, work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.joint.lattice import Extent, Lattice
from baselines.milp.bound.joint.storage import JointSolution, solve_jointly
from baselines.milp.bound.relaxation import Evaluation
from baselines.milp.scheduler import Job, Task
from baselines.milp.stopping import Stopping
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

FIRST_CELLS = 6000.0
GROWTH = 4  # of the number of cells, from one sweep to the next
PROMISE = 0.8  # of the priced bound's gap: this bound goes on only if it is likely to leave less
MOST_PLACES = 20_000_000  # cells with their padding, times lineups
SLOPE_TRIES = 2
SLOPE_CELLS = 3  # a slope is measured so far each way
SLOPE_HOURS = 13  # and smoothed over so long


class Refining:
    """What the cells give away is about in proportion to their size, which tells what finer ones will do."""

    def __init__(self, known: BestKnown, stopping: Stopping, evaluation: Evaluation, own: Array) -> None:
        self._known, self._problem, self._stopping = known, known.problem, stopping
        self._evaluation, self._extent = evaluation, Extent.of(known.problem)
        slopes = evaluation.water_cost.copy()
        for plant in np.flatnonzero(own >= 0):
            slopes[:, own[plant]] = evaluation.plants[plant].stages["next_slope"]
        self._slopes = np.tile(np.median(slopes, axis=0), (self._problem.steps, 1))
        self._last = 1.0, 0.0  # the cells of the last sweep, and the budget that it took
        self._room = 1.0  # how many times as many fit in memory
        self._steerable: JointSolution | None = None  # the last solution that the search can steer by
        self._has_won = False
        self.guidance: JointSolution | None = None  # that one, while this bound is the better

    def job(self) -> Job[bool]:
        """Returns whether it did better than the priced bound is likely to."""
        known, cells, found = self._known, FIRST_CELLS, []
        priced_gap = known.best.cost - known.bound
        for _ in range(2):
            if (solution := (yield from self._with_better_slopes(cells))) is None:
                return False
            found.append((solution.lattice.cell_mm3, self._evaluation.grid_cost + solution.cost))
            cells *= GROWTH
        (coarse_mm3, coarse), (fine_mm3, fine) = found
        finest_mm3 = self._extent.cell_mm3(max(self._affordable(0.8 * self._stopping.left), self._last[0]))
        expected = fine + (fine - coarse) * (fine_mm3 - finest_mm3) / max(
            coarse_mm3 - fine_mm3, 1e-3 * fine_mm3
        )
        if known.best.cost - max(expected, fine) > PROMISE * priced_gap:
            self.guidance = None
            return False
        self.guidance, self._has_won = self._steerable, True
        while not self._stopping.is_spent:
            if cells * GROWTH > self._affordable(0.6 * self._stopping.left):
                cells = self._affordable(0.8 * self._stopping.left)
            if cells < 1.3 * self._last[0] or (yield from self._sweep(cells, self._slopes)) is None:
                break
            cells *= GROWTH
        return True

    def _affordable(self, budget: float) -> float:
        """How many cells. Finer cells also cut each move into more bins."""
        cells, spent = self._last
        in_time = cells * (budget / max(spent, 1e-9)) ** (1 / (1 + 0.5 / len(self._extent.axes)))
        return min(in_time, cells * self._room)

    def _with_better_slopes(self, cells: float) -> Job[JointSolution | None]:
        best = yield from self._sweep(cells, self._slopes)
        for _ in range(SLOPE_TRIES):
            if best is None or not len(best.values):
                break
            slopes = slopes_along(
                best, self._known.best.trajectory.states.stores["volume_mm3"][1:], self._problem.step_h
            )
            solution = yield from self._sweep(cells, slopes)
            if solution is None or solution.cost <= best.cost:
                break
            best, self._slopes = solution, slopes
        return best

    def _sweep(self, cells: float, slopes: FloatArray) -> Job[JointSolution | None]:
        """None if it does not fit in the budget or in memory."""
        known, problem, stopping, began = self._known, self._problem, self._stopping, self._stopping.used
        cell_mm3 = self._extent.cell_mm3(cells)
        lineups = len(problem.moves(0).lineups) if len(problem.tables.plants) == 1 else 1
        extent, most = self._extent, MOST_PLACES / lineups
        for_moves = (most / extent.move_costs(problem, cell_mm3)) ** len(extent.axes)
        self._room = min(most / extent.places(problem, cell_mm3), for_moves)
        if stopping.is_spent or self._room < 0.8:
            return None
        lattice: Lattice = yield Task(
            work.of_lattice(cells), partial(Lattice, problem, self._extent, cell_mm3)
        )
        needed = work.of_joint_sweep(problem, lattice, lineups)
        if self._last[1] == 0 and needed > 0.1 * stopping.left:
            return None
        kept = problem.steps * lineups * len(lattice.live) <= parameters.MOST_VALUES
        prices, give_up = self._evaluation.plant_prices, lambda: stopping.expired
        solution: JointSolution | None = yield Task(
            needed, partial(solve_jointly, problem, lattice, prices, slopes, kept, give_up)
        )
        self._last = cells, stopping.used - began
        if solution is not None:
            known.raise_bound(self._evaluation.grid_cost + solution.cost, "joint")
            if kept and not problem.is_restricted:  # the joint beam knows nothing of restrictions
                self._steerable = solution
            if self._has_won or known.bound_source == "joint":
                self.guidance = self._steerable
        return solution


def slopes_along(solution: JointSolution, volume_mm3: FloatArray, step_h: float) -> FloatArray:
    """The slopes of the solution's costs to go near a schedule's volumes [step, reservoir], smoothed."""
    lattice, slopes = solution.lattice, solution.slopes.copy()
    cell_of = np.full(lattice.size, -1)
    cell_of[lattice.live] = np.arange(len(lattice.live))
    step, away = (
        np.arange(len(volume_mm3))[:, None],
        np.arange(-SLOPE_CELLS, SLOPE_CELLS + 1),
    )
    for axis in lattice.extent.axes:
        cells = cell_of.take(
            lattice.place(volume_mm3)[:, None] + away * lattice.lakes["stride"][axis], mode="clip"
        )
        values = solution.values[step, :, cells].min(axis=2).astype(np.float64)
        known = (cells >= 0) & np.isfinite(values)
        middle = (away * known).sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
        weights = (away - middle) * known
        rise = (weights * np.where(known, values, 0.0)).sum(axis=1) / (weights**2).sum(axis=1).clip(1e-9)
        slopes[:, axis] += rise / lattice.cell_mm3
    return median_filter(slopes, (min(round(SLOPE_HOURS / step_h), len(slopes)) | 1, 1), mode="mirror")
