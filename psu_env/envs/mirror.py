"""An environment that follows another and holds only what is known there."""

from __future__ import annotations

from dataclasses import replace

from psu_env.envs.single import PumpedStorageEnv, make_env
from psu_env.outlook import Outlook


class Mirror:
    """`env` has the real environment's state, and its forecasts in place of the later true values.

    `seed` is the one that the real environment is reset with.
    """

    def __init__(self, real: PumpedStorageEnv, seed: int) -> None:
        arguments = real.simulator.arguments
        self._real = real
        self._outlook = Outlook(real.scenario, arguments.forecast_error, seed, arguments.typical_value)
        exact = replace(arguments, forecast_error=None, reward_scale=real.reward_scale)
        self.env = make_env(self._outlook.scenario_at(0), **vars(exact))
        self.env.simulator.typical_price = real.simulator.typical_price

    def follow(self) -> None:
        """Catch up with the real environment."""
        self.env.imitate(self._real, self._outlook.scenario_at(self._real.step_index))
