"""The look-ahead, corrected by the forecast's present error."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array
from psu_env.envs.observation import LIMIT
from psu_env.envs.simulator import Simulator
from psu_env.outlook.synthetic import LOAD_ERRORS, PRICE_ERRORS


class Correction:
    """Asks what was known a step ago, and so needs no memory of its own."""

    def __init__(self, simulator: Simulator) -> None:
        scenario, self._simulator = simulator.scenario, simulator
        correlation = (PRICE_ERRORS if scenario.grid == "market" else LOAD_ERRORS).correlation
        lasting = correlation ** scenario.to_hours(np.arange(simulator.lookahead_steps))
        self._gains = np.append(0.0, lasting[1:]) * simulator.sensors.sight["per_series_unit"]

    def of(self, observations: Array) -> Array:
        """[copy, entry], corrected. No step of an episode comes before its first, or follows its last."""
        simulator = self._simulator
        if simulator.scenario.forecast is None:
            return observations
        before = simulator.state.clock.copy()
        before["step"] -= (under_way := (before["step"] > 0) & (before["step"] < simulator.steps))
        expected = np.subtract(*simulator.outlook.ahead(before, simulator.noise_keys, 2))[:, 1:]
        error = (simulator.ahead(1) - expected) * under_way[:, None]
        corrected, entries = observations.copy(), simulator.lookahead_entries
        corrected[:, entries] = (observations[:, entries] + error * self._gains).clip(-LIMIT, LIMIT)
        return corrected
