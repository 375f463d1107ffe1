"""A beam search for one plant that keeps those of a user's rows which are on power and volumes alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from baselines.dynamic.water_value import cost_to_go
from baselines.milp.candidate import Candidate
from baselines.milp.model.matrix import Matrix
from baselines.milp.parameters import USER_BIN_UNITS, USER_ROW_PRICE
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import branch
from psu_env.replay.rollout import Trajectory
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray


class PublicRows:
    """Each row as a sum over the steps, scaled so that 1 is about what a unit can add to it in a step."""

    def __init__(self, matrix: Matrix) -> None:
        problem, public = matrix.problem, ("power_mw", "volume_mm3")
        columns = np.hstack([matrix.columns[name] for name in public])
        rows = sparse.csr_array(matrix.coefficients)
        is_theirs = np.abs(rows) @ matrix.slack > 0
        chosen = np.flatnonzero(is_theirs & (np.abs(rows) @ ~(matrix.mask(*public) | matrix.slack) == 0))
        typical = matrix.vector({"power_mw": problem.typical_unit_mw, "volume_mm3": problem.typical_unit_mm3})
        scale = (
            np.maximum(np.abs(rows[chosen] * typical).max(axis=1).toarray().ravel(), 1e-300)
            if len(chosen)
            else 1
        )
        terms = sparse.csc_array(rows[chosen] / np.reshape(scale, (-1, 1)))
        self.low, self.high = (limit[chosen] / scale for limit in matrix.row_bounds)
        self.terms = [sparse.csr_array(terms[:, at]) for at in columns]  # for each step, [row, public value]
        used = np.array([np.diff(each.indptr) > 0 for each in self.terms])
        self.open = np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1]
        # What the steps after each can still add.
        ends = [
            [each * limit[at] for limit in matrix.bounds]
            for each, at in zip(self.terms, columns, strict=True)
        ]
        least = np.array([a.minimum(b).sum(axis=1) for a, b in ends])
        most = np.array([a.maximum(b).sum(axis=1) for a, b in ends])
        self.least_later, self.most_later = (each[::-1].cumsum(axis=0)[::-1] - each for each in (least, most))

    def __len__(self) -> int:
        return len(self.low)

    def missed(self, step: int, sums: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From the open rows' sums: by how much those that end here are missed, and the others must be."""
        at = self.open[step]
        over, under = (
            sums + self.least_later[step, at] - self.high[at],
            self.low[at] - sums - self.most_later[step, at],
        )
        missed = np.maximum(np.maximum(over, under), 0.0)
        return missed[:, ~self.goes_on(step)].sum(axis=1), missed[:, self.goes_on(step)].sum(axis=1)

    def goes_on(self, step: int) -> Array:
        """Which of the rows that are open in a step have a later term."""
        return self.open[(step + 1) % len(self.open), self.open[step]] & (step + 1 < len(self.open))


def replanned_under(
    problem: Problem,
    rows: PublicRows,
    held: Trajectory,
    plant: int,
    counted: Array,
    width: int,
    stop: Callable[[], bool],
) -> Candidate:
    """The other plants and the fleet follow `held`. In the rows, only the `counted` plants' power counts."""
    tables, moves, filled_by = problem.tables, problem.moves(plant), problem.filled_by[plant]
    (pieces, spans), ahead = (
        moves.points(False, problem.typical_unit_mm3 / 2),
        cost_to_go(problem, held, plant),
    )
    in_plant = np.eye(len(tables.plants))[tables.units["plant"]] * counted
    held_mw, held_mm3 = held.outcomes.units["power_mw"], held.states.stores["volume_mm3"]
    held_down_mm3 = held.outcomes.units["water_mm3"][:, moves.units].sum(axis=1)
    miss_price, keys = (
        USER_ROW_PRICE * problem.price_scale * problem.typical_unit_mw,
        np.random.default_rng(0),
    )
    states, spare, outcomes = (
        held.states,
        [new_state(tables, width) for _ in range(2)],
        new_outcome(tables, width),
    )
    cost, lead_mm3, sums, history = np.zeros(1), np.zeros(1), np.zeros((1, len(rows))), []
    for step in range(problem.steps):
        at, terms = rows.open[step], rows.terms[step][np.flatnonzero(rows.open[step])].toarray().T

        # Judge each state's moves by their listed figures, and keep the best of each kind.
        first, end = spans[moves.table[step], states.heads["range_index"][: len(cost), plant]].T
        parent = np.repeat(np.arange(len(cost)), end - first)
        move = np.arange(len(parent)) + np.repeat(end - (end - first).cumsum(), end - first)
        power_mw, more_mm3 = (
            pieces.rows["power_mw"][move],
            pieces.rows["water_mm3"][move] - held_down_mm3[step],
        )
        values = np.tile(
            np.append(held_mw[step] @ in_plant, held_mm3[step + 1] - held_mm3[step]), (len(move), 1)
        )
        values[:, plant] = power_mw
        values[:, len(counted) :] += states.stores["volume_mm3"][parent] + more_mm3[:, None] * filled_by
        listed, down_mm3 = sums[:, at][parent] + values @ terms, lead_mm3[parent] + more_mm3
        score = cost[parent] - problem.idle_price[step] * power_mw + pieces.rows["cost"][move]
        score += ahead(step, down_mm3 + held_down_mm3[step]) + miss_price * np.add(*rows.missed(step, listed))
        kinds = np.column_stack([down_mm3 / problem.typical_unit_mm3, listed[:, rows.goes_on(step)]])
        kind = np.floor(kinds / USER_BIN_UNITS) @ keys.random(kinds.shape[1])
        order = np.argsort(score, kind="stable")[: 20 * width]
        kept = order[np.sort(np.unique(kind[order], return_index=True)[1])][: 1 if stop() else width]

        # Play those, and go on from what really happened.
        parent, request_mw = parent[kept], np.tile(held_mw[step], (len(kept), 1))
        request_mw[:, moves.units] = pieces.unit_mw[move[kept]]
        commit = np.tile(held.states.thermal_steps[step + 1] > 0, (len(kept), 1))
        branch(tables, states, parent, spare[step % 2], outcomes, request_mw, commit)
        states, units, sums = spare[step % 2], outcomes.units[: len(kept)], sums[parent]
        sums[:, at] += (
            np.hstack([units["power_mw"] @ in_plant, states.stores["volume_mm3"][: len(kept)]]) @ terms
        )
        cost = (
            cost[parent]
            + outcomes.totals["cost"][: len(kept)]
            + miss_price * rows.missed(step, sums[:, at])[0]
        )
        lead_mm3 = lead_mm3[parent] + units["water_mm3"][:, moves.units].sum(axis=1) - held_down_mm3[step]
        history.append((parent, units["power_mw"].copy()))

    unit_mw, index = held_mw.copy(), int(cost.argmin())
    for step, (parent, power_mw) in reversed(list(enumerate(history))):
        unit_mw[step], index = power_mw[index], parent[index]
    return Candidate.played(problem, Schedule.of(problem.scenario, unit_mw, held.delivered.thermal_on))
