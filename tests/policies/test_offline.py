import gymnasium
import numpy as np
import pytest
import round_numbers

from baselines.policies import play_policy
from psu_env import InputError, load_scenario
from psu_env.files.scenario.forecast import with_forecast

minari = pytest.importorskip("minari")

from baselines.offline import export_minari  # noqa: E402


@pytest.fixture(autouse=True)
def _own_datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def replayed(dataset):
    """Each episode's cost, once it has been played again, to the last bit, in the recovered environment."""
    env, costs = dataset.recover_environment(), []
    assert env.observation_space == dataset.observation_space
    notes = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    for episode, note in zip(dataset, notes, strict=True):
        options = {"start_row": int(note["options"]["start_row"])}
        assert np.array_equal(env.reset(seed=int(note["seed"]), options=options)[0], episode.observations[0])
        for hour in range(len(episode)):
            actions = episode.actions
            action = (
                {key: actions[key][hour] for key in actions} if isinstance(actions, dict) else actions[hour]
            )
            assert action in dataset.action_space
            observation, reward, terminated, _, info = env.step(action)
            assert np.array_equal(observation, episode.observations[hour + 1]) and info["adjustments"] == 0
            assert (reward, terminated) == (episode.rewards[hour], episode.terminations[hour])
        assert terminated
        costs.append(episode.infos["cost"].sum())
    return costs


@pytest.mark.parametrize("grid", ["market", "commitment"])
def test_milp_and_heuristic_episodes_load_back_and_replay(grid):
    series = np.tile([110, 120, 130, 420, 450, 300], 4) + np.arange(24)
    scenario = round_numbers.build(series, grid=grid, low={"end": "initial"}).window(0, 6)
    export_minari("psu/small-v0", scenario, ["milp", "threshold"], weeks=2, time_limit=40, forecast_error=0.1)
    dataset = minari.load_dataset("psu/small-v0")
    notes = list(dataset.storage.get_episode_metadata(range(4)))
    assert [(note["policy"], note["sees_future"]) for note in notes[::2]] == [
        ("milp", True),
        ("threshold", False),
    ]
    optimum, heuristic = np.reshape(replayed(dataset), (2, 2))
    idle = [play_policy("idle", scenario.window(row, 6)).cost for row in (0, 6)]
    assert (optimum < idle).all() and (optimum <= heuristic + 0.01 * np.abs(heuristic)).all()


def test_the_environment_is_recovered_without_its_file(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("price\n" + "\n".join(str(50 + 7 * (hour % 12)) for hour in range(96)))
    scenario = load_scenario("merchant", prices=file, currency="EUR", hours=12, warn_unused_rows=False)
    export_minari("own-v0", scenario, ["random"], split="test", author="A. Researcher")
    file.unlink()
    dataset = minari.load_dataset("own-v0")
    assert len(replayed(dataset)) == 2 and dataset.storage.metadata["author"] == {"A. Researcher"}
    assert isinstance(dataset.recover_environment().action_space, gymnasium.spaces.Box)


def test_a_failed_export_leaves_nothing_and_a_dataset_is_never_replaced():
    scenario = load_scenario("taipower", grid="market", hours=4, warn_unused_rows=False)
    with pytest.raises(ZeroDivisionError):
        export_minari("idle-v0", scenario, [lambda _: 1 / 0], weeks=1)
    with pytest.raises(TypeError):
        export_minari("idle-v0", scenario, "idle", weeks=1, autor="misspelt")
    export_minari("idle-v0", scenario, "idle", weeks=1)
    for dataset_id, message in (
        ("idle-v0", "exists"),
        ("no version", "not a Minari id"),
        ("idle", "not a Minari id"),
    ):
        with pytest.raises(InputError, match=message):
            export_minari(dataset_id, scenario, "idle", weeks=1)
    assert minari.load_dataset("idle-v0").total_steps == 4


def test_a_dataset_holds_and_draws_only_the_weeks_asked_for():
    prices = 1000.0 + np.arange(32)
    rivers = {"inflow_m3s": prices / 1000}
    scenario = with_forecast(round_numbers.build(prices, low=rivers).window(0, 4), prices + 0.5, None)
    export_minari("two-v0", scenario, "idle", weeks=2)
    dataset = minari.load_dataset("two-v0")
    assert len(replayed(dataset)) == 2
    env = dataset.recover_environment().unwrapped
    held = env.simulator.scenario
    assert set(held.series) == set(prices[:8]) and set(held.forecast.series.values) == set(prices[:8] + 0.5)
    assert set(held.reservoirs[1].inflow_m3s) == set(prices[:8] / 1000)
    assert {env.reset(seed=seed) and env.scenario.start_row for seed in range(12)} == {0, 4}


def test_a_series_too_short_to_split_is_never_replaced():
    scenario = round_numbers.build([10, 20, 30])
    with pytest.raises(InputError, match="train and a test split"):
        export_minari("short-v0", scenario, "idle", split="train")
    dataset = export_minari("short-v0", scenario, "idle")
    assert dataset.recover_environment().unwrapped.scenario.series.tolist() == [10, 20, 30]
