"""A plant's figures as a datasheet would give them, worked out from the scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from psu_env.scenario.components import MM3_PER_M3S_HOUR, Plant, Reservoir, UnitType
from psu_env.scenario.definition import Scenario
from psu_env.scenario.fields import FloatArray
from psu_env.scenario.net_head import at_net_head, unit_flow_m3s
from psu_env.scenario.physics import head_span_m

__all__ = ["PlantFigures", "describe"]

_SLICES = 2000  # of the water, in summing its energy


@dataclass(frozen=True)
class PlantFigures:
    """Of the units that may be scheduled, at full power. Connection limits do not count."""

    name: str
    generating_mw: float  # the most, over the heads that occur
    pumping_mw: float
    storage_mwh: float | None  # from the fullest upper and emptiest lower reservoir; None with no limit
    round_trip: float | None  # over that same water; None unless it both pumps and generates
    head_m: tuple[float, float]  # the least and the most
    units: int
    storage_mm3: float | None
    round_trip_one_unit: float | None  # with one turbine or pump running, which loses less in the tunnel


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
    water_mm3 = _water_within_reach_mm3(scenario, upper)
    room_mm3 = _room_within_reach_mm3(scenario, lower)
    fullest_upper_mm3 = min(upper.max_mm3, upper.min_mm3 + water_mm3)
    emptiest_lower_mm3 = max(lower.min_mm3, lower.max_mm3 - room_mm3)
    span_m = head_span_m(upper, lower)
    first, last = ranges_at(scenario, plant, np.array(span_m))
    generating_mw, _, pumping_mw, _ = together = _at_full_power(scenario, plant, alone=False)
    sizes_mm3 = [lake.usable_mm3 for lake in (upper, lower) if not lake.boundless]
    storage_mm3 = min(*sizes_mm3, water_mm3, room_mm3) if sizes_mm3 else None
    moved_mm3 = (storage_mm3 or 0.0) * (np.arange(_SLICES) + 0.5) / _SLICES
    heads_m = upper.level_at(fullest_upper_mm3 - moved_mm3) - lower.level_at(emptiest_lower_mm3 + moved_mm3)
    ranges = ranges_at(scenario, plant, heads_m)
    gives, takes = _mwh_per_mm3(together[:, ranges])
    one_gives, one_takes = _mwh_per_mm3(_at_full_power(scenario, plant, alone=True)[:, ranges])
    return PlantFigures(
        name=plant.name,
        generating_mw=float(generating_mw[first : last + 1].max()),
        pumping_mw=float(pumping_mw[first : last + 1].max()),
        storage_mwh=None if storage_mm3 is None else gives * storage_mm3,
        round_trip=gives / takes if gives and takes else None,
        head_m=span_m,
        units=plant.scheduled_units,
        storage_mm3=storage_mm3,
        round_trip_one_unit=one_gives / one_takes if one_gives and one_takes else None,
    )


def _mwh_per_mm3(totals: FloatArray) -> list[float]:
    """What the turbines give and the pumps take, as means over the columns of `_at_full_power`."""
    pairs = totals[:2], totals[2:]
    return [float(np.mean(mw / m3s)) / MM3_PER_M3S_HOUR if m3s.all() else 0.0 for mw, m3s in pairs]


def alone_and_with_all(scenario: Scenario, plant: Plant, kind: UnitType) -> list[UnitType]:
    """A type of a plant with a net head: its curves when one unit runs, and when all that may do."""
    flows_m3s = (np.array([0.0, _scheduled_flow_m3s(plant, sign)]) for sign in (1, -1))
    return at_net_head(scenario, plant, kind, *flows_m3s)


def _scheduled_types(plant: Plant) -> list[tuple[UnitType, int]]:
    """Each type, with the number of its units that may be scheduled."""
    before = np.cumsum([0, *(kind.count for kind in plant.unit_types)])
    counts = np.diff(np.minimum(before, plant.scheduled_units)).tolist()
    return list(zip(plant.unit_types, counts, strict=True))


def _scheduled_flow_m3s(plant: Plant, sign: int) -> float:
    return sum(count * unit_flow_m3s(kind, sign) for kind, count in _scheduled_types(plant))


def _water_within_reach_mm3(scenario: Scenario, lake: Reservoir) -> float:
    """All usable water that is in a reservoir or could come to it. A river brings any amount in time."""
    sources = _reached(scenario, lake, {(to, source) for source, to in _waterways(scenario)})
    if any(source.boundless or np.any(source.inflow_m3s) for source in sources):
        return math.inf
    return sum(source.initial_mm3 - source.min_mm3 for source in sources)


def _room_within_reach_mm3(scenario: Scenario, lake: Reservoir) -> float:
    """All the room in a reservoir and wherever its water could go."""
    sinks = _reached(scenario, lake, _waterways(scenario))
    if any(sink.boundless or (np.any(sink.outflow_m3s) and sink.outflow_to is None) for sink in sinks):
        return math.inf
    return sum(sink.max_mm3 - sink.initial_mm3 for sink in sinks)


def _waterways(scenario: Scenario) -> set[tuple[str, str]]:
    """From which reservoir to which water can move."""
    ways = set()
    for plant in scenario.plants:
        if any(kind.can_generate for kind in plant.unit_types):
            ways.add((plant.upper, plant.lower))
        if any(kind.can_pump for kind in plant.unit_types):
            ways.add((plant.lower, plant.upper))
    for lake in scenario.reservoirs:
        if lake.spill_to is not None:
            ways.add((lake.name, lake.spill_to))
        if lake.outflow_to is not None and np.any(lake.outflow_m3s):
            ways.add((lake.name, lake.outflow_to))
    return ways


def _reached(scenario: Scenario, start: Reservoir, ways: set[tuple[str, str]]) -> list[Reservoir]:
    names = {start.name}
    while further := {to for source, to in ways if source in names} - names:
        names |= further
    return [lake for lake in scenario.reservoirs if lake.name in names]


def _at_full_power(scenario: Scenario, plant: Plant, alone: bool) -> FloatArray:
    """For each range: the turbines' MW and m³/s, then the pumps'. With `alone`, each as if it ran alone.

    The tunnel's loss counts. The fall of the head within a step does not, since the ranges follow it anyway.
    """
    totals, steady = np.zeros((4, plant.ranges)), replace(plant, head_at="start")
    for kind, count in _scheduled_types(plant):
        if steady.has_net_head:
            kind = alone_and_with_all(scenario, steady, kind)[0 if alone else 1]
        if kind.can_generate:
            curves = [scenario.allowed_curve(kind, index) for index in range(plant.ranges)]
            totals[:2] += count * np.array([(mw[-1], m3s[-1]) for mw, m3s, _ in curves]).T
        if kind.can_pump:
            totals[2:] += count * np.array(
                [kind.pump_mw, np.multiply(kind.pump_mw, kind.pump_m3_per_mwh) / 3600]
            )
    return totals
