"""What `psu validate` finds beyond the verdict, as text and as JSON: a loading, a margin, a repair."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from psu_cli.output import plain
from psu_cli.verdict import print_table, print_verdict, say
from psu_env.core.layout import MW_TOLERANCE
from psu_env.replay.findings import CLOCK_FORM
from psu_env.replay.summary import clock_texts, counted, hour_text, money

if TYPE_CHECKING:
    from baselines.repair import Change, Loading, Repair
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import FloatArray, Scenario
    from psu_env.validation import Report

MOST_SHOWN = 8


def loading_fields(loading: Loading) -> dict[str, Any]:
    scenario, obstacle, delivered = loading.report.scenario, loading.obstacle, loading.report.delivered
    fields: dict[str, Any] = {"outcome": loading.outcome, "loading": None, "obstacle": None, "nearest": None}
    if loading.outcome in ("stepwise", "searched"):
        fields["loading"] = dict(zip(delivered.unit_names, delivered.storage_mw.T.tolist(), strict=True))
    if obstacle is not None:
        fields["obstacle"] = {
            "hour": scenario.to_hours(obstacle.step),
            "time": None if scenario.time is None else scenario.time[obstacle.step].isoformat(),
            "where": None if obstacle.plant is None else scenario.plants[obstacle.plant].name,
            "reason": obstacle.reason,
        }
    if loading.nearest is not None:
        fields["nearest"] = _listed(loading.nearest.total_changes)
    return fields


def loading_remarks(loading: Loading) -> list[str]:
    """How plant totals were shared among the units, or why they cannot be."""
    scenario, obstacle = loading.report.scenario, loading.obstacle
    if loading.outcome == "stepwise":
        return ["The file gives plant totals; the units were loaded step by step, with the least water."]
    if loading.outcome == "searched":
        return [
            "The file gives plant totals. Loaded step by step they fail, "
            "and a search found a loading that works."
        ]
    if obstacle is None:
        remarks = [
            "Not found in the time: no loading was found to work, and none was ruled out. "
            "A longer --time-limit may settle it."
        ]
    else:
        whose = "" if obstacle.plant is None else f" of {scenario.plants[obstacle.plant].name}"
        when = _when(scenario, scenario.to_hours(obstacle.step))
        remarks = [f"Impossible: no loading gives the totals{whose}. They fail in {when}: {obstacle.reason}."]
    if loading.nearest is not None:
        changes, changed_mwh = loading.nearest.total_changes, loading.nearest.changed_totals_mwh
        figures = counted(len(changes), "figure")
        remarks.append(
            f"The nearest totals found to work differ in {figures}, by {changed_mwh:,.1f} MWh in all:"
        )
        remarks += _change_lines(scenario, changes)
    return [*remarks, "The violations and the money are those of loading the units step by step."]


def print_units(loading: Loading) -> None:
    """The first steps in which a searched loading differs from the stepwise one, or that one changes."""
    scenario, unit_mw = loading.report.scenario, loading.report.delivered.storage_mw
    is_told = np.abs(unit_mw - loading.stepwise.delivered.storage_mw) > 1
    is_told = is_told if is_told.any() else np.abs(np.diff(unit_mw, axis=0, prepend=0)) > 1
    plant_of = np.repeat(np.arange(len(scenario.plants)), [plant.units for plant in scenario.plants])
    places = dict.fromkeys((step, plant_of[unit]) for step, unit in np.argwhere(is_told).tolist())
    rows = [
        (
            hour_text(scenario.to_hours(step)),
            scenario.plants[plant].name,
            f"{unit_mw[step, plant_of == plant].sum():z,.1f}",
            " ".join(f"{mw:z6.1f}" for mw in unit_mw[step, plant_of == plant]),
        )
        for step, plant in list(places)[:MOST_SHOWN]
    ]
    if rows:
        print_table(("hour", "plant", "MW", "by unit"), *rows)
        say("[dim]--repair OUT.csv writes the whole loading, and --json lists it.[/]")


def print_margin(report: Report, margin_m: float) -> None:
    offsets = ", ".join(f"{plain(name)} {m:+z.3f} m" for name, m in (report.level_offsets_m or {}).items())
    starts = f"{counted(report.starts_tried, 'start')} with levels within {margin_m:g} m"
    say(f"\n[bold]Level margin[/]: of {starts}, {report.starts_failed or 'none'} broke a rule.")
    say(f"The verdict above is on the worst: {offsets}.")


def print_tolerance(report: Report, schedule: Schedule, tolerance_mw: float | None) -> None:
    found = report.delivered
    found_mw = found.plant_mw(report.scenario) if schedule.totals else found.storage_mw
    moved_mw = np.abs(found_mw - schedule.storage_mw).max(initial=0.0)
    if tolerance_mw is not None and report.feasible and moved_mw > 1e-9:
        say(f"Figures moved by up to {moved_mw:.3g} MW; the cost is that of what was delivered.")


def repair_fields(repair: Repair, given: Schedule) -> dict[str, Any]:
    return repair.report.to_dict() | {
        "cost_change": repair.report.cost - repair.before.cost,
        "changed_mwh": repair.changed_mwh,
        "changed_commitments": _switched(repair, given),
        "changed_thermal_mwh": _moved_mwh(repair, given.thermal_mw, repair.schedule.thermal_mw),
        "changed_reserve_mwh": _moved_mwh(repair, given.reserve_mw, repair.schedule.reserve_mw),
        "changes": _listed(repair.changes),
        "changed_totals_mwh": repair.changed_totals_mwh,
        "total_changes": _listed(repair.total_changes),
    }


def print_repair(repair: Repair, given: Schedule, out: Path) -> None:
    before, after, scenario = repair.before, repair.report, repair.report.scenario
    say(f"\n[bold]Repair[/]: wrote {plain(str(out))}")
    if not after.feasible:
        say("No schedule that keeps every rule was found; this is the best one seen.")
    print_verdict(after.dataset)
    word, sign = ("Profit", -1) if scenario.grid == "market" else ("Cost", 1)
    say(
        f"{word} change: {money(sign * (after.cost - before.cost), plain(scenario.currency), signed=True)} "
        f"(operating {money(sign * (after.operating_cost - before.operating_cost), signed=True)}, "
        f"penalties {money(sign * (after.penalty - before.penalty), signed=True)})."
    )
    scheduled_mwh = scenario.step_h * np.abs(given.storage_mw).sum()
    totals, figures = (
        counted(len(repair.total_changes), "plant total"),
        counted(len(repair.changes), "figure"),
    )
    say(
        f"Changed {totals}, by {repair.changed_totals_mwh:,.1f} MWh in all; "
        f"the schedule pumps and generates {scheduled_mwh:,.0f} MWh."
    )
    _print_changes(scenario, repair.total_changes)
    if not given.totals:
        say(f"Changed {figures} of units, by {repair.changed_mwh:,.1f} MWh in all.")
        _print_changes(scenario, repair.changes)
    if switched := _switched(repair, given):
        say(f"Switched {counted(switched, 'figure')} of thermal commitment.")
    if moved_mwh := _moved_mwh(repair, given.thermal_mw, repair.schedule.thermal_mw):
        say(f"Changed the thermal units' outputs by {moved_mwh:,.1f} MWh in all.")
    if moved_mwh := _moved_mwh(repair, given.reserve_mw, repair.schedule.reserve_mw):
        say(f"Changed the reserve that is held by {moved_mwh:,.1f} MW × hours in all.")
    if before.priority_list:
        say("Its thermal columns are not optimised; psu solve --keep-storage does that.")


def _switched(repair: Repair, given: Schedule) -> int:
    return 0 if given.thermal_on is None else int((given.thermal_on != repair.schedule.thermal_on).sum())


def _moved_mwh(repair: Repair, given_mw: FloatArray | None, found_mw: FloatArray | None) -> float:
    """Of the figures that were given."""
    if given_mw is None or found_mw is None:
        return 0.0
    moved_mw = np.abs(found_mw - given_mw)
    return float(moved_mw[moved_mw > MW_TOLERANCE].sum()) * repair.report.scenario.step_h


def _listed(changes: Sequence[Change]) -> list[dict[str, Any]]:
    return [dict(zip(("hour", "where", "was", "now"), change, strict=True)) for change in changes]


def _print_changes(scenario: Scenario, changes: Sequence[Change]) -> None:
    for line in _change_lines(scenario, changes):
        say(plain(line))


def _change_lines(scenario: Scenario, changes: Sequence[Change]) -> list[str]:
    largest = sorted(changes, key=lambda change: -abs(change.now_mw - change.was_mw))[:MOST_SHOWN]
    lines = [
        f"  {where}, {_when(scenario, hour)}: {was_mw:z.6g} -> {now_mw:z.6g} MW"
        for hour, where, was_mw, now_mw in sorted(largest)
    ]
    return lines + ["  These are the largest; psu validate --json lists them all."] * (
        len(largest) < len(changes)
    )


def _when(scenario: Scenario, hour: float) -> str:
    if scenario.time is None:
        return f"hour {hour_text(hour)}"
    return f"hour {hour_text(hour)} ({clock_texts(scenario.time[[scenario.to_steps(hour)]], CLOCK_FORM)[0]})"
