"""What `psu step` opens: a policy's episode or a benchmark's week, and a second schedule beside it."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.benchmark import run_benchmark
from baselines.benchmark.knowledge import what_was_known
from baselines.benchmark.regret import Against
from baselines.benchmark.results import week_file
from baselines.policies import load_policy, play_policy
from baselines.policies.planning import Optimum
from psu_cli.benchmark import chosen_problem
from psu_cli.options import ScenarioOptions
from psu_cli.output import plain, stderr
from psu_env.errors import InputError
from psu_env.files.schedule_file import read_schedule
from psu_env.outlook import Outlook
from psu_env.replay.rollout import replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario


def benchmark_week(
    options: ScenarioOptions,
    settings: dict[str, Any],
    week: int,
    policy: str | None,
    schedule_file: Path | None,
    second: Path | None,
) -> tuple[Scenario, Schedule, Against]:
    """A week beside its optimum, or a `second` schedule. The benchmark plays it, so the two totals agree."""
    problem = chosen_problem(options, settings)
    with stderr.status(f"Playing week {week}"):
        result = run_benchmark(policies={"policy": policy or "idle"}, week=week, workers=1, **problem)
    for row in result.to_dict()["optima"]:
        if row["error"]:
            raise RuntimeError(row["error"])
    for row in result.to_dict()["weeks"]:
        if row["error"]:
            raise InputError(f"policy {policy}: raised {row['error']}; mend the policy")
    own, against = result.played("policy", week)
    if second is not None:
        other = second_schedule(second, own.scenario, week)
        against = replace(against, label=other.label, trajectory=other.trajectory)
    if schedule_file is None:
        return own.scenario, own.delivered, against
    return own.scenario, read_schedule(schedule_file, own.scenario), replace(against, overrides=())


def policy_episode(
    name: str, scenario: Scenario, seed: int, time_limit: float, against: Path | None, **sight: Any
) -> tuple[Schedule, Against | None]:
    """What a policy delivers over the scenario's own window."""
    second = None if against is None else second_schedule(against, scenario)
    policy = Optimum(time_limit=time_limit) if name == "milp" else load_policy(name)
    try:
        with stderr.status(f"Playing {plain(name)}"), redirect_stdout(sys.stderr):
            episode = play_policy(policy, scenario, seed=seed, **sight)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"policy {name}: raised {type(error).__name__}: {error}; mend the policy") from error
    if second is not None:
        outlook = Outlook(scenario, sight["forecast_error"], seed)
        protocol: dict[str, Any] = {
            "task": None,
            "grid": scenario.grid,
            "forecast_error": outlook.forecast_error,
        }
        protocol["forecast"] = scenario.forecast and scenario.forecast.kind
        second = replace(
            second,
            known=what_was_known(protocol, episode.lookahead_h, policy.sees_future),
            forecast=None if policy.sees_future else outlook.look_aheads(episode.lookahead_h),
            overrides=episode.overrides,
        )
    return episode.schedule, second


def second_schedule(path: Path, scenario: Scenario, week: int | None = None) -> Against:
    """From a file, the folder of a plan, or a policy's folder among a benchmark's schedules."""
    file = path
    if path.is_dir():
        names = ["schedule.csv"] if week is None else [week_file(week), "schedule.csv"]
        found = [path / name for name in names if (path / name).is_file()]
        if not found:
            raise InputError(
                f"--against: {path} holds no {' or '.join(names)}; give a schedule's file, the --out folder "
                "of a plan or, with --week, a policy's folder under a benchmark's schedules"
            )
        file = found[0]
    return Against(path.resolve().name, replay(scenario, read_schedule(file, scenario)))
