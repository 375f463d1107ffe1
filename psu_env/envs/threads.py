"""Threads that step a large batch. The kernel releases the GIL, and copies share nothing."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

import numba

COPIES_PER_THREAD = 1024  # with fewer, handing them over takes about as long as stepping them


def thread_count(copies: int, threads: int | None) -> int:
    """By default there are as many as pay, up to one for each core."""
    if threads is None and copies >= 2 * COPIES_PER_THREAD:
        from dask.system import CPU_COUNT  # by affinity and a container's quota; slow to import

        threads = min(copies // COPIES_PER_THREAD, CPU_COUNT, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return min(threads or 1, copies)


def share_among_threads(work: Callable[[int, int], None], copies: int, threads: int) -> None:
    """Call `work(first, end)` on equal shares of the copies. The calling thread takes the first share."""
    own_share, *other_shares = pairwise(copies * thread // threads for thread in range(threads + 1))
    pool = _pool(os.getpid(), threads - 1)
    others = [pool.submit(work, *share) for share in other_shares]
    try:
        work(*own_share)
        for other in others:
            other.result()
    except BaseException:
        wait(others)  # so that nothing is still writing after an error or an interrupt
        raise


@cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Each process has its own, since a fork inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="psu-env")
