"""The keys under which optima and tuned rules are cached."""

from __future__ import annotations

from importlib.metadata import version
from typing import Any

from baselines import sweep
from psu_env.files.scenario.as_json import fingerprint
from psu_env.scenario import Scenario


def optimum_key(week: Scenario, settings: dict[str, Any]) -> str:
    return f"optimum-{sweep.fingerprint(fingerprint(week), settings, version('psu-env'))}"


def tuning_key(rule: Any, scenario: Scenario, week_rows: Any, lookahead_h: int) -> str:
    tuning = type(rule).__name__, scenario, week_rows, lookahead_h
    return f"tuning-{sweep.fingerprint(*tuning, version('psu-env'))}"
