"""A plain scenario gets a kernel without the extras. Nothing that it needs may be among them."""

import numpy as np
from generators import ALL_FEATURES, random_scenario

from psu_env.envs import make_env


def played(env, seed):
    env.action_space.seed(seed)
    return [env.reset(seed=seed), *(env.step(env.action_space.sample()) for _ in range(env.scenario.steps))]


def test_leaving_the_extras_out_changes_nothing():
    plain = 0
    for seed, feature in enumerate(ALL_FEATURES):
        for grid in ("market", "merit-order"):
            scenario = random_scenario(seed, grid=grid, features=(), always=(feature,), hours=6)
            chosen, whole = make_env(scenario), make_env(scenario)
            if chosen.simulator._extras is None:
                whole.simulator._extras = True
                np.testing.assert_equal(played(chosen, seed), played(whole, seed), feature)
                plain += 1
    assert plain >= 20
