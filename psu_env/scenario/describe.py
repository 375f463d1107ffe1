"""A plant's figures as a datasheet would give them, worked out from the scenario."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psu_env.scenario.components import MM3_PER_M3S_HOUR, Plant, Reservoir, UnitType
from psu_env.scenario.definition import Scenario
from psu_env.scenario.fields import FloatArray
from psu_env.scenario.physics import head_span_m

__all__ = ["PlantFigures", "describe"]

_SLICES = 2000  # of the water, in summing its energy


@dataclass(frozen=True)
class PlantFigures:
    """Of the units that may be scheduled, at full power. Connection limits do not count."""

    name: str
    generating_mw: float  # the most, over the heads that occur
    pumping_mw: float
    storage_mwh: float | None  # from a full upper reservoir and an empty lower one; None with no limit
    round_trip: float | None  # over that same water; None unless it both pumps and generates
    head_m: tuple[float, float]  # the least and the most
    units: int
    storage_mm3: float | None


def describe(scenario: Scenario) -> list[PlantFigures]:
    """What was understood of each plant."""
    return [_figures(scenario, plant) for plant in scenario.plants]


def reservoirs_of(scenario: Scenario, plant: Plant) -> tuple[Reservoir, Reservoir]:
    """Its upper and its lower one."""
    return (
        scenario.reservoirs[scenario.reservoir_index(plant.upper)],
        scenario.reservoirs[scenario.reservoir_index(plant.lower)],
    )


def unit_groups(plant: Plant) -> list[tuple[str, UnitType]]:
    """Each type of unit, under the numbers of its units."""
    lasts = np.cumsum([kind.count for kind in plant.unit_types]).tolist()
    return [
        (f"Units {last - kind.count + 1}-{last}" if kind.count > 1 else f"Unit {last}", kind)
        for last, kind in zip(lasts, plant.unit_types, strict=True)
    ]


def ranges_at(scenario: Scenario, plant: Plant, heads_m: FloatArray) -> list[int]:
    """The range, from 0, that is in use at each head."""
    if scenario.fixed_range is not None:
        return [scenario.fixed_range - 1] * len(heads_m)
    return np.searchsorted(plant.head_edges_m, heads_m, "right").tolist()


def _figures(scenario: Scenario, plant: Plant) -> PlantFigures:
    upper, lower = reservoirs_of(scenario, plant)
    span_m = head_span_m(upper, lower)
    first, last = ranges_at(scenario, plant, np.array(span_m))
    generating_mw, used_m3s, pumping_mw, lifted_m3s = _at_full_power(scenario, plant)
    storage_mm3 = min((r.usable_mm3 for r in (upper, lower) if not r.boundless), default=None)
    moved_mm3 = (storage_mm3 or 0.0) * (np.arange(_SLICES) + 0.5) / _SLICES
    heads_m = upper.level_at(upper.max_mm3 - moved_mm3) - lower.level_at(lower.min_mm3 + moved_mm3)
    ranges = ranges_at(scenario, plant, heads_m)
    gives, takes = (
        float(np.mean(mw[ranges] / m3s[ranges])) / MM3_PER_M3S_HOUR if m3s.all() else 0.0  # MWh per Mm³
        for mw, m3s in ((generating_mw, used_m3s), (pumping_mw, lifted_m3s))
    )
    return PlantFigures(
        name=plant.name,
        generating_mw=float(generating_mw[first : last + 1].max()),
        pumping_mw=float(pumping_mw[first : last + 1].max()),
        storage_mwh=None if storage_mm3 is None else gives * storage_mm3,
        round_trip=gives / takes if gives and takes else None,
        head_m=span_m,
        units=plant.scheduled_units,
        storage_mm3=storage_mm3,
    )


def _at_full_power(scenario: Scenario, plant: Plant) -> FloatArray:
    """For each range: the turbines' MW and m³/s, then the pumps'."""
    totals = np.zeros((4, plant.ranges))
    left = plant.scheduled_units
    for kind in plant.unit_types:
        count = min(kind.count, left)
        left -= count
        if kind.can_generate:
            curves = [scenario.allowed_curve(kind, index) for index in range(plant.ranges)]
            totals[:2] += count * np.array([(mw[-1], m3s[-1]) for mw, m3s, _ in curves]).T
        if kind.can_pump:
            totals[2:] += count * np.array(
                [kind.pump_mw, np.multiply(kind.pump_mw, kind.pump_m3_per_mwh) / 3600]
            )
    return totals
