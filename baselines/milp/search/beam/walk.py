"""Run the beam through the hours."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.milp.search.beam.expand import FLIP, FOUND, MOST_FLIPS, OPTION, Found, Guide, Scratch, expand
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array, State
from psu_env.core.tables import initial_conditions, new_outcome, new_state
from psu_env.core.transition import branch, restart
from psu_env.replay.schedule import Schedule

FLEET_BUCKETS = 81
BUCKETS_PER_UNIT = 5
MOST_STORAGE_BUCKETS = 241
SLOTS_PER_STATE = 4


def beam_search(
    problem: Problem, guide: Guide, width: int, hurry: Callable[[], bool] = lambda: False
) -> Schedule:
    """Keep the `width` best states of each hour. Once `hurry` is true, finish with very few."""
    tables, scenario = problem.tables, problem.scenario
    work, committed = _scratch(problem), len(scenario.thermal_names)
    slots = 1 << int(np.ceil(np.log2(SLOTS_PER_STATE * max(width, 64))))
    found = Found(
        np.zeros(slots, FOUND),
        np.zeros((slots, len(tables.plants)), np.int32),
        np.zeros((slots, committed), np.bool_),
    )
    states, successors, outcomes = (
        new_state(tables, width),
        new_state(tables, width),
        new_outcome(tables, width, False),
    )
    restart(tables, states, 0, scenario.start_row, *initial_conditions(scenario))
    costs, histories, behind = np.zeros(1), np.zeros(1, np.int64), np.zeros(1)
    trail = []
    for hour in range(problem.steps):
        width = min(width, 8) if hurry() else width
        kept = _best_successors(guide, work, found, hour, states, costs, behind, histories, width)
        parents, histories = found.slots["parent"][kept], found.slots["key"][kept]
        behind = found.slots["score"][kept] - found.slots["score"][kept[0]]
        moves, on = found.moves[kept], found.on[kept]
        branch(tables, states, parents, successors, outcomes, _request_mw(problem, guide, moves), on)
        totals = outcomes.totals[: len(kept)]
        costs = costs[parents] + _guided_cost(problem, guide, totals)
        # A head too near an edge is as unwelcome as an hour of a unit's power unserved.
        near = too_near(problem, successors.heads["head_m"][: len(kept)]).any(axis=1) & (
            hour < problem.steps - 1
        )
        costs += near * problem.penalties.unserved_per_mw * problem.generating_mw.max(initial=0.0)
        states, successors = successors, states
        trail.append((parents.astype(np.int32), moves, np.packbits(on, axis=1)))

    best, chosen_moves, chosen_on = int(np.argmin(costs)), [], []
    for parents, moves, packed in reversed(trail):
        chosen_moves.append(moves[best])
        chosen_on.append(np.unpackbits(packed[best], count=committed))
        best = parents[best]
    return Schedule.of(
        scenario, _request_mw(problem, guide, np.array(chosen_moves[::-1])), np.array(chosen_on[::-1])
    )


def _guided_cost(problem: Problem, guide: Guide, totals: Array) -> Array:
    """The hour's cost, with the grid's violations at the guide's prices."""
    amounts = {"unserved": "unserved_mw", "surplus": "surplus_mw", "reserve": "reserve_shortfall_mw"}
    cost = totals["cost"].copy()
    for rule, amount in amounts.items():
        cost += (guide.hours[f"{rule}_per_mw"][0] - getattr(problem.penalties, f"{rule}_per_mw")) * totals[
            amount
        ]
    return cost


def _best_successors(
    guide: Guide,
    work: Scratch,
    found: Found,
    hour: int,
    states: State,
    costs: Array,
    behind: Array,
    histories: Array,
    width: int,
) -> Array:
    """Slots of the best successors, best first. The states come best first, `behind` the first by so much."""
    scores = found.slots["score"]
    scores[:] = cutoff = np.inf
    floors, first = np.zeros(len(costs)), 0
    # In growing batches, so that the best states set a cutoff that saves most of the work on the others.
    while first < len(costs):
        end = min(max(4 * first, 1), len(costs))
        parents = first + np.argsort(histories[first:end], kind="stable")
        expand(guide, work, found, hour, states, costs, floors, parents, cutoff)
        if first == 0:
            floors = work.floor[0] + behind
        cutoff, first = float(np.partition(scores, width)[width]), end
    kept = np.flatnonzero(scores <= min(cutoff, np.finfo(float).max))
    return kept[np.argsort(scores[kept], kind="stable")[:width]]


def _request_mw(problem: Problem, guide: Guide, moves: Array) -> Array:
    plant = problem.tables.units["plant"]
    position = np.arange(len(plant)) - problem.tables.plants["first_unit"][plant]
    return np.ascontiguousarray(guide.move_mw[moves[:, plant], position])


def _scratch(problem: Problem) -> Scratch:
    units, thermal = int(problem.available.any(axis=0).sum()), problem.thermal
    buckets = min(2 * BUCKETS_PER_UNIT * units + 1, MOST_STORAGE_BUCKETS) + 2
    reach_mw = max(problem.generating_mw.sum(axis=1).max(), problem.pumping_mw.sum(axis=1).max(), 1e-6)
    sizes_mw = thermal["max_mw"][thermal["must_run"] == 0]
    fleet_reach_mw = max(5 * sizes_mw.mean(), sizes_mw.max()) if len(sizes_mw) else 1.0
    return Scratch(
        storage=np.zeros((len(problem.tables.plants) + 1, buckets), OPTION),
        singles=np.zeros(buckets, OPTION),
        fleets=np.zeros((2, FLEET_BUCKETS), OPTION),
        flips=np.zeros(MOST_FLIPS, FLIP),
        on=np.zeros((FLEET_BUCKETS + 1, len(thermal)), np.bool_),
        curves=np.zeros((FLEET_BUCKETS, len(problem.tables.blocks) + 1, 3)),
        floor=np.zeros(1),
        volumes_mm3=np.zeros(len(problem.tables.reservoirs)),
        widths_mw=np.array([2 * reach_mw / (buckets - 2), 2 * fleet_reach_mw / (FLEET_BUCKETS - 2)]),
    )
