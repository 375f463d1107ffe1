"""A plan: the steps that are left, played through the simulator from a state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baselines.dynamic.kernels import price_plan
from baselines.dynamic.stage_cost import StageCost
from baselines.problem.moves import MISSED_LIMIT_FACTOR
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
            price = MISSED_LIMIT_FACTOR * problem.penalties.unserved_per_mw * problem.typical_unit_mw
            cost += price * storage_excess(problem, self.unit_mw, self.states)
        return cost


def play(stage: StageCost, start: State, unit_mw: FloatArray) -> Plan:
    """Play fixed requests from copy 0 of `start`, and idle in any steps after them."""
    steps = len(stage.stages) - int(start.clock["step"][0])
    states, outcomes = (
        new_state(stage.plants, steps + 1),
        new_outcome(stage.plants, steps + 1, keep_events=False),
    )
    copy_state(start, 0, states, 0)
    request_mw = np.zeros((steps, len(stage.plants.units)))
    request_mw[: len(unit_mw)] = unit_mw[:steps]
    roll_out(stage.plants, states, outcomes, request_mw, np.zeros((steps, 0), np.bool_))
    return Plan(stage, states, copies(outcomes, slice(1, None)))
