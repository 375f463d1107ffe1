"""Which units of a plant run, as far as the cost of starts and the rules on time depend on it."""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np

from psu_env.core.layout import NO_HISTORY, Array, State, Tables, inlined
from psu_env.core.timing import is_start, may_enter, starts_left
from psu_env.core.units import present_curve
from psu_env.scenario import FloatArray

MOST_LINEUPS = 33
MODES = np.array([1, -1])  # along a mode axis: generating, then pumping


def switching_matters(tables: Tables) -> Array:
    """[unit]: its starts cost money, or are limited by a rule on time."""
    units = tables.units
    names = "pump_start_cost", "turbine_start_cost", "min_rest_steps", "reversal_steps"
    limited = tables.plants["max_starts_per_day"][units["plant"]] >= 0
    return np.any([limited, units["min_run_steps"] > 1, *(units[name] > 0 for name in names)], axis=0)


class Lineups:
    """A lineup is how many units of each pool generate and pump. Lineup 0 is idle.

    Each type of unit is a pool. If that makes too many lineups the plant is one pool, with the least of its
    units' costs and times. If that does too, or switching is free, there is no pool and only one lineup.
    """

    def __init__(self, tables: Tables, plant_index: int) -> None:
        plant = tables.plants[plant_index]
        span = slice(plant["first_unit"], plant["end_unit"])
        self._units = units = tables.units[span]
        scheduled = units["scheduled"] > 0
        by_type = np.equal.outer(units["first_curve"], np.unique(units["first_curve"][scheduled]))
        poolings = [by_type, by_type.any(axis=1, keepdims=True)]
        self.members = by_type[:, :0]  # [unit of the plant, pool]
        self.counts = np.zeros((1, 0, 2), np.int64)  # [lineup, pool, mode]
        for members in poolings if switching_matters(tables)[span][scheduled].any() else ():
            counts = _all_counts(units, members & scheduled[:, None], plant["mixed_modes"])
            if counts is not None:
                self.members, self.counts = members & scheduled[:, None], counts
                break
        self.sizes = self.members.sum(axis=0)

    def __len__(self) -> int:
        return len(self.counts)

    def least(self, name: str) -> Array:
        """[pool]: the least of a UNIT field."""
        return np.array([self._units[name][members].min() for members in self.members.T])

    def count(self, unit_mw: Array) -> Array:
        """[..., pool, mode] from the units' powers or modes."""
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

        With the units' `modes`, from those alone.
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
    """None if they are too many."""
    most = np.column_stack([units[able] @ members for able in ("can_generate", "can_pump")])
    if max(prod(int(n) + 1 for n in column) for column in most.T) > MOST_LINEUPS:
        return None
    each_mode = [list(product(*(range(n + 1) for n in column))) for column in most.T]
    counts = np.array(list(product(*each_mode))).transpose(0, 2, 1)
    possible = (counts.sum(axis=2) <= members.sum(axis=0)).all(axis=1)
    possible &= (counts.sum(axis=1).min(axis=1) == 0) | bool(mixed_modes)
    return counts[possible] if possible.sum() <= MOST_LINEUPS else None


@inlined
def _reluctance(tables: Tables, state: State, copy: int, unit: int, mode: int) -> int:
    """Lowest for the unit that should take a mode: one that must stay in it, one that is in it, and so on."""
    before = state.modes[copy, unit]
    if (before == mode) | (before == NO_HISTORY):
        return int(may_enter(tables, state, copy, unit, 0))
    must_pause = state.runs.shape[1] > 0 and state.runs[copy, unit].last_mode == -mode
    return (
        2 + int(must_pause) + 2 * int(before != 0) + 4 * int(not may_enter(tables, state, copy, unit, mode))
    )


@inlined
def assign(
    tables: Tables, state: State, copy: int, plant_index: int, listed_mw: Array, request_mw: Array
) -> tuple[float, int, int, float]:
    """Hand each of a move's powers to the like unit that suits it best. Both arrays are over all units.

    Returns the starts' cost, their number, the breaches, and what minimum runs will still move down.
    """
    plant, step = tables.plants[plant_index], state.clock[copy].step
    for unit in range(plant.first_unit, plant.end_unit):
        request_mw[unit] = 0.0
    for listed in range(plant.first_unit, plant.end_unit):
        if listed_mw[listed] == 0:
            continue
        chosen, least = listed, 99
        for unit in range(plant.first_unit, plant.end_unit):
            alike = tables.units[unit].first_curve == tables.units[listed].first_curve
            if (
                alike
                and request_mw[unit] == 0
                and tables.units[unit].scheduled
                and tables.in_service[step, unit]
            ):
                reluctance = _reluctance(tables, state, copy, unit, 1 if listed_mw[listed] > 0 else -1)
                if reluctance < least:
                    chosen, least = unit, reluctance
        request_mw[chosen] = listed_mw[listed]

    cost, starts, breaches, owed_mm3 = 0.0, 0, 0, 0.0
    for unit in range(plant.first_unit, plant.end_unit):
        record, mode = tables.units[unit], int(request_mw[unit] > 0) - int(request_mw[unit] < 0)
        breaches += not may_enter(tables, state, copy, unit, mode)
        if is_start(state, copy, unit, mode):
            starts += 1
            cost += record.turbine_start_cost if mode > 0 else record.pump_start_cost
        if mode != 0:
            curve = present_curve(tables, state, copy, unit)
            least_mm3 = (
                tables.points[curve.first_point].y if mode > 0 else -curve.pump_min_mw * curve.pump_mm3_per_mw
            )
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
