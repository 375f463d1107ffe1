"""Run many cases on Dask, storing each result as it comes, so that an interrupted sweep resumes."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import cloudpickle
import dask.multiprocessing
import numpy as np
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from baselines.sweep.code_version import LIBRARIES, code_version
from psu_env.errors import InputError
from psu_env.files.atomic import check_writable, write_text

STORE_FORMAT = 1
CONNECT_TIMEOUT_S = 10
MOST_WINDOWS_WORKERS = 61  # a process pool refuses more there


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a case that raised, or whose worker died. It is never stored."""

    error: str
    traceback: str = dataclasses.field(default="", repr=False)

    def __str__(self) -> str:
        return self.error


@dataclass(frozen=True)
class ResultOf:
    """An argument replaced by another case's result, or by its `Failure`, once that case has ended."""

    key: str


def run_cases(
    function: Callable[..., Any],
    cases: Mapping[str, tuple[Any, ...]],
    *,
    store: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    on_done: Callable[[str, Any], None] | None = None,
) -> dict[str, Any]:
    """Call `function(*arguments)` for each case, and return each result or `Failure` under its key.

    Results pass through JSON, so a fresh one is just like a stored one. Each is written to the folder `store`
    at once, and a key found there is not run again: put a `fingerprint` of the case's input in its key or in
    the folder's name. `on_done(key, result)` is called in this process for every case, stored ones first.

    Cases run in `workers` local processes (by default one a core; 1 runs them in this process), or on the
    cluster whose `scheduler` has that address. Ctrl-C stops the workers and raises `KeyboardInterrupt`.
    """
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes, and a cluster has its own; leave one out")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}; give 1 or more")
    sweep = _Sweep(function, cases, None if store is None else Path(store), on_done)
    workers = min(workers or CPU_COUNT, len(sweep.left)) if workers != 1 else None
    if sweep.left and scheduler is not None:
        _run_on_cluster(sweep, scheduler)
    elif workers is None:
        for key in sweep.left:
            sweep.finish(key, _attempt(lambda case: (function, case), cases[key], *sweep.inputs(key)))
    else:
        _run_in_processes(sweep, workers)
    return {key: _decoded(sweep.outcomes[key]) for key in cases}


def fingerprint(*values: Any) -> str:
    """A short hash of dataclasses (such as scenarios), arrays and JSON-able values, and of psu-env's code."""
    return _digest(code_version(), *values)


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=_plain, sort_keys=True).encode()).hexdigest()[:20]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype("datetime64[s]").astype(str) if value.dtype.kind == "M" else value).tolist()
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def _decoded(outcome: str | Failure) -> Any:
    return outcome if isinstance(outcome, Failure) else json.loads(outcome)


