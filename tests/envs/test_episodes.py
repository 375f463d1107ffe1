from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import InputError, InputWarning, Outage, Penalties, Target, load_scenario, make_env, validate
from psu_env.episodes import SPLITS, synthetic_scenario, week_starts
from psu_env.replay.schedule import Schedule


def numbered(rows, hours, start_row=0):
    """A market whose price is its row's number."""
    return round_numbers.build(np.arange(rows)).window(start_row, hours)


def test_an_environment_warns_when_it_moves_a_dated_outage():
    outages = (Outage("p_1", 1, 2, dated=True),)
    env = make_env(round_numbers.build(np.arange(12), outages=outages).window(0, 4))
    with pytest.warns(InputWarning, match="dated outages of p_1 fall on the same hours"):
        env.reset(options={"week": 1})


def test_every_fourth_week_is_a_test_week():
    scenario = numbered(9 * 168 + 100, 168)
    assert (week_starts(scenario, "test") / 168).tolist() == [3, 7]
    assert (week_starts(scenario, "train") / 168).tolist() == [0, 1, 2, 4, 5, 6, 8]


@given(st.integers(800, 2000), st.lists(st.tuples(st.integers(1, 168), st.integers(0, 200)), min_size=2))
@settings(max_examples=25)
def test_no_choice_of_hours_or_start_trains_on_a_test_hour(rows, windows):
    for hours, start_row in windows:
        scenario = numbered(rows, hours, start_row)
        train, test = ((week_starts(scenario, name)[:, None] + np.arange(hours)) for name in SPLITS[:2])
        assert (test // 168 % 4 == 3).all() and (train // 168 % 4 != 3).all()
        assert len({*train.flat, *test.flat}) == train.size + test.size and train.min() >= start_row


def test_a_short_series_is_tested_on_its_last_quarter_and_a_long_window_has_no_split():
    assert week_starts(numbered(48, 6), "test").tolist() == [36, 42]
    assert week_starts(numbered(48, 5), "train").tolist() == [0, 5, 10, 15, 20, 25, 30]
    with pytest.raises(InputError, match="hours of 168 or fewer"):
        week_starts(numbered(20 * 168, 336), "train")


def test_reset_draws_every_week_of_its_split_and_sees_no_other_hour():
    env, drawn = make_env(numbered(8 * 30, 30), split="train", lookahead_h=48, price_scale=1), set()
    env.reset(seed=0)
    for _ in range(60):
        seen = [env.reset()[0], *(env.step([0])[0] for _ in range(30))]
        row = env.scenario.start_row
        assert set(np.array(seen)[:, -48:].flat) == set(range(row, row + 30))
        drawn.add(row)
    assert drawn == {0, 30, 60, 90, 120, 150}


def test_the_look_ahead_repeats_the_last_day():
    env = make_env(numbered(100, 30), lookahead_h=60, price_scale=1)
    expected = [*range(30), *range(6, 30), *range(6, 12)]
    assert env.reset()[0][-60:].tolist() == expected == env.forecast().tolist()


def test_options_pick_a_week_and_volumes_for_one_episode():
    env = make_env(numbered(80, 10), split="test")
    env.reset(seed=0, options={"week": 1, "volumes_mm3": {"low": 2}})
    assert env.scenario.start_row == 70 and [r.initial_mm3 for r in env.scenario.reservoirs] == [5, 2]
    cost = sum(env.step([1])[4]["cost"] for _ in range(10))
    assert cost == validate(env.scenario, Schedule.of(env.scenario, np.full((10, 1), 100.0))).cost
    env.reset()
    assert env.state.stores["volume_mm3"].tolist() == [[5, 5]]


def test_with_no_split_every_episode_is_the_scenarios_own_window():
    scenario = numbered(80, 10, start_row=25)
    env = make_env(scenario)
    assert np.array_equal(env.reset(seed=1)[0], env.reset(seed=2)[0]) and env.scenario is scenario


def test_a_daily_target_keeps_its_time_of_day_in_any_week():
    scenario = round_numbers.build(np.ones(60), low={"targets": (Target(6.0, None, (), 7),)}).window(0, 24)
    env = make_env(scenario)
    missed_at = {}
    for row in (0, 5):
        env.reset(options={"start_row": row})
        missed_at[row] = [hour for hour in range(24) if env.step([0])[4]["violations"]]
    assert missed_at == {0: [6], 5: [1]}


def test_forecast_error_is_unbiased_grows_with_lead_time_and_spares_the_present():
    env = make_env(round_numbers.build(np.full(60, 200.0)), lookahead_h=49, forecast_error=0.1)
    errors = []
    for seed in range(600):
        observation, _ = env.reset(seed=seed)
        assert observation[-49:] * 100 == pytest.approx(env.forecast(), abs=1e-2)
        errors.append(env.forecast() - 200)
    assert np.std(errors, axis=0)[[0, 6, 24, 48]] == pytest.approx([0, 10, 20, 20 * 2**0.5], rel=0.1)
    assert np.abs(np.mean(errors, axis=0)).max() < 4
    assert [env.step([1])[4]["cost"] for _ in range(3)] == [-200 * 100] * 3


def test_synthetic_weeks_are_seeded_and_have_seasons_weekends_and_a_solar_dip():
    scenario = load_scenario("taipower", grid="merit-order")
    year = synthetic_scenario(scenario, seed=1)
    assert "synthetic" in year.name
    assert np.array_equal(year.series[: 4 * 168], synthetic_scenario(scenario, 1, 4).series)
    assert not np.array_equal(year.series, synthetic_scenario(scenario, 2).series)
    load_mw = year.series.reshape(52, 7, 24)
    assert load_mw[24:34].mean() > 1.1 * load_mw[:8].mean()
    assert load_mw[:, :5].mean() > 1.03 * load_mw[:, 5:].mean()
    by_hour = load_mw.mean(axis=(0, 1))
    assert by_hour[12] < min(by_hour[9], by_hour[17])
    assert year.series.max() < sum(unit.mw[-1] for unit in scenario.fleet)


@given(scenarios(features=ALL_FEATURES))
@settings(max_examples=25)
def test_any_scenario_plays_on_synthetic_weeks(scenario):
    env = make_env(scenario, split="test", synthetic_weeks=1)
    env.reset(seed=0)
    for _ in range(scenario.steps):
        observation, reward, terminated, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space and np.isfinite(reward)
    assert terminated


def test_a_drawn_week_pays_the_default_penalties_of_its_own_prices():
    scenario = round_numbers.build([10, 20, 300, 400], low={"end": 9.0}, penalties=Penalties()).window(0, 2)
    weeks = [scenario.window(row, 2) for row in (0, 2)]
    alone = [
        round_numbers.play(replace(week, series=week.in_window(week.series), start_row=0)).cost
        for week in weeks
    ]
    envs, env = gymnasium.make_vec("PumpedStorageMarket-v0", 2, scenario=scenario), make_env(scenario)
    envs.reset(options={"week": [0, 1]})
    env.reset(options={"week": 1})
    assert sum(envs.step(np.zeros((2, 1)))[4]["cost"] for _ in range(2)) == pytest.approx(alone)
    assert (
        sum(env.step([0])[4]["cost"] for _ in range(2))
        == pytest.approx(alone[1])
        == pytest.approx(20 * alone[0])
    )


def test_the_observation_follows_a_finer_step_and_shows_the_rules_on_time():
    kind = round_numbers.unit_type(min_run_h=0.5, reversal_pause_h=0.5)
    plant = round_numbers.plant(unit_types=(kind,), initial_modes=(0,), max_starts_per_day=4)
    env = make_env(
        round_numbers.build(np.arange(8), plants=[plant], step_min=15), lookahead_h=1, price_scale=1
    )
    env.reset()
    seen = dict(zip(env.observation_names, env.step([1])[0].tolist(), strict=True))
    assert env.hour == 0.25 and seen["weeks_left"] == pytest.approx(1.75 / 168)
    assert list(seen.items())[-9:] == [
        *[("price+0", 1), ("price+0.25", 2), ("price+0.5", 3), ("price+0.75", 4), ("p_1.mode", 1)],
        *[
            ("p_1.may_pump_in", 0.75),
            ("p_1.may_stop_in", 0.25),
            ("p_1.may_generate_in", 0),
            ("p.starts_left", 0.75),
        ],
    ]
