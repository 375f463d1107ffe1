"""`psu backtest`: run the plant day by day on what was known, against perfect foresight."""

import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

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
from psu_cli.output import stderr
from psu_cli.solve_display import progress_line
from psu_cli.summary import check_one_form, print_summary


@with_scenario_options
def backtest(
    options: ScenarioOptions,
    replan_every: Annotated[
        float | None,
        typer.Option(metavar="HOURS", help="By default at each gate, or each issue of a forecast."),
    ] = None,
    horizon: Annotated[float, typer.Option(metavar="HOURS", help="How far each plan looks ahead.")] = 168,
    forecast_error: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The size of a synthetic forecast's errors.")
    ] = None,
    effort: Annotated[
        float | None, typer.Option(metavar="N", help="For each plan; by default 1, which is about a second.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For a synthetic forecast, and the search.")] = 0,
    gate: Annotated[
        float | None, typer.Option(metavar="HOUR", help="When a market's next day is sold; 12 by default.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="By default one for each core, up to four.")
    ] = None,
    out: OutFolder = None,
    force: Force = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Plan on what is known, follow the plan and settle on the truth, over the whole series or --hours."""
    from baselines.backtest.run import EFFORT, run_backtest
    from baselines.sweep.cache import cache_folder
    from psu_env.files.result_folder import PLAN_FILES
    from psu_env.messages import note
    from psu_env.plots import plot_backtest
    from psu_env.plots.drawing import save_figure

    check_one_form(as_json, verbose)
    scenario = options.load(whole_series=True)
    is_market = scenario.grid == "market"
    if is_market and scenario.timezone == "UTC" and options.timezone is None:
        note(
            scenario.name,
            "its days and its gate follow UTC, as its prices do; --timezone gives the market's clock",
        )
    sells = is_market or bool(scenario.position)
    check_out_folder(out, [*PLAN_FILES, "backtest.png", *[TRADES_FILE] * sells], force)
    store = cache_folder("backtests") if out is None else out / "plans"

    def progress(done: int, plans: int) -> None:
        doing = "solving with perfect foresight" if done == plans else "planning"
        show(f"{time.monotonic() - began:4.0f} s  {done} of {plans} plans made  {doing}", done == plans)

    with uninterrupted():
        try:
            with stop_on_interrupt() as stop, progress_line("loading the solver") as show:
                began = time.monotonic()
                result = run_backtest(
                    scenario,
                    replan_every=replan_every,
                    horizon=horizon,
                    forecast_error=forecast_error,
                    effort=EFFORT if effort is None else effort,
                    seed=seed,
                    store=store,
                    progress=progress,
                    stop=stop,
                    gate=gate,
                    threads=threads,
                )
        except KeyboardInterrupt:
            stderr.print(
                "Interrupted." + " Its plans are kept: run the same command to resume." * bool(store)
            )
            raise
        figures, dataset = with_notes(result.to_dict()), result.dataset
        files = dict(result_files(result.report.scenario, result.schedule, dataset, figures))
        files["backtest.png"] = lambda path: save_figure(plot_backtest(dataset), path)
        summary = None if as_json else lambda: print_summary(dataset, verbose)
        deliver(result.schedule, figures, files, out, summary)
        _forget(result.store)
    end(result.report.feasible, [result.fault])


def _forget(plans: Path | None) -> None:
    if plans is not None:
        shutil.rmtree(plans, ignore_errors=True)
        with suppress(OSError):
            plans.parent.rmdir()  # unless other runs have plans there
