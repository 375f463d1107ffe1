"""Hand over a finished plan: write its folder, then show it. A failure of one does not lose the other."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from psu_cli.endings import FAULT, VIOLATIONS, report_fault
from psu_cli.output import notes, plain, print_json, tell, to_json
from psu_cli.verdict import say

if TYPE_CHECKING:
    import xarray as xr

    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario

Writers = Mapping[str, Callable[[Path], object]]  # by the file's name
SCHEDULE_FILE = "schedule.csv"
TRADES_FILE = "trades.csv"
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also print the bound and the tables by day.")]
OutFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the schedule, the plan, the figures and a report.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Let --out replace files that are no result's. Never an input.")
]


def check_out_folder(out: Path | None, names: Iterable[str], force: bool) -> None:
    """For every command with `--out DIR`, once its inputs are read and before its work."""
    from psu_env.errors import InputError
    from psu_env.files.result_folder import check_result_folder

    if out is not None:
        check_result_folder(out, names, force)
    elif force:
        raise InputError("--force lets --out replace files; give --out DIR too, or leave it out")


def with_notes(figures: dict[str, Any], more: Iterable[str] = ()) -> dict[str, Any]:
    """The figures, with every warning that the command has given."""
    return figures | {"notes": list(dict.fromkeys([*notes, *more]))}


def result_files(
    scenario: Scenario, schedule: Schedule, dataset: xr.Dataset, figures: dict[str, Any]
) -> Writers:
    """What `--out` holds, the hardest to make again first."""
    from psu_env.files.atomic import write_text
    from psu_env.files.results import RESULT_FILE, save_result
    from psu_env.files.schedule_file import write_schedule
    from psu_env.files.table_out import write_table
    from psu_env.report import write_plan, write_report
    from psu_env.report.trades import trade_table

    dataset = dataset.assign_attrs(notes=figures["notes"])
    files: dict[str, Callable[[Path], object]] = {
        SCHEDULE_FILE: lambda path: write_schedule(schedule, path),
        "summary.json": lambda path: write_text(path, to_json(figures) + "\n"),
        RESULT_FILE: lambda path: save_result(dataset, scenario, path),
        "plan.csv": lambda path: write_plan(dataset, path),
        "plan.xlsx": lambda path: write_plan(dataset, path),
        "report.html": lambda path: write_report(dataset, path),
    }
    if "trades" in figures:
        files[TRADES_FILE] = lambda path: write_table(trade_table(dataset), path)
    return files


def deliver(
    schedule: Schedule,
    figures: dict[str, Any],
    files: Writers,
    out: Path | None,
    print_summary: Callable[[], None] | None,
) -> None:
    """Write the files into `out`, all or none, and print the summary or, without one, the figures as JSON.

    If that fails, the files that fit go to a temporary folder. A schedule that fits nowhere is printed.
    """
    failure, kept = None, []
    if out is not None and (failure := _write(files, out)) is not None:
        kept = _keep_what_fits(files)
    unsaved = failure is not None and SCHEDULE_FILE not in [path.name for path in kept]
    table = schedule.to_frame().to_csv(lineterminator="\n") if unsaved else ""
    if print_summary is None:
        print_json(figures | ({"schedule_csv": table} if unsaved else {}))
    else:
        print_summary()
        if unsaved:
            say("\n".join(["", f"{SCHEDULE_FILE}:", *map(plain, table.splitlines())]))
        elif out is not None and failure is None:
            say(f"\nWrote {len(files)} files in {plain(out)}. Open report.html, or hand on plan.xlsx.")
    if failure is not None:
        rescued = [f"{', '.join(path.name for path in kept)} kept in {kept[0].parent}"] if kept else []
        printed = ["the schedule is in the standard output"] * unsaved
        tell("warning", "; ".join([f"nothing was written in {out}", *rescued, *printed]))
        raise failure


def end(feasible: bool, faults: Iterable[str | None]) -> NoReturn:
    """Exit with the status of a delivered result."""
    if found := [fault for fault in faults if fault]:
        report_fault("\n".join([*found, "The schedule and its cost stand: they come from the replay."]))
    raise typer.Exit(FAULT if found else 0 if feasible else VIOLATIONS)


def _write(files: Writers, out: Path) -> Exception | None:
    from psu_env.files.result_folder import result_folder

    try:
        with result_folder(out) as folder:
            for name, write in files.items():
                write(folder / name)
    except Exception as error:
        return error
    return None


def _keep_what_fits(files: Writers) -> list[Path]:
    """Not in `out`, where they would be mixed with an older result's."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="psu-result-"))
    except OSError:
        return []
    for name, write in files.items():
        with suppress(Exception):
            write(folder / name)
    with suppress(OSError):
        folder.rmdir()  # if it is empty
    return [folder / name for name in files if (folder / name).exists()]
