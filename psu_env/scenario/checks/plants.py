"""The rules that one plant and its units keep, whatever scenario they are in."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from psu_env.messages import quoted
from psu_env.scenario import limits
from psu_env.scenario.checks.declarations import field_mistakes
from psu_env.scenario.checks.values import Mistakes, number, numbers, whole, within
from psu_env.scenario.components import Plant, UnitType
from psu_env.scenario.net_head import full_flow_m3s
from psu_env.scenario.physics import least_used_m3_per_mwh, most_lifted_m3_per_mwh

_MOST_LOSS = 1 / 3  # of the head: past this, more water gives less power


def plant_mistakes(plant: Plant, places: Sequence[str] | None = None) -> Mistakes:
    """`places` says what a message calls each entry of a list, if not a head range."""
    yield from list(field_mistakes(plant)) or plant_contradictions(plant, places)


def plant_contradictions(plant: Plant, places: Sequence[str] | None = None) -> Mistakes:
    """Between fields that are each as declared."""
    if plant.upper == plant.lower:
        yield f"upper and lower are both {quoted(plant.upper)}; name two reservoirs"
    if len(plant.heads_m) == 1:
        yield "heads_m has one value; give two or more"
    places = places or range_names(plant)
    mistakes: list[str] = []
    for index, unit_type in enumerate(plant.unit_types, start=1):
        found = _unit_type_mistakes(unit_type, places)
        mistakes += within(f"unit type {index}", found) if len(plant.unit_types) > 1 else found
    yield from mistakes
    if mistakes:
        return
    yield from whole("the number of units", plant.units, 1, limits.UNITS_PER_PLANT)
    yield from whole("standby_units", plant.standby_units, 0, plant.units)
    if plant.available_units is not None:
        yield from whole("available_units", plant.available_units, 0, plant.units)
    yield from _history_mistakes(plant)
    yield from _net_head_mistakes(plant)
    # Only the same range is compared: water lifted at a low head does give more energy at a high one.
    for index, place in enumerate(places):
        lifted_m3, used_m3 = most_lifted_m3_per_mwh(plant, index), least_used_m3_per_mwh(plant, index)
        if lifted_m3 > used_m3 * (1 + 1e-9):
            yield (
                f"{place} pump and turbine together make energy: one MWh lifts {lifted_m3:.6g} m³, which "
                f"generates {lifted_m3 / used_m3:.4g} MWh; let it lift under {used_m3:.6g}, "
                "or check the curve"
            )
            return


def range_names(plant: Plant) -> list[str]:
    """Where each range is, in the words of the plant's own keys."""
    if not plant.smooth or not plant.head_edges_m:
        return [f"in range {index + 1}" for index in range(plant.ranges)]
    edges_m = (plant.head_edges_m[0], *plant.head_edges_m, plant.head_edges_m[-1])
    return [f"at a head of {(low + high) / 2:.5g} m" for low, high in pairwise(edges_m)]


def _entry(key: str, place: str) -> str:
    return f"{key} {place}".replace(" in range", ", range")


def _net_head_mistakes(plant: Plant) -> Mistakes:
    if not plant.smooth:
        if plant.head_at == "mean":
            yield 'head_at = "mean" needs curves that were measured at heads; give heads_m, or remove it'
        if plant.waterway_loss_s2_m5:
            yield "waterway_loss_s2_m5 needs curves that were measured at heads; give heads_m, or remove it"
        return
    if plant.has_net_head and any(len(set(map(len, kind.power_mw))) > 1 for kind in plant.unit_types):
        yield "its curves differ in their number of points; give as many at every head"
    flow_m3s = max(full_flow_m3s(plant, sign) for sign in (1, -1))
    loss_m, head_m = plant.waterway_loss_s2_m5 * flow_m3s**2, plant.heads_m[-1]
    if loss_m > _MOST_LOSS * head_m:
        yield (
            f"waterway_loss_s2_m5 is {plant.waterway_loss_s2_m5:g}, which loses {loss_m:.4g} m of the "
            f"{head_m:g} m of head at the full flow of {flow_m3s:.4g} m³/s; give the loss in metres divided "
            f"by that flow squared, such as {0.02 * head_m / flow_m3s**2:.2g} for 2% of the head"
        )


