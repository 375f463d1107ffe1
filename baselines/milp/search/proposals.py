"""The tasks that propose schedules without the model: beam searches and dynamic programmes."""

from __future__ import annotations

from functools import partial

import numpy as np

from baselines.dynamic.foresight import foreseen
from baselines.milp import parameters, work
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.bound.relaxation import Resolution
from baselines.milp.bound.rounds import most_cells
from baselines.milp.bracket import Bracket
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Lane, Task
from baselines.milp.search.beam.expand import Guide
from baselines.milp.search.beam.guide import build_guide, pull_towards
from baselines.milp.search.beam.walk import beam_search
from baselines.milp.search.joint_beam import joint_beam
from baselines.milp.search.recommit import recommitted
from baselines.milp.search.replan import landed, replanned
from baselines.milp.stopping import Stopping
from psu_env.core.transition import initial_state
from psu_env.replay.schedule import Schedule


class Proposals:
    """Each offers what it finds to the bracket, and returns it."""

    def __init__(self, bracket: Bracket, stopping: Stopping, rng: np.random.Generator) -> None:
        self._bracket, self._problem, self._stopping, self._rng = bracket, bracket.problem, stopping, rng
        self._per_state = 0.0  # of the budget, for each state that the last beam kept
        self._thrift = parameters.THRIFT
        self._joint_width = parameters.FIRST_WIDTH

    def affordable(self, width: int, of_left: float = 0.6) -> int:
        """`width`, or as wide a beam as fits in that share of the budget left."""
        fits = of_left * self._stopping.left / max(self._per_state, 1e-9)
        return max(
            int(min(width, fits, parameters.MOST_STATE_STEPS / self._problem.steps)), parameters.LEAST_WIDTH
        )

    def beam(self, width: int, near: Candidate | None = None) -> Lane[Candidate]:
        bracket, problem, stopping = self._bracket, self._problem, self._stopping
        bracket.phase, first = "beam search", bracket.search_rounds == 0
        if bracket.joint_guidance is not None:
            return (yield from self._joint_beam(bracket.joint_guidance))
        guide = yield from self._guide(width, near)

        def hurry() -> bool:
            return stopping.expired if first else stopping.cuts_short(bracket)

        def search() -> tuple[Candidate, Candidate]:
            found = Candidate.played(problem, beam_search(problem, guide, width, hurry, stopping.is_overdue))
            return found, recommitted(problem, landed(problem, found), stopping.is_overdue)

        began = stopping.used
        found = yield Task(work.of_beam(problem, width), search)
        self._per_state = (stopping.used - began) / width
        # A beam that runs out of starts misses its targets. One that keeps too many earns a little less.
        self._thrift = min(self._thrift * (0.6 if found[-1].clean else 4.0), parameters.MOST_THRIFT)
        for candidate in found:
            bracket.offer(candidate)
        return found[-1]

    def _joint_beam(self, answer: JointSolution) -> Lane[Candidate]:
        """Each is wider than the last, while that fits in the budget."""
        bracket, problem, width = self._bracket, self._problem, self._joint_width
        if work.of_joint_beam(problem, 2 * width) < 0.3 * self._stopping.left:
            self._joint_width = min(2 * width, parameters.MOST_JOINT_WIDTH)
        hurry, bin_share = (
            partial(self._stopping.cuts_short, bracket),
            self._rng.uniform(*parameters.JOINT_BINS),
        )

        def search() -> Candidate:
            return landed(
                problem, Candidate.played(problem, joint_beam(problem, answer, width, bin_share, hurry))
            )

        found: Candidate = yield Task(work.of_joint_beam(problem, width), search)
        bracket.offer(found)
        return found

    def replan(self, candidate: Candidate, pair_nodes: int | None = None) -> Lane[Candidate]:
        problem, nodes = self._problem, int(self._rng.integers(*parameters.PLANT_NODES))
        self._bracket.phase = "dynamic programming"
        found: Candidate = yield Task(
            work.of_replanning(problem, nodes, pair_nodes),
            lambda: replanned(problem, candidate, nodes, pair_nodes, lambda: self._stopping.expired),
        )
        self._bracket.offer(found)
        return found

    def foresee(self) -> Lane[Candidate]:
        """The dp policy's own plan, so that a solve is no worse."""
        problem = self._problem

        def plan() -> Candidate:
            unit_mw = foreseen(
                problem.scenario,
                problem.tables,
                initial_state(problem.tables),
                problem.moves,
                lambda: self._stopping.expired,
            ).unit_mw
            return Candidate.played(problem, Schedule.of(problem.scenario, unit_mw))

        found: Candidate = yield Task(work.of_foresight(problem), plan)
        self._bracket.offer(found)
        return found

    def _bin_share(self) -> float:
        """Where states also differ in their history, coarse bins leave room for more histories."""
        problem, cycle = self._problem, parameters.HISTORY_BINS
        if not (problem.has_commitment or problem.has_time_rules):
            return self._rng.uniform(*parameters.BINS)
        return cycle[self._bracket.search_rounds % len(cycle)] * self._rng.uniform(0.8, 1.25) / problem.step_h

    def _guide(self, width: int, near: Candidate | None) -> Lane[Guide]:
        bracket, problem, penalties, rng = self._bracket, self._problem, self._problem.penalties, self._rng
        assert bracket.guidance is not None
        relaxation, prices = bracket.guidance
        cells = min(int(rng.integers(*parameters.BEAM_CELLS)), max(20 * width, 400), most_cells(problem))
        effort = Resolution(cells, nodes=int(prices.needs_nodes))
        bin_share = self._bin_share() if near is None else rng.uniform(*parameters.NEAR_BINS)
        if (
            bracket.best.clean or bracket.search_rounds % 2 == 0
        ):  # where nothing is clean, the cheapest is wanted
            price = parameters.DETERRENT * max(penalties.unserved_per_mw, penalties.surplus_per_mw)
            penalties = penalties._replace(
                unserved_per_mw=price, surplus_per_mw=price, reserve_per_mw=price / 2
            )

        def build() -> tuple[float, Guide]:
            evaluation = relaxation.evaluator(effort)(prices)
            guide = build_guide(relaxation, evaluation, penalties, bin_share, rng, self._thrift)
            if near is not None:
                volume_mm3 = near.trajectory.states.stores["volume_mm3"][1:]
                pull_towards(problem, guide, volume_mm3, strength=10 ** rng.uniform(-3, -1.2))
            return evaluation.bound, guide

        bound, guide = yield Task(work.of_evaluation(problem, effort), build)
        bracket.raise_bound(bound, "priced")
        return guide
