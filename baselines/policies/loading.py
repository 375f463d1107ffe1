"""From a name, a `module:attribute`, a saved agent or a Python object to a `Policy`."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium

from baselines.policies.agents import Agent, load_agent
from baselines.policies.committing import CommittingProgramming
from baselines.policies.importing import import_file, prefer_folder
from baselines.policies.planning import DynamicProgramming, Optimum, RollingHorizon
from baselines.policies.protocol import Policy, wrapper_arguments
from baselines.policies.rules import Idle, Random, Threshold, TimeOfDay
from baselines.policies.stochastic import StochasticProgramming
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.files.atomic import record_input
from psu_env.messages import quoted, suggestion

_NAMED: dict[str, Callable[[], Policy]] = {
    "idle": Idle,
    "random": Random,
    "time-of-day": TimeOfDay,
    "threshold": Threshold,
    "dp": DynamicProgramming,
    "mpc": RollingHorizon,
    "sdp": StochasticProgramming,
    "milp": Optimum,
}
POLICY_NAMES = tuple(_NAMED)  # those that play on any grid
_NAMED["sdp-commit"] = CommittingProgramming
TUNED_NAMES = tuple(name for name, make in _NAMED.items() if hasattr(make, "tuned"))  # fitted on train weeks


def load_policy(given: Any) -> Policy:
    """Takes one of `POLICY_NAMES`, `module:attribute`, `file.py:attribute`, an agent's path or an object.

    An object may be a `Policy`, a class of them, a function of the observation or a Stable-Baselines3 model.
    """
    if not isinstance(given, str | os.PathLike):
        ready = isinstance(given, Policy) and not isinstance(given, type)  # a class has the members too
        return given if ready else _adapted(given, policy_label(given))
    text = os.fspath(given)
    if text in _NAMED:
        return _NAMED[text]()
    if text.lower().endswith(".zip") or (":" not in text and os.path.isfile(f"{text}.zip")):
        return load_agent(text)
    if ":" in text:
        return _Imported(text, Path.cwd())
    raise InputError(
        f"policy {quoted(text)} is not built in; {suggestion(text, tuple(_NAMED))} "
        "(your own is module:attribute, or a saved agent's .zip)"
    )


def policy_label(given: Any) -> str:
    """What to call a policy in a table."""
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return str(getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__))


def _adapted(given: Any, label: str) -> Policy:
    if isinstance(given, type):
        try:
            given = given()
        except Exception as error:
            raise InputError(
                f"policy {label}: making one with no arguments raised {type(error).__name__}: {error}; "
                "give an instance of the class"
            ) from error
    if hasattr(given, "predict") and hasattr(given, "action_space"):
        return Agent(given)
    if not callable(getattr(given, "act", given)):
        raise InputError(
            f"policy {label}: is a {type(given).__name__}; give a function of the observation, "
            "or an object with an act(observation) method"
        )
    return _Adapted(given)


class _Adapted:
    """Fills in what a function, or an object with only `act`, leaves out."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner
        self.sees_future = bool(getattr(inner, "sees_future", False))
        self.wrappers = getattr(inner, "wrappers", ())
        self.lookahead_h = getattr(inner, "lookahead_h", None)
        self.price_scale = getattr(inner, "price_scale", None)
        self.observe = getattr(inner, "observe", None)
        wrapper_arguments(self.wrappers)

    def reset(self, env: gymnasium.Env) -> None:
        if hasattr(self._inner, "reset"):
            self._inner.reset(env)

    def act(self, observation: Array) -> Any:
        return getattr(self._inner, "act", self._inner)(observation)


class _Imported(_Adapted):
    """Travels to a worker as its name and folder, so that the policy itself need not pickle."""

    def __init__(self, spec: str, folder: Path) -> None:
        self._source = spec, folder
        module_name, _, path = spec.rpartition(":")
        if not module_name or not path:
            raise InputError(
                f"policy {quoted(spec)}: give both parts of module:attribute, such as my_policy:act"
            )
        file = (folder / module_name).resolve() if module_name.endswith(".py") else None
        if file is not None and not file.is_file():
            raise InputError(f"policy {spec}: there is no file {file}; give the path of your policy's file")
        self._folder = folder if file is None else file.parent
        prefer_folder(self._folder)
        with redirect_stdout(sys.stderr):
            module = _module(spec, file or module_name, folder)
            if source := getattr(module, "__file__", None):
                record_input(Path(source))
            super().__init__(_adapted(_attribute(spec, module, path), spec))

    def reset(self, env: gymnasium.Env) -> None:
        prefer_folder(self._folder)  # for what it imports as it plays
        super().reset(env)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._source


def _module(spec: str, source: Path | str, folder: Path) -> ModuleType:
    try:
        return import_file(source) if isinstance(source, Path) else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(
                f"policy {spec}: there is no module {quoted(source)}; put it in {folder}, or install it"
            ) from None
        raise InputError(
            f"policy {spec}: importing {source} raised {type(error).__name__}: {error}; mend the module"
        ) from error


def _attribute(spec: str, module: ModuleType, path: str) -> Any:
    found = module
    for name in path.split("."):
        if not hasattr(found, name):
            known = [known for known in dir(found) if not known.startswith("_")]
            fix = suggestion(name, known) if known else "define it there"
            raise InputError(
                f"policy {spec}: {getattr(module, '__file__', module.__name__)} has no {path}; {fix}"
            )
        found = getattr(found, name)
    return found
