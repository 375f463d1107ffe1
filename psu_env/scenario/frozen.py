"""Dataclasses that nothing can change once they are made."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np


class Frozen:
    """Gives a frozen dataclass its own copy of each array and list, and compares arrays by value."""

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if isinstance(value, np.ndarray | list | tuple):
                object.__setattr__(
                    self, name, _own_array(value) if isinstance(value, np.ndarray) else _tuples(value)
                )

    def _values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def _compared(self) -> list[Any]:
        return [getattr(self, f.name) for f in fields(self) if f.compare]  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        pairs = zip(self._compared(), other._compared(), strict=True)
        return all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash(tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self._compared()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), tuple(self._values().values())


def _own_array(given: np.ndarray) -> np.ndarray:
    """A read-only array may be a view of one that changes. An array over bytes cannot, and is shared."""
    dtype = given.dtype if given.dtype.kind == "M" else np.dtype(np.float64)
    if isinstance(given.base, bytes) and given.dtype == dtype and not given.flags.writeable:
        return given
    return np.ndarray(given.shape, dtype, np.asarray(given, dtype).tobytes())


def _tuples(given: list[Any] | tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple([_tuples(item) if isinstance(item, list | tuple) else item for item in given])
