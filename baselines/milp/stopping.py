"""When a solve stops, and how much it has left. This is the solver's only clock."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Literal

from baselines.milp import work
from baselines.milp.bracket import Bracket
from baselines.milp.parameters import (
    EARLY_GAP,
    FLEET_GAP,
    KEPT_FROM_COMPILING_S,
    LOADING_S,
    OVERRUN_S,
    OVERRUN_SHARE,
    SHARE_OF_SAVING,
    TIME_LIMIT_S,
)

StopReason = Literal["gap", "time", "effort", "exhausted", "interrupted"]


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
    """The search steers by `used` and `left`: seconds or, given an `effort`, work that no clock enters."""

    deadline: Deadline
    effort: float | None = None
    gap: float | None = None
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

    def wanted_gap(self, bracket: Bracket, early: bool = True) -> float:
        """In money. While `early`, it allows for figures that the first rounds will still change much."""
        cost, baseline = bracket.best.cost, bracket.baseline
        if early and bracket.is_baseline and bracket.search_rounds < 2:
            return 0.0
        if self.gap is not None or baseline is None or not bracket.problem.groups:
            return (FLEET_GAP if self.gap is None else self.gap) * abs(cost)
        # The baseline's first schedule is poor, and would make the saving look large.
        without = (
            baseline.bound
            if early and baseline.is_baseline and baseline.search_rounds < 2
            else baseline.best.cost
        )
        wanted = SHARE_OF_SAVING * max(without - cost, 0.0)
        quick = early and ((bracket.relaxed or bracket).bound_rounds < 3 or bracket.search_rounds < 2)
        return min(wanted, EARLY_GAP * abs(cost)) if quick else wanted

    def settled(self, bracket: Bracket) -> bool:
        """No more work is needed. A first schedule is always sought, since the idle one is of no use."""
        tried = bracket.search_rounds > (0 if bracket.best.clean else 2)
        return bracket.exhausted or (tried and bracket.within(self.wanted_gap(bracket)))

    def over(self, bracket: Bracket) -> bool:
        return self.left == 0 or self.settled(bracket)

    def cuts_short(self, bracket: Bracket) -> bool:
        """For a running task to ask. Under an effort, it may not depend on how far the others have got."""
        return self.expired or (self.clocked and self.settled(bracket))

    def reason(self, bracket: Bracket) -> StopReason:
        if self.interrupt.is_set():
            return "interrupted"
        if bracket.within(self.wanted_gap(bracket, early=False)):
            return "gap"
        if bracket.exhausted:
            return "exhausted"
        return "time" if self.clocked or self.deadline.left_s == 0 else "effort"


class Allowance:
    """A share of the budget for HiGHS. Under an effort it is counted in HiGHS's checks, which repeat."""

    def __init__(self, stopping: Stopping, budget: float, wanted_gap: float) -> None:
        self._stopping, self._budget, self.wanted_gap = stopping, budget, wanted_gap
        self._deadline: Deadline | None = None

    @property
    def left_s(self) -> float:
        """The share starts to run when this is first asked, since a task may have to wait for a thread."""
        self._deadline = self._deadline or Deadline(self._budget if self._stopping.clocked else math.inf)
        return min(self._deadline.left_s, self._stopping.deadline.left_s)

    def spend(self, amount: float) -> None:
        self._budget -= amount * (not self._stopping.clocked)

    def is_up(self, bracket: Bracket, columns: int = 0) -> bool:
        self.spend(work.of_check(columns))
        reached = bracket.best.clean and bracket.within(self.wanted_gap)
        return reached or self._budget <= 0 or self.left_s == 0 or self._stopping.cuts_short(bracket)
