import json
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given, settings

from baselines.policies import play_policy
from psu_env import InputError, Schedule, Target, make_env, validate
from psu_env.envs.conditions import with_drawn_conditions
from psu_env.envs.contract import GROUPS
from psu_env.files.scenario.forecast import with_forecast
from psu_env.wrappers import for_learning

MARKET = "PumpedStorageMarket-v0"
PRICES = 50 + 40 * np.sin(np.arange(24.0))


def family():
    """One unit and two reservoirs each, with other prices, rivers and rules."""
    timed = round_numbers.plant(
        unit_types=(round_numbers.unit_type(min_run_h=2),), initial_modes=(0,), max_starts_per_day=3
    )
    targets = (Target(4.0, None, (2,)),)
    plants = [
        round_numbers.build(PRICES, low={"end": "initial"}),
        round_numbers.build(2 * PRICES, low={"inflow_m3s": 5.0, "targets": targets}),
        round_numbers.build(3 * PRICES, plants=[timed], low={"end": "initial"}),
    ]
    return [replace(plant.window(0, 4), name=f"plant {number}") for number, plant in enumerate(plants)]


def seen_by_name(env, observation):
    return dict(zip(env.observation_names, observation.tolist(), strict=True))


def test_each_episode_draws_a_scenario_and_plays_as_that_scenario_alone_does():
    plants = family()
    env, drawn = make_env(scenarios=plants, split="all"), set()
    for seed in range(12):
        env.reset(seed=seed)
        number = int(env.scenario.name[-1])
        drawn.add(number)
        alone = make_env(plants[number])
        alone.reset(options={"start_row": env.scenario.start_row})
        for action in ([1], [0], [-1], [0.6]):
            (seen, *rest), (own, *expected) = env.step(action), alone.step(action)
            assert rest == expected and seen in env.observation_space
            assert seen_by_name(alone, own).items() <= seen_by_name(env, seen).items()
    assert drawn == {0, 1, 2}
    assert env.reset(options={"scenario": 1}) and env.scenario.name == "plant 1"


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("conditions", [{}, {"outage_rate": 0.3, "inflow_spread": 0.5}])
def test_the_wrapped_vector_environment_equals_wrapped_single_ones(mode, conditions):
    keywords = {"scenarios": family(), "split": "all", "forecast": "synthetic", **conditions}
    native = for_learning(gymnasium.make_vec(MARKET, 5, autoreset_mode=mode, **keywords))
    singles = SyncVectorEnv(
        [lambda: for_learning(gymnasium.make(MARKET, **keywords))] * 5, autoreset_mode=mode
    )
    assert np.array_equal(native.reset(seed=3)[0], singles.reset(seed=3)[0])
    for step, actions in enumerate(np.random.default_rng(0).integers(0, 3, (14, 5, 1))):
        if step == 2:  # so that the copies end at different steps
            for envs in (native, singles):
                envs.reset(options={"reset_mask": np.array([True, False, False, True, False])})
        assert np.array_equal(native.action_masks(), singles.call("action_masks"))
        (*mine, info), (*theirs, expected) = native.step(actions), singles.step(actions)
        assert all(np.allclose(*pair) for pair in zip(mine, theirs, strict=True))
        for copy in np.flatnonzero(expected.get("_final_obs", False)):
            assert np.array_equal(info["final_obs"][copy], expected["final_obs"][copy])


def test_drawn_outages_and_rivers_have_the_stated_rate_and_spread():
    week = round_numbers.build(np.ones(168), low={"inflow_m3s": 10.0, "outflow_m3s": 2.0})
    drawn = [with_drawn_conditions(week, seed, 0.2, 0.3) for seed in range(500)]
    assert 1 - np.mean([one.in_service(["p_1"]) for one in drawn]) == pytest.approx(0.2, abs=0.025)
    inflows = [one.reservoirs[1].inflow_m3s for one in drawn]
    assert (np.mean(inflows), np.std(inflows)) == pytest.approx((10, 3), abs=0.4)
    assert {one.reservoirs[1].outflow_m3s for one in drawn} == {2.0}


