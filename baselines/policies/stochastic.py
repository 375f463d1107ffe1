"""The policy sdp: stochastic dynamic programming over volume and the forecast's present error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.dynamic.error_chain import ErrorChain
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stochastic import Feedback
from baselines.policies.forecast_errors import LEADS_H, MEMORY_H, bias, fit_day_changes, fit_errors, spreads
from baselines.policies.planning import DAY_H, RollingHorizon
from psu_env.core.layout import Array
from psu_env.outlook.synthetic import LOAD_ERRORS, PRICE_ERRORS
from psu_env.scenario import FloatArray, Scenario


@dataclass
class StochasticProgramming(RollingHorizon):
    """Feedback from value functions of each plant's volume and of the forecast's present error.

    The error decays with a `correlation` from hour to hour, by default that of real day-ahead forecasts,
    towards `recurrence` times the recent error of like forecasts. Its spread follows the latest errors, from
    the usual `spread`. Where the forecast only repeats the day before, that weekday's entry of `day_changes`
    is added. `tuned` fits all four.
    """

    correlation: float | None = None
    recurrence: float = 0.0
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
        changes = fit_day_changes(scenario, week_rows)
        return replace(self, day_changes=changes, **fit_errors(scenario, week_rows, forecast_error))

    def reset(self, env: Any) -> None:
        super().reset(env)
        window = self._window
        usual = PRICE_ERRORS if window.grid == "market" else LOAD_ERRORS
        self._decay = (usual.correlation if self.correlation is None else self.correlation) ** window.step_h
        weekday = window.series_hour_of_week[window.start_row :][: window.steps] // DAY_H
        self._changes = np.asarray(self.day_changes, np.float64)[weekday]
        # Of the steps played: the last forecast of each, which is made a step before, and its error.
        self._forecasts: list[float] = []
        self._errors: list[float] = []
        self._spread = self.spread
        self._feedback: Feedback | None = None
        self._solved_on = np.zeros(window.steps)

    def _update_expectation(self) -> int:
        """The forecast, with its repeated days changed, plus the errors that are expected."""
        now, end_step = self._env.step_index, super()._update_expectation()
        self._change_repeated_days(end_step)
        present, *ahead = np.subtract(*self._expected[:, now:end_step])
        if self._forecasts:
            self._errors.append(present - self._forecasts[-1])
            self._expected[0, now + 1 : end_step] += self._expected_errors(np.array(ahead))
        self._forecasts += ahead[:1]
        return end_step

    def _expected_errors(self, ahead: FloatArray) -> FloatArray:
        window = self._window
        memory, near = window.to_steps(MEMORY_H), slice(window.to_steps(self.uncertain_h))
        forecasts, errors = np.array(self._forecasts[-memory:]), np.array(self._errors[-memory:])
        self._spread = spreads(errors, self.spread, window.step_h)[-1]
        left, lasting = self._decay ** np.arange(1, len(ahead) + 1), np.zeros(len(ahead))
        if self._spread > 0:
            lasting[near] = self.recurrence * bias(
                ahead[near], forecasts, errors, self._spread, window.step_h
            )
        return left * errors[-1] + (1 - left) * lasting

    def _change_repeated_days(self, end_step: int) -> None:
        series, day_steps = self._expected[0, :end_step], self._window.to_steps(DAY_H)
        differs = np.flatnonzero(series[day_steps:] != series[:-day_steps])
        first = max(self._env.step_index + 1, day_steps + differs.max(initial=-1) + 1)
        for start in range(first, end_step, day_steps):
            end = min(start + day_steps, end_step)
            series[start:end] = series[start - day_steps : end - day_steps] + self._changes[start:end]

    def _is_landing(self) -> bool:
        """The values do not count a day's starts, so under a limit they could leave too few to land with."""
        limited = (self._env.tables.plants["max_starts_per_day"] >= 0).any()
        in_last_day = self._env.step_index >= self._window.steps - self._window.to_steps(DAY_H)
        return bool(limited and in_last_day) or super()._is_landing()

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
        chain = ErrorChain(self._spread, self._decay, self.levels)
        self._feedback = Feedback(self._planner, plan, chain, window.to_steps(self.uncertain_h))
        self._solved_on = np.subtract(*self._expected)
        return self._feedback.plan
