"""Policies' episodes as a Minari dataset, for offline learning. It needs the `minari` extra."""

from __future__ import annotations

import json
import shutil
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import gymnasium
import numpy as np

from baselines.benchmark.weeks import can_split
from baselines.policies.episode import play_policy
from baselines.policies.loading import load_policy, policy_label
from baselines.policies.planning import Optimum
from baselines.policies.protocol import LOOKAHEAD_H
from psu_env.core.layout import Array
from psu_env.envs import ENV_IDS
from psu_env.envs.simulator import INFO_KEYS
from psu_env.episodes import week_starts, whole_number
from psu_env.errors import InputError
from psu_env.files.scenario.as_json import scenario_to_json
from psu_env.outlook import Outlook
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.scenario.limits import HOURS
from psu_env.scenario.rows import with_rows_from

try:
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path
except ImportError as error:
    raise ImportError(
        'baselines.offline needs Minari; in a checkout of psu-env, run pip install ".[minari]"'
    ) from error

__all__ = ["export_minari"]


def export_minari(
    dataset_id: str,
    scenario: Scenario,
    policies: Iterable[Any] | Mapping[str, Any] = ("milp", "threshold"),
    *,
    split: str | None = None,
    weeks: int | None = None,
    seed: int = 0,
    lookahead_h: int = LOOKAHEAD_H,
    forecast_error: float | None = None,
    effort: float | None = None,
    time_limit: float | None = None,
    **metadata: Any,
) -> minari.MinariDataset:
    """Write a local dataset with an episode for each policy and each of a split's first `weeks`.

    `split` is "train" by default, or "all" on a series too short to split. The dataset holds no value of any
    other week, and its environment draws only these.

    Policies are anything that `load_policy` takes; `effort` (20) or `time_limit` is for each week of "milp".
    Actions are what was delivered, in float64, so they replay exactly in the recovered environment, which
    needs no wrapper and no file. `metadata`, such as `author`, goes to `minari.create_dataset_from_buffers`.
    """
    _check_free(dataset_id)
    optimum = Optimum(time_limit=time_limit, effort=effort)
    seed = whole_number("the seed", seed, 0, 2**32 - 1)
    if not isinstance(policies, Mapping):
        one = isinstance(policies, str) or not isinstance(policies, Iterable)
        policies = {policy_label(policy): policy for policy in ([policies] if one else policies)}
    if not policies:
        raise InputError("no policy was given; give one or more, such as 'milp'")
    players = {
        name: optimum if policy == "milp" else load_policy(policy) for name, policy in policies.items()
    }
    split = split or ("train" if can_split(scenario) else "all")
    count = None if weeks is None else whole_number("weeks", weeks, 1, HOURS)
    rows = week_starts(scenario, split)[:count]
    exported = _with_only(scenario, rows)
    sight: dict[str, Any] = {"lookahead_h": lookahead_h, "forecast_error": forecast_error}
    embedded = json.loads(scenario_to_json(exported))
    env = gymnasium.make(ENV_IDS[scenario.grid], scenario=embedded, split=rows.tolist(), **sight)

    buffers, labels = [], []
    for name, player in players.items():
        for row in rows.tolist():
            # Not `window`: the recording environment keeps even a dated outage at the same hours.
            week = replace(exported, start_row=row)
            week_seed = seed + week.start_row
            schedule = play_policy(player, week, seed=week_seed, **sight).schedule
            buffers.append(_recorded(env, schedule, week_seed, week.start_row))
            labels.append({"policy": name, "sees_future": bool(player.sees_future)})

    _check_free(dataset_id)  # again: the solves take long, and a failure below removes the folder
    defaults = {
        "algorithm_name": ", ".join(players),
        "description": f"Pumped-storage schedules for weeks of {scenario.name}, split {split}.",
        "requirements": [f"psu-env>={version('psu-env')}"],
    }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")  # optional metadata
            dataset = minari.create_dataset_from_buffers(
                dataset_id, buffers, env, action_space=_in_float64(env.action_space), **defaults | metadata
            )
        dataset.storage.update_episode_metadata(labels)
    except BaseException:
        shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)  # or its id would stay taken
        raise
    return dataset


def _with_only(scenario: Scenario, start_rows: Array) -> Scenario:
    """The scenario with every series blanked outside some windows. The rows keep their places and times.

    A blanked row takes the next kept value, so a forecast that repeats the day before a window starts flat.
    """
    length = len(scenario.series)
    kept = (start_rows[:, None] + np.arange(scenario.steps)).ravel()
    kept.sort()
    source = kept[kept.searchsorted(np.arange(length)).clip(max=len(kept) - 1)]

    # The scales would otherwise follow the blanks.
    scenario = replace(scenario, typical_value=Outlook(scenario).typical_value)
    return with_rows_from(scenario, source, int(start_rows[0]))


def _check_free(dataset_id: str) -> None:
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"{dataset_id!r} is not a Minari id; give one such as 'psu/train-v0'") from None
    if get_dataset_path(dataset_id).exists():
        raise InputError(
            f"dataset {dataset_id} exists; give another version, or remove it with minari.delete_dataset"
        )


def _recorded(env: Any, schedule: Schedule, seed: int, start_row: int) -> EpisodeBuffer:
    options = {"start_row": start_row}
    first_observation, first_info = env.reset(seed=seed, options=options)
    actions, steps = [], []
    for step in range(schedule.steps):
        actions.append(env.unwrapped.action_for(*schedule.row(step)))
        steps.append(env.step(actions[-1]))
    observations, rewards, terminations, truncations, infos = map(list, zip(*steps, strict=True))
    is_dict = isinstance(actions[0], dict)
    return EpisodeBuffer(
        seed=seed,
        options=options,
        observations=[first_observation, *observations],
        actions={part: [action[part] for action in actions] for part in actions[0]} if is_dict else actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
        infos={key: np.array([info[key] for info in (first_info, *infos)]) for key in INFO_KEYS},
    )


def _in_float64(space: Any) -> gymnasium.Space:
    if isinstance(space, gymnasium.spaces.Dict):
        return gymnasium.spaces.Dict(storage=_in_float64(space["storage"]), thermal=space["thermal"])
    return gymnasium.spaces.Box(-1.0, 1.0, space.shape, np.float64)
