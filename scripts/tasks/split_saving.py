"""How much of commitment-v1's saving comes from committing the fleet better than the priority list does.

    python scripts/tasks/split_saving.py [--split test] [--weeks N]

Each row is a share of the saving of the task's optima. None needs a solve.
"""

from __future__ import annotations

import argparse

import numpy as np

from baselines.policies.committing import PlannedCommitment
from psu_env import Scenario, Schedule, make_env, validate
from psu_env.tasks import load_task
from psu_env.tasks.task import SCORED_SPLITS


def idle_with_planned_fleet(week: Scenario) -> float:
    """The cost with idle plants, when the fleet is planned on the forecast as sdp-commit plans it."""
    env, cost = make_env(week), 0.0
    env.reset(seed=0)
    planner, idle_mw = PlannedCommitment(env.tables), np.zeros(len(week.unit_names))
    for step in range(week.steps):
        load_mw = env.forecast(week.steps - step)
        thermal_on = planner.commit(step, env.state.thermal_steps[0], load_mw, np.zeros(len(load_mw)))
        cost += env.step_mw(idle_mw, thermal_on)[4]["cost"]
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--split", choices=SCORED_SPLITS, default="test")
    parser.add_argument("--weeks", type=int, help="only the first so many")
    given = parser.parse_args()
    task, savings = load_task("commitment-v1"), []
    for week, best in list(zip(task.weeks(given.split), task.optima(given.split), strict=True))[
        : given.weeks
    ]:
        costs = {
            "the optimum": best.cost,
            "its storage, and the priority list on the true load": validate(
                week, Schedule.of(week, best.storage_mw)
            ).cost,
            "idle plants, and the priority list on the true load": validate(week, Schedule.idle(week)).cost,
            "idle plants, and the fleet planned on the forecast": idle_with_planned_fleet(week),
        }
        savings.append(best.cost_without_storage - np.array(list(costs.values())))
    totals = np.sum(savings, axis=0)
    for name, saving in zip(costs, totals, strict=True):
        print(f"{saving / totals[0]:7.1%}  {name}")


if __name__ == "__main__":
    main()
