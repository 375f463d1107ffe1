"""Train an agent on the CPU, save it, and score it against the optimum on weeks that it has not seen.

    python scripts/examples/train_agent.py --task market-v1 --out agent
    python scripts/examples/train_agent.py --load year.csv --out agent

It needs the `sb3` extra. With no task and no file it trains and scores on synthetic weeks.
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
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

import psu_env
from baselines.benchmark import run_benchmark
from baselines.policies import save_agent
from baselines.policies.planning import solve_limits
from psu_env.envs import ENV_IDS
from psu_env.episodes import check_split, synthetic_scenario
from psu_env.files.atomic import check_writable
from psu_env.files.scenario.built_in import built_in_names
from psu_env.sb3 import VecEnvAdapter
from psu_env.scenario import GridKind
from psu_env.tasks import load_task
from psu_env.wrappers import vector

LOOKAHEAD_H = 48  # a task has its own
GROUP = 8  # copies that play the same week side by side
ENTROPY = 0.1
STEPS = {"ppo": 4_000_000, "sac": 300_000}
# Innermost first. The guard lands on the end target, and shaping pays for water when it is stored.
WRAPPERS = ["EndTargetGuard", "WaterValueShaping", "CorrectedForecast"]
SCENARIO_OPTIONS = (
    "scenario",
    "load",
    "prices",
    "column",
    "timezone",
    "step",
    "hours",
    "forecast",
    "issued_at",
)


def training_env(
    grid: GridKind, problem: dict[str, Any], copies: int, discrete: bool
) -> tuple[VecEnv, dict[str, Any]]:
    """The environment, and the keywords with which a policy reads its observations."""
    envs: Any = gymnasium.make_vec(ENV_IDS[grid], copies, split="train", **problem)
    simulator, names = envs.simulator, envs.observation_names
    wrappers, reading = WRAPPERS, {}
    if grid == "market":
        unit = simulator.typical_price / simulator.arguments.price_scale
        layout = {"names": names, "per_hour": simulator.scenario.steps_per_hour, "unit": unit}
        reading = {"features_extractor_class": PriceRanks, "features_extractor_kwargs": layout}
    else:  # a load must first be turned into its marginal cost
        wrappers = ["AutoCommitment"] * (grid == "commitment") + [*wrappers, "PriceFeatures"]
    for name in wrappers + ["DiscretePlants"] * discrete:
        envs = getattr(vector, name)(envs)
    adapted = VecMonitor(VecEnvAdapter(envs, stagger=True, group=GROUP if discrete else 1))
    return VecNormalize(adapted, norm_obs=False, gamma=0.95), reading  # scales the rewards only


class PriceRanks(BaseFeaturesExtractor):
    """Where the present price stands among the coming ones, in terms that are alike in calm and wild weeks.

    A store should sell in the dearest hours before its next refill, so what matters is how many of the next
    2, 3, ... 36 hours are cheaper than now, and how many differ by enough to pay for a round trip.
    """

    spans_h = (2, 3, 4, 6, 8, 11, 15, 19, 24, 30, 36)
    round_trip, fees = 0.78, 0.13  # rough figures will do; the second is a share of a typical price

    def __init__(self, space: Any, names: tuple[str, ...], per_hour: int, unit: float) -> None:
        super().__init__(space, 1)
        self.per_hour, self.unit, self.weeks_left = per_hour, unit, names.index("weeks_left")
        self.ahead = [index for index, name in enumerate(names) if name.startswith("price+")]
        self.fills = [index for index, name in enumerate(names) if name.endswith(".fill")]
        self.others = [index for index in range(len(names)) if index not in self.ahead]
        self._features_dim = self(torch.zeros(1, len(names))).shape[1]

    def forward(self, seen: torch.Tensor) -> torch.Tensor:
        prices, left_h = seen[:, self.ahead] / self.unit, 168 * seen[:, self.weeks_left, None]
        now, hourly = prices[:, :1], prices.unflatten(1, (-1, self.per_hour)).mean(dim=2)
        inside = (torch.arange(hourly.shape[1]) < (left_h - 0.01).clamp(min=0.5)).float()
        day = inside[:, :24] / inside[:, :24].sum(dim=1, keepdim=True)
        level = (day * hourly[:, :24]).sum(dim=1, keepdim=True)
        spread = (day * (hourly[:, :24] - level) ** 2).sum(dim=1, keepdim=True).sqrt() + 0.06
        spans = torch.tensor(self.spans_h)

        def hours_below(price: torch.Tensor) -> torch.Tensor:
            """For each span, a soft count of its hours below that price, less those above."""
            signs = torch.tanh(3 * (price - hourly) / spread) * inside
            return signs.cumsum(dim=1)[:, spans - 1] / (spans - 1).sqrt()

        features = [
            seen[:, self.others],
            6 * (seen[:, self.fills] - 0.5),
            2 * (left_h / 24).clamp(max=1) - 1,
            2 * (left_h / 6).clamp(max=1) - 2,
            (now - level) / spread,
            (4 * spread).log(),
            1.5 * (level - 1),
            ((hourly - now) / spread * inside)[:, 1:9].clamp(-3, 3),
            0.6 * hours_below(now),
            0.4 * hours_below(now * self.round_trip - self.fees) + 0.7,
            0.4 * hours_below((now + self.fees) / self.round_trip) - 0.7,
        ]
        return torch.cat(features, dim=1)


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


def train_ppo(grid: GridKind, problem: dict[str, Any], steps: int, seed: int) -> MaskablePPO:
    copies = 512 if steps >= 500_000 else 128  # a short run needs its updates sooner
    envs, reading = training_env(grid, problem, copies, discrete=True)
    model = MaskablePPO(
        MaskableCountsPolicy,
        envs,
        learning_rate=lambda left: 2e-3 * max(left, 0),
        n_steps=32,
        batch_size=1024,
        n_epochs=4,
        gamma=1.0,  # the goal is the week's cost: a saving on Sunday counts as much as one on Monday
        gae_lambda=0.95,
        policy_kwargs={"net_arch": [128, 128], "activation_fn": torch.nn.ReLU} | reading,
        seed=seed,
        device="cpu",
        verbose=1,
    )
    return model.learn(steps, CompareInGroups(), log_interval=25)


def train_sac(grid: GridKind, problem: dict[str, Any], steps: int, seed: int) -> SAC:
    envs, reading = training_env(grid, problem, copies=32, discrete=False)
    model = SAC(
        "MlpPolicy",
        envs,
        learning_rate=1e-3,
        buffer_size=min(steps, 1_000_000) + 32,
        policy_kwargs={"net_arch": [64, 64]} | reading,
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
    parser.add_argument("--task", help="a task's name, in place of the options of a scenario")
    parser.add_argument("--scenario", help="a built-in name or a TOML file; taipower")
    parser.add_argument("--load", help="a series of four or more weeks, for a merit-order grid")
    parser.add_argument("--prices", help="the same, for a market")
    parser.add_argument("--column", help="the column of that file to read")
    parser.add_argument("--step", type=int, help="minutes; by default those of the prices, or 60")
    parser.add_argument("--timezone", help="the local clock, which a forecast on a series in UTC needs")
    parser.add_argument(
        "--forecast", help="auction, persistence, synthetic, a column of that file, or a file"
    )
    parser.add_argument("--issued-at", help="the hour at which tomorrow's forecast is issued")
    parser.add_argument("--forecast-error", type=float, help="with no forecast, or a synthetic one")
    parser.add_argument("--hours", type=int, help="the length of an episode; a week by default")
    parser.add_argument("--steps", type=int, help=f"by default {STEPS}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="agent", help="writes OUT.zip and OUT.json")
    parser.add_argument("--split", choices=("test", "validation"), default="test", help="the weeks to score")
    parser.add_argument("--weeks", type=int, help="score the first so many of them; 0 for none")
    parser.add_argument("--effort", type=float, help="for each week's MILP; 20")
    parser.add_argument("--time-limit", type=float, help="seconds for it instead")
    given = parser.parse_args(argv)
    if min(given.seed, given.weeks or 0, given.steps or 0) < 0:
        parser.error("--seed, --weeks and --steps cannot be negative")
    try:
        train_and_score(given)
    except psu_env.InputError as error:
        parser.exit(2, f"error: {error}\n")


def own_scenario(given: argparse.Namespace) -> psu_env.Scenario:
    source = given.scenario or "taipower"
    series = {"prices": given.prices, "load": given.load, "grid": "market" if given.prices else "merit-order"}
    series |= {name: getattr(given, name) for name in ("column", "timezone", "forecast", "issued_at")}
    scenario = psu_env.load_scenario(
        source, step_min=given.step, hours=given.hours, warn_unused_rows=False, **series
    )
    has_no_file = source in built_in_names() and not (given.load or given.prices)
    return synthetic_scenario(scenario) if has_no_file else scenario


def train_and_score(given: argparse.Namespace) -> None:
    check_writable(f"{given.out}.zip")
    problem: dict[str, Any]
    if given.task is None:
        check_split(given.split)
        scenario, limits = own_scenario(given), solve_limits(given.effort, given.time_limit)
        name, grid = scenario.name, scenario.grid
        problem = {"scenario": scenario, "forecast_error": given.forecast_error, "lookahead_h": LOOKAHEAD_H}
    else:
        task, fixed = load_task(given.task), (*SCENARIO_OPTIONS, "forecast_error", "effort", "time_limit")
        task.refuse_changes(f"--{key}".replace("_", "-") for key in fixed if getattr(given, key) is not None)
        name, grid, problem, limits = task.name, task.grid, {"task": task.name}, {}

    torch.set_num_threads(1)  # so small a network gains nothing from more
    torch.distributions.Distribution.set_default_validate_args(False)
    began = time.process_time()
    steps = STEPS[given.algorithm] if given.steps is None else given.steps
    model = (train_ppo if given.algorithm == "ppo" else train_sac)(grid, problem, steps, given.seed)
    file = save_agent(model, given.out)
    minutes = (time.process_time() - began) / 60
    print(f"Saved {file}: {model.num_timesteps:,} steps on {name} in {minutes:.1f} CPU-minutes")
    if given.weeks == 0:
        return

    print(f"Scoring the {given.split} weeks" + "; each is solved once, and its optimum cached" * bool(limits))
    policies = {"agent": file, "threshold": "threshold"}
    result = run_benchmark(
        policies=policies, split=given.split, weeks=given.weeks, workers=1, **problem | limits
    )
    print(f"Both knew {result.protocol['known']}.")
    print(
        result.summary[["saving_operating", "saving_penalty", "share_of_optimum", "violations"]]
        .round(3)
        .to_string()
    )
    if result.errors:
        raise SystemExit("\n".join(result.errors.values()))


if __name__ == "__main__":
    main()
