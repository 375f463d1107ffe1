"""Dualise a plant's minimum run, minimum rest and limit on daily starts.

A *lineup* is how many units of each type generate and pump. The rules are written as the usual turn-on and
turn-off inequalities on those counts, so their multipliers come to a cost on each change of lineup. Start
costs, and the penalty for reversing with no pause at all, depend only on that change and are exact.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.milp.bound.timers import TimeRule
from baselines.problem.lineups import MODES
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

# What a row adds up, for each step and pool.
STARTS, STOPS, RUNNING = range(3)


class _Rows(NamedTuple):
    """One row for each step or day: its terms add up to no more than its limit."""

    rule: TimeRule
    holds: tuple[int, int] | None  # the pool whose units it holds in a mode, and that mode; 0 is off
    terms: dict[tuple[int, ...], sparse.csr_array]  # by (term, pool, mode): [row, step]
    limit: Array | float
    upper_limit: Array | float


class DualisedTimeRules:
    """Each row is a sum of starts, stops and running units that only a breach can take past its limit.

    A schedule may breach a rule at a penalty. So a row's multiplier is capped, such that all the rows which
    one breach can affect charge no more than that penalty between them.
    """

    def __init__(self, problem: Problem, plant_index: int) -> None:
        self._problem, moves = problem, problem.moves(plant_index)
        self._lineups = lineups = moves.lineups
        self._shape = 3, *lineups.counts.shape[1:], problem.steps  # [term, pool, mode, step]
        per_breach = problem.tables.settings["per_breach"][0]
        origins = problem.initial_modes[moves.units], None  # for step 0, then for the others
        # A reversal is also a start without rest, so those two rules share the price of its breach.
        self._costs = [lineups.switch_costs(per_breach / 2, modes=modes) for modes in origins]
        self._terms = [
            np.stack(np.broadcast_arrays(*lineups.changes(modes)[:2], lineups.counts), axis=2)
            for modes in origins
        ]

        self._places: list[tuple[_Rows, slice]] = []
        self._limits, self.upper_limits = np.zeros((2, 0))
        blocks = [sparse.csr_array((0, prod(self._shape)))]
        for rows in _all_rows(problem, plant_index, per_breach):
            none = 0 * next(iter(rows.terms.values()))
            blocks.append(sparse.hstack([rows.terms.get(at, none) for at in np.ndindex(self._shape[:3])]))
            ones = np.ones(none.shape[0])
            self._places.append((rows, slice(len(self._limits), len(self._limits) + len(ones))))
            self._limits = np.append(self._limits, rows.limit * ones)
            self.upper_limits = np.append(self.upper_limits, rows.upper_limit * ones)
        self._rows = sparse.vstack(blocks, "csr")
        self._columns = self._rows.T.tocsr()

    def outside(self, rules: Collection[TimeRule]) -> Array:
        """[row]: whether it belongs to none of these rules, which a `StateGraph` keeps instead."""
        outside = np.ones(len(self._limits), np.bool_)
        for rows, place in self._places:
            outside[place] = rows.rule not in rules
        return outside

    def switch_costs(self, multipliers: FloatArray) -> tuple[FloatArray, float]:
        """The cost [step, from, to] of each change of lineup, and the constant that goes with it."""
        costs = np.empty((self._shape[-1], len(self._lineups), len(self._lineups)))
        term_prices = (self._columns @ multipliers).reshape(self._shape)
        for steps, cost, terms in zip((slice(1), slice(1, None)), self._costs, self._terms, strict=True):
            costs[steps] = cost + np.einsum("ftapm,apms->sft", terms, term_prices[..., steps])
        return costs, -float(multipliers @ self._limits)

    def subgradient(self, lineups: Array) -> FloatArray:
        """How far a run of lineups takes each row past its limit."""
        terms = np.concatenate([self._terms[0][0, lineups[:1]], self._terms[1][lineups[:-1], lineups[1:]]])
        return self._rows @ np.moveaxis(terms, 0, -1).ravel() - self._limits

    def pending(self, multipliers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What later rows will charge for the past, which a cost to go leaves out.

        [step, unit of the plant, mode]: the sum so far of the prices for being held in a mode (-1 is last);
        and [step]: the price of each start that was made that day.
        """
        problem, members = self._problem, self._lineups.members
        held, daily = np.zeros((problem.steps, len(members), 3)), np.zeros(problem.steps)
        for rows, place in self._places:
            if rows.rule == "starts":
                daily = multipliers[place][problem.day] * (problem.rows["ends_day"] == 0)
            elif rows.holds is not None:
                pool, mode = rows.holds
                held[:, members[:, pool], mode] = multipliers[place].cumsum()[:, None]
        return held, daily


def _all_rows(problem: Problem, plant_index: int, per_breach: float) -> Iterator[_Rows]:
    """A breach lifts a row by one for as many steps as its rule lasts, which sets the multipliers' caps.

    A start that comes too early is one breach, of the rest or of the pause. Half of its penalty goes to the
    change of lineup, a quarter to the rows on rest, and an eighth to those on each way of reversing.
    """
    moves, plant, steps = problem.moves(plant_index), problem.tables.plants[plant_index], problem.steps
    lineups, now = moves.lineups, _lately(steps, 1)
    terms: dict[tuple[int, ...], sparse.csr_array]
    for pool, members in enumerate(lineups.members.T):
        run, rest, pause = (
            lineups.least(name)[pool] for name in ("min_run_steps", "min_rest_steps", "reversal_steps")
        )
        running: dict[tuple[int, ...], sparse.csr_array] = {(RUNNING, pool, axis): now for axis in range(2)}
        if run > 1:  # whatever started lately still runs, unless an outage excuses it
            lately, out = _lately(steps, run), ~problem.available[:, moves.units][:, members].all(axis=1)
            for axis, mode in enumerate(MODES):
                terms = {(STARTS, pool, axis): lately, (RUNNING, pool, axis): -now}
                yield _Rows("run", (pool, mode), terms, 0.0, per_breach / run * (lately @ out == 0))
        if rest > 1:  # whatever stopped lately is still off
            terms = running | {(STOPS, pool, axis): _lately(steps, rest) for axis in range(2)}
            yield _Rows("rest", (pool, 0), terms, members.sum(), per_breach / 4 / rest)
        if pause > max(rest, 1):  # whatever left a mode lately is still off, unless it has gone back to it
            for axis in range(2):
                terms = running | {(STOPS, pool, axis): _lately(steps, pause)}
                terms[STARTS, pool, axis] = -_lately(steps, pause - rest)
                yield _Rows("rest", None, terms, members.sum(), per_breach / 8 / pause)
    if plant["max_starts_per_day"] >= 0 and len(lineups) > 1:
        days = sparse.csr_array((np.ones(steps), (problem.day, np.arange(steps))))
        left = plant["max_starts_per_day"] - plant["initial_starts"] * (np.unique(problem.day) == 0)
        terms = {(STARTS, *at): days for at in np.ndindex(lineups.counts.shape[1:])}
        yield _Rows("starts", None, terms, left.clip(min=0), per_breach)


def _lately(steps: int, length: int) -> sparse.csr_array:
    """Sums over the last so many steps, up to each."""
    offsets = -np.arange(min(length, steps))
    return sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(steps, steps), format="csr")
