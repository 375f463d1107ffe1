"""The policy sdp: stochastic dynamic programming over volume and the forecast's present error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.dynamic.error_chain import ErrorChain
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stochastic import Feedback
from baselines.policies.forecast_errors import LEADS_H, fit_day_changes, fit_errors, spreads
from baselines.policies.planning import DAY_H, RollingHorizon
from psu_env.core.layout import Array
from psu_env.outlook.synthetic import LOAD_ERRORS, PRICE_ERRORS
from psu_env.scenario import FloatArray, Scenario


@dataclass
class StochasticProgramming(RollingHorizon):
    """Feedback from value functions of each plant's volume and of the forecast's present error.

    The error is a first-order autoregression. Its `correlation` from hour to hour is by default that of real
    day-ahead forecasts. Its spread follows the latest errors, from the usual `spread`. Where the forecast
    only repeats the day before, that weekday's entry of `day_changes` is added. `tuned` fits all three.
    """

    correlation: float | None = None
    spread: float = 0.0  # in MW, or in money per MWh
    day_changes: Sequence[float] = (0.0,) * 7  # likewise, from Monday

    levels = 3  # of the error
    uncertain_h = 24  # later steps are planned on what is expected
    solve_every_h = 4
    afresh_every_h = 12
    landing_h = 8  # planned as mpc plans them, but on what is expected

    def tuned(
        self, scenario: Scenario, week_rows: Array, lookahead_h: int, forecast_error: float | None = None
    ) -> StochasticProgramming:
        """Fitted to the scenario's series and forecast in those weeks. It reads no other rows."""
        correlation, spread = fit_errors(scenario, week_rows, forecast_error)
        changes = fit_day_changes(scenario, week_rows)
        return replace(self, correlation=correlation, spread=spread, day_changes=changes)

    def reset(self, env: Any) -> None:
        super().reset(env)
        window = self._window
        usual = PRICE_ERRORS if window.grid == "market" else LOAD_ERRORS
        self._decay = (usual.correlation if self.correlation is None else self.correlation) ** window.step_h
        weekday = window.series_hour_of_week[window.start_row :][: window.steps] // DAY_H
        self._changes = np.asarray(self.day_changes, np.float64)[weekday]
        self._errors: list[float] = []
        self._next_forecast: FloatArray = np.zeros(0)  # of the next step, once there is one
        self._feedback: Feedback | None = None
        self._solved_on = np.zeros(window.steps)

    def _update_expectation(self) -> int:
        """The forecast, with its repeated days changed, plus the present error as it decays."""
        now, end_step = self._env.step_index, super()._update_expectation()
        self._change_repeated_days(end_step)
        forecast = np.subtract(*self._expected[:, now:end_step])
        if len(self._next_forecast):
            self._errors.append(forecast[0] - self._next_forecast[0])
            carried = self._errors[-1] * self._decay ** np.arange(1, len(forecast))
            self._expected[0, now + 1 : end_step] += carried
        self._next_forecast = forecast[1:2]
        return end_step

    def _change_repeated_days(self, end_step: int) -> None:
        series, day_steps = self._expected[0, :end_step], self._window.to_steps(DAY_H)
        differs = np.flatnonzero(series[day_steps:] != series[:-day_steps])
        first = max(self._env.step_index + 1, day_steps + differs.max(initial=-1) + 1)
        for start in range(first, end_step, day_steps):
            end = min(start + day_steps, end_step)
            series[start:end] = series[start - day_steps : end - day_steps] + self._changes[start:end]

    def _new_plan(self, end_step: int) -> Plan:
        if self._is_landing() or not self._planner.plants:
            return super()._new_plan(end_step)
        plan, feedback, now = self._plan, self._feedback, self._env.step_index
        surprises = (np.subtract(*self._expected) - self._solved_on)[now:]
        if plan is None or feedback is None or self._is_outdated(feedback, surprises):
            return self._solve(end_step)
        if self._on_course(plan) and np.array_equal(self._planned_on, self._expected):
            return plan
        held = play(self._expected_stage(end_step), self._env.state, plan.unit_mw[now - plan.first_step :])
        return feedback.answer(held, surprises[0])

    def _is_outdated(self, feedback: Feedback, surprises: FloatArray) -> bool:
        """After some hours, or sooner if what is expected of the next ones has moved past every level."""
        window, now = self._window, self._env.step_index
        has_moved = np.abs(surprises[: window.to_steps(LEADS_H)]).max() > feedback.chain.levels[-1]
        return now % window.to_steps(1 if has_moved else self.solve_every_h) == 0

    def _solve(self, end_step: int) -> Plan:
        window, state, plan, stage = self._window, self._env.state, self._plan, self._expected_stage(end_step)
        if plan is None:
            plan = self._planner.plan(stage, state, rounds=2)
        else:
            plan = play(stage, state, plan.unit_mw[self._env.step_index - plan.first_step :])
            if self._starts_afresh():
                both = self._planner.improve(plan), self._planner.plan(stage, state, rounds=1)
                plan = min(both, key=lambda either: either.cost)
        spread = spreads(np.array(self._errors), self.spread, window.step_h)[-1]
        chain = ErrorChain(spread, self._decay, self.levels)
        self._feedback = Feedback(self._planner, plan, chain, window.to_steps(self.uncertain_h))
        self._solved_on = np.subtract(*self._expected)
        return self._feedback.plan
