"""How one plant moves just the water that is due. Pumps come whole, so a turbine makes up the fraction."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array, Record, State, Tables, dtype_of, inlined, part
from psu_env.wrappers.lineup import Lineup
from psu_env.wrappers.plant_moves import moves_around, nearest_move, request_move


class TaskRecord(Record):
    """The plant's present task. `least_mm3`, `run_steps` and `pause_steps` are the largest of its units'."""

    due_mm3: float
    up_mm3: float
    down_mm3: float
    tolerance_mm3: float
    least_mm3: float
    plant: int
    lands: int
    in_runs: int
    run_steps: int
    pause_steps: int


TASK = dtype_of(TaskRecord)
SPARE_STEPS = 3  # by which a landing may be drawn out, to find powers outside the forbidden zones


@inlined
def land_in_steps(lineup: Lineup, task: TaskRecord, left: int, pumps_first: int) -> float:
    """This step's move, for units that may do anything in each step, when more than the tolerance is due."""
    due_mm3, tolerance_mm3, up_mm3, down_mm3 = task.due_mm3, task.tolerance_mm3, task.up_mm3, task.down_mm3
    nearest_mm3 = nearest_move(lineup, due_mm3, up_mm3, down_mm3)
    if abs(nearest_mm3 - due_mm3) <= tolerance_mm3 or left == 1:
        return nearest_mm3

    # In two steps: some pumps, and a generating step before or after them.
    pumped_mm3, one_pump_mm3, best_mm3, best_score = 0.0, 0.0, 0.0, -1.0
    for position in range(lineup.sizes[1].reaches):
        pumped_mm3 = lineup.reach[1, position].high_mm3
        one_pump_mm3 = one_pump_mm3 or pumped_mm3
        generated_mm3 = moves_around(lineup, due_mm3 + pumped_mm3)[1]
        if generated_mm3 <= 0 or abs(generated_mm3 - pumped_mm3 - due_mm3) > tolerance_mm3:
            continue
        may_pump, may_generate = pumped_mm3 <= up_mm3, generated_mm3 <= down_mm3
        pumps = may_pump and (pumps_first != 0 or not may_generate)
        # The head may change range in between, so it is safer if the turbines could do a little more or less.
        score = 0.0
        for factor in (0.95, 1.05):
            score += moves_around(lineup, generated_mm3 * factor)[0] == generated_mm3 * factor
        if (may_pump or may_generate) and score > best_score:
            best_mm3, best_score = -pumped_mm3 if pumps else generated_mm3, score
    if best_score >= 0:
        return best_mm3

    if due_mm3 > 0:  # in equal steps, so that the last is not left with less than a turbine's minimum
        most_mm3 = moves_around(lineup, np.inf)[0]
        even_mm3 = due_mm3 / np.ceil((due_mm3 - tolerance_mm3) / most_mm3) if most_mm3 > 0 else 0.0
        nearest_mm3 = nearest_move(lineup, even_mm3, up_mm3, down_mm3)
    if nearest_mm3 == 0 and one_pump_mm3 <= up_mm3:  # too near to move straight there: step away
        return -one_pump_mm3
    return nearest_mm3


@part
def land_in_runs(
    tables: Tables, lineup: Lineup, state: State, task: TaskRecord, pumps_first: int, spare_mw: Array
) -> float:
    """This step's move, under rules on time or zones: pump past the target, pause, and generate back."""
    due_mm3, up_mm3, down_mm3 = task.due_mm3, task.up_mm3, task.down_mm3
    left, resting_mm3 = tables.settings[0].steps - state.clock[0].step, moves_around(lineup, 0.0)[1]
    if abs(due_mm3) <= task.tolerance_mm3:
        return resting_mm3

    most_mm3 = moves_around(lineup, np.copysign(np.inf, due_mm3))[0]
    if most_mm3 * due_mm3 > 0:
        fewest = np.ceil((abs(due_mm3) - task.tolerance_mm3) / abs(most_mm3))
        if fewest > min(left, task.run_steps + SPARE_STEPS):
            return nearest_move(lineup, due_mm3, up_mm3, down_mm3)
        for steps in range(int(fewest), min(int(fewest) + task.run_steps + SPARE_STEPS, left) + 1):
            even_mm3 = nearest_move(lineup, due_mm3 / steps, up_mm3, down_mm3)
            if abs(even_mm3 * steps - due_mm3) <= task.tolerance_mm3:
                moved_mm3, owed = request_move(tables, lineup, state, task.plant, even_mm3, spare_mw)
                if owed <= steps and abs(moved_mm3 * steps - due_mm3) <= task.tolerance_mm3:
                    return even_mm3

    run_steps = min(task.run_steps, left)
    if left <= task.run_steps + task.pause_steps and (due_mm3 < 0 or left == 1):  # too late to come back
        return nearest_move(lineup, due_mm3 / run_steps, up_mm3, down_mm3)
    # The window's end cuts a minimum run short, so a small amount can also wait until then.
    has_time = left > 2 * task.run_steps + task.pause_steps
    enough_mm3 = task.least_mm3 * (run_steps if pumps_first and has_time else 1)
    if due_mm3 >= enough_mm3:
        can_start = lineup.sizes[0].reaches > 0 and due_mm3 >= 2 * task.least_mm3 * run_steps
        return nearest_move(lineup, due_mm3 / (2 * run_steps), up_mm3, down_mm3) if can_start else resting_mm3
    if lineup.sizes[1].reaches == 0 or lineup.reach[1, 0].low_mm3 * run_steps > up_mm3:
        return resting_mm3
    pumped_mm3 = max((enough_mm3 - due_mm3) / run_steps, lineup.reach[1, 0].low_mm3)
    return nearest_move(lineup, -pumped_mm3, up_mm3 / run_steps, down_mm3)
