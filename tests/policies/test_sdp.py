import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import round_numbers
from generators import scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import psu_env
from baselines import milp
from baselines.policies import load_policy, play_policy
from psu_env.episodes import week_starts
from psu_env.scenario import Forecast, Issued
from psu_env.tasks import load_task

SOURCES = ["none", "noise", "day-ahead", "issues", "auction", "persistence", "synthetic"]


def fitted(scenario, forecast_error=None):
    return load_policy("sdp").tuned(scenario, week_starts(scenario, "train"), 24, forecast_error)


def to_the_end(**fit):
    """A generated window is so short that all of it would be planned as mpc plans."""
    policy = replace(load_policy("sdp"), **fit)
    policy.landing_h, policy.solve_every_h = 1, 2
    return policy


def forecast_by(source, scenario, guesses):
    """The scenario under that source, and its `forecast_error`."""
    rows = np.arange(len(guesses))
    revised = Issued(rows.repeat(2), np.column_stack([guesses, guesses + 1]).ravel(), rows.repeat(2) - 30)
    revised = replace(revised, known_from=(revised.known_from + np.tile([0, 27], len(rows))).clip(0))
    forecast = {
        "none": None,
        "noise": None,
        "day-ahead": Forecast("given", None, Issued(rows, guesses)),
        "issues": Forecast("given", None, revised),
    }.get(source, Forecast(source))
    return replace(scenario, forecast=forecast), 0.05 if source == "noise" else None


def weeks_of(prices, step_min=60):
    return replace(round_numbers.build(prices, step_min=step_min), hours=168)


