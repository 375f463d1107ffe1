"""What is known of one problem's optimum: it lies between a bound and the incumbent, the best schedule."""

from __future__ import annotations

import copy
import math
import threading
from typing import Literal

from baselines.milp.bound.capacity import capacity_bound
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.bound.relaxation import Multipliers, Relaxation
from baselines.milp.bound.tolerances import worth_of_tolerances
from baselines.milp.candidate import Candidate
from baselines.milp.parameters import POOL, WIDE_GAP
from baselines.problem.rules import BoundName, valid_bounds
from baselines.problem.window import Problem
from psu_env.replay.schedule import Schedule

BoundSource = BoundName | Literal["none"]


class Bracket:
    """Every bound is checked against every schedule offered. A source that is contradicted is withdrawn.

    A source that does not know every rule in use is ignored. With none left, the bound is minus infinity.
    """

    def __init__(self, problem: Problem, first: Candidate | None = None) -> None:
        self.problem = problem
        first = first or Candidate.played(problem, Schedule.idle(problem.scenario))
        self.pool = [first]  # best first
        self.cheapest = first  # clean or not
        self.faults: dict[BoundSource, str] = {}
        self.baseline: Bracket | None = None  # the same grid without storage
        self.is_baseline = False
        self.relaxed: Bracket | None = None  # a problem with fewer rules, whose bound holds here too
        self.guidance: tuple[Relaxation, Multipliers] | None = None  # what the search steers by
        self.joint_guidance: JointSolution | None = None  # in its place, where that bound is the better
        self.phase = "starting"
        self.bound_rounds = self.search_rounds = 0
        self.bound_paused = self.bound_finished = False
        self.exhausted = False  # the problem has been searched to the end
        self._bounds: dict[BoundSource, float] = {}
        self._valid_sources = valid_bounds(problem.scenario)
        self._lock = threading.Lock()
        self.raise_bound(capacity_bound(problem), "capacity")

    @property
    def best(self) -> Candidate:
        return self.pool[0]

    @property
    def bound(self) -> float:
        """Rounding may put it a hair above a schedule's cost. Any more has withdrawn it."""
        relaxed = -math.inf if self.relaxed is None else self.relaxed.bound
        return min(max([relaxed, *self._bounds.values()]), self._least_cost)

    @property
    def bound_source(self) -> BoundSource:
        return max(self._bounds, key=self._bounds.__getitem__, default="none")

    @property
    def is_wide(self) -> bool:
        """Whether the gap is a large share of the saving or, if that is not known, of the cost."""
        whole = abs(self.best.cost) if self.baseline is None else self.baseline.best.cost - self.best.cost
        return self.best.cost - self.bound > WIDE_GAP * max(whole, 0.0) + self.best.tolerance

    def within(self, gap: float) -> bool:
        unclosable = self.best.tolerance + worth_of_tolerances(self.problem)
        return self.best.excess == 0 and self.best.cost - self.bound <= gap + unclosable

    def offer(self, candidate: Candidate) -> None:
        with self._lock:
            distinct: list[Candidate] = []
            for each in sorted([*self.pool, candidate], key=lambda each: each.rank):
                if all(abs(each.cost - kept.cost) > 0.01 * kept.tolerance for kept in distinct):
                    distinct.append(each)
            self.pool = distinct[:POOL]
            self.cheapest = min(self.cheapest, candidate, key=lambda each: (each.excess, each.cost))
            if candidate.fault is not None:
                self.faults = {"milp": candidate.fault, **self.faults}
            self._check_bounds({})

    def raise_bound(self, bound: float, source: BoundSource) -> None:
        with self._lock:
            if source in self._valid_sources and bound > self._bounds.get(source, -math.inf):
                self._check_bounds({source: bound})

    def fork(self) -> Bracket:
        """A copy for a task that must not see what others find meanwhile."""
        fork = copy.copy(self)
        fork.relaxed = self.relaxed and self.relaxed.fork()
        return fork

    def merge(self, fork: Bracket) -> None:
        self.faults = fork.faults | self.faults
        self.exhausted |= fork.exhausted
        for candidate in (*fork.pool, fork.cheapest):
            self.offer(candidate)
        for source, bound in fork._bounds.items():
            self.raise_bound(bound, source)

    @property
    def _least_cost(self) -> float:
        return math.inf if self.cheapest.excess else self.cheapest.cost

    def _check_bounds(self, new: dict[BoundSource, float]) -> None:
        # Rebinds and never changes in place, so that a fork and a reader in another thread are safe.
        bounds = self._bounds | new
        for source, bound in bounds.items():
            if bound > self._least_cost + self.cheapest.tolerance:
                fault = f"a schedule costs {self._least_cost:,.6f}, below the {source} bound of {bound:,.6f}"
                self.faults = {source: fault} | self.faults
        self._bounds = {source: bound for source, bound in bounds.items() if source not in self.faults}
