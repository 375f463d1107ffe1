"""What a scenario is: reservoirs, plants, a grid and a window of hours, frozen and checked.

Series (load, price, river flows, reserve) share one set of rows, of which the window is played.
Targets and outages count hours from the window's start.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

GridKind: TypeAlias = Literal["commitment", "merit-order", "market"]
FloatArray: TypeAlias = NDArray[np.float64]
Series: TypeAlias = float | FloatArray  # a constant, or one value for each row
Curves: TypeAlias = tuple[tuple[float, ...], ...]  # [head range][point]

GRID_KINDS: tuple[GridKind, ...] = ("commitment", "merit-order", "market")
WEEK_H = 168
MM3_PER_M3S_HOUR = 0.0036


class _Frozen:
    """Makes a frozen dataclass's arrays read-only, and compares them by value."""

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                value = value.copy() if value.dtype.kind == "M" else value.astype(np.float64)
                value.flags.writeable = False
                object.__setattr__(self, name, value)

    def _values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Frozen) or type(other) is not type(self):
            return NotImplemented
        pairs = zip(self._values().values(), other._values().values(), strict=True)
        return all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash(tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self._values().values()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), tuple(self._values().values())


@dataclass(frozen=True)
class Target:
    """A band that a volume should lie in at the start of some hours. A miss is priced as at the end."""

    min_mm3: float | None = None
    max_mm3: float | None = None
    hours: tuple[int, ...] = ()  # 24 is the end of the first day; hours past the window are ignored
    daily_at: int | None = None  # an hour of the clock, 0-23


@dataclass(frozen=True, eq=False)
class Reservoir(_Frozen):
    """A body of water whose level is piecewise linear in its volume."""

    name: str
    volume_mm3: tuple[float, ...]
    level_m: tuple[float, ...]
    initial_mm3: float
    end: Literal["free", "initial"] | float
    min_mm3: float
    max_mm3: float
    end_tolerance_mm3: float
    inflow_m3s: Series = 0.0
    outflow_m3s: Series = 0.0
    targets: tuple[Target, ...] = ()
    end_value_per_mm3: float = 0.0  # credited on the change of volume over the window
    spill_to: str | None = None
    outflow_to: str | None = None

    @property
    def usable_mm3(self) -> float:
        return self.max_mm3 - self.min_mm3

    @property
    def end_target_mm3(self) -> float | None:
        if isinstance(self.end, str):
            return self.initial_mm3 if self.end == "initial" else None
        return self.end

    def level_at(self, volume_mm3: Any) -> Any:
        """The level in metres at a volume, or at an array of volumes."""
        return np.interp(volume_mm3, self.volume_mm3, self.level_m)

    def volume_at(self, level_m: Any) -> Any:
        """The volume in Mm³ at a level, or at an array of levels."""
        return np.interp(level_m, self.level_m, self.volume_mm3)


@dataclass(frozen=True)
class UnitType:
    """`count` identical pump-turbines. Every tuple has one entry for each of the plant's head ranges."""

    count: int
    discharge_m3s: Curves
    power_mw: Curves
    pump_mw: tuple[float, ...]
    pump_m3_per_mwh: tuple[float, ...]
    pump_min_mw: tuple[float, ...] | None = None  # variable speed: any power from here to pump_mw
    pump_start_cost: float = 0.0
    turbine_start_cost: float = 0.0

    @property
    def rating_mw(self) -> float:
        """The largest power on the full curves, generating or pumping."""
        return max(*self.pump_mw, *(curve[-1] for curve in self.power_mw))


@dataclass(frozen=True)
class Plant:
    """Units between two reservoirs, numbered from 1 through the types in order."""

    name: str
    upper: str
    lower: str
    head_edges_m: tuple[float, ...]
    unit_types: tuple[UnitType, ...]
    mixed_modes: bool = False
    available_units: int | None = None  # the first so many; None is all
    standby_units: int = 0  # the last so many are never scheduled, and count as reserve
    initial_modes: tuple[int, ...] | None = (
        None  # -1 pump, 0 off, 1 generate; None makes hour 0's starts free
    )

    @property
    def units(self) -> int:
        return sum(unit_type.count for unit_type in self.unit_types)

    @property
    def ranges(self) -> int:
        return len(self.head_edges_m) + 1

    @property
    def scheduled_units(self) -> int:
        """How many units, from the first, may run."""
        available = self.units if self.available_units is None else self.available_units
        return min(available, self.units - self.standby_units)

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{number}" for number in range(1, self.units + 1))


