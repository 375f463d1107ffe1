import json
import shutil
from dataclasses import replace
from itertools import groupby, pairwise
from types import SimpleNamespace

import pandas as pd
import pytest
from round_numbers import PENALTIES, build, m3s, plant, play, unit_type
from typer.testing import CliRunner
from view_cases import ruled_plant

from baselines.study import Study, jobs, run, run_study, save_study
from baselines.study.cases import Case, list_cases, reserve_cases
from baselines.study.paper import paper_percent
from baselines.study.tables import text_tables, to_markdown
from baselines.sweep import Failure
from psu_cli.main import app
from psu_cli.options import ScenarioOptions
from psu_env import InputError, Penalties, Reserve, load_scenario, validate
from psu_env.files.results import load_result

# The head starts in range 2, and any generating takes it to range 1.
TWO_RANGES = unit_type(
    2,
    discharge_m3s=((m3s(0.06), m3s(0.1)),) * 2,
    power_mw=((50, 90), (60, 100)),
    pump_mw=(100, 100),
    pump_m3_per_mwh=(800, 800),
)
SELLER = build([10, 10], plants=[plant(head_edges_m=(400,), unit_types=(TWO_RANGES,))])


@pytest.fixture(scope="module")
def sold(tmp_path_factory):
    store = tmp_path_factory.mktemp("jobs")
    return run_study(SELLER, gap=0, store=store, workers=1), store


