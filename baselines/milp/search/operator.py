"""An operator is one way of finding a better schedule. It says whether it applies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.milp.best_known import BestKnown
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job
from baselines.milp.search.exact import Exact
from baselines.milp.search.objective import Objective
from baselines.milp.stopping import Stopping
from baselines.problem.rules import rules_planned_by


@dataclass(eq=False)
class Shared:
    """What the operators of one search have in common."""

    objective: Objective
    known: BestKnown
    stopping: Stopping
    rng: np.random.Generator
    bounding: BoundRounds | None  # its multipliers and costs to go guide the beams
    exact: Exact | None = None  # once the model has been built
    has_schedule: bool = False  # one has been proposed; until then the incumbent only idles
    latest: Candidate | None = None  # the last that was refined, however it compares with the incumbent


class Operator(ABC):
    """Its subclasses are `Proposer` and `Refiner`. Whatever they find is replayed before it counts."""

    name: ClassVar[str]  # as the progress line and the yardstick show it
    knows: ClassVar[frozenset[str] | None] = rules_planned_by("programme")  # None: whatever the model states

    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self.problem = shared.known.problem
        self.known = shared.known
        self.stopping = shared.stopping
        self.rng = shared.rng


class Proposer(Operator):
    """It looks for a new schedule. Most look harder each time that they are called."""

    calls = 0

    @abstractmethod
    def applies(self) -> bool:
        """Whether it suits the problem, and a call fits in the budget that is left."""

    @abstractmethod
    def propose(self) -> Job[Candidate | None]: ...


class Refiner(Operator):
    """It improves a given schedule, quickly. Every proposal goes through the refiners."""

    @abstractmethod
    def applies(self, candidate: Candidate) -> bool: ...

    @abstractmethod
    def refine(self, candidate: Candidate) -> Job[Candidate | None]: ...
