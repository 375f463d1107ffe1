"""A replay's verdict, as every command prints it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from psu_cli.output import plain, stdout

if TYPE_CHECKING:
    import xarray as xr

    from psu_env.replay.events import Violation
    from psu_env.validation import Report

MOST_GROUPS_SHOWN = 8  # past this, each rule has only its first place in full
MOST_PLACES_NAMED = 20
MOST_DAYS_SHOWN = 8
RESERVOIRS_ACROSS = 3


def say(markup: str = "") -> None:
    stdout.print(markup, soft_wrap=True)


def print_verdict(report: Report, costs: bool = True) -> None:
    """Feasible or not, the cost and its parts (unless the caller shows them), and the violations."""
    from psu_env.replay.summary import DELIVERED_NOTE, PRIORITY_LIST_NOTE, counted

    hours = counted(report.scenario.hours, "hour")
    if report.feasible:
        say(f"[bold green]Feasible[/]: the replay of {hours} breaks no rule.")
    else:
        broken = len({violation.hour for violation in report.violations})
        violations = counted(len(report.violations), "violation")
        say(f"[bold red]Not feasible[/]: {violations} in {broken:,} of {hours}.")
    if costs:
        print_costs(report)
    if report.trajectory.adjusted:
        say(DELIVERED_NOTE)
    if report.priority_list:
        say(PRIORITY_LIST_NOTE)
    if report.violations:
        say()
        print_violations(report.violations)


def print_costs(report: Report) -> None:
    from psu_env.replay.summary import money
    from psu_env.report.digest import cost_parts

    currency, dataset = plain(report.scenario.currency), report.dataset
    profit = " (negative is a profit)" if report.cost < 0 else ""
    rows = [
        ("cost", money(report.cost), currency + profit),
        ("  operating", money(report.operating_cost), currency),
        *((f"    {label}", money(amount), currency) for label, amount in cost_parts(dataset)),
        ("  penalties", money(report.penalty), currency),
        ("change in stored energy", f"{dataset.attrs['stored_energy_change_mwh']:+z,.0f}", "MWh"),
    ]
    width = max(len(figure) for _, figure, _ in rows)
    for label, figure, units in rows:
        say(f"  {label:<24} {figure:>{width}} {units}")


def print_values(dataset: xr.Dataset) -> None:
    """A solve's marginal price and water values over the horizon, and what they mean."""
    from psu_env.replay.summary import money
    from psu_env.report.digest import VALUES_NOTE, value_ranges

    if values := value_ranges(dataset):
        rows = [[label, *map(money, figures), units] for label, units, *figures in values]
        _print_table(["Marginal values", "lowest", "mean", "highest", ""], rows)
        say(f"[dim]{VALUES_NOTE}[/]")


def print_guide(dataset: xr.Dataset) -> None:
    """Each reservoir's volume and level at the end of each day."""
    from psu_env.report.digest import day_ends

    reservoirs, days = list(dataset["reservoir"].values), day_ends(dataset)
    for first in range(0, len(reservoirs), RESERVOIRS_ACROSS):
        shown = range(first, min(first + RESERVOIRS_ACROSS, len(reservoirs)))
        rows = [
            [day.label, *(f"{day.volume_mm3[at]:z,.3f}, {day.level_m[at]:z,.2f}" for at in shown)]
            for day in days[:MOST_DAYS_SHOWN]
        ]
        _print_table(["Day's end: Mm³, m", *(reservoirs[at] for at in shown)], rows)
    if reservoirs and len(days) > MOST_DAYS_SHOWN:
        say(f"[dim]The report has all {len(days):,} days.[/]")


def _print_table(headings: list[str], rows: list[list[str]]) -> None:
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(plain(heading), justify="right" if index and heading else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    say()
    stdout.print(table)


def print_violations(violations: list[Violation]) -> None:
    """One entry for each rule and place: the first in full, then the hours of its repeats."""
    from psu_env.replay.summary import by_rule_and_place, counted, hour_runs

    groups = by_rule_and_place(violations)
    entries: dict[object, list[list[Violation]]] = {}
    for index, group in enumerate(groups):
        entries.setdefault(group[0].rule if len(groups) > MOST_GROUPS_SHOWN else index, []).append(group)
    for (first, *repeats), *others in entries.values():
        time = "" if first.time is None else f" ({first.time[:16].replace('T', ' ')})"
        say(f"[bold]{first.rule}[/] at {plain(first.where)}, hour {first.hour}{time}")
        say(f"  {first.reason}")
        if repeats:
            hours = hour_runs([violation.hour for violation in repeats])
            say(f"  and {len(repeats):,} more there, in hour{'s' * (len(repeats) > 1)} {hours}")
        if others:
            named = [f"{plain(group[0].where)} ({len(group):,})" for group in others[:MOST_PLACES_NAMED]]
            if len(others) > len(named):
                named.append(f"and {counted(len(others) - len(named), 'other place')}")
            say(f"  also at {', '.join(named)}")
    if len(entries) < len(violations):
        say("[dim]psu validate --json lists every one.[/]")
