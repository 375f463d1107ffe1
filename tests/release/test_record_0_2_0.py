"""What release 0.2.0 saved still opens whole, and its tasks are what they were."""

import json

import numpy as np
import pytest
from record_0_2_0 import SAVED, episode, optima
from release_record import psu

import psu_env
from psu_env.report import write_report
from psu_env.tasks import load_task

FIGURES = json.loads((SAVED / "figures.json").read_text())
TASKS = "market-v1", "quarter-hour-v1", "merit-order-v1", "commitment-v1"


@pytest.mark.parametrize(("folder", "step_min"), [("solve", 15), ("backtest", 60)])
def test_a_saved_result_opens_whole_and_replays_at_its_own_figures(folder, step_min, tmp_path):
    saved = psu_env.load_result(SAVED / folder)
    assert saved.scenario.step_min == step_min
    for key in ("cost", "bound", "saving"):
        assert saved.summary[key] == FIGURES[folder][key]
    from_file = psu_env.read_schedule(SAVED / folder / "schedule.csv", saved.scenario)
    for schedule in (saved.schedule, from_file):
        report = psu_env.validate(saved.scenario, schedule)
        assert report.feasible and report.cost == pytest.approx(FIGURES[folder]["cost"], rel=1e-9)
        for name in ("cost", "power_mw", "volume_mm3", "head_m", "head_range"):
            np.testing.assert_allclose(report.dataset[name], saved.dataset[name], rtol=1e-8, atol=1e-6)
    write_report(saved.dataset, tmp_path / "report.html")
    assert "hill" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_goes_on_from_a_saved_result():
    words = "--from", SAVED / "solve", "--start", "2025-10-06 21:00", "--hours", 3, "--effort", 0.2, "--json"
    assert json.loads(psu("solve", *words).stdout)["replay"]["feasible"]


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("task", TASKS)
def test_a_task_returns_what_it_did(task, wrapped):
    with np.load(SAVED / "episodes.npz") as recorded:
        for key, values in episode(task, wrapped).items():
            was = recorded[f"{task}.{wrapped}.{key}"]
            if key == "names":
                assert values.tolist() == was.tolist()
            else:
                single = key in ("observations", "weighted_sums")
                np.testing.assert_allclose(
                    values, was, *((1e-6, 1e-5) if single else (1e-9, 1e-7)), err_msg=key
                )


@pytest.mark.parametrize("task", TASKS)
def test_a_task_keeps_its_optima(task):
    with np.load(SAVED / "episodes.npz") as recorded:
        np.testing.assert_array_equal(optima(task), recorded[f"{task}.optima"])


@pytest.mark.slow
def test_a_saved_agent_plays_as_it_did():
    pytest.importorskip("stable_baselines3", reason="needs the sb3 extra")
    from baselines.policies import play_policy

    schedule = play_policy(SAVED / "agent.zip", load_task("market-v1").weeks("validation")[0]).schedule
    np.testing.assert_allclose(schedule.storage_mw, FIGURES["agent_mw"], atol=1e-3)
