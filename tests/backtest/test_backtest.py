import json
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from round_numbers import PRODUCTS, build, plant, unit_type
from typer.testing import CliRunner

from baselines import milp
from baselines.backtest import run_backtest
from baselines.backtest.usual_week import faded
from baselines.backtest.water_left import with_water_valued
from baselines.milp import parameters
from psu_cli.main import app
from psu_cli.options import ScenarioOptions
from psu_env import InputError, Outage, Penalties, Reserve, Sale, Target, load_result, validate
from psu_env.scenario import Forecast, Issued

DAY = np.repeat([10.0, 60.0, 20.0, 90.0], 6)
QUICK = {"effort": 0.1, "horizon": 36, "threads": 1}

pytestmark = pytest.mark.filterwarnings("ignore:.*little to go by")


def market(days=2, kind="auction", **changes):
    changes = {"penalties": Penalties()} | changes
    prices = np.tile(DAY, days) + np.random.default_rng(0).uniform(0, 15, 24 * days).round()
    lake = {"end": "initial", "min_mm3": 4.5, "max_mm3": 5.5}
    return build(prices, top=lake, forecast=kind and Forecast(kind), **changes)


@pytest.fixture(autouse=True)
def _no_exact_model(monkeypatch):
    """Building it would be most of each small solve."""
    monkeypatch.setattr(parameters, "MOST_BUILT", 0)


@pytest.fixture
def windows(monkeypatch):
    """The scenario and the result of every solve."""
    solved, solve = [], milp.solve

    def recorded(scenario, **options):
        solved.append((scenario, solve(scenario, **options)))
        return solved[-1][1]

    monkeypatch.setattr(milp, "solve", recorded)
    return solved


def test_each_day_is_sold_at_its_gate_and_the_end_target_applies_only_at_the_end(windows):
    scenario = market()
    result = run_backtest(scenario, **QUICK)
    *plans, whole = (window for window, _ in windows)
    assert [(window.start_row, window.hours) for window in plans] == [(0, 36), (24, 24)]
    assert [window.reservoirs[0].end for window in plans] == ["free", 5.0]
    assert whole is scenario and result.bound == windows[-1][1].bound
    assert result.report.feasible and result.cost == validate(scenario, result.schedule).cost
    assert result.bound <= result.hindsight_cost <= result.cost
    assert 0.9 < result.share_of_bound == pytest.approx(result.cost / result.bound)
    assert result.days["profit"].sum() == pytest.approx(result.saving_operating)
    assert result.dataset["sold_mw"].values == pytest.approx(result.dataset["plant_mw"].values)
    # An auction is known before it is delivered.
    assert result.days["expected"].tolist() == pytest.approx(result.days["profit"].tolist())


@settings(max_examples=1)
@given(
    st.sampled_from([None, "persistence", "given", "auction"]),
    st.sampled_from([6, 12]),
    st.booleans(),
    st.sampled_from([None, 8.0]),
    st.integers(0, 2**32 - 1),
)
@example(None, 12, True, None, 0)
@example("auction", 12, False, 8.0, 0)
def test_no_price_that_is_unknown_at_a_gate_changes_what_is_sold_there(
    kind, gate, has_products, deviation, seed
):
    """The window is the second and third of four days, and one gate sells the third."""
    rng, forecast = np.random.default_rng(seed), kind and Forecast(kind)
    if kind == "given":
        forecast = Forecast(kind, 6, Issued(np.arange(96.0), np.tile(DAY, 4)))
    known_rows = 72 if kind == "auction" else 24 + gate + 1

    def sold(prices, reserve_prices):
        reserve = Reserve(products=(replace(PRODUCTS[0], price=reserve_prices),)) if has_products else None
        changes = {"forecast": forecast, "reserve": reserve, "deviation_per_mwh": deviation}
        scenario = replace(market(4), series=prices, **changes).window(24, 54)
        as_sold = run_backtest(scenario, gate=gate, **QUICK).report.scenario
        return np.array([as_sold.sold_as(name)[0][24:72] for name in as_sold.sale_names])

    true = market(4).series, rng.uniform(5, 30, 96)
    other = (np.append(each[:known_rows], rng.uniform(0, 5000, 96 - known_rows)) for each in true)
    first = sold(*true)
    assert first[0, 24:].any() and np.array_equal(first, sold(*other))


