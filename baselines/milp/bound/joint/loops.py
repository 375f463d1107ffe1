"""Loops over a run of cells, in the plain form that the compiler turns into vector instructions."""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array, inlined

ROUNDED_DOWN = np.float32(1 - 64 * 2.0**-24)  # undoes what rounding can add to a sum with no negative term


@inlined
def least(one: float, other: float) -> float:
    return one if one < other else other


@inlined
def forget(values: Array) -> None:
    for i in range(len(values)):
        values[i] = np.inf


@inlined
def lower(target: Array, source: Array, cost: float) -> None:
    """Lower each value of `target` to that of `source` plus a cost, where that is less."""
    single = np.float32(cost)
    for i in range(len(target)):
        target[i] = least(source[i] + single, target[i])
