"""Price everything that ties the plants and thermal units together. Any prices give a valid bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.balance import Balance, StepPrices
from baselines.milp.bound.cells import STEP
from baselines.milp.bound.heads import Heads
from baselines.milp.bound.plant import KNOTS, CellPlant, PlantAnswer, PlantPrices, own_reservoir
from baselines.milp.bound.shared_water import SharedWater
from baselines.milp.bound.switching import Switching
from baselines.milp.bound.thermal import FleetAnswer, fleet_answer, renewables
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class Prices(NamedTuple):
    """One price for each relaxed rule. The same layout holds their limits, and how far each is broken."""

    balance: FloatArray  # [step]
    reserve: FloatArray  # [step]
    backing: FloatArray  # [step]: the part of that which only headroom with water behind it earns
    volume: FloatArray  # see SharedWater
    slope: FloatArray  # [step, plant]: on water that rounding to cells makes or loses
    head: FloatArray  # [step, plant]: see Heads
    tie: FloatArray  # [step, reservoir]: likewise
    timing: FloatArray  # each plant's rows in turn: see Switching
    knots: FloatArray  # [step, plant, most or least, knot]: on what its range asks of its partner's reservoir
    on: FloatArray  # [step, thermal unit]
    duties: FloatArray  # [step, plant, duty]: see Duties


class Effort(NamedTuple):
    """How closely to solve the parts. Every effort gives a valid bound."""

    cells: int
    chords: bool = False
    nodes: int = 0  # commitments tried in each step; with none, the prices from `knots` on are ignored
    traced: bool = True  # untraced, there is only the bound, in far less memory


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The bound at some prices, and the parts' answers, whose costs to go also guide the beam."""

    prices: Prices
    bound: float
    broken: Prices | None  # a subgradient
    power_price: FloatArray
    capacity_price: FloatArray
    water_cost: FloatArray  # [step, reservoir]: of one more Mm³ in a shared reservoir
    fleet: FleetAnswer
    plants: list[PlantAnswer]
    plant_prices: list[PlantPrices]
    grid_cost: float  # the part of the bound that does not come from the plants and their water


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        steps, plants, penalties = problem.steps, len(problem.tables.plants), problem.penalties
        self.own = np.array([own_reservoir(problem, index) for index in range(plants)], np.int64)
        self.water, self.balance = SharedWater(problem, self.own), Balance(problem)
        self.switching = [Switching(problem, index) for index in range(plants)]
        self._partner = _partners(problem, self.own)
        # A plant's cells tell its range if the water in its two reservoirs together is known.
        unsure = (
            problem.envelope.pair_high_mm3[:-1] - problem.envelope.pair_low_mm3[:-1]
            > 0.1 * problem.typical_unit_mm3
        )
        self._heads = Heads(problem, self.water.shared, ((self.own < 0) | unsure) & (self._partner < 0))

        def either_way(priced: Array, *shape: int) -> FloatArray:
            return np.where(np.broadcast_to(priced, shape or priced.shape), np.inf, 0.0)

        duties = self.balance.duties
        partnered = (problem.envelope.possible.sum(axis=2) > 1) & (self._partner >= 0)
        most_reserve = np.where(problem.rows["reserve_mw"] > 0, penalties.reserve_per_mw, 0.0)
        self.most = most = Prices(
            balance=problem.idle_price.copy()
            if problem.is_market
            else np.full(steps, penalties.unserved_per_mw),
            reserve=most_reserve,
            backing=most_reserve * (not problem.is_market),
            volume=self.water.most_prices,
            slope=either_way(self.own >= 0, steps, plants),
            head=either_way(self._heads.priced),
            tie=either_way(self._heads.tied),
            timing=np.hstack([np.zeros(0), *(each.most_prices for each in self.switching)]),
            knots=either_way(partnered[:, :, None, None], steps, plants, 2, KNOTS),
            on=either_way(self.balance.free),
            duties=either_way(duties.counted[:, None], steps, plants, duties.of.max(initial=0) + 1),
        )
        self.zero = Prices(*(np.zeros_like(part) for part in most))
        self.least = self.zero._replace(
            balance=most.balance if problem.is_market else np.full(steps, -penalties.surplus_per_mw),
            **{name: -getattr(most, name) for name in ("slope", "head", "tie", "on", "duties")},
        )

    @property
    def is_coupled(self) -> bool:
        """Whether the plants share a grid or water. If not, only finer cells raise the bound much."""
        return not self.problem.is_market or bool(self.most.knots.any() or (self.own < 0).any())

    def timing_prices(self, prices: Prices) -> list[FloatArray]:
        """Each plant's own."""
        return np.split(
            prices.timing, np.cumsum([len(each.most_prices) for each in self.switching], dtype=int)
        )[:-1]

    def evaluator(self, effort: Effort) -> Callable[[Prices], Evaluation]:
        """A function that solves every part at given prices. Its working memory serves one thread."""
        solvers: dict[bool, list[CellPlant]] = {}

        def evaluate(prices: Prices) -> Evaluation:
            negative = bool(
                (prices.balance - (prices.reserve + self.problem.rows["reserve_price"]) < 0).any()
            )
            if negative not in solvers:
                solvers[negative] = [
                    self._plant_solver(index, negative, effort) for index in range(len(self.own))
                ]
            return self._evaluate(prices, effort, solvers[negative])

        return evaluate

    def _plant_solver(self, index: int, negative_prices: bool, effort: Effort) -> CellPlant:
        problem, partner = self.problem, self._partner[index]
        listing = problem.moves(index).relaxed(negative_prices, effort.chords, problem.most_units + 1)
        partner_reservoir = self.own[partner] if partner >= 0 and effort.nodes else -1
        return CellPlant(problem, index, listing, self.own[index], partner_reservoir, effort.cells)

    def _evaluate(self, prices: Prices, effort: Effort, solvers: list[CellPlant]) -> Evaluation:
        problem = self.problem
        if not effort.nodes:
            prices = prices._replace(knots=self.zero.knots, on=self.zero.on, duties=self.zero.duties)
        capacity_price = prices.reserve + problem.rows["reserve_price"]
        power_price = prices.balance - capacity_price
        heads = self._heads.answer(prices.head, prices.tie)
        water = self.water.answer(prices.volume, heads.volume_price)
        fleet = fleet_answer(problem, power_price, capacity_price, prices.on)
        renewables_cost, renewable_mw = renewables(problem, prices.balance)
        bound = fleet.cost + renewables_cost
        bound += prices.balance @ problem.load_mw + prices.reserve @ problem.rows["reserve_mw"]
        whole_units, backing, duty_of = None, prices.reserve, self.balance.duties.of
        if effort.nodes and not problem.is_market:
            backing = np.minimum(prices.backing, prices.reserve)
            of_steps = prices.reserve, prices.reserve - backing, prices.on, prices.duties
            whole_units = self.balance.answer(
                StepPrices(prices.balance, power_price, *of_steps), fleet, effort.nodes
            )
            bound += whole_units.cost

        grid_cost, bound = float(bound), bound + water.cost + heads.cost
        plants: list[PlantAnswer] = []
        paid: list[PlantPrices] = []
        rising = np.zeros((*prices.knots.shape[:3], KNOTS + 1))
        rising[..., 1:] = prices.knots.cumsum(axis=3)
        for index, timing_prices in enumerate(self.timing_prices(prices)):
            count_price, own = prices.duties[:, index, duty_of[index]], self.own[index]
            count_price[..., problem.most_units + 1] = count_price.min(
                axis=2
            )  # a hull's, which has any count
            switch_costs, constant = self.switching[index].answer(timing_prices)
            plant_prices = PlantPrices(
                power=power_price,
                water=water.move_price[:, index],
                capacity=capacity_price,
                backing=backing + problem.rows["reserve_price"],
                passed_on=water.yield_price[:, own],
                level=heads.level_price[:, own],
                ranges=prices.head[:, [index]] * heads.head_m[:, index],
                counts=count_price,
                switches=switch_costs,
                knots=np.concatenate([rising[:, index], rising[:, self._partner[index]]], axis=1),
                slope=prices.slope[:, index],
            )
            paid.append(plant_prices)
            plants.append(solvers[index].answer(plant_prices, effort.traced))
            bound += plants[-1].cost + constant

        def along(name: str) -> Array:
            paths = [plant.path[name] for plant in plants]
            return np.array(paths, STEP[name]).reshape(len(plants), problem.steps).T

        def in_range(by_range: FloatArray) -> FloatArray:
            return np.take_along_axis(by_range, along("range_index")[..., None], axis=2)[..., 0]

        def passed(knot: FloatArray) -> FloatArray:
            return (knot[..., None] - np.arange(KNOTS)).clip(0, 1)

        def subgradient() -> Prices:
            output_mw = (fleet.on * fleet.best_mw).sum(axis=1) + along("power_mw").sum(axis=1)
            capacity_mw = fleet.on @ problem.thermal["max_mw"]
            capacity_mw += (along("capacity_mw") + in_range(problem.standby_mw)).sum(axis=1)
            past_limits, volume_mm3 = self.water.broken(
                along("water_mm3"), water.river_mm3, along("yielded_mm3")
            )
            level_m, timing = heads.level_m.copy(), [np.zeros(0)]
            for index, plant in enumerate(plants):
                level_m[:, self.own[index]] += solvers[index].level_m(plant)  # zero if it owns none
                timing.append(self.switching[index].broken(plant.path["lineup"]))
            unbacked_mw = along("unbacked_mw").sum(axis=1)
            broken = self.zero._replace(
                balance=problem.load_mw - renewable_mw - output_mw,
                reserve=problem.rows["reserve_mw"]
                - (capacity_mw - output_mw - unbacked_mw * (whole_units is None)),
                volume=past_limits,
                slope=along("drift_mm3")
                / np.array([plant.cell_mm3 for plant in plants])
                * problem.typical_unit_mm3,
                head=in_range(heads.head_m) + level_m @ problem.filled_by.T,
                tie=volume_mm3 - heads.volume_mm3,
                timing=np.hstack(timing),
            )
            if effort.nodes:
                held = passed(along("own_knot")[:, self._partner])
                knots = np.stack(
                    [held - passed(along("most_knot")), passed(along("least_knot")) - held], axis=2
                )
                broken = broken._replace(knots=knots)
            if whole_units is None:
                return broken
            whole_mw = (whole_units.on * fleet.best_mw).sum(axis=1) + whole_units.storage_mw
            slots, backing_mw = (
                np.eye(self.zero.duties.shape[2]),
                unbacked_mw - whole_units.spare_mw.clip(min=0),
            )
            capped = prices.backing >= prices.reserve
            return broken._replace(
                balance=whole_mw - output_mw,
                reserve=broken.reserve
                + whole_units.spare_mw
                + problem.load_mw
                - renewable_mw
                - whole_mw
                + backing_mw.clip(min=0) * capped,
                backing=np.where(capped, backing_mw.clip(max=0), backing_mw),
                on=1.0 * fleet.on - whole_units.on,
                duties=slots[duty_of[np.arange(len(plants)), along("range_index"), along("count")]]
                - slots[whole_units.duties],
            )

        return Evaluation(
            prices=prices,
            bound=float(bound),
            broken=subgradient() if effort.traced else None,
            power_price=power_price,
            capacity_price=capacity_price,
            water_cost=water.water_cost,
            fleet=fleet,
            plants=plants,
            plant_prices=paid,
            grid_cost=grid_cost,
        )


def _partners(problem: Problem, own: Array) -> Array:
    """For each plant, the one other plant in its basin, where each has a reservoir of its own; else -1."""
    basin = problem.envelope.basin[problem.tables.plants["upper"]]
    partner = np.full(len(own), -1)
    for label in np.unique(basin):
        pair = np.flatnonzero(basin == label)
        if len(pair) == 2 and (own[pair] >= 0).all():
            partner[pair] = pair[::-1]
    return partner
