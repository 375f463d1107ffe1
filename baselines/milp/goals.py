"""What a solve searches for: the best schedule of all, or the best that keeps what the caller asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from baselines.milp.bound.advice import advice
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from baselines.milp.optimisation import Optimisation, Setup
from baselines.milp.parameters import EARLY_GAP, FLEET_GAP, SHARE_OF_SAVING, WEAK_SHARE
from baselines.milp.scheduler import Job, run_jobs
from baselines.milp.search.objective import CostUnderUserRows, Objective
from baselines.problem.window import Problem
from psu_env.errors import InputError
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule

WHOLE_BOUND_SHARE = 0.2  # of the budget: for the bound on all schedules, where only some are searched


class Goal:
    """The best schedule of all.

    `whole` is the work on the problem as posed, `searched` that on the goal's own, and `baseline` that on the
    same grid without storage. `gap` is the share of the cost at which the caller wants to stop, if any.
    """

    def __init__(self, problem: Problem, setup: Setup, gap: float | None) -> None:
        self.scenario = problem.scenario
        self._setup = setup
        self._gap = gap
        self.whole = self.searched = Optimisation(Objective(problem), setup, self._gap_to_rest_at)
        self.baseline: Optimisation | None = None
        self._was_given_one = False
        self._gap_at_half_time = math.inf
        self.jobs: list[Job[None]] = []
        self.notes: list[str] = []

    def plan(self, start: Schedule | None) -> None:
        if start is not None:
            self._was_given_one = True
            self.searched.known.offer(Candidate.played(self.searched.problem, start))
        self.jobs += self.searched.jobs()

    def plan_baseline(self, wanted: bool) -> None:
        """Only with commitment does it take a search."""
        has_commitment = self.whole.problem.has_commitment
        if has_commitment and not wanted:
            return
        if has_commitment and self.searched is self.whole and not self.scenario.reservoirs:
            self.baseline = self.whole
            return
        problem = Problem(self.scenario.without_storage())
        self.baseline = Optimisation(Objective(problem), self._setup, self._gap_for_baseline)
        if has_commitment:
            self.jobs += self.baseline.jobs()
        else:
            _close(self.baseline)

    def work(self, tick: Callable[[], None]) -> None:
        """Until it is finished, or the budget is spent. `tick` is called often, in this thread."""
        stopping = self._setup.stopping

        def watch() -> None:
            if stopping.used <= stopping.limit / 2:
                self._gap_at_half_time = self.searched.known.gap
            tick()

        run_jobs(self.jobs, stopping.whole, self._setup.threads, lambda: self.finished, watch)

    @property
    def advice(self) -> str:
        """What was seen to keep the gap wide."""
        return advice(self.searched.known, self.searched.bounding, self._gap_at_half_time)

    @property
    def optimisations(self) -> list[Optimisation]:
        return list(dict.fromkeys([self.whole, self.searched, self.baseline or self.whole]))

    @property
    def finished(self) -> bool:
        return self.searched.is_settled and (self.baseline is None or self.baseline.is_settled)

    @property
    def incumbent(self) -> Candidate:
        return self.searched.known.best

    @property
    def bound(self) -> float:
        return self.whole.known.bound

    @property
    def phase(self) -> str:
        return self.searched.phase

    @property
    def has_schedule(self) -> bool:
        """False if the solve ended so soon that the incumbent is still the one in which the plants idle."""
        return self._was_given_one or self.searched.has_schedule

    @property
    def restricted_bound(self) -> float | None:
        """On the schedules that keep what the caller asks. It is no bound for the whole problem."""
        return None

    @property
    def saving(self) -> float:
        assert self.baseline is not None
        return max(self.baseline.known.best.cost - self.incumbent.cost, 0.0)

    @property
    def wanted_gap(self) -> float:
        """In money."""
        if self._gap is None and self.baseline is not None and self.searched.problem.groups:
            return SHARE_OF_SAVING * self.saving
        return (FLEET_GAP if self._gap is None else self._gap) * abs(self.searched.known.best.cost)

    def conclude(self) -> None:
        """After the search: join what is known, and polish the incumbent."""
        whole, baseline = self.whole, self.baseline
        if baseline is not None and whole.problem.has_commitment and self.searched is whole:
            # Either problem's commitment, with idle plants, is a schedule for the other.
            for one, other in ((baseline, whole), (whole, baseline)):
                one.known.offer(_idle_with(one.problem, other.known.best.trajectory.delivered))
        self.searched.search.last_polish()
        whole.known.offer(self.incumbent)

    def _gap_to_rest_at(self) -> float:
        """By default, a solve does not stop while its first rounds still gain much at little cost."""
        if self._gap is None and not self.searched.is_under_way:
            return min(self.wanted_gap, EARLY_GAP * abs(self.searched.known.best.cost))
        return self.wanted_gap

    def _gap_for_baseline(self) -> float:
        """The saving is as uncertain as the two gaps together, so the work goes to the wider one.

        Whatever gap the caller allows, the baseline goes on until it is no longer weak beside the saving.
        """
        assert self.baseline is not None
        least = FLEET_GAP * abs(self.baseline.known.best.cost)
        asked = max(self.wanted_gap, least * (self._gap is None), 0.5 * self.searched.known.gap)
        return min(asked, max(WEAK_SHARE * self.saving, least))

    def _bound_the_whole(self) -> None:
        """Where the search is on another problem, a few rounds give `Result.bound`."""
        stopping = self._setup.stopping
        self.whole.bounding = BoundRounds(
            self.whole.known, stopping.share(WHOLE_BOUND_SHARE * stopping.limit)
        )
        self.jobs.append(self.whole.bounding.job(full_rounds=1))

    @property
    def _whole_is_bounded(self) -> bool:
        return self.whole.bounding is not None and self.whole.bounding.has_ended


class KeptStorage(Goal):
    """The best commitment around a given storage schedule."""

    def __init__(self, problem: Problem, setup: Setup, gap: float | None, kept: Schedule) -> None:
        super().__init__(problem, setup, gap)
        self._kept = Candidate.played(problem, kept)
        self._was_given_one = True
        self._joined = self._kept, self._kept  # the fleet's incumbent, and the same with the storage
        if replay(self.scenario, Schedule.of(self.scenario, kept.storage_mw), problem.tables).adjusted:
            self.notes.append(
                "the storage schedule to keep breaks rules, which validate lists; what it delivers is kept"
            )
        fleet = Problem(self.scenario.without_storage(), around=self._kept.trajectory)
        self.searched = Optimisation(Objective(fleet), setup, self._gap_to_rest_at)
        if not problem.has_commitment:
            _close(self.searched)

    def plan(self, start: Schedule | None) -> None:
        self._bound_the_whole()
        if self.whole.problem.has_commitment:
            for given in (self._kept.trajectory.delivered, start):
                if given is not None and given.thermal_on is not None:
                    self.searched.known.offer(_idle_with(self.searched.problem, given))
            super().plan(None)

    @property
    def finished(self) -> bool:
        return super().finished and self._whole_is_bounded

    @property
    def incumbent(self) -> Candidate:
        fleet = self.searched.known.best
        if self.whole.problem.has_commitment and fleet is not self._joined[0]:
            found = fleet.trajectory.delivered
            joined = Candidate.played(
                self.whole.problem,
                replace(
                    self._kept.trajectory.delivered, thermal_on=found.thermal_on, thermal_mw=found.thermal_mw
                ),
            )
            self._joined = fleet, replace(joined, marginals=fleet.marginals)
        return self._joined[1]

    @property
    def restricted_bound(self) -> float:
        return self.incumbent.cost - self.searched.known.gap

    def conclude(self) -> None:
        if self.whole.problem.has_commitment:
            self.searched.search.last_polish()
        self.whole.known.offer(self.incumbent)


class UserConstraints(Goal):
    """The best schedule that also keeps the rows which the caller has added to the model."""

    def __init__(self, problem: Problem, setup: Setup, gap: float | None, matrix: Matrix) -> None:
        super().__init__(problem, setup, gap)
        self._objective = CostUnderUserRows(matrix)
        self.searched = Optimisation(self._objective, setup, self._gap_to_rest_at, self.whole)

    def plan(self, start: Schedule | None) -> None:
        self._bound_the_whole()
        given = None if start is None else self.searched.search.start_from(self._objective.judged(start))
        self.jobs += self.searched.jobs(before_search=given)

    @property
    def finished(self) -> bool:
        return super().finished and self._whole_is_bounded

    @property
    def restricted_bound(self) -> float:
        return self.searched.known.bound

    def conclude(self) -> None:
        self.searched.search.last_polish()
        if self.incumbent.excess and self.searched.known.exhausted:
            raise InputError("constraints: no schedule can keep them; loosen them, or check their units")
        if self.incumbent.excess:
            raise InputError(
                "constraints: no schedule that keeps them was found before the search ended, though one may "
                "exist; give it longer, loosen them, or give a start_from that keeps them"
            )
        self.whole.known.offer(self.incumbent)


def _close(fleet: Optimisation) -> None:
    """With no plants and no commitment there is only one schedule, whose cost is the bound."""
    fleet.known.raise_bound(fleet.known.best.cost, "capacity")
    fleet.known.exhausted = True


def _idle_with(problem: Problem, commitment: Schedule) -> Candidate:
    scenario = problem.scenario
    idle = Schedule.of(scenario, Schedule.idle(scenario).storage_mw, commitment.thermal_on)
    # The outputs may have been for another load, and then the dispatch does better without them.
    tries = dict.fromkeys([idle, idle.with_thermal_mw(commitment.thermal_mw)])
    return min((Candidate.played(problem, each) for each in tries), key=lambda each: each.rank)
