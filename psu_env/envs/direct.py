"""Call a kernel's machine code itself: typing the arguments at each call would take longer than a step."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba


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
        self.call = self._kernel.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


def _by_name(module: str, name: str) -> Direct:
    return Direct(getattr(import_module(module), name))
