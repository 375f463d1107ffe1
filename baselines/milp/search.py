"""Look for better schedules in rounds: dynamic programmes propose, and the exact model polishes and joins them."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from baselines.milp import neighbourhoods
from baselines.milp.beam.guide import build_guide
from baselines.milp.beam.search import beam_search
from baselines.milp.board import Board, Candidate
from baselines.milp.bound.lane import MOST_VALUES
from baselines.milp.bound.relaxation import Effort
from baselines.milp.exact import Exact, model_size
from baselines.milp.landing import land
from baselines.milp.lanes import Lane
from baselines.milp.other_solver import solve_with
from baselines.milp.replan import replanned
from psu_env.scenario import Penalties, PenaltyPrices, Scenario

ALWAYS_BUILT, MOST_BUILT, BUILT_PER_S = 100_000, 1_500_000, 15_000  # variables in the model
SMALL = 1200  # open whole numbers: HiGHS gets an early turn at the whole model
FIRST_WIDTH, MOST_STATE_HOURS = 40, 4_000_000  # of the beam
BARREN_ROUNDS = 3  # after so many in a row, the time that is left goes to the whole model
DAY_H = 24


class Search:
    def __init__(self, board: Board, solver: str = "highs", seed: int = 0) -> None:
        self.board, self.problem, self.clock = board, board.problem, board.clock
        self._solver, self._seed, self._rng = solver, seed, np.random.default_rng(seed)
        affordable = min(max(BUILT_PER_S * self.clock.limit_s, ALWAYS_BUILT), MOST_BUILT)
        self._builds_model = model_size(self.problem) <= affordable or solver != "highs"
        self.exact: Exact | None = None
        self._state_s = 0.0  # the beam's time for each state that it keeps

    def settle(self) -> None:
        """Have the exact model price the best schedule, however little time is left."""
        for hold_power in (False, True):
            if self._builds_model and (best := self.board.best).solution is None:
                self.exact = self.exact or Exact(self.problem, self._seed)
                if found := self.exact.polish(self.exact.decisions(best), hold_power):
                    self.board.offer(found)

    def lane(self) -> Lane:
        board = self.board
        yield from self._wait_for_prices(1)
        if not self.clock.halted.is_set():
            board.offer(self._beam(max(FIRST_WIDTH * 168 // max(self.problem.hours, 168), 8)))
            board.search_rounds += 1
        yield True
        if self._builds_model and not board.over:
            board.phase = "building the MILP"
            self.exact = Exact(self.problem, self._seed)
            for candidate in board.pool:
                self._polished(candidate)
            yield True
        matrix = self.exact and self.exact.matrix
        if (
            self._solver == "highs"
            and matrix
            and (matrix.whole & (matrix.bounds.upper > matrix.bounds.lower)).sum() <= SMALL
        ):
            self._whole_model(0.2 * self.clock.left_s)
            yield True

        yield from self._wait_for_prices(2)
        width, barren = FIRST_WIDTH, 0
        while not board.over and (barren < BARREN_ROUNDS or self.exact is None):
            before, width = board.best, self._affordable(width * (2 if board.search_rounds > 1 else 6))
            yield from self._round(width)
            board.search_rounds += 1
            gain = before.cost - board.best.cost
            barren = (
                0
                if before.clean != board.best.clean or gain > 1e-3 * (before.cost - board.bound)
                else barren + 1
            )
            if self._solver != "highs":
                break
        # In slices, so that a single thread still serves the other lanes.
        seconds = max(self.clock.seconds, 5.0)
        while not board.over and self.exact is not None:
            last = self._solver != "highs" or board.bound_rounds > 4 or seconds > self.clock.left_s / 2
            self._whole_model(self.clock.left_s if last else seconds)
            if self._solver != "highs":
                return
            seconds *= 3
            yield True

    def _round(self, width: int) -> Lane:
        board, began, index = self.board, time.monotonic(), self.board.search_rounds
        yield from self._descend(self._beam(width))
        if len(self.problem.groups) > 0 and not board.over and self._affordable(300) == 300:
            board.phase = "dynamic programming"
            nodes = int(min(100 * 1.35**index, 600) * self._rng.uniform(0.9, 1.1))
            yield from self._descend(replanned(self.problem, board.best, self._plant_nodes(), nodes))
        if self.exact is None or board.over:
            return
        board.phase = "re-solving neighbourhoods"
        matrix, seconds = self.exact.matrix, max(0.2 * (time.monotonic() - began), 0.5)
        if not board.best.clean:
            free = neighbourhoods.before_violations(matrix, board.best, 4 * 2**index)
            self.exact.resolve(board, board.best, free, 3 * seconds, clean=True)
        elif board.best.solution is not None and index > 1:
            first = int(self._rng.integers(max(self.problem.hours - DAY_H // 2, 0) + 1))
            free = (
                neighbourhoods.segments(matrix),
                neighbourhoods.hours(matrix, first, first + DAY_H // 2),
                neighbourhoods.disagreement(matrix, board.pool),
            )[index % 3]
            self.exact.resolve(board, board.best, free, seconds, clean=True)
        yield True

    def _descend(self, candidate: Candidate) -> Lane:
        """Let the LP and the plants' own dynamic programmes improve each other until neither gains."""
        candidate = self._polished(candidate)
        yield True
        while self.problem.groups and not self.board.over and self._affordable(100) == 100:
            better = replanned(self.problem, candidate, self._plant_nodes())
            if better.cost > candidate.cost - 1e-3 * max(
                candidate.cost - self.board.bound, self.board.tolerance
            ):
                return
            cost, candidate = candidate.cost, self._polished(better)
            yield True
            if candidate.cost >= cost:
                return

    def _polished(self, candidate: Candidate) -> Candidate:
        self.board.offer(candidate)
        if self.exact is not None:
            candidate = self.exact.polish(self.exact.decisions(candidate)) or candidate
        elif not candidate.clean:
            candidate = land(self.board, candidate)
        self.board.offer(candidate)
        return candidate

    def _beam(self, width: int) -> Candidate:
        board, problem = self.board, self.problem
        assert board.guidance is not None
        board.phase = "beam search"
        relaxation, prices = board.guidance
        cells = min(
            int(self._rng.integers(3000, 5000)),
            20 * width,
            MOST_VALUES // (problem.hours * max(len(relaxation.own), 1)),
        )
        evaluation = relaxation.evaluator(Effort(max(cells, 400)))(prices)
        board.raise_bound(evaluation.bound, "priced")
        penalties = problem.penalties
        if not board.best.clean and board.search_rounds > 1:  # a low penalty can make a violation pay
            penalties = _deterring(problem.scenario)
        guide = build_guide(relaxation, evaluation, penalties, self._rng.uniform(0.12, 0.35), self._rng)
        del evaluation
        began = time.monotonic()
        schedule = beam_search(
            problem,
            guide,
            width,
            lambda: board.over and board.search_rounds > 0 or self.clock.halted.is_set(),
        )
        self._state_s = (time.monotonic() - began) / width
        return Candidate.played(problem, schedule)

    def _affordable(self, width: int) -> int:
        fits = 0.6 * self.clock.left_s / max(self._state_s, 1e-9)
        return max(int(min(width, fits, MOST_STATE_HOURS / self.problem.hours)), 8)

    def _plant_nodes(self) -> int:
        return int(self._rng.integers(3000, 4500))

    def _whole_model(self, seconds: float) -> None:
        assert self.exact is not None
        self.board.phase = "the whole MILP"
        if self.board.over:
            return
        if self._solver == "highs":
            self.exact.solve_whole(self.board, seconds)
        else:
            solve_with(self._solver, self.exact, self.board)

    def _wait_for_prices(self, rounds: int) -> Lane:
        while self.board.bound_rounds < rounds and not self.clock.halted.is_set():
            self.board.phase = "pricing the hours"
            yield False


def _deterring(scenario: Scenario) -> PenaltyPrices:
    given, defaults = scenario.penalty_prices, replace(scenario, penalties=Penalties()).penalty_prices
    return PenaltyPrices(
        *(10 * max(pair) for pair in zip(vars(given).values(), vars(defaults).values(), strict=True))
    )
