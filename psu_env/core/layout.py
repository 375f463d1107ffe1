"""The arrays that the kernel reads and writes.

Their types do not depend on a scenario's size, so one compilation serves every scenario. Water and money are
per step, so a price "per MW" is that of one MW for one step; durations are in steps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from psu_env.core.branchless import pick
from psu_env.core.bundles import bundle as bundle
from psu_env.core.compiling import inlined as inlined
from psu_env.core.compiling import kernel as kernel
from psu_env.core.compiling import part as part
from psu_env.core.records import Array as Array
from psu_env.core.records import Record as Record
from psu_env.core.records import Rows as Rows
from psu_env.core.records import Rows2D as Rows2D
from psu_env.core.records import blank_records as blank_records
from psu_env.core.records import dtype_of as dtype_of
from psu_env.core.records import records as records

COMMITMENT, MERIT_ORDER, MARKET = range(3)  # as GRID_KINDS

# For plants of ordinary size. The kernel reads a scenario's own from its SETTINGS.
MW_TOLERANCE = 1e-3
VOLUME_TOLERANCE_MM3 = 1e-6
BALANCE_TOLERANCE_MW = 1e-4
HEAD_ROUNDING_M = 1e-9  # so that a head that is on an edge on paper is on it in floating point

# Adjustments first, then violations. Each rule has the kind of place it names and the unit of its figures.
RULES = (
    ("generation_range", "unit", "MW"),
    ("pump_power", "unit", "MW"),
    ("unavailable", "unit", "MW"),
    ("forbidden_zone", "unit", "MW"),
    ("mixed_modes", "plant", "MW"),
    ("volume_limit", "reservoir", "Mm³"),
    ("unavailable", "thermal", "on/off"),
    ("must_run", "thermal", "on/off"),
    ("min_up", "thermal", "on/off"),
    ("min_down", "thermal", "on/off"),
    ("ramp_down", "thermal", "on/off"),
    ("thermal_range", "thermal", "MW"),
    ("reserve_block", "product", "MW"),
    ("outflow_shortfall", "reservoir", "m³/s"),
    ("volume_target", "reservoir", "Mm³"),
    ("end_volume", "reservoir", "Mm³"),
    ("balance", "grid", "MW"),
    ("reserve", "grid", "MW"),
    ("min_run", "unit", "h"),
    ("min_rest", "unit", "h"),
    ("reversal", "unit", "h"),
    ("daily_starts", "plant", "starts"),
    ("connection", "plant", "MW"),
    ("reserve_room", "plant", "MW"),
    ("sold", "plant", "MW"),
)
(
    GENERATION_RANGE,
    PUMP_POWER,
    UNAVAILABLE,
    FORBIDDEN_ZONE,
    MIXED_MODES,
    VOLUME_LIMIT,
    THERMAL_UNAVAILABLE,
    MUST_RUN,
    MIN_UP,
    MIN_DOWN,
    RAMP_DOWN,
    THERMAL_RANGE,
    RESERVE_BLOCK,
    OUTFLOW_SHORTFALL,
    VOLUME_TARGET,
    END_VOLUME,
    BALANCE,
    RESERVE,
    MIN_RUN,
    MIN_REST,
    REVERSAL,
    DAILY_STARTS,
    CONNECTION,
    RESERVE_ROOM,
    SOLD,
) = range(len(RULES))
FIRST_VIOLATION = OUTFLOW_SHORTFALL

NO_HISTORY = 2  # a storage unit's mode before step 0, when running in that step is no start
LONG_AGO = 2**40  # steps: longer than any rule asks for

# Bits of SETTINGS.default_penalties
UNSERVED_PENALTY, WATER_PENALTY, RESERVE_PENALTY, BREACH_PENALTY = 1, 2, 4, 8

# For an index in a hot loop: a signed one is checked at each use, in case it counts from the end.
unsigned = cast(Callable[[int], int], np.uint64)
signed = cast(Callable[[int], int], np.int64)


class SettingsRecord(Record):
    """What holds for the whole scenario. The flags let a step skip the rules that are not in use."""

    unserved_per_mw: float
    surplus_per_mw: float
    water_per_mm3: float
    reserve_per_mw: float
    per_breach: float
    curtailment_per_mw: float
    deviation_per_mw: float  # NaN if leaving a position is a violation
    step_h: float
    mw_tolerance: float
    volume_tolerance_mm3: float
    balance_tolerance_mw: float
    rounding_mw: float
    initial_spare_reserve_mw: float
    grid: int
    steps: int
    start_row: int
    default_penalties: int
    has_reserve: int  # spinning reserve, that is
    has_rivers: int
    has_zones: int
    has_time_rules: int
    has_plant_terms: int
    has_renewables: int
    has_targets: int
    has_start_costs: int
    has_ramps: int  # or start categories: either makes the state keep each thermal unit's output


class PointRecord(Record):
    """A corner of a piecewise-linear curve. `slope` and `forbidden` describe the segment that starts here."""

    x: float
    y: float
    slope: float
    forbidden: int


class ReservoirRecord(Record):
    min_mm3: float
    max_mm3: float
    initial_mm3: float
    end_mm3: float  # NaN for a free end
    end_tolerance_mm3: float
    end_value_per_mm3: float
    ends_at_start: int
    boundless: int  # if so, its limits cannot be reached, and lie on either side of zero
    first_point: int  # of its level curve
    points: int
    spill_to: int  # -1 if the water leaves the system
    outflow_to: int
    downhill_order: int  # the reservoir that takes this place when the rivers are followed downhill


class PlantRecord(Record):
    # The reserve up that its share of a Mm³ of water above, or of space below, can back: see reserve.py.
    reserve_mw_per_upper_mm3: float
    reserve_mw_per_lower_mm3: float
    down_mw_per_upper_mm3: float  # the same for reserve down, which needs space above and water below
    down_mw_per_lower_mm3: float
    max_export_mw: float
    max_import_mw: float
    pump_fee_per_mw: float
    upper: int
    lower: int
    first_unit: int
    end_unit: int
    first_edge: int
    edges: int
    fixed_range: int  # -1 if the range follows the head
    mixed_modes: int
    max_starts_per_day: int  # -1 if there is no limit
    initial_starts: int
    flow_classes: int  # how many sets of curves its units have: see scenario/net_head.py
    class_width: int  # the flow weights that one class spans


class UnitRecord(Record):
    rating_mw: float
    range_change_mw: float
    slack_mw: float  # a tolerance of its own, where that is wider than the settings'
    pump_start_cost: float
    turbine_start_cost: float
    plant: int
    first_curve: int
    flow_weight: int  # what it adds to its plant's flow class when it runs
    scheduled: int
    standby: int
    can_generate: int
    can_pump: int
    min_run_steps: int
    min_rest_steps: int
    reversal_steps: int
    initial_mode: int
    initial_steps: int
    initial_last_mode: int


class CurveRecord(Record):
    """What a type of unit can do in one range of head, and one flow class of its plant."""

    min_mw: float
    max_mw: float
    pump_min_mw: float
    pump_max_mw: float
    pump_mm3_per_mw: float  # at the greatest draw
    pump_relief_mm3_per_mw: (
        float  # lifted on top for each MW below that draw, since less flow meets less head
    )
    pump_min_mm3: float  # lifted at the least draw
    uncut_min_mw: float  # the turbine's range before forbidden zones shortened it
    uncut_max_mw: float
    rounding_mm3: float
    first_point: int  # of the turbine's discharge against its power
    points: int
    zones: int


class ThermalRecord(Record):
    min_mw: float
    max_mw: float
    min_cost: float
    startup_cost: float  # of the hottest start
    shutdown_cost: float
    must_run: int
    min_up_steps: int
    min_down_steps: int
    initial_steps: int


class RampRecord(Record):
    """A thermal unit's limits for one step, in MW above its minimum. With no limit, each is its span."""

    up_mw: float
    down_mw: float
    start_mw: float  # with `up_mw` taken into account
    stop_mw: float  # on output and reserve; the output alone must also be within `down_mw`
    initial_mw: float  # NaN if it is not known
    initial_reach_mw: float
    settled_steps: int  # after so long on or off, its history no longer matters


