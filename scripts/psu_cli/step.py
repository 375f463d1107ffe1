"""`psu step`: walk through a schedule step by step, and change it."""

import asyncio
import os
import sys
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.endings import FAULT, report_fault
from psu_cli.interrupts import INTERRUPTED, on_interrupt
from psu_cli.judging import judge
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import plain, stderr
from psu_cli.validate import check_positive
from psu_cli.verdict import say

if TYPE_CHECKING:
    from psu_cli.stepper.app import Stepper

OPTIMISER_S = 20.0


def _of_benchmark(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="As in psu benchmark", show_default=False)


@with_scenario_options
def step(
    options: ScenarioOptions,
    schedule_file: Annotated[
        Path | None, typer.Option("--schedule", metavar="FILE", help="Start from this schedule.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from what a policy of psu benchmark does.")
    ] = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="SCHEDULE|DIR", help="Show this schedule beside it, and the regret."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write the report (.html) or the picture (.png).")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each run of the optimiser; 20.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="For the policy; 0 by default.")
    ] = None,
    task: Annotated[str | None, _of_benchmark("NAME", "A task, in place of a scenario.")] = None,
    week: Annotated[int | None, _of_benchmark("N", "That week, from 0, beside its optimum.")] = None,
    split: Annotated[str | None, _of_benchmark("SPLIT", "The weeks that --week counts; test.")] = None,
    lookahead: Annotated[int | None, _of_benchmark("HOURS", "The forecast's length.")] = None,
    forecast_error: Annotated[float | None, _of_benchmark("FRACTION", "Its standard error.")] = None,
    effort: Annotated[float | None, _of_benchmark("N", "Work on the week's optimum; 20.")] = None,
    gap: Annotated[float | None, _of_benchmark("FRACTION", "End its solve at this gap.")] = None,
) -> None:
    """Walk through a schedule step by step, and edit it. Without a terminal, print a line a step."""
    from psu_cli.stepper.session import PICTURES, Session
    from psu_env.errors import InputError
    from psu_env.replay.schedule import Schedule

    optimiser_s = OPTIMISER_S if time_limit is None else time_limit
    check_positive("--time-limit", optimiser_s, "seconds")
    if schedule_file is not None and policy is not None:
        raise InputError("--schedule and --policy both say where to start; give one of them")
    if out is not None and out.suffix.lower() not in (".html", ".htm", *PICTURES):
        raise InputError(
            f"--out: {out} is no report or picture; end its name in .html, {', '.join(PICTURES)}"
        )
    sight: dict[str, Any] = {"lookahead_h": lookahead, "forecast_error": forecast_error}
    if week is None and any(value is not None for value in (task, split, effort, gap)):
        raise InputError("--task, --split, --effort and --gap are for a week of a benchmark; add --week N")
    if week is None and policy is None:
        options.refuse_forecast()
        if any(value is not None for value in (seed, lookahead, forecast_error)):
            raise InputError("--seed, --lookahead and --forecast-error are for a policy; give --policy too")

    beside = None
    if week is not None:
        from psu_cli.step_sources import benchmark_week

        is_solved = task is None or split == "train"
        settings = sight | {"task": task, "split": split, "seed": seed or 0, "effort": effort, "gap": gap}
        settings["time_limit"] = time_limit if is_solved else None
        scenario, schedule, beside = benchmark_week(options, settings, week, policy, schedule_file, against)
    elif policy is not None:
        from psu_cli.step_sources import policy_episode

        scenario = options.load()
        schedule, beside = policy_episode(policy, scenario, seed or 0, optimiser_s, against, **sight)
    else:
        if schedule_file is None:
            scenario = options.load()
            schedule = Schedule.idle(scenario)
        else:
            scenario, schedule = options.load_with_schedule(schedule_file)
        if against is not None:
            from psu_cli.step_sources import second_schedule

            beside = second_schedule(against, scenario)
    session = Session(
        scenario, schedule, None if schedule_file is None else judge(scenario, schedule), beside
    )
    source, save_path = policy or "idle", Path("schedule.csv")
    if schedule_file is not None:
        source, save_path = schedule_file.name, schedule_file.with_name(f"{schedule_file.stem}-edited.csv")
    if out is not None:
        session.save(out)
        say(f"Wrote {plain(out)}")
        raise typer.Exit(1 if session.now.fault_counts.any() else 0)

    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()) or os.environ.get("TERM") == "dumb":
        from psu_cli.stepper.views import all_mistakes, step_lines

        if session.now.fault_counts.any():
            stderr.print(all_mistakes(session), soft_wrap=True)
        for line in step_lines(session):
            typer.echo(line)
        raise typer.Exit(1 if session.now.fault_counts.any() else 0)

    from psu_cli.stepper.app import Stepper

    app = Stepper(session, source, save_path, optimiser_s)
    asyncio.run(_run(app))
    if app.return_code and session.unsaved:
        names = (save_path.with_stem(f"{save_path.stem}-interrupted-{number}") for number in count(1))
        session.save(unused := next(name for name in names if not name.exists()))
        app.saved.append(unused)
    for path in app.saved:
        say(f"Saved {plain(path)}")
    if app.return_code == INTERRUPTED:
        raise typer.Exit(INTERRUPTED)
    if app.return_code or app.faults:  # Textual has shown what a crash of the screen was
        report_fault("\n".join(app.faults) or "The stepper failed.")
        raise typer.Exit(FAULT)


async def _run(app: "Stepper") -> None:
    """In the stepper Ctrl-C is a key that asks before quitting. A signal cannot be asked."""
    loop = asyncio.get_running_loop()
    with on_interrupt(lambda *_: loop.call_soon_threadsafe(app.exit, None, INTERRUPTED)):
        await app.run_async()
