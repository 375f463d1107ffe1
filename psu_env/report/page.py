"""Fill the report's template: the verdict, the figures, the violations and the operating guide."""

from __future__ import annotations

import math
from importlib.resources import files
from typing import NamedTuple

import jinja2
import numpy as np
import xarray as xr

from psu_env.files.atomic import PathLike, write_text
from psu_env.plots.panels import local_times, names, result_dataset
from psu_env.replay.summary import (
    DELIVERED_NOTE,
    PRIORITY_LIST_NOTE,
    by_rule_and_place,
    counted,
    hour_runs,
    money,
    printable,
)
from psu_env.report import digest
from psu_env.report.figures import page_data

_STATUS = {
    "within_gap": "stopped within the gap asked for",
    "time_limit": "stopped at the time limit",
    "interrupted": "was interrupted",
}


class _Event(NamedTuple):
    hour: int
    where: str
    rule: str
    reason: str


def write_report(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result as one HTML file, with its charts, script and data inside."""
    write_text(path, _html(result_dataset(dataset, "write_report")))


def _html(dataset: xr.Dataset) -> str:
    assets = files("psu_env.report")
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(counted=counted, hour_runs=hour_runs, money=money, printable=printable)
    columns = (dataset[f"event_{name}"].values.tolist() for name in _Event._fields)
    events = [_Event(*row) for row in zip(*columns, strict=True)]
    time = local_times(dataset)
    return templates.from_string((assets / "page.html").read_text("utf-8")).render(
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in ("charts.js", "page.js")),
        name=dataset.attrs["scenario_name"],
        grid=dataset.attrs["grid"],
        hours=dataset.sizes["hour"],
        start=None if time is None else f"{time[0]:%a %Y-%m-%d %H:%M} {time[0].tzname() or ''}".strip(),
        events=events,
        groups=by_rule_and_place(events),
        figures=_figures(dataset),
        notes=_notes(dataset),
        plants=names(dataset, "plant"),
        reservoirs=names(dataset, "reservoir"),
        guide=digest.day_ends(dataset),
        values=digest.value_ranges(dataset),
        values_note=digest.VALUES_NOTE,
        barred=digest.barred_units(dataset),
        has_reserve="reserve_mw" in dataset,
        data=page_data(dataset),
    )


def _number(dataset: xr.Dataset, name: str) -> float | None:
    """An attribute that the solver may have added."""
    value = dataset.attrs.get(name)
    return float(value) if isinstance(value, int | float | np.number) and math.isfinite(value) else None


def _figures(dataset: xr.Dataset) -> list[tuple[str, str, str]]:
    """Label, figure and a line below it."""
    attrs, currency = dataset.attrs, dataset.attrs["currency"]
    parts = f"operating {money(attrs['operating_cost'])}, penalties {money(attrs['penalty'])}"
    label = "Cost (negative is a profit)" if attrs["cost"] < 0 else "Cost"
    figures: list[tuple[str, str, str]] = [(label, money(attrs["cost"], currency), parts)]
    saving, without = _number(dataset, "saving"), _number(dataset, "cost_without_storage")
    if saving is not None and without is not None:
        below = f"without storage {money(without)}"
        bound, bound_without = _number(dataset, "bound"), _number(dataset, "bound_without_storage")
        if bound is not None and bound_without is not None and bound_without < without:
            below += (
                f"; proven to lie between {money(bound_without - attrs['cost'])} and {money(without - bound)}"
            )
        figures.append(("Saving", money(saving, currency), below))
    if (bound := _number(dataset, "bound")) is not None:
        gap, of_saving = _number(dataset, "gap"), _number(dataset, "gap_of_saving")
        below = "" if of_saving is None else f"{100 * of_saving:z.3g}% of the saving; "
        shown = money(attrs["cost"] - bound, currency) if gap is None else f"{100 * gap:z.3g}% of the cost"
        figures.append(("Proven gap", shown, f"{below}no schedule costs less than {money(bound)}"))
    power_mw = dataset["power_mw"].values
    moved = f"generated {power_mw.clip(min=0).sum():,.0f} MWh, pumped {-power_mw.clip(max=0).sum():z,.0f} MWh"
    return [*figures, ("Change in stored energy", f"{attrs['stored_energy_change_mwh']:+z,.0f} MWh", moved)]


def _notes(dataset: xr.Dataset) -> list[str]:
    notes: list[str] = []
    if parts := digest.cost_parts(dataset):
        listed = "; ".join(f"{label} {money(amount)}" for label, amount in parts)
        notes.append(f"Operating cost: {listed}.")
    if dataset["event_adjusted"].any():
        notes.append(DELIVERED_NOTE)
    if dataset.attrs.get("commitment") == "priority_list":
        notes.append(PRIORITY_LIST_NOTE)
    if (tolerance_mw := _number(dataset, "mw_tolerance")) is not None:
        notes.append(f"Figures within {tolerance_mw:g} MW of a clean schedule were moved onto it.")
    if "fixed_range" in dataset.attrs:
        notes.append(f"Head is ignored: every plant uses range {dataset.attrs['fixed_range']}.")
    if dataset.attrs.get("status") in _STATUS and (seconds := _number(dataset, "seconds")) is not None:
        notes.append(f"The solver {_STATUS[dataset.attrs['status']]}, after {seconds:,.1f} s.")
    return notes
