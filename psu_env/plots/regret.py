"""One schedule beside another, and where it lost: the panels and sentences of the picture and the report."""

from __future__ import annotations

import numpy as np
import xarray as xr

from psu_env.plots.panels import GREY, INK, LINES, Panel, Series, shortened
from psu_env.plots.reading import names, step_h
from psu_env.replay.summary import counted, hour_runs, hour_text, money

_TRUTH = "#a6a6a6"


def regret_sentences(dataset: xr.Dataset) -> list[str]:
    """Empty unless the dataset holds a second schedule."""
    if "regret" not in dataset:
        return []
    currency, other, regret = dataset.attrs["currency"], dataset.attrs["against"], dataset["regret"].values
    way = "behind" if regret[-1] >= 0 else "ahead of"
    sentences = [f"This schedule ends {money(abs(regret[-1]), currency)} {way} {other}."]
    if (hour := worst_hour(dataset)) is not None:
        sentences.append(f"It lost most in hour {hour_text(hour)}: {money(np.diff(regret).max(), currency)}.")
    if dataset.attrs["known"]:
        sentences.append(f"The policy knew {dataset.attrs['known']}.")
    for wrapper in sorted(set(_overrides(dataset).tolist()) - {""}):
        hours = dataset["hour"].values[_overrides(dataset) == wrapper].tolist()
        when = hour_runs(hours, step_h=step_h(dataset))
        sentences.append(f"{wrapper} overrode it in {counted(len(hours), 'step')} (hours {when}).")
    return sentences


def worst_hour(dataset: xr.Dataset) -> float | None:
    """The start of the step that lost most, if any lost a cent."""
    if "regret" not in dataset or np.diff(dataset["regret"].values).max() < 0.01:
        return None
    return float(dataset["hour"].values[_worst_step(dataset)])


def regret_panels(dataset: xr.Dataset) -> list[Panel]:
    if "regret" not in dataset:
        return []
    other = shortened(dataset.attrs["against"])
    return [_regret(dataset), _forecast(dataset), _power(dataset, other), *_water(dataset, other)]


def _worst_step(dataset: xr.Dataset) -> int:
    return int(np.diff(dataset["regret"].values).argmax())


def _overrides(dataset: xr.Dataset) -> np.ndarray:
    return (
        dataset["overridden_by"].values if "overridden_by" in dataset else np.full(dataset.sizes["hour"], "")
    )


def _regret(dataset: xr.Dataset) -> Panel:
    regret, worst = dataset["regret"].values, _worst_step(dataset)
    mark = np.where(np.arange(len(regret)) == worst + 1, regret, np.nan)
    series = [
        Series("lost in the step", np.diff(regret), "area", "#e39b7b"),
        Series("lost so far", regret, "line"),
        Series("end of the worst step", mark, "marks", marker="D"),
    ]
    return Panel(
        "Regret, counting the water held",
        dataset["regret"].units,
        series,
        [(0, "")],
        height=1.3,
        places=("regret",),
    )


def _forecast(dataset: xr.Dataset) -> Panel:
    """The truth, the last forecast of each step, and the whole look-ahead in the step that lost most."""
    if "price" in dataset:
        title, units, truth = "Price", dataset["price"].units, dataset["price"].values
    else:
        title = "Load less renewables" if "renewables_mw" in dataset else "Load"
        units, truth = "MW", (dataset["load_mw"] - dataset.get("renewables_mw", 0.0)).values
    if dataset.sizes.get("lead", 0) < 2:
        return Panel(title, units, [Series("", truth)])
    seen, worst = dataset["forecast_seen"].values, _worst_step(dataset)
    at_worst = np.full(len(truth), np.nan)
    ahead = seen[worst, : len(truth) - worst]
    at_worst[worst : worst + len(ahead)] = ahead
    series = [
        Series("true", truth, colour=_TRUTH),
        Series("forecast a step before", np.append(np.nan, seen[:-1, 1]), "step", *LINES[2]),
        Series(f"as seen in hour {hour_text(dataset['hour'].values[worst])}", at_worst, "step", LINES[1][0]),
    ]
    return Panel(title, units, series, height=1.3)


def _power(dataset: xr.Dataset, other: str) -> Panel:
    net_mw, overridden = dataset["net_mw"].values, _overrides(dataset) != ""
    series = [
        Series(other, dataset["against_net_mw"].values, "area", "#d4d4d4"),
        Series("this schedule", net_mw, "step", *LINES[0]),
    ]
    if overridden.any():
        marks = np.append(np.where(overridden, net_mw, np.nan), np.nan)
        series.append(Series("overridden by a wrapper", marks, "marks", INK, marker="v"))
    return Panel("Net power, pumping negative", "MW", series, [(0, "")], height=1.3)


def _water(dataset: xr.Dataset, other: str) -> list[Panel]:
    """For each plant the smaller of its two reservoirs, which is the one that limits it."""
    usable_mm3 = (dataset["max_volume_mm3"] - dataset["min_volume_mm3"]).where(
        dataset["boundless"] == 0, np.inf
    )
    pairs = zip(names(dataset, "plant_upper"), names(dataset, "plant_lower"), strict=True)
    smaller = [min(pair, key=lambda name: float(usable_mm3.sel(reservoir=name))) for pair in pairs]
    panels = []
    for name in list(dict.fromkeys(smaller))[:4]:
        lake = dataset.sel(reservoir=name)
        series = [
            Series(other, lake["against_volume_mm3"].values, "line", GREY, (5, 2)),
            Series("this schedule", lake["volume_mm3"].values, "line", *LINES[0]),
        ]
        panels.append(Panel(f"Water in {shortened(name)}", "Mm³", series))
    return panels
