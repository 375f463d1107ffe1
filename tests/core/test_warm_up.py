"""A kernel that the warm-up misses is compiled in the middle of a timed solve."""

import subprocess
import sys

import pytest

from baselines.milp.search.warm_up import warm_up

PROGRAM = """
from baselines import milp
from baselines.milp.search.warm_up import warm_up
from psu_env import load_scenario
from psu_env.core import kernel_cache

used, saving = set(), kernel_cache.KernelCache.saving

def watched(cache, *call):
    result = saving(cache, *call)
    used.update((cache.dispatcher.__name__, types) for types in cache.dispatcher.signatures)
    return result

kernel_cache.KernelCache.saving = watched
warm_up(None)
before = set(used)
assert before
for name, grid in (("taipower", "commitment"), ("taipower", "merit-order"), ("merchant", "market")):
    milp.solve(load_scenario(name, grid=grid, hours=30, warn_unused_rows=False), effort=0.7, gap=0, threads=1)
print(*sorted({name for name, _ in used - before}), end="")
"""


@pytest.mark.slow
def test_a_solve_needs_no_kernel_that_the_warm_up_left_out():
    warm_up(None)  # compiled here, for all the other tests too, so that the program has only to load
    finished = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False)
    assert (finished.returncode, finished.stdout) == (0, ""), finished.stderr
