"""Rules that steer the reservoirs to their end targets from any state, an hour at a time.

No one rule suits every system, so there are several styles, and the guard tries each in simulation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import VOLUME_TOLERANCE_MM3, Array, State, Tables, inlined, kernel, record
from psu_env.wrappers.plant_moves import (
    moves_around,
    request_move,
    river_so_far_mm3,
    room_mm3,
    unit_span_mm3,
)

# Until the landing: go straight for the target, hold the volumes near it against the rivers, wait, or follow
# a fixed, arbitrary pattern of moves. The many patterns are a last resort, for systems that defeat the rest.
AT_ONCE, HOLD, WAIT, WANDER = range(4)
PATTERNS, PATTERN_H = 384, 24
STYLE = record(ints="pace landing_h pumps_first order")
PLAIN_STYLES = 6
TURN = record("tolerance_mm3", "plant lands")


class Steering(NamedTuple):
    styles: Array  # STYLE
    turns: Array  # [order, position] TURN; a plant lands if none after it can correct what it leaves
    shares: Array  # [order, position, reservoir]: the plant's move for each Mm³ that a reservoir lacks
    patterns: Array  # [style, hours left, plant]: a move, as a share of the plant's largest
    river_mm3: Array  # from `river_so_far_mm3`
    lacking_mm3: Array  # [reservoir] working space


def build_steering(tables: Tables) -> Steering:
    plants, reservoirs = tables.plants, tables.reservoirs
    targeted = np.isfinite(reservoirs["end_mm3"])
    tolerance_mm3 = np.where(targeted, reservoirs["end_tolerance_mm3"] + VOLUME_TOLERANCE_MM3 / 4, np.inf)
    gains = np.zeros((len(reservoirs), len(plants)))  # of each targeted reservoir, for 1 Mm³ generated
    for index, plant in enumerate(plants):
        if tables.units["scheduled"][plant["first_unit"] : plant["end_unit"]].any():
            gains[[plant["lower"], plant["upper"]], index] = 1, -1
    gains *= targeted[:, None]
    weights = 1 / np.maximum(tolerance_mm3, 1e-4)  # where targets disagree, the tightest counts most
    turns, shares = np.zeros((2, len(plants)), TURN), np.zeros((2, len(plants), len(reservoirs)))
    for which, order in enumerate((np.arange(len(plants)), np.arange(len(plants))[::-1])):
        ranks = [np.linalg.matrix_rank(gains[:, order[position:]]) for position in range(len(plants))]
        lands = np.diff([*ranks, 0]) < 0
        landing = np.maximum(np.abs(gains[:, order[lands]]).sum(axis=1), 1)
        for position, index in enumerate(order):
            own_mm3 = (tolerance_mm3 / landing)[gains[:, index] != 0].min(initial=np.inf)
            turns[which, position] = 0.98 * own_mm3, index, lands[position]
            inverse = np.linalg.pinv(weights[:, None] * gains[:, order[position:]], rcond=1e-12)
            shares[which, position] = inverse[0] * weights
    styles, patterns = _styles(len(plants))
    return Steering(styles, turns, shares, patterns, river_so_far_mm3(tables), np.zeros(len(reservoirs)))


def _styles(plants: int) -> tuple[Array, Array]:
    styles = [(pace, 3, first, 1 - first) for pace in (AT_ONCE, HOLD, WAIT) for first in (1, 0)]
    styles += [(WANDER, 1 + k % 4, k // 4 % 2, k // 8 % 2) for k in range(PATTERNS)]
    rng = np.random.default_rng(0)
    shape = (len(styles), PATTERN_H + 1, plants)
    leaning, spread = rng.uniform(-1, 1, (2, len(styles), 1, plants))
    return np.array(styles, STYLE), leaning + spread * rng.standard_normal(shape)


@kernel
def expected_miss_mm3(tables: Tables, steering: Steering, state: State, hours: int) -> float:
    """How far beyond tolerance the targets are missed after so many idle hours. Fills `lacking_mm3`."""
    row, miss_mm3 = state.clock[0].start_row + state.clock[0].step, 0.0
    for index in range(len(tables.reservoirs)):
        reservoir, store = tables.reservoirs[index], state.stores[0, index]
        target_mm3 = store.start_mm3 if reservoir.ends_at_start else reservoir.end_mm3
        river_mm3 = steering.river_mm3[row + hours, index] - steering.river_mm3[row, index]
        lacking_mm3 = 0.0 if np.isnan(target_mm3) else target_mm3 - store.volume_mm3 - river_mm3
        steering.lacking_mm3[index] = lacking_mm3
        miss_mm3 += max(abs(lacking_mm3) - reservoir.end_tolerance_mm3 - VOLUME_TOLERANCE_MM3 / 2, 0.0)
    return miss_mm3


@kernel
def steer(tables: Tables, steering: Steering, state: State, style_index: int, request_mw: Array) -> bool:
    """Write a style's request for copy 0, and say whether any unit runs."""
    style, left_h = steering.styles[style_index], tables.settings[0].steps - state.clock[0].step
    pace = style.pace if left_h > style.landing_h else AT_ONCE
    for unit in range(len(request_mw)):
        request_mw[unit] = 0.0
    if pace == WANDER:
        for index in range(len(tables.plants)):
            share = steering.patterns[style_index, left_h, index]
            most_mm3 = moves_around(tables, state, index, np.copysign(np.inf, share))[0]
            move_mm3 = moves_around(tables, state, index, abs(share) * most_mm3)[1]
            request_move(tables, state, index, move_mm3, request_mw)
        return True
    if pace == WAIT or expected_miss_mm3(tables, steering, state, 1 if pace == HOLD else left_h) == 0:
        return False
    runs = False
    for position in range(len(tables.plants)):
        turn = steering.turns[style.order, position]
        plant, due_mm3 = tables.plants[turn.plant], 0.0
        for index in range(len(tables.reservoirs)):
            due_mm3 += steering.shares[style.order, position, index] * steering.lacking_mm3[index]
        up_mm3 = room_mm3(tables, state, 0, steering.river_mm3, plant, True)
        down_mm3 = room_mm3(tables, state, 0, steering.river_mm3, plant, False)
        if turn.lands and pace == AT_ONCE:
            move_mm3 = _landing_move(
                tables, state, turn.plant, due_mm3, turn.tolerance_mm3, up_mm3, down_mm3, style.pumps_first
            )
        else:
            move_mm3 = _nearest_move(tables, state, turn.plant, due_mm3, up_mm3, down_mm3)
        request_move(tables, state, turn.plant, move_mm3, request_mw)
        runs |= move_mm3 != 0
        planned_mm3 = due_mm3 if turn.lands and left_h > 1 else move_mm3
        steering.lacking_mm3[plant.lower] -= planned_mm3
        steering.lacking_mm3[plant.upper] += planned_mm3
    return runs


