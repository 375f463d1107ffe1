"""Close a miss of an end target that is finer than the grid, by turning one unit up or down."""

from __future__ import annotations

from itertools import product

import numpy as np

from baselines.dynamic.block import end_targets_mm3
from baselines.dynamic.plans import Plan, play

MOST_TRIES = 16


def land(plan: Plan, plant: int) -> Plan:
    """The plan with one of the plant's latest running steps trimmed, if that costs less; else as it is."""
    tables, record = plan.stage.plants, plan.stage.plants.plants[plant]
    over_mm3 = plan.states.stores["volume_mm3"][-1] - end_targets_mm3(tables, plan.states)
    tolerance_mm3 = tables.reservoirs["end_tolerance_mm3"]
    beyond_mm3 = np.abs(over_mm3) - tolerance_mm3
    missed = [
        i
        for i in (record["upper"], record["lower"])
        if beyond_mm3[i] > tables.settings["volume_tolerance_mm3"][0]
    ]
    if not missed:
        return plan
    lake = max(missed, key=lambda index: beyond_mm3[index])
    down = np.sign(over_mm3[lake]) * (1 if lake == record["upper"] else -1)
    running = np.argwhere((plan.unit_mw != 0) & (tables.units["plant"] == plant))[::-1]
    plans = [plan]
    # The change may take later steps into other ranges, so it also aims well inside the tolerance.
    for (step, unit), inside in product(running, (0.0, 0.5)):
        curve = tables.curves[plan.outcomes.units["curve"][step, unit]]
        points = tables.points[curve["first_point"] :][: curve["points"]]
        power_mw, water_mm3 = points["x"], points["y"]
        if plan.unit_mw[step, unit] < 0:
            power_mw = -np.array([curve["pump_max_mw"], curve["pump_min_mw"]])
            water_mm3 = -np.array([curve["pump_max_mw"] * curve["pump_mm3_per_mw"], curve["pump_min_mm3"]])
        wanted_mm3 = plan.outcomes.units["water_mm3"][step, unit] + down * (
            beyond_mm3[lake] + inside * tolerance_mm3[lake]
        )
        if water_mm3[0] <= wanted_mm3 <= water_mm3[-1]:
            unit_mw = plan.unit_mw.copy()
            unit_mw[step, unit] = np.interp(wanted_mm3, water_mm3, power_mw)
            plans.append(play(plan.stage, plan.states, unit_mw))
            if len(plans) > MOST_TRIES:
                break
    return min(plans, key=lambda each: each.cost)