def test_a_drawn_outage_is_seen_and_stops_the_unit_on_the_weeks_own_prices_and_forecast():
    prices = np.arange(1.0, 3 * 168 + 1)
    scenario = with_forecast(round_numbers.build(prices).window(0, 12), prices + 0.5, None)
    env, plain, served = make_env(scenario, outage_rate=0.5), make_env(scenario), set()
    for seed in range(6):
        seen = seen_by_name(env, env.reset(seed=seed, options={"start_row": 400})[0])
        assert seen_by_name(plain, plain.reset(options={"start_row": 400})[0]).items() <= seen.items()
        info = env.step([1])[4]
        assert info["cost"] == -401 * 100 * seen["p_1.in_service"]
        served.add(seen["p_1.in_service"])
    assert served == {0, 1}


@given(scenarios(features=ALL_FEATURES))
@settings(max_examples=12)
def test_any_scenario_plays_with_outages_and_every_group_and_its_episode_replays(scenario):
    env, cost = make_env(scenario, outage_rate=0.4, observe=GROUPS), 0.0
    env.reset(seed=1)
    env.action_space.seed(1)
    for _ in range(scenario.steps):
        observation, *_, info = env.step(env.action_space.sample())
        cost += info["cost"]
        assert observation in env.observation_space
    played = env.trajectory().delivered
    assert isinstance(played, Schedule) and validate(env.scenario, played).cost == pytest.approx(cost)


def test_observe_sets_the_groups_whatever_the_scenario_needs():
    simple, _, timed = family()
    assert len(make_env(timed, observe=[]).observation_names) == len(make_env(simple).observation_names)
    env = make_env(simple, observe=["plants", "time_rules", "modes", "targets", "outages"])
    env.reset()
    seen = seen_by_name(env, env.step([-1])[0])
    assert [seen[name] for name in ("p_1.in_service", "low.to_target_min", "p.starts_left")] == [1, -1, 1]
    assert (seen["p_1.mode"], seen["p_1.may_stop_in"]) == (-1, 0)
    kind, lake = simple.plants[0].unit_types[0], simple.reservoirs[1]
    mw, m3s = kind.power_mw[0][-1], kind.discharge_m3s[0][-1]
    assert 1000 ** seen["p.storage"] == pytest.approx(lake.usable_mm3 * 1e6 / m3s / 3600, rel=1e-5)
    assert seen["p.round_trip"] == pytest.approx(min(kind.pump_m3_per_mwh[0] / m3s / 3600 * mw, 1))


def test_a_policy_names_the_groups_that_it_observes():
    sizes = set()

    def act(observation):
        sizes.add(len(observation))
        return [0]

    act.observe = ["modes"]
    for plant in family():
        play_policy(act, plant, forecast="persistence")
    assert len(sizes) == 1


def test_a_snapshot_a_pickle_and_a_spec_carry_what_was_drawn():
    env = for_learning(gymnasium.make(MARKET, scenarios=family(), outage_rate=0.3, split="all"))
    first, _ = env.reset(seed=4)
    snapshot, twin, scenario = (
        env.unwrapped.get_state(),
        pickle.loads(pickle.dumps(env)),
        env.unwrapped.scenario,
    )
    reward = env.step([2])[1]
    env.reset(seed=5)
    env.unwrapped.set_state(snapshot)
    assert env.unwrapped.scenario == scenario and env.step([2])[1] == twin.step([2])[1] == reward
    spec = json.loads(env.unwrapped.spec.to_json())
    remade = for_learning(gymnasium.make(EnvSpec.from_json(json.dumps(spec))))
    assert len(spec["kwargs"]["scenarios"]) == 3 and np.array_equal(remade.reset(seed=4)[0], first)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenarios": []}, "one or more"),
        ({"scenarios": "merchant"}, "must be a list"),
        ({"scenarios": ["merchant"], "scenario": "merchant"}, "one of the three"),
        ({"scenarios": ["merchant", "taipower"]}, "count of reservoirs is 3 in number 1"),
        ({"outage_rate": 5}, "0.05 for 5%"),
        ({"inflow_spread": 0.2}, "no reservoir has an inflow"),
        ({"observe": ["river"]}, "did you mean rivers"),
        ({"observe": "rivers"}, "give a list"),
        ({"task": "market-v1", "outage_rate": 0.1}, "fixed for good"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(MARKET, **keywords)
