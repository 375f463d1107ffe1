"""A weak bound that takes no time, so that even an interrupted solve has one."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.thermal import renewables
from baselines.milp.bound.tolerances import tolerance_mw
from baselines.problem.window import Problem


def capacity_bound(problem: Problem) -> float:
    """Each unit does what pays best in each step at the idle prices, as if water and starts were free."""
    thermal, blocks, reservoirs = problem.thermal, problem.tables.blocks, problem.tables.reservoirs
    price = problem.idle_price[:, None]
    on_cost = thermal["min_cost"] - price * thermal["min_mw"]
    np.add.at(
        on_cost.T, blocks["unit"], (blocks["width_mw"] * np.minimum(blocks["cost_per_mw"] - price, 0)).T
    )
    fleet = (
        np.where(thermal["must_run"], on_cost, np.minimum(on_cost, 0)) * problem.thermal_in_service
    ).sum()
    fleet += renewables(problem, problem.idle_price)[0]
    earned = np.maximum(price * problem.generating_mw, -price * problem.pumping_mw).sum()
    both_mw, either_mw = (
        problem.generating_mw + problem.pumping_mw,
        np.maximum(problem.generating_mw, problem.pumping_mw),
    )
    reserve_mw = np.where(problem.tables.plants["mixed_modes"], both_mw, either_mw) + problem.standby_mw.max(
        axis=2
    )
    earned += problem.rows["reserve_price"] @ reserve_mw.sum(axis=1)
    earned += (problem.products.price * problem.products.most_mw).sum()
    change_mm3 = np.array([problem.envelope.low_mm3[-1], problem.envelope.high_mm3[-1]]) - problem.initial_mm3
    earned += (reservoirs["end_value_per_mm3"] * change_mm3).max(axis=0).sum()
    earned += np.abs(problem.idle_price).sum() * tolerance_mw(problem) * (not problem.is_market)
    return float(problem.idle_price @ problem.load_mw + fleet - earned + problem.position.fixed_cost)
