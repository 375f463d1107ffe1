"""The Lagrangian dual function: its value and a subgradient at given multipliers.

Every constraint that couples the plants, the thermal units and the steps is dualised, so the problem falls
into independent subproblems. Each is solved exactly or from below. The sum is therefore a lower bound on
every schedule's cost, for any multipliers between `Relaxation.lower` and `Relaxation.upper`.

Most constraints here are soft: the simulator lets a schedule break them at a penalty. The multiplier of
such a constraint is capped at its penalty, above which the dual function would be minus infinity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.cells import PATH_STEP
from baselines.milp.bound.heads import DualisedHeads, HeadSolution
from baselines.milp.bound.plant import KNOTS, PlantPrices, PlantSolution, PlantSubproblem, own_reservoir
from baselines.milp.bound.reserve_products import DualisedProducts, ProductSolution
from baselines.milp.bound.shared_water import SharedWater, WaterSolution
from baselines.milp.bound.step_problem import StepPrices, StepProblems, StepSolution
from baselines.milp.bound.thermal import FleetSolution, renewables, solve_fleet
from baselines.milp.bound.time_rules import DualisedTimeRules
from baselines.milp.bound.timers import StateGraph, TimeRule, state_graph
from baselines.milp.bound.tolerances import tolerance_mw
from baselines.milp.bound.user_rows import DualisedRows, RowValues
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

MOST_NODES = 20_000  # of a plant's state graph


class Multipliers(NamedTuple):
    """One array for each family of dualised constraints. Their limits and subgradients have this form too.

    The last three tighten the bound at some cost in time, and count only if `Resolution.nodes` is positive.
    """

    balance: FloatArray  # [step]: supply meets the load. In a market it is fixed at the price.
    reserve: FloatArray  # [step]: the reserve requirement is met
    backed_reserve: FloatArray  # [step]: the part of `reserve` that only headroom with water behind it earns
    volume: FloatArray  # the limits and targets of shared reservoirs: see `SharedWater`
    continuity: FloatArray  # [step, plant]: a volume does not jump inside its cell between two steps
    head: FloatArray  # [step, plant]: the head lies in the chosen range: see `DualisedHeads`
    level_volume: FloatArray  # [step, reservoir]: the volume that sets a shared level is the true one
    time_rules: FloatArray  # each plant's rows in turn: see `DualisedTimeRules`
    product_blocks: FloatArray  # a reserve product is the same all through a block: see `DualisedProducts`
    product_water: FloatArray  # and has water behind it
    user_rows: FloatArray  # a user's rows on power and commitment: see `DualisedRows`
    partner_volume: FloatArray  # [step, plant, most or least, knot]: its range suits its partner's volume
    commitment: FloatArray  # [step, thermal unit]: the step's copy of a commitment equals the unit's own
    configuration: FloatArray  # [step, plant, configuration]: likewise for a plant: see `Configurations`

    @property
    def needs_nodes(self) -> bool:
        """Whether any is set that an evaluation with no `Resolution.nodes` would ignore."""
        return bool(self.partner_volume.any() or self.commitment.any() or self.configuration.any())


class Resolution(NamedTuple):
    """How closely to solve the subproblems. Every resolution gives a valid bound."""

    cells: int  # into which a plant's own reservoir is cut
    chords: bool = False  # replace each turbine curve by its concave envelope: quicker, and looser
    nodes: int = 0  # the most commitments that a step's subproblem tries; with 0 there is no such subproblem
    traced: bool = True  # keep the costs to go and the minimisers. The value alone takes far less memory.
    # For each plant, the rules on time that its state keeps exactly. Their multipliers are then ignored.
    carried: tuple[frozenset[TimeRule], ...] = ()


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The dual function at some multipliers, and the subproblems' solutions, which also guide the search."""

    multipliers: Multipliers
    bound: float
    subgradient: Multipliers | None  # only if traced
    power_price: FloatArray  # [step]: what a MW of output earns, less the reserve that it uses up
    capacity_price: FloatArray  # [step]: what a MW of running capacity earns as reserve
    water_cost: FloatArray  # [step, reservoir]: of one more Mm³ in a shared reservoir
    fleet: FleetSolution
    plants: list[PlantSolution]
    plant_prices: list[PlantPrices]
    product_price: FloatArray  # [step, plant, product]: the step's part of what a MW earns in its block
    grid_cost: float  # the part of the bound that does not come from the plants and their water


