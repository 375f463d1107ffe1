import json
import random
from dataclasses import replace

import numpy as np
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from hypothesis import given, settings

import psu_env
from baselines.policies import POLICY_NAMES, Policy, load_policy, play_policy, save_agent
from psu_env import InputError
from psu_env.envs import make_env
from psu_env.episodes import synthetic_scenario, week_starts
from psu_env.wrappers import DiscretePlants, EndTargetGuard


@pytest.fixture(scope="module")
def days():
    return psu_env.load_scenario("taipower", grid="merit-order", start=48, hours=48)


def test_each_named_policy_says_whether_it_sees_the_future():
    policies = {name: load_policy(name) for name in POLICY_NAMES}
    assert all(isinstance(policy, Policy) for policy in policies.values())
    assert [name for name, policy in policies.items() if policy.sees_future] == ["dp", "milp"]


@settings(max_examples=6)
@given(scenarios(features=ALL_FEATURES))
def test_every_policy_plays_any_scenario_and_its_schedule_replays(scenario):
    for name in POLICY_NAMES[:-1]:
        episode = play_policy(name, scenario, lookahead_h=3, forecast_error=0.05)
        report = psu_env.validate(scenario, episode.schedule)
        assert not report.trajectory.adjusted
        assert report.cost == pytest.approx(episode.cost, abs=1e-7 * report.trajectory.absolute_cost)
        assert episode.priority_list == (scenario.grid == "commitment")


@pytest.mark.parametrize("grid", ["merit-order", "market", "commitment"])
def test_dp_and_mpc_save_money_and_keep_every_rule(grid):
    scenario = psu_env.load_scenario("taipower", grid=grid, start=48, hours=48)
    idle, dp, mpc = (play_policy(name, scenario) for name in ("idle", "dp", "mpc"))
    assert dp.trajectory.clean and mpc.trajectory.clean
    assert idle.cost - mpc.cost > 0.8 * (idle.cost - dp.cost) > 0


def test_mpc_meets_the_target_under_forecast_error(days):
    assert play_policy("mpc", days, forecast_error=0.05).trajectory.clean


@pytest.mark.parametrize("name", ["time-of-day", "threshold", "mpc", "dp"])
def test_only_a_policy_that_says_so_acts_on_hours_past_its_look_ahead(days, name):
    series = days.series.copy()
    series[days.start_row + 24 :] = np.linspace(26_000, 10_000, len(series) - days.start_row - 24)
    first, second = (
        play_policy(name, scenario, lookahead_h=12).schedule.storage_mw[:13]
        for scenario in (days, replace(days, series=series))
    )
    assert first.any()
    assert np.array_equal(first, second) == (not load_policy(name).sees_future)


def test_dp_recovers_when_it_is_knocked_off_course(days):
    env, policy = make_env(days), load_policy("dp")
    observation, _ = env.reset(seed=0)
    policy.reset(env)
    for hour in range(days.hours):
        action = policy.act(observation)
        observation, *_, info = env.step(np.ones(10) if hour == 30 else action)
    assert info["violations"] == 0


@pytest.mark.parametrize("name", ["time-of-day", "threshold"])
def test_tuning_reads_only_the_weeks_given_and_beats_the_default_there(days, name):
    scenario = synthetic_scenario(replace(days, hours=24), weeks=1)
    train, rule = week_starts(scenario, "train")[:3], load_policy(name)
    tuned = rule.tuned(scenario, train, 24)
    series = scenario.series.copy()
    series[72:] = series[72:][::-1]
    assert rule.tuned(replace(scenario, series=series), train, 24) == tuned
    default_cost, tuned_cost = (
        sum(play_policy(policy, scenario.window(row, 24)).cost for row in train.tolist())
        for policy in (rule, tuned)
    )
    assert tuned_cost < default_cost


def test_a_seed_repeats_a_policy_that_uses_the_global_generators_and_leaves_them_as_they_were(days):
    def noisy(observation):
        return np.random.uniform(-1, 1, 10) * random.random()

    before = random.getstate()
    for policy in (noisy, "random"):
        first, again, other = (play_policy(policy, days, seed=seed).cost for seed in (1, 1, 2))
        assert first == again != other
    assert random.getstate() == before


def test_a_function_on_the_commitment_grid_gets_the_priority_list_unless_it_commits():
    scenario = psu_env.load_scenario("taipower", hours=6)
    storage_only = play_policy(lambda _: np.zeros(10), scenario)
    all_on = play_policy(lambda _: {"storage": np.zeros(10), "thermal": np.ones(54)}, scenario)
    assert (storage_only.wrappers, storage_only.priority_list) == (("AutoCommitment",), True)
    assert (all_on.wrappers, all_on.priority_list) == ((), False)
    assert all_on.schedule.thermal_on.all() and all_on.cost > storage_only.cost


