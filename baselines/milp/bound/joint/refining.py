"""Take the joint bound to ever finer cells. This affects how good it is, never its validity."""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.joint.lattice import Extent, Lattice
from baselines.milp.bound.joint.linearised import head_prices, linearised
from baselines.milp.bound.joint.storage import JointSolution, solve_jointly
from baselines.milp.bound.relaxation import Evaluation
from baselines.milp.candidate import Candidate
from baselines.milp.parameters import MOST_VALUES
from baselines.milp.scheduler import Job, Task
from baselines.milp.stopping import Stopping
from psu_env.core.layout import Array

FIRST_CELLS = 4000.0
GROWTH = 4  # of the number of cells, from one sweep to the next
PROMISE = 0.8  # of the priced bound's gap: this bound goes on only if it is likely to leave less
MOST_PLACES = 20_000_000  # cells with their padding, times lineups
# Finer bands of head take time from finer cells. About here, the two gain alike for the time that they take.
CELLS_PER_BAND = 6  # along one axis
LEAST_BANDS = 3


class Refining:
    """What the cells give away is about in proportion to their size, which tells what finer ones will do."""

    def __init__(self, known: BestKnown, stopping: Stopping, evaluation: Evaluation, own: Array) -> None:
        """The first slopes are the water values of `evaluation`, which is one of the priced bound."""
        self._known = known
        self._problem = known.problem
        self._stopping = stopping
        self._evaluation = evaluation
        self._extent = Extent.of(known.problem)
        self._slopes = evaluation.water_cost.copy()
        for plant in np.flatnonzero(own >= 0):
            self._slopes[:, own[plant]] = evaluation.plants[plant].stages["next_slope"]
        self._head_prices = head_prices(
            known.problem, evaluation.plant_prices, known.best.trajectory, self._slopes
        )
        self._linearised_around: Candidate | None = None
        self._first_cost = -np.inf  # on the first lattice, with the present slopes and head prices
        self._last = 1.0, 0.0  # the cells of the last sweep, and the budget that it took
        self._room = 1.0  # how many times as many fit in memory
        self._steerable: JointSolution | None = None  # the last solution that the search can steer by
        self._has_won = False
        self.guidance: JointSolution | None = None  # that one, while this bound is the better

    def job(self, is_only_hope: bool) -> Job[bool]:
        """Returns whether it did better than the priced bound is likely to. If not it stops, unless told."""
        known, stopping, priced_gap = self._known, self._stopping, self._known.gap
        priced_bound = known.bound
        if (first := (yield from self._sweep(FIRST_CELLS))) is None:
            return False
        self._first_cost = first.cost
        yield from self._improve_multipliers(first.lattice)
        coarse = self._evaluation.grid_cost + self._first_cost
        if (second := (yield from self._sweep(FIRST_CELLS * GROWTH))) is None:
            return False
        fine, fine_mm3 = self._evaluation.grid_cost + second.cost, second.lattice.cell_mm3
        loss_per_mm3 = max(fine - coarse, 0.0) / max(first.lattice.cell_mm3 - fine_mm3, 1e-3 * fine_mm3)
        finest_mm3 = self._extent.cell_mm3(max(self._affordable(0.8 * stopping.left), self._last[0]))
        promised = fine + loss_per_mm3 * (fine_mm3 - finest_mm3)
        if promised < priced_bound + (1 - PROMISE) * priced_gap * (not is_only_hope):
            self.guidance = None
            return False
        self.guidance = self._steerable
        self._has_won = True
        while not stopping.is_spent:
            yield from self._improve_multipliers(first.lattice)
            cells = self._last[0] * GROWTH
            if 2.5 * cells > self._affordable(0.8 * stopping.left):  # there is no room for two more
                cells = self._affordable(0.8 * stopping.left)
            if cells < 1.3 * self._last[0] or (yield from self._sweep(cells)) is None:
                break
        return True

    def _affordable(self, budget: float) -> float:
        """How many cells. Finer cells also come with more bins of water, and more bands of head."""
        cells, spent = self._last
        in_time = cells * (budget / max(spent, 1e-9)) ** (1 / (1 + 1.0 / len(self._extent.axes)))
        return min(in_time, cells * self._room)

    def _improve_multipliers(self, lattice: Lattice) -> Job[None]:
        """Linearise around the best schedule, and keep the outcome if it does better on a coarse lattice."""
        problem, prices, best = self._problem, self._evaluation.plant_prices, self._known.best
        if best is self._linearised_around or self._stopping.is_spent:
            return
        self._linearised_around = best
        linearise = partial(linearised, problem, prices, best.trajectory, self._slopes)
        slopes, per_m = yield Task(work.of_linearising(problem), linearise)
        solve = partial(solve_jointly, problem, lattice, prices, slopes, per_m, False, self._has_expired)
        solution: JointSolution | None = yield Task(
            work.of_joint_sweep(problem, lattice, self._lineups), solve
        )
        if solution is not None and solution.cost > self._first_cost:
            self._slopes, self._head_prices, self._first_cost = slopes, per_m, solution.cost

    @property
    def _lineups(self) -> int:
        return len(self._problem.moves(0).lineups) if len(self._problem.tables.plants) == 1 else 1

    def _has_expired(self) -> bool:
        return self._stopping.expired

    def _bands(self, cells: float) -> int:
        """A plant that is alone has no combinations of bands, so it can have one for each range."""
        ranges, plants = self._problem.ranges, len(self._problem.tables.plants)
        bands = cells ** (1 / len(self._extent.axes)) / CELLS_PER_BAND / (1 + (plants > 4))
        return ranges if plants == 1 or bands > 0.6 * ranges else max(round(bands), LEAST_BANDS)

    def _sweep(self, cells: float) -> Job[JointSolution | None]:
        """None if it does not fit in the budget or in memory."""
        known, problem, stopping, began = self._known, self._problem, self._stopping, self._stopping.used
        extent, most = self._extent, MOST_PLACES / self._lineups
        cell_mm3, bands = extent.cell_mm3(cells), self._bands(cells)
        for_moves = (most / extent.move_costs(problem, cell_mm3, bands)) ** (len(extent.axes) / 2)
        self._room = min(most / extent.places(problem, cell_mm3), for_moves)
        if stopping.is_spent or self._room < 0.8:
            return None
        lattice: Lattice = yield Task(
            work.of_lattice(cells), partial(Lattice, problem, extent, cell_mm3, bands)
        )
        needed = work.of_joint_sweep(problem, lattice, self._lineups)
        if self._last[1] == 0 and needed > 0.1 * stopping.left:
            return None
        kept = problem.steps * self._lineups * len(lattice.live) <= MOST_VALUES
        multipliers = self._evaluation.plant_prices, self._slopes, self._head_prices
        solve = partial(solve_jointly, problem, lattice, *multipliers, kept, self._has_expired)
        solution: JointSolution | None = yield Task(needed, solve)
        self._last = cells, stopping.used - began
        if solution is not None:
            known.raise_bound(self._evaluation.grid_cost + solution.cost, "joint")
            if kept and not problem.is_restricted:  # the joint beam knows nothing of restrictions
                self._steerable = solution
            if self._has_won or known.bound_source == "joint":
                self.guidance = self._steerable
        return solution
