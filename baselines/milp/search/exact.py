"""Work on the exact model: polish a schedule, re-solve a neighbourhood of it, or solve the whole."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from baselines.milp.board import AGREEMENT, Board, Candidate
from baselines.milp.model import build_model
from baselines.milp.model.coding import decode, encode
from baselines.milp.model.marginals import Marginals
from baselines.milp.model.matrix import Bounds, Matrix
from baselines.milp.result import ReplayMismatch
from baselines.milp.solvers.highs import LiveHighs, Run, Watch
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

SMALL = 1200  # open whole numbers: a model that HiGHS may well solve to the end
POLISH_S = 60.0  # an LP with every decision fixed takes a fraction of this


def model_size(problem: Problem) -> int:
    """About how many variables the model has."""
    curves, fleet = (
        problem.group_curves,
        len(problem.tables.blocks) + 3 * len(problem.thermal) * problem.has_commitment,
    )
    return problem.steps * (
        2 * curves.segment_mw.size + 3 * curves.min_mw.size + problem.level_pieces.size + fleet
    )


class Exact:
    """Serves one thread at a time."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        self.problem, self._seed = problem, seed
        self.matrix = Matrix(problem, build_model(problem))
        self._lp = LiveHighs(self.matrix, whole=False)
        self.open_decisions = int(
            (self.matrix.whole & (self.matrix.bounds.upper > self.matrix.bounds.lower)).sum()
        )

    @cached_property
    def milp(self) -> LiveHighs:
        return LiveHighs(self.matrix, whole=True, seed=self._seed)

    def decisions(self, candidate: Candidate) -> FloatArray:
        if candidate.solution is not None:
            return candidate.solution
        return self.matrix.decisions(encode(self.problem, candidate.trajectory))

    def polish(self, decisions: FloatArray, hold_power: bool = False) -> Candidate | None:
        """Fix the whole numbers, solve the LP that is left, and replay it. None if that is infeasible.

        With `hold_power` the storage units' outputs are fixed too, wherever that leaves the heads.
        """
        matrix = self.matrix
        fixed = matrix.whole | matrix.mask("filled", "sped_up") & hold_power
        decisions = np.where(matrix.whole, decisions.round(), decisions)
        found = self._solve_lp(matrix.restricted(clear=not hold_power).fixing(fixed, decisions))
        if found is not None and not found.clean and not hold_power:  # a low penalty can make a violation pay
            found = self._solve_lp(matrix.restricted(clean=True).fixing(fixed, decisions)) or found
        return found

    def resolve(
        self, board: Board, around: Candidate, free: Array, seconds: float, clean: bool = False
    ) -> None:
        """Search with the whole numbers outside `free` as they are in `around`."""
        matrix = self.matrix
        fixed = matrix.whole & ~free & (matrix.hour >= 0)
        bounds = matrix.restricted(clean=clean).fixing(fixed, self.decisions(around).round())
        self._search(board, bounds, seconds, around.solution if around.clean or not clean else None)

    def solve_whole(self, board: Board, seconds: float) -> None:
        """The unrestricted model, whose bound holds for every schedule."""
        until_s = board.clock.seconds + seconds
        if self._search(board, self.matrix.bounds, seconds, board.best.solution, proves=True).finished:
            self.complete(board, until_s - board.clock.seconds)

    def complete(self, board: Board, seconds: float) -> None:
        """The model's optimum may sit on a head edge or break a rule: find the best that does neither."""
        until_s = board.clock.seconds + seconds
        for clean in (True, False):
            if not (board.best.clean and (board.within_gap or not clean)):
                start = board.best.solution if board.best.clean or not clean else None
                bounds = self.matrix.restricted(clean=clean)
                if not self._search(board, bounds, until_s - board.clock.seconds, start).finished:
                    return
        board.exhausted = True

    def _search(
        self, board: Board, bounds: Bounds, seconds: float, start: FloatArray | None, proves: bool = False
    ) -> Run:
        seen = set() if start is None else {start[self.matrix.whole].round().astype(int).tobytes()}

        def offer(solution: FloatArray) -> None:
            key = solution[self.matrix.whole].round().astype(int).tobytes()
            if key not in seen and (polished := self.polish(solution)) is not None:
                board.offer(polished)
            seen.add(key)

        def on_bound(bound: float) -> None:
            if proves:
                board.raise_bound(bound, "milp")

        gap = 0.9 * board.wanted_gap(board) * proves + 0.1 * board.tolerance
        # From a good start, HiGHS's own heuristics only take time from a large model's bound.
        self.milp.use_heuristics(start is None or not proves or self.open_decisions <= SMALL)
        run = self.milp.run(
            bounds, min(seconds, board.clock.left_s), start, gap, Watch(lambda: board.over, offer, on_bound)
        )
        on_bound(run.bound)
        if run.solution is not None:
            offer(run.solution)
        return run

    def _solve_lp(self, bounds: Bounds) -> Candidate | None:
        solution = self._lp.run(bounds, POLISH_S).solution
        if solution is None:
            return None
        schedule, cost = decode(self.problem, self.matrix.named(solution)), self.matrix.cost_of(solution)
        played = Candidate.played(self.problem, schedule)
        moved_mw = np.abs(played.trajectory.delivered.storage_mw - schedule.storage_mw).max(initial=0.0)
        allowed = AGREEMENT * max(played.trajectory.absolute_cost, self.problem.price_scale)
        if moved_mw > 1e-3 or abs(played.cost - cost) > allowed:
            raise ReplayMismatch(
                f"the MILP prices a schedule for {self.problem.scenario.name} at {cost:,.6f}, its replay at "
                f"{played.cost:,.6f}, with units moved by up to {moved_mw:g} MW; please report this fault"
            )
        return replace(played, solution=solution, marginals=Marginals.of(self.matrix, self._lp.row_prices()))
