"""Dualise what ties the reserve products to other steps, so that a plant can choose them step by step.

Each step gets its own copy of what is held. That the copies in a block agree is dualised: the steps pay
different prices, which sum to the block's own. That the water behind them suffices is dualised too, as a
charge on each MW held and a price on the two reservoirs' volumes. What is left in a step is the small linear
programme of `baselines/problem/reserve.py`, which the plant's subproblem solves for each of its moves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.milp.bound.tolerances import tolerance_mm3, tolerance_mw
from baselines.problem.reserve import CONSTANT, best_holding_mw, room_planes
from baselines.problem.window import Problem
from psu_env.scenario import FloatArray

# [up or down, upper or lower reservoir]: 1 where reserve needs water there, and -1 where it needs space
_NEEDS_WATER = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class ProductSolution:
    cost: float  # all that does not depend on the plants
    step_price: FloatArray  # [step, plant, product]: the step's part of the block's price
    net_price: FloatArray  # the same, less the charges for water and for the spinning reserve given up
    planes: FloatArray  # [step, plant, plane, 3]: the income from a plant's room, at the net prices
    most_up_price: FloatArray  # [step, plant]: the most that a MW more of room up can earn
    volume_price: FloatArray  # [step, reservoir]: paid on the volume at the step's end


class DualisedProducts:
    """The multipliers on the blocks are [step, plant, product]; only their differences within a block count.

    Those on the water are [step, plant, up or down, upper or lower reservoir].
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._products = products = problem.products
        plants, reservoirs = problem.tables.plants, problem.tables.reservoirs
        self._ends = ends = np.column_stack([plants["upper"], plants["lower"]])[:, None].repeat(2, axis=1)
        # [plant, direction, reservoir]: the water behind reserve, in MW, is slope × volume + offset.
        rates = np.column_stack(
            [plants[f"{way}_mw_per_{end}_mm3"] for way in ("reserve", "down") for end in ("upper", "lower")]
        ).reshape(-1, 2, 2)
        limit_mm3 = np.where(_NEEDS_WATER > 0, reservoirs["min_mm3"][ends], reservoirs["max_mm3"][ends])
        self._slope = _NEEDS_WATER * rates
        self._offset_mw = rates * tolerance_mm3(problem) - self._slope * limit_mm3

        envelope = problem.envelope
        worst_mm3 = np.where(_NEEDS_WATER > 0, envelope.low_mm3[1:, ends], envelope.high_mm3[1:, ends])
        may_run_short = self._water_lacking_mw(products.most_mw, worst_mm3) > 0
        applies = may_run_short & (rates > 0) & (reservoirs["boundless"][ends] == 0)
        # Missing reserve costs its penalty, so the charges on a MW may not add up to more. Those for water
        # get half of it, and that for the spinning reserve the other half.
        self.water_limits = (
            applies * problem.penalties.reserve_per_mw / (4 * products.longest_duration[:, None])
        )
        in_longer_block = products.over_blocks(np.add, np.ones(1)) > 1
        self.block_limits = np.where(in_longer_block & (products.most_mw > products.least_mw), np.inf, 0.0)

    def _water_lacking_mw(self, held_mw: FloatArray, volume_mm3: FloatArray) -> FloatArray:
        needed_mw = held_mw @ (self._products.reaches * self._products.duration).T
        return needed_mw[..., None] - self._slope * volume_mm3 - self._offset_mw

    def solve(
        self, on_blocks: FloatArray, on_water: FloatArray, spinning_price: FloatArray
    ) -> ProductSolution:
        """`spinning_price` [step] is what the plants are paid for all their room up, sold or not."""
        products, penalty = self._products, self._problem.penalties.reserve_per_mw
        step_price = on_blocks + products.block_mean(products.price - on_blocks)
        # [step, plant, up or down]
        for_water = on_water.sum(axis=3)
        given_up = np.minimum(spinning_price, penalty / 2)[:, None, None] * np.array([1.0, 0.0])
        net_price = (
            step_price - for_water @ (products.reaches * products.duration) - given_up @ products.reaches
        )
        # A MW that is missing is not delivered, and so escapes those charges.
        escaped = for_water * products.longest_duration + given_up
        planes = room_planes(
            products.reaches, net_price, products.least_mw, products.most_mw, penalty - escaped
        )
        planes[..., CONSTANT] += tolerance_mw(self._problem) * (planes[..., :2] + escaped[..., None, :]).sum(
            axis=-1
        )

        has_sold_up = products.least_mw @ products.reaches[0] > 0
        dearest_up = (net_price * products.reaches[0]).max(axis=2, initial=0.0)
        in_reservoir = np.equal.outer(self._ends, np.arange(len(self._problem.tables.reservoirs)))
        return ProductSolution(
            cost=-float((on_water * self._offset_mw).sum()),
            step_price=step_price,
            net_price=net_price,
            planes=planes if products.in_use else planes[:, :, :0],
            most_up_price=np.where(has_sold_up, penalty, dearest_up),
            volume_price=-np.einsum("hpde,pder->hr", on_water * self._slope, in_reservoir),
        )

    def held_mw(self, solution: ProductSolution, room_mw: FloatArray) -> FloatArray:
        """[step, plant, product]: what each step chooses to hold in this room [step, plant, up or down]."""
        products = self._products
        if not products.in_use:
            return products.least_mw
        left_mw = room_mw - products.least_mw @ products.reaches.T
        free_mw = products.most_mw - products.least_mw
        return products.least_mw + best_holding_mw(products.reaches, solution.net_price, free_mw, left_mw)

    def subgradient(self, held_mw: FloatArray, volume_mm3: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For the blocks and for the water, given `held_mw` and the volumes at the steps' ends."""
        apart_mw = self._products.block_mean(held_mw) - held_mw
        return apart_mw, self._water_lacking_mw(held_mw, volume_mm3[:, self._ends])
