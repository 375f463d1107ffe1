"""`psu report`: a schedule's replay as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from psu_cli.judging import judge
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import notes, plain
from psu_cli.validate import ScheduleFile, Tolerance, check_positive, read_inputs
from psu_cli.verdict import print_verdict, say


@with_scenario_options
def report(
    schedule_file: ScheduleFile,
    options: ScenarioOptions,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The report to write.")],
    mw_tolerance: Tolerance = None,
) -> None:
    """Write a schedule's report: one HTML file that works offline. Exit status 1 if it breaks a rule."""
    from psu_env.errors import InputError
    from psu_env.report import write_report

    if mw_tolerance:
        check_positive("--mw-tolerance", mw_tolerance, "MW")
    scenario, schedule = read_inputs(schedule_file, options, out)
    if out.exists() and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {out} is no report, and would be lost; end the name in .html")
    verdict = judge(scenario, schedule, mw_tolerance)
    dataset = verdict.dataset.assign_attrs(notes=list(notes))
    if mw_tolerance is not None and verdict.report.feasible:
        dataset.attrs["mw_tolerance"] = mw_tolerance
    write_report(dataset, out)
    print_verdict(dataset)
    say(f"Wrote {plain(out)}")
    raise typer.Exit(0 if verdict.report.feasible else 1)
