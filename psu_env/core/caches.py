"""Where compiled kernels are kept. A cache that is missing, full or damaged only costs time."""

from __future__ import annotations

import logging
import pickle
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

LONGEST_WAIT_S = 30.0  # for another process, which may have been suspended

_log = logging.getLogger("psu_env.compiling")


@cache
def _say_once(text: str) -> None:
    _log.warning("psu-env: %s", text)


def _say_not_kept() -> None:
    _say_once(
        "compiled code cannot be saved, so every run compiles; set NUMBA_CACHE_DIR to a writable folder"
    )


def _say_compiling() -> None:
    _say_once("compiling for this machine, once; each part takes a few seconds")


class _CheckedEntry(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process on loading, so an entry carries its checksum."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(cres))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise ValueError("a damaged cache entry")
        return super().rebuild(target_context, pickle.loads(data))


class ForgivingCache(caching.FunctionCache):
    _impl_class = _CheckedEntry

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _say_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # a full disk, or a damaged index that could not be replaced
            _say_not_kept()

    def holds(self, sig: Any, target_context: Any) -> bool:
        with suppress(Exception):
            return self._index_key(sig, target_context.codegen()) in self._cache_file._load_index()
        return False

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Processes that need one kernel take turns, so that the first compiles it and the others load it."""
        with ExitStack() as stack:
            if sys.platform != "win32":
                with suppress(OSError):  # with no lock, each compiles it
                    stack.enter_context(_locked(Path(self.cache_path, f"{self._impl.filename_base}.lock")))
            yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    import fcntl

    with path.open("a") as file:
        until = time.monotonic() + LONGEST_WAIT_S
        while time.monotonic() < until:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing is not enough, if a fork holds the file too


class NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_compiling()
        _say_not_kept()

    def holds(self, sig: Any, target_context: Any) -> bool:
        return False

    def turn(self) -> AbstractContextManager[None]:
        return nullcontext()
