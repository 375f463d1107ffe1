"""What each chart over time shows, as plain data that matplotlib and the HTML report both draw.

No two series of a panel differ by hue alone: each also has its own lightness, dash or hatch.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Literal

import numpy as np
import xarray as xr

from psu_env.core.layout import VOLUME_TOLERANCE_MM3
from psu_env.plots.reading import by_day, day_edges, has_values, is_market, names, step_h
from psu_env.replay.summary import money_per
from psu_env.scenario import MM3_PER_M3S_HOUR, FloatArray

INK, GREY, GENERATING, PUMPING = "#1a1a1a", "#8a8a8a", "#1f5fa0", "#f2ab4f"
RENEWABLE = "#8fd08a"
LINES = (
    (GENERATING, ()),
    ("#c8571b", (5, 2)),
    (INK, (1, 1.5)),
    ("#2e9470", (6, 1.5, 1, 1.5)),
    ("#8d5aa8", (2.5, 2.5)),
    (GREY, (10, 2)),
)
FILLS = (
    ("#3b3f6b", ""),
    ("#a9a9a9", "/"),
    ("#c5e1f2", ""),
    ("#c8571b", "\\"),
    ("#f4d35e", "x"),
    ("#2e7d5b", ""),
    ("#e8c5e0", "/"),
    ("#f0f0f0", "\\"),
)


@dataclass(frozen=True)
class Series:
    """A `step` or `area` has a value for each step; a `line` has one for each boundary that it reaches.

    `marks` have one for each boundary, NaN where there is no mark.
    """

    label: str
    values: FloatArray
    kind: Literal["step", "line", "area", "marks"] = "step"
    colour: str = INK
    dash: tuple[float, ...] = ()
    hatch: str = ""
    base: FloatArray | float = 0.0
    marker: str = ""  # one of matplotlib's ^, v and D


@dataclass(frozen=True)
class Panel:
    title: str
    units: str
    series: list[Series]
    guides: list[tuple[float, str]] = field(default_factory=list)  # labelled horizontal lines
    ticks: list[tuple[float, str]] = field(default_factory=list)  # in place of a numbered axis
    height: float = 1.0
    places: tuple[str, ...] = ()  # whose violations it shows best: by name, or by rule

    @property
    def keyed(self) -> bool:
        """Whether it needs a legend: a lone series that the title names has no label."""
        return any(series.label for series in self.series)


def overview_panels(dataset: xr.Dataset) -> list[Panel]:
    storage = [storage_panel(dataset), fill_panel(dataset)] if dataset.sizes["plant"] else []
    return [grid_panel(dataset), *renewables_panels(dataset), *storage, *river_panels(dataset)]


def grid_panel(dataset: xr.Dataset) -> Panel:
    """The paper's Fig. 5: the load before and after storage; in a market, the price."""
    if "price" in dataset:
        return Panel("Price", dataset["price"].units, [Series("", dataset["price"].values)], [(0, "")])
    load_mw, after_mw = dataset["load_mw"].values, dataset["residual_mw"].values
    series = [
        Series("generating", np.minimum(load_mw, after_mw), "area", GENERATING, base=load_mw),
        Series("pumping", np.maximum(load_mw, after_mw), "area", PUMPING, base=load_mw),
        Series("load", load_mw, colour="#555555", dash=(2, 1.5)),
        Series("load after storage", after_mw),
    ]
    return Panel("Load", "MW", series, height=1.6)


def storage_panel(dataset: xr.Dataset) -> Panel:
    power_mw = dataset["power_mw"].values
    series = [
        Series("generating", power_mw.clip(min=0).sum(axis=1), "area", GENERATING),
        Series("pumping", power_mw.clip(max=0).sum(axis=1), "area", PUMPING),
    ]
    limits = [
        (sign * total_mw, label)
        for name, sign, label in (
            ("max_export_mw", 1, "export\nlimit"),
            ("max_import_mw", -1, "import\nlimit"),
        )
        if name in dataset and np.isfinite(total_mw := dataset[name].values.sum())
    ]
    return Panel("Storage power", "MW", series, [(0, ""), *limits])


def renewables_panels(dataset: xr.Dataset) -> list[Panel]:
    if "renewables_mw" not in dataset:
        return []
    available_mw = dataset["renewables_mw"].values
    used_mw = available_mw - dataset["curtailed_mw"].values
    series = [
        Series("used", used_mw, "area", RENEWABLE),
        Series("curtailed", available_mw, "area", "#f0f0f0", hatch="x", base=used_mw),
    ]
    return [Panel("Renewables", "MW", series, height=0.8)]


