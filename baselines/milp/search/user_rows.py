"""Mend our schedules under the rows that a user has added, a window of steps at a time."""

from __future__ import annotations

from functools import partial

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.parameters import USER_WINDOW_STEPS
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search import neighbourhoods
from baselines.milp.search.exact import Exact, with_highs
from baselines.milp.search.rounds import Search
from baselines.milp.stopping import Stopping


def keep_user_rows(
    bracket: Bracket, whole: Bracket, stopping: Stopping, exact: Exact, starts: list[Candidate], seed: int
) -> Lane[None]:
    """`whole` is the problem without the rows. Each sweep over the steps has wider windows than the last."""
    problem, idle = bracket.problem, whole.best
    yield from Search(whole, stopping, seed).starts_lane()
    bracket.phase = "keeping the constraints"
    for start in dict.fromkeys([*starts, *whole.pool[:2], idle]):
        polish = partial(exact.polish, exact.decisions(start))
        if (polished := (yield Task(work.of_polish(problem), polish))) is not None:
            bracket.offer(polished)
    if exact.is_small:
        yield from with_highs(bracket, stopping, 0.3 * stopping.left, exact.solve_whole)
    bracket.search_rounds += 1
    span = USER_WINDOW_STEPS
    while span < problem.steps and not stopping.over(bracket):
        firsts = range(0, problem.steps - span // 3, 2 * span // 3)
        budget = 0.6 * stopping.left / len(firsts)
        for first in firsts:
            if not stopping.over(bracket):
                free = neighbourhoods.steps(exact.matrix, first, first + span)
                resolve = partial(exact.resolve, free=free, clean=bracket.best.clean)
                yield from with_highs(bracket, stopping, budget, resolve)
        bracket.search_rounds += 1
        span = 3 * span // 2
    if not stopping.over(bracket):
        yield from with_highs(bracket, stopping, stopping.left, exact.solve_whole)
