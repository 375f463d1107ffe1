"""Record what release 0.2.0, commit f1f7665, saves and does, into saved_0_2_0/.

Run it only with that commit's code on the path; the tests beside it hold all later code to the record:

    git worktree add ../released f1f7665
    PYTHONPATH=../released:../released/scripts python tests/release/record_0_2_0.py
"""

import json
import os
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
from release_record import MODULES, psu, surface

import psu_env
from psu_env.tasks import TASK_NAMES, load_task
from psu_env.wrappers import for_learning

SAVED = Path(__file__).parent / "saved_0_2_0"
ENV_IDS = {
    "market": "PumpedStorageMarket-v0",
    "merit-order": "PumpedStorage-v0",
    "commitment": "PumpedStorageCommitment-v0",
}
PLANT = "--scenario", "four_units.toml", "--prices", "synthetic_prices.csv", "--currency", "EUR"
EVERY = 12  # steps between the observations that are kept whole; of the others, a weighted sum is kept


def episode(task, wrapped):
    """A whole test week under fixed actions, bare or in the training wrappers."""
    env = gymnasium.make(ENV_IDS[load_task(task).grid], task=task, split="test")
    env = for_learning(env) if wrapped else env
    observations, rewards, costs, done = [env.reset(seed=5)[0]], [], [], False
    while not done:
        observation, reward, done, _, info = env.step(_action(env.action_space, len(rewards)))
        observations.append(observation)
        rewards.append(reward)
        costs.append([info[key] for key in ("cost", "penalty", "net_mw")])
    observations = np.array(observations, np.float64)
    return {
        "names": np.array(env.unwrapped.observation_names),
        "observations": observations[::EVERY].astype(np.float32),
        "weighted_sums": observations @ np.linspace(1, 2, observations.shape[1]),
        "rewards": np.array(rewards),
        "costs": np.array(costs),
    }


def _action(space, step):
    if isinstance(space, gymnasium.spaces.Dict):
        thermal = (np.arange(space["thermal"].n) + step // 5) % 7 > 0
        return {"storage": _action(space["storage"], step), "thermal": thermal.astype(np.int8)}
    if isinstance(space, gymnasium.spaces.Box):
        wave = np.sin(step / 3 + np.arange(space.shape[0]) / 2)
        return np.clip(1.3 * wave, -1, 1).round(3).astype(np.float32)
    return step // 2 * 5 % (space.n if isinstance(space, gymnasium.spaces.Discrete) else space.nvec)


def optima(task):
    weeks = [*load_task(task).optima("validation"), *load_task(task).optima("test")]
    return np.array([[week.cost, week.bound, week.cost_without_storage] for week in weeks])


def _write_prices():
    quarter = np.arange(3 * 96)
    price = (
        80 + 55 * np.sin(quarter * np.pi / 24) + 25 * np.cos(quarter * np.pi / 48) + 9 * np.sin(quarter * 1.3)
    )
    time = pd.date_range("2025-10-06", periods=len(quarter), freq="15min")
    pd.DataFrame({"time": time, "price": price.round(2)}).to_csv("synthetic_prices.csv", index=False)


def _agent():
    from stable_baselines3 import PPO

    from baselines.policies import play_policy, save_agent

    scenario = load_task("market-v1").weeks("validation")[0]
    env = for_learning(gymnasium.make("PumpedStorageMarket-v0", task="market-v1"))
    model = PPO("MlpPolicy", env, seed=0, n_steps=64, policy_kwargs={"net_arch": [4]}, device="cpu")
    return play_policy(save_agent(model, "agent"), scenario).schedule.storage_mw.round(4).tolist()


def main():
    shutil.rmtree(SAVED, ignore_errors=True)
    SAVED.mkdir()
    shutil.copy(Path(psu_env.__file__).parents[1] / "scripts/benchmarks/four_units.toml", SAVED)
    os.chdir(SAVED)  # so that the saved files name no folder
    _write_prices()
    day = "--step", 15, "--hours", 24, "--effort", 2
    days = "--step", 60, "--forecast", "auction", "--horizon", 36, "--effort", 0.5
    figures = {
        "solve": json.loads(psu("solve", *PLANT, *day, "--json", "--out", "solve").stdout),
        "backtest": json.loads(psu("backtest", *PLANT, *days, "--json", "--out", "backtest").stdout),
        "agent_mw": _agent(),
    }
    for drawn in (*SAVED.glob("*/report.html"), *SAVED.glob("*/*.png")):
        drawn.unlink()
    arrays = {f"{task}.optima": optima(task) for task in TASK_NAMES}
    for task in TASK_NAMES:
        for wrapped in (False, True):
            arrays |= {f"{task}.{wrapped}.{key}": values for key, values in episode(task, wrapped).items()}
    np.savez_compressed("episodes.npz", **arrays)
    Path("figures.json").write_text(json.dumps(figures) + "\n")
    modules = [*MODULES, "psu_env.tasks", "psu_env.outlook", "baselines.backtest"]
    Path("surface.json").write_text(json.dumps(surface(modules)) + "\n")


if __name__ == "__main__":
    main()
