"""Run a benchmark: solve each week, tune the rules on train weeks, and play every policy on every week."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, is_dataclass, replace
from importlib.metadata import version
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from baselines.benchmark.cases import play_week, run_case, solve_week, tune_rule
from baselines.benchmark.keys import optimum_key, tuning_key
from baselines.benchmark.results import Benchmark
from baselines.benchmark.scores import week_row
from baselines.benchmark.weeks import SYNTHETIC_SEED, Weeks, choose_weeks
from baselines.policies.loading import POLICY_NAMES, load_policy, policy_label
from baselines.policies.planning import Optimum, solve_limits
from baselines.policies.protocol import LOOKAHEAD_H
from baselines.policies.rules import Idle
from baselines.sweep import Failure, run_cases
from baselines.sweep.cache import cache_folder
from psu_env.envs.arguments import check_number
from psu_env.episodes import whole_number
from psu_env.errors import InputError
from psu_env.files.scenario.as_json import fingerprint
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.scenario.limits import HOURS

TUNED_NAMES = ("time-of-day", "threshold")


def run_benchmark(
    scenario: Scenario,
    policies: Iterable[Any] | Mapping[str, Any] = POLICY_NAMES,
    *,
    split: str | None = None,
    weeks: int | None = None,
    seed: int = 0,
    lookahead_h: int | None = None,
    forecast_error: float = 0.0,
    effort: float | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Callable[[str, int, int], None] | None = None,
) -> Benchmark:
    """Score policies, each anything that `load_policy` takes, on the first `weeks` of a split of the series.

    `split` is "test" by default, or "all" on a series too short to split. `effort`, `time_limit` and `gap`
    are for each week's MILP, whose result is cached. With neither of the first two the effort is 20, so that
    the optima repeat. A policy that raises is recorded in `errors` and the others finish.
    `progress(phase, done, total)` is called as cases end. Cases run in `workers` processes, so a script must
    guard its call with `if __name__ == "__main__":` unless `workers` is 1.
    """
    lookahead_h = (
        LOOKAHEAD_H if lookahead_h is None else whole_number("the look-ahead", lookahead_h, 1, HOURS)
    )
    seed = whole_number("the seed", seed, 0, 2**63 - 1)
    check_number("the forecast error", forecast_error, may_be_zero=True)
    limits = solve_limits(effort, time_limit)
    if gap is not None:
        check_number("the gap", gap, may_be_zero=True)
        if gap > 1:
            raise InputError(f"the gap is {gap!r}; give a fraction from 0 to 1, such as 0.005 for 0.5%")
    given = _labelled(policies)
    entrants: dict[str, Any] = {name: load_policy(policy) for name, policy in given.items()}
    chosen = choose_weeks(scenario, split, weeks)
    windows = chosen.windows()

    def run(phase: str, cases: Mapping[str, tuple[Any, ...]], store: Path | None = None) -> dict[str, Any]:
        done: set[str] = set()

        def on_done(key: str | None, _: Any = None) -> None:
            done.update([] if key is None else [key])
            if progress is not None:
                progress(phase, len(done), len(cases))

        on_done(None)
        return run_cases(run_case, cases, store=store, scheduler=scheduler, workers=workers, on_done=on_done)

    settings = limits | {"gap": None if gap is None else float(gap), "threads": 1}
    optimum_keys = [optimum_key(week, settings) for week in windows]
    cases: dict[str, tuple[Any, ...]] = {
        key: (solve_week, week, settings) for key, week in zip(optimum_keys, windows, strict=True)
    }
    to_tune = [name for name, policy in given.items() if isinstance(policy, str) and policy in TUNED_NAMES]
    train = choose_weeks(scenario, "train") if to_tune else chosen
    tunings = {
        name: (entrants[name], train.scenario, train.rows, lookahead_h, forecast_error) for name in to_tune
    }
    cases |= {tuning_key(*tuning): (tune_rule, *tuning) for tuning in tunings.values()}
    store = cache_folder("benchmark") if cache else None
    prepared = run("Solving and tuning" if tunings else "Solving", cases, store)
    optima = [prepared[key] for key in optimum_keys]
    sees_future = {name: bool(policy.sees_future) for name, policy in entrants.items()}
    for name, tuning in tunings.items():
        tuned = prepared[tuning_key(*tuning)]
        entrants[name] = tuned if isinstance(tuned, Failure) else replace(entrants[name], **tuned)

    # Policies are keyed by position, and idle comes last: it is the yardstick under the priority list.
    players = [*entrants.values(), *[Idle()] * (scenario.grid == "commitment")]
    cases, played = {}, {}
    for number, policy in enumerate(players):
        for index, (week, optimum) in enumerate(zip(windows, optima, strict=True)):
            player = _milp_player(week, optimum) if isinstance(policy, Optimum) else policy
            week_seed = int(np.random.SeedSequence([seed, week.start_row]).generate_state(1)[0])
            if isinstance(player, Failure):
                played[f"{number} {index}"] = player
            else:
                cases[f"{number} {index}"] = play_week, player, week, week_seed, lookahead_h, forecast_error
    played |= run("Playing", cases)

    rows = []
    for number, (name, policy) in enumerate(entrants.items()):
        for index, (week, optimum) in enumerate(zip(windows, optima, strict=True)):
            outcome, idle = played[f"{number} {index}"], played.get(f"{len(entrants)} {index}")
            if isinstance(policy, Optimum) and not isinstance(outcome, Failure):
                outcome["seconds"] = optimum["seconds"]
            rows.append(week_row(name, index, week, outcome, optimum, idle))
    protocol = _weeks_protocol(chosen, windows) | {
        "policies": list(entrants),
        "seed": seed,
        "lookahead_h": lookahead_h,
        "forecast_error": forecast_error,
        **settings,
        "tuned": {name: asdict(entrants[name]) for name in to_tune if is_dataclass(entrants[name])},
        "tuned_on": {"split": "train", "synthetic": train.synthetic} if to_tune else None,
        "versions": {name: version(name) for name in ("psu-env", "gymnasium", "highspy", "numpy")},
    }
    return Benchmark.of(chosen.scenario, rows, optima, sees_future, protocol)


def _labelled(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        labelled = {str(name): policy for name, policy in policies.items()}
    else:
        labelled = {}
        one = isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable)
        for policy in [policies] if one else policies:
            label = policy_label(policy)
            names = chain([label], (f"{label} ({number})" for number in count(2)))
            labelled[next(name for name in names if labelled.get(name, policy) == policy)] = policy
    if not labelled:
        raise InputError(f"no policy was given; give your own, or any of {', '.join(POLICY_NAMES)}")
    return labelled


def _milp_player(week: Scenario, optimum: Any) -> Optimum | Failure:
    if isinstance(optimum, Failure):
        return optimum
    storage_mw = np.reshape(optimum["storage_mw"], (week.hours, len(week.unit_names)))
    return Optimum(Schedule.of(week, storage_mw, optimum["thermal_on"]))


def _weeks_protocol(chosen: Weeks, windows: list[Scenario]) -> dict[str, Any]:
    scenario = chosen.scenario
    return {
        "scenario": scenario.name,
        "grid": scenario.grid,
        "currency": scenario.currency,
        "split": chosen.split,
        "weeks": len(windows),
        "hours": scenario.hours,
        "start_rows": chosen.rows.tolist(),
        "fingerprints": [fingerprint(week) for week in windows],
        "synthetic": chosen.synthetic,
        "synthetic_seed": SYNTHETIC_SEED if chosen.synthetic else None,
    }
