"""A beam for one plant that keeps those of a user's rows which are on power and volumes alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from baselines.dynamic.beam import Moves, best_of_each_kind, walk
from baselines.dynamic.forward import memory_steps
from baselines.dynamic.water_value import cost_to_go
from baselines.milp import work
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from baselines.milp.parameters import USER_ROW_PRICE
from baselines.milp.scheduler import Job, Task, wait_until
from baselines.milp.search.beam.expand import request
from baselines.milp.search.objective import USER_ROWS, CostUnderUserRows
from baselines.milp.search.operator import PLANNED_RULES, Operator, Proposer, Refiner, Shared
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Outcome, State
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray

WIDTH = 100
LEAST_WIDTH = 20
SHARES = 0.8, 1.2  # of the multipliers: each beam draws its own, so that no two are alike
BINS = (
    0.25,
    0.6,
)  # states are of one kind if their water and sums differ by less than such a share of a unit's
PLAYED_PER_STATE = 3
STATE_WORK = 3e-5  # for each state and step


class _RowsOperator(Operator):
    knows = PLANNED_RULES | {USER_ROWS}

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._plants = np.unique(self.problem.group_plant)
        self._rows: PublicRows | None = None
        if isinstance(shared.objective, CostUnderUserRows) and len(self._plants):
            self._rows = PublicRows(shared.objective.extended)

    def _width(self, wanted: int) -> int:
        """As much of that as fits in the budget, or 0 if there is nothing to plan for."""
        if self._rows is None or not len(self._rows):
            return 0
        return int(min(wanted, 0.3 * self.stopping.left / self._work_for_each_state))

    @property
    def _work_for_each_state(self) -> float:
        return STATE_WORK * self.problem.steps * len(self._plants)

    def _planned(self, start: Schedule, width: int, is_afresh: bool) -> Job[Candidate | None]:
        """Each plant in turn, in a random order."""
        assert self._rows is not None
        problem, stopping, rows = self.problem, self.stopping, self._rows
        order, bin_share = self.rng.permutation(self._plants).tolist(), self.rng.uniform(*BINS)
        price, row_prices = problem.idle_price, np.zeros(len(rows.matrix.row_unit))
        if (bounding := self.shared.bounding) is not None:
            yield from wait_until(lambda: bounding.rounds >= 2)
            assert bounding.guidance is not None
            relaxation, multipliers = bounding.guidance
            price = multipliers.balance
            dualised = relaxation.user_rows
            row_prices[dualised.rows] = self.rng.uniform(*SHARES) * multipliers.user_rows / dualised.scale

        def search() -> Candidate:
            schedule = Schedule.of(problem.scenario, start.storage_mw * (not is_afresh), start.thermal_on)
            for done, plant in enumerate(order, 1):
                held = Candidate.played(problem, schedule).trajectory
                later = order[done:] if is_afresh else []
                guide = _RowsGuide(problem, rows, held, plant, later, price, row_prices, bin_share)
                schedule = replace(schedule, storage_mw=guide.best_path(width, lambda: stopping.expired))
            return self.shared.objective.judged(schedule)

        return (yield Task(self._work_for_each_state * width, search))


class RowsBeam(_RowsOperator, Proposer):
    """Plan the plants afresh, each leaving room in the rows for those that follow."""

    name = "rows-beam"

    def applies(self) -> bool:
        return self._width(WIDTH) >= LEAST_WIDTH

    def propose(self) -> Job[Candidate | None]:
        width = max(self._width(WIDTH * 2 ** min(self.calls, 5)), LEAST_WIDTH)
        return (yield from self._planned(self.known.best.trajectory.delivered, width, is_afresh=True))


class RowsReplan(_RowsOperator, Refiner):
    """Plan each plant again, in the room that the others leave."""

    name = "rows-replan"

    def applies(self, candidate: Candidate) -> bool:
        is_a_plan = not candidate.excess and bool(candidate.trajectory.delivered.storage_mw.any())
        return len(self._plants) > 1 and is_a_plan and self._width(WIDTH) >= LEAST_WIDTH

    def refine(self, candidate: Candidate) -> Job[Candidate | None]:
        found = yield from self._planned(candidate.trajectory.delivered, self._width(WIDTH), is_afresh=False)
        # The beam's coarse moves often just miss an end target, which would hide what it has gained.
        exact = self.shared.exact
        if found is None or exact is None:
            return found
        return (yield Task(work.of_polish(self.problem), lambda: exact.polish(exact.decisions(found))))


class PublicRows:
    """Each row as a sum over the steps, scaled so that 1 is about what a unit can add to it in a step.

    A row is *open* from its first step to its last. A step's *values* are each plant's power, and then each
    reservoir's volume.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        problem, public = matrix.problem, ("power_mw", "volume_mm3")
        columns = np.hstack([matrix.columns[name] for name in public])
        rows = sparse.csr_array(matrix.coefficients)
        only_public = np.abs(rows) @ ~(matrix.mask(*public) | matrix.slack) == 0
        self.chosen = matrix.soft_rows[only_public[matrix.soft_rows]]
        if not len(self.chosen):
            return
        typical = matrix.vector({"power_mw": problem.typical_unit_mw, "volume_mm3": problem.typical_unit_mm3})
        self.scale = np.abs(rows[self.chosen] * typical).max(axis=1).toarray().ravel().clip(min=1e-300)
        terms = sparse.csc_array(rows[self.chosen] / self.scale[:, None])
        self._low, self._high = (limit[self.chosen] / self.scale for limit in matrix.row_bounds)
        self.terms = [sparse.csr_array(terms[:, at]) for at in columns]  # for each step, [row, value]
        self.uses = reduce(add, map(abs, self.terms)).toarray() > 0  # [row, value]
        used = np.array([np.diff(each.indptr) > 0 for each in self.terms])
        self.open = np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1]  # [step, row]
        # What the steps after each can still add.
        ends = [
            [each * limit[at] for limit in matrix.bounds]
            for each, at in zip(self.terms, columns, strict=True)
        ]
        least = np.array([a.minimum(b).sum(axis=1) for a, b in ends])
        most = np.array([a.maximum(b).sum(axis=1) for a, b in ends])
        self._least_later = least[::-1].cumsum(axis=0)[::-1] - least
        self._most_later = most[::-1].cumsum(axis=0)[::-1] - most

    def __len__(self) -> int:
        return len(self.chosen)

    def missed(self, step: int, sums: FloatArray) -> FloatArray:
        """[state, open row]: by how much each row is missed, or is now sure to be."""
        at = self.open[step]
        over = sums + self._least_later[step, at] - self._high[at]
        under = self._low[at] - sums - self._most_later[step, at]
        return np.maximum(np.maximum(over, under), 0.0)

    def goes_on(self, step: int) -> Array:
        """Which of the rows that are open in a step have a later term."""
        return self.open[(step + 1) % len(self.open), self.open[step]] & (step + 1 < len(self.open))


