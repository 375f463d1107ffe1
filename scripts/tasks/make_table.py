"""Every built-in policy on the test weeks of every task, as a Markdown table.

    python scripts/tasks/make_table.py [--task NAME] [--agent NAME=a.zip,b.zip] [--out FOLDER]

A cell is the share of the optimum's saving, with half its 95% interval in points. Agents play market-v1.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from baselines.benchmark import Benchmark, run_benchmark
from baselines.policies import POLICY_NAMES
from psu_env.files.markdown import table
from psu_env.tasks import TASK_NAMES, load_task

AGENTS_TASK = "market-v1"


def column(result: Benchmark) -> dict[str, str]:
    figures, cells = result.to_dict(), {}
    for row in sorted(figures["policies"], key=lambda row: row["cost"]):
        share, high = row["share_of_optimum"], row["share_of_optimum_high"]
        cell = f"{share:z,.1%}" + f" ± {100 * (high - share):,.1f}" * (high - share > 5e-4)
        name = row["name"] + " (sees the future)" * row["sees_future"]
        cells[name] = cell + f" ({row['violations']:,.0f})" * bool(row["violations"])
    most = (figures["cost_without_storage"] - figures["bound"]) / figures["saving"]
    return {"the bound": f"{most:.1%}"} | cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--task", action="append", choices=TASK_NAMES, help="all by default")
    parser.add_argument("--agent", action="append", default=[], help="as --policy of psu benchmark")
    parser.add_argument("--out", type=Path, help="keep each task's files in a folder under this one")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    columns = {}
    for task in given.task or TASK_NAMES:
        policies = [*POLICY_NAMES, *given.agent * (task == AGENTS_TASK)]
        policies += ["sdp-commit"] * (load_task(task).grid == "commitment")
        result = run_benchmark(task=task, policies=policies, workers=given.workers)
        if result.errors or result.below_bound:
            raise SystemExit(
                "\n".join([*result.errors.values(), *map("{} is below the bound".format, result.below_bound)])
            )
        if given.out:
            result.save(given.out / task)
        columns[task] = column(result)
    frame = pd.DataFrame(columns).fillna("")
    print(f"Unless it sees the future, a policy knew {result.protocol['known']}.\n")
    print(table(["policy", *frame.columns], frame.reset_index().to_numpy().tolist(), labels=1))


if __name__ == "__main__":
    main()
