"""`psu validate`: replay a schedule, give the verdict, and repair it on request."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import plain, print_json, stderr
from psu_cli.verdict import print_verdict, say

if TYPE_CHECKING:
    from psu_env.replay.schedule import Schedule
    from psu_env.validation import Report

ScheduleFile = Annotated[Path, typer.Argument(metavar="SCHEDULE", help="A row an hour, a column a unit.")]
Tolerance = Annotated[
    float | None,
    typer.Option(metavar="MW", help="Pass if a clean schedule lies this close to every figure."),
]
MOST_CHANGES_SHOWN = 8
TIME_LIMIT_S = 30.0


@with_scenario_options
def validate(
    schedule_file: ScheduleFile,
    options: ScenarioOptions,
    mw_tolerance: Tolerance = None,
    repair: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the nearest schedule that keeps every rule.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For the search of --repair or --mw-tolerance.")
    ] = TIME_LIMIT_S,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Replay a schedule and report every rule that it breaks. Exit status 1 if it breaks any."""
    import numpy as np

    from baselines.repair.tolerance import rounding_tolerance_mw
    from psu_env.files.atomic import check_writable
    from psu_env.files.table_out import check_table_path
    from psu_env.replay.dataset import stored_energy_change_mwh

    check_positive("--time-limit", time_limit, "seconds")
    if repair is not None:
        check_writable(repair)
        check_table_path(repair)
        check_not_input("--repair", repair, schedule_file)
    schedule, report = judged(schedule_file, options, mw_tolerance, time_limit)
    rounding_mw = None
    if mw_tolerance is None and not report.feasible:
        rounding_mw = rounding_tolerance_mw(report.scenario, schedule, min(time_limit, 10))
    result = report.to_dict() | {
        "stored_energy_change_mwh": stored_energy_change_mwh(report.trajectory),
        "mw_tolerance": mw_tolerance,
        "passes_with_mw_tolerance": rounding_mw,
    }
    if not as_json:
        print_verdict(report)
        moved_mw = np.abs(report.delivered.storage_mw - schedule.storage_mw).max(initial=0.0)
        if mw_tolerance is not None and report.feasible and moved_mw > 0:
            say(f"Figures moved by up to {moved_mw:.3g} MW; the cost is that of what was delivered.")
        if rounding_mw is not None:
            say(
                f"\n[bold]Rounding is the only fault[/]: a clean schedule lies within {rounding_mw:g} MW "
                f"of every figure. It passes with --mw-tolerance {rounding_mw:g}."
            )
        elif not report.feasible and repair is None:
            say("--repair OUT.csv writes the nearest schedule that keeps every rule.")
    if repair is not None:
        result["repair"] = _repair(report, schedule, repair, time_limit, as_json)
    if as_json:
        print_json(result)
    raise typer.Exit(0 if report.feasible else 1)


def judged(
    schedule_file: Path,
    options: ScenarioOptions,
    mw_tolerance: float | None,
    time_limit: float = TIME_LIMIT_S,
) -> "tuple[Schedule, Report]":
    """A schedule file, and its report under the tolerance if there is one."""
    from baselines.repair.tolerance import validate_within
    from psu_env.validation import validate as validate_exactly

    if mw_tolerance:
        check_positive("--mw-tolerance", mw_tolerance, "MW")
    scenario, schedule = options.load_with_schedule(schedule_file)
    if mw_tolerance is None:
        return schedule, validate_exactly(scenario, schedule)
    return schedule, validate_within(scenario, schedule, mw_tolerance, time_limit)


def check_positive(flag: str, value: float, units: str) -> None:
    from psu_env.errors import InputError

    if not 0 < value < float("inf"):
        raise InputError(f"{flag}: {value:g} is out of range; give a finite number of {units} above 0")


def check_not_input(flag: str, out: Path, schedule_file: Path) -> None:
    from psu_env.errors import InputError

    if out.exists() and schedule_file.exists() and out.samefile(schedule_file):
        raise InputError(f"{flag}: {out} is the schedule itself, which would be lost; give another name")


def _repair(
    before: "Report", schedule: "Schedule", out: Path, time_limit: float, quiet: bool
) -> dict[str, Any]:
    import numpy as np

    from psu_env.files.schedule_file import write_schedule

    scenario, after = before.scenario, before
    if before.feasible:
        repaired = before.delivered
    else:
        from baselines.repair import repair

        with stderr.status(f"Looking for the nearest clean schedule, for up to {time_limit:g} s"):
            found = repair(scenario, schedule, time_limit)
        repaired, after = found.schedule, found.report
    write_schedule(repaired, out)
    old_mw, new_mw = schedule.storage_mw, repaired.storage_mw
    changes = [
        {
            "hour": hour,
            "where": scenario.unit_names[unit],
            "was": old_mw[hour, unit],
            "now": new_mw[hour, unit],
        }
        for hour, unit in np.argwhere(np.abs(new_mw - old_mw) > 1e-9).tolist()
    ]
    switched = 0
    if schedule.thermal_on is not None and repaired.thermal_on is not None:
        switched = int((schedule.thermal_on != repaired.thermal_on).sum())
    result = after.to_dict() | {
        "file": str(out),
        "cost_change": after.cost - before.cost,
        "changed_mwh": float(np.abs(new_mw - old_mw).sum()),
        "changed_commitments": switched,
        "changes": changes,
    }
    if not quiet:
        _print_repair(result, before, after, float(np.abs(old_mw).sum()))
        if before.priority_list:
            say("Its thermal columns are not optimised; psu solve --keep-storage does that.")
    return result


def _print_repair(result: dict[str, Any], before: "Report", after: "Report", scheduled_mwh: float) -> None:
    from psu_env.replay.summary import counted, money

    changes, currency = result["changes"], plain(after.scenario.currency)
    say(f"\n[bold]Repair[/]: wrote {plain(result['file'])}")
    if not after.feasible:
        say("No schedule that keeps every rule was found; this is the best one seen.")
    print_verdict(after)
    say(
        f"Cost change: {money(result['cost_change'], currency, signed=True)} "
        f"(operating {money(after.operating_cost - before.operating_cost, signed=True)}, "
        f"penalties {money(after.penalty - before.penalty, signed=True)})."
    )
    say(
        f"Changed {counted(len(changes), 'figure')}, by {result['changed_mwh']:,.1f} MWh in all; "
        f"the schedule pumps and generates {scheduled_mwh:,.0f} MWh."
    )
    if result["changed_commitments"]:
        say(f"Switched {counted(result['changed_commitments'], 'hour')} of thermal commitment.")
    largest = sorted(changes, key=lambda change: -abs(change["now"] - change["was"]))[:MOST_CHANGES_SHOWN]
    if len(largest) < len(changes):
        say("The largest (--json lists them all):")
    for change in sorted(largest, key=lambda change: change["hour"]):
        place = f"hour {change['hour']:>3}  {plain(change['where'])}"
        say(f"  {place}  {change['was']:.6g} -> {change['now']:.6g} MW")
