"""One moment of a state, as the renderer and the stepper show it."""

from __future__ import annotations

import math
from typing import NamedTuple

from psu_env.core.layout import State
from psu_env.replay.summary import clock_texts, money_per, printable
from psu_env.scenario import Scenario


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
