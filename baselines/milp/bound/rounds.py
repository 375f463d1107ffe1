"""Raise the Lagrangian bound in rounds, each fitted to the budget that is left.

A round takes subgradient steps at a coarse resolution, where they are cheap. It then evaluates the dual
function once at the multipliers that it has reached, as finely as it can afford. None of this affects the
bound's validity.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from baselines.milp import work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.ascent import Ascent, with_commitment_multipliers
from baselines.milp.bound.joint.lattice import has_joint_bound
from baselines.milp.bound.joint.refining import Refining
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.bound.relaxation import Evaluation, Multipliers, Relaxation, Resolution
from baselines.milp.bound.reserve_boxes import bound_in_boxes, products_to_cut
from baselines.milp.bound.timers import StateGraph, TimeRule, time_rules_in_use
from baselines.milp.bound.user_rows import DualisedRows
from baselines.milp.parameters import MOST_VALUES
from baselines.milp.scheduler import Job, Task
from baselines.milp.stopping import Stopping
from baselines.problem.lineups import switching_matters
from baselines.problem.window import Problem

FULL_ROUNDS = 6
FINEST = Resolution(cells=64_000, nodes=100_000, traced=False)
COARSE_CELLS = 1000  # what a finer evaluation gains over this one tells how much rounding to cells gives away
ROUNDING_SHARE = 0.4  # of the gap: the most that coarser cells may give away to make room for timers
BOX_CELLS = 2500
TIMERS_GAIN = 0.005  # of the bound: about the most that timers gain, however far off the schedule still is
BATCH = 0.1  # the budget for one task of subgradient steps
GUIDANCE_SHARE = 0.7  # how far the search's multipliers go from those of the quick rounds to the latest
JOINT_GAP = 0.003  # of the cost: a narrower gap than this is less than the joint bound's cells give away
# The rules on time that a plant's state may carry, in the order of what they have been seen to gain.
CARRIED: tuple[frozenset[TimeRule], ...] = (
    frozenset(["starts", "run", "rest"]),
    frozenset(["starts", "run"]),
    frozenset(["starts", "rest"]),
    frozenset(["starts"]),
    frozenset(["run", "rest"]),
    frozenset(["run"]),
)


class Climb(NamedTuple):
    """A run of subgradient steps. Their size is a share of each multiplier's typical size."""

    resolution: Resolution
    steps: int
    first_size: float
    last_size: float
    budget_share: float  # the most that it may take of the budget left