@dataclass(frozen=True)
class ThermalUnit:
    """`cost_per_mwh[0]` prices the block up to `mw[0]`, and each later one the step up to its `mw`."""

    name: str
    mw: tuple[float, ...]
    cost_per_mwh: tuple[float, ...]
    fuel: str = ""
    must_run: bool = False
    min_up_h: int = 1
    min_down_h: int = 1
    startup_cost: float = 0.0
    shutdown_cost: float = 0.0
    initial_h: int | None = None  # hours on if positive, off if negative; None is no history


@dataclass(frozen=True)
class Outage:
    """A storage or thermal unit that cannot run from `start_hour` up to, and not including, `end_hour`."""

    unit: str
    start_hour: int
    end_hour: int
    dated: bool = False  # stays on its rows of the series when the window moves


@dataclass(frozen=True, eq=False)
class Reserve(_Frozen):
    """Spinning reserve: what must be held, what it earns in a market, and how long the water must last."""

    requirement_mw: Series = 0.0
    price: Series = 0.0  # per MW and hour
    duration_h: float = 1.0


@dataclass(frozen=True)
class Penalties:
    """Prices of violations. None takes the default, which follows the scenario's own prices."""

    unserved_per_mwh: float | None = None
    surplus_per_mwh: float | None = None
    water_per_mm3: float | None = None
    reserve_per_mwh: float | None = None


@dataclass(frozen=True)
class PenaltyPrices:
    """`Penalties` with the defaults worked out."""

    unserved_per_mwh: float
    surplus_per_mwh: float
    water_per_mm3: float
    reserve_per_mwh: float


