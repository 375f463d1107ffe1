"""The decorators that turn Python functions into machine code, with numba.

A *kernel* is a compiled function that Python calls. The helpers that it calls are `inlined`, as a rule.
None of them may allocate an array: without numba's reference counts a step is several times faster.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from psu_env.core.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
# Whether to compile the code that only some scenarios need. numba drops the branches that test an argument
# of None for `is not None`, and with them a third of an environment's time to compile.
Extras: TypeAlias = Literal[True] | None

# `_nrt` is the switch for reference counts that the documentation of `register_jitable` gives.
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
JIT_IS_DISABLED: bool = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def inlined(function: F) -> F:
    """A helper that is merged into the compiled code that calls it. Python can still call it, uncompiled."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def part(function: F) -> F:
    """As `inlined`, for a helper that is too large or too rare to merge into each of its callers."""
    return cast(F, register_jitable(forceinline=False, **_OPTIONS)(function))


def spliced(function: F) -> F:
    """As `inlined`, for a helper that does little but call large ones.

    numba optimises each helper together with all that it calls, and then again in its caller. This one is
    copied into its caller first, which saves a round. Only compiled code should call it.
    """
    return cast(F, numba.njit(inline="always")(function))


def kernel(function: F) -> F:
    """Compile a function when Python first calls it, and keep the result on disk. It releases the GIL."""
    return compiled()(function)


def compiled(**options: Any) -> Callable[[F], F]:
    """A decorator like `kernel`, with more of numba's options."""

    def decorate(function: F) -> F:
        machine_code = _MachineCode(function, _OPTIONS | options)

        def call(*arguments: Any) -> Any:
            return machine_code.run(arguments)

        update_wrapper(call, function)
        call.machine_code = machine_code  # type: ignore[attr-defined]
        # Inside another kernel, it is compiled as one of that kernel's helpers.
        overload(call, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(lambda *_: function)
        return cast(F, call)

    return decorate


class _MachineCode:
    """A kernel's compiled versions: one for each combination of argument types that it has been given."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = options | {"nogil": True}

    @cached_property
    def _cache(self) -> KernelCache:
        return KernelCache(self._function, self._options)

    def run(self, arguments: tuple[Any, ...]) -> Any:
        if JIT_IS_DISABLED:
            return run_as_python(self._function, *arguments)
        return self._cache.saving(self._cache.dispatcher, *arguments)

    def version_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        types = tuple(numba.typeof(argument) for argument in arguments)
        return self._cache.saving(self._cache.dispatcher.compile, types)


class Direct:
    """A kernel for a caller in a hurry: working out the arguments' types takes longer than a step does.

    `call` must be given the same types and memory layouts every time. Nothing checks that.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self.call: Callable[..., Any] = kernel if JIT_IS_DISABLED else self._first_call

    def __reduce__(self) -> tuple[Any, ...]:
        return Direct, (self._kernel,)

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._kernel.machine_code.version_for(arguments)
        return self.call(*arguments)


def run_as_python(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel's source uncompiled, as `NUMBA_DISABLE_JIT=1` does, so that a debugger can follow it."""
    with np.errstate(all="ignore"):
        return function(*map(_with_attributes, arguments))


def _with_attributes(value: Any) -> Any:
    """A view in which a record's fields are attributes, as they are in compiled code."""
    if isinstance(value, tuple):
        members = [_with_attributes(member) for member in value]
        return type(value)(*members) if hasattr(value, "_fields") else tuple(members)
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return value.view((np.record, value.dtype))
    return value
