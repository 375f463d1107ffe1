"""From a `[[reservoirs]]` section to a `Reservoir`, with its defaults, and from levels to volumes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psu_env.errors import InputError
from psu_env.files.scenario.choices import Levels, plain_number
from psu_env.files.scenario.curve_tables import read_level_table
from psu_env.files.scenario.sections import Section, fields_from
from psu_env.files.scenario.sources import Folder
from psu_env.files.scenario.spec import ReservoirSpec, TargetSpec
from psu_env.messages import name_key, note, placed, quoted, refuse_first, suggestion
from psu_env.scenario import Reservoir, Target
from psu_env.scenario.checks.parts import level_curve_mistakes, volume_limit_mistakes
from psu_env.scenario.checks.values import number
from psu_env.scenario.fields import declared

GAUGE_SLACK_M = 0.1  # a reading this far outside a limit counts as the limit
_WORKED_OUT = {field.name for field in declared(Reservoir) if field.about.worked_out} | {"targets"}
_RIVER_KEYS = {"name", "level_m", "inflow_m3s", "outflow_m3s", "outflow_to"}


def reservoir_from(spec: ReservoirSpec, folder: Folder) -> Reservoir:
    """The reservoir, with no flow yet where a flow comes from a file."""
    is_river = isinstance(spec.level_m, float) and spec.volume_mm3 is None and spec.level_table is None
    reservoir = _river(spec) if is_river else _with_targets(spec, _basin(spec, folder))
    stated = fields_from(spec, Reservoir)
    return replace(reservoir, **{name: stated[name] for name in stated.keys() - _WORKED_OUT})


def with_levels(reservoirs: Sequence[Reservoir], levels: Levels | None, key: str) -> tuple[Reservoir, ...]:
    """Started from measured levels. An end target stays where it was."""
    by_key = {name_key(reservoir.name): reservoir for reservoir in reservoirs}
    measured: dict[str, Reservoir] = {}
    for name, level_m in _readings(levels or {}, key):
        if (reservoir := by_key.get(name_key(name))) is None:
            names = [reservoir.name for reservoir in reservoirs]
            raise InputError(f"{key}: there is no reservoir {quoted(name)}; {suggestion(name, names)}")
        if reservoir.name in measured:
            raise InputError(f"{key}: {quoted(name)} is given twice; give one level for it")
        measured[reservoir.name] = _at_level(reservoir, level_m, f"{key} of {quoted(reservoir.name)}")
    return tuple(measured.get(reservoir.name, reservoir) for reservoir in reservoirs)


def _readings(levels: Any, key: str) -> list[tuple[str, float]]:
    if hasattr(levels, "items"):
        pairs = [(str(name), level) for name, level in levels.items()]
    else:
        texts = levels if isinstance(levels, list | tuple) else [levels]
        pairs = [str(text).rpartition("=")[::2] for text in texts]
    readings = []
    for name, level in pairs:
        if not name.strip() or (level_m := plain_number(level)) is None:
            shown = f"{name}={level}" if name else level
            raise InputError(f"{key} is {quoted(shown)}; give a reservoir and metres, like upper=861.25")
        refuse_first(number(f"{key} of {quoted(name)}", level_m))
        readings.append((name.strip(), level_m))
    return readings


def _at_level(reservoir: Reservoir, level_m: float, key: str) -> Reservoir:
    if reservoir.boundless:
        return replace(reservoir, level_m=(level_m,))
    lowest_m, highest_m = reservoir.level_at([reservoir.min_mm3, reservoir.max_mm3]).tolist()
    limit_m = min(max(level_m, lowest_m), highest_m)
    if 1e-9 < abs(level_m - limit_m) <= GAUGE_SLACK_M + 1e-9:
        note(key, f"{level_m:.10g} m is outside its limits, and was taken as {limit_m:.10g} m")
        level_m = limit_m
    volume_mm3 = _volume_at(reservoir, level_m, key, "initial_mm3", reservoir.min_mm3, reservoir.max_mm3)
    end = reservoir.initial_mm3 if reservoir.end == "initial" else reservoir.end
    return replace(reservoir, initial_mm3=volume_mm3, end=end)


def _river(spec: ReservoirSpec) -> Reservoir:
    given = [key for key, _ in spec if key in spec.model_fields_set - _RIVER_KEYS]
    if needless := [key for key in given if (key, spec.end) != ("end", "free")]:
        raise InputError(
            "one level_m and no volumes make it a river or the sea, which is never full or empty; "
            f"remove {', '.join(needless)}, or give volume_mm3 with a level for each"
        )
    assert isinstance(spec.level_m, float)
    return Reservoir.river(spec.name, spec.level_m)


def _basin(spec: ReservoirSpec, folder: Folder) -> Reservoir:
    """Its levels and its limits."""
    volume_mm3, level_m = spec.volume_mm3, spec.level_m
    if spec.level_table is not None:
        if volume_mm3 is not None or level_m is not None:
            raise InputError("give level_table, or volume_mm3 and level_m, and not both")
        with placed("level_table"):
            volume_mm3, level_m = read_level_table(folder.table(spec.level_table))
    if volume_mm3 is None or level_m is None:
        raise InputError(
            f"{'level_m' if level_m is None else 'volume_mm3'} is missing; add it, or level_table, "
            "or for a river or the sea give one number as level_m"
        )
    level_m = level_m if isinstance(level_m, list) else [level_m]
    if len(volume_mm3) < 2 or len(volume_mm3) != len(level_m):
        raise InputError(
            f"volume_mm3 has {len(volume_mm3)} values and level_m {len(level_m)}; "
            "give two or more volumes, and a level for each"
        )
    basin = Reservoir(
        spec.name, tuple(volume_mm3), tuple(level_m), 0.0, "free", volume_mm3[0], volume_mm3[-1], 0.0
    )
    refuse_first(level_curve_mistakes(basin))
    # On a flat stretch, a limit given as a level leaves the whole stretch usable.
    for key, level_key, side in (("min_mm3", "min_level_m", min), ("max_mm3", "max_level_m", max)):
        flat = [v for v, level in zip(volume_mm3, level_m, strict=True) if level == getattr(spec, level_key)]
        if flat and getattr(spec, key) is None:
            basin = replace(basin, **{key: side(flat)})  # type: ignore[arg-type]
        elif (limit_mm3 := _volume(spec, key, level_key, basin)) is not None:
            basin = replace(basin, **{key: limit_mm3})  # type: ignore[arg-type]
    refuse_first(volume_limit_mistakes(basin))
    return basin


def _with_targets(spec: ReservoirSpec, basin: Reservoir) -> Reservoir:
    initial_mm3 = _volume(spec, "initial_mm3", "initial_level_m", basin, basin.min_mm3, basin.max_mm3)
    if initial_mm3 is None:
        raise InputError("initial_mm3 is missing; add it, or initial_level_m")
    end = spec.end
    if spec.end_level_m is not None:
        end = _volume(spec, "end", "end_level_m", basin, basin.min_mm3, basin.max_mm3)
    if end is None:
        raise InputError('end is missing; add it as "free", "initial" or a volume, or add end_level_m')
    tolerance_mm3 = spec.end_tolerance_mm3
    if tolerance_mm3 is None:
        tolerance_mm3 = min(0.01, 0.002 * basin.usable_mm3)
    reservoir = replace(basin, initial_mm3=initial_mm3, end=end, end_tolerance_mm3=tolerance_mm3)
    targets = []
    for index, target in enumerate(spec.targets, start=1):
        with placed(f"target {index}"):
            targets.append(_target(target, reservoir))
    return replace(reservoir, targets=tuple(targets))


def _target(spec: TargetSpec, reservoir: Reservoir) -> Target:
    tolerance_mm3 = reservoir.end_tolerance_mm3 if spec.tolerance_mm3 is None else spec.tolerance_mm3
    if spec.tolerance_mm3 is not None and tolerance_mm3 < 0:
        raise InputError(f"its tolerance is {tolerance_mm3:g}; give zero or more")
    least_mm3, most_mm3 = reservoir.min_mm3, reservoir.max_mm3
    exact_mm3 = reservoir.initial_mm3
    if spec.volume_mm3 != "initial" or spec.level_m is not None:
        exact_mm3 = _volume(  # type: ignore[assignment]
            spec, "volume_mm3", "level_m", reservoir, least_mm3 - tolerance_mm3, most_mm3 + tolerance_mm3
        )
    min_mm3 = _volume(spec, "min_mm3", "min_level_m", reservoir, most_mm3=most_mm3)
    max_mm3 = _volume(spec, "max_mm3", "max_level_m", reservoir, least_mm3=least_mm3)
    if spec.min_level_m is not None and spec.max_level_m is not None:
        refuse_first(number("max_level_m", spec.max_level_m, spec.min_level_m))
    if exact_mm3 is not None:
        if min_mm3 is not None or max_mm3 is not None:
            raise InputError("give a value to meet, or a lowest and a highest, and not both")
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
    return replace(
        Target(**fields_from(spec, Target)),
        min_mm3=min_mm3,
        max_mm3=max_mm3,
        hours=tuple(sorted(set(hours))),
        is_point=exact_mm3 is not None,
    )


def _volume(
    spec: Section,
    volume_key: str,
    level_key: str,
    basin: Reservoir,
    least_mm3: float = -float("inf"),
    most_mm3: float = float("inf"),
) -> float | None:
    """A volume that may be given as a level, which must then lie between the two volumes."""
    volume_mm3, level_m = getattr(spec, volume_key), getattr(spec, level_key)
    if level_m is None:
        return volume_mm3
    if volume_mm3 is not None:
        raise InputError(f"give {volume_key} or {level_key}, and not both")
    return _volume_at(basin, level_m, level_key, volume_key, least_mm3, most_mm3)


def _volume_at(
    basin: Reservoir, level_m: float, key: str, volume_key: str, least_mm3: float, most_mm3: float
) -> float:
    lowest_m, highest_m = basin.level_at([least_mm3, most_mm3]).tolist()
    if not lowest_m - 1e-9 <= level_m <= highest_m + 1e-9:
        raise InputError(f"{key} is {level_m:.10g}; give a level from {lowest_m:.7g} to {highest_m:.7g} m")
    flat_mm3 = [
        volume for volume, level in zip(basin.volume_mm3, basin.level_m, strict=True) if level == level_m
    ]
    if len(flat_mm3) > 1:
        raise InputError(
            f"{key} is {level_m:.10g}, which is the level of every volume from {flat_mm3[0]:g} to "
            f"{flat_mm3[-1]:g} Mm³; give a volume, as {volume_key}"
        )
    return min(max(float(basin.volume_at(level_m)), least_mm3), most_mm3)
