"""Share a few threads among several lines of work, under one clock."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

Lane = Iterator[bool]  # works in steps; yields False while it waits for another lane
THREAD_NAME = "psu-solve"
_WAIT_S = 0.02


@dataclass(frozen=True)
class Clock:
    limit_s: float
    began: float = field(default_factory=time.monotonic)
    halted: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def left_s(self) -> float:
        return 0.0 if self.halted.is_set() else max(self.limit_s - self.seconds, 0.0)
