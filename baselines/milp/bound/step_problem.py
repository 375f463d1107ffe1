"""One subproblem for each step, which tightens the bound by Lagrangian decomposition (variable splitting).

Dualising the balance alone lets a fraction of a unit meet the load. So each step also gets a copy of the
commitment, and of each plant's configuration. The copies must really meet the load and the reserve, and the
constraints that they equal the units' own choices are dualised.

At given prices each running thermal unit has a best output, whose cost its own subproblem has counted. A step
adds only the *redispatch* cost of moving units off that output to meet the load, and the price of any reserve
that it holds beyond the requirement or lacks. That is never negative, and no schedule pays less for it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.configurations import Configurations
from baselines.milp.bound.thermal import FleetSolution, renewables
from baselines.milp.bound.tolerances import tolerance_mw
from baselines.milp.bound.user_rows import DualisedRows
from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, bundle, dtype_of, inlined, kernel
from psu_env.scenario import FloatArray


class Step(Record):
    """One step's subproblem, and then its solution."""

    power_price: float
    short_price: float  # of each MW of load that is not served
    over_price: float  # of each MW of surplus
    renewable_mw: float
    renewable_gain: float  # of using a MW of it
    missing_mw: float  # the load that the first commitment leaves to the plants
    spare_mw: float  # the reserve that it holds beyond the requirement, before the plants' capacity
    per_spare_mw: float
    per_lacking_mw: float
    tolerance_mw: float
    least_flip: float  # a tiny cost, by which the search's limit rises at least
    flips: int  # how many units may switch
    least: float  # the solution: its cost, the plants' power, the reserve to spare, and their combination
    storage_mw: float
    spare_left_mw: float
    combination: int


class Flip(Record):
    """What switching one unit, away from the first commitment, costs and changes."""

    cost: float
    output_mw: float
    capacity_mw: float
    unit: int


STEP, FLIP = dtype_of(Step), dtype_of(Flip)


class StepPrices(NamedTuple):
    balance: FloatArray
    power: FloatArray  # the balance's price less that of reserve
    reserve: FloatArray
    spare: FloatArray  # the part of that which is paid on all headroom, with water behind it or not
    commitment: FloatArray  # [step, thermal unit]
    configuration: FloatArray  # [step, plant, configuration]


@dataclass(frozen=True, eq=False)
class StepSolution:
    cost: float
    on: Array  # [step, thermal unit]
    configurations: Array  # [step, plant]
    storage_mw: FloatArray
    spare_mw: FloatArray  # the reserve that is held beyond the requirement; negative if some is lacking


@bundle
class _Steps(NamedTuple):
    steps: Array  # STEP
    blocks: Array
    flips: Array  # [step, flip] FLIP, cheapest first
    reach: Array  # [step, combination] REACH
    costs: Array  # [step, combination]
    order: Array  # [step, rank]: the combinations, cheapest first
    best_on: Array  # [step, thermal unit]: the cheapest commitment, and then the best
    on: Array
    ladders: Array  # [up or down, rung, its MW or its redispatch cost for each MW]
    stack: Array


class StepProblems:
    def __init__(self, problem: Problem, user_rows: DualisedRows) -> None:
        self._problem = problem
        self.configurations = Configurations(problem, user_rows)
        self.switchable = problem.thermal_in_service & (problem.thermal["must_run"] == 0)

    def solve_in_market(self, prices: FloatArray) -> tuple[float, Array]:
        """With no load to meet, each step takes its cheapest combination. Returns their cost, and them."""
        costs = self.configurations.costs(prices)
        return float(costs.min(axis=1).sum()), self.configurations.combinations[costs.argmin(axis=1)]

    def solve(self, prices: StepPrices, fleet: FleetSolution, most_nodes: int) -> StepSolution:
        """Each step starts from the commitment that its multipliers favour. A *flip* changes one unit."""
        problem, penalties, max_mw = self._problem, self._problem.penalties, self._problem.thermal["max_mw"]
        on = np.where(self.switchable, prices.commitment > 0, problem.thermal_in_service)
        flip_cost, sign = (
            np.where(self.switchable, np.abs(prices.commitment), np.inf),
            np.where(on, -1.0, 1.0),
        )
        flips = np.zeros(on.shape, FLIP)
        flips["unit"] = units = np.argsort(flip_cost, axis=1)
        for name, values in (
            ("cost", flip_cost),
            ("output_mw", sign * fleet.best_mw),
            ("capacity_mw", sign * max_mw),
        ):
            flips[name] = np.take_along_axis(values, units, axis=1)

        steps = np.zeros(problem.steps, STEP)
        steps["power_price"], steps["flips"] = prices.power, self.switchable.sum(axis=1)
        short_price, over_price = (
            penalties.unserved_per_mw - prices.balance,
            penalties.surplus_per_mw + prices.balance,
        )
        # Unserved load adds to the reserve, and a surplus takes from it. Their prices pay for that here.
        lacking_price = (penalties.reserve_per_mw - prices.reserve) * (problem.rows["reserve_mw"] > 0)
        steps["per_lacking_mw"] = np.minimum(lacking_price, short_price / 2)
        steps["per_spare_mw"] = np.minimum(prices.spare, over_price / 2)
        steps["short_price"] = short_price - steps["per_lacking_mw"]
        steps["over_price"] = over_price - steps["per_spare_mw"]
        steps["tolerance_mw"] = tolerance_mw(problem)
        steps["renewable_mw"] = problem.rows["renewable_mw"]
        steps["renewable_gain"] = prices.balance + problem.curtailment_per_mw
        steps["least_flip"] = 1e-14 * problem.price_scale * max_mw.max(initial=0.0)
        fleet_mw = (on * fleet.best_mw).sum(axis=1)
        steps["missing_mw"] = problem.load_mw - renewables(problem, prices.balance)[1] - fleet_mw
        steps["spare_mw"] = on @ max_mw - problem.load_mw - problem.rows["reserve_mw"]

        earned, costs = float((on * prices.commitment).sum()), self.configurations.costs(prices.configuration)
        work = (
            on[0].copy(),
            np.zeros((2, len(problem.tables.blocks) + 2, 2)),
            np.zeros(on.shape[1] + 1, np.int64),
        )
        choices = flips, self.configurations.reach, costs, np.argsort(costs, axis=1)
        _search(_Steps(steps, problem.tables.blocks, *choices, on, *work), most_nodes)
        configurations = self.configurations.combinations[steps["combination"]]
        return StepSolution(
            float(steps["least"].sum()) - earned,
            on,
            configurations,
            steps["storage_mw"],
            steps["spare_left_mw"],
        )


