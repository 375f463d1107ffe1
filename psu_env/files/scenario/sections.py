"""From the sections of a scenario file to the parts of a `Scenario`, with their defaults."""

from __future__ import annotations

from dataclasses import replace

from psu_env.errors import InputError
from psu_env.files.scenario.spec import (
    PlantSpec,
    ReservoirSpec,
    Section,
    TargetSpec,
    UnitTypeSpec,
    plain_fields,
)
from psu_env.messages import placed
from psu_env.scenario import Curves, Plant, Reservoir, Target, UnitType

_MODES = {"pump": -1, "off": 0, "generate": 1}


def reservoir_from(spec: ReservoirSpec) -> Reservoir:
    """The reservoir, with no flow yet where a flow comes from a file."""
    if len(spec.volume_mm3) < 2 or len(spec.volume_mm3) != len(spec.level_m):
        raise InputError(
            f"volume_mm3 has {len(spec.volume_mm3)} values and level_m {len(spec.level_m)}; "
            "give two or more volumes, and a level for each"
        )
    shape = Reservoir(spec.name, tuple(spec.volume_mm3), tuple(spec.level_m), 0.0, "free", 0.0, 0.0, 0.0)
    initial_mm3 = _volume(spec, "initial_mm3", "initial_level_m", shape)
    if initial_mm3 is None:
        raise InputError("initial_mm3 is missing; add it, or initial_level_m")
    min_mm3 = _volume(spec, "min_mm3", "min_level_m", shape)
    max_mm3 = _volume(spec, "max_mm3", "max_level_m", shape)
    min_mm3 = min(spec.volume_mm3) if min_mm3 is None else min_mm3
    max_mm3 = max(spec.volume_mm3) if max_mm3 is None else max_mm3
    tolerance_mm3 = spec.end_tolerance_mm3
    if tolerance_mm3 is None:
        tolerance_mm3 = min(0.01, 0.002 * abs(max_mm3 - min_mm3))
    shape = replace(shape, initial_mm3=initial_mm3)
    targets = []
    for number, target in enumerate(spec.targets, start=1):
        with placed(f"target {number}"):
            targets.append(_target(target, shape, tolerance_mm3))
    return replace(
        shape,
        end=spec.end,
        min_mm3=min_mm3,
        max_mm3=max_mm3,
        end_tolerance_mm3=tolerance_mm3,
        inflow_m3s=spec.inflow_m3s if isinstance(spec.inflow_m3s, float) else 0.0,
        outflow_m3s=spec.outflow_m3s if isinstance(spec.outflow_m3s, float) else 0.0,
        targets=tuple(targets),
        end_value_per_mm3=spec.end_value_per_mm3,
        spill_to=spec.spill_to,
        outflow_to=spec.outflow_to,
    )


def plant_from(spec: PlantSpec) -> Plant:
    if spec.unit_types is None:
        unit_types = [_unit_type(spec)]
    elif beside := [key for key in UnitTypeSpec.model_fields if key in spec.model_fields_set]:
        raise InputError(
            f"{', '.join(beside)} cannot stand beside unit_types; move each into [[plants.unit_types]]"
        )
    else:
        unit_types = []
        for number, unit_type in enumerate(spec.unit_types, start=1):
            with placed(f"unit type {number}"):
                unit_types.append(_unit_type(unit_type))
    modes = spec.initial_modes and tuple(_MODES[mode] for mode in spec.initial_modes)
    return Plant(**plain_fields(spec, Plant) | {"unit_types": tuple(unit_types), "initial_modes": modes})


def _unit_type(spec: UnitTypeSpec) -> UnitType:
    required = ("units", "discharge_m3s", "pump_mw", "pump_m3_per_mwh")
    if missing := [key for key in required if getattr(spec, key) is None]:
        raise InputError(f"{', '.join(missing)} is missing; add it")
    flows = spec.discharge_m3s or []
    curves = {"discharge_m3s": tuple(map(tuple, flows)), "power_mw": _power_mw(spec, flows)}
    return UnitType(count=spec.units or 0, **plain_fields(spec, UnitType) | curves)


def _power_mw(spec: UnitTypeSpec, discharge_m3s: list[list[float]]) -> Curves:
    if spec.power_mw is not None and spec.mw_per_m3s is None:
        return tuple(map(tuple, spec.power_mw))
    if spec.mw_per_m3s is None or spec.power_mw is not None:
        raise InputError("give mw_per_m3s or power_mw, and not both")
    ratios, flows = [len(row) for row in spec.mw_per_m3s], [len(row) for row in discharge_m3s]
    if ratios != flows:
        raise InputError(
            f"the rows of mw_per_m3s have {ratios} values and those of discharge_m3s {flows}; "
            "give a value for each discharge"
        )
    rows = zip(discharge_m3s, spec.mw_per_m3s, strict=True)
    return tuple(tuple(flow * ratio for flow, ratio in zip(*row, strict=True)) for row in rows)


def _target(spec: TargetSpec, shape: Reservoir, tolerance_mm3: float) -> Target:
    exact_mm3 = _volume(spec, "volume_mm3", "level_m", shape)
    min_mm3 = _volume(spec, "min_mm3", "min_level_m", shape)
    max_mm3 = _volume(spec, "max_mm3", "max_level_m", shape)
    if exact_mm3 is not None:
        if min_mm3 is not None or max_mm3 is not None:
            raise InputError("give a value to meet, or a lowest and a highest, and not both")
        tolerance_mm3 = tolerance_mm3 if spec.tolerance_mm3 is None else spec.tolerance_mm3
        if tolerance_mm3 < 0:
            raise InputError(f"its tolerance is {tolerance_mm3:g}; give zero or more")
        min_mm3, max_mm3 = exact_mm3 - tolerance_mm3, exact_mm3 + tolerance_mm3
    elif spec.tolerance_mm3 is not None:
        raise InputError("tolerance_mm3 goes with volume_mm3 or level_m; add one, or remove it")
    hours = list(spec.hours or ())
    if spec.from_hour is not None or spec.to_hour is not None:
        if spec.from_hour is None or spec.to_hour is None or not 0 <= spec.from_hour <= spec.to_hour:
            raise InputError("give both from_hour and to_hour, from 0 up and in that order")
        hours += range(max(spec.from_hour, 1), spec.to_hour + 1)  # the start of hour 0 is given, not chosen
    if min(hours, default=1) < 1:
        raise InputError(f"hours holds {min(hours)}; count from 1, since hour 0 starts at initial_mm3")
    if not hours and spec.daily_at is None:
        raise InputError("it applies at no hour; give hours, from_hour and to_hour, or daily_at")
    return Target(min_mm3, max_mm3, tuple(sorted(set(hours))), spec.daily_at)


def _volume(spec: Section, volume_key: str, level_key: str, shape: Reservoir) -> float | None:
    """A volume that may be given as a level."""
    volume_mm3, level_m = getattr(spec, volume_key), getattr(spec, level_key)
    if level_m is None:
        return shape.initial_mm3 if volume_mm3 == "initial" else volume_mm3
    if volume_mm3 is not None:
        raise InputError(f"give {volume_key} or {level_key}, and not both")
    lowest_m, highest_m = min(shape.level_m), max(shape.level_m)
    if not lowest_m <= level_m <= highest_m:
        raise InputError(f"{level_key} is {level_m:g}; give a level from {lowest_m:g} to {highest_m:g} m")
    return float(shape.volume_at(level_m))
