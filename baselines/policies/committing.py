"""Commit the thermal fleet by planning it ahead on the forecast, in place of the priority list."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.policies.stochastic import StochasticProgramming
from psu_env.core.layout import Array, Tables
from psu_env.errors import InputError
from psu_env.replay.priority import PriorityList
from psu_env.scenario import FloatArray

HORIZON_H = 36
LEAST_GAIN = 1e-7  # of the plan's cost

Plan = NDArray[np.bool_]  # [step, thermal unit]: which are on


class CommittingProgramming(StochasticProgramming):
    """The policy sdp-commit: sdp's storage, and a fleet that is planned for the load which that leaves."""

    uses_priority_list = False

    def reset(self, env: Any) -> None:
        if env.unwrapped.scenario.grid != "commitment":
            raise InputError("sdp-commit commits a thermal fleet, and this grid has none to commit; give sdp")
        if env.unwrapped.scenario.has_ramps:
            raise InputError("sdp-commit plans the fleet without ramps, and this fleet has some; give sdp")
        super().reset(env)
        self._commit = PlannedCommitment(env.unwrapped.tables).commit


class PlannedCommitment:
    """For one episode: keeps a plan of the next hours, improves it in each step, and commits its first.

    The plan is improved a unit at a time: with the others held, a small dynamic programme finds the unit's
    cheapest hours under its minimum times and start costs, and the unit that saves most is changed. That
    never swaps one unit for another, since neither half of a swap pays, so the start matters. It starts both
    from the last step's plan and from the priority list's, and keeps the cheaper result.
    """

    def __init__(self, tables: Tables) -> None:
        settings = tables.settings[0]
        self._thermal, self._blocks = tables.thermal, tables.blocks
        self._priority = PriorityList(tables)
        self._horizon = round(HORIZON_H / settings["step_h"])
        self._unserved_price, self._surplus_price = settings["unserved_per_mw"], settings["surplus_per_mw"]
        self._plan: Plan = np.zeros((0, len(self._thermal)), np.bool_)

    def commit(self, step: int, history: Array, residual_mw: FloatArray, margin_mw: FloatArray) -> Plan:
        """As `PriorityList.commit`, for steps that follow one another."""
        steps = min(self._horizon, len(residual_mw))
        self._history, self._serving = history, self._priority.in_service[step : step + steps]
        self._residual_mw, self._margin_mw = residual_mw[:steps], margin_mw[:steps]
        starts = [self._listed(step, residual_mw, margin_mw)]
        if len(self._plan) > 1:
            starts.append(self._legal(np.vstack([self._plan[1:], starts[0][len(self._plan) - 1 :]])))
        self._plan = min(map(self._improved, starts), key=self._cost)
        return self._plan[0]

    def _listed(self, first: int, residual_mw: FloatArray, margin_mw: FloatArray) -> Plan:
        """What the priority list would do over the horizon."""
        history, plan = self._history, []
        for lead in range(len(self._residual_mw)):
            plan.append(
                on := self._priority.commit(first + lead, history, residual_mw[lead:], margin_mw[lead:])
            )
            history = np.where(on, history.clip(min=0) + 1, history.clip(max=0) - 1)
        return np.array(plan)

    def _legal(self, wanted: Plan) -> Plan:
        """The nearest plan that keeps every unit's rules."""
        return self._cheapest_hours(np.stack([wanted, ~wanted]).astype(np.float64), switch_weight=0.0)[0]

    def _improved(self, plan: Plan) -> Plan:
        plan, changed = plan.copy(), np.arange(len(plan))
        extra = np.zeros(plan.shape)  # what it would add to a step's cost to switch one unit there
        switched = np.vstack([np.zeros(plan.shape[1], np.bool_), np.eye(plan.shape[1], dtype=np.bool_)])
        least_gain = LEAST_GAIN * abs(self._cost(plan)) + 1e-9
        while True:
            costs = self._step_costs(plan[changed, None] ^ switched, changed)
            extra[changed] = costs[:, 1:] - costs[:, :1]
            best, cost = self._cheapest_hours(np.stack([extra * plan, extra * ~plan]))
            gains = self._switch_costs(plan) - cost
            unit = gains.argmax()
            if gains[unit] <= least_gain:
                return plan
            changed = np.flatnonzero(best[:, unit] != plan[:, unit])
            plan[:, unit] = best[:, unit]

    def _cost(self, plan: Plan) -> float:
        running = self._step_costs(plan[:, None], np.arange(len(plan)))
        return float(running.sum() + self._switch_costs(plan).sum())

    def _switch_costs(self, plan: Plan) -> FloatArray:
        """[unit]. One with no history starts as it likes."""
        before = np.where(self._history == 0, plan[0], self._history > 0)
        change = np.diff(np.vstack([before, plan]).astype(np.int8), axis=0)
        starts, stops = (change > 0).sum(axis=0), (change < 0).sum(axis=0)
        return starts * self._thermal["startup_cost"] + stops * self._thermal["shutdown_cost"]

    def _step_costs(self, on: Plan, steps: Array) -> FloatArray:
        """[step, trial] from `on` [step, trial, unit]: the running units are loaded cheapest first."""
        thermal, blocks = self._thermal, self._blocks
        residual_mw, margin_mw = self._residual_mw[steps, None], self._margin_mw[steps, None]
        least_mw, width_mw = on @ thermal["min_mw"], on[..., blocks["unit"]] * blocks["width_mw"]
        above_mw = residual_mw + margin_mw.clip(max=0) - least_mw  # a negative margin is free power
        loaded_mw = (above_mw[..., None] - width_mw.cumsum(axis=-1) + width_mw).clip(0, width_mw)
        short_mw = (residual_mw + margin_mw - on @ thermal["max_mw"]).clip(min=0)
        penalty = self._unserved_price * short_mw + self._surplus_price * (least_mw - residual_mw).clip(min=0)
        return on @ thermal["min_cost"] + loaded_mw @ blocks["cost_per_mw"] + penalty

    def _cheapest_hours(self, costs: FloatArray, switch_weight: float = 1.0) -> tuple[Plan, FloatArray]:
        """Each unit's best plan on its own, and its cost, given `costs` [off or on, step, unit]."""
        thermal, history = self._thermal, self._history
        steps, units = costs.shape[1], np.arange(len(thermal))
        must_run = (thermal["must_run"] != 0) & self._serving
        barred = 1e3 * (
            np.abs(costs).sum() + thermal["startup_cost"].sum() + thermal["shutdown_cost"].sum() + 1
        )
        costs = costs + barred * np.stack([must_run, ~self._serving])
        so_far = np.pad(costs.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        least = np.stack([thermal["min_down_steps"], thermal["min_up_steps"]])
        entry = switch_weight * np.stack([thermal["shutdown_cost"], thermal["startup_cost"]])
        both = np.arange(2)[:, None]
        # [state, step]: the least cost from a step on, for a unit that is in that state and may leave it.
        to_go, switches = np.zeros((2, steps + 1, len(units))), np.zeros((2, steps, len(units)), np.bool_)
        for step in reversed(range(steps)):
            free_at = np.minimum(step + least, steps)
            entering = entry + so_far[both, free_at, units] - so_far[:, step] + to_go[both, free_at, units]
            staying = costs[:, step] + to_go[:, step + 1]
            switches[:, step] = entering[::-1] < staying
            to_go[:, step] = np.minimum(entering[::-1], staying)

        state = np.where(history == 0, to_go[1, 0] < to_go[0, 0], history > 0).astype(np.int64)
        free_at = ((least[state, units] - np.abs(history)) * (history != 0)).clip(0, steps)
        cost = so_far[state, free_at, units] + to_go[state, free_at, units]
        plan = np.zeros((steps, len(units)), np.bool_)
        for step in range(steps):
            switching = (step >= free_at) & switches[state, step, units]
            state ^= switching
            free_at = np.where(switching, step + least[state, units], free_at)
            plan[step] = state
        # An outage stops a unit even within its minimum time.
        return (plan | must_run) & self._serving, cost
