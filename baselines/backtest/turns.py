"""When a backtest plans, which steps each plan decides, and which it sells."""

from __future__ import annotations

import math
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.messages import note
from psu_env.outlook.issues import day_ahead_rows
from psu_env.scenario import Forecast, Scenario

GATE = 12  # the local hour at which Europe's day-ahead auction closes
NEAR_TARGET_H = 12  # after the last step that a plan fixes


class Turn(NamedTuple):
    """One plan, in steps of the whole window."""

    made_at: int  # it knows what is known in this step
    first: int  # the first step that it is free to decide
    followed_to: int
    end: int
    fixes: range  # the steps that it is the first to answer for; in a market, those that it sells


def gate_of(scenario: Scenario, gate: Any) -> float | None:
    """The gate, checked. Beside a fleet there is none."""
    if scenario.grid != "market":
        if gate is not None:
            raise InputError(
                "the gate is that of a market's auction, and this grid serves a load; leave it out"
            )
        return None
    if gate is None:
        return GATE
    if not isinstance(gate, Real) or not 0 <= float(gate) < 24:
        raise InputError(f"the gate is {gate!r}; give a local hour from 0 to 23")
    if not math.isclose(scenario.to_hours(scenario.to_steps(float(gate))), float(gate), abs_tol=1e-6):
        raise InputError(f"the gate is {gate!r}, and no step starts then; give the start of one")
    return int(float(gate)) if float(gate).is_integer() else float(gate)


def turns_of(
    scenario: Scenario, issue_steps: Array, gate: float | None, replan_every: float | None, horizon: float
) -> list[Turn]:
    horizon_steps = _steps(scenario, "horizon", horizon)
    made_at = _plan_steps(scenario, issue_steps, replan_every, horizon_steps)
    firsts = made_at
    fixed_to = [*made_at[1:], scenario.steps]
    if gate is not None:
        gate_rows = day_ahead_rows(scenario, Forecast("given", gate))[scenario.start_row :][: scenario.steps]
        sold_at = (gate_rows - scenario.start_row).clip(min=0)  # [step]
        gates = np.unique(sold_at).tolist()
        may_deviate = scenario.deviation_per_mwh is not None
        if replan_every is not None and not may_deviate:
            note(
                scenario.name,
                "plans are made only at the gates, unless --deviation-cost lets them trade again",
            )
        made_at = sorted({*gates, *made_at}) if may_deviate else gates
        fixed_to = np.searchsorted(sold_at, made_at, side="right").tolist()
        # What is sold and may not be left needs no more planning, so such a plan starts where that ends.
        firsts = made_at if may_deviate else [0, *fixed_to[:-1]]
    spans = zip(made_at, pairwise([*firsts, scenario.steps]), pairwise([0, *fixed_to]), strict=True)
    targets, turns = _target_boundaries(scenario), []
    for step, (first, until), fixes in spans:
        # Whole units cannot always make up a little water in a few steps, so a near target is planned for.
        last_target = targets[targets <= fixes[1] + scenario.to_steps(NEAR_TARGET_H)].max(initial=0)
        end = min(max(step + horizon_steps, fixes[1], int(last_target)), scenario.steps)
        turns.append(Turn(step, first, until, end, range(*fixes)))
    return turns


def _target_boundaries(scenario: Scenario) -> Array:
    """After how many steps some reservoir has a target."""
    has_target = np.zeros(scenario.steps, np.bool_)
    for lake in scenario.reservoirs:
        has_target |= np.isfinite(scenario.target_band_mm3(lake)).any(axis=0)
        has_target[-1] |= lake.end_target_mm3 is not None
    return np.flatnonzero(has_target) + 1


def _plan_steps(
    scenario: Scenario, issue_steps: Array, replan_every: float | None, horizon_steps: int
) -> list[int]:
    """As asked, and more often where a plan would run out."""
    if replan_every is None:
        steps: list[int] = []
        for first, end in pairwise([0, *map(int, issue_steps), scenario.steps]):
            steps += [first] if end - first <= horizon_steps else range(first, end, -(-horizon_steps // 2))
        return steps
    if (apart := _steps(scenario, "replan_every", replan_every)) > horizon_steps:
        raise InputError(
            f"replan_every is {replan_every:g} hours, and each plan ends after "
            f"{scenario.to_hours(horizon_steps):g}; plan more often, or give a longer horizon"
        )
    return list(range(0, scenario.steps, apart))


def _steps(scenario: Scenario, name: str, hours: Any) -> int:
    if not isinstance(hours, Real) or not 0 < float(hours) < math.inf:
        raise InputError(f"{name} is {hours!r}; give a finite number of hours above 0")
    return max(scenario.to_steps(min(float(hours), scenario.hours)), 1)
