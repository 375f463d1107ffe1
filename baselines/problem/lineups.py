"""How many units run, as a state of a dynamic programme, and what it costs to change that.

Start costs and the rules on time link one step to the next. The state that carries this link is the *lineup*:
the number of units of each type that generate, and that pump. It forgets how long each has been in its mode,
so a cost between two lineups is a lower bound on the true one. A search that follows real units uses `assign`
instead, which is exact.
"""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np

from psu_env.core.layout import NO_HISTORY, Array, State, Tables, inlined
from psu_env.core.timing import is_start, may_enter, starts_left
from psu_env.core.units import present_curve
from psu_env.replay.unit_order import hand_out
from psu_env.scenario import FloatArray

MOST_LINEUPS = 33  # the work of a dynamic programme grows with the square of this
MODES = np.array([1, -1])  # along a mode axis: generating, then pumping


def switching_matters(tables: Tables) -> Array:
    """[unit]: its starts cost money, or are limited by a rule on time."""
    units = tables.units
    names = "pump_start_cost", "turbine_start_cost", "min_rest_steps", "reversal_steps"
    limited = tables.plants["max_starts_per_day"][units["plant"]] >= 0
    return np.any([limited, units["min_run_steps"] > 1, *(units[name] > 0 for name in names)], axis=0)


class Lineups:
    """All the lineups of one plant. Lineup 0 is the idle plant.

    Units are counted in *pools*, and each type of unit is normally a pool. If that makes too many lineups,
    the whole plant is one pool, with the least of its units' costs and times, which is a relaxation. If that
    still makes too many, or if switching is free, there is no pool and a single lineup stands for everything.
    """

    def __init__(self, tables: Tables, plant_index: int, counts_units: bool = False) -> None:
        """With `counts_units` there are pools even if switching is free."""
        plant = tables.plants[plant_index]
        span = slice(plant["first_unit"], plant["end_unit"])
        self._units = units = tables.units[span]
        scheduled = units["scheduled"] > 0
        by_type = np.equal.outer(units["first_curve"], np.unique(units["first_curve"][scheduled]))
        poolings = [by_type, by_type.any(axis=1, keepdims=True)]
        self.members = by_type[:, :0]  # [unit of the plant, pool]
        self.counts = np.zeros((1, 0, 2), np.int64)  # [lineup, pool, mode]
        for members in poolings if (switching_matters(tables)[span] | counts_units)[scheduled].any() else ():
            counts = _all_counts(units, members & scheduled[:, None], plant["mixed_modes"])
            if counts is not None:
                self.members, self.counts = members & scheduled[:, None], counts
                break
        self.sizes = self.members.sum(axis=0)

    def __len__(self) -> int:
        return len(self.counts)

    def least(self, name: str) -> Array:
        """[pool]: the least value that a field of the units' table has in each pool."""
        return np.array([self._units[name][members].min() for members in self.members.T])

    def count(self, unit_mw: Array) -> Array:
        """[..., pool, mode]: how many units generate and pump, from their powers or modes [..., unit]."""
        return np.stack([(unit_mw * mode > 0) @ self.members.astype(int) for mode in MODES], axis=-1)

    def of(self, unit_mw: Array) -> Array:
        """The lineup of each row of the units' powers."""
        if len(self) == 1:
            return np.zeros(len(unit_mw), np.int64)
        weights = (len(self._units) + 1) ** np.arange(self.counts[0].size).reshape(-1, 2)
        known, given = ((each * weights).sum(axis=(1, 2)) for each in (self.counts, self.count(unit_mw)))
        order = np.argsort(known)
        return order[np.searchsorted(known[order], given)]

    def changes(self, modes: Array | None = None) -> tuple[Array, Array, Array]:
        """The fewest starts, stops and forbidden reversals [from, to, pool, mode] between two lineups.

        Given the units' `modes`, the first axis has just the one lineup that they make. A unit with no
        history may then run without a start.
        """
        before = self.counts[:, None]
        free = np.zeros_like(self.counts[0])
        if modes is not None:
            before, free = (
                self.count(modes * (modes != NO_HISTORY))[None, None],
                self.count(modes == NO_HISTORY),
            )
        pauses = np.maximum(self.least("min_rest_steps"), self.least("reversal_steps")) > 0
        return (
            np.maximum(self.counts - before - free[:, :1], 0),
            np.maximum(before - self.counts, 0),
            np.maximum(before[..., ::-1] + self.counts - self.sizes[:, None], 0) * pauses[:, None],
        )

    def switch_costs(
        self, per_breach: float, start_share: float = 1.0, modes: Array | None = None
    ) -> FloatArray:
        """[from, to]: the least that the change costs, counting `start_share` of each start's cost."""
        starts, _, reversals = self.changes(modes)
        costs = []
        for name, able in (("turbine_start_cost", "can_generate"), ("pump_start_cost", "can_pump")):
            each = np.where(self._units[able], self._units[name], self._units[name].max())
            costs.append([each[members].min() for members in self.members.T])
        return (start_share * starts * np.transpose(costs) + per_breach * reversals).sum(axis=(2, 3))


