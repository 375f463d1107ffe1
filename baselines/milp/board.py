"""What the lanes of one solve share: the best schedules, the best bound, and when to stop."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from baselines.milp.bound.capacity import capacity_bound
from baselines.milp.bound.relaxation import Prices, Relaxation
from baselines.milp.lanes import Clock
from baselines.milp.model.marginals import Marginals
from baselines.milp.result import Progress
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

AGREEMENT = 1e-7  # of the sum of the hours' absolute costs: two costs this close are the same
POOL = 5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule that the simulator has played with no adjustment. Once polished, it solves the MILP."""

    trajectory: Trajectory
    cost: float
    clean: bool
    clear: bool  # of the head edges
    solution: FloatArray | None = None
    marginals: Marginals | None = None

    @classmethod
    def played(cls, problem: Problem, schedule: Schedule) -> Candidate:
        trajectory = replay(problem.scenario, schedule, problem.tables)
        if trajectory.adjusted:
            trajectory = replay(problem.scenario, trajectory.delivered, problem.tables)
        clear = not too_near(problem, trajectory.states.heads["head_m"][:-1]).any()
        return cls(trajectory, trajectory.cost, trajectory.clean, clear)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lowest is best. A polished schedule wins a tie."""
        polish = (
            1e-3 * AGREEMENT * self.trajectory.absolute_cost + 1e-12 if self.solution is not None else 0.0
        )
        return not self.clean, not self.clear, self.cost - polish


class Board:
    def __init__(self, problem: Problem, clock: Clock, wanted_gap: Callable[[Board], float]) -> None:
        """`wanted_gap` gives the gap, in money, at which the work stops."""
        self.problem, self.clock, self.wanted_gap = problem, clock, wanted_gap
        self.pool = [Candidate.played(problem, Schedule.idle(problem.scenario))]  # best first
        self.bound = capacity_bound(problem)
        self.bound_source: Literal["capacity", "priced", "milp"] = "capacity"
        self.phase = "starting"
        self.history = [self.progress()]
        self.guidance: tuple[Relaxation, Prices] | None = None  # what the search steers by
        self.bound_rounds = self.search_rounds = 0
        self.bound_paused = self.bound_finished = False
        self.exhausted = False  # the exact model has been solved to the end
        self._lock = threading.Lock()

    @property
    def best(self) -> Candidate:
        return self.pool[0]

    @property
    def tolerance(self) -> float:
        return AGREEMENT * max(self.best.trajectory.absolute_cost, self.problem.price_scale)

    @property
    def within_gap(self) -> bool:
        return self.best.cost - self.bound <= self.wanted_gap(self) + self.tolerance

    @property
    def over(self) -> bool:
        # A first schedule is always sought: the idle one may be within a loose gap, and is of no use.
        content = self.search_rounds > 0 and self.within_gap and (self.best.clean or self.search_rounds > 2)
        return content or self.exhausted or self.clock.left_s == 0

    def progress(self) -> Progress:
        return Progress(self.clock.seconds, self.phase, self.best.cost, min(self.bound, self.best.cost))

    def offer(self, candidate: Candidate) -> None:
        with self._lock:
            before, ranked = self.best, sorted([*self.pool, candidate], key=lambda each: each.rank)
            distinct = np.unique(
                np.round([each.cost / self.tolerance for each in ranked], 2), return_index=True
            )[1]
            self.pool = [ranked[index] for index in sorted(distinct)[:POOL]]
            if self.best is not before:
                self.history.append(self.progress())

    def raise_bound(self, bound: float, source: Literal["priced", "milp"]) -> None:
        with self._lock:
            if bound > self.bound:
                self.bound, self.bound_source = bound, source
                self.history.append(self.progress())
