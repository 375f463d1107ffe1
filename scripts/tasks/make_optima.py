"""Solve the validation or test weeks of tasks, and write the optima that come with them.

    python scripts/tasks/make_optima.py --out FOLDER [--task NAME] [--split test] [--effort N]

The files in psu_env/tasks/v1 were made so, once, and scores rest on them: a better solver does not replace
them. Each solve has one thread, and stops at its effort or at the task's gap. The validation weeks of
market-v1 had `--effort 1`.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from baselines import milp
from baselines.policies import play_policy
from psu_env import Scenario
from psu_env.replay.rollout import Trajectory
from psu_env.tasks import TASK_NAMES, WeekOptimum, load_task
from psu_env.tasks.optima import write_optima
from psu_env.tasks.task import SCORED_SPLITS

EFFORTS = {"validation": 4.0, "test": 10.0}
# A share of the cost. Each is a few thousandths of what storage saves on its grid.
GAPS = {"market": 1e-3, "merit-order": 2e-5, "commitment": 2e-5}


def solved(week: Scenario, effort: float) -> WeekOptimum:
    gap = GAPS[week.grid]
    result = milp.solve(week, effort=effort, gap=gap, threads=1, without_storage=False)
    if result.fault or result.status == "interrupted" or not result.report.feasible:
        raise SystemExit(f"{week.name}, row {week.start_row}: {result.fault or result.status}; nothing kept")
    idle = play_policy("idle", week)
    thermal_on = [
        np.zeros((week.steps, 0), np.bool_) if schedule.thermal_on is None else schedule.thermal_on
        for schedule in (result.schedule, idle.schedule)
    ]
    return WeekOptimum(
        cost=result.cost,
        penalty=_penalty(result.report.trajectory),
        bound=result.bound,
        cost_without_storage=idle.cost,
        penalty_without_storage=_penalty(idle.trajectory),
        storage_mw=result.schedule.storage_mw,
        thermal_on=thermal_on[0],
        thermal_on_without_storage=thermal_on[1],
        effort=effort,
        gap=gap,
        status=result.status,
        stop_reason=result.stop_reason,
        seconds=result.seconds,
    )


def _penalty(played: Trajectory) -> float:
    return float(played.outcomes.totals["penalty"].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument("--task", action="append", choices=TASK_NAMES, help="all by default")
    parser.add_argument("--split", choices=SCORED_SPLITS, default="test")
    parser.add_argument("--effort", type=float, help=f"by default {EFFORTS}")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for task in map(load_task, given.task or TASK_NAMES):
        optima = [solved(week, given.effort or EFFORTS[given.split]) for week in task.weeks(given.split)]
        file = given.out / task.optima_file(given.split).name
        write_optima(optima, file)
        without, cost, bound = np.sum([(w.cost_without_storage, w.cost, w.bound) for w in optima], axis=0)
        reached = (without - cost) / (without - bound)
        print(f"{file.name}: saves {without - cost:,.0f}, which is {reached:.2%} of the bound", flush=True)


if __name__ == "__main__":
    main()