def test_the_built_in_plants_have_the_papers_48_cases_and_41_distinct_ones():
    scenario = load_scenario("taipower")
    cases, sweep = list_cases(scenario), run._Jobs(scenario, jobs.Budget(1))
    assert len(cases) == 48 and len(set(sweep.solved.values())) == 41 and len(sweep.replayed) == 30
    assert [case.units for case in cases[:6]] == [(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (6, 4)]
    assert [paper_percent(scenario, case) for case in cases[:6]] == [None, 0.38, 0.63, 0.81, 0.91, 0.95]
    assert paper_percent(scenario, Case((1, 2, 3, 4, 5, 6), 2, (6, 4))) == 0.96
    assert sweep.reserve["no reserve"] == sweep.solved[cases[5]]
    standby = reserve_cases(scenario)["reserve with standby"].plants
    assert [(plant.scheduled_units, plant.standby_units) for plant in standby] == [(4, 2), (2, 2)]


def test_a_difference_has_a_sign_only_where_costs_and_bounds_prove_it():
    scenario = load_scenario("taipower")

    def record(case):
        saving = sum(case.units) * len(case.points) / 6 + {None: 0, 1: -2, 2: 0.5, 3: 2}[case.head]
        return {"cost": 1000 - saving, "bound": 999 - saving, "penalty": 0, "violations": 0, "seconds": 0}

    solved = {case: record(case) for case in list_cases(scenario)}
    study = Study(
        scenario,
        {"cost": 1000, "bound": 999, "penalty": 0},
        solved,
        {},
        dict.fromkeys(reserve_cases(scenario), Failure("")),
        1,
        None,
        1,
        1,
    )
    rows = {row[0]: row[1:] for row in text_tables(study)[1].rows}
    assert rows["units 1,1 over 0,0"] == ["0.38 ~", "0.200", "0.100", "0.300", "the same"]
    assert rows["6 points over 3, units 1,1"] == ["0.04 ~", "0.100", "0.000", "0.200", "not proven"]
    assert rows["head 1 over varying"] == ["0.06 ~", "-0.200", "-0.300", "-0.100", "opposite"]
    assert [rows[f"head {head} over varying"][-1] for head in (2, 3)] == ["not proven", "the same"]


def test_a_grid_with_renewables_has_its_cases():
    sweep = run._Jobs(build([300], grid="merit-order", renewables=50.0), jobs.Budget(1))
    assert sweep.solved[Case((1, 2, 3), None, (0,))] == sweep.baseline


def test_the_cases_follow_the_scenario():
    assert {case.head for case in list_cases(ruled_plant())} == {None}
    narrowed = list_cases(load_scenario("taipower", units="2,1", head=2, points="1,6"))
    assert narrowed == [Case((1, 6), head, units) for head in (None, 2) for units in ((0, 0), (1, 1), (2, 1))]
    assert [case.units for case in list_cases(build(plants=[plant(9)]))] == [
        (0,),
        (1,),
        (2,),
        (3,),
        (4,),
        (9,),
    ]


def test_savings_and_the_true_plant_worked_by_hand(sold):
    rows = {(row["head"], *row["units"]): row for row in sold[0].cases}
    savings = {(None, 1): 1900, (None, 2): 3800, (1, 1): 1800, (1, 2): 3600, (2, 1): 2000, (2, 2): 4000}
    for case, saving in savings.items():
        assert [rows[case][name] for name in ("saving", "saving_low", "saving_high")] == pytest.approx(
            [saving] * 3,
            abs=0.1,  # the bound allows for the simulator's tolerances
        )
    assert rows[None, 0]["saving"] == rows[2, 0]["saving_high"] == 0
    assert rows[2, 2]["true_plant_rules"] == {"generation_range": 2}
    assert (rows[2, 2]["repaired_saving"], rows[2, 2]["repaired_violations"]) == (pytest.approx(3800), 0)
    assert (rows[1, 2]["true_plant_violations"], rows[1, 2]["repaired_saving"]) == (0, pytest.approx(3600))
    assert rows[None, 2]["saving_percent"] is rows[None, 2]["paper_percent"] is None


def test_a_finished_study_solves_nothing_again(sold, monkeypatch):
    monkeypatch.delattr(jobs, "_solve")
    assert run_study(SELLER, gap=0, store=sold[1], workers=1).cases == sold[0].cases


def test_the_files_hold_the_same_figures(sold, tmp_path):
    study = replace(sold[0], scenario=replace(SELLER, currency="$|<b>$"))
    save_study(study, tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["cases"] == study.cases
    assert pd.read_csv(tmp_path / "cases.csv").saving.tolist() == pytest.approx(
        [r["saving"] for r in study.cases]
    )
    saved = load_result(tmp_path / "study.nc")
    assert saved.scenario == study.scenario
    assert saved.dataset.saving.sel(points="1,2", head=0, units="2") == pytest.approx(3800)
    assert validate(SELLER, tmp_path / "schedule_head_dependent.csv").cost == pytest.approx(-3800)
    assert {"savings.png", "head.png", "tables.md"} <= {file.name for file in tmp_path.iterdir()}
    assert r"$\|\<b\>$" in to_markdown(study)


def test_reserve_costs_a_start_which_a_standby_unit_saves():
    # Coal alone serves 280 MW for 5,400 with 20 MW to spare; with gas on too, the hour costs 6,600.
    options = {"reserve": Reserve(110), "penalties": replace(PENALTIES, water_per_mm3=1e6)}
    scenario = build(
        [280], grid="commitment", plants=[plant(2, standby_units=1)], top={"end": "initial"}, **options
    )
    study = run_study(scenario, gap=0, workers=1)
    assert [row["case"] for row in study.reserve] == ["no reserve", "reserve", "reserve with standby"]
    assert [row["extra_cost"] for row in study.reserve] == pytest.approx([0, 1200, 0])
    assert study.cases[0]["saving"] == 0  # with no unit available, none stands by
    poorly_solved = study.reserve_solved["no reserve"] | {"cost": 5500, "bound": 5000}
    rows = replace(study, reserve_solved=study.reserve_solved | {"no reserve": poorly_solved}).reserve
    assert [rows[2][f"extra_{name}"] for name in ("cost", "low", "high")] == pytest.approx([0, 0, 400])


def test_penalties_that_the_grid_pays_without_storage_are_shown_apart():
    scenario = build([100], grid="merit-order", plants=[plant(1)])
    short_mw = sum(unit.mw[-1] for unit in scenario.fleet) + 40.0
    study = run_study(replace(scenario, series=scenario.series * 0 + short_mw), gap=0, effort=2, workers=1)
    row = study.cases[1]
    assert row["saving_penalty"] == pytest.approx(40 * PENALTIES.unserved_per_mwh)
    assert 0 < row["saving_operating"] == pytest.approx(row["saving"] - row["saving_penalty"])
    assert text_tables(study)[0].header[3:6] == ["saving", "operating", "penalties"]
    assert (study.to_dict()["effort"], study.to_dict()["time_limit"]) == (2, None)


def test_a_plant_that_cannot_help_a_grid_that_is_short_saves_nothing_under_default_penalties():
    """The dear start raises the default penalties, also in the cases that lack that unit."""
    dear = plant(unit_types=(unit_type(turbine_start_cost=9000.0),), name="q")
    scenario = build([540], grid="merit-order", plants=[plant(1), dear], top={"initial_mm3": 0.0})
    scenario = replace(scenario, penalties=Penalties())
    assert (
        scenario.without_storage().penalty_prices.unserved_per_mwh == scenario.penalty_prices.unserved_per_mwh
    )
    study = run_study(scenario, gap=0, effort=2, workers=1)
    assert [row["saving"] for row in study.cases] == pytest.approx([0] * len(study.cases), abs=1e-6)


def test_a_withdrawn_bound_is_reported_with_status_3(monkeypatch, tmp_path):
    solve = jobs._solve
    monkeypatch.setattr(
        jobs, "_solve", lambda *given, **more: replace(solve(*given, **more), fault="too high")
    )
    monkeypatch.setattr(ScenarioOptions, "load", lambda _: build([10], plants=[plant(1)]))
    result = CliRunner().invoke(app, ["study", "--workers", "1", "--effort", "1", "--out", str(tmp_path)])
    assert result.exit_code == 3 and "without storage: too high" in result.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["faults"]["without storage"] == "too high"


def test_savings_never_fall_even_if_a_solve_does_worse_than_its_start(sold, monkeypatch):
    idle = SimpleNamespace(report=play(SELLER), bound=-1e9, fault=None)
    monkeypatch.setattr(jobs, "_solve", lambda *_, **__: idle)
    small = sold[0].solved[Case((1, 2), None, (1,))]
    assert jobs.solve_case(SELLER, jobs.Budget(1), small)["cost"] == small["cost"]


def test_a_failed_case_leaves_the_others_and_is_tried_again(sold, monkeypatch, tmp_path):
    solve, lost = (
        jobs._solve,
        run._Jobs(SELLER, jobs.Budget(run.TIME_LIMIT_S, 0)).solved[Case((1, 2), 2, (1,))],
    )
    for file in sold[1].iterdir():
        if lost not in json.loads(file.read_text())["key"]:
            shutil.copy(file, tmp_path)

    def failing(scenario, *arguments, **options):
        if scenario.fixed_range == 2 and scenario.plants[0].scheduled_units == 1:
            raise MemoryError("no room")
        return solve(scenario, *arguments, **options)

    scenario = replace(SELLER, fixed_range=2)
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_solve", failing)
        study = run_study(scenario, gap=0, store=tmp_path, workers=1)
    assert (
        study.failures["points 1,2, head 2, units 1"] == "MemoryError: no room" and len(study.failures) == 2
    )
    assert [row["saving"] for row in study.cases[3:]] == [0, None, pytest.approx(4000)]
    assert "-" in text_tables(study)[0].rows[2]
    save_study(study, tmp_path / "out")
    assert not run_study(scenario, gap=0, store=tmp_path, workers=1).failures


@pytest.mark.parametrize(
    ("scenario", "options"),
    [(SELLER, {"time_limit": 0}), (SELLER, {"gap": float("nan")}), (SELLER.with_units([0]), {})],
)
def test_a_study_that_makes_no_sense_is_refused(scenario, options):
    with pytest.raises(InputError):
        run_study(scenario, **options)


def test_the_command_on_a_few_hours_of_the_built_in_plants(tmp_path):
    options = (
        "--grid merit-order --start 5 --hours 4 --units 2,1 --head 2 --points 1,6 --workers 1 --effort 0.5"
    )
    arguments = ["study", *options.split(), "--gap", "1e-3", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, [*arguments, "--json"])
    assert result.exit_code == 0, result.output
    cases = json.loads(result.stdout)["cases"]
    assert len(cases) == 6 and {"points", "head", "units", "cost", "bound", "saving", "seconds"} <= set(
        cases[0]
    )
    for _, ladder in groupby(cases, lambda row: row["head"]):
        assert all(small["saving"] <= large["saving"] for small, large in pairwise(ladder))
    for varying, fixed in zip(cases[1:3], cases[4:], strict=True):
        assert varying["bound"] * (1 - 1e-7) <= varying["cost"] <= fixed["repaired_cost"]
    assert "Fixed-head plans on the true plant" in CliRunner().invoke(app, arguments).stdout
