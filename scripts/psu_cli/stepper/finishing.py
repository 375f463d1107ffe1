"""Have the optimiser finish a schedule from some step on. Nothing is changed, so a thread may run this."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from psu_env.replay.remaining import remaining_scenario
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

RECOMMIT_SHARE = 0.25  # of the time limit


class Finish(NamedTuple):
    schedule: Schedule  # of the whole horizon
    gap: float  # the most that any other schedule of the optimised steps could save, in money
    fault: str | None  # as a solve's


def finish(
    schedule: Schedule,
    played: Trajectory,
    step: int,
    *,
    edited_from: int,
    time_limit: float,
    stop: threading.Event,
    progress: Callable[[Any], None] | None = None,
) -> Finish:
    """Replace the steps from `step` on. Those just before, from `edited_from`, may be committed afresh."""
    from baselines import milp

    options: dict[str, Any] = {"without_storage": False, "progress": progress, "stop": stop}
    began = time.monotonic()
    short = next((edited for edited in range(edited_from, step) if _fleet_falls_short(played, edited)), None)
    if short is not None:
        # Otherwise the price of the edit would be the penalty for a fleet that was never asked to follow it.
        rest, kept = _rest(played, short)
        committed = milp.solve(rest, RECOMMIT_SHARE * time_limit, keep_storage=kept, **options).schedule
        schedule = _joined(
            played, schedule, short, replace(committed, storage_mw=played.requested_mw[short:])
        )
        played = replay(played.scenario, schedule, played.tables)
    rest, start = _rest(played, step)
    left_s = max(time_limit - (time.monotonic() - began), time_limit / 2)
    result = milp.solve(rest, left_s, start_from=start, **options)
    whole = _joined(played, schedule, step, result.schedule)
    return Finish(whole, max(result.cost - result.bound, 0.0), result.fault)


def _fleet_falls_short(played: Trajectory, step: int) -> bool:
    totals = played.outcomes.totals[step]
    missed = any(totals[name] for name in ("unserved_mw", "surplus_mw", "reserve_shortfall_mw"))
    return played.scenario.grid == "commitment" and missed


def _rest(played: Trajectory, step: int) -> tuple[Scenario, Schedule]:
    """The problem that is left at `step`, and what was delivered in it."""
    rest = remaining_scenario(played.scenario, played.states, step)
    return rest, played.delivered.part(step, played.scenario.steps)


def _joined(played: Trajectory, given: Schedule, step: int, rest: Schedule) -> Schedule:
    """The steps before `step` as they were requested, and `rest` after them."""
    thermal_on = reserve_mw = None
    if rest.thermal_on is not None:
        past = played.delivered if given.thermal_on is None else given
        thermal_on = np.concatenate([np.asarray(past.thermal_on)[:step], rest.thermal_on])
    if rest.reserve_mw is not None:
        past = played.delivered if given.reserve_mw is None else given
        reserve_mw = np.concatenate([np.asarray(past.reserve_mw)[:step], rest.reserve_mw])
    storage_mw = np.concatenate([played.requested_mw[:step], rest.storage_mw])
    joined = Schedule.of(played.scenario, storage_mw, thermal_on, reserve_mw)
    if rest.thermal_mw is None:
        return joined
    return joined.with_thermal_mw(np.concatenate([played.thermal_mw[:step], rest.thermal_mw]))