def _failure(error: BaseException) -> Failure:
    return Failure(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def _attempt(unpack: Callable[[Any], Any], packed: Any, *inputs: str | Failure) -> str | Failure:
    """One case's result as JSON. Unpacking is part of the attempt, since a worker may lack a module."""
    try:
        function, arguments = unpack(packed)
        results = map(_decoded, inputs)
        arguments = [next(results) if isinstance(item, ResultOf) else item for item in arguments]
        return json.dumps(function(*arguments), default=_plain)
    except (Exception, SystemExit) as error:
        return _failure(error)


def _give(outcome: str | Failure, *_: Any) -> str | Failure:
    return outcome


class _Sweep:
    """The cases, what they wait for, and the outcomes so far: each a result's JSON, or a `Failure`."""

    def __init__(
        self,
        function: Callable[..., Any],
        cases: Mapping[str, tuple[Any, ...]],
        store: Path | None,
        on_done: Callable[[str, Any], None] | None,
    ) -> None:
        self._function, self._cases, self._store, self._on_done = function, cases, store, on_done
        self.needs = {key: [a.key for a in cases[key] if isinstance(a, ResultOf)] for key in cases}
        try:
            self._order = list(TopologicalSorter(self.needs).static_order())
        except CycleError as error:
            raise InputError(f"cases wait for each other: {', '.join(error.args[1])}") from None
        if unknown := [key for key in self._order if key not in cases]:
            raise InputError(f"a case waits for the result of {unknown[0]!r}, and there is no such case")
        self.outcomes: dict[str, str | Failure] = {}
        for key in self._order:
            if (stored := self._read(key)) is not None:
                self._announce(key, stored)
        if store is not None and self.left:
            check_writable(store, folder=True)

    @property
    def left(self) -> list[str]:
        """The cases still to run, each after those that it waits for."""
        return [key for key in self._order if key not in self.outcomes]

    def inputs(self, key: str) -> list[str | Failure]:
        return [self.outcomes[needed] for needed in self.needs[key]]

    def task(self, key: str) -> Callable[..., str | Failure]:
        """A function of the outcomes that the case waits for, which can be sent to a worker."""
        if key in self.outcomes:
            return partial(_give, self.outcomes[key])
        try:
            return partial(_attempt, cloudpickle.loads, cloudpickle.dumps((self._function, self._cases[key])))
        except Exception as error:
            return partial(_give, _failure(error))

    def finish(self, key: str, outcome: str | Failure) -> None:
        if key in self.outcomes:
            return
        if self._store is not None and not isinstance(outcome, Failure):
            record = {"format": STORE_FORMAT, "key": key, "result": json.loads(outcome)}
            write_text(self._store / _file_name(key), json.dumps(record))
        self._announce(key, outcome)

    def _announce(self, key: str, outcome: str | Failure) -> None:
        self.outcomes[key] = outcome
        if self._on_done is not None:
            self._on_done(key, _decoded(outcome))

    def _read(self, key: str) -> str | None:
        """A stored result. One that is damaged, or of another format, is worked out again."""
        if self._store is not None:
            with suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads((self._store / _file_name(key)).read_bytes())
                if record["format"] == STORE_FORMAT and record["key"] == key:
                    return json.dumps(record["result"])
        return None


def _file_name(key: str) -> str:
    return f"{_digest(key)}.json"


def _run_in_processes(sweep: _Sweep, workers: int) -> None:
    while sweep.left:
        suspects = _run_graph(sweep, sweep.left, workers)
        # One death breaks the whole pool, so the cases that were running are tried again alone.
        for key in suspects:
            if _run_graph(sweep, [key], 1):
                causes = "it crashed, ran out of memory, or its script lacks `if __name__ == '__main__':`"
                sweep.finish(key, Failure(f"its worker process died: {causes}"))


def _run_graph(sweep: _Sweep, keys: list[str], workers: int) -> list[str]:
    """Run cases on Dask's process scheduler. If a worker dies, return those that were running."""
    graph: dict[Any, Any] = {("case", n): (sweep.task(n),) for key in keys for n in sweep.needs[key]}
    graph |= {("case", key): (sweep.task(key), *(("case", n) for n in sweep.needs[key])) for key in keys}
    started: list[str] = []
    callback = Callback(
        pretask=lambda name, *_: started.append(name[1]),
        posttask=lambda name, outcome, *_: sweep.finish(name[1], outcome),
    )
    with suppress(BrokenProcessPool), _process_pool(workers) as pool:
        names = [("case", key) for key in keys]
        options = {"optimize_graph": False, "chunksize": 1, "callbacks": [callback._callback]}
        dask.multiprocessing.get(graph, names, pool=pool, **options)
    left = [key for key in keys if key not in sweep.outcomes]
    return [key for key in left if key in started] or left[:1]


@contextmanager
def _process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Workers that end when their lifeline closes: on an error, on Ctrl-C, or if this process is killed."""
    if sys.platform == "win32":
        workers = min(workers, MOST_WINDOWS_WORKERS)
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ProcessPoolExecutor(workers, context, _start_worker, (theirs,)) as pool, ours:
        yield pool
        pool.shutdown()


def _start_worker(lifeline: Any) -> None:
    def end_with_lifeline() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is the caller's, and may have to hold only JSON
    threading.Thread(target=end_with_lifeline, daemon=True).start()


def _run_on_cluster(sweep: _Sweep, address: str) -> None:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask's cluster package: install psu-env[cluster]") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler {address}: cannot connect ({error}); give the address that `dask scheduler` prints"
        ) from None
    with client:
        running = distributed.as_completed(loop=client.loop)
        keys: dict[distributed.Future, str] = {}
        while left := sweep.left:
            for key in set(left) - set(keys.values()):
                if all(needed in sweep.outcomes for needed in sweep.needs[key]):
                    task = _on_our_version(partial(sweep.task(key), *sweep.inputs(key)))
                    future = client.submit(task, key=f"case-{uuid.uuid4().hex}", priority=-left.index(key))
                    keys[future] = key
                    running.add(future)
            future = next(running)
            try:
                outcome = future.result()  # Dask has already moved the cases of a lost worker to others
            except distributed.KilledWorker as error:
                outcome = _failure(error)
            except (CancelledError, OSError) as error:
                raise InputError(f"scheduler {address}: was lost ({error}); run again to resume") from None
            if outcome is None:
                raise InputError(
                    f"scheduler {address}: a worker's psu-env, or its {', '.join(LIBRARIES)}, differs from "
                    "this machine's, so its results would not compare; install the same versions on every "
                    "worker, and start the workers again"
                )
            sweep.finish(keys.pop(future), outcome)


def _on_our_version(task: Callable[[], str | Failure]) -> Callable[[], str | Failure | None]:
    """The task, for a cluster. A worker with other code returns None without running it.

    Each task checks, since a worker may join at any time. The check is a nested function so that it travels
    by value, and so runs even on a worker that has an older psu-env or none.
    """
    ours, packed = code_version(), cloudpickle.dumps(task)

    def checked() -> str | Failure | None:
        try:
            from baselines.sweep.code_version import code_version as theirs
        except ImportError:
            return None
        return cloudpickle.loads(packed)() if theirs() == ours else None

    return checked
