"""Records: the rows of NumPy's structured arrays, declared as classes so that an editor and mypy know them.

    class Band(Record):
        low_mm3: float
        high_mm3: float

    BAND = dtype_of(Band)

No instance of such a class is ever made. It gives its fields to the array's dtype, and its name to the
annotations: an array of them is `Rows[Band]`, or `Rows2D[Band]` with two axes. Compiled code reads a field as
`bands[step].low_mm3`. Plain Python must write `bands[step]["low_mm3"]`, or `bands["low_mm3"]` for a column.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_FIELD_TYPES = {float: np.float64, int: np.int64}


class Record:
    """The base of a record's declaration. Each field is a `float` or an `int`; a flag is an `int`."""

    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...


R = TypeVar("R", bound=Record)


class Rows(np.ndarray[Any, Any], Generic[R]):
    """For annotations only: an array of records with one axis."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override, no-overload-impl]
        def __getitem__(self, index: int) -> R: ...
        @overload
        def __getitem__(self, index: slice) -> Rows[R]: ...
        @overload
        def __getitem__(self, index: object) -> Any: ...
        def __setitem__(self, index: object, value: object) -> None: ...
        def __iter__(self) -> Iterator[R]: ...  # type: ignore[override]


class Rows2D(np.ndarray[Any, Any], Generic[R]):
    """For annotations only: an array of records with two axes."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override, no-overload-impl]
        def __getitem__(self, index: tuple[int, int]) -> R: ...
        @overload
        def __getitem__(self, index: int) -> Rows[R]: ...
        @overload
        def __getitem__(self, index: object) -> Any: ...
        def __setitem__(self, index: object, value: object) -> None: ...


def dtype_of(declaration: type[Record]) -> np.dtype[np.void]:
    return np.dtype([(name, _FIELD_TYPES[kind]) for name, kind in get_type_hints(declaration).items()])


def records(dtype: np.dtype[np.void], rows: Iterable[Mapping[str, Any]]) -> Any:
    """An array of records, from rows that give every field by name."""
    return np.array([tuple([row[name] for name in dtype.names or ()]) for row in rows], dtype)


def blank_records(dtype: np.dtype[np.void], *shape: int) -> Any:
    """An array of records that are all zero. Unlike that of `np.zeros`, mypy accepts it as `Rows`."""
    return np.zeros(shape, dtype)
