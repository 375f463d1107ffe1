import copy
import io
import pickle
import re
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import round_numbers
from generators import ALL_FEATURES, random_schedule, scenarios
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import InputError, load_scenario, make_env, validate
from psu_env.envs import ENV_IDS
from psu_env.replay.rollout import replay

ROOT = Path(__file__).parents[2]
IDS = list(ENV_IDS.values())
VARIED = {"split": "train", "forecast_error": 0.05}
seeds = st.integers(0, 2**32 - 1)


def same(one, other):
    return data_equivalence(one, other, exact=True)


def sampled(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


def played(env, actions):
    """Each step, and the reset that follows an end."""
    record = []
    for action in actions:
        record.append(env.step(action))
        if record[-1][2]:
            record.append(env.reset())
    return tuple(record)


def named(env, observation):
    return dict(zip(env.unwrapped.observation_names, observation.tolist(), strict=True))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("keywords", [{}, VARIED])
def test_check_env_has_no_warning(env_id, keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gymnasium.make(env_id, **keywords)
        check_env(env.unwrapped, skip_render_check=bool(keywords))
    assert env.spec.max_episode_steps is None
    for section in ("Action", "Observation", "Reward", "Start", "End", "Arguments"):
        assert re.search(rf"## .*{section}", env.unwrapped.__doc__)


def test_gymnasium_has_no_upper_cap():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    (need,) = (need for need in needs if need.startswith("gymnasium"))
    assert re.fullmatch(r"gymnasium>=[\d.]+", need)


def test_the_observation_is_as_documented_by_hand():
    times = pd.date_range("2030-01-07 06:00", periods=3, freq="h").to_numpy("M8[s]")  # a Monday
    scenario = round_numbers.build((250, 400, 100), grid="commitment", low={"end": 6.0}, series_time=times)
    env = make_env(scenario, lookahead_h=4)
    env.reset()
    week = 2 * np.pi * 7 / 168
    expected = {
        "day_sin": np.sin(2 * np.pi * 7 / 24),
        "day_cos": np.cos(2 * np.pi * 7 / 24),
        "week_sin": np.sin(week),
        "week_cos": np.cos(week),
        "weeks_left": 2 / 168,
        "top.fill": 0.49,
        "top.to_end_target": 0,
        "low.fill": 0.51,
        "low.to_end_target": 0.09,
        "p.head": (399.8 - 390) / 20,
        "p.range": 0,
        "load+0": 0.8,
        "load+1": 0.2,
        "load+2": 0.5,
        "load+3": 0.8,
        "coal.on": 1,
        "coal.locked": 0,
        "gas.on": 0,
        "gas.locked": 0,
    }
    seen = named(env, env.step({"storage": [1.0], "thermal": [1, 0]})[0])
    assert list(seen) == list(expected) and seen == pytest.approx(expected, abs=1e-6)


def test_the_built_in_observations_keep_their_size():
    assert [gymnasium.make(env_id).observation_space.shape for env_id in IDS] == [(39,), (39,), (147,)]


@given(scenarios(features=ALL_FEATURES), seeds, st.sampled_from([0, 0.3]))
@settings(max_examples=60)
def test_steps_stay_in_their_space_give_reasons_and_cost_what_a_replay_costs(scenario, seed, error):
    env, schedule = make_env(scenario, forecast_error=error), random_schedule(scenario, seed)
    observation, first_info = env.reset(seed=seed)
    assert observation in env.observation_space
    costs, events = [], []
    for hour in range(scenario.steps):
        thermal_on = schedule.thermal_on[hour] if scenario.grid == "commitment" else None
        reserve_mw = schedule.reserve_mw[hour] if scenario.products else None
        observation, reward, terminated, truncated, info = env.step_mw(
            schedule.storage_mw[hour], thermal_on, reserve_mw
        )
        assert observation in env.observation_space and info.keys() == first_info.keys()
        assert (terminated, truncated) == (hour == scenario.steps - 1, False)
        assert reward == pytest.approx((info["reference_cost"] - info["cost"]) * env.reward_scale)
        parts = (
            info["energy_cost"]
            + info["start_cost"]
            + info["fees"]
            + info["deviation_cost"]
            - info["reserve_income"]
            - info["stored_water_value"]
        )
        assert info["cost"] == pytest.approx(parts + info["penalty"])
        assert info["reasons"] == "; ".join(f"{event.where}: {event.rule}" for event in env.events)
        assert len(env.events) == info["adjustments"] + info["violations"]
        costs.append(info["cost"])
        events += env.events
    for trajectory in (env.trajectory(), replay(scenario, schedule), validate(scenario, schedule).trajectory):
        assert trajectory.outcomes.totals["cost"].tolist() == costs and trajectory.events == events
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_a_cost_can_be_worked_by_hand_from_the_action():
    env = make_env(round_numbers.build((40, -10, 0), plants=[round_numbers.plant(2)]))
    env.reset()
    steps = [env.step(action) for action in ([0.8, 0.5], [-1, -0.7], [1, 0])]
    assert [step[4]["cost"] for step in steps] == pytest.approx([-40 * 130, -10 * 200, 0])
    assert [step[4]["reasons"] for step in steps] == ["", "p_2: pump_power", ""]
    assert steps[0][1] == pytest.approx(40 * 130 / (200 * 10))  # over the rating × the median price


def test_a_plant_cannot_pump_and_generate_at_once_at_a_negative_price():
    env = make_env(round_numbers.build((-50,), plants=[round_numbers.plant(3)]))
    env.reset()
    assert env.step([-1, -1, 1])[4]["reasons"] == "p: mixed_modes"
    assert env.trajectory().delivered.storage_mw.tolist() == [[-100, -100, 0]]


def test_a_series_of_zero_prices_gives_finite_rewards_and_still_charges_a_miss():
    env = make_env(
        replace(
            round_numbers.build((0, 0), low={"end": "initial"}), penalties=type(round_numbers.PENALTIES)()
        )
    )
    env.reset()
    rewards = [env.step([1.0])[1] for _ in range(2)]
    assert rewards[0] == 0 and -np.inf < rewards[1] < 0


def test_initial_means_this_episodes_start_and_is_no_free_cycle():
    env = make_env(round_numbers.build((10,), low={"end": "initial"}))
    for power_mw, violations in ((0, 0), (100, 1)):
        env.reset(options={"volumes_mm3": {"low": 2.0}})
        assert env.step_mw([power_mw])[4]["violations"] == violations
    assert [(event.rule, event.allowed) for event in env.events] == [
        ("end_volume", pytest.approx(2, abs=0.011))
    ]


def test_the_clock_follows_local_time_through_a_change_of_the_clocks():
    prices = pd.Series(50.0, pd.date_range("2024-03-31 00:00", periods=5, freq="h", tz="Europe/Berlin"))
    env = make_env(load_scenario("taipower", prices=prices, timezone="Europe/Berlin"))
    seen = [env.reset()[0], *(env.step(np.zeros(10))[0] for _ in range(3))]
    assert [round(np.arctan2(*observation[:2]) * 12 / np.pi) for observation in seen] == [0, 1, 3, 4]


def test_a_float64_action_keeps_its_precision():
    env = make_env(round_numbers.build((10,)))
    env.reset()
    assert env.step(np.array([0.7 + 1e-12]))[4]["net_mw"] == (0.7 + 1e-12) * 100


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, "short", "text", None])
def test_a_bad_action_is_refused_and_leaves_the_state_untouched(env_id, bad):
    env = gymnasium.make(env_id).unwrapped
    first, second = sampled(env, 2)
    env.reset(seed=0)
    env.step(first)
    twin = copy.deepcopy(env)

    def spoilt(values):
        if isinstance(bad, float):
            return np.where(np.arange(len(values)) == 3, bad, values)
        return values[:-1] if bad == "short" else bad

    is_dict = isinstance(first, dict)
    actions = [first | {part: spoilt(first[part])} for part in first] if is_dict else [spoilt(first)]
    for action in actions:
        with pytest.raises(InputError, match="give "):
            env.step(action)
    assert same(env.get_state().arrays[:5], twin.get_state().arrays[:5])
    assert same(env.step(second), twin.step(second))


