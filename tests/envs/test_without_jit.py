"""The kernels' own Python, which NUMBA_DISABLE_JIT=1 runs, agrees with their machine code to the last bit."""

import os
import subprocess
import sys
from functools import partial
from unittest.mock import patch

import gymnasium
import numpy as np
import pytest
from generators import random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.extending import is_jitted

from psu_env.core import transition
from psu_env.core.compiling import run_as_python
from psu_env.envs import ENV_IDS, batch

PROGRAM = """
import gymnasium
from psu_env import Schedule, load_scenario, validate, wrappers

env = gymnasium.make("PumpedStorageCommitment-v0", hours=6)
env = wrappers.DiscretePlants(wrappers.EndTargetGuard(wrappers.AutoCommitment(env)))
env.reset(seed=0)
env.action_space.seed(0)
print(sum(env.step(env.action_space.sample())[1] for _ in range(6)))
scenario = load_scenario("merchant", hours=4, warn_unused_rows=False)
print(validate(scenario, Schedule.idle(scenario)).cost)
"""


def in_python(module):
    """Its spliced helpers, which Python would otherwise call compiled."""
    return patch.multiple(module, **{name: f.py_func for name, f in vars(module).items() if is_jitted(f)})


def advance_in_python(*arguments):
    with in_python(batch), in_python(transition):
        run_as_python(batch.advance.__wrapped__, *arguments)


def assert_same_in_python(make, steps):
    compiled, python = make(), make()
    python.unwrapped.simulator._advance.call = advance_in_python
    compiled.action_space.seed(0)
    np.testing.assert_equal(python.reset(seed=0), compiled.reset(seed=0))
    for _ in range(steps):
        action = compiled.action_space.sample()
        np.testing.assert_equal(python.step(action), compiled.step(action))
        one, other = python.unwrapped.simulator, compiled.unwrapped.simulator
        assert [a.tolist() for a in (*one.state, *one.outcome)] == [
            a.tolist() for a in (*other.state, *other.outcome)
        ]


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.0, 0.1]), st.booleans())
def test_any_scenario_plays_alike(seed, error, vector):
    scenario = random_scenario(seed)
    make = partial(gymnasium.make_vec, num_envs=2) if vector else gymnasium.make
    keywords = {"scenario": scenario, "forecast_error": error}
    assert_same_in_python(partial(make, ENV_IDS[scenario.grid], **keywords), scenario.steps)


@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_the_built_in_scenario_plays_alike(env_id):
    assert_same_in_python(partial(gymnasium.make, env_id, hours=24), 24)


@pytest.mark.slow
def test_wrappers_and_a_replay_run_with_the_compiler_switched_off(tmp_path, capsys):
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", PROGRAM], env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert not list(tmp_path.iterdir())
    exec(PROGRAM, {})
    compiled = [float(line) for line in capsys.readouterr().out.split()]
    assert [float(line) for line in run.stdout.split()] == pytest.approx(compiled)
