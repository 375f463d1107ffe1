"""Close a miss of an end target that is finer than the grid, by turning running units up or down."""

from __future__ import annotations

from itertools import product

import numpy as np

from baselines.dynamic.block import end_targets_mm3
from baselines.dynamic.plans import Plan, play
from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

MOST_TRIES = 16


def land(plan: Plan, plant: int) -> Plan:
    """The plan with one of the plant's latest running steps trimmed, if that costs less; else as it is."""
    down_mm3, tolerance_mm3 = _lacking(plan, plant)
    if not down_mm3:
        return plan
    plans = [plan]
    # The change may take later steps into other ranges, so it also aims well inside the tolerance.
    for (step, unit), inside in product(_latest_running(plan, plant), (0.0, 0.5)):
        water_mm3, power_mw = _curve(plan, step, unit)
        more_mm3 = down_mm3 + np.sign(down_mm3) * inside * tolerance_mm3
        wanted_mm3 = plan.outcomes.units["water_mm3"][step, unit] + more_mm3
        if water_mm3[0] <= wanted_mm3 <= water_mm3[-1]:
            unit_mw = plan.unit_mw.copy()
            unit_mw[step, unit] = np.interp(wanted_mm3, water_mm3, power_mw)
            plans.append(play(plan.stage, plan.states, unit_mw))
            if len(plans) > MOST_TRIES:
                break
    return min(plans, key=lambda each: each.cost)


def land_in_parts(plan: Plan, plant: int, inside: float = 1.0) -> Plan:
    """Likewise, but a miss that is too large for one step is shared among several.

    The latest steps disturb the volumes least. But a unit that is turned up may pass the plant's connection,
    so it also tries only those that would be turned down. It aims `inside` times the tolerance past the
    target's nearer edge.
    """
    plan = land(plan, plant)
    down_mm3, tolerance_mm3 = _lacking(plan, plant)
    if not down_mm3:
        return plan
    running = _latest_running(plan, plant)
    turned_down = running[plan.unit_mw[tuple(running.T)] * down_mm3 < 0]
    aim_mm3 = down_mm3 + np.sign(down_mm3) * inside * tolerance_mm3
    plans = [land(_shared(plan, each, aim_mm3), plant) for each in (running, turned_down)]
    return min(plan, *plans, key=lambda each: each.cost)


def _shared(plan: Plan, running: Array, down_mm3: float) -> Plan:
    """Each running unit in turn moves as much of that further water as its curve allows."""
    unit_mw = plan.unit_mw.copy()
    for step, unit in running:
        water_mm3, power_mw = _curve(plan, step, unit)
        now_mm3 = plan.outcomes.units["water_mm3"][step, unit]
        wanted_mm3 = now_mm3 + down_mm3
        unit_mw[step, unit] = np.interp(wanted_mm3, water_mm3, power_mw)
        if water_mm3[0] <= wanted_mm3 <= water_mm3[-1]:
            break
        down_mm3 = wanted_mm3 - np.clip(wanted_mm3, water_mm3[0], water_mm3[-1])
    return play(plan.stage, plan.states, unit_mw)


def _lacking(plan: Plan, plant: int) -> tuple[float, float]:
    """How much more it must move down to reach the end target that it misses most, and its tolerance."""
    tables, record = plan.stage.plants, plan.stage.plants.plants[plant]
    over_mm3 = plan.states.stores["volume_mm3"][-1] - end_targets_mm3(tables, plan.states)
    tolerance_mm3 = tables.reservoirs["end_tolerance_mm3"]
    beyond_mm3 = np.abs(over_mm3) - tolerance_mm3
    ends, least_mm3 = (record["upper"], record["lower"]), tables.settings["volume_tolerance_mm3"][0]
    missed = [lake for lake in ends if beyond_mm3[lake] > least_mm3]
    if not missed:
        return 0.0, 0.0
    lake = max(missed, key=lambda index: beyond_mm3[index])
    down = np.sign(over_mm3[lake]) * (1 if lake == record["upper"] else -1)
    return down * beyond_mm3[lake], tolerance_mm3[lake]


def _latest_running(plan: Plan, plant: int) -> Array:
    """[step, unit] of each of the plant's running units, the last step first."""
    return np.argwhere((plan.unit_mw != 0) & (plan.stage.plants.units["plant"] == plant))[::-1]


def _curve(plan: Plan, step: int, unit: int) -> tuple[FloatArray, FloatArray]:
    """The water that a running unit could move down in its present mode, rising, and its power there."""
    tables = plan.stage.plants
    curve = tables.curves[plan.outcomes.units["curve"][step, unit]]
    if plan.unit_mw[step, unit] > 0:
        points = tables.points[curve["first_point"] :][: curve["points"]]
        return points["y"], points["x"]
    water_mm3 = -np.array([curve["pump_max_mw"] * curve["pump_mm3_per_mw"], curve["pump_min_mm3"]])
    return water_mm3, -np.array([curve["pump_max_mw"], curve["pump_min_mw"]])
