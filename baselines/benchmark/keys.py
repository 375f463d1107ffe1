"""The keys under which optima and tuned rules are cached."""

from __future__ import annotations

from typing import Any

from baselines import sweep
from baselines.sweep.code_version import code_version
from psu_env.files.scenario.as_json import fingerprint
from psu_env.scenario import Scenario


def optimum_key(week: Scenario, settings: dict[str, Any]) -> str:
    return f"optimum-{sweep.fingerprint(fingerprint(week), settings, code_version())}"


def tuning_key(rule: Any, *tuned_on: Any) -> str:
    return f"tuning-{sweep.fingerprint(type(rule).__name__, *tuned_on, code_version())}"
