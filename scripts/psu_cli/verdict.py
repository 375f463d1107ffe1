"""A replay's verdict, as every command prints it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from psu_cli.output import plain, stdout

if TYPE_CHECKING:
    import xarray as xr

    from psu_env.replay.findings import Finding
    from psu_env.report.accounts import Sum
    from psu_env.report.digest import Digest

MOST_FINDINGS_SHOWN = 3
MOST_DAYS_SHOWN = 8


def say(markup: str = "") -> None:
    stdout.print(markup, soft_wrap=True)


def print_verdict(dataset: xr.Dataset) -> None:
    """Feasible or not, what broke, and the cost with its parts."""
    from psu_env.report.accounts import sums
    from psu_env.report.sentences import operations

    for line in (
        *verdict_lines(dataset),
        "",
        *sum_lines(dataset, sums(dataset)),
        *map(plain, operations(dataset)),
    ):
        say(line)


def verdict_lines(dataset: xr.Dataset, most_findings: int = MOST_FINDINGS_SHOWN) -> list[str]:
    from psu_env.plots.reading import length_h, step_h
    from psu_env.plots.wording import step_noun, window_text
    from psu_env.replay.summary import counted
    from psu_env.report.verdict import findings_in, replay_notes

    step_min, hours = dataset.attrs["step_min"], dataset["event_hour"].values
    if len(hours):
        steps = f"{len(set(hours)):,} of {counted(dataset.sizes['hour'], step_noun(step_min))}"
        first = f"[bold red]Not feasible[/]: {counted(len(hours), 'violation')} in {steps}."
    else:
        window = window_text(length_h(dataset), step_min)
        first = f"[bold green]Feasible[/]: the replay of {window} breaks no rule."
    return [
        first,
        *map(plain, dataset.attrs.get("remarks", ())),
        *finding_lines(findings_in(dataset), step_h(dataset), most_findings),
        *replay_notes(dataset),
    ]


def finding_lines(found: list[Finding], step_h: float, most: int = MOST_FINDINGS_SHOWN) -> list[str]:
    """The gravest in full, and the others by name."""
    from psu_env.report.verdict import origin_of

    lines = [origin_of(found)] if found else []
    for number, finding in enumerate(found[:most], start=1):
        below = [finding.lead.text]
        below += [finding.repeats_text(step_h)] if finding.repeats else []
        below += [finding.followers_text()] if finding.followers else []
        lines += [f"{number}. [bold]{plain(finding.lead.title)}[/]", *(f"   {plain(line)}" for line in below)]
    if others := found[most:]:
        named = [
            f"{one.lead.rule} at {one.lead.where} ({1 + len(one.repeats):,})" for one in others[: 3 * most]
        ]
        named += [f"and {len(others) - len(named):,} more"] * (len(others) > len(named))
        lines.append(plain(f"Also {', '.join(named)}. The report lists every one."))
    return lines


def sum_lines(dataset: xr.Dataset, sums: Sequence[Sum]) -> list[str]:
    """Sums of money with their parts, in a column."""
    from psu_env.plots.wording import large_sum

    currency = plain(dataset.attrs["currency"])
    rows = []
    for one in sums:
        rows.append((one.label, one.text(), f"{currency}  [dim]{one.remark}[/]" if one.remark else currency))
        rows += [(f"  {plain(label)}", large_sum(amount), currency) for label, amount in one.parts]
    width = max(len(figure) for _, figure, _ in rows)
    return [f"  {label:<23} {figure:>{width}} {units}".rstrip() for label, figure, units in rows]


def print_days(dataset: xr.Dataset, *tables: Digest | None) -> None:
    """The first days of some tables by day. One that is too wide for the screen is split."""
    from psu_env.report.digest import days

    labels = [day.label for day in days(dataset)]
    for table in filter(None, tables):
        together = 2 if table.groups else 1
        headings = [re.sub(",? ", "\n", heading, count=1) for heading in table.headings]
        if table.groups:
            headings = [f"{table.groups[at // 2]}\n{heading}" for at, heading in enumerate(table.headings)]
        columns = list(zip(headings, *table.rows[:MOST_DAYS_SHOWN], strict=True))
        first = (table.title, *labels[:MOST_DAYS_SHOWN])
        parts: list[list[tuple[str, ...]]] = []
        for at in range(0, len(columns), together):
            if not parts or _width([*parts[-1], *columns[at : at + together]]) > stdout.width:
                parts.append([first])
            parts[-1] += columns[at : at + together]
        for part in parts:
            print_table(*zip(*part, strict=True))
        if table.note:
            say(f"[dim]{table.note}[/]")
    if len(labels) > MOST_DAYS_SHOWN:
        say(f"[dim]The report of --out has all {len(labels):,} days.[/]")


def _width(columns: list[tuple[str, ...]]) -> int:
    return sum(2 + max(len(line) for cell in column for line in cell.split("\n")) for column in columns) - 2


def print_table(headings: Sequence[str], *rows: Sequence[str]) -> None:
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        lines = "\n".join(map(plain, heading.split("\n")))
        table.add_column(lines, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    say()
    stdout.print(table)
