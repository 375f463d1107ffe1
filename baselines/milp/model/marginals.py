"""Marginal prices and water values: the duals of the LP left when a schedule's decisions are fixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from baselines.milp.model.matrix import Matrix
from psu_env.replay.rollout import Trajectory
from psu_env.replay.stored_energy import yields_mwh_per_mm3
from psu_env.replay.summary import money_per
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class Marginals:
    price: FloatArray  # [step]: what one more MWh of load would cost
    water_per_mm3: FloatArray | None  # [step, reservoir]: what one more Mm³ arriving there would save
    reserve_price: FloatArray | None  # [step]: what one more MW of reserve would save, for each hour
    duals: dict[str, xr.DataArray]  # what one more on the right-hand side of a user's constraint would cost

    @classmethod
    def of(cls, matrix: Matrix, row_prices: FloatArray) -> Marginals:
        problem = matrix.problem
        per_mw = problem.rows["value"] if problem.is_market else row_prices[matrix.rows("power_balance")]
        return cls(
            per_mw / problem.step_h,
            -row_prices[matrix.rows("water_balance")] if len(problem.tables.reservoirs) else None,
            row_prices[matrix.rows("reserve_held")] / problem.step_h if problem.has_reserve else None,
            {name: _dual(matrix, row_prices, name) for name in matrix.user_constraints},
        )

    def variables(self, trajectory: Trajectory) -> dict[str, Any]:
        scenario = trajectory.scenario

        def variable(dims: str, values: FloatArray, per: str, meaning: str) -> tuple[Any, ...]:
            return (
                dims.split(),
                values + 0.0,
                {"units": money_per(scenario.currency, per), "long_name": meaning},
            )

        variables = {"marginal_price": variable("hour", self.price, "MWh", "cost of one more MW of load")}
        if self.reserve_price is not None:
            meaning = "saved by one more MW of reserve"
            variables["marginal_reserve_price"] = variable("hour", self.reserve_price, "MWh", meaning)
        if self.water_per_mm3 is None:
            return variables
        upper, lower = (trajectory.tables.plants[end] for end in ("upper", "lower"))
        plant_yields, water = yields_mwh_per_mm3(scenario), self.water_per_mm3
        # Water is counted in the energy that it makes on leaving or, at the bottom, made on arriving.
        yields = np.full(water.shape[1], np.nan)
        for ends in (lower, upper):
            for index in set(ends):
                yields[index] = plant_yields[np.equal(ends, index)].mean()
        break_even = (water[:, upper] - water[:, lower]) / plant_yields
        running = trajectory.tables.units["plant"][trajectory.outcomes.units["power_mw"].any(axis=0)]
        break_even[:, ~np.isin(np.arange(len(upper)), running)] = np.nan  # an idle plant has no margin
        return variables | {
            "water_value_per_mm3": variable("hour reservoir", water, "Mm3", "saved by one more Mm3 there"),
            "water_value_per_mwh": variable(
                "hour reservoir", water / yields, "MWh", "the same, by its energy"
            ),
            "break_even_price": variable(
                "hour plant", break_even, "MWh", "price above which generating pays"
            ),
        }


def _dual(matrix: Matrix, row_prices: FloatArray, name: str) -> xr.DataArray:
    """With the constraint's own axes, and NaN where it is masked."""
    labels = matrix.model.constraints[name].labels
    prices = xr.DataArray(
        row_prices.take(matrix.rows(name), mode="clip") + 0.0, labels.coords, labels.dims, name
    )
    return prices.where(labels >= 0)
