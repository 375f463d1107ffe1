"""An environment that follows another and holds only what is known there."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from psu_env.core.tables import idle_pricer
from psu_env.envs.observation import LIMIT
from psu_env.envs.single import PumpedStorageEnv, make_env
from psu_env.outlook import Outlook


class Mirror:
    """`env` has the real environment's state, and its forecasts in place of the later true values.

    `seed` is the one that the real environment is reset with.
    """

    def __init__(self, real: PumpedStorageEnv, seed: int) -> None:
        arguments = real.simulator.arguments
        self._real, self._pricer = real, idle_pricer(real.scenario)
        self._outlook = Outlook(real.scenario, arguments.forecast_error, seed, arguments.typical_value)
        exact = replace(arguments, forecast_error=None, reward_scale=real.reward_scale)
        self.env = make_env(self._outlook.scenario_at(0), **vars(exact))
        self.env.simulator.typical_price = real.simulator.typical_price

    def follow(self) -> None:
        """Catch up with the real environment."""
        step, simulator, scenario = self._real.step_index, self.env.simulator, self._outlook.scenario
        self.env.imitate(self._real, partial(self._outlook.scenario_at, step))
        # Only the window's later rows change, and writing them in place is far quicker than new tables.
        later = slice(scenario.start_row + step, scenario.start_row + scenario.steps)
        series, renewables = self._outlook.known(step, scenario.steps - step)
        rows, (cost, price) = simulator.tables.rows[later], self._pricer(series, renewables)
        rows["reference_cost"], rows["idle_price"] = cost, price * scenario.step_h
        rows["value"], rows["renewable_mw"] = (
            rows["idle_price"] if scenario.grid == "market" else series,
            renewables,
        )
        seen = (series - renewables) * simulator.sensors.sight["per_series_unit"]
        simulator.sensors.series[later] = seen.clip(-LIMIT, LIMIT)
        for channel, values in zip(simulator.outlook.channels, (series, renewables), strict=False):
            channel.truth[later] = values
