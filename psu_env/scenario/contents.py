"""What a scenario holds: reservoirs, plants, a grid and a window of time, and what follows from them.

Series (load, price, renewables, river flows, reserve) share one set of rows, a step each, of which the window
is played. Targets and outages count hours from the window's start.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psu_env.scenario import limits
from psu_env.scenario.components import (
    Forecast,
    Outage,
    Penalties,
    Plant,
    Reserve,
    ReserveProduct,
    Reservoir,
    ThermalUnit,
    UnitType,
)
from psu_env.scenario.fields import About, FloatArray, Series
from psu_env.scenario.frozen import Frozen
from psu_env.scenario.position import Sale, by_row
from psu_env.scenario.zones import zoned

GridKind: TypeAlias = Literal["commitment", "merit-order", "market"]

GRID_KINDS: tuple[GridKind, ...] = ("commitment", "merit-order", "market")
STEPS_MIN = (5, 10, 15, 20, 30, 60)
WEEK_H = 168
_A_MONDAY = np.datetime64("1970-01-05")
_STEP_ROUNDING = 1e-6  # five minutes are no exact number of hours


@dataclass(frozen=True, eq=False)
class ScenarioContents(Frozen):
    """A `Scenario` before its checks, which read it through this class."""

    name: Annotated[str, About("A label. Default: the file's name.", worked_out=True)]
    currency: Annotated[str, About("The money that its prices and costs are in.", worked_out=True)]
    reservoirs: Annotated[
        tuple[Reservoir, ...],
        About("Lakes, rivers and the sea.", entries=(0, limits.RESERVOIRS), worked_out=True),
    ] = field(repr=False)
    plants: Annotated[
        tuple[Plant, ...],
        About("The plants. A fleet may have none.", entries=(0, limits.PLANTS), worked_out=True),
    ] = field(repr=False)
    grid: Annotated[GridKind, About("How a step's cost is found.", key="kind", heading="grid")]
    series: Annotated[FloatArray, About("Every row: the load in MW, or a market's price.", in_file=False)] = (
        field(repr=False)
    )
    hours: Annotated[
        float,  # an int if it is whole
        About("The window's length. Default: 168, or all of a shorter series.", "h", worked_out=True),
    ]
    start_row: Annotated[int, About("The window's first row of the series.", in_file=False)] = 0
    fleet: Annotated[
        tuple[ThermalUnit, ...],
        About(
            "The thermal units; none in a market.",
            entries=(0, limits.THERMAL_UNITS),
            heading="grid",
            worked_out=True,
        ),
    ] = field(default=(), repr=False)
    series_time: Annotated[
        NDArray[np.datetime64] | None,
        About("Each row's start: in UTC if there is a timezone.", in_file=False),
    ] = field(default=None, repr=False)
    timezone: Annotated[str | None, About("The zone of local times, such as Europe/Berlin.")] = None
    penalties: Annotated[Penalties, About("Prices of violations.")] = field(default=Penalties(), repr=False)
    reserve: Annotated[Reserve | None, About("Reserve to hold or to sell.")] = field(default=None, repr=False)
    outages: Annotated[tuple[Outage, ...], About("When units cannot run.")] = field(default=(), repr=False)
    fixed_range: Annotated[
        int | None, About("Ignore head, and always use this range, counted from 1.", least=1, key="head")
    ] = None
    points: Annotated[
        tuple[int, ...] | None, About("Keep only these points of each curve, counted from 1.", least=1)
    ] = None
    step_min: Annotated[int, About("The length of a step.", "min", choices=STEPS_MIN, worked_out=True)] = 60
    renewables: Annotated[
        Series,
        About(
            "Power that is free and may be curtailed. A list sums columns of the load's file.",
            "MW",
            least=0,
            heading="grid",
            worked_out=True,
        ),
    ] = field(default=0.0, repr=False)
    curtailment_per_mwh: Annotated[
        float, About("The cost of curtailing renewables.", "money/MWh", least=0, heading="grid")
    ] = field(default=0.0, repr=False)
    forecast: Annotated[
        Forecast | None,
        About(
            'What a policy knows: "auction", "persistence", "synthetic", a column of the series, or a file.'
        ),
    ] = field(default=None, repr=False)
    typical_value: Annotated[
        float | None,
        About(
            "The load or price that an environment's scales follow. Default: the series' median size.",
            least=1e-9,
            in_file=False,
        ),
    ] = field(default=None, repr=False)
    elapsed_h: Annotated[
        float,
        About(
            "In a plan that goes on from others: the time since the first began.", "h", least=0, in_file=False
        ),
    ] = field(default=0.0, repr=False, compare=False)
    position: Annotated[tuple[Sale, ...], About("What the plants have already sold.", in_file=False)] = field(
        default=(), repr=False
    )
    deviation_per_mwh: Annotated[
        float | None,
        About("The cost of leaving a position. Default: that is a violation.", "money/MWh", least=0),
    ] = field(default=None, repr=False)
    sold_tolerance_mw: Annotated[
        float | None,
        About(
            "How far a total may be from what was sold. Default: one head range's change for each unit.",
            "MW",
            least=0,
        ),
    ] = field(default=None, repr=False)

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
    def spinning_reserve(self) -> Reserve | None:
        """`reserve`, unless that only lists products."""
        reserve = self.reserve
        if reserve is None or not reserve.products or np.any(reserve.requirement_mw) or np.any(reserve.price):
            return reserve
        return None

    @property
    def products(self) -> tuple[ReserveProduct, ...]:
        """The reserve products that the plants may sell."""
        return () if self.reserve is None else self.reserve.products

    @property
    def reserve_names(self) -> tuple[str, ...]:
        """A schedule's columns of reserve: for each plant in turn, one for each product."""
        return tuple(f"{plant.name}.{product.name}" for plant in self.plants for product in self.products)

    @property
    def max_reserve_mw(self) -> FloatArray:
        """The most that may be sold in each of those columns."""
        return np.tile([float(product.max_mw) for product in self.products], len(self.plants))

    @cached_property
    def sold_reserve_mw(self) -> FloatArray:
        """[row, column of `reserve_names`]: reserve that is no longer a decision, and NaN elsewhere.

        A figure in any row holds for that row's whole block.
        """
        by_plant_mw = np.full((len(self.series), len(self.plants), len(self.products)), np.nan)
        for index, plant in enumerate(self.plants):
            if plant.initial_reserve_mw:
                by_plant_mw[self.start_row, index] = np.array(plant.initial_reserve_mw, np.float64)
        sold_mw = by_plant_mw.reshape(len(self.series), len(self.reserve_names))
        for column, name in enumerate(self.reserve_names):
            sold_mw[:, column] = np.fmax(sold_mw[:, column], self.sold_as(name)[0])
        return sold_mw

    @property
    def sale_names(self) -> tuple[str, ...]:
        """What can be sold: each plant's net power, and then each column of reserve."""
        return (*(plant.name for plant in self.plants), *self.reserve_names)

    def sold_as(self, name: str, sales: Sequence[Sale] | None = None) -> tuple[FloatArray, FloatArray]:
        """For every row, the MW that are sold under one of `sale_names`, and their price. NaN is none."""
        blocks = np.arange(len(self.series))
        if name in self.reserve_names:
            blocks = self.series_starts_block(self._product_of(name)).cumsum() - 1
        return by_row(self.position if sales is None else sales, name, blocks)

    def price_of(self, name: str) -> Series:
        """What the market pays under one of `sale_names`. Beside a fleet there is no price, which is NaN."""
        if name in self.reserve_names:
            return self._product_of(name).price
        return self.series if self.grid == "market" else np.nan

    @cached_property
    def series_is_sold(self) -> NDArray[np.bool_]:
        """For every row, whether some plant's net power is sold."""
        is_sold = np.zeros(len(self.series), np.bool_)
        for name in {sale.name for sale in self.position} - set(self.reserve_names):
            is_sold |= ~np.isnan(self.sold_as(name)[0])
        return is_sold

    @property
    def has_sold_power(self) -> bool:
        """Whether some plant's net power is sold in the window."""
        return bool(self.series_is_sold[self._rows].any())

    def _product_of(self, reserve_name: str) -> ReserveProduct:
        return self.products[self.reserve_names.index(reserve_name) % len(self.products)]

    def series_starts_block(self, product: ReserveProduct) -> NDArray[np.bool_]:
        """For every row, whether one of a product's blocks begins there by the local clock."""
        block_steps = 1 if product.block_h is None else self.to_steps(product.block_h)
        day, step_of_day = np.divmod(self._local_steps[:-1], 24 * self.steps_per_hour)
        block, step_of_block = np.divmod(step_of_day, block_steps)
        # The clocks may skip a block's first step, and the series may begin after it.
        is_another = np.append(True, (np.diff(day) != 0) | (np.diff(block) != 0))
        return is_another | (step_of_block == 0)

    @property
    def has_time_rules(self) -> bool:
        return any(plant.has_time_rules for plant in self.plants)

    @property
    def has_ramps(self) -> bool:
        return any(unit.has_ramps for unit in self.fleet)

    @property
    def has_start_categories(self) -> bool:
        return any(len(unit.startup_costs) > 1 for unit in self.fleet)

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(name for plant in self.plants for name in plant.unit_names)

    @property
    def thermal_names(self) -> tuple[str, ...]:
        """The thermal units that a schedule commits: none unless the grid is `commitment`."""
        return tuple(unit.name for unit in self.fleet) if self.grid == "commitment" else ()

    @property
    def ratings_mw(self) -> FloatArray:
        return np.array([t.rating_mw for p in self.plants for t in p.types_by_unit], dtype=np.float64)

    @property
    def range_change_mw(self) -> FloatArray:
        """For each unit of a smooth plant, one range's change of power; 0 in other plants."""
        changes = [(t.range_change_mw * p.smooth, t.count) for p in self.plants for t in p.unit_types]
        return np.array([mw for mw, count in changes for _ in range(count)], dtype=np.float64)

    @property
    def first_row_s(self) -> int:
        """When a series with times begins, in seconds since 1970."""
        assert self.series_time is not None
        return int(self.series_time[0].astype("datetime64[s]").astype(np.int64))

    @cached_property
    def time(self) -> pd.DatetimeIndex | None:
        """The start of each step of the window, if the series has times."""
        return None if self.series_time is None else zoned(self.series_time[self._rows], self.timezone)

    @cached_property
    def series_step_of_week(self) -> NDArray[np.int64]:
        """Local steps since Monday 00:00, for every row. A series with no times starts on a Monday."""
        return self._local_steps[:-1] % (WEEK_H * self.steps_per_hour)

    @cached_property
    def series_hour_of_week(self) -> NDArray[np.int64]:
        """Whole local hours since Monday 00:00, for every row."""
        return self.series_step_of_week // self.steps_per_hour

    @property
    def series_ends_day(self) -> NDArray[np.bool_]:
        """For every row, whether it is the last of a local calendar day."""
        return np.diff(self._local_steps // (24 * self.steps_per_hour)) != 0

    @property
    def clock_at_step_end(self) -> NDArray[Any]:
        """The local clock, in hours since midnight, when each step of the window ends."""
        return self.to_hours(self._local_steps[1:][self._rows] % (24 * self.steps_per_hour))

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
        curve = np.array([power_mw, discharge_m3s], dtype=np.float64)[:, kept]
        # At a net head, each point has a head of its own, and more water may give no more power.
        rises = (curve[:, 1:] > np.maximum.accumulate(curve, axis=1)[:, :-1]).all(axis=0)
        curve = curve[:, np.append(True, rises)]
        return curve[0], curve[1]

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

    def reaches_clock_hour(self, hour: int) -> NDArray[np.bool_]:
        """For each step, whether at its end the local clock has reached an hour for the first time that day.

        So an hour that the clocks repeat counts once, and one that they skip counts as they pass it.
        """
        at_boundaries = self._local_steps[self.start_row :][: self.steps + 1]
        days = (at_boundaries - hour * self.steps_per_hour) // (24 * self.steps_per_hour)
        return np.diff(np.maximum.accumulate(days)) > 0

    def target_band_mm3(self, reservoir: Reservoir) -> tuple[FloatArray, FloatArray]:
        """The least and most that its `targets` allow at the end of each step; infinite where none."""
        low_mm3, high_mm3 = np.full(self.steps, -np.inf), np.full(self.steps, np.inf)
        for target in reservoir.targets:
            applies = np.isin(np.arange(1, self.steps + 1), [self.to_steps(hour) for hour in target.hours])
            if target.daily_at is not None:
                applies |= self.reaches_clock_hour(target.daily_at)
            if target.min_mm3 is not None:
                low_mm3[applies] = np.maximum(low_mm3[applies], target.min_mm3)
            if target.max_mm3 is not None:
                high_mm3[applies] = np.minimum(high_mm3[applies], target.max_mm3)
        return low_mm3, high_mm3

    @property
    def _rows(self) -> slice:
        return slice(self.start_row, self.start_row + self.steps)

    @cached_property
    def _local_steps(self) -> NDArray[np.int64]:
        """The local clock at each row's start and at the last one's end, in steps since a Monday."""
        if self.series_time is None:
            return np.arange(len(self.series) + 1)
        step = np.timedelta64(self.step_min, "m")
        boundaries = zoned(np.append(self.series_time, self.series_time[-1] + step), self.timezone)
        return (boundaries.tz_localize(None).to_numpy() - _A_MONDAY) // step
