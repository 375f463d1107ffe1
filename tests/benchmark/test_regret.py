import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from hypothesis import given, settings
from typer.testing import CliRunner

import psu_env
from baselines.benchmark import run_benchmark
from baselines.benchmark.regret import Against
from baselines.policies import play_policy
from psu_cli.main import app
from psu_env.plots import plot_regret
from psu_env.replay.rollout import replay
from psu_env.report import write_report
from psu_env.tasks import TASK_NAMES, load_task
from psu_env.tasks.task import SCORED_SPLITS

PRICES = np.ravel([(10 + n, 50, 90 + 7 * n, 40) for n in range(8)]).astype(float)


def played(scenario, power_mw):
    return replay(scenario, psu_env.Schedule.of(scenario, np.array(power_mw, float)[:, None]))


def psu(command):
    return CliRunner().invoke(app, shlex.split(command))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"price": PRICES}).to_csv("my prices.csv", index=False)
    return tmp_path


def test_a_loss_falls_in_the_step_that_caused_it_and_not_where_the_money_is_missed():
    """One hour of pumping lifts the water for 70 MWh. It is bought at 30 in place of 10, and sold at 100."""
    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6)
    scenario = round_numbers.build(
        (10, 30, 100), low={"end": "initial", "end_tolerance_mm3": 0.0}, penalties=dear
    )
    best, late, idle = (played(scenario, mw) for mw in ([-100, 0, 70], [0, -100, 70], [0, 0, 0]))
    against = Against("the best", best)
    assert against.regret(best).tolist() == [0, 0, 0, 0]
    assert against.regret(late)[[0, 2, 3]] == pytest.approx([0, 2000, 2000])
    assert np.diff(against.regret(late)).argmax() == 0  # by cost alone it is 1,000 ahead there
    assert (
        against.regret(idle)[-1] == 6000 and abs(np.diff(against.regret(idle))[2]) < 300
    )  # the grid's error


@given(scenarios(tiny=True, features=ALL_FEATURES))
@settings(max_examples=15)
def test_regret_is_finite_and_sums_to_the_shortfall_on_any_scenario(scenario):
    own, other = (play_policy("random", scenario, seed=seed).trajectory for seed in (0, 1))
    regret = Against("other", other).regret(own)
    assert np.isfinite(regret).all() and regret[0] == 0
    assert regret[-1] == pytest.approx(own.cost - other.cost, abs=1e-9 * own.absolute_cost + 1e-9)


def test_an_episode_holds_the_forecast_that_was_observed_and_the_guards_overrides(tmp_path):
    seen = []

    def pumps(observation):
        seen.append(observation[-3:] * 100)
        return [-1]

    pumps.wrappers = ["EndTargetGuard"]
    scenario = round_numbers.build(PRICES[:4], low={"end": "initial"})
    sight = {"forecast": "synthetic", "lookahead_h": 3, "seed": 5}
    result = run_benchmark(scenario, {"<b>": pumps}, effort=1, workers=1, **sight)
    episode = result.episode("<b>")
    assert episode["forecast_seen"].values == pytest.approx(np.array(seen), rel=1e-5)
    overridden = episode["overridden_by"].values == "EndTargetGuard"
    assert overridden.any() and overridden.tolist() == (episode["net_mw"].values != -100).tolist()
    assert episode["regret"].values[-1] == pytest.approx(result.summary.loc["<b>", "worst_week_regret"])
    assert "EndTargetGuard overrode it" in plot_regret(episode).get_suptitle().replace("\n", " ")
    write_report(episode, tmp_path / "week.html")
    assert (
        "Where it lost" in (page := (tmp_path / "week.html").read_text("utf-8")) and "as seen in hour" in page
    )
    with pytest.raises(psu_env.InputError, match="did not play week 7"):
        result.episode("<b>", 7)


def test_a_choice_that_a_wrapper_cannot_keep_is_an_override():
    plant = round_numbers.plant(unit_types=(round_numbers.unit_type(min_run_h=2),), initial_modes=(0,))
    choices = iter([2, 1, 1])

    def stops_early(_):
        return [next(choices)]

    stops_early.wrappers = ["DiscretePlants"]
    episode = play_policy(stops_early, round_numbers.build((10, 20, 30), plants=[plant]))
    assert episode.overrides == ("", "DiscretePlants", "")


