"""How the kernels are compiled and cached. A cache that is missing, full or damaged only costs time."""

from __future__ import annotations

import gc
import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core import caching, registry, serialize

from psu_env.core.parts import Part

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger("psu_env.compiling")
_IN_EVERY_KERNEL = ("layout.py", "bundles.py", "branchless.py")
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_AS_PYTHON: bool = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def kernel(function: F) -> F:
    """Compile a function that allocates nothing: without reference counts a step is several times faster."""
    return compiled(nogil=True)(function)


def inlined(function: F) -> F:
    """As `kernel`, for a part that is only called from compiled code, and is merged into its caller."""
    return function if _AS_PYTHON else cast(F, Part(function, _OPTIONS | {"forceinline": True}))


def part(function: F) -> F:
    """As `inlined`, for a part that is too large or too rare to merge into each of its callers."""
    return function if _AS_PYTHON else cast(F, Part(function, _OPTIONS | {"forceinline": False}))


def compiled(**options: Any) -> Callable[[F], F]:
    """A decorator like `kernel`, with numba's options."""

    def decorate(function: F) -> F:
        if _AS_PYTHON:
            return function
        function.__qualname__ += f"_{_stamp(function):x}"
        dispatcher: Any = _Kernel(function, targetoptions=_OPTIONS | options)
        try:
            dispatcher._cache = _ForgivingCache(function)
        except (RuntimeError, OSError):  # nowhere to write
            dispatcher._cache = _NoCache()
        return cast(F, dispatcher)

    return decorate


class _Kernel(registry.CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        """The compiler makes millions of objects; looking for garbage among them took a tenth of its time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()


def _stamp(function: Callable[..., Any]) -> int:
    """numba's cache watches only a function's own file, and would outlive a change to a part merged into it.

    The cache is filed by name, so the name takes this stamp of every file that those parts come from.
    """
    files = {str(Path(__file__).with_name(name)) for name in _IN_EVERY_KERNEL}
    namespaces = [function.__globals__]
    while namespaces:
        for callee in filter(numba.extending.is_jitted, namespaces.pop().values()):
            if (namespace := callee.py_func.__globals__)["__file__"] not in files:
                files.add(namespace["__file__"])
                namespaces.append(namespace)
    return sum(map(_checksum, files))


@cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())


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


class _ForgivingCache(caching.FunctionCache):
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


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_compiling()
        _say_not_kept()
