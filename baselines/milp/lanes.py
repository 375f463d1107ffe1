"""Share a few threads among several lines of work, under one clock."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def quick_handover() -> Iterator[None]:
    """A thread back from a kernel waits this long for one that is running Python; by default it is 5 ms."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, 5e-4))
    try:
        yield
    finally:
        sys.setswitchinterval(before)


@dataclass(eq=False)
class _Turn:
    lane: Lane
    used_s: float = 0.0
    ready_at: float = 0.0
    taken: bool = False


class Crew:
    """Threads that each take a step of whichever lane has had the least time, until every lane has ended."""

    def __init__(self, lanes: list[Lane], threads: int) -> None:
        self._turns, self._lock = [_Turn(lane) for lane in lanes], threading.Lock()
        self.error: BaseException | None = None
        self._threads = [threading.Thread(target=self._work, name=THREAD_NAME) for _ in lanes[:threads]]
        for thread in self._threads:
            thread.start()

    def wait(self, seconds: float) -> bool:
        """Whether all have ended. Raises what a lane has raised."""
        until = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(until - time.monotonic(), 0.0))
        if self.error is not None:
            raise self.error
        return not any(thread.is_alive() for thread in self._threads)

    def _work(self) -> None:
        while self._turns and self.error is None:
            with self._lock:
                ready = [turn for turn in self._turns if not turn.taken and turn.ready_at <= time.monotonic()]
                if turn := min(ready, key=lambda turn: turn.used_s, default=None):
                    turn.taken = True
            if turn is None:
                time.sleep(_WAIT_S)
            else:
                self._step(turn)

    def _step(self, turn: _Turn) -> None:
        began = time.monotonic()
        try:
            worked = next(turn.lane, None)
        except BaseException as error:  # raised again in the caller's thread
            self.error, worked = error, None
        with self._lock:
            turn.used_s += time.monotonic() - began
            turn.taken, turn.ready_at = False, time.monotonic() + _WAIT_S * (not worked)
            if worked is None:
                self._turns.remove(turn)
