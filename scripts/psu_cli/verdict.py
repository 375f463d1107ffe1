"""A replay's verdict, as every command prints it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from psu_cli.output import plain, stdout

if TYPE_CHECKING:
    import xarray as xr

    from psu_env.replay.events import Violation
    from psu_env.report.accounts import Sum
    from psu_env.report.digest import Digest
    from psu_env.validation import Report

MOST_GROUPS_SHOWN = 8  # past this, each rule has only its first place in full
MOST_PLACES_NAMED = 20
MOST_DAYS_SHOWN = 8


def say(markup: str = "") -> None:
    stdout.print(markup, soft_wrap=True)


def print_verdict(report: Report) -> None:
    """Feasible or not, what broke, and the cost with its parts."""
    from psu_env.report.accounts import sums
    from psu_env.report.sentences import stored_energy

    dataset = report.dataset
    for line in (*verdict_lines(report), "", *sum_lines(dataset, sums(dataset)), stored_energy(dataset)):
        say(line)


def verdict_lines(report: Report, brief: bool = False) -> list[str]:
    from psu_env.plots.wording import step_noun, window_text
    from psu_env.replay.summary import DELIVERED_NOTE, PRIORITY_LIST_NOTE, counted

    scenario = report.scenario
    if report.feasible:
        window = window_text(scenario.hours, scenario.step_min)
        lines = [f"[bold green]Feasible[/]: the replay of {window} breaks no rule."]
    else:
        broken = len({violation.hour for violation in report.violations})
        violations = counted(len(report.violations), "violation")
        steps = counted(scenario.steps, step_noun(scenario.step_min))
        lines = [f"[bold red]Not feasible[/]: {violations} in {broken:,} of {steps}."]
        lines += _violation_lines(report.violations, scenario.step_h)[: 3 if brief else None]
    return lines + [DELIVERED_NOTE] * report.trajectory.adjusted + [PRIORITY_LIST_NOTE] * report.priority_list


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


def _violation_lines(violations: list[Violation], step_h: float) -> list[str]:
    """One entry for each rule and place: the first in full, then the hours of its repeats."""
    from psu_env.replay.summary import by_rule_and_place, counted, hour_runs, hour_text

    lines = []
    groups = by_rule_and_place(violations)
    entries: dict[object, list[list[Violation]]] = {}
    for index, group in enumerate(groups):
        entries.setdefault(group[0].rule if len(groups) > MOST_GROUPS_SHOWN else index, []).append(group)
    for (first, *repeats), *others in entries.values():
        time = "" if first.time is None else f" ({first.time[:16].replace('T', ' ')})"
        lines.append(f"[bold]{first.rule}[/] at {plain(first.where)}, hour {hour_text(first.hour)}{time}")
        lines.append(f"  {first.reason}")
        if repeats:
            hours = hour_runs([violation.hour for violation in repeats], step_h=step_h)
            lines.append(f"  and {len(repeats):,} more there, in hour{'s' * (len(repeats) > 1)} {hours}")
        if others:
            named = [f"{plain(group[0].where)} ({len(group):,})" for group in others[:MOST_PLACES_NAMED]]
            if len(others) > len(named):
                named.append(f"and {counted(len(others) - len(named), 'other place')}")
            lines.append(f"  also at {', '.join(named)}")
    if len(entries) < len(violations):
        lines.append("[dim]psu validate --json lists every one.[/]")
    return lines
