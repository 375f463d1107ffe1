"""All the plants together, at given prices of power: the least that they can cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from baselines.milp.bound.heads import range_limits_m
from baselines.milp.bound.joint import sweep
from baselines.milp.bound.joint.arrival import Arrival, arrive
from baselines.milp.bound.joint.lattice import Lattice
from baselines.milp.bound.joint.loops import ROUNDED_DOWN
from baselines.milp.bound.joint.rivers import Rivers, land
from baselines.milp.bound.plant import PlantPrices
from baselines.milp.bound.tolerances import rounding_mm3, tolerance_mm3, tolerant_bands
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


@dataclass(frozen=True, eq=False)
class JointSolution:
    cost: float
    lattice: Lattice
    slopes: FloatArray  # [step, reservoir]
    # [step, lineup, live cell]: the cost to go from the step's end, less the slopes' part and a constant
    values: Array


def solve_jointly(
    problem: Problem,
    lattice: Lattice,
    prices: Sequence[PlantPrices],
    slopes: FloatArray,
    head_prices: FloatArray | None = None,
    kept: bool = True,
    give_up: Callable[[], bool] = lambda: False,
) -> JointSolution | None:
    """`slopes` guess what one more Mm³ at each step's end costs. Any are valid, and good ones are tight.

    `head_prices` [step, plant] are multipliers, as in `heads.py`, on the head of the range that a plant uses
    less the head that its cell has. Any are valid. Near what a metre of head is worth, they take back what
    the plant would gain by using the best range of its band.

    Only a plant that is alone has its lineups, and so its starts, counted.
    """
    tables, plants, size = problem.tables, len(prices), lattice.size
    end_value = tables.reservoirs["end_value_per_mm3"]
    slopes = np.where(tables.reservoirs["boundless"], -end_value, slopes)
    later_slopes = np.vstack([slopes[1:], -end_value])
    first_switches = switches = np.zeros((1, 1))
    if plants == 1:
        own, per_breach = problem.moves(0), tables.settings["per_breach"][0]
        switches = own.lineups.switch_costs(per_breach / 2)
        first_switches = own.lineups.switch_costs(per_breach / 2, modes=problem.initial_modes[own.units])
    lineups, backing = len(switches), _backing(problem, lattice, prices[0])
    head_prices = np.zeros((problem.steps, plants)) if head_prices is None else head_prices
    head_prices = head_prices * (lattice.is_banded & problem.head_matters)
    level_prices = np.vstack([head_prices @ problem.filled_by, 0 * end_value])  # at each step's start
    low_m, high_m = range_limits_m(problem)
    range_costs = head_prices[..., None] * np.where(head_prices[..., None] >= 0, low_m, high_m)
    costs = _move_costs(problem, lattice, prices, slopes, range_costs, lineups, backing)
    least_costs = costs[:, :, :, 0].min(axis=(1, 3, 4))
    costs -= least_costs[:, None, :, None, None, None]
    costs = costs.astype(np.float32) * ROUNDED_DOWN ** np.array([0, 1], np.float32)[:, None, None]
    cost = float(least_costs.sum() + (slopes[0] + end_value) @ problem.initial_mm3)
    cost += float(level_prices[0] @ [problem.level_m(*each) for each in enumerate(problem.initial_mm3)])

    values, best, landed = np.full((3, lineups, size), np.inf, np.float32)
    exact, either = np.full((2, plants, size), np.inf, np.float32)
    income = np.zeros((2, size), np.float32)
    scratch = np.zeros(costs.shape[-1], np.int64), np.zeros((2, costs.shape[-1]), np.float32)
    work = sweep.Moves(lattice.nodes, lattice.runs, lattice.shifts, exact, either, income, *scratch)
    sums, (bands_mm3, band_prices) = np.zeros((2, len(lattice.live))), tolerant_bands(problem)
    cells = Arrival(lattice.live, lattice.index, lattice.rows, switches.astype(np.float32), *sums)
    history = np.empty((problem.steps if kept else 1, lineups, len(lattice.live)), np.float32)
    best[:, lattice.live] = 0.0
    for step in reversed(range(problem.steps)):
        change = later_slopes[step] - slopes[step]
        charges = _charges(lattice, change, level_prices[step + 1], bands_mm3[:, :, step], band_prices)
        cost += arrive(cells, charges, best, values, history[step * kept])
        sources = values
        if lattice.extent.remainder < 0:
            rivers, sources = _rivers(problem, lattice, step, slopes[step], backing[step]), landed
            cost += land(rivers, lattice.landings, values, landed, income[0])
        moves = work if backing[step] > 0 else work._replace(income=np.zeros((2, 0), np.float32))
        for lineup in range(lineups):
            sweep.move_plants(moves, costs[step, lineup], sources[lineup], best[lineup])
        if give_up():
            return None
    first = best[:, lattice.place(problem.initial_mm3)] * ROUNDED_DOWN + first_switches[0]
    return JointSolution(cost + float(first.min()), lattice, slopes, history[: problem.steps * kept])


def _backing(problem: Problem, lattice: Lattice, prices: PlantPrices) -> FloatArray:
    """[step]: the first plant's price on headroom with no water, if its moves tell their headroom."""
    pieces = (
        problem.moves(0).relaxed(True, False, problem.most_units + 1).pieces.rows
        if prices.backing.any()
        else None
    )
    tells = pieces is not None and not (
        problem.tables.plants["mixed_modes"][0] or (pieces["count"] > problem.most_units).any()
    )
    return prices.backing * (tells and lattice.extent.remainder < 0)