def test_a_later_plan_leaves_a_position_only_at_the_deviation_price():
    """The forecast for the second day is the wrong way round, and is put right as that day begins."""
    wrong = np.append(DAY, DAY[::-1])
    issues = Issued(np.r_[0:48, 24:48], np.append(wrong, DAY), np.repeat([0, 24], [48, 24]))
    scenario = replace(market(), series=np.tile(DAY, 2), forecast=Forecast("given", None, issues))
    firm, free = (run_backtest(replace(scenario, deviation_per_mwh=cost), **QUICK) for cost in (None, 5.0))
    assert firm.days["profit"][1] < 0 < free.days["profit"][1] and firm.to_dict()["trades"] == []
    net_mw, sold_mw = (free.dataset[name].values[:, 0] for name in ("plant_mw", "sold_mw"))
    assert -free.cost == pytest.approx(scenario.series @ net_mw - 5 * np.abs(net_mw - sold_mw).sum(), abs=1)


def test_what_the_scenario_has_sold_already_keeps_its_price():
    result = run_backtest(market(1, position=(Sale("p", [2], [80], [500]),)), **QUICK)
    assert result.report.feasible and result.dataset["cost"][2] == pytest.approx(-80 * 500, abs=1)


def test_an_estimate_fades_from_the_last_day_to_the_usual_week():
    week = np.repeat([10.0, 20, 30, 40, 50, 60, 70], 2)  # two steps a day
    known = np.append(np.concatenate([week + 99, week - 3, week + 3, week - 1, week + 1]), [10 + 8, 10 - 16])
    estimate = faded(known, len(known), np.arange(len(known) + 6) % 14, 2)[len(known) :]
    assert estimate == pytest.approx([20 + 4, 20 - 8, 30 + 2, 30 - 4, 40 + 1, 40 - 2])
    assert faded(np.array([3.0]), 1, np.arange(4), 2).tolist() == [3, 3, 3, 3]


@pytest.mark.parametrize("top", [{"targets": (Target(min_mm3=5.9, hours=(50,)),)}, {"end": 4.0}])
def test_a_target_beyond_the_horizon_still_steers(top):
    scenario = build(np.tile(DAY, 3)[:50], top=top, penalties=Penalties(), forecast=Forecast("perfect"))
    assert run_backtest(scenario, horizon=24, effort=0.1, threads=1).report.feasible


def test_the_whole_state_is_carried_over_each_join():
    ruled = plant(2, max_starts_per_day=3, initial_modes=(0, 0))
    ruled = replace(ruled, unit_types=(unit_type(2, min_run_h=4, min_rest_h=3, turbine_start_cost=50),))
    scenario = replace(
        market(1, "perfect", plants=[ruled], outages=(Outage("p_2", 7, 11),)), deviation_per_mwh=1
    )
    result = run_backtest(scenario, replan_every=5, effort=0.1)
    assert result.report.feasible and result.saving > 0
    assert result.dataset["expected_cost"].sum() == pytest.approx(result.cost, rel=0.01)


def test_a_commitment_is_settled_on_the_true_load():
    load_mw = np.append(np.full(5, 150.0), 420.0)
    scenario = build(load_mw, grid="commitment", top={"end": "initial"}, forecast=Forecast("persistence"))
    result = run_backtest(scenario, effort=0.1)
    assert [(violation.hour, violation.rule) for violation in result.report.violations] == [(5, "balance")]
    assert result.saving_penalty == -result.report.penalty < 0
    assert result.hindsight.report.feasible


def test_quarter_hours_are_planned_between_the_hours():
    scenario = replace(market(1, "perfect"), step_min=15, hours=6, deviation_per_mwh=1)
    result = run_backtest(scenario, replan_every=2.25, horizon=4, effort=0.1)
    assert (result.plans, result.schedule.steps, result.report.feasible) == (3, 24, True)


