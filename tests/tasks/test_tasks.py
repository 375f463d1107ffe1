import hashlib
import runpy
import tomllib
from dataclasses import astuple, replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import psu_env
from baselines import milp
from baselines.benchmark import run_benchmark
from baselines.policies import play_policy
from psu_cli.main import app
from psu_env import InputError, Schedule
from psu_env.envs import ENV_IDS
from psu_env.files.scenario.as_json import scenario_from_json, scenario_to_json
from psu_env.tasks import TASK_NAMES, load_task
from psu_env.tasks.task import FOLDER, SCORED_SPLITS, SPLITS
from psu_env.wrappers import for_learning

ROOT = Path(__file__).parents[2]
MARKET = "PumpedStorageMarket-v0"
# Never edit a line here: to change a task, add a new version of it.
FROZEN = {
    "market-v1": "9861748a682421c7e8f48619ad643c84",
    "quarter-hour-v1": "770b7654679e2a0664b833f6e67360eb",
    "merit-order-v1": "5d36b57aaea55f41ef05bbe99772a169",
    "commitment-v1": "df95e4475209e23bba843fd726d1780e",
}
# The sum of the sizes of a test week's observations under idle plants, and the reward's scale.
SEEN = {
    "market-v1": (2674.9339, 2.9070153e-05),
    "quarter-hour-v1": (102391.88, 8.8350465e-06),
    "merit-order-v1": (4742.2881, 1.3315647e-07),
    "commitment-v1": (13814.288, 1.3315647e-07),
}


def digest(task):
    files = [FOLDER / task.plant_file, FOLDER / task.series_file, *map(task.optima_file, SCORED_SPLITS)]
    files += [files[0].with_name("fleet.csv")] * (task.grid != "market")
    content = b"".join(file.read_bytes() for file in files) + repr(astuple(task)).encode()
    return hashlib.sha256(content).hexdigest()[:32]


def seen(task):
    env, total = psu_env.make_env(task=task.name, split="test"), 0.0
    env.reset(options={"week": 1})
    for _ in range(env.scenario.steps):
        total += np.abs(
            env.step_mw(np.zeros(len(env.scenario.unit_names)), [1] * len(env.scenario.thermal_names))[0]
        ).sum(dtype=float)
    return total, env.reward_scale


def benchmark(*arguments):
    return CliRunner().invoke(app, ["benchmark", "--workers", "1", *arguments])


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(milp, "solve", lambda *_, **__: pytest.fail("a week was solved"))


@pytest.fixture(params=TASK_NAMES)
def task(request):
    return load_task(request.param)


def test_a_task_never_changes(task):
    assert digest(task) == FROZEN[task.name]
    assert seen(task) == pytest.approx(SEEN[task.name], rel=1e-6)


def test_every_file_of_a_task_is_package_data():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]
    packed = {file for pattern in patterns["psu_env"] for file in FOLDER.parent.glob(pattern)}
    files = {file for file in FOLDER.rglob("*.*") if file.suffix not in (".py", ".pyc", ".nbi", ".nbc")}
    assert files and files <= packed and not any(file.parent.name == "__pycache__" for file in packed)


def test_the_splits_share_no_day_and_the_scales_are_those_of_the_train_weeks(task):
    train, validation, test = map(task.scenario, SPLITS)
    days = np.concatenate([s.series for s in (train, validation, test)]).reshape(-1, train.to_steps(24))
    assert len(np.unique(days, axis=0)) == len(days)
    assert min(len(validation.series), len(test.series)) >= 13 * train.steps
    assert task.typical_value == pytest.approx(np.median(np.abs(train.series)), rel=0.01)
    whole = replace(train, hours=train.to_hours(len(train.series)), penalties=psu_env.Penalties())
    assert None not in astuple(test.penalties), "a task must not change with the defaults"
    for name in ("unserved_per_mwh", "water_per_mm3"):
        assert getattr(test.penalties, name) == pytest.approx(getattr(whole.penalty_prices, name), rel=0.03)


@pytest.mark.parametrize("split", SCORED_SPLITS)
def test_every_shipped_schedule_replays_to_its_cost(task, split):
    for week, optimum in zip(task.weeks(split), task.optima(split), strict=True):
        best = psu_env.validate(week, Schedule.of(week, optimum.storage_mw, optimum.thermal_on))
        idle = Schedule.of(week, 0 * optimum.storage_mw, optimum.thermal_on_without_storage)
        assert best.feasible and best.cost == pytest.approx(optimum.cost, rel=1e-9)
        assert psu_env.validate(week, idle).cost == pytest.approx(optimum.cost_without_storage, rel=1e-9)
        assert optimum.bound <= optimum.cost < optimum.cost_without_storage


