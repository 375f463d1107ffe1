"""Share a few threads among several jobs, in an order that repeats under an effort.

A *job* is a generator that runs in the caller's thread, so jobs may read each other's state freely. It yields
a `Task` for anything slow and is sent the result, or yields None to wait for another job.

Under an effort, results are handed back in the order in which the tasks would end if each job had a core and
each task took just its `work`. So every job sees the same things in every run, however the threads fare.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from baselines.milp.stopping import Stopping

POLL_S = 0.05
T = TypeVar("T")


class Task(NamedTuple):
    work: float | Callable[[], float]  # if it is not known ahead, a function that gives the work so far
    run: Callable[[], Any]
    collect: Callable[[], None] | None = None  # under a time limit, takes over what it has found so far


Job: TypeAlias = Generator[Task | None, Any, T]


def wait_until(condition: Callable[[], bool]) -> Job[None]:
    while not condition():
        yield None


def paused_while(condition: Callable[[], bool], job: Job[None]) -> Job[None]:
    """The job, which starts no task while the condition holds."""
    result = None
    while True:
        try:
            task = job.send(result)
        except StopIteration:
            return
        yield from wait_until(lambda: not condition())
        result = yield task


def run_jobs(
    jobs: list[Job[None]],
    stopping: Stopping,
    threads: int = 1,
    finished: Callable[[], bool] = lambda: False,
    tick: Callable[[], None] = lambda: None,
) -> None:
    """Run until no job has a task, or `finished` says that the rest is not needed. No thread is left."""
    scheduler = _Scheduler(jobs, stopping, threads)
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


@dataclass(eq=False)
class _Turn:
    """A job, and the task that it is waiting for."""

    job: Job[None]
    task: Task | None = None
    future: Future[Any] | None = None
    began: float = 0.0  # the budget that had been used when the task began
    seconds_had: float = 0.0

    @property
    def is_done(self) -> bool:
        return self.future is not None and self.future.done()

    @property
    def ends_at(self) -> float:
        """Under an effort. While the task is running, this may still grow."""
        assert self.task is not None
        return self.began + (self.task.work() if callable(self.task.work) else self.task.work)


class _Scheduler:
    def __init__(self, jobs: list[Job[None]], stopping: Stopping, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, thread_name_prefix="psu-solve")
        self._turns = [_Turn(job) for job in jobs]
        self._stopping = stopping
        self._threads = threads

    def run(self, finished: Callable[[], bool], tick: Callable[[], None]) -> None:
        stopping = self._stopping
        while True:
            waiting = [turn for turn in self._turns if turn.task is None]
            for turn in waiting * 2:  # one may wait for a later one
                if turn.task is None and turn in self._turns:
                    self._advance(turn, None)
            tick()
            busy = [turn for turn in self._turns if turn.task is not None]
            if not busy or finished():
                return
            if stopping.clocked:
                self._serve_by_clock(busy)
            else:
                self._serve_by_work(busy, tick)

    def _serve_by_clock(self, busy: list[_Turn]) -> None:
        """A free thread goes to the job that has had the least time."""
        self._start_and_wait(sorted(busy, key=lambda turn: turn.seconds_had))
        for turn in busy:
            if turn.is_done:
                turn.seconds_had += self._stopping.used - turn.began
                self._hand_back(turn)
            elif turn.task is not None and turn.task.collect is not None:
                turn.task.collect()

    def _serve_by_work(self, busy: list[_Turn], tick: Callable[[], None]) -> None:
        """Wait for the task that ends first. No other can overtake it, since their work only grows."""
        while True:
            done = [turn for turn in busy if turn.is_done]  # asked first, so that their work is final
            in_order = sorted(busy, key=lambda turn: turn.ends_at)
            if in_order[0] in done:
                self._stopping.work_done = in_order[0].ends_at
                self._hand_back(in_order[0])
                return
            self._start_and_wait(in_order)
            tick()

    def _start_and_wait(self, in_order: list[_Turn]) -> None:
        running = [turn.future for turn in in_order if turn.future is not None and not turn.is_done]
        for turn in [turn for turn in in_order if turn.future is None][: self._threads - len(running)]:
            assert turn.task is not None
            turn.future = self.pool.submit(turn.task.run)
            running.append(turn.future)
            if self._stopping.clocked:
                turn.began = self._stopping.used
        next_to_end = in_order if self._stopping.clocked else in_order[:1]
        if not any(turn.is_done for turn in next_to_end):
            wait(running, POLL_S, FIRST_COMPLETED)

    def _hand_back(self, turn: _Turn) -> None:
        assert turn.future is not None
        self._advance(turn, turn.future.result())

    def _advance(self, turn: _Turn, result: Any) -> None:
        turn.task = turn.future = None
        turn.began = self._stopping.used
        try:
            turn.task = turn.job.send(result)
        except StopIteration:
            self._turns.remove(turn)
