"""Stable-Baselines3 models as policies. A JSON file beside a model says how its environment was made."""

from __future__ import annotations

import functools
import importlib
import json
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from baselines.policies.protocol import WrapperSpec, wrapper_arguments
from baselines.policies.trained_on import normalized, training_notes
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.files.atomic import atomic_folder, record_input

FORMAT = 1
_PACKAGES = dict.fromkeys(("A2C", "DDPG", "PPO", "SAC", "TD3"), "stable_baselines3") | dict.fromkeys(
    ("ARS", "CrossQ", "MaskablePPO", "RecurrentPPO", "TQC", "TRPO"), "sb3_contrib"
)
# With no JSON file the algorithm is told by its policy's module. Any that shares the policy can play it.
_BY_POLICY_MODULE = {
    "maskable": "MaskablePPO",
    "recurrent": "RecurrentPPO",
    "crossq": "CrossQ",
    "ars": "ARS",
    "tqc": "TQC",
    "sac": "SAC",
    "td3": "TD3",
    "common": "PPO",
}


def save_agent(
    model: Any,
    path: str | os.PathLike[str],
    *,
    wrappers: Sequence[WrapperSpec] | None = None,
    lookahead_h: int | None = None,
    price_scale: float | None = None,
    observe: Sequence[str] | None = None,
) -> Path:
    """Write `NAME.zip` and `NAME.json`, and return the first.

    The JSON file says what the model was trained with, and holds the statistics of a `VecNormalize`. What is
    not given is read from the model's environment. If that is in another process, or the model has none,
    `wrappers` and `lookahead_h` must be given.
    """
    file, trained = _zip_path(path), training_notes(model)
    known = [kind.__name__ for kind in type(model).__mro__ if kind.__name__ in _PACKAGES]
    if "wrappers" not in trained and (wrappers is None or lookahead_h is None):
        raise InputError(
            "save_agent cannot see the environment that the model was trained in; give wrappers= (names "
            "from psu_env.wrappers, or [] for none) and lookahead_h=, and any price_scale= or observe="
        )
    wrappers = trained["wrappers"] if wrappers is None else wrappers
    notes = trained | {
        "format": FORMAT,
        "algorithm": known[0] if known else None,
        "lookahead_h": trained["lookahead_h"] if lookahead_h is None else lookahead_h,
        "price_scale": trained.get("price_scale") if price_scale is None else price_scale,
        "observe": trained.get("observe") if observe is None else list(observe),
        "wrappers": [
            {"name": name, "kwargs": keywords} if keywords else name
            for name, keywords in wrapper_arguments(wrappers).items()
        ],
    }
    with atomic_folder(file.parent) as staging:
        model.save(staging / file.name)
        (staging / file.name).with_suffix(".json").write_text(json.dumps(notes, indent=2) + "\n")
    return file


class Agent:
    """Acts deterministically, with action masks where the model takes them."""

    sees_future = False

    def __init__(self, model: Any, notes: Mapping[str, Any] | None = None, file: Path | None = None) -> None:
        self._model, self._file = model, file
        if notes is None:
            notes = training_notes(model)
            if "wrappers" not in notes and getattr(model, "env", None) is not None:
                raise InputError(
                    "the agent's environment is in another process, so its wrappers cannot be seen; "
                    "save it with save_agent, naming them, and give the file"
                )
        self._notes = notes
        discrete = isinstance(model.action_space, gymnasium.spaces.MultiDiscrete)
        self.wrappers = notes.get("wrappers", ["DiscretePlants"] * discrete)
        self.lookahead_h, self.price_scale = notes.get("lookahead_h"), notes.get("price_scale")
        self.observe = notes.get("observe")

    def __reduce__(self) -> tuple[Any, ...]:
        return (Agent, (self._model, self._notes)) if self._file is None else (load_agent, (self._file,))

    def reset(self, env: Any) -> None:
        self._env, self._memory = env, None
        names, thermal_names = env.get_wrapper_attr("observation_names"), env.unwrapped.scenario.thermal_names
        (size,) = self._model.observation_space.shape
        self._entries = np.arange(len(names))
        if size != len(self._entries):  # trained in merit order, it does not see the thermal units
            thermal = {
                f"{name}.{part}" for name in thermal_names for part in ("on", "locked", "output", "cooled")
            }
            self._entries = np.flatnonzero([name not in thermal for name in names])
        if size != len(self._entries):
            raise InputError(
                f"the agent observes {size} entries and this environment has {len(names)}; "
                "give the scenario and look-ahead that it was trained on, or save it with save_agent"
            )

    def act(self, observation: Array) -> Any:
        masks = {}
        if "Maskable" in type(self._model.policy).__name__:
            masks["action_masks"] = self._env.get_wrapper_attr("action_masks")()
        seen = observation[self._entries]
        if "normalize" in self._notes:
            seen = normalized(seen, self._notes["normalize"])
        action, self._memory = self._model.predict(seen, state=self._memory, deterministic=True, **masks)
        return action


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Stable-Baselines3 unpickles parts of the file, so load only agents that you trust."""
    file = _zip_path(path)
    if not file.is_file():
        raise InputError(f"policy {file}: there is no such file; give the path of a saved agent")
    record_input(file)
    notes, stamp = _read_notes(file.with_suffix(".json")), file.stat()
    model = _load_model(file.resolve(), notes.get("algorithm"), stamp.st_mtime_ns, stamp.st_size)
    if not notes and _saw_normalized(model):
        raise InputError(
            f"policy {file}: was trained in VecNormalize, whose statistics a .zip does not hold; "
            "save it with save_agent"
        )
    return Agent(model, notes, file.resolve())


def _saw_normalized(model: Any) -> bool:
    """A model keeps its last observation both as it saw it and as it was before any `VecNormalize`."""
    original = getattr(model, "_last_original_obs", None)
    return original is not None and not np.array_equal(original, model._last_obs)


def _zip_path(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    return file if file.suffix.lower() == ".zip" else Path(f"{file}.zip")


def _read_notes(file: Path) -> dict[str, Any]:
    if not file.exists():
        return {}
    record_input(file)
    try:
        notes = json.loads(file.read_bytes())
        if notes["format"] > FORMAT:
            raise InputError(f"has format {notes['format']}, which needs a newer psu-env")
        if notes.get("algorithm") not in (None, *_PACKAGES):
            raise InputError(f"its algorithm is none of {', '.join(_PACKAGES)}")
        wrapper_arguments(notes.get("wrappers", ()))
        if "normalize" in notes:
            normalized(np.zeros(1), notes["normalize"])
    except (InputError, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file}: does not describe an agent ({error}); write it with save_agent") from None
    return notes


@functools.lru_cache(maxsize=8)
def _load_model(file: Path, algorithm: str | None, *_version: int) -> Any:
    try:
        if algorithm is None:
            with zipfile.ZipFile(file) as archive:
                module = json.loads(archive.read("data"))["policy_class"]["__module__"].split(".")
            algorithm = next((name for part, name in _BY_POLICY_MODULE.items() if part in module), "PPO")
        package = importlib.import_module(_PACKAGES[algorithm])
        # Playing needs no replay buffer, which would otherwise be allocated at its full size.
        return getattr(package, algorithm).load(file, device="cpu", custom_objects={"buffer_size": 1})
    except ImportError as error:
        raise InputError(f"policy {file}: needs {error.name}; install psu-env[sb3]") from None
    except Exception as error:
        raise InputError(
            f"policy {file}: cannot be loaded ({type(error).__name__}: {error}); "
            "give a model that Stable-Baselines3 saved"
        ) from error
