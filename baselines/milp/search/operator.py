"""An operator is one way of finding a better schedule. It says whether it applies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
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
from baselines.problem.window import Problem

# The rules that the beams and the dynamic programmes plan for. Under any other they are skipped, which leaves
# the operators that work on the model. Add a rule here once these find good schedules under it.
PLANNED_RULES = frozenset(
    [
        *("unit_curves", "head", "net_head", "forbidden_zones", "mixed_modes", "availability", "start_costs"),
        *("minimum_times", "daily_starts", "connection", "pump_fee"),
        *("volume_limits", "volume_targets", "rivers", "end_value"),
        *("market", "position", "load", "thermal_commitment", "renewables", "spinning_reserve"),
        *("thermal_ramps", "start_categories"),
    ]
)


@dataclass(eq=False)
class Shared:
    """What the operators of one search have in common."""

    objective: Objective
    known: BestKnown
    stopping: Stopping
    rng: np.random.Generator
    bounding: BoundRounds | None  # its multipliers and costs to go guide the beams
    search_other: Callable[[Problem, float], Job[Candidate]]  # a search of another problem, on a budget
    exact: Exact | None = None  # once the model has been built
    has_schedule: bool = False  # one has been proposed; until then the incumbent only idles


class Operator(ABC):
    """Its subclasses are `Proposer` and `Refiner`. Whatever they find is replayed before it counts."""

    name: ClassVar[str]  # as the progress line and the yardstick show it
    knows: ClassVar[frozenset[str] | None] = PLANNED_RULES  # None: whatever the model states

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
