"""The value of water with whole units, along a schedule."""

from __future__ import annotations

from collections.abc import Callable

from baselines.dynamic.block import build_block
from baselines.dynamic.plans import play
from baselines.dynamic.stage_cost import committed_cost, price_cost
from baselines.dynamic.value_function import ValueFunction
from baselines.problem.window import Problem
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray


def cost_to_go(
    problem: Problem,
    trajectory: Trajectory,
    plant: int,
    price: FloatArray | None = None,
    nodes: int = 2000,
    hold_ranges: bool = True,
) -> Callable[[int, FloatArray], FloatArray]:
    """A function of a step and of the Mm³ that the plant moves down in it, from the schedule's volumes.

    It gives the least cost from the step's end on, up to a constant for each step, and infinity where the
    water does not fit. The other plants keep to the schedule and, with `hold_ranges`, to their head ranges.
    Power earns `price` [step], or else what it saves the grid.
    """
    tables, start, schedule = problem.tables, trajectory.states, trajectory.delivered
    stage = (
        committed_cost(tables, start, schedule.thermal_on)
        if price is None
        else price_cost(tables, start, price)
    )
    block = build_block(stage, start, {plant: problem.moves(plant)}, nodes, largest=False)
    return ValueFunction(block, play(stage, start, schedule.storage_mw), hold_ranges=hold_ranges).after
