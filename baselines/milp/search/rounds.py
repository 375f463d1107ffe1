"""Look for schedules in rounds: dynamic programmes propose, and the exact model polishes and joins."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from baselines.milp.board import Board, Candidate
from baselines.milp.bound.lane import most_cells
from baselines.milp.bound.relaxation import Effort
from baselines.milp.lanes import Lane
from baselines.milp.search import neighbourhoods
from baselines.milp.search.beam.guide import build_guide, pull_towards
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.exact import SMALL, Exact, model_size
from baselines.milp.search.mending import land
from baselines.milp.search.recommit import recommitted
from baselines.milp.search.replan import replanned
from baselines.milp.solvers.others import solve_with
from psu_env.scenario import WEEK_H

ALWAYS_BUILT, MOST_BUILT, BUILT_PER_S = 100_000, 1_500_000, 15_000  # variables in the model
SEARCHED_PER_S = 10_000  # variables, in the first LP of a search; a larger model is slower still
FIRST_WIDTH, LEAST_WIDTH, MOST_STATE_HOURS = 40, 8, 4_000_000  # of the beam
BARREN_ROUNDS = 3  # after so many in a row, the time that is left goes to the whole model
WORTHWHILE = 1e-3  # of the gap: a smaller gain counts as none
SHAKES, SHAKE_WIDTH = 3, 300  # beams near the best schedule, for each round so far
WINDOW_H = 12
DETERRENT = 100.0  # times the dearest penalty on the grid, to steer the beam to clean schedules


class Search:
    def __init__(self, board: Board, solver: str = "highs", seed: int = 0) -> None:
        self.board, self.problem, self.clock = board, board.problem, board.clock
        self._solver, self._seed, self._rng = solver, seed, np.random.default_rng(seed)
        affordable = min(max(BUILT_PER_S * self.clock.limit_s, ALWAYS_BUILT), MOST_BUILT)
        self._builds_model = model_size(self.problem) <= affordable or solver != "highs"
        self._exact: Exact | None = None
        self._state_s = 0.0  # the beam's time for each state that it keeps

    def lane(self) -> Lane:
        board = self.board
        yield from self._first_schedule()
        if self._builds_model and not board.over:
            self._build()
            yield True
        highs = self._solver == "highs"
        small = highs and self._exact is not None and self._exact.open_decisions <= SMALL
        if small:
            board.bound_paused = True  # its steps are all Python here, and would hold up HiGHS's callbacks
            self._whole_model(0.3 * self.clock.left_s)
            board.bound_paused = False
            yield True
        yield from self._rounds(BARREN_ROUNDS if self.problem.groups and highs and not small else 1)
        # In slices at first, so that a single thread still serves the bound.
        seconds = max(self.clock.seconds, 5.0)
        while not board.over and self._exact is not None:
            last = not highs or board.bound_finished or seconds > self.clock.left_s / 2
            self._whole_model(self.clock.left_s if last else seconds)
            if not highs:
                return
            seconds *= 3
            yield True

    def side_lane(self, its_turn: Callable[[], bool], seconds: float) -> Lane:
        """For the fleet alone: a good schedule at once and, in its turn, a closer bound from HiGHS."""
        yield from self._first_schedule()
        yield from self._wait_for_prices(2)
        if not self.clock.halted.is_set():
            self.board.offer(self._beam(self._affordable(6 * FIRST_WIDTH, 0.1)))
            self.board.search_rounds += 1
        while not self.board.over and not its_turn():
            yield False
        if self._highs_fits(seconds) and not self.board.over:
            self._build()
            self._whole_model(seconds)
        self.clock.halted.set()

    def settle(self) -> None:
        """Have the exact model price the best schedule, however little time is left."""
        best, cheapest = self.board.best, min(self.board.pool, key=lambda each: each.cost)
        unpolished = best.solution is None or (cheapest.solution is None and self.board.search_rounds < 2)
        if self._builds_model and self._exact is None and unpolished:
            self._build()
        for hold_power in (False, True):
            if self._exact is not None and (best := self.board.best).solution is None:
                found = self._exact.polish(self._exact.decisions(best), hold_power)
                self.board.offer(found or best)

    def _first_schedule(self) -> Lane:
        yield from self._wait_for_prices(1)
        if not self.clock.halted.is_set():
            found = self._beam(max(FIRST_WIDTH * WEEK_H // max(self.problem.steps, WEEK_H), LEAST_WIDTH))
            self.board.offer(found)
            if self.problem.groups and not found.clean and self.problem.steps <= 2 * WEEK_H:
                self.board.offer(replanned(self.problem, found, self._plant_nodes()))
            if not self._builds_model:
                self._polished(found)
            self.board.search_rounds += 1
        yield True

    def _build(self) -> None:
        self.board.phase = "building the MILP"
        self._exact = Exact(self.problem, self._seed)
        pool = self.board.pool
        for candidate in dict.fromkeys([pool[0], min(pool, key=lambda each: each.cost)]):
            self._polished(candidate)

    def _rounds(self, most_barren: int) -> Lane:
        board, width, barren = self.board, 3 * FIRST_WIDTH, 0
        yield from self._wait_for_prices(2)
        while not board.over and (barren < most_barren or not self._highs_fits(self.clock.left_s)):
            before, width = board.best, self._affordable(2 * width)
            yield from self._round(width)
            board.search_rounds += 1
            gained = before.cost - board.best.cost > WORTHWHILE * (before.cost - board.bound)
            barren = 0 if gained or before.clean != board.best.clean else barren + 1
            if self._solver != "highs":
                return

    def _round(self, width: int) -> Lane:
        board, began, index = self.board, time.monotonic(), self.board.search_rounds
        yield from self._descend(self._beam(width))
        if self.problem.groups and not board.over and self._affordable(300) == 300:
            board.phase = "dynamic programming"
            pair_nodes = int(min(100 * 1.35**index, 600) * self._rng.uniform(0.9, 1.1))
            yield from self._descend(replanned(self.problem, board.best, self._plant_nodes(), pair_nodes))
        seconds = max(0.25 * (time.monotonic() - began), 0.5)
        # Plants that share a merit order get stuck moving one at a time; a nearby beam moves them together.
        if self.problem.scenario.grid == "merit-order" and len(self.problem.groups) > 1:
            for _ in range(SHAKES * index):
                if not board.over and self._affordable(SHAKE_WIDTH) == SHAKE_WIDTH:
                    yield from self._descend(self._beam(SHAKE_WIDTH, near=board.best))
        if self._exact is None or board.over:
            return
        if board.best.clean and not self._highs_fits(self.clock.left_s / 2):
            return
        board.phase, matrix = "re-solving neighbourhoods", self._exact.matrix
        if not board.best.clean:
            free = neighbourhoods.before_violations(matrix, board.best, 4 * 2**index)
            self._exact.resolve(board, board.best, free, 3 * seconds, clean=True)
        elif board.best.solution is not None and index > 1:
            first = int(self._rng.integers(max(self.problem.steps - WINDOW_H, 0) + 1))
            free = (
                neighbourhoods.segments(matrix),
                neighbourhoods.hours(matrix, first, first + WINDOW_H),
                neighbourhoods.disagreement(matrix, board.pool),
            )[index % 3]
            self._exact.resolve(board, board.best, free, seconds, clean=True)
        yield True

    def _descend(self, candidate: Candidate) -> Lane:
        """Let the LP and the plants' own dynamic programmes improve each other until neither gains."""
        board, candidate = self.board, self._polished(candidate)
        yield True
        while self.problem.groups and not board.over and self._affordable(100) == 100:
            to_beat = candidate.cost - WORTHWHILE * max(candidate.cost - board.bound, board.tolerance)
            better = replanned(self.problem, candidate, self._plant_nodes())
            if better.cost > to_beat or (candidate := self._polished(better)).cost > to_beat:
                return
            yield True

    def _polished(self, candidate: Candidate) -> Candidate:
        self.board.offer(candidate)
        if self._exact is not None:
            candidate = self._exact.polish(self._exact.decisions(candidate)) or candidate
        elif not candidate.clean:
            candidate = land(self.board, candidate)
        self.board.offer(candidate)
        return candidate

    def _beam(self, width: int, near: Candidate | None = None) -> Candidate:
        board, problem, penalties = self.board, self.problem, self.problem.penalties
        assert board.guidance is not None
        board.phase = "beam search"
        relaxation, prices = board.guidance
        cells = min(int(self._rng.integers(3000, 5000)), max(20 * width, 400), most_cells(problem))
        evaluation = relaxation.evaluator(Effort(cells))(prices)
        board.raise_bound(evaluation.bound, "priced")
        if board.best.clean or board.search_rounds % 2 == 0:  # where nothing is clean, the cheapest is wanted
            price = DETERRENT * max(penalties.unserved_per_mw, penalties.surplus_per_mw)
            penalties = penalties._replace(
                unserved_per_mw=price, surplus_per_mw=price, reserve_per_mw=price / 2
            )
        bin_share = self._rng.uniform(0.12, 0.35) if near is None else self._rng.uniform(0.05, 0.2)
        guide = build_guide(relaxation, evaluation, penalties, bin_share, self._rng)
        if near is not None:
            volume_mm3 = near.trajectory.states.stores["volume_mm3"][1:]
            pull_towards(problem, guide, volume_mm3, strength=10 ** self._rng.uniform(-3, -1.2))
        del evaluation
        began, first = time.monotonic(), board.search_rounds == 0
        schedule = beam_search(
            problem, guide, width, lambda: self.clock.halted.is_set() or (board.over and not first)
        )
        self._state_s = (time.monotonic() - began) / width
        found = Candidate.played(problem, schedule)
        board.offer(found)
        return recommitted(problem, found)

    def _affordable(self, width: int, of_time_left: float = 0.6) -> int:
        fits = of_time_left * self.clock.left_s / max(self._state_s, 1e-9)
        return max(int(min(width, fits, MOST_STATE_HOURS / self.problem.steps)), LEAST_WIDTH)

    def _highs_fits(self, seconds: float) -> bool:
        """On a large model HiGHS proves nothing, and heeds no limit, until it has solved the first LP."""
        size = model_size(self.problem)
        first_lp_s = (size / SEARCHED_PER_S - 1) * max(size / ALWAYS_BUILT, 1)
        return self._builds_model and first_lp_s <= min(seconds, self.clock.left_s)

    def _plant_nodes(self) -> int:
        return int(self._rng.integers(3000, 4500))

    def _whole_model(self, seconds: float) -> None:
        assert self._exact is not None
        self.board.phase = "the whole MILP"
        if self.board.over:
            return
        if self._solver == "highs":
            self._exact.solve_whole(self.board, seconds)
        else:
            solve_with(self._solver, self._exact, self.board)

    def _wait_for_prices(self, rounds: int) -> Lane:
        while self.board.bound_rounds < rounds and not self.clock.halted.is_set():
            self.board.phase = "pricing the hours"
            yield False
