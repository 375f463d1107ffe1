"""A wrapper's rule on an environment whose episodes vary: each copy gets the rule of the problem it plays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from psu_env.core.layout import Array
from psu_env.envs.simulator import Simulator
from psu_env.envs.varying import Part, VaryingSimulator, of_copies
from psu_env.errors import InputError

Rule = TypeVar("Rule")


def rule_for(kind: Callable[..., Rule], env: Any, *arguments: Any) -> Rule:
    """One of `psu_env.wrappers.rules` for an environment. If episodes do not vary, it is that rule."""
    simulator = getattr(env.unwrapped, "simulator", None)
    if not isinstance(simulator, Simulator):
        raise InputError(f"{env} is not a psu-env environment, single or native vector; wrap one of those")
    varying = env.unwrapped.varying
    if varying is None:
        return kind(env, simulator, *arguments)
    stand_in = _OfEachCopy if hasattr(env.unwrapped, "num_envs") else _OfThisEpisode
    return cast(Rule, stand_in(kind, env, arguments, varying))


class _Varying:
    def __init__(self, kind: Any, env: Any, arguments: tuple[Any, ...], varying: VaryingSimulator) -> None:
        self._kind, self._env, self._arguments, self._varying = kind, env, arguments, varying
        self._first = kind(env, varying, *arguments)

    def _rule_of(self, part: Part) -> Any:
        if self not in part.rules:
            part.rules[self] = self._kind(self._env, part.simulator, *self._arguments)
        return part.rules[self]


class _OfThisEpisode(_Varying):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as pickle asks, before there is anything to pass it on to
            raise AttributeError(name)
        return getattr(self._rule_of(self._varying.parts[0]), name)


class _OfEachCopy(_Varying):
    """A method runs on each part's rule, with its rows. Other attributes are the first scenario's."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not callable(value := getattr(self._first, name)):
            return value
        return partial(
            self._call, name, [(self._rule_of(part), part.members) for part in self._varying.parts]
        )

    def _call(self, name: str, rules: list[tuple[Any, Array]], *arguments: Any) -> Any:
        copies = self._varying.copies
        for given in arguments:
            for rows in given.values() if isinstance(given, Mapping) else [given]:
                if np.shape(rows)[:1] != (copies,):
                    raise InputError(
                        f"the action has shape {np.shape(rows)}; give a row for each of {copies} copies"
                    )
        results = [
            getattr(rule, name)(*(of_copies(given, members) for given in arguments))
            for rule, members in rules
        ]
        return _joined(results, np.concatenate([members for _, members in rules]).argsort())


def _joined(results: list[Any], order: Array) -> Any:
    """The parts' results, which are arrays by copy or tuples or dicts of such, in the order of the copies."""
    if isinstance(results[0], tuple):
        return tuple(_joined(list(alike), order) for alike in zip(*results, strict=True))
    if isinstance(results[0], Mapping):
        return {name: _joined([result[name] for result in results], order) for name in results[0]}
    return np.concatenate(results)[order]
