"""The public plots. `figure` is an optional Figure or SubFigure to draw into."""

from __future__ import annotations

import math
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from psu_env.errors import InputError
from psu_env.plots import panels
from psu_env.plots.difference import Difference
from psu_env.plots.panels import GREY, LINES, Panel, Series
from psu_env.plots.reading import at_step, chosen_plant, length_h, names, result_dataset, step_h
from psu_env.plots.regret import regret_panels, regret_sentences
from psu_env.plots.wording import large_sum, what_was_known
from psu_env.replay.summary import hour_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_power(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """The load before and after storage (in a market, the price), over the pumping and generating."""
    dataset = _result(dataset)
    shown = [panels.grid_panel(dataset), *panels.renewables_panels(dataset), panels.storage_panel(dataset)]
    return _draw(dataset, shown + panels.reserve_panels(dataset), figure)


def plot_week(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """An overview: the load or price, the storage's power, how full each reservoir is, and any spill."""
    dataset = _result(dataset)
    return _draw(dataset, panels.overview_panels(dataset), figure)


def plot_head(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """A plant's two levels, its head and, unless its curves are smooth, its range. By default the first."""
    dataset = _result(dataset)
    return _draw(dataset, panels.plant_panels(dataset, chosen_plant(dataset, plant)), figure)


def plot_units(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """Every unit's power by step, or only one plant's."""
    dataset = _result(dataset)
    return _draw(dataset, [panels.units_panel(_units_of(dataset, plant))], figure)


def plot_thermal(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """Thermal output, stacked by fuel."""
    dataset = _result(dataset)
    if "thermal_mw" not in dataset:
        raise InputError("plot_thermal: a market has no thermal fleet; use plot_power")
    return _draw(dataset, [replace(panels.thermal_panel(dataset), height=2.4)], figure)


def plot_values(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """The prices at which each plant runs, the marginal price and the water values: all from a solve."""
    dataset = _result(dataset)
    if not (shown := panels.threshold_panels(dataset) + panels.value_panels(dataset)):
        raise InputError("plot_values: this result has no marginal values; give the dataset of a solve")
    return _draw(dataset, shown, figure)


def plot_backtest(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """A backtest against perfect foresight, its forecast against the truth, and the reservoirs."""
    dataset = _result(dataset)
    if not (shown := panels.backtest_panels(dataset)):
        raise InputError("plot_backtest: this result is not a backtest's; use plot_week")
    return _titled(
        _draw(dataset, [*shown, panels.fill_panel(dataset)], figure), what_was_known(dataset.attrs)
    )


def plot_regret(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """Where a policy lost against the optimum, the forecast that it saw, and what the two did."""
    dataset = _result(dataset)
    if not (shown := regret_panels(dataset)):
        raise InputError("plot_regret: this result has no second schedule; give a benchmark's episode()")
    return _titled(_draw(dataset, shown, figure), " ".join(regret_sentences(dataset)))


def _titled(figure: Figure, text: str) -> Figure:
    from psu_env.plots.drawing import TEXT_POINTS, literal

    lines = textwrap.wrap(text, 125)
    figure.suptitle("\n".join(map(literal, lines)), fontsize=TEXT_POINTS + 1)
    return figure


def plot_comparison(
    first: xr.Dataset,
    second: xr.Dataset,
    labels: tuple[str, str] = ("first", "second"),
    *,
    plant: str | None = None,
    figure: Any = None,
) -> Figure:
    """Two results, for as long as both last: net power, a plant's head, and the difference in cost so far.

    The heading gives the difference and, for solves, its proven interval. The steps may differ.
    """
    from psu_env.plots.drawing import TEXT_POINTS, literal

    first, second = _result(first), _result(second)
    difference = Difference.of(first, second, "plot_comparison")
    sentences, shared_h = difference.sentences(labels), min(length_h(first), length_h(second))
    if length_h(first) != length_h(second):
        lengths = " and ".join(hour_text(length_h(one)) for one in (first, second))
        sentences.append(f"They last {lengths} hours; the first {hour_text(shared_h)} of each are drawn.")
    step_min = math.gcd(first.attrs["step_min"], second.attrs["step_min"])
    first, second = (_first_hours(at_step(one, step_min), shared_h) for one in (first, second))
    both = list(zip((first, second), labels, LINES, strict=False))
    net = [Series(label, one["net_mw"].values, "step", *style) for one, label, style in both]
    shown = [panels.grid_panel(first), Panel("Net power, pumping negative", "MW", net, [(0, "")], height=1.3)]
    if "load_mw" in first and "load_mw" in second:
        after = [Series(label, one["residual_mw"].values, "step", *style) for one, label, style in both]
        load = Series("load before storage", first["load_mw"].values, colour="#b5b5b5")
        shown[0] = Panel("Load after storage", "MW", [load, *after], height=1.3)
    if plant is not None or set(names(first, "plant")[:1]) & set(names(second, "plant")):
        plant = chosen_plant(second, chosen_plant(first, plant))
        heads = [
            Series(label, panels.head_panel(one, plant).series[0].values, "line", *style)
            for one, label, style in both
        ]
        shown.append(replace(panels.head_panel(first, plant), series=heads))
    noun, way = ("Profit", -1) if difference.as_profit else ("Cost", 1)
    extra = way * np.append(0.0, np.cumsum(second["cost"].values - first["cost"].values))
    title = f"{noun} so far: ends at {large_sum(extra[-1], difference.currency, signed=True)}"
    so_far = Series(f"{labels[1]} less {labels[0]}", extra, "line")
    figure = _draw(first, [*shown, Panel(title, second["cost"].units, [so_far], [(0, "")])], figure)
    lines = [literal(line) for text in sentences for line in textwrap.wrap(text, 135)]
    figure.suptitle("\n".join(lines), fontsize=TEXT_POINTS + 1)
    return figure


def _first_hours(dataset: xr.Dataset, hours: float) -> xr.Dataset:
    steps = round(hours / step_h(dataset))
    days = int(np.searchsorted(dataset["day_end_boundary"], hours)) + 1
    return dataset.isel(hour=slice(steps), boundary=slice(steps + 1), day=slice(days))


def plot_curves(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """Each type of unit's turbine curves by head, its forbidden zones, and the points used."""
    from psu_env.plots.drawing import figure_or_new

    dataset = _units_of(_result(dataset), plant)
    types: dict[tuple[str, bytes], list[int]] = {}
    for unit, name in enumerate(names(dataset, "unit_plant")):
        curves = dataset["curve_mw"].values[unit].tobytes() + dataset["curve_m3s"].values[unit].tobytes()
        if np.isfinite(dataset["curve_mw"].values[unit]).any():
            types.setdefault((name, curves), []).append(unit)
    if not types:
        raise InputError("plot_curves: these units only pump, so they have no turbine curves; use plot_units")
    columns = min(len(types), 2 if len(types) <= 4 else 3)
    rows = -(-len(types) // columns)
    figure = figure_or_new(figure, rows * (4.0 if columns < 3 else 2.8))
    for index, ((name, _), units) in enumerate(types.items(), start=1):
        _draw_curves(figure.add_subplot(rows, columns, index), dataset.isel(unit=units).sel(plant=name))
    return figure


def _draw_curves(axes: Axes, alike: xr.Dataset) -> None:
    from psu_env.plots.drawing import TEXT_POINTS, tidy

    units = names(alike, "unit")
    last = f" to {units[-1].rpartition('_')[2]}" if len(units) > 1 else ""
    tidy(axes, panels.shortened(units[0]) + last, "power, MW")
    axes.set_xlabel("discharge, m³/s", fontsize=TEXT_POINTS)
    if "forbidden_mw" in alike:
        for zone, (low_mw, high_mw) in enumerate(alike["forbidden_mw"][0].dropna("zone").values):
            axes.axhspan(low_mw, high_mw, color="#e6e6e6", zorder=0, label=None if zone else "forbidden zone")
    (_draw_smooth_curves if alike["smooth"] else _draw_ranges)(axes, alike)
    axes.legend(frameon=False, fontsize=TEXT_POINTS, loc="upper left", handlelength=3.5)


def _draw_ranges(axes: Axes, alike: xr.Dataset) -> None:
    power_mw, discharge_m3s = alike["power_mw"].values, alike["discharge_m3s"].values
    curves = zip(alike["curve_m3s"].values[0], alike["curve_mw"].values[0], strict=True)
    for index, (curve_m3s, curve_mw) in enumerate(curves):
        if np.isnan(curve_mw).all():
            continue
        colour, dash = LINES[index % len(LINES)]
        used = (power_mw > 0) & (alike["head_range"].values == index + 1)[:, None]
        style: dict[str, Any] = {"color": colour, "linestyle": (0, dash) if dash else "-", "linewidth": 1}
        marker: dict[str, Any] = {"marker": "os^Dv"[index % 5], "markerfacecolor": "none"}
        axes.plot(curve_m3s, curve_mw, marker=".", markersize=3, **style)
        axes.plot(discharge_m3s[used], power_mw[used], color=colour, linestyle="", markersize=7, **marker)
        label = f"range {index + 1}: {used.sum() * step_h(alike):,.6g} unit-hours"
        axes.plot([], [], label=label, **style, **marker)


def _draw_smooth_curves(axes: Axes, alike: xr.Dataset) -> None:
    """The curves at the least and the most head that the schedule meets."""
    head_m, running = alike["head_m"].values, alike["power_mw"].values > 0
    for step, (colour, dash) in zip(dict.fromkeys([head_m.argmax(), head_m.argmin()]), LINES, strict=False):
        curve = alike.isel(unit=0, range=int(alike["head_range"][step]) - 1)
        style: dict[str, Any] = {"color": colour, "linestyle": (0, dash) if dash else "-", "linewidth": 1}
        axes.plot(curve["curve_m3s"], curve["curve_mw"], label=f"head {head_m[step]:.1f} m", **style)
    label = f"{running.sum() * step_h(alike):,.6g} unit-hours"
    used = alike["discharge_m3s"].values[running], alike["power_mw"].values[running]
    axes.plot(*used, "o", color=GREY, markerfacecolor="none", markersize=5, label=label)


def _units_of(dataset: xr.Dataset, plant: str | None) -> xr.Dataset:
    chosen = chosen_plant(dataset, plant)
    return dataset if plant is None else dataset.isel(unit=dataset["unit_plant"].values == chosen)


def _result(given: Any) -> xr.Dataset:
    return result_dataset(given, "plot")


def _draw(dataset: xr.Dataset, shown: list[Panel], figure: Any) -> Figure:
    from psu_env.plots.drawing import draw_panels

    return draw_panels(dataset, [panel for panel in shown if panel.series], figure)
