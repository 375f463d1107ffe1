import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import round_numbers
from generators import ALL_FEATURES, random_scenario, scenarios
from hypothesis import given, settings
from scipy import stats
from typer.testing import CliRunner

import psu_env
from baselines import milp
from baselines.benchmark import cases, keys, run_benchmark
from baselines.benchmark.weeks import choose_weeks
from baselines.policies import POLICY_NAMES
from psu_cli.main import app
from psu_env import InputError, InputWarning
from psu_env.files.results import load_result

# Sixteen windows of three hours: cheap, middling, dear.
PRICES = np.ravel([(10 + n, 50, 90 + 7 * n) for n in range(16)]).astype(float)
QUICK = {"effort": 1, "workers": 1}


@pytest.fixture(scope="module")
def scenario():
    return psu_env.load_scenario("taipower", prices=PRICES, hours=3, units=(1, 0), warn_unused_rows=False)


@pytest.fixture
def options(tmp_path):
    pd.DataFrame({"price": PRICES}).to_csv(tmp_path / "prices.csv", index=False)
    return ["--prices", str(tmp_path / "prices.csv"), "--hours", "3", "--units", "1,0", "--effort", "1"]


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PSU_ENV_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def one_cycle(observation):
    """Pumps with one unit in the first of three hours, and returns that water in the last."""
    hours_left = round(float(observation[4]) * 168)
    return np.array([{3: -1.0, 2: 0.0, 1: 211.876 / 266.448}[hours_left]] + [0.0] * 9)


def test_the_figures_follow_from_the_weeks_by_hand(scenario):
    result = run_benchmark(scenario, ["idle", one_cycle, "milp"], **QUICK)
    assert result.protocol["start_rows"] == [36, 39, 42, 45]
    cheap, _, dear = PRICES.reshape(16, 3)[12:].T
    weeks, summary = result.weeks.set_index("name"), result.summary
    saving, most = (weeks.loc[name, "saving"].to_numpy() for name in ("one_cycle", "milp"))
    assert saving == pytest.approx(211.876 * dear - 264 * cheap)
    share = saving.sum() / most.sum()
    assert summary["share_of_optimum"].tolist() == pytest.approx([0, share, 1])
    assert summary.loc["one_cycle", "share_of_bound"] == pytest.approx(saving.sum() / -result.bound)
    margin = stats.t.ppf(0.975, 3) * stats.sem(saving - share * most) / most.mean()
    assert summary.loc["one_cycle", "share_of_optimum_high"] == pytest.approx(share + margin)


@settings(max_examples=2)
@given(scenarios(tiny=True, features=ALL_FEATURES))
def test_no_policy_is_below_the_bound_on_any_scenario(scenario):
    names = [name for name in POLICY_NAMES if name not in ("threshold", "time-of-day")]
    result = run_benchmark(scenario, names, split="all", weeks=1, **QUICK)
    assert not result.errors and not result.below_bound
    assert result.summary.loc["milp", "cost"] >= result.to_dict()["optimum"] - 0.01


def test_on_the_commitment_grid_idle_is_the_yardstick_of_a_storage_only_policy():
    scenario = psu_env.load_scenario("taipower", hours=3, units=(1, 0), warn_unused_rows=False)
    result = run_benchmark(scenario, ["idle", one_cycle, "milp"], weeks=1, gap=0.01, **QUICK)
    summary, without = result.summary, result.to_dict()["cost_without_storage"]
    assert summary.loc["idle", "saving"] == 0 and summary.loc["idle", "cost"] != without
    assert (
        summary.loc["one_cycle", "saving"] == summary.loc["idle", "cost"] - summary.loc["one_cycle", "cost"]
    )
    assert summary.loc["milp", "saving"] == pytest.approx(without - summary.loc["milp", "cost"])


def test_optima_are_cached_by_content_and_settings(scenario, own_cache, monkeypatch):
    solves, solve = [], milp.solve
    monkeypatch.setattr(milp, "solve", lambda *given, **named: solves.append(1) or solve(*given, **named))

    def solves_in(scenario, **changes):
        solves.clear()
        assert not run_benchmark(scenario, "milp", weeks=1, **QUICK | changes).errors
        return len(solves)

    assert [solves_in(scenario), solves_in(replace(scenario, name="renamed"))] == [1, 0]
    assert solves_in(scenario, gap=0.01) == solves_in(scenario, cache=False) == 1
    assert solves_in(replace(scenario, series=PRICES + 1)) == 1
    for file in own_cache.rglob("*.json"):
        file.write_text("{")
    assert solves_in(scenario) == 1
    monkeypatch.setattr(keys, "code_version", lambda: "after an edit")
    assert solves_in(scenario) == 1


