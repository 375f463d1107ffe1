"""`psu solve`: find the best schedule, prove how good it is, and replay it."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from psu_cli.delivery import deliver, result_files, with_notes
from psu_cli.interrupts import stop_on_interrupt, uninterrupted
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.solve_display import live_progress, print_summary


def _search(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Search")


@with_scenario_options
def solve(
    options: ScenarioOptions,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For the whole solve.")] = 60,
    gap: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="Stop at this gap over the cost; by default, at 1% of the saving."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write schedule.csv, summary.json, result.nc and report.html."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    start_from: Annotated[Path | None, _search("SCHEDULE", "Start from this schedule.")] = None,
    keep_storage: Annotated[
        Path | None, _search("SCHEDULE", "Keep its storage; commit the fleet around it.")
    ] = None,
    solver: Annotated[
        str, _search("NAME", "The solver of the whole model: any that linopy finds.")
    ] = "highs",
    write_model: Annotated[Path | None, _search("FILE", "Save the exact model as .lp or .mps.")] = None,
    threads: Annotated[int | None, _search("N", "By default one for each core, up to four.")] = None,
    seed: Annotated[int, _search("N", "For the search's random choices.")] = 0,
) -> None:
    """Find the cheapest schedule, and prove how close to optimal it is. Ctrl-C keeps the best so far."""
    from psu_env.files.atomic import check_writable

    if out is not None:
        check_writable(out, folder=True)
    given = keep_storage or start_from
    scenario, schedule = (options.load(), None) if given is None else options.load_with_schedule(given)
    start = schedule if keep_storage is None else start_from and options.load_with_schedule(start_from)[1]

    with uninterrupted():
        with stop_on_interrupt() as stop, live_progress(time_limit) as progress, _solver_talk_to_stderr():
            from baselines import milp

            result = milp.solve(
                scenario,
                time_limit,
                gap,
                start_from=start,
                keep_storage=keep_storage and schedule,
                solver=solver,
                threads=threads,
                write_model=write_model,
                progress=progress,
                stop=stop,
                seed=seed,
            )
        figures = with_notes(result.to_dict())
        files = result_files(result.report.scenario, result.schedule, result.dataset, figures)
        deliver(
            result.schedule,
            figures,
            files,
            out,
            None if as_json else lambda: print_summary(result, time_limit),
        )
    _exit(0 if result.report.feasible else 1)


@contextmanager
def _solver_talk_to_stderr() -> Iterator[None]:
    """Other solvers print from C, where only the file descriptor can turn it away from the results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _exit(status: int) -> None:
    from baselines.milp.lanes import THREAD_NAME

    # A solver that is deaf to a stop would crash the interpreter's shutdown.
    sys.stdout.flush()
    if sys.stdout is sys.__stdout__ and any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        os._exit(status)
    raise typer.Exit(status)
