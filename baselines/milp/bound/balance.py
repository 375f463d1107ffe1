"""Each step on its own: the least that whole units add to the priced cost when the balance must really hold.

At a price, each running thermal unit has a best output. Meeting the load with whole units forces some of
them off it, at a cost called the slack. Prices on each commitment and on each plant's count of running units
make the steps agree with the units' and the plants' own plans.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from baselines.milp.bound.thermal import FleetAnswer, renewables
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, inlined, kernel, record
from psu_env.scenario import FloatArray

MOST_COMBINATIONS = 3000  # of the plants' counts; the plants past that are taken as continuous
STEP = record(
    "power_price short_price over_price renewable_mw renewable_gain missing_mw least least_flip storage_mw",
    "flips combination",
)
COMBINATION = record("cost low_mw high_mw")
FLIP = record("cost output_mw", "unit")


@dataclass(frozen=True, eq=False)
class BalanceAnswer:
    cost: float
    on: Array  # [step, thermal unit]
    counts: Array  # [step, plant]: turbines running, or minus the pumps
    storage_mw: FloatArray


class Balance:
    def __init__(self, problem: Problem) -> None:
        self._problem, plants = problem, problem.tables.plants
        self.counted = np.zeros(len(plants), np.bool_)
        self.free = problem.thermal_in_service & (problem.thermal["must_run"] == 0)
        options: list[tuple[Array, FloatArray, FloatArray]] = []
        for index, plant in enumerate(plants):
            counted = _counts(problem, plant)
            room = MOST_COMBINATIONS * 168 // max(problem.steps, 168) // prod(len(o[0]) for o in options)
            self.counted[index] = (
                not problem.is_market and not plant["mixed_modes"] and len(counted[0]) <= room
            )
            whole = np.zeros(1, np.int64), -problem.pumping_mw[:, [index]], problem.generating_mw[:, [index]]
            options.append(counted if self.counted[index] else whole)
        picks = np.zeros((1, 0), np.int64)
        for counts, _, _ in options:
            picks = np.column_stack(
                [picks.repeat(len(counts), axis=0), np.tile(np.arange(len(counts)), len(picks))]
            )
        self._counts = np.zeros_like(picks)
        self._combinations = np.zeros((problem.steps, len(picks)), COMBINATION)
        for index, (counts, low_mw, high_mw) in enumerate(options):
            self._counts[:, index] = counts[picks[:, index]]
            self._combinations["low_mw"] += low_mw[:, picks[:, index]]
            self._combinations["high_mw"] += high_mw[:, picks[:, index]]

    def answer(
        self,
        balance_price: FloatArray,
        power_price: FloatArray,
        on_price: FloatArray,
        count_price: FloatArray,
        fleet: FleetAnswer,
        most_nodes: int,
    ) -> BalanceAnswer:
        """`count_price[step, plant, count]` takes negative counts from its end."""
        problem, step = self._problem, np.arange(self._problem.steps)[:, None]
        combinations = self._combinations.copy()
        for index in np.flatnonzero(self.counted):
            combinations["cost"] -= count_price[:, index, self._counts[:, index]]
        combinations["cost"][np.isnan(combinations["low_mw"])] = np.inf
        order = np.argsort(combinations["cost"], axis=1)

        on = np.where(self.free, on_price > 0, problem.thermal_in_service)
        flips = np.zeros(on.shape, FLIP)
        flip_cost = np.where(self.free, np.abs(on_price), np.inf)
        flips["unit"] = units = np.argsort(flip_cost, axis=1)
        flips["cost"], flips["output_mw"] = (
            flip_cost[step, units],
            np.where(on, -fleet.best_mw, fleet.best_mw)[step, units],
        )
        steps = np.zeros(problem.steps, STEP)
        steps["power_price"], steps["flips"] = power_price, self.free.sum(axis=1)
        steps["short_price"] = problem.penalties.unserved_per_mw - balance_price
        steps["over_price"] = problem.penalties.surplus_per_mw + balance_price
        steps["renewable_mw"], steps["renewable_gain"] = (
            problem.rows["renewable_mw"],
            balance_price + problem.curtailment_per_mw,
        )
        steps["least_flip"] = 1e-14 * problem.price_scale * problem.thermal["max_mw"].max(initial=0.0)
        steps["missing_mw"] = (
            problem.load_mw - renewables(problem, balance_price)[1] - (on * fleet.best_mw).sum(axis=1)
        )
        earned = float((on * on_price).sum())
        work = (
            np.zeros((2, len(problem.tables.blocks) + 2, 2)),
            np.zeros(on.shape[1] + 1, np.int64),
            on[0].copy(),
        )
        _search(steps, problem.tables.blocks, combinations[step, order], flips, on, most_nodes, *work)
        counts = self._counts[order[step[:, 0], steps["combination"]]]
        return BalanceAnswer(float(steps["least"].sum()) - earned, on, counts, steps["storage_mw"])


def _counts(problem: Problem, plant: Record) -> tuple[Array, FloatArray, FloatArray]:
    """Each count that the plant can run, and by step its least and most net power; NaN if out of reach."""
    units = np.arange(plant["first_unit"], plant["end_unit"])
    units = units[problem.available[:, units].any(axis=0)]
    curves = problem.tables.curves[
        problem.tables.units["first_curve"][units, None] + np.arange(plant["edges"] + 1)
    ]
    possible = problem.envelope.possible[
        :, problem.tables.units["plant"][plant["first_unit"]], None, : plant["edges"] + 1
    ]

    def total_mw(name: str, sign: float) -> FloatArray:
        """The least (sign 1) or the most (sign -1) that 1, 2, ... available units come to."""
        each_mw = np.where(possible & (curves[name] > 0), sign * curves[name], np.inf).min(axis=2)
        able = problem.available[:, units] & np.isfinite(each_mw)
        return sign * np.sort(np.where(able, each_mw, np.nan), axis=1).cumsum(axis=1)

    idle, running = np.zeros((problem.steps, 1)), np.arange(1, len(units) + 1)
    low_mw = np.hstack([idle, total_mw("min_mw", 1), -total_mw("pump_max_mw", -1)])
    high_mw = np.hstack([idle, total_mw("max_mw", -1), -total_mw("pump_min_mw", 1)])
    return np.concatenate([[0], running, -running]), low_mw, high_mw


@inlined
def _reach_mw(
    step: Record, blocks: Array, on: Array, first: int, direction: int, budget: float, ladder: Array
) -> float:
    """List the running units' blocks away from the price as (MW, slack a MW); say how far `budget` goes."""
    rungs, reach_mw, index = 0, 0.0, first
    renewable = step.renewable_mw > 0 and (step.renewable_gain > 0) == (direction < 0)
    while renewable or 0 <= index < len(blocks):
        rate = abs(blocks[index].cost_per_mw - step.power_price) if 0 <= index < len(blocks) else np.inf
        if renewable and abs(step.renewable_gain) <= rate:
            width_mw, rate, renewable = step.renewable_mw, abs(step.renewable_gain), False
        else:
            width_mw, index = blocks[index].width_mw * on[blocks[index].unit], index + direction
        if width_mw > 0:
            ladder[rungs, 0], ladder[rungs, 1] = width_mw, rate
            if width_mw * rate > budget:
                return reach_mw + budget / rate
            rungs, reach_mw, budget = rungs + 1, reach_mw + width_mw, budget - width_mw * rate
    ladder[rungs, 0], ladder[rungs, 1] = np.inf, step.short_price if direction > 0 else step.over_price
    return reach_mw + budget / ladder[rungs, 1]