def _move_costs(
    problem: Problem,
    lattice: Lattice,
    prices: Sequence[PlantPrices],
    slopes: FloatArray,
    range_costs: FloatArray,
    lineups: int,
    backing: FloatArray,
) -> FloatArray:
    """[step, lineup, plant, kind, band, bin]"""
    shape = problem.steps, 2, lineups, lattice.band.max() + 1, 2 * lattice.shifts["reach"].max() + 1
    costs = np.full((len(prices), *shape), np.inf)
    for index, own in enumerate(prices):
        pay, moves = np.zeros(problem.steps, sweep.PAY), problem.moves(index)
        pay["power"], pay["capacity"], pay["water"] = (
            own.power,
            own.capacity,
            slopes @ problem.filled_by[index],
        )
        pay["table"], pay["backing"] = moves.table + (own.power < 0), backing * (index == 0)
        pieces, spans = moves.relaxed(
            bool((own.power < 0).any() or pay["backing"].any()), False, problem.most_units + 1
        )
        standby_mw = np.ascontiguousarray(problem.standby_mw[:, index])
        counts = np.ascontiguousarray(own.counts + range_costs[:, index, :, None])
        sweep.price_moves(
            pay, pieces.rows, spans, lattice.band[index], counts, standby_mw, lattice.cell_mm3, costs[index]
        )
    return np.ascontiguousarray(costs.transpose(1, 3, 0, 2, 4, 5))


def _charges(
    lattice: Lattice,
    change: FloatArray,
    level_prices: FloatArray,
    bands_mm3: FloatArray,
    band_prices: FloatArray,
) -> FloatArray:
    """[way, reservoir, index]: the least that a change of slopes, the levels and the targets cost in a cell.

    With a fixed total, a slope may be put on the remainder or, with its sign changed, on all the axes.
    """
    (low_mm3, high_mm3), last = lattice.edges_mm3.transpose(1, 0, 2), lattice.extent.remainder
    missed_mm3 = np.maximum(bands_mm3[:, 0, :, None] - high_mm3, low_mm3 - bands_mm3[:, 1, :, None]).clip(
        min=0
    )
    common = np.zeros(1) if last < 0 else np.unique([change[last], np.median(change[lattice.extent.axes])])
    change, per_m = (change - common[:, None])[..., None, None], level_prices[:, None, None]
    charges = (change * lattice.edges_mm3 + per_m * lattice.levels_m).min(axis=2)
    charges += (per_m * lattice.bulges_m).min(axis=1) + np.tensordot(band_prices, missed_mm3, 1)
    charges[:, 0] += common[:, None] * lattice.total_mm3
    return charges


def _rivers(problem: Problem, lattice: Lattice, step: int, slopes: FloatArray, backing: float) -> Rivers:
    tables = problem.tables
    slack_mm3 = tolerance_mm3(problem) + rounding_mm3(problem)
    terms = lattice.cell_mm3, slack_mm3, problem.penalties.water_per_mm3, float(backing)
    scratch = *np.zeros((2, len(slopes), 2)), *np.zeros((2, len(slopes)), np.int64)
    fixed = lattice.lakes, tables.reservoirs, problem.rivers[step], slopes, tables.plants[:1]
    return Rivers(*fixed, *terms, *scratch)
