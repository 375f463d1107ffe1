"""Call a kernel's machine code itself: typing the arguments at each call would take longer than a step."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
import numpy as np

from psu_env.core.compiling import is_ready


class Direct:
    """`call` must be given the same types and memory layouts every time. Nothing checks that."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self.call: Callable[..., Any] = (
            self._first_call if hasattr(kernel, "compile") else kernel
        )  # with no JIT

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self._kernel.__module__, self._kernel.__name__)

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._kernel.compile(_types(arguments))
        return self.call(*arguments)


class PythonFirst(Direct):
    """Until the kernel has been compiled, its own Python plays a process's first steps, to the same result.

    A step then takes milliseconds, so a first look at an environment does not wait for the compiler.
    """

    steps_left = 200  # a week, in about a tenth of the time that compiling takes

    def __init__(self, kernel: Any, copies: int) -> None:
        super().__init__(kernel)
        self._copies = copies

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self._kernel.__module__, self._kernel.__name__, self._copies)

    def _first_call(self, *arguments: Any) -> Any:
        if PythonFirst.steps_left < self._copies or is_ready(self._kernel, _types(arguments)):
            return super()._first_call(*arguments)
        PythonFirst.steps_left -= self._copies
        return call_as_python(self._kernel, *arguments)


def call_as_python(kernel: Any, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return kernel.py_func(*map(_with_attributes, arguments))


def _with_attributes(value: Any) -> Any:
    """A view in which a record's fields are attributes, as they are in compiled code."""
    if isinstance(value, tuple):
        return type(value)(*map(_with_attributes, value))
    has_fields = isinstance(value, np.ndarray) and value.dtype.names
    return value.view((np.record, value.dtype)) if has_fields else value


def _types(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def _by_name(module: str, name: str, copies: int | None = None) -> Direct:
    kernel = getattr(import_module(module), name)
    return Direct(kernel) if copies is None else PythonFirst(kernel, copies)
