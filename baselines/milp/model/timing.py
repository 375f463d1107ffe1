"""Starts, and the rules on time, on counts of like units.

Counts that need no breach here can be shared among the units with none (`unit_order`), and the reverse.
Where there are breaches, these rows may count fewer than the replay does, and never more.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from baselines.milp.model.frame import MODES, Frame, steps_in_service
from baselines.milp.model.history import group_history, group_times
from baselines.milp.model.terms import Terms, earlier, total

BY_MODE = "hour group mode"
BREACHES = "early_stops", "early_starts", "extra_starts"


def add_starts(frame: Frame) -> None:
    """The number of units in a mode changes by their starts and stops."""
    problem = frame.problem
    cost = np.array([(group.turbine_start_cost, group.pump_start_cost) for group in problem.groups])
    if not (cost.any() or problem.has_time_rules):
        return
    history, available = group_history(problem), problem.group_available[..., None]
    running = frame.add("running", BY_MODE, available, whole=True)
    starts = frame.add("starts", BY_MODE, available)
    stops = frame.add("stops", BY_MODE, np.array([[len(group.units)] for group in problem.groups]))
    counts = [frame[mode].sum("range") * frame.array(frame.axes["mode"] == mode, "mode") for mode in MODES]
    frame.require("units_running", running - total(counts) == 0)
    before = (np.arange(problem.steps)[:, None, None] == 0) * history.running.sum(axis=1)
    frame.require(
        "unit_switching", running - earlier(running) - starts + stops == frame.array(before, BY_MODE)
    )
    frame.charge(starts * frame.array(history.counted[..., None] * cost, BY_MODE))


def add_minimum_run(frame: Frame) -> None:
    """Units that started too lately to stop are running, but for early stops. An outage clears the debt."""
    problem, run_steps = frame.problem, group_times(frame.problem).run
    if not (run_steps > 1).any():
        return
    history, step = group_history(problem), np.arange(problem.steps)[:, None]
    served = steps_in_service(problem.group_available > 0)
    window = np.minimum(run_steps, np.minimum(served, history.counted.cumsum(axis=0)))[..., None]
    owing = (step[..., None] < history.may_stop) & (served > step)[..., None]
    owed = np.einsum("tgu,gum->tgm", 1.0 * owing, history.running)
    applies = frame.array((run_steps > 1)[:, None], "group mode")
    _add_breaches(frame, "early_stops", BY_MODE, applies)
    kept = frame["running"] + frame.recent("early_stops", (run_steps - 1).clip(0)[:, None])
    frame.require("min_run", kept - frame.recent("starts", window) >= frame.array(owed, BY_MODE), applies)


def add_rest(frame: Frame) -> None:
    """Idle units wait in a pool for each mode, from which starts draw.

    A unit that stops joins its own mode's pool after its rest, and may cross to the other in what is left of
    the pause. That is a flow in a network, so fractions of units gain nothing. A start that comes too early
    borrows a unit for the length of the pause, by when the one that it took would have been ready.
    """
    problem, times = frame.problem, group_times(frame.problem)
    if not times.reversal.any():
        return
    history, rest, pause = group_history(problem), times.rest[:, None], times.reversal[:, None]
    applies = frame.array(pause > 0, "group mode")
    ready, crossing = (
        frame.add(name, BY_MODE, np.where(applies, np.inf, 0)) for name in ("ready", "crossing")
    )
    borrowed = _add_breaches(frame, "early_starts", BY_MODE, applies) - frame.lagged("early_starts", pause)

    # A unit that is idle at the start joins the pool of its choice, when its history allows.
    first_pool = frame.add("first_pool", "group member mode", history.idle[..., None])
    frame.require("one_first_pool", first_pool.sum("mode") <= 1)
    joins = np.arange(problem.steps)[:, None, None, None] == history.may_start
    joining = (first_pool * frame.array(1.0 * joins, "hour group member mode")).sum("member")

    crossed = frame.pick(frame.lagged("crossing", pause - rest), "mode", [1, 0], "mode")
    arriving = total([frame.lagged("stops", rest), crossed, joining, borrowed])
    frame.require("rest", ready - earlier(ready) + frame["starts"] + crossing - arriving == 0, applies)


def add_daily_starts(frame: Frame) -> None:
    """Each start of a plant's units beyond the day's limit is a breach."""
    problem, plants = frame.problem, frame.problem.tables.plants
    limited = plants["max_starts_per_day"] >= 0
    if not limited.any():
        return
    counted = frame["starts"].sum("mode") * frame.array(1.0 * group_history(problem).counted, "hour group")
    by_step = frame.gather(counted, "group", problem.group_in_plant, "plant")
    by_day = frame.gather(
        by_step, "hour", np.equal.outer(problem.day + 1, frame.axes["day"].to_numpy()), "day"
    )
    first_day = (frame.axes["day"] == 1)[:, None]
    allowed = frame.array(
        (plants["max_starts_per_day"] - first_day * plants["initial_starts"]).clip(0), "day plant"
    )
    applies = frame.array(limited, "plant")
    extra = _add_breaches(frame, "extra_starts", "day plant", applies)
    frame.require("daily_starts", by_day - extra <= allowed, applies)


def _add_breaches(frame: Frame, name: str, axes: str, applies: xr.Variable) -> Terms:
    breaches = frame.add(name, axes, np.where(applies, np.inf, 0.0))
    frame.charge(breaches * float(frame.problem.tables.settings["per_breach"][0]))
    return breaches
