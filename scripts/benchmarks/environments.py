"""The environments' speed beside CartPole-v1's or another checkout's, and their memory over a million steps.

    python scripts/benchmarks/environments.py [--seconds S] [--copies N] [--memory-steps N]
    python scripts/benchmarks/environments.py --against PATH

Every environment is made by `gymnasium.make` or `make_vec` and plays random actions, drawn beforehand, with
its resets. Random actions are the slow case: most of their requests are adjusted. Contestants take turns,
and a figure is the median of the rounds, by the clock. CartPole's vector environment has one
thread, so ours is shown with one too. With --against, each checkout runs in a process of its own, and the two
take turns, timed in processor seconds.
The exit status is 1 if memory grows, or an environment is slower than it must be.
"""

from __future__ import annotations

import argparse
import gc
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, TypeAlias

import gymnasium
import numpy as np

import psu_env
from psu_env import wrappers
from psu_env.envs import ENV_IDS, PumpedStorageVectorEnv

Play: TypeAlias = Callable[[], int]  # plays a while, and returns the number of steps

ROUNDS = 7
LEAST_RATIOS = {  # to CartPole-v1
    "merit-order": 0.5,
    "commitment": 0.25,
    "merit-order, training wrappers": 0.25,
    "merit-order, vector": 0.5,
    "commitment, vector": 0.15,
}
LEARNERS = 256  # copies in the training wrappers
LEAST_RATIO_TO_OTHER = 0.85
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


def steps_per_second(play: Play, seconds: float, clock: Callable[[], float] = time.perf_counter) -> float:
    began, steps = clock(), play()
    while clock() - began < seconds:
        steps += play()
    return steps / (clock() - began)


def singles() -> dict[str, Play]:
    env = wrappers.WaterValueShaping(wrappers.EndTargetGuard(gymnasium.make(ENV_IDS["merit-order"])))
    plays = {grid: single(gymnasium.make(env_id)) for grid, env_id in ENV_IDS.items()}
    return plays | {
        "merit-order, training wrappers": single(wrappers.DiscretePlants(wrappers.PriceFeatures(env)))
    }


def vectors(copies: int) -> dict[str, Play]:
    plays = {f"{grid}, vector": vector(gymnasium.make_vec(name, copies)) for grid, name in ENV_IDS.items()}
    alone = gymnasium.make_vec(ENV_IDS["merit-order"], copies, threads=1)
    exact = gymnasium.make_vec(ENV_IDS["merit-order"], LEARNERS)
    forecast = gymnasium.make_vec(ENV_IDS["merit-order"], LEARNERS, forecast="synthetic", split="train")
    return plays | {
        "merit-order, vector, one thread": vector(alone),
        f"{LEARNERS} copies, for_learning": vector(wrappers.for_learning(exact)),
        "the same, under a forecast": vector(wrappers.for_learning(forecast)),
    }


def masked(envs: Any) -> Play:
    """A random choice among those that are open, as an agent with masks begins."""
    ends = envs.single_action_space.nvec.cumsum()
    weights = np.random.default_rng(0).uniform(0.1, 1, (13, envs.num_envs, ends[-1]))
    envs.reset(seed=0)

    def play() -> int:
        for step in range(169):
            plants = np.split(weights[step % 13] * envs.action_masks(), ends[:-1], axis=1)
            envs.step(np.stack([choices.argmax(axis=1) for choices in plants], axis=1))
        return 169 * envs.num_envs

    play()
    return play


def print_row(name: str, rates: list[float], others: list[float], least: float) -> bool:
    ratio = median(rate / other for rate, other in zip(rates, others, strict=True))
    print(
        f"{name:36}{median(rates):12,.0f}{median(others):12,.0f}{ratio:8.3f}{'  too slow' * (ratio < least)}"
    )
    return ratio >= least


def race(title: str, rival: Play, entrants: dict[str, Play], seconds: float) -> list[bool]:
    plays = {"rival": rival} | entrants
    rounds = [{name: steps_per_second(play, seconds) for name, play in plays.items()} for _ in range(ROUNDS)]
    print(f"\n{title:36}{'steps/s':>12}{'CartPole':>12}{'ratio':>8}")
    rates = {name: [figures[name] for figures in rounds] for name in plays}
    return [print_row(name, rates[name], rates["rival"], LEAST_RATIOS.get(name, 0)) for name in entrants]


def serve(copies: int, seconds: float) -> None:
    """Say where the code is from and what can be timed, then time each name that is read."""
    plays = singles() | vectors(copies)
    print(Path(psu_env.__file__).resolve().parents[1], *plays, sep="\t", flush=True)
    for name in sys.stdin:
        print(steps_per_second(plays[name.strip()], seconds, time.process_time), flush=True)


def race_against(other: Path, copies: int, seconds: float) -> list[bool]:
    command = [sys.executable, __file__, "--serve", f"--copies={copies}", f"--seconds={seconds}"]
    servers: list[Any] = []
    try:
        for checkout in (Path(__file__).resolve().parents[2], other.resolve()):
            path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            servers.append(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **pipes))
            source, *names = servers[-1].stdout.readline().strip().split("\t")
            if source != str(checkout):
                sys.exit(f"error: {checkout} is not a checkout of psu-env that runs here")

        def rate(server: Any, name: str) -> float:
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        print(f"{'steps/s':36}{'this':>12}{'other':>12}{'ratio':>8}")
        met = []
        for name in names:
            ours, theirs = zip(*([rate(s, name) for s in servers] for _ in range(2 * ROUNDS)), strict=True)
            met.append(print_row(name, list(ours), list(theirs), LEAST_RATIO_TO_OTHER))
        return met
    finally:
        for server in servers:
            server.communicate()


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
    parser.add_argument("--against", type=Path, metavar="PATH", help="compare with another checkout")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        serve(given.copies, given.seconds)
        return 0
    if given.against:
        return 0 if all(race_against(given.against, given.copies, given.seconds)) else 1

    alone = singles()
    print(f"{'Memory':36}{'steps':>12}{'MB':>8}{'growth':>8}{'blocks':>8}")
    met = [memory_is_flat(grid, alone[grid], given.memory_steps) for grid in ("merit-order", "commitment")]
    drawing = gymnasium.make_vec(ENV_IDS["merit-order"], 16, split="train", forecast_error=0.05)
    met.append(memory_is_flat("16 copies, drawn weeks", vector(drawing), given.memory_steps))
    met += race("One environment", single(gymnasium.make("CartPole-v1")), alone, given.seconds)

    threads = PumpedStorageVectorEnv(given.copies).simulator.threads
    title = f"{given.copies:,} copies, {threads} thread(s)"
    rival = vector(gymnasium.make_vec("CartPole-v1", given.copies, "vector_entry_point"))
    task = wrappers.for_learning(gymnasium.make_vec(ENV_IDS["market"], LEARNERS, task="market-v1"))
    entrants = vectors(given.copies) | {"the same, market-v1 with masks": masked(task)}
    met += race(title, rival, entrants, given.seconds)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
