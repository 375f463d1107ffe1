"""Look for schedules in rounds: dynamic programmes propose, and the exact model polishes and joins."""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.milp import parameters, work
from baselines.milp.bound.joint.lattice import has_joint_bound
from baselines.milp.bound.relaxation import Resolution
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.model import model_size
from baselines.milp.parameters import FIRST_WIDTH, LEAST_WIDTH, WORTHWHILE
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search.exact import Exact, with_highs
from baselines.milp.search.mending import mended
from baselines.milp.search.neighbourhoods import Neighbourhoods
from baselines.milp.search.proposals import Proposals
from baselines.milp.stopping import Stopping
from baselines.problem.window import Problem


class Search:
    def __init__(self, bracket: Bracket, stopping: Stopping, seed: int = 0, solver: str = "highs") -> None:
        self._bracket, self._problem, self._stopping = bracket, bracket.problem, stopping
        self._solver, self._seed, self._rng = solver, seed, np.random.default_rng(seed)
        self._proposals = Proposals(bracket, stopping, self._rng)
        self._builds_model, self._most_size = _model_within(self._problem, stopping.limit, solver)
        self._neighbourhoods: Neighbourhoods | None = None
        self._neighbourhood_share = 1
        self._exact: Exact | None = None

    def lane(self) -> Lane[None]:
        bracket, stopping, highs = self._bracket, self._stopping, self._solver == "highs"
        yield from self._first_schedule()
        if self._builds_model and not self._over:
            yield from self._build()
        small = highs and self._exact is not None and self._exact.is_small
        if small:
            bracket.bound_paused = True  # its steps are all Python here, and would hold up HiGHS's callbacks
            yield from self._whole_model(0.3 * stopping.left)
            bracket.bound_paused = False
        most_barren = parameters.BARREN_ROUNDS if self._problem.groups and not small else 1
        yield from self._rounds(most_barren, until_round=np.inf if highs else 2)
        # In slices at first, so that a single thread still serves the bound.
        budget = max(stopping.used, 5.0)
        while not self._over and self._exact is not None:
            last = not highs or bracket.bound_finished or budget > stopping.left / 2
            yield from self._whole_model(stopping.left if last else budget)
            if last:
                return
            budget *= 3

    def starts_lane(self) -> Lane[None]:
        """Only a few good schedules, for another search to start from."""
        self._builds_model = False
        yield from self._first_schedule(mends=False)
        yield from self._wait_for_prices(2)
        if not self._stopping.expired:
            yield from self._proposals.beam(self._proposals.affordable(6 * FIRST_WIDTH, 0.1))
            self._bracket.search_rounds += 1

    def baseline_lane(self, main: Bracket, budget: float) -> Lane[None]:
        """For the fleet alone: a good schedule at once and, once `main` has one, a bound from HiGHS."""
        stopping, builds_model = self._stopping, self._builds_model
        yield from self.starts_lane()
        self._builds_model = builds_model
        while not (
            self._over
            or stopping.over(main)
            or main.search_rounds > 4
            or stopping.used > 0.45 * stopping.limit
        ):
            yield None
        if self._highs_fits(budget) and not self._over:
            yield from self._build()
            yield from self._whole_model(budget)

    def last_polish(self) -> None:
        """Have the exact model price the incumbent, however little time is left."""
        bracket = self._bracket
        unpolished = bracket.best.solution is None or (
            bracket.cheapest.solution is None and bracket.search_rounds < 2
        )
        if self._builds_model and self._exact is None and unpolished:
            self._exact = Exact(self._problem, self._seed, most_size=self._most_size, around=bracket.best)
        for candidate, hold_power in ((bracket.cheapest, False), (None, False), (None, True)):
            candidate = candidate or bracket.best
            if self._exact is not None and candidate.solution is None:
                bracket.offer(self._exact.polish(self._exact.decisions(candidate), hold_power) or candidate)

    @property
    def _over(self) -> bool:
        return self._stopping.over(self._bracket)

    def _first_schedule(self, mends: bool = True) -> Lane[None]:
        problem = self._problem
        yield from self._wait_for_prices(1)
        in_time = work.of_evaluation(problem, Resolution(50)) < self._stopping.grace_s
        if in_time and not self._stopping.interrupted:
            width = max(min(parameters.FIRST_STATE_STEPS // problem.steps, FIRST_WIDTH), LEAST_WIDTH)
            found = yield from self._proposals.beam(width)
            limits_starts = (problem.tables.plants["max_starts_per_day"] >= 0).any()
            if limits_starts and not (found.clean or self._stopping.expired):
                found = min(found, (yield from self._proposals.beam(width)), key=lambda each: each.rank)
            affordable = work.of_replanning(problem, parameters.PLANT_NODES[1], None) <= max(
                self._stopping.left, 1.0
            )
            if problem.groups and (found.excess or not found.clean) and affordable:
                found = min(found, (yield from self._proposals.replan(found)), key=lambda each: each.rank)
            if mends and not self._builds_model and not found.clean:
                yield from self._polished(found)
            self._bracket.search_rounds += 1

    def foresight_lane(self) -> Lane[None]:
        """The dp policy's plan, so that a solve is no worse. It waits until it is needed, or must start."""
        bracket, problem, stopping = self._bracket, self._problem, self._stopping
        needed = work.of_foresight(problem)
        most = (
            parameters.FORESIGHT_SHARE * stopping.limit * (1 + stopping.clocked)
        )  # `needed` is only a guess
        if not problem.groups or problem.is_restricted or needed > max(most, parameters.QUICK_FORESIGHT):
            return
        while (
            needed > parameters.QUICK_FORESIGHT and stopping.used < parameters.FORESIGHT_FROM * stopping.limit
        ):
            if bracket.search_rounds > 0 and not bracket.best.clean:
                break
            if self._over:  # a gap that the caller gave is all that is asked
                if stopping.gap is not None or not stopping.clocked:
                    return
                break
            yield None
        if not stopping.expired:
            yield from self._proposals.foresee()

    def _build(self) -> Lane[None]:
        bracket = self._bracket
        bracket.phase = "building the MILP"
        build = partial(Exact, self._problem, self._seed, self._solver, None, self._most_size, bracket.best)
        self._exact = exact = yield Task(work.of_building(self._problem), build)
        self._neighbourhoods = Neighbourhoods(exact)
        for candidate in dict.fromkeys([bracket.best, bracket.cheapest]):
            yield from self._polished(candidate)

    def _rounds(self, most_barren: int, until_round: float) -> Lane[None]:
        bracket, width, barren = self._bracket, 3 * FIRST_WIDTH, 0
        small = self._exact is not None and self._exact.is_small
        yield from self._wait_for_prices(2)
        while not self._over and bracket.search_rounds < until_round:
            if (
                barren >= most_barren
                and (small or not bracket.joint_guidance)
                and self._highs_fits(self._stopping.left)
            ):
                return
            before, width = bracket.best, self._proposals.affordable(2 * width)
            yield from self._round(width)
            bracket.search_rounds += 1
            if (
                bracket.search_rounds == 2
                and not bracket.within(parameters.LOOSE_GAP * abs(bracket.best.cost))
                and self._exact is not None
                and not has_joint_bound(self._problem)
                and self._highs_fits(self._stopping.left / 3)
            ):
                yield from self._whole_model(
                    self._stopping.left / 3
                )  # its relaxation may beat the priced bound
            gained = before.cost - bracket.best.cost > WORTHWHILE * (before.cost - bracket.bound)
            barren = 0 if gained or before.clean != bracket.best.clean else barren + 1

    def _round(self, width: int) -> Lane[None]:
        bracket, proposals, began = self._bracket, self._proposals, self._stopping.used
        index, cost_before = bracket.search_rounds, bracket.best.cost
        if self._exact is not None and bracket.best.solution is None:  # another lane found it
            yield from self._polished(bracket.best)
        yield from self._descend((yield from proposals.beam(width)))
        if self._has_room_for(300) and bracket.joint_guidance is None:
            pair_nodes = int(min(100 * 1.35**index, 600) * self._rng.uniform(0.9, 1.1))
            yield from self._descend((yield from proposals.replan(bracket.best, pair_nodes)))
        budget = max(0.25 * (self._stopping.used - began), 0.5)
        # Plants that share a merit order get stuck moving one at a time; a nearby beam moves them together.
        if not (self._problem.is_market or self._problem.has_commitment) and len(self._problem.groups) > 1:
            for _ in range(parameters.NEAR_BEAMS * index):
                if self._has_room_for(parameters.NEAR_WIDTH):
                    yield from self._descend((yield from proposals.beam(parameters.NEAR_WIDTH, bracket.best)))
        if not self._over:
            yield from self._neighbourhood(budget, cost_before - bracket.best.cost)

    def _neighbourhood(self, budget: float, gained_before: float) -> Lane[None]:
        """While neighbourhoods gain more than the rest of a round, their share of it doubles."""
        bracket, before = self._bracket, self._bracket.best
        early = bracket.search_rounds < 2 and before.clean and not bracket.is_wide
        if self._neighbourhoods is None or early:
            return
        bracket.phase = "re-solving neighbourhoods"
        budget *= self._neighbourhood_share if before.clean else 3
        yield from with_highs(bracket, self._stopping, budget, self._neighbourhoods.improve)
        ahead = before.cost - bracket.best.cost > max(
            gained_before, WORTHWHILE * (before.cost - bracket.bound)
        )
        self._neighbourhood_share = min(2 * self._neighbourhood_share, 8) if ahead else 1

    def _descend(self, candidate: Candidate) -> Lane[None]:
        """Let the LP and the plants' own dynamic programmes improve each other until neither gains."""
        candidate = yield from self._polished(candidate)
        while self._has_room_for(100):
            gap = max(candidate.cost - self._bracket.bound, candidate.tolerance)
            to_beat = candidate.cost - WORTHWHILE * gap
            better = yield from self._proposals.replan(candidate)
            if better.cost > to_beat or (candidate := (yield from self._polished(better))).cost > to_beat:
                return

    def _polished(self, candidate: Candidate) -> Lane[Candidate]:
        if (exact := self._exact) is not None:
            found = yield Task(
                work.of_polish(self._problem), lambda: exact.polish(exact.decisions(candidate))
            )
            candidate = found or candidate
        elif not (candidate.clean or self._bracket.best.clean):
            candidate = yield from mended(self._bracket, self._stopping, candidate)
        self._bracket.offer(candidate)
        return candidate

    def _has_room_for(self, width: int) -> bool:
        """Whether there are plants to plan, and the budget for a beam so wide."""
        return bool(self._problem.groups) and not self._over and self._proposals.affordable(width) == width

    def _highs_fits(self, budget: float) -> bool:
        size = model_size(self._problem)
        in_time = work.of_first_lp(size) - 1 <= min(budget, self._stopping.left)
        return self._builds_model and size <= self._most_size and in_time

    def _whole_model(self, budget: float) -> Lane[None]:
        assert self._exact is not None
        if not self._over:
            self._bracket.phase = "the whole MILP"
            yield from with_highs(self._bracket, self._stopping, budget, self._exact.solve_whole)

    def _wait_for_prices(self, rounds: int) -> Lane[None]:
        while self._bracket.bound_rounds < rounds and not self._stopping.interrupted:
            self._bracket.phase = "pricing the hours"
            yield None


def _model_within(problem: Problem, budget: float, solver: str) -> tuple[bool, float]:
    """Whether to build the model, and the most variables that it may have with every head range."""
    if solver != "highs":
        return True, np.inf
    affordable = max(parameters.BUILT_PER_BUDGET * budget, parameters.ALWAYS_BUILT)
    # A polish or a window works on a few ranges, and the others cost it little.
    few = min(problem.ranges, parameters.CORRIDOR) if budget >= parameters.NARROW_BUDGET else None
    builds = model_size(problem, few) <= min(affordable, parameters.MOST_BUILT)
    solvable = work.of_first_lp(model_size(problem)) <= budget
    most = parameters.MOST_BUILT if solvable else parameters.MOST_UNSOLVABLE
    return builds, min(parameters.NARROW_FACTOR * affordable, most)