def test_the_code_version_follows_the_source(tmp_path, monkeypatch):
    monkeypatch.setattr(psu_env, "__path__", [str(tmp_path)])
    versions = set()
    for rule in ("cost = 1", "cost = 2", "cost = 1"):
        (tmp_path / "rule.py").write_text(rule)
        versions.add(keys.code_version.__wrapped__())
    assert len(versions) == 2


def test_rules_are_tuned_under_the_forecast_error_that_they_are_scored_under(scenario):
    exact, noisy = (
        run_benchmark(scenario, "threshold", weeks=1, forecast_error=error, **QUICK).protocol["tuned"]
        for error in (0.0, 5.0)
    )
    assert exact != noisy


def test_a_policy_with_a_longer_look_ahead_is_marked(options, tmp_path):
    (tmp_path / "far.py").write_text("def act(_):\n    return [0] * 10\nact.lookahead_h = 48\n")
    policies = ["--policy", f"{tmp_path / 'far.py'}:act", "--policy", "idle"]
    done = CliRunner().invoke(app, ["benchmark", *options, *policies, "--weeks", "1", "--workers", "1"])
    assert (
        " ".join(done.stdout.split()).count("own look-ahead of 48 hours, where the benchmark gives 24") == 1
    )


def test_a_cache_that_cannot_be_written_is_done_without(scenario, own_cache):
    own_cache.write_text("a file")
    with pytest.warns(InputWarning, match="nothing is cached"):
        assert run_benchmark(scenario, "idle", weeks=1, **QUICK).bound < 0


def test_a_policy_that_raises_in_one_week_has_no_total_and_the_others_finish(scenario, tmp_path):
    def brittle(observation):
        return np.full(10, np.nan if observation.max() > 1.9 else 0.0)

    result = run_benchmark(scenario, {"=$brittle$": brittle, "idle": "idle"}, **QUICK)
    failed, idle = result.to_dict()["policies"]
    assert failed["cost"] is None and failed["error"].startswith("week 3: InputError")
    assert idle["cost"] == 0 and list(result.errors) == ["=$brittle$"]
    result.save(tmp_path)
    assert (tmp_path / "policies.csv").read_text().splitlines()[1].startswith("'=$brittle$,")
    saved = load_result(tmp_path / "benchmark.nc").dataset
    assert np.isnan(saved["cost"].sel(policy="=$brittle$")).values.tolist() == [False, False, False, True]
    assert saved.attrs["protocol"] == result.protocol and (tmp_path / "benchmark.png").stat().st_size > 10_000


def test_a_short_series_is_played_whole_or_replaced_by_synthetic_weeks(scenario):
    short = replace(scenario, series=PRICES[:6])
    assert choose_weeks(short, None).rows.tolist() == [0, 3] and not choose_weeks(short, None).synthetic
    assert (
        choose_weeks(short, "test", 2).rows.tolist() == [504, 507] and choose_weeks(short, "test").synthetic
    )
    assert choose_weeks(scenario, "train", 4).rows.tolist() == [0, 3, 6, 9]


@pytest.mark.parametrize(
    "bad",
    [
        {"weeks": 0},
        {"split": "tset"},
        {"seed": -1},
        {"lookahead_h": 0},
        {"gap": -1},
        {"gap": 5},
        {"time_limit": np.nan},
        {"effort": 0},
    ],
)
def test_bad_settings_are_refused(scenario, bad):
    with pytest.raises(InputError):
        run_benchmark(scenario, "idle", **QUICK | bad)


