"""`psu solve`: find the best schedule, prove how good it is, and replay it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.delivery import (
    TRADES_FILE,
    Force,
    Json,
    OutFolder,
    Verbose,
    check_out_folder,
    deliver,
    end,
    result_files,
    with_notes,
)
from psu_cli.interrupts import stop_on_interrupt, uninterrupted
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.solve_display import live_progress
from psu_cli.summary import check_one_form, print_summary

if TYPE_CHECKING:
    from psu_env.files.scenario.resume import Resumed
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario


def _search(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Search")


def _operating(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Planning again", show_default=False
    )


@with_scenario_options
def solve(
    options: ScenarioOptions,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For the whole solve; 60 without --effort.")
    ] = None,
    effort: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="Stop after so much work, and so repeat exactly; 1 is about a second."
        ),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="Stop at this gap over the cost; by default, at 1% of the saving."
        ),
    ] = None,
    out: OutFolder = None,
    force: Force = False,
    as_json: Json = False,
    verbose: Verbose = False,
    earlier: Annotated[
        Path | None, _operating("--from", "DIR", "Go on from this result's state at --start.")
    ] = None,
    sold_until: Annotated[
        str | None, _operating("--sold-until", "TIME", "With --from: that plan is sold up to this time.")
    ] = None,
    mw_tolerance: Annotated[
        float | None, _operating("--mw-tolerance", "MW", "How far a total may be from what was sold.")
    ] = None,
    level_margin: Annotated[
        float | None, _operating("--level-margin", "METRES", "Hold from any starting levels within so much.")
    ] = None,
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
    """Find the best schedule, and prove how close to optimal it is. Ctrl-C keeps the best so far."""
    from psu_env.errors import InputError
    from psu_env.files.result_folder import PLAN_FILES
    from psu_env.report.changes import plan_changes

    check_one_form(as_json, verbose)
    if sold_until is not None and earlier is None:
        raise InputError("--sold-until sells an earlier plan; give its folder as --from DIR")
    options.refuse_forecast()
    resumed = None if earlier is None else options.resume(earlier, sold_until)
    if level_margin is None:
        level_margin = 0.0 if resumed is None else resumed.level_margin_m
    scenario, (kept, start) = _with_schedules(options, resumed, keep_storage, start_from)
    if mw_tolerance is not None and not scenario.position:
        raise InputError("--mw-tolerance is how far a total may be from what was sold; give --sold FILE too")
    check_out_folder(out, [*PLAN_FILES, *[TRADES_FILE] * bool(scenario.position)], force)

    with uninterrupted():
        shown = live_progress(time_limit, effort, scenario.grid == "market")
        with stop_on_interrupt() as stop, shown as progress, _solver_talk_to_stderr():
            from baselines import milp

            result = milp.solve(
                scenario,
                time_limit,
                gap,
                effort=effort,
                start_from=start or (resumed and resumed.first_guess),
                keep_storage=kept,
                mw_tolerance=mw_tolerance,
                level_margin=level_margin,
                solver=solver,
                threads=threads,
                write_model=write_model,
                progress=progress,
                stop=stop,
                seed=seed,
            )
        if not result.found_schedule:  # idle plants are no plan, and must not take the place of one
            if result.stop_reason == "interrupted":
                raise KeyboardInterrupt
            raise InputError(
                f"the search ended before it had a first schedule for {scenario.steps:,} steps, so nothing "
                "was written; give a longer --time-limit, or fewer --hours"
            )
        figures, dataset = with_notes(result.to_dict(), result.notes), result.dataset
        if resumed is not None:
            changes = plan_changes(resumed.earlier.dataset, dataset, resumed.from_step)
            figures["changes"], dataset = changes, dataset.assign_attrs(changes=changes)
        files = result_files(result.report.scenario, result.schedule, dataset, figures)
        summary = None if as_json else lambda: print_summary(dataset, verbose)
        deliver(result.schedule, figures, files, out, summary)
    end(result.report.feasible and result.margin_holds is not False, [result.fault])


def _with_schedules(
    options: ScenarioOptions, resumed: "Resumed | None", *paths: Path | None
) -> "tuple[Scenario, list[Schedule | None]]":
    """Unless the plan goes on from another, the first of the schedule files sets the window."""
    from psu_env.files.schedule_file import schedule_of

    if resumed is not None:
        reading = options.for_other_files()
        return resumed.scenario, [
            schedule_of(path, resumed.scenario, reading) if path else None for path in paths
        ]
    loaded = {path: options.load_with_schedule(path) for path in paths if path is not None}
    scenario = next(iter(loaded.values()))[0] if loaded else options.load()
    return scenario, [loaded[path][1] if path else None for path in paths]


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
