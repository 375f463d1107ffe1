"""The files of a study: tables, the dataset, plots, and the schedules that the plots show."""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.study.paper import CAVEAT
from baselines.study.results import Row, Study, listed
from baselines.study.tables import has_penalties, in_percent, points_label, to_markdown
from psu_env.files.result_folder import result_folder
from psu_env.files.results import save_result
from psu_env.files.schedule_file import write_schedule
from psu_env.files.table_out import write_table
from psu_env.plots import plot_head, plot_power
from psu_env.plots.drawing import TEXT_POINTS, figure_or_new, tidy
from psu_env.plots.panels import INK, LINES
from psu_env.validation import Report

DPI = 130


def save_study(study: Study, folder: str | Path, notes: Sequence[str] = ()) -> None:
    """Write every file, or none. `notes` are warnings to keep in the summary."""
    reports = study.reports()
    figures = {"savings": plot_savings(study)}
    if "head_dependent" in reports and "fixed_head" in reports:
        figures["head"] = plot_heads(reports["head_dependent"], reports["fixed_head"])
    if "standby" in reports:
        figures["standby"] = plot_power(reports["standby"].dataset)
    summary = json.dumps(study.to_dict() | {"notes": list(notes)}, indent=2)
    with result_folder(folder) as staging:
        (staging / "summary.json").write_text(summary, encoding="utf-8")
        (staging / "tables.md").write_text(to_markdown(study), encoding="utf-8")
        write_table(study.to_frame(), staging / "cases.csv")
        if study.reserve:
            rows = [
                row | {n: " ".join(map(str, row[n])) for n in ("units", "standby")} for row in study.reserve
            ]
            write_table(pd.DataFrame(rows), staging / "reserve.csv")
        save_result(study.dataset, study.scenario, staging / "study.nc")
        for name, report in reports.items():
            write_schedule(report.delivered, staging / f"schedule_{name}.csv")
        for name, figure in figures.items():
            figure.savefig(staging / f"{name}.png", dpi=DPI)


def plot_savings(study: Study) -> Figure:
    """Saving and its proven interval against units: a panel for each set of points, a line for each head."""
    panels = [(points, list(rows)) for points, rows in groupby(study.cases, lambda row: row["points"])]
    figure, percent = figure_or_new(None, 4.8), in_percent(study)
    units = "saving, % of the cost without storage" if percent else f"saving, {study.scenario.currency}"
    for axes, (points, rows) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        tidy(axes, f"Curve points {points_label(points)}", units)
        heads = [list(ladder) for _, ladder in groupby(rows, lambda row: row["head"])]
        for index, ladder in enumerate(heads):
            _draw_ladder(axes, ladder, "_percent" * percent, index, 0.4 * (index / len(heads) - 0.4))
        if has_penalties(study):
            operating = _column(heads[0], "saving_operating" + "_percent" * percent)
            axes.plot(operating, "x:", color=INK, linewidth=1, label="head varying, penalties left out")
        axes.set_xticks(range(len(heads[0])), [listed(row["units"]) for row in heads[0]])
        axes.set_xlabel("units available in each plant", fontsize=TEXT_POINTS)
        paper = _column(heads[0], "paper_percent")
        if np.isfinite(paper).any():
            axes.plot(paper, "*", color=INK, markersize=9, label="the paper's, head varying")
            figure.supxlabel(CAVEAT, fontsize=TEXT_POINTS)
    handles = {k: v for axes in figure.axes for v, k in zip(*axes.get_legend_handles_labels(), strict=True)}
    labels = sorted(handles, key=lambda label: "range" in label)  # so that each head has a column
    figure.legend(
        [handles[label] for label in labels],
        labels,
        title="Bars are proven intervals. Plans on the true plant are repaired.",
        loc="outside upper center",
        ncols=4,
        frameon=False,
        fontsize=TEXT_POINTS,
        title_fontsize=TEXT_POINTS,
        handlelength=3.5,
    )
    return figure


def plot_heads(dependent: Report, fixed: Report) -> Figure:
    """The paper's Figs. 6 and 7 side by side, on the same scales."""
    figure = figure_or_new(None, 7.0)
    figure.set_figwidth(14)
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    plant = next(plant.name for plant in dependent.scenario.plants if plant.ranges > 1)
    titles = (
        "Planned with head dependence",
        f"Planned with the head fixed at range {fixed.scenario.fixed_range}",
    )
    for side, report, title in zip((left, right), (dependent, fixed), titles, strict=True):
        plot_head(report.dataset, plant, figure=side)
        side.suptitle(title, fontsize=TEXT_POINTS + 3)
    for pair in zip(left.axes, right.axes, strict=True):
        limits = [limit for axes in pair for limit in axes.get_ylim()]
        for axes in pair:
            axes.set_ylim(min(limits), max(limits))
    return figure


def _column(rows: list[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], dtype=float)


def _draw_ladder(axes: Axes, ladder: list[Row], suffix: str, index: int, shift: float) -> None:
    colour, dash = LINES[index % len(LINES)]
    names = ("saving", "saving_low", "saving_high", "repaired_saving")
    saving, low, high, repaired = (_column(ladder, name + suffix) for name in names)
    place, marker, head = np.arange(len(ladder)) + shift, "os^Dv"[index % 5], ladder[0]["head"]
    label = "head varying" if head is None else f"fixed at range {head}"
    style = {"color": colour, "linewidth": 1.2, "linestyle": (0, dash) if dash else "-"}
    axes.plot(place, saving, marker=marker, markersize=3.5, label=label, **style)  # type: ignore[arg-type]
    axes.errorbar(
        place, low, [0 * low, (high - low).clip(0)], fmt="none", color=colour, capsize=3, linewidth=0.9
    )
    if head is not None:
        label = f"range {head}, on the true plant"
        axes.plot(place, repaired, marker, color=colour, markerfacecolor="none", markersize=6, label=label)
