"""Plan every plant: two at a time on a coarse grid, then each alone on a fine one, in rounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from baselines.dynamic.block import Block, build_block, may_be_negative
from baselines.dynamic.forward import follow
from baselines.dynamic.landing import land
from baselines.dynamic.plans import Plan, play
from baselines.dynamic.stage_cost import StageCost
from baselines.dynamic.value_function import ValueFunction
from baselines.problem.moves import PlantMoves
from psu_env.core.layout import State, Tables
from psu_env.core.tables import new_state
from psu_env.core.transition import copy_state

NODES_PER_STATE = 200  # a finer grid is also followed with more states
WORTH_ANOTHER_ROUND = 2e-4  # of the saving


class Planner:
    """For one episode. The simulator has played every plan returned.

    Only `plants` are planned, if they are given. `moves` gives a plant's moves, where they are at hand.
    Once `give_up` is true, plans are returned as they stand.
    """

    def __init__(
        self,
        tables: Tables,
        state: State,
        pair_nodes: int,
        plant_nodes: int,
        plants: Sequence[int] | None = None,
        moves: Callable[[int], PlantMoves] | None = None,
        give_up: Callable[[], bool] = lambda: False,
    ) -> None:
        self._give_up = give_up
        self._start, self._nodes = new_state(tables, 1), {1: plant_nodes, 2: pair_nodes}
        copy_state(state, 0, self._start, 0)
        scheduled = np.unique(tables.units["plant"][tables.units["scheduled"] != 0]).tolist()
        self.plants = [plant for plant in scheduled if plants is None or plant in plants]
        self.moves = moves or cache(partial(PlantMoves, tables))
        self._blocks: dict[object, Block] = {}

    def plan(self, stage: StageCost, state: State, rounds: int) -> Plan:
        """A plan from nothing, from copy 0 of `state`."""
        idle = plan = play(stage, state, np.zeros((0, len(stage.plants.units))))
        for pair in self._pairs():
            plan = self._replan(pair, plan)
        for _ in range(rounds):
            before, plan = plan, self.improve(plan)
            if before.cost - plan.cost <= WORTH_ANOTHER_ROUND * abs(idle.cost - plan.cost):
                break
        return plan if plan.cost <= idle.cost else self.improve(idle)

    def improve(self, plan: Plan) -> Plan:
        """One round over the plants. The cost never rises."""
        for plant in self.plants:
            both = land(plan, plant), land(self._replan((plant,), plan), plant)
            plan = min(both, key=lambda either: either.cost)
        return plan

    def block(self, plants: tuple[int, ...], stage: StageCost, largest: bool) -> Block:
        """One or two plants on this planner's grid. See `build_block`."""
        key = plants, largest, may_be_negative(stage), stage.running_costs
        if key not in self._blocks:
            moves = {plant: self.moves(plant) for plant in plants}
            self._blocks[key] = build_block(stage, self._start, moves, self._nodes[len(plants)], largest)
        return self._blocks[key]

    def _pairs(self) -> list[tuple[int, int]]:
        """Each plant with the next, round the ring, so that each is planned again after its neighbours."""
        plants = self.plants
        pairs = list(zip(plants, plants[1:] + plants[:1], strict=True))
        return pairs if len(plants) > 2 else pairs[: max(len(plants) - 1, 0)]

    def _replan(self, plants: tuple[int, ...], held: Plan) -> Plan:
        """Follow a block's value function."""
        plans = []
        for largest, rivers_flow in water_balances(held):
            if self._give_up():
                break
            choice = ValueFunction(
                self.block(plants, held.stage, largest), held, rivers_flow, None, self._give_up
            ).choice
            if self._give_up():
                break
            plans.append(follow(held, choice, max(self._nodes[len(plants)] // NODES_PER_STATE, 2)))
        return min(plans, key=lambda plan: plan.cost, default=held)


def water_balances(held: Plan) -> list[tuple[bool, ...]]:
    """Each (largest, rivers_flow) to try: where rivers yield, no one water balance is exact."""
    flows = held.outcomes.flows
    rivers_yield = flows["spill_mm3"].any() or flows["shortfall_mm3"].any()
    return list(product((False, True), repeat=2)) if rivers_yield else [(False, False)]