class _RowsGuide:
    """The other plants and the fleet follow `held`. A state carries the sum so far of each row that is open.

    The bound's multipliers say what room in a row is worth. They enter the plant's cost to go as prices, and
    value the sums that a state carries. They also charge for room taken from the plants planned `later`.
    """

    def __init__(
        self,
        problem: Problem,
        rows: PublicRows,
        held: Trajectory,
        plant: int,
        later: list[int],
        price: FloatArray,
        row_prices: FloatArray,
        bin_share: float,
    ) -> None:
        self._problem = problem
        self._rows = rows
        self._held = held
        self._plant = plant
        self._price = price
        self._bin_share = bin_share
        self._units = problem.moves(plant).units
        self._in_plant = np.eye(len(problem.tables.plants))[problem.tables.units["plant"]]
        self._listing = problem.moves(plant).points(False, problem.typical_unit_mm3 / 4)
        self._held_down_mm3 = held.outcomes.units["water_mm3"][:, self._units].sum(axis=1)
        self._room_price = row_prices[rows.chosen] * rows.scale
        self._is_shared = rows.uses[:, later].any(axis=1)
        for_room = np.array([(self._room_price @ terms)[plant] for terms in rows.terms])
        self._cost_to_go = cost_to_go(
            problem,
            held,
            plant,
            price - for_room,
        )
        self._miss_price = USER_ROW_PRICE * problem.price_scale * problem.typical_unit_mw
        # For each state: its cost so far, how much more water it has moved down than `held`, the sums of the
        # rows that go on, and its units' history.
        self._costs = np.zeros(1)
        self._lead_mm3 = np.zeros(1)
        self._sums = np.zeros((1, 0))
        self._histories = np.zeros((1, 0))

    def best_path(self, width: int, hurry: Callable[[], bool]) -> FloatArray:
        return walk(self._problem.tables, self._held.states, self._problem.steps, self, width, hurry)[0]

    def propose(self, step: int, states: State, kept: Array, width: int) -> Moves:
        """Judge every move of every state by its listed figures."""
        problem, held, plant = self._problem, self._held, self._plant
        pieces, spans = self._listing
        first, end = spans[problem.moves(plant).table[step], states.heads["range_index"][kept, plant]].T
        parents = np.repeat(np.arange(len(kept)), end - first)
        move = np.arange(len(parents)) + np.repeat(end - (end - first).cumsum(), end - first)
        power_mw = np.tile(held.outcomes.units["power_mw"][step] @ self._in_plant, (len(move), 1))
        power_mw[:, plant] = pieces.rows["power_mw"][move]
        more_mm3 = pieces.rows["water_mm3"][move] - self._held_down_mm3[step]
        volume_mm3 = states.stores["volume_mm3"][kept[parents]] + more_mm3[:, None] * problem.filled_by[plant]
        volume_mm3 += np.diff(held.states.stores["volume_mm3"][step : step + 2], axis=0)
        paid = pieces.rows["cost"][move] - self._price[step] * power_mw[:, plant]
        _, scores, kinds, _ = self._judged(step, parents, paid, more_mm3, np.hstack([power_mw, volume_mm3]))
        most = PLAYED_PER_STATE * width
        promising = np.argpartition(scores, min(10 * most, len(scores) - 1))[: 10 * most]
        kinds = np.hstack([kinds[promising], self._histories[parents[promising]]])
        best = promising[best_of_each_kind(scores[promising], kinds, most)]

        request_mw = np.zeros((len(best), len(problem.tables.units)))
        chosen = np.repeat(np.arange(len(best), dtype=np.int32)[:, None], len(problem.tables.plants), axis=1)
        wanted_mw = np.tile(held.outcomes.units["power_mw"][step], (len(best), 1))
        wanted_mw[:, self._units] = pieces.unit_mw[move[best]]
        request(problem.tables, wanted_mw, states, kept[parents[best]], chosen, request_mw)
        return Moves(
            parents[best], request_mw, np.tile(held.states.thermal_steps[step + 1] > 0, (len(best), 1))
        )

    def select(self, step: int, moves: Moves, states: State, outcomes: Outcome, width: int) -> Array:
        """Judge them again by what really happened."""
        problem, count = self._problem, len(moves.parents)
        units = outcomes.units[:count]
        more_mm3 = units["water_mm3"][:, self._units].sum(axis=1) - self._held_down_mm3[step]
        values = np.hstack([units["power_mw"] @ self._in_plant, states.stores["volume_mm3"][:count]])
        near = too_near(problem, states.heads["head_m"][:count]).any(axis=1) & (step < problem.steps - 1)
        paid = outcomes.totals["cost"][:count] + self._miss_price * near
        costs, scores, kinds, sums = self._judged(step, moves.parents, paid, more_mm3, values)
        histories = self._histories_of(states, count)
        kept = best_of_each_kind(
            costs if step == problem.steps - 1 else scores, np.hstack([kinds, histories]), width
        )
        self._costs = costs[kept]
        self._lead_mm3 = self._lead_mm3[moves.parents[kept]] + more_mm3[kept]
        self._sums = sums[kept]
        self._histories = histories[kept]
        return kept

    def _judged(
        self, step: int, parents: Array, paid: FloatArray, more_mm3: FloatArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray, Array, FloatArray]:
        """For each move: the cost so far, the score, the kind, and the sums of the rows that go on."""
        rows, at = self._rows, self._rows.open[step]
        goes_on, room_price = rows.goes_on(step), self._room_price[at]
        sums = values @ rows.terms[step][np.flatnonzero(at)].toarray().T
        sums[:, rows.open[step - 1, at] & (step > 0)] += self._sums[parents]
        missed = self._miss_price * rows.missed(step, sums)
        costs = self._costs[parents] + paid + missed @ ~goes_on
        costs += sums @ (room_price * (self._is_shared[at] & ~goes_on))
        lead_mm3 = self._lead_mm3[parents] + more_mm3
        scores = costs + missed @ goes_on + sums @ (room_price * goes_on)
        scores += self._cost_to_go(step, lead_mm3 + self._held_down_mm3[step])
        kinds = (
            np.column_stack([lead_mm3 / self._problem.typical_unit_mm3, sums[:, goes_on]]) // self._bin_share
        )
        return costs, scores, kinds, sums[:, goes_on]

    def _histories_of(self, states: State, count: int) -> Array:
        """What the rules on time still remember: today's starts, and each unit's time in its mode."""
        if not self._problem.scenario.plants[self._plant].has_time_rules:
            return np.zeros((count, 0))
        memory = max(memory_steps(self._problem.tables, self._plant), 1)
        steps = np.minimum(states.runs["steps"][:count, self._units], memory)
        in_mode = np.sort(states.modes[:count, self._units] * 3 * memory + steps, axis=1)
        return np.column_stack([states.starts_today[:count, self._plant], in_mode])
