"""Threads that step parts of a large batch. The kernel releases the GIL, and copies share nothing."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

import numba

COPIES_PER_THREAD = 1024  # with fewer, handing them over takes about as long as stepping them


def split_copies(copies: int, threads: int | None) -> list[slice]:
    """A run of copies for each thread. By default there are as many as pay, up to one for each core."""
    if threads is None and copies >= 2 * COPIES_PER_THREAD:
        from dask.system import CPU_COUNT  # by affinity and a container's quota; slow to import

        threads = min(copies // COPIES_PER_THREAD, CPU_COUNT, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    threads = min(threads or 1, copies)
    return [slice(*ends) for ends in pairwise(copies * part // threads for part in range(threads + 1))]


def call_together(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    """Make the first call in this thread and the others beside it."""
    others = [_pool(os.getpid()).submit(function, *arguments) for arguments in calls[1:]]
    try:
        function(*calls[0])
        for other in others:
            other.result()
    except BaseException:
        wait(others)  # so that nothing is still writing after an interrupt
        raise


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process: a fork inherits the pool, but not its threads."""
    return ThreadPoolExecutor(thread_name_prefix="psu-env")
