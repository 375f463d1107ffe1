"""From a `[[plants]]` section to a `Plant`: its units' curves, however they are given."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.scenario.curve_tables import read_hill_chart
from psu_env.files.scenario.curves import MOST_CHANGE, cut_into_ranges, largest_change
from psu_env.files.scenario.sections import fields_from
from psu_env.files.scenario.sources import Folder
from psu_env.files.scenario.spec import PlantSpec, UnitTypeSpec
from psu_env.messages import note, placed, quoted, refuse_first
from psu_env.scenario import Curves, Plant, UnitType, limits
from psu_env.scenario.checks.plants import plant_mistakes
from psu_env.scenario.checks.values import numbers
from psu_env.scenario.physics import MW_PER_M3S_M, least_used_m3_per_mwh, most_lifted_m3_per_mwh

_MODES = {"pump": -1, "off": 0, "generate": 1}
_POWER_KEYS = ("power_mw", "mw_per_m3s", "efficiency")
_WATER_KEYS = ("pump_m3_per_mwh", "pump_m3s", "pump_efficiency")
_LEAST_SHARE = 0.01  # of the rating, in place of a first point at 0 MW, which is always off


def plant_from(spec: PlantSpec, folder: Folder) -> Plant:
    types: Sequence[UnitTypeSpec] = [spec] if spec.unit_types is None else spec.unit_types
    beside = [key for key in UnitTypeSpec.model_fields if key in spec.model_fields_set]
    if spec.unit_types is not None and beside:
        raise InputError(
            f"{', '.join(beside)} cannot stand beside unit_types; move each into [[plants.unit_types]]"
        )
    heads_m, unit_types = spec.heads_m, []
    if heads_m is not None:
        refuse_first(numbers("heads_m", heads_m, 2, limits.HEAD_RANGES, rising=True, positive=True))
    labels = ["" if spec.unit_types is None else f"unit type {index + 1}" for index in range(len(types))]
    charted = []
    for label, kind in zip(labels, types, strict=True):
        with placed(label):
            if kind.hill_chart is not None:
                heads_m, kind = _with_hill_chart(kind, heads_m, folder)
            charted.append(kind)
    if heads_m is not None and spec.head_edges_m:
        raise InputError("head_edges_m cannot stand beside curves measured at heads; remove it")
    if heads_m is None and spec.head_step_m is not None:
        raise InputError("head_step_m goes with heads_m; add that, or remove it")
    for label, kind in zip(labels, charted, strict=True):
        with placed(label):
            unit_types.append(_unit_type(kind, heads_m))
    fields: dict[str, Any] = {"head_edges_m": ()} | fields_from(spec, Plant)
    fields |= {"unit_types": tuple(unit_types), "heads_m": tuple(heads_m or ())}
    for key in fields.keys() & {"initial_modes", "initial_last_modes"}:
        fields[key] = tuple(_MODES[mode] for mode in fields[key])
    plant = Plant(**fields)
    return plant if heads_m is None else _smooth(plant, heads_m, spec.head_step_m, folder.source)


def _smooth(measured: Plant, heads_m: Sequence[float], head_step_m: float | None, source: str) -> Plant:
    refuse_first(plant_mistakes(measured, [f"at a head of {head_m:g} m" for head_m in heads_m]))
    for doubt in _beyond_physics(measured, heads_m):
        note(source, f"plant {quoted(measured.name)}: {doubt}")
    plant = cut_into_ranges(measured, heads_m, head_step_m)
    if head_step_m is None and (change := largest_change(plant)) > MOST_CHANGE:
        note(
            source,
            f"plant {quoted(plant.name)}: a plant has at most {limits.HEAD_RANGES} ranges, "
            "so its curves change "
            f"by up to {change:.2%} from one to the next, and not {MOST_CHANGE:.1%}; "
            "keep heads_m to the heads that occur, or give head_step_m to accept that",
        )
    return plant


def _beyond_physics(measured: Plant, heads_m: Sequence[float]) -> Iterator[str]:
    """Only doubted, since a pump's flow or a curve is often published for one head and used for all."""
    lossless_m3 = 3600 / (MW_PER_M3S_M * np.array(heads_m))
    indices = range(len(heads_m))
    for machine, efficiency in (
        ("turbines", lossless_m3 / [least_used_m3_per_mwh(measured, index) for index in indices]),
        ("pumps", [most_lifted_m3_per_mwh(measured, index) for index in indices] / lossless_m3),
    ):
        if efficiency.max() > 1 + 1e-9:
            yield (
                f"at a head of {heads_m[efficiency.argmax()]:g} m the figures of its {machine} mean an "
                f"efficiency of {efficiency.max():.4g}, which is above 1; check them, and heads_m"
            )


def _with_hill_chart(
    spec: UnitTypeSpec, heads_m: list[float] | None, folder: Folder
) -> tuple[list[float], UnitTypeSpec]:
    assert spec.hill_chart is not None
    with placed("hill_chart"):
        chart_heads_m, keys = read_hill_chart(folder.table(spec.hill_chart))
    if heads_m not in (None, chart_heads_m):
        raise InputError(f"hill_chart has the heads {chart_heads_m}, and the plant {heads_m}; give the same")
    if twice := [key for key in keys if getattr(spec, key) is not None]:
        raise InputError(f"{twice[0]} is in hill_chart too; give it in one place")
    return chart_heads_m, spec.model_copy(update=keys)


