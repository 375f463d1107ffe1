"""The kernel's own Python, which plays the first steps after installing, agrees with it to the last bit."""

import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from generators import random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env.envs import ENV_IDS, batch, direct


def assert_same_in_python(make, steps):
    compiled, python = make(), make()
    python.unwrapped.simulator._advance.call = partial(direct.call_as_python, batch.advance)
    compiled.action_space.seed(0)
    np.testing.assert_equal(python.reset(seed=0), compiled.reset(seed=0))
    for _ in range(steps):
        action = compiled.action_space.sample()
        np.testing.assert_equal(python.step(action), compiled.step(action))
        one, other = python.unwrapped.simulator, compiled.unwrapped.simulator
        assert [a.tolist() for a in (*one.state, *one.outcome)] == [
            a.tolist() for a in (*other.state, *other.outcome)
        ]


@pytest.fixture(autouse=True)
def _compiled_at_once(monkeypatch):
    monkeypatch.setattr(direct.PythonFirst, "steps_left", 0)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.0, 0.1]), st.booleans())
def test_any_scenario_plays_alike(seed, error, vector):
    scenario = random_scenario(seed)
    make = partial(gymnasium.make_vec, num_envs=2) if vector else gymnasium.make
    keywords = {"scenario": scenario, "forecast_error": error}
    assert_same_in_python(partial(make, ENV_IDS[scenario.grid], **keywords), scenario.steps)


@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_the_built_in_scenario_plays_alike(env_id):
    assert_same_in_python(partial(gymnasium.make, env_id, hours=24), 24)


def test_python_plays_only_a_few_steps_and_only_until_the_kernel_is_ready(monkeypatch):
    env = gymnasium.make(ENV_IDS["market"]).unwrapped
    monkeypatch.setattr(direct.PythonFirst, "steps_left", 3)
    with monkeypatch.context() as fresh_install:
        fresh_install.setattr(direct, "is_ready", lambda *_: False)
        env.reset()
        env = pickle.loads(pickle.dumps(env))
        for left in (1, 0, 0):
            env.step(env.action_space.sample())
            assert direct.PythonFirst.steps_left == left
    monkeypatch.setattr(direct.PythonFirst, "steps_left", 3)
    gymnasium.make(ENV_IDS["market"]).reset()
    assert direct.PythonFirst.steps_left == 3