class StartCostRecord(Record):
    cost: float
    after_steps: int


class BlockRecord(Record):
    """A stretch of a thermal unit's output that has one marginal cost."""

    width_mw: float
    cost_per_mw: float
    end_mw: float  # above the unit's minimum
    unit: int


class RowRecord(Record):
    """One step of the series."""

    value: float  # the load, or the price
    reference_cost: float
    reserve_mw: float
    reserve_price: float
    renewable_mw: float
    idle_price: float
    penalty_rise: float  # see `penalty_price`
    ends_day: int


class MeritRecord(Record):
    """Where to find the merit-order curve of the thermal units that are in service."""

    first_point: int
    points: int
    fleet_reduced: int


class RiverRecord(Record):
    inflow_mm3: float
    outflow_mm3: float


class BandRecord(Record):
    low_mm3: float
    high_mm3: float


class ProductRecord(Record):
    """A reserve product."""

    max_mw: float
    duration: float  # as a multiple of the spinning reserve's
    reaches_up: int
    reaches_down: int
    shortest_first: int  # the product that takes this place when they are sorted by duration


class OfferRecord(Record):
    """One plant's terms for one reserve product, in one step of the series."""

    price: float
    sold_mw: float  # NaN while it is still a decision
    starts_block: int


class SaleRecord(Record):
    """One plant's position, in one step of the series."""

    mw: float  # NaN if nothing is sold
    price: float  # NaN for the market's own
    within_mw: float  # a miss up to this is not charged


