"""Invented plants as users have them, written as scenario files and loaded as a user's would be."""

from __future__ import annotations

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from families import series
from psu_env import InputWarning, Scenario, load_scenario

Keys = dict[str, Any]  # one table of a scenario file

MW_PER_M3S_AND_M = 9.81e-3
MM3_PER_M3S_HOUR = 0.0036
STORAGE_H = (6, 20, 4, 1000, 8, 100, 10)  # at full flow; seven, so that each meets every number of units
# (upper, lower) for each plant of a cascade, with the lakes numbered downhill.
LAYOUTS = (
    ((0, 1), (1, 2), (0, 2)),
    ((0, 1), (1, 2), (2, 3), (0, 3)),
    ((0, 1), (0, 1), (1, 2), (1, 2)),
    ((0, 1), (1, 3), (0, 2), (2, 3)),
)


class Site(NamedTuple):
    reservoirs: list[Keys]
    plants: list[Keys]


def single_plant(seed: int, step_min: int, rules: bool | None = None) -> Scenario:
    """One to six units, from a pond to a seasonal lake. By default three in four have operating rules."""
    own, rng = single_site(seed, rules)
    return in_market(f"plant {seed}", [own], series.prices(rng, step_min), step_min)


def single_site(seed: int, rules: bool | None = None) -> tuple[Site, np.random.Generator]:
    """The keys of `single_plant`, and the generator from which its prices are then drawn."""
    rng = np.random.default_rng([1, seed])
    rules = seed % 4 != 3 if rules is None else rules
    return site("hill", rng, 1 + (seed + 2) % 6, STORAGE_H[seed % len(STORAGE_H)], rules), rng


def pond_with_reserve(seed: int, step_min: int) -> Scenario:
    """A few hours of water, which must also back the spinning reserve that the plant is paid for."""
    rng = np.random.default_rng([2, seed])
    own = site("pond", rng, 1 + seed % 3, rng.uniform(2.5, 5), rules=seed % 4 == 3)
    reserve = {"price": rng.uniform(8, 40), "duration_h": float(rng.choice([0.5, 1, 2]))}
    return in_market(f"pond {seed}", [own], series.prices(rng, step_min), step_min, reserve)


def portfolio(seed: int, step_min: int, plants: int = 20) -> Scenario:
    """Unlike plants that share a market, and no water."""
    rng = np.random.default_rng([3, seed])
    sites = [
        site(f"site_{index}", rng, int(rng.integers(1, 7)), rng.choice(STORAGE_H), rules=rng.random() < 0.5)
        for index in range(plants)
    ]
    return in_market(f"portfolio {seed}", sites, series.prices(rng, step_min), step_min)


def cascade(seed: int, step_min: int) -> Scenario:
    """Three or four lakes of about half a day's flow, none of which a plant has to itself."""
    rng = np.random.default_rng([4, seed])
    layout = LAYOUTS[seed % len(LAYOUTS)]
    floors_m = rng.uniform(150, 300, 1 + max(lower for _, lower in layout)).cumsum()[::-1]
    lakes = [
        _lake(f"lake_{index}", rng.uniform(4, 10), floor_m, rng.uniform(8, 20), filled=0.5)
        for index, floor_m in enumerate(floors_m)
    ]
    plants = [
        _plant(
            f"plant_{index}", lakes[upper], lakes[lower], int(rng.integers(2, 4)), rng.uniform(40, 65), rng
        )
        for index, (upper, lower) in enumerate(layout)
    ]
    return in_market(f"cascade {seed}", [Site(lakes, plants)], series.prices(rng, step_min), step_min)


def site(
    name: str,
    rng: np.random.Generator,
    units: int,
    storage_h: float,
    rules: bool,
    unit_mw: float | None = None,
) -> Site:
    """A plant with two reservoirs of its own. The lower may be a river, and a stream may feed the upper."""
    head_m = rng.uniform(90, 700)
    unit_mw = unit_mw or rng.uniform(40, 330)
    flow_m3s = unit_mw / (0.9 * MW_PER_M3S_AND_M * head_m)
    size_mm3 = storage_h * units * flow_m3s * MM3_PER_M3S_HOUR
    filled = rng.uniform(0.3, 0.7)
    upper = _lake(f"{name}_upper", size_mm3, 100 + head_m, head_m * rng.uniform(0.02, 0.09), filled)
    lower = _lake(f"{name}_lower", size_mm3 * rng.uniform(1.1, 3), 100, head_m * rng.uniform(0.01, 0.04), 0.5)
    lower |= {"end": "free", "initial_mm3": lower["volume_mm3"][-1] * (1 - filled)}
    if rng.random() < 0.35:
        lower = {"name": lower["name"], "level_m": 100.0}
        upper["inflow_m3s"] = units * flow_m3s * rng.uniform(0, 0.12)
    plant = _plant(name, upper, lower, units, flow_m3s, rng)
    if rules:
        _add_operating_rules(plant, units, unit_mw, rng)
    return Site([upper, lower], [plant])


