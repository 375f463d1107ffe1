"""A benchmark's table, ready to paste into a page or a paper."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from baselines.benchmark.scores import Row
from psu_env.files import markdown
from psu_env.files.markdown import cell
from psu_env.replay.summary import counted

_LABELS = 2  # columns of text, before the figures
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or the line break before it would take it for an argument
    "*": "{*}",
    "±": r"$\pm$",
}


def as_markdown(policies: Sequence[Row], protocol: Mapping[str, Any]) -> str:
    header, *rows = _cells(policies, protocol)
    return f"{markdown.escaped(_caption(protocol))}\n\n{markdown.table(header, rows, _LABELS)}\n"


def as_latex(policies: Sequence[Row], protocol: Mapping[str, Any]) -> str:
    """It needs no package."""
    cells = _cells(policies, protocol)
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in cells)
    columns = "l" * _LABELS + "r" * (len(cells[0]) - _LABELS)
    opening = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(_caption(protocol))}}}"]
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*opening, *body, r"\end{tabular}", r"\end{table}", ""])


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split()))


def _caption(protocol: Mapping[str, Any]) -> str:
    weeks = counted(protocol["weeks"], "synthetic window" if protocol["synthetic"] else "window")
    return (
        f"{protocol['scenario']}: {weeks} of {protocol['hours']} hours, split {protocol['split']}. "
        "A share is of the best known saving, with half its 95% interval in points."
    )


def _cells(policies: Sequence[Row], protocol: Mapping[str, Any]) -> list[list[str]]:
    cells = [
        ["policy", "knew", f"saving, {protocol['currency']}".rstrip(", "), "share of optimum", "violations"]
    ]
    for row in policies:
        share, high = row["share_of_optimum"], row["share_of_optimum_high"]
        margin = "" if high is None else f" ± {100 * (high - share):.1f}"
        saving = "failed" if row["error"] else cell(row["saving"], "z,.0f")
        cells.append(
            [row["name"], row["known"], saving, cell(share, "z.1%") + margin, cell(row["violations"], ",.0f")]
        )
    return cells
