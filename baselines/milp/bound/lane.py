"""Raise the priced bound in rounds of rising effort, each fitted to the time that is left."""

from __future__ import annotations

import time
from collections.abc import Generator

from baselines.milp.board import Board
from baselines.milp.bound.ascent import Ascent, with_commitment_prices
from baselines.milp.bound.relaxation import Effort, Prices, Relaxation
from baselines.milp.lanes import Lane
from baselines.problem.window import Problem

MOST_VALUES = 30_000_000  # cells by hours by plants, held at once for tracing
FINAL_CELLS, FINAL_NODES = 64_000, 100_000
LAST_ROUND = 6
# Cells, steps, the first and last step's size, and the most that it may take of the time left.
PLAIN_ROUNDS = (250, 50, (0.05, 0.01), 0.15), (1000, 150, (0.015, 0.001), 0.35)


def most_cells(problem: Problem) -> int:
    return max(MOST_VALUES // (problem.steps * max(len(problem.tables.plants), 1)), 50)


def raise_priced_bound(board: Board, last_round: int = LAST_ROUND) -> Lane:
    """First price power and water alone, which also guides the search; then whole units and head too."""
    problem, relaxation = board.problem, Relaxation(board.problem)
    prices = relaxation.zero._replace(balance=problem.idle_price)
    for cells, steps, shares, of_time_left in PLAIN_ROUNDS:
        effort, seconds = (
            Effort(min(cells, most_cells(problem)), chords=True),
            of_time_left * board.clock.left_s,
        )
        prices = yield from _climb(board, relaxation, prices, effort, steps, shares, seconds)
        board.guidance = relaxation, prices
        board.bound_rounds += 1
    if not board.over:
        # HiGHS bounds a fleet with no storage more closely than further rounds would.
        yield from _full_rounds(board, relaxation, prices, last_round if problem.groups else 1)
    board.bound_finished = True


def _full_rounds(board: Board, relaxation: Relaxation, prices: Prices, rounds: int) -> Lane:
    problem, clock = board.problem, board.clock
    began, cells = time.monotonic(), min(2000, most_cells(problem))
    evaluation = relaxation.evaluator(Effort(cells))(prices)
    cell_s = (time.monotonic() - began) / cells
    board.raise_bound(evaluation.bound, "priced")
    prices = with_commitment_prices(relaxation, evaluation)
    del evaluation

    first_share = 0.01 if problem.has_commitment else 0.02
    for index in range(rounds):
        began, cells = time.monotonic(), min(int(1000 * 1.4**index), most_cells(problem))
        effort = Effort(cells, chords=index < 2, nodes=1500 * (index + 1))
        shares = first_share * 0.5**index, 0.05 * first_share * 0.5**index
        prices = yield from _climb(
            board, relaxation, prices, effort, 250 * 2**index, shares, 0.88 * clock.left_s
        )
        if board.over:
            return
        spare_s = min(0.15 * (time.monotonic() - began) + 0.1, 0.6 * clock.left_s)
        final = Effort(max(min(int(spare_s / cell_s), FINAL_CELLS), cells), False, FINAL_NODES, traced=False)
        board.raise_bound(relaxation.evaluator(final)(prices).bound, "priced")
        board.bound_rounds += 1
        yield True


def _climb(
    board: Board,
    relaxation: Relaxation,
    start: Prices,
    effort: Effort,
    steps: int,
    shares: tuple[float, float],
    seconds: float,
) -> Generator[bool, None, Prices]:
    """Steps that shrink from the first share to the second, over `steps` or `seconds` if that is sooner."""
    ascent, evaluate = Ascent(relaxation, start), relaxation.evaluator(effort)
    done, began = 0.0, time.monotonic()
    while done < 1 and not board.over:
        if board.bound_paused:
            yield False
            continue
        evaluation = evaluate(ascent.prices)
        board.raise_bound(evaluation.bound, "priced")
        ascent.step(evaluation, shares[0] * (shares[1] / shares[0]) ** done)
        done = max(ascent.rounds / steps, (time.monotonic() - began) / max(seconds, 1e-9))
        yield True
    return ascent.average
