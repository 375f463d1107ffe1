"""The environments' render modes: text, a picture, or that picture in a window."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from psu_env.core.layout import Array
from psu_env.envs.simulator import Simulator
from psu_env.replay.events import Violation
from psu_env.replay.readout import clock_text, plant_readouts, reservoir_readouts, series_text
from psu_env.replay.rollout import Trajectory
from psu_env.replay.summary import money, printable


class Renderer:
    """Each frame follows from the episode so far, so it stays right after `set_state` or skipped steps."""

    def __init__(self, mode: str, frames_per_s: float) -> None:
        self._mode = mode
        self._frames_per_s = frames_per_s
        self._window: _Window | None = None

    def render(self, played: Trajectory, events: list[Violation], simulator: Simulator) -> str | Array | None:
        """`events` are those of the last step."""
        faults = [f"{event.rule} at {printable(event.where)}: {event.reason}" for event in events]
        if self._mode == "ansi":
            return _text(played, faults)
        if self._mode == "rgb_array":
            return _picture(_as_known(played, simulator), faults)
        self._window = self._window or _Window()
        if self._window.is_open:
            self._window.show(_picture(_as_known(played, simulator), faults), self._frames_per_s)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._window = None


def _as_known(played: Trajectory, simulator: Simulator) -> Trajectory:
    """Under a forecast a picture shows that forecast, since an agent may learn from pictures."""
    scenario = played.scenario
    if scenario.forecast is None:
        return played
    now, rows = scenario.start_row + len(played.requested_mw), len(scenario.series)
    series, renewables = (
        np.append(np.broadcast_to(truth, rows)[:now], ahead[0])
        for truth, ahead in zip(
            (scenario.series, scenario.renewables), simulator.known(rows - now), strict=True
        )
    )
    return replace(played, scenario=replace(scenario, series=series, renewables=renewables))


def _picture(played: Trajectory, faults: list[str]) -> Array:
    from psu_env.plots.frame import draw_frame  # matplotlib is slow to import

    return draw_frame(played, _headline(played), faults)


def _headline(played: Trajectory) -> list[str]:
    scenario, step = played.scenario, len(played.requested_mw)
    now = ["ended"] if step == scenario.steps else [clock_text(scenario, step), series_text(scenario, step)]
    return [
        "  ".join(
            filter(
                None,
                [
                    f"hour {scenario.to_hours(step):.6g} of {scenario.hours:.6g}",
                    *now,
                    printable(scenario.name),
                ],
            )
        ),
        f"cost so far {money(played.cost, printable(scenario.currency))}",
    ]


def _text(played: Trajectory, faults: list[str]) -> str:
    scenario, step = played.scenario, len(played.requested_mw)
    reservoirs = reservoir_readouts(scenario, played.states, step)
    plants = plant_readouts(scenario, played.states, step)
    width = max(len(name) for name in ["", *(r.name for r in reservoirs), *(p.name for p in plants)])
    lines, period = _headline(played), "hour" if scenario.step_min == 60 else "step"
    for name, level_m, volume_mm3, fill in reservoirs:
        bar = "~" * 20 if math.isnan(fill) else "#" * round(20 * fill)  # a river has no fill
        lines.append(f"{name:<{width}}  [{bar:.<20}] {level_m:z8.2f} m {volume_mm3:z10.3f} Mm³")
    for plant, table in zip(plants, played.tables.plants, strict=True):
        in_range = f", range {plant.range}, {plant.edge}" if plant.range else ""
        lines.append(f"{plant.name:<{width}}  head {plant.head_m:.2f} m{in_range}")
        if step:
            power_mw = played.outcomes.units["power_mw"][-1, table["first_unit"] : table["end_unit"]]
            lines.append(f"{'':<{width}}  last {period} {' '.join(f'{mw:z6.1f}' for mw in power_mw)} MW")
    if step and scenario.thermal_names:
        running = int((played.states.thermal_steps[step] > 0).sum())
        lines.append(f"{running} of {len(scenario.thermal_names)} thermal units ran")
    return "\n".join([*lines, *(f"! {fault}" for fault in faults), ""])


class _Window:
    """A matplotlib window. With no screen, or once the user has closed it, the episode goes on without."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        from psu_env.plots.frame import HEIGHT, WIDTH

        self._pyplot, self._image = pyplot, None
        self._figure: Any = None
        try:
            self._figure = pyplot.figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        except Exception as error:  # each toolkit has its own error for a missing display
            logging.getLogger(__name__).debug("no window: %s", error)
        if self._figure is None or self._figure.canvas.required_interactive_framework is None:
            self.close()
            logging.getLogger(__name__).warning(
                "render_mode='human' found no screen or no window toolkit (tkinter, Qt), and shows nothing; "
                "use 'ansi' or 'rgb_array'"
            )

    @property
    def is_open(self) -> bool:
        return self._figure is not None and self._pyplot.fignum_exists(self._figure.number)

    def show(self, frame: Array, frames_per_s: float) -> None:
        if self._image is None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(frame)
            self._figure.canvas.manager.set_window_title("psu-env")
            self._figure.show()
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(1 / frames_per_s)

    def close(self) -> None:
        if self._figure is not None:
            self._pyplot.close(self._figure)
        self._figure = None
