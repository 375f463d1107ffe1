"""Each thermal unit on its own, at given prices: an exact dynamic programme over on and off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.problem.window import Problem
from psu_env.core.layout import Array, Record, inlined, kernel, record
from psu_env.scenario import FloatArray

# From the start of an hour. on, off: cost to go of a unit free to switch. paid: the sum of earlier on_cost.
OUTLOOK = record("on off on_cost paid output_mw", "next_outage")


@dataclass(frozen=True, eq=False)
class FleetAnswer:
    cost: float
    on: Array  # [hour, unit]
    best_mw: FloatArray  # [hour, unit]: its output if it is on
    outlook: Array  # [unit, boundary] OUTLOOK


def fleet_answer(
    problem: Problem, power_price: FloatArray, capacity_price: FloatArray, on_price: FloatArray
) -> FleetAnswer:
    outlook = np.zeros((len(problem.thermal), problem.steps + 1), OUTLOOK)
    outlook["on_cost"][:, :-1] = on_price.T
    on = np.zeros(on_price.shape, np.bool_)
    fleet = problem.thermal, problem.tables.blocks, problem.thermal_in_service, problem.initial_thermal_steps
    cost = _solve(*fleet, power_price, capacity_price, outlook, on)
    return FleetAnswer(cost, on, outlook["output_mw"][:, :-1].T + problem.thermal["min_mw"], outlook)


@inlined
def cost_to_go(unit: Record, outlook: Array, hour: int, history: int) -> float:
    """From the start of `hour`, for a unit that has been on (positive) or off for so many hours."""
    if history > 0:
        free_at = min(hour + max(unit.min_up_steps - history, 0), outlook[hour].next_outage)
        return outlook[free_at].paid - outlook[hour].paid + outlook[free_at].on
    return outlook[min(hour + max(unit.min_down_steps + history, 0), len(outlook) - 1)].off


@inlined
def choices(unit: Record, outlook: Array, hour: int, history: int) -> tuple[float, int, float, int]:
    """Cost from here and the next history, if off and if on in `hour`. What is forbidden costs infinity."""
    off_h, on_h = -unit.min_down_steps, unit.min_up_steps
    off_cost, on_cost = 0.0, outlook[hour].on_cost
    if history > 0:
        off_h, on_h, off_cost = -1, min(history + 1, on_h), unit.shutdown_cost
    elif history < 0:
        off_h, on_h, on_cost = max(history - 1, off_h), 1, on_cost + unit.startup_cost
    if outlook[hour].next_outage == hour:
        on_cost = np.inf
    elif unit.must_run or 0 < history < unit.min_up_steps:
        off_cost = np.inf
    elif 0 < -history < unit.min_down_steps:
        on_cost = np.inf
    off_cost += cost_to_go(unit, outlook, hour + 1, off_h)
    return off_cost, off_h, on_cost + cost_to_go(unit, outlook, hour + 1, on_h), on_h


@kernel
def _solve(
    thermal: Array,
    steps: Array,
    in_service: Array,
    initial_h: Array,
    power_price: Array,
    capacity_price: Array,
    outlooks: Array,
    on: Array,
) -> float:
    hours, total = len(power_price), 0.0
    for step in steps:
        for hour in range(hours):
            if power_price[hour] > step.cost_per_mw:
                outlooks[step.unit, hour].on_cost += step.width_mw * (step.cost_per_mw - power_price[hour])
                outlooks[step.unit, hour].output_mw += step.width_mw
    for index in range(len(thermal)):
        unit, outlook = thermal[index], outlooks[index]
        for hour in range(hours):
            now = outlook[hour]
            now.on_cost += (
                unit.min_cost - power_price[hour] * unit.min_mw - capacity_price[hour] * unit.max_mw
            )
            outlook[hour + 1].paid = now.paid + now.on_cost
        outlook[hours].next_outage = hours
        for hour in range(hours - 1, -1, -1):
            now = outlook[hour]
            now.next_outage = outlook[hour + 1].next_outage if in_service[hour, index] else hour
            for history in (unit.min_up_steps, -unit.min_down_steps):
                off_cost, _, on_cost, _ = choices(unit, outlook, hour, history)
                if history > 0:
                    now.on = min(off_cost, on_cost)
                else:
                    now.off = min(off_cost, on_cost)
        history = initial_h[index]
        for hour in range(hours):
            off_cost, off_h, on_cost, on_h = choices(unit, outlook, hour, history)
            total += min(off_cost, on_cost) * (hour == 0)
            on[hour, index] = on_cost < off_cost
            history = on_h if on[hour, index] else off_h
    return total