@settings(max_examples=8)
@given(st.floats(0.3, 0.95), st.floats(1, 50), st.sampled_from([60, 15]), st.integers(0, 2**32 - 1))
def test_the_fit_recovers_a_known_process(correlation, spread, step_min, seed):
    steps, decay = 80 * 168 * 60 // step_min, correlation ** (step_min / 60)
    shocks = np.random.default_rng(seed).normal(0, spread * np.sqrt(1 - decay**2), steps)
    by_day = np.resize(np.repeat([50.0, 50, 50, 50, 50, 40, 25], 24 * 60 // step_min), steps)
    scenario = weeks_of(by_day + lfilter([1], [1, -decay], shocks), step_min)
    policy = fitted(forecast_by("day-ahead", scenario, by_day)[0])
    assert policy.correlation == pytest.approx(correlation, abs=0.05)
    assert policy.spread == pytest.approx(spread, rel=0.2)
    assert policy.day_changes == pytest.approx([25, 0, 0, 0, 0, -10, -15], abs=0.6 * spread)


def test_the_fit_finds_errors_that_recur_at_like_forecasts():
    rng, guesses = np.random.default_rng(0), np.resize(np.repeat([20.0, 80.0], 3), 40 * 168)
    by_day = rng.normal(0, 5, (len(guesses) // 24, 2))  # one error for the cheap hours, and one for the dear
    recurring = by_day[np.arange(len(guesses)) // 24, 1 * (guesses > 50)]
    passing = lfilter([1], [1, -0.7], rng.normal(0, 3, len(guesses)))
    found = [
        fitted(forecast_by("day-ahead", weeks_of(guesses + e), guesses)[0]) for e in (recurring, passing)
    ]
    assert found[0].recurrence > 0.6 and found[1].recurrence < 0.15


@pytest.mark.parametrize("source", SOURCES)
def test_the_fit_reads_no_test_week_and_finds_errors_only_where_there_are_some(source):
    prices, guesses, others = np.random.default_rng(0).normal(50, 10, (3, 9 * 168))
    is_test = np.arange(len(prices)) // 168 % 4 == 3
    policy = fitted(*forecast_by(source, weeks_of(prices), guesses))
    prices, guesses = (np.where(is_test, 9 * others, series) for series in (prices, guesses))
    assert fitted(*forecast_by(source, weeks_of(prices), guesses)) == policy
    assert (policy.spread == 0) == (source in ("none", "auction"))
    json.dumps(asdict(policy), allow_nan=False)


@settings(max_examples=12)
@given(scenarios(), st.sampled_from(SOURCES), st.floats(0, 1))
def test_it_plays_any_scenario_under_any_forecast_and_its_schedule_replays(scenario, source, spread):
    scenario, error = forecast_by(source, scenario, scenario.series[::-1])
    policy = to_the_end(recurrence=0.5, spread=spread * scenario.series.std())
    episode = play_policy(policy, scenario, lookahead_h=3, forecast_error=error)
    report = psu_env.validate(scenario, episode.schedule)
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(episode.cost, abs=1e-7 * report.trajectory.absolute_cost)


@settings(max_examples=3)
@given(scenarios(tiny=True))
def test_it_never_beats_the_bound(scenario):
    bound = milp.solve(scenario, effort=0.1, threads=1, without_storage=False).bound
    episode = play_policy(to_the_end(spread=scenario.series.std()), scenario, forecast="persistence")
    assert episode.cost >= bound - 1e-6 * episode.trajectory.absolute_cost


@pytest.mark.parametrize("grid", ["market", "merit-order"])
def test_with_no_error_it_saves_what_planning_on_the_forecast_does(grid):
    scenario = psu_env.load_scenario("taipower", grid=grid, start=48, hours=36)
    idle, mpc, sdp = (play_policy(name, scenario, lookahead_h=36) for name in ("idle", "mpc", "sdp"))
    assert sdp.trajectory.clean
    assert idle.cost - sdp.cost == pytest.approx(idle.cost - mpc.cost, rel=0.01)


@pytest.mark.parametrize("name", ["quarter-hour-v1", "commitment-v1"])
def test_it_keeps_the_rules_and_the_end_target_under_errors(name):
    scenario = load_task(name).scenario("train")
    policy = load_policy("sdp").tuned(scenario, week_starts(scenario)[:8], 24)
    episode = play_policy(policy, scenario.window(0, 36))
    assert episode.schedule.storage_mw.any() and not episode.trajectory.outcomes.totals["violations"].any()


def test_it_keeps_a_start_to_land_with():
    # One cycle uses two of the three starts. A second would pump, and leave none to generate with.
    prices = [10.0] * 2 + [90.0] * 2 + [10.0] * 8 + [90.0] * 12
    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6, per_breach=1e6)
    plant = round_numbers.plant(max_starts_per_day=3, initial_modes=(0,))
    scenario = round_numbers.build(prices, plants=[plant], low={"end": "initial"}, penalties=dear)
    episode = play_policy("sdp", scenario)
    assert episode.trajectory.clean and episode.cost < 0


def test_it_is_not_fooled_as_mpc_is_by_a_forecast_that_is_too_high_all_day():
    prices = np.tile(np.repeat([30.0, 50.0], 6), 2)
    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6)
    exact = round_numbers.build(prices, low={"end": "initial"}, penalties=dear)
    scenario = forecast_by("day-ahead", exact, prices + 25)[0]
    sdp = replace(load_policy("sdp"), correlation=0.99)
    best, fooled, wise = (play_policy(policy, scenario).cost for policy in ("dp", "mpc", sdp))
    assert wise < 0.9 * best < fooled


def test_a_repeated_day_takes_its_weekdays_change():
    # It is Monday, and no later price is shown. Pumping pays only if Tuesday will be dearer.
    scenario = round_numbers.build([30.0] * 48, low={"end": "initial", "end_tolerance_mm3": 0.0})
    scenario = replace(scenario, penalties=replace(scenario.penalties, water_per_mm3=1e6))
    for changes, pumps in (((0, 30, 0, 0, 0, 0, 0), True), ((0, 0, 30, 0, 0, 0, 0), False)):
        episode = play_policy(replace(load_policy("sdp"), day_changes=changes), scenario)
        assert (episode.schedule.storage_mw[:24] < 0).any() == pumps
