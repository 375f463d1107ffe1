"""Policies that optimise: dp and milp, which see the whole episode, and mpc, which sees only its forecast."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from baselines.dynamic.foresight import PAIR_NODES, PLANT_NODES, foreseen
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stage_cost import FleetCurves, StageCost, grid_cost
from psu_env.core.layout import Array, State
from psu_env.episodes import check_number
from psu_env.replay.priority import PriorityList
from psu_env.replay.schedule import Schedule
from psu_env.scenario import WEEK_H, FloatArray

DAY_H = 24
EFFORT = 20.0  # of each solve of the MILP


class _Planning:
    """Plays a plan's step. On a commitment grid the priority list serves the load that the plan leaves."""

    uses_priority_list = True
    pair_nodes: int
    plant_nodes: int

    def reset(self, env: Any) -> None:
        self._env = env = env.unwrapped
        self._planner = Planner(env.tables, env.state, self.pair_nodes, self.plant_nodes)
        self._curves = FleetCurves(env.scenario) if env.scenario.grid == "commitment" else None
        self._commit: Callable[..., Array] = partial(PriorityList(env.tables).commit, state=env.state)
        self._plan: Plan | None = None

    def _stage(self, levelling: float, **known: Any) -> StageCost:
        env = self._env
        if self._curves is None:
            return grid_cost(env.tables, env.state, **known)
        return self._curves.stage_cost(env.tables, env.state, levelling, **known)

    def _on_course(self, plan: Plan) -> bool:
        step = self._env.step_index - plan.first_step
        return 0 <= step < plan.steps and _same_plants(plan, step, self._env.state)

    def _action(self, plan: Plan, load_mw: FloatArray, renewable_mw: FloatArray) -> Any:
        """The two series are by step of the episode."""
        env, now, thermal_on = self._env, self._env.step_index, None
        step = now - plan.first_step
        if self._curves is not None:
            ahead = slice(now, plan.first_step + plan.steps)
            residual_mw = load_mw[ahead] - plan.net_mw[step:]
            margin_mw = plan.reserve_mw[step:] - renewable_mw[ahead]
            thermal_on = self._commit(now, env.state.thermal_steps[0], residual_mw, margin_mw)
        return env.action_for(plan.unit_mw[step], thermal_on)


class DynamicProgramming(_Planning):
    """Feedback from value functions of the reservoirs' volumes, solved on the episode's true load or prices.

    The moves that the feedback makes are kept as a plan, and worked out anew from any state that is off it.
    """

    sees_future = True
    pair_nodes, plant_nodes = PAIR_NODES, PLANT_NODES

    def act(self, observation: Array) -> Any:
        if self._plan is None or not self._on_course(self._plan):
            self._plan = self._new_plan()
        scenario = self._env.scenario
        return self._action(self._plan, *map(scenario.in_window, (scenario.series, scenario.renewables)))

    def _new_plan(self) -> Plan:
        return foreseen(self._env.remaining_scenario(), self._env.tables, self._env.state)