@pytest.mark.parametrize(
    "problem",
    [
        "--prices 'my prices.csv' --hours 4 --units 1,0 --effort 1 --forecast synthetic --seed 3 "
        "--lookahead 3 --policy both=threshold,random",
        pytest.param("--task market-v1 --split validation --weeks 2 --policy idle", marks=pytest.mark.slow),
    ],
)
def test_the_printed_command_opens_the_worst_week_with_the_benchmarks_total(folder, problem):
    scores = json.loads(psu(f"benchmark {problem} --workers 1 --json").stdout)
    (row,) = scores["policies"]
    worst = max(scores["weeks"], key=lambda week: week["cost"] - week["optimum"])
    assert row["worst_week"] == worst["week"] and row["worst_week_command"].startswith("psu step ")
    command = row["worst_week_command"].removeprefix("psu ")
    if row["seeds"] > 1:  # the row is a mean, and the command opens its worst seed
        assert command.endswith("--policy random")
        alone = psu(f"benchmark {problem.replace('both=threshold,', '')} --workers 1 --json")
        worst = json.loads(alone.stdout)["weeks"][worst["week"]]
    *steps, totals = psu(command).stdout.splitlines()
    assert totals.startswith(f"Profit {-worst['cost']:z,.2f}") and "Most was lost in hour" in totals
    assert f"regret {worst['cost'] - worst['optimum']:,.2f}." in totals and "seen/true" in steps[0]


def test_saved_schedules_replay_to_their_costs_and_stand_beside_another(folder):
    problem = "--prices 'my prices.csv' --hours 4 --units 1,0 --effort 1"
    assert psu(f"benchmark {problem} --workers 1 --policy a_%=dp --policy A_%=idle --out out").exit_code == 0
    assert r"a\_\% & the true prices, to the end" in (folder / "out/policies.tex").read_text("utf-8")
    assert "| A\\_% | the true prices, 24 h ahead | 0 | 0.0% ± 0.0 | 0 |" in (
        folder / "out/policies.md"
    ).read_text("utf-8")
    profit = -pd.read_csv("out/weeks.csv")["cost"][1]
    step = f"step {problem} --week 1 --schedule out/schedules/A_2/week_01.csv --against out/schedules/a"
    assert f"; a {profit:,.2f}; regret {profit:,.2f}." in psu(step).stdout and profit > 0
    assert psu(f"{step} --out week.png").exit_code == 0 and (folder / "week.png").stat().st_size > 10_000
    assert psu(f"benchmark {problem} --workers 1 --policy idle --weeks 1 --out out").exit_code == 0
    assert [file.parent.name for file in folder.glob("out/schedules/*/*")] == ["idle"]


def test_any_second_schedule_stands_beside_a_policy(folder):
    scenario = psu_env.load_scenario("taipower", prices=PRICES[:4], units=(1, 0))
    best = play_policy("dp", scenario)
    psu_env.write_schedule(best.schedule, "plan/schedule.csv")
    printed = psu("step --prices 'my prices.csv' --hours 4 --units 1,0 --policy idle --against plan").stdout
    assert f"; plan {-best.cost:,.2f}; regret {-best.cost:,.2f}." in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--task market-v1", "add --week N"),
        ("--task market-v1 --week 26", "from 0 to 25"),
        ("--task market-v1 --week 0 --hours 24", "fixed for good"),
        ("--against .", "holds no schedule.csv"),
        ("--out week.csv", "no report or picture"),
    ],
)
def test_the_stepper_refuses_what_it_cannot_open(folder, arguments, message):
    done = psu(f"step {arguments}")
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())


def test_a_policy_is_paired_with_the_shipped_scores_without_playing_them():
    task = load_task("market-v1")
    figures = run_benchmark(task=task, policies="idle", weeks=3, workers=1).to_dict()
    (pair,) = figures["beside_shipped"]
    share = sum(task.scores("test")["sdp"][:3]) / sum(week.cost for week in task.optima("test")[:3])
    assert (pair["a"], pair["b"]) == ("idle", "sdp") and pair["low"] < pair["difference"] < pair["high"]
    assert (pair["share_of_b"], pair["difference"]) == pytest.approx((share, -share))


@pytest.mark.parametrize("name", TASK_NAMES)
def test_shipped_scores_lie_between_each_weeks_bound_and_idle_plants_in_sum(name):
    task = load_task(name)
    for split in SCORED_SPLITS:
        optima = task.optima(split)
        for costs in task.scores(split).values():
            assert all(cost >= week.bound for cost, week in zip(costs, optima, strict=True))
            assert sum(costs) < sum(week.cost_without_storage for week in optima)


@pytest.mark.parametrize("name", TASK_NAMES)
def test_init_writes_a_tasks_exact_plant(folder, name):
    assert psu(f"init plant --task {name}").exit_code == 0
    written, week = psu_env.load_scenario(f"plant/{name}.toml"), load_task(name).scenario("train")
    for part in ("plants", "reservoirs", "fleet", "penalties", "grid", "step_min", "hours", "currency"):
        assert getattr(written, part) == getattr(week, part)
    assert np.array_equal(written.series, week.in_window(week.series))