@kernel
def _nearest_move(
    tables: Tables, state: State, index: int, water_mm3: float, up_mm3: float, down_mm3: float
) -> float:
    smaller_mm3, nearest_mm3 = moves_around(tables, state, index, min(max(water_mm3, -up_mm3), down_mm3))
    return nearest_mm3 if -up_mm3 <= nearest_mm3 <= down_mm3 else smaller_mm3


@inlined
def _landing_move(
    tables: Tables,
    state: State,
    index: int,
    due_mm3: float,
    tolerance_mm3: float,
    up_mm3: float,
    down_mm3: float,
    pumps_first: int,
) -> float:
    """This hour's part of moving `due_mm3` in all. Pumps come whole, so a turbine makes up the fraction."""
    if abs(due_mm3) <= tolerance_mm3:
        return 0.0
    nearest_mm3 = _nearest_move(tables, state, index, due_mm3, up_mm3, down_mm3)
    if abs(nearest_mm3 - due_mm3) <= tolerance_mm3 or state.clock[0].step == tables.settings[0].steps - 1:
        return nearest_mm3

    # In two hours: some pumps, and a generating hour before or after them.
    plant, pumped_mm3, one_pump_mm3 = tables.plants[index], 0.0, 0.0
    best_mm3, best_score = 0.0, -1.0
    for unit in range(plant.first_unit, plant.end_unit):
        pumped_mm3 += unit_span_mm3(tables, state, 0, unit, True)[1]
        one_pump_mm3 = one_pump_mm3 or pumped_mm3
        generated_mm3 = moves_around(tables, state, index, due_mm3 + pumped_mm3)[1]
        if pumped_mm3 == 0 or generated_mm3 <= 0 or abs(generated_mm3 - pumped_mm3 - due_mm3) > tolerance_mm3:
            continue
        may_pump, may_generate = pumped_mm3 <= up_mm3, generated_mm3 <= down_mm3
        pumps = may_pump and (pumps_first != 0 or not may_generate)
        # The head may change range in between, so it is safer if the turbines could do a little more or less.
        score = 0.0
        for factor in (0.95, 1.05):
            score += moves_around(tables, state, index, generated_mm3 * factor)[0] == generated_mm3 * factor
        if (may_pump or may_generate) and score > best_score:
            best_mm3, best_score = -pumped_mm3 if pumps else generated_mm3, score
    if best_score >= 0:
        return best_mm3

    if due_mm3 > 0:  # in equal hours, so that the last is not left with less than a turbine's minimum
        most_mm3 = moves_around(tables, state, index, np.inf)[0]
        even_mm3 = due_mm3 / np.ceil((due_mm3 - tolerance_mm3) / most_mm3) if most_mm3 > 0 else 0.0
        nearest_mm3 = _nearest_move(tables, state, index, even_mm3, up_mm3, down_mm3)
    if nearest_mm3 == 0 and one_pump_mm3 <= up_mm3:  # too near to move straight there: step away
        return -one_pump_mm3
    return nearest_mm3