class RollingHorizon(_Planning):
    """Plans again every hour, from the true volumes and thermal history, on the environment's forecast.

    The water left at the forecast's end is valued by planning on, to the end target, as if the last known day
    repeated. River flows, outages and the reserve requirement count as known.
    """

    sees_future = False
    pair_nodes, plant_nodes = 48, 600
    afresh_every_h = 6  # in between, the last plan is improved
    levelling = 1.0
    landing_h = 36  # the last so many hours are planned on dp's grid, which is finer than an end tolerance

    def reset(self, env: Any) -> None:
        super().reset(env)
        self._window, self._lands = self._env.scenario, False  # for its time axis alone
        # The load or price, and the renewables: what has happened, then what is expected.
        self._expected = np.zeros((2, self._window.steps))
        self._planned_on = self._expected.copy()

    def act(self, observation: Array) -> Any:
        self._plan = self._new_plan(self._update_expectation())
        return self._action(self._plan, *self._expected)

    def _new_plan(self, end_step: int) -> Plan:
        env, plan, window, now = self._env, self._plan, self._window, self._env.step_index
        is_due = now % window.steps_per_hour == 0 and not np.array_equal(self._planned_on, self._expected)
        if not self._lands and self._is_landing():
            nodes = self.pair_nodes, DynamicProgramming.plant_nodes
            self._planner = Planner(env.tables, env.state, *nodes, moves=self._planner.moves)
            self._lands = is_due = True
        if plan is not None and not is_due and self._on_course(plan):
            return plan
        stage = self._expected_stage(end_step)
        if plan is None:
            return self._planner.plan(stage, env.state, rounds=2)
        plan = self._planner.improve(play(stage, env.state, plan.unit_mw[now - plan.first_step :]))
        if self._starts_afresh():
            plan = min(plan, self._planner.plan(stage, env.state, rounds=1), key=lambda p: p.cost)
        return plan

    def _starts_afresh(self) -> bool:
        """A plant alone is planned the same from any plan, unless it has rivers."""
        may_differ = len(self._planner.plants) > 1 or self._env.tables.settings["has_rivers"][0]
        return bool(may_differ) and self._env.step_index % self._window.to_steps(self.afresh_every_h) == 0

    def _is_landing(self) -> bool:
        return self._env.step_index >= self._window.steps - self._window.to_steps(self.landing_h)

    def _expected_stage(self, end_step: int) -> StageCost:
        series, renewable_mw = self._planned_on = self._expected.copy()
        return self._stage(self.levelling, series=series, renewable_mw=renewable_mw, end_step=end_step)

    def _update_expectation(self) -> int:
        """Take in this step's forecast, and return the step at which planning stops."""
        simulator, window, now = self._env.simulator, self._window, self._env.step_index
        known, day_steps = min(now + simulator.lookahead_steps, window.steps), window.to_steps(DAY_H)
        end_step = min(max(now + window.to_steps(WEEK_H), known + 3 * day_steps), window.steps)
        for expected, ahead in zip(self._expected, simulator.known(known - now), strict=True):
            expected[now:known] = ahead[0]
            day: FloatArray = np.full(day_steps, expected[:known].mean())
            day[-known:] = expected[:known][-day_steps:]
            expected[known:end_step] = np.resize(day, end_step - known)
        return end_step


def solve_limits(effort: float | None, time_limit: float | None) -> dict[str, Any]:
    """Keywords for `milp.solve`. With neither limit the default is an effort, whose result repeats."""
    limits = {"effort": EFFORT if effort is None and time_limit is None else effort, "time_limit": time_limit}
    for name, value in limits.items():
        if value is not None:
            check_number(f"the {name.replace('_', ' ')}", value)
    return {name: value and float(value) for name, value in limits.items()}


class Optimum:
    """Plays the MILP's schedule: one that is given, or else one that it solves for at each reset.

    It solves what is left of the episode, so it can take over from another policy.
    """

    sees_future = True

    def __init__(
        self, schedule: Schedule | None = None, time_limit: float | None = None, effort: float | None = None
    ) -> None:
        self._given, self._limits = schedule, solve_limits(effort, time_limit)

    def reset(self, env: Any) -> None:
        self._env, schedule, self._first_step = env.unwrapped, self._given, 0
        if schedule is None:
            from baselines import milp  # slow to import

            left, self._first_step = self._env.remaining_scenario(), self._env.step_index
            schedule = milp.solve(left, without_storage=False, **self._limits).schedule
        self._schedule = schedule

    def act(self, observation: Array) -> Any:
        return self._env.action_for(*self._schedule.row(self._env.step_index - self._first_step))


def _same_plants(plan: Plan, step: int, state: State) -> bool:
    """Whether the water and, under rules on time, the units' history are as the plan expects."""
    planned = plan.states
    apart_mm3 = np.abs(planned.stores["volume_mm3"][step] - state.stores["volume_mm3"][0])
    return bool(
        (apart_mm3 < plan.stage.plants.settings["volume_tolerance_mm3"][0] / 10).all()
        and (planned.heads["range_index"][step] == state.heads["range_index"][0]).all()
        and (planned.runs[step] == state.runs[0]).all()
    )
