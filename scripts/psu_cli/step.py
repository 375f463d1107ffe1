"""`psu step`: walk through a schedule step by step, and change it."""

import asyncio
import os
import sys
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario


@with_scenario_options
def step(
    options: ScenarioOptions,
    schedule_file: Annotated[
        Path | None, typer.Option("--schedule", metavar="FILE", help="Start from this schedule.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from what a policy of psu benchmark does.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each run of the optimiser.")] = 20,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="For the policy; 0 by default.")
    ] = None,
) -> None:
    """Walk through a schedule step by step, and edit it. Without a terminal, print a line a step."""
    from psu_cli.stepper.session import Session
    from psu_env.errors import InputError
    from psu_env.replay.schedule import Schedule

    check_positive("--time-limit", time_limit, "seconds")
    if schedule_file is not None and policy is not None:
        raise InputError("--schedule and --policy both say where to start; give one of them")
    if policy is None:
        options.refuse_forecast()
        if seed is not None:
            raise InputError("--seed is for a policy; give --policy too, or leave it out")
    verdict = None
    if schedule_file is not None:
        scenario, schedule = options.load_with_schedule(schedule_file)
        verdict = judge(scenario, schedule)
        source, save_path = schedule_file.name, schedule_file.with_name(f"{schedule_file.stem}-edited.csv")
    else:
        scenario, source, save_path = options.load(), policy or "idle", Path("schedule.csv")
        schedule = (
            Schedule.idle(scenario) if policy is None else _played(policy, scenario, seed or 0, time_limit)
        )
    session = Session(scenario, schedule, verdict)

    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()) or os.environ.get("TERM") == "dumb":
        from psu_cli.stepper.views import all_mistakes, step_lines

        if session.now.fault_counts.any():
            stderr.print(all_mistakes(session), soft_wrap=True)
        for line in step_lines(session):
            typer.echo(line)
        raise typer.Exit(1 if session.now.fault_counts.any() else 0)

    from psu_cli.stepper.app import Stepper

    app = Stepper(session, source, save_path, time_limit)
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


def _played(name: str, scenario: "Scenario", seed: int, time_limit: float) -> "Schedule":
    """What a policy delivers over the scenario's window."""
    from baselines.policies import load_policy, play_policy
    from baselines.policies.planning import Optimum
    from psu_env.errors import InputError

    policy = Optimum(time_limit=time_limit) if name == "milp" else load_policy(name)
    try:
        with stderr.status(f"Playing {plain(name)}"), redirect_stdout(sys.stderr):
            return play_policy(policy, scenario, seed=seed).schedule
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"policy {name}: raised {type(error).__name__}: {error}; mend the policy") from error
