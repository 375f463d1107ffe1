"""The problem that is left part of the way through a window."""

from __future__ import annotations

import math

from psu_env.core.layout import LONG_AGO, NO_HISTORY, State
from psu_env.scenario import Scenario
from psu_env.scenario.start import PlantStart, Start


def start_at(scenario: Scenario, state: State, copy: int = 0) -> Start:
    """One copy of a state, as a start for another window."""
    volumes_mm3 = {
        lake.name: 0.0 if lake.boundless else min(max(volume_mm3, lake.min_mm3), lake.max_mm3)
        for lake, volume_mm3 in zip(
            scenario.reservoirs, state.stores["volume_mm3"][copy].tolist(), strict=True
        )
    }
    plants, end = {}, 0
    for index, plant in enumerate(scenario.plants):
        own, end = slice(end, end + plant.units), end + plant.units
        modes, runs = tuple(state.modes[copy, own].tolist()), state.runs[copy, own]
        start = PlantStart(None if NO_HISTORY in modes else modes)
        if plant.has_time_rules:
            start = start._replace(initial_starts_today=int(state.starts_today[copy, index]))
            if start.initial_modes is not None:
                hours = tuple(
                    None if steps >= LONG_AGO else scenario.to_hours(steps)
                    for steps in runs["steps"].tolist()
                )
                start = start._replace(
                    initial_mode_h=hours, initial_last_modes=tuple(runs["last_mode"].tolist())
                )
        plants[plant.name] = start._replace(
            initial_reserve_mw=_blocks_under_way(scenario, state, copy, index)
        )
    history = zip(scenario.thermal_names, state.thermal_steps[copy].tolist(), strict=True)
    thermal_h = {name: scenario.to_hours(steps) or None for name, steps in history}
    if not scenario.has_ramps:
        return Start(volumes_mm3, plants, thermal_h)
    spare_mw = max(float(state.spare_reserve_mw[copy, 0]), 0.0)
    return Start(volumes_mm3, plants, thermal_h, _outputs_mw(scenario, state, copy), spare_mw)


def _outputs_mw(scenario: Scenario, state: State, copy: int) -> dict[str, tuple[float, float]]:
    """The output and the reserve of each thermal unit whose output is known."""
    known = {}
    for unit, output, steps in zip(
        scenario.fleet, state.outputs[copy], state.thermal_steps[copy], strict=True
    ):
        if not math.isnan(output["mw"]):
            output_mw = min(unit.mw[0] + output["mw"], unit.mw[-1]) if steps > 0 else 0.0
            known[unit.name] = float(output_mw), max(float(output["reach_mw"] - output["mw"]), 0.0)
    return known


def _blocks_under_way(scenario: Scenario, state: State, copy: int, plant: int) -> tuple[float | None, ...]:
    """What a plant must go on holding of each reserve product; empty if it may choose them all anew."""
    step = int(state.clock["step"][copy])
    row = int(state.clock["start_row"][copy]) + step
    if step == 0:
        return scenario.plants[plant].initial_reserve_mw
    if row >= len(scenario.series):
        return ()
    held_mw = state.held_mw[copy].reshape(len(scenario.plants), len(scenario.products))[plant].tolist()
    goes_on = [not scenario.series_starts_block(product)[row] for product in scenario.products]
    return tuple(mw if on else None for mw, on in zip(held_mw, goes_on, strict=True)) if any(goes_on) else ()


def remaining_scenario(scenario: Scenario, state: State, copy: int = 0) -> Scenario:
    """The problem that is left from a state of the scenario on, with the same targets and penalties.

    Its steps cost what they do in the whole problem, but for a constant where water has an end value.
    """
    return scenario.later(int(state.clock["step"][copy])).with_start(start_at(scenario, state, copy))
