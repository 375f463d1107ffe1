"""How long the first run after installing takes, with nothing compiled.

    python scripts/benchmarks/first_run.py [OPTIONS OF psu solve]

Each case is a new process with an empty compile cache, timed by the clock from its start. The first schedule
is the first cost on `psu solve`'s screen that beats the idle plants', at which the solve is ended. The exit
status is 1 if a time is over its limit.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import time
from collections.abc import Generator
from contextlib import closing
from tempfile import TemporaryDirectory

MOST_SECONDS = {"the first step": 15.0, "the first schedule": 45.0}
PLAY = """
import gymnasium, psu_env
env = gymnasium.make("PumpedStorage-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print("the first step", flush=True)
"""


def timed_lines(*arguments: str) -> Generator[tuple[float, str], None, None]:
    """What Python prints, given these arguments, and when. Closing it ends the process."""
    with TemporaryDirectory() as cache:
        # The second would take the place of the first, and might lead to a cache that is full.
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "NUMBA_CACHE_LOCATOR_CLASSES": ""}
        began = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments],
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            assert process.stdout is not None
            try:
                for line in process.stdout:
                    yield time.perf_counter() - began, line.strip()
            finally:
                process.terminate()


def first_steps() -> dict[str, float]:
    return {line: seconds for seconds, line in timed_lines("-c", PLAY) if line.startswith("the first")}


def first_schedule(options: list[str]) -> dict[str, float]:
    figures: dict[str, float] = {}
    with closing(timed_lines("-m", "psu_cli.main", "solve", *options)) as lines:
        for seconds, line in lines:
            if found := re.search(r" s +(?:cost|profit) (.+?) +at best", line):
                figures.setdefault(found[1], seconds)
            if len(figures) == 2:
                return dict(zip(("the solve's start", "the first schedule"), figures.values(), strict=True))
    return {}


def main() -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(__doc__)
        return 0
    seconds = first_steps() | first_schedule(sys.argv[1:])
    print(f"{'With nothing compiled':28}{'seconds':>8}")
    for name, taken in seconds.items():
        print(f"{name:28}{taken:8.1f}{'  too slow' * (taken > MOST_SECONDS.get(name, taken))}")
    for name in MOST_SECONDS.keys() - seconds.keys():
        print(f"{name:28}{'never':>8}")
    return 0 if all(name in seconds and seconds[name] <= most for name, most in MOST_SECONDS.items()) else 1


if __name__ == "__main__":
    sys.exit(main())
