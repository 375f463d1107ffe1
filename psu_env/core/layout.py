"""The arrays that the kernel reads and writes.

Their types do not depend on a scenario's size, so one compilation serves every scenario.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array
F = TypeVar("F", bound=Callable[..., Any])

COMMITMENT, MERIT_ORDER, MARKET = range(3)  # as GRID_KINDS

MW_TOLERANCE = 1e-3
VOLUME_TOLERANCE_MM3 = 1e-6
BALANCE_TOLERANCE_MW = 1e-4
HEAD_ROUNDING_M = 1e-9  # so that a head that is on an edge on paper is on it in floating point

# Adjustments first, then violations. Each rule has the kind of place it names and the unit of its figures.
RULES = (
    ("generation_range", "unit", "MW"),
    ("pump_power", "unit", "MW"),
    ("unavailable", "unit", "MW"),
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
)
(
    GENERATION_RANGE,
    PUMP_POWER,
    UNAVAILABLE,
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
) = range(len(RULES))
FIRST_VIOLATION = OUTFLOW_SHORTFALL

NO_HISTORY = 2  # a storage unit's mode before hour 0, when its first start is free

# For an index in a hot loop: a signed one is checked at each use, in case it counts from the end.
unsigned: Callable[[int], Any] = np.uint64


def kernel(function: F) -> F:
    """Compile a function that allocates nothing: without reference counts a step is several times faster."""
    return _compiled(function, nogil=True)


def inlined(function: F) -> F:
    """As `kernel`, for a part that is only called from compiled code, and is merged into its caller."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def _compiled(function: F, **options: Any) -> F:
    # numba's cache watches only a function's own file, and would outlive a change to a part merged into it.
    # The cache is filed by name, so the name takes a stamp of every file that those parts come from.
    files, namespaces = {__file__}, [function.__globals__]
    while namespaces:
        for part in filter(numba.extending.is_jitted, namespaces.pop().values()):
            if (namespace := part.py_func.__globals__)["__file__"] not in files:
                files.add(namespace["__file__"])
                namespaces.append(namespace)
    function.__qualname__ += f"_{sum(map(_checksum, files)):x}"
    options |= {"cache": True, "error_model": "numpy", "_nrt": False}
    return cast(F, numba.njit(**options)(function))


@cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())


def record(floats: str = "", ints: str = "") -> np.dtype[np.void]:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()])


SETTINGS = record(
    "unserved_per_mw surplus_per_mw water_per_mm3 reserve_per_mw mw_tolerance",
    "grid steps has_reserve has_rivers",
)
POINT = record("x y slope")  # slope: of the segment that starts here
RESERVOIR = record(
    "min_mm3 max_mm3 end_mm3 end_tolerance_mm3 end_value_per_mm3",
    "ends_at_start first_point points spill_to outflow_to downhill_order",
)
PLANT = record(
    "reserve_mw_per_upper_mm3 reserve_mw_per_lower_mm3",
    "upper lower first_unit end_unit first_edge edges fixed_range mixed_modes",
)
UNIT = record("rating_mw pump_start_cost turbine_start_cost", "plant first_curve scheduled standby")
CURVE = record("min_mw max_mw pump_min_mw pump_max_mw pump_mm3_per_mw", "first_point points")
THERMAL = record("min_mw max_mw min_cost startup_cost shutdown_cost", "must_run min_up_steps min_down_steps")
BLOCK = record("width_mw cost_per_mw", "unit")
ROW = record("value reference_cost reserve_mw reserve_price")
MERIT = record(ints="first_point points fleet_reduced")
RIVER = record("inflow_mm3 outflow_mm3")
BAND = record("low_mm3 high_mm3")

CLOCK = record(ints="step start_row")
STORE = record("volume_mm3 start_mm3 level_m")
HEAD = record("head_m", "range_index")

TOTALS = record(
    "cost operating_cost penalty reference_cost energy_cost start_cost reserve_income stored_water_value "
    "net_mw residual_mw thermal_mw unserved_mw surplus_mw reserve_mw reserve_shortfall_mw",
    "adjustments violations",
)
DELIVERY = record("power_mw water_mm3")  # water: moved down, so pumping is negative
FLOW = record("moved_mm3 river_mm3 spill_mm3 shortfall_mm3 end_mm3", "reported")
EVENT = record("requested allowed", "rule place")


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
    merit_orders: Array  # [hour] MERIT: the merit-order curve of the units in service
    bands: Array  # [hour, reservoir] BAND, on the volume at the hour's end
    in_service: Array  # [hour, storage units then thermal units]


class State(NamedTuple):
    """All that the future depends on, for any number of copies."""

    clock: Array  # [copy] CLOCK
    stores: Array  # [copy, reservoir] STORE
    heads: Array  # [copy, plant] HEAD, derived from the volumes
    modes: Array  # [copy, unit] -1 pumping, 0 off, 1 generating, or NO_HISTORY
    thermal_steps: Array  # [copy, thermal unit] hours on if positive, off if negative, 0 with no history


class Outcome(NamedTuple):
    """What happened in the hour just stepped."""

    totals: Array  # [copy] TOTALS
    units: Array  # [copy, unit] DELIVERY
    flows: Array  # [copy, reservoir] FLOW
    events: Array  # [copy, capacity] EVENT; with no capacity, events are only counted


@inlined
def report(
    outcome: Outcome, copy: int, rule: int, place: int | np.int64, requested: float, allowed: float
) -> None:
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
def interpolate(points: Array, first: int, count: int, x: float) -> float:
    """The value at `x` of the curve in `points[first : first + count]`, its end segments extended."""
    while count > 1:
        half = count >> 1
        first += half * (points[unsigned(first + half)].x <= x)
        count -= half
    point = points[unsigned(first)]
    return point.y + point.slope * (x - point.x)
