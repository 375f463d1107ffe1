"""From counts of like units to the units themselves, with no needless start or breach."""

from __future__ import annotations

import numpy as np

from baselines.milp.model.history import SIGNS, group_history, group_times
from baselines.problem.window import Problem
from psu_env.core.layout import Array


def assign_modes(problem: Problem, counts: Array) -> Array:
    """[step, unit]: each unit's mode, given [step, group, generating or pumping] counts.

    If any sharing of these counts keeps the rules on time, this one does.
    """
    modes = np.zeros(problem.available.shape, np.int8)
    if not problem.groups:
        return modes
    history, times = group_history(problem), group_times(problem)
    for index, group in enumerate(problem.groups):
        members, available = slice(len(group.units)), problem.available[:, group.units]
        units = _Units(
            history.running[index, members] @ SIGNS,
            history.may_stop[index, members].copy(),
            history.may_start[index, members].copy(),
            off_steps=np.where(np.eye(2), times.rest[index], times.reversal[index]),
        )
        now = np.column_stack([counts[:, index], available])
        for step in np.flatnonzero(np.append(True, (now[1:] != now[:-1]).any(axis=1))).tolist():
            run_steps = times.run[index] * history.counted[step, index]
            units.stop(step, counts[step, index], available[step])
            units.start(step, counts[step, index], available[step], run_steps)
            modes[step:, group.units] = units.modes
    return modes


class _Units:
    """A group's units as they stand. Where nothing else decides, the low numbers run."""

    def __init__(self, modes: Array, may_stop: Array, may_start: Array, off_steps: Array) -> None:
        self.modes, self._may_stop, self._may_start, self._off_steps = modes, may_stop, may_start, off_steps

    def stop(self, step: int, wanted: Array, available: Array) -> None:
        """Those that have served their time go first. After them, a breach is spent on who owes most."""
        for side, mode in enumerate(SIGNS):
            running = np.flatnonzero(self.modes == mode).tolist()
            owed = (self._may_stop - step).clip(0)
            running.sort(key=lambda unit: (not available[unit], owed[unit] == 0, owed[unit]))
            leaving = running[min(wanted[side], available[running].sum()) :]
            self.modes[leaving], self._may_start[leaving] = 0, step + self._off_steps[side]

    def start(self, step: int, wanted: Array, available: Array, run_steps: int) -> None:
        """Of the rested, those furthest from ready for the other mode go first. The unrested come last."""
        wait = (self._may_start - step).clip(0)
        for breaching in (False, True):
            for side, mode in enumerate(SIGNS):
                idle = np.flatnonzero(available & (self.modes == 0) & (breaching | (wait[:, side] == 0)))
                idle = idle[np.argsort(-wait[idle, 1 - side], kind="stable")]
                starting = idle[: wanted[side] - (self.modes == mode).sum()]
                self.modes[starting], self._may_stop[starting] = mode, step + run_steps
