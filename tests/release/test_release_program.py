"""A program written against the released commit's docs, using each of its public names and flags."""

import json
import re
import threading
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from release_record import SAVED, psu

import psu_env
from baselines import benchmark, milp, policies, repair, study, sweep
from psu_env import envs, episodes, plots, wrappers
from psu_env.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::psu_env.InputWarning")

# One unit pumps at 10 and generates at 100: 100 MWh lift 0.09 Mm³, which give 75 MWh.
BEST_COST = 100 * 10 - 75 * 100
SMALL_TOML = """
reservoirs = [
    { name = "top", volume_mm3 = [0, 1], level_m = [740, 750], initial_mm3 = 0, end = "free" },
    { name = "bottom", volume_mm3 = [0, 1], level_m = [400, 410], initial_mm3 = 1, end = "free" },
]
grid = { kind = "market", prices = "prices.csv" }

[[plants]]
name = "hill"
upper = "top"
lower = "bottom"
units = 1
discharge_m3s = [[10, 30]]
power_mw = [[30, 90]]
pump_mw = [100]
pump_m3_per_mwh = [900]
"""


@pytest.fixture
def small():
    top = psu_env.Reservoir("top", (0, 1), (740, 750), 0, "free", 0, 1, 0.001)
    bottom = psu_env.Reservoir("bottom", (0, 1), (400, 410), 1, "free", 0, 1, 0.001)
    unit = psu_env.UnitType(1, ((10, 30),), ((30, 90),), (100,), (900,))
    plant = psu_env.Plant("hill", "top", "bottom", (), (unit,))
    return psu_env.Scenario("small", "EUR", (top, bottom), (plant,), "market", np.array([10.0, 100.0]), 2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(SMALL_TOML)
    Path("prices.csv").write_text("time,price\n2024-02-01 00:00,10\n2024-02-01 01:00,100\n")
    Path("plan.csv").write_text("hour,hill_1\n0,-100\n1,75\n")
    return tmp_path


def figures(line):
    return json.loads(psu(*line.split(), "--json").stdout)


def test_scenarios_schedules_and_files(small, tmp_path):
    top = replace(small.reservoirs[0], targets=(psu_env.Target(min_mm3=0.05, hours=(1,)),))
    scenario = replace(
        small,
        reservoirs=(top, small.reservoirs[1]),
        grid="merit-order",
        series=np.array([200.0, 300.0]),
        fleet=(psu_env.ThermalUnit("gas", (100, 500), (20, 20)),),
        outages=(psu_env.Outage("hill_1", 1, 2),),
        reserve=psu_env.Reserve(requirement_mw=50),
        penalties=psu_env.Penalties(water_per_mm3=1e6),
    )
    report = psu_env.validate(scenario, psu_env.Schedule.of(scenario, np.array([[0.0], [75.0]])))
    assert isinstance(report, psu_env.Report) and isinstance(report.violations[0], psu_env.Violation)
    found = [(v.hour, v.where, v.rule) for v in report.violations]
    assert found == [(0, "top", "volume_target"), (1, "hill_1", "unavailable")]
    assert (report.operating_cost, report.penalty) == pytest.approx((500 * 20, 0.05e6))
    psu_env.write_schedule(report.delivered, tmp_path / "plan.csv")
    assert not psu_env.read_schedule(tmp_path / "plan.csv", scenario).storage_mw.any()
    psu_env.save_result(report.dataset, scenario, tmp_path / "result.nc")
    assert psu_env.load_result(tmp_path).scenario == scenario
    assert scenario.window(start_row=1, hours=1).with_units([0]).hours == 1
    with pytest.raises(psu_env.InputError):
        replace(scenario, hours=3)
    with pytest.warns(psu_env.InputWarning, match="more than the thermal fleet"):
        psu_env.load_scenario(load=[1e5, 1e5])


@pytest.mark.parametrize(
    ("grid", "single", "many"),
    [
        ("merit-order", envs.PumpedStorageEnv, envs.PumpedStorageVectorEnv),
        ("market", envs.PumpedStorageMarketEnv, envs.PumpedStorageMarketVectorEnv),
        ("commitment", envs.PumpedStorageCommitmentEnv, envs.PumpedStorageCommitmentVectorEnv),
    ],
)
def test_environments_and_wrappers(grid, single, many):
    scenario = psu_env.load_scenario("taipower", grid=grid, hours=4)
    env, batch = psu_env.make_env(scenario), gymnasium.make_vec(envs.ENV_IDS[grid], 2, scenario=scenario)
    assert isinstance(env, single) and isinstance(batch.unwrapped, many)
    rewards = []
    for kit, inner, action in ((wrappers, env, [0, 0]), (wrappers.vector, batch, [[0, 0], [0, 0]])):
        inner = kit.AutoCommitment(inner) if grid == "commitment" else inner
        outer = kit.DiscretePlants(kit.PriceFeatures(kit.WaterValueShaping(kit.EndTargetGuard(inner))))
        outer.reset(seed=0)
        assert outer.action_masks().any()
        rewards.append(np.ravel(outer.step(np.array(action))[1])[0])
    assert rewards[0] == pytest.approx(rewards[1])
    assert isinstance(env.get_state(), envs.Snapshot)
    weeks = episodes.synthetic_scenario(scenario.window(0), seed=1, weeks=4)
    assert [len(episodes.week_starts(weeks, split)) for split in episodes.SPLITS] == [3, 1, 4]


def test_solving_repairing_and_playing(small):
    seen = []
    result = milp.solve(small, time_limit=30, gap=0, threads=1, progress=seen.append, stop=threading.Event())
    assert isinstance(result, milp.Result) and isinstance(result.history[-1], milp.Progress)
    assert (result.cost, result.bound, *result.saving_interval) == pytest.approx(
        (BEST_COST, BEST_COST, -BEST_COST, -BEST_COST),
        rel=1e-4,  # the bound allows for the simulator's tolerances
    )
    assert result.status == "within_gap" and issubclass(milp.ReplayMismatch, Exception)
    assert set(json.loads((SAVED / "figures.json").read_text())["solve"]) <= set(result.to_dict())
    assert plots.plot_values(result.dataset).axes

    mended = repair.repair(small, psu_env.Schedule.of(small, np.array([[-100.0], [80.0]])))
    assert isinstance(mended, repair.Repair) and isinstance(mended.changes[0], repair.Change)
    assert mended.report.feasible and mended.changed_mwh == pytest.approx(5, abs=0.01)

    assert {"idle", "random", "time-of-day", "threshold", "dp", "mpc", "milp"} <= set(policies.POLICY_NAMES)
    policy = policies.load_policy("idle")
    episode = policies.play_policy(policy, small)
    assert isinstance(policy, policies.Policy) and isinstance(episode, policies.Episode) and episode.cost == 0


def test_pictures(tmp_path):
    dataset = psu_env.load_result(SAVED / "result").dataset
    for plot in (plots.plot_week, plots.plot_power, plots.plot_thermal):
        assert plot(dataset).axes
    for plot in (plots.plot_head, plots.plot_units, plots.plot_curves):
        assert plot(dataset, "takuan2").axes
    assert plots.plot_comparison(dataset, dataset, ("a", "b"), plant="mingtan").axes
    write_report(dataset, tmp_path / "week.html")
    assert (tmp_path / "week.html").stat().st_size


@pytest.mark.slow
def test_benchmarks_studies_and_sweeps(small, tmp_path):
    scores = benchmark.run_benchmark(small, ["idle", "milp"], gap=0, workers=1, cache=False)
    assert isinstance(scores, benchmark.Benchmark) and not scores.below_bound and not scores.errors
    assert scores.summary["share_of_optimum"].tolist() == pytest.approx([0, 1])
    cases = study.run_study(small, gap=0, workers=1)
    assert isinstance(cases, study.Study) and not cases.failures
    study.save_study(cases, tmp_path / "study")
    assert cases.to_frame()["cost"].min() == pytest.approx(BEST_COST)
    sums = {"a": (6, 3), "b": (sweep.ResultOf("a"), 0)}
    results = sweep.run_cases(divmod, sums, store=tmp_path / sweep.fingerprint(small), workers=1)
    assert results["a"] == [2, 0] and isinstance(results["b"], sweep.Failure)


@pytest.mark.slow
def test_training(small, tmp_path, monkeypatch):
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the sb3 extra")
    minari = pytest.importorskip("minari", reason="needs the minari extra")
    from baselines.offline import export_minari
    from psu_env.sb3 import VecEnvAdapter

    adapter = VecEnvAdapter(gymnasium.make_vec("PumpedStorageMarket-v0", num_envs=2, scenario=small))
    file = policies.save_agent(sb3.PPO("MlpPolicy", adapter, seed=0), tmp_path / "agent", lookahead_h=24)
    assert policies.play_policy(file, small).cost >= BEST_COST
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    export_minari("psu/pin-v0", small, ["idle"], split="all", weeks=1)
    assert minari.load_dataset("psu/pin-v0").total_steps == 2


def test_scenario_options(folder):
    import pandas as pd

    idle = "".join(f"{hour}{',0' * 10}\n" for hour in range(2))
    Path("idle.csv").write_text(",".join(["hour", *psu_env.load_scenario().unit_names]) + "\n" + idle)
    rows = [f"01/02/2024 {hour}:00;{area};7;{20 + hour},500" for hour in (0, 1, 3) for area in "AÖ"]
    Path("load.csv").write_text("\n".join(["time;area;other;demand", *rows]), encoding="cp1252")
    reading = "--column demand --where area=Ö --series-unit GW --timezone Europe/Berlin --fill "
    reading += "--date-order day-first --decimal comma --encoding cp1252"
    choices = "--grid merit-order --currency USD --start 1 --hours 2 --units 3,2 --head 2 --points 1,2 "
    choices += "--reserve 100 --standby 1,1"
    printed = figures(f"validate idle.csv --scenario taipower --load load.csv {reading} {choices}")
    same = psu_env.load_scenario(grid="merit-order", load=[21_500, 22_500])
    assert printed["currency"] == "USD"
    assert printed["cost"] == pytest.approx(psu_env.validate(same, psu_env.Schedule.idle(same)).cost)
    with pd.ExcelWriter("prices.xlsx") as book:
        for sheet, prices in (("old", [1, 2]), ("new", [10, 100])):
            pd.DataFrame({"price": prices}).to_excel(book, sheet_name=sheet, index=False)
    printed = figures("validate plan.csv --scenario small.toml --prices prices.xlsx --sheet new")
    assert printed["cost"] == pytest.approx(BEST_COST)


@pytest.mark.slow
def test_commands(folder):
    psu("init", "mine", "--scenario", "merchant")
    assert psu_env.load_scenario("mine/merchant.toml") == psu_env.load_scenario("merchant")
    common = "--scenario small.toml --time-limit 30"
    solved = figures(
        f"solve {common} --gap 0 --out week --start-from plan.csv --solver highs --write-model m.lp "
        "--threads 1 --seed 1"
    )
    assert solved["cost"] == pytest.approx(BEST_COST) and Path("m.lp").stat().st_size
    written = {file.name for file in Path("week").iterdir()}
    assert {"schedule.csv", "summary.json", "result.nc", "report.html"} <= written
    kept = figures(f"solve {common} --keep-storage plan.csv")
    assert kept["restricted_bound"] == pytest.approx(BEST_COST)
    checked = figures(f"validate week/schedule.csv {common} --mw-tolerance 0.5 --repair mended.csv")
    assert checked["feasible"] and checked["repair"]["changed_mwh"] == pytest.approx(0, abs=1e-6)
    for start in ("--schedule plan.csv", "--policy idle --seed 1"):
        assert len(psu(*f"step {common} {start}".split()).stdout.splitlines()) >= 2
    psu("report", "plan.csv", "--scenario", "small.toml", "--out", "plan.html", "--mw-tolerance", 1)
    assert Path("plan.html").stat().st_size
    scores = figures(
        f"benchmark {common} --policy idle --split all --weeks 1 --seed 1 --lookahead 2 --forecast-error 0.1 "
        "--gap 0 --cache --no-cache --workers 1 --out scores"
    )
    assert scores["optimum"] == pytest.approx(BEST_COST)


@pytest.mark.slow
def test_a_study_on_a_cluster(folder):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    alone = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(protocol="tcp://", host="127.0.0.1", **alone) as cluster:
        cases = figures(f"study --scenario small.toml --gap 0 --scheduler {cluster.scheduler_address}")
    assert min(case["cost"] for case in cases["cases"]) == pytest.approx(BEST_COST)


def test_this_program_names_all_that_was_released():
    surface = json.loads((SAVED / "surface.json").read_text())
    wanted = {name.split(":")[1] for name in surface["names"]}
    wanted |= {word for command, flags in surface["flags"].items() for word in (command, *flags)}
    assert not wanted - set(re.findall(r"[\w-]+", Path(__file__).read_text(encoding="utf-8")))
