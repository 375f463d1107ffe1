"""Multipliers for the joint bound, from the duals of a small LP around a schedule.

The joint programme is valid for any slopes and head prices, and tight only near the right ones. It is too
slow for many subgradient steps. So they come from the problem linearised around the best schedule known:
each plant keeps that schedule's head ranges and may mix its moves, and the head enters as a linear cost.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from baselines.milp.bound.plant import PlantPrices
from baselines.problem.window import Problem
from psu_env.replay.rollout import Trajectory
from psu_env.scenario import FloatArray

NEAR_SHARE = 0.1  # of a plant's ranges, or of a reservoir's volumes: a slope is measured so far each way
PASSES = 2  # the head prices and the slopes depend on each other


def linearised(
    problem: Problem, prices: Sequence[PlantPrices], around: Trajectory, slopes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Better slopes [step, reservoir] than the given ones, and head prices [step, plant] to go with them."""
    moves = [_Corners(problem, index, own) for index, own in enumerate(prices)]
    for _ in range(PASSES):
        duals = _water_duals(problem, moves, around, head_prices(problem, prices, around, slopes))
        slopes = slopes if duals is None else duals
    return slopes, head_prices(problem, prices, around, slopes)


class _Corners:
    """The ends of one plant's pieces, for every table and range."""

    def __init__(self, problem: Problem, index: int, prices: PlantPrices) -> None:
        listing = problem.moves(index).relaxed(bool((prices.power < 0).any()), True, problem.most_units + 1)
        rows = listing.pieces.rows.repeat(2)
        along_mm3 = rows["width_mm3"] * np.tile([0, 1], len(listing.pieces.rows))
        self._water_mm3 = rows["water_mm3"] + along_mm3
        self._power_mw = rows["power_mw"] + along_mm3 * rows["mw_per_mm3"]
        self._cost = rows["cost"] + along_mm3 * rows["cost_per_mm3"]
        self._capacity_mw = rows["capacity_mw"]
        self._spans = 2 * listing.spans[problem.moves(index).table + (prices.power < 0)]
        self._prices = prices

    def at(self, step: int, range_index: int) -> tuple[FloatArray, FloatArray]:
        """The water that each moves down, and its cost apart from that water."""
        own = slice(*self._spans[step, range_index])
        earned = self._prices.power[step] * self._power_mw[own]
        earned += self._prices.capacity[step] * self._capacity_mw[own]
        return self._water_mm3[own], self._cost[own] - earned


def head_prices(
    problem: Problem, prices: Sequence[PlantPrices], around: Trajectory, slopes: FloatArray
) -> FloatArray:
    """What one more metre of head would save each plant in each step, if water costs the slopes."""
    worth = np.zeros((problem.steps, len(prices)))
    for index, own in enumerate(prices):
        ranges = problem.moves(index).ranges
        if ranges < 4 or not problem.head_matters[index]:  # the two outer ranges have no middle
            continue
        corners, water_prices = _Corners(problem, index, own), slopes @ problem.filled_by[index]
        near = max(int(NEAR_SHARE * ranges), 1)
        for step, present in enumerate(around.states.heads["range_index"][:-1, index].clip(1, ranges - 2)):
            low, high = max(present - near, 1), min(present + near, ranges - 2)
            low_cost, high_cost = (
                (cost + water_prices[step] * water_mm3).min()
                for water_mm3, cost in (corners.at(step, low), corners.at(step, high))
            )
            worth[step, index] = (low_cost - high_cost) / np.ptp(problem.edges_m[index, [low, high]])
    return worth


def _water_duals(
    problem: Problem, moves: list[_Corners], around: Trajectory, per_m: FloatArray
) -> FloatArray | None:
    """What one more Mm³ in each reservoir would cost at each step's end; None if the LP fails.

    The columns are the weight of each corner, the volumes, and the spill. The rows are the water balances,
    and that each plant's weights sum to one in each step.
    """
    steps, lakes = problem.river_mm3.shape
    ranges, flows = around.states.heads["range_index"], around.outcomes.flows
    corners = [own.at(step, ranges[step, plant]) for step in range(steps) for plant, own in enumerate(moves)]
    water_mm3, move_costs = (np.concatenate(each) for each in zip(*corners, strict=True))
    places = np.arange(len(corners)).repeat([len(each) for each, _ in corners]), np.arange(len(water_mm3))
    each_step = sparse.eye_array(steps)
    moved = sparse.kron(each_step, problem.filled_by.T) @ sparse.csr_array((water_mm3, places))
    gained = sparse.kron(each_step - sparse.eye_array(steps, k=-1), np.eye(lakes))
    spilt = sparse.kron(each_step, np.eye(lakes) - problem.spill_to.T)
    rows = sparse.block_array(
        [[-moved, gained, spilt], [sparse.csr_array((np.ones(len(water_mm3)), places)), None, None]]
    )
    arriving_mm3 = problem.river_mm3 + flows["shortfall_mm3"] @ (np.eye(lakes) - problem.outflow_to)
    arriving_mm3[0] += problem.initial_mm3

    volume_mm3 = around.states.stores["volume_mm3"][1:]
    volume_costs = np.zeros((steps, lakes))
    volume_costs[:-1] = per_m[1:] @ problem.filled_by * _m_per_mm3(problem, volume_mm3[:-1])
    volume_costs[-1] = -problem.tables.reservoirs["end_value_per_mm3"]
    # The schedule itself must be a solution, so a target that it misses gives way.
    bands_mm3, (least_mm3, most_mm3) = problem.bands()[0], problem.volume_limits_mm3
    least_mm3 = np.minimum(np.maximum(least_mm3, bands_mm3[:, 0].max(axis=0)), volume_mm3)
    most_mm3 = np.maximum(np.minimum(most_mm3, bands_mm3[:, 1].min(axis=0)), volume_mm3)
    most_spill_mm3 = problem.envelope.spill_mm3 * (flows["spill_mm3"] > 0)
    lower = np.concatenate([0 * water_mm3, least_mm3.ravel(), np.zeros(steps * lakes)])
    upper = np.concatenate([0 * water_mm3 + np.inf, most_mm3.ravel(), most_spill_mm3.ravel()])
    solved = linprog(
        np.concatenate([move_costs, volume_costs.ravel(), np.zeros(steps * lakes)]),
        A_eq=rows,
        b_eq=np.append(arriving_mm3, np.ones(len(corners))),
        bounds=np.column_stack([lower, upper]),
    )
    return solved.eqlin.marginals[: steps * lakes].reshape(steps, lakes) if solved.success else None


def _m_per_mm3(problem: Problem, volume_mm3: FloatArray) -> FloatArray:
    """How fast each level rises near these volumes [step, reservoir]."""
    least_mm3, most_mm3 = problem.envelope.low_mm3.min(axis=0), problem.envelope.high_mm3.max(axis=0)
    near_mm3 = NEAR_SHARE * (most_mm3 - least_mm3)
    ends_mm3 = np.clip([volume_mm3 - near_mm3, volume_mm3 + near_mm3], least_mm3, most_mm3)
    low_m, high_m = np.stack(
        [problem.level_m(*each) for each in enumerate(ends_mm3.transpose(2, 0, 1))], axis=2
    )
    return (high_m - low_m) / np.where(near_mm3 > 0, ends_mm3[1] - ends_mm3[0], 1.0)
