"""Record what the released commit 1891058 saves and does, into saved/.

Run it only with that commit's code on the path; the tests beside it hold all later code to the record:

    git worktree add ../released 1891058
    PYTHONPATH=../released:../released/scripts python tests/release/release_record.py
"""

import gzip
import importlib
import inspect
import json
import shutil
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import gymnasium
import numpy as np
import typer
from typer.testing import CliRunner

import psu_env
from psu_cli.main import app

SAVED = Path(__file__).parent / "saved"
BUILT_IN = ("taipower", "merchant")
FORMATS = ("csv", "tsv", "xlsx", "parquet", "nc")
MODULES = [
    "psu_env",
    "psu_env.envs",
    "psu_env.wrappers",
    "psu_env.wrappers.vector",
    "psu_env.episodes",
    "psu_env.sb3",
    "psu_env.plots",
    "psu_env.report",
    "baselines.offline",
    "baselines.milp",
    "baselines.repair",
    "baselines.policies",
    "baselines.benchmark",
    "baselines.study",
    "baselines.sweep",
]
# Stated outright, so that the record does not depend on the defaults.
PENALTIES = psu_env.Penalties(
    unserved_per_mwh=9e4, surplus_per_mwh=8e3, water_per_mm3=3e7, reserve_per_mwh=1.5e4
)
EPISODES = {
    "merit_order": ("PumpedStorage-v0", "taipower", {"grid": "merit-order", "reserve": 3000}, {}),
    "forecast": ("PumpedStorage-v0", "taipower", {"grid": "merit-order"}, {"forecast_error": 0.05}),
    "commitment": ("PumpedStorageCommitment-v0", "taipower", {}, {"lookahead_h": 6}),
    "market": ("PumpedStorageMarket-v0", "taipower", {"grid": "market", "start": 30}, {}),
    "merchant": ("PumpedStorageMarket-v0", "merchant", {"hours": 96}, {}),
    "drawn_week": ("PumpedStorageMarket-v0", "merchant", {}, {"split": "train", "synthetic_weeks": 4}),
}


def played(name):
    """An episode under fixed actions: what the environment returned at each step."""
    env_id, source, options, arguments = EPISODES[name]
    scenario = replace(psu_env.load_scenario(source, **{"hours": 36} | options), penalties=PENALTIES)
    env = gymnasium.make(env_id, scenario=scenario, **arguments)
    observations, rewards, costs, reasons = [env.reset(seed=3)[0]], [], [], []
    for hour in range(scenario.hours):
        wave = np.sin(hour / 3 + np.arange(len(scenario.unit_names)) / 2)
        action = np.clip(1.3 * wave, -1, 1).round(3).astype(np.float32)
        if scenario.grid == "commitment":
            thermal = (np.arange(len(scenario.fleet)) + hour // 5) % 7 > 0
            action = {"storage": action, "thermal": thermal.astype(np.int8)}
        observation, reward, terminated, _, info = env.step(action)
        observations.append(observation)
        rewards.append(reward)
        costs.append([info[key] for key in ("cost", "penalty", "reference_cost", "net_mw")] + [terminated])
        reasons.append(info["reasons"])
    names = env.unwrapped.observation_names
    record = dict(observations=observations, rewards=rewards, costs=costs, reasons=reasons, names=names)  # noqa: C408
    return {key: np.array(values) for key, values in record.items()}


def parameters(function):
    """Each parameter's name, and whether it may be given by position."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = [p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {p.name: p.kind is p.POSITIONAL_OR_KEYWORD for p in named}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-")
        for name, command in commands.items()
    }


def psu(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code in (0, 1), result.output
    return result


def surface(modules):
    names = {}
    for module_name in modules:
        module = importlib.import_module(module_name)
        for name in module.__all__:
            value = getattr(module, name)
            # Of the records that the product returns, users read the fields and make none themselves.
            is_returned = is_dataclass(value) and not {"scenario", "schedule"} & set(
                value.__module__.split(".")
            )
            names[f"{module_name}:{name}"] = (
                {"fields": [field.name for field in fields(value) if field.name[0] != "_"]}
                if is_returned
                else {"parameters": parameters(value)}
            )
    return {"names": names, "flags": flags()}


def _agent():
    from sb3_contrib import MaskablePPO

    from baselines.policies import play_policy, save_agent
    from psu_env.wrappers import DiscretePlants, EndTargetGuard

    scenario = psu_env.load_scenario("taipower", grid="merit-order", hours=12)
    env = DiscretePlants(EndTargetGuard(psu_env.make_env(scenario, lookahead_h=2)))
    model = MaskablePPO("MlpPolicy", env, seed=0, n_steps=64, policy_kwargs={"net_arch": [4]}, device="cpu")
    file = save_agent(model, SAVED / "agent", wrappers=["EndTargetGuard", "DiscretePlants"], lookahead_h=2)
    return play_policy(file, scenario).schedule.storage_mw.tolist()


def main():
    from psu_env.files.scenario_json import scenario_to_json  # where the release keeps it

    shutil.rmtree(SAVED, ignore_errors=True)
    for name in BUILT_IN:
        psu("init", SAVED / name, "--scenario", name)
        (SAVED / name / "scenario.schema.json").unlink()
        text = scenario_to_json(psu_env.load_scenario(name))
        (SAVED / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    solved = psu("solve", "--hours", 6, "--start", 4, "--time-limit", 20, "--json", "--out", SAVED / "result")
    (SAVED / "result" / "report.html").unlink()
    for ending in FORMATS:
        psu_env.write_schedule(psu_env.load_result(SAVED / "result").schedule, SAVED / f"schedule.{ending}")
    validated = psu("validate", SAVED / "schedule.csv", "--json")
    np.savez_compressed(
        SAVED / "episodes.npz",
        **{f"{name}.{key}": values for name in EPISODES for key, values in played(name).items()},
    )
    figures = {
        "solve": json.loads(solved.stdout),
        "validate": json.loads(validated.stdout),
        "variables": sorted(psu_env.load_result(SAVED / "result").dataset.variables),
        "agent_mw": _agent(),
    }
    (SAVED / "figures.json").write_text(json.dumps(figures) + "\n")
    (SAVED / "surface.json").write_text(json.dumps(surface(MODULES)) + "\n")


if __name__ == "__main__":
    main()