def _unit_type(spec: UnitTypeSpec, heads_m: Sequence[float] | None) -> UnitType:
    if spec.units is None:
        raise InputError("units is missing; add it")
    power_key = _partner(spec, "discharge_m3s", _POWER_KEYS)
    water_key = _partner(spec, "pump_mw", _WATER_KEYS)
    for key in ("discharge_m3s", *_POWER_KEYS, "pump_mw", "pump_min_mw", *_WATER_KEYS):
        if (values := getattr(spec, key)) is None:
            continue
        if heads_m is None and key.endswith("efficiency"):
            raise InputError(f"{key} needs the heads at which it was measured; give heads_m")
        if heads_m is not None and len(values) != len(heads_m):
            raise InputError(
                f"{key} has {len(values)} entries; give one for each of the {len(heads_m)} heads"
            )
    fields: dict[str, Any] = fields_from(spec, UnitType) | {
        "discharge_m3s": tuple(map(tuple, spec.discharge_m3s or ())),
        "power_mw": _power_mw(spec, power_key, heads_m) if power_key else (),
        "pump_mw": tuple(spec.pump_mw or ()),
        "pump_m3_per_mwh": _pump_m3_per_mwh(spec, water_key, heads_m) if water_key else (),
        "forbidden_mw": tuple(sorted(map(tuple, spec.forbidden_mw))),
    }
    return _clear_of_zero(UnitType(**fields))


def _partner(spec: UnitTypeSpec, key: str, partners: Sequence[str]) -> str | None:
    """The one of `partners` that goes with `key`. A unit with neither lacks that mode."""
    given = [partner for partner in partners if getattr(spec, partner) is not None]
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, and not both")
    if given and getattr(spec, key) is None:
        raise InputError(f"{key} is missing; add it")
    if not given and getattr(spec, key) is not None:
        raise InputError(f"{partners[0]} is missing; add it, or {' or '.join(partners[1:])}")
    return given[0] if given else None


def _power_mw(spec: UnitTypeSpec, key: str, heads_m: Sequence[float] | None) -> Curves:
    given, flows = getattr(spec, key), spec.discharge_m3s or []
    counts, flow_counts = [len(row) for row in given], [len(row) for row in flows]
    if counts != flow_counts and (key != "power_mw" or heads_m):
        raise InputError(
            f"the rows of {key} have {counts} values and those of discharge_m3s {flow_counts}; "
            "give a value for each discharge"
        )
    if heads_m and len(set(counts)) > 1:
        raise InputError(f"the rows of discharge_m3s have {counts} values; give as many at every head")
    if key == "mw_per_m3s":
        given = [np.multiply(*row).tolist() for row in zip(flows, given, strict=True)]
    if heads_m and key == "efficiency":
        _check_efficiency(key, np.array(given), heads_m)
        given = (MW_PER_M3S_M * np.array(given) * np.array(flows) * np.array(heads_m)[:, None]).tolist()
    return tuple(map(tuple, given))


def _pump_m3_per_mwh(spec: UnitTypeSpec, key: str, heads_m: Sequence[float] | None) -> tuple[float, ...]:
    given = getattr(spec, key)
    if key == "pump_m3_per_mwh":
        return tuple(given)
    refuse_first(numbers("pump_mw", spec.pump_mw, 1, limits.HEAD_RANGES, positive=True))
    count = len(spec.pump_mw or ())
    refuse_first(numbers(key, given, count, count, positive=True))
    if key == "pump_m3s":
        return tuple((3600 * np.array(given) / np.array(spec.pump_mw)).tolist())
    assert heads_m is not None
    _check_efficiency(key, np.array(given), heads_m)
    return tuple((3600 * np.array(given) / (MW_PER_M3S_M * np.array(heads_m))).tolist())


def _check_efficiency(key: str, efficiency: Any, heads_m: Sequence[float]) -> None:
    """`efficiency` has a row for each head."""
    if len(wrong := np.argwhere((efficiency < 0) | (efficiency > 1))):
        head, *point = wrong[0]
        value = efficiency[tuple(wrong[0])]
        place = f"{key} at a head of {heads_m[head]:g} m" + "".join(f", point {at + 1}," for at in point)
        hint = f": {value:g}% is {value / 100:g}" if 2 < value <= 100 else ""
        raise InputError(f"{place} is {value:g}; give a share from 0 to 1{hint}")


def _clear_of_zero(kind: UnitType) -> UnitType:
    """With each first point at 0 MW moved along its curve."""
    least_mw = _LEAST_SHARE * max([0.0, *kind.pump_mw, *(mw for curve in kind.power_mw for mw in curve)])
    flows, powers = list(kind.discharge_m3s), list(kind.power_mw)
    for index, (flow, power) in enumerate(zip(kind.discharge_m3s, kind.power_mw, strict=False)):
        if len(flow) == len(power) > 1 and power[0] == 0 < power[1] and 0 <= flow[0] < flow[1]:
            first_mw = least_mw if least_mw < power[1] else power[1] / 2
            flows[index] = (float(np.interp(first_mw, power[:2], flow[:2])), *flow[1:])
            powers[index] = (first_mw, *power[1:])
    pump_min_mw = kind.pump_min_mw and tuple(mw or least_mw for mw in kind.pump_min_mw)
    return replace(kind, discharge_m3s=tuple(flows), power_mw=tuple(powers), pump_min_mw=pump_min_mw)
