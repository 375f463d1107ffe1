"""For each plant and day, the price above which it generates and the one below which it pumps.

In a step, generating pays when the price is above what the water of the best load is worth for each MWh, and
likewise pumping. The water's worth is the cost to go of a dynamic programme with whole units. It moves
through a day, so the day's threshold is the price nearest to its median that best gives the same answers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.dynamic.water_value import cost_to_go
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.replay.rollout import Trajectory
from psu_env.replay.summary import money_per
from psu_env.scenario import FloatArray

NODES = 1000  # volumes at which the cost to go is known
SAME_PRICE = 1e-6  # of a typical price


@dataclass(frozen=True, eq=False)
class Thresholds:
    generates_above: (
        FloatArray  # [day, plant], for each MWh; NaN if it cannot generate in any step of the day
    )
    pumps_below: FloatArray
    agreement: float | None  # the share of the plants' steps whose mode is the one that these give

    def variables(self, currency: str) -> dict[str, Any]:
        units = money_per(currency, "MWh")
        meanings = {
            "generates_above": "price above which the plant generates",
            "pumps_below": "price below which the plant pumps",
        }
        return {
            name: (("day", "plant"), getattr(self, name), {"units": units, "long_name": meaning})
            for name, meaning in meanings.items()
        }


def thresholds(problem: Problem, plan: Trajectory, price: FloatArray | None = None) -> Thresholds:
    """`price` is each step's for a MWh: by default the market's, or that of the plan's marginal block."""
    price = _marginal_price(problem, plan) if price is None else price
    days = [problem.day == day for day in range(problem.day[-1] + 1)]
    above, below = np.full((2, len(days), len(problem.tables.plants)), np.nan)
    agrees = []
    for plant in np.unique(problem.group_plant).tolist():
        own = problem.tables.units["plant"] == plant
        by_step = _break_even_prices(problem, plan, plant, price)
        for day, steps in enumerate(days):
            above[day, plant], below[day, plant] = _for_a_day(price[steps], *by_step[:, steps])
        net_mw = plan.outcomes.units["power_mw"][:, own].sum(axis=1)
        tie = SAME_PRICE * problem.price_scale / problem.step_h
        agreeing = _agrees(net_mw > 0, price - above[problem.day, plant], tie) & _agrees(
            net_mw < 0, below[problem.day, plant] - price, tie
        )
        agrees.append(agreeing[problem.available[:, own].any(axis=1)])
    return Thresholds(above, below, float(np.concatenate(agrees).mean()) if agrees else None)


def _break_even_prices(problem: Problem, plan: Trajectory, plant: int, price: FloatArray) -> FloatArray:
    """[generating or pumping, step], for each MWh. Infinite where no load fits the reservoirs."""
    tables = problem.tables
    cost_after = cost_to_go(problem, plan, plant, price * problem.step_h, NODES)
    power_mw, down_mm3 = _loads(problem, plant, plan.states.heads["range_index"][:-1, plant])
    cost = np.array([cost_after(step, np.append(0.0, moved)) for step, moved in enumerate(down_mm3)])
    limits = tables.plants[plant]
    fits = (power_mw <= limits["max_export_mw"]) & (-power_mw <= limits["max_import_mw"])
    fits &= np.isfinite(cost[:, 1:]) & np.isfinite(cost[:, :1])
    with np.errstate(divide="ignore", invalid="ignore"):
        per_mw = (cost[:, 1:] - cost[:, :1]) / power_mw
    generating = per_mw.min(axis=1, where=fits & (power_mw > 0), initial=np.inf)
    pumping = per_mw.max(axis=1, where=fits & (power_mw < 0), initial=-np.inf) - limits["pump_fee_per_mw"]
    return np.array([generating, pumping]) / problem.step_h


def _loads(problem: Problem, plant: int, ranges: Array) -> FloatArray:
    """[MW or Mm³ moved down, step, load]: any number of a group's units at one corner of their curves."""
    curves, loads = problem.group_curves, []
    for group in np.flatnonzero(problem.group_plant == plant):
        unit = problem.groups[group].units[0]
        available = problem.group_available[:, group]
        for count in range(1, available.max() + 1):
            running = np.minimum(count, available)
            weight = np.maximum(running * problem.tables.units["flow_weight"][unit] - 1, 0)
            at = group, ranges, weight // problem.tables.plants["class_width"][plant]
            pump_mw = -np.column_stack([curves.pump_min_mw[at], curves.pump_max_mw[at]])
            pump_mm3 = -np.column_stack([curves.pump_min_mm3[at], curves.pump_max_mm3[at]])
            turbine_mw = np.column_stack([curves.min_mw[at], curves.segment_mw[at]]).cumsum(axis=1)
            turbine_mm3 = np.column_stack([curves.min_mm3[at], curves.segment_mm3[at]]).cumsum(axis=1)
            loads.append(np.block([[[turbine_mw, pump_mw]], [[turbine_mm3, pump_mm3]]]) * running[:, None])
    return np.concatenate(loads, axis=2)


def _for_a_day(price: FloatArray, generating: FloatArray, pumping: FloatArray) -> tuple[float, float]:
    """The best pair of thresholds in which the pumps' is not the higher."""
    above, above_misfit = _candidates(price, generating)
    below, below_misfit = _candidates(-price, -pumping)
    misfit = np.where(-below > above[:, None], np.inf, above_misfit[:, None] + below_misfit)
    first, second = np.unravel_index(misfit.argmin(), misfit.shape)
    return above[first], -below[second]


def _candidates(price: FloatArray, break_even: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Thresholds, and the steps that each gets wrong, plus a fraction for its distance from the median."""
    possible = break_even[np.isfinite(break_even)]
    if len(possible) == 0:
        return np.array([np.nan]), np.zeros(1)
    median, prices = np.median(possible), np.unique(price)
    candidates = np.concatenate([[median], possible, (prices[1:] + prices[:-1]) / 2, prices[-1:]])
    wrong = ((price > candidates[:, None]) != (price > break_even)).sum(axis=1)
    distance = np.abs(candidates - median)
    return candidates, wrong + distance / (3 * distance.max() or 1.0)


def _agrees(runs: Array, margin: FloatArray, tie: float) -> Array:
    """At the threshold itself, either answer agrees. With no threshold, only not running does."""
    return np.where(runs, margin >= -tie, ~(margin > tie))


def _marginal_price(problem: Problem, plan: Trajectory) -> FloatArray:
    if problem.is_market:
        return problem.rows["value"] / problem.step_h
    blocks, totals = problem.tables.blocks, plan.outcomes.totals
    running = plan.states.thermal_steps[1:] > 0 if problem.has_commitment else problem.thermal_in_service
    filled_at_mw = (blocks["width_mw"] * running[:, blocks["unit"]]).cumsum(axis=1)
    above_min_mw = totals["thermal_mw"] - running @ problem.thermal["min_mw"]
    next_block = (filled_at_mw <= above_min_mw[:, None]).sum(axis=1)
    price = np.append(blocks["cost_per_mw"], problem.penalties.unserved_per_mw)[next_block]
    price = np.where(totals["curtailed_mw"] > 0, -problem.tables.settings["curtailment_per_mw"][0], price)
    return np.where(totals["surplus_mw"] > 0, -problem.penalties.surplus_per_mw, price) / problem.step_h
