"""The end-target guard: a request passes only if steering can still meet the targets after it.

That is checked by simulation, with the transition's own rules. A style that succeeds from a state also
succeeds from the state that it leads to, so targets once within reach stay so, whatever is requested.
A broken rule on time, or connection limit, counts as more than any miss.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psu_env.core.grid import beyond_connection_mw
from psu_env.core.layout import Array, Outcome, State, Tables, bundle, inlined, kernel, part
from psu_env.core.preview import move_water
from psu_env.core.tables import new_outcome, new_state
from psu_env.core.transition import copy_state
from psu_env.wrappers.choices import request_units
from psu_env.wrappers.lineup import line_up
from psu_env.wrappers.steering import (
    PATTERN_STEPS,
    PLAIN_STYLES,
    WAIT,
    Steering,
    build_steering,
    expected_miss_mm3,
    steer,
)


@bundle
class Guard(NamedTuple):
    steering: Steering
    spare: State
    outcome: Outcome
    steered_mw: Array  # working space, as are the next two
    trial_mw: Array
    chosen_mw: Array
    steady: bool  # no rivers and no outages: a state that steering leaves idle keeps its volumes
    same_mm3: float  # two misses that differ by less are alike
    breach_mm3: float  # the miss that a broken rule counts as; 0 if there is no rule


def build_guard(tables: Tables) -> Guard:
    steady = not tables.settings["has_rivers"][0] and tables.in_service[:, : len(tables.units)].all()
    spare, outcome = new_state(tables, 1), new_outcome(tables, 1, keep_events=False)
    steered_mw, trial_mw, chosen_mw = (np.zeros(len(tables.units)) for _ in range(3))
    steering, reservoirs = build_steering(tables), tables.reservoirs[tables.reservoirs["boundless"] == 0]
    same_mm3 = float(tables.settings["volume_tolerance_mm3"][0]) / 1000
    breach_mm3 = float((reservoirs["max_mm3"] - reservoirs["min_mm3"]).sum()) + 1e6 * same_mm3
    breach_mm3 *= bool(steering.lineup.has_rules.any())
    return Guard(
        steering, spare, outcome, steered_mw, trial_mw, chosen_mw, bool(steady), same_mm3, breach_mm3
    )


@kernel
def guard_requests(tables: Tables, guard: Guard, state: State, request_mw: Array, changed: Array) -> bool:
    """Replace each copy's request where it would put the end targets further out of reach.

    `changed` is set for each copy, and the result says whether any is.
    """
    any_changed = False
    for copy in range(len(request_mw)):
        left = tables.settings[0].steps - state.clock[copy].step
        requested_mw, changed[copy] = request_mw[copy], False
        miss_mm3 = _miss_after(tables, guard, state, copy, requested_mw) if left > 0 else 0.0
        if miss_mm3 == 0:
            continue
        _assign(guard.chosen_mw, requested_mw, 0, len(requested_mw))
        least_mm3 = _choose_style(tables, guard, state, copy, miss_mm3)
        if least_mm3 == miss_mm3 and left > PATTERN_STEPS:  # out of reach, and too early for a wider search
            continue
        for index in range(len(tables.plants)):
            least_mm3 = _approach_request(tables, guard, state, copy, index, requested_mw, least_mm3)
        for unit in range(len(requested_mw)):
            changed[copy] |= requested_mw[unit] != guard.chosen_mw[unit]
            requested_mw[unit] = guard.chosen_mw[unit]
        any_changed |= changed[copy]
    return any_changed


@inlined
def _miss_after(tables: Tables, guard: Guard, state: State, copy: int, request_mw: Array) -> float:
    """The least miss at the end if this step plays the request, and a plain style plays the rest."""
    least_mm3 = np.inf
    for style in range(PLAIN_STYLES):
        least_mm3 = min(least_mm3, _miss_in_style(tables, guard, state, copy, request_mw, style))
        if least_mm3 == 0:
            break
    return least_mm3


@part
def _miss_in_style(
    tables: Tables, guard: Guard, state: State, copy: int, request_mw: Array, style: int
) -> float:
    steering, spare = guard.steering, guard.spare
    copy_state(state, copy, spare, 0)
    breaches = _move(tables, guard, request_mw)
    while spare.clock[0].step < tables.settings[0].steps:
        runs = steer(tables, steering, spare, style, guard.steered_mw)
        settled = not runs and guard.steady and steering.styles[style].pace != WAIT
        # Under rules, steering may only be waiting for a unit to be free.
        if settled and (guard.breach_mm3 == 0 or expected_miss_mm3(tables, steering, spare, 0) == 0):
            break
        breaches += _move(tables, guard, guard.steered_mw)
    return expected_miss_mm3(tables, steering, spare, 0) + breaches * guard.breach_mm3


@inlined
def _move(tables: Tables, guard: Guard, request_mw: Array) -> int:
    """Play a step on the spare state, and count the rules on time and connection limits that it breaks."""
    outcome = guard.outcome
    move_water(tables, guard.spare, outcome, request_mw)
    breaches = outcome.totals[0].violations
    for index in range(len(tables.plants) if guard.breach_mm3 > 0 else 0):
        plant, net_mw = tables.plants[index], 0.0
        for unit in range(plant.first_unit, plant.end_unit):
            net_mw += outcome.units[0, unit].power_mw
        breaches += beyond_connection_mw(plant, net_mw) > tables.settings[0].balance_tolerance_mw
    return breaches


@inlined
def _choose_style(tables: Tables, guard: Guard, state: State, copy: int, least_mm3: float) -> float:
    """Choose the request of the style that misses least, if that beats `least_mm3`, and return the miss."""
    near_end = tables.settings[0].steps - state.clock[copy].step <= PATTERN_STEPS
    for style in range(len(guard.steering.styles) if near_end else PLAIN_STYLES):
        copy_state(state, copy, guard.spare, 0)
        steer(tables, guard.steering, guard.spare, style, guard.trial_mw)
        miss_mm3 = _miss_in_style(tables, guard, state, copy, guard.trial_mw, style)
        if miss_mm3 < least_mm3 - guard.same_mm3 or miss_mm3 == 0:
            least_mm3 = miss_mm3
            _assign(guard.chosen_mw, guard.trial_mw, 0, len(guard.trial_mw))
        if least_mm3 == 0:
            break
    return least_mm3


@inlined
def _approach_request(
    tables: Tables, guard: Guard, state: State, copy: int, index: int, requested_mw: Array, least_mm3: float
) -> float:
    """Bring one plant's chosen powers as near to its request as they can come without missing by more."""
    first, end = tables.plants[index].first_unit, tables.plants[index].end_unit
    units, trial_mw, chosen_mw = end - first, guard.trial_mw, guard.chosen_mw
    lineup = guard.steering.lineup
    _assign(trial_mw, chosen_mw, 0, len(chosen_mw))
    for count in range(-units - 1, units + 1):  # the request itself, then each number of units
        if count < -units:
            _assign(trial_mw, requested_mw, first, end)
        else:
            line_up(tables, lineup, state, copy, index, count)  # anew, since a trial uses the same space
            if not request_units(tables, lineup, state, copy, index, count, trial_mw):
                continue
        nearer = _apart_mw(trial_mw, requested_mw, first, end) < _apart_mw(
            chosen_mw, requested_mw, first, end
        )
        if nearer or least_mm3 > 0:
            miss_mm3 = _miss_after(tables, guard, state, copy, trial_mw)
            if miss_mm3 < least_mm3 - guard.same_mm3 or (nearer and miss_mm3 <= least_mm3):
                least_mm3 = miss_mm3
                _assign(chosen_mw, trial_mw, first, end)
    return least_mm3


@inlined
def _apart_mw(one_mw: Array, other_mw: Array, first: int, end: int) -> float:
    apart_mw = 0.0
    for unit in range(first, end):
        apart_mw += abs(one_mw[unit] - other_mw[unit])
    return apart_mw


@inlined
def _assign(target: Array, source: Array, first: int, end: int) -> None:
    for unit in range(first, end):
        target[unit] = source[unit]
