import multiprocessing
import pickle
import threading

import gymnasium
import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, scenarios
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import iterate
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import InputError, make_env, wrappers
from psu_env.envs import ENV_IDS, PumpedStorageVectorEnv
from psu_env.envs.threads import share_among_threads

COPIES = 3
TRAINING = ("EndTargetGuard", "WaterValueShaping", "PriceFeatures", "DiscretePlants")


def wrapped(env, module, names):
    for name in names:
        env = getattr(module, name)(env)
    return env


def assert_same_info(native, expected):
    assert native.keys() == expected.keys() - {"reasons", "_reasons"}
    for key, values in native.items():
        if key == "final_info":
            assert_same_info(values, expected[key])
        elif key == "final_obs":
            assert all(np.array_equal(*pair) for pair in zip(values, expected[key], strict=True))
        else:
            mask = native.get(f"_{key}", slice(None))
            assert np.array_equal(values[mask], expected[key][mask]), key


def assert_same(native, expected):
    for mine, theirs in zip(native[:-1], expected[:-1], strict=True):
        assert mine.dtype == theirs.dtype
        np.testing.assert_allclose(mine, theirs, rtol=0, atol=1e-12)
    assert_same_info(native[-1], expected[-1])


@pytest.mark.parametrize("mode", AutoresetMode)
@given(scenarios(features=ALL_FEATURES), st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
@settings(max_examples=10)
def test_the_native_copies_equal_single_environments_step_for_step(mode, scenario, seed, varied, wrap):
    keywords = {"split": "all", "synthetic_weeks": 1, "forecast_error": 0.1} if varied else {}
    names = (("AutoCommitment",) * (scenario.grid == "commitment") + TRAINING) * wrap
    native = gymnasium.make_vec(
        ENV_IDS[scenario.grid], COPIES, scenario=scenario, autoreset_mode=mode, **keywords
    )
    native = wrapped(native, wrappers.vector, names)
    singles = SyncVectorEnv(
        [lambda: wrapped(make_env(scenario, **keywords), wrappers, names)] * COPIES, autoreset_mode=mode
    )
    assert (native.action_space, native.observation_space) == (
        singles.action_space,
        singles.observation_space,
    )
    assert native.metadata["autoreset_mode"] == mode

    def reset_both(mask):
        assert_same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (native, singles)))

    assert_same(native.reset(seed=seed), singles.reset(seed=seed))
    native.action_space.seed(seed)
    for step in range(2 * scenario.steps + 4):
        if wrap:
            assert np.array_equal(native.action_masks(), singles.call("action_masks"))
        actions = native.action_space.sample()
        stepped = native.step(actions)
        assert_same(stepped, singles.step(actions))
        if mode == AutoresetMode.DISABLED and stepped[2].any():
            reset_both(stepped[2])
        if step == 1:  # so that the copies end at different times
            reset_both(np.array([False, True, False]))


def test_copies_in_weeks_with_other_clocks_keep_their_own_daily_targets():
    candidates = (random_scenario(seed, grid="market", always=["targets"], hours=10) for seed in range(50))
    scenario = next(
        s for s in candidates if any(t.daily_at is not None for r in s.reservoirs for t in r.targets)
    )
    envs = gymnasium.make_vec(ENV_IDS["market"], 24, scenario=scenario, synthetic_weeks=1)
    env, idle = make_env(scenario, synthetic_weeks=1), np.zeros(envs.action_space.shape)
    envs.reset(options={"start_row": np.arange(24)})
    seen = np.array([envs.step(idle)[0] for _ in range(10)])
    for row in range(24):
        env.reset(options={"start_row": row})
        assert np.array_equal(seen[:, row], [env.step(idle[0])[0] for _ in range(10)])


@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_make_vec_is_native_pickles_and_shares_no_array_between_steps(env_id):
    envs = gymnasium.make_vec(env_id, num_envs=4, split="train", hours=5)
    assert isinstance(envs, PumpedStorageVectorEnv)
    envs.reset(seed=1)
    actions = envs.action_space.sample()
    first = envs.step(actions)
    kept, twin = pickle.loads(pickle.dumps((first, envs)))
    for _ in range(12):
        assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)
    assert data_equivalence(first, kept, exact=True)


def test_options_and_seeds_may_differ_by_copy():
    envs = gymnasium.make_vec("PumpedStorage-v0", 2, split="test")
    envs.reset(options={"week": [0, 2], "volumes_mm3": {"mingtan_lower": [1, 2]}})
    state = envs.simulator.state
    assert (state.clock["start_row"] / 168).tolist() == [3, 11]
    assert state.stores["volume_mm3"][:, 1].tolist() == [1, 2]
    assert np.array_equal(envs.reset(seed=[8, 7])[0][::-1], envs.reset(seed=7)[0])


