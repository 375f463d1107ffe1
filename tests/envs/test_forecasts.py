import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest
import round_numbers
from generators import ALL_FEATURES, random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.policies import load_policy, play_policy
from baselines.policies.protocol import wrap
from psu_env import InputError, InputWarning, Penalties, load_scenario, make_env, wrappers
from psu_env.envs import ENV_IDS
from psu_env.files.scenario.forecast import with_forecast
from psu_env.outlook import Outlook
from psu_env.scenario import Forecast, Issued
from psu_env.wrappers import WaterValueShaping, for_learning

ROWS = np.arange(96.0)


def numbered(forecast, issued_at=None, start_row=0, **changes):
    """A market whose price is its row's number."""
    scenario = round_numbers.build(ROWS, **changes).window(start_row, 96 - start_row)
    return with_forecast(scenario, forecast, issued_at)


def known(scenario, step, steps):
    return Outlook(scenario).known(step, steps)[0].tolist()


def test_an_auction_shows_tomorrow_from_one_oclock_and_then_the_last_known_day_repeats():
    scenario = numbered("auction")
    assert known(scenario, 12, 40) == [*range(12, 24), *range(24), *range(4)]
    assert known(scenario, 13, 40) == [*range(13, 48), *range(24, 29)]
    assert Outlook(scenario).issue_steps.tolist() == [13, 37, 61]
    assert Outlook(numbered("auction", "09:30")).issue_steps.tolist() == [10, 34, 58]


def test_a_day_ahead_forecast_is_issued_at_noon_and_the_present_is_exact():
    scenario = numbered(ROWS + 100)
    assert known(scenario, 11, 15) == [11, *range(112, 124), 0, 1]
    assert known(scenario, 12, 15) == [12, *range(113, 127)]


def test_persistence_reaches_before_the_window_and_with_no_rows_there_keeps_the_present():
    assert known(numbered("persistence", start_row=30), 0, 26) == [30, *range(7, 31), 7]
    assert known(numbered("persistence"), 2, 25) == [*[2] * 22, 0, 1, 2]


def test_a_table_of_issues_gives_each_step_its_latest_so_far():
    time = pd.date_range("2024-05-01", periods=6, freq="h")
    issues = [(-1, 1, 11), (-1, 2, 12), (-1, 4, 14), (0.5, 2, 22), (0.5, 3, 23), (3, 4, 34)]
    table = pd.DataFrame(issues, columns=["issued", "time", "price"])
    for name in ("issued", "time"):
        table[name] = time[0] + pd.to_timedelta(table[name], "h")
    scenario = load_scenario("merchant", prices=pd.Series(ROWS[:6], time), forecast=table, currency="EUR")
    assert [known(scenario, step, 5 - step) for step in (0, 1, 3)] == [
        [0, 11, 12, 0, 14],
        [1, 22, 23, 14],
        [3, 34],
    ]
    with pytest.raises(InputError, match="is for a day-ahead forecast"):
        with_forecast(scenario, None, 12)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_issues_follow_the_local_clock_at_any_step(day, hours):
    time = pd.date_range(day, periods=4 * 80, freq="15min", tz="Europe/Berlin")
    prices = pd.Series(np.arange(320.0), time)
    scenario = load_scenario("merchant", prices=prices, step_min=15, forecast="auction", currency="EUR")
    assert Outlook(scenario).issue_steps[:2].tolist() == [4 * 13, 4 * (13 + hours)]
    ahead = make_env(scenario).forecast(25)
    assert ahead.tolist() == [*range(96), *range(4)]
    assert known(scenario, 52, 200).index(4 * (24 + hours) - 1) == 4 * (11 + hours) - 1