def test_the_command_fails_loudly_when_a_policy_is_below_the_bound(options, own_cache):
    arguments = ["benchmark", *options, "--policy", "dp", "--weeks", "1", "--workers", "1"]
    sound = CliRunner().invoke(app, arguments)
    assert sound.exit_code == 0 and "No policy is below the bound" in sound.stdout
    (file,) = own_cache.rglob("*.json")
    record = json.loads(file.read_text())
    record["result"]["bound"] *= 0.9
    file.write_text(json.dumps(record))
    unsound = CliRunner().invoke(app, arguments)
    assert unsound.exit_code == 3 and "below the bound of" in unsound.stderr
    assert "No policy is below" not in unsound.stdout


@pytest.mark.slow
def test_the_command_runs_a_module_from_the_current_folder_in_workers_and_prints_only_json(options, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import threading\nprint('imported')\nLOCK = threading.Lock()\n"
        "def rest(observation):\n    with LOCK:\n        print('acting')\n    return [0] * 10\n"
        "def broken(observation):\n    raise KeyError('[red]')\n"
    )
    policies = [f"--policy={name}" for name in ("mine:rest", "mine:broken", "threshold")]
    # -P keeps the current folder off the path, as the installed command does.
    command = [sys.executable, "-P", "-m", "psu_cli.main", "benchmark", *options, *policies, "--workers=2"]
    done = subprocess.run(
        [*command, "--weeks=2", "--json"], cwd=tmp_path, capture_output=True, text=True, env=os.environ
    )
    assert done.returncode == 1, done.stderr
    result = json.loads(done.stdout)
    rest, broken, threshold = result["policies"]
    assert set(rest) >= {
        *(
            "name",
            "sees_future",
            "wrappers",
            "cost",
            "penalty",
            "saving",
            "share_of_optimum",
            "share_of_bound",
        ),
        *("violations", "adjustments", "seconds"),
    }
    assert rest["cost"] == 0 and broken["cost"] is None and threshold["saving"] > 0
    assert threshold["wrappers"] == ["EndTargetGuard", "DiscretePlants"]
    assert len(result["weeks"]) == 6 and result["bound"] < threshold["cost"]
    assert result["protocol"]["tuned_on"] == {"split": "train", "synthetic": False}
    assert (
        "KeyError: '[red]'" in done.stderr and "mine.py" in done.stderr and "sweep/run.py" not in done.stderr
    )


def test_the_saving_is_parted_into_operating_cost_and_penalties():
    short_of_50_mw = round_numbers.build((550,), grid="merit-order")
    result = run_benchmark(short_of_50_mw, {"half": lambda _: [0.5], "idle": "idle"}, **QUICK)
    half, idle = result.to_dict()["policies"]
    assert (half["saving_operating"], half["saving_penalty"]) == pytest.approx((0, 50 * 500))
    assert (idle["saving_operating"], idle["saving_penalty"]) == pytest.approx((0, 0))
    assert result.to_dict()["saving_penalty"] == pytest.approx(50 * 500)
    assert result.to_dict()["saving_operating"] > 0


def test_optima_are_solved_to_an_effort_unless_a_time_is_given_and_a_fault_is_not_kept(
    scenario, own_cache, monkeypatch
):
    limits, solve = [], milp.solve

    def faulty(week, effort, time_limit, **others):
        limits.append((effort, time_limit))
        return replace(solve(week, effort=0.1), fault="a bound was contradicted")

    monkeypatch.setattr(milp, "solve", faulty)
    for given_limits in ({}, {}, {"time_limit": 3}):
        result = run_benchmark(scenario, "idle", weeks=1, workers=1, **given_limits)
        assert result.bound is None and "contradicted" in result.errors["the optimum of week 0"]
    assert limits == [(20, None), (20, None), (None, 3)]


def test_seeds_make_one_row_and_pairs_are_compared_week_by_week(scenario):
    result = run_benchmark(scenario, {"both": [one_cycle, "idle"], "one": one_cycle, "idle": "idle"}, **QUICK)
    both, one, _ = result.to_dict()["policies"]
    assert both["seeds"] == 2 and both["share_by_seed"] == pytest.approx([one["share_of_optimum"], 0])
    assert both["cost"] == pytest.approx(one["cost"] / 2)
    pairs = result.comparisons.set_index(["a", "b"])
    interval = [one[f"share_of_optimum{end}"] for end in ("", "_low", "_high")]
    assert pairs.loc["one", "idle"].tolist() == pytest.approx(interval)
    # The two rise and fall together, so their difference is known better than either.
    assert pairs.loc["both", "one"].tolist() == pytest.approx([-interval[i] / 2 for i in (0, 2, 1)])


