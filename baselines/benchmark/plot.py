"""The picture of a benchmark: a row for each policy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.benchmark.knowledge import what_was_known
from psu_env.plots.drawing import TEXT_POINTS, figure_or_new, literal, tidy
from psu_env.plots.panels import GENERATING, GREY, INK, PUMPING, shortened

LEAST_SHOWN_PERCENT = -50.0  # one reckless policy would otherwise flatten all the others


def plot_benchmark(summary: pd.DataFrame, weeks: pd.DataFrame, protocol: Mapping[str, Any]) -> Figure:
    figure = figure_or_new(None, 2.1 + 0.36 * len(summary))
    shares, *others = figure.subplots(1, 6, sharey=True, width_ratios=(3.6, 1, 1, 1, 1, 1))
    _draw_shares(shares, summary, weeks, protocol)
    currency, short = literal(protocol["currency"]), EngFormatter(sep="")
    panels = (
        ("saving_operating", "Saving", f"operating, {currency}"),
        ("saving_penalty", "Saving", f"penalties, {currency}"),
        ("above_bound", "Over bound", currency),
        ("violations", "Violations", "count"),
        ("seconds", "Time", "s"),
    )
    for axes, (key, title, units) in zip(others, panels, strict=True):
        values = summary[key].astype(float).to_numpy()
        tidy(axes, title, "")
        axes.barh(range(len(values)), np.nan_to_num(values), 0.6, color="#cfcfcf")
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            text = f"{values[row]:,.1f}" if key == "seconds" else short(float(f"{round(values[row]):.3g}"))
            place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            axes.text(0.98, row, text, fontsize=TEXT_POINTS, **place)
        axes.set_xticks([])
        axes.grid(False)
        axes.set_xlabel(units, fontsize=TEXT_POINTS)
    played = f"{protocol['weeks']} × {protocol['hours']} h, split {protocol['split']}"
    figure.suptitle(
        literal(f"{protocol['scenario']}, {protocol['grid']} grid, {played}"), fontsize=TEXT_POINTS + 2
    )
    figure.legend(loc="outside lower center", ncols=3, fontsize=TEXT_POINTS, frameon=False)
    return figure


def _draw_shares(axes: Axes, summary: pd.DataFrame, weeks: pd.DataFrame, protocol: Mapping[str, Any]) -> None:
    tidy(axes, "Share of the optimum", "")
    percent, low, high = (100 * summary[f"share_of_optimum{end}"].to_numpy() for end in ("", "_low", "_high"))
    rows, sees_future = np.arange(len(summary)), summary["sees_future"].to_numpy(bool)
    for which, label, colour, hatch in (
        (~sees_future, f"knew {what_was_known(protocol)}", "#9cc0e4", ""),
        (sees_future, f"knew {what_was_known(protocol, sees_future=True)}", PUMPING, "///"),
    ):
        if which.any():
            axes.barh(
                rows[which],
                np.nan_to_num(percent[which]),
                0.6,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                label=label,
            )
    by_week = 100 * weeks["share_of_optimum"].to_numpy().reshape(len(summary), -1)
    known = np.append(by_week[np.isfinite(by_week)], [0.0, 100.0])
    left, right = max(known.min(), LEAST_SHOWN_PERCENT), known.max()
    if by_week.shape[1] > 1:
        each, place = by_week.ravel(), np.repeat(rows + 0.16, by_week.shape[1])
        for which, marker, label in (
            (each >= left, ".", "a week"),
            (each < left, "<", "a week off the scale"),
        ):
            if which.any():
                axes.plot(each[which].clip(left), place[which], marker, color=GENERATING, ms=4, label=label)
        axes.hlines(rows - 0.1, low, high.clip(max=right), color=INK, linewidth=1.6, label="95% interval")
    for row, value, error in zip(rows.tolist(), percent, summary["error"], strict=True):
        text = "failed" if isinstance(error, str) else "none" if np.isnan(value) else f"{value:z,.1f}%"
        axes.text(
            0.995,
            row,
            text,
            transform=axes.get_yaxis_transform(),
            ha="right",
            va="center",
            fontsize=TEXT_POINTS,
        )
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.axvline(100, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_xlim(left - 3, right + 0.24 * (right - left))
    axes.set_xticks([tick for tick in axes.get_xticks() if left - 3 <= tick <= right])
    axes.set_ylim(len(summary) - 0.5, -0.5)
    own = [f" (sees {row.lookahead_h:.0f} h)" * row.longer_lookahead for row in summary.itertuples()]
    axes.set_yticks(
        rows, [literal(shortened(name, 28)) + mark for name, mark in zip(summary.index, own, strict=True)]
    )
    axes.grid(False, axis="y")
    axes.set_xlabel("% of the best known schedule's saving", fontsize=TEXT_POINTS)
