"""Raise the Lagrangian bound in rounds of rising resolution, each fitted to the budget that is left."""

from __future__ import annotations

from functools import cached_property, partial

from baselines.milp import parameters, work
from baselines.milp.best_known import BestKnown
from baselines.milp.bound.ascent import Ascent, with_commitment_multipliers
from baselines.milp.bound.joint.lattice import has_joint_bound
from baselines.milp.bound.joint.refining import Refining
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.bound.relaxation import Evaluation, Multipliers, Relaxation, Resolution
from baselines.milp.scheduler import Job, Task
from baselines.milp.stopping import Stopping
from baselines.problem.window import Problem


def most_cells(problem: Problem) -> int:
    lineups = sum(len(problem.moves(plant).lineups) for plant in range(len(problem.tables.plants)))
    return max(parameters.MOST_VALUES // (problem.steps * max(lineups, 1)), 50)


class BoundRounds:
    def __init__(self, known: BestKnown, stopping: Stopping) -> None:
        self._known = known
        self._problem = known.problem
        self._stopping = stopping
        self._refining: Refining | None = None
        self.guidance: tuple[Relaxation, Multipliers] | None = None  # what the search steers by
        self.rounds = 0
        self.has_ended = False

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem)

    @property
    def joint_guidance(self) -> JointSolution | None:
        """Costs to go over all the volumes, where that bound is the better one."""
        return None if self._refining is None else self._refining.guidance

    def job(self, full_rounds: int = parameters.FULL_ROUNDS) -> Job[None]:
        """First price power and water alone, which also guides the search; then whole units and head too."""
        problem = self._problem
        multipliers = self._relaxation.zero._replace(balance=problem.idle_price)
        for cells, steps, shares, of_left in parameters.PLAIN_ROUNDS:
            resolution = Resolution(min(cells, most_cells(problem)), chords=True)
            steps = steps if self._relaxation.is_coupled else min(steps, parameters.UNCOUPLED_STEPS)
            multipliers = yield from self._climb(multipliers, resolution, steps, shares, of_left)
            self.guidance = self._relaxation, multipliers
            self.rounds += 1
        if not self._stopping.is_spent:
            # HiGHS bounds a fleet with no storage more closely than further rounds would.
            yield from self._full_rounds(multipliers, full_rounds if problem.groups else 1)
        self.has_ended = True

    def _full_rounds(self, multipliers: Multipliers, rounds: int) -> Job[None]:
        problem, stopping, plain = self._problem, self._stopping, multipliers
        began, first = (
            stopping.used,
            Resolution(min(2000, most_cells(problem)), traced=problem.has_commitment),
        )
        if work.of_evaluation(problem, first) > stopping.grace_s:
            return
        evaluation = yield from self._evaluate(multipliers, first)
        multipliers = with_commitment_multipliers(self._relaxation, evaluation)
        pace = (stopping.used - began) / work.of_evaluation(problem, first)
        coupled = self._relaxation.is_coupled

        def closely(budget: float, cells: int) -> Job[None]:
            """The bound alone, on as many cells as the budget allows, if that is more than `cells`."""
            fine = Resolution(parameters.FINAL_CELLS, False, parameters.FINAL_NODES, traced=False)
            while fine.cells > cells and pace * work.of_evaluation(problem, fine) > budget:
                fine = fine._replace(cells=int(0.8 * fine.cells))
            if not stopping.is_spent and (coupled or fine.cells > cells):
                yield from self._evaluate(multipliers, fine)

        # Finer cells for one volume would close little of so wide a gap, and the joint bound needs the time.
        is_loose = not self._known.within(parameters.LOOSE_GAP * abs(self._known.best.cost))
        joint_is_next = is_loose and has_joint_bound(problem)
        if not coupled and not joint_is_next:
            yield from closely(min(0.9 * stopping.left, max(stopping.used, 0.5)), first.cells)
        first_share = 0.01 if problem.has_commitment else 0.02 if coupled else 0.005
        for index in range(rounds):
            began, cells = stopping.used, min(int(1000 * 1.4**index), most_cells(problem))
            resolution = Resolution(cells, chords=index < 2 and coupled, nodes=1500 * (index + 1))
            shares = first_share * 0.5**index, 0.05 * first_share * 0.5**index
            steps, of_left = (250, 0.88) if coupled else (40, 0.4)
            if index == 0 and has_joint_bound(problem):
                of_left = 0.1  # the joint bound may need the rest
            multipliers = yield from self._climb(multipliers, resolution, steps * 2**index, shares, of_left)
            if stopping.is_spent:
                return
            blended = (
                a + parameters.FULL_GUIDANCE * (b - a) for a, b in zip(plain, multipliers, strict=True)
            )
            self.guidance = self._relaxation, Multipliers(*blended)
            spent = stopping.used - began
            budget, waits = 0.15 * spent + 0.1 if coupled else spent, index == 0 and joint_is_next
            if not waits:
                yield from closely(min(budget, 0.8 * stopping.left), cells)
            self.rounds += 1
            if index == 0 and (yield from self._jointly(multipliers)):
                return
            if waits:
                yield from closely(min(budget, 0.8 * stopping.left), cells)

    def _jointly(self, multipliers: Multipliers) -> Job[bool]:
        """Where pricing the shared water has left a wide gap in a market, try cells over all the volumes."""
        known, problem = self._known, self._problem
        wide = not known.within(parameters.JOINT_GAP * abs(known.best.cost))
        if not (wide and has_joint_bound(problem)):
            return False
        evaluation = yield from self._evaluate(multipliers, Resolution(50))
        self._refining = Refining(known, self._stopping, evaluation, self._relaxation.own)
        return (yield from self._refining.job())

    def _evaluate(self, multipliers: Multipliers, resolution: Resolution) -> Job[Evaluation]:
        evaluate = partial(self._relaxation.evaluator(resolution), multipliers)
        evaluation: Evaluation = yield Task(work.of_evaluation(self._problem, resolution), evaluate)
        self._known.raise_bound(evaluation.bound, "priced")
        return evaluation

    def _climb(
        self,
        start: Multipliers,
        resolution: Resolution,
        steps: int,
        shares: tuple[float, float],
        of_left: float,
    ) -> Job[Multipliers]:
        """Subgradient steps that shrink from the first share to the second, over `steps` or the budget."""
        known, stopping = self._known, self._stopping
        if work.of_evaluation(self._problem, resolution) > stopping.grace_s:
            return start
        ascent, evaluate = Ascent(self._relaxation, start), self._relaxation.evaluator(resolution)

        def take(count: int, done: float) -> float:
            bound = -float("inf")
            for _ in range(count):
                evaluation = evaluate(ascent.multipliers)
                bound, done = max(bound, evaluation.bound), max(done, ascent.rounds / steps)
                ascent.step(evaluation, shares[0] * (shares[1] / shares[0]) ** done)
                if stopping.expired:
                    break
            return bound

        each, budget, began = (
            work.of_evaluation(self._problem, resolution),
            of_left * stopping.left,
            stopping.used,
        )
        while ascent.rounds < steps and stopping.used - began < budget and not stopping.is_spent:
            count = min(int(min(parameters.BATCH, budget / 20) / each) + 1, steps - ascent.rounds)
            bound = yield Task(count * each, partial(take, count, (stopping.used - began) / budget))
            known.raise_bound(bound, "priced")
        return ascent.average
