"""The environments' speed as ratios to CartPole-v1's in the same run, and their memory over a million steps.

    python scripts/benchmarks/environments.py [--seconds S] [--copies N] [--memory-steps N]

Every environment is made by `gymnasium.make` or `make_vec` and plays random actions, drawn beforehand, with
its resets. Random actions are the slow case: most of their requests are adjusted. Contestants take turns,
and a figure is the median of the rounds, by the clock. CartPole's vector environment has one
thread, so ours is shown with one too. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import gc
import resource
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any, TypeAlias

import gymnasium

from psu_env import wrappers
from psu_env.envs import ENV_IDS
from psu_env.envs.threads import split_copies

Play: TypeAlias = Callable[[], int]  # plays a while, and returns the number of steps

ROUNDS = 7
SINGLE_TARGETS = {"merit-order": 0.5, "commitment": 0.25}
VECTOR_TARGETS = {"merit-order": 0.25}
FLAT_MB = 2.0
FLAT_BLOCKS = 3000  # caches fill by about a third of this; a block lost in each episode would be twice it


def single(env: Any) -> Play:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(1000)]
    env.reset(seed=0)

    def play() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    play()
    return play


def vector(envs: Any) -> Play:
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(13)]
    envs.reset(seed=0)

    def play() -> int:
        for action in actions * 13:  # a week and its reset
            envs.step(action)
        return 169 * envs.num_envs

    envs.step(actions[0])
    return play


def steps_per_second(play: Play, seconds: float) -> float:
    began, steps = time.perf_counter(), play()
    while time.perf_counter() - began < seconds:
        steps += play()
    return steps / (time.perf_counter() - began)


def race(
    title: str, rival: Play, entrants: dict[str, Play], targets: dict[str, float], seconds: float
) -> bool:
    plays = {"CartPole-v1": rival} | entrants
    rounds = [{name: steps_per_second(play, seconds) for name, play in plays.items()} for _ in range(ROUNDS)]
    print(f"\n{title:36}{'steps/s':>12}{'ratio':>8}{'target':>8}")
    met = True
    for name in plays:
        ratio = median(rates[name] / rates["CartPole-v1"] for rates in rounds)
        missed = ratio < targets.get(name, 0)
        met &= not missed
        rate = median(rates[name] for rates in rounds)
        print(f"{name:36}{rate:12,.0f}{ratio:8.2f}{targets.get(name, ''):>8}{'  missed' * missed}")
    return met


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def memory_is_flat(name: str, play: Play, steps: int) -> bool:
    """Python's own count of blocks shows a leak that is still hidden under an earlier peak."""
    play()
    gc.collect()
    before_mb, before_blocks, done = peak_mb(), sys.getallocatedblocks(), 0
    while done < steps:
        done += play()
    gc.collect()
    grown_mb, grown_blocks = peak_mb() - before_mb, sys.getallocatedblocks() - before_blocks
    flat = grown_mb <= FLAT_MB and grown_blocks <= FLAT_BLOCKS
    print(f"{name:36}{done:12,}{before_mb:8.0f}{grown_mb:+8.1f}{grown_blocks:+8}{'  grows' * (not flat)}")
    return flat


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=0.2, help="at least, for each contestant in a round")
    parser.add_argument("--copies", type=int, default=4096)
    parser.add_argument("--memory-steps", type=int, default=1_000_000)
    given = parser.parse_args()

    singles = {grid: single(gymnasium.make(env_id)) for grid, env_id in ENV_IDS.items()}
    print(f"{'Memory':36}{'steps':>12}{'MB':>8}{'growth':>8}{'blocks':>8}")
    met = [memory_is_flat(grid, singles[grid], given.memory_steps) for grid in SINGLE_TARGETS]
    drawing = gymnasium.make_vec(ENV_IDS["merit-order"], 16, split="train", forecast_error=0.05)
    met.append(memory_is_flat("16 copies, drawn weeks", vector(drawing), given.memory_steps))

    env = wrappers.WaterValueShaping(wrappers.EndTargetGuard(gymnasium.make(ENV_IDS["merit-order"])))
    wrapped = "merit-order, training wrappers"
    singles[wrapped] = single(wrappers.DiscretePlants(wrappers.PriceFeatures(env)))
    rival = single(gymnasium.make("CartPole-v1"))
    met.append(race("One environment", rival, singles, SINGLE_TARGETS, given.seconds))

    vectors = {grid: vector(gymnasium.make_vec(env_id, given.copies)) for grid, env_id in ENV_IDS.items()}
    alone = gymnasium.make_vec(ENV_IDS["merit-order"], given.copies, threads=1)
    vectors["merit-order, one thread"] = vector(alone)
    threads = len(split_copies(given.copies, None))
    rival = vector(gymnasium.make_vec("CartPole-v1", given.copies, "vector_entry_point"))
    met.append(
        race(f"{given.copies:,} copies, {threads} thread(s)", rival, vectors, VECTOR_TARGETS, given.seconds)
    )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
