"""The study's tables as text, for the terminal and for Markdown."""

from __future__ import annotations

import math
from dataclasses import dataclass

from baselines.study.paper import CAVEAT, GAP_PERCENT
from baselines.study.results import Row, Study, listed
from psu_env.files.markdown import cell, escaped, table
from psu_env.plots.wording import large_sum
from psu_env.replay.summary import money

POINTS_NOTE = "The paper does not say which three segments it keeps; points 1,2,3 are our reading."


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def text_tables(study: Study) -> list[TextTable]:
    tables = [_savings(study), _differences(study), _true_plant(study), _reserve(study)]
    return [text for text in tables if text.rows]


def headline(study: Study) -> str:
    cost, bound, currency = study.cost_without_storage, study.bound_without_storage, study.scenario.currency
    if cost is None or bound is None:
        return "The solve without storage failed, so there are no savings."
    least = large_sum(bound, rounding=math.floor)
    return (
        f"Without storage the {study.scenario.hours} hours cost {large_sum(cost, currency)} (bound {least})."
    )


def to_markdown(study: Study) -> str:
    parts = [escaped(headline(study))]
    for text in text_tables(study):
        parts += [f"### {escaped(text.title)}", table(text.header, text.rows), escaped(" ".join(text.notes))]
    return "\n\n".join(parts) + "\n"


def in_percent(study: Study) -> bool:
    """A market has no cost without storage to take a percentage of."""
    return study.cases[0]["saving_percent"] is not None


def has_penalties(study: Study, name: str = "saving_penalty") -> bool:
    return any(row[name] for row in study.cases)


def points_label(points: list[int]) -> str:
    return f"1-{len(points)}" if len(points) > 2 and points[-1] == len(points) else listed(points)


def _case(row: Row) -> list[str]:
    return [points_label(row["points"]), str(row["head"] or "varies"), listed(row["units"])]


def _saving(study: Study, row: Row, name: str) -> str:
    return cell(row[f"{name}_percent"], "z.3f") if in_percent(study) else _money(row[name])


def _money(amount: float | None) -> str:
    return "-" if amount is None else money(amount)


def _units(study: Study) -> str:
    return "% of the cost without storage" if in_percent(study) else study.scenario.currency


def _savings(study: Study) -> TextTable:
    paper = any(row["paper_percent"] is not None for row in study.cases)
    broken = any(row["violations"] for row in study.cases)
    parts = {"saving_operating": "operating", "saving_penalty": "penalties"} if has_penalties(study) else {}
    figures = {"saving": "saving", **parts, "saving_low": "at least", "saving_high": "at most"}
    header = ["points", "head", "units", *figures.values()]
    header += ["paper"] * paper + ["violations"] * broken + ["seconds"]
    rows = [
        [
            *_case(row),
            *(_saving(study, row, name) for name in figures),
            *[cell(row["paper_percent"], ".2f")] * paper,
            *[cell(row["violations"], "d")] * broken,
            cell(row["seconds"], ".0f"),
        ]
        for row in study.cases
        if any(row["units"]) or row["saving"]
    ]
    notes = [
        "The optimal saving is proven to lie between the two limits. A numbered head is fixed at that range.",
        "A saving is the sum of what is saved in operating cost and in penalties."
        if parts
        else "Every saving is all operating cost, with no penalties in it.",
    ]
    if len(rows) < len(study.cases):
        notes.append("Cases with no units save nothing, and are left out.")
    return TextTable(f"Saving, {_units(study)}", header, rows, notes + [POINTS_NOTE, CAVEAT] * paper)


def _differences(study: Study) -> TextTable:
    rows = [
        [
            row["difference"],
            f"{row['paper']:.2f}" + " ~" * (abs(row["paper"]) < GAP_PERCENT),
            *(cell(row[name], "z.3f") for name in ("ours", "low", "high")),
            "the same" if row["low"] > 0 else "opposite" if row["high"] < 0 else "not proven",
        ]
        for row in study.differences
    ]
    header = ["difference", "paper", "ours", "at least", "at most", "our sign"]
    notes = [
        "Unless a row says otherwise: six points, a varying head and all units.",
        f"A ~ marks a difference that is smaller than the paper's own gap of {GAP_PERCENT}%.",
    ]
    return TextTable(f"Differences in saving beside the paper's, {_units(study)}", header, rows, notes)


def _true_plant(study: Study) -> TextTable:
    varying = {(*row["points"], None, *row["units"]): row for row in study.cases if row["head"] is None}
    parts = has_penalties(study, "repaired_saving_penalty")
    fixed = [row for row in study.cases if row["head"] is not None and any(row["units"])]
    rows = [
        [
            *_case(row),
            _saving(study, row, "saving"),
            cell(row["true_plant_violations"], ",d"),
            _saving(study, row, "repaired_saving") + " !" * bool(row["repaired_violations"]),
            *[_saving(study, row, "repaired_saving_penalty")] * parts,
            _saving(study, varying[*row["points"], None, *row["units"]], "saving"),
        ]
        for row in fixed
    ]
    notes = ["A plan promises one saving, breaks rules at the real head, and gives another once repaired."]
    if any(row["repaired_violations"] for row in fixed):
        notes.append("A ! marks a repair that found no clean schedule; its penalties are included.")
    header = ["points", "head", "units", "promised", "violations", "repaired"]
    header += ["of it, penalties"] * parts + ["head-dependent"]
    return TextTable(f"Fixed-head plans on the true plant: saving, {_units(study)}", header, rows, notes)


def _reserve(study: Study) -> TextTable:
    rows = [
        [
            listed(row["units"]),
            listed(row["standby"]),
            *(_money(row[name]) for name in ("extra_cost", "extra_low", "extra_high")),
            cell(row["violations"], "d"),
        ]
        for row in study.reserve[1:]
        if row is study.reserve[1] or any(row["standby"])
    ]
    required_mw = study.reserve[-1]["requirement_mw"] if rows else 0
    title = f"Cost of spinning reserve ({required_mw:,.0f} MW required on average), {study.scenario.currency}"
    notes = ["Against every unit scheduled and no reserve."]
    if any((row["extra_cost"] or 0) < 0 for row in study.reserve):
        notes.append("Below zero, the reserve earns more than it costs.")
    return TextTable(
        title, ["scheduled", "standby", "extra cost", "at least", "at most", "violations"], rows, notes
    )
