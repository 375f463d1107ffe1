"""The options that change what a scenario states, and those that choose its grid, units and points."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.messages import quoted, refuse_first, suggestion
from psu_env.scenario import GRID_KINDS, Plant
from psu_env.scenario.checks.values import whole

Counts = str | int | Sequence[int]
Levels = Mapping[str, float] | Sequence[str] | str


@dataclass(frozen=True, eq=False)
class Choices:
    """The keywords of `load_scenario`, other than those that say how to read a table."""

    grid: str | None = None
    load: Any = None
    prices: Any = None
    currency: str | None = None
    start: Any = None
    hours: int | None = None
    units: Counts | None = None
    head: int | None = None
    points: Counts | None = None
    standby: Counts | None = None
    reserve: Any = None
    renewables: Any = None
    level: Levels | None = None
    forecast: Any = None
    issued_at: float | None = None
    sold: Any = None
    deviation_per_mwh: float | None = None
    outage: str | Sequence[str] | None = None

    @property
    def series(self) -> Any:
        return self.prices if self.load is None else self.load

    def kind(self, stated: str) -> str:
        """The kind of grid, where the scenario states one."""
        if self.grid is not None and self.grid not in GRID_KINDS:
            fix = suggestion(str(self.grid), GRID_KINDS)
            raise InputError(f"--grid: {quoted(self.grid)} is unknown; {fix}")
        kind = self.grid or ("market" if self.prices is not None else stated)
        if self.load is not None and self.prices is not None:
            raise InputError("--load and --prices cannot both be given; a grid serves a load, or is a market")
        if self.prices is not None and kind != "market":
            raise InputError(
                f"--prices needs a market, and --grid is {kind}; leave out --grid, or give --load"
            )
        for option, given in (("--load", self.load), ("--renewables", self.renewables)):
            if given is not None and kind == "market":
                raise InputError(
                    f"{option} is of no use in a market; give --prices, or --grid commitment or merit-order"
                )
        return kind


def plain_number(given: Any) -> float | None:
    if isinstance(given, str | Real):
        with suppress(ValueError, OverflowError):
            return float(given)
    return None


def _whole_numbers(option: str, given: Counts, example: str) -> tuple[int, ...]:
    try:
        if isinstance(given, str):
            return tuple(int(part) for part in re.split(r"\s*[,;]\s*|\s+", given.strip("()[] ")))
        return tuple(operator.index(part) for part in np.atleast_1d(given))
    except (TypeError, ValueError):
        raise InputError(
            f"{option} is {quoted(given)}; give whole numbers with commas between, like {example}"
        ) from None


def with_counts(plants: tuple[Plant, ...], option: str, given: Counts | None) -> tuple[Plant, ...]:
    if given is None:
        return plants
    example = ",".join(str(plant.units if option == "units" else 1) for plant in plants)
    counts = _whole_numbers(f"--{option}", given, example)
    if len(counts) != len(plants):
        names = ", ".join(quoted(plant.name) for plant in plants)
        raise InputError(
            f"--{option} is {quoted(given)}; give one number for each plant ({names}), like {example}"
        )
    for plant, count in zip(plants, counts, strict=True):
        refuse_first(whole(f"--{option} for plant {quoted(plant.name)}", count, 0, plant.units))
    key = "available_units" if option == "units" else "standby_units"
    return tuple(replace(plant, **{key: count}) for plant, count in zip(plants, counts, strict=True))  # type: ignore[arg-type]


def chosen_points(plants: Sequence[Plant], given: Counts) -> tuple[int, ...]:
    points = _whole_numbers("--points", given, "1,2,3")
    most = min(
        (len(curve) for plant in plants for kind in plant.unit_types for curve in kind.power_mw), default=None
    )
    for point in points:
        refuse_first(whole("an entry of --points", point, 1, most))
    if len(set(points)) < len(points):
        raise InputError(f"--points is {quoted(given)}; give each point once")
    return tuple(sorted(points))
