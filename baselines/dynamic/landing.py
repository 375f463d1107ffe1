"""Close a miss of an end target that is finer than the grid, by turning one generating unit up or down."""

from __future__ import annotations

import numpy as np

from baselines.dynamic.block import end_targets_mm3
from baselines.dynamic.plans import Plan, play

MOST_TRIES = 8


def land(plan: Plan, plant: int) -> Plan:
    """The plan with one of the plant's latest generating steps trimmed, if that costs less; else as it is."""
    tables, record = plan.stage.plants, plan.stage.plants.plants[plant]
    over_mm3 = plan.states.stores["volume_mm3"][-1] - end_targets_mm3(tables, plan.states)
    beyond_mm3 = np.abs(over_mm3) - tables.reservoirs["end_tolerance_mm3"]
    sides = (record["upper"], 1), (record["lower"], -1)
    more_down_mm3 = [
        side * np.copysign(beyond_mm3[index], over_mm3[index])
        for index, side in sides
        if beyond_mm3[index] > tables.settings["volume_tolerance_mm3"][0]
    ]
    if not more_down_mm3:
        return plan
    generating = (plan.unit_mw > 0) & (tables.units["plant"] == plant)
    plans = [plan]
    for step, unit in np.argwhere(generating)[::-1]:
        curve = tables.curves[
            tables.units["first_curve"][unit] + plan.states.heads["range_index"][step, plant]
        ]
        points = tables.points[curve["first_point"] : curve["first_point"] + curve["points"]]
        water_mm3 = plan.outcomes.units["water_mm3"][step, unit] + max(more_down_mm3, key=abs)
        if points["y"][0] <= water_mm3 <= points["y"][-1]:
            unit_mw = plan.unit_mw.copy()
            unit_mw[step, unit] = np.interp(water_mm3, points["y"], points["x"])
            plans.append(play(plan.stage, plan.states, unit_mw))
            if len(plans) > MOST_TRIES:
                break
    return min(plans, key=lambda each: each.cost)
