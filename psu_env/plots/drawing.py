"""Draw panels with matplotlib. Pyplot is not used, so no window opens and no figure is left behind."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from psu_env.errors import InputError
from psu_env.files.atomic import atomic_path
from psu_env.plots.panels import GREY, Panel, Series
from psu_env.plots.reading import day_starts, length_h, local_times, step_h
from psu_env.replay.summary import clock_texts, hour_text, printable

WIDTH_INCHES = 10.0
DPI = 130
TEXT_POINTS = 8.5
DENSE_STEPS = 1000


class NotebookFigure(Figure):
    """Shows itself in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def literal(text: object) -> str:
    """Users' text, with no dollar sign read as mathematics."""
    return printable(text).replace("$", r"\$")


def figure_or_new(figure: Any, height_inches: float) -> Figure:
    if figure is not None:
        return figure
    return NotebookFigure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a picture whole or not at all, in the format that its name ends in."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"{path}: cannot be written as a picture; end its name in .png, .pdf or .svg")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=DPI)


def draw_panels(dataset: xr.Dataset, panels: Sequence[Panel], figure: Any = None) -> Figure:
    """Panels one above the other, on one axis of hours."""
    heights = [panel.height for panel in panels]
    figure = figure_or_new(figure, 0.6 + 0.3 * len(panels) + 1.3 * sum(heights))
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        _draw_panel(axes, panel, dataset["boundary"].values)
    _label_hours(column[-1], dataset)
    return figure


def tidy(axes: Axes, title: str, units: str) -> None:
    axes.set_title(literal(title), loc="left", fontsize=TEXT_POINTS + 1.5, fontweight="bold")
    axes.set_ylabel(literal(units), fontsize=TEXT_POINTS)
    axes.tick_params(labelsize=TEXT_POINTS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.6)
    axes.set_axisbelow(True)


def _draw_panel(axes: Axes, panel: Panel, hours: np.ndarray) -> None:
    tidy(axes, panel.title, panel.units)
    handles = {series.label: _draw_series(axes, series, hours) for series in panel.series}
    for value, label in panel.guides:
        axes.axhline(value, color=GREY, linewidth=0.7, linestyle="--" if label else "-")
        if label:
            place = axes.get_yaxis_transform()
            axes.text(1.005, value, label, transform=place, va="center", size=7.5)
    if panel.ticks:
        values = [value for value, _ in panel.ticks]
        axes.set_yticks(values, [literal(label) for _, label in panel.ticks])
        axes.set_ylim(min(values) - 0.55, max(values) + 0.55)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:z,.10g}"))
    if panel.keyed:
        handles.pop("", None)
        labels = [literal(label) for label in handles]
        axes.legend(
            handles.values(),
            labels,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=min(len(labels), 6 if sum(map(len, labels)) < 62 else 3),
            frameon=False,
            fontsize=TEXT_POINTS,
            borderaxespad=0,
            columnspacing=1.2,
        )


def _draw_series(axes: Axes, series: Series, hours: np.ndarray) -> Any:
    """`hours` are those of the boundaries between steps."""
    values = series.values
    style: dict[str, Any] = {"color": series.colour, "linewidth": 1.2 if len(values) < DENSE_STEPS else 0.5}
    style["linestyle"] = (0, series.dash) if series.dash else "-"
    if series.kind == "marks":
        hollow: dict[str, Any] = {"markerfacecolor": "none", "markersize": 5, "clip_on": False, "zorder": 3}
        return axes.plot(hours, values, series.marker, color=series.colour, **hollow)[0]
    if series.kind == "line":
        return axes.plot(hours, values, **style)[0]
    values = np.append(values, values[-1])
    if series.kind == "step":
        return axes.plot(hours, values, drawstyle="steps-post", **style)[0]
    base = np.broadcast_to(series.base, series.values.shape)
    narrow = len(values) >= DENSE_STEPS and not series.hatch  # bars under a pixel wide would fade away
    return axes.fill_between(
        hours,
        values,
        np.append(base, base[-1]),
        step="post",
        facecolor=series.colour,
        edgecolor=series.colour if narrow else "#444444",
        hatch=series.hatch * 3 or None,
        linewidth=0.3 * narrow,
    )


def _label_hours(axes: Axes, dataset: xr.Dataset) -> None:
    days, time = day_starts(dataset), local_times(dataset)
    axes.set_xlim(0, length_h(dataset))
    if len(days) >= 3:
        if time is not None and len(days) > 120:
            days = [(step, f"{time[step]:%b %Y}") for step, _ in days if time[step].day == 1]
        ticks = {step * step_h(dataset): date for step, date in days[:: -(-len(days) // 8)]}
        axes.set_xticks(list(ticks), [f"{hour_text(hour)}\n{date}".strip() for hour, date in ticks.items()])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, steps=[1, 2, 3, 6, 10]))
        if time is not None:
            axes.xaxis.set_major_formatter(lambda hour, _: f"{hour_text(hour)}\n{_clock_at(time[0], hour)}")
    start = "" if time is None else f", from {time[0]:%Y-%m-%d %H:%M} {time[0].tzname() or ''}".rstrip()
    axes.set_xlabel(f"hour{start}", fontsize=TEXT_POINTS)


def _clock_at(first: pd.Timestamp, hour: float) -> str:
    return clock_texts(pd.DatetimeIndex([first + pd.Timedelta(hours=hour)]), "%H:%M")[0]
