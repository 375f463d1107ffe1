"""Threads that step a large batch. The kernel releases the GIL, and copies share nothing.

Each thread has a share of the copies, which so stay in its cache. One that is done takes blocks from the
others' shares, so a thread that wakes late or runs slowly holds nobody up.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache, partial
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any

import numba
import numpy as np
from numba import extending, types

from psu_env.core.layout import Array, inlined

COPIES_PER_THREAD = 1024  # with fewer, handing them over takes about as long as stepping them
NEXT, END = range(2)  # a share's first copy that no thread has taken, and its end
_SHARE_WIDTH = 16  # so that no two shares lie in one line of the processor's cache


def thread_count(copies: int, threads: int | None) -> int:
    """By default there are as many as pay, up to one for each core."""
    if threads is None and copies >= 2 * COPIES_PER_THREAD:
        from dask.system import CPU_COUNT  # by affinity and a container's quota; slow to import

        threads = min(copies // COPIES_PER_THREAD, CPU_COUNT, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return min(threads or 1, copies)


def share_out(copies: int, threads: int) -> Array:
    """[thread, NEXT or END]: equal shares, of which nothing is taken yet."""
    shares, ends = np.zeros((threads, _SHARE_WIDTH), np.int64), copies * np.arange(threads + 1) // threads
    shares[:, NEXT], shares[:, END] = ends[:-1], ends[1:]
    return shares


@inlined
def next_block(shares: Array, thread: int, most_copies: int) -> tuple[int, int]:
    """The first and the end of some copies that are now this thread's alone; none if all are taken."""
    for turn in range(len(shares)):
        share = shares[(thread + turn) % len(shares)]
        first = _take(share, most_copies)
        if first < share[END]:
            return first, min(first + most_copies, share[END])
    return 0, 0


def _take(share: Array, copies: int) -> int:
    """Take a share's next copies, and return the first. Compiled, no other thread can take the same."""
    share[NEXT] += copies
    return int(share[NEXT] - copies)


extending.type_callable(_take)(lambda typing: lambda share, copies: types.int64)


@extending.lower_builtin(_take, types.Array, types.Integer)
def _compile_take(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    at_next = context.make_array(sig.args[0])(context, builder, args[0]).data
    return builder.atomic_rmw("add", at_next, args[1], "monotonic")


def call_together(function: Callable[..., None], arguments: tuple[Any, ...], threads: int) -> None:
    """Call `function(*arguments, thread)` here and in other threads. Any one call can do all the work."""
    jobs, helpers = _helpers(os.getpid())
    for _ in range(len(helpers), threads - 1):
        helpers.append(Thread(target=_serve, args=(jobs,), name="psu-env", daemon=True))
        helpers[-1].start()
    others = [_Job(partial(function, *arguments, thread)) for thread in range(1, threads)]
    try:
        for job in others:
            jobs.put(job)
        function(*arguments, 0)
        for job in others:
            job.withdraw()
    except BaseException:  # an interrupt may also come while waiting
        for job in others:
            job.withdraw()
        raise
    for job in others:
        if job.error is not None:
            raise job.error


class _Job:
    """Lighter than a future, whose hand-over would be a tenth of a step."""

    def __init__(self, call: Callable[[], None]) -> None:
        self._call: Callable[[], None] | None = call
        self._running = Lock()
        self.error: Exception | None = None

    def run(self) -> None:
        with self._running:
            try:
                if (call := self._call) is not None:
                    call()
            except Exception as error:
                self.error = error

    def withdraw(self) -> None:
        """It never begins, or has ended when this returns, so that nothing is still writing afterwards."""
        self._call = None
        with self._running:
            pass


def _serve(jobs: SimpleQueue[_Job]) -> None:
    while True:
        jobs.get().run()


@cache
def _helpers(process_id: int) -> tuple[SimpleQueue[_Job], list[Thread]]:
    """For each process: a fork inherits the queue, but not its threads."""
    return SimpleQueue(), []