def test_columns_forecast_the_load_and_the_renewables(tmp_path):
    table = pd.DataFrame({"load": 20_000 + ROWS, "wind": 500.0, "load_ahead": 21_000.0, "wind_ahead": 700.0})
    table.to_csv(file := tmp_path / "grid.csv", index=False)
    options = {"grid": "merit-order", "load": file, "column": "load", "renewables": "wind"}
    env = gymnasium.make(ENV_IDS["merit-order"], **options, forecast="load_ahead,wind_ahead", issued_at=3)
    assert env.unwrapped.forecast(3).tolist() == [19_500, 20_300, 20_300]
    for twin in (
        pickle.loads(pickle.dumps(env)),
        gymnasium.make(type(env.spec).from_json(env.spec.to_json())),
    ):
        assert np.array_equal(twin.reset()[0], env.reset()[0])
    with pytest.warns(InputWarning, match="forecasts the load alone"):
        assert make_env(**options, forecast="load_ahead").forecast(2).tolist() == [19_500, 20_500]


@pytest.mark.parametrize(
    ("grid", "size", "correlation", "kurtosis"),
    [("market", 0.19, 0.82, (15, 80)), ("merit-order", 0.047, 0.96, (0, 2))],
)
def test_synthetic_errors_are_shaped_like_real_ones(grid, size, correlation, kurtosis):
    flat = with_forecast(round_numbers.build(np.full(25, 200.0), grid=grid), "synthetic", 0)
    envs = gymnasium.make_vec(ENV_IDS[grid], 3000, scenario=flat)
    envs.reset(seed=0)
    errors = envs.simulator.ahead(25)[:, 1:] / 200 - 1
    assert errors.std() == pytest.approx(size, rel=0.1) and abs(errors.mean()) < size / 10
    assert np.corrcoef(errors[:, 1:].flat, errors[:, :-1].flat)[0, 1] == pytest.approx(correlation, abs=0.03)
    assert kurtosis[0] < pd.Series(errors.ravel()).kurt() < kurtosis[1]
    doubled = Outlook(flat, 2 * size, seed=7).known(0, 25)[0][1:] / 200 - 1
    assert doubled == pytest.approx(2 * errors[7])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"forecast": "auktion"}, "did you mean 'auction'"),
        ({"forecast": "auction", "forecast_error": 0.1}, "leave out one of the two"),
        ({"forecast": "auction", "issued_at": 24}, "from 0 to 23"),
        ({"forecast": "persistence", "issued_at": 3}, "leave it out"),
        ({"issued_at": 3}, "give --forecast too"),
        ({"forecast": ROWS, "synthetic_weeks": 1}, "not of synthetic weeks"),
        ({"forecast": Forecast("given", None, Issued(ROWS + 1, ROWS))}, "for this series"),
    ],
)
def test_a_forecast_that_cannot_be_used_says_why(keywords, message):
    with pytest.raises(InputError, match=message):
        make_env(round_numbers.build(ROWS), **keywords)


def test_shaping_pays_by_the_forecast():
    scenario = with_forecast(round_numbers.build((10, 50, 30)), np.array([0.0, 0, 70]))
    env = WaterValueShaping(make_env(scenario, reward_scale=1))
    env.reset()
    mwh_per_mm3 = (100 / 0.1 + 100 / 0.08) / 2
    assert env.step([-1])[1] == pytest.approx(-100 * 10 + 0.08 * mwh_per_mm3 * (50 + 70) / 2)


def two_futures(kind, seed):
    """A scenario, a step, and the scenario with every true value changed that is not known by that step."""
    rng = np.random.default_rng(seed)
    scenario = random_scenario(seed, features=ALL_FEATURES, hours=8)
    rows, step = np.arange(len(scenario.series)), int(rng.integers(0, 4))
    # Midnight falls after the fifth step, and the next day is issued after the fourth.
    midnight = scenario.start_row + 5
    time = np.datetime64("2024-05-02T00:00:00") + (rows - midnight) * np.timedelta64(
        60 * scenario.step_min, "s"
    )
    guesses = Issued(rows, rng.permutation(scenario.series))
    issues = Issued(
        rows.repeat(2), rng.choice(scenario.series, 2 * len(rows)), rng.choice(rows, 2 * len(rows))
    )
    forecast = {"day-ahead": Forecast("given", None, guesses), "issues": Forecast("given", None, issues)}.get(
        kind, Forecast(kind, 24 - scenario.step_h)
    )
    pinned = Penalties(**vars(scenario.penalty_prices))
    scenario = replace(scenario, series_time=time, timezone=None, forecast=forecast, penalties=pinned)
    scenario = replace(scenario, renewables=scenario.renewables + 0.0 * rows)
    unknown = rows >= (midnight if kind in ("auction", "synthetic") else scenario.start_row + step + 1)
    series, renewables = scenario.series.copy(), scenario.renewables * (1 + unknown)
    series[unknown] *= rng.uniform(0.2, 3, unknown.sum())
    return scenario, step, replace(scenario, series=series, renewables=renewables)


