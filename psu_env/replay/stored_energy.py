"""Water as the energy that it would generate."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from psu_env.replay.rollout import Trajectory
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario

_ROUNDING_MM3 = 1e-9


def stored_energy_change_mwh(trajectory: Trajectory) -> float:
    """What the change of volumes over the window would generate, at the plants' mean full-load yields.

    Water that a plant moved counts at that plant's yield. Water that a river brought or took counts at what
    it would generate on its way down from that reservoir, which is nothing in the lowest one.
    """
    scenario, volume_mm3 = trajectory.scenario, trajectory.states.stores["volume_mm3"]
    if not scenario.plants:
        return 0.0
    # [reservoir, plant]
    is_upper = np.array(
        [[plant.upper == lake.name for plant in scenario.plants] for lake in scenario.reservoirs]
    )
    is_lower = np.array(
        [[plant.lower == lake.name for plant in scenario.plants] for lake in scenario.reservoirs]
    )
    # A plant below a river stores nothing in it, and one with no turbine gives nothing back.
    is_lake = np.array([not lake.boundless for lake in scenario.reservoirs])
    yields = yields_mwh_per_mm3(scenario) * is_upper[is_lake].any(axis=0)
    effect_of_lifting = (is_upper * 1.0 - is_lower) * (yields > 0)
    # The least moves that explain what the units did, so that a round trip through two plants is no move.
    moved_mm3 = trajectory.outcomes.flows["moved_mm3"].sum(axis=0)
    lifted_mm3 = np.linalg.lstsq(effect_of_lifting, moved_mm3, rcond=None)[0]
    otherwise_mm3 = volume_mm3[-1] - volume_mm3[0] - effect_of_lifting @ lifted_mm3

    shares = _shares_of_release(is_upper & (yields > 0), lifted_mm3)
    mwh_per_mm3 = np.zeros(len(scenario.reservoirs))
    for _ in scenario.plants:  # each pass adds one more stage of a cascade
        mwh_per_mm3 = shares @ (yields + mwh_per_mm3 @ is_lower)
    return float(lifted_mm3 @ yields + otherwise_mm3 @ mwh_per_mm3)


def yields_mwh_per_mm3(scenario: Scenario) -> FloatArray:
    """Each plant's energy from one Mm³ at full load, averaged over its unit types and head ranges."""
    yields = []
    for plant in scenario.plants:
        curves = [
            scenario.curve(t, k) for t in plant.unit_types if t.can_generate for k in range(plant.ranges)
        ]
        full_load = [power[-1] / (discharge[-1] * MM3_PER_M3S_HOUR) for power, discharge in curves]
        yields.append(np.mean(full_load) if full_load else 0.0)
    return np.array(yields, dtype=np.float64)


def _shares_of_release(draws_from: NDArray[np.bool_], lifted_mm3: FloatArray) -> FloatArray:
    """[reservoir, plant]: how the plants below a reservoir shared its water, or alike if they released none.

    A plant that generates just what the river brings then leaves the stored energy as it was.
    """
    released_mm3 = draws_from * np.where(lifted_mm3 < -_ROUNDING_MM3, -lifted_mm3, 0.0)
    weights = np.where(released_mm3.any(axis=1, keepdims=True), released_mm3, draws_from)
    totals = weights.sum(axis=1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1.0)
