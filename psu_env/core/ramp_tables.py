"""The fleet's ramps and start costs, in the units of one step."""

from __future__ import annotations

import math

from psu_env.core import layout
from psu_env.core.layout import Rows, Rows2D, records
from psu_env.scenario import Scenario, ThermalUnit


def settled_steps(scenario: Scenario, unit: ThermalUnit) -> int:
    """After so long on or off, a unit's history no longer matters."""
    return max(scenario.to_steps(max(unit.min_up_h, unit.min_down_h, *unit.startup_after_h)), 1)


def initial_steps(scenario: Scenario, unit: ThermalUnit) -> int:
    """Steps on before the window if positive, off if negative, and 0 with no history."""
    if unit.initial_h is not None:
        return scenario.to_steps(abs(unit.initial_h)) * (1 if unit.initial_h > 0 else -1)
    if unit.initial_mw is not None:
        return settled_steps(scenario, unit) * (1 if unit.initial_mw > 0 else -1)
    return 0


def ramp_table(scenario: Scenario) -> Rows[layout.RampRecord]:
    return records(layout.RAMP, [_ramps(scenario, unit) for unit in scenario.fleet])


def _ramps(scenario: Scenario, unit: ThermalUnit) -> dict[str, float]:
    min_mw, span_mw = unit.mw[0], unit.mw[-1] - unit.mw[0]

    def for_a_step(mw_h: float | None) -> float:
        return span_mw if mw_h is None else min(mw_h * scenario.step_h, span_mw)

    def above_minimum(mw: float | None, default: float) -> float:
        return default if mw is None else min(max(mw - min_mw, 0.0), span_mw)

    up_mw = for_a_step(unit.ramp_up_mw_h)
    initial_mw = 0.0 if initial_steps(scenario, unit) < 0 else above_minimum(unit.initial_mw, math.nan)
    return {
        "up_mw": up_mw,
        "down_mw": for_a_step(unit.ramp_down_mw_h),
        "start_mw": min(above_minimum(unit.start_mw, span_mw), up_mw),
        "stop_mw": above_minimum(unit.stop_mw, span_mw),
        "initial_mw": initial_mw,
        "initial_reach_mw": 0.0 if math.isnan(initial_mw) else initial_mw + unit.initial_reserve_mw,
        "settled_steps": settled_steps(scenario, unit),
    }


def start_cost_table(scenario: Scenario) -> Rows2D[layout.StartCostRecord]:
    """A unit with fewer categories than another repeats its last."""
    most = max((len(unit.start_categories) for unit in scenario.fleet), default=1)
    rows = [
        {"after_steps": scenario.to_steps(after_h), "cost": cost}
        for unit in scenario.fleet
        for after_h, cost in (*unit.start_categories, *unit.start_categories[-1:] * most)[:most]
    ]
    return records(layout.START_COST, rows).reshape(len(scenario.fleet), most)