@pytest.mark.parametrize("kind", ["day-ahead", "issues", "auction", "persistence", "synthetic"])
@given(st.integers(0, 2**32 - 1))
@settings(max_examples=3)
def test_nothing_that_a_policy_is_handed_or_does_depends_on_what_is_not_yet_known(kind, seed):
    scenario, last_step, other = two_futures(kind, seed)

    def handed(scenario):
        core = make_env(scenario, typical_value=50.0, lookahead_h=3)
        env = for_learning(wrappers.CorrectedForecast(core))
        env.action_space.seed(seed)
        seen = [env.reset(seed=seed)[0], core.observe(), env.action_masks()]
        for _ in range(last_step):
            seen += [*env.step(env.action_space.sample())[:2], core.observe(), env.action_masks()]
        return np.hstack(seen)

    def actions(scenario, policy):
        env = make_env(scenario, typical_value=50.0)
        for name in ("AutoCommitment",) * (scenario.grid == "commitment" and hasattr(policy, "wrappers")):
            env = getattr(wrappers, name)(env)
        env = wrap(env, {name: {} for name in getattr(policy, "wrappers", ()) if name != "AutoCommitment"})
        observation, done = env.reset(seed=seed)[0], []
        env.action_space.seed(seed)
        policy.reset(env)
        for _ in range(last_step + 1):
            observation = env.step(policy.act(observation))[0]
            done += [*env.unwrapped.simulator.request_mw[0], *env.unwrapped.simulator.commit[0]]
        return done

    assert np.array_equal(handed(scenario), handed(other))
    for name in ("random", "time-of-day", "threshold", "mpc"):
        assert actions(scenario, load_policy(name)) == actions(other, load_policy(name)), name
    sdp = replace(load_policy("sdp"), recurrence=0.5, spread=5.0, day_changes=range(7))
    sdp.landing_h = 1  # or it would plan so short a window as mpc does
    assert actions(scenario, sdp) == actions(other, sdp)


@given(st.sampled_from(["day-ahead", "issues", "auction", "persistence"]), st.integers(0, 2**32 - 1))
@settings(max_examples=15)
def test_the_scenario_as_known_holds_no_later_true_value(kind, seed):
    scenario, step, other = two_futures(kind, seed)
    assert Outlook(scenario).scenario_at(step) == Outlook(other).scenario_at(step)


def test_a_policy_that_does_not_declare_the_future_is_not_shown_it():
    class Undeclared:
        def reset(self, env):
            self.env, self.inner, self.shown = env.unwrapped, load_policy("dp"), []
            self.inner.reset(env)

        def act(self, observation):
            assert self.env.observe()[:12] == pytest.approx(observation[:12])
            self.shown.append((self.env.scenario.series.tolist(), self.env.tables.rows["value"].tolist()))
            return self.inner.act(observation)

    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6)
    scenario = round_numbers.build((10, 50, 90), low={"end": "initial"}, penalties=dear)
    scenario = with_forecast(scenario, np.array([0.0, 5, 7]))
    policy = Undeclared()
    assert play_policy(policy, scenario).cost > play_policy("dp", scenario).cost
    assert policy.shown == [(series, series) for series in ([10, 5, 7], [10, 50, 7], [10, 50, 90])]


def test_a_picture_shows_the_forecast():
    one, other = (
        make_env(
            round_numbers.build((10, 20, last)), forecast="persistence", render_mode="rgb_array"
        ).render()
        for last in (30, 90)
    )
    assert np.array_equal(one, other)
