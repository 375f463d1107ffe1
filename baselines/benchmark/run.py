"""Run a benchmark: solve each week, tune the rules on train weeks, and play every policy on every week."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from baselines.benchmark.cases import (
    best_known,
    measured_from,
    play_week,
    run_case,
    shipped_week,
    solve_week,
    tune_rule,
)
from baselines.benchmark.entrants import by_name
from baselines.benchmark.keys import optimum_key, tuning_key
from baselines.benchmark.knowledge import what_was_known
from baselines.benchmark.results import Benchmark
from baselines.benchmark.scores import week_row
from baselines.benchmark.weeks import SYNTHETIC_SEED, Weeks, choose_weeks, task_weeks, train_weeks
from baselines.policies.loading import POLICY_NAMES, TUNED_NAMES, load_policy
from baselines.policies.planning import Optimum, solve_limits
from baselines.policies.protocol import LOOKAHEAD_H
from baselines.policies.rules import Idle
from baselines.sweep import Failure, run_cases
from baselines.sweep.cache import cache_folder
from psu_env.episodes import check_number, whole_number
from psu_env.errors import InputError
from psu_env.files.scenario.as_json import fingerprint
from psu_env.files.scenario.forecast import with_forecast
from psu_env.messages import note, quoted
from psu_env.outlook.known import error_size
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.scenario.limits import HOURS
from psu_env.tasks import TASK_NAMES, Task, load_task
from psu_env.tasks.task import SCORED_SPLITS


def run_benchmark(
    scenario: Scenario | None = None,
    policies: Iterable[Any] | Mapping[str, Any] = POLICY_NAMES,
    *,
    task: str | Task | None = None,
    split: str | None = None,
    weeks: int | None = None,
    week: int | None = None,
    seed: int = 0,
    lookahead_h: int | None = None,
    forecast_error: float | None = None,
    forecast: Any = None,
    issued_at: Any = None,
    effort: float | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Callable[[str, int, int], None] | None = None,
) -> Benchmark:
    """Score policies, each anything that `load_policy` takes, on the first `weeks` of a split of the series.

    `week` plays only that one of them, counted from 0.

    In a dict of policies by name, a list holds several seeds of one method, which are scored as one row.
    `forecast` and `issued_at` replace the scenario's own.

    `task` names a task in place of a scenario, and fixes the forecast. Its test and validation weeks come
    with their optima, so nothing is solved for them.

    `split` is "test" by default, or "all" on a series too short to split. `effort`, `time_limit` and `gap`
    are for each week's MILP, whose result is cached. With neither of the first two the effort is 20, so that
    the optima repeat. A policy that raises is recorded in `errors` and the others finish.
    `progress(phase, done, total)` is called as cases end. Cases run in `workers` processes, so a script must
    guard its call with `if __name__ == "__main__":` unless `workers` is 1.
    """
    fixed = None if task is None else load_task(task)
    settings, shipped = _solve_settings(effort, time_limit, gap), None
    if fixed is not None:
        chosen = task_weeks(fixed, split, weeks)
        changes: dict[str, Any] = {"scenario": scenario, "forecast": forecast, "issued_at": issued_at}
        changes |= {"forecast_error": forecast_error}
        if chosen.split in SCORED_SPLITS:
            changes |= {"effort": effort, "time_limit": time_limit, "gap": gap}
            shipped = fixed.optima(chosen.split)[: len(chosen.rows)]
            settings = _solve_settings(shipped[0].effort, None, shipped[0].gap)
        fixed.refuse_changes(name for name, value in changes.items() if value is not None)
        scenario = chosen.scenario
    elif isinstance(scenario, Scenario):
        if not scenario.plants:
            raise InputError(
                f"{scenario.name}: has no plants, and a score is a share of their saving; add one"
            )
        if scenario.name in TASK_NAMES:
            note(
                scenario.name,
                "as a scenario, this one split is split again, tuned on and solved anew; "
                f"for the task's own scores give task={scenario.name!r}",
            )
        scenario = with_forecast(scenario, forecast, issued_at)
        chosen = choose_weeks(scenario, split, weeks)
    else:
        raise InputError(f"the scenario is {quoted(scenario)}; give a Scenario, or a task's name as task=")
    if week is not None:
        chosen = chosen.only(week)
        shipped = shipped and [shipped[week]]
    if lookahead_h is None:
        lookahead_h = LOOKAHEAD_H if fixed is None else fixed.lookahead_h
    lookahead_h = whole_number("the look-ahead", lookahead_h, 1, HOURS)
    seed = whole_number("the seed", seed, 0, 2**63 - 1)
    error = error_size(scenario, forecast_error)
    given = by_name(policies)
    entrants: dict[str, list[Any]] = {name: list(map(load_policy, team)) for name, team in given.items()}
    windows = chosen.windows()

    def run(phase: str, cases: Mapping[str, tuple[Any, ...]], store: Path | None = None) -> dict[str, Any]:
        done: set[str] = set()

        def on_done(key: str | None, _: Any = None) -> None:
            done.update([] if key is None else [key])
            if progress is not None:
                progress(phase, len(done), len(cases))

        on_done(None)
        return run_cases(run_case, cases, store=store, scheduler=scheduler, workers=workers, on_done=on_done)

    # With no forecast, so that runs under different ones share their optima.
    problems = [] if shipped else [replace(week, forecast=None) for week in windows]
    optimum_keys = [optimum_key(week, settings) for week in problems]
    cases: dict[str, tuple[Any, ...]] = {
        key: (solve_week, week, settings) for key, week in zip(optimum_keys, problems, strict=True)
    }
    to_tune = [
        (name, member)
        for name, team in given.items()
        for member, policy in enumerate(team)
        if isinstance(policy, str) and policy in TUNED_NAMES
    ]
    train = chosen
    if to_tune:
        train = train_weeks(scenario) if fixed is None else task_weeks(fixed, "train")
    tunings = {
        (name, member): (entrants[name][member], train.scenario, train.rows, lookahead_h, forecast_error)
        for name, member in to_tune
    }
    cases |= {tuning_key(*tuning): (tune_rule, *tuning) for tuning in tunings.values()}
    store = cache_folder("benchmark") if cache else None
    phase = "Tuning" if shipped else "Solving and tuning" if tunings else "Solving"
    prepared = run(phase, cases, store) if cases else {}
    optima = list(map(shipped_week, shipped)) if shipped else [prepared[key] for key in optimum_keys]
    sees_future = {name: any(policy.sees_future for policy in team) for name, team in entrants.items()}
    tuned = {}
    for (name, member), tuning in tunings.items():
        tuned[name] = found = prepared[tuning_key(*tuning)]
        entrants[name][member] = found if isinstance(found, Failure) else replace(tuning[0], **found)

    # Policies are keyed by position, and idle comes last: it is the yardstick under the priority list.
    # On a task it is the yardstick of the optimum and of every policy, and shipped optima come with it.
    teams = [*entrants.values(), *[[Idle()]] * (scenario.grid == "commitment" and not shipped)]
    cases, played = {}, {}
    for (number, team), (index, window) in product(enumerate(teams), enumerate(windows)):
        week_seed = int(np.random.SeedSequence([seed, window.start_row]).generate_state(1)[0])
        for member, policy in enumerate(team):
            key = f"{number} {index} {member}"
            player = _milp_player(window, optima[index]) if isinstance(policy, Optimum) else policy
            if isinstance(player, Failure):
                played[key] = player
            else:
                cases[key] = play_week, player, window, week_seed, lookahead_h, forecast_error
    played |= run("Playing", cases)
    idle = [played.get(f"{len(entrants)} {index} 0") for index in range(len(windows))]
    if fixed is not None:
        optima = [
            measured_from(start, best) if isinstance(start, dict) and isinstance(best, dict) else best
            for start, best in zip(idle, optima, strict=True)
        ]
    plays = {
        (name, index): [played[f"{number} {index} {member}"] for member in range(len(team))]
        for number, (name, team) in enumerate(entrants.items())
        for index in range(len(windows))
    }
    for index, best in enumerate(optima):
        if not shipped and isinstance(best, dict):
            optima[index] = best_known(best, [(name, one) for name in entrants for one in plays[name, index]])

    rows = []
    for (name, index), outcomes in plays.items():
        for policy, outcome in zip(entrants[name], outcomes, strict=True):
            if isinstance(policy, Optimum) and not isinstance(outcome, Failure):
                outcome["seconds"] = optima[index]["seconds"]
        rows.append(
            week_row(name, chosen.first + index, windows[index], outcomes, optima[index], idle[index])
        )
    protocol = _weeks_protocol(None if fixed is None else fixed.name, chosen, windows) | {
        "policies": list(entrants),
        "seed": seed,
        "lookahead_h": lookahead_h,
        "forecast": scenario.forecast and scenario.forecast.kind,
        "issued_at": scenario.forecast and scenario.forecast.issued_at,
        "forecast_error": error,
        **settings,
        "tuned": {name: found for name, found in tuned.items() if not isinstance(found, Failure)},
        "tuned_on": {"split": "train", "synthetic": train.synthetic} if to_tune else None,
        "versions": {name: version(name) for name in ("psu-env", "gymnasium", "highspy", "numpy")},
    }
    protocol["known"] = what_was_known(protocol)
    return Benchmark.of(chosen.scenario, rows, optima, sees_future, protocol)


def _solve_settings(effort: float | None, time_limit: float | None, gap: float | None) -> dict[str, Any]:
    if gap is not None:
        check_number("the gap", gap, may_be_zero=True)
        if gap > 1:
            raise InputError(f"the gap is {gap!r}; give a fraction from 0 to 1, such as 0.005 for 0.5%")
    return solve_limits(effort, time_limit) | {"gap": None if gap is None else float(gap), "threads": 1}


def _milp_player(week: Scenario, optimum: Any) -> Optimum | Failure:
    return optimum if isinstance(optimum, Failure) else Optimum(Schedule.of_arrays(week, optimum))


def _weeks_protocol(task: str | None, chosen: Weeks, windows: list[Scenario]) -> dict[str, Any]:
    scenario = chosen.scenario
    return {
        "task": task,
        "scenario": scenario.name,
        "grid": scenario.grid,
        "currency": scenario.currency,
        "split": chosen.split,
        "weeks": len(windows),
        "first_week": chosen.first,
        "hours": scenario.hours,
        "step_min": scenario.step_min,
        "start_rows": chosen.rows.tolist(),
        "fingerprints": [fingerprint(week) for week in windows],
        "synthetic": chosen.synthetic,
        "synthetic_seed": SYNTHETIC_SEED if chosen.synthetic and task is None else None,
    }
