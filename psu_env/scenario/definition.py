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
from psu_env.scenario.frozen import Frozen
from psu_env.scenario.start import Start, later, with_start

GridKind: TypeAlias = Literal["commitment", "merit-order", "market"]
FloatArray: TypeAlias = NDArray[np.float64]
Series: TypeAlias = float | FloatArray  # a constant, or one value for each row
Curves: TypeAlias = tuple[tuple[float, ...], ...]  # [head range][point]

GRID_KINDS: tuple[GridKind, ...] = ("commitment", "merit-order", "market")
STEPS_MIN = (5, 10, 15, 20, 30, 60)
WEEK_H = 168
MM3_PER_M3S_HOUR = 0.0036
_STEP_ROUNDING = 1e-6  # five minutes are no exact number of hours


@dataclass(frozen=True)
class Target(Frozen):
    """A band that a volume should lie in at the start of some hours. A miss is priced as at the end."""

    min_mm3: float | None = None
    max_mm3: float | None = None
    hours: tuple[float, ...] = ()  # 24 is the end of the first day; hours past the window are ignored
    daily_at: int | None = None  # an hour of the clock, 0-23


@dataclass(frozen=True, eq=False)
class Reservoir(Frozen):
    """A body of water whose level is piecewise linear in its volume, or a river or the sea: see `river`."""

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

    @classmethod
    def river(cls, name: str, level_m: float, **others: Any) -> Reservoir:
        """A river or the sea: one level, no limits and no target. Its volume is counted from the start."""
        return cls(name, (), (level_m,), 0.0, "free", 0.0, 0.0, 0.0, **others)

    @property
    def boundless(self) -> bool:
        return not len(self.volume_mm3)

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
        return np.interp(volume_mm3, self.volume_mm3 or (0.0,), self.level_m)

    def volume_at(self, level_m: Any) -> Any:
        """The volume in Mm³ at a level, or at an array of levels."""
        return np.interp(level_m, self.level_m, self.volume_mm3 or (0.0,))


@dataclass(frozen=True)
class UnitType(Frozen):
    """`count` identical units. The curves and the pump's figures have an entry for each head range.

    A type that only generates has no entries for the pump, and one that only pumps has no curves.
    """

    count: int
    discharge_m3s: Curves
    power_mw: Curves
    pump_mw: tuple[float, ...]
    pump_m3_per_mwh: tuple[float, ...]
    pump_min_mw: tuple[float, ...] | None = None  # variable speed: any power from here to pump_mw
    pump_start_cost: float = 0.0
    turbine_start_cost: float = 0.0
    forbidden_mw: tuple[tuple[float, float], ...] = ()  # open intervals of generating power
    min_run_h: float = 0.0
    min_rest_h: float = 0.0
    reversal_pause_h: float = 0.0

    @property
    def can_generate(self) -> bool:
        return bool(len(self.power_mw))

    @property
    def can_pump(self) -> bool:
        return bool(len(self.pump_mw))

    @property
    def rating_mw(self) -> float:
        """The largest power on the full curves, generating or pumping."""
        return max([*self.pump_mw, *(curve[-1] for curve in self.power_mw)])

    @property
    def range_change_mw(self) -> float:
        """The most that any of its powers changes from one head range to the next."""
        ends_mw = [(curve[0], curve[-1]) for curve in self.power_mw]
        curves_mw = self.power_mw if len(set(map(len, self.power_mw))) == 1 else ends_mw
        tables = curves_mw, self.pump_mw, self.pump_min_mw or ()
        return max(float(np.abs(np.diff(np.array(mw), axis=0)).max(initial=0.0)) for mw in tables)


@dataclass(frozen=True)
class Plant(Frozen):
    """Units between two reservoirs, numbered from 1 through the types in order."""

    name: str
    upper: str
    lower: str
    head_edges_m: tuple[float, ...]
    unit_types: tuple[UnitType, ...]
    mixed_modes: bool = False
    available_units: int | None = None  # the first so many; None is all
    standby_units: int = 0  # the last so many are never scheduled, and count as reserve
    initial_modes: tuple[int, ...] | None = None  # -1 pump, 0 off, 1 generate; None: no start in step 0
    heads_m: tuple[float, ...] = ()  # where the curves were measured, if the ranges were cut from those
    max_starts_per_day: int | None = None
    max_export_mw: float | None = None
    max_import_mw: float | None = None
    pump_fee_per_mwh: float = 0.0
    initial_mode_h: tuple[float | None, ...] | None = None  # time in the initial mode; None is long enough
    initial_last_modes: tuple[int, ...] | None = None  # the latest run of each unit that is off; 0 is none
    initial_starts_today: int = 0

    @property
    def smooth(self) -> bool:
        """Whether its ranges are only narrow slices of curves that vary with head."""
        return bool(len(self.heads_m))

    @property
    def has_time_rules(self) -> bool:
        timed = any(t.min_run_h or t.min_rest_h or t.reversal_pause_h for t in self.unit_types)
        return timed or self.max_starts_per_day is not None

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
class ThermalUnit(Frozen):
    """`cost_per_mwh[0]` prices the block up to `mw[0]`, and each later one the step up to its `mw`."""

    name: str
    mw: tuple[float, ...]
    cost_per_mwh: tuple[float, ...]
    fuel: str = ""
    must_run: bool = False
    min_up_h: float = 1
    min_down_h: float = 1
    startup_cost: float = 0.0
    shutdown_cost: float = 0.0
    initial_h: float | None = None  # hours on if positive, off if negative; None is no history


@dataclass(frozen=True)
class Outage:
    """A storage or thermal unit that cannot run from `start_hour` up to, and not including, `end_hour`."""

    unit: str
    start_hour: float
    end_hour: float
    dated: bool = False  # stays on its rows of the series when the window moves


@dataclass(frozen=True, eq=False)
class Reserve(Frozen):
    """Spinning reserve: what must be held, what it earns in a market, and how long the water must last."""

    requirement_mw: Series = 0.0
    price: Series = 0.0  # per MW and hour
    duration_h: float = 1.0


@dataclass(frozen=True, eq=False)
class Issued(Frozen):
    """Forecast values, each for one row of the series."""

    rows: FloatArray
    values: FloatArray
    known_from: FloatArray | None = None  # the row from which each is known; None: the day before's issue


@dataclass(frozen=True, eq=False)
class Forecast(Frozen):
    """What a policy knows of later steps. It changes no cost, and the solver ignores it."""

    kind: Literal["given", "auction", "persistence", "synthetic"]
    issued_at: float | None = None  # a local hour; None is 12, or 13 for an auction
    series: Issued | None = None  # with "given": of the load or the price
    renewables: Issued | None = None


@dataclass(frozen=True)
class Penalties:
    """Prices of violations. None takes the default, which follows the scenario's own prices."""

    unserved_per_mwh: float | None = None
    surplus_per_mwh: float | None = None
    water_per_mm3: float | None = None
    reserve_per_mwh: float | None = None
    per_breach: float | None = None  # of a rule on time


@dataclass(frozen=True)
class PenaltyPrices:
    """`Penalties` with the defaults worked out."""

    unserved_per_mwh: float
    surplus_per_mwh: float
    water_per_mm3: float
    reserve_per_mwh: float
    per_breach: float = 0.0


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

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.hours, float) and self.hours.is_integer():
            object.__setattr__(self, "hours", int(self.hours))
        from psu_env.scenario.checks.whole import check_scenario  # the checks read the classes above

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
        from psu_env.replay.rollout import scenario_after  # the replay reads the classes above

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
