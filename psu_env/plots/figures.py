"""The public plots. `figure` is an optional Figure or SubFigure to draw into."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from psu_env.errors import InputError
from psu_env.plots import panels
from psu_env.plots.panels import LINES, Panel, Series
from psu_env.replay.summary import money

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_power(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """The load before and after storage (in a market, the price), over the pumping and generating."""
    dataset = _result(dataset)
    reserve = [panels.reserve_panel(dataset)] if "reserve_mw" in dataset else []
    return _draw(dataset, [panels.grid_panel(dataset), panels.storage_panel(dataset), *reserve], figure)


def plot_week(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """An overview: the load or price, the storage's power, how full each reservoir is, and any spill."""
    dataset = _result(dataset)
    shown = [panels.grid_panel(dataset), panels.storage_panel(dataset), panels.fill_panel(dataset)]
    return _draw(dataset, shown + panels.river_panels(dataset), figure)


def plot_head(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """A plant's two levels, its head against the edges, and the range in use. The first plant by default."""
    dataset = _result(dataset)
    return _draw(dataset, panels.plant_panels(dataset, panels.chosen_plant(dataset, plant)), figure)


def plot_units(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """Every unit's power by hour, or only one plant's."""
    dataset = _result(dataset)
    return _draw(dataset, [panels.units_panel(_units_of(dataset, plant))], figure)


def plot_thermal(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """Thermal output, stacked by fuel."""
    dataset = _result(dataset)
    if "thermal_mw" not in dataset:
        raise InputError("plot_thermal: a market has no thermal fleet; use plot_power")
    return _draw(dataset, [replace(panels.thermal_panel(dataset), height=2.4)], figure)


def plot_values(dataset: xr.Dataset, *, figure: Any = None) -> Figure:
    """The marginal price and each reservoir's water value, which only a solve gives."""
    dataset = _result(dataset)
    if not (shown := panels.value_panels(dataset)):
        raise InputError("plot_values: this result has no marginal values; give the dataset of a solve")
    return _draw(dataset, shown, figure)


def plot_comparison(
    first: xr.Dataset,
    second: xr.Dataset,
    labels: tuple[str, str] = ("first", "second"),
    *,
    plant: str | None = None,
    figure: Any = None,
) -> Figure:
    """Two schedules over the same hours: net power, a plant's head, and the difference in cost so far."""
    first, second = _result(first), _result(second)
    currency = first.attrs["currency"]
    if (first.sizes["hour"], currency) != (second.sizes["hour"], second.attrs["currency"]):
        raise InputError(
            f"plot_comparison: one result has {first.sizes['hour']} hours in {currency}, the other "
            f"{second.sizes['hour']} in {second.attrs['currency']}; give two of the same length and currency"
        )
    both = list(zip((first, second), labels, LINES, strict=False))
    net = [Series(label, one["net_mw"].values, "step", *style) for one, label, style in both]
    shown = [panels.grid_panel(first), Panel("Net power, pumping negative", "MW", net, [(0, "")], height=1.3)]
    if "load_mw" in first and "load_mw" in second:
        after = [Series(label, one["residual_mw"].values, "step", *style) for one, label, style in both]
        load = Series("load before storage", first["load_mw"].values, colour="#b5b5b5")
        shown[0] = Panel("Load after storage", "MW", [load, *after], height=1.3)
    if plant is not None or set(panels.names(first, "plant")[:1]) & set(panels.names(second, "plant")):
        plant = panels.chosen_plant(second, panels.chosen_plant(first, plant))
        heads = [
            Series(label, one["head_m"].sel(plant=plant).values, "line", *style) for one, label, style in both
        ]
        shown.append(replace(panels.plant_panels(first, plant)[2], series=heads))
    extra = np.append(0.0, np.cumsum(second["cost"].values - first["cost"].values))
    title = f"Cost so far: ends at {money(extra[-1], currency, signed=True)}"
    difference = Series(f"{labels[1]} less {labels[0]}", extra, "line")
    shown.append(Panel(title, second["cost"].units, [difference], [(0, "")]))
    return _draw(first, shown, figure)


def plot_curves(dataset: xr.Dataset, plant: str | None = None, *, figure: Any = None) -> Figure:
    """Each type of unit's turbine curves, one for each head range, with the points that the schedule uses."""
    from psu_env.plots.drawing import figure_or_new

    dataset = _units_of(_result(dataset), plant)
    types: dict[tuple[str, bytes], list[int]] = {}
    for unit, name in enumerate(panels.names(dataset, "unit_plant")):
        curves = dataset["curve_mw"].values[unit].tobytes() + dataset["curve_m3s"].values[unit].tobytes()
        types.setdefault((name, curves), []).append(unit)
    columns = min(len(types), 2 if len(types) <= 4 else 3)
    rows = -(-len(types) // columns)
    figure = figure_or_new(figure, rows * (4.0 if columns < 3 else 2.8))
    for index, ((name, _), units) in enumerate(types.items(), start=1):
        _draw_curves(figure.add_subplot(rows, columns, index), dataset.isel(unit=units).sel(plant=name))
    return figure


def _draw_curves(axes: Axes, alike: xr.Dataset) -> None:
    from psu_env.plots.drawing import TEXT_POINTS, tidy

    units = panels.names(alike, "unit")
    last = f" to {units[-1].rpartition('_')[2]}" if len(units) > 1 else ""
    tidy(axes, panels.shortened(units[0]) + last, "power, MW")
    axes.set_xlabel("discharge, m³/s", fontsize=TEXT_POINTS)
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
        axes.plot([], [], label=f"range {index + 1}: {used.sum():,} unit-hours", **style, **marker)
    axes.legend(frameon=False, fontsize=TEXT_POINTS, loc="upper left", handlelength=3.5)


def _units_of(dataset: xr.Dataset, plant: str | None) -> xr.Dataset:
    chosen = panels.chosen_plant(dataset, plant)
    return dataset if plant is None else dataset.isel(unit=dataset["unit_plant"].values == chosen)


def _result(given: Any) -> xr.Dataset:
    return panels.result_dataset(given, "plot")


def _draw(dataset: xr.Dataset, shown: list[Panel], figure: Any) -> Figure:
    from psu_env.plots.drawing import draw_panels

    return draw_panels(dataset, [panel for panel in shown if panel.series], figure)
