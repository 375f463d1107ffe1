import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import round_numbers
from generators import scenarios
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import ClipAction, RescaleAction, TransformAction, TransformObservation
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import InputError, make_env
from psu_env.envs import ENV_IDS
from psu_env.wrappers import (
    AutoCommitment,
    DiscretePlants,
    EndTargetGuard,
    PriceFeatures,
    WaterValueShaping,
    vector,
)

seeds = st.integers(0, 2**32 - 1)


def storage_only(scenario, **keywords):
    env = make_env(scenario, **keywords)
    return AutoCommitment(env) if scenario.grid == "commitment" else env


def reversed_actions():
    return TransformAction(make_env(grid="market"), np.negative, None)


def rescaled_copies():
    return gymnasium.wrappers.vector.RescaleAction(gymnasium.make_vec(ENV_IDS["market"], 2), 0, 1)


def random_actions(env, seed):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(env.unwrapped.scenario.hours)]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("grid", ENV_IDS)
def test_the_whole_stack_passes_check_env_pickles_and_is_remade_from_its_spec(grid):
    env = gymnasium.make(ENV_IDS[grid], split="train")
    env = AutoCommitment(env) if grid == "commitment" else env
    env = DiscretePlants(PriceFeatures(WaterValueShaping(EndTargetGuard(env), price_per_mwh=900)))
    check_env(env, skip_render_check=True)
    envs = env, pickle.loads(pickle.dumps(env)), gymnasium.make(type(env.spec).from_json(env.spec.to_json()))
    first, *others = ((twin.reset(seed=3), twin.step([0, 8])) for twin in envs)
    assert all(data_equivalence(first, other, exact=True) for other in others)


def test_a_choice_pumps_idles_or_generates_with_so_many_units():
    env = DiscretePlants(ClipAction(make_env(round_numbers.build([1] * 5, plants=[round_numbers.plant(2)]))))
    env.reset()
    assert [env.step([choice])[4]["net_mw"] for choice in range(5)] == [-200, -100, 0, 100, 200]
    assert env.action_masks().tolist() == [False, False, True, False, False]
    env.reset(options={"volumes_mm3": {"top": 0.19, "low": 0.1}})
    assert env.action_masks().tolist() == [False, True, True, True, True]
    info = env.step([4])[4]
    assert (info["net_mw"], info["reasons"]) == (pytest.approx(180), "")


@given(scenarios(), seeds)
@settings(max_examples=50)
def test_a_choice_is_masked_exactly_when_a_step_would_not_deliver_it(scenario, seed):
    env = DiscretePlants(storage_only(scenario))
    core, idle = env.unwrapped, [plant.units for plant in scenario.plants]
    env.reset()
    for action in random_actions(env, seed)[:5]:
        masks, before = iter(env.action_masks()), core.get_state()
        for index, units in enumerate(idle):
            for choice in range(2 * units + 1):
                reasons = env.step([*idle[:index], choice, *idle[index + 1 :]])[4]["reasons"]
                running = np.sign(core.outcome.units["power_mw"]).sum()
                assert next(masks) == (running == choice - units and "volume_limit" not in reasons)
                core.set_state(before)
        env.step(action)


@pytest.mark.parametrize("action", [[13, 0], [-1, 0], [0.5, 0], [np.nan, 0], [1], "up"])
def test_a_bad_choice_is_refused(action):
    env = DiscretePlants(make_env(grid="market"))
    env.reset()
    with pytest.raises(InputError, match=r"from 0 to \[12, 8\]"):
        env.step(action)


@pytest.mark.parametrize("keywords", [{}, {"units": (1, 1)}, {"units": (6, 0)}, {"points": (6,)}])
def test_the_guard_meets_the_end_target_whatever_is_asked(keywords):
    envs = vector.EndTargetGuard(gymnasium.make_vec(ENV_IDS["market"], 60, **keywords))
    rng, leaning = np.random.default_rng(0), np.linspace(-1.5, 1.5, 60)[:, None]
    envs.reset()
    for hour in range(168):
        actions = (leaning + rng.normal(0, 0.6, envs.action_space.shape)).clip(-1, 1)
        *_, terminated, _, info = envs.step(actions)
        assert not info["violations"].any()
        assert hour > 60 or not info["guarded"].any()
    assert terminated.all()


@given(scenarios(), seeds)
@settings(max_examples=60)
def test_the_guard_meets_any_target_that_idling_would_meet(scenario, seed):
    still = (
        replace(r, end="initial", inflow_m3s=0.0, outflow_m3s=0.0, end_value_per_mm3=0.0)
        for r in scenario.reservoirs
    )
    env = EndTargetGuard(make_env(replace(scenario, reservoirs=tuple(still))))
    env.reset()
    for action in random_actions(env, seed):
        assert "end_volume" not in env.step(action)[4]["reasons"]


