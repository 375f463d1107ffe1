"""One or two plants that are planned together: the volumes that describe them, and their joint moves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from baselines.dynamic.kernels import AXIS, MOVE
from baselines.dynamic.stage_cost import StageCost
from baselines.problem.moves import Listing, PlantMoves
from psu_env.core.layout import Array, State, Tables
from psu_env.scenario import FloatArray

MOST_PART_LOADS = 400  # in one range of a plant alone
MOST_LOADS_IN_A_PAIR, MOST_RANGES_IN_A_PAIR = 17, 6  # of each plant
MOST_VALUES = 40_000_000  # of four bytes each: the grid is coarser on a long horizon


class Moves(NamedTuple):
    rows: Array  # MOVE
    spans: Array  # [table, ranges]: the first and end of its rows
    unit_mw: FloatArray  # [move, unit]


@dataclass(frozen=True, eq=False)
class Block:
    """A pair runs whole units at full output, in a few of its ranges. A plant alone has all its moves."""

    moves: dict[int, PlantMoves]  # by plant
    axes: Array  # [2] AXIS
    along: FloatArray  # [reservoir, axis]: how each volume follows the two that are tracked
    codes: Array  # [plant, range]: their sum is the block's head ranges as one number
    table: Array  # [step of the episode]; add 1 where the price is negative
    points: Moves  # for the value function
    pieces: Moves  # for the choice from a true state
    switch_costs: FloatArray  # [from, to] lineup


def end_targets_mm3(tables: Tables, state: State) -> FloatArray:
    """NaN where the end is free."""
    reservoirs = tables.reservoirs
    return np.where(reservoirs["ends_at_start"], state.stores["start_mm3"][0], reservoirs["end_mm3"])


def build_block(
    stage: StageCost, state: State, moves: dict[int, PlantMoves], nodes: int, largest: bool
) -> Block:
    """`nodes` is the most on one axis. The smallest reservoirs are tracked, or else the `largest`."""
    tables, plants = stage.plants, list(moves)
    records = tables.plants[plants]
    fills = np.zeros((len(tables.reservoirs), len(plants)))  # Mm³ gained for each Mm³ that a plant sends down
    fills[records["lower"], range(len(plants))], fills[records["upper"], range(len(plants))] = 1.0, -1.0
    tracked = _tracked(tables, fills, largest)
    shifts, along = np.zeros((2, len(plants))), np.zeros((len(fills), 2))
    shifts[-len(tracked) :] = fills[tracked]
    along[:, -len(tracked) :] = (fills @ np.linalg.pinv(fills[tracked])).round()

    own, codes = moves[plants[0]], np.zeros((len(tables.plants), tables.plants["edges"].max() + 1), np.int64)
    switch_costs = np.zeros((1, 1))
    if len(plants) == 1:
        switch_costs = own.lineups.switch_costs(tables.settings["per_breach"][0], stage.running_costs)
    most_nodes = (MOST_VALUES / len(stage.stages) / len(switch_costs)) ** (1 / len(tracked))
    axes = _axes(tables, state, tracked, along, max(min(nodes, int(most_nodes)), 16))
    if len(plants) > 1:
        table, joint = _joint_moves(stage, moves, shifts, codes)
        return Block(moves, axes, along, codes, table, joint, joint, switch_costs)

    codes[plants[0]], negative = np.arange(codes.shape[1]), may_be_negative(stage)
    pieces, spacing_mm3 = own.exact(negative), 2 * axes["step_mm3"][1]
    length_mm3 = pieces.pieces.rows["width_mm3"][slice(*pieces.spans[own.table[0], 0])].sum()
    points = own.points(negative, spacing_mm3 * max(math.ceil(length_mm3 / MOST_PART_LOADS / spacing_mm3), 1))
    listed = (_as_moves(stage, own, each, shifts[:, 0]) for each in (points, pieces))
    return Block(moves, axes, along, codes, own.table, next(listed), next(listed), switch_costs)


def may_be_negative(stage: StageCost) -> bool:
    return bool(negative_steps(stage.stages).any())


def negative_steps(stages: Array) -> Array:
    """Where less power for the same water earns more."""
    return (stages["price"] < stages["reserve_price"]) & (stages["points"] == 0)


def _as_moves(stage: StageCost, own: PlantMoves, listing: Listing, shifts: FloatArray) -> Moves:
    (pieces, unit_mw, free_unit), rows = listing.pieces, np.zeros(len(listing.pieces.rows), MOVE)
    rows["net_mw"], rows["rise_mw"] = pieces["power_mw"], pieces["width_mm3"] * pieces["mw_per_mm3"]
    if stage.running_costs:
        rows["cost"], rows["rise_cost"] = pieces["cost"], pieces["width_mm3"] * pieces["cost_per_mm3"]
    rows["shift_0"], rows["shift_1"] = np.outer(shifts, pieces["water_mm3"])
    rows["width_mm3"], rows["free_unit"] = shifts[1] * pieces["width_mm3"], own.units.start + free_unit
    rows["idle"] = ~unit_mw.any(axis=1)
    for name in ("capacity_mw", "lineup", "running"):
        rows[name] = pieces[name]
    others = own.units.start, len(stage.plants.units) - own.units.stop
    return Moves(rows, listing.spans, np.pad(unit_mw, ((0, 0), others)))


def _joint_moves(
    stage: StageCost, moves: dict[int, PlantMoves], shifts: FloatArray, codes: Array
) -> tuple[Array, Moves]:
    """Each step's table, and every move of one plant with every move of the other. Fills in `codes`."""
    listed, loads, weight = [], [], 1
    for (plant, own), shift in zip(moves.items(), shifts.T, strict=True):
        bins = min(own.ranges, MOST_RANGES_IN_A_PAIR)
        codes[plant, : own.ranges], weight = (
            weight * (np.arange(own.ranges) * bins // own.ranges),
            weight * bins,
        )
        listing, middles = own.exact(False), ((np.arange(bins) + 0.5) * own.ranges / bins).astype(int)
        listed.append(_as_moves(stage, own, listing, shift))
        loads.append(
            [
                [_full_loads(listing.pieces.rows, *span) for span in spans[middles]]
                for spans in listing.spans[::2]
            ]
        )
    pairs, table = np.unique([own.table // 2 for own in moves.values()], axis=1, return_inverse=True)
    picks = [
        np.array(list(product(first, second))).T
        for one, other in pairs.T
        for second, first in product(loads[1][other], loads[0][one])
    ]
    ends = np.cumsum([0, *(each.shape[1] for each in picks)])
    spans = np.column_stack([ends[:-1], ends[1:]]).reshape(pairs.shape[1], -1, 2).repeat(2, axis=0)
    first, second = np.hstack(picks)
    rows, added = listed[0].rows[first], listed[1].rows[second]
    for name in ("net_mw", "capacity_mw", "cost", "shift_0", "shift_1", "running"):
        rows[name] += added[name]
    rows["idle"], rows["lineup"] = rows["idle"] & added["idle"], 0
    return 2 * table.ravel(), Moves(rows, spans, listed[0].unit_mw[first] + listed[1].unit_mw[second])


def _full_loads(pieces: Array, first: int, end: int) -> Array:
    """Idling, and for some counts of running units the corner with the most power."""
    corners = first + np.flatnonzero(pieces["width_mm3"][first:end] == 0)
    corners = corners[np.argsort(-np.abs(pieces["power_mw"][corners]), kind="stable")]
    fullest = corners[np.unique(pieces["count"][corners], return_index=True)[1]]
    spread = np.linspace(0, len(fullest) - 1, MOST_LOADS_IN_A_PAIR).round().astype(int)
    return np.union1d(
        fullest[spread], corners[(pieces["power_mw"][corners] == 0) & (pieces["water_mm3"][corners] == 0)]
    )


def _tracked(tables: Tables, fills: FloatArray, largest: bool) -> list[int]:
    """Reservoirs whose volumes tell what each plant has moved, the larger last."""
    usable_mm3 = tables.reservoirs["max_mm3"] - tables.reservoirs["min_mm3"]
    tracked: list[int] = []
    for index in np.argsort(-usable_mm3 if largest else usable_mm3, kind="stable").tolist():
        if np.linalg.matrix_rank(fills[[*tracked, index]]) > len(tracked):
            tracked.append(index)
    return sorted(tracked, key=lambda index: usable_mm3[index])


def _axes(tables: Tables, state: State, tracked: list[int], along: FloatArray, nodes: int) -> Array:
    """Even grids over the volumes within reach, each with a node on its end target."""
    axes, rounding_mm3 = np.zeros(2, AXIS), 1e-3 * tables.settings["volume_tolerance_mm3"][0]
    axes["step_mm3"], axes["rounding_mm3"], axes["nodes"], axes["reservoir"] = 1.0, rounding_mm3, 1, -1
    volumes_mm3, targets_mm3 = state.stores["volume_mm3"][0], end_targets_mm3(tables, state)
    reach_mm3 = _reach_mm3(tables, state)
    lows = np.maximum(tables.reservoirs["min_mm3"], volumes_mm3 - reach_mm3)
    highs = np.minimum(tables.reservoirs["max_mm3"], volumes_mm3 + reach_mm3)
    step_mm3 = max((highs - lows)[tracked].max() / nodes, rounding_mm3)
    for axis, index in enumerate(tracked, start=2 - len(tracked)):
        own_step_mm3 = max(min(step_mm3, (highs[index] - lows[index]) / (nodes / 4)), rounding_mm3)
        anchor_mm3 = volumes_mm3[index]
        for other in [index, *np.flatnonzero((along[:, axis] != 0) & (along[:, 1 - axis] == 0))]:
            if not np.isnan(targets_mm3[other]):
                anchor_mm3 += (targets_mm3[other] - volumes_mm3[other]) * along[other, axis]
                break
        first_mm3 = anchor_mm3 - own_step_mm3 * math.ceil((anchor_mm3 - lows[index]) / own_step_mm3)
        count = int((highs[index] - first_mm3) / own_step_mm3) + 3
        own = axes[axis]
        own["first_mm3"], own["step_mm3"], own["nodes"] = first_mm3, own_step_mm3, count
        own["min_mm3"], own["max_mm3"], own["reservoir"] = lows[index], highs[index], index
    return axes


def _reach_mm3(tables: Tables, state: State) -> float:
    """More than any volume can change in the episode."""
    curves = tables.curves
    turbine_mm3 = tables.points["y"][curves["first_point"] + curves["points"] - 1]
    unit_mm3 = max(turbine_mm3.max(), (curves["pump_max_mw"] * curves["pump_mm3_per_mw"]).max())
    first, steps = int(state.clock["start_row"][0]), len(tables.merit_orders)
    rivers = tables.rivers[first : first + steps]
    return steps * len(tables.units) * unit_mm3 + rivers["inflow_mm3"].sum() + rivers["outflow_mm3"].sum()
