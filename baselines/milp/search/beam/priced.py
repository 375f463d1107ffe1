"""The beam that chooses storage and commitment together, ranked by the Lagrangian bound's costs to go."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from baselines.dynamic.beam import HURRIED_WIDTH, Moves, walk
from baselines.milp import work
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.rounds import most_cells, richest_graph
from baselines.milp.candidate import Candidate
from baselines.milp.scheduler import Job, Task, wait_until
from baselines.milp.search.beam.estimates import MOVES_PER_UNIT, estimates_from, pull_towards
from baselines.milp.search.beam.expand import (
    FLEET,
    FLIP,
    FOUND,
    MOST_FLIPS,
    OPTION,
    Estimates,
    Found,
    Scratch,
    expand,
    request,
)
from baselines.milp.search.beam.rooms import LeastRooms
from baselines.milp.search.beam.user_rows import BeamRows, RowSums
from baselines.milp.search.objective import USER_ROWS
from baselines.milp.search.operator import Proposer
from baselines.milp.search.replan import landed, misses_the_end
from baselines.problem.edges import too_near
from baselines.problem.rules import rules_planned_by
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Outcome, State
from psu_env.core.transition import initial_state
from psu_env.replay.schedule import Schedule

FIRST_WIDTH = 40
FIRST_STATE_STEPS = 27_000  # on a long window the first beam is narrower
MOST_STATE_STEPS = 4_000_000
NEAR_WIDTH = 300
# The cells of the costs to go. A wide beam draws their number, so that no two beams round alike.
LEAST_CELLS, CELLS_PER_STATE, WIDE_CELLS = 400, 20, (3000, 5000)
CELLS_PER_MOVE = 12  # across the water that a unit moves in a step
# States are of one kind if their volumes differ by less than a bin. It is a share of what a unit moves in a
# step or, where states also differ in their history, in an hour: coarse bins leave room for more histories.
BINS = 0.12, 0.35
HISTORY_BINS = 1.0, 0.7, 2.0, 0.3, 1.2, 0.2, 0.6, 0.15
STEERING = 100.0  # times the dearest penalty on the grid: what the beam takes a violation to cost
START_SHARE = 0.04  # of a unit's hour: what an unused daily start is taken to be worth
FINE_VALUES = 60_000_000  # costs to go that the fine beam keeps, of four bytes each
FINE_MOST_CELLS = 20_000
FINE_LEAST_CELLS = 1200, 400, 4000  # in turn: the fewer, the more timers fit in the state
FINE_MOVES = 500  # across all of a plant's turbines, in a step of an hour
FINE_BINS = 0.01, 0.3
FINE_WIDTHS = 60, 120, 240, 480

FLEET_BUCKETS = 81
BUCKETS_PER_UNIT = 5
MOST_STORAGE_BUCKETS = 241
SLOTS_PER_STATE = 4


class _Beam(Proposer):
    knows = rules_planned_by("beam") | {USER_ROWS}

    @cached_property
    def _rows(self) -> BeamRows:
        return BeamRows(self.problem, self.shared.objective.extended)

    @property
    def _is_well_guided(self) -> bool:
        """Not in a cascade, whose costs to go say little of lakes that are only priced."""
        return self.shared.bounding is not None and not self.shared.bounding.joint_goes_first

    def _resolution(self, width: int, relaxation: Relaxation) -> Resolution:
        """Of the costs to go. A step may gain a cell of water for nothing, so a cell is less than a move."""
        problem, envelope, own = self.problem, self.problem.envelope, relaxation.own[relaxation.own >= 0]
        span_mm3 = envelope.high_mm3[:, own].max(axis=0) - envelope.low_mm3[:, own].min(axis=0)
        for_moves = CELLS_PER_MOVE * span_mm3.max(initial=0.0) / (problem.typical_unit_mm3 or 1.0)
        for_width = min(CELLS_PER_STATE * width, int(self.rng.integers(*WIDE_CELLS)))
        return Resolution(min(max(for_width, int(for_moves), LEAST_CELLS), most_cells(problem)))

    @property
    def _moves_per_unit(self) -> float:
        return MOVES_PER_UNIT

    def _search(
        self, width: int, bin_share: float, near: Candidate | None = None, is_cautious: bool = False
    ) -> Job[Candidate | None]:
        """None if even the grace after the time limit ran out."""
        problem, stopping, rng = self.problem, self.stopping, self.rng
        assert self.shared.bounding is not None and self.shared.bounding.guidance is not None
        relaxation, multipliers = self.shared.bounding.guidance
        resolution = self._resolution(width, relaxation)._replace(nodes=int(multipliers.needs_nodes))
        graphs = relaxation.graphs(resolution)
        penalties = problem.penalties
        # Where nothing is clean, the cheapest schedule is wanted, so every other beam sees the true prices.
        if self.known.best.clean or self.calls % 2 == 0:
            price = STEERING * max(penalties.unserved_per_mw, penalties.surplus_per_mw)
            penalties = penalties._replace(
                unserved_per_mw=price, surplus_per_mw=price, reserve_per_mw=price / 2
            )

        def search() -> Candidate | None:
            evaluation = relaxation.evaluator(resolution)(multipliers)
            estimates = estimates_from(
                relaxation,
                evaluation,
                penalties,
                bin_share,
                rng,
                START_SHARE,
                self._moves_per_unit,
                graphs,
                is_cautious,
            )
            if near is not None:
                volume_mm3 = near.trajectory.states.stores["volume_mm3"][1:]
                pull_towards(problem, estimates, volume_mm3, strength=10 ** rng.uniform(-3, -1.2))
            rows = RowSums(self._rows, self._rows.prices(relaxation.user_rows, multipliers.user_rows), width)
            schedule = priced_beam(
                problem, estimates, width, lambda: stopping.expired, stopping.is_overdue, rows
            )
            if schedule is None:
                return None
            if problem.products.in_use:
                schedule = problem.products.filling_the_room(Candidate.played(problem, schedule).trajectory)
            return self.shared.objective.judged(schedule)

        needed = work.of_evaluation(problem, resolution, [len(graph.lineups) for graph in graphs])
        return (yield Task(needed + work.of_beam(problem, width), search))

    def _bin_share(self, turn: int) -> float:
        if not (self.problem.has_commitment or self.problem.has_time_rules):
            return self.rng.uniform(*BINS)
        return HISTORY_BINS[turn % len(HISTORY_BINS)] * self.rng.uniform(0.8, 1.25) / self.problem.step_h


class FirstBeam(_Beam):
    """A narrow beam on the first multipliers. It may run past the limit, since idle plants are of no use."""

    name = "first-beam"

    def applies(self) -> bool:
        if self.calls or self.known.has_plan or self.shared.bounding is None or self.stopping.interrupted:
            return False
        return work.of_evaluation(self.problem, Resolution(50)) < self.stopping.grace_s

    def propose(self) -> Job[Candidate | None]:
        bounding = self.shared.bounding
        assert bounding is not None
        yield from wait_until(lambda: bounding.guidance is not None)
        width = max(min(FIRST_STATE_STEPS // self.problem.steps, FIRST_WIDTH), HURRIED_WIDTH)
        found = yield from self._search(width, self._bin_share(0))
        if found is None or not misses_the_end(self.problem, found):
            return found
        found = yield Task(work.of_ending(self.problem), partial(self._landed, found))
        if not misses_the_end(self.problem, found):
            return found
        cautious = yield from self._search(width, self._bin_share(0), is_cautious=True)
        return min(found, cautious or found, key=lambda each: each.rank)

    def _landed(self, candidate: Candidate) -> Candidate:
        """Landing knows nothing of the objective, which must judge what it gives."""
        trimmed = self.shared.objective.judged(landed(self.problem, candidate).trajectory.delivered)
        return min(candidate, trimmed, key=lambda each: each.rank)


class PricedBeam(_Beam):
    """Each is twice as wide as the last, while that fits in half of the budget left."""

    name = "priced-beam"
    _width = 3 * FIRST_WIDTH
    _pace = 1.0  # the budget that the last one took, over its work

    def applies(self) -> bool:
        return self._is_well_guided and self._next_width() >= HURRIED_WIDTH

    def propose(self) -> Job[Candidate | None]:
        bounding = self.shared.bounding
        assert bounding is not None
        yield from wait_until(lambda: bounding.rounds >= 2)
        self._width = max(self._next_width(), HURRIED_WIDTH)
        began = self.stopping.used
        found = yield from self._search(self._width, self._bin_share(self.calls + 1))
        self._pace = max((self.stopping.used - began) / work.of_beam(self.problem, self._width), 0.1)
        return found

    def _next_width(self) -> int:
        least = work.of_beam(self.problem, 0)
        fits = (0.5 * self.stopping.left / self._pace - least) / (work.of_beam(self.problem, 1) - least)
        return int(min(2 * self._width, fits, MOST_STATE_STEPS / self.problem.steps))


class FineBeam(_Beam):
    """For plants that share nothing but a market, whose costs to go can be all but exact.

    It has them on fine cells, with the timers and the day's starts in their state where they fit. It also
    tries part loads finely enough to empty or fill a pond exactly.
    """

    name = "fine-beam"

    def applies(self) -> bool:
        bounding = self.shared.bounding
        if bounding is None or bounding.guidance is None or bounding.relaxation.is_coupled:
            return False
        needed = FINE_VALUES * 1e-8 + 2 * work.of_beam(self.problem, self._width)
        return bool(self.problem.groups) and needed < 0.7 * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        bounding = self.shared.bounding
        assert bounding is not None
        yield from wait_until(lambda: bounding.rounds >= 2)
        bin_share = np.exp(self.rng.uniform(*np.log(FINE_BINS))) / self.problem.step_h
        return (yield from self._search(self._width, bin_share))

    @property
    def _width(self) -> int:
        return FINE_WIDTHS[min(self.calls, len(FINE_WIDTHS) - 1)]

    @property
    def _moves_per_unit(self) -> float:
        return max(FINE_MOVES * self.problem.step_h / self.problem.most_units, MOVES_PER_UNIT)

    def _resolution(self, width: int, relaxation: Relaxation) -> Resolution:
        plants, values = len(relaxation.own), FINE_VALUES // self.problem.steps
        most_nodes = values // FINE_LEAST_CELLS[self.calls % len(FINE_LEAST_CELLS)] // plants
        graphs = [richest_graph(relaxation, plant, most_nodes) for plant in range(plants)]
        cells = min(values // sum(len(graph.lineups) for graph in graphs), FINE_MOST_CELLS)
        return Resolution(max(cells, 50), carried=tuple(graph.rules for graph in graphs))


class NearBeam(_Beam):
    """Plants that share a merit order get stuck moving one at a time; a beam near the incumbent moves all."""

    name = "near-beam"

    def applies(self) -> bool:
        problem, bounding = self.problem, self.shared.bounding
        suits = not problem.has_commitment and bool(problem.groups) and self._is_well_guided
        is_guided = bounding is not None and bounding.guidance is not None
        return suits and is_guided and work.of_beam(problem, NEAR_WIDTH) <= 0.5 * self.stopping.left

    def propose(self) -> Job[Candidate | None]:
        return (
            yield from self._search(
                NEAR_WIDTH,
                self.rng.uniform(0.05, 0.2) * (1 + 4 * self.problem.has_time_rules),
                self.known.best,
            )
        )


def priced_beam(
    problem: Problem,
    estimates: Estimates,
    width: int,
    hurry: Callable[[], bool] = lambda: False,
    give_up: Callable[[], bool] = lambda: False,
    rows: RowSums | None = None,
) -> Schedule | None:
    """None if it gave up before the last step."""
    guide = _PricedGuide(problem, estimates, rows or RowSums(BeamRows(problem), np.zeros(0), width), width)
    start = initial_state(problem.tables)
    storage_mw, thermal_on = walk(problem.tables, start, problem.steps, guide, width, hurry, give_up)
    return Schedule.of(problem.scenario, storage_mw, thermal_on) if len(storage_mw) == problem.steps else None


class _PricedGuide:
    """The compiled `expand` scores the moves so closely that only those which are kept need playing."""

    def __init__(self, problem: Problem, estimates: Estimates, rows: RowSums, width: int) -> None:
        self._problem = problem
        self._estimates = estimates
        self._rooms = LeastRooms(problem, estimates.room_planes, width)
        self._rows = rows
        estimates.plants["row_price"] = rows.power_prices
        estimates.plants["kinds_per_mw"] = rows.kinds_per_mw
        self._scratch = _scratch(problem, np.tile(estimates.first_nodes, (width, 1)), self._rooms.mw, rows)
        slots = 1 << int(np.ceil(np.log2(SLOTS_PER_STATE * max(width, 64))))
        self._found = Found(
            np.zeros(slots, FOUND),
            np.zeros((slots, len(problem.tables.plants)), np.int32),
            np.zeros((slots, len(problem.scenario.thermal_names)), np.bool_),
        )
        # For each state: its cost so far, and the slot that it came from, with its score and its fleet's key.
        self._costs = np.zeros(1)
        self._slots = np.zeros(1, FOUND)

    def propose(self, step: int, states: State, kept: Array, width: int) -> Moves:
        tables, found = self._problem.tables, self._found
        self._rows.begin(step)
        best = self._best_slots(states, width)
        self._slots = found.slots[best]
        parents = self._slots["parent"].copy()
        request_mw = np.zeros((len(best), len(tables.units)))
        request(tables, self._estimates.move_mw, states, parents, found.moves[best], request_mw)
        estimates, nodes = self._estimates, self._scratch.nodes
        successors = estimates.successors[estimates.steps["ends_day"][step]]
        lineups = estimates.moves["lineup"][found.moves[best]]
        nodes[: len(best)] = successors[estimates.plants["first_node"][step] + nodes[parents], lineups]
        return Moves(parents, request_mw, found.on[best])

    def select(self, step: int, moves: Moves, states: State, outcomes: Outcome, width: int) -> Array:
        problem, count = self._problem, len(moves.parents)
        self._costs = self._costs[moves.parents] + self._slots["penalty"]
        self._costs += self._steered_cost(outcomes.totals[:count])
        self._costs -= self._rooms.follow(step, moves.parents, outcomes.rooms[:count])
        self._costs += self._rows.follow(step, moves.parents, states, outcomes)
        if step == problem.steps - 1:
            return np.argsort(self._costs, kind="stable")
        if not problem.clearance_m.any():
            # A head too near an edge is as unwelcome as a step of a plant's power unserved.
            near = too_near(problem, states.heads["head_m"][:count]).any(axis=1)
            self._costs += near * problem.penalties.unserved_per_mw * problem.generating_mw.max(initial=0.0)
        return np.arange(count)

    def _steered_cost(self, totals: Array) -> Array:
        """The step's cost, with the grid's violations at the beam's own prices."""
        amounts = {"unserved": "unserved_mw", "surplus": "surplus_mw", "reserve": "reserve_shortfall_mw"}
        cost = totals["cost"].copy()
        for rule, amount in amounts.items():
            true_price = getattr(self._problem.penalties, f"{rule}_per_mw")
            cost += (self._estimates.steps[f"{rule}_per_mw"][0] - true_price) * totals[amount]
        return cost

    def _best_slots(self, states: State, width: int) -> Array:
        """Of the successors, best first. The states come best first too."""
        arrays = self._problem.tables, self._estimates, self._scratch, self._found, states, self._costs
        scores = self._found.slots["score"]
        scores[:] = cutoff = np.inf
        floors = np.zeros(len(self._costs))
        first = 0
        # In growing batches, so that the best states set a cutoff that saves most of the work on the others.
        while first < len(floors):
            end = min(max(4 * first, 1), len(floors))
            parents = first + np.argsort(self._slots["key"][first:end], kind="stable")
            expand(*arrays, floors, parents, cutoff)
            if first == 0:
                floors = self._scratch.floor[0] + (self._slots["score"] - self._slots["score"][0])
            cutoff = float(np.partition(scores, width)[width])
            first = end
        best = np.flatnonzero(scores <= min(cutoff, np.finfo(float).max))
        return best[np.argsort(scores[best], kind="stable")[:width]]


def _scratch(problem: Problem, nodes: Array, rooms_mw: Array, rows: RowSums) -> Scratch:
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
        nodes=nodes,
        rooms_mw=rooms_mw,
        rows=rows.records,
        row_weights=rows.weights,
        row_room=rows.room,
        powers_mw=np.zeros(len(problem.tables.plants)),
        volumes_mm3=np.zeros(len(problem.tables.reservoirs)),
        request_mw=np.zeros(len(problem.tables.units)),
        widths_mw=np.array([2 * reach_mw / (buckets - 2), 2 * fleet_reach_mw / (FLEET_BUCKETS - 2)]),
    )
