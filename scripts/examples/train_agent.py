"""Train an agent on the CPU, save it, and score it against the optimum on weeks that it has not seen.

    python scripts/examples/train_agent.py --load year.csv --out agent

It needs the `sb3` extra. With no file it trains and scores on synthetic weeks.
"""

import argparse
import time
from typing import Any

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

import psu_env
from baselines.benchmark import run_benchmark
from baselines.policies import save_agent
from baselines.policies.planning import solve_limits
from psu_env.envs import ENV_IDS
from psu_env.episodes import synthetic_scenario
from psu_env.files.atomic import check_writable
from psu_env.files.scenario.built_in import built_in_names
from psu_env.sb3 import VecEnvAdapter
from psu_env.wrappers import vector

LOOKAHEAD_H = 48
GROUP = 8  # copies that play the same week side by side
ENTROPY = 0.15
STEPS = {"ppo": 5_000_000, "sac": 300_000}
# Innermost first. The guard lands on the end target, and shaping pays for water when it is stored.
WRAPPERS = ["EndTargetGuard", "WaterValueShaping", "PriceFeatures"]


def training_env(problem: dict[str, Any], wrappers: list[str], copies: int, group: int = 1) -> VecEnv:
    name = ENV_IDS[problem["scenario"].grid]
    envs = gymnasium.make_vec(name, copies, split="train", lookahead_h=LOOKAHEAD_H, **problem)
    for name in wrappers:
        envs = getattr(vector, name)(envs)
    adapted = VecEnvAdapter(envs, stagger=True, group=group)
    return VecNormalize(VecMonitor(adapted), norm_obs=False, gamma=0.95)  # scales the rewards only


class UnitCounts(torch.nn.Module):
    """Logits that are a parabola in the number of units, on each side of idle.

    What is learnt about running two units then carries over to three, which it does not with free logits.
    """

    basis: torch.Tensor

    def __init__(self, inputs: int, choices: list[int]) -> None:
        super().__init__()
        blocks = []
        for units in (count // 2 for count in choices):
            running = torch.arange(-units, units + 1.0)
            sides = torch.stack([running.clamp(min=0), running.clamp(max=0)])
            blocks.append(torch.vstack([running, sides, sides**2 / units]))
        self.register_buffer("basis", torch.block_diag(*blocks))
        self.linear = torch.nn.Linear(inputs, len(self.basis))
        torch.nn.init.orthogonal_(self.linear.weight, gain=0.01)
        torch.nn.init.zeros_(self.linear.bias)

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        return self.linear(latent) @ self.basis


class MaskableCountsPolicy(MaskableActorCriticPolicy):
    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        choices = self.action_space.nvec.tolist()  # type: ignore[attr-defined]
        self.action_net = UnitCounts(self.mlp_extractor.latent_dim_pi, choices)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5)


class CompareInGroups(BaseCallback):
    """Judges an action against the other copies in the same week and hour, to take out the week's luck."""

    model: MaskablePPO

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        rollout = self.model.rollout_buffer
        advantages = rollout.advantages.reshape(rollout.buffer_size, -1, GROUP)
        advantages -= advantages.mean(axis=2, keepdims=True)
        rollout.returns = rollout.values + rollout.advantages
        self.model.ent_coef = ENTROPY * max(1 - self.num_timesteps / self.locals["total_timesteps"], 0)


