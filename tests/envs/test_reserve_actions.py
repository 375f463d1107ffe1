"""Reserve products as an agent meets them: in the action, the observation and the wrappers."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from round_numbers import PRODUCTS, with_products

from baselines.policies.planning import Optimum
from psu_env import InputError, Schedule, make_env, validate, wrappers

SCENARIO = with_products([20.0] * 6)
MARKET = "PumpedStorageMarket-v0"


def seen(env, observation):
    return dict(zip(env.unwrapped.observation_names, observation.tolist(), strict=True))


def test_an_entry_of_the_action_is_read_in_a_blocks_first_step():
    env = make_env(SCENARIO)
    assert env.action_space.low.tolist() == [-1, 0, 0]
    first = seen(env, env.reset()[0])
    assert (first["p.raise.open"], first["p.raise.held"], first["raise.price"]) == (1, 0, pytest.approx(0.1))
    observation, _, _, _, info = env.step([0.7, 0.5, 1.0])
    assert (info["reserve_income"], info["reasons"]) == (20 * 10 + 10 * 3, "")
    later = seen(env, observation)
    assert (later["p.raise.open"], later["p.raise.held"], later["p.lower.open"]) == (0, 0.5, 1)
    assert later["raise.block_left"] == pytest.approx(2 / 24)
    info = env.step([0.9, 0.0, 0.0])[-1]
    assert info["reasons"] == "p.raise: reserve_block; p: reserve_room"
    assert env.trajectory().delivered.reserve_mw.tolist() == [[20, 10], [20, 0]]
    assert env.remaining_scenario().plants[0].initial_reserve_mw == (20, None)


def test_a_policy_that_knows_nothing_of_products_holds_none():
    for wrap, action in ((None, [0.7]), (wrappers.DiscretePlants, [2]), (wrappers.PlantTotals, [0.7])):
        env = gymnasium.make(MARKET, scenario=SCENARIO)
        env = env if wrap is None else wrap(env)
        env.reset()
        info = env.step(np.array(action))[-1]
        assert (info["net_mw"] > 0, info["reserve_income"], info["reasons"]) == (True, 0, "")


def test_reserve_passes_through_the_wrappers_and_a_pickle():
    env = wrappers.PlantTotals(wrappers.EndTargetGuard(gymnasium.make(MARKET, scenario=SCENARIO)))
    env.reset()
    env = pickle.loads(pickle.dumps(env))
    assert env.action_space.shape == (3,)
    assert env.step(np.array([0.7, 0.5, 0.0]))[-1]["reserve_income"] == 200


def test_copies_of_a_vector_environment_hold_their_own_reserve():
    envs = gymnasium.make_vec(MARKET, 2, scenario=SCENARIO)
    envs.reset()
    assert envs.step(np.array([[0.7, 0.5, 0], [0.7, 0, 1]]))[-1]["reserve_income"].tolist() == [200, 30]


@pytest.mark.filterwarnings("ignore:.*symmetric", "ignore:.*infinity")
def test_gymnasiums_checker_passes():
    check_env(make_env(SCENARIO), skip_render_check=True)


@pytest.mark.parametrize(
    ("action", "message"), [([0, 0], "and then for p.raise, p.lower"), ([0, 0, np.nan], "p.lower is nan")]
)
def test_a_bad_action_is_refused_by_name(action, message):
    with pytest.raises(InputError, match=message):
        make_env(SCENARIO).step(action)


def test_the_optimum_policy_and_the_validator_hold_a_schedules_reserve():
    schedule = Schedule.of(SCENARIO, [[70.0]] * 6, reserve_mw=[[25, 7]] * 6)
    env, policy = make_env(SCENARIO), Optimum(schedule)
    observation, _ = env.reset()
    policy.reset(env)
    cost = sum(env.step(policy.act(observation))[-1]["cost"] for _ in range(6))
    report = validate(SCENARIO, schedule)
    assert (
        cost == pytest.approx(report.cost) == -6 * (70 * 20 + 25 * PRODUCTS[0].price + 7 * PRODUCTS[1].price)
    )
    assert report.to_dict()["reserve_income"] == {"raise": 1500, "lower": 126}