def test_a_nan_is_named_and_a_huge_action_is_only_adjusted():
    env = make_env(grid="market")
    env.reset()
    with pytest.raises(InputError, match="takuan2_2 is nan"):
        env.step([0] * 7 + [np.nan, 0, 0])
    assert env.step(np.full(10, 1.7e308))[4]["adjustments"] == 10


def with_arrays_apart(value):
    """Pickled as joblib does it, where an array that is named twice comes back as two."""
    arrays, stream = [], io.BytesIO()

    class Saving(pickle.Pickler):
        def persistent_id(self, item):
            return arrays.append(item.copy()) or len(arrays) if type(item) is np.ndarray else None

    class Loading(pickle.Unpickler):
        def persistent_load(self, count):
            return arrays[count - 1]

    Saving(stream).dump(value)
    return Loading(io.BytesIO(stream.getvalue())).load()


@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_repeats_and_copies_go_on_alike(env_id):
    env = gymnasium.make(env_id, hours=24, **VARIED)
    actions = sampled(env, 60)
    start = env.reset(seed=5)
    early = played(env, actions[:10])
    snapshot = env.unwrapped.get_state()
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), with_arrays_apart(env)]
    later = played(env, actions[10:])
    assert all(same(played(twin, actions[10:]), later) for twin in twins)

    other = gymnasium.make(env.spec)
    assert not same(other.reset(seed=6), start)
    for target, state in ((env, snapshot), (env, snapshot), (other, pickle.loads(pickle.dumps(snapshot)))):
        target.unwrapped.set_state(state)
        assert same(target.unwrapped.observe(), early[-1][0])
        assert target.unwrapped.trajectory().cost == pytest.approx(sum(step[4]["cost"] for step in early))
        assert same(played(target, actions[10:]), later)
    assert same(other.reset(seed=5), start) and same(played(other, actions), early + later)


