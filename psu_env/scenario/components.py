"""What a scenario is made of: reservoirs, plants and their units, the fleet, reserve and the rest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psu_env.scenario.frozen import Frozen

FloatArray: TypeAlias = NDArray[np.float64]
Series: TypeAlias = float | FloatArray  # a constant, or one value for each row
Curves: TypeAlias = tuple[tuple[float, ...], ...]  # [head range][point]

MM3_PER_M3S_HOUR = 0.0036


@dataclass(frozen=True)
class Target(Frozen):
    """A band that a volume should lie in at the start of some hours. A miss is priced as at the end."""

    min_mm3: float | None = None
    max_mm3: float | None = None
    hours: tuple[float, ...] = ()  # 24 is the end of the first day; hours past the window are ignored
    daily_at: int | None = None  # an hour of the clock, 0-23
    # The band is one volume and its tolerance, which a level margin widens. It changes no cost.
    is_point: bool = field(default=False, compare=False)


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
