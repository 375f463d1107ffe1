"""`psu study`: the paper's table of cases, on any scenario."""

import shutil
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from psu_cli.delivery import Force, Json, check_out_folder
from psu_cli.endings import FAULT, report_fault
from psu_cli.interrupts import INTERRUPTED, uninterrupted
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import notes, plain, print_json, stderr, stdout
from psu_cli.solve_display import progress_bars
from psu_env import InputError

if TYPE_CHECKING:
    from baselines.study import Study


@with_scenario_options
def study(
    options: ScenarioOptions,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each case, on one core; 20 by default.")
    ] = None,
    effort: Annotated[
        float | None, typer.Option(metavar="N", help="For each case, so much work in place of a time.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="Stop a case at this share of its cost.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write tables, plots and data here.")
    ] = None,
    force: Force = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; one a core by default.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find what storage saves by units, head model and curve points, and what reserve costs."""
    from baselines.study import run_study, save_study
    from baselines.sweep import fingerprint
    from baselines.sweep.cache import cache_folder
    from psu_env.files.result_folder import STUDY_FILES

    options.refuse_forecast()
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and a cluster has its own; leave one out")
    scenario = options.load()
    check_out_folder(out, [*STUDY_FILES, "reserve.csv"], force)
    store = out / "jobs" if out else cache_folder("studies", fingerprint(scenario, time_limit, gap, effort))
    try:
        with progress_bars() as show:
            result = run_study(
                scenario,
                time_limit,
                gap,
                effort=effort,
                store=store,
                scheduler=scheduler,
                workers=workers,
                progress=partial(show, "Jobs"),
            )
    except KeyboardInterrupt:
        stderr.print("Interrupted. Finished cases are kept: run the same command to resume.")
        raise typer.Exit(INTERRUPTED) from None
    with uninterrupted():
        if as_json:
            print_json(result.to_dict() | {"notes": notes})
        else:
            _print_study(result)
        if out is not None:
            save_study(result, out, notes)
            stderr.print(f"Wrote {plain(out)}", soft_wrap=True)
    if result.faults:
        report_fault("\n".join(f"{name}: {fault}" for name, fault in result.faults.items()))
    if result.failures:
        for name, error in result.failures.items():
            stderr.print(f"[bold red]failed[/]: {name}: {plain(error)}", soft_wrap=True)
        stderr.print("The other cases are kept: run the same command to try these again.")
    if result.failures or result.faults:
        raise typer.Exit(FAULT)
    if out is None and store is not None:
        shutil.rmtree(store, ignore_errors=True)


def _print_study(result: "Study") -> None:
    from rich import box
    from rich.table import Column, Table

    from baselines.study.tables import headline, text_tables

    stdout.print(plain(headline(result)))
    for text in text_tables(result):
        columns = [Column(name, justify="right", overflow="fold") for name in text.header]
        table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for row in text.rows:
            table.add_row(*row)
        stdout.print(f"\n[bold]{plain(text.title)}[/]", table, plain(" ".join(text.notes)), sep="\n")
    stdout.print(f"\n{len(result.cases)} cases, from {result.jobs} jobs, in {result.seconds:,.0f} s.")