@pytest.mark.slow
def test_a_bound_is_derived_anew():
    """Another solver proves another bound, so the two brackets need only overlap and be alike in width."""
    task = load_task("market-v1")
    shipped, anew = task.optima("test")[0], milp.solve(task.weeks("test")[0], effort=2, gap=0.002, threads=1)
    rounding = 1e-7 * abs(shipped.cost)
    assert anew.bound <= shipped.cost + rounding and shipped.bound <= anew.cost + rounding
    assert anew.bound == pytest.approx(shipped.bound, rel=0.005)


@settings(max_examples=12)
@given(st.sampled_from(TASK_NAMES), st.integers(0, 12), st.integers(0, 2**32), st.floats(0, 0.2))
def test_no_schedule_near_the_best_known_beats_the_shipped_bound(name, index, seed, noise):
    task = load_task(name)
    week, optimum = task.weeks("test")[index], task.optima("test")[index]
    changed = 1 + noise**2 * np.random.default_rng(seed).standard_normal(optimum.storage_mw.shape)
    schedule = Schedule.of(week, optimum.storage_mw * changed, optimum.thermal_on)
    assert psu_env.validate(week, schedule).cost >= optimum.bound - 1e-7 * abs(optimum.bound)


def test_single_and_vector_environments_play_the_weeks_that_are_scored(task):
    make = {"id": ENV_IDS[task.grid], "task": task.name, "split": "validation"}
    env, envs = for_learning(gymnasium.make(**make)), for_learning(gymnasium.make_vec(**make, num_envs=2))
    observations = [env.reset(options={"week": 5})[0], envs.reset(options={"week": [0, 5]})[0][1]]
    assert env.unwrapped.scenario == task.weeks("validation")[5]
    assert np.array_equal(*observations)

    class Recorder:
        wrappers = ("PriceFeatures", "DiscretePlants")
        lookahead_h = task.lookahead_h

        def act(self, observation):
            raise StopIteration(observation)

    with pytest.raises(StopIteration) as first:
        play_policy(Recorder(), env.unwrapped.scenario)
    assert np.array_equal(first.value.value, observations[0])


def test_an_environment_trains_by_default_and_its_spec_and_scenario_travel():
    env = gymnasium.make(MARKET, task="market-v1", lookahead_h=12)
    assert env.unwrapped.simulator.scenario == load_task("market-v1").scenario("train")
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(env.reset(seed=3)[0], again.reset(seed=3)[0])
    week = scenario_from_json(scenario_to_json(load_task("market-v1").scenario("test")))
    assert psu_env.make_env(week).reward_scale == env.unwrapped.reward_scale


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"task": "market"}, "did you mean .market-v1"),
        ({"task": "merit-order-v1"}, "task merit-order-v1 has a merit-order grid.*use PumpedStorage-v0"),
        ({"scenario": "taipower"}, "scenario would change it"),
        ({"forecast": "auction", "reward_scale": 1}, "forecast, reward_scale would change it"),
        ({"split": "all"}, "train.*validation.*test"),
        ({"lookahead": 3}, "did you mean lookahead_h"),
        ({"task": None, "split": "validation"}, "only a task"),
    ],
)
def test_an_environment_refuses_what_would_change_a_task(keywords, message):
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(InputError, match=message):
            make(MARKET, **{"task": "market-v1"} | keywords)


@pytest.mark.parametrize("option", ["--hours 24", "--load a.csv", "--effort 3", "--forecast-error 0"])
def test_the_command_refuses_what_would_change_a_task(option):
    done = benchmark("--task", "market-v1", *option.split())
    assert f"{option.split()[0]} would change it" in str(done.exception) + done.output


def test_run_benchmark_refuses_what_would_change_a_task():
    with pytest.raises(InputError, match="scenario, gap would change it"):
        run_benchmark(load_task("market-v1").scenario("test"), task="market-v1", gap=0.1)
    with pytest.raises(InputError, match="task="):
        run_benchmark("market-v1")


def test_idle_scores_nothing_and_the_optimum_everything_with_no_solve(task, no_solver):
    result = run_benchmark(task=task.name, policies=["idle", "milp"], weeks=2, workers=1)
    assert result.summary["share_of_optimum"].tolist() == pytest.approx([0, 1], abs=1e-7)
    assert result.bound == sum(optimum.bound for optimum in task.optima("test")[:2])
    assert result.comparisons["difference"].tolist() == pytest.approx([-1])
    assert (result.protocol["task"], result.protocol["split"]) == (task.name, "test")


