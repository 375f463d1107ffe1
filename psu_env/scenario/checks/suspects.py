"""What is legal in a scenario and yet probably not meant."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from psu_env.messages import quoted
from psu_env.scenario.checks.plants import range_names
from psu_env.scenario.checks.values import within
from psu_env.scenario.components import MM3_PER_M3S_HOUR, Plant, Reservoir, UnitType
from psu_env.scenario.contents import ScenarioContents
from psu_env.scenario.fields import FloatArray
from psu_env.scenario.net_head import full_flow_m3s
from psu_env.scenario.physics import MW_PER_M3S_M, head_span_m, least_used_m3_per_mwh, most_lifted_m3_per_mwh

_SLACK = 1e-6
_LARGEST_RESERVOIR_MM3 = 250_000  # above any that was built


def suspicions(scenario: ScenarioContents) -> Iterator[str]:
    if scenario.grid != "market":
        yield from _load_beyond_fleet(scenario)
    yield from plant_suspicions(scenario)
    yield from _ends_out_of_reach(scenario)
    yield from _reserve_beyond_units(scenario)
    for reservoir in scenario.reservoirs:
        yield from within(f"reservoir {quoted(reservoir.name)}", _odd_targets(scenario, reservoir))


def plant_suspicions(scenario: ScenarioContents) -> Iterator[str]:
    """Those that do not depend on the window or its series."""
    for plant in scenario.plants:
        yield from _odd_plant(scenario, plant)
        yield from _odd_figures(scenario, plant)
        if plant.smooth and (fixed := scenario.fixed_range) is not None:
            yield (
                f"plant {quoted(plant.name)}: head {fixed} counts among the {plant.ranges} ranges that its "
                "curves "
                f"were cut into, and not its heads_m, so it runs as {range_names(plant)[fixed - 1]}"
            )
        yield from within(f"plant {quoted(plant.name)}", _odd_rules(plant))
    yield from _energy_between_plants(scenario)
    for reservoir in scenario.reservoirs:
        yield from within(f"reservoir {quoted(reservoir.name)}", _odd_reservoir(scenario, reservoir))


def _hours(scenario: ScenarioContents, chosen: NDArray[np.bool_]) -> str:
    """The hours that hold any of the chosen steps."""
    chosen = np.logical_or.reduceat(chosen, np.arange(0, len(chosen), scenario.steps_per_hour))
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = [str(first) if stop == first + 1 else f"{first}-{stop - 1}" for first, stop in edges[:8]]
    count = int(chosen.sum())
    return (
        f"hour {spans[0]}"
        if count == 1
        else f"{count:,} hours ({', '.join(spans)}{', ...' * (len(edges) > 8)})"
    )


def _load_beyond_fleet(scenario: ScenarioContents) -> Iterator[str]:
    load_mw = scenario.in_window(scenario.series)
    in_service = scenario.in_service([unit.name for unit in scenario.fleet])
    most_mw = in_service @ [unit.mw[-1] for unit in scenario.fleet] + scenario.in_window(scenario.renewables)
    least_mw = in_service @ [unit.mw[0] * unit.must_run for unit in scenario.fleet]
    suppliers = "the thermal fleet" + " and the renewables" * scenario.has_renewables
    unserved, surplus = (
        "storage cannot cover is charged as unserved",
        "pumps cannot take is charged as surplus",
    )
    for excess_mw, fault, result, check in (
        (load_mw - most_mw, f"is more than {suppliers} can serve", unserved, "unit"),
        (-load_mw, "is negative", surplus, "sign"),
        ((least_mw - load_mw) * (load_mw >= 0), "is less than the must-run units give", surplus, "unit"),
    ):
        if (chosen := excess_mw > _SLACK).any():
            worst = int(np.argmax(excess_mw))
            amount = f"{excess_mw[worst]:,.0f}" if excess_mw[worst] >= 10 else f"{excess_mw[worst]:.2g}"
            hint = f"; check the load's {check}" if chosen.all() else ""
            yield (
                f"the load {fault} in {_hours(scenario, chosen)}, by up to {amount} MW "
                f"(hour {scenario.to_hours(worst):g}); what {result}{hint}"
            )


def _lifts_mm3(kind: UnitType, pump_mw: tuple[float, ...]) -> FloatArray:
    return np.multiply(pump_mw, kind.pump_m3_per_mwh) / 1e6


def _odd_plant(scenario: ScenarioContents, plant: Plant) -> Iterator[str]:
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    if upper.level_m[-1] <= lower.level_m[0]:
        yield (
            f"plant {quoted(plant.name)}: its upper reservoir lies below its lower one; are the two swapped?"
        )
    pumps = [kind for kind in plant.unit_types if kind.can_pump]
    lifts_mm3 = [_lifts_mm3(kind, kind.pump_min_mw or kind.pump_mw).min() for kind in pumps]
    least_mm3 = min(lifts_mm3, default=0.0) * scenario.step_h
    step = "one hour's" if scenario.step_min == 60 else f"{scenario.step_min} minutes'"
    for reservoir in (upper, lower):
        if not reservoir.boundless and reservoir.usable_mm3 < least_mm3:
            yield (
                f"reservoir {quoted(reservoir.name)} holds {reservoir.usable_mm3:.4g} Mm³, "
                f"less than {step} pumping by a unit of {quoted(plant.name)} ({least_mm3:.4g} Mm³); "
                "check that volumes are in millions of m³"
            )


def _odd_rules(plant: Plant) -> Iterator[str]:
    least_mw = {
        "max_export_mw": [curve[0] for kind in plant.unit_types for curve in kind.power_mw],
        "max_import_mw": [mw for kind in plant.unit_types for mw in kind.pump_min_mw or kind.pump_mw],
    }
    for key, powers_mw in least_mw.items():
        if (
            (limit_mw := getattr(plant, key))
            and limit_mw < min(powers_mw, default=0)
            and not plant.mixed_modes
        ):
            yield (
                f"{key} is {limit_mw:g}, less than any unit can run at ({min(powers_mw):.4g} MW); "
                "check its unit"
            )
    for kind in plant.unit_types:
        for low_mw, high_mw in kind.forbidden_mw:
            if all(high_mw <= curve[0] or curve[-1] <= low_mw for curve in kind.power_mw):
                yield f"forbidden_mw from {low_mw:g} to {high_mw:g} is off the curve; give the MW of one unit"


def _odd_figures(scenario: ScenarioContents, plant: Plant) -> Iterator[str]:
    """Figures in the wrong unit, or under the wrong key, break the physics long before they break a rule."""
    upper, lower = (
        scenario.reservoirs[scenario.reservoir_index(name)] for name in (plant.upper, plant.lower)
    )
    least_m, most_m = head_span_m(upper, lower)
    if most_m <= 0:
        return
    place, heads = f"plant {quoted(plant.name)}", f"its head runs from {least_m:.4g} to {most_m:.4g} m"
    edges_m = plant.head_edges_m
    if edges_m and (edges_m[0] > most_m or edges_m[-1] < least_m):
        key = "heads_m" if plant.smooth else "head_edges_m"
        yield f"{place}: {heads}, and never meets {key}; check them, and level_m"
    if plant.waterway_loss_s2_m5:
        down_m, up_m = (plant.waterway_loss_s2_m5 * full_flow_m3s(plant, sign) ** 2 for sign in (1, -1))
        if least_m - down_m / 2 < plant.heads_m[0] or most_m + up_m / 2 > plant.heads_m[-1]:
            yield (
                f"{place}: with the tunnel's loss its units see {least_m - down_m:.4g} to "
                f"{most_m + up_m:.4g} m, and beyond heads_m the nearest curve holds, which hides the loss; "
                "add curves for those heads"
            )
    if plant.smooth:
        most_m = max(most_m, plant.heads_m[-1])
    if not any(kind.can_generate for kind in plant.unit_types):
        return
    mw_per_m3s = 3600 / least_used_m3_per_mwh(plant, plant.ranges - 1)
    round_trip = max(
        most_lifted_m3_per_mwh(plant, r) / least_used_m3_per_mwh(plant, r) for r in range(plant.ranges)
    )
    if not 0.5 * MW_PER_M3S_M * least_m <= mw_per_m3s <= MW_PER_M3S_M * most_m:
        yield (
            f"{place}: {heads}, where one m³/s carries at most {MW_PER_M3S_M * most_m:.3g} MW, "
            f"and its turbines give {mw_per_m3s:.3g}; check level_m and the curves"
        )
    elif 0 < round_trip < 0.4:
        yield f"{place}: only {round_trip:.1%} of the pumping energy comes back; check pump_m3_per_mwh"


def _odd_reservoir(scenario: ScenarioContents, reservoir: Reservoir) -> Iterator[str]:
    if reservoir.max_mm3 > _LARGEST_RESERVOIR_MM3:
        yield f"it holds {reservoir.max_mm3:,.0f} Mm³; check that volumes are in millions of m³"
    if reservoir.end != "free" and reservoir.end_tolerance_mm3 >= reservoir.usable_mm3:
        yield "end_tolerance_mm3 covers all of it, so its end is free in effect"
    for key in ("spill_to", "outflow_to"):
        if (name := getattr(reservoir, key)) is not None:
            receiver = scenario.reservoirs[scenario.reservoir_index(name)]
            if receiver.level_m[0] > reservoir.level_m[-1]:
                yield f"{key} is {quoted(name)}, which lies above it, so water is lifted for nothing"


def _odd_targets(scenario: ScenarioContents, reservoir: Reservoir) -> Iterator[str]:
    if not reservoir.targets:
        return
    if late := [hour for target in reservoir.targets for hour in target.hours if hour > scenario.hours]:
        yield f"its targets from hour {min(late)} on are past the window, and are ignored"
    low_mm3, high_mm3 = scenario.target_band_mm3(reservoir)
    end_low_mm3, end_high_mm3 = _end_band_mm3(reservoir)
    if low_mm3[-1] > end_high_mm3 + _SLACK or high_mm3[-1] < end_low_mm3 - _SLACK:
        yield "a target at the window's end disagrees with end, so one of them will be missed"


def _reserve_beyond_units(scenario: ScenarioContents) -> Iterator[str]:
    if scenario.reserve is None:
        return
    most_mw = scenario.ratings_mw.sum() + sum(unit.mw[-1] - unit.mw[0] for unit in scenario.fleet)
    if (chosen := scenario.in_window(scenario.reserve.requirement_mw) > most_mw).any():
        yield (
            f"the reserve is more than all units together could hold in {_hours(scenario, chosen)}; "
            "check its unit"
        )


def _energy_between_plants(scenario: ScenarioContents) -> Iterator[str]:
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


def _river_mm3(scenario: ScenarioContents, reservoir: Reservoir) -> float:
    """What the river adds over the window, if every outflow is released and nothing spills."""
    flow_m3s = (
        scenario.in_window(reservoir.inflow_m3s).sum() - scenario.in_window(reservoir.outflow_m3s).sum()
    )
    flow_m3s += sum(
        scenario.in_window(above.outflow_m3s).sum()
        for above in scenario.reservoirs
        if above.outflow_to == reservoir.name
    )
    return float(flow_m3s) * MM3_PER_M3S_HOUR * scenario.step_h


def _joined_groups(scenario: ScenarioContents) -> list[set[str]]:
    """Each reservoir alone, then each set of them that plants join."""
    alone = [{reservoir.name} for reservoir in scenario.reservoirs]
    groups = list(alone)
    for plant in scenario.plants:
        touched = [group for group in groups if group & {plant.upper, plant.lower}]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return alone + [group for group in groups if len(group) > 1]


def _ends_out_of_reach(scenario: ScenarioContents) -> Iterator[str]:
    """A water balance for each group, with its plants to the outside running flat out."""
    river_mm3 = {reservoir.name: _river_mm3(scenario, reservoir) for reservoir in scenario.reservoirs}
    named: set[str] = set()
    for group in _joined_groups(scenario):
        members = [reservoir for reservoir in scenario.reservoirs if reservoir.name in group]
        if group & named or all(reservoir.end_target_mm3 is None for reservoir in members):
            continue
        if any(reservoir.boundless for reservoir in members):
            continue
        least_mm3 = most_mm3 = sum(reservoir.initial_mm3 + river_mm3[reservoir.name] for reservoir in members)
        for plant in scenario.plants:
            if (plant.upper in group) != (plant.lower in group):
                kinds = plant.types_by_unit[: plant.scheduled_units]
                up_mm3 = scenario.hours * sum(_lifts_mm3(kind, kind.pump_mw).max(initial=0) for kind in kinds)
                down_mm3 = (
                    scenario.hours
                    * MM3_PER_M3S_HOUR
                    * sum(max(map(max, kind.discharge_m3s), default=0) for kind in kinds)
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
