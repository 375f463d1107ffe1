"""Importing pglib-uc cases and PyPSA networks, and a scenario with no plants through every command."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from baselines import milp
from psu_cli.main import app
from psu_env import load_scenario
from psu_env.scenario.describe import describe

QUICK = "--effort", "2", "--threads", "1"


def psu(*arguments, status=0):
    done = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert done.exit_code == status, (done.output, done.exception)
    return " ".join(done.output.split())


def generator(points, **changes):
    low_mw, high_mw = points[0][0], points[-1][0]
    fields = {"must_run": 0, "power_output_minimum": low_mw, "power_output_maximum": high_mw}
    fields |= dict.fromkeys(["ramp_up_limit", "ramp_down_limit"], 999)
    fields |= dict.fromkeys(["ramp_startup_limit", "ramp_shutdown_limit"], high_mw)
    fields |= {"time_up_minimum": 1, "time_down_minimum": 1, "power_output_t0": 0, "unit_on_t0": 0}
    fields |= {"time_up_t0": 0, "time_down_t0": 2, "startup": [{"lag": 1, "cost": 0}]}
    return fields | {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points]} | changes


def case(folder, **changes):
    running = {
        "unit_on_t0": 1,
        "time_up_t0": 5,
        "time_down_t0": 0,
        "power_output_t0": 100,
        "ramp_up_limit": 50,
    }
    starts = [{"lag": 1, "cost": 100}, {"lag": 3, "cost": 400}]
    fields = {
        "time_periods": 3,
        "demand": [160, 290, 250],
        "reserves": [0, 10, 0],
        "thermal_generators": {
            "coal": generator([(100, 2000), (300, 4000)], **running),
            "gas": generator([(0, 70), (100, 5070)], startup=starts),
        },
        "renewable_generators": {
            "wind": {"power_output_minimum": [10, 0, 0], "power_output_maximum": [10, 30, 0]}
        },
    }
    (folder / "case.json").write_text(json.dumps(fields | changes))
    return folder / "case.json"


def test_a_pglib_case_costs_what_it_does_by_hand(tmp_path):
    assert "2 thermal units, 0 plants and 3 steps" in psu(
        "init", tmp_path / "mine", "--pglib", case(tmp_path)
    )
    result = milp.solve(load_scenario(tmp_path / "mine"), effort=2, gap=0, threads=1)
    # Coal climbs to 150, 200 and 250 MW. Gas gives 60 MW in hour 1, and starts an hour early while it is hot.
    assert result.cost == pytest.approx((2500 + 3000 + 3500) + (60 * 50 + 2 * 70 + 100))
    assert result.report.feasible and result.bound == pytest.approx(result.cost, rel=1e-5)


def test_a_datasheet_adds_its_plant(tmp_path):
    psu("init", tmp_path / "mine", "--pglib", case(tmp_path), "--mw", 40, "--mwh", 200, "--head", 250)
    (plant,) = describe(load_scenario(tmp_path / "mine"))
    assert (plant.generating_mw, plant.storage_mwh) == pytest.approx((40, 200), rel=0.02)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand": [1, 2]}, "demand has 2 values"),
        ({"demand": "high"}, "'demand': input should be"),
        ({"storage": {}}, "'storage': extra inputs"),
        (
            {"thermal_generators": {"a": generator([(50, 1), (90, 2)], ramp_startup_limit=5)}},
            "at least the minimum",
        ),
        ({"thermal_generators": {"a": generator([(9, 1)]), "Total": generator([(9, 1)])}}, "for a total"),
    ],
)
def test_a_bad_case_is_refused_and_nothing_is_written(tmp_path, changes, words):
    assert words in psu("init", tmp_path / "mine", "--pglib", case(tmp_path, **changes), status=2)
    assert not (tmp_path / "mine").exists()


@pytest.mark.slow
def test_a_scenario_with_no_plants_goes_through_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    psu("init", "mine", "--pglib", case(tmp_path))
    mine = "--scenario", "mine"
    assert "2 thermal units" in psu("describe", *mine)
    psu("solve", *mine, *QUICK, "--out", "plan")
    assert list(pd.read_csv("plan/schedule.csv")) == ["hour", "coal", "coal.mw", "gas", "gas.mw"]
    assert json.loads(psu("validate", "plan/schedule.csv", *mine, "--json"))["cost"] == pytest.approx(12240)
    psu("report", "plan/schedule.csv", *mine, "--out", "page.html")
    psu("step", "--schedule", "plan/schedule.csv", *mine)
    assert "has no plants" in psu("benchmark", *mine, status=2)
    psu("solve", "--from", "plan", "--start", 1, *mine, *QUICK, "--out", "rest")
    assert json.loads(Path("rest/summary.json").read_text())["cost"] == pytest.approx(12240 - 2500 - 170)


def network(folder, **store):
    pypsa = pytest.importorskip("pypsa")
    made = pypsa.Network(snapshots=pd.date_range("2030-01-07", periods=4, freq="h"))
    made.add("Bus", "grid")
    made.add("Load", "town", bus="grid", p_set=[120, 330, 400, 90])
    made.add("Generator", "wind", bus="grid", p_nom=100, p_max_pu=[0.1, 0.3, 0.0, 1.0])
    made.add("Generator", "import", bus="grid", p_nom=300, marginal_cost=90)
    ramps = dict.fromkeys(["ramp_limit_up", "ramp_limit_down"], 0.4)
    ramps |= dict.fromkeys(["ramp_limit_start_up", "ramp_limit_shut_down"], 0.5)
    costs = {"marginal_cost": 20, "start_up_cost": 900, "stand_by_cost": 35, "up_time_before": 0}
    made.add("Generator", "coal", bus="grid", p_nom=200, p_min_pu=0.3, committable=True, **ramps, **costs)
    if store:
        made.add("StorageUnit", "hill", bus="grid", p_nom=50, max_hours=6, **store)
    made.export_to_netcdf(folder / "network.nc")
    return made


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_network_that_is_carried_exactly_costs_what_pypsa_finds(tmp_path):
    theirs = network(tmp_path)
    assert "Approximated" not in psu("init", tmp_path / "mine", "--pypsa", tmp_path / "network.nc")
    theirs.optimize(solver_name="highs")
    assert milp.solve(load_scenario(tmp_path / "mine"), effort=2, gap=0).cost == pytest.approx(
        theirs.objective
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_store_becomes_a_plant_and_its_standing_loss_needs_leave(tmp_path):
    efficiencies = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    network(tmp_path, carrier="PHS", standing_loss=0.01, state_of_charge_initial=75, **efficiencies)
    command = "init", tmp_path / "mine", "--pypsa", tmp_path / "network.nc"
    assert "standing_loss is dropped: 'hill'" in psu(*command, status=2)
    psu(*command, "--approximate")
    scenario = load_scenario(tmp_path / "mine")
    (plant,), upper = describe(scenario), scenario.reservoirs[0]
    assert (plant.generating_mw, plant.storage_mwh, plant.round_trip) == pytest.approx(
        (50, 240, 0.72), rel=0.02
    )
    assert (upper.initial_mm3 / upper.max_mm3, upper.end) == (pytest.approx(0.25, rel=1e-4), "free")
    text = (tmp_path / "mine" / "scenario.toml").read_text(encoding="utf-8")
    assert "# Approximated: the attribute standing_loss" in text and "units = 1  # assumed" in text
