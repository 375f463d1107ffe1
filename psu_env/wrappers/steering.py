"""Rules that steer the reservoirs to their end targets from any state, a step at a time.

No one rule suits every system, so there are several styles, and the guard tries each in simulation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array, PlantRecord, Record, State, Tables, bundle, dtype_of, inlined, part
from psu_env.wrappers.landing import TASK, land_in_runs, land_in_steps
from psu_env.wrappers.lineup import Lineup, hold_units, is_timed, new_lineup, room_mm3
from psu_env.wrappers.plant_moves import list_reach, moves_around, nearest_move, request_move

# Until the landing: go straight for the target, hold the volumes near it against the rivers, wait, or follow
# a fixed, arbitrary pattern of moves. The many patterns are a last resort, for systems that defeat the rest.
AT_ONCE, HOLD, WAIT, WANDER = range(4)
PATTERNS, PATTERN_STEPS = 384, 24


class StyleRecord(Record):
    pace: int
    landing_steps: int
    pumps_first: int
    order: int


STYLE = dtype_of(StyleRecord)
PLAIN_STYLES = 6


@bundle
class Steering(NamedTuple):
    styles: Array  # STYLE
    tasks: Array  # [order, position] TASK; a plant lands if none after it can correct what it leaves
    shares: Array  # [order, position, reservoir]: the plant's move for each Mm³ that a reservoir lacks
    patterns: Array  # [style, steps left, plant]: a move, as a share of the plant's largest
    lineup: Lineup
    lacking_mm3: Array  # [reservoir] working space


def build_steering(tables: Tables) -> Steering:
    plants, reservoirs = tables.plants, tables.reservoirs
    targeted = np.isfinite(reservoirs["end_mm3"])
    rounding_mm3, lineup = tables.settings["volume_tolerance_mm3"][0], new_lineup(tables)
    tolerance_mm3 = np.where(targeted, reservoirs["end_tolerance_mm3"] + rounding_mm3 / 4, np.inf)
    gains = np.zeros((len(reservoirs), len(plants)))  # of each targeted reservoir, for 1 Mm³ generated
    for index, plant in enumerate(plants):
        if tables.units["scheduled"][plant["first_unit"] : plant["end_unit"]].any():
            gains[[plant["lower"], plant["upper"]], index] = 1, -1
    gains *= targeted[:, None]
    weights = 1 / np.maximum(
        tolerance_mm3, 100 * rounding_mm3
    )  # where targets disagree, the tightest counts most
    tasks, shares = np.tile(_tasks(tables, lineup), (2, 1)), np.zeros((2, len(plants), len(reservoirs)))
    for which, order in enumerate((np.arange(len(plants)), np.arange(len(plants))[::-1])):
        ranks = [np.linalg.matrix_rank(gains[:, order[position:]]) for position in range(len(plants))]
        lands = np.diff([*ranks, 0]) < 0
        tasks[which] = tasks[which, order]
        tasks["lands"][which] = lands
        landing = np.maximum(np.abs(gains[:, order[lands]]).sum(axis=1), 1)
        for position, index in enumerate(order):
            own_mm3 = (tolerance_mm3 / landing)[gains[:, index] != 0].min(initial=np.inf)
            tasks["tolerance_mm3"][which, position] = 0.98 * own_mm3
            inverse = np.linalg.pinv(weights[:, None] * gains[:, order[position:]], rcond=1e-12)
            shares[which, position] = inverse[0] * weights
    styles, patterns = _styles(len(plants))
    return Steering(styles, tasks, shares, patterns, lineup, np.zeros(len(reservoirs)))


def _tasks(tables: Tables, lineup: Lineup) -> Array:
    tasks, timed = np.zeros(len(tables.plants), TASK), is_timed(tables)
    for index, (task, plant) in enumerate(zip(tasks, tables.plants, strict=True)):
        own = slice(plant["first_unit"], plant["end_unit"])
        units = tables.units[own]
        curves = tables.curves[units["first_curve"][:, None] + np.arange(plant["edges"] + 1)]
        task["plant"], task["in_runs"] = index, timed[index] or curves["zones"].any()
        task["least_mm3"] = lineup.least["mm3"][0, own].max()
        task["run_steps"] = units["min_run_steps"].max(initial=1)
        task["pause_steps"] = np.maximum(units["min_rest_steps"], units["reversal_steps"]).max()
    return tasks


def _styles(plants: int) -> tuple[Array, Array]:
    styles = [(pace, 3, first, 1 - first) for pace in (AT_ONCE, HOLD, WAIT) for first in (1, 0)]
    styles += [(WANDER, 1 + k % 4, k // 4 % 2, k // 8 % 2) for k in range(PATTERNS)]
    rng = np.random.default_rng(0)
    shape = (len(styles), PATTERN_STEPS + 1, plants)
    leaning, spread = rng.uniform(-1, 1, (2, len(styles), 1, plants))
    return np.array(styles, STYLE), leaning + spread * rng.standard_normal(shape)


@inlined
def expected_miss_mm3(tables: Tables, steering: Steering, state: State, steps: int) -> float:
    """How far beyond tolerance the targets are missed after so many idle steps. Fills `lacking_mm3`."""
    row, miss_mm3 = state.clock[0].start_row + state.clock[0].step, 0.0
    for index in range(len(tables.reservoirs)):
        reservoir, store = tables.reservoirs[index], state.stores[0, index]
        target_mm3 = store.start_mm3 if reservoir.ends_at_start else reservoir.end_mm3
        river_mm3 = steering.lineup.river_mm3[row + steps, index] - steering.lineup.river_mm3[row, index]
        lacking_mm3 = 0.0 if np.isnan(target_mm3) else target_mm3 - store.volume_mm3 - river_mm3
        steering.lacking_mm3[index] = lacking_mm3
        allowed_mm3 = reservoir.end_tolerance_mm3 + tables.settings[0].volume_tolerance_mm3 / 2
        miss_mm3 += max(abs(lacking_mm3) - allowed_mm3, 0.0)
    return miss_mm3


@part
def steer(tables: Tables, steering: Steering, state: State, style_index: int, request_mw: Array) -> bool:
    """Write a style's request for copy 0, and say whether any unit runs."""
    style, left = steering.styles[style_index], tables.settings[0].steps - state.clock[0].step
    pace, lineup, runs = style.pace if left > style.landing_steps else AT_ONCE, steering.lineup, False
    if pace == WAIT or (
        pace != WANDER and expected_miss_mm3(tables, steering, state, 1 if pace == HOLD else left) == 0
    ):
        for index in range(len(tables.plants)):
            runs |= hold_units(tables, state, 0, index, request_mw) != 0
        return runs
    for position in range(len(tables.plants)):
        task = steering.tasks[style.order, position]
        plant = tables.plants[task.plant]
        task.due_mm3 = 0.0
        for index in range(len(tables.reservoirs)):
            task.due_mm3 += steering.shares[style.order, position, index] * steering.lacking_mm3[index]
        has_landed = task.lands and pace == AT_ONCE and abs(task.due_mm3) <= task.tolerance_mm3
        if has_landed and not task.in_runs:  # it rests, and lining up its units would take most of the time
            hold_units(tables, state, 0, task.plant, request_mw)
            _count_as_moved(steering, plant, task.due_mm3 if left > 1 else 0.0)
            continue
        list_reach(tables, lineup, state, task.plant)
        task.up_mm3 = room_mm3(tables, lineup, state, 0, plant, True)
        task.down_mm3 = room_mm3(tables, lineup, state, 0, plant, False)
        if pace == WANDER:
            share = steering.patterns[style_index, left, task.plant]
            most_mm3 = moves_around(lineup, np.copysign(np.inf, share))[0]
            move_mm3 = moves_around(lineup, abs(share) * most_mm3)[1]
        elif not task.lands or pace != AT_ONCE:
            move_mm3 = nearest_move(lineup, task.due_mm3, task.up_mm3, task.down_mm3)
        elif task.in_runs:
            move_mm3 = land_in_runs(tables, lineup, state, task, style.pumps_first, request_mw)
        else:
            move_mm3 = land_in_steps(lineup, task, left, style.pumps_first)
        request_move(tables, lineup, state, task.plant, move_mm3, request_mw)
        runs |= move_mm3 != 0 or pace == WANDER
        if pace != WANDER:
            _count_as_moved(steering, plant, task.due_mm3 if task.lands and left > 1 else move_mm3)
    return runs


@inlined
def _count_as_moved(steering: Steering, plant: PlantRecord, water_mm3: float) -> None:
    steering.lacking_mm3[plant.lower] -= water_mm3
    steering.lacking_mm3[plant.upper] += water_mm3
