"""Run the invariant's property tests on fresh seeds, for as long as asked.

    python scripts/check_invariant.py --minutes 10

The test suite draws the same cases in every run. This draws new ones, one test file at a time, and prints the
command that repeats each failure. It needs the `test` extra.
"""

from __future__ import annotations

import argparse
import itertools
import math
import random
import shlex
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The model and the bounds against the simulator, the simulator against plain arithmetic, and then all else
# that makes schedules.
FOLDERS = "milp", "core", "replay", "repair", "dynamic", "benchmark", "backtest"


def property_test_files() -> list[str]:
    """The files with Hypothesis tests, from each folder in turn so that a short run has some of each."""
    by_folder = [
        [
            file
            for file in sorted((ROOT / "tests" / folder).glob("test_*.py"))
            if "@given" in file.read_text("utf-8")
        ]
        for folder in FOLDERS
    ]
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*by_folder))
    return [file.relative_to(ROOT).as_posix() for file in in_turn if file is not None]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    length = parser.add_mutually_exclusive_group(required=True)
    length.add_argument("--minutes", type=float, default=math.inf, help="start no file after so long")
    length.add_argument("--files", type=int, help="run so many files, however long they take")
    parser.add_argument(
        "--seed", type=int, default=random.randrange(10**9), help="the first; random by default"
    )
    parser.add_argument("only", nargs="*", metavar="FILE", help="test files to take, in place of them all")
    arguments = parser.parse_args()

    ends_at = time.monotonic() + 60 * arguments.minutes
    files = itertools.islice(itertools.cycle(arguments.only or property_test_files()), arguments.files)
    passed = failed = 0
    for seed, file in enumerate(files, arguments.seed):
        if time.monotonic() > ends_at:
            break
        command = [
            "pytest",
            "-q",
            "-m",
            "hypothesis",
            "--hypothesis-profile=fresh",
            f"--hypothesis-seed={seed}",
            file,
        ]
        run = subprocess.run([sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True)
        if run.returncode == 0:
            passed += 1
            print(f"{file}, seed {seed}: {run.stdout.splitlines()[-1]}", flush=True)
        else:
            failed += 1
            print(f"{run.stdout}{run.stderr}\nFAILED. To repeat it: {shlex.join(command)}", flush=True)
    print(f"The invariant held in {passed} of {passed + failed} runs of a test file.")
    return int(failed > 0 or passed == 0)


if __name__ == "__main__":
    sys.exit(main())
