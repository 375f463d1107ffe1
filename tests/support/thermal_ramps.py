"""Ramps and start categories for the generated scenarios, and a plain reading of their rules.

The reading shares no code with the simulator or the model. It works in hours and whole outputs, unit by unit.
"""

import math
from dataclasses import replace
from itertools import pairwise

from variations import pick

RAMP_FEATURES = ("ramps", "start_categories")
ROUNDING_MW = 1e-4


def with_ramps(scenario, features, rng):
    if scenario.grid != "commitment" or not set(RAMP_FEATURES) & set(features):
        return scenario
    fleet = scenario.fleet
    if "ramps" in features:
        fleet = [_ramped(unit, rng, surely=index == 0) for index, unit in enumerate(fleet)]
    if "start_categories" in features:
        fleet = [_categorised(unit, rng, scenario.step_h) for unit in fleet]
    return replace(scenario, fleet=tuple(fleet))


def _ramped(unit, rng, surely):
    min_mw, span_mw = unit.mw[0], unit.mw[-1] - unit.mw[0]

    def output():
        return min_mw + span_mw * pick(rng, (0.0, round(rng.uniform(0, 0.99), 2)))

    def ramp():
        return round(rng.uniform(0.1, 1.1) * span_mw + 1, 1)

    return replace(
        unit,
        ramp_up_mw_h=ramp() if surely else pick(rng, (None, ramp(), ramp())),
        ramp_down_mw_h=pick(rng, (None, ramp(), ramp())),
        start_mw=pick(rng, (None, output(), output())),
        stop_mw=pick(rng, (None, output(), output())),
        initial_mw=pick(rng, (None, output() if (unit.initial_h or 1) > 0 else 0.0)),
    )


def _categorised(unit, rng, step_h):
    count = int(rng.integers(2, 4))
    return replace(
        unit,
        startup_cost=0.0,
        startup_costs=tuple(rng.uniform(0, 1500, count).cumsum().round().tolist()),
        startup_after_h=tuple((step_h * rng.integers(1, 3, count).cumsum()).tolist()),
        no_load_cost=pick(rng, (0.0, 200.0)),
    )


def read_plainly(scenario, schedule):
    """The fleet's rules that a schedule breaks, its cost of fuel and starts, and its reserve in each step."""
    broken, cost, reserve_mw = [], 0.0, [0.0] * scenario.steps
    serving = scenario.in_service(scenario.thermal_names)
    for index, unit in enumerate(scenario.fleet):
        on, mw = schedule.thermal_on[:, index].tolist(), schedule.thermal_mw[:, index].tolist()
        steps = list(_steps(unit, on, mw, serving[:, index].tolist(), scenario.step_h))
        for step, (faults, step_cost, held_mw) in enumerate(steps):
            broken += [(unit.name, step, fault) for fault in faults]
            cost += step_cost
            reserve_mw[step] += held_mw
    return broken, cost, reserve_mw


def _steps(unit, on, mw, serving, step_h):
    was_on, for_h, before_mw = _history(unit)
    for step, (is_on, output_mw) in enumerate(zip(on, mw, strict=True)):
        above_mw = output_mw - unit.mw[0] * is_on
        starts, stops = is_on and was_on is False, was_on and not is_on
        stops_next = is_on and step + 1 < len(on) and serving[step + 1] and not on[step + 1]
        ceilings_mw = [unit.mw[-1] * is_on]
        if is_on and before_mw is not None and unit.ramp_up_mw_h:
            ceilings_mw.append(unit.mw[0] + before_mw + unit.ramp_up_mw_h * step_h)
        if starts and unit.start_mw is not None:
            ceilings_mw.append(unit.start_mw)
        if stops_next and unit.stop_mw is not None:
            ceilings_mw.append(unit.stop_mw)
        falls_mw = 0.0 if before_mw is None or not serving[step] else before_mw - above_mw
        faults = {
            "too low": above_mw < -ROUNDING_MW,
            "too high": output_mw > min(ceilings_mw) + ROUNDING_MW,
            "falls too fast": falls_mw > (unit.ramp_down_mw_h or math.inf) * step_h + ROUNDING_MW,
            "stops from too high": stops
            and unit.stop_mw is not None
            and unit.mw[0] + falls_mw > unit.stop_mw + ROUNDING_MW,
            "out of service": is_on and not serving[step],
            "must run": unit.must_run and serving[step] and not is_on,
            "up too briefly": stops and serving[step] and for_h < unit.min_up_h - 1e-6,
            "down too briefly": starts and not unit.must_run and for_h < unit.min_down_h - 1e-6,
        }
        cost = is_on * step_h * _hour_cost(unit, output_mw) + bool(stops) * unit.shutdown_cost
        cost += _start_cost(unit, for_h) if starts else 0.0
        yield [name for name, found in faults.items() if found], cost, min(ceilings_mw) - output_mw
        for_h = step_h if starts or stops else for_h + step_h
        was_on, before_mw = is_on, above_mw


def _history(unit):
    """Whether it was on, for how many hours, and how far above its minimum. None is unknown."""
    if unit.initial_h is None and unit.initial_mw is None:
        return None, math.inf, None
    was_on = unit.initial_mw > 0 if unit.initial_h is None else unit.initial_h > 0
    above_mw = None if unit.initial_mw is None else unit.initial_mw - unit.mw[0]
    return was_on, abs(unit.initial_h or math.inf), above_mw if was_on else 0.0


def _hour_cost(unit, output_mw):
    steps = zip(pairwise((0.0, *unit.mw)), unit.cost_per_mwh, strict=True)
    return unit.no_load_cost + sum(price * max(min(output_mw, high) - low, 0) for (low, high), price in steps)


def _start_cost(unit, off_h):
    reached = [k for k, after_h in enumerate(unit.startup_after_h) if off_h >= after_h - 1e-6]
    return unit.startup_costs[max(reached, default=0)] if unit.startup_costs else unit.startup_cost
