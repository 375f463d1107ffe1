"""What a scenario is: reservoirs, plants, a grid and a window of time, frozen and checked.

Series (load, price, renewables, river flows, reserve) share one set of rows, a step each, of which the window
is played. Targets and outages count hours from the window's start.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psu_env.errors import InputError
from psu_env.scenario.components import (
    MM3_PER_M3S_HOUR,
    FloatArray,
    Forecast,
    Outage,
    Penalties,
    PenaltyPrices,
    Plant,
    Reserve,
    Reservoir,
    Series,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario.frozen import Frozen
from psu_env.scenario.start import Start, later, with_start

GridKind: TypeAlias = Literal["commitment", "merit-order", "market"]

GRID_KINDS: tuple[GridKind, ...] = ("commitment", "merit-order", "market")
STEPS_MIN = (5, 10, 15, 20, 30, 60)
WEEK_H = 168
_STEP_ROUNDING = 1e-6  # five minutes are no exact number of hours


@dataclass(frozen=True, eq=False)
class Scenario(Frozen):
    """One scheduling problem. Make one with `load_scenario`, and a variant with `dataclasses.replace`."""

    name: str
    currency: str
    reservoirs: tuple[Reservoir, ...] = field(repr=False)
    plants: tuple[Plant, ...] = field(repr=False)
    grid: GridKind
    series: FloatArray = field(repr=False)  # every row: load in MW, or the price in a market
    hours: float  # the window's length; an int if it is whole
    start_row: int = 0
    fleet: tuple[ThermalUnit, ...] = field(default=(), repr=False)  # empty in a market
    series_time: NDArray[np.datetime64] | None = field(default=None, repr=False)  # UTC if there is a timezone
    timezone: str | None = None
    penalties: Penalties = field(default=Penalties(), repr=False)
    reserve: Reserve | None = field(default=None, repr=False)
    outages: tuple[Outage, ...] = field(default=(), repr=False)
    fixed_range: int | None = None  # from 1: ignore head and always use this range
    points: tuple[int, ...] | None = None  # from 1: keep only these points of each curve
    step_min: int = 60
    renewables: Series = field(default=0.0, repr=False)  # MW that are free, and may be curtailed
    curtailment_per_mwh: float = field(default=0.0, repr=False)
    forecast: Forecast | None = field(default=None, repr=False)
    # The load or price that an environment's scales follow; None is the series' median size.
    typical_value: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.hours, float) and self.hours.is_integer():
            object.__setattr__(self, "hours", int(self.hours))
        from psu_env.scenario.checks.whole import check_scenario  # the checks read this class

        check_scenario(self)

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_min

    @property
    def steps(self) -> int:
        """The number of steps in the window."""
        return self.to_steps(self.hours)

    def to_steps(self, hours: float) -> int:
        """A duration in steps, rounded up."""
        return math.ceil(hours * self.steps_per_hour - _STEP_ROUNDING)

    def to_hours(self, steps: Any) -> Any:
        """A number of steps, or an array of such, in hours. At 60 minutes integers stay integers."""
        return steps if self.step_min == 60 else steps / self.steps_per_hour

    @property
    def has_renewables(self) -> bool:
        return bool(np.any(self.renewables))

    @property
    def has_time_rules(self) -> bool:
        return any(plant.has_time_rules for plant in self.plants)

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

    @property
    def range_change_mw(self) -> FloatArray:
        """For each unit of a smooth plant, one range's change of power; 0 in other plants."""
        changes = [(t.range_change_mw * p.smooth, t.count) for p in self.plants for t in p.unit_types]
        return np.array([mw for mw, count in changes for _ in range(count)], dtype=np.float64)

    @cached_property
    def time(self) -> pd.DatetimeIndex | None:
        """The start of each step of the window, if the series has times."""
        return None if self.series_time is None else self._localised(self.series_time[self._rows])

    @cached_property
    def series_step_of_week(self) -> NDArray[np.int64]:
        """Local steps since Monday 00:00, for every row. A series with no times starts on a Monday."""
        if self.series_time is None:
            return np.arange(len(self.series)) % (WEEK_H * self.steps_per_hour)
        time = self._localised(self.series_time)
        return np.asarray(((time.day_of_week * 24 + time.hour) * 60 + time.minute) // self.step_min, np.int64)

    @cached_property
    def series_hour_of_week(self) -> NDArray[np.int64]:
        """Whole local hours since Monday 00:00, for every row."""
        return self.series_step_of_week // self.steps_per_hour

    @property
    def series_ends_day(self) -> NDArray[np.bool_]:
        """For every row, whether it is the last of a local calendar day."""
        steps_per_day = 24 * self.steps_per_hour
        return self._step_of_week_at_end // steps_per_day != self.series_step_of_week // steps_per_day

    @property
    def clock_at_step_end(self) -> NDArray[Any]:
        """The local clock, in hours since midnight, when each step of the window ends."""
        return self.to_hours(self._step_of_week_at_end[self._rows] % (24 * self.steps_per_hour))

    @property
    def dearest_price(self) -> float:
        """The window's largest absolute price, or the grid's dearest cost; at least 1."""
        if self.grid == "market":
            return max(1.0, float(np.abs(self.series[self._rows]).max()))
        return max([1.0, self.curtailment_per_mwh, *(c for unit in self.fleet for c in unit.cost_per_mwh)])

    @cached_property
    def penalty_prices(self) -> PenaltyPrices:
        dearest = self.dearest_price
        defaults = {
            "unserved_per_mwh": 10 * dearest,
            "surplus_per_mwh": dearest,
            "water_per_mm3": 2 * dearest * sum(map(_most_mwh_per_mm3, self.plants)),
            "reserve_per_mwh": 2 * dearest,
            "per_breach": 10 * dearest * float(self.ratings_mw.max(initial=0.0)),
        }
        given = {name: value for name, value in vars(self.penalties).items() if value is not None}
        return PenaltyPrices(**(defaults | given))

    def in_window(self, series: Series) -> FloatArray:
        """One value for each step of the window."""
        return np.broadcast_to(np.asarray(series, dtype=np.float64), self.series.shape)[self._rows]

    def reservoir_index(self, name: str) -> int:
        return [reservoir.name for reservoir in self.reservoirs].index(name)

    def curve(self, unit_type: UnitType, range_index: int) -> tuple[FloatArray, FloatArray]:
        """Power (MW) and discharge (m³/s) at the points in use, for a range counted from 0."""
        if not unit_type.can_generate:
            return np.zeros(0), np.zeros(0)
        power_mw, discharge_m3s = unit_type.power_mw[range_index], unit_type.discharge_m3s[range_index]
        kept = slice(None) if self.points is None else [point - 1 for point in self.points]
        return np.array(power_mw, dtype=np.float64)[kept], np.array(discharge_m3s, dtype=np.float64)[kept]

    def allowed_curve(
        self, unit_type: UnitType, range_index: int
    ) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
        """`curve` with points at the forbidden zones' edges and none inside, and where a zone starts."""
        power_mw, discharge_m3s = self.curve(unit_type, range_index)
        if not (len(unit_type.forbidden_mw) and len(power_mw)):
            return power_mw, discharge_m3s, np.zeros(len(power_mw), np.bool_)
        low_mw, high_mw = np.array(unit_type.forbidden_mw, dtype=np.float64).T

        def forbidden(mw: FloatArray) -> NDArray[np.bool_]:
            return ((low_mw < mw[:, None]) & (mw[:, None] < high_mw)).any(axis=1)

        kept_mw = np.union1d(power_mw, np.clip([low_mw, high_mw], power_mw[0], power_mw[-1]))
        kept_mw = kept_mw[~forbidden(kept_mw)]
        starts_zone = np.append(forbidden((kept_mw[:-1] + kept_mw[1:]) / 2), False)[: len(kept_mw)]
        return kept_mw, np.interp(kept_mw, power_mw, discharge_m3s), starts_zone

    def steps_touched(self, outage: Outage) -> tuple[int, int]:
        """An outage's first step, and the one after its last."""
        first = -self.to_steps(-outage.start_hour)
        return first, self.to_steps(outage.end_hour) if outage.end_hour > outage.start_hour else first

    def in_service(self, unit_names: Sequence[str]) -> NDArray[np.bool_]:
        """[step, unit]: False in each step that an outage touches."""
        in_service = np.ones((self.steps, len(unit_names)), dtype=np.bool_)
        column = {name: index for index, name in enumerate(unit_names)}
        for outage in self.outages:
            if outage.unit in column:
                first, end = self.steps_touched(outage)
                in_service[max(first, 0) : max(end, 0), column[outage.unit]] = False
        return in_service

    def target_band_mm3(self, reservoir: Reservoir) -> tuple[FloatArray, FloatArray]:
        """The least and most that its `targets` allow at the end of each step; infinite where none."""
        low_mm3, high_mm3 = np.full(self.steps, -np.inf), np.full(self.steps, np.inf)
        for target in reservoir.targets:
            applies = np.isin(np.arange(1, self.steps + 1), [self.to_steps(hour) for hour in target.hours])
            if target.daily_at is not None:
                applies |= self.clock_at_step_end == target.daily_at
            if target.min_mm3 is not None:
                low_mm3[applies] = np.maximum(low_mm3[applies], target.min_mm3)
            if target.max_mm3 is not None:
                high_mm3[applies] = np.minimum(high_mm3[applies], target.max_mm3)
        return low_mm3, high_mm3

    def window(self, start_row: int, hours: float = WEEK_H) -> Scenario:
        """The same problem on other rows of the series. Dated outages keep their dates."""
        moved = replace(self, start_row=start_row, hours=hours)
        if not any(outage.dated for outage in self.outages):
            return moved
        later_h = self.to_hours(int(start_row - self.start_row))
        outages = tuple(
            replace(outage, start_hour=outage.start_hour - later_h, end_hour=outage.end_hour - later_h)
            if outage.dated
            else outage
            for outage in self.outages
        )
        return replace(moved, outages=outages)

    def after(self, schedule: Any, hours: float) -> Scenario:
        """The problem that is left once a schedule has been followed for so many hours.

        It starts from the volumes and every unit's history at that hour, and keeps the old end, end targets
        and penalties. The schedule must start with the window, and need not reach further than that hour.
        """
        from psu_env.replay.rollout import scenario_after  # the replay reads this class

        return scenario_after(self, schedule, hours)

    def later(self, step: int, hours: float | None = None) -> Scenario:
        """The window from a later step to the old end, or for so many hours, from the same starting state.

        Targets and outages keep their moments, and end targets and penalties their values.
        """
        return later(self, step, hours)

    def with_start(self, start: Start) -> Scenario:
        """The same problem from another starting state. End targets do not move with it."""
        return with_start(self, start)

    def with_units(self, units: Sequence[int]) -> Scenario:
        """The same problem with only the first so many units of each plant available."""
        if not isinstance(units, Sequence | np.ndarray) or len(units) != len(self.plants):
            names = ", ".join(plant.name for plant in self.plants)
            raise InputError(
                f"{self.name}: units is {units!r}; give a list with a number for each of its "
                f"{len(self.plants)} plants ({names})"
            )
        plants = zip(self.plants, units, strict=True)
        return replace(self, plants=tuple(replace(plant, available_units=count) for plant, count in plants))

    def without_storage(self) -> Scenario:
        """The same grid with no plants or reservoirs."""
        storage_units = set(self.unit_names)
        outages = tuple(outage for outage in self.outages if outage.unit not in storage_units)
        return replace(self, plants=(), reservoirs=(), outages=outages, fixed_range=None, points=None)

    @property
    def _rows(self) -> slice:
        return slice(self.start_row, self.start_row + self.steps)

    @property
    def _step_of_week_at_end(self) -> NDArray[np.int64]:
        clock = self.series_step_of_week
        return np.append(clock[1:], clock[-1] + 1)

    def _localised(self, time: NDArray[np.datetime64]) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(time, name="time")
        return index if self.timezone is None else index.tz_localize("UTC").tz_convert(self.timezone)


def _most_mwh_per_mm3(plant: Plant) -> float:
    """The most energy that pumping one Mm³ takes or, in a plant with no pump, that one generates."""
    lifted_m3_per_mwh = [m3 for unit_type in plant.unit_types for m3 in unit_type.pump_m3_per_mwh]
    if lifted_m3_per_mwh:
        return 1e6 / min(lifted_m3_per_mwh)
    curves = (pair for t in plant.unit_types for pair in zip(t.power_mw, t.discharge_m3s, strict=True))
    return float(max(np.divide(*curve).max() for curve in curves)) / MM3_PER_M3S_HOUR