def units_panel(dataset: xr.Dataset) -> Panel:
    """A row for each unit, with bars up for generating and down for pumping."""
    shares = 0.46 * (dataset["power_mw"] / dataset["rating_mw"]).values.T
    series, ticks = [], []
    for row, (name, share, rating_mw) in enumerate(
        zip(names(dataset, "unit"), shares, dataset["rating_mw"].values, strict=True)
    ):
        series += [
            Series("generating (up)", share.clip(min=0) - row, "area", GENERATING, base=-row),
            Series("pumping (down)", share.clip(max=0) - row, "area", PUMPING, base=-row),
        ]
        series += _barred_steps(dataset.isel(unit=row), -row)
        ticks.append((float(-row), f"{shortened(name)}, {rating_mw:.0f} MW"))
    return Panel(
        "Units",
        "share of rating",
        series,
        ticks=ticks,
        height=0.4 + 0.19 * len(ticks),
        places=(*names(dataset, "unit"), *names(dataset, "plant")),
    )


def _barred_steps(unit: xr.Dataset, middle: float) -> list[Series]:
    """Bands along a unit's row, where it may not run."""
    out, standby = unit["in_service"].values == 0, bool(unit["standby"])
    reasons = [
        ("outage", out, "#f0f0f0", "x"),
        ("on standby", ~out & standby, "#f0f0f0", "/"),
        ("not available", ~out & (not standby and not unit["scheduled"]), "#dcdcdc", ""),
    ]
    return [
        Series(label, middle + 0.3 * steps, "area", colour, hatch=hatch, base=middle - 0.3 * steps)
        for label, steps, colour, hatch in reasons
        if steps.any()
    ]


def fill_panel(dataset: xr.Dataset) -> Panel:
    """A river or the sea is never full or empty, and has no line."""
    low, high = dataset["min_volume_mm3"], dataset["max_volume_mm3"]

    def percent(volume_mm3: xr.DataArray) -> xr.DataArray:
        return 100 * (volume_mm3 - low) / (high - low).where(high > low)

    series = _by_name(percent(dataset["volume_mm3"]).fillna(100.0).where(dataset["boundless"] == 0), "line")
    targets = {kind: percent(volume_mm3) for kind, volume_mm3 in _targets(dataset, "mm3").items()}
    for name, (colour, _) in zip(names(dataset, "reservoir"), LINES, strict=False):
        series += _target_marks(targets, name, colour, f"{shortened(name)} ")
    return Panel("Reservoirs", "% of usable volume", series, places=tuple(_without_plants(dataset)))


def _without_plants(dataset: xr.Dataset) -> list[str]:
    """The reservoirs that have no chart of their own."""
    shown = {*names(dataset, "plant_upper"), *names(dataset, "plant_lower")}
    return [name for name in names(dataset, "reservoir") if name not in shown]


def _targets(dataset: xr.Dataset, suffix: str) -> dict[str, xr.DataArray]:
    """Each kind of target by boundary and reservoir, as volumes (`mm3`) or levels (`m`)."""
    at_end = dataset["boundary"] == dataset["boundary"].values[-1]
    bands = {side: dataset.get(f"target_{side}_{suffix}") for side in ("min", "max")}
    ends = {"end": dataset[f"end_target_{suffix}"].where(at_end)}
    return {side: band for side, band in bands.items() if band is not None} | ends


def _target_marks(targets: dict[str, xr.DataArray], reservoir: str, colour: str, prefix: str) -> list[Series]:
    looks = {
        "min": (f"{prefix}at least", colour, "^"),
        "max": (f"{prefix}at most", colour, "v"),
        "end": ("end target", INK, "D"),
    }
    marks = []
    for kind, by_reservoir in targets.items():
        label, ink, marker = looks[kind]
        if np.isfinite(values := by_reservoir.sel(reservoir=reservoir).values).any():
            marks.append(Series(label, values, "marks", ink, marker=marker))
    return marks


def river_panels(dataset: xr.Dataset) -> list[Panel]:
    """Spill, and outflow that was not released, where there is any."""
    panels = []
    for name, title in (("spill_mm3", "Spill"), ("shortfall_mm3", "Outflow not released")):
        happens = (dataset[name] > VOLUME_TOLERANCE_MM3).any("hour")
        if happens.any():
            flow_m3s = dataset[name].where(happens) / (MM3_PER_M3S_HOUR * step_h(dataset))
            panels.append(Panel(title, "m³/s", _by_name(flow_m3s, "step"), height=0.7))
    return panels


def plant_panels(dataset: xr.Dataset, plant: str) -> list[Panel]:
    """The paper's Figs. 6 and 7: both levels, the head and, unless the curves are smooth, the range."""
    one = dataset.sel(plant=plant)
    panels = [level_panel(dataset, str(one[f"plant_{side}"].item()), side) for side in ("upper", "lower")]
    panels.append(head_panel(dataset, plant))
    if one["smooth"]:
        return panels
    title = "Head range in use" + ", fixed" * ("fixed_range" in dataset.attrs)
    in_use = Series("", one["head_range"].values.astype(np.float64), colour=GENERATING)
    ranges = [(float(number), str(number)) for number in range(1, len(panels[-1].guides) + 2)]
    return [*panels, Panel(title, "range", [in_use], ticks=ranges, height=0.35 + 0.07 * len(ranges))]