@dataclass(frozen=True, eq=False)
class Scenario(_Frozen):
    """One scheduling problem. Make one with `load_scenario`, and a variant with `dataclasses.replace`."""

    name: str
    currency: str
    reservoirs: tuple[Reservoir, ...] = field(repr=False)
    plants: tuple[Plant, ...] = field(repr=False)
    grid: GridKind
    series: FloatArray = field(repr=False)  # every row: load in MW, or the price in a market
    hours: int
    start_row: int = 0
    fleet: tuple[ThermalUnit, ...] = field(default=(), repr=False)  # empty in a market
    series_time: NDArray[np.datetime64] | None = field(default=None, repr=False)  # UTC if there is a timezone
    timezone: str | None = None
    penalties: Penalties = field(default=Penalties(), repr=False)
    reserve: Reserve | None = field(default=None, repr=False)
    outages: tuple[Outage, ...] = field(default=(), repr=False)
    fixed_range: int | None = None  # from 1: ignore head and always use this range
    points: tuple[int, ...] | None = None  # from 1: keep only these points of each curve

    def __post_init__(self) -> None:
        super().__post_init__()
        from psu_env.scenario.checks.whole import check_scenario  # the checks read the classes above

        check_scenario(self)

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(name for plant in self.plants for name in plant.unit_names)

    @property
    def thermal_names(self) -> tuple[str, ...]:
        """The thermal units that a schedule commits: none unless the grid is `commitment`."""
        return tuple(unit.name for unit in self.fleet) if self.grid == "commitment" else ()

    @property
    def ratings_mw(self) -> FloatArray:
        types = [unit_type for plant in self.plants for unit_type in plant.unit_types]
        return np.array([t.rating_mw for t in types for _ in range(t.count)], dtype=np.float64)

    @cached_property
    def time(self) -> pd.DatetimeIndex | None:
        """The start of each hour of the window, if the series has times."""
        return None if self.series_time is None else self._localised(self.series_time[self._rows])

    @cached_property
    def series_hour_of_week(self) -> NDArray[np.int64]:
        """Local hours since Monday 00:00, for every row. A series with no times starts on a Monday."""
        if self.series_time is None:
            return np.arange(len(self.series)) % WEEK_H
        time = self._localised(self.series_time)
        return np.asarray(time.day_of_week * 24 + time.hour, dtype=np.int64)

    @cached_property
    def penalty_prices(self) -> PenaltyPrices:
        if self.grid == "market":
            dearest = max(1.0, float(np.abs(self.series).max()))
        else:
            dearest = max([1.0, *(cost for unit in self.fleet for cost in unit.cost_per_mwh)])
        pumping_mwh_per_mm3 = sum(
            1e6 / min(min(unit_type.pump_m3_per_mwh) for unit_type in plant.unit_types)
            for plant in self.plants
        )
        defaults = {
            "unserved_per_mwh": 10 * dearest,
            "surplus_per_mwh": dearest,
            "water_per_mm3": 2 * dearest * pumping_mwh_per_mm3,
            "reserve_per_mwh": 2 * dearest,
        }
        given = {name: value for name, value in vars(self.penalties).items() if value is not None}
        return PenaltyPrices(**(defaults | given))

    def in_window(self, series: Series) -> FloatArray:
        """One value for each hour of the window."""
        return np.broadcast_to(np.asarray(series, dtype=np.float64), self.series.shape)[self._rows]

    def reservoir_index(self, name: str) -> int:
        return [reservoir.name for reservoir in self.reservoirs].index(name)

    def curve(self, unit_type: UnitType, range_index: int) -> tuple[FloatArray, FloatArray]:
        """Power (MW) and discharge (m³/s) at the points in use, for a range counted from 0."""
        power_mw, discharge_m3s = unit_type.power_mw[range_index], unit_type.discharge_m3s[range_index]
        kept = slice(None) if self.points is None else [point - 1 for point in self.points]
        return np.array(power_mw, dtype=np.float64)[kept], np.array(discharge_m3s, dtype=np.float64)[kept]

    def in_service(self, unit_names: Sequence[str]) -> NDArray[np.bool_]:
        """[hour, unit]: False during an outage."""
        in_service = np.ones((self.hours, len(unit_names)), dtype=np.bool_)
        column = {name: index for index, name in enumerate(unit_names)}
        for outage in self.outages:
            if outage.unit in column:
                in_service[max(outage.start_hour, 0) : max(outage.end_hour, 0), column[outage.unit]] = False
        return in_service

    def target_band_mm3(self, reservoir: Reservoir) -> tuple[FloatArray, FloatArray]:
        """The least and most that its `targets` allow at the end of each hour; infinite where none."""
        low_mm3, high_mm3 = np.full(self.hours, -np.inf), np.full(self.hours, np.inf)
        for target in reservoir.targets:
            applies = np.isin(np.arange(1, self.hours + 1), target.hours)
            if target.daily_at is not None:
                applies |= self.clock_at_hour_end == target.daily_at
            if target.min_mm3 is not None:
                low_mm3[applies] = np.maximum(low_mm3[applies], target.min_mm3)
            if target.max_mm3 is not None:
                high_mm3[applies] = np.minimum(high_mm3[applies], target.max_mm3)
        return low_mm3, high_mm3

    @property
    def clock_at_hour_end(self) -> NDArray[np.int64]:
        """The local clock's hour, 0-23, when each hour of the window ends."""
        clock = self.series_hour_of_week
        return np.append(clock[1:], clock[-1] + 1)[self._rows] % 24

    def window(self, start_row: int, hours: int = WEEK_H) -> Scenario:
        """The same problem on other rows of the series. Dated outages keep their dates."""
        moved = replace(self, start_row=start_row, hours=hours)
        if not any(outage.dated for outage in self.outages):
            return moved
        later_h = int(start_row - self.start_row)
        outages = tuple(
            replace(outage, start_hour=outage.start_hour - later_h, end_hour=outage.end_hour - later_h)
            if outage.dated
            else outage
            for outage in self.outages
        )
        return replace(moved, outages=outages)

    def with_units(self, units: Sequence[int]) -> Scenario:
        """The same problem with only the first so many units of each plant available."""
        plants = zip(self.plants, units, strict=True)
        return replace(self, plants=tuple(replace(plant, available_units=count) for plant, count in plants))

    def without_storage(self) -> Scenario:
        """The same grid with no plants or reservoirs."""
        storage_units = set(self.unit_names)
        outages = tuple(outage for outage in self.outages if outage.unit not in storage_units)
        return replace(self, plants=(), reservoirs=(), outages=outages, fixed_range=None, points=None)

    @property
    def _rows(self) -> slice:
        return slice(self.start_row, self.start_row + self.hours)

    def _localised(self, time: NDArray[np.datetime64]) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(time, name="time")
        return index if self.timezone is None else index.tz_localize("UTC").tz_convert(self.timezone)
