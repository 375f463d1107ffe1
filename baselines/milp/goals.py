"""What a solve searches for: the best schedule of all, or the best that keeps what the caller asks."""

from __future__ import annotations

import math
from dataclasses import replace

from baselines.milp import parameters
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from baselines.milp.scheduler import Lane
from baselines.milp.search.exact import Exact
from baselines.milp.search.rounds import Search
from baselines.milp.search.user_rows import UserSearch
from baselines.milp.stopping import Stopping
from baselines.milp.unkept import unkept
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule


class Goal:
    """The best schedule of all. `whole` brackets the problem as posed, and `searched` the goal's own."""

    def __init__(self, problem: Problem, stopping: Stopping, seed: int, solver: str) -> None:
        self.scenario, self._stopping, self._seed, self._solver = problem.scenario, stopping, seed, solver
        self.whole = self.searched = Bracket(problem)
        self.lanes: list[Lane[None]] = []
        self.notes: list[str] = []
        self._search: Search | None = None

    def plan(self, start: Schedule | None) -> None:
        if start is not None:
            self.searched.offer(Candidate.played(self.searched.problem, start))
        self._search = Search(self.searched, self._stopping, self._seed, self._solver)
        self.lanes += [
            BoundRounds(self.searched, self._stopping).lane(),
            self._search.lane(),
            self._search.foresight_lane(),
        ]

    def plan_baseline(self, wanted: bool, threads: int) -> None:
        """The same grid without storage. Only with commitment does that take a search."""
        whole, stopping = self.whole, self._stopping
        if not whole.problem.has_commitment:
            whole.baseline = baseline = Bracket(Problem(self.scenario.without_storage()))
            baseline.raise_bound(baseline.best.cost, "capacity")
            baseline.exhausted = True
        elif wanted and self.searched is whole and not self.scenario.reservoirs:
            whole.baseline = whole
        elif wanted:
            whole.baseline = baseline = Bracket(Problem(self.scenario.without_storage()))
            baseline.is_baseline = True
            budget = parameters.SIDE_SHARE * stopping.left * (min(threads, 2) if stopping.clocked else 2)
            search = Search(baseline, stopping, self._seed).baseline_lane(self.searched, budget)
            self.lanes += [BoundRounds(baseline, stopping).lane(), search]
        self.searched.baseline = whole.baseline

    @property
    def brackets(self) -> list[Bracket]:
        return list(dict.fromkeys([self.whole, self.searched, self.whole.baseline or self.whole]))

    @property
    def finished(self) -> bool:
        return all(map(self._stopping.settled, (self.searched, self.whole.baseline or self.searched)))

    @property
    def incumbent(self) -> Candidate:
        return self.searched.best

    @property
    def restricted_bound(self) -> float | None:
        """On the schedules that keep what the caller asks. It is no bound for the whole problem."""
        return None

    def conclude(self) -> None:
        """After the search: join what the brackets know, and polish the incumbent."""
        whole, baseline = self.whole, self.whole.baseline
        if baseline is not None and baseline.is_baseline and self.searched is whole:
            # Either problem's commitment, with idle plants, is a schedule for the other.
            for bracket, other in ((baseline, whole), (whole, baseline)):
                bracket.offer(_idle_with(bracket.problem, other.best.trajectory.delivered))
        if self._search is not None:
            self._search.last_polish()
        whole.offer(self.incumbent)


