"""A scenario's series as they are known at each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.core.layout import CLOCK, Array
from psu_env.episodes import check_number, whole_number
from psu_env.errors import InputError
from psu_env.outlook.issues import build_channel
from psu_env.outlook.look_ahead import Channel, fill_as_issued, fill_through_noise
from psu_env.outlook.synthetic import LOAD_ERRORS, PRICE_ERRORS, RENEWABLE_ERRORS, unit_errors
from psu_env.scenario import FloatArray, Penalties, Scenario

LARGEST_KEY = 2**53


class Outlook:
    """What is known, at each step of a scenario's window, of its load or prices and of its renewables.

    It follows `scenario.forecast`; with none it is the truth plus `forecast_error`. That is a share of
    `typical_value`, by default the scenario's or else the series' median size. A seed gives the errors of
    an environment's `reset(seed=seed)`.
    """

    def __init__(
        self,
        scenario: Scenario,
        forecast_error: float | None = None,
        seed: int = 0,
        typical_value: float | None = None,
    ) -> None:
        if scenario.forecast is not None and (kind := scenario.forecast.kind) in ("typical", "perfect"):
            fix = (
                "give 'persistence'" if kind == "typical" else "leave the forecast out, which shows the truth"
            )
            raise InputError(f"the forecast {kind!r} is only for a backtest; {fix}")
        self.scenario, self.forecast_error = scenario, error_size(scenario, forecast_error)
        typical_value = typical_value or scenario.typical_value
        self.typical_value = typical_value or max(1.0, float(np.median(np.abs(scenario.series))))
        self.steps_per_day = 24 * scenario.steps_per_hour
        self.step_error = 0.0
        if scenario.forecast is None:
            self.step_error = self.forecast_error * self.typical_value / self.steps_per_day**0.5
        self._steps, self.channels = scenario.steps, self._build_channels()
        draws = np.random.default_rng(whole_number("the seed", seed, 0, 2**128)).random(2)
        self._key = np.array([draws[1] * LARGEST_KEY], np.int64)

    @property
    def issue_steps(self) -> Array:
        """The steps after the first at which an issue arrives. With nothing to issue, each local midnight."""
        scenario = self.scenario
        rows = np.concatenate([channel.known_from for channel in self.channels])
        if len(rows) == 0:
            rows = np.flatnonzero(scenario.series_ends_day) + 1
        steps = np.unique(rows) - scenario.start_row
        return steps[(steps > 0) & (steps < self._steps)]

    def known(self, step: int, steps: int) -> tuple[FloatArray, FloatArray]:
        """The load or prices, and the renewables, of so many steps from `step` on, as known in that step."""
        clock = np.zeros(1, CLOCK)
        clock["step"] = whole_number("the step", step, 0, self._steps)
        clock["start_row"] = self.scenario.start_row
        series, renewables = self.ahead(clock, self._key, steps)
        return series[0], renewables[0]

    def look_aheads(self, hours: int) -> FloatArray:
        """[step, lead]: the price, or the load less renewables, as an observation shows it in each step."""
        leads = self.scenario.to_steps(hours)
        return np.array([np.subtract(*self.known(step, leads)) for step in range(self._steps)])

    def scenario_at(self, step: int, of: Scenario | None = None) -> Scenario:
        """The scenario, or another on the same series, as known in a step: no later true value is left in it.

        Default penalties stay those of the outlook's own window.
        """
        of, now = of or self.scenario, self.scenario.start_row + step
        known = self.known(step, max(len(of.series) - now, 0))
        series, *renewables = (
            np.append(c.truth[:now], ahead) for c, ahead in zip(self.channels, known, strict=False)
        )
        given = {name: price for name, price in vars(of.penalties).items() if price is not None}
        return replace(
            of,
            series=series,
            renewables=renewables[0] if renewables else 0.0,
            penalties=Penalties(**vars(self.scenario.penalty_prices) | given),
            forecast=None,
        )

    def ahead(self, clock: Array, keys: Array, steps: int) -> tuple[FloatArray, FloatArray]:
        """As `known`, [copy, lead], for copies that each have their own window, step and key of errors."""
        ahead = np.zeros((2, len(clock), steps))
        for index, channel in enumerate(self.channels):
            if self.scenario.forecast is not None:
                fill_as_issued(channel, clock, keys, self._steps, self.steps_per_day, ahead[index])
            else:
                error = 0.0 if channel.relative else self.step_error
                fill_through_noise(
                    channel.truth, clock, keys, self._steps, self.steps_per_day, error, ahead[index]
                )
        return ahead[0], ahead[1]

    def _build_channels(self) -> list[Channel]:
        scenario, forecast = self.scenario, self.scenario.forecast
        errors = renewable_errors = np.zeros(0)
        if forecast is not None and self.forecast_error > 0:
            shape = PRICE_ERRORS if scenario.grid == "market" else LOAD_ERRORS
            errors = self.forecast_error * self.typical_value * unit_errors(shape)
            size = self.forecast_error * RENEWABLE_ERRORS.size / shape.size
            renewable_errors = size * unit_errors(RENEWABLE_ERRORS)
        channels = [build_channel(scenario, scenario.series, forecast.series if forecast else None, errors)]
        if scenario.has_renewables or np.ndim(scenario.renewables):
            truth = np.broadcast_to(scenario.renewables, scenario.series.shape)
            given = forecast.renewables if forecast else None
            channels.append(build_channel(scenario, truth, given, renewable_errors, relative=True))
        return channels


def error_size(scenario: Scenario, forecast_error: float | None) -> float:
    """`forecast_error`, checked. By default 0 or, for a synthetic forecast, the size of real errors."""
    kind = scenario.forecast and scenario.forecast.kind
    if forecast_error is None:
        shape = PRICE_ERRORS if scenario.grid == "market" else LOAD_ERRORS
        return shape.size if kind == "synthetic" else 0.0
    check_number("forecast_error", forecast_error, may_be_zero=True)
    if forecast_error > 0 and kind not in (None, "synthetic"):
        raise InputError(
            "a forecast error applies to the forecast 'synthetic', or with no forecast; "
            "leave out one of the two"
        )
    return float(forecast_error)
