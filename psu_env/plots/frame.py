"""An episode so far as one picture. Drawn with Pillow, since matplotlib is too slow for video."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from psu_env.core.layout import Array
from psu_env.plots.panels import GENERATING, GREY, INK, PUMPING, shortened
from psu_env.plots.wording import step_noun
from psu_env.replay.readout import plant_readouts, reservoir_readouts
from psu_env.replay.rollout import Trajectory
from psu_env.replay.summary import money_per, printable
from psu_env.scenario import FloatArray

WIDTH, HEIGHT = 880, 528  # multiples of 16, as video codecs like
_LEFT, _RIGHT, _SIDE = 70, 570, 600
_PALE, _RED = "#e0e0e0", "#a01414"


def draw_frame(played: Trajectory, headline: list[str], faults: list[str]) -> Array:
    """RGB bytes, [row, column, channel]."""
    picture = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(picture)
    _write(pen, 12, 8, headline[0], size=16)
    _write(pen, 12, 30, headline[1], size=14)
    _draw_window(pen, played)
    _draw_units(pen, played)
    _draw_water(pen, played)
    shown = faults if len(faults) <= 3 else [*faults[:2], f"and {len(faults) - 2} more"]
    for row, fault in enumerate(shown):
        _write(pen, 12, 474 + 16 * row, f"! {fault}", _RED)
    return np.array(picture)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    file = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.BASIC)


def _write(
    pen: ImageDraw.ImageDraw,
    x: float,
    y: float,
    text: str,
    ink: str = INK,
    size: int = 12,
    anchor: str = "la",
) -> None:
    pen.text((x, y), text, ink, _font(size), anchor)


def _axes(pen: ImageDraw.ImageDraw, title: str, top: int, bottom: int, low: float, high: float) -> None:
    _write(pen, _LEFT, top - 17, title)
    pen.rectangle((_LEFT, top, _RIGHT, bottom), outline=_PALE)
    _write(pen, _LEFT - 5, top, f"{high:z,.0f}", size=11, anchor="rt")
    _write(pen, _LEFT - 5, bottom, f"{low:z,.0f}", size=11, anchor="rs")


def _draw_window(pen: ImageDraw.ImageDraw, played: Trajectory) -> None:
    """The whole window's load or price, and the storage's net power up to now."""
    scenario, net_mw = played.scenario, played.outcomes.totals["net_mw"]
    series, now = scenario.in_window(scenario.series), len(net_mw)
    x = np.linspace(_LEFT, _RIGHT, scenario.steps + 1)
    most_mw = max(float(scenario.ratings_mw.sum()), 1.0)
    market = scenario.grid == "market"
    margin = 1.0 if market else most_mw / 2
    past = series[:now] if market else series[:now] - net_mw
    low, high = past.min(initial=series.min() - margin), past.max(initial=series.max() + margin)

    def steps(values: FloatArray) -> list[float]:
        y = np.interp(values, (low, high), (230, 78))
        return np.column_stack([x[: len(y)], y, x[1 : len(y) + 1], y]).ravel().tolist()

    per_mwh = money_per(printable(scenario.currency), "MWh")
    title = f"Price, {per_mwh}" if market else "Load (thin) and after storage, MW"
    _axes(pen, title, 78, 230, low, high)
    pen.line(steps(series), GREY)
    if now:
        pen.line(steps(past), INK, 2)
    _axes(pen, "Storage, MW: generating up, pumping down", 256, 340, -most_mw, most_mw)
    for at in np.flatnonzero(net_mw).tolist():
        y = 298 - 42 * net_mw[at] / most_mw
        pen.rectangle((x[at], min(y, 298), x[at + 1], max(y, 298)), GENERATING if y < 298 else PUMPING)
    pen.line((_LEFT, 298, _RIGHT, 298), GREY)
    for top, bottom in ((78, 230), (256, 340)):
        pen.line((x[now], top, x[now], bottom), _RED)
    hours = int(scenario.hours)
    apart_h = 24 * -(-hours // 192) if hours >= 48 else max(-(-hours // 8), 1)
    for hour in range(0, hours + 1, apart_h):
        _write(pen, x[scenario.to_steps(hour)], 343, f"{hour} h", size=11, anchor="ma")


def _draw_units(pen: ImageDraw.ImageDraw, played: Trajectory) -> None:
    scenario, power_mw = played.scenario, played.outcomes.units["power_mw"]
    if not scenario.plants:
        return
    most_mw, width = float(scenario.ratings_mw.max()), (_RIGHT - _LEFT) / len(scenario.unit_names)
    _axes(pen, f"Each unit in the last {step_noun(scenario.step_min)}, MW", 382, 452, -most_mw, most_mw)
    for unit, mw in enumerate(power_mw[-1] if len(power_mw) else ()):
        x, y = _LEFT + width * unit, 417 - 35 * mw / most_mw
        box = (x + 0.15 * width, min(y, 417), x + 0.85 * width, max(y, 417))
        pen.rectangle(box, GENERATING if mw > 0 else PUMPING)
    pen.line((_LEFT, 417, _RIGHT, 417), GREY)
    for plant, first in zip(scenario.plants, played.tables.plants["first_unit"], strict=True):
        x, letters = _LEFT + width * first, int(width * plant.units / 7)
        pen.line((x, 382, x, 466), GREY)
        if letters >= min(len(plant.name), 7):
            _write(pen, x + 4, 454, shortened(printable(plant.name), letters), size=11)


def _draw_water(pen: ImageDraw.ImageDraw, played: Trajectory) -> None:
    step, y = len(played.requested_mw), 61
    reservoirs = reservoir_readouts(played.scenario, played.states, step)
    plants = plant_readouts(played.scenario, played.states, step)
    for name, level_m, _, fill in reservoirs[:5]:
        _write(pen, _SIDE, y, shortened(name, 20))
        boundless = np.isnan(fill)
        _write(pen, WIDTH - 12, y, f"{level_m:.2f} m" + ("" if boundless else f", {fill:z.0%}"), anchor="ra")
        if not boundless:
            pen.rectangle((_SIDE, y + 17, WIDTH - 12, y + 29), _PALE)
            pen.rectangle((_SIDE, y + 17, _SIDE + (WIDTH - 12 - _SIDE) * max(fill, 0), y + 29), GENERATING)
        y += 39
    for plant in plants[:5]:
        _write(pen, _SIDE, y + 4, f"{shortened(plant.name, 20)}: head {plant.head_m:.2f} m")
        if plant.range:
            _write(pen, _SIDE, y + 19, f"range {plant.range}, {plant.edge}", "#555555")
        y += 39
    if len(reservoirs) > 5 or len(plants) > 5:
        _write(pen, _SIDE, y + 4, f"of {len(reservoirs)} reservoirs and {len(plants)} plants", "#555555")