def _all_counts(units: Array, members: Array, mixed_modes: bool) -> Array | None:
    """[lineup, pool, mode]: every possible count of running units; None if there are too many."""
    most = np.column_stack([units[able] @ members for able in ("can_generate", "can_pump")])
    if max(prod(int(n) + 1 for n in column) for column in most.T) > MOST_LINEUPS:
        return None
    each_mode = [list(product(*(range(n + 1) for n in column))) for column in most.T]
    counts = np.array(list(product(*each_mode))).transpose(0, 2, 1)
    possible = (counts.sum(axis=2) <= members.sum(axis=0)).all(axis=1)
    possible &= (counts.sum(axis=1).min(axis=1) == 0) | bool(mixed_modes)
    return counts[possible] if possible.sum() <= MOST_LINEUPS else None


@inlined
def assign(
    tables: Tables, state: State, copy: int, plant_index: int, listed_mw: Array, request_mw: Array
) -> tuple[float, int, int, float]:
    """Hand a move's powers to the units that suit them best, and price that. The arrays are over all units.

    Returns the cost of the starts, their number, the number of breaches of the rules on time, and the least
    water that minimum runs then oblige the units to move down in later steps.
    """
    plant = tables.plants[plant_index]
    hand_out(tables, state, copy, plant_index, tables.units["first_curve"], listed_mw, request_mw)
    cost, starts, breaches, owed_mm3 = 0.0, 0, 0, 0.0
    for unit in range(plant.first_unit, plant.end_unit):
        record, mode = tables.units[unit], int(request_mw[unit] > 0) - int(request_mw[unit] < 0)
        breaches += not may_enter(tables, state, copy, unit, mode)
        if is_start(state, copy, unit, mode):
            starts += 1
            cost += record.turbine_start_cost if mode > 0 else record.pump_start_cost
        if mode != 0:
            curve = present_curve(tables, state, copy, unit)
            least_mm3 = tables.points[curve.first_point].y if mode > 0 else -curve.pump_min_mm3
            owed_mm3 += least_mm3 * steps_bound(tables, state, copy, unit, mode)
    breaches += max(starts - starts_left(tables, state, copy, plant_index), 0)
    return cost, starts, breaches, owed_mm3


@inlined
def steps_bound(tables: Tables, state: State, copy: int, unit: int, mode: int) -> int:
    """For how many steps after this one a unit that takes `mode` must keep it: its minimum run or rest."""
    before, record = state.modes[copy, unit], tables.units[unit]
    if state.runs.shape[1] == 0 or before == NO_HISTORY:
        return 0
    served = 1 + state.runs[copy, unit].steps * (before == mode)
    left = (record.min_run_steps if mode != 0 else record.min_rest_steps) - served
    return max(min(left, tables.settings[0].steps - 1 - state.clock[copy].step), 0)
