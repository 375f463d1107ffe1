"""Fill the report's template: the verdict, the figures, the violations and the operating guide."""

from __future__ import annotations

from importlib.resources import files

import jinja2
import xarray as xr

from psu_env.files.atomic import PathLike, write_text
from psu_env.plots.reading import names, number, result_dataset, step_h
from psu_env.plots.regret import regret_sentences, worst_hour
from psu_env.plots.wording import large_sum, step_noun
from psu_env.replay.summary import counted, hour_text, printable
from psu_env.report import accounts, digest, sentences
from psu_env.report.changes import change_lines
from psu_env.report.figures import page_data
from psu_env.report.trades import trade_spells
from psu_env.report.verdict import findings_in, origin_of, replay_notes


def write_report(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result as one HTML file, with its charts, script and data inside."""
    write_text(path, _html(result_dataset(dataset, "write_report")))


def _html(dataset: xr.Dataset) -> str:
    assets = files("psu_env.report")
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(counted=counted, hour_text=hour_text, printable=printable)
    found = findings_in(dataset)
    return templates.from_string((assets / "page.html").read_text("utf-8")).render(
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in ("charts.js", "page.js")),
        name=dataset.attrs["scenario_name"],
        grid=dataset.attrs["grid"],
        hours=dataset["hour"].values.tolist(),
        heading=sentences.heading(dataset),
        step=step_noun(dataset.attrs["step_min"]),
        step_h=step_h(dataset),
        violations=dataset.sizes["event"],
        remarks=dataset.attrs.get("remarks", ()),
        findings=found,
        origin=origin_of(found),
        figures=_figures(dataset),
        notes=_notes(dataset),
        plants=names(dataset, "plant"),
        warnings=dataset.attrs.get("notes", ()),
        changes=change_lines(dataset.attrs["changes"]) if "changes" in dataset.attrs else [],
        trades=trade_spells(dataset) if "sold_mw" in dataset else [],
        regret=regret_sentences(dataset),
        worst_hour=worst_hour(dataset),
        against_foresight=sentences.against_foresight(dataset),
        known=sentences.known(dataset),
        net_head="net_head_m" in dataset,
        smooth=bool(dataset["smooth"].all()),
        days=digest.days(dataset),
        money_by_day=digest.money_by_day(dataset),
        plan=digest.plan_by_step(dataset),
        guide=digest.operating_guide(dataset),
        thresholds=digest.thresholds(dataset),
        barred=digest.barred_units(dataset),
        has_reserve="reserve_mw" in dataset,
        has_products="product_mw" in dataset,
        data=page_data(dataset),
    )


def _figures(dataset: xr.Dataset) -> list[tuple[str, str, list[str]]]:
    """Label, figure and the lines below it."""
    figures = [
        (
            one.label.capitalize(),
            one.text(dataset.attrs["currency"]),
            [*filter(None, [one.remark]), *(f"{label} {large_sum(amount)}" for label, amount in one.parts)],
        )
        for one in accounts.sums(dataset)
    ]
    moved = [f"{label} {mwh.sum():z,.0f} MWh" for label, mwh in accounts.energy_mwh(dataset).items()]
    moved.append(counted(int(dataset["starts"].sum()), "start"))
    return [
        *figures,
        ("Change in stored energy", f"{dataset.attrs['stored_energy_change_mwh']:+z,.0f} MWh", moved),
    ]


def _notes(dataset: xr.Dataset) -> list[str]:
    notes = [*sentences.operations(dataset), *sentences.quality(dataset), *sentences.advice(dataset)]
    notes += replay_notes(dataset)
    if (tolerance_mw := number(dataset, "mw_tolerance")) is not None:
        notes.append(f"Figures within {tolerance_mw:g} MW of a clean schedule were moved onto it.")
    if "fixed_range" in dataset.attrs:
        notes.append(f"Head is ignored: every plant uses range {dataset.attrs['fixed_range']}.")
    return [note for note in (*notes, *sentences.origin(dataset)) if note]
