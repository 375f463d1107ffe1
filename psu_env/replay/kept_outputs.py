"""Keep the thermal outputs that a schedule gave, wherever they still fit once other figures have changed.

They may be what holds a ramp or an emissions cap, so a change in one step must not dispatch the rest afresh.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import BALANCE, RAMP_DOWN, RESERVE, THERMAL_RANGE, Array
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray


def with_outputs_kept(
    schedule: Schedule, wanted_mw: FloatArray, keep: Array, model: Trajectory, looks_back: bool = False
) -> Schedule:
    """The schedule with the outputs `wanted_mw` in the steps of `keep`, and elsewhere its own, if it has any.

    A step is given up where the fleet would break a rule that it keeps in `model`, a replay of the same
    scenario. With `looks_back` so are the steps before it, from which a unit may have to ramp.
    """
    own_mw = np.nan if schedule.thermal_mw is None else schedule.thermal_mw
    keep, steps, may_fail = keep.copy(), np.arange(schedule.steps), _fleet_fails(model)
    while True:
        mixed = schedule.with_thermal_mw(np.where(keep[:, None], wanted_mw, own_mw))
        failing = np.flatnonzero(_fleet_fails(replay(model.scenario, mixed, model.tables)) & ~may_fail)
        if looks_back:
            failing = np.maximum.accumulate(steps * keep)[failing]  # the last step kept, up to each
        if not keep[failing].any():
            return mixed
        keep[failing] = False


def _fleet_fails(played: Trajectory) -> Array:
    """[step]"""
    totals, events = played.outcomes.totals, played.outcomes.events
    is_recorded = np.arange(events.shape[1]) < (totals["adjustments"] + totals["violations"])[:, None]
    return (np.isin(events["rule"], [THERMAL_RANGE, RAMP_DOWN, BALANCE, RESERVE]) & is_recorded).any(axis=1)