def test_the_command_takes_a_forecast_and_named_seeds_and_forecasts_share_their_optima(options, own_cache):
    arguments = ["benchmark", *options, "--policy=pair=mpc,idle", "--policy=dp", "--weeks=2", "--workers=1"]
    exact, blind = (
        json.loads(CliRunner().invoke(app, [*arguments, "--json", *more]).stdout)
        for more in ([], ["--forecast", "persistence"])
    )
    assert blind["protocol"]["forecast"] == "persistence" and len(list(own_cache.rglob("*.json"))) == 2
    assert blind["policies"][1]["cost"] == exact["policies"][1]["cost"]
    assert [(pair["a"], pair["b"]) for pair in blind["comparisons"]] == [("pair", "dp")]
    printed = " ".join(CliRunner().invoke(app, [*arguments, "--forecast", "synthetic"]).stdout.split())
    assert "synthetic forecast with errors of 19.0%" in printed and "pair is the mean of 2 seeds" in printed


def test_a_better_clean_schedule_than_the_solves_becomes_the_optimum(scenario, own_cache, monkeypatch):
    solved = cases.solve_week

    def cut_short(week, settings):
        idle = {"cost": 0.0, "saving": 0.0, "saving_operating": 0.0, "storage_mw": np.zeros((3, 10))}
        return solved(week, settings) | idle

    monkeypatch.setattr("baselines.benchmark.run.solve_week", cut_short)
    result = run_benchmark(scenario, ["dp", one_cycle, "milp"], weeks=1, **QUICK)
    shares, (optimum,) = result.summary["share_of_optimum"], result.to_dict()["optima"]
    assert shares["dp"] == 1 and 0 < shares["one_cycle"] <= 1 and shares["milp"] == 0
    assert optimum["found_by"] == "dp" and optimum["cost"] == result.summary.loc["dp", "cost"]


def test_a_cheaper_schedule_that_breaks_a_rule_is_no_optimum():
    solved = {"cost": -10.0, "bound": -50.0, "penalty": 0.0}
    assert cases.best_known(solved, [("rash", {"cost": -20.0, "penalty": 5.0, "rounding": 0.0})]) == solved


@pytest.mark.parametrize(
    ("sight", "known"),
    [
        ({}, "the true prices, 24 h ahead"),
        ({"forecast_error": 0.1, "lookahead_h": 2}, "the true prices with errors of 10.0%, 2 h ahead"),
        ({"forecast": "persistence"}, "the last day repeated, 24 h ahead"),
    ],
)
def test_tables_picture_and_json_name_what_was_known(scenario, sight, known):
    result = run_benchmark(scenario, ["idle", "milp"], weeks=1, **QUICK | sight)
    both = [known, "the true prices, to the end"]
    assert result.to_dict()["protocol"]["known"] == known
    for table in (result.summary, result.weeks, result.dataset):
        assert table["known"].values.tolist() == both
    assert [text.get_text() for text in result.plot().legends[0].get_texts()] == [f"knew {k}" for k in both]


def test_a_week_with_no_valid_bound_is_scored_against_its_schedule(scenario, own_cache, monkeypatch):
    solve = milp.solve
    monkeypatch.setattr(milp, "solve", lambda *given, **named: replace(solve(*given, **named), bound=-np.inf))
    result = run_benchmark(scenario, "dp", weeks=1, **QUICK)
    (dp,) = json.loads(json.dumps(result.to_dict(), allow_nan=False))["policies"]
    assert result.bound is None and dp["above_bound"] is None and dp["share_of_optimum"] > 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_under_ramps_a_weeks_kept_schedules_replay_to_their_costs(seed):
    week = random_scenario(seed, tiny=True, grid="commitment", features=(), always={"ramps"})
    result = run_benchmark(week, "idle", split="all", weeks=1, **QUICK)
    (row,), (own, against) = result.to_dict()["weeks"], result.played("idle", 0)
    assert week.has_ramps and (own.cost, against.trajectory.cost) == pytest.approx(
        (row["cost"], row["optimum"])
    )
    assert against.regret(own)[-1] == pytest.approx(row["regret"], abs=0.01)
