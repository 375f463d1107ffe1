"""`psu benchmark`: score policies against the optimum, over many weeks."""

import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from psu_cli.delivery import Force, Json, check_out_folder
from psu_cli.interrupts import INTERRUPTED
from psu_cli.options import ScenarioOptions, with_scenario_options
from psu_cli.output import plain, print_json, printable, stderr, stdout
from psu_cli.solve_display import progress_bars

if TYPE_CHECKING:
    from baselines.benchmark import Benchmark

POLICY_FAILED = 1  # exit status
UNSOUND = 3  # exit status: a policy is below the bound, or a week's solve failed
POLICY_HELP = (
    "idle, random, time-of-day, threshold, dp, mpc, sdp, milp, sdp-commit, your own module:attribute, or a "
    "saved Stable-Baselines3 agent's .zip. Repeat it for several; the first eight by default. "
    "NAME=a.zip,b.zip scores several seeds of one method as one row."
)
TASK_HELP = (
    "market-v1, quarter-hour-v1, merit-order-v1 or commitment-v1, in place of a scenario: fixed weeks and "
    "forecasts, which come with their optima."
)
SPLIT_HELP = "train, test (the default) or all; a task has validation in place of all."
SETTING_FLAGS = {
    "task": "--task",
    "split": "--split",
    "seed": "--seed",
    "lookahead_h": "--lookahead",
    "forecast_error": "--forecast-error",
    "effort": "--effort",
    "time_limit": "--time-limit",
    "gap": "--gap",
}


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


