"""What the water left at a plan's horizon is worth, so that no plan empties its reservoirs at the end.

Each plant's water gets the value at which, on the prices that the plan expects, the plant would lift as much
as it lets down, but for the rivers and this horizon's share of the way to the end target.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.core.layout import Array, Tables
from psu_env.core.tables import build_tables
from psu_env.core.transition import initial_state
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario


def with_water_valued(window: Scenario, share_of_rest: float) -> Scenario:
    """`window` with values of water in place of its end targets, which lie beyond it.

    `share_of_rest` is its share of the time that is left until them. With no end target, values that the
    scenario states itself are kept.
    """
    reservoirs = window.reservoirs
    has_target = np.array([reservoir.end_target_mm3 is not None for reservoir in reservoirs])
    if not window.plants or (not has_target.any() and any(r.end_value_per_mm3 for r in reservoirs)):
        return window
    tables = build_tables(window)
    bounded = np.array([not reservoir.boundless for reservoir in reservoirs])
    lifts = np.zeros((len(reservoirs), len(window.plants)))  # what a plant's lifting does to each volume
    for index, plant in enumerate(tables.plants):
        lifts[plant["upper"], index], lifts[plant["lower"], index] = 1.0, -1.0

    steered = has_target if has_target.any() else bounded & (lifts > 0).any(axis=1)
    due_mm3 = np.linalg.lstsq(lifts[steered], _gains_due_mm3(window, share_of_rest)[steered])[0]
    across = [_balancing_value(window, tables, plant, lift_mm3) for plant, lift_mm3 in enumerate(due_mm3)]
    values = np.zeros(len(reservoirs))
    values[bounded] = np.linalg.lstsq(lifts[bounded].T, np.array(across))[0]
    if bounded.all():  # only differences count, and water that is worth less than nothing would be spilt
        values -= values.min()
    valued = zip(reservoirs, values.tolist(), strict=True)
    return replace(window, reservoirs=tuple(replace(r, end="free", end_value_per_mm3=v) for r, v in valued))


def _gains_due_mm3(window: Scenario, share_of_rest: float) -> FloatArray:
    """What the plants should add to each reservoir over the window."""
    gains = []
    for reservoir in window.reservoirs:
        target_mm3 = reservoir.initial_mm3 if reservoir.end_target_mm3 is None else reservoir.end_target_mm3
        river_m3s = window.in_window(reservoir.inflow_m3s) - window.in_window(reservoir.outflow_m3s)
        river_mm3 = river_m3s.sum() * MM3_PER_M3S_HOUR * window.step_h
        gains.append(share_of_rest * (target_mm3 - reservoir.initial_mm3) - river_mm3)
    return np.array(gains)


def _balancing_value(window: Scenario, tables: Tables, plant: int, lift_mm3: float) -> float:
    """Money for each Mm³ lifted, at which units at full load at the present head would lift so much, net."""
    units = tables.units[(tables.units["plant"] == plant) & (tables.units["scheduled"] != 0)]
    curves = tables.curves[units["first_curve"] + initial_state(tables).heads["range_index"][0, plant]]
    price = window.in_window(tables.rows["idle_price"])
    down_mm3 = tables.points["y"][curves["first_point"] + curves["points"] - 1]
    up_mm3 = curves["pump_max_mw"] * curves["pump_mm3_per_mw"]
    pumping = np.outer(curves["pump_max_mw"], price + tables.plants["pump_fee_per_mw"][plant])
    # As the value rises past one of these, a unit stops generating in that step, or starts to pump.
    money: Array = np.concatenate([np.outer(curves["max_mw"], price), pumping]).ravel()
    water_mm3 = np.repeat(np.concatenate([down_mm3, up_mm3]), len(price))
    if not water_mm3.any():
        return 0.0
    money, water_mm3 = money[water_mm3 > 0], water_mm3[water_mm3 > 0]
    order = np.argsort(values := money / water_mm3)
    lifted_mm3 = np.cumsum(water_mm3[order]) - water_mm3[order] / 2 - down_mm3.sum() * len(price)
    return float(np.interp(lift_mm3, lifted_mm3, values[order]))
