"""`psu validate`: replay a schedule, give the verdict, and repair it on request."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.delivery import Json
from psu_cli.judging import TIME_LIMIT_S, judge
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import print_json, stderr
from psu_cli.verdict import print_verdict, say

if TYPE_CHECKING:
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario
    from psu_env.validation import Report

ScheduleFile = Annotated[
    Path, typer.Argument(metavar="SCHEDULE", help="A row for each step, and a column for each unit or plant.")
]
Tolerance = Annotated[
    float | None,
    typer.Option(metavar="MW", help="Pass if a clean schedule lies this close to every figure."),
]


@with_scenario_options
def validate(
    schedule_file: ScheduleFile,
    options: ScenarioOptions,
    mw_tolerance: Tolerance = None,
    level_margin: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Try starting levels this far off; report the worst."),
    ] = None,
    repair: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the nearest schedule that keeps every rule.")
    ] = None,
    time_limit: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="For each search: for a loading, a tolerance or a repair."),
    ] = TIME_LIMIT_S,
    as_json: Json = False,
) -> None:
    """Replay a schedule and report every rule that it breaks. Exit status 1 if it breaks any."""
    from psu_cli import findings
    from psu_env.files.table_out import check_table_path
    from psu_env.report.verdict import findings_in

    _check(mw_tolerance, level_margin, repair, time_limit)
    scenario, schedule = read_inputs(schedule_file, options, repair)
    if repair is not None:
        check_table_path(repair)
    verdict = nominal = judge(scenario, schedule, mw_tolerance, time_limit, find_nearest=repair is None)
    loading = nominal.loading
    if level_margin:
        verdict = replace(
            nominal, report=_worst_start(nominal.report, schedule, mw_tolerance, level_margin), suspect=None
        )
    report, dataset = verdict.report, verdict.dataset
    result = report.to_dict() | {
        "findings": [finding.to_dict() for finding in findings_in(dataset)],
        "stored_energy_change_mwh": dataset.attrs["stored_energy_change_mwh"],
        "mw_tolerance": mw_tolerance,
        "passes_with_mw_tolerance": verdict.rounding_mw,
        "totals": None if loading is None else findings.loading_fields(loading),
        "level_margin": level_margin,
    }
    if not as_json:
        print_verdict(dataset)
        if level_margin:
            findings.print_margin(report, level_margin)
        if loading is not None and loading.outcome in ("stepwise", "searched"):
            findings.print_units(loading)
        findings.print_tolerance(nominal.report, schedule, mw_tolerance)
        if not nominal.report.feasible and repair is None and verdict.rounding_mw is None:
            say("--repair OUT.csv writes the nearest schedule that keeps every rule.")
    if repair is not None:
        result["repair"] = _repair(report, schedule, repair, mw_tolerance, time_limit, as_json)
    if as_json:
        print_json(result)
    raise typer.Exit(0 if report.feasible else 1)


def read_inputs(
    schedule_file: Path, options: ScenarioOptions, out: Path | None
) -> "tuple[Scenario, Schedule]":
    """Once they are read, it can be told whether `out` would replace one."""
    from psu_env.files.atomic import check_writable

    options.refuse_forecast()
    scenario, schedule = options.load_with_schedule(schedule_file)
    if out is not None:
        check_writable(out)
    return scenario, schedule


def check_positive(flag: str, value: float, units: str) -> None:
    from psu_env.errors import InputError

    if not 0 < value < float("inf"):
        raise InputError(f"{flag}: {value:g} is out of range; give a finite number of {units} above 0")


def _check(
    mw_tolerance: float | None,
    margin_m: float | None,
    out: Path | None,
    time_limit: float,
) -> None:
    from psu_env.errors import InputError

    check_positive("--time-limit", time_limit, "seconds")
    for flag, value, units in (
        ("--mw-tolerance", mw_tolerance, "MW"),
        ("--level-margin", margin_m, "metres"),
    ):
        if value:
            check_positive(flag, value, units)
    if out is not None and margin_m:
        raise InputError(
            "--repair keeps no --level-margin; leave one out, or plan with psu solve --level-margin"
        )


def _worst_start(
    nominal: "Report", schedule: "Schedule", mw_tolerance: float | None, margin_m: float
) -> "Report":
    """A plan that passed is tried as it passed: with its units loaded, and its figures on allowed points."""
    from psu_env.validation import validate as validate_exactly

    scenario = nominal.scenario
    if nominal.feasible:
        schedule = schedule.with_unit_mw(scenario, nominal.delivered.storage_mw)
    return validate_exactly(scenario, schedule, mw_tolerance=mw_tolerance, level_margin=margin_m)


def _repair(
    before: "Report",
    schedule: "Schedule",
    out: Path,
    mw_tolerance: float | None,
    time_limit: float,
    quiet: bool,
) -> dict[str, Any]:
    from baselines.repair import Repair, repair
    from psu_cli import findings
    from psu_env.files.schedule_file import write_schedule

    after, free_mw = before, (mw_tolerance or 0.0) * schedule.totals
    if not before.feasible:
        with stderr.status(f"Looking for the nearest clean schedule, for up to {time_limit:g} s"):
            after = repair(before.scenario, schedule, time_limit, mw_tolerance=free_mw).report
    found = Repair.of(schedule, before, after, free_mw)
    write_schedule(found.schedule, out)
    if not quiet:
        findings.print_repair(found, schedule, out)
    return findings.repair_fields(found, schedule) | {"file": str(out)}
