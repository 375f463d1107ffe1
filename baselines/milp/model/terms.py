"""Sums of variables over named axes, as they are written down before linopy is given them.

linopy aligns labels at every operation, which takes seconds for this model whatever its size. Here all arrays
share their axes, so nothing needs aligning, and each family of rows becomes one linopy expression.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM


@dataclass(frozen=True, eq=False)
class Terms:
    """It goes on the left of an array. `factors` and `labels` have the constant's axes, and one more."""

    factors: xr.Variable
    labels: xr.Variable  # linopy's, of the variables
    constant: xr.Variable

    __array_ufunc__ = None  # so that numpy's numbers leave a product to `__rmul__`

    @classmethod
    def of(cls, labels: xr.Variable) -> Terms:
        labels, zero = labels.set_dims((*labels.dims, TERM_DIM)), xr.zeros_like(labels, np.float64)
        return cls(xr.ones_like(labels, np.float64), labels, zero)

    def over(self, sizes: dict[Hashable, int]) -> Terms:
        """Repeated along the axes that it lacks, and in their order."""
        with_terms = sizes | {TERM_DIM: self.labels.sizes[TERM_DIM]}
        return Terms(
            self.factors.set_dims(with_terms), self.labels.set_dims(with_terms), self.constant.set_dims(sizes)
        )

    def __add__(self, other: Any) -> Terms:
        if isinstance(other, Terms):
            return total([self, other])
        constant = self.constant + other
        return Terms(self.factors, self.labels, constant).over(dict(constant.sizes))

    def __mul__(self, factor: Any) -> Terms:
        constant = self.constant * factor
        return Terms(self.factors * factor, self.labels, constant).over(dict(constant.sizes))

    def __rmul__(self, number: float) -> Terms:
        return self * float(number)

    def __neg__(self) -> Terms:
        return self * -1.0

    def __sub__(self, other: Any) -> Terms:
        return self + -other

    def __le__(self, other: Any) -> Rows:
        return Rows(self - other, "<=")

    def __ge__(self, other: Any) -> Rows:
        return Rows(self - other, ">=")

    def __eq__(self, other: Any) -> Rows:  # type: ignore[override]
        return Rows(self - other, "=")

    def sum(self, *axes: Hashable) -> Terms:
        constant = self.constant.sum(axes)
        kept, shape = constant.dims, (*constant.shape, -1)
        factors, labels = (
            xr.Variable((*kept, TERM_DIM), each.transpose(*kept, ...).to_numpy().reshape(shape))
            for each in (self.factors, self.labels)
        )
        return Terms(factors, labels, constant)

    def at(self, **positions: xr.Variable) -> Terms:
        """Each named axis gives way to those of its array of positions."""
        factors, labels, constant = (
            each.isel(positions) for each in (self.factors, self.labels, self.constant)
        )
        return Terms(factors, labels, constant).over(dict(constant.sizes))

    def shifted(self, axis: str) -> Terms:
        """As it is one place earlier on an axis; zero in the first place."""
        before = xr.Variable(axis, np.arange(self.constant.sizes[axis]) - 1)
        return self.at(**{axis: before.clip(0)}) * (before >= 0)


class Rows(NamedTuple):
    """`terms` against zero."""

    terms: Terms
    sign: str


def total(parts: list[Terms]) -> Terms:
    constant = sum((part.constant for part in parts[1:]), parts[0].constant)
    parts = [part.over(dict(constant.sizes)) for part in parts]
    return Terms(
        xr.Variable.concat([part.factors for part in parts], TERM_DIM),
        xr.Variable.concat([part.labels for part in parts], TERM_DIM),
        constant,
    )


def earlier(terms: Terms) -> Terms:
    """A step before; zero before the first."""
    return terms.shifted("hour")