def test_the_water_left_has_the_value_at_which_the_plant_would_balance():
    # Five hours of pumping lift what four let down. A Mm³ costs 25,000 to pump, and earns 60,000.
    window = build([20] * 5 + [60] * 4, top={"end": "initial"})
    top, low = with_water_valued(window, 0.5).reservoirs
    assert (top.end, low.end_value_per_mm3) == ("free", 0)
    assert 25_000 < top.end_value_per_mm3 < 60_000
    behind = build([20] * 5 + [60] * 4, top={"end": 5.6})
    assert with_water_valued(behind, 0.5).reservoirs[0].end_value_per_mm3 == pytest.approx(60_000)
    stated = build([20, 60], top={"end_value_per_mm3": 7.0})
    assert with_water_valued(stated, 0.5) is stated


def test_short_plans_do_not_empty_a_large_reservoir():
    scenario = build(
        np.tile(DAY, 3), top={"end": "initial"}, penalties=Penalties(), forecast=Forecast("perfect")
    )
    result = run_backtest(scenario, horizon=24, effort=0.1)
    assert result.report.feasible and result.share_of_bound > 0.9
    assert np.abs(result.dataset["day_end_volume_mm3"] - 5).max() < 0.5


def test_an_interrupted_run_resumes_to_the_same_schedule(windows, tmp_path):
    scenario, stop = market(3), threading.Event()
    whole = run_backtest(scenario, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        run_backtest(
            scenario, store=tmp_path, stop=stop, progress=lambda done, _: done < 2 or stop.set(), **QUICK
        )
    first, _ = sorted(tmp_path.glob("*/*.npz"))
    first.write_bytes(first.read_bytes()[:50])
    windows.clear()
    resumed = run_backtest(scenario, store=tmp_path, **QUICK)
    assert [window.start_row for window, _ in windows[:-1]] == [0, 48]
    assert np.array_equal(resumed.schedule.storage_mw, whole.schedule.storage_mw)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"replan_every": float("nan")}, "replan_every is nan"),
        ({"replan_every": 24, "horizon": 12}, "plan more often"),
        ({"effort": -1}, "effort"),
        ({"gate": 24}, "a local hour"),
        ({"gate": 12.5}, "no step starts then"),
    ],
)
def test_settings_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_backtest(market(), **options)


def test_the_command_writes_what_solve_does_with_a_picture(tmp_path, monkeypatch):
    monkeypatch.setattr(ScenarioOptions, "load", lambda *_, **__: market())
    arguments = ["backtest", "--effort", "0.1", "--horizon", "36"]
    run = CliRunner().invoke(app, [*arguments, "--json", "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    figures, saved = json.loads(run.stdout), load_result(tmp_path)
    assert {"cost", "saving", "bound", "share_of_bound", "replay", "days", "notes"} <= set(figures)
    assert sum(day["cost"] for day in figures["days"]) == pytest.approx(figures["cost"])
    assert validate(saved.scenario, tmp_path / "schedule.csv").cost == pytest.approx(figures["cost"])
    assert pd.read_csv(tmp_path / "plan.csv")["profit"].sum() == pytest.approx(figures["saving"])
    written = "backtest.png plan.csv plan.xlsx report.html result.nc schedule.csv summary.json trades.csv"
    assert sorted(file.name for file in tmp_path.iterdir()) == written.split()
    assert "2 of 2 plans made" in run.stderr
    assert (figures["forecast"], figures["gate"], figures["trades"]) == ("auction", 12, [])
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "a ceiling" in report and "That shortfall is" in report
    assert "a ceiling" in pd.read_excel(tmp_path / "plan.xlsx", "known").iloc[0, 0]
    printed = CliRunner().invoke(app, [*arguments, "--gate", "10", "--threads", "1"]).stdout
    assert "shortfall" in printed and "Each day was sold at 10:00" in printed


@pytest.mark.slow
def test_a_week_of_a_real_auction_earns_nearly_the_bound(shared_data):
    plant_file, prices = (
        shared_data.parent / "reference/four_units.toml",
        shared_data / "smard/de_lu_2024.csv",
    )
    options = "--start 2024-10-24 --hours 97 --forecast auction --horizon 72 --effort 0.5 --json"
    run = CliRunner().invoke(
        app, ["backtest", "--scenario", str(plant_file), "--prices", str(prices), *options.split()]
    )
    figures = json.loads(run.stdout)
    assert figures["replay"]["feasible"] and figures["share_of_bound"] > 0.8 and len(figures["days"]) == 4
