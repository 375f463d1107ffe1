"""Mend our schedules under the rows that a user has added."""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.parameters import USER_STATE_WORK, USER_WIDTHS, USER_WINDOW_STEPS
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search import neighbourhoods
from baselines.milp.search.diving import Dive
from baselines.milp.search.exact import Exact, with_highs
from baselines.milp.search.rounds import Search
from baselines.milp.search.user_beam import PublicRows, replanned_under
from baselines.milp.stopping import Stopping


class UserSearch:
    """`bracket` is the problem with the rows, and `free` the same without them."""

    def __init__(self, bracket: Bracket, free: Bracket, stopping: Stopping, exact: Exact) -> None:
        self._bracket, self._free, self._stopping, self._exact = bracket, free, stopping, exact
        self._problem = bracket.problem

    def lane(self, starts: list[Candidate], seed: int) -> Lane[None]:
        bracket, stopping, exact, idle = self._bracket, self._stopping, self._exact, self._free.best
        yield from Search(self._free, stopping, seed).starts_lane()
        bracket.phase = "keeping the constraints"
        for start in dict.fromkeys([*starts, *self._free.pool[:2], idle]):
            yield from self._polished(start)
        if exact.is_small:
            yield from with_highs(bracket, stopping, 0.3 * stopping.left, exact.solve_whole)
        bracket.search_rounds += 1
        guide, kept = yield from self._beams(self._free.best)
        if not kept and not stopping.over(bracket):
            yield from Dive(exact, stopping).lane(bracket, guide)
        yield from self._windows()
        if not stopping.over(bracket):
            yield from with_highs(bracket, stopping, stopping.left, exact.solve_whole)

    def _polished(self, candidate: Candidate) -> Lane[bool]:
        """Whether the candidate's whole numbers allow a clean schedule that keeps the rows."""
        polish = partial(self._exact.polish, self._exact.decisions(candidate))
        if (found := (yield Task(work.of_polish(self._problem), polish))) is not None:
            self._bracket.offer(found)
        return found is not None and found.clean and not found.excess

    def _beams(self, plan: Candidate) -> Lane[tuple[Candidate, bool]]:
        """Plan each plant in turn, in rounds of wider beams. Gives the last plan, and if any was kept."""
        problem, stopping, kept = self._problem, self._stopping, False
        if not problem.groups or not len(rows := PublicRows(self._exact.matrix)):
            return plan, False
        counted = np.zeros(len(problem.tables.plants), np.bool_)
        for width in USER_WIDTHS:
            for plant in np.unique(problem.group_plant).tolist():
                if stopping.over(self._bracket):
                    return plan, kept
                counted[plant] = True
                arguments = problem, rows, plan.trajectory, plant, counted, width, lambda: stopping.expired
                plan = yield Task(
                    USER_STATE_WORK * width * problem.steps, partial(replanned_under, *arguments)
                )
            if (yield from self._polished(plan)):
                plan, kept = self._bracket.best, True
        return plan, kept

    def _windows(self) -> Lane[None]:
        """Each sweep over the steps re-solves wider windows than the last."""
        bracket, stopping, exact, span = self._bracket, self._stopping, self._exact, USER_WINDOW_STEPS
        while span < self._problem.steps and not stopping.over(bracket):
            firsts = range(0, self._problem.steps - span // 3, 2 * span // 3)
            budget = 0.6 * stopping.left / len(firsts)
            for first in firsts:
                if not stopping.over(bracket):
                    free = neighbourhoods.steps(exact.matrix, first, first + span)
                    resolve = partial(exact.resolve, free=free, clean=bracket.best.clean)
                    yield from with_highs(bracket, stopping, budget, resolve)
            bracket.search_rounds += 1
            span = 3 * span // 2
