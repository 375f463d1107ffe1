"""Default penalties, which are set so high that breaking a rule does not pay.

Each is a multiple of one figure, the *scale*: a sum of money per MWh such that one MWh, with all that goes
with it, never earns or saves as much as twice the scale. Whatever earns or costs money must count here.

A penalty grows with the size of the breach, while a start or a step of a fixed-speed pump cannot be divided.
So the promise is for breaches at least as large as one unit's step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psu_env.scenario.components import (
    MM3_PER_M3S_HOUR,
    Penalties,
    PenaltyPrices,
    Plant,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.fields import FloatArray


def penalty_prices(scenario: ScenarioContents) -> PenaltyPrices:
    """The penalties that the scenario gives, and the defaults for the others."""
    scale = window_scale(scenario)
    largest_mw = float(scenario.ratings_mw.max(initial=0.0))
    given = {name: value for name, value in vars(scenario.penalties).items() if value is not None}
    defaults = {
        "unserved_per_mwh": 10 * scale,
        "surplus_per_mwh": max(scale, _thermal_restart_per_mwh(scenario, _least_mw)),
        "water_per_mm3": 2 * scale * sum(map(most_mwh_per_mm3, scenario.plants)),
        "reserve_per_mwh": 2 * scale,
        "per_breach": max(10, 2 * _longest_wait_h(scenario)) * scale * largest_mw,
    }
    if "unserved_per_mwh" in given and scenario.grid != "market":
        # Shedding load to hold reserve must not pay either, so a low price for that limits the rise.
        dearest = float(energy_price_by_row(scenario)[0])
        limit = max(2 * dearest, given["unserved_per_mwh"] - dearest)
        defaults["reserve_per_mwh"] = min(defaults["reserve_per_mwh"], limit)
    if scenario.deviation_per_mwh is None and scenario.has_sold_power:
        # A sale can be bought back, so delivering it must not pay for a breach of a unit's rules on time.
        per_mwh = scale + (defaults | given)["unserved_per_mwh"]
        for_a_sale = 2 * _longest_wait_h(scenario) * per_mwh * largest_mw
        defaults["per_breach"] = max(defaults["per_breach"], for_a_sale)
    return PenaltyPrices(**(defaults | given))


def grid_penalties(scenario: ScenarioContents) -> Penalties:
    """The scenario's penalties, with those that the grid pays fixed at their present values.

    The defaults follow the plants' costs. Left to do so, a grid that is short either way would pay another
    price with other plants, and the difference would pass for a saving.
    """
    prices = penalty_prices(scenario)
    return replace(
        scenario.penalties,
        unserved_per_mwh=prices.unserved_per_mwh,
        surplus_per_mwh=prices.surplus_per_mwh,
        reserve_per_mwh=prices.reserve_per_mwh,
    )


def window_scale(scenario: ScenarioContents) -> float:
    return float(scenario.in_window(scale_by_row(scenario)).max())


def scale_by_row(scenario: ScenarioContents) -> FloatArray:
    """The scale of a window is the largest of these among its rows."""
    others = (
        _storage_costs_per_mwh(scenario) + _end_value_per_mwh(scenario) + _reserve_income_per_mwh(scenario)
    )
    if scenario.deviation_per_mwh:
        others = others + scenario.deviation_per_mwh * scenario.series_is_sold
    # The price and the others together then come to at most twice the larger of these two terms.
    return np.maximum(
        energy_price_by_row(scenario),
        2 * others + _thermal_restart_per_mwh(scenario, _first_step_mw) + _ramping_per_mwh(scenario),
    )


def energy_price_by_row(scenario: ScenarioContents) -> FloatArray:
    """The size of a market's price, or the grid's dearest cost; at least 1."""
    if scenario.grid == "market":
        return np.maximum(np.abs(scenario.series), 1.0)
    costs = [cost for unit in scenario.fleet for cost in unit.cost_per_mwh]
    return np.full(len(scenario.series), max([1.0, scenario.curtailment_per_mwh, *costs]))


def most_mwh_per_mm3(plant: Plant) -> float:
    """The most energy that pumping one Mm³ takes or, in a plant with no pump, that one generates."""
    lifted_m3_per_mwh = [m3 for unit_type in plant.unit_types for m3 in unit_type.pump_m3_per_mwh]
    if lifted_m3_per_mwh:
        return 1e6 / min(lifted_m3_per_mwh)
    curves = (pair for t in plant.unit_types for pair in zip(t.power_mw, t.discharge_m3s, strict=True))
    return max(mw / m3s for curve in curves for mw, m3s in zip(*curve, strict=True)) / MM3_PER_M3S_HOUR


def _unit_types(scenario: ScenarioContents) -> list[UnitType]:
    return [kind for plant in scenario.plants for kind in plant.unit_types]


def _storage_costs_per_mwh(scenario: ScenarioContents) -> float:
    """The dearest fee, and the dearest start spread over one step at the unit's least power."""
    starts_per_mw = [0.0]
    for kind in _unit_types(scenario):
        if kind.can_pump:
            starts_per_mw.append(kind.pump_start_cost / min(kind.pump_min_mw or kind.pump_mw))
        if kind.can_generate:
            starts_per_mw.append(kind.turbine_start_cost / min(curve[0] for curve in kind.power_mw))
    fee = max((plant.pump_fee_per_mwh for plant in scenario.plants), default=0.0)
    return fee + max(starts_per_mw) / scenario.step_h