def level_panel(dataset: xr.Dataset, name: str, side: str) -> Panel:
    reservoir = dataset.sel(reservoir=name)
    level_m = reservoir["level_m"].values
    limits = [(float(reservoir["min_level_m"]), "lowest"), (float(reservoir["max_level_m"]), "highest")]
    # A limit that is never approached would flatten the line.
    near = [limit for limit in limits if np.abs(level_m - limit[0]).min() <= np.ptp(level_m)]
    series = [Series("", level_m, "line", GENERATING), *_target_marks(_targets(dataset, "m"), name, INK, "")]
    height = 0.35 if reservoir["boundless"] else 0.8
    return Panel(f"{side.title()} level: {shortened(name)}", "m", series, near, height=height, places=(name,))


def head_panel(dataset: xr.Dataset, plant: str) -> Panel:
    one = dataset.sel(plant=plant)
    upper_m, lower_m = (
        dataset["level_m"].sel(reservoir=one[f"plant_{side}"].item()).values for side in ("upper", "lower")
    )
    edges_m = [] if one["smooth"] else one["head_edge_m"].dropna("edge").values.tolist()
    edges = [(edge_m, f"range {number}\nfrom {edge_m:g} m") for number, edge_m in enumerate(edges_m, start=2)]
    series = [Series("", upper_m - lower_m, "line")]
    if "net_head_m" in one and (one["net_head_m"] != one["head_m"]).any():
        net_m = one["net_head_m"].where(one["plant_mw"] != 0).values
        series = [
            Series("between the levels", upper_m - lower_m, "line"),
            Series("at the running units", net_m, colour=GENERATING),
        ]
    return Panel(f"Head of {shortened(plant)}", "m", series, edges)


def thermal_panel(dataset: xr.Dataset) -> Panel:
    """Output stacked by fuel, the steadiest at the bottom."""
    fuels, output_mw = np.array(names(dataset, "fuel")), dataset["thermal_mw"].values
    by_fuel = {
        str(fuel) or "thermal": output_mw[:, fuels == fuel].sum(axis=1) for fuel in dict.fromkeys(fuels)
    }
    stack = [(fuel, mw) for fuel, mw in by_fuel.items() if mw.any()] or list(by_fuel.items())[:1]
    stack.sort(key=lambda layer: layer[1].std() / max(layer[1].mean(), 1e-9))
    if len(stack) > len(FILLS):
        stack[len(FILLS) - 1 :] = [("other fuels", np.sum([mw for _, mw in stack[len(FILLS) - 1 :]], axis=0))]
    series, base_mw = [], np.zeros(len(output_mw))
    for (fuel, mw), (colour, hatch) in zip(stack, FILLS, strict=False):
        series.append(Series(shortened(fuel), base_mw + mw, "area", colour, hatch=hatch, base=base_mw))
        base_mw = base_mw + mw
    if "renewables_mw" in dataset:
        used_mw = (dataset["renewables_mw"] - dataset["curtailed_mw"]).values
        series.append(Series("renewables", base_mw + used_mw, "area", RENEWABLE, base=base_mw))
    load = Series("load before storage", dataset["load_mw"].values, dash=(2, 1.5))
    return Panel(
        "Thermal output", "MW", [*series, load], height=1.6, places=(*names(dataset, "thermal"), "grid")
    )


def reserve_panels(dataset: xr.Dataset) -> list[Panel]:
    spinning = [_spinning_panel(dataset)] if "reserve_mw" in dataset else []
    return spinning + ([_products_panel(dataset)] if "product_mw" in dataset else [])


def _products_panel(dataset: xr.Dataset) -> Panel:
    """What all plants hold of each product, stacked up and down from zero, inside the room that they have."""
    products, plants = names(dataset, "product"), names(dataset, "plant")
    held_mw = dataset["product_mw"].values.sum(axis=1).T
    series = []
    for sign, way, other_way in ((1, "up", "down"), (-1, "down", "up")):
        base_mw = np.zeros(dataset.sizes["hour"])
        for name, direction, mw, (colour, hatch) in zip(
            products, names(dataset, "direction"), held_mw, cycle(FILLS), strict=False
        ):
            if direction != other_way:
                label = "" if direction == "both" and sign < 0 else shortened(name)
                series.append(Series(label, base_mw + sign * mw, "area", colour, hatch=hatch, base=base_mw))
                base_mw = base_mw + sign * mw
        room_mw = dataset[f"room_{way}_mw"].values.sum(axis=1)
        series.append(Series(f"room {way}", sign * room_mw, dash=(2, 1.5)))
    places = (*plants, *(f"{plant}.{product}" for plant in plants for product in products))
    return Panel("Reserve products", "MW", series, places=places)