def train_ppo(problem: dict[str, Any], wrappers: list[str], steps: int, seed: int) -> MaskablePPO:
    model = MaskablePPO(
        MaskableCountsPolicy,
        training_env(problem, wrappers, copies=256, group=GROUP),
        learning_rate=lambda left: 2.5e-3 * max(left, 0),
        n_steps=16,
        batch_size=512,
        n_epochs=2,
        gamma=1.0,  # the goal is the week's cost: a saving on Sunday counts as much as one on Monday
        gae_lambda=0.88,
        policy_kwargs={"net_arch": [64, 64], "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
        verbose=1,
    )
    return model.learn(steps, CompareInGroups(), log_interval=100)


def train_sac(problem: dict[str, Any], wrappers: list[str], steps: int, seed: int) -> SAC:
    model = SAC(
        "MlpPolicy",
        training_env(problem, wrappers, copies=32),
        learning_rate=1e-3,
        buffer_size=min(steps, 1_000_000) + 32,
        policy_kwargs={"net_arch": [64, 64]},
        seed=seed,
        device="cpu",
        verbose=1,
    )
    return model.learn(steps, log_interval=200)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--algorithm", choices=STEPS, default="ppo", help="MaskablePPO, or SAC on the Box action"
    )
    parser.add_argument("--scenario", default="taipower", help="a built-in name or a TOML file")
    parser.add_argument("--load", help="a series of four or more weeks, for a merit-order grid")
    parser.add_argument("--prices", help="the same, for a market")
    parser.add_argument("--column", help="the column of that file to read")
    parser.add_argument("--step", type=int, help="minutes; 60")
    parser.add_argument(
        "--forecast", help="auction, persistence, synthetic, a column of that file, or a file"
    )
    parser.add_argument("--issued-at", help="the hour at which tomorrow's forecast is issued")
    parser.add_argument("--forecast-error", type=float, help="with no forecast, or a synthetic one")
    parser.add_argument("--hours", type=int, help="the length of an episode; a week by default")
    parser.add_argument("--steps", type=int, help=f"by default {STEPS}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="agent", help="writes OUT.zip and OUT.json")
    parser.add_argument("--weeks", type=int, help="score the first so many test weeks; 0 for none")
    parser.add_argument("--effort", type=float, help="for each week's MILP; 20")
    parser.add_argument("--time-limit", type=float, help="seconds for it instead")
    given = parser.parse_args(argv)
    if min(given.seed, given.weeks or 0, given.steps or 0) < 0:
        parser.error("--seed, --weeks and --steps cannot be negative")
    try:
        train_and_score(given)
    except psu_env.InputError as error:
        parser.exit(2, f"error: {error}\n")


def train_and_score(given: argparse.Namespace) -> None:
    check_writable(f"{given.out}.zip")
    limits = solve_limits(given.effort, given.time_limit)
    series = {"prices": given.prices, "load": given.load, "grid": "market" if given.prices else "merit-order"}
    series |= {name: getattr(given, name) for name in ("column", "forecast", "issued_at")}
    scenario = psu_env.load_scenario(
        given.scenario, step_min=given.step, hours=given.hours, warn_unused_rows=False, **series
    )
    if given.scenario in built_in_names() and not (given.load or given.prices):
        scenario = synthetic_scenario(scenario)

    torch.set_num_threads(1)  # so small a network gains nothing from more
    torch.distributions.Distribution.set_default_validate_args(False)
    discrete, began = given.algorithm == "ppo", time.process_time()
    wrappers = [*WRAPPERS, "DiscretePlants"] if discrete else WRAPPERS
    steps = STEPS[given.algorithm] if given.steps is None else given.steps
    problem = {"scenario": scenario, "forecast_error": given.forecast_error}
    model = (train_ppo if discrete else train_sac)(problem, wrappers, steps, given.seed)
    file = save_agent(model, given.out)
    minutes = (time.process_time() - began) / 60
    print(f"Saved {file}: {model.num_timesteps:,} steps on {scenario.name} in {minutes:.1f} CPU-minutes")
    if given.weeks == 0:
        return

    print("Scoring the test weeks; each is solved once, and its optimum cached")
    policies = {"agent": file, "threshold": "threshold"}
    result = run_benchmark(
        scenario, policies, weeks=given.weeks, forecast_error=given.forecast_error, workers=1, **limits
    )
    print(
        result.summary[["saving_operating", "saving_penalty", "share_of_optimum", "violations"]]
        .round(3)
        .to_string()
    )
    if result.errors:
        raise SystemExit("\n".join(result.errors.values()))


if __name__ == "__main__":
    main()
