"""What a MWh costs with idle plants, for scales, features and rules of thumb."""

from __future__ import annotations

import numpy as np

from psu_env.core.tables import cost_curve, fleet_tables, idle_pricer
from psu_env.scenario import FloatArray, Scenario


def merit_order(scenario: Scenario) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The whole fleet's output at each corner (MW), an hour's cost there, and the price to the next."""
    thermal, blocks = fleet_tables(scenario, relaxed=True)
    output_mw, cost, prices = cost_curve(thermal, blocks, np.ones(len(thermal), np.bool_))
    return output_mw, cost / scenario.step_h, prices / scenario.step_h


def typical_price(scenario: Scenario, typical_value: float | None = None) -> float:
    """The median marginal cost or absolute price, or else that at a typical load or price; at least 1."""
    given = (
        (scenario.series, scenario.renewables) if typical_value is None else (np.array([typical_value]), 0.0)
    )
    marginal = idle_pricer(scenario)(*given)[1]
    return max(1.0, float(np.median(np.abs(marginal) if scenario.grid == "market" else marginal)))
