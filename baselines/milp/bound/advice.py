"""When the gap stays wide: which rules the bound relaxes for this problem, and what would help."""

from __future__ import annotations

import numpy as np

from baselines.milp.bound.plant import own_reservoir
from baselines.problem.edges import REQUIRED_M
from baselines.problem.lineups import switching_matters
from baselines.problem.window import Problem
from psu_env.replay.rollout import Trajectory

POND_STEPS = 4  # a reservoir that a plant can fill in fewer
CREEPING_M = 100 * REQUIRED_M  # a head that moves less in a step may well land too near an edge
ROUNDED = "the water balance, by rounding the volumes to cells", "more time, in which the cells get finer"


def advice(problem: Problem, best: Trajectory, is_joint: bool = False) -> str:
    """One or two sentences for the summary. `is_joint`: the bound is that on cells over all the volumes."""
    relaxed = [ROUNDED] if is_joint else relaxed_rules(problem, best)
    if not relaxed:
        return "The bound relaxes no rule that matters here, so more time should narrow the gap."
    rules, helps = (list(dict.fromkeys(each)) for each in zip(*relaxed, strict=True))
    return f"The bound relaxes {'; '.join(rules)}. What would help: {'; '.join(helps)}."


def relaxed_rules(problem: Problem, best: Trajectory) -> list[tuple[str, str]]:
    """Each rule with what would help, the likeliest cause of a wide gap first."""
    found, shorter = [], "a shorter window with a gap of 0, so that the exact model can close it"
    tables, volume_mm3 = problem.tables, best.states.stores["volume_mm3"][1:]
    for index in np.unique(problem.group_plant).tolist():
        plant, name, moves = tables.plants[index], problem.scenario.plants[index].name, problem.moves(index)
        upper, lower, units = plant["upper"], plant["lower"], tables.units[moves.units]
        heads = best.states.heads[:, index]
        if np.ptp(heads["range_index"]) and np.abs(np.diff(heads["head_m"])).max() < CREEPING_M:
            found.append((f"the distance that {name}'s schedules keep from head edges", "fewer head ranges"))
        limit_mw = np.minimum(
            (volume_mm3[:, upper] - tables.reservoirs["min_mm3"][upper]) * plant["reserve_mw_per_upper_mm3"],
            (tables.reservoirs["max_mm3"][lower] - volume_mm3[:, lower]) * plant["reserve_mw_per_lower_mm3"],
        )
        if problem.has_reserve and np.median(limit_mw) < problem.generating_mw[:, index].max():
            found.append((f"part of the limit that water puts on {name}'s reserve", shorter))
        room_mm3 = np.ptp([problem.envelope.low_mm3, problem.envelope.high_mm3], axis=(0, 1))[[upper, lower]]
        if own_reservoir(problem, index) < 0:
            found.append((f"{name}'s head and volumes, since it has no reservoir to itself", shorter))
        elif problem.envelope.spill_mm3[
            :, [upper, lower]
        ].any() and room_mm3.min() < POND_STEPS * moves.unit_mm3 * len(units):
            found.append((f"when the small reservoirs of {name} spill", shorter))
        if (
            moves.relaxed(False, True, problem.most_units + 1).pieces.rows["count"] > problem.most_units
        ).any():
            found.append((f"whole units at {name}, which has too many combinations", "fewer types of unit"))
        if switching_matters(tables)[moves.units].any() and moves.lineups.sizes.size < len(
            set(units["first_curve"])
        ):
            found.append((f"which units start at {name}", "fewer units, or fewer types"))
        if max(units[rule].max() for rule in ("min_run_steps", "min_rest_steps", "reversal_steps")) > 1:
            found.append((f"{name}'s minimum times, which it only prices", "a longer step"))
    if problem.has_commitment:
        found.append(("the agreement of thermal units from step to step, which it only prices", "more time"))
    return found
