"""The arrays that the kernel reads and writes.

Their types do not depend on a scenario's size, so one compilation serves every scenario. Water and money are
per step, so a price "per MW" is that of one MW for one step; durations are in steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psu_env.core.branchless import pick
from psu_env.core.bundles import bundle as bundle
from psu_env.core.compiling import inlined as inlined
from psu_env.core.compiling import kernel as kernel
from psu_env.core.compiling import part as part

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array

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
) = range(len(RULES))
FIRST_VIOLATION = OUTFLOW_SHORTFALL

NO_HISTORY = 2  # a storage unit's mode before step 0, when running in that step is no start
LONG_AGO = 2**40  # steps: longer than any rule asks for

# Bits of SETTINGS.default_penalties
UNSERVED_PENALTY, WATER_PENALTY, RESERVE_PENALTY, BREACH_PENALTY = 1, 2, 4, 8

# For an index in a hot loop: a signed one is checked at each use, in case it counts from the end.
unsigned: Callable[[int], Any] = np.uint64
signed: Callable[[int], Any] = np.int64


def record(floats: str = "", ints: str = "") -> np.dtype[np.void]:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()])


def records(dtype: np.dtype[np.void], rows: Iterable[Mapping[str, Any]]) -> Array:
    """Records from rows that give every field by name."""
    return np.array([tuple([row[name] for name in dtype.names or ()]) for row in rows], dtype)


SETTINGS = record(
    "unserved_per_mw surplus_per_mw water_per_mm3 reserve_per_mw per_breach curtailment_per_mw step_h "
    "mw_tolerance volume_tolerance_mm3 balance_tolerance_mw rounding_mw",
    "grid steps start_row default_penalties "
    "has_reserve has_rivers has_zones has_time_rules has_plant_terms has_renewables has_targets "
    "has_start_costs",
)
POINT = record("x y slope", "forbidden")  # slope and forbidden: of the segment that starts here
RESERVOIR = record(
    "min_mm3 max_mm3 initial_mm3 end_mm3 end_tolerance_mm3 end_value_per_mm3",
    # A boundless one has limits that cannot be reached, on either side of zero.
    "ends_at_start boundless first_point points spill_to outflow_to downhill_order",
)
PLANT = record(
    "reserve_mw_per_upper_mm3 reserve_mw_per_lower_mm3 max_export_mw max_import_mw pump_fee_per_mw",
    # fixed_range and max_starts_per_day are -1 if there is none.
    "upper lower first_unit end_unit first_edge edges fixed_range mixed_modes "
    "max_starts_per_day initial_starts",
)
UNIT = record(
    # slack_mw: a tolerance of its own, where that is wider than the settings'
    "rating_mw range_change_mw slack_mw pump_start_cost turbine_start_cost",
    "plant first_curve scheduled standby can_generate can_pump min_run_steps min_rest_steps reversal_steps "
    "initial_mode initial_steps initial_last_mode",
)
CURVE = record(
    # uncut: the turbine's range before forbidden zones shortened it
    "min_mw max_mw pump_min_mw pump_max_mw pump_mm3_per_mw uncut_min_mw uncut_max_mw rounding_mm3",
    "first_point points zones",
)
THERMAL = record(
    "min_mw max_mw min_cost startup_cost shutdown_cost", "must_run min_up_steps min_down_steps initial_steps"
)
BLOCK = record("width_mw cost_per_mw", "unit")
# value: the load, or the price. penalty_rise: see `penalty_price`.
ROW = record("value reference_cost reserve_mw reserve_price renewable_mw idle_price penalty_rise", "ends_day")
MERIT = record(ints="first_point points fleet_reduced")
RIVER = record("inflow_mm3 outflow_mm3")
BAND = record("low_mm3 high_mm3")

CLOCK = record(ints="step start_row")
STORE = record("volume_mm3 start_mm3 level_m")
HEAD = record("head_m", "range_index")
RUN = record(ints="steps last_mode")  # steps in the present mode; the mode of the present or latest run, or 0

TOTALS = record(
    "cost operating_cost penalty reference_cost energy_cost start_cost reserve_income stored_water_value "
    "net_mw residual_mw thermal_mw unserved_mw surplus_mw reserve_mw reserve_shortfall_mw "
    "fees renewable_mw curtailed_mw",
    "adjustments violations",
)
DELIVERY = record("power_mw water_mm3")  # water: moved down, so pumping is negative
FLOW = record("moved_mm3 river_mm3 spill_mm3 shortfall_mm3 end_mm3", "reported")
EVENT = record("requested allowed", "rule place")


@bundle
class Tables(NamedTuple):
    """A scenario as arrays. Never written to after `build_tables`."""

    settings: Array  # [1] SETTINGS
    points: Array  # POINT: the level, turbine and merit-order curves, end to end
    edges_m: Array
    reservoirs: Array
    plants: Array
    units: Array
    curves: Array  # CURVE: a unit's is at first_curve + range_index
    thermal: Array
    blocks: Array  # BLOCK: the fleet's output above its minimum, cheapest first
    rows: Array  # [row of the series] ROW
    rivers: Array  # [row, reservoir] RIVER
    merit_orders: Array  # [step] MERIT: the merit-order curve of the units in service
    bands: Array  # [step, reservoir] BAND, on the volume at the step's end
    in_service: Array  # [step, storage units then thermal units]
    holds: Array  # [3, thermal unit]: `thermal`'s must_run, min_up_steps and min_down_steps, side by side


@bundle
class State(NamedTuple):
    """All that the future depends on, for any number of copies."""

    clock: Array  # [copy] CLOCK
    stores: Array  # [copy, reservoir] STORE
    heads: Array  # [copy, plant] HEAD, derived from the volumes
    modes: Array  # [copy, unit] -1 pumping, 0 off, 1 generating, or NO_HISTORY
    thermal_steps: Array  # [copy, thermal unit] steps on if positive, off if negative, 0 with no history
    runs: Array  # [copy, unit] RUN; this and the next have no columns unless a rule on time is on
    starts_today: Array  # [copy, plant]


@bundle
class Outcome(NamedTuple):
    """What happened in the step just played."""

    totals: Array  # [copy] TOTALS
    units: Array  # [copy, unit] DELIVERY
    flows: Array  # [copy, reservoir] FLOW
    events: Array  # [copy, capacity] EVENT; with no capacity, events are only counted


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
def interpolate(points: Array, first: int, count: int, x: float) -> float:
    """The value at `x` of the curve in `points[first : first + count]`, its end segments extended."""
    while count > 1:
        half = count >> 1
        first = pick(points[unsigned(first + half)].x <= x, first + half, first)
        count -= half
    point = points[unsigned(first)]
    return point.y + point.slope * (x - point.x)
