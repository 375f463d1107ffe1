"""What a group's units bring into the window: their modes, and the steps that they still owe."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from baselines.milp.model.frame import MODES
from baselines.problem.window import Problem
from psu_env.core.layout import NO_HISTORY, Array

SIGNS = np.array(list(MODES.values()))


class History(NamedTuple):
    """A unit with no history counts as idle and rested; its group's first starts are then not `counted`."""

    running: Array  # [group, member, mode]
    idle: Array  # [group, member]; a group with fewer members than another has some that are neither
    may_stop: Array  # [group, member]: the first step in which a running unit may be out of its mode
    may_start: Array  # [group, member, mode]: the first in which an idle one may be in that mode
    counted: Array  # [step, group]: whether entering a mode is a start


class Times(NamedTuple):
    """[group], in steps."""

    run: Array
    rest: Array
    reversal: Array  # at least the rest, since a reversal owes both


def group_times(problem: Problem) -> Times:
    units = problem.tables.units[[group.units[0] for group in problem.groups]]
    rest = units["min_rest_steps"]
    return Times(units["min_run_steps"], rest, np.maximum(units["reversal_steps"], rest))


def group_history(problem: Problem) -> History:
    members = np.full((len(problem.groups), max(len(group.units) for group in problem.groups)), -1)
    for own, group in zip(members, problem.groups, strict=True):
        own[: len(group.units)] = group.units
    units, times = problem.tables.units[members], group_times(problem)
    known, steps = units["initial_mode"] != NO_HISTORY, units["initial_steps"]
    running = (units["initial_mode"][..., None] == SIGNS) & (members >= 0)[..., None]
    reverses = units["initial_last_mode"][..., None] == -SIGNS
    off_steps = np.where(reverses, times.reversal[:, None, None], times.rest[:, None, None])
    return History(
        running=running,
        idle=(members >= 0) & ~running.any(axis=2),
        may_stop=(times.run[:, None] - steps).clip(0) * known,
        may_start=(off_steps - steps[..., None]).clip(0) * known[..., None],
        counted=(np.arange(problem.steps)[:, None] > 0) | known[:, 0],
    )
