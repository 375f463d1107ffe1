import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from psu_env import InputError, load_scenario, make_env
from psu_env.wrappers import CorrectedForecast, PriceFeatures, vector

MARKET = "PumpedStorageMarket-v0"


@pytest.mark.parametrize("step_min", [60, 15])
def test_the_present_error_fades_through_the_look_ahead(step_min):
    steps = 6 * 60 // step_min
    truth, forecast = np.full(steps, 70.0), np.full(steps, 50.0)
    scenario = load_scenario(prices=truth, forecast=forecast, step_min=step_min, currency="NTD")
    env = CorrectedForecast(make_env(scenario, lookahead_h=3))
    ahead = env.unwrapped.simulator.lookahead_entries
    assert np.array_equal(env.reset()[0], env.unwrapped.observe())
    observation = env.step(np.zeros(10))[0]
    assert 100 * observation[ahead] == pytest.approx(50 + 20 * 0.82 ** np.arange(0, 3, step_min / 60))
    assert np.array_equal(np.delete(observation, ahead), np.delete(env.unwrapped.observe(), ahead))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_copies_equal_single_environments_across_resets(mode):
    keywords = {"forecast": "synthetic", "split": "train", "hours": 4, "synthetic_weeks": 1}
    native = vector.CorrectedForecast(gymnasium.make_vec(MARKET, 2, autoreset_mode=mode, **keywords))
    singles = gymnasium.make_vec(MARKET, 2, "sync", {"autoreset_mode": mode}, [CorrectedForecast], **keywords)
    assert np.array_equal(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    for _ in range(10):
        assert np.array_equal(*(envs.step(np.zeros((2, 10)))[0] for envs in (native, singles)))


def test_with_no_forecast_nothing_changes_and_what_cannot_be_corrected_is_refused():
    env = CorrectedForecast(gymnasium.make(MARKET, forecast_error=0.2))
    env.reset(seed=0)
    assert np.array_equal(env.step(np.zeros(10))[0], env.unwrapped.observe())
    with pytest.raises(InputError, match="further inside"):
        CorrectedForecast(PriceFeatures(env))
    with pytest.raises(InputError, match="once"):
        CorrectedForecast(gymnasium.wrappers.TimeLimit(env, 9))
    with pytest.raises(InputError, match="autoreset_mode"):
        vector.CorrectedForecast(gymnasium.make_vec(MARKET, autoreset_mode="SameStep", max_episode_steps=3))
