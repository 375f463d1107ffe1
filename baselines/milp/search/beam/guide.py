"""Pack an evaluation of the priced bound into the arrays that guide the beam."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.relaxation import Evaluation, Relaxation
from baselines.milp.search.beam.expand import HOUR, LAKE, PLANT, Guide
from baselines.problem.moves import PIECE
from baselines.problem.window import Problem, StepPenalties
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray


def build_guide(
    relaxation: Relaxation,
    evaluation: Evaluation,
    penalties: StepPenalties,
    bin_share: float,
    rng: np.random.Generator,
) -> Guide:
    """States whose volumes differ by less than `bin_share` of what a unit moves in an hour count as alike."""
    problem, tables = relaxation.problem, relaxation.problem.tables
    hours = np.zeros(problem.steps, HOUR)
    hours["balance_price"], hours["power_price"] = evaluation.prices.balance, evaluation.power_price
    hours["capacity_price"], hours["load_mw"] = evaluation.capacity_price, problem.load_mw
    hours["reserve_mw"], hours["reserve_price"] = problem.rows["reserve_mw"], problem.rows["reserve_price"]
    hours["price_of_constants"] = (
        hours["balance_price"] * hours["load_mw"] + evaluation.prices.reserve * hours["reserve_mw"]
    )
    hours["is_market"], hours["has_commitment"] = problem.is_market, problem.has_commitment
    for name, price in penalties._asdict().items():
        hours[name] = price

    plants = np.zeros((problem.steps, len(tables.plants)), PLANT)
    widest = int((tables.plants["end_unit"] - tables.plants["first_unit"]).max(initial=0))
    values, moves, move_mw = [np.zeros((problem.steps, 0))], [np.zeros(0, PIECE)], [np.zeros((0, widest))]
    negative_prices = bool((evaluation.power_price < 0).any())
    spans = [np.zeros((0, problem.ranges, 2), np.int64)]
    for index, (plant, answer) in enumerate(zip(tables.plants, evaluation.plants, strict=True)):
        own, table, column = relaxation.own[index], relaxation.moves(index, negative_prices), plants[:, index]
        column["own"], column["upper"], column["lower"] = own, plant["upper"], plant["lower"]
        column["direction"], column["first_unit"] = (
            1.0 if own == plant["lower"] else -1.0,
            plant["first_unit"],
        )
        units = tables.units[plant["first_unit"] : plant["end_unit"]]
        column["units"] = len(units) * bool(
            units["pump_start_cost"].any() or units["turbine_start_cost"].any()
        )
        column["water_price"] = (
            evaluation.water_cost[:, plant["lower"]] - evaluation.water_cost[:, plant["upper"]]
        )
        column["table"] = sum(map(len, spans)) + table.table + (evaluation.power_price < 0)
        spans.append(table.move_spans + sum(map(len, moves)))
        moves.append(table.moves)
        move_mw.append(np.pad(table.unit_mw, ((0, 0), (0, widest - len(units)))))
        if answer.values is not None and answer.stages is not None:
            column["first_value"], column["cells"] = sum(v.shape[1] for v in values), answer.values.shape[1]
            column["cell_mm3"], column["origin_mm3"] = answer.cell_mm3, answer.stages["next_origin_mm3"]
            column["slope"] = answer.stages["next_slope"]
            values.append(answer.values[1:])

    lakes = np.zeros((problem.steps, len(tables.reservoirs)), LAKE)
    lakes["river_mm3"] = problem.river_mm3
    lakes["min_mm3"], lakes["max_mm3"] = tables.reservoirs["min_mm3"], tables.reservoirs["max_mm3"]
    lakes["low_mm3"], lakes["high_mm3"] = _funnel_mm3(problem, lakes["river_mm3"])
    lakes["water_cost"], lakes["shared"] = evaluation.water_cost, relaxation.water.shared
    unit_mm3 = problem.typical_unit_mm3
    lakes["bin_mm3"] = np.where(relaxation.water.shared, 2.0, 1.0) * max(bin_share * unit_mm3, 1e-9)
    lakes["key"] = _keys(rng, len(tables.reservoirs))
    return Guide(
        hours,
        plants,
        lakes,
        np.ascontiguousarray(np.hstack(values)),
        np.ascontiguousarray(problem.standby_mw),
        np.concatenate(moves),
        np.concatenate(spans),
        np.vstack(move_mw),
        tables.units,
        problem.thermal,
        tables.blocks,
        evaluation.fleet.outlook,
        _keys(rng, len(problem.thermal)),
    )


def pull_towards(problem: Problem, guide: Guide, volume_mm3: FloatArray, strength: float) -> None:
    """Make straying from `volume_mm3` [hour, reservoir] look dear, so that the beam finds a near neighbour.

    Straying by what a unit moves in an hour costs `strength` times that energy at a typical price.
    """
    unit_mm3, unit_mw = problem.typical_unit_mm3, problem.typical_unit_mw
    for plant in guide.plants.T:
        own, first, cells = plant["own"][0], plant["first_value"][0], plant["cells"][0]
        cell_mm3 = plant["origin_mm3"][:, None] + (np.arange(cells) + 0.5) * plant["cell_mm3"][:, None]
        strayed = (cell_mm3 - volume_mm3[:, [own]]) / unit_mm3
        guide.values[:, first : first + cells] += strength * problem.price_scale * unit_mw * strayed**2


def _keys(rng: np.random.Generator, count: int) -> Array:
    return rng.integers(0, 2**62, count)


def _funnel_mm3(problem: Problem, river_mm3: FloatArray) -> tuple[FloatArray, FloatArray]:
    """[hour, reservoir]: volumes from which the later targets can be met without haste."""
    gain_mm3 = 0.5 * (problem.down_mm3 @ problem.lower + problem.up_mm3 @ problem.upper) + river_mm3
    loss_mm3 = 0.5 * (problem.down_mm3 @ problem.upper + problem.up_mm3 @ problem.lower) - river_mm3
    low_mm3, high_mm3 = problem.tables.bands["low_mm3"].copy(), problem.tables.bands["high_mm3"].copy()
    low_mm3[-1], high_mm3[-1] = (
        np.maximum(low_mm3[-1], problem.end_low_mm3),
        np.minimum(high_mm3[-1], problem.end_high_mm3),
    )
    for hour in range(problem.steps - 1, 0, -1):
        low_mm3[hour - 1] = np.maximum(low_mm3[hour - 1], low_mm3[hour] - gain_mm3[hour])
        high_mm3[hour - 1] = np.minimum(high_mm3[hour - 1], high_mm3[hour] + loss_mm3[hour])
    return low_mm3, high_mm3
