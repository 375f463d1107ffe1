"""Run the beam through the steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from baselines.milp.search.beam.expand import (
    FLEET,
    FLIP,
    FOUND,
    MOST_FLIPS,
    OPTION,
    Found,
    Guide,
    Scratch,
    expand,
    request,
)
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array, State, Tables
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch, initial_state
from psu_env.replay.schedule import Schedule

FLEET_BUCKETS = 81
BUCKETS_PER_UNIT = 5
MOST_STORAGE_BUCKETS = 241
SLOTS_PER_STATE = 4


def beam_search(
    problem: Problem,
    guide: Guide,
    width: int,
    hurry: Callable[[], bool] = lambda: False,
    give_up: Callable[[], bool] = lambda: False,
) -> Schedule:
    """Keep the `width` best states of each step. Once `hurry` is true, finish with very few.

    Once `give_up` is, the plants idle from there on, and the priority list commits the fleet.
    """
    tables, work = problem.tables, _scratch(problem)
    states, successors = initial_state(tables, width), new_state(tables, width)
    outcomes, request_mw = new_outcome(tables, width, False), np.zeros((width, len(tables.units)))
    committed = states.thermal_steps.shape[1]
    slots = 1 << int(np.ceil(np.log2(SLOTS_PER_STATE * max(width, 64))))
    found = Found(
        np.zeros(slots, FOUND),
        np.zeros((slots, len(tables.plants)), np.int32),
        np.zeros((slots, committed), np.bool_),
    )

    def advance(parents: Array, moves: Array, on: Array) -> None:
        nonlocal states, successors
        request(tables, guide.move_mw, states, parents, moves, request_mw)
        branch(tables, states, parents, successors, outcomes, request_mw, on)
        states, successors = successors, states

    costs, histories, behind = np.zeros(1), np.zeros(1, np.int64), np.zeros(1)
    trail = []
    for step in range(problem.steps):
        width = min(width, 8) if hurry() else width
        kept = _best_successors(tables, guide, work, found, states, costs, behind, histories, width)
        parents, histories = found.slots["parent"][kept], found.slots["key"][kept]
        behind = found.slots["score"][kept] - found.slots["score"][kept[0]]
        moves, on = found.moves[kept], found.on[kept]
        advance(parents, moves, on)
        costs = (
            costs[parents]
            + _guided_cost(problem, guide, outcomes.totals[: len(kept)])
            + found.slots["deterrent"][kept]
        )
        if step < problem.steps - 1 and not problem.clearance_m.any():
            # A head too near an edge is as unwelcome as a step of a plant's power unserved.
            near = too_near(problem, states.heads["head_m"][: len(kept)]).any(axis=1)
            costs += near * problem.penalties.unserved_per_mw * problem.generating_mw.max(initial=0.0)
        trail.append((parents.astype(np.int32), moves, np.packbits(on, axis=1)))
        if give_up():
            break

    best, chosen = int(np.argmin(costs)), []
    for parents, moves, packed in reversed(trail):
        chosen.append(
            (moves[[best]], np.unpackbits(packed[[best]], axis=1, count=committed).astype(np.bool_))
        )
        best = parents[best]
    # Which unit takes which power depends on the state, so the best path is played once more.
    states, storage_mw = initial_state(tables), np.zeros((problem.steps, len(tables.units)))
    for step, (moves, on) in enumerate(reversed(chosen)):
        advance(np.zeros(1, np.int64), moves, on)
        storage_mw[step] = request_mw[0]
    thermal_on = np.vstack([on for _, on in reversed(chosen)]) if len(chosen) == problem.steps else None
    return Schedule.of(problem.scenario, storage_mw, thermal_on)


def _guided_cost(problem: Problem, guide: Guide, totals: Array) -> Array:
    """The step's cost, with the grid's violations at the guide's prices."""
    amounts = {"unserved": "unserved_mw", "surplus": "surplus_mw", "reserve": "reserve_shortfall_mw"}
    cost = totals["cost"].copy()
    for rule, amount in amounts.items():
        cost += (guide.steps[f"{rule}_per_mw"][0] - getattr(problem.penalties, f"{rule}_per_mw")) * totals[
            amount
        ]
    return cost


def _best_successors(
    tables: Tables,
    guide: Guide,
    work: Scratch,
    found: Found,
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
        expand(tables, guide, work, found, states, costs, floors, parents, cutoff)
        if first == 0:
            floors = work.floor[0] + behind
        cutoff, first = float(np.partition(scores, width)[width]), end
    kept = np.flatnonzero(scores <= min(cutoff, np.finfo(float).max))
    return kept[np.argsort(scores[kept], kind="stable")[:width]]


def _scratch(problem: Problem) -> Scratch:
    units, thermal = int(problem.available.any(axis=0).sum()), problem.thermal
    buckets = min(2 * BUCKETS_PER_UNIT * units + 1, MOST_STORAGE_BUCKETS) + 2
    reach_mw = max(problem.generating_mw.sum(axis=1).max(), problem.pumping_mw.sum(axis=1).max()) or 1.0
    sizes_mw = thermal["max_mw"][thermal["must_run"] == 0]
    fleet_reach_mw = max(5 * sizes_mw.mean(), sizes_mw.max()) if sizes_mw.any() else 1.0
    return Scratch(
        storage=np.zeros((len(problem.tables.plants) + 1, buckets), OPTION),
        singles=np.zeros(buckets, OPTION),
        fleets=np.zeros((2, FLEET_BUCKETS), FLEET),
        flips=np.zeros(MOST_FLIPS, FLIP),
        on=np.zeros((FLEET_BUCKETS + 1, len(thermal)), np.bool_),
        curves=np.zeros((FLEET_BUCKETS, len(problem.tables.blocks) + 1, 3)),
        floor=np.zeros(1),
        volumes_mm3=np.zeros(len(problem.tables.reservoirs)),
        request_mw=np.zeros(len(problem.tables.units)),
        widths_mw=np.array([2 * reach_mw / (buckets - 2), 2 * fleet_reach_mw / (FLEET_BUCKETS - 2)]),
    )