def in_market(
    name: str, sites: list[Site], prices: series.FloatArray, step_min: int, reserve: Keys | None = None
) -> Scenario:
    lines = _lines({"name": name, "currency": "EUR", "step_min": step_min})
    for reservoir in (each for own in sites for each in own.reservoirs):
        lines += ["[[reservoirs]]", *_lines(reservoir)]
    for plant in (each for own in sites for each in own.plants):
        lines += ["[[plants]]", *_lines({key: plant[key] for key in plant if key != "unit_types"})]
        for unit_type in plant["unit_types"]:
            lines += ["[[plants.unit_types]]", *_lines(unit_type)]
    if reserve is not None:
        lines += ["[reserve]", *_lines(reserve)]
    lines += ["[grid]", 'kind = "market"']
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        path = Path(folder, "scenario.toml")
        path.write_text("\n".join(lines), encoding="utf-8")
        return load_scenario(path, prices=prices, currency="EUR")


def _lines(keys: Keys) -> list[str]:
    """Numbers, text and lists of them are written alike in TOML and JSON."""
    return [f"{key} = {json.dumps(np.asarray(value).tolist())}" for key, value in keys.items()]


def _lake(name: str, size_mm3: float, floor_m: float, depth_m: float, filled: float) -> Keys:
    return {
        "name": name,
        "volume_mm3": size_mm3 * np.array([0, 0.5, 1]),
        "level_m": floor_m + depth_m * np.array([0, 0.6, 1]),
        "initial_mm3": filled * size_mm3,
        "end": "initial",
    }


def _plant(
    name: str, upper: Keys, lower: Keys, units: int, flow_m3s: float, rng: np.random.Generator
) -> Keys:
    """Curves at three heads or, for one plant in six, in three ranges. Some pumps have variable speed."""
    least_m = np.min(upper["level_m"]) - np.max(lower["level_m"])
    most_m = np.max(upper["level_m"]) - np.min(lower["level_m"])
    plant = {"name": name, "upper": upper["name"], "lower": lower["name"]}
    if rng.random() < 1 / 6:
        edges_m = np.linspace(least_m, most_m, 4)
        heads_m = (edges_m[1:] + edges_m[:-1]) / 2
        plant["head_edges_m"] = edges_m[1:-1]
    else:
        heads_m = plant["heads_m"] = np.linspace(least_m, most_m, 3)
    variable = int(rng.choice([0, 0, units // 2, units]))
    counts = {False: units - variable, True: variable}
    plant["unit_types"] = [
        _unit_type(count, heads_m, flow_m3s, varies, rng) for varies, count in counts.items() if count
    ]
    return plant


def _unit_type(
    count: int, heads_m: series.FloatArray, flow_m3s: float, variable_speed: bool, rng: np.random.Generator
) -> Keys:
    relative_head = heads_m / heads_m[1]
    least_share = rng.uniform(0.25, 0.4) if variable_speed else rng.uniform(0.4, 0.6)
    shares = np.linspace(least_share, 1, rng.integers(3, 5))
    efficiency = rng.uniform(0.89, 0.93) - rng.uniform(0.35, 0.6) * (shares - rng.uniform(0.8, 0.92)) ** 2
    discharge_m3s = flow_m3s * np.outer(relative_head**0.5, shares)
    power_mw = MW_PER_M3S_AND_M * heads_m[:, None] * discharge_m3s * efficiency
    pump_mw = power_mw[1, -1] * rng.uniform(0.95, 1.1) * relative_head**-0.4
    keys = {
        "units": count,
        "discharge_m3s": discharge_m3s,
        "power_mw": power_mw,
        "pump_mw": pump_mw,
        "pump_m3_per_mwh": 3600 * rng.uniform(0.86, 0.91) / (MW_PER_M3S_AND_M * heads_m),
    }
    return keys | ({"pump_min_mw": rng.uniform(0.6, 0.75) * pump_mw} if variable_speed else {})


def _add_operating_rules(plant: Keys, units: int, unit_mw: float, rng: np.random.Generator) -> None:
    """The rules on time last longer than an hour, and the starts allow fewer cycles than the prices offer."""
    plant["initial_modes"] = ["off"] * units
    plant["max_starts_per_day"] = round(units * rng.uniform(2, 3.4))
    plant["pump_fee_per_mwh"] = rng.uniform(0, 3)
    if units > 1 and rng.random() < 0.4:
        plant["max_import_mw"] = (units - 0.3) * unit_mw
    for unit_type in plant["unit_types"]:
        unit_type["min_run_h"] = rng.choice([1.5, 2, 3])
        unit_type["min_rest_h"] = rng.choice([0, 0.5, 1, 2])
        unit_type["reversal_pause_h"] = rng.choice([0.5, 1.5])
        unit_type["turbine_start_cost"] = unit_mw * rng.uniform(0.5, 3)
        unit_type["pump_start_cost"] = unit_mw * rng.uniform(1, 4)
        if rng.random() < 0.4:
            unit_type["forbidden_mw"] = [[0.62 * unit_mw, 0.72 * unit_mw]]
