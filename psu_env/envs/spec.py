"""An environment's `spec` as JSON, whatever the environment was made from."""

from __future__ import annotations

import json
import os
import warnings
from copy import copy
from dataclasses import fields
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from psu_env.envs.arguments import loader_keywords, resolve_all
from psu_env.errors import InputWarning
from psu_env.registration import ENV_IDS


class PortableSpec(EnvSpec):
    """Writes a path as text. A `Scenario`, an array or a table is written as the whole scenario."""

    def to_json(self) -> str:
        portable = copy(self)
        try:
            portable.kwargs = json.loads(json.dumps(self.kwargs, default=_plain))
        except TypeError:
            portable.kwargs = json.loads(json.dumps(self._with_scenario_embedded(), default=_plain))
        return EnvSpec.to_json(portable)

    def _with_scenario_embedded(self) -> dict[str, Any]:
        from psu_env.files.scenario.as_json import scenario_to_json

        shaping = [*loader_keywords(), "synthetic_weeks", "synthetic_seed"]
        grid: Any = next((grid for grid, name in ENV_IDS.items() if name == self.id), None)
        keywords = {
            name: value for name, value in self.kwargs.items() if name in [*shaping, "split", "scenarios"]
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # given when the environment was made
            problems = resolve_all(self.kwargs.get("scenario"), grid, keywords)
        others = {name: value for name, value in self.kwargs.items() if name not in shaping}
        embedded = [json.loads(scenario_to_json(scenario)) for scenario, _ in problems]
        return others | ({"scenarios": embedded} if keywords.get("scenarios") else {"scenario": embedded[0]})


class HasPortableSpec:
    """Gymnasium sets `spec` on an environment after making it."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        self._spec = given and PortableSpec(
            **{f.name: getattr(given, f.name) for f in fields(given) if f.init}
        )


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} is not JSON")