@pytest.mark.parametrize(
    "keywords", [{"hours": 12}, {"grid": "commitment"}, {"units": (1, 1)}, {"split": "all"}]
)
def test_a_state_of_another_environment_is_refused(keywords):
    env, other = (
        make_env(grid="merit-order"),
        make_env(**{"grid": "merit-order", "warn_unused_rows": False} | keywords),
    )
    for state in (other.get_state(), "text"):
        with pytest.raises(InputError, match="same arguments"):
            env.set_state(state)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lookahead": 3}, "did you mean lookahead_h"),
        ({"lookahead_h": 0}, "whole number from 1"),
        ({"forecast_error": np.nan}, "finite number"),
        ({"price_scale": 0}, "above 0"),
        ({"split": "valid"}, "train, test, all"),
        ({"synthetic_weeks": 2, "split": "test"}, "too few"),
        ({"grid": "market"}, "use PumpedStorageMarket-v0"),
        ({"scenario": round_numbers.build(grid="commitment")}, "use PumpedStorageCommitment-v0"),
        ({"scenario": round_numbers.build(grid="merit-order"), "hours": 1}, "already loaded"),
        ({"scenario": {"name": "x"}}, "not a saved scenario"),
        ({"scenario": 3}, "scenario"),
    ],
)
def test_bad_arguments_name_their_fix(keywords, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make("PumpedStorage-v0", **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weak": 0}, "did you mean week"),
        ({"week": 39}, "from 0 to 38"),
        ({"week": 0, "start_row": 0}, "one of them"),
        ({"start_row": -1}, "whole number"),
        ({"volumes_mm3": [1, 2]}, "a number for each"),
        ({"volumes_mm3": {"mingtan": 1}}, "did you mean mingtan_lower"),
        ({"volumes_mm3": {"mingtan_lower": np.nan}}, "from 0 to 12"),
        (3, "give a dict"),
    ],
)
def test_bad_options_name_their_fix_and_leave_the_episode(options, message):
    env = make_env(grid="market", **VARIED)
    env.reset(seed=0)
    observation = env.step(np.ones(10))[0]
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    assert same(env.observe(), observation)


def test_reset_takes_a_volume_that_is_a_rounding_past_its_limit():
    env = make_env(round_numbers.build(low={"min_mm3": 0.4}))
    env.reset(options={"volumes_mm3": {"low": 0.39999999999999997}})
    assert env.scenario.reservoirs[1].initial_mm3 == 0.4
    with pytest.raises(InputError, match=r"from 0\.4 to 10"):
        env.reset(options={"volumes_mm3": {"low": 0.399}})


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_spec_is_saved_as_json_whatever_the_environment_was_made_from(make, tmp_path):
    prices = np.arange(12.0) % 5
    pd.DataFrame({"price": prices}).to_csv(tmp_path / "prices.csv", index=False)
    for keywords in (
        {"prices": tmp_path / "prices.csv", "hours": np.int64(3), "split": "train"},
        {"prices": pd.Series(prices), "hours": 3, "split": "test", "lookahead_h": 2},
        {"scenario": round_numbers.build(prices), "synthetic_weeks": 1, "split": "all"},
    ):
        env = make(ENV_IDS["market"], **keywords)
        twin = make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
        assert same(twin.reset(seed=1), env.reset(seed=1))
        assert twin.unwrapped.simulator.scenario == env.unwrapped.simulator.scenario


@given(scenarios(features=ALL_FEATURES), seeds)
@settings(max_examples=25)
def test_the_remaining_scenario_costs_what_the_rest_of_the_episode_does(scenario, seed):
    worthless = tuple(replace(reservoir, end_value_per_mm3=0.0) for reservoir in scenario.reservoirs)
    env = make_env(replace(scenario, reservoirs=worthless))
    env.reset()
    actions, cut = sampled(env, scenario.steps, seed), seed % scenario.steps
    played(env, actions[:cut])
    rest = make_env(env.remaining_scenario())
    rest.reset()
    for action in actions[cut:]:
        assert rest.step(action)[4]["cost"] == pytest.approx(env.step(action)[4]["cost"], rel=1e-7, abs=1e-3)
    with pytest.raises(InputError, match="has ended"):
        env.remaining_scenario()