def test_misuse_is_refused_and_moves_no_copy():
    envs = gymnasium.make_vec("PumpedStorageMarket-v0", 2, autoreset_mode="Disabled", prices=[1.0])
    envs.reset()
    actions = np.zeros((2, 10))
    actions[1, 0] = np.nan
    for call, message in (
        (lambda: envs.step(actions), "mingtan_1 in copy 1 is nan"),
        (lambda: envs.step(actions[0]), r"give shape \(2, 10\)"),
        (lambda: envs.reset(seed=[1]), "each of 2 copies"),
        (lambda: envs.reset(seed=1.5), "seed"),
        (lambda: envs.reset(options=3), "give a dict"),
        (lambda: envs.reset(options={"reset_mask": [0, 1]}), "boolean"),
        (lambda: gymnasium.make_vec("PumpedStorage-v0", 2, autoreset_mode="never"), "NextStep"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    assert envs.step(np.zeros((2, 10)))[2].all()
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros((2, 10)))


@given(scenarios(features=ALL_FEATURES), st.integers(2, 6))
@settings(max_examples=20)
def test_threads_change_no_result(scenario, threads):
    varied = {"scenario": scenario, "split": "all", "synthetic_weeks": 1, "forecast_error": 0.1}
    alone, shared = (gymnasium.make_vec(ENV_IDS[scenario.grid], 5, threads=n, **varied) for n in (1, threads))
    assert data_equivalence(alone.reset(seed=0), shared.reset(seed=0), exact=True)
    alone.action_space.seed(0)
    for _ in range(scenario.steps + 3):
        actions = alone.action_space.sample()
        assert data_equivalence(alone.step(actions), shared.step(actions), exact=True)


def test_an_error_in_another_thread_reaches_the_caller_and_the_threads_go_on():
    begun = threading.Event()

    def fail(first, end):
        if first == 0:
            assert begun.wait(30)
        else:
            begun.set()
            raise ValueError("in the other thread")

    for _ in range(2):
        begun.clear()
        with pytest.raises(ValueError, match="other thread"):
            share_among_threads(fail, 2, 2)


def test_threads_step_every_copy_once():
    """Many blocks, shares that end inside one, and copies that restart at different steps."""
    alone, shared = (gymnasium.make_vec(ENV_IDS["commitment"], 1001, hours=5, threads=n) for n in (1, 3))
    alone.action_space.seed(0)
    for step in range(15):
        if step in (0, 2):
            options = {"reset_mask": np.arange(1001) % 50 < (7 if step else 50)}
            assert data_equivalence(alone.reset(options=options), shared.reset(options=options), exact=True)
        actions = alone.action_space.sample()
        assert data_equivalence(alone.step(actions), shared.step(actions), exact=True)


@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_a_batch_of_several_blocks_equals_its_copies_stepped_alone(env_id):
    envs, env = gymnasium.make_vec(env_id, 70, hours=40), gymnasium.make(env_id, hours=40)
    envs.action_space.seed(0)
    envs.reset()
    actions = [envs.action_space.sample()] * 40  # held, so that reservoirs fill and units are cut
    steps = [envs.step(action) for action in actions]
    assert envs.unwrapped.simulator.outcome.flows["reported"].any()
    for copy, action in enumerate(iterate(envs.action_space, actions[0])):
        env.reset()
        for observations, rewards, _, _, infos in steps:
            observation, reward, _, _, info = env.step(action)
            assert np.array_equal(observation, observations[copy])
            assert (reward, info["adjustments"]) == (rewards[copy], infos["adjustments"][copy])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_steps_with_threads_of_its_own():
    envs = gymnasium.make_vec("PumpedStorage-v0", 4, threads=2)
    envs.reset()
    child = multiprocessing.get_context("fork").Process(
        target=envs.step, args=(np.zeros((4, 10)),), daemon=True
    )
    child.start()
    child.join(30)
    assert child.exitcode == 0


@pytest.mark.parametrize("mode", AutoresetMode)
def test_max_episode_steps_truncates_as_the_single_environments_time_limit_does(mode):
    keywords = {"prices": [1.0, 5, 2, 7, 3], "max_episode_steps": 2}
    native = gymnasium.make_vec(ENV_IDS["market"], 2, autoreset_mode=mode, **keywords)
    singles = SyncVectorEnv([lambda: gymnasium.make(ENV_IDS["market"], **keywords)] * 2, autoreset_mode=mode)
    assert_same(native.reset(seed=0), singles.reset(seed=0))
    actions, truncations = np.ones((2, 10), np.float32), 0
    for _ in range(2 if mode == AutoresetMode.DISABLED else 5):
        stepped = native.step(actions)
        assert_same(stepped, singles.step(actions))
        truncations += stepped[3].all()
    assert truncations == (1 if mode == AutoresetMode.DISABLED else 2)


def test_shaping_pays_nothing_for_the_step_that_resets_a_truncated_copy():
    envs = gymnasium.make_vec(ENV_IDS["market"], 1, prices=[1.0, 5, 2], max_episode_steps=1)
    envs = wrappers.vector.WaterValueShaping(envs)
    envs.reset()
    rewards = [envs.step(np.ones((1, 10)))[1][0] for _ in range(2)]
    assert rewards[0] != 0 == rewards[1]