@kernel
def _search(
    steps: Array,
    blocks: Array,
    combinations: Array,
    flips: Array,
    best_on: Array,
    most_nodes: int,
    ladders: Array,
    stack: Array,
    on: Array,
) -> None:
    """Try every set of flips that costs less than a rising limit, until none dearer can matter."""
    for index in range(len(steps)):
        step, options, flip = steps[index], combinations[index], flips[index]
        split = 0
        while split < len(blocks) and blocks[split].cost_per_mw < step.power_price:
            split += 1
        for unit in range(len(on)):
            on[unit] = best_on[index, unit]
        best, limit, nodes, proven = np.inf, 0.0, 0, options[0].cost
        for position in range(min(step.flips, 3)):
            limit = flip[position].cost
        while proven < best and nodes < most_nodes:
            limit = 1.6 * limit + step.least_flip
            depth, following, cost, missing_mw, fresh, cut = 0, 0, 0.0, step.missing_mw, True, np.inf
            while True:
                if fresh and cost + options[0].cost < best:
                    nodes += 1
                    budget = best - cost - options[0].cost
                    up_mw = _reach_mw(step, blocks, on, split, 1, budget, ladders[0])
                    down_mw = _reach_mw(step, blocks, on, split - 1, -1, budget, ladders[1])
                    for choice in range(len(options)):
                        total = cost + options[choice].cost
                        if total >= best:
                            break
                        storage_mw = min(max(missing_mw, options[choice].low_mw), options[choice].high_mw)
                        left_mw = missing_mw - storage_mw
                        if not -down_mw < left_mw < up_mw:
                            continue
                        ladder, left_mw, rung = ladders[int(left_mw < 0)], abs(left_mw), 0
                        while left_mw > 0:
                            total += min(left_mw, ladder[rung, 0]) * ladder[rung, 1]
                            left_mw, rung = left_mw - ladder[rung, 0], rung + 1
                        if total < best:
                            best, step.combination, step.storage_mw = total, choice, storage_mw
                            for unit in range(len(on)):
                                best_on[index, unit] = on[unit]
                dearer = cost + flip[following].cost if following < step.flips else np.inf
                fresh = dearer < min(limit, best - options[0].cost) and nodes < most_nodes
                if fresh:
                    stack[depth], depth, turned = following, depth + 1, following
                    cost, missing_mw = dearer, missing_mw - flip[turned].output_mw
                else:
                    cut = min(cut, dearer)
                    if depth == 0:
                        break
                    depth, turned = depth - 1, stack[depth - 1]
                    cost, missing_mw = cost - flip[turned].cost, missing_mw + flip[turned].output_mw
                on[flip[turned].unit], following = not on[flip[turned].unit], turned + 1
            proven, limit = max(proven, cut + options[0].cost), max(limit, cut)
        step.least = min(best, proven)
