"""A unit commitment case in the JSON format of pglib-uc, the IEEE PES benchmark library."""

from __future__ import annotations

import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from psu_env.files.systems.system import PowerSystem, distinct_names
from psu_env.files.tables.raw_text import decode, read_bytes
from psu_env.messages import quoted, refuse
from psu_env.scenario import FloatArray, ThermalUnit, limits
from psu_env.scenario.checks.parts import thermal_mistakes
from psu_env.scenario.checks.values import Mistakes, at_most, within

ROUNDING_MW = 1e-6  # the library's files carry the noise of floating-point sums


class _Part(BaseModel):
    """An unknown key is refused, since it may state a rule that would be lost."""

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")


class _Start(_Part):
    lag: float
    cost: float


class _Point(_Part):
    mw: float
    cost: float  # of an hour at that output


class _Thermal(_Part):
    name: str = ""
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: int
    time_down_minimum: int
    power_output_t0: float
    unit_on_t0: bool
    time_up_t0: int
    time_down_t0: int
    startup: list[_Start] = Field(min_length=1)
    piecewise_production: list[_Point] = Field(min_length=1)


class _Renewable(_Part):
    name: str = ""
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _Case(_Part):
    time_periods: int = Field(ge=1)
    demand: list[float]
    reserves: list[float] | None = None
    thermal_generators: dict[str, _Thermal] = Field(min_length=1)
    renewable_generators: dict[str, _Renewable] = {}


def read_pglib(path: str | os.PathLike[str]) -> PowerSystem:
    """Renewables that must be taken come off the load, and the rest may be curtailed."""
    source = str(path)
    case = _parsed(source, decode(source, read_bytes(path, limits.TABLE_FILE_BYTES)))
    refuse(source, list(_size_mistakes(case)))
    units = {name: unit for name, unit in case.thermal_generators.items() if unit.power_output_maximum != 0}
    fleet: list[ThermalUnit] = []
    mistakes: list[str] = []
    for name, unit in zip(distinct_names(list(units)), units.values(), strict=True):
        found = list(_contradictions(unit))
        if not found:
            fleet.append(_thermal_unit(name, unit))
            found += thermal_mistakes(fleet[-1])
        mistakes += within(f"thermal generator {quoted(name)}", found)
    refuse(source, mistakes)

    least_mw, most_mw = np.zeros((2, case.time_periods))
    for renewable in case.renewable_generators.values():
        least_mw += renewable.power_output_minimum
        most_mw += renewable.power_output_maximum
    series = pd.DataFrame({"load_mw": case.demand - least_mw}).rename_axis("hour")
    if (most_mw > least_mw).any():
        series["renewables_mw"] = (most_mw - least_mw).clip(min=0)
    if case.reserves is not None and any(case.reserves):
        series["reserve_mw"] = case.reserves
    return PowerSystem(Path(path), "a pglib-uc case", tuple(fleet), series.round(9), currency="USD")


def _parsed(source: str, text: str) -> _Case:
    try:
        return _Case.model_validate_json(text)
    except ValidationError as error:
        mistakes = [
            f"{quoted('.'.join(map(str, found['loc'])) or 'the file')}: {found['msg'].lower()}; "
            "give it as pglib-uc's format does"
            for found in error.errors()
        ]
        refuse(source, mistakes)
        raise


def _size_mistakes(case: _Case) -> Mistakes:
    yield from at_most("thermal generators", len(case.thermal_generators), limits.THERMAL_UNITS)
    series = {"demand": case.demand, "reserves": case.reserves}
    for name, renewable in case.renewable_generators.items():
        series[f"power_output_minimum of {quoted(name)}"] = renewable.power_output_minimum
        series[f"power_output_maximum of {quoted(name)}"] = renewable.power_output_maximum
        pairs = zip(renewable.power_output_minimum, renewable.power_output_maximum, strict=False)
        if any(least_mw > most_mw + ROUNDING_MW for least_mw, most_mw in pairs):
            yield f"renewable generator {quoted(name)}: its minimum is above its maximum; correct one"
    for key, values in series.items():
        if values is not None and len(values) != case.time_periods:
            yield f"{key} has {len(values)} values; give one for each of the {case.time_periods} time_periods"


