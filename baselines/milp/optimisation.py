"""The work on one problem: raise a bound, search for schedules, and solve the whole model if that pays."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.capacity import capacity_bound
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.bound.user_rows import DualisedRows
from baselines.milp.scheduler import Job, paused_while, wait_until
from baselines.milp.search.exact import Exact
from baselines.milp.search.loop import Search
from baselines.milp.search.objective import Objective
from baselines.milp.search.whole_model import is_fleet_with_ramps, is_small, solve_whole
from baselines.milp.stopping import Allowance, Stopping
from psu_env.replay.schedule import Schedule

FIRST_TRY_SHARE = 0.35  # of the budget left: for the whole model, while others still want its thread


class Setup(NamedTuple):
    stopping: Stopping
    seed: int = 0
    solver: str = "highs"  # of the whole model
    threads: int = 2


class Optimisation:
    """`relaxed` is the work on the same problem with fewer terms, whose bound holds here too.

    `wanted_gap` gives the gap, in money, at which the jobs rest. They go on if it narrows again.
    """

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        wanted_gap: Callable[[], float] = lambda: 0.0,
        relaxed: Optimisation | None = None,
    ) -> None:
        self.problem = problem = objective.problem
        self._setup = setup
        self._wanted_gap = wanted_gap
        idle = objective.judged(Schedule.idle(problem.scenario))
        self.known: BestKnown = BestKnown(problem, idle, None if relaxed is None else relaxed.known)
        self.known.raise_bound(capacity_bound(problem), "capacity")
        self.bounding: BoundRounds | None = None
        self._leaves_rows_out = False  # of that bound, so that only the whole model counts them
        if not objective.terms:
            self.bounding = BoundRounds(self.known, setup.stopping)
        elif objective.extended is not None:
            rows = DualisedRows(problem, objective.extended)
            self._leaves_rows_out = len(rows) < len(objective.extended.soft_rows)
            self.bounding = BoundRounds(self.known, setup.stopping, rows)
        needs_whole_model = setup.solver != "highs"
        self.search = Search(
            objective, self.known, setup.stopping, setup.seed, self.bounding, None, needs_whole_model
        )
        self._search_has_ended = False
        self._is_solving_whole = False
        self._is_small = False

    @property
    def has_schedule(self) -> bool:
        """Whether one has been found, or there is no choice to make."""
        has_choice = bool(self.problem.groups) or self.problem.has_commitment
        return self.search.shared.has_schedule or self.known.exhausted or not has_choice

    @property
    def is_settled(self) -> bool:
        """No more work is needed. A schedule is always sought, and a clean one by every operator."""
        known, search = self.known, self.search
        if known.exhausted:
            return True
        if not (self.has_schedule and known.within(self._wanted_gap())):
            return False
        return known.best.clean or search.has_tried_all

    @property
    def is_under_way(self) -> bool:
        """Whether the first, quick rounds are over, in which the bound and the schedule gain most."""
        bounding = self.bounding
        return (bounding is None or bounding.rounds > 2 or bounding.has_ended) and self.search.has_tried_all

    @property
    def phase(self) -> str:
        return "the whole MILP" if self._search_rests() else self.search.phase

    def jobs(self, before_search: Job[None] | None = None) -> list[Job[None]]:
        """A small model has the machine to itself: HiGHS's callbacks would wait on the others' Python."""
        jobs = [paused_while(self._search_rests, self._search(before_search)), self._whole_model()]
        if self.bounding is not None:
            jobs.insert(
                0, paused_while(lambda: self._is_solving_whole and self._is_small, self.bounding.job())
            )
        return [paused_while(lambda: self.is_settled, job) for job in jobs]

    def _search(self, before: Job[None] | None) -> Job[None]:
        yield from before or ()
        yield from self.search.run()
        self._search_has_ended = True

    @property
    def _has_spare_thread(self) -> bool:
        """Under an effort the answer may not depend on the machine, so it is that for two cores."""
        has_two = self._setup.threads > 1 or not self._setup.stopping.clocked
        return has_two and (self.bounding is None or self.bounding.has_ended)

    def _search_rests(self) -> bool:
        return self._is_solving_whole and (self._is_small or not self._has_spare_thread)

    def _whole_model(self) -> Job[None]:
        """Try it when a thread is spare or the search has stalled, and once more with all that is left."""
        search, stopping, solver = self.search, self._setup.stopping, self._setup.solver
        yield from wait_until(lambda: search.has_polished)
        exact = search.shared.exact
        assert exact is not None
        if not search.model_is_whole:
            return
        if solver != "highs":  # it cannot be stopped early, so it goes last
            yield from wait_until(lambda: search.has_tried_all or self._search_has_ended)
            yield from self._solve_whole(exact, 1.0)
            return
        self._is_small = is_small(exact)
        for is_last in (False, True):
            if is_fleet_with_ramps(self.problem) and not self._is_small:
                yield from wait_until(lambda: search.has_tried_all or self._search_has_ended)
            elif is_last or not (self._is_small or self._leaves_rows_out):
                yield from wait_until(
                    lambda: self._has_spare_thread or search.is_stalled or self._search_has_ended
                )
            if stopping.is_spent or not (self._is_small or self._leaves_rows_out or self._highs_fits(exact)):
                return
            takes_all = is_last or (self._has_spare_thread and not self._is_small)
            yield from self._solve_whole(exact, 1.0 if takes_all else FIRST_TRY_SHARE)
            search.idle_turns = 0

    def _highs_fits(self, exact: Exact) -> bool:
        return work.of_first_lp(len(exact.matrix.cost)) < self._setup.stopping.left

    def _solve_whole(self, exact: Exact, share: float) -> Job[None]:
        stopping = self._setup.stopping
        self._is_solving_whole = True
        allowance = Allowance(stopping, share * stopping.left)
        yield from solve_whole(exact, self.known, allowance, self._wanted_gap(), self._setup.solver)
        self._is_solving_whole = False