@with_scenario_options
def benchmark(
    options: ScenarioOptions,
    task: Annotated[str | None, _option("--task", "NAME", TASK_HELP)] = None,
    policy: Annotated[list[str] | None, _option("--policy", "NAME", POLICY_HELP)] = None,
    split: Annotated[str | None, _option("--split", "SPLIT", SPLIT_HELP)] = None,
    weeks: Annotated[int | None, _option("--weeks", "N", "Only the split's first N weeks.")] = None,
    seed: Annotated[int, _option("--seed", "N", "For random policies and forecast errors; 0.")] = 0,
    lookahead: Annotated[
        int | None, _option("--lookahead", "HOURS", "The forecast's length; 24, or a task's 36.")
    ] = None,
    forecast_error: Annotated[
        float | None,
        _option("--forecast-error", "FRACTION", "Its standard error; 0, or a real one's if it is synthetic."),
    ] = None,
    effort: Annotated[float | None, _option("--effort", "N", "Work on each week's optimum; 20.")] = None,
    time_limit: Annotated[
        float | None, _option("--time-limit", "SECONDS", "A time for it instead; the optima then vary.")
    ] = None,
    gap: Annotated[float | None, _option("--gap", "FRACTION", "End each week's solve at this gap.")] = None,
    cache: Annotated[bool, _option("--cache/--no-cache", None, "Keep optima for later runs; on.")] = True,
    workers: Annotated[int | None, _option("--workers", "N", "Local processes; one a core.")] = None,
    scheduler: Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on a Dask cluster.")] = None,
    out: Annotated[
        Path | None, _option("--out", "DIR", "Write tables, a plot and the schedules here.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Score policies against the optimum, over many weeks."""
    from baselines.benchmark import run_benchmark
    from baselines.benchmark.entrants import by_name
    from baselines.policies import POLICY_NAMES
    from psu_env.files.result_folder import BENCHMARK_FILES

    settings: dict[str, Any] = {"task": task, "split": split, "seed": seed, "lookahead_h": lookahead}
    settings |= {"forecast_error": forecast_error, "effort": effort, "time_limit": time_limit, "gap": gap}
    problem, teams = chosen_problem(options, settings), by_name(policy or POLICY_NAMES)
    check_out_folder(out, BENCHMARK_FILES, force)
    try:
        with progress_bars() as progress:
            result = run_benchmark(
                policies=teams,
                weeks=weeks,
                workers=workers,
                scheduler=scheduler,
                cache=cache,
                progress=progress,
                **problem,
            )
    except KeyboardInterrupt:
        stderr.print("Interrupted." + " The weeks already solved are cached." * cache)
        raise typer.Exit(INTERRUPTED) from None
    result.protocol["scenario_options"] = options.keywords()
    result.protocol["command"] = shlex.join(["psu", *sys.argv[1:]])
    for row in result.to_dict()["policies"]:
        row["worst_week_command"] = None
        if (week := row["worst_week"]) is not None:
            worst = teams[row["name"]][result.worst_seed(row["name"], week)]
            row["worst_week_command"] = _step_command(options, settings, worst, week)
    if json:
        print_json(result.to_dict())
    else:
        _print_table(result)
    _print_notes(result, stderr if json else stdout)
    if not json:
        _print_worst_weeks(result)
    _print_faults(result)
    if out is not None:
        result.save(out)
        stderr.print(f"Wrote the tables, the schedules and benchmark.png to {plain(out)}", soft_wrap=True)
    if result.below_bound or result.to_dict()["optimum"] is None:
        raise typer.Exit(UNSOUND)
    if result.errors:
        raise typer.Exit(POLICY_FAILED)


def chosen_problem(options: ScenarioOptions, settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `run_benchmark`, from the scenario options and the settings of `SETTING_FLAGS`."""
    from psu_env.errors import InputError
    from psu_env.files.scenario.built_in import built_in_names
    from psu_env.tasks import TASK_NAMES, load_task
    from psu_env.tasks.task import SCORED_SPLITS

    if settings["task"] is not None:
        fixed = ["forecast_error"]
        if settings["split"] in (None, *SCORED_SPLITS):  # train weeks are solved as any others are
            fixed += ["effort", "time_limit", "gap"]
        given = [SETTING_FLAGS[name] for name in fixed if settings[name] is not None]
        load_task(settings["task"]).refuse_changes(options.flags() + given)
        return settings
    if options.source in TASK_NAMES and not Path(options.source).exists():
        raise InputError(f"--scenario: {options.source} is a task; give it as --task {options.source}")
    has_no_file = options.load_file is None and options.prices is None
    is_built_in = has_no_file and options.source in (None, *built_in_names())
    split = settings["split"] or ("test" if is_built_in else None)
    return settings | {"scenario": options.load(warn_unused_rows=False), "split": split}


def _step_command(options: ScenarioOptions, settings: dict[str, Any], policy: str, week: int) -> str:
    """The command that opens a policy's week of this benchmark, from the same folder."""
    given = dict(zip(options.flags(), options.keywords().values(), strict=True))
    given |= {SETTING_FLAGS[name]: value for name, value in settings.items() if value is not None}
    if not settings["seed"]:
        del given["--seed"]
    words = ["psu", "step"]
    for flag, values in (given | {"--week": week, "--policy": policy}).items():
        for value in values if isinstance(values, list) else [values]:
            words += [flag] if value is True else [flag, str(value)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _print_worst_weeks(result: "Benchmark") -> None:
    from psu_env.replay.summary import money

    rows = [row for row in result.to_dict()["policies"] if row["worst_week_command"]]
    if rows:
        stdout.print("\nEach policy's worst week, and the command that opens it where it lost most:")
    for row in rows:
        lost = money(row["worst_week_regret"], result.protocol["currency"])
        stdout.print(plain(f"{row['name']}: week {row['worst_week']}, {lost} behind the optimum"))
        stdout.print(f"  {plain(row['worst_week_command'])}", soft_wrap=True)


def _print_table(result: "Benchmark") -> None:
    from rich import box
    from rich.table import Table

    from psu_env.replay.summary import counted

    policies, protocol = result.to_dict()["policies"], result.protocol
    largest = max((abs(row["cost"] or 0) for row in policies), default=0)
    scale, size = (1e6, "million ") if largest >= 1e7 else (1e3, "thousand ") if largest >= 1e4 else (1, "")
    period = "week" if protocol["hours"] == 168 else f"{protocol['hours']}-hour window"
    which = "" if protocol["split"] == "all" else f"{protocol['split']} "
    stdout.print(
        f"[bold]{plain(protocol['scenario'])}[/], {protocol['grid']} grid, "
        f"{counted(protocol['weeks'], which + period)}; money in {size}{plain(protocol['currency'])}"
    )
    stdout.print(f"Policies knew {protocol['known']}.")

    def shown(value: float | None, form: str, divisor: float = 1) -> str:
        return "-" if value is None else format(value / divisor, form)

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    table.add_column("policy", overflow="fold")
    titles = (
        "cost",
        "saving",
        "share of\noptimum",
        "95%\n±",
        "above\nbound",
        "viola-\ntions",
        "adjust-\nments",
    )
    timed = protocol["task"] is None  # a task prints the same in every run
    for title in (*titles, *["time,\ns"] * timed):
        table.add_column(title, justify="right", no_wrap=True)
    for row in policies:
        share, high = row["share_of_optimum"], row["share_of_optimum_high"]
        table.add_row(
            plain(row["name"]) + " *" * row["sees_future"] + " +" * row["longer_lookahead"],
            "[red]failed[/]" if row["error"] else shown(row["cost"], "z,.2f", scale),
            shown(row["saving"], "z,.2f", scale),
            shown(share, "z.1%"),
            shown(None if high is None else 100 * (high - share), ".1f"),
            shown(row["above_bound"], "z,.2f", scale),
            shown(row["violations"], ",.0f"),
            shown(row["adjustments"], ",.0f"),
            *[shown(row["seconds"], ",.1f")] * timed,
        )
    stdout.print(table)


def _print_notes(result: "Benchmark", console: Any) -> None:
    from psu_env.replay.summary import counted, money

    figures, protocol = result.to_dict(), result.protocol
    notes: list[str] = []
    policies, currency = figures["policies"], printable(protocol["currency"])
    if console is stdout:
        notes += {f"* knew {row['known']}." for row in policies if row["sees_future"]}
    notes += [
        f"+ {printable(row['name'])} has its own look-ahead of {row['lookahead_h']} hours, "
        f"where the benchmark gives {protocol['lookahead_h']}."
        for row in policies
        if row["longer_lookahead"]
    ]
    notes += _seed_notes(policies) + _tie_notes(figures) + _shipped_notes(figures)
    shipped = protocol["task"] is not None and protocol["split"] != "train"
    if protocol["task"]:
        notes.append("A task's weeks and forecasts are synthetic.")
    elif protocol["synthetic"]:
        notes.append(
            "These weeks are synthetic: give a long series with --load or --prices to score real ones."
        )
    if (
        protocol["tuned_on"]
        and protocol["split"] in ("train", "all")
        and protocol["tuned_on"]["synthetic"] == protocol["synthetic"]
    ):
        notes.append(
            f"Not unseen: {' and '.join(protocol['tuned'])} tuned on train weeks that are scored here."
        )
    if protocol["task"] and protocol["grid"] == "commitment":
        notes.append(
            "Every saving is measured from idle plants, with the fleet committed by the priority list."
        )
    elif any(row["priority_list"] for row in policies):
        notes.append(
            "A policy committed by the priority list has its saving measured from idle under that list."
        )
    notes += [
        f"{printable(row['name'])} missed an end target in {counted(row['end_targets_missed'], 'week')}."
        for row in policies
        if row["end_targets_missed"]
    ]
    if result.bound is not None:
        without = figures["cost_without_storage"]
        saves, most = (money(without - figures[key], currency) for key in ("optimum", "bound"))
        notes.append(f"The best known schedules save {saves}; the bound allows at most {most}.")
        notes += [
            f"Of the saving of {name}, {money(row['saving_operating'], currency)} is operating cost and "
            f"{money(row['saving_penalty'], currency)} is penalties."
            for name, row in [
                ("those schedules", figures),
                *((printable(row["name"]), row) for row in policies),
            ]
            if abs(row["saving_penalty"] or 0) > 1e-7 * abs(row["saving"] or 0)
        ]
        notes += _optimum_notes(figures, shipped)
        notes += ["No policy is below the bound."] * (not result.below_bound)
    for note in notes:
        console.print(note, markup=False)


def _optimum_notes(figures: dict[str, Any], shipped: bool) -> list[str]:
    """Where a policy did better than the MILP."""
    from psu_env.replay.summary import counted

    if shipped:
        return [
            f"{printable(row['name'])} beats the task's schedules, which are not proven optimal."
            for row in figures["policies"]
            if row["cost"] is not None and row["cost"] < figures["optimum"] - 1e-7 * abs(figures["optimum"])
        ]
    limit = "--effort" if figures["protocol"]["effort"] else "--time-limit"
    return [
        f"In {counted(weeks, 'week')} {printable(name)} beat the MILP, and its schedule is the optimum; "
        f"a greater {limit} may find a better one."
        for name, weeks in Counter(week["found_by"] for week in figures["optima"]).items()
        if name != "milp"
    ]


def _seed_notes(policies: list[dict[str, Any]]) -> list[str]:
    return [
        f"{printable(row['name'])} is the mean of {row['seeds']} seeds, whose shares are "
        f"{', '.join(format(share, 'z.1%') for share in row['share_by_seed'])}."
        for row in policies
        if row["seeds"] > 1 and row["share_of_optimum"] is not None
    ]


def _shipped_notes(figures: dict[str, Any]) -> list[str]:
    """For each policy whose scores come with the task: how the others compare, paired by week."""
    notes = []
    for name in dict.fromkeys(pair["b"] for pair in figures["beside_shipped"]):
        pairs = [pair for pair in figures["beside_shipped"] if pair["b"] == name]
        notes.append(
            f"By the task's own record, {name} keeps {pairs[0]['share_of_b']:.1%} on these weeks. Against it:"
        )
        for pair in pairs:
            line = f"  {printable(pair['a'])} {100 * pair['difference']:+z,.1f} points"
            if pair["low"] is not None:
                line += f" (95%: {100 * pair['low']:+z,.1f} to {100 * pair['high']:+z,.1f})"
            notes.append(line)
    return notes


def _tie_notes(figures: dict[str, Any]) -> list[str]:
    """Neighbours in the ranking that these weeks do not tell apart."""
    scored = [row for row in figures["policies"] if row["share_of_optimum"] is not None]
    ranking = [row["name"] for row in sorted(scored, key=lambda row: row["share_of_optimum"])]
    return [
        f"These weeks do not tell {printable(pair['a'])} from {printable(pair['b'])}: paired by week, "
        f"the first is {100 * pair['low']:+z.1f} to {100 * pair['high']:+z.1f} points ahead."
        for pair in figures["comparisons"]
        if pair["low"] is not None
        and pair["low"] <= 0 <= pair["high"]
        and abs(ranking.index(pair["a"]) - ranking.index(pair["b"])) == 1
    ]


def _print_faults(result: "Benchmark") -> None:
    for name, traceback in result.errors.items():
        # The frames before the policy's own are the benchmark's, and of no help.
        frames = re.split(r'(?m)^(?=  File ")', traceback)
        ours = [n for n, frame in enumerate(frames) if re.match(r'.*policies.(episode|loading)\.py"', frame)]
        own = "".join(frames[min(max(ours, default=-1) + 1, len(frames) - 1) :])
        lines = "\n".join(plain(line) for line in own.rstrip().split("\n"))
        stderr.print(f"[bold red]{plain(name)} failed:[/]\n{lines}", soft_wrap=True)
    for row in result.to_dict()["weeks"]:
        if row["below_bound"]:
            stderr.print(
                f"[bold red]error:[/] {plain(row['name'])} costs {row['cost']:,.2f} in week {row['week']}, "
                f"below the bound of {row['bound']:,.2f}. That is a fault in psu-env or in its cache: "
                "run again with --no-cache, and report it.",
                soft_wrap=True,
            )