class KeptStorage(Goal):
    """The best commitment around a given storage schedule."""

    def __init__(self, problem: Problem, stopping: Stopping, seed: int, solver: str, kept: Schedule) -> None:
        super().__init__(problem, stopping, seed, solver)
        self._kept = Candidate.played(problem, kept)
        self._joined = self._kept, self._kept  # the fleet's incumbent, and the same with the storage
        if replay(self.scenario, Schedule.of(self.scenario, kept.storage_mw), problem.tables).adjusted:
            self.notes.append(
                "the storage schedule to keep breaks rules, which validate lists; what it delivers is kept"
            )
        if problem.has_commitment:
            self.searched = Bracket(Problem(self.scenario.without_storage(), around=self._kept.trajectory))
        else:  # there is nothing left to choose
            self.searched = Bracket(problem, self._kept)
            self.searched.raise_bound(self._kept.cost, "capacity")
            self.searched.exhausted = True

    def plan(self, start: Schedule | None) -> None:
        self.lanes.append(BoundRounds(self.whole, self._stopping).lane(full_rounds=1))
        if self.whole.problem.has_commitment:
            for given in (self._kept.trajectory.delivered, start):
                if given is not None and given.thermal_on is not None:
                    self.searched.offer(_idle_with(self.searched.problem, given))
            super().plan(None)

    @property
    def finished(self) -> bool:
        return super().finished and self.whole.bound_finished

    @property
    def incumbent(self) -> Candidate:
        if (fleet := self.searched.best) is not self._joined[0]:
            schedule = replace(
                self._kept.trajectory.delivered, thermal_on=fleet.trajectory.delivered.thermal_on
            )
            self._joined = (
                fleet,
                replace(Candidate.played(self.whole.problem, schedule), marginals=fleet.marginals),
            )
        return self._joined[1]

    @property
    def restricted_bound(self) -> float:
        return self.incumbent.cost - (self.searched.best.cost - self.searched.bound)


class Restricted(Goal):
    """The best schedule of `asked`: the problem with totals that were sold."""

    def __init__(self, problem: Problem, stopping: Stopping, seed: int, solver: str, asked: Problem) -> None:
        super().__init__(problem, stopping, seed, solver)
        self.searched = Bracket(asked)
        self.searched.relaxed = self.whole

    def plan(self, start: Schedule | None) -> None:
        super().plan(start)
        self.lanes.append(BoundRounds(self.whole, self._stopping).lane(full_rounds=2))

    @property
    def finished(self) -> bool:
        return super().finished and self.whole.bound_finished

    @property
    def restricted_bound(self) -> float:
        return self.searched.bound

    def conclude(self) -> None:
        super().conclude()
        self.whole.offer(replace(self.searched.cheapest, excess=0.0))
        if self.incumbent.excess:
            raise unkept(self.searched)


class UserConstraints(Restricted):
    """The best schedule that also keeps the rows which the caller has added to the model."""

    def __init__(self, problem: Problem, stopping: Stopping, seed: int, solver: str, matrix: Matrix) -> None:
        super().__init__(problem, stopping, seed, solver, matrix.problem)
        self._exact = Exact(matrix.problem, seed, solver, matrix)
        self._free = self.whole if matrix.problem is problem else self.searched
        self.searched = Bracket(matrix.problem, replace(self._free.best, excess=math.inf))
        self.searched.relaxed = self._free

    def plan(self, start: Schedule | None) -> None:
        starts = [] if start is None else [Candidate.played(self._free.problem, start)]
        for bracket in dict.fromkeys([self.whole, self._free]):
            self.lanes.append(BoundRounds(bracket, self._stopping).lane(full_rounds=2))
        search = UserSearch(self.searched, self._free, self._stopping, self._exact)
        self.lanes.append(search.lane(starts, self._seed))

    def conclude(self) -> None:
        if self._free.best.excess and self.incumbent.excess:
            raise unkept(self._free)
        if self.incumbent.excess and self.searched.exhausted:
            raise InputError("constraints: no schedule can keep them; loosen them, or check their units")
        if self.incumbent.excess:
            raise InputError(
                "constraints: no schedule that keeps them was found before the search ended, though one may "
                "exist; give it longer, loosen them, or give a start_from that keeps them"
            )
        super().conclude()


def _idle_with(problem: Problem, commitment: Schedule) -> Candidate:
    scenario = problem.scenario
    return Candidate.played(
        problem, Schedule.of(scenario, Schedule.idle(scenario).storage_mw, commitment.thermal_on)
    )