def _history_mistakes(plant: Plant) -> Mistakes:
    if plant.initial_modes is None:
        for key in ("initial_mode_h", "initial_last_modes", "initial_starts_today"):
            if getattr(plant, key):
                yield f"{key} goes with initial_modes; add that, or remove it"
        return
    kinds = plant.types_by_unit
    for key in ("initial_modes", "initial_last_modes"):
        if (modes := getattr(plant, key)) is None:
            continue
        if len(modes) != plant.units or any(mode not in (-1, 0, 1) for mode in modes):
            yield (
                f"{key} needs a mode for each of the {plant.units} units: pump (-1), off (0) or generate (1)"
            )
            continue
        for name, kind, mode in zip(plant.unit_names, kinds, modes, strict=True):
            if mode and not (kind.can_generate if mode > 0 else kind.can_pump):
                yield f"{key}: {name} cannot {'generate' if mode > 0 else 'pump'}; give a mode that it has"
    if (hours := plant.initial_mode_h) is not None and len(hours) != plant.units:
        yield f"initial_mode_h has {len(hours)} values; give one for each of the {plant.units} units"


def _unit_type_mistakes(unit_type: UnitType, places: Sequence[str]) -> Mistakes:
    has_pump = any(
        getattr(unit_type, key) not in ((), None) for key in ("pump_mw", "pump_m3_per_mwh", "pump_min_mw")
    )
    has_turbine = unit_type.discharge_m3s != () or unit_type.power_mw != ()
    if has_pump:
        yield from _pump_mistakes(unit_type, places)
    if has_turbine:
        yield from list(_turbine_mistakes(unit_type, places)) or _zone_mistakes(unit_type, places)
    elif not has_pump:
        yield "it neither generates nor pumps; give discharge_m3s with its power, or pump_mw with its water"
    elif unit_type.forbidden_mw:
        yield "forbidden_mw is for generating, and these units only pump; remove it"


def _pump_mistakes(unit_type: UnitType, places: Sequence[str]) -> Mistakes:
    count = len(places)
    yield from numbers("pump_m3_per_mwh", unit_type.pump_m3_per_mwh, count, count)
    powers = list(numbers("pump_mw", unit_type.pump_mw, count, count))
    if unit_type.pump_min_mw is not None:
        powers += numbers("pump_min_mw", unit_type.pump_min_mw, count, count)
        if not powers:
            for place, least_mw, most_mw in zip(
                places, unit_type.pump_min_mw, unit_type.pump_mw, strict=True
            ):
                yield from number(_entry("pump_min_mw", place), least_mw, most=most_mw)
    yield from powers


def _turbine_mistakes(unit_type: UnitType, places: Sequence[str]) -> Mistakes:
    if len(unit_type.discharge_m3s) != len(places) or len(unit_type.power_mw) != len(places):
        yield (
            f"discharge_m3s has {len(unit_type.discharge_m3s)} rows and the power {len(unit_type.power_mw)}, "
            f"but head_edges_m makes {len(places)} ranges; give a row for each range"
        )
        return
    for place, flows, powers in zip(places, unit_type.discharge_m3s, unit_type.power_mw, strict=True):
        curve = list(numbers(_entry("discharge_m3s", place), flows, 1, limits.CURVE_POINTS, True, True))
        curve = curve or list(numbers(_entry("the power", place), powers, 1, limits.CURVE_POINTS, True, True))
        yield from curve
        if not curve and len(flows) != len(powers):
            yield (
                f"{place} discharge_m3s has {len(flows)} values and power_mw {len(powers)}; "
                "give as many of each"
            )


def _zone_mistakes(unit_type: UnitType, places: Sequence[str]) -> Mistakes:
    zones = unit_type.forbidden_mw
    if any(not isinstance(zone, tuple | list) or len(zone) != 2 for zone in zones):
        yield "forbidden_mw needs a lower and an upper MW for each zone, like [[120, 150]]"
        return
    if len(zones) > limits.CURVE_POINTS:
        yield f"forbidden_mw has {len(zones)} zones; give at most {limits.CURVE_POINTS}"
    for index, zone in enumerate(zones, start=1):
        key = f"forbidden_mw, zone {index}"
        if shape := list(numbers(key, zone, 2, 2, rising=True)) or list(
            number(f"{key}, value 1", zone[0], 0)
        ):
            yield from shape
            return
    for before, after in pairwise(sorted(map(tuple, zones))):
        if after[0] < before[1]:
            yield f"the zones {list(before)} and {list(after)} of forbidden_mw overlap; join them into one"
    yield from swallowed_curves(unit_type, places)


def swallowed_curves(
    unit_type: UnitType, places: Sequence[str], points: Sequence[int] | None = None
) -> Mistakes:
    first, last = (0, -1) if points is None else (points[0] - 1, points[-1] - 1)
    for low_mw, high_mw in unit_type.forbidden_mw:
        for place, powers in zip(places, unit_type.power_mw, strict=True):
            if low_mw < powers[first] and powers[last] < high_mw:
                yield (
                    f"forbidden_mw from {low_mw:g} to {high_mw:g} covers the whole curve {place}, which runs "
                    f"from {powers[first]:.4g} to {powers[last]:.4g} MW; narrow it"
                )
                return
