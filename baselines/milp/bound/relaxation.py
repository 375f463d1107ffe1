"""Price everything that ties the plants and thermal units together. Any prices give a valid bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.milp.bound.balance import Balance, BalanceAnswer
from baselines.milp.bound.plant import KNOTS, CellPlant, HourlyPlant, PlantAnswer, PlantPrices, own_reservoir
from baselines.milp.bound.shared_water import SharedWater
from baselines.milp.bound.starts import Starts
from baselines.milp.bound.thermal import FleetAnswer, fleet_answer
from baselines.problem.moves import PlantMoves, plant_moves
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


class Prices(NamedTuple):
    """One price for each relaxed rule. The same layout holds their limits, and how far each is broken."""

    balance: FloatArray  # [hour]
    reserve: FloatArray  # [hour]
    volume: FloatArray  # see SharedWater
    slope: FloatArray  # [hour, plant]: on water that rounding to cells makes or loses
    head: FloatArray  # [hour, plant, most or least, step]: on what its range asks of its partner's reservoir
    on: FloatArray  # [hour, thermal unit]
    counts: FloatArray  # [hour, plant, count]; negative counts from the end, and a slot for "any" between
    start: FloatArray  # the same, for the cost of starts


class Effort(NamedTuple):
    """How closely to solve the parts. Every effort gives a valid bound."""

    cells: int
    chords: bool = False
    nodes: int = 0  # commitments tried in each hour; with none, the prices from `head` on are ignored
    traced: bool = True  # untraced, there is only the bound, in far less memory


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The bound at some prices, and the parts' answers, whose costs to go also guide the beam."""

    prices: Prices
    bound: float
    broken: Prices | None  # a subgradient
    power_price: FloatArray
    capacity_price: FloatArray
    water_cost: FloatArray  # [hour, reservoir]: of one more Mm³ in a shared reservoir
    fleet: FleetAnswer
    plants: list[PlantAnswer]


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        hours, plants, penalties = problem.steps, len(problem.tables.plants), problem.penalties
        self.own = np.array([own_reservoir(problem, index) for index in range(plants)], np.int64)
        self.water, self.balance = SharedWater(problem, self.own), Balance(problem)
        self._starts = Starts(problem)
        self._partner = _partners(problem, self.own)
        self._moves: dict[tuple[int, bool, bool], PlantMoves] = {}

        head_matters = (problem.envelope.possible.sum(axis=2) > 1) & (self._partner >= 0)
        by_count = hours, plants, 2 * problem.most_units + 2
        self.most = most = Prices(
            problem.idle_price.copy() if problem.is_market else np.full(hours, penalties.unserved_per_mw),
            np.where(problem.rows["reserve_mw"] > 0, penalties.reserve_per_mw, 0.0),
            self.water.most_prices,
            *(
                np.where(priced, np.inf, 0.0)
                for priced in (
                    np.broadcast_to(self.own >= 0, (hours, plants)),
                    np.broadcast_to(head_matters[:, :, None, None], (hours, plants, 2, KNOTS)),
                    self.balance.free,
                    np.broadcast_to(self.balance.counted[:, None], by_count),
                    np.broadcast_to(self._starts.counted[:, None], by_count),
                )
            ),
        )
        self.zero = Prices(*(np.zeros_like(part) for part in most))
        least_balance = most.balance if problem.is_market else np.full(hours, -penalties.surplus_per_mw)
        self.least = self.zero._replace(
            balance=least_balance, slope=-most.slope, on=-most.on, counts=-most.counts, start=-most.start
        )

    def moves(self, plant: int, negative_prices: bool, chords: bool = False) -> PlantMoves:
        key = plant, negative_prices, chords
        if key not in self._moves:
            self._moves[key] = plant_moves(self.problem, *key)
        return self._moves[key]

    def evaluator(self, effort: Effort) -> Callable[[Prices], Evaluation]:
        """A function that solves every part at given prices. Its working memory serves one thread."""
        solvers: dict[bool, list[CellPlant | HourlyPlant]] = {}

        def evaluate(prices: Prices) -> Evaluation:
            negative = bool((prices.balance - prices.reserve - self.problem.rows["reserve_price"] < 0).any())
            if negative not in solvers:
                solvers[negative] = [
                    self._plant_solver(index, negative, effort) for index in range(len(self.own))
                ]
            return self._evaluate(prices, effort, solvers[negative])

        return evaluate

    def _plant_solver(self, index: int, negative_prices: bool, effort: Effort) -> CellPlant | HourlyPlant:
        moves, partner = self.moves(index, negative_prices, effort.chords), self._partner[index]
        if self.own[index] < 0:
            return HourlyPlant(self.problem, index, moves)
        partner_reservoir = self.own[partner] if partner >= 0 and effort.nodes else -1
        return CellPlant(self.problem, index, moves, self.own[index], partner_reservoir, effort.cells)

    def _evaluate(self, prices: Prices, effort: Effort, solvers: list[CellPlant | HourlyPlant]) -> Evaluation:
        problem = self.problem
        if not effort.nodes:
            prices = prices._replace(
                head=self.zero.head, on=self.zero.on, counts=self.zero.counts, start=self.zero.start
            )
        capacity_price = prices.reserve + problem.rows["reserve_price"]
        power_price = prices.balance - capacity_price
        water = self.water.answer(prices.volume)
        rising = np.zeros((*prices.head.shape[:3], KNOTS + 1))
        rising[..., 1:] = prices.head.cumsum(axis=3)

        def plant_answer(p: int) -> PlantAnswer:
            count_price = prices.counts[:, p] + prices.start[:, p]
            count_price[:, problem.most_units + 1] = count_price.min(axis=1)
            head_price = np.concatenate([rising[:, p], rising[:, self._partner[p]]], axis=1)
            own = PlantPrices(
                power_price,
                water.move_price[:, p],
                capacity_price,
                water.yield_price[:, self.own[p]],
                count_price,
                head_price,
                prices.slope[:, p],
            )
            return solvers[p].answer(own, effort.traced)

        fleet, hourly = fleet_answer(problem, power_price, capacity_price, prices.on), None
        if effort.nodes and not problem.is_market:
            hourly = self.balance.answer(
                prices.balance, power_price, prices.on, prices.counts, fleet, effort.nodes
            )
        start_cost, start_counts = self._starts.answer(prices.start) if effort.nodes else (0.0, None)
        plants = [plant_answer(index) for index in range(len(solvers))]
        bound = (
            fleet.cost + water.cost + sum(plant.cost for plant in plants) + (hourly.cost if hourly else 0.0)
        )
        bound += start_cost + prices.balance @ problem.load_mw + prices.reserve @ problem.rows["reserve_mw"]
        broken = (
            self._broken(effort, fleet, plants, hourly, start_counts, water.river_mm3)
            if effort.traced
            else None
        )
        return Evaluation(
            prices, float(bound), broken, power_price, capacity_price, water.water_cost, fleet, plants
        )

    def _broken(
        self,
        effort: Effort,
        fleet: FleetAnswer,
        plants: list[PlantAnswer],
        hourly: BalanceAnswer | None,
        start_counts: Array | None,
        river_mm3: FloatArray,
    ) -> Prices:
        problem = self.problem

        def column(name: str) -> Array:
            paths = [plant.path[name] for plant in plants if plant.path is not None]
            return np.array(paths).reshape(len(plants), problem.steps).T

        def steps(knot: FloatArray) -> FloatArray:
            return (knot[..., None] - np.arange(KNOTS)).clip(0, 1)

        output_mw = (fleet.on * fleet.best_mw).sum(axis=1) + column("power_mw").sum(axis=1)
        standby_mw = np.take_along_axis(
            problem.standby_mw, column("range_index").astype(int)[..., None], axis=2
        )
        capacity_mw = fleet.on @ problem.thermal["max_mw"] + (column("capacity_mw") + standby_mw[..., 0]).sum(
            axis=1
        )
        broken = self.zero._replace(
            balance=problem.load_mw - output_mw,
            reserve=problem.rows["reserve_mw"] - (capacity_mw - output_mw),
            volume=self.water.broken(column("water_mm3"), river_mm3, column("yielded_mm3")),
            slope=column("drift_mm3") / np.array([plant.cell_mm3 for plant in plants]),
        )
        slots = np.eye(self.zero.counts.shape[2])
        counts = slots[column("count").astype(int)]
        if start_counts is not None:
            broken = broken._replace(start=counts - slots[start_counts])
        if effort.nodes:
            held = steps(column("own_knot")[:, self._partner])
            broken = broken._replace(
                head=np.stack([held - steps(column("most_knot")), steps(column("least_knot")) - held], axis=2)
            )
        if hourly is not None:
            hourly_mw = (hourly.on * fleet.best_mw).sum(axis=1) + hourly.storage_mw
            broken = broken._replace(
                balance=hourly_mw - output_mw,
                reserve=broken.reserve + problem.load_mw - hourly_mw,
                on=1.0 * fleet.on - hourly.on,
                counts=counts - slots[hourly.counts],
            )
        return broken


def _partners(problem: Problem, own: Array) -> Array:
    """For each plant, the one other plant in its basin, where each has a reservoir of its own; else -1."""
    basin = problem.envelope.basin[problem.tables.plants["upper"]]
    partner = np.full(len(own), -1)
    for label in np.unique(basin):
        pair = np.flatnonzero(basin == label)
        if len(pair) == 2 and (own[pair] >= 0).all():
            partner[pair] = pair[::-1]
    return partner
