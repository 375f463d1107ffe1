"""`psu report`: a schedule's replay as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import notes, plain
from psu_cli.validate import ScheduleFile, Tolerance, judged
from psu_cli.verdict import print_verdict, say


@with_scenario_options
def report(
    schedule_file: ScheduleFile,
    options: ScenarioOptions,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The report to write.")],
    mw_tolerance: Tolerance = None,
) -> None:
    """Write a schedule's report: one HTML file that works offline. Exit status 1 if it breaks a rule."""
    from psu_env.replay.dataset import build_dataset
    from psu_env.report import write_report

    _, verdict = judged(schedule_file, options, mw_tolerance, out)
    dataset = build_dataset(verdict.trajectory, verdict.priority_list)
    if mw_tolerance is not None and verdict.feasible:
        dataset.attrs["mw_tolerance"] = mw_tolerance
    write_report(dataset.assign_attrs(notes=list(notes)), out)
    print_verdict(verdict)
    say(f"Wrote {plain(out)}")
    raise typer.Exit(0 if verdict.feasible else 1)