def _end_value_per_mwh(scenario: ScenarioContents) -> float:
    """Of the most water that one MWh moves, from where it is worth least to where it is worth most."""
    values = [0.0, *(lake.end_value_per_mm3 for lake in scenario.reservoirs)]  # water may also leave
    if not any(values):
        return 0.0
    m3_per_mwh = [0.0]
    for kind in _unit_types(scenario):
        m3_per_mwh += kind.pump_m3_per_mwh
        for powers_mw, flows_m3s in zip(kind.power_mw, kind.discharge_m3s, strict=True):
            m3_per_mwh += [3600 * m3s / mw for mw, m3s in zip(powers_mw, flows_m3s, strict=True)]
    return (max(values) - min(values)) * max(m3_per_mwh) / 1e6


def _reserve_income_per_mwh(scenario: ScenarioContents) -> float | FloatArray:
    """What one MWh lets a plant earn with reserve, at each row's price.

    A pump holds a MW for each MW that it draws, and a turbine at its least power holds the rest of its curve.
    Water that is kept back can stand behind reserve in every hour of the window. A MW that is missing in one
    step would stop a product from being sold for its whole block.
    """
    if scenario.reserve is None:
        return 0.0
    curves = [curve for kind in _unit_types(scenario) for curve in kind.power_mw]
    while_running = max([1.0, *(curve[-1] / curve[0] - 1 for curve in curves)])
    income = scenario.reserve.price * (while_running + scenario.hours / scenario.reserve.duration_h)
    for product in scenario.products:
        block_steps = scenario.to_steps(product.block_h or scenario.step_h)
        income = income + product.price * (while_running * block_steps + scenario.hours / product.duration_h)
    return income


def _thermal_restart_per_mwh(
    scenario: ScenarioContents, output_mw: Callable[[ThermalUnit, float], float]
) -> float:
    """The dearest stop, start and step on of a thermal unit, spread over one step at some output."""
    per_mw = [0.0]
    for unit in scenario.fleet if scenario.grid != "market" else ():
        if (mw := output_mw(unit, scenario.step_h)) > 0:
            cost = unit.start_categories[-1][1] + unit.shutdown_cost + unit.no_load_cost * scenario.step_h
            per_mw.append(cost / mw)
    return max(per_mw) / scenario.step_h


def _least_mw(unit: ThermalUnit, step_h: float) -> float:
    return unit.mw[0]


def _first_step_mw(unit: ThermalUnit, step_h: float) -> float:
    """The most that a unit gives in the first step in which it can give anything."""
    ramped_mw = unit.mw[0] + (unit.ramp_up_mw_h or np.inf) * step_h
    return min(unit.mw[-1], ramped_mw, unit.start_mw or np.inf)


def _ramping_per_mwh(scenario: ScenarioContents) -> float:
    """One more MW from a slow unit in one step takes one more all the way up to it, and down again."""
    most_steps = 0.0
    for unit in scenario.fleet:
        ramps_mw = [mw_h * scenario.step_h for mw_h in (unit.ramp_up_mw_h, unit.ramp_down_mw_h) if mw_h]
        steps = [np.ceil((unit.mw[-1] - unit.mw[0]) / ramp_mw) for ramp_mw in ramps_mw]
        most_steps = max(most_steps, float(sum(steps)))
    return min(most_steps, scenario.steps) * float(energy_price_by_row(scenario)[0])


def _longest_wait_h(scenario: ScenarioContents) -> float:
    """The longest that a rule on time can keep a unit from doing what pays."""
    waits_h = [max(kind.min_run_h, kind.min_rest_h, kind.reversal_pause_h) for kind in _unit_types(scenario)]
    for plant in scenario.plants:
        if plant.max_starts_per_day is not None:
            waits_h.append(24 if plant.max_starts_per_day else scenario.hours)
    return min(max(waits_h, default=0.0), scenario.hours)
