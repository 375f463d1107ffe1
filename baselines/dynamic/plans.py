"""A plan: the steps that are left, played through the simulator from a state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baselines.dynamic.kernels import price_plan
from baselines.dynamic.stage_cost import StageCost
from baselines.problem.moves import DETERRENT
from baselines.problem.restrictions import storage_excess
from psu_env.core.layout import Array, Outcome, State
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import copy_state, roll_out
from psu_env.replay.rollout import copies
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class Plan:
    """`states` has a copy for the start of each step and for the end; `outcomes` has one for each step."""

    stage: StageCost
    states: State
    outcomes: Outcome

    @property
    def steps(self) -> int:
        return len(self.outcomes.totals)

    @property
    def first_step(self) -> int:
        return int(self.states.clock["step"][0])

    @property
    def stages(self) -> Array:
        return self.stage.stages[self.first_step :]

    @property
    def unit_mw(self) -> FloatArray:
        return self.outcomes.units["power_mw"]

    @property
    def net_mw(self) -> FloatArray:
        return self.outcomes.totals["net_mw"]

    @property
    def residual_mw(self) -> FloatArray:
        return self.stages["load_mw"] - self.net_mw

    @property
    def reserve_mw(self) -> FloatArray:
        """What is required."""
        return self.stages["reserve_mw"]

    @cached_property
    def cost(self) -> float:
        totals, problem = self.outcomes.totals, self.stage.restricted
        cost = float(totals["cost"].sum()) + price_plan(self.stages, self.stage.points, totals)
        if problem is not None:
            price = DETERRENT * problem.penalties.unserved_per_mw * problem.typical_unit_mw
            cost += price * storage_excess(problem, self.unit_mw, self.states)
        return cost


def play(stage: StageCost, start: State, unit_mw: FloatArray) -> Plan:
    """Play fixed requests from copy 0 of `start`, and idle in any steps after them."""
    states, outcomes = _room(stage, start)
    request_mw = np.zeros((len(states.clock) - 1, len(stage.plants.units)))
    request_mw[: len(unit_mw)] = unit_mw[: len(request_mw)]
    roll_out(stage.plants, states, outcomes, request_mw, np.zeros((len(request_mw), 0), np.bool_))
    return Plan(stage, states, copies(outcomes, slice(1, None)))


def follow(stage: StageCost, start: State, decide: Callable[[int, State], FloatArray]) -> Plan:
    """Play the requests that `decide(step, state)` makes from each state reached."""
    states, outcomes = _room(stage, start)
    no_commitment = np.zeros((1, 0), np.bool_)
    for step in range(len(states.clock) - 1):
        now = slice(step, step + 2)
        state = copies(states, now)
        roll_out(stage.plants, state, copies(outcomes, now), decide(step, state)[None], no_commitment)
    return Plan(stage, states, copies(outcomes, slice(1, None)))


def _room(stage: StageCost, start: State) -> tuple[State, Outcome]:
    count = len(stage.stages) - int(start.clock["step"][0]) + 1
    states = new_state(stage.plants, count)
    copy_state(start, 0, states, 0)
    return states, new_outcome(stage.plants, count, keep_events=False)