def test_the_guard_steps_in_late_and_leaves_a_sound_plan_alone():
    env = EndTargetGuard(make_env(round_numbers.build([1] * 9, low={"end": "initial"})))
    for plan, guarded in (([1] * 9, [False] * 4 + [True] * 5), ([-1] * 5 + [1] * 4, [False] * 9)):
        env.reset()
        infos = [env.step([share])[4] for share in plan]
        assert [info["guarded"] for info in infos] == guarded and infos[-1]["violations"] == 0


def test_the_guard_comes_as_near_as_it_can_to_a_target_out_of_reach():
    env = EndTargetGuard(make_env(round_numbers.build([1] * 3, low={"end": 9.0})))
    env.reset()
    assert [env.step([-1])[4]["net_mw"] for _ in range(3)] == [100] * 3


@given(scenarios(), seeds, st.sampled_from([1.0, 0.9]))
@settings(max_examples=40)
def test_shaping_changes_no_return(scenario, seed, gamma):
    plain, shaped = make_env(scenario), WaterValueShaping(make_env(scenario), gamma=gamma)
    returns = []
    for env in (plain, shaped):
        env.reset()
        returns.append(
            sum(gamma**hour * env.step(a)[1] for hour, a in enumerate(random_actions(plain, seed)))
        )
    assert returns[1] == pytest.approx(returns[0], rel=1e-9, abs=1e-9)


def test_shaping_credits_pumped_water_at_once():
    env = WaterValueShaping(make_env(round_numbers.build((10, 50, 30)), reward_scale=1))
    env.reset()
    mwh_per_mm3 = (100 / 0.1 + 100 / 0.08) / 2
    assert env.step([-1])[1] == pytest.approx(-100 * 10 + 0.08 * mwh_per_mm3 * (50 + 30) / 2)


@pytest.mark.parametrize("forecast_error", [0, 0.03])
def test_auto_commitment_serves_the_load_under_any_storage_action(forecast_error):
    env = AutoCommitment(gymnasium.make(ENV_IDS["commitment"], forecast_error=forecast_error))
    env.reset(seed=0)
    fleet = set(env.unwrapped.scenario.thermal_names) | {"grid"}
    for action in random_actions(env, 0):
        env.step(action)
        assert not [event for event in env.unwrapped.events if event.where in fleet]


def test_features_by_hand_and_only_from_the_look_ahead():
    def features(prices):
        env = PriceFeatures(make_env(round_numbers.build(prices), lookahead_h=3))
        return dict(zip(env.observation_names, env.reset()[0].tolist(), strict=True))

    seen = features([90, 100, 110, 80, 120])
    assert seen == features([90, 100, 110, 120, 80])
    picked = [seen[name] for name in ("price_level", "price+0", "price+2", "price+3", "price_max_24h")]
    assert picked == pytest.approx([0, -0.6, 0.6, 0, 0.6], abs=1e-5)


@given(scenarios(), seeds)
@settings(max_examples=30)
def test_features_stay_in_their_space(scenario, seed):
    env = PriceFeatures(make_env(scenario, lookahead_h=1 + seed % 30))
    assert env.reset()[0] in env.observation_space
    assert all(env.step(action)[0] in env.observation_space for action in random_actions(env, seed))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiscretePlants(make_env()), "AutoCommitment first"),
        (lambda: AutoCommitment(make_env(grid="market")), "leave it out"),
        (lambda: EndTargetGuard(DiscretePlants(make_env(grid="market"))), "inside DiscretePlants"),
        (lambda: PriceFeatures(PriceFeatures(make_env())), "further inside"),
        (lambda: DiscretePlants(RescaleAction(make_env(grid="market"), 0, 1)), "put RescaleAction outside"),
        (lambda: EndTargetGuard(WaterValueShaping(reversed_actions())), "put TransformAction outside"),
        (lambda: vector.DiscretePlants(rescaled_copies()), "put RescaleAction outside"),
        (lambda: PriceFeatures(TransformObservation(make_env(), np.negative, None)), "further inside"),
        (lambda: WaterValueShaping(make_env(), gamma=0), "gamma"),
        (lambda: WaterValueShaping(make_env(), price_per_mwh=np.nan), "finite price"),
        (lambda: EndTargetGuard(gymnasium.make("CartPole-v1")), "not a psu-env"),
        (lambda: vector.EndTargetGuard(gymnasium.make_vec(ENV_IDS["market"], 2, "sync")), "not a psu-env"),
    ],
)
def test_a_wrong_nesting_names_its_fix(make, message):
    with pytest.raises(InputError, match=message):
        make()
