"""The thermal units' subproblems: for each, an exact dynamic programme over on and off.

Given the prices, a running unit's best output in a step does not depend on other steps, so only its
commitment is left to choose. A unit's *history* is the number of steps for which it has been on (positive)
or off (negative). While a minimum time holds it there is no choice, so the programme stores only the costs
to go of a unit that is free to switch.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, ThermalRecord, dtype_of, inlined, kernel
from psu_env.scenario import FloatArray


class Outlook(Record):
    """One unit, from the start of one step."""

    on: float  # the cost to go if it is on, and free to stop
    off: float  # the same if it is off, and free to start
    on_cost: float  # of running in this step at its best output
    paid: float  # the sum of `on_cost` over the earlier steps
    output_mw: float  # its best output above its minimum
    next_outage: int


OUTLOOK = dtype_of(Outlook)


@dataclass(frozen=True, eq=False)
class FleetSolution:
    cost: float
    on: Array  # [step, unit]
    best_mw: FloatArray  # [step, unit]: its output if it is on
    outlook: Array  # [unit, boundary] OUTLOOK


def solve_fleet(
    problem: Problem, power_price: FloatArray, capacity_price: FloatArray, on_price: FloatArray
) -> FleetSolution:
    """Each unit's cheapest commitment, if it earns these prices on its output and its capacity while on.

    `power_price` is [step, unit], and so is `on_price`, which is paid for being on.
    """
    outlook = np.zeros((len(problem.thermal), problem.steps + 1), OUTLOOK)
    outlook["on_cost"][:, :-1] = on_price.T
    on = np.zeros(on_price.shape, np.bool_)
    fleet = problem.thermal, problem.tables.blocks, problem.thermal_in_service, problem.initial_thermal_steps
    cost = _solve(*fleet, np.ascontiguousarray(power_price.T), capacity_price, outlook, on)
    return FleetSolution(cost, on, outlook["output_mw"][:, :-1].T + problem.thermal["min_mw"], outlook)


def renewables(problem: Problem, price: FloatArray) -> tuple[float, FloatArray]:
    """Their least cost at a price, and their output: all, unless the price is below that of curtailing."""
    available_mw = problem.rows["renewable_mw"]
    used_mw = available_mw * (price > -problem.curtailment_per_mw)
    return float(problem.curtailment_per_mw * (available_mw - used_mw).sum() - price @ used_mw), used_mw


@inlined
def cost_to_go(unit: ThermalRecord, outlook: Array, step: int, history: int) -> float:
    """From the start of `step`, for a unit that has been on (positive) or off for so many steps."""
    if history > 0:
        free_at = min(step + max(unit.min_up_steps - history, 0), outlook[step].next_outage)
        return outlook[free_at].paid - outlook[step].paid + outlook[free_at].on
    return outlook[min(step + max(unit.min_down_steps + history, 0), len(outlook) - 1)].off


@inlined
def choices(unit: ThermalRecord, outlook: Array, step: int, history: int) -> tuple[float, int, float, int]:
    """Cost from here and the next history, if off and if on in `step`. What is forbidden costs infinity."""
    off_steps, on_steps = -unit.min_down_steps, unit.min_up_steps
    off_cost, on_cost = 0.0, outlook[step].on_cost
    if history > 0:
        off_steps, on_steps, off_cost = -1, min(history + 1, on_steps), unit.shutdown_cost
    elif history < 0:
        off_steps, on_steps, on_cost = max(history - 1, off_steps), 1, on_cost + unit.startup_cost
    if outlook[step].next_outage == step:
        on_cost = np.inf
    elif unit.must_run or 0 < history < unit.min_up_steps:
        off_cost = np.inf
    elif 0 < -history < unit.min_down_steps:
        on_cost = np.inf
    off_cost += cost_to_go(unit, outlook, step + 1, off_steps)
    return off_cost, off_steps, on_cost + cost_to_go(unit, outlook, step + 1, on_steps), on_steps


@kernel
def _solve(
    thermal: Array,
    blocks: Array,
    in_service: Array,
    initial_steps: Array,
    power_price: Array,
    capacity_price: Array,
    outlooks: Array,
    on: Array,
) -> float:
    steps, total = len(capacity_price), 0.0
    for block in blocks:
        for step in range(steps):
            gain = power_price[block.unit, step] - block.cost_per_mw
            if gain > 0:
                outlooks[block.unit, step].on_cost -= block.width_mw * gain
                outlooks[block.unit, step].output_mw += block.width_mw
    for index in range(len(thermal)):
        unit, outlook = thermal[index], outlooks[index]
        for step in range(steps):
            now = outlook[step]
            now.on_cost += (
                unit.min_cost - power_price[index, step] * unit.min_mw - capacity_price[step] * unit.max_mw
            )
            outlook[step + 1].paid = now.paid + now.on_cost
        outlook[steps].next_outage = steps
        for step in range(steps - 1, -1, -1):
            now = outlook[step]
            now.next_outage = outlook[step + 1].next_outage if in_service[step, index] else step
            for history in (unit.min_up_steps, -unit.min_down_steps):
                off_cost, _, on_cost, _ = choices(unit, outlook, step, history)
                if history > 0:
                    now.on = min(off_cost, on_cost)
                else:
                    now.off = min(off_cost, on_cost)
        history = initial_steps[index]
        for step in range(steps):
            off_cost, off_steps, on_cost, on_steps = choices(unit, outlook, step, history)
            total += min(off_cost, on_cost) * (step == 0)
            on[step, index] = on_cost < off_cost
            history = on_steps if on[step, index] else off_steps
    return total
