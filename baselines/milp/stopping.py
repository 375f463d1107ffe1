"""How much time or effort a solve has left. This is the solver's only clock.

The *budget* is counted in seconds or, under an effort, in units of work that no clock enters.
"""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Literal

from baselines.milp.parameters import TIME_LIMIT_S

StopReason = Literal["gap", "time", "effort", "exhausted", "interrupted"]

LOADING_S = 4.0  # kernels that take longer than this to get ready were compiled
KEPT_FROM_COMPILING_S = 15.0  # of the limit: a first run's compiling never takes this much of it
OVERRUN_S = 1.0  # past the limit, or this share of it, even the first schedule is given up
OVERRUN_SHARE = 0.05


@dataclass(eq=False)
class Deadline:
    limit_s: float
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def left_s(self) -> float:
        return max(self.limit_s - self.seconds, 0.0)


@dataclass(eq=False)
class Stopping:
    """Jobs steer by `used` and `left`. A running task may only ask whether it has `expired`."""

    deadline: Deadline
    effort: float | None = None
    interrupt: threading.Event = field(default_factory=threading.Event)
    work_done: float = 0.0
    halted: bool = False  # whatever is still running is no longer wanted

    def set_time_limit(self, limit_s: float | None, ending_s: float, compiling_s: float) -> None:
        """Hold a little back for the last polish and replay, and allow for a first run's compiling."""
        if limit_s is not None or self.clocked:
            limit_s = limit_s or TIME_LIMIT_S
            replay_s = min(ending_s + min(0.1 + 0.005 * min(limit_s, 100), 0.1 * limit_s), 0.9 * limit_s)
            if compiling_s > LOADING_S:
                limit_s = max(limit_s, compiling_s + min(limit_s, KEPT_FROM_COMPILING_S))
            self.deadline.limit_s = limit_s - replay_s

    @property
    def clocked(self) -> bool:
        return self.effort is None

    @property
    def limit(self) -> float:
        return self.deadline.limit_s if self.effort is None else self.effort

    @property
    def used(self) -> float:
        return self.deadline.seconds if self.clocked else self.work_done

    @property
    def left(self) -> float:
        return 0.0 if self.expired else max(self.limit - self.used, 0.0)

    @property
    def is_spent(self) -> bool:
        return self.left == 0

    @property
    def interrupted(self) -> bool:
        return self.halted or self.interrupt.is_set()

    @property
    def expired(self) -> bool:
        """Running tasks must end now."""
        return self.interrupted or self.deadline.left_s == 0

    @property
    def grace_s(self) -> float:
        """How long a first schedule may still take. Only it may run past the limit."""
        limit_s = self.deadline.limit_s
        return limit_s + max(OVERRUN_S, OVERRUN_SHARE * limit_s) - self.deadline.seconds

    def is_overdue(self) -> bool:
        return self.grace_s < 0

    def share(self, budget: float) -> Stopping:
        """For a part of the work that starts now. Running tasks are cut short only when the whole ends."""
        return _Share(self, min(budget, self.left))

    @property
    def whole(self) -> Stopping:
        """The solve's own, of which this may be a share. Only it is given to the scheduler."""
        return self

    @property
    def reason(self) -> StopReason:
        """Why a solve has ended, if it was not for its gap."""
        if self.interrupt.is_set():
            return "interrupted"
        return "time" if self.clocked or self.deadline.left_s == 0 else "effort"


class _Share(Stopping):
    def __init__(self, of: Stopping, budget: float) -> None:
        super().__init__(of.deadline, of.effort, of.interrupt)
        self._of = of
        self._budget = budget
        self._began = of.used

    @property
    def limit(self) -> float:
        return self._budget

    @property
    def used(self) -> float:
        return self._of.used - self._began

    @property
    def interrupted(self) -> bool:
        return self._of.interrupted

    @property
    def whole(self) -> Stopping:
        return self._of.whole


class Allowance:
    """A share of the budget for one task of HiGHS's, which counts its own work as it goes."""

    def __init__(self, stopping: Stopping, budget: float) -> None:
        self._stopping = stopping
        self._budget = min(budget, stopping.left)
        self._deadline: Deadline | None = None
        self._work = 0.0

    @property
    def left_s(self) -> float:
        """The share starts to run when this is first asked, since a task may have to wait for a thread."""
        self._deadline = self._deadline or Deadline(self._budget if self._stopping.clocked else math.inf)
        return min(self._deadline.left_s, self._stopping.deadline.left_s)

    @property
    def is_up(self) -> bool:
        spent = not self._stopping.clocked and self._work >= self._budget
        return spent or self.left_s == 0 or self._stopping.expired

    def spend(self, work: float) -> None:
        self._work += work

    def work(self) -> float:
        return self._work
