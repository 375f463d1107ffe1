"""Plan every plant: two at a time on a coarse grid, then each alone on a fine one, in rounds."""

from __future__ import annotations

from itertools import product

import numpy as np

from baselines.dynamic.block import Block, build_block
from baselines.dynamic.landing import land
from baselines.dynamic.plans import Plan, follow, play
from baselines.dynamic.value_function import ValueFunction
from psu_env.core.layout import State, Tables

WORTH_ANOTHER_ROUND = 2e-4  # of the saving


class Planner:
    """For one episode, on a merit-order or market grid. The simulator has played every plan returned."""

    def __init__(self, tables: Tables, state: State, pair_nodes: int, plant_nodes: int) -> None:
        self._tables, self._start = tables, State(*(array[:1].copy() for array in state))
        self._nodes = {1: plant_nodes, 2: pair_nodes}
        self._plants = np.unique(tables.units["plant"][tables.units["scheduled"] != 0]).tolist()
        self._blocks: dict[tuple[tuple[int, ...], bool], Block] = {}

    def plan(self, tables: Tables, state: State, rounds: int) -> Plan:
        """A plan from nothing. `tables` may differ from the episode's in series, curves and last hour."""
        idle = plan = play(tables, state, np.zeros((0, len(tables.units))))
        for pair in self._pairs():
            plan = self._replan(pair, plan)
        for _ in range(rounds):
            before, plan = plan, self.improve(plan)
            if before.cost - plan.cost <= WORTH_ANOTHER_ROUND * abs(idle.cost - plan.cost):
                break
        return plan if plan.cost <= idle.cost else self.improve(idle)

    def improve(self, plan: Plan) -> Plan:
        """One round over the plants. The cost never rises."""
        for plant in self._plants:
            plan = min(plan, land(self._replan((plant,), plan), plant), key=lambda either: either.cost)
        return plan

    def _pairs(self) -> list[tuple[int, int]]:
        """Each plant with the next, round the ring, so that each is planned again after its neighbours."""
        plants = self._plants
        pairs = list(zip(plants, plants[1:] + plants[:1], strict=True))
        return pairs if len(plants) > 2 else pairs[: max(len(plants) - 1, 0)]

    def _replan(self, plants: tuple[int, ...], held: Plan) -> Plan:
        """Follow a block's value function. Where rivers yield no one water balance is exact, so try each."""
        flows = held.outcomes.flows
        rivers_yield = flows["spill_mm3"].any() or flows["shortfall_mm3"].any()
        plans = []
        for largest, rivers_flow in product((False, True), repeat=2) if rivers_yield else [(False, False)]:
            if (plants, largest) not in self._blocks:
                nodes = self._nodes[len(plants)]
                self._blocks[plants, largest] = build_block(self._tables, self._start, plants, nodes, largest)
            feedback = ValueFunction(self._blocks[plants, largest], held, rivers_flow)
            plans.append(follow(held.tables, held.states, feedback.decide))
        return min(plans, key=lambda plan: plan.cost)
