"""One moment of a state, as the renderer and the stepper show it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from psu_env.core.layout import State
from psu_env.core.storage_tables import all_curves
from psu_env.replay.rollout import Trajectory
from psu_env.replay.summary import clock_texts, money_per, printable
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray, Scenario
from psu_env.scenario.net_head import net_head_m


class ReservoirReadout(NamedTuple):
    name: str
    level_m: float
    volume_mm3: float
    fill: float  # share of the usable volume; NaN for a river or the sea


class PlantReadout(NamedTuple):
    name: str
    head_m: float
    range: str  # this and the next are empty for a smooth plant
    edge: str  # the distance to the nearest edge, in words


def reservoir_readouts(scenario: Scenario, state: State, copy: int) -> list[ReservoirReadout]:
    return [
        ReservoirReadout(
            printable(reservoir.name),
            store["level_m"],
            store["volume_mm3"],
            math.nan
            if reservoir.boundless
            else (store["volume_mm3"] - reservoir.min_mm3) / reservoir.usable_mm3,
        )
        for reservoir, store in zip(scenario.reservoirs, state.stores[copy], strict=True)
    ]


def plant_readouts(scenario: Scenario, state: State, copy: int) -> list[PlantReadout]:
    readouts = []
    for plant, (head_m, index) in zip(scenario.plants, state.heads[copy].tolist(), strict=True):
        edge = "head is ignored" if scenario.fixed_range else _nearest_edge(plant.head_edges_m, head_m, index)
        shown = ("", "") if plant.smooth else (f"{index + 1}/{plant.ranges}", edge)
        readouts.append(PlantReadout(printable(plant.name), head_m, *shown))
    return readouts


def net_heads_m(played: Trajectory, steps: slice = slice(None)) -> FloatArray:
    """[step, plant]: the head that the units work at, which is that of the step's start for an idle plant."""
    scenario, plant_of = played.scenario, played.tables.units["plant"]
    heads_m = played.states.heads["head_m"][:-1][steps].copy()
    unit_m3s = played.outcomes.units["water_mm3"][steps] / (MM3_PER_M3S_HOUR * scenario.step_h)
    for index, plant in enumerate(scenario.plants):
        flow_m3s = unit_m3s[:, plant_of == index].sum(axis=1)
        heads_m[:, index] = net_head_m(scenario, plant, heads_m[:, index], flow_m3s)
    return heads_m


def curve_if_running(played: Trajectory, step: int, unit: int, mode: int) -> Any:
    """The CURVE record that a unit would have in a mode (1 or -1), if the others did as they do."""
    units, power_mw = played.tables.units, played.outcomes.units["power_mw"][step]
    index = units["plant"][unit]
    plant = played.tables.plants[index]
    running = (units["plant"] == index) & (power_mw * mode > 0) | (np.arange(len(units)) == unit)
    flow_class = max(units["flow_weight"][running].sum() - 1, 0) // plant["class_width"]
    by_range = all_curves(played.tables, unit)[min(flow_class, plant["flow_classes"] - 1)]
    return by_range[played.states.heads["range_index"][step, index]]


def _nearest_edge(edges_m: tuple[float, ...], head_m: float, range_index: int) -> str:
    sides = []
    if range_index > 0:
        sides.append((head_m - edges_m[range_index - 1], f"above range {range_index}"))
    if range_index < len(edges_m):
        sides.append((edges_m[range_index] - head_m, f"below range {range_index + 2}"))
    if not sides:
        return "no edges"
    distance_m, side = min(sides)
    return f"{distance_m:z.{2 if distance_m >= 0.01 else 4}f} m {side}"


def clock_text(scenario: Scenario, step: int) -> str:
    """The start of a step on the local clock; empty if the series has no times."""
    return "" if scenario.time is None else clock_texts(scenario.time[[step]])[0]


def series_text(scenario: Scenario, step: int) -> str:
    value = scenario.series[scenario.start_row + step]
    if scenario.grid == "market":
        return f"price {value:z,.2f} {money_per(printable(scenario.currency), 'MWh')}"
    return f"load {value:z,.0f} MW"


def mode_text(power_mw: float) -> str:
    return "gen" if power_mw > 0 else "pump" if power_mw < 0 else "off"
