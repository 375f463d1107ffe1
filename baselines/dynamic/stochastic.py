"""Stochastic dynamic programming: each plant's cost to go over its volume and the forecast's error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.dynamic.block import Block
from baselines.dynamic.error_chain import ErrorChain
from baselines.dynamic.forward import follow, memory_steps
from baselines.dynamic.planner import Planner, water_balances
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.value_function import ValueFunction
from psu_env.core.layout import Array

WIDTH = 3  # states carried along under rules on time


class StochasticValues(ValueFunction):
    """In the first `uncertain_steps`, the price or load is the held plan's plus an error from the chain.

    A step's error is seen before its move is chosen. `values` are those that are expected after a step with
    no error, so following them gives the moves that are made if the forecast comes true.
    """

    def __init__(
        self, block: Block, held: Plan, rivers_flow: bool, chain: ErrorChain, uncertain_steps: int
    ) -> None:
        self.first_step, self._chain = held.first_step, chain
        steps = min(uncertain_steps, held.steps) * (len(chain.levels) > 1)
        self._stages = np.tile(held.stages[:steps], (len(chain.levels), 1))
        if held.stages["points"][0] == 0:
            self._stages["price"] += chain.levels[:, None] * held.stage.plants.settings["step_h"][0]
        else:
            self._stages["load_mw"] += chain.levels[:, None]
        # [time, level of the step before, lineup, node, node]: the cost to go that is then expected
        shape = steps, len(chain.levels), len(block.switch_costs), *block.axes["nodes"]
        self._expected = np.zeros(shape, np.float32)
        self._on_forecast = chain.weights(np.zeros(1))[0].astype(np.float32)
        super().__init__(block, held, rivers_flow)

    def given(self, step: int, steps: int, error: float) -> Array:
        """As `values`, for so many steps from a step of the episode with that error, which then decays."""
        first = step - self.first_step
        values = self.values[first : first + steps + 1].copy()
        expected = self._expected[first + 1 : first + steps + 1]
        weights = self._chain.weights(error * self._chain.correlation ** np.arange(len(expected)))
        values[1 : len(expected) + 1] = np.einsum("tl,tl...->t...", weights.astype(np.float32), expected)
        return values

    def _solve_time(self, time: int) -> None:
        if time >= len(self._expected):
            super()._solve_time(time)
            return
        by_level = np.empty_like(self._expected[time])
        for level, values in enumerate(by_level):
            is_last = time + 1 == len(self._expected)
            later = self.values[time + 1] if is_last else self._expected[time + 1, level]
            self._step_back(time, self._stages[level], later, values)
        flat = len(by_level), -1
        expected = self._expected[time].reshape(flat)
        np.matmul(self._chain.chances.astype(np.float32), by_level.reshape(flat), out=expected)
        np.matmul(self._on_forecast, expected, out=self.values[time].reshape(-1))

    def _roles(self) -> Array:
        """The other plants will answer a change of head, so they hold this one to no range."""
        roles = super()._roles()
        roles["held_range"] = -1
        return roles


class Feedback:
    """Each plant's stochastic values in turn, on a planner's grid, with the others held to their plans.

    `plan` is what the plants then do if the held plan's series comes true.
    """

    def __init__(self, planner: Planner, held: Plan, chain: ErrorChain, uncertain_steps: int) -> None:
        self._planner, self.chain = planner, chain
        self._solved: list[tuple[int, bool, StochasticValues]] = []
        for plant in planner.plants:
            tried = []
            for largest, rivers_flow in water_balances(held):
                block = planner.block((plant,), held.stage, largest)
                values = StochasticValues(block, held, rivers_flow, chain, uncertain_steps)
                tried.append((follow(held, values.choice, WIDTH), largest, values))
            held, largest, values = min(tried, key=lambda each: each[0].cost)
            self._solved.append((plant, largest, values))
        self.plan = held

    def answer(self, held: Plan, error: float) -> Plan:
        """A later plan with its first steps chosen anew, where `error` is off the series that was solved."""
        # Far enough to see a run that starts now through, and the pause after it.
        steps = max(2 * memory_steps(held.stage.plants, self._planner.plants) - 1, 1)
        end_step = held.first_step + min(steps, held.steps)
        near = play(replace(held.stage, stages=held.stage.stages[:end_step]), held.states, held.unit_mw)
        for plant, largest, solved in self._solved:
            block = self._planner.block((plant,), held.stage, largest)
            values = solved.given(near.first_step, near.steps, error)
            near = follow(near, ValueFunction(block, near, values=values).choice, WIDTH)
        return play(held.stage, held.states, np.vstack([near.unit_mw, held.unit_mw[near.steps :]]))
