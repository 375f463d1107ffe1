"""The search: one loop over a list of operators.

In each turn a proposer looks for a schedule, and the refiners then improve it until none of them gains. The
proposers share the budget by what each has lately gained. `scripts/benchmarks/yardstick.py --without each`
measures what every operator earns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from baselines.milp import parameters, work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.rounds import BoundRounds
from baselines.milp.candidate import Candidate
from baselines.milp.model import model_size
from baselines.milp.scheduler import Job, Task, wait_until
from baselines.milp.search.beam.joint import JointBeam
from baselines.milp.search.beam.priced import FineBeam, FirstBeam, NearBeam, PricedBeam
from baselines.milp.search.exact import Exact
from baselines.milp.search.objective import Objective
from baselines.milp.search.operator import Operator, Proposer, Refiner, Shared
from baselines.milp.search.recommit import Recommit
from baselines.milp.search.replan import Land, Replan
from baselines.milp.search.rounding import Rounding
from baselines.milp.search.windows import HeadWindows, Mend, Polish, UnitWindows
from baselines.milp.stopping import Stopping
from baselines.problem.rules import rules_in_use, valid_bounds

# The refiners are tried in this order, and so are the proposers at first.
OPERATORS: list[type[Operator]] = [
    *(Land, Recommit, Polish, Replan),
    *(FirstBeam, Rounding, FineBeam, PricedBeam, Mend, JointBeam, NearBeam, UnitWindows, HeadWindows),
]
WORTHWHILE = 1e-3  # of the gap: a smaller gain counts as none
LEAST_WEIGHT = 0.2  # of the most successful proposer's share of the budget, so that none is given up
MEMORY = 0.5  # how much of a proposer's record is left after another call


@dataclass(eq=False)
class _Record:
    gained: float = 0.0
    spent: float = 0.0
    due: float = 0.0  # the proposer with the least goes next

    @property
    def rate(self) -> float:
        return self.gained / self.spent if self.spent else 0.0


class Search:
    def __init__(
        self,
        objective: Objective,
        known: BestKnown,
        stopping: Stopping,
        seed: int = 0,
        bounding: BoundRounds | None = None,
        operators: Sequence[type[Operator]] | None = None,
        needs_whole_model: bool = False,
    ) -> None:
        self.shared = Shared(objective, known, stopping, np.random.default_rng(seed), bounding)
        self.phase = "starting"
        self.idle_turns = 0  # in a row, that gained nothing
        self.has_polished = False  # the model is built, and has priced the incumbent
        self._seed = seed
        self.builds_model, self.model_is_whole = _model_within(objective, stopping.limit, needs_whole_model)
        rules = objective.terms
        # Under a rule that not even the model states, nothing would be left, so every operator may try.
        if "milp" in valid_bounds(objective.problem.scenario):
            rules |= rules_in_use(objective.problem.scenario)
        usable = [
            operator(self.shared)
            for operator in (OPERATORS if operators is None else operators)
            if operator.knows is None or rules <= operator.knows
        ]
        self._refiners = [each for each in usable if isinstance(each, Refiner)]
        self._records = {each: _Record() for each in usable if isinstance(each, Proposer)}

    @property
    def has_tried_all(self) -> bool:
        """Whether every proposer that applies has had a turn."""
        if self._wants_model and not self.shared.stopping.is_spent:
            return False
        return all(proposer.calls > 0 for proposer in self._applicable())

    @property
    def is_stalled(self) -> bool:
        return self.has_tried_all and self.idle_turns >= 2 * len(self._applicable())

    def run(self) -> Job[None]:
        """Until the budget is spent, or no operator applies. The first turn is taken on any budget."""
        bounding = self.shared.bounding
        while True:
            had_work = yield from self.turn()
            if not had_work and bounding is not None:  # it may yet give a beam its guidance
                yield from wait_until(lambda: bounding.has_ended or bool(self._applicable()))
            if self.shared.stopping.is_spent or not (had_work or self._applicable()):
                return

    def turn(self) -> Job[bool]:
        """Returns whether there was anything to do. The model is not built until there is a schedule."""
        applicable = self._applicable()
        may_build = self._wants_model and not self.shared.stopping.is_spent
        if may_build and (self.shared.has_schedule or not applicable):
            yield from self._build_model()
            return True
        if not applicable:
            return False
        proposer = min(applicable, key=lambda each: (each.calls > 0, self._records[each].due))
        known, stopping = self.shared.known, self.shared.stopping
        before, began, was_first = known.best, stopping.used, not self.shared.has_schedule
        self.phase = proposer.name
        found = yield from proposer.propose()
        if found is not None:
            yield from self._take(found)
            self.shared.has_schedule = True
        proposer.calls += 1
        gain = self._gain(before, known.best)
        self.idle_turns = 0 if gain else self.idle_turns + 1
        # Any first schedule gains far more than is left to gain, which says nothing of its proposer.
        self._book(proposer, gain * (not was_first), stopping.used - began, applicable)
        return True

    def start_from(self, candidate: Candidate) -> Job[None]:
        """Take a schedule from elsewhere, and refine it on the model if there is to be one."""
        self.shared.known.offer(candidate)
        if self._wants_model:
            yield from self._build_model()
        yield from self._take(candidate)
        self.shared.has_schedule = True

    def _take(self, candidate: Candidate) -> Job[None]:
        """Offer a schedule, and let the refiners improve it until each has failed to."""
        self.shared.known.offer(candidate)
        tried: set[Refiner] = set()
        while refiner := next((r for r in self._refiners if r not in tried and r.applies(candidate)), None):
            self.phase = refiner.name
            found = (yield from refiner.refine(candidate)) or candidate
            self.shared.known.offer(found)
            better = min(candidate, found, key=lambda each: each.rank)
            tried = {refiner} if self._gain(candidate, better) else tried | {refiner}
            candidate = better
        self.shared.latest = candidate

    def last_polish(self) -> None:
        """Have the exact model price the incumbent, however little time is left."""
        known = self.shared.known
        if self._wants_model and (known.best.solution is None or known.cheapest.solution is None):
            self.shared.exact = self._new_model(known.best)
        for candidate, hold_power in ((known.cheapest, False), (None, False), (None, True)):
            candidate = candidate or known.best
            if (exact := self.shared.exact) is not None and candidate.solution is None:
                known.offer(exact.polish(exact.decisions(candidate), hold_power) or candidate)

    def _applicable(self) -> list[Proposer]:
        return [proposer for proposer in self._records if proposer.applies()]

    def _gain(self, before: Candidate, after: Candidate) -> float:
        """In money, and 0 if it is not worthwhile. To come nearer to clean is worth the whole gap."""
        whole = abs(before.cost) + before.tolerance
        gap = max(min(before.cost - self.shared.known.bound, whole), before.tolerance)
        if after.excess < (1 - WORTHWHILE) * before.excess or after.clean > before.clean:
            return gap
        gain = before.cost - after.cost
        return gain if gain > max(WORTHWHILE * gap, before.tolerance) else 0.0

    def _book(self, proposer: Proposer, gain: float, spent: float, applicable: list[Proposer]) -> None:
        """Stride scheduling: a proposer's next turn is put off by what it spent, over its weight."""
        record = self._records[proposer]
        record.gained = MEMORY * record.gained + gain
        record.spent = MEMORY * record.spent + spent
        best_rate = max(self._records[each].rate for each in applicable)
        weight = max(record.rate / best_rate, LEAST_WEIGHT) if best_rate else 1.0
        record.due += spent / weight

    @property
    def _wants_model(self) -> bool:
        return self.builds_model and self.shared.exact is None

    def _new_model(self, around: Candidate) -> Exact:
        return Exact(self.shared.objective, self._seed, None if self.model_is_whole else around)

    def _build_model(self) -> Job[None]:
        known = self.shared.known
        self.phase = "building the MILP"
        self.shared.exact = yield Task(work.of_building(known.problem), partial(self._new_model, known.best))
        for candidate in dict.fromkeys([known.best, known.cheapest]):
            yield from self._take(candidate)
        self.has_polished = True


def _model_within(objective: Objective, budget: float, needs_whole: bool) -> tuple[bool, bool]:
    """Whether to build the model, and whether with every head range or only a corridor of them."""
    problem = objective.problem
    if "milp" not in valid_bounds(problem.scenario):
        return False, False
    if needs_whole or not objective.allows_corridor:
        return True, True
    affordable = min(
        max(parameters.BUILT_PER_BUDGET * budget, parameters.ALWAYS_BUILT), parameters.MOST_BUILT
    )
    narrow = model_size(problem, min(problem.ranges, parameters.CORRIDOR))
    whole = model_size(problem)
    if whole <= affordable:
        return True, True
    # A polish or a window works on a few ranges, so the others cost little but memory. A corridor has to be
    # built again whenever a schedule leaves it.
    builds = narrow <= affordable and budget >= parameters.NARROW_BUDGET
    return builds, whole <= parameters.MOST_WITH_EVERY_RANGE
