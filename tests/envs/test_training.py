import re
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from baselines.policies import play_policy
from psu_env import InputError, load_scenario
from psu_env.wrappers import DiscretePlants, vector

pytest.importorskip("sb3_contrib")

from stable_baselines3.common.vec_env import DummyVecEnv

from psu_env.sb3 import VecEnvAdapter

ROOT = Path(__file__).parents[2]
SHORT = {"split": "train", "hours": 6}


def native(copies, **keywords):
    return vector.DiscretePlants(gymnasium.make_vec("PumpedStorage-v0", copies, **SHORT | keywords))


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(ROOT / "scripts" / "examples" / "train_agent.py"))
    return lambda arguments: script["main"](arguments.split())


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_adapter_equals_stable_baselines_own_vec_env(mode):
    adapter = VecEnvAdapter(native(3, autoreset_mode=mode))
    dummy = DummyVecEnv([lambda: DiscretePlants(gymnasium.make("PumpedStorage-v0", **SHORT))] * 3)
    for envs in (adapter, dummy):
        envs.seed(4)
        envs.set_options({"volumes_mm3": {"mingtan_lower": 0.3}})
    assert np.array_equal(adapter.reset(), dummy.reset())
    for actions in np.random.default_rng(0).integers(0, 9, (15, 3, 2)):
        assert np.array_equal(adapter.env_method("action_masks"), dummy.env_method("action_masks"))
        *mine, infos = adapter.step(actions)
        *theirs, expected = dummy.step(actions)
        assert all(np.array_equal(*pair) for pair in zip(mine, theirs, strict=True))
        for info, other, ended in zip(infos, expected, mine[2], strict=True):
            assert ("terminal_observation" in info) == ended
            assert all(np.array_equal(value, other[key]) for key, value in info.items())


def test_staggered_groups_cover_the_hours_and_keep_sharing_their_weeks():
    envs = native(12)
    adapter, clock = VecEnvAdapter(envs, stagger=True, group=2), envs.unwrapped.simulator.state.clock
    adapter.reset()
    assert sorted(clock["step"][::2]) == list(range(6))
    for _ in range(14):
        adapter.step(envs.action_space.sample())
        assert np.array_equal(clock[::2], clock[1::2]) and len(set(clock["start_row"])) > 1


def test_the_adapter_refuses_what_stable_baselines_cannot_take():
    for make, message in (
        (lambda: VecEnvAdapter(gymnasium.make_vec("PumpedStorageCommitment-v0", 2)), "AutoCommitment"),
        (lambda: VecEnvAdapter(gymnasium.make("PumpedStorage-v0")), "make_vec"),
        (lambda: VecEnvAdapter(native(3), group=2), "divisor"),
        (lambda: VecEnvAdapter(native(3)).set_attr("reward_scale", 1, [0]), "all of them"),
    ):
        with pytest.raises(InputError, match=message):
            make()


@pytest.mark.slow
def test_the_example_learns_to_trade_and_its_saved_agent_lands_on_the_target(example):
    Path("prices.csv").write_text("price\n" + "20\n20\n20\n80\n80\n80\n" * 8)
    scenario = load_scenario("taipower", prices="prices.csv", hours=6, warn_unused_rows=False)
    example("--prices prices.csv --hours 6 --steps 24000 --weeks 0")
    episode = play_policy("agent.zip", scenario)
    assert episode.cost < 0.7 * play_policy("dp", scenario).cost < 0
    assert not episode.trajectory.outcomes.totals["violations"].any()


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.slow
def test_the_example_trains_and_scores_with_no_data(example, capsys, algorithm):
    forecast = "--forecast synthetic --step 30" * (algorithm == "ppo")
    example(f"--algorithm {algorithm} --steps 600 --hours 12 --weeks 1 --effort 0.5 {forecast}")
    printed = capsys.readouterr().out
    assert "synthetic" in printed and re.search(r"\nagent +-?\d.* 0\nthreshold ", printed)


@pytest.mark.slow
def test_the_example_trains_on_a_task_and_scores_it_with_no_solve(example, capsys, monkeypatch):
    monkeypatch.setattr("baselines.milp.solve", None)
    monkeypatch.setattr("baselines.policies.rules.MOST_TUNING_WEEKS", 1)
    example("--task market-v1 --steps 600 --split validation --weeks 1")
    assert re.search(r"on market-v1 .*\nagent +-?\d.* 0\nthreshold ", capsys.readouterr().out, re.DOTALL)
    assert "CorrectedForecast" in Path("agent.json").read_text()


def test_the_example_refuses_bad_input_before_it_trains(example, capsys):
    Path("file").touch()
    for arguments in ("--load missing.csv", "--out file/agent", "--steps -1", "--task market-v1 --hours 6"):
        with pytest.raises(SystemExit, match="2"):
            example(arguments)
        assert "error: " in capsys.readouterr().err


@pytest.mark.parametrize("page", ["environments.md", "benchmark.md"])
@pytest.mark.slow
def test_the_pages_code_runs(page, tmp_path, monkeypatch):
    if page == "environments.md":
        pytest.importorskip("minari")
        pytest.importorskip("moviepy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    text = (ROOT / "docs/reference" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})
