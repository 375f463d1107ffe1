"""Pack an evaluation of the priced bound into the arrays that guide the beam."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.relaxation import Evaluation, Relaxation, Resolution
from baselines.milp.bound.thermal import renewables
from baselines.milp.bound.timers import NO_ARC, StateGraph
from baselines.milp.search.beam.expand import LAKE, PLANT, STEP, Estimates
from baselines.milp.search.beam.rooms import planes_so_far, rooms_per_mw
from baselines.problem.lineups import switching_matters
from baselines.problem.pieces import PIECE
from baselines.problem.window import Problem, StepPenalties
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

MOVES_PER_UNIT = 12  # a beam tries part loads so finely
LIKE_SIZE = 0.1  # thermal units whose sizes differ by less are of one kind


def estimates_from(
    relaxation: Relaxation,
    evaluation: Evaluation,
    penalties: StepPenalties,
    bin_share: float,
    rng: np.random.Generator,
    start_share: float = 0.0,
    moves_per_unit: float = MOVES_PER_UNIT,
    graphs: list[StateGraph] | None = None,
    is_cautious: bool = False,
) -> Estimates:
    """States whose volumes differ by less than `bin_share` of what a unit moves in a step count as alike.

    A daily start that is still unused is taken to be worth `start_share` times a unit's hour. `graphs` are
    those of the evaluation, if it carried any rule on time.

    The costs to go round every step in the plant's favour, so they put off the way to a target for too long.
    A cautious beam heads for every target in good time, as any beam does for those that are only priced.
    """
    problem, tables = relaxation.problem, relaxation.problem.tables
    plants = np.zeros((problem.steps, len(tables.plants)), PLANT)
    held_prices = np.zeros((problem.steps, len(tables.units), 3))
    values, spans = [np.zeros((problem.steps, 0), np.float32)], [np.zeros((0, problem.ranges, 2), np.int64)]
    moves, move_mw = [np.zeros(0, PIECE)], [np.zeros((0, len(tables.units)))]
    timing_prices = relaxation.time_rule_multipliers(evaluation.multipliers)
    graphs = graphs or relaxation.graphs(Resolution(cells=1))
    lineups = max((graph.successors.shape[2] for graph in graphs), default=0)
    successors = [np.zeros((2, 0, lineups), np.int32)]
    for index, answer in enumerate(evaluation.plants):
        own, column, plant = problem.moves(index), plants[:, index], tables.plants[index]
        column["own"], column["direction"] = (
            relaxation.own[index],
            1 if relaxation.own[index] == plant["lower"] else -1,
        )
        column["water_price"] = evaluation.water_cost @ problem.filled_by[index]
        column["switches"] = switching_matters(tables)[own.units].any()
        held_prices[:, own.units], column["per_start_today"] = relaxation.time_rules[index].pending(
            timing_prices[index]
        )
        if "starts" not in graphs[index].rules:
            column["per_start_today"] += start_share * _worth_of_a_start(problem)
        # A breach leads to the lineup's free node, which has the lineup's own number.
        arcs = np.pad(graphs[index].successors, ((0, 0), (0, 0), (0, lineups - len(own.lineups))))
        column["first_node"] = sum(each.shape[1] for each in successors)
        successors.append(np.where(arcs == NO_ARC, np.arange(lineups, dtype=np.int32), arcs))
        column["first_value"], column["cells"] = sum(each.shape[1] for each in values), answer.values.shape[2]
        column["cell_mm3"], column["origin_mm3"] = answer.cell_mm3, answer.stages["next_origin_mm3"]
        column["slope"] = answer.stages["next_slope"]
        values.append(answer.values.reshape(problem.steps, -1))

        negative = evaluation.plant_prices[index].power < 0
        listing = own.points(bool(negative.any()), own.unit_mm3 / moves_per_unit)
        column["table"] = sum(map(len, spans)) + own.table + negative
        spans.append(
            np.pad(listing.spans + sum(map(len, moves)), ((0, 0), (0, problem.ranges - own.ranges), (0, 0)))
        )
        moves.append(listing.pieces.rows)
        move_mw.append(
            np.pad(listing.pieces.unit_mw, ((0, 0), (own.units.start, len(tables.units) - own.units.stop)))
        )
    plants["least_net_mw"], plants["most_net_mw"] = problem.least_net_mw, problem.most_net_mw
    plants["clearance_m"], plants["first_head_m"] = problem.clearance_m, problem.envelope.head_low_m[0]

    lakes = np.zeros((problem.steps, len(tables.reservoirs)), LAKE)
    lakes["river_mm3"], lakes["key"] = problem.river_mm3, _keys(rng, len(tables.reservoirs))
    lakes["min_mm3"], lakes["max_mm3"] = tables.reservoirs["min_mm3"], tables.reservoirs["max_mm3"]
    lakes["low_mm3"], lakes["high_mm3"] = _funnel_mm3(problem, relaxation.water.dualised | is_cautious)
    lakes["keep_low_mm3"], lakes["keep_high_mm3"] = problem.keep_low_mm3, problem.keep_high_mm3
    lakes["water_cost"], lakes["shared"] = evaluation.water_cost, relaxation.water.shared
    lakes["bin_mm3"] = np.where(relaxation.water.shared, 2.0, 1.0) * (
        bin_share * problem.typical_unit_mm3 or 1.0
    )
    return Estimates(
        steps=_steps(problem, evaluation, penalties),
        plants=plants,
        lakes=lakes,
        values=values[1] if len(values) == 2 else np.hstack(values),  # a large one is not copied
        successors=np.concatenate(successors, axis=1),
        first_nodes=np.array([graph.first_node for graph in graphs], np.int64),
        held_prices=held_prices,
        standby_mw=np.ascontiguousarray(problem.standby_mw),
        moves=np.concatenate(moves),
        move_spans=np.concatenate(spans),
        move_mw=np.vstack(move_mw),
        thermal=problem.thermal,
        outlooks=evaluation.fleet.outlook,
        on_prices=np.ascontiguousarray(evaluation.multipliers.commitment),
        room_planes=planes_so_far(problem, evaluation, penalties.reserve_per_mw),
        thermal_keys=_keys(rng, len(problem.thermal))[_like_units(problem.thermal)],
    )


def _steps(problem: Problem, evaluation: Evaluation, penalties: StepPenalties) -> Array:
    steps, prices = np.zeros(problem.steps, STEP), evaluation.multipliers
    steps["balance_price"], steps["power_price"] = prices.balance, evaluation.power_price
    steps["capacity_price"], steps["load_mw"] = evaluation.capacity_price, problem.load_mw
    for name in ("renewable_mw", "reserve_mw", "reserve_price"):
        steps[name] = problem.rows[name]
    used_mw = renewables(problem, prices.balance)[1]
    steps["price_of_constants"] = (
        prices.balance * (problem.load_mw - used_mw)
        + problem.curtailment_per_mw * (steps["renewable_mw"] - used_mw)
        + prices.reserve * steps["reserve_mw"]
    )
    steps["ends_day"] = problem.rows["ends_day"]
    steps["is_market"], steps["has_commitment"] = problem.is_market, problem.has_commitment
    for name, price in penalties._asdict().items():
        steps[name] = price
    steps["per_breach"] = (
        penalties.unserved_per_mw - problem.penalties.unserved_per_mw
    ) * problem.typical_unit_mw
    steps["keep_per_mm3"], steps["room_mw"] = problem.bands()[1][-1], problem.room_mw.sum()
    steps["per_edge"] = problem.penalties.unserved_per_mw * problem.typical_unit_mw
    steps["up_duration"], steps["down_duration"] = problem.products.longest_duration
    steps["rooms_per_mw"] = rooms_per_mw(problem)
    steps["avoids_edges"][:-1] = problem.clearance_m.any()
    return steps


def pull_towards(problem: Problem, estimates: Estimates, volume_mm3: FloatArray, strength: float) -> None:
    """Make straying from `volume_mm3` [step, reservoir] look dear, so that the beam finds a near neighbour.

    Straying by what a unit moves in a step costs `strength` times that energy at a typical price.
    """
    unit_mm3, unit_mw = problem.typical_unit_mm3, problem.typical_unit_mw
    for index, plant in enumerate(estimates.plants.T):
        own, first, cells = plant["own"][0], plant["first_value"][0], plant["cells"][0]
        cell_mm3 = plant["origin_mm3"][:, None] + (np.arange(cells) + 0.5) * plant["cell_mm3"][:, None]
        pull = strength * problem.price_scale * unit_mw * ((cell_mm3 - volume_mm3[:, [own]]) / unit_mm3) ** 2
        for lineup in range(len(problem.moves(index).lineups) * (own >= 0)):
            estimates.values[:, first + lineup * cells :][:, :cells] += pull


def _worth_of_a_start(problem: Problem) -> FloatArray:
    """[step]: a unit's hour at a typical price, falling to nothing at the day's end.

    The bound's price on daily starts holds only on average, and would let the beam use them up too early.
    """
    steps_left = np.searchsorted(problem.day, problem.day, "right") - np.arange(problem.steps) - 1
    return (
        problem.price_scale
        * problem.typical_unit_mw
        / problem.step_h
        * np.sqrt(steps_left * problem.step_h / 24)
    )


def _like_units(thermal: Array) -> Array:
    """A label for units of about one size, with the same times. Which of them runs matters little later."""
    size = np.round(np.log(thermal["max_mw"].clip(1e-9)) / LIKE_SIZE)
    kinds = np.column_stack([size, thermal["min_up_steps"], thermal["min_down_steps"]])
    return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()


def _keys(rng: np.random.Generator, count: int) -> Array:
    return rng.integers(0, 2**62, count)


def _funnel_mm3(problem: Problem, in_good_time: Array) -> tuple[FloatArray, FloatArray]:
    """[step, reservoir]: its targets and, for some, the volumes from which later ones need no haste."""
    gain_mm3 = 0.5 * (problem.down_mm3 @ problem.lower + problem.up_mm3 @ problem.upper) + problem.river_mm3
    loss_mm3 = 0.5 * (problem.down_mm3 @ problem.upper + problem.up_mm3 @ problem.lower) - problem.river_mm3
    gain_mm3[:, ~in_good_time] = loss_mm3[:, ~in_good_time] = np.inf
    bands_mm3 = problem.bands()[0]
    low_mm3, high_mm3 = bands_mm3[:, 0].max(axis=0), bands_mm3[:, 1].min(axis=0)
    for step in range(problem.steps - 1, 0, -1):
        low_mm3[step - 1] = np.maximum(low_mm3[step - 1], low_mm3[step] - gain_mm3[step])
        high_mm3[step - 1] = np.minimum(high_mm3[step - 1], high_mm3[step] + loss_mm3[step])
    return low_mm3, high_mm3
