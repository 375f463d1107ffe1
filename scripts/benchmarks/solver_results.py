"""The tables and the plot of solver.py, from its runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.axes import Axes

from psu_env.files.atomic import atomic_path
from psu_env.files.markdown import cell, escaped, table
from psu_env.plots.drawing import TEXT_POINTS, figure_or_new, tidy
from psu_env.plots.panels import GREY, LINES

Row = dict[str, Any]

PAPER_GAP = 0.005
SMALLEST_GAP_DRAWN = 1e-6
DRAWN = {"ours": "psu-env", "paper": "the paper's formulation in HiGHS"}


def gap_of(cost: float | None, bound: float | None) -> float:
    if cost is None or bound is None or not math.isfinite(cost - bound):
        return math.inf
    if cost <= bound:
        return 0.0
    return (cost - bound) / abs(cost) if cost else math.inf


def to_markdown(rows: list[Row]) -> str:
    def runs(solver: str) -> list[Row]:
        return [row for row in rows if row["solver"] == solver and "error" not in row]

    ours = runs("ours")
    sections = {
        "psu-env: the median week, and the worst": [
            _case_summary([row for row in ours if row["case"] == case]) for case in _cases(ours)
        ],
        "The paper's formulation, cold in HiGHS": _each(runs("paper"), _paper),
        "PyPSA's plan on the true plant, in shares of our saving": _each(runs("pypsa"), _pypsa),
        "The fleet alone, beside PyPSA": _each(runs("pypsa-fleet"), _fleet),
        "psu-env: each week": _each(ours, _week),
    }
    parts = [f"### {title}\n\n{_table(lines)}" for title, lines in sections.items() if lines]
    failed = (row for row in rows if "error" in row)
    parts += [escaped("Failed: {case}, {week}, {solver}: {error}".format(**row)) for row in failed]
    return "\n\n".join(parts) + "\n"


def _table(lines: list[dict[str, str]]) -> str:
    return table(list(lines[0]), [list(line.values()) for line in lines], labels=1 + ("week" in lines[0]))


def _cases(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(row["case"] for row in rows))


def _each(rows: list[Row], figures: Callable[[Row], dict[str, str]]) -> list[dict[str, str]]:
    return [{"case": row["case"], "week": row["week"]} | figures(row) for row in rows]


def percent(share: float | None) -> str:
    return "none" if share is None or math.isinf(share) else f"{100 * share:.3g}%"


def _seconds(seconds: float | None) -> str:
    return "not reached" if seconds is None or math.isinf(seconds) else f"{seconds:.1f}"


def _case_summary(runs: list[Row]) -> dict[str, str]:
    def spread(name: str, shown: Callable[[float], str]) -> str:
        values = [math.inf if run[name] is None else run[name] for run in runs]  # a miss counts as the worst
        return f"{shown(median(values))}, {shown(max(values))}"

    return {
        "case": runs[0]["case"],
        "weeks": str(len(runs)),
        "limit, s": f"{runs[0]['time_limit']:g}",
        "stops at": percent(runs[0]["stops_at"]),
        "gap, of cost": spread("gap", percent),
        "gap, of saving": spread("gap_of_saving", percent),
        "seconds to 0.5%": spread("seconds_to_paper_gap", _seconds),
        "seconds": spread("seconds", _seconds),
        "violations": str(sum(run["violations"] for run in runs)),
    }


def _week(run: Row) -> dict[str, str]:
    return {
        "cost": f"{run['cost']:,.0f}",
        "saving": cell(run["saving"], ",.0f"),
        "gap, of cost": percent(run["gap"]),
        "gap, of saving": percent(run["gap_of_saving"]),
        "seconds to 0.5%": _seconds(run["seconds_to_paper_gap"]),
        "bound from": str(run["bound_source"]),
    }


def _paper(run: Row) -> dict[str, str]:
    stopped_short = run["speed_up"] is not None and run["seconds_to_paper_gap"] is None
    return {
        "our seconds to 0.5%": _seconds(run["our_seconds_to_paper_gap"]),
        "its seconds to 0.5%": _seconds(run["seconds_to_paper_gap"]),
        "stopped at, s": _seconds(run["seconds"]),
        "its gap then": percent(run["gap"]) if math.isfinite(run["cost"]) else "no schedule",
        "times sooner": "over " * stopped_short + cell(run["speed_up"], ".1f"),
    }


def _pypsa(run: Row) -> dict[str, str]:
    return {
        "seconds": _seconds(run["seconds"]),
        "its gap": percent(run["gap"]),
        "promised": cell(run["promised_share"], ".1%"),
        "violations": str(run["violations"]),
        "after repair": cell(run["repaired_share"], ".1%"),
        "violations left": str(run["repaired_violations"]),
    }


def _fleet(run: Row) -> dict[str, str]:
    return {
        "our bound": f"{run['our_bound']:,.0f}",
        "our cost": f"{run['our_cost']:,.0f}",
        "its bound": f"{run['bound']:,.0f}",
        "its cost": f"{run['cost']:,.0f}",
        "agree": "yes" if run["agrees"] else "NO",
    }


def plot_gaps(rows: list[Row], path: Path) -> None:
    """A panel for each case with rivals, and a line for each week and solver."""
    cases, figure = _cases([row for row in rows if row["rivalled"]] or rows[:1]), figure_or_new(None, 4.0)
    for axes, case in zip(figure.subplots(1, len(cases), sharey=True, squeeze=False)[0], cases, strict=True):
        tidy(axes, case, "proven gap, % of cost")
        axes.set(xscale="log", yscale="log")
        axes.set_xlabel("seconds", fontsize=TEXT_POINTS)
        axes.axhline(100 * PAPER_GAP, color=GREY, linewidth=0.8, linestyle=":", label="the paper's 0.5%")
        for row in rows:
            if row["case"] == case and row["solver"] in DRAWN and "history" in row:
                _draw_run(axes, row)
        axes.set_xlim(min(axes.get_xlim()[0], 0.1), max(axes.get_xlim()[1], 10))
        axes.label_outer()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
    handles = {k: v for axes in figure.axes for v, k in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=4, frameon=False, fontsize=TEXT_POINTS
    )
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)


def _draw_run(axes: Axes, run: Row) -> None:
    colour, dash = LINES[list(DRAWN).index(run["solver"])]
    gaps = [(seconds, gap_of(cost, bound)) for seconds, cost, bound in run["history"] if cost < math.inf]
    points = [(s, 100 * min(max(gap, SMALLEST_GAP_DRAWN), 1)) for s, gap in gaps]
    if points:
        style: Row = {"color": colour, "linestyle": (0, dash) if dash else "-", "label": DRAWN[run["solver"]]}
        axes.step(*zip(*points, strict=True), where="post", marker=".", markevery=[-1], linewidth=1, **style)
    else:
        axes.plot(run["seconds"], 100, "x", color=colour, label="stopped with no schedule")
