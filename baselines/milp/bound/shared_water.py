"""Dualise the limits and targets of the reservoirs that are no plant's own.

Such a reservoir's volume is the sum of all that has flowed in, so the multipliers on its later volumes add
up to a cost of water in each step. The plants pay that on what they move. A river *yields* when it spills
from a full reservoir or falls short at an empty one. Here it may yield anything up to the most that is
within reach, whether the reservoir is at its limit or not, which is a relaxation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from baselines.milp.bound.plant import mirrored_reservoir
from baselines.milp.bound.tolerances import tolerance_mm3, tolerant_bands
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class WaterSolution:
    cost: float  # all that does not depend on the plants
    water_cost: FloatArray  # [step, reservoir]: of one more Mm³
    move_price: FloatArray  # [step, plant]: of one Mm³ moved down
    yield_price: FloatArray  # [step, reservoir]: of one more Mm³ passed on below, when its river yields
    river_mm3: FloatArray  # [step, reservoir]: with the spill and shortfall that minimise the Lagrangian


class SharedWater:
    """The multipliers are [kind, floor or ceiling, step, reservoir], on the volume at the step's end.

    Kind 0 is the reservoir's own limits, and the others are those of `Problem.bands`. `dualised` leaves out a
    reservoir whose volume follows from a plant's own, since that plant's subproblem keeps its limits.
    """

    def __init__(self, problem: Problem, own: Array) -> None:
        self._problem, reservoirs = problem, problem.tables.reservoirs
        self.shared = ~np.isin(np.arange(len(reservoirs)), own)
        self._owned = np.equal.outer(own, np.arange(len(reservoirs))) * 1.0  # [plant, reservoir]
        self._end_value = reservoirs["end_value_per_mm3"] * self.shared

        # A band can be missed at its price, so no higher multiplier is valid.
        bands_mm3, band_prices = tolerant_bands(problem)
        limits = np.concatenate([bands_mm3[:1], bands_mm3])
        limits[0, 0] = reservoirs["min_mm3"] - tolerance_mm3(problem)
        limits[0, 1] = reservoirs["max_mm3"] + tolerance_mm3(problem)
        limits[0, ..., reservoirs["boundless"] > 0] = np.inf
        mirrored = [mirrored_reservoir(problem, index) for index in range(len(own))]
        self.dualised = self.shared & ~np.isin(np.arange(len(reservoirs)), mirrored)
        applies = np.isfinite(limits) & self.dualised
        self._limits_mm3 = np.where(applies, limits, 0.0)
        self._side = applies * np.array([-1.0, 1.0])[:, None, None]
        self.upper_limits = np.where(applies, np.append(np.inf, band_prices)[:, None, None, None], 0.0)

    def solve(
        self, multipliers: FloatArray, start_price: FloatArray, other_end_price: FloatArray
    ) -> WaterSolution:
        """Two more prices, each [step, reservoir], are paid on the volume at each step's start and end.

        The second may fall on a plant's own reservoir too, whose spill and shortfall are then the plant's.
        """
        problem, signed = self._problem, multipliers * self._side
        # One more Mm³ in a step is there at every later step's end.
        end_price = signed.sum(axis=(0, 1)) + other_end_price
        end_price[:-1] += start_price[1:]
        water_cost = end_price[::-1].cumsum(axis=0)[::-1] - self._end_value
        spill_cost = water_cost @ problem.spill_to.T - water_cost
        shortfall_cost = problem.penalties.water_per_mm3 + water_cost - water_cost @ problem.outflow_to.T
        spill_mm3 = problem.envelope.spill_mm3 * (spill_cost < 0) * self.shared
        shortfall_mm3 = problem.envelope.shortfall_mm3 * (shortfall_cost < 0) * self.shared
        cost = (water_cost[0] + start_price[0] + self._end_value) @ problem.initial_mm3 - (
            signed * self._limits_mm3
        ).sum()
        cost += (
            water_cost * problem.river_mm3 + spill_cost * spill_mm3 + shortfall_cost * shortfall_mm3
        ).sum()
        # The first part of a shortfall is not charged.
        uncharged_mm3 = problem.envelope.shortfall_mm3.clip(max=tolerance_mm3(problem)) * self.shared
        cost -= (
            (problem.penalties.water_per_mm3 - shortfall_cost.clip(min=0)).clip(min=0) * uncharged_mm3
        ).sum()
        yielded_mm3 = (
            shortfall_mm3 - shortfall_mm3 @ problem.outflow_to + spill_mm3 @ problem.spill_to - spill_mm3
        )
        return WaterSolution(
            float(cost),
            water_cost,
            water_cost @ problem.filled_by.T,
            np.where(
                problem.river_mm3 > 0, water_cost @ problem.spill_to.T, water_cost @ problem.outflow_to.T
            )
            - water_cost * ~self.shared,
            problem.river_mm3 + yielded_mm3,
        )

    def subgradient(
        self, moved_mm3: FloatArray, river_mm3: FloatArray, yielded_mm3: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """How far past each limit the volumes go, if the plants move this and their own rivers yield this.

        Also those volumes, at each step's start and at the last one's end.
        """
        problem = self._problem
        own_mm3 = yielded_mm3 @ self._owned
        river_mm3 = (
            river_mm3 + own_mm3.clip(min=0) @ problem.spill_to + own_mm3.clip(max=0) @ problem.outflow_to
        )
        end_mm3 = problem.initial_mm3 + (moved_mm3 @ problem.filled_by + river_mm3 - own_mm3).cumsum(axis=0)
        return self._side * (end_mm3 - self._limits_mm3), np.vstack([problem.initial_mm3, end_mm3])
