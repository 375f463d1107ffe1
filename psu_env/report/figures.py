"""The numbers that the report's script draws and looks up by step."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from psu_env.plots import panels
from psu_env.plots.panels import Panel
from psu_env.plots.reading import day_starts, has_values, is_market, local_times, names, step_h
from psu_env.plots.regret import regret_panels
from psu_env.plots.wording import step_noun
from psu_env.replay.summary import clock_texts, money_per, printable
from psu_env.report.accounts import total_by_step


def page_data(dataset: xr.Dataset) -> dict[str, Any]:
    time, plants = local_times(dataset), names(dataset, "plant")
    charts = [_chart(panel, "backtest") for panel in panels.backtest_panels(dataset)]
    charts += [_chart(panel, "regret") for panel in regret_panels(dataset)]
    charts += [_chart(panel, "power") for panel in panels.overview_panels(dataset)]
    if plants:
        charts.append(_chart(panels.units_panel(dataset), "power"))
    for index, plant in enumerate(plants):
        charts += [_chart(panel, "plant", index) for panel in panels.plant_panels(dataset, plant)]
    if "thermal_mw" in dataset:
        charts.append(_chart(panels.thermal_panel(dataset), "thermal"))
    charts += [_chart(panel, "reserve") for panel in panels.reserve_panels(dataset)]
    charts += [_chart(panel, "values") for panel in panels.threshold_panels(dataset)]
    return {
        "steps": dataset.sizes["hour"],
        "stepHours": step_h(dataset),
        "stepNoun": step_noun(dataset.attrs["step_min"]),
        "times": None if time is None else clock_texts(time),
        "days": day_starts(dataset),
        "charts": charts,
        "totals": _totals(dataset),
        "tables": _tables(dataset),
    }


def _listed(values: Any, decimals: int) -> Any:
    """Rounded, to keep the file small, and with null for what JSON cannot hold."""
    rounded = np.round(np.asarray(values, dtype=np.float64), decimals) + 0.0
    return np.where(np.isfinite(rounded), rounded, None).tolist()  # type: ignore[call-overload]


def _chart(panel: Panel, section: str, plant: int | None = None) -> dict[str, Any]:
    series = [
        vars(one)
        | {"label": printable(one.label), "values": _listed(one.values, 3), "base": _listed(one.base, 3)}
        for one in panel.series
    ]
    return vars(panel) | {
        "series": series,
        "places": list(map(printable, panel.places)),
        "section": section,
        "plant": plant,
    }


def _totals(dataset: xr.Dataset) -> list[dict[str, Any]]:
    currency = dataset.attrs["currency"]
    per_mwh = money_per(currency, "MWh")
    money_decimals = 2 if np.abs(dataset["cost"].values).max() < 1000 else 0
    total, by_step = total_by_step(dataset)
    dataset = dataset.assign(total=("hour", by_step), so_far=("hour", by_step.cumsum()))
    if "regret" in dataset:
        regret = dataset["regret"].values
        dataset = dataset.assign(lost=("hour", np.diff(regret)), lost_so_far=("hour", regret[1:]))
    if is_market(dataset):
        dataset = dataset.drop_vars("marginal_price", errors="ignore")  # it is the price
    rows = [
        ("load_mw", "Load", "MW", 0),
        ("price", "Price", per_mwh, 2),
        ("net_mw", "Storage, net", "MW", 0),
        ("residual_mw", "Load after storage", "MW", 0),
        ("renewables_mw", "Renewables", "MW", 0),
        ("curtailed_mw", "Curtailed", "MW", 0),
        ("reserve_mw", "Spinning reserve", "MW", 0),
        ("reserve_required_mw", "Reserve required", "MW", 0),
        ("marginal_price", "Marginal price", per_mwh, 2),
        ("marginal_reserve_price", "Marginal reserve", per_mwh, 2),
        ("total", f"{total.title()} of the {step_noun(dataset.attrs['step_min'])}", currency, money_decimals),
        ("so_far", f"{total.title()} so far", currency, money_decimals),
        ("against_net_mw", "Other schedule, net", "MW", 0),
        ("lost", "Regret", currency, money_decimals),
        ("lost_so_far", "Regret so far", currency, money_decimals),
    ]
    return [
        {"label": label, "units": units, "decimals": decimals, "values": _listed(dataset[name], decimals)}
        for name, label, units, decimals in rows
        if has_values(dataset, name)
    ]


def _tables(dataset: xr.Dataset) -> list[dict[str, Any]]:
    by_step = ("hour", "reservoir")
    dataset = dataset.assign(
        head_range=dataset["head_range"].where(dataset["smooth"] == 0),
        start_m=(by_step, dataset["level_m"].values[:-1]),
        end_m=(by_step, dataset["level_m"].values[1:]),
        end_mm3=(by_step, dataset["volume_mm3"].values[1:]),
    )
    tables = {
        "reservoir": [("start_m", "start, m", 2), ("end_m", "end, m", 2), ("end_mm3", "end, Mm³", 3)],
        "plant": [
            ("plant_mw", "MW", 1),
            ("head_m", "head at start, m", 2),
            ("net_head_m", "net head, m", 2),
            ("head_range", "range", 0),
        ],
        "unit": [("power_mw", "MW", 1), ("discharge_m3s", "m³/s", 1)],
    }
    return [
        {
            "title": dimension,
            "names": [printable(name) for name in names(dataset, dimension)],
            "columns": [
                {
                    "label": label,
                    "decimals": decimals,
                    "values": _listed(dataset[name].transpose(dimension, ...), decimals),
                }
                for name, label, decimals in columns
                if has_values(dataset, name)
            ],
        }
        for dimension, columns in tables.items()
        if dataset.sizes[dimension]
    ]
