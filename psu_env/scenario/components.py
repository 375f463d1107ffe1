"""What a scenario is made of: reservoirs, plants and their units, the fleet, reserve and the rest.

Each field is declared here once: see `fields.py`. Programs pass them by position, so a new one goes last.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from psu_env.scenario import limits
from psu_env.scenario.fields import About, FloatArray, Series
from psu_env.scenario.frozen import Frozen

Curves: TypeAlias = tuple[tuple[float, ...], ...]  # [head range][point]

MM3_PER_M3S_HOUR = 0.0036


@dataclass(frozen=True)
class Target(Frozen):
    """A band that a volume should lie in at the start of some hours. A miss is priced as at the end."""

    min_mm3: Annotated[float | None, About("The lowest volume.", "Mm³")] = None
    max_mm3: Annotated[float | None, About("The highest volume.", "Mm³")] = None
    hours: Annotated[
        tuple[float, ...], About("From the window's start; 24 is the end of the first day.", "h")
    ] = ()
    daily_at: Annotated[int | None, About("An hour of the clock, on every day.", "h", least=0, most=23)] = (
        None
    )
    is_point: Annotated[
        bool, About("The band is one volume and its tolerance, which a level margin widens.", in_file=False)
    ] = field(default=False, compare=False)


@dataclass(frozen=True, eq=False)
class Reservoir(Frozen):
    """A body of water whose level is piecewise linear in its volume, or a river or the sea: see `river`."""

    name: Annotated[str, About("What plants and other reservoirs call it.")]
    volume_mm3: Annotated[
        tuple[float, ...],
        About(
            "Two or more rising volumes.",
            "Mm³",
            entries=(0, limits.LEVEL_POINTS),
            rising=True,
            worked_out=True,
        ),
    ]
    level_m: Annotated[
        tuple[float, ...],
        About(
            "The level at each volume; one number alone for a river or the sea.",
            "m",
            entries=(1, limits.LEVEL_POINTS),
            worked_out=True,
        ),
    ]
    initial_mm3: Annotated[float, About("The volume at the start.", "Mm³", worked_out=True)]
    end: Annotated[
        Literal["free", "initial"] | float, About('"free", "initial" or a volume.', "Mm³", worked_out=True)
    ]
    min_mm3: Annotated[float, About("The least volume. Default: the first one.", "Mm³", worked_out=True)]
    max_mm3: Annotated[float, About("The greatest volume. Default: the last one.", "Mm³", worked_out=True)]
    end_tolerance_mm3: Annotated[
        float,
        About(
            "How far the end may be missed. Default: 0.01, or 0.2% of the usable volume if that is less.",
            "Mm³",
            least=0,
            worked_out=True,
        ),
    ]
    inflow_m3s: Annotated[Series, About("What rivers bring.", "m³/s", least=0)] = 0.0
    outflow_m3s: Annotated[Series, About("What must be released.", "m³/s", least=0)] = 0.0
    targets: Annotated[tuple[Target, ...], About("Volumes or levels to hold at given hours.")] = ()
    end_value_per_mm3: Annotated[
        float, About('With end = "free": the worth of water gained over the window.', "money/Mm³")
    ] = 0.0
    spill_to: Annotated[
        str | None, About("The reservoir that receives the spill. Default: it leaves the system.")
    ] = None
    outflow_to: Annotated[
        str | None, About("The reservoir that receives the outflow. Default: it leaves the system.")
    ] = None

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

    count: Annotated[
        int, About("How many there are.", least=1, most=limits.UNITS_PER_PLANT, key="units", worked_out=True)
    ]
    discharge_m3s: Annotated[
        Curves, About("Rising discharges, a list for each head or range.", "m³/s", worked_out=True)
    ]
    power_mw: Annotated[Curves, About("The power at each discharge.", "MW", worked_out=True)]
    pump_mw: Annotated[
        tuple[float, ...],
        About("What a pump draws, or the most at variable speed.", "MW", positive=True, worked_out=True),
    ]
    pump_m3_per_mwh: Annotated[
        tuple[float, ...], About("The water that each MWh lifts.", "m³/MWh", positive=True, worked_out=True)
    ]
    pump_min_mw: Annotated[
        tuple[float, ...] | None, About("The least that a variable-speed pump draws.", "MW", positive=True)
    ] = None
    pump_start_cost: Annotated[float, About("The cost of each start of a pump.", "money", least=0)] = 0.0
    turbine_start_cost: Annotated[float, About("The cost of each start of a turbine.", "money", least=0)] = (
        0.0
    )
    forbidden_mw: Annotated[
        tuple[tuple[float, float], ...],
        About("Open intervals of generating power to keep out of: [[120, 150]].", "MW"),
    ] = ()
    min_run_h: Annotated[
        float, About("How long a unit stays in a mode.", "h", least=0, most=limits.HOURS)
    ] = 0.0
    min_rest_h: Annotated[
        float, About("How long a unit is off between any two runs.", "h", least=0, most=limits.HOURS)
    ] = 0.0
    reversal_pause_h: Annotated[
        float, About("How long a unit is off between opposite modes.", "h", least=0, most=limits.HOURS)
    ] = 0.0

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

    name: Annotated[str, About("Its units are named after it: hill_1, hill_2.")]
    upper: Annotated[str, About("The upper reservoir's name.")]
    lower: Annotated[str, About("The lower reservoir's name.")]
    head_edges_m: Annotated[
        tuple[float, ...],
        About(
            "Rising heads that divide the ranges. Default: one range.",
            "m",
            entries=(0, limits.HEAD_RANGES - 1),
            rising=True,
            worked_out=True,
        ),
    ]
    unit_types: Annotated[
        tuple[UnitType, ...],
        About(
            "Units of different types, numbered in this order.",
            entries=(1, limits.UNITS_PER_PLANT),
            worked_out=True,
        ),
    ]
    mixed_modes: Annotated[bool, About("Whether units may pump and generate in the same step.")] = False
    available_units: Annotated[
        int | None, About("Only the first so many units may run. Default: all.", least=0)
    ] = None
    standby_units: Annotated[
        int, About("The last so many units are never scheduled, and count as reserve.", least=0)
    ] = 0
    initial_modes: Annotated[
        tuple[int, ...] | None,  # -1 pump, 0 off, 1 generate
        About("Each unit's mode before hour 0. Default: running in the first step is no start."),
    ] = None
    heads_m: Annotated[
        tuple[float, ...],
        About(
            "Rising heads at which the curves were measured, from which the ranges are cut.",
            "m",
            positive=True,
            entries=(0, limits.HEAD_RANGES),
            rising=True,
            worked_out=True,
        ),
    ] = ()
    max_starts_per_day: Annotated[
        int | None, About("Starts of all its units in a local calendar day.", least=0)
    ] = None
    max_export_mw: Annotated[
        float | None, About("The most net power that it may deliver.", "MW", least=0)
    ] = None
    max_import_mw: Annotated[float | None, About("The most net power that it may draw.", "MW", least=0)] = (
        None
    )
    pump_fee_per_mwh: Annotated[float, About("A cost on all energy pumped.", "money/MWh", least=0)] = 0.0
    initial_mode_h: Annotated[
        tuple[float | None, ...] | None,
        About("How long each unit has been in its initial mode. Default: long enough.", "h", positive=True),
    ] = None
    initial_last_modes: Annotated[
        tuple[int, ...] | None,  # 0 is none
        About("The mode that each unit last ran in."),
    ] = None
    initial_starts_today: Annotated[
        int, About("The plant's starts earlier on the window's first day.", least=0)
    ] = 0
    head_at: Annotated[
        Literal["mean", "start"] | None,
        About("Whether units work at a step's mean head or its first. Default: mean with heads_m."),
    ] = None
    waterway_loss_s2_m5: Annotated[
        float,
        About("With heads_m: the shared tunnel loses this times the plant's flow squared.", "s²/m⁵", least=0),
    ] = 0.0
    initial_reserve_mw: Annotated[
        tuple[float | None, ...],  # None where a new block begins
        About(
            "What it holds of each reserve product in a block that is under way.",
            "MW",
            least=0,
            in_file=False,
        ),
    ] = ()

    @property
    def smooth(self) -> bool:
        """Whether its ranges are only narrow slices of curves that vary with head."""
        return bool(len(self.heads_m))

    @property
    def has_mean_head(self) -> bool:
        return self.smooth and self.head_at != "start"

    @property
    def has_net_head(self) -> bool:
        """Whether its own flow changes the head that its units work at."""
        return self.has_mean_head or self.waterway_loss_s2_m5 > 0

    @property
    def has_time_rules(self) -> bool:
        timed = any(t.min_run_h or t.min_rest_h or t.reversal_pause_h for t in self.unit_types)
        return timed or self.max_starts_per_day is not None

    @property
    def units(self) -> int:
        return sum(unit_type.count for unit_type in self.unit_types)

    @property
    def types_by_unit(self) -> list[UnitType]:
        return [unit_type for unit_type in self.unit_types for _ in range(unit_type.count)]

    @property
    def ranges(self) -> int:
        return len(self.head_edges_m) + 1

    @property
    def scheduled_units(self) -> int:
        """How many units, from the first, may run."""
        available = self.units if self.available_units is None else self.available_units
        return min(available, self.units - self.standby_units)

    @property
    def units_standing_by(self) -> int:
        """How many of the standby units are available, and so count as reserve."""
        available = self.units if self.available_units is None else self.available_units
        return available - self.scheduled_units

    @property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{number}" for number in range(1, self.units + 1))


@dataclass(frozen=True)
class ThermalUnit(Frozen):
    """`cost_per_mwh[0]` prices the block up to `mw[0]`, and each later one the step up to its `mw`."""

    name: Annotated[str, About("What schedules and outages call it.")]
    mw: Annotated[
        tuple[float, ...],
        About(
            "Its least output, then the top of each step.",
            "MW",
            entries=(1, limits.CURVE_POINTS),
            rising=True,
            key="mw_k",
        ),
    ]
    cost_per_mwh: Annotated[
        tuple[float, ...],
        About("The cost within each step.", "money/MWh", entries=(1, limits.CURVE_POINTS), key="cost_k"),
    ]
    fuel: Annotated[str, About("A label, by which plots group the units.")] = ""
    must_run: Annotated[bool, About("Whether it is always on.")] = False
    min_up_h: Annotated[float, About("How long it stays on.", "h", least=1e-3, most=limits.HOURS)] = 1
    min_down_h: Annotated[float, About("How long it stays off.", "h", least=1e-3, most=limits.HOURS)] = 1
    startup_cost: Annotated[float, About("The cost of each start.", "money", least=0)] = 0.0
    shutdown_cost: Annotated[float, About("The cost of each stop.", "money", least=0)] = 0.0
    initial_h: Annotated[
        float | None,
        About("Hours on before the window if positive, off if negative. Default: no history.", "h"),
    ] = None
    ramp_up_mw_h: Annotated[
        float | None, About("How fast its output and reserve together can rise.", "MW/h", positive=True)
    ] = None
    ramp_down_mw_h: Annotated[float | None, About("How fast its output can fall.", "MW/h", positive=True)] = (
        None
    )
    start_mw: Annotated[float | None, About("Its most output and reserve in the step of a start.", "MW")] = (
        None
    )
    stop_mw: Annotated[float | None, About("The same in the last step before a stop.", "MW")] = None
    initial_mw: Annotated[
        float | None, About("Its output before the window. Default: the first step's ramps are free.", "MW")
    ] = None
    startup_costs: Annotated[
        tuple[float, ...],
        About(
            "In place of startup_cost: the cost of a start in each category, from hot to cold.",
            "money",
            least=0,
            entries=(0, limits.START_CATEGORIES),
            key="startup_cost_k",
        ),
    ] = ()
    startup_after_h: Annotated[
        tuple[float, ...],
        About(
            "The time off from which each category holds.",
            "h",
            least=0,
            most=limits.HOURS,
            entries=(0, limits.START_CATEGORIES),
            rising=True,
            key="startup_after_h_k",
        ),
    ] = ()
    no_load_cost: Annotated[
        float, About("A cost of each hour on, whatever its output.", "money/h", least=0)
    ] = 0.0
    initial_reserve_mw: Annotated[
        float, About("The reserve that it held before the window.", "MW", least=0, in_file=False)
    ] = 0.0

    @property
    def has_ramps(self) -> bool:
        """Whether its output in one step limits that in the next, or a start or a stop does."""
        return (self.ramp_up_mw_h, self.ramp_down_mw_h, self.start_mw, self.stop_mw) != (None,) * 4

    @property
    def start_categories(self) -> tuple[tuple[float, float], ...]:
        """One or more pairs of hours off and the cost of a start after them."""
        return tuple(zip(self.startup_after_h, self.startup_costs, strict=True)) or ((0, self.startup_cost),)

    def without_ramps(self) -> ThermalUnit:
        return replace(self, ramp_up_mw_h=None, ramp_down_mw_h=None, start_mw=None, stop_mw=None)


@dataclass(frozen=True)
class Outage:
    """A storage or thermal unit that cannot run from `start_hour` up to, and not including, `end_hour`."""

    unit: Annotated[str, About("A thermal unit's name, or a storage unit's, such as mingtan_5.")]
    start_hour: Annotated[float, About("From the window's start. Default: 0.", "h", worked_out=True)]
    end_hour: Annotated[float, About("The first hour back in service. Default: never.", "h", worked_out=True)]
    dated: Annotated[
        bool, About("Whether it stays on its rows of the series when the window moves.", in_file=False)
    ] = False


@dataclass(frozen=True, eq=False)
class ReserveProduct(Frozen):
    """Capacity that a plant may sell in a market. How much to hold in each block is a decision."""

    name: Annotated[str, About("A schedule's column for it is PLANT.NAME.")]
    direction: Annotated[Literal["up", "down", "both"], About("Which way net power must be able to move.")]
    max_mw: Annotated[float, About("The most that each plant may sell.", "MW", positive=True)]
    price: Annotated[Series, About("What a MW earns in an hour.", "money/MW/h", least=0)] = 0.0
    block_h: Annotated[
        float | None,
        About(
            "The length of its blocks, from local midnight. Default: one step.", "h", least=1 / 60, most=24
        ),
    ] = None
    duration_h: Annotated[
        float, About("How long the water must last when it is called.", "h", least=1e-3)
    ] = 1.0

    @property
    def reaches_up(self) -> bool:
        return self.direction != "down"

    @property
    def reaches_down(self) -> bool:
        return self.direction != "up"


@dataclass(frozen=True, eq=False)
class Reserve(Frozen):
    """Spinning reserve, which is all the room that the units happen to have, and any products for sale."""

    requirement_mw: Annotated[Series, About("What must be held.", "MW", least=0)] = 0.0
    price: Annotated[Series, About("What a MW earns in an hour, in a market.", "money/MW/h", least=0)] = 0.0
    duration_h: Annotated[
        float, About("How long the water must last when reserve is called.", "h", least=1e-3)
    ] = 1.0
    products: Annotated[
        tuple[ReserveProduct, ...], About("Capacity for sale.", entries=(0, limits.RESERVE_PRODUCTS))
    ] = ()
    initial_spare_mw: Annotated[
        float, About("What was held beyond the requirement before the window.", "MW", least=0, in_file=False)
    ] = 0.0


@dataclass(frozen=True, eq=False)
class Issued(Frozen):
    """Forecast values, each for one row of the series."""

    rows: Annotated[FloatArray, About("The row that each value is for.")]
    values: Annotated[FloatArray, About("The values, in the unit of the series.")]
    known_from: Annotated[
        FloatArray | None, About("The row from which each is known. Default: the day before's issue.")
    ] = None


@dataclass(frozen=True, eq=False)
class Forecast(Frozen):
    """What a policy knows of later steps. It changes no cost, and the solver ignores it."""

    kind: Annotated[
        Literal["given", "auction", "persistence", "synthetic", "typical", "perfect"],
        About("Where it comes from."),
    ]
    issued_at: Annotated[
        float | None, About("A local hour. Default: 12, or 13 for an auction.", "h", least=0, most=24)
    ] = None
    series: Annotated[Issued | None, About('With "given": of the load or the price.')] = None
    renewables: Annotated[Issued | None, About('With "given": of the renewables.')] = None
    source: Annotated[str, About('With "given": its column or file, as a label.')] = field(
        default="", compare=False
    )


@dataclass(frozen=True)
class Penalties:
    """Prices of violations. The defaults follow the scenario's own prices and costs."""

    unserved_per_mwh: Annotated[
        float | None,
        About("For load that is not served, or power beyond a connection.", "money/MWh", least=0),
    ] = None
    surplus_per_mwh: Annotated[
        float | None, About("For output that nothing can take.", "money/MWh", least=0)
    ] = None
    water_per_mm3: Annotated[
        float | None, About("For a missed target, or outflow that is not released.", "money/Mm³", least=0)
    ] = None
    reserve_per_mwh: Annotated[float | None, About("For reserve that is missing.", "money/MWh", least=0)] = (
        None
    )
    per_breach: Annotated[float | None, About("For each breach of a rule on time.", "money", least=0)] = None


@dataclass(frozen=True)
class PenaltyPrices:
    """`Penalties` with the defaults worked out."""

    unserved_per_mwh: float
    surplus_per_mwh: float
    water_per_mm3: float
    reserve_per_mwh: float
    per_breach: float = 0.0
