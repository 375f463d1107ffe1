"""What is legal in a scenario and yet probably not meant."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from psu_env.messages import quoted
from psu_env.scenario.checks.parts import least_used_m3_per_mwh, most_lifted_m3_per_mwh
from psu_env.scenario.definition import MM3_PER_M3S_HOUR, FloatArray, Plant, Reservoir, Scenario, UnitType

_SLACK = 1e-6
_MW_PER_M3S_M = 9.81e-3  # of falling water, with no losses
_LARGEST_RESERVOIR_MM3 = 250_000  # above any that was built


def suspicions(scenario: Scenario) -> Iterator[str]:
    if scenario.grid != "market":
        yield from _load_beyond_fleet(scenario)
    for plant in scenario.plants:
        yield from _odd_plant(scenario, plant)
        yield from _odd_figures(scenario, plant)
    yield from _energy_between_plants(scenario)
    yield from _ends_out_of_reach(scenario)
    yield from _reserve_beyond_units(scenario)
    for reservoir in scenario.reservoirs:
        for doubt in (*_odd_reservoir(scenario, reservoir), *_odd_targets(scenario, reservoir)):
            yield f"reservoir {quoted(reservoir.name)}: {doubt}"


def _hours(chosen: NDArray[np.bool_]) -> str:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = [str(first) if stop == first + 1 else f"{first}-{stop - 1}" for first, stop in edges[:8]]
    count = int(chosen.sum())
    return (
        f"hour {spans[0]}"
        if count == 1
        else f"{count:,} hours ({', '.join(spans)}{', ...' * (len(edges) > 8)})"
    )


def _load_beyond_fleet(scenario: Scenario) -> Iterator[str]:
    load_mw = scenario.in_window(scenario.series)
    most_mw, least_mw = np.zeros(scenario.hours), np.zeros(scenario.hours)
    for unit in scenario.fleet:
        in_service = scenario.in_service([unit.name])[:, 0]
        most_mw += in_service * unit.mw[-1]
        least_mw += in_service * unit.mw[0] * unit.must_run
    for excess_mw, fault, result in (
        (
            load_mw - most_mw,
            "is more than the thermal fleet can serve",
            "what storage cannot cover is charged as unserved",
        ),
        (
            least_mw - load_mw,
            "is less than the must-run units give",
            "what pumps cannot take is charged as surplus",
        ),
    ):
        if (chosen := excess_mw > _SLACK).any():
            worst = int(np.argmax(excess_mw))
            amount = f"{excess_mw[worst]:,.0f}" if excess_mw[worst] >= 10 else f"{excess_mw[worst]:.2g}"
            hint = "; check the load's unit" if chosen.all() else ""
            yield f"the load {fault} in {_hours(chosen)}, by up to {amount} MW (hour {worst}); {result}{hint}"


def _scheduled_types(plant: Plant) -> list[UnitType]:
    return [kind for kind in plant.unit_types for _ in range(kind.count)][: plant.scheduled_units]


def _lifts_mm3(kind: UnitType, pump_mw: tuple[float, ...]) -> FloatArray:
    return np.multiply(pump_mw, kind.pump_m3_per_mwh) / 1e6


def _odd_plant(scenario: Scenario, plant: Plant) -> Iterator[str]:
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    if upper.level_m[-1] <= lower.level_m[0]:
        yield (
            f"plant {quoted(plant.name)}: its upper reservoir lies below its lower one; are the two swapped?"
        )
    least_mm3 = min(_lifts_mm3(kind, kind.pump_min_mw or kind.pump_mw).min() for kind in plant.unit_types)
    for reservoir in (upper, lower):
        if reservoir.usable_mm3 < least_mm3:
            yield (
                f"reservoir {quoted(reservoir.name)} holds {reservoir.usable_mm3:.4g} Mm³, "
                "less than one hour's pumping "
                f"by a unit of {quoted(plant.name)} ({least_mm3:.4g} Mm³); "
                "check that volumes are in millions of m³"
            )


def _odd_figures(scenario: Scenario, plant: Plant) -> Iterator[str]:
    """Figures in the wrong unit, or under the wrong key, break the physics long before they break a rule."""
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    least_m = upper.level_at(upper.min_mm3) - lower.level_at(lower.max_mm3)
    most_m = upper.level_at(upper.max_mm3) - lower.level_at(lower.min_mm3)
    if most_m <= 0:
        return
    place, heads = f"plant {quoted(plant.name)}", f"its head runs from {least_m:.4g} to {most_m:.4g} m"
    edges_m = plant.head_edges_m
    if edges_m and (edges_m[0] > most_m or edges_m[-1] < least_m):
        yield f"{place}: {heads}, and never meets head_edges_m; check them, and level_m"
    mw_per_m3s = 3600 / least_used_m3_per_mwh(plant, plant.ranges - 1)
    round_trip = max(
        most_lifted_m3_per_mwh(plant, r) / least_used_m3_per_mwh(plant, r) for r in range(plant.ranges)
    )
    if not 0.5 * _MW_PER_M3S_M * least_m <= mw_per_m3s <= _MW_PER_M3S_M * most_m:
        yield (
            f"{place}: {heads}, where one m³/s carries at most {_MW_PER_M3S_M * most_m:.3g} MW, "
            f"and its turbines give {mw_per_m3s:.3g}; check level_m and the curves"
        )
    elif round_trip < 0.4:
        yield f"{place}: only {round_trip:.1%} of the pumping energy comes back; check pump_m3_per_mwh"


def _odd_reservoir(scenario: Scenario, reservoir: Reservoir) -> Iterator[str]:
    if reservoir.max_mm3 > _LARGEST_RESERVOIR_MM3:
        yield f"it holds {reservoir.max_mm3:,.0f} Mm³; check that volumes are in millions of m³"
    if reservoir.end != "free" and reservoir.end_tolerance_mm3 >= reservoir.usable_mm3:
        yield "end_tolerance_mm3 covers all of it, so its end is free in effect"
    for key in ("spill_to", "outflow_to"):
        if (name := getattr(reservoir, key)) is not None:
            receiver = scenario.reservoirs[scenario.reservoir_index(name)]
            if receiver.level_m[0] > reservoir.level_m[-1]:
                yield f"{key} is {quoted(name)}, which lies above it, so water is lifted for nothing"


def _odd_targets(scenario: Scenario, reservoir: Reservoir) -> Iterator[str]:
    if not reservoir.targets:
        return
    if late := [hour for target in reservoir.targets for hour in target.hours if hour > scenario.hours]:
        yield f"its targets from hour {min(late)} on are past the window, and are ignored"
    low_mm3, high_mm3 = scenario.target_band_mm3(reservoir)
    end_low_mm3, end_high_mm3 = _end_band_mm3(reservoir)
    if low_mm3[-1] > end_high_mm3 + _SLACK or high_mm3[-1] < end_low_mm3 - _SLACK:
        yield "a target at the window's end disagrees with end, so one of them will be missed"


def _reserve_beyond_units(scenario: Scenario) -> Iterator[str]:
    if scenario.reserve is None:
        return
    most_mw = scenario.ratings_mw.sum() + sum(unit.mw[-1] - unit.mw[0] for unit in scenario.fleet)
    if (chosen := scenario.in_window(scenario.reserve.requirement_mw) > most_mw).any():
        yield f"the reserve is more than all units together could hold in {_hours(chosen)}; check its unit"


def _energy_between_plants(scenario: Scenario) -> Iterator[str]:
    for pumping, generating in permutations(scenario.plants, 2):
        if (pumping.upper, pumping.lower) != (generating.upper, generating.lower):
            continue
        for head_m in (-np.inf, *pumping.head_edges_m, *generating.head_edges_m):
            pump_range, turbine_range = (
                int(np.searchsorted(p.head_edges_m, head_m, "right")) for p in (pumping, generating)
            )
            if most_lifted_m3_per_mwh(pumping, pump_range) > least_used_m3_per_mwh(
                generating, turbine_range
            ) * (1 + _SLACK):
                yield (
                    f"the pumps of {quoted(pumping.name)} and the turbines of "
                    f"{quoted(generating.name)} share their "
                    "reservoirs, and together make energy; check pump_m3_per_mwh and the curves"
                )
                return


def _river_mm3(scenario: Scenario, reservoir: Reservoir) -> float:
    """What the river adds over the window, if every outflow is released and nothing spills."""
    flow_m3s = (
        scenario.in_window(reservoir.inflow_m3s).sum() - scenario.in_window(reservoir.outflow_m3s).sum()
    )
    flow_m3s += sum(
        scenario.in_window(above.outflow_m3s).sum()
        for above in scenario.reservoirs
        if above.outflow_to == reservoir.name
    )
    return float(flow_m3s) * MM3_PER_M3S_HOUR


def _joined_groups(scenario: Scenario) -> list[set[str]]:
    """Each reservoir alone, then each set of them that plants join."""
    alone = [{reservoir.name} for reservoir in scenario.reservoirs]
    groups = list(alone)
    for plant in scenario.plants:
        touched = [group for group in groups if group & {plant.upper, plant.lower}]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return alone + [group for group in groups if len(group) > 1]


def _ends_out_of_reach(scenario: Scenario) -> Iterator[str]:
    """A water balance for each group, with its plants to the outside running flat out."""
    river_mm3 = {reservoir.name: _river_mm3(scenario, reservoir) for reservoir in scenario.reservoirs}
    named: set[str] = set()
    for group in _joined_groups(scenario):
        members = [reservoir for reservoir in scenario.reservoirs if reservoir.name in group]
        if group & named or all(reservoir.end_target_mm3 is None for reservoir in members):
            continue
        least_mm3 = most_mm3 = sum(reservoir.initial_mm3 + river_mm3[reservoir.name] for reservoir in members)
        for plant in scenario.plants:
            if (plant.upper in group) != (plant.lower in group):
                kinds = _scheduled_types(plant)
                up_mm3 = scenario.hours * sum(_lifts_mm3(kind, kind.pump_mw).max() for kind in kinds)
                down_mm3 = (
                    scenario.hours
                    * MM3_PER_M3S_HOUR
                    * sum(max(map(max, kind.discharge_m3s)) for kind in kinds)
                )
                most_mm3 += up_mm3 if plant.upper in group else down_mm3
                least_mm3 -= down_mm3 if plant.upper in group else up_mm3
        bands = [_end_band_mm3(reservoir) for reservoir in members]
        short_mm3, over_mm3 = (
            sum(low for low, _ in bands) - most_mm3,
            least_mm3 - sum(high for _, high in bands),
        )
        gets_spill = any(other.spill_to in group for other in scenario.reservoirs if other.name not in group)
        may_end_spilling = any(
            high >= r.max_mm3 and river_mm3[r.name] > 0 for r, (_, high) in zip(members, bands, strict=True)
        )
        targets = ", ".join(
            quoted(reservoir.name) for reservoir in members if reservoir.end_target_mm3 is not None
        )
        if short_mm3 > _SLACK and not gets_spill:
            fault = f"out of reach: river flows and plants leave {short_mm3:.4g} Mm³ too little"
        elif over_mm3 > _SLACK and not may_end_spilling:
            fault = f"out of reach without spilling: river flows and plants leave {over_mm3:.4g} Mm³ too much"
        else:
            continue
        named |= group
        yield f"the end target of {targets} is {fault}; change end, inflow_m3s or outflow_m3s"


def _end_band_mm3(reservoir: Reservoir) -> tuple[float, float]:
    if (target_mm3 := reservoir.end_target_mm3) is None:
        return reservoir.min_mm3, reservoir.max_mm3
    tolerance_mm3 = reservoir.end_tolerance_mm3
    return max(target_mm3 - tolerance_mm3, reservoir.min_mm3), min(
        target_mm3 + tolerance_mm3, reservoir.max_mm3
    )