class ClockRecord(Record):
    step: int
    start_row: int


class StoreRecord(Record):
    volume_mm3: float
    start_mm3: float
    level_m: float


class HeadRecord(Record):
    head_m: float
    range_index: int


class RunRecord(Record):
    steps: int  # in the present mode
    last_mode: int  # of the present or latest run, or 0


class OutputRecord(Record):
    """A thermal unit in the last step, in MW above its minimum."""

    mw: float  # NaN if it is not known
    reach_mw: float  # the most that its limits allowed; what lies above `mw` was reserve
    top_mw: float  # the most that the dispatch could take from it


class TotalsRecord(Record):
    cost: float
    operating_cost: float
    penalty: float
    reference_cost: float
    energy_cost: float
    start_cost: float
    reserve_income: float
    stored_water_value: float
    net_mw: float
    residual_mw: float
    thermal_mw: float
    unserved_mw: float
    surplus_mw: float
    reserve_mw: float
    reserve_shortfall_mw: float
    fees: float
    deviation_cost: float
    renewable_mw: float
    curtailed_mw: float
    adjustments: int
    violations: int


class DeliveryRecord(Record):
    power_mw: float
    water_mm3: float  # moved down, so pumping is negative
    curve: int  # the one that it ran on; for a standby unit, the one that it would have with all running


class FlowRecord(Record):
    moved_mm3: float
    river_mm3: float
    spill_mm3: float
    shortfall_mm3: float
    end_mm3: float
    reported: int


class RoomRecord(Record):
    """How far a plant could move its net power, and the water that it has for that: see reserve.py."""

    up_mw: float
    down_mw: float
    water_up_mw: float
    water_down_mw: float
    standby_units: int  # that count as spinning reserve


class EventRecord(Record):
    requested: float
    allowed: float
    rule: int
    place: int


SETTINGS = dtype_of(SettingsRecord)
POINT = dtype_of(PointRecord)
RESERVOIR = dtype_of(ReservoirRecord)
PLANT = dtype_of(PlantRecord)
UNIT = dtype_of(UnitRecord)
CURVE = dtype_of(CurveRecord)
THERMAL = dtype_of(ThermalRecord)
RAMP = dtype_of(RampRecord)
START_COST = dtype_of(StartCostRecord)
BLOCK = dtype_of(BlockRecord)
ROW = dtype_of(RowRecord)
MERIT = dtype_of(MeritRecord)
RIVER = dtype_of(RiverRecord)
BAND = dtype_of(BandRecord)
PRODUCT = dtype_of(ProductRecord)
OFFER = dtype_of(OfferRecord)
SALE = dtype_of(SaleRecord)
CLOCK = dtype_of(ClockRecord)
STORE = dtype_of(StoreRecord)
HEAD = dtype_of(HeadRecord)
RUN = dtype_of(RunRecord)
OUTPUT = dtype_of(OutputRecord)
TOTALS = dtype_of(TotalsRecord)
DELIVERY = dtype_of(DeliveryRecord)
FLOW = dtype_of(FlowRecord)
ROOM = dtype_of(RoomRecord)
EVENT = dtype_of(EventRecord)


