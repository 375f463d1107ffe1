"""A kernel that the warm-up misses is compiled in the middle of a timed solve."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from numba.extending import is_jitted
from baselines import milp
from baselines.milp.search.warm_up import warm_up
from psu_env import load_scenario
from psu_env.core.parts import Part

def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith(("psu_env", "baselines"))]
    jitted = {value for module in modules for value in list(vars(module).values()) if is_jitted(value)}
    return [each for each in jitted if not isinstance(each, Part)]

def ready():
    return {(each.__name__, sig) for each in kernels() for sig in each.overloads}

warm_up(None)
before = ready()
own = [each for each in kernels() if each.__module__.startswith("baselines.milp")]
assert own and all(each.overloads for each in own), [each.__name__ for each in own if not each.overloads]
for name, grid in (("taipower", "commitment"), ("taipower", "merit-order"), ("merchant", "market")):
    milp.solve(load_scenario(name, grid=grid, hours=30, warn_unused_rows=False), effort=0.7, gap=0, threads=1)
print(*sorted({name for name, _ in ready() - before}), end="")
"""


@pytest.mark.slow
def test_a_solve_needs_no_kernel_that_the_warm_up_left_out():
    finished = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False)
    assert (finished.returncode, finished.stdout) == (0, ""), finished.stderr