def _contradictions(unit: _Thermal) -> Mistakes:
    min_mw, max_mw = unit.power_output_minimum, unit.power_output_maximum
    points_mw = [point.mw for point in unit.piecewise_production]
    covers = points_mw[0] <= min_mw + ROUNDING_MW and points_mw[-1] >= max_mw - ROUNDING_MW
    if min_mw > max_mw or not covers or points_mw != sorted(points_mw):
        yield (
            f"piecewise_production runs from {points_mw[0]:g} to {points_mw[-1]:g} MW; "
            f"let it rise from the minimum, {min_mw:g}, to the maximum, {max_mw:g}"
        )
    for key in ("ramp_startup_limit", "ramp_shutdown_limit"):
        if getattr(unit, key) < min_mw - ROUNDING_MW:
            yield f"{key} is {getattr(unit, key):g}; give at least the minimum output, {min_mw:g}"
    if unit.unit_on_t0 and not min_mw - ROUNDING_MW <= unit.power_output_t0 <= max_mw + ROUNDING_MW:
        yield f"it is on, and power_output_t0 is {unit.power_output_t0:g}; give {min_mw:g} to {max_mw:g}"
    key = "time_up_t0" if unit.unit_on_t0 else "time_down_t0"
    if getattr(unit, key) < 1:
        yield f"{key} is {getattr(unit, key)}; give the hours that it has been so, at least 1"


def _thermal_unit(name: str, unit: _Thermal) -> ThermalUnit:
    """A limit that can never bind is left out."""
    min_mw, max_mw = unit.power_output_minimum, unit.power_output_maximum
    mw, hour_costs = _convex_curve(unit)

    def ramp(mw_h: float) -> float | None:
        return mw_h if mw_h < max_mw - min_mw else None

    def limit(output_mw: float) -> float | None:
        return max(output_mw, min_mw) if output_mw < max_mw else None

    categories = dict(sorted((start.lag, start.cost) for start in unit.startup))
    prices = np.maximum.accumulate(np.diff(hour_costs) / np.diff(mw))  # so that rounding cannot bend it
    return ThermalUnit(
        name=name,
        mw=tuple(mw.tolist()),
        cost_per_mwh=(float(hour_costs[0] / min_mw) if min_mw else 0.0, *prices.tolist()),
        no_load_cost=0.0 if min_mw else float(hour_costs[0]),
        must_run=unit.must_run,
        min_up_h=max(unit.time_up_minimum, 1),
        min_down_h=max(unit.time_down_minimum, 1),
        initial_h=unit.time_up_t0 if unit.unit_on_t0 else -unit.time_down_t0,
        initial_mw=min(max(unit.power_output_t0, min_mw), max_mw) if unit.unit_on_t0 else 0.0,
        ramp_up_mw_h=ramp(unit.ramp_up_limit),
        ramp_down_mw_h=ramp(unit.ramp_down_limit),
        start_mw=limit(unit.ramp_startup_limit),
        stop_mw=limit(unit.ramp_shutdown_limit),
        startup_after_h=tuple(categories),
        startup_costs=tuple(categories.values()),
    )


def _convex_curve(unit: _Thermal) -> tuple[FloatArray, FloatArray]:
    """Outputs, and an hour's cost at each. The library's model mixes points freely, so it pays their hull."""
    min_mw, max_mw = unit.power_output_minimum, unit.power_output_maximum
    points_mw, costs = np.array([(point.mw, point.cost) for point in unit.piecewise_production]).T
    inner_mw = points_mw[(points_mw > min_mw + ROUNDING_MW) & (points_mw < max_mw - ROUNDING_MW)]
    hull: list[tuple[float, float]] = []
    for mw in np.unique([min_mw, *inner_mw, max_mw]):
        hull.append((mw, float(np.interp(mw, points_mw, costs))))
        while len(hull) > 2 and _bends_down(hull[-3:]):
            del hull[-2]
    mw_on_hull, costs_on_hull = np.array(hull).T
    return mw_on_hull, costs_on_hull


def _bends_down(points: list[tuple[float, float]]) -> bool:
    first, second = ((high[1] - low[1]) / (high[0] - low[0]) for low, high in pairwise(points))
    return second < first
