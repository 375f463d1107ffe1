"""A replay's verdict, as every command prints it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from psu_cli.output import plain, stdout

if TYPE_CHECKING:
    import xarray as xr

    from psu_env.replay.events import Violation
    from psu_env.report.digest import Digest
    from psu_env.validation import Report

MOST_GROUPS_SHOWN = 8  # past this, each rule has only its first place in full
MOST_PLACES_NAMED = 20
MOST_DAYS_SHOWN = 8


def say(markup: str = "") -> None:
    stdout.print(markup, soft_wrap=True)


def print_verdict(report: Report, costs: bool = True) -> None:
    """Feasible or not, the cost and its parts (unless the caller shows them), and the violations."""
    from psu_env.plots.wording import step_noun, window_text
    from psu_env.replay.summary import DELIVERED_NOTE, PRIORITY_LIST_NOTE, counted

    scenario = report.scenario
    if report.feasible:
        window = window_text(scenario.hours, scenario.step_min)
        say(f"[bold green]Feasible[/]: the replay of {window} breaks no rule.")
    else:
        broken = len({violation.hour for violation in report.violations})
        violations = counted(len(report.violations), "violation")
        steps = counted(scenario.steps, step_noun(scenario.step_min))
        say(f"[bold red]Not feasible[/]: {violations} in {broken:,} of {steps}.")
    if costs:
        print_sums(report.dataset)
    if report.trajectory.adjusted:
        say(DELIVERED_NOTE)
    if report.priority_list:
        say(PRIORITY_LIST_NOTE)
    if report.violations:
        say()
        print_violations(report.violations, scenario.step_h)


def print_sums(dataset: xr.Dataset) -> None:
    """The profit or cost with its parts and, as far as the result has them, the saving, bound and gap."""
    from psu_env.plots.wording import large_sum
    from psu_env.report.accounts import proven_saving, sums

    currency, rows = plain(dataset.attrs["currency"]), []
    for one in sums(dataset):
        rows.append((one.label, one.text(), f"{currency}  [dim]{one.remark}[/]" if one.remark else currency))
        rows += [(f"  {label}", large_sum(amount), currency) for label, amount in one.parts]
    rows.append(("change in stored energy", f"{dataset.attrs['stored_energy_change_mwh']:+z,.0f}", "MWh"))
    width = max(len(figure) for _, figure, _ in rows)
    for label, figure, units in rows:
        say(f"  {label:<23} {figure:>{width}} {units}".rstrip())
    for sentence in filter(None, [proven_saving(dataset), dataset.attrs.get("advice")]):
        say(plain(sentence))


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


def print_violations(violations: list[Violation], step_h: float = 1) -> None:
    """One entry for each rule and place: the first in full, then the hours of its repeats."""
    from psu_env.replay.summary import by_rule_and_place, counted, hour_runs, hour_text

    groups = by_rule_and_place(violations)
    entries: dict[object, list[list[Violation]]] = {}
    for index, group in enumerate(groups):
        entries.setdefault(group[0].rule if len(groups) > MOST_GROUPS_SHOWN else index, []).append(group)
    for (first, *repeats), *others in entries.values():
        time = "" if first.time is None else f" ({first.time[:16].replace('T', ' ')})"
        say(f"[bold]{first.rule}[/] at {plain(first.where)}, hour {hour_text(first.hour)}{time}")
        say(f"  {first.reason}")
        if repeats:
            hours = hour_runs([violation.hour for violation in repeats], step_h=step_h)
            say(f"  and {len(repeats):,} more there, in hour{'s' * (len(repeats) > 1)} {hours}")
        if others:
            named = [f"{plain(group[0].where)} ({len(group):,})" for group in others[:MOST_PLACES_NAMED]]
            if len(others) > len(named):
                named.append(f"and {counted(len(others) - len(named), 'other place')}")
            say(f"  also at {', '.join(named)}")
    if len(entries) < len(violations):
        say("[dim]psu validate --json lists every one.[/]")
