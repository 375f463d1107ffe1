"""The rows of a benchmark: each a name, and one policy or several seeds of one method."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from itertools import chain, count
from typing import Any

from baselines.policies.loading import POLICY_NAMES, policy_label
from psu_env.errors import InputError
from psu_env.messages import quoted


def by_name(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, list[Any]]:
    """A policy that is given twice plays once. Two that would share a name are numbered."""
    teams: dict[str, list[Any]] = {}
    if isinstance(policies, Mapping):
        teams = {str(n): list(p) if isinstance(p, list | tuple) else [p] for n, p in policies.items()}
    else:
        one = isinstance(policies, str | os.PathLike) or not isinstance(policies, Iterable)
        for label, team in map(_named, [policies] if one else policies):
            names = chain([label], (f"{label} ({number})" for number in count(2)))
            teams[next(name for name in names if teams.get(name, team) == team)] = team
    if not teams:
        raise InputError(f"no policy was given; give your own, or any of {', '.join(POLICY_NAMES)}")
    for name, team in teams.items():
        if not team or "" in team:
            raise InputError(f"policy {quoted(name)} has an empty entry; give NAME=a.zip,b.zip")
    return teams


def _named(policy: Any) -> tuple[str, list[Any]]:
    """`NAME=a,b,c` names several, unless it is the path of a file with an equals sign in it."""
    parts = re.fullmatch(r"([^=/\\:]+)=(.*)", policy) if isinstance(policy, str) else None
    if parts and not any(map(os.path.isfile, (policy, f"{policy}.zip", policy.rpartition(":")[0]))):
        return parts[1], [part.strip() for part in parts[2].split(",")]
    return policy_label(policy), [policy]
