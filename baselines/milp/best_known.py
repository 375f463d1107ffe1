"""What is known of one problem's optimum: it lies between a bound and the incumbent, the best schedule."""

from __future__ import annotations

import copy
import math
from typing import Literal

from baselines.milp.bound.tolerances import worth_of_tolerances
from baselines.milp.candidate import Candidate
from baselines.problem.rules import BoundName, valid_bounds
from baselines.problem.window import Problem

BoundSource = BoundName | Literal["none"]


class BestKnown:
    """Every bound is checked against every schedule offered. A source that is contradicted is withdrawn.

    A source that does not know every rule in use is ignored. With none left, the bound is minus infinity.
    Only one thread changes it: a task that finds schedules as it goes is given a `fork`.
    """

    def __init__(self, problem: Problem, first: Candidate, relaxed: BestKnown | None = None) -> None:
        """`relaxed` is of a problem with fewer rules, whose bound holds here too."""
        self.problem = problem
        self.best = first
        self.cheapest = first  # clean or not
        self.faults: dict[BoundSource, str] = {}
        self.exhausted = False  # the problem has been searched to the end
        self._relaxed = relaxed
        self._bounds: dict[BoundSource, float] = {}
        self._valid_sources = valid_bounds(problem.scenario)

    @property
    def bound(self) -> float:
        """Rounding may put it a hair above a schedule's cost. Any more has withdrawn it."""
        relaxed = -math.inf if self._relaxed is None else self._relaxed.bound
        return min(max([relaxed, *self._bounds.values()]), self._least_cost)

    @property
    def bound_source(self) -> BoundSource:
        return max(self._bounds, key=self._bounds.__getitem__, default="none")

    @property
    def gap(self) -> float:
        """In money."""
        return self.best.cost - self.bound

    @property
    def has_plan(self) -> bool:
        """Whether the incumbent is sound, and does more than leave the plants idle."""
        return self.best.is_sound and bool(self.best.trajectory.delivered.storage_mw.any())

    def within(self, gap: float) -> bool:
        unclosable = self.best.tolerance + worth_of_tolerances(self.problem)
        return self.best.excess == 0 and self.gap <= gap + unclosable

    def offer(self, candidate: Candidate) -> None:
        self.best = min(self.best, candidate, key=lambda each: each.rank)
        self.cheapest = min(self.cheapest, candidate, key=lambda each: (each.excess, each.cost))
        if candidate.fault is not None:
            self.faults = {"milp": candidate.fault, **self.faults}
        self._check_bounds({})

    def raise_bound(self, bound: float, source: BoundSource) -> None:
        if source in self._valid_sources and bound > self._bounds.get(source, -math.inf):
            self._check_bounds({source: bound})

    def fork(self) -> BestKnown:
        """A copy for a task, which must not see what others find meanwhile."""
        fork = copy.copy(self)
        fork._relaxed = self._relaxed and self._relaxed.fork()
        return fork

    def merge(self, fork: BestKnown) -> None:
        """The fork's task may still be running."""
        self.exhausted |= fork.exhausted
        self.faults = fork.faults | self.faults
        self.offer(fork.best)
        self.offer(fork.cheapest)
        for source, bound in fork._bounds.items():
            self.raise_bound(bound, source)

    @property
    def _least_cost(self) -> float:
        return math.inf if self.cheapest.excess else self.cheapest.cost

    def _check_bounds(self, new: dict[BoundSource, float]) -> None:
        # The dictionaries are replaced and never changed, since a fork shares them.
        bounds = self._bounds | new
        for source, bound in bounds.items():
            if bound > self._least_cost + self.cheapest.tolerance:
                fault = f"a schedule costs {self._least_cost:,.6f}, below the {source} bound of {bound:,.6f}"
                self.faults = {source: fault} | self.faults
        self._bounds = {source: bound for source, bound in bounds.items() if source not in self.faults}