def most_cells(problem: Problem) -> int:
    """Of a traced evaluation, which keeps its costs to go in memory."""
    lineups = sum(len(problem.moves(plant).lineups) for plant in range(len(problem.tables.plants)))
    return max(MOST_VALUES // (problem.steps * max(lineups, 1)), 50)


def richest_graph(relaxation: Relaxation, plant: int, most_nodes: int) -> StateGraph:
    """That of the first rules in `CARRIED` that fit; failing them all, that of no rule."""
    graphs = (relaxation.graph(plant, rules, most_nodes) for rules in (*CARRIED, frozenset()))
    return next(graph for graph in graphs if graph is not None)


class BoundRounds:
    """The job that raises one problem's bound, and what it has found that the search can steer by."""

    def __init__(self, known: BestKnown, stopping: Stopping, user_rows: DualisedRows | None = None) -> None:
        self._user_rows = user_rows
        self._known = known
        self._problem = known.problem
        self._stopping = stopping
        self._refining: Refining | None = None
        self._pace = 1.0  # the budget that an evaluation takes, over its estimated work
        self.guidance: tuple[Relaxation, Multipliers] | None = None
        self.latest: Evaluation | None = None  # that of the last subgradient step
        self.carried: tuple[frozenset[TimeRule], ...] = ()  # by the best evaluation so far
        self.rounds = 0
        self.has_ended = False

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self._problem, self._user_rows)

    @cached_property
    def _has_joint_bound(self) -> bool:
        """It knows no price for a user's rows."""
        return self._user_rows is None and has_joint_bound(self._problem)

    @property
    def joint_guidance(self) -> JointSolution | None:
        """Costs to go over all the volumes, where that bound is the better one."""
        return None if self._refining is None else self._refining.guidance

    def job(self, full_rounds: int = FULL_ROUNDS) -> Job[None]:
        """Two quick rounds give the search its first guidance. They have no subproblem for each step."""
        problem = self._problem
        multipliers = self.relaxation.zero._replace(balance=problem.idle_price)
        for index in range(2):
            multipliers = yield from self._climb(multipliers, self._quick_climb(index))
            self.guidance = self.relaxation, multipliers
            self.rounds += 1
        is_done = self.joint_goes_first and (yield from self._jointly(multipliers))
        if not (is_done or self._stopping.is_spent):
            # HiGHS bounds a fleet with no storage more closely than further rounds would.
            yield from self._full_rounds(multipliers, full_rounds if problem.groups else 1)
        self.has_ended = True

    @cached_property
    def joint_goes_first(self) -> bool:
        """In a cascade the priced bound stays loose, unless the joint one leaves out starts that matter."""
        problem = self._problem
        has_starts = switching_matters(problem.tables).any()
        return self._has_joint_bound and bool((self.relaxation.own < 0).any()) and not has_starts

    @property
    def _round_before_joint(self) -> int:
        """The joint bound must beat the priced one, which needs two rounds to price a partner's volume."""
        return int(self.relaxation.upper.partner_volume.any())

    def _quick_climb(self, index: int) -> Climb:
        if self.joint_goes_first:
            climbs = (100, 30, 0.05, 0.02, 0.05), (100, 30, 0.02, 0.005, 0.05)
        elif self._has_boxes:
            climbs = (150, 40, 0.1, 0.02, 0.08), (250, 80, 0.04, 0.005, 0.15)
        elif self.relaxation.is_coupled:
            climbs = (250, 50, 0.05, 0.01, 0.15), (1000, 150, 0.015, 0.001, 0.35)
        elif self._problem.has_time_rules:
            climbs = (150, 50, 0.1, 0.02, 0.1), (250, 70, 0.05, 0.005, 0.15)
        else:
            climbs = (250, 30, 0.05, 0.01, 0.15), (1000, 30, 0.015, 0.001, 0.35)
        cells, *others = climbs[index]
        return Climb._make([Resolution(min(int(cells), most_cells(self._problem)), chords=True), *others])

    def _full_climb(self, index: int) -> Climb:
        """Each is twice as long as the last, with steps of half the size."""
        problem, is_coupled = self._problem, self.relaxation.is_coupled
        if self._has_boxes:
            cells, steps, size, budget_share = 400, 120, 0.015, 0.3
        elif is_coupled:
            cells, steps, size, budget_share = 1000, 250, 0.01 if problem.has_commitment else 0.02, 0.88
        elif problem.has_time_rules:  # many multipliers, which gain more from steps than from cells
            cells, steps, size, budget_share = 300, 120, 0.03, 0.4
        else:
            cells, steps, size, budget_share = 1000, 40, 0.005, 0.4
        if index <= self._round_before_joint and self._has_joint_bound:
            budget_share = 0.1 * 2**index  # the joint bound may need the rest
        resolution = Resolution(
            cells=min(int(cells * 1.4**index), most_cells(problem)),
            chords=is_coupled and index < 2,
            nodes=1500 * (index + 1),
        )
        return Climb(resolution, steps * 2**index, size / 2**index, size / 2**index / 20, budget_share)

    def _full_rounds(self, quick: Multipliers, rounds: int) -> Job[None]:
        problem, stopping, is_coupled = self._problem, self._stopping, self.relaxation.is_coupled
        first = Resolution(min(2000, most_cells(problem)), traced=problem.has_commitment)
        if work.of_evaluation(problem, first) > stopping.grace_s:
            return
        multipliers = with_commitment_multipliers(self.relaxation, (yield from self._evaluate(quick, first)))
        budget = min(max(stopping.used, 0.5), 0.15 * stopping.left)
        if not is_coupled:
            yield from self._evaluate_finely(multipliers, budget)
        for index in range(rounds):
            began = stopping.used
            if not self._carries_every_rule:
                multipliers = yield from self._climb(multipliers, self._full_climb(index))
            if stopping.is_spent:
                return
            share = GUIDANCE_SHARE if is_coupled else 1.0
            blended = (a + share * (b - a) for a, b in zip(quick, multipliers, strict=True))
            self.guidance = self.relaxation, Multipliers(*blended)
            tries_joint = index == self._round_before_joint and self._refining is None
            if tries_joint and (yield from self._jointly(multipliers)):
                return
            if self._has_boxes:
                yield from self._evaluate_in_boxes(multipliers, most_intervals=4 + index)
                self.rounds += 1
                continue
            climbing = stopping.used - began
            budget = 0.15 * climbing + 0.1 if is_coupled else max(climbing, 2.5 * budget)
            is_last = not is_coupled and stopping.left < 3 * (budget + climbing)
            yield from self._evaluate_finely(multipliers, np.inf if is_last else budget)
            self.rounds += 1
            if is_last:
                return

    @cached_property
    def _has_boxes(self) -> bool:
        return self._problem.products.in_use and len(products_to_cut(self._problem.products)) > 0

    def _evaluate_in_boxes(self, multipliers: Multipliers, most_intervals: int) -> Job[None]:
        """Cut the reserve products into as many intervals as the budget allows; failing three, into none."""
        problem, stopping = self._problem, self._stopping
        for intervals in range(most_intervals, 2, -1):
            count = intervals ** len(products_to_cut(problem.products))
            needed = count * work.of_box(problem, BOX_CELLS)
            if self._pace * needed <= 0.8 * stopping.left:
                arguments = self.relaxation, multipliers, intervals, BOX_CELLS, lambda: stopping.expired
                self._known.raise_bound((yield Task(needed, partial(bound_in_boxes, *arguments))), "priced")
                return
        yield from self._evaluate_finely(multipliers, 0.3 * stopping.left)

    @property
    def _carries_every_rule(self) -> bool:
        """Whether a plant that is alone has no rule on time left to dualise, so that only cells count."""
        in_use = tuple(time_rules_in_use(self._problem, plant) for plant in range(len(self.carried)))
        return not self.relaxation.is_coupled and any(self.carried) and self.carried == in_use

    def _evaluate_finely(self, multipliers: Multipliers, budget: float) -> Job[None]:
        """Spend a budget on cells or, where that promises more, on timers and starts in the state."""
        problem, stopping, began = self._problem, self._stopping, self._stopping.used
        budget = min(budget, 0.8 * stopping.left)
        may_carry = any(time_rules_in_use(problem, plant) for plant in range(len(problem.tables.plants)))
        fine = FINEST._replace(cells=self._cells_within(0.25 * budget if may_carry else budget, None))
        if stopping.is_spent or (fine.cells <= COARSE_CELLS and not self.relaxation.is_coupled):
            return
        fine = fine._replace(cells=max(fine.cells, min(COARSE_CELLS, most_cells(problem))))
        bound = (yield from self._evaluate(multipliers, fine)).bound
        if not may_carry or fine.cells < 2 * COARSE_CELLS or stopping.is_spent:
            return
        # What rounding gives away is about in proportion to the size of a cell.
        coarse_bound = (yield from self._evaluate(multipliers, fine._replace(cells=COARSE_CELLS))).bound
        loss_of_one_cell = max(bound - coarse_bound, 0.0) / (1 / COARSE_CELLS - 1 / fine.cells)
        gap = max(min(self._known.best.cost - bound, TIMERS_GAIN * abs(bound)), self._known.best.tolerance)
        least_cells = max(loss_of_one_cell / (ROUNDING_SHARE * gap), COARSE_CELLS / 2)
        budget -= stopping.used - began
        finest: Resolution = yield Task(0.02 * max(budget, 0), partial(self._richest, budget, least_cells))
        if not stopping.is_spent and (any(finest.carried) or finest.cells > 1.5 * fine.cells):
            yield from self._evaluate(multipliers, finest)

    def _richest(self, budget: float, least_cells: float) -> Resolution:
        """The first rules of `CARRIED` whose graphs leave room for so many cells; else none."""
        problem, plants = self._problem, range(len(self._problem.tables.plants))
        least = FINEST._replace(cells=int(least_cells))
        growth = budget / (self._pace * work.of_evaluation(problem, least))
        carried, nodes = [], []
        for plant in plants:
            most_nodes = int(2 * growth * len(problem.moves(plant).lineups))
            graph = richest_graph(self.relaxation, plant, most_nodes)
            carried.append(graph.rules)
            nodes.append(len(graph.lineups))
        return FINEST._replace(cells=self._cells_within(budget, nodes), carried=tuple(carried))

    def _cells_within(self, budget: float, graph_nodes: list[int] | None) -> int:
        fixed, most = (
            self._pace * work.of_evaluation(self._problem, FINEST._replace(cells=cells), graph_nodes)
            for cells in (0, FINEST.cells)
        )
        share = (budget - fixed) / (most - fixed) if most > fixed else 1.0
        in_memory = MOST_VALUES // max(sum(graph_nodes or ()), 1) // 2
        return int(np.clip(share * FINEST.cells, 50, min(FINEST.cells, in_memory)))

    def _jointly(self, multipliers: Multipliers) -> Job[bool]:
        """Where dualising the shared water has left a wide gap, try cells over all the volumes."""
        known = self._known
        if known.within(JOINT_GAP * abs(known.best.cost)) or not self._has_joint_bound:
            return False
        evaluation = yield from self._evaluate(multipliers, Resolution(50))
        self.rounds += 1
        self._refining = Refining(known, self._stopping, evaluation, self.relaxation.own)
        return (yield from self._refining.job(is_only_hope=self.joint_goes_first))

    def _evaluate(self, multipliers: Multipliers, resolution: Resolution) -> Job[Evaluation]:
        stopping, began = self._stopping, self._stopping.used
        evaluate = self.relaxation.evaluator(resolution, give_up=lambda: stopping.expired)
        graph_nodes = [len(graph.lineups) for graph in self.relaxation.graphs(resolution)]
        needed = work.of_evaluation(self._problem, resolution, graph_nodes)
        evaluation: Evaluation = yield Task(needed, partial(evaluate, multipliers))
        # A short task says little of the pace, since it may have waited for a thread.
        self._pace = (stopping.used - began + BATCH * self._pace) / (needed + BATCH)
        if evaluation.bound > self._known.bound:
            self.carried = resolution.carried
        self._known.raise_bound(evaluation.bound, "priced")
        return evaluation

    def _climb(self, start: Multipliers, climb: Climb) -> Job[Multipliers]:
        """The steps shrink from the first size to the last, over their number or over the budget."""
        known, stopping = self._known, self._stopping
        each = work.of_evaluation(self._problem, climb.resolution)
        if each > stopping.grace_s:
            return start
        ascent, evaluate = Ascent(self.relaxation, start), self.relaxation.evaluator(climb.resolution)

        def take(count: int, done: float) -> tuple[float, Evaluation]:
            bound = -np.inf
            for _ in range(count):
                evaluation = evaluate(ascent.multipliers)
                bound = max(bound, evaluation.bound)
                done = max(done, ascent.rounds / climb.steps)
                ascent.step(evaluation, climb.first_size * (climb.last_size / climb.first_size) ** done)
                if stopping.expired:
                    break
            return bound, evaluation

        budget, began = climb.budget_share * stopping.left, stopping.used
        while ascent.rounds < climb.steps and stopping.used - began < budget and not stopping.is_spent:
            count = min(int(min(BATCH, budget / 20) / each) + 1, climb.steps - ascent.rounds)
            bound, self.latest = yield Task(
                count * each, partial(take, count, (stopping.used - began) / budget)
            )
            known.raise_bound(bound, "priced")
        return ascent.average
