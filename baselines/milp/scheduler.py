"""Share a few threads among lines of work, in an order that repeats under an effort.

A lane is a generator that runs in the caller's thread. It yields a `Task` for anything slow and is sent the
result, or yields None to wait for another lane. Under an effort, results are handed back in the order in
which the tasks would end if each took just its `work`, so every lane sees the same things in every run.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from baselines.milp.stopping import Stopping

POLL_S = 0.1
T = TypeVar("T")


class Task(NamedTuple):
    work: float
    run: Callable[[], Any]


Lane: TypeAlias = Generator[Task | None, Any, T]


@dataclass(eq=False)
class _Turn:
    lane: Lane[Any]
    task: Task | None = None
    future: Future[Any] | None = None
    due: float = 0.0  # under an effort, when its task ends; else the seconds that the lane has had
    began_s: float = 0.0


def run_lanes(
    lanes: list[Lane[Any]],
    stopping: Stopping,
    threads: int,
    finished: Callable[[], bool],
    tick: Callable[[], None],
) -> None:
    """Run until every lane has ended, or `finished` says that the rest is not needed. No thread is left."""
    scheduler = _Scheduler(lanes, stopping, threads)
    with scheduler.pool:
        try:
            try:
                scheduler.run(finished, tick)
            except KeyboardInterrupt:
                stopping.interrupt.set()
                scheduler.run(finished, lambda: None)  # what is under way ends early, and still counts
        finally:
            stopping.halted = True
    stopping.halted = False


class _Scheduler:
    def __init__(self, lanes: list[Lane[Any]], stopping: Stopping, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, thread_name_prefix="psu-solve")
        self._turns, self._stopping, self._threads = [_Turn(lane) for lane in lanes], stopping, threads

    def run(self, finished: Callable[[], bool], tick: Callable[[], None]) -> None:
        stopping = self._stopping
        while True:
            waiting = [turn for turn in self._turns if turn.task is None]
            for turn in waiting * 2:  # one may wait for a later one
                if turn.task is None and turn in self._turns:
                    self._advance(turn, None)
            tick()
            busy = sorted((turn for turn in self._turns if turn.task is not None), key=lambda turn: turn.due)
            if not busy or (not stopping.clocked and finished()):
                return
            while (done := self._next_done(busy)) is None:
                tick()
            assert done.future is not None
            if stopping.clocked:
                done.due += stopping.deadline.seconds - done.began_s
            else:
                stopping.work_done = done.due
            self._advance(done, done.future.result())

    def _next_done(self, busy: list[_Turn]) -> _Turn | None:
        for turn in busy if self._stopping.clocked else busy[:1]:
            if turn.future is not None and turn.future.done():
                return turn
        running = [turn.future for turn in busy if turn.future is not None and not turn.future.done()]
        for turn in [turn for turn in busy if turn.future is None][: self._threads - len(running)]:
            assert turn.task is not None
            turn.future, turn.began_s = self.pool.submit(turn.task.run), self._stopping.deadline.seconds
            running.append(turn.future)
        wait(running, POLL_S, FIRST_COMPLETED)
        return None

    def _advance(self, turn: _Turn, result: Any) -> None:
        turn.task = turn.future = None
        try:
            turn.task = turn.lane.send(result)
        except StopIteration:
            self._turns.remove(turn)
        if turn.task is not None and not self._stopping.clocked:
            turn.due = self._stopping.work_done + turn.task.work
