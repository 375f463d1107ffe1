"""One or two plants that are planned together: the volumes that describe them, and their joint moves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from baselines.dynamic.kernels import AXIS, MOVE
from baselines.dynamic.moves import plant_moves
from psu_env.core.layout import NO_HISTORY, Array, State, Tables
from psu_env.scenario import FloatArray

MOST_SETS_ALONE, MOST_SETS_IN_A_PAIR = 24, 8
MOST_VALUES = 40_000_000  # of four bytes each: the grid is coarser on a long horizon


@dataclass(frozen=True, eq=False)
class Block:
    """A pair runs whole units at full output. A plant alone also has part loads and start costs."""

    plants: tuple[int, ...]
    units: Array  # the block's columns among all units
    axes: Array  # [2] AXIS
    along: FloatArray  # [reservoir, axis]: how each volume follows the two that are tracked
    weights: Array  # [plant]: the block's head ranges as one number are weights @ ranges
    moves: Array  # [ranges, move] MOVE
    unit_mw: FloatArray  # [ranges, move, unit of the block]
    allowed: Array  # [hour, ranges, move]
    group_modes: Array  # [group, unit of the block]: moves that run the same units share a group

    def start_costs(self, tables: Tables, modes: Array) -> FloatArray:
        """[..., group]: the cost of going from some modes of the block's units to each group's."""
        if len(self.group_modes) == 1:
            return np.zeros((*modes.shape[:-1], 1))
        units, before = tables.units[self.units], modes[..., None, :]
        price = np.where(self.group_modes > 0, units["turbine_start_cost"], units["pump_start_cost"])
        starts = (self.group_modes != 0) & (before != self.group_modes) & (before != NO_HISTORY)
        return (price * starts).sum(axis=-1)


def end_targets_mm3(tables: Tables, state: State) -> FloatArray:
    """NaN where the end is free."""
    reservoirs = tables.reservoirs
    return np.where(reservoirs["ends_at_start"], state.stores["start_mm3"][0], reservoirs["end_mm3"])


def build_block(tables: Tables, state: State, plants: tuple[int, ...], nodes: int, largest: bool) -> Block:
    """`nodes` is the most on one axis. The smallest reservoirs are tracked, or else the `largest`."""
    alone = len(plants) == 1
    records = tables.plants[list(plants)]
    units = np.concatenate([np.arange(plant["first_unit"], plant["end_unit"]) for plant in records])
    fills = np.zeros((len(tables.reservoirs), len(plants)))  # Mm³ gained for each Mm³ that a plant sends down
    fills[records["lower"], range(len(plants))], fills[records["upper"], range(len(plants))] = 1.0, -1.0
    tracked = _tracked(tables, fills, largest)
    shifts, along = np.zeros((2, len(plants))), np.zeros((len(fills), 2))
    shifts[-len(tracked) :] = fills[tracked]
    along[:, -len(tracked) :] = (fills @ np.linalg.pinv(fills[tracked])).round()

    has_starts = alone and any(
        tables.units[f"{kind}_start_cost"][units].any() for kind in ("pump", "turbine")
    )
    values_per_node = int(tables.settings["steps"][0]) * (2 * MOST_SETS_ALONE if has_starts else 1)
    nodes = max(min(nodes, int((MOST_VALUES / values_per_node) ** (1 / len(tracked)))), 16)
    axes = _axes(tables, state, tracked, along, nodes)
    spacing_mm3, most_sets = (
        (2 * axes["step_mm3"][1], MOST_SETS_ALONE) if alone else (None, MOST_SETS_IN_A_PAIR)
    )
    own = [plant_moves(tables, plant, spacing_mm3, most_sets) for plant in plants]

    # Every range of each plant with every range of the other, and likewise every move.
    range_counts, move_counts = zip(*(moves.water_mm3.shape for moves in own), strict=True)
    range_of = np.indices(range_counts).reshape(len(own), -1, 1)
    move_of = np.indices(move_counts).reshape(len(own), 1, -1)
    picks = list(zip(own, range_of, move_of, strict=True))
    unit_mw = np.concatenate([moves.unit_mw[r, m] for moves, r, m in picks], axis=-1)
    water_mm3 = np.stack([moves.water_mm3[r, m] for moves, r, m in picks], axis=-1)
    joint = np.zeros(unit_mw.shape[:2], MOVE)
    joint["net_mw"] = unit_mw.sum(axis=-1)
    joint["reserve_mw"] = sum(moves.reserve_mw[r, m] for moves, r, m in picks)
    joint["shift_0"], joint["shift_1"] = water_mm3 @ shifts[0], water_mm3 @ shifts[1]
    joint["joins_next"] = own[0].joins_next if alone else False
    group_modes = np.zeros((1, len(units)))
    if has_starts:
        group_modes, groups = np.unique(np.sign(unit_mw).reshape(-1, len(units)), axis=0, return_inverse=True)
        joint["group"] = groups.reshape(joint.shape)
    weights = np.zeros(len(tables.plants), np.int64)
    weights[list(plants)] = 1 if alone else (range_counts[1], 1)
    allowed = np.logical_and.reduce([moves.allowed[:, r, m] for moves, r, m in picks])
    return Block(plants, units, axes, along, weights, joint, unit_mw, allowed, group_modes)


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
    axes = np.array([(0.0, 1.0, 0.0, 0.0, 1, -1)] * 2, AXIS)
    volumes_mm3, targets_mm3 = state.stores["volume_mm3"][0], end_targets_mm3(tables, state)
    reach_mm3 = _reach_mm3(tables, state)
    lows = np.maximum(tables.reservoirs["min_mm3"], volumes_mm3 - reach_mm3)
    highs = np.minimum(tables.reservoirs["max_mm3"], volumes_mm3 + reach_mm3)
    step_mm3 = max((highs - lows)[tracked].max() / nodes, 1e-9)
    for axis, index in enumerate(tracked, start=2 - len(tracked)):
        own_step_mm3 = max(min(step_mm3, (highs[index] - lows[index]) / (nodes / 4)), 1e-9)
        anchor_mm3 = volumes_mm3[index]
        for other in [index, *np.flatnonzero((along[:, axis] != 0) & (along[:, 1 - axis] == 0))]:
            if not np.isnan(targets_mm3[other]):
                anchor_mm3 += (targets_mm3[other] - volumes_mm3[other]) * along[other, axis]
                break
        first_mm3 = anchor_mm3 - own_step_mm3 * math.ceil((anchor_mm3 - lows[index]) / own_step_mm3)
        count = int((highs[index] - first_mm3) / own_step_mm3) + 3
        axes[axis] = first_mm3, own_step_mm3, lows[index], highs[index], count, index
    return axes


def _reach_mm3(tables: Tables, state: State) -> float:
    """More than any volume can change in the episode."""
    curves = tables.curves
    turbine_mm3 = tables.points["y"][curves["first_point"] + curves["points"] - 1]
    unit_mm3 = max(turbine_mm3.max(), (curves["pump_max_mw"] * curves["pump_mm3_per_mw"]).max())
    first, hours = int(state.clock["start_row"][0]), len(tables.merit_orders)
    rivers = tables.rivers[first : first + hours]
    return hours * len(tables.units) * unit_mm3 + rivers["inflow_mm3"].sum() + rivers["outflow_mm3"].sum()
