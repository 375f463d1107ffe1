"""A scenario's units as their curves, before any schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from psu_env.plots.panels import GENERATING, GREY, LINES, PUMPING, shortened
from psu_env.scenario import Plant, Scenario, UnitType
from psu_env.scenario.describe import alone_and_with_all, ranges_at, reservoirs_of, unit_groups
from psu_env.scenario.physics import MW_PER_M3S_M, head_span_m

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 12
_MOST_CURVES = 5


def plot_plants(scenario: Scenario, *, figure: Any = None) -> Figure:
    """For each type of unit: power over discharge, efficiency over power, and its powers over head."""
    from psu_env.plots.drawing import TEXT_POINTS, figure_or_new, tidy

    groups = [(plant, *group) for plant in scenario.plants for group in unit_groups(plant)]
    shown = groups[:_MOST_ROWS]
    figure = figure_or_new(figure, 0.2 + 2.9 * len(shown))
    if len(shown) < len(groups):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} types of unit", fontsize=TEXT_POINTS)
    for row, (plant, label, kind) in zip(figure.subplots(len(shown), 3, squeeze=False), shown, strict=True):
        titles = f"{shortened(plant.name)}: {label.lower()}", "Turbine efficiency", "Power by head"
        labels = (
            ("discharge, m³/s", "power, MW"),
            ("power, MW", "%"),
            ("head at a step's start, m", "power, MW"),
        )
        for axes, title, (across, up) in zip(row, titles, labels, strict=True):
            tidy(axes, title, up)
            axes.set_xlabel(across, fontsize=TEXT_POINTS)
        span_m = head_span_m(*reservoirs_of(scenario, plant))
        _draw_turbine(row[0], row[1], scenario, plant, kind, span_m)
        _draw_by_head(row[2], scenario, plant, kind, span_m)
        for axes in row[::2]:
            if axes.lines:
                axes.legend(frameon=False, fontsize=TEXT_POINTS - 1, labelspacing=0.2)
    return figure


def _curves_shown(plant: Plant, span_m: tuple[float, float]) -> list[tuple[int, float]]:
    """Ranges, each with a head within it: those nearest to the measured heads, if there are such."""
    edges_m = np.array(plant.head_edges_m)
    if plant.smooth:
        ranges = [0, *np.searchsorted(edges_m, plant.heads_m[1:], "right").tolist()]
        bounds_m = np.concatenate([edges_m[:1], edges_m, edges_m[-1:]])
    else:
        ranges = list(range(plant.ranges))
        bounds_m = np.concatenate(
            [[edges_m.min(initial=span_m[0])], edges_m, [edges_m.max(initial=span_m[1])]]
        )
    chosen = sorted({ranges[at] for at in np.linspace(0, len(ranges) - 1, _MOST_CURVES).round().astype(int)})
    return [(index, float(bounds_m[index : index + 2].mean())) for index in chosen]


def _draw_turbine(
    power: Axes,
    efficiency: Axes,
    scenario: Scenario,
    plant: Plant,
    kind: UnitType,
    span_m: tuple[float, float],
) -> None:
    if not kind.can_generate:
        for axes in (power, efficiency):
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "no turbine", color=GREY, ha="center", transform=axes.transAxes)
        return
    for (index, head_m), (colour, dash) in zip(
        _curves_shown(plant, span_m), LINES * _MOST_CURVES, strict=False
    ):
        power_mw, discharge_m3s = scenario.curve(kind, index)
        style: dict[str, Any] = {"color": colour, "linestyle": (0, dash) if dash else "-", "marker": "."}
        label = f"{head_m:.4g} m" if plant.smooth else f"range {index + 1}, taken at {head_m:.4g} m"
        power.plot(discharge_m3s, power_mw, label=label, **style)
        if head_m > 0:
            efficiency.plot(power_mw, 100 * power_mw / (MW_PER_M3S_M * discharge_m3s * head_m), **style)
    for index, zone in enumerate(kind.forbidden_mw):
        shade: dict[str, Any] = {"color": GREY, "alpha": 0.25, "linewidth": 0}
        power.axhspan(*zone, label=None if index else "forbidden", **shade)
        efficiency.axvspan(*zone, **shade)


def _draw_by_head(
    axes: Axes, scenario: Scenario, plant: Plant, kind: UnitType, span_m: tuple[float, float]
) -> None:
    heads_m = np.linspace(*span_m, 1000) if span_m[0] < span_m[1] else span_m[0] + np.array([-1.0, 1.0])
    ranges = ranges_at(scenario, plant, heads_m)
    several = plant.has_net_head and plant.scheduled_units > 1
    kinds = alone_and_with_all(scenario, plant, kind)[: 1 + several] if plant.has_net_head else [kind]
    for with_all, working in enumerate(kinds):
        for label, by_range_mw, colour, dash in _limits(scenario, plant, working):
            style: dict[str, Any] = {"alpha": 0.45, "linewidth": 1} if with_all else {"label": label}
            axes.plot(heads_m, np.array(by_range_mw)[ranges], dash, color=colour, **style)
    if several:
        axes.plot([], [], color=GREY, alpha=0.45, linewidth=1, label="thin: with all units running")
    axes.set_ylim(bottom=0)


def _limits(scenario: Scenario, plant: Plant, kind: UnitType) -> list[tuple[str, Any, str, str]]:
    """Each limit on a unit's power: its label, its MW by range, its colour and its dashes."""
    lines: list[tuple[str, Any, str, str]] = []
    if kind.can_generate:
        curves_mw = [scenario.allowed_curve(kind, index)[0] for index in range(plant.ranges)]
        lines.append(("generating, most", [max(mw, default=np.nan) for mw in curves_mw], GENERATING, "-"))
        lines.append(("generating, least", [min(mw, default=np.nan) for mw in curves_mw], GENERATING, ":"))
    if kind.can_pump:
        lines.append(("pumping, most" if kind.pump_min_mw else "pumping", kind.pump_mw, PUMPING, "--"))
    if kind.pump_min_mw:
        lines.append(("pumping, least", kind.pump_min_mw, PUMPING, "-."))
    return lines