def _spinning_panel(dataset: xr.Dataset) -> Panel:
    series = [Series("held", dataset["reserve_mw"].values, "area", "#9cc3e0")]
    if dataset["reserve_required_mw"].any():
        series.append(Series("required", dataset["reserve_required_mw"].values, dash=(4, 2)))
    return Panel("Spinning reserve", "MW", series, places=("reserve",))


def threshold_panels(dataset: xr.Dataset) -> list[Panel]:
    """For each plant, each day's two prices against the price of each step."""
    price = "price" if is_market(dataset) else "marginal_price"
    if "generates_above" not in dataset or not has_values(dataset, price):
        return []
    panels, steps_in_day = [], np.diff(day_edges(dataset))
    for plant in names(dataset, "plant"):
        one = dataset.sel(plant=plant)
        lines = [
            Series(name.replace("_", " "), np.repeat(one[name].values, steps_in_day), "step", *style)
            for name, style in zip(("generates_above", "pumps_below"), LINES, strict=False)
            if has_values(one, name)
        ]
        series = [Series(price.replace("_", " "), dataset[price].values, colour="#a6a6a6"), *lines]
        if lines:
            panels.append(Panel(f"Prices for {shortened(plant)}", dataset[price].units, series, height=1.1))
    return panels


def backtest_panels(dataset: xr.Dataset) -> list[Panel]:
    if "hindsight_cost" not in dataset:
        return []
    cost, hindsight, money = dataset["cost"].values, dataset["hindsight_cost"].values, dataset["cost"].units
    short = [Series("", np.append(0.0, np.cumsum(cost - hindsight)), "line", GENERATING)]
    shown = [Panel("Short of perfect foresight, so far", money, short, [(0, "")])]
    if is_market(dataset):
        made, best = (
            np.repeat(by_day(dataset, -one), np.diff(day_edges(dataset))) for one in (cost, hindsight)
        )
        days = [Series("as planned and followed", made, "area", "#9cc3e0"), Series("perfect foresight", best)]
        shown.insert(0, Panel("Profit of each day", money, days, [(0, "")], height=1.2))
    name, title = ("price", "Price") if is_market(dataset) else ("load_mw", "Load")
    true, expected = dataset[name].values, dataset[f"expected_{name}"].values
    series = [Series("", true)]
    if not np.allclose(true, expected):
        series = [
            Series("true", true, colour="#a6a6a6"),
            Series("as known when planned", expected, "step", *LINES[1]),
        ]
    return [*shown, Panel(title, dataset[name].units, series)]


def value_panels(dataset: xr.Dataset) -> list[Panel]:
    """The solver's marginal prices and water values, where the result has them."""
    currency, panels = dataset.attrs["currency"], []
    if has_values(dataset, "marginal_price"):
        series = [Series("marginal price", dataset["marginal_price"].values, colour="#a6a6a6")]
        if has_values(dataset, "break_even_price"):
            plants = _by_name(dataset["break_even_price"], "step", "plant")
            series += [replace(line, label=f"{line.label} breaks even") for line in plants]
        panels.append(Panel("Marginal price", money_per(currency, "MWh"), series, height=1.3))
    if has_values(dataset, "marginal_reserve_price"):
        series = [Series("", dataset["marginal_reserve_price"].values)]
        panels.append(Panel("Marginal price of reserve", money_per(currency, "MWh"), series, height=0.7))
    for name, units in (("water_value_per_mm3", "Mm³"), ("water_value_per_mwh", "MWh")):
        if has_values(dataset, name):
            series = _by_name(dataset[name], "step")
            panels.append(Panel(f"Water value per {units}", money_per(currency, units), series))
    return panels


def shortened(name: str, most: int = 24) -> str:
    """A name that fits a label. Its end is kept, since a unit's number is there."""
    return name if len(name) <= most else f"{name[: most - 6]}…{name[-5:]}"


def _by_name(
    values: xr.DataArray, kind: Literal["step", "line"], dimension: str = "reservoir"
) -> list[Series]:
    """A line for each reservoir or plant; once the styles run out, the rest share a pale one."""
    rows = values.transpose(dimension, ...).values
    pairs = zip(values[dimension].values, rows, strict=True)
    named = [(shortened(str(name)), row) for name, row in pairs]
    rest = [row for _, row in named[len(LINES) :] if np.isfinite(row).any()]
    # A reservoir keeps its style in every chart, also where another has nothing to show.
    return [Series(f"{len(rest)} more", row, kind, "#d0d0d0") for row in rest] + [
        Series(name, row, kind, *style)
        for (name, row), style in zip(named, LINES, strict=False)
        if np.isfinite(row).any()
    ]