def test_the_command_prints_the_same_in_every_run_and_keeps_no_cache(no_solver, tmp_path, monkeypatch):
    monkeypatch.setenv("PSU_ENV_CACHE", str(tmp_path))
    arguments = ["--task", "market-v1", "--weeks", "2", "--policy", "random", "--policy", "two=idle,milp"]
    first, second = benchmark(*arguments), benchmark(*arguments)
    assert first.exit_code == 0 and first.stdout == second.stdout
    assert "synthetic" in first.stdout and "0.0%, 100.0%" in first.stdout and "time" not in first.stdout
    assert not list(tmp_path.rglob("*.json"))


def test_rules_are_tuned_on_the_train_weeks_and_only_those_are_solved(monkeypatch):
    tuned_on = []
    monkeypatch.setattr(
        "baselines.policies.rules.Threshold.tuned",
        lambda rule, scenario, *_: tuned_on.append(scenario) or rule,
    )
    quick = {"task": "market-v1", "policies": ["threshold"], "weeks": 1, "workers": 1, "cache": False}
    run_benchmark(split="validation", **quick)
    solved = run_benchmark(split="train", effort=0.2, **quick)
    assert tuned_on == [load_task("market-v1").scenario("train")] * 2
    assert solved.protocol["effort"] == 0.2 and not solved.errors


def test_a_policy_is_shown_only_what_is_known():
    week, shown = load_task("market-v1").weeks("test")[0], []

    class Peeking:
        def reset(self, env):
            shown.append(env.unwrapped.scenario.series)

        def act(self, observation):
            return np.zeros(4)

    run_benchmark(task="market-v1", policies=[Peeking], weeks=1, workers=1)
    today = np.append(week.series[0], week.forecast.series.values[1:24])
    assert np.array_equal(shown[0], np.resize(today, len(week.series)))


def test_the_series_are_like_the_real_ones(shared_data, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "tasks")
    script = runpy.run_path(str(ROOT / "scripts" / "tasks" / "compare_series.py"))
    for name, (task, *_) in script["SERIES"].items():
        real = script["real_days"](shared_data, script["RECIPES"][name]).to_numpy()
        ours = load_task(task).scenario("train").series.reshape(-1, real.shape[1])
        assert np.ptp(ours, axis=1).mean() == pytest.approx(np.ptp(real, axis=1).mean(), rel=0.15)
        assert np.corrcoef(ours.mean(axis=0), real.mean(axis=0))[0, 1] > 0.98


def test_train_weeks_with_commitment_have_the_yardstick_of_the_test_weeks():
    quick = {"weeks": 1, "workers": 1, "cache": False, "effort": 0.2}
    result = run_benchmark(task="commitment-v1", split="train", policies=["idle", "milp"], **quick)
    assert result.to_dict()["cost_without_storage"] == result.summary["cost"].iloc[0]
    assert result.summary["share_of_optimum"].tolist() == pytest.approx([0, 1], abs=1e-7)
    assert result.summary["saving"].iloc[1] == pytest.approx(-np.diff(result.summary["cost"])[0])


def test_a_loaded_task_stands_for_its_name_unless_it_was_changed(no_solver):
    task = load_task("market-v1")
    assert run_benchmark(task=task, policies=["idle"], weeks=1, workers=1).protocol["task"] == task.name
    assert gymnasium.make(MARKET, task=task).unwrapped.lookahead_h == task.lookahead_h
    with pytest.raises(InputError, match="has been changed"):
        run_benchmark(task=replace(task, typical_value=1.0))


def test_a_tasks_split_given_as_a_scenario_is_not_taken_for_the_task():
    quick = {"weeks": 1, "workers": 1, "cache": False, "effort": 0.1}
    with pytest.warns(psu_env.InputWarning, match="give task='market-v1'"):
        result = run_benchmark(load_task("market-v1").scenario("test"), ["idle"], **quick)
    assert result.protocol["task"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--scenario market-v1", "give it as --task market-v1"),
        ("--task market-v1 --split trian --effort 1", "has no split"),
        ("--task market-v1 --policy idle --weeks 1 --lookahead 3", "forecast, 3 h ahead"),
    ],
)
def test_the_command_names_what_was_given(arguments, message):
    done = benchmark(*arguments.split())
    assert message in str(done.exception) + " ".join(done.output.split())
