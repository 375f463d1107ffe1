"""Play a built-in policy on the scored weeks of the tasks, and write what each week cost it.

    python scripts/tasks/make_scores.py [--task NAME] [--split test] [--policy sdp] [--out FILE]

The file comes with the package, so that `psu benchmark` can compare a policy with these, week by week,
without playing them. Each task and split is written as it ends, and the file's other rows are kept.
"""

from __future__ import annotations

import argparse
from importlib.metadata import version
from itertools import product
from pathlib import Path

import pandas as pd

from baselines.benchmark import run_benchmark
from baselines.policies import POLICY_NAMES
from psu_env.files.atomic import write_text
from psu_env.tasks import TASK_NAMES
from psu_env.tasks.task import FOLDER, SCORED_SPLITS, SCORES_FILE

KEYS = ["task", "split", "policy", "week"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--task", action="append", choices=TASK_NAMES, help="all by default")
    parser.add_argument("--split", action="append", choices=SCORED_SPLITS, help="both by default")
    parser.add_argument("--policy", action="append", choices=POLICY_NAMES, help="sdp by default")
    parser.add_argument("--out", type=Path, default=FOLDER / SCORES_FILE)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    for split, task in product(given.split or SCORED_SPLITS, given.task or TASK_NAMES):
        result = run_benchmark(task=task, split=split, policies=given.policy or "sdp", workers=given.workers)
        if result.errors or result.below_bound:
            raise SystemExit("\n".join(result.errors.values()) or "a policy is below the bound")
        rows = result.weeks.rename(columns={"name": "policy"}).assign(task=task, split=split)
        rows = rows[[*KEYS, "cost"]].assign(version=version("psu-env"))
        if given.out.exists():
            rows = pd.concat([pd.read_csv(given.out), rows]).drop_duplicates(KEYS, keep="last")
        write_text(given.out, rows.sort_values(KEYS).to_csv(index=False, float_format="%.2f"))
        print(task, split, result.summary["share_of_optimum"].round(4).to_dict(), flush=True)


if __name__ == "__main__":
    main()
