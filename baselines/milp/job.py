"""The problems that one solve works on, and the result that they add up to."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

from baselines.milp.board import Board, Candidate
from baselines.milp.bound.lane import raise_priced_bound
from baselines.milp.lanes import Clock, Crew, Lane
from baselines.milp.result import Progress, ReplayMismatch, Result, Status
from baselines.milp.search.rounds import Search
from baselines.problem.window import Problem
from psu_env.errors import InputWarning
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import validate

SHARE_OF_SAVING = 0.01  # the gap at which a solve stops, unless it is given another
EARLY_GAP = 1e-3  # of the cost: while the first, quick rounds still gain much, the default gap is no looser
FLEET_GAP = 5e-5  # of the cost: the default for a fleet with no storage to schedule
SIDE_SHARE = 0.17  # of a thread's time: for the fleet alone, or for the whole bound beside kept storage
EDGE_GAP = 1e-5  # of the cost: what keeping clear of the head edges may leave after a complete search
GRACE_S = 2.0  # for a step that is under way when the time is up
POLL_S = 0.1


class Job:
    """`whole` is the problem as posed; `searched` is the same, or what kept storage leaves the fleet."""

    def __init__(self, scenario: Scenario, clock: Clock, gap: float | None, solver: str, seed: int) -> None:
        self._scenario, self._clock, self._gap, self._solver, self._seed = scenario, clock, gap, solver, seed
        self._whole = self._searched = Board(Problem(scenario), clock, self._wanted_gap)
        self._fleet: Board | None = None  # without storage
        self._idle_cost: float | None = None  # the same, on a grid where that takes no solve
        self._kept: Schedule | None = None
        self._search: Search | None = None
        self._lanes: list[Lane] = []

    def plan(
        self, start: Schedule | None, kept: Schedule | None, without_storage: bool, threads: int
    ) -> None:
        whole, alone = self._whole, self._scenario.without_storage()
        if not whole.problem.has_commitment:
            self._idle_cost = replay(alone, Schedule.idle(alone)).cost
        if kept is not None:
            self._keep(kept, start)
        elif start is not None:
            whole.offer(Candidate.played(whole.problem, start))
        if kept is None or whole.problem.has_commitment:
            self._search = Search(self._searched, self._solver, self._seed)
            self._lanes += [raise_priced_bound(self._searched), self._search.lane()]
        if whole.problem.has_commitment and without_storage:
            self._fleet = whole
            if self._scenario.reservoirs or kept is not None:
                self._fleet = Board(Problem(alone), self._own_clock(1.0), self._wanted_fleet_gap)
                seconds = SIDE_SHARE * min(threads, 2) * self._clock.left_s
                side = Search(self._fleet, seed=self._seed).side_lane(self._fleets_turn, seconds)
                self._lanes += [raise_priced_bound(self._fleet), side]

    def run(
        self, threads: int, progress: Callable[[Progress], None] | None, stop: threading.Event | None
    ) -> bool:
        """Work until the gap or the time is reached. Returns whether it was interrupted."""
        boards = {self._whole, self._searched, self._fleet or self._whole}
        crew, interrupted, over_at = Crew(self._lanes, threads), False, None
        try:
            while not crew.wait(POLL_S) and not (interrupted := stop is not None and stop.is_set()):
                if progress is not None:
                    progress(self._progress())
                # However short the limit, the first schedule is waited for.
                if all(board.over for board in boards) and (
                    self._search is None or self._searched.search_rounds
                ):
                    over_at = over_at or time.monotonic()
                    if time.monotonic() > over_at + GRACE_S:
                        break
        except KeyboardInterrupt:
            interrupted = True
        finally:
            for board in boards:
                board.clock.halted.set()
        if not crew.wait(GRACE_S * interrupted) and self._search is not None:
            # The old one's solver is still in use.
            self._search = Search(self._searched, self._solver, self._seed)
        return interrupted

    def result(self, interrupted: bool) -> Result:
        whole, searched, fleet = self._whole, self._searched, self._fleet
        if fleet is not None and fleet is not whole and self._kept is None:
            self._exchange_commitments(fleet)
        if self._search is not None:
            self._search.settle()
        best, kept_bound = self._best(), None
        if self._kept is not None:
            kept_bound = (
                best.cost if searched is whole else best.cost - (searched.best.cost - _bound(searched))
            )
        schedule = best.trajectory.delivered
        report = validate(self._scenario, schedule)
        if report.trajectory.adjusted or abs(report.cost - best.cost) > whole.tolerance:
            raise ReplayMismatch(
                f"the schedule for {self._scenario.name} cost {best.cost:,.6f} in the solve and "
                f"{report.cost:,.6f} in the environment; please report this fault"
            )
        whole.pool = [best]
        return Result(
            status="interrupted" if interrupted else self._status(),
            cost=best.cost,
            bound=_bound(whole),
            bound_source=whole.bound_source,
            seconds=self._clock.seconds,
            cost_without_storage=self._idle_cost if fleet is None else fleet.best.cost,
            bound_without_storage=self._idle_cost if fleet is None else _bound(fleet),
            bound_with_kept_storage=kept_bound,
            schedule=schedule,
            report=report,
            history=(*whole.history, whole.progress()._replace(phase="done")),
            marginals=best.marginals if searched is whole else searched.best.marginals,
        )

    def _fleets_turn(self) -> bool:
        return (
            self._searched.over
            or self._searched.search_rounds > 4
            or self._clock.left_s < 0.55 * self._clock.limit_s
        )

    def _own_clock(self, share: float) -> Clock:
        clock = self._clock
        return replace(clock, limit_s=clock.seconds + share * clock.left_s, halted=threading.Event())

    def _keep(self, kept: Schedule, start: Schedule | None) -> None:
        whole, alone = self._whole, self._scenario.without_storage()
        whole.pool = [Candidate.played(whole.problem, kept)]
        self._kept = whole.best.trajectory.delivered
        if abs(self._kept.storage_mw - kept.storage_mw).max(initial=0.0) > 1e-3:
            message = (
                "the storage schedule to keep breaks rules, which validate lists; what it delivers is kept"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
        whole.clock, whole.history = self._own_clock(SIDE_SHARE), [whole.progress()]
        self._lanes.append(raise_priced_bound(whole, last_round=1))
        if whole.problem.has_commitment:
            around = Problem(alone, around=whole.best.trajectory)
            self._searched = Board(around, self._clock, self._wanted_fleet_gap)
            for given in (self._kept, start):
                if given is not None and given.thermal_on is not None:
                    self._searched.offer(Candidate.played(around, _idle_with(alone, given)))

    def _best(self) -> Candidate:
        if self._kept is None or self._searched is self._whole:
            return self._whole.best
        thermal_on = self._searched.best.trajectory.delivered.thermal_on
        return Candidate.played(
            self._whole.problem, Schedule.of(self._scenario, self._kept.storage_mw, thermal_on)
        )

    def _progress(self) -> Progress:
        if self._searched is not self._whole:
            self._whole.offer(self._best())
        return self._whole.progress()._replace(phase=self._searched.phase)

    def _exchange_commitments(self, fleet: Board) -> None:
        """Either problem's commitment, with idle plants, is a schedule for the other."""
        for board, other in ((fleet, self._whole), (self._whole, fleet)):
            given = other.best.trajectory.delivered
            board.offer(Candidate.played(board.problem, _idle_with(board.problem.scenario, given)))

    def _status(self) -> Status:
        board = self._searched
        left = board.best.cost - board.bound
        wanted = self._wanted_gap(board, early=False) if self._kept is None else self._wanted_fleet_gap(board)
        edges = EDGE_GAP * board.best.trajectory.absolute_cost * board.exhausted
        return (
            "within_gap" if self._search is None or left <= wanted + board.tolerance + edges else "time_limit"
        )

    def _wanted_gap(self, board: Board, early: bool = True) -> float:
        cost = board.best.cost
        if self._gap is not None:
            return self._gap * abs(cost)
        without, fleet = self._idle_cost, self._fleet
        if fleet is not None:  # its first schedule is poor, and would make the saving look large
            without = fleet.bound if early and fleet.search_rounds < 2 else fleet.best.cost
        if without is None or not board.problem.groups:
            return FLEET_GAP * abs(cost)
        wanted = SHARE_OF_SAVING * max(without - cost, 0.0)
        quick = early and (board.bound_rounds < 3 or board.search_rounds < 2)
        return min(wanted, EARLY_GAP * abs(cost)) if quick else wanted

    def _wanted_fleet_gap(self, board: Board) -> float:
        if board is not self._searched and board.search_rounds < 2:
            return 0.0
        return (FLEET_GAP if self._gap is None else self._gap) * abs(board.best.cost)


def _idle_with(scenario: Scenario, commitment: Schedule) -> Schedule:
    return Schedule.of(scenario, Schedule.idle(scenario).storage_mw, commitment.thermal_on)


def _bound(board: Board) -> float:
    """Rounding may put a bound a hair above the best cost. Any more than that is a fault."""
    cheapest = min(candidate.cost for candidate in board.pool)
    if board.bound > cheapest + 100 * board.tolerance:
        raise ReplayMismatch(
            f"a schedule for {board.problem.scenario.name} costs {cheapest:,.6f}, below the "
            f"{board.bound_source} bound of {board.bound:,.6f}; please report this fault"
        )
    return min(board.bound, cheapest)
