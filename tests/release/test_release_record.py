"""What the released commit saved still opens whole, and its environments still return the same figures."""

import gzip
import json

import numpy as np
import pytest
from release_record import BUILT_IN, EPISODES, FORMATS, SAVED, played, psu

import psu_env
from psu_env.files.scenario.as_json import scenario_from_json

FIGURES = json.loads((SAVED / "figures.json").read_text())


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_scenario_is_what_was_saved(name):
    saved = scenario_from_json(gzip.decompress((SAVED / f"{name}.json.gz").read_bytes()).decode())
    assert psu_env.load_scenario(SAVED / name / f"{name}.toml") == saved
    assert psu_env.load_scenario(name) == saved


@pytest.mark.parametrize("ending", FORMATS)
def test_a_saved_schedule_costs_what_it_did(ending):
    scenario = psu_env.load_scenario(start=4, hours=6)
    report = psu_env.validate(scenario, psu_env.read_schedule(SAVED / f"schedule.{ending}", scenario))
    assert report.feasible
    assert report.cost == pytest.approx(FIGURES["solve"]["cost"], rel=1e-9)


def test_validate_prints_every_released_figure():
    printed = json.loads(psu("validate", SAVED / "result" / "schedule.csv", "--json").stdout)
    for key, value in FIGURES["validate"].items():
        assert printed[key] == (pytest.approx(value, abs=1e-3) if isinstance(value, float) else value), key


def test_a_saved_result_opens_whole_and_can_be_drawn(tmp_path):
    from psu_env import plots
    from psu_env.report import write_report

    saved = psu_env.load_result(SAVED / "result")
    assert saved.scenario == psu_env.load_scenario(start=4, hours=6)
    assert set(FIGURES["variables"]) <= set(saved.dataset.variables)
    assert saved.summary["bound"] == FIGURES["solve"]["bound"]
    replayed = psu_env.validate(saved.scenario, saved.schedule).dataset
    for name in ("cost", "power_mw", "volume_mm3", "head_m", "head_range", "thermal_mw"):
        np.testing.assert_allclose(replayed[name], saved.dataset[name], rtol=1e-9, atol=1e-9)
    assert plots.plot_values(saved.dataset).axes and plots.plot_head(saved.dataset).axes
    write_report(saved.dataset, tmp_path / "report.html")
    assert "mingtan" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_saved_agent_plays_as_it_did():
    pytest.importorskip("sb3_contrib", reason="needs the sb3 extra")
    from baselines.policies import play_policy

    scenario = psu_env.load_scenario("taipower", grid="merit-order", hours=12)
    schedule = play_policy(SAVED / "agent.zip", scenario).schedule
    np.testing.assert_allclose(schedule.storage_mw, FIGURES["agent_mw"], atol=1e-3)


@pytest.mark.parametrize("name", EPISODES)
def test_an_environment_returns_what_it_did(name):
    with np.load(SAVED / "episodes.npz") as recorded:
        for key, values in played(name).items():
            if values.dtype.kind == "U":
                assert values.tolist() == recorded[f"{name}.{key}"].tolist()
            else:
                rtol = 1e-6 if values.dtype == np.float32 else 1e-9
                np.testing.assert_allclose(values, recorded[f"{name}.{key}"], rtol, 1e-7, err_msg=key)
