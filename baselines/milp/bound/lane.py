"""Raise the priced bound in rounds of rising effort, each fitted to the time that is left."""

from __future__ import annotations

import time
from collections.abc import Generator

from baselines.milp.board import Board
from baselines.milp.bound.ascent import Ascent, with_commitment_prices
from baselines.milp.bound.relaxation import Effort, Prices, Relaxation
from baselines.milp.lanes import Lane
from baselines.milp.problem import Problem

MOST_VALUES = 30_000_000  # cells by hours by plants, held at once for tracing
FINAL_CELLS, FINAL_NODES = 48_000, 100_000
LAST_ROUND = 8
import os, json

TUNE = dict(
    steps=250, cells=1000, grow=2.0, cgrow=1.0, nodes=300, a0=0.01, a1=0.0005, decay=0.6, chords=True
) | json.loads(os.environ.get("TUNE", "{}"))


def most_cells(problem: Problem) -> int:
    return max(MOST_VALUES // (problem.hours * max(len(problem.tables.plants), 1)), 50)


def raise_priced_bound(board: Board, last_round: int = LAST_ROUND) -> Lane:
    yield from _rounds(board, last_round if board.problem.groups else 1)  # HiGHS bounds a fleet alone more closely
    board.bound_finished = True


def _rounds(board: Board, last_round: int) -> Lane:
    problem, clock = board.problem, board.clock
    relaxation = Relaxation(problem)
    prices = relaxation.zero._replace(balance=problem.idle_price)

    # Prices on power and water alone, which are also the ones that guide the search.
    for cells, steps, shares, of_time_left in (
        (250, 50, (0.05, 0.01), 0.15),
        (1000, 150, (0.015, 0.001), 0.35),
    ):
        effort = Effort(min(cells, most_cells(problem)), chords=True)
        prices = yield from _climb(
            board, relaxation, prices, effort, steps, shares, of_time_left * clock.left_s
        )
        board.guidance = relaxation, prices
        board.bound_rounds += 1
    if board.over:
        return

    began = time.monotonic()
    evaluation = relaxation.evaluator(Effort(min(2000, most_cells(problem))))(prices)
    cell_s = (time.monotonic() - began) / min(2000, most_cells(problem))
    board.raise_bound(evaluation.bound, "priced")
    prices = with_commitment_prices(relaxation, evaluation)
    del evaluation

    # Then prices on whole units and on the shared head as well.
    for index in range(last_round):
        if board.over:
            return
        began, cells = time.monotonic(), min(int(TUNE["cells"] * TUNE["cgrow"] ** index), most_cells(problem))
        shares = TUNE["a0"] * TUNE["decay"] ** index, TUNE["a1"] * TUNE["decay"] ** index
        effort, steps = (
            Effort(cells, TUNE["chords"], TUNE["nodes"]),
            int(TUNE["steps"] * TUNE["grow"] ** index),
        )
        prices = yield from _climb(board, relaxation, prices, effort, steps, shares, 0.88 * clock.left_s)
        spare_s = min(0.15 * (time.monotonic() - began) + 0.1, 0.6 * clock.left_s)
        if board.over:
            return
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
    """Steps that shrink from the first share to the second, over `steps` or `seconds`, whichever ends first."""
    ascent, evaluate = Ascent(relaxation, start), relaxation.evaluator(effort)
    done, began = 0.0, time.monotonic()
    while done < 1 and not board.over:
        evaluation = evaluate(ascent.prices)
        board.raise_bound(evaluation.bound, "priced")
        ascent.step(evaluation, shares[0] * (shares[1] / shares[0]) ** done)
        done = max(ascent.rounds / steps, (time.monotonic() - began) / max(seconds, 1e-9))
        yield True
    return ascent.average
