"""The rules that one reservoir, plant or thermal unit keeps, whatever scenario it is in."""

from __future__ import annotations

from psu_env.messages import quoted
from psu_env.scenario import limits
from psu_env.scenario.checks.values import Mistakes, number, numbers, text, whole, within
from psu_env.scenario.definition import Plant, Reservoir, Target, ThermalUnit, UnitType

_VOLUME_SLACK_MM3 = 1e-6  # volumes are compared this closely, so a simulated one can start another scenario


def reservoir_mistakes(reservoir: Reservoir) -> Mistakes:
    yield from text("name", reservoir.name)
    yield from number("end_tolerance_mm3", reservoir.end_tolerance_mm3, 0)
    yield from number("end_value_per_mm3", reservoir.end_value_per_mm3)
    if reservoir.end_value_per_mm3 and reservoir.end != "free":
        yield 'end_value_per_mm3 takes the place of an end target; set end = "free", or remove it'
    if isinstance(reservoir.end, str) and reservoir.end not in ("free", "initial"):
        yield f'end is {quoted(reservoir.end)}; give "free", "initial" or a volume'
    if shape := [
        *numbers("volume_mm3", reservoir.volume_mm3, 2, limits.LEVEL_POINTS, rising=True),
        *numbers("level_m", reservoir.level_m, 2, limits.LEVEL_POINTS, rising=True),
    ]:
        yield from shape
    elif len(reservoir.level_m) != len(reservoir.volume_mm3):
        yield "level_m and volume_mm3 differ in length; give a level for each volume"
    else:
        yield from _volume_mistakes(reservoir)


def _volume_mistakes(reservoir: Reservoir) -> Mistakes:
    first_mm3, last_mm3 = reservoir.volume_mm3[0], reservoir.volume_mm3[-1]
    low_mm3, high_mm3 = reservoir.min_mm3, reservoir.max_mm3
    yield from number("volume_mm3, value 1", first_mm3, 0)
    if bounds := [
        *number("min_mm3", low_mm3, first_mm3, last_mm3),
        *number("max_mm3", high_mm3, first_mm3, last_mm3),
    ]:
        yield from bounds
        return
    if low_mm3 >= high_mm3:
        yield f"min_mm3 is {low_mm3:g} and max_mm3 {high_mm3:g}; make min_mm3 the smaller"
        return
    volumes = {"initial_mm3": reservoir.initial_mm3} | (
        {} if isinstance(reservoir.end, str) else {"end": reservoir.end}
    )
    for key, volume_mm3 in volumes.items():
        if any(number(key, volume_mm3, low_mm3 - _VOLUME_SLACK_MM3, high_mm3 + _VOLUME_SLACK_MM3)):
            yield from number(key, volume_mm3, low_mm3, high_mm3)
    for index, target in enumerate(reservoir.targets, start=1):
        yield from within(f"target {index}", _target_mistakes(target, reservoir))


def _target_mistakes(target: Target, reservoir: Reservoir) -> Mistakes:
    band: list[str] = []
    if target.min_mm3 is not None:
        band += number("min_mm3", target.min_mm3, most=reservoir.max_mm3)
    if target.max_mm3 is not None:
        band += number("max_mm3", target.max_mm3, least=reservoir.min_mm3)
    yield from band
    if target.min_mm3 is None and target.max_mm3 is None:
        yield "it sets no volume; give a volume or level, or a lowest or highest one"
    elif (
        not band
        and target.min_mm3 is not None
        and target.max_mm3 is not None
        and target.min_mm3 > target.max_mm3
    ):
        yield f"its lowest volume, {target.min_mm3:g}, is above its highest, {target.max_mm3:g}; swap them"
    if target.daily_at is not None:
        yield from whole("daily_at", target.daily_at, 0, 23)
    if not set(map(type, target.hours)) <= {int}:
        for hour in target.hours:
            yield from whole("an entry of hours", hour)


def plant_mistakes(plant: Plant) -> Mistakes:
    yield from text("name", plant.name)
    if plant.upper == plant.lower:
        yield f"upper and lower are both {quoted(plant.upper)}; name two reservoirs"
    mistakes = list(numbers("head_edges_m", plant.head_edges_m, 0, limits.HEAD_RANGES - 1, rising=True))
    if not plant.unit_types:
        mistakes.append("it has no units; give at least one type")
    if not mistakes:
        for index, unit_type in enumerate(plant.unit_types, start=1):
            found = _unit_type_mistakes(unit_type, plant.ranges)
            mistakes += within(f"unit type {index}", found) if len(plant.unit_types) > 1 else found
    yield from mistakes
    if mistakes:
        return
    yield from whole("the number of units", plant.units, 1, limits.UNITS_PER_PLANT)
    yield from whole("standby_units", plant.standby_units, 0, plant.units)
    if plant.available_units is not None:
        yield from whole("available_units", plant.available_units, 0, plant.units)
    modes = plant.initial_modes
    if modes is not None and (len(modes) != plant.units or any(mode not in (-1, 0, 1) for mode in modes)):
        yield (
            f"initial_modes needs a mode for each of the {plant.units} units: pump (-1), "
            "off (0) or generate (1)"
        )
    for index in range(plant.ranges):
        lifted_m3, used_m3 = most_lifted_m3_per_mwh(plant, index), least_used_m3_per_mwh(plant, index)
        if lifted_m3 > used_m3 * (1 + 1e-9):
            yield (
                f"in range {index + 1} pump and turbine together make energy: "
                f"one MWh lifts {lifted_m3:.6g} m³, which "
                f"generates {lifted_m3 / used_m3:.4g} MWh; "
                f"lower pump_m3_per_mwh below {used_m3:.6g}, or check the curve"
            )


