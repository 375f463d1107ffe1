"""Where optima and tuned rules are kept between runs, and under which keys."""

from __future__ import annotations

import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from baselines import sweep
from psu_env.errors import InputError
from psu_env.files.atomic import check_writable
from psu_env.files.messages import note
from psu_env.files.scenario_json import fingerprint
from psu_env.scenario import Scenario

CACHE_VARIABLE = "PSU_ENV_CACHE"


def cache_folder() -> Path | None:
    """None, with a warning, where it cannot be written: a benchmark can do without."""
    folder = (
        Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("psu-env")).expanduser()
        / "benchmark"
    )
    try:
        check_writable(folder, folder=True)
    except InputError:
        note(str(folder), f"cannot be written, so nothing is cached; set {CACHE_VARIABLE} to another folder")
        return None
    return folder


def optimum_key(week: Scenario, settings: dict[str, Any]) -> str:
    return f"optimum-{sweep.fingerprint(fingerprint(week), settings, version('psu-env'))}"


def tuning_key(rule: Any, scenario: Scenario, week_rows: Any, lookahead_h: int) -> str:
    tuning = type(rule).__name__, scenario, week_rows, lookahead_h
    return f"tuning-{sweep.fingerprint(*tuning, version('psu-env'))}"
