"""Have the optimiser finish a schedule from some hour on. Nothing is changed, so a thread may run this."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psu_env.replay.rollout import Trajectory, remaining_scenario, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

RECOMMIT_SHARE = 0.25  # of the time limit


class Finish(NamedTuple):
    schedule: Schedule  # of the whole horizon
    gap: float  # the most that any other schedule of the optimised hours could save, in money


def finish(
    schedule: Schedule,
    played: Trajectory,
    hour: int,
    *,
    after_edit: bool,
    time_limit: float,
    stop: threading.Event,
    progress: Callable[[Any], None] | None = None,
) -> Finish:
    """Replace the hours from `hour` on. With `after_edit`, the hour before may be committed afresh."""
    from baselines import milp

    options: dict[str, Any] = {"without_storage": False, "progress": progress, "stop": stop}
    began = time.monotonic()
    if after_edit and _fleet_falls_short(played, hour - 1):
        # Otherwise the price of the edit would be the penalty for a fleet that was never asked to follow it.
        rest, kept = _rest(played, hour - 1)
        committed = milp.solve(rest, RECOMMIT_SHARE * time_limit, keep_storage=kept, **options).schedule
        schedule = _joined(played, schedule, hour - 1, schedule.storage_mw[hour - 1 :], committed.thermal_on)
        played = replay(played.scenario, schedule, played.tables)
    rest, start = _rest(played, hour)
    left_s = max(time_limit - (time.monotonic() - began), time_limit / 2)
    result = milp.solve(rest, left_s, start_from=start, **options)
    whole = _joined(played, schedule, hour, result.schedule.storage_mw, result.schedule.thermal_on)
    return Finish(whole, max(result.cost - result.bound, 0.0))


def _fleet_falls_short(played: Trajectory, hour: int) -> bool:
    totals = played.outcomes.totals[hour]
    missed = any(totals[name] for name in ("unserved_mw", "surplus_mw", "reserve_shortfall_mw"))
    return played.scenario.grid == "commitment" and missed


def _rest(played: Trajectory, hour: int) -> tuple[Scenario, Schedule]:
    """The problem that is left at `hour`, and what was delivered in it."""
    rest, delivered = remaining_scenario(played.scenario, played.states, hour), played.delivered
    thermal_on = None if delivered.thermal_on is None else delivered.thermal_on[hour:]
    return rest, Schedule.of(rest, delivered.storage_mw[hour:], thermal_on)


def _joined(played: Trajectory, given: Schedule, hour: int, storage_mw: Any, thermal_on: Any) -> Schedule:
    """The hours before `hour` as they were requested, and these after them."""
    if thermal_on is not None:
        past = played.delivered if given.thermal_on is None else given
        thermal_on = np.concatenate([np.asarray(past.thermal_on)[:hour], thermal_on])
    return Schedule.of(played.scenario, np.concatenate([given.storage_mw[:hour], storage_mw]), thermal_on)