@bundle
class Tables(NamedTuple):
    """A scenario as arrays. Never written to after `build_tables`."""

    settings: Rows[SettingsRecord]  # only one
    points: Rows[PointRecord]  # the level, turbine and merit-order curves, end to end
    edges_m: Array
    reservoirs: Rows[ReservoirRecord]
    plants: Rows[PlantRecord]
    units: Rows[UnitRecord]
    curves: Rows[CurveRecord]  # a unit's is at first_curve + flow class × ranges + range_index
    thermal: Rows[ThermalRecord]
    blocks: Rows[BlockRecord]  # the fleet's output above its minimum, cheapest first
    ramps: Rows[RampRecord]  # [thermal unit]
    start_costs: Rows2D[StartCostRecord]  # [thermal unit, category], hottest first
    rows: Rows[RowRecord]  # [row of the series]
    rivers: Rows2D[RiverRecord]  # [row, reservoir]
    merit_orders: Rows[MeritRecord]  # [step]
    bands: Rows2D[BandRecord]  # [step, reservoir], on the volume at the step's end
    in_service: Array  # [step, storage units then thermal units]
    holds: Array  # [3, thermal unit]: `thermal`'s must_run, min_up_steps and min_down_steps, side by side
    products: Rows[ProductRecord]
    offers: Rows2D[OfferRecord]  # [row, column]: for each plant in turn, a column for each product
    sales: Rows2D[SaleRecord]  # [row, plant]; no columns unless there is a position


@bundle
class State(NamedTuple):
    """All that the future depends on, for any number of copies."""

    clock: Rows[ClockRecord]  # [copy]
    stores: Rows2D[StoreRecord]  # [copy, reservoir]
    heads: Rows2D[HeadRecord]  # [copy, plant], derived from the volumes
    modes: Array  # [copy, unit] -1 pumping, 0 off, 1 generating, or NO_HISTORY
    thermal_steps: Array  # [copy, thermal unit] steps on if positive, off if negative, 0 with no history
    runs: Rows2D[RunRecord]  # [copy, unit]; this and the next have no columns unless a rule on time is on
    starts_today: Array  # [copy, plant]
    held_mw: Array  # [copy, column of `Tables.offers`]: the reserve held in the last step
    outputs: Rows2D[OutputRecord]  # [copy, thermal unit]; this and the next have no columns unless needed
    spare_reserve_mw: Array  # [copy, 1]: the last step's spinning reserve, less its requirement


@bundle
class Outcome(NamedTuple):
    """What happened in the step just played."""

    totals: Rows[TotalsRecord]  # [copy]
    units: Rows2D[DeliveryRecord]  # [copy, unit]
    flows: Rows2D[FlowRecord]  # [copy, reservoir]
    events: Rows2D[EventRecord]  # [copy, capacity]; with no capacity, events are only counted
    rooms: Rows2D[RoomRecord]  # [copy, plant]; no columns unless the scenario has reserve


@inlined
def only(copy: int) -> range:
    """One copy, for a function that takes a run of them. The loop over it compiles to nothing."""
    return range(unsigned(copy), unsigned(copy) + unsigned(1))


@inlined
def report(outcome: Outcome, copy: int, rule: int, place: int, requested: float, allowed: float) -> None:
    totals = outcome.totals[copy]
    index = totals.adjustments + totals.violations
    if index < outcome.events.shape[1]:
        event = outcome.events[copy, index]
        event.rule, event.place, event.requested, event.allowed = rule, place, requested, allowed
    if rule < FIRST_VIOLATION:
        totals.adjustments += 1
    else:
        totals.violations += 1


@inlined
def penalty_price(tables: Tables, state: State, copy: int, price: float, which: int) -> float:
    """A penalty of the settings, for the copy's own window: in a market the defaults follow its prices."""
    if tables.settings[0].default_penalties & which:
        return price * (1.0 + tables.rows[state.clock[copy].start_row].penalty_rise)
    return price


@inlined
def interpolate(points: Rows[PointRecord], first: int, count: int, x: float) -> float:
    """The value at `x` of the curve in `points[first : first + count]`, its end segments extended."""
    while count > 1:
        half = count >> 1
        first = pick(points[unsigned(first + half)].x <= x, first + half, first)
        count -= half
    point = points[unsigned(first)]
    return point.y + point.slope * (x - point.x)