@inlined
def _reach_mw(
    step: Step, blocks: Array, on: Array, first: int, direction: int, budget: float, ladder: Array
) -> float:
    """List the running units' blocks away from the price as rungs; say how far `budget` goes."""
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


@inlined
def _try_commitment(
    work: _Steps, index: int, split: int, cost: float, missing_mw: float, spare_mw: float
) -> None:
    """Make `work.on`, with its best combination of configurations, the step's answer if it costs less."""
    step, costs, order = work.steps[index], work.costs[index], work.order[index]
    up_mw = down_mw = np.inf
    listed = False
    for choice in order:
        total, reach = cost + costs[choice], work.reach[index, choice]
        if total >= step.least:
            break
        storage_mw = min(max(missing_mw, reach.low_mw), reach.high_mw)
        left_mw = missing_mw - storage_mw
        left_mw -= min(max(left_mw, -step.tolerance_mw), step.tolerance_mw)
        if not -down_mw < left_mw < up_mw:
            continue
        over_mw = max(spare_mw + reach.low_capacity_mw, 0.0)
        lacking_mw = max(-spare_mw - reach.high_capacity_mw - step.renewable_mw - 2 * step.tolerance_mw, 0.0)
        total += step.per_spare_mw * over_mw + step.per_lacking_mw * lacking_mw
        if total >= step.least:
            continue
        if not listed:
            budget, listed = step.least - cost - costs[choice], True
            up_mw = _reach_mw(step, work.blocks, work.on, split, 1, budget, work.ladders[0])
            down_mw = _reach_mw(step, work.blocks, work.on, split - 1, -1, budget, work.ladders[1])
            if not -down_mw < left_mw < up_mw:
                continue
        ladder, left_mw, rung = work.ladders[int(left_mw < 0)], abs(left_mw), 0
        while left_mw > 0:
            total += min(left_mw, ladder[rung, 0]) * ladder[rung, 1]
            left_mw, rung = left_mw - ladder[rung, 0], rung + 1
        if total < step.least:
            step.least, step.combination = total, choice
            step.storage_mw, step.spare_left_mw = storage_mw, over_mw - lacking_mw
            for unit in range(len(work.on)):
                work.best_on[index, unit] = work.on[unit]


@kernel
def _search(work: _Steps, most_nodes: int) -> None:
    """Try every set of flips that costs less than a rising limit, until no dearer set can matter.

    This is iterative deepening. If the nodes run out, the step gets the least that an untried set can cost.
    """
    on, stack = work.on, work.stack
    for index in range(len(work.steps)):
        step, flip, cheapest = work.steps[index], work.flips[index], work.costs[index, work.order[index, 0]]
        split = 0
        while split < len(work.blocks) and work.blocks[split].cost_per_mw < step.power_price:
            split += 1
        for unit in range(len(on)):
            on[unit] = work.best_on[index, unit]
        step.least = np.inf
        limit = 0.0
        nodes = 0
        tried = 0.0  # every set of flips that costs less than this has been tried
        for position in range(min(step.flips, 3)):
            limit = flip[position].cost
        while tried + cheapest < step.least and nodes < most_nodes:
            limit = 1.4 * limit + step.least_flip
            depth, following, fresh, cut = 0, 0, True, np.inf
            cost, missing_mw, spare_mw = 0.0, step.missing_mw, step.spare_mw
            while True:
                if fresh and cost >= tried * (1 - 1e-9):  # sums of the same flips may differ by rounding
                    nodes += 1
                    _try_commitment(work, index, split, cost, missing_mw, spare_mw)
                dearer = cost + flip[following].cost if following < step.flips else np.inf
                fresh = dearer < min(limit, step.least - cheapest) and nodes < most_nodes
                if fresh:
                    stack[depth], depth, turned, sign = following, depth + 1, following, 1.0
                else:
                    cut = min(cut, dearer)
                    if depth == 0:
                        break
                    depth, turned, sign = depth - 1, stack[depth - 1], -1.0
                cost = (cost + sign * flip[turned].cost) * (depth > 0)
                missing_mw -= sign * flip[turned].output_mw
                spare_mw += sign * flip[turned].capacity_mw
                on[flip[turned].unit], following = not on[flip[turned].unit], turned + 1
            tried, limit = max(tried, cut), max(limit, cut)
        step.least = min(step.least, tried + cheapest)