# Only the same range is compared: water lifted at a low head does give more energy at a high one.
def most_lifted_m3_per_mwh(plant: Plant, range_index: int) -> float:
    return max(unit_type.pump_m3_per_mwh[range_index] for unit_type in plant.unit_types)


def least_used_m3_per_mwh(plant: Plant, range_index: int) -> float:
    return min(
        3600 * flow_m3s / power_mw
        for unit_type in plant.unit_types
        for flow_m3s, power_mw in zip(
            unit_type.discharge_m3s[range_index], unit_type.power_mw[range_index], strict=True
        )
    )


def _unit_type_mistakes(unit_type: UnitType, ranges: int) -> Mistakes:
    yield from whole("units", unit_type.count, 1, limits.UNITS_PER_PLANT)
    yield from number("pump_start_cost", unit_type.pump_start_cost, 0)
    yield from number("turbine_start_cost", unit_type.turbine_start_cost, 0)
    yield from numbers("pump_m3_per_mwh", unit_type.pump_m3_per_mwh, ranges, ranges, positive=True)
    pumps = list(numbers("pump_mw", unit_type.pump_mw, ranges, ranges, positive=True))
    if unit_type.pump_min_mw is not None:
        pumps += numbers("pump_min_mw", unit_type.pump_min_mw, ranges, ranges, positive=True)
        if not pumps:
            for index, least_mw in enumerate(unit_type.pump_min_mw):
                yield from number(f"pump_min_mw, range {index + 1}", least_mw, most=unit_type.pump_mw[index])
    yield from pumps
    if len(unit_type.discharge_m3s) != ranges or len(unit_type.power_mw) != ranges:
        yield (
            f"discharge_m3s has {len(unit_type.discharge_m3s)} rows and the power {len(unit_type.power_mw)}, "
            f"but head_edges_m makes {ranges} ranges; give a row for each range"
        )
        return
    for index, (flows, powers) in enumerate(
        zip(unit_type.discharge_m3s, unit_type.power_mw, strict=True), start=1
    ):
        curve = list(numbers(f"discharge_m3s, range {index}", flows, 1, limits.CURVE_POINTS, True, True))
        curve = curve or list(
            numbers(
                f"power_mw (or discharge_m3s × mw_per_m3s), range {index}",
                powers,
                1,
                limits.CURVE_POINTS,
                True,
                True,
            )
        )
        yield from curve
        if not curve and len(flows) != len(powers):
            yield (
                f"in range {index} discharge_m3s has {len(flows)} values and power_mw {len(powers)}; "
                "give as many of each"
            )


def thermal_mistakes(unit: ThermalUnit) -> Mistakes:
    yield from text("name", unit.name)
    yield from text("fuel", unit.fuel, may_be_empty=True)
    yield from whole("min_up_h", unit.min_up_h, 1, limits.HOURS)
    yield from whole("min_down_h", unit.min_down_h, 1, limits.HOURS)
    yield from number("startup_cost", unit.startup_cost, 0)
    yield from number("shutdown_cost", unit.shutdown_cost, 0)
    if unit.initial_h is not None:
        yield from whole("initial_h", unit.initial_h)
        if unit.initial_h == 0:
            yield (
                "initial_h is 0; give hours on as a positive number, hours off as a negative one, or nothing"
            )
    costs = unit.cost_per_mwh
    if steps := [
        *numbers("mw_k", unit.mw, 1, limits.CURVE_POINTS, rising=True),
        *numbers("cost_k", costs, 1, limits.CURVE_POINTS),
    ]:
        yield from steps
    elif len(unit.mw) != len(costs):
        yield f"it has {len(unit.mw)} values of mw_k and {len(costs)} of cost_k; give them in pairs"
    elif unit.mw[0] < 0 or unit.mw[-1] <= 0:
        yield f"mw_1 is {unit.mw[0]:g}; give zero or more, and a last mw_k above zero"
    else:
        for k in range(2, len(costs)):
            if costs[k] < costs[k - 1]:
                yield (
                    f"cost_{k + 1} is {costs[k]:g}, below cost_{k}, {costs[k - 1]:g}; "
                    "from step 2 on, give costs that do not fall"
                )
