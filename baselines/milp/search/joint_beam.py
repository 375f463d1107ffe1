"""A beam for a market, ranked by the joint bound's costs to go, which know how the plants share water."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.milp import parameters
from baselines.milp.bound.joint.storage import JointSolution
from baselines.milp.search.beam.expand import request
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch, initial_state
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray


def joint_beam(
    problem: Problem,
    answer: JointSolution,
    width: int,
    bin_share: float,
    hurry: Callable[[], bool] = lambda: False,
) -> Schedule:
    """Score every combination of each plant's best few moves, play the best of those, and keep `width`."""
    tables, lattice, moves = problem.tables, answer.lattice, _Moves(problem)
    played = parameters.PLAYED_PER_STATE * width
    states, spare = initial_state(tables, played), new_state(tables, played)
    outcomes, request_mw = new_outcome(tables, played, False), np.zeros((played, len(tables.units)))
    values = np.full((answer.values.shape[1], lattice.size), np.inf, np.float32)
    kept, costs, trail = np.zeros(1, np.int64), np.zeros(1), []
    for step in range(problem.steps):
        kept, costs = (kept[:1], costs[:1]) if hurry() else (kept, costs)
        slopes, values[:, lattice.live] = answer.slopes[step], answer.values[step]
        choices, scores = moves.best_few(step, slopes, states.heads["range_index"][kept])
        volume_mm3 = states.stores["volume_mm3"][kept]
        scores += _along(0, costs + volume_mm3 @ slopes, scores.ndim)
        scores += _value_after(
            problem, answer, values.min(axis=0), step, volume_mm3, moves.water_mm3[choices]
        )
        count = min(played, scores.size)
        source, *picks = np.unravel_index(np.argpartition(scores.ravel(), count - 1)[:count], scores.shape)
        chosen = np.column_stack([choices[plant, source, pick] for plant, pick in enumerate(picks)]).astype(
            np.int32
        )

        request(tables, moves.unit_mw, states, kept[source], chosen, request_mw)
        branch(tables, states, kept[source], spare, outcomes, request_mw, np.zeros((played, 0), np.bool_))
        states, spare, volume_mm3 = spare, states, spare.stores["volume_mm3"][:count]
        costs = costs[source] + outcomes.totals["cost"][:count]
        lineup = moves.lineup[chosen[:, 0]] % len(values)
        if step < problem.steps - 1:
            near = too_near(problem, states.heads["head_m"][:count]).any(axis=1)
            costs += near * problem.penalties.unserved_per_mw * problem.typical_unit_mw
        places = lattice.place(volume_mm3)
        ahead = (values[lineup, places] + volume_mm3 @ slopes) if step < problem.steps - 1 else 0.0
        order = np.argsort(costs + ahead, kind="stable")
        kinds = (volume_mm3[order] // (bin_share * problem.typical_unit_mm3)) @ np.sqrt(
            np.arange(len(slopes)) + np.pi
        ) + np.e * lineup[order]
        kept = order[np.sort(np.unique(kinds, return_index=True)[1])[:width]]
        trail.append((source[kept], outcomes.units["power_mw"][kept]))
        costs = costs[kept]

    best, storage_mw = 0, np.zeros((problem.steps, len(tables.units)))
    for step, (sources, unit_mw) in reversed(list(enumerate(trail))):
        best, storage_mw[step] = sources[best], unit_mw[best]
    return Schedule.of(problem.scenario, storage_mw)


class _Moves:
    """The plants' moves in one list."""

    def __init__(self, problem: Problem) -> None:
        self._problem, units = problem, len(problem.tables.units)
        self._power_price = problem.rows["value"] - problem.rows["reserve_price"]
        self._own = own = [problem.moves(plant) for plant in range(len(problem.tables.plants))]
        negative = bool((self._power_price < 0).any())
        listings = [each.points(negative, each.unit_mm3 / parameters.MOVES_PER_UNIT) for each in own]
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
        self._few = min(int(parameters.JOINT_MOVES ** (1 / len(own))), most)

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
    answer: JointSolution,
    values: Array,
    step: int,
    volume_mm3: FloatArray,
    water_mm3: FloatArray,
) -> FloatArray:
    """For each combination of moves, roughly: spill is left to the simulator."""
    lattice, dimensions = answer.lattice, len(water_mm3) + 1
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