def test_a_class_names_its_wrappers_in_any_order(days):
    class Pumps:
        wrappers, lookahead_h = ("DiscretePlants", EndTargetGuard), 3

        def act(self, observation):
            assert len(observation) == 15 + 3
            return [0, 0]

    episode = play_policy(Pumps, days)
    assert episode.wrappers == ("EndTargetGuard", "DiscretePlants")
    assert (
        episode.schedule.storage_mw.min() < 0 and not episode.trajectory.outcomes.totals["violations"].any()
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("treshold", "did you mean 'threshold'"),
        ("absent_module:act", "no module 'absent_module'"),
        ("faulty_policy:act", "raised ZeroDivisionError"),
        ("sound_policy:akt", "did you mean 'act'"),
        ("sound_policy:LIMIT", "is a int"),
        ("sound_policy:guarded", "did you mean 'EndTargetGuard'"),
        ("sound_policy:", "both parts"),
        ("absent.zip", "no such file"),
        ("damaged.zip", "cannot be loaded"),
    ],
)
def test_a_policy_that_cannot_be_loaded_says_why(tmp_path, monkeypatch, given, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "faulty_policy.py").write_text("1 / 0")
    (tmp_path / "damaged.zip").write_text("not an archive")
    (tmp_path / "sound_policy.py").write_text(
        "LIMIT = 3\ndef act(_): ...\ndef guarded(_): ...\nguarded.wrappers = ['EndTargetGard']"
    )
    with pytest.raises(InputError, match=message):
        load_policy(given)


def test_a_saved_agent_plays_as_it_was_trained_on_either_thermal_grid(days, tmp_path):
    contrib = pytest.importorskip("sb3_contrib", reason="needs the sb3 extra")
    env = DiscretePlants(EndTargetGuard(make_env(days, lookahead_h=6)))
    model = contrib.MaskablePPO("MlpPolicy", env, seed=0, device="cpu")
    file = save_agent(model, tmp_path / "agent", wrappers=["EndTargetGuard", "DiscretePlants"], lookahead_h=6)
    observation, cost = env.reset(seed=0)[0], 0.0
    for _ in range(days.hours):
        action = model.predict(observation, action_masks=env.action_masks(), deterministic=True)[0]
        observation, *_, info = env.step(action)
        cost += info["cost"]
    episode = play_policy(file, days)
    assert episode.cost == pytest.approx(cost)
    committed = play_policy(file, replace(days, grid="commitment"))
    assert np.array_equal(committed.schedule.storage_mw, episode.schedule.storage_mw)

    notes = file.with_suffix(".json")
    notes.write_text(json.dumps(json.loads(notes.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="newer psu-env"):
        load_policy(file)
    notes.unlink()
    assert play_policy(file, days, lookahead_h=6).wrappers == ("DiscretePlants",)
    with pytest.raises(InputError, match="observes 21 entries"):
        play_policy(file, days)


def test_an_agent_trained_in_vec_normalize_plays_as_it_does_there(days, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the sb3 extra")
    vec_env = sb3.common.vec_env
    inner = vec_env.DummyVecEnv([lambda: DiscretePlants(make_env(days, lookahead_h=6))])
    envs = vec_env.VecNormalize(inner, clip_obs=2.0)
    model = sb3.PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(32)
    envs.training = False
    observation, cost = envs.reset(), 0.0
    for _ in range(days.hours):
        observation, *_, (info,) = envs.step(model.predict(observation, deterministic=True)[0])
        cost += info["cost"]
    file = save_agent(model, tmp_path / "agent")
    assert [play_policy(agent, days).cost for agent in (file, model)] == pytest.approx([cost, cost])

    file.with_suffix(".json").unlink()
    with pytest.raises(InputError, match="VecNormalize"):
        play_policy(file, days, lookahead_h=6)
    with pytest.raises(InputError, match="VecFrameStack"):
        save_agent(sb3.PPO("MlpPolicy", vec_env.VecFrameStack(inner, 2), device="cpu"), tmp_path / "stacked")


def test_an_agent_whose_wrappers_cannot_be_seen_is_saved_only_if_they_are_named(days, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the sb3 extra")
    model = sb3.PPO("MlpPolicy", EndTargetGuard(make_env(days)), device="cpu")
    model.env = None
    for unnamed in ({}, {"lookahead_h": 24}, {"wrappers": ["EndTargetGuard"]}):
        with pytest.raises(InputError, match="cannot see the environment"):
            save_agent(model, tmp_path / "agent", **unnamed)
    assert not list(tmp_path.iterdir())
    file = save_agent(model, tmp_path / "agent", wrappers=["EndTargetGuard"], lookahead_h=24)
    assert load_policy(file).wrappers == ["EndTargetGuard"]


@pytest.mark.parametrize("name", ["policy", "random"])
def test_policies_and_their_helpers_in_two_folders_stay_apart(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for version in (1, 2):
        folder = tmp_path / f"v{version}"
        folder.mkdir()
        (folder / f"{name}_early.py").write_text(f"VERSION = {version}")
        (folder / f"{name}_late.py").write_text(f"VERSION = {version}")
        (folder / f"{name}.py").write_text(
            f"import {name}_early as early\ndef act(_):\n    import {name}_late as late\n"
            f"    return {version}, early.VERSION, late.VERSION\n"
        )
    policies = {version: load_policy(f"v{version}/{name}.py:act") for version in (1, 2)}
    for version in (1, 2, 1):
        policies[version].reset(None)
        assert policies[version].act(None) == (version,) * 3


def test_milp_reset_in_mid_episode_plans_from_there():
    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6)
    env = make_env(
        round_numbers.build((10, 50, 30), low={"end": "initial", "end_tolerance_mm3": 0.0}, penalties=dear)
    )
    env.reset()
    env.step_mw([70])  # 0.08 Mm³, which one hour of pumping returns
    policy = load_policy("milp")
    policy.reset(env)
    assert [env.step(policy.act(env.observe()))[4]["net_mw"] for _ in range(2)] == pytest.approx([0, -100])
