"""A beam for a market, ranked by the joint bound's costs to go, which know how the plants share water."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.dynamic.beam import Moves, best_of_each_kind, walk
from baselines.milp import work
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task
from baselines.milp.search.beam.estimates import MOVES_PER_UNIT
from baselines.milp.search.beam.expand import request
from baselines.milp.search.operator import Proposer
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Outcome, State
from psu_env.core.transition import initial_state
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

WIDTHS = 40, 80, 160, 320, 640
BINS = 0.05, 0.4  # states are of one kind if their volumes differ by less than such a share of a unit's step
SCORED_PER_STATE = 3000
PLAYED_PER_STATE = 30


class JointBeam(Proposer):
    """Each is wider than the last, while that fits in the budget."""

    name = "joint-beam"

    def applies(self) -> bool:
        bounding = self.shared.bounding
        return bounding is not None and bounding.joint_guidance is not None and bool(self._widths())

    def propose(self) -> Job[Candidate | None]:
        assert self.shared.bounding is not None and self.shared.bounding.joint_guidance is not None
        problem, stopping, solution = self.problem, self.stopping, self.shared.bounding.joint_guidance
        width, bin_share = max(self._widths(), default=WIDTHS[0]), self.rng.uniform(*BINS)

        def search() -> Candidate:
            return Candidate.played(
                problem, joint_beam(problem, solution, width, bin_share, lambda: stopping.expired)
            )

        return (yield Task(work.of_joint_beam(problem, width), search))

    def _widths(self) -> list[int]:
        budget = 0.7 * self.stopping.left
        return [
            width for width in WIDTHS[: self.calls + 1] if work.of_joint_beam(self.problem, width) <= budget
        ]


def joint_beam(
    problem: Problem,
    solution: JointSolution,
    width: int,
    bin_share: float,
    hurry: Callable[[], bool] = lambda: False,
) -> Schedule:
    guide = _JointGuide(problem, solution, bin_share)
    storage_mw, _ = walk(problem.tables, initial_state(problem.tables), problem.steps, guide, width, hurry)
    return Schedule.of(problem.scenario, storage_mw)


class _JointGuide:
    """Score every combination of each plant's best few moves, and play the best of those."""

    def __init__(self, problem: Problem, solution: JointSolution, bin_share: float) -> None:
        self._problem = problem
        self._solution = solution
        self._bin_mm3 = bin_share * problem.typical_unit_mm3
        self._listed = _Moves(problem)
        self._values = np.full((solution.values.shape[1], solution.lattice.size), np.inf, np.float32)
        self._costs = np.zeros(1)  # of each state so far
        self._lineups = np.zeros(0, np.int64)  # of each move that is being played

    def propose(self, step: int, states: State, kept: Array, width: int) -> Moves:
        problem, solution, listed = self._problem, self._solution, self._listed
        self._values[:, solution.lattice.live] = solution.values[step]
        volume_mm3 = states.stores["volume_mm3"][kept]
        choices, scores = listed.best_few(step, solution.slopes[step], states.heads["range_index"][kept])
        scores += _along(0, self._costs + volume_mm3 @ solution.slopes[step], scores.ndim)
        values = self._values.min(axis=0)
        scores += _value_after(problem, solution, values, step, volume_mm3, listed.water_mm3[choices])

        count = min(PLAYED_PER_STATE * width, scores.size)
        parents, *picks = np.unravel_index(np.argpartition(scores.ravel(), count - 1)[:count], scores.shape)
        chosen = np.column_stack([choices[plant, parents, pick] for plant, pick in enumerate(picks)])
        request_mw = np.zeros((count, len(problem.tables.units)))
        request(problem.tables, listed.unit_mw, states, kept[parents], chosen.astype(np.int32), request_mw)
        self._lineups = listed.lineup[chosen[:, 0]] % len(self._values)
        return Moves(parents, request_mw, np.zeros((count, 0), np.bool_))

    def select(self, step: int, moves: Moves, states: State, outcomes: Outcome, width: int) -> Array:
        problem, solution, count = self._problem, self._solution, len(moves.parents)
        volume_mm3 = states.stores["volume_mm3"][:count]
        costs = scores = self._costs[moves.parents] + outcomes.totals["cost"][:count]
        if step < problem.steps - 1:
            near = too_near(problem, states.heads["head_m"][:count]).any(axis=1)
            costs = costs + near * problem.penalties.unserved_per_mw * problem.typical_unit_mw
            ahead = self._values[self._lineups, solution.lattice.place(volume_mm3)]
            scores = costs + ahead + volume_mm3 @ solution.slopes[step]
        kept = best_of_each_kind(scores, np.column_stack([volume_mm3 // self._bin_mm3, self._lineups]), width)
        self._costs = costs[kept]
        return kept


class _Moves:
    """The plants' moves in one list."""

    def __init__(self, problem: Problem) -> None:
        self._problem, units = problem, len(problem.tables.units)
        self._power_price = problem.rows["value"] - problem.rows["reserve_price"]
        self._own = own = [problem.moves(plant) for plant in range(len(problem.tables.plants))]
        negative = bool((self._power_price < 0).any())
        listings = [each.points(negative, each.unit_mm3 / MOVES_PER_UNIT) for each in own]
        self._rows = np.concatenate([each.pieces.rows for each in listings])
        firsts = np.cumsum([0, *(len(each.pieces.rows) for each in listings)])
        self._spans = [each.spans + first for each, first in zip(listings, firsts, strict=False)]
        self.water_mm3, self.lineup = self._rows["water_mm3"], self._rows["lineup"]
        self.unit_mw = np.vstack(
            [
                np.pad(each.pieces.unit_mw, ((0, 0), (plant.units.start, units - plant.units.stop)))
                for each, plant in zip(listings, own, strict=True)
            ]
        )
        most = max(np.diff(spans).max() for spans in self._spans)
        self._few = min(int(SCORED_PER_STATE ** (1 / len(own))), most)

    def best_few(self, step: int, slopes: FloatArray, ranges: Array) -> tuple[Array, FloatArray]:
        """Moves [plant, state, choice], and their priced cost [state, each plant's choice in turn]."""
        problem, power_price, plants = self._problem, self._power_price[step], len(self._own)
        choices, total = np.zeros((plants, len(ranges), self._few), np.int64), np.zeros(())
        rows = self._rows
        for plant, own in enumerate(self._own):
            costs = np.full(choices.shape[1:], np.inf)
            for k in np.unique(ranges[:, plant]):
                first, end = self._spans[plant][own.table[step] + (power_price < 0), k]
                cost = rows["cost"][first:end] - power_price * rows["power_mw"][first:end]
                cost += slopes @ problem.filled_by[plant] * self.water_mm3[first:end]
                cost -= problem.rows["reserve_price"][step] * rows["capacity_mw"][first:end]
                # First the best for each count of units, so that a plant can always stop or turn round.
                order = np.argsort(cost, kind="stable")
                leaders = np.sort(np.unique(rows["count"][first:end][order], return_index=True)[1])
                leaders = leaders[np.argsort(rows["count"][first:end][order[leaders]] != 0, kind="stable")]
                few = np.append(order[leaders], np.delete(order, leaders))[: self._few]
                within = ranges[:, plant] == k
                choices[plant, within], choices[plant, within, : len(few)] = first, first + few
                costs[within, : len(few)] = cost[few]
            total = total + _along(plant + 1, costs, plants + 1)
        return choices, total


def _along(axis: int, values: FloatArray, dimensions: int) -> FloatArray:
    """[state] or [state, choice], with the choices on that axis of so many."""
    return values.reshape(len(values), *(-1 if each == axis else 1 for each in range(1, dimensions)))


def _value_after(
    problem: Problem,
    solution: JointSolution,
    values: Array,
    step: int,
    volume_mm3: FloatArray,
    water_mm3: FloatArray,
) -> FloatArray:
    """For each combination of moves, roughly: spill is left to the simulator."""
    lattice, dimensions = solution.lattice, len(water_mm3) + 1
    places, charge = np.zeros((), np.int64), np.zeros(())
    for index, (lake, reservoir) in enumerate(zip(lattice.lakes, problem.tables.reservoirs, strict=True)):
        river_mm3 = problem.river_mm3[step, index]
        end_mm3 = _along(0, volume_mm3[:, index] + river_mm3, dimensions)
        for plant in np.flatnonzero(problem.filled_by[:, index]).tolist():
            end_mm3 = end_mm3 + _along(
                plant + 1, problem.filled_by[plant, index] * water_mm3[plant], dimensions
            )
        low_mm3, high_mm3 = reservoir["min_mm3"] + min(river_mm3, 0), reservoir["max_mm3"] + max(river_mm3, 0)
        charge = charge + problem.penalties.water_per_mm3 * np.abs(end_mm3 - end_mm3.clip(low_mm3, high_mm3))
        cell = ((end_mm3 - lake["low_mm3"]) / lattice.cell_mm3).clip(0, lake["cells"] - 1).astype(np.int64)
        places = places + (cell + lake["pad"]) * lake["stride"]
    return charge + values[places]
