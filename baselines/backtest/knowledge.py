"""What the plans of a backtest know. No true value that is not yet known gets past this module."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.backtest.usual_week import faded
from psu_env.messages import note
from psu_env.outlook import Outlook
from psu_env.outlook.issues import DAY_AHEAD_AT
from psu_env.outlook.look_ahead import Channel
from psu_env.scenario import FloatArray, Forecast, Penalties, Scenario, Series


class Knowledge:
    """`kind` is that of the scenario's forecast. With none it is `typical` or, with an error, `noisy`.

    `gate` is the local hour of a market's gate, and None beside a fleet.
    """

    def __init__(
        self, scenario: Scenario, gate: float | None, forecast_error: float | None, seed: int
    ) -> None:
        self._scenario = scenario
        forecast = scenario.forecast
        self.kind: str = "typical" if forecast is None else forecast.kind
        if forecast_error and (forecast is None or forecast.kind == "perfect"):
            self.kind = "noisy"
        self.name = forecast.source if forecast is not None and forecast.source else self.kind
        self._knows_all = self.kind in ("perfect", "noisy")
        self.outlook = Outlook(replace(scenario, forecast=self._issued(gate)), forecast_error, seed)
        if self.kind in ("typical", "persistence") and scenario.start_row < self.outlook.steps_per_day:
            note(
                scenario.name,
                "the series has less than a day before the start, so the first plans have little to go by; "
                "give a later --start, best by four weeks",
            )

    def scenario_at(self, step: int, of: Scenario) -> Scenario:
        """A later window of the scenario, as it is known in a step.

        Default penalties follow the whole length as far as that is known, and not its dearest true price.
        """
        known = self._with_known_series(step, of)
        whole = replace(known, start_row=self._scenario.start_row, hours=self._scenario.hours)
        return replace(known, penalties=Penalties(**vars(whole.penalty_prices)))

    def _with_known_series(self, step: int, of: Scenario) -> Scenario:
        now = self._scenario.start_row + step
        ahead = self.outlook.known(step, len(of.series) - now)
        channels = self.outlook.channels
        series, *renewables = (self._filled(*pair, now) for pair in zip(channels, ahead, strict=False))
        known = replace(of, series=series, penalties=self._scenario.penalties, forecast=None)
        if renewables:
            known = replace(known, renewables=renewables[0].clip(min=0))
        if of.reserve is None or self._knows_all:
            return known

        # No forecast covers the prices of reserve.
        known_rows = _known_rows(channels[0], now) if self.kind == "auction" else now + 1

        def estimated(price: Series) -> Series:
            return (
                self._faded(price[:known_rows], now).clip(min=0) if isinstance(price, np.ndarray) else price
            )

        products = tuple(replace(product, price=estimated(product.price)) for product in of.products)
        return replace(
            known, reserve=replace(of.reserve, price=estimated(of.reserve.price), products=products)
        )

    def _filled(self, channel: Channel, ahead: FloatArray, now: int) -> FloatArray:
        """Every row of one series: the truth so far, then what has been issued, and then the estimate."""
        values = np.append(channel.truth[:now], ahead)
        if self._knows_all or self.kind == "persistence":
            return values
        end_row = self._scenario.start_row + self._scenario.steps
        return self._faded(values[: min(_known_rows(channel, now), end_row)], now)

    def _faded(self, known: FloatArray, now: int) -> FloatArray:
        return faded(known, now + 1, self._scenario.series_step_of_week, self.outlook.steps_per_day)

    def _issued(self, gate: float | None) -> Forecast | None:
        """The forecast as an `Outlook` is to issue it."""
        scenario, forecast = self._scenario, self._scenario.forecast
        if self._knows_all:
            return None
        if forecast is None or forecast.kind in ("typical", "persistence"):
            return Forecast("persistence")
        if gate is None or (forecast.series is not None and forecast.series.known_from is not None):
            return forecast
        usual_h = gate if forecast.kind == "auction" else DAY_AHEAD_AT
        issued_h = usual_h if forecast.issued_at is None else forecast.issued_at
        if issued_h > gate and forecast.kind == "auction":
            note(scenario.name, f"a backtest knows an auction's prices at its gate, not at hour {issued_h:g}")
            issued_h = gate
        elif issued_h > gate:
            note(
                scenario.name,
                f"the forecast is issued at hour {issued_h:g}, after the gate at hour {gate:g}, so each "
                "day is sold without it; give an earlier --issued-at, or a later --gate",
            )
        return replace(forecast, issued_at=issued_h)


def _known_rows(channel: Channel, now: int) -> int:
    """How many rows there are up to the last that has begun, or for which a forecast has been issued."""
    rows = np.repeat(np.arange(len(channel.truth)), np.diff(channel.first))
    return int(rows[channel.known_from <= now].max(initial=now)) + 1