class _GridSolution(NamedTuple):
    """The subproblems of everything but the plants and their water."""

    cost: float
    power_price: FloatArray
    plant_power_price: FloatArray  # [step, plant]: the same, less what a user's rows charge
    capacity_price: FloatArray
    backing_price: FloatArray  # what a plant pays back for each MW of headroom with no water behind it
    fleet: FleetSolution
    renewable_mw: FloatArray
    steps: StepSolution | None
    configurations: Array | None  # [step, plant]: the steps' copies


class Relaxation:
    """The dual function of one problem.

    `own[plant]` is the reservoir whose volume is a state of that plant's subproblem, or -1 if there is none.
    """

    def __init__(self, problem: Problem, user_rows: DualisedRows | None = None) -> None:
        """With `user_rows`, the bound holds only for the schedules that keep them."""
        self.problem = problem
        self.user_rows = DualisedRows(problem) if user_rows is None else user_rows
        plants = range(len(problem.tables.plants))
        self.own = np.array([own_reservoir(problem, index) for index in plants], np.int64)
        self.water = SharedWater(problem, self.own)
        self.step_problems = StepProblems(problem, self.user_rows)
        self._products = DualisedProducts(problem)
        self.time_rules = [DualisedTimeRules(problem, index) for index in plants]
        self._ruled_out = [self.user_rows.switch_costs(index) for index in plants]
        # A step's subproblem takes all the thermal units to earn one price.
        self._has_step_problems = not (problem.is_market or self.user_rows.prices_thermal_output)
        self._has_configurations = self._has_step_problems or problem.is_market
        self._graphs: dict[tuple[int, frozenset[TimeRule]], StateGraph] = {}
        self._partner = _partners(problem, self.own)
        # A plant's own volume tells its head only if the water in its two reservoirs together is known.
        unknown_mm3 = problem.envelope.pair_high_mm3[:-1] - problem.envelope.pair_low_mm3[:-1]
        head_is_unknown = (self.own < 0) | (unknown_mm3 > 0.1 * problem.typical_unit_mm3)
        self._heads = DualisedHeads(problem, self.water.shared, head_is_unknown & (self._partner < 0))

        self.upper = self._upper_limits()
        self.zero = Multipliers(*(np.zeros_like(part) for part in self.upper))
        least_price = np.full(problem.steps, -problem.penalties.surplus_per_mw)
        of_equalities = "product_blocks", "continuity", "head", "level_volume", "commitment", "configuration"
        self.lower = self.zero._replace(
            balance=self.upper.balance if problem.is_market else least_price,
            user_rows=self.user_rows.lower,
            **{name: -getattr(self.upper, name) for name in of_equalities},
        )

    def _upper_limits(self) -> Multipliers:
        """A multiplier whose limits are both zero belongs to a constraint that this problem lacks."""
        problem, configurations = self.problem, self.step_problems.configurations
        steps, plants, penalties = problem.steps, len(self.own), problem.penalties

        def unlimited(applies: Array, *shape: int) -> FloatArray:
            return np.where(np.broadcast_to(applies, shape or applies.shape), np.inf, 0.0)

        partnered = (problem.envelope.possible.sum(axis=2) > 1) & (self._partner >= 0)
        most_price = np.full(steps, penalties.unserved_per_mw)
        most_reserve = np.where(problem.rows["reserve_mw"] > 0, penalties.reserve_per_mw, 0.0)
        return Multipliers(
            balance=problem.idle_price.copy() if problem.is_market else most_price,
            reserve=most_reserve,
            backed_reserve=most_reserve * self._has_step_problems,
            volume=self.water.upper_limits,
            continuity=unlimited(self.own >= 0, steps, plants),
            head=unlimited(self._heads.dualised),
            level_volume=unlimited(self._heads.copied),
            time_rules=np.hstack([np.zeros(0), *(each.upper_limits for each in self.time_rules)]),
            product_blocks=self._products.block_limits,
            product_water=self._products.water_limits,
            user_rows=self.user_rows.upper,
            partner_volume=unlimited(partnered[:, :, None, None], steps, plants, 2, KNOTS),
            commitment=unlimited(self.step_problems.switchable & self._has_step_problems),
            configuration=unlimited(
                configurations.counted[:, None] & self._has_configurations,
                steps,
                plants,
                configurations.of.max(initial=0) + 1,
            ),
        )

    @property
    def is_coupled(self) -> bool:
        """Whether the plants share a grid, water or a user's rows, or the steps share reserve products.

        If not, only a finer resolution raises the bound much.
        """
        if self.upper.product_blocks.any() or len(self.user_rows):
            return True
        return not self.problem.is_market or bool(self.upper.partner_volume.any() or (self.own < 0).any())

    def time_rule_multipliers(self, multipliers: Multipliers) -> list[FloatArray]:
        """Each plant's own part of `multipliers.time_rules`."""
        ends = np.cumsum([len(each.upper_limits) for each in self.time_rules], dtype=int)
        return np.split(multipliers.time_rules, ends)[:-1]

    def graph(
        self, plant: int, rules: frozenset[TimeRule], most_nodes: int = MOST_NODES
    ) -> StateGraph | None:
        """The state graph that carries these rules; None if it would have too many nodes."""
        graph = self._graphs.get((plant, rules)) or state_graph(
            self.problem, plant, rules, min(most_nodes, MOST_NODES)
        )
        if graph is None or (graph.rules and len(graph.lineups) > most_nodes):
            return None
        self._graphs[plant, rules] = self._graphs[plant, graph.rules] = graph
        return graph

    def graphs(self, resolution: Resolution) -> list[StateGraph]:
        """Each plant's."""
        carried = resolution.carried or (frozenset(),) * len(self.own)
        graphs = [graph for plant, rules in enumerate(carried) if (graph := self.graph(plant, rules))]
        assert len(graphs) == len(carried), "a resolution may carry only the rules that fit"
        return graphs

    def evaluator(
        self, resolution: Resolution, give_up: Callable[[], bool] = lambda: False
    ) -> Callable[[Multipliers], Evaluation]:
        """The dual function at one resolution. It reuses its working memory, so it serves one thread.

        An untraced evaluation ends early, with a bound of minus infinity, when `give_up` says so.
        """
        subproblems: dict[bool, list[PlantSubproblem]] = {}

        def evaluate(multipliers: Multipliers) -> Evaluation:
            if not resolution.nodes:
                ignored = "partner_volume", "commitment", "configuration"
                multipliers = multipliers._replace(**{name: getattr(self.zero, name) for name in ignored})
            grid = self._solve_grid(multipliers, resolution.nodes)
            # At a negative price a plant wants the least power for its water, which takes more moves.
            negative = bool((grid.plant_power_price < 0).any()) or self.problem.products.in_use
            if negative not in subproblems:
                plants = range(len(self.own))
                subproblems[negative] = [self._subproblem(index, negative, resolution) for index in plants]
            return self._evaluate(multipliers, resolution, grid, subproblems[negative], give_up)

        return evaluate

    def _subproblem(self, index: int, negative_prices: bool, resolution: Resolution) -> PlantSubproblem:
        problem, partner = self.problem, self._partner[index]
        listing = problem.moves(index).relaxed(negative_prices, resolution.chords, problem.most_units + 1)
        partner_reservoir = self.own[partner] if partner >= 0 and resolution.nodes else -1
        graph = self.graphs(resolution)[index]
        return PlantSubproblem(
            problem, index, listing, graph, self.own[index], partner_reservoir, resolution.cells
        )

    def _solve_grid(self, multipliers: Multipliers, nodes: int) -> _GridSolution:
        """Reserve is capacity less output, so its price is paid on capacity and taken off that of power."""
        problem = self.problem
        capacity_price = multipliers.reserve + problem.rows["reserve_price"]
        power_price = multipliers.balance - capacity_price
        charges = self.user_rows.charges(multipliers.user_rows)
        on_price = multipliers.commitment + charges.thermal_on
        fleet = solve_fleet(problem, power_price[:, None] - charges.thermal_mw, capacity_price, on_price)
        renewables_cost, renewable_mw = renewables(problem, multipliers.balance)
        cost = fleet.cost + renewables_cost + multipliers.balance @ problem.load_mw
        cost += multipliers.reserve @ problem.rows["reserve_mw"] + problem.position.fixed_cost
        missed_freely = multipliers.reserve + np.abs(multipliers.balance) * (not problem.is_market)
        cost -= missed_freely.sum() * tolerance_mw(problem)
        steps, configurations, backing_price = None, None, multipliers.reserve
        if nodes and problem.is_market and self.step_problems.configurations.counted.any():
            of_steps, configurations = self.step_problems.solve_in_market(multipliers.configuration)
            cost += of_steps
        if nodes and self._has_step_problems:
            backing_price = np.minimum(multipliers.backed_reserve, multipliers.reserve)
            prices = StepPrices(
                balance=multipliers.balance,
                power=power_price,
                reserve=multipliers.reserve,
                spare=multipliers.reserve - backing_price,
                commitment=multipliers.commitment,
                configuration=multipliers.configuration,
            )
            steps = self.step_problems.solve(prices, fleet, nodes)
            cost += steps.cost
            configurations = steps.configurations
        # Beside products, spinning reserve is taken to have all the water that it needs: a relaxation.
        backing_price = (backing_price + problem.rows["reserve_price"]) * (not problem.products.in_use)
        plant_power_price = power_price[:, None] - charges.power_mw
        return _GridSolution(
            float(cost),
            power_price,
            plant_power_price,
            capacity_price,
            backing_price,
            fleet,
            renewable_mw,
            steps,
            configurations,
        )

    def _evaluate(
        self,
        multipliers: Multipliers,
        resolution: Resolution,
        grid: _GridSolution,
        subproblems: list[PlantSubproblem],
        give_up: Callable[[], bool],
    ) -> Evaluation:
        heads = self._heads.solve(multipliers.head, multipliers.level_volume)
        products = self._products.solve(
            multipliers.product_blocks, multipliers.product_water, grid.capacity_price
        )
        water = self.water.solve(multipliers.volume, heads.volume_price, products.volume_price)
        bound = grid.cost + water.cost + heads.cost + products.cost
        bound += self.user_rows.constant(multipliers.user_rows)
        dualised = [
            rows.outside(each.graph.rules) for rows, each in zip(self.time_rules, subproblems, strict=True)
        ]
        is_dualised = np.hstack([np.zeros(0), *dualised])
        multipliers = multipliers._replace(time_rules=multipliers.time_rules * is_dualised)
        plant_prices, plants = [], []
        for index, on_time_rules in enumerate(self.time_rule_multipliers(multipliers)):
            switch_costs, constant = self.time_rules[index].switch_costs(on_time_rules)
            plant_prices.append(
                self._plant_prices(index, multipliers, grid, heads, water, products, switch_costs)
            )
            plants.append(subproblems[index].solve(plant_prices[index], resolution.traced, give_up))
            bound += plants[index].cost + constant
        subgradient = None
        if resolution.traced:
            subgradient = self._subgradient(multipliers, grid, heads, water, products, plants)
            subgradient = subgradient._replace(time_rules=subgradient.time_rules * is_dualised)
            if resolution.nodes:
                subgradient = subgradient._replace(partner_volume=self._partner_subgradient(plants))
        return Evaluation(
            multipliers=multipliers,
            bound=float(bound),
            subgradient=subgradient,
            power_price=grid.power_price,
            capacity_price=grid.capacity_price,
            water_cost=water.water_cost,
            fleet=grid.fleet,
            plants=plants,
            plant_prices=plant_prices,
            product_price=products.step_price,
            grid_cost=grid.cost,
        )

    def _plant_prices(
        self,
        index: int,
        multipliers: Multipliers,
        grid: _GridSolution,
        heads: HeadSolution,
        water: WaterSolution,
        products: ProductSolution,
        switch_costs: FloatArray,
    ) -> PlantPrices:
        """The objective of one plant's subproblem."""
        own = self.own[index]
        count_price = multipliers.configuration[:, index, self.step_problems.configurations.of[index]]
        # A move on a convex hull stands for any number of running units, so it pays the least of them.
        count_price[..., self.problem.most_units + 1] = count_price.min(axis=2)
        # The multipliers are the rises, from knot to knot, of a piecewise linear function of a volume.
        rises = np.concatenate([multipliers.partner_volume[:, at] for at in (index, self._partner[index])], 1)
        at_knots = np.zeros((*rises.shape[:2], KNOTS + 1))
        at_knots[..., 1:] = rises.cumsum(axis=2)
        return PlantPrices(
            power=grid.plant_power_price[:, index],
            water=water.move_price[:, index],
            capacity=grid.capacity_price,
            backing=grid.backing_price,
            passed_on=water.yield_price[:, own],
            level=heads.level_price[:, own],
            ranges=multipliers.head[:, [index]] * heads.head_m[:, index],
            counts=count_price,
            switches=switch_costs + self._ruled_out[index],
            knots=at_knots,
            continuity=multipliers.continuity[:, index],
            room=products.planes[:, index],
            most_for_room_up=products.most_up_price[:, index],
        )

    def _along(self, plants: list[PlantSolution], name: str) -> Array:
        """[step, plant]: one field of the plants' cheapest paths."""
        paths = np.array([plant.path[name] for plant in plants], PATH_STEP[name])
        return paths.reshape(len(plants), self.problem.steps).T

    def _subgradient(
        self,
        multipliers: Multipliers,
        grid: _GridSolution,
        heads: HeadSolution,
        water: WaterSolution,
        products: ProductSolution,
        plants: list[PlantSolution],
    ) -> Multipliers:
        """By how much the subproblems' minimisers break each dualised constraint."""
        problem = self.problem
        past_limits_mm3, volume_mm3 = self.water.subgradient(
            self._along(plants, "water_mm3"), water.river_mm3, self._along(plants, "yielded_mm3")
        )
        level_m, time_rules = heads.level_m.copy(), [np.zeros(0)]
        for index, plant in enumerate(plants):
            level_m[:, self.own[index]] += plant.level_m  # zero if it has no reservoir of its own
            time_rules.append(self.time_rules[index].subgradient(plant.path["lineup"]))
        jumped_cells = self._along(plants, "jump_mm3") / np.array([plant.cell_mm3 for plant in plants])
        room_mw = np.stack([self._along(plants, "up_mw"), self._along(plants, "down_mw")], axis=2)
        held_mw = self._products.held_mw(products, room_mw)
        on_blocks, on_water = self._products.subgradient(held_mw, volume_mm3[1:])
        of_grid = self._grid_subgradient(multipliers, grid, plants)
        fleet = grid.fleet
        in_rows = RowValues(self._along(plants, "power_mw"), fleet.on * fleet.best_mw, fleet.on)
        return of_grid._replace(
            reserve=of_grid.reserve + (held_mw @ problem.products.reaches[0]).sum(axis=1),
            user_rows=self.user_rows.subgradient(in_rows),
            configuration=self._configuration_subgradient(grid, plants),
            product_blocks=on_blocks,
            product_water=on_water,
            volume=past_limits_mm3,
            continuity=jumped_cells * problem.typical_unit_mm3,  # of one size at any resolution
            head=self._in_chosen_range(plants, heads.head_m) + level_m @ problem.filled_by.T,
            level_volume=volume_mm3[:-1] - heads.volume_mm3,
            time_rules=np.hstack(time_rules),
        )

    def _in_chosen_range(self, plants: list[PlantSolution], by_range: FloatArray) -> FloatArray:
        return np.take_along_axis(by_range, self._along(plants, "range_index")[..., None], axis=2)[..., 0]

    def _grid_subgradient(
        self, multipliers: Multipliers, grid: _GridSolution, plants: list[PlantSolution]
    ) -> Multipliers:
        """The parts for the load, the reserve and the steps' copies. The others are left at zero."""
        problem, fleet, steps = self.problem, grid.fleet, grid.steps
        output_mw = (fleet.on * fleet.best_mw).sum(axis=1) + self._along(plants, "power_mw").sum(axis=1)
        storage_mw = self._along(plants, "capacity_mw") + self._in_chosen_range(plants, problem.standby_mw)
        headroom_mw = fleet.on @ problem.thermal["max_mw"] + storage_mw.sum(axis=1) - output_mw
        unbacked_mw = self._along(plants, "unbacked_mw").sum(axis=1)
        net_load_mw = problem.load_mw - grid.renewable_mw
        lacking_mw = problem.rows["reserve_mw"] - headroom_mw
        if steps is None:
            return self.zero._replace(balance=net_load_mw - output_mw, reserve=lacking_mw + unbacked_mw)

        # The steps' subproblems meet the load, so what is left to break is their agreement with the units.
        steps_mw = (steps.on * fleet.best_mw).sum(axis=1) + steps.storage_mw
        backing_mw = unbacked_mw - steps.spare_mw.clip(min=0)
        is_capped = multipliers.backed_reserve >= multipliers.reserve  # it then moves with `reserve`
        return self.zero._replace(
            balance=steps_mw - output_mw,
            reserve=lacking_mw + steps.spare_mw + net_load_mw - steps_mw + backing_mw.clip(min=0) * is_capped,
            backed_reserve=np.where(is_capped, backing_mw.clip(max=0), backing_mw),
            commitment=1.0 * fleet.on - steps.on,
        )

    def _configuration_subgradient(self, grid: _GridSolution, plants: list[PlantSolution]) -> FloatArray:
        if grid.configurations is None:
            return self.zero.configuration
        one_hot = np.eye(self.zero.configuration.shape[2])
        chosen = self.step_problems.configurations.of[
            np.arange(len(plants)), self._along(plants, "range_index"), self._along(plants, "count")
        ]
        return one_hot[chosen] - one_hot[grid.configurations]

    def _partner_subgradient(self, plants: list[PlantSolution]) -> FloatArray:
        """How far the partner's volume lies outside what each plant's range allows, knot by knot."""

        def share_passed(name: str) -> FloatArray:
            return (self._along(plants, name)[..., None] - np.arange(KNOTS)).clip(0, 1)

        held = share_passed("own_knot")[:, self._partner]
        return np.stack([held - share_passed("most_knot"), share_passed("least_knot") - held], axis=2)


def _partners(problem: Problem, own: Array) -> Array:
    """For each plant, the one other plant in its basin, where each has a reservoir of its own; else -1.

    The basin's water is then in three reservoirs, so a plant's head follows from its own volume and its
    partner's.
    """
    basin = problem.envelope.basin[problem.tables.plants["upper"]]
    partner = np.full(len(own), -1)
    for label in np.unique(basin):
        pair = np.flatnonzero(basin == label)
        if len(pair) == 2 and (own[pair] >= 0).all():
            partner[pair] = pair[::-1]
    return partner
