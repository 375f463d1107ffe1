"""`psu validate`: replay a schedule, give the verdict, and repair it on request."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import print_json, stderr
from psu_cli.verdict import print_verdict, say

if TYPE_CHECKING:
    from baselines.repair import Loading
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
TIME_LIMIT_S = 30.0
ROUNDING_LIMIT_S = NEAREST_LIMIT_S = 10.0
FAILED = "impossible", "not_found"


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
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Replay a schedule and report every rule that it breaks. Exit status 1 if it breaks any."""
    from psu_cli import findings
    from psu_env.files.atomic import check_writable
    from psu_env.files.table_out import check_table_path
    from psu_env.replay.dataset import stored_energy_change_mwh

    _check(mw_tolerance, level_margin, repair, time_limit)
    options.refuse_forecast()
    scenario, schedule = options.load_with_schedule(schedule_file)
    if repair is not None:
        check_writable(repair)
        check_table_path(repair)
    report, loading = _verdict(scenario, schedule, mw_tolerance, time_limit)
    rounding_mw = None
    if mw_tolerance is None and not report.feasible:
        from baselines.repair.tolerance import rounding_tolerance_mw

        rounding_mw = rounding_tolerance_mw(scenario, schedule, min(time_limit, ROUNDING_LIMIT_S))
    if loading is not None and loading.outcome in FAILED and rounding_mw is None and repair is None:
        loading = _with_nearest(loading, schedule, mw_tolerance, time_limit)
        report = loading.report
    nominal = report
    if level_margin:
        report = _worst_start(report, schedule, mw_tolerance, level_margin)
    result = report.to_dict() | {
        "stored_energy_change_mwh": stored_energy_change_mwh(report.trajectory),
        "mw_tolerance": mw_tolerance,
        "passes_with_mw_tolerance": rounding_mw,
        "totals": None if loading is None else findings.loading_fields(loading),
        "level_margin": level_margin,
    }
    if not as_json:
        if loading is not None and loading.outcome in FAILED:
            say("With the units loaded step by step, each time with the least water:")
        print_verdict(report)
        if level_margin:
            findings.print_margin(report, level_margin)
        if loading is not None:
            findings.print_loading(loading)
        findings.print_tolerance(nominal, schedule, mw_tolerance, rounding_mw)
        if not nominal.feasible and repair is None and rounding_mw is None:
            say("--repair OUT.csv writes the nearest schedule that keeps every rule.")
    if repair is not None:
        result["repair"] = _repair(report, schedule, repair, mw_tolerance, time_limit, as_json)
    if as_json:
        print_json(result)
    raise typer.Exit(0 if report.feasible else 1)


def judged(
    schedule_file: Path,
    options: ScenarioOptions,
    mw_tolerance: float | None,
    out: Path,
    time_limit: float = TIME_LIMIT_S,
) -> "tuple[Schedule, Report]":
    """A schedule file, and its report under the tolerance if there is one."""
    from psu_env.files.atomic import check_writable

    _check(mw_tolerance, None, None, time_limit)
    options.refuse_forecast()
    scenario, schedule = options.load_with_schedule(schedule_file)
    check_writable(out)
    return schedule, _verdict(scenario, schedule, mw_tolerance, time_limit)[0]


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


def _verdict(
    scenario: "Scenario",
    schedule: "Schedule",
    mw_tolerance: float | None,
    time_limit: float,
) -> "tuple[Report, Loading | None]":
    from psu_env.validation import validate as validate_exactly

    if not schedule.totals and mw_tolerance is None:
        return validate_exactly(scenario, schedule), None
    from baselines.repair import load_totals
    from baselines.repair.tolerance import validate_within

    with stderr.status(f"Checking, for up to {time_limit:g} s"):
        if not schedule.totals:
            return validate_within(scenario, schedule, mw_tolerance or 0.0, time_limit), None
        loading = load_totals(scenario, schedule, mw_tolerance, time_limit, find_nearest=False)
    return loading.report, loading


def _with_nearest(
    loading: "Loading", totals: "Schedule", mw_tolerance: float | None, time_limit: float
) -> "Loading":
    from baselines.repair.search import budget
    from baselines.repair.totals import with_nearest

    with stderr.status("Looking for the nearest totals that work"):
        return with_nearest(loading, totals, mw_tolerance, budget(min(time_limit, NEAREST_LIMIT_S)))


def _worst_start(
    nominal: "Report", schedule: "Schedule", mw_tolerance: float | None, margin_m: float
) -> "Report":
    """A plan that passed is tried as it passed: with its units loaded, and its figures on allowed points."""
    from psu_env.replay.schedule import Schedule
    from psu_env.validation import validate as validate_exactly

    scenario = nominal.scenario
    if nominal.feasible:
        schedule = Schedule.of(scenario, nominal.delivered.storage_mw, schedule.thermal_on)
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
