"""How the kernels are compiled."""

from __future__ import annotations

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core import compiler_lock, registry

from psu_env.core.caches import ForgivingCache, NoCache
from psu_env.core.parts import Part

F = TypeVar("F", bound=Callable[..., Any])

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
            dispatcher._cache = ForgivingCache(function)
        except (RuntimeError, OSError):  # nowhere to write
            dispatcher._cache = NoCache()
        return cast(F, dispatcher)

    return decorate


class _Kernel(registry.CPUDispatcher):
    _cache: ForgivingCache | NoCache

    def compile(self, sig: Any) -> Any:
        with (
            compiler_lock.global_compiler_lock,
            self._cache.turn(),
            no_collecting(),
            _remembering_calls(self.typingctx),
        ):
            return super().compile(sig)


def is_ready(function: Any, signature: tuple[Any, ...]) -> bool:
    """Whether a kernel has been compiled for these types, in this process or into the cache."""
    return signature in function.overloads or function._cache.holds(signature, function.targetctx)


def is_kept(function: Any) -> bool:
    """Whether a kernel has a cache, through which another process could hand it over."""
    return isinstance(function._cache, ForgivingCache)


@contextmanager
def _remembering_calls(typing: Any) -> Iterator[None]:
    """numba works out the type of each `+` or `min` anew, in several passes: a fifth of its time."""
    known: dict[tuple[Any, ...], Any] = {}
    before = typing.resolve_function_type

    def resolve(function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, numba.types.Function):
            return before(function, args, kws)
        if (call := (function, *args)) not in known:
            known[call] = before(function, args, kws)
        return known[call]

    typing.resolve_function_type = resolve
    try:
        yield
    finally:
        typing.resolve_function_type = before


@contextmanager
def no_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage in them takes a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if gc.get_freeze_count() == 0:  # straight to the oldest generation, which is seldom searched
                gc.freeze()
                gc.unfreeze()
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
