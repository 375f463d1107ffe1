"""Where results are kept between runs."""

from __future__ import annotations

import os
from pathlib import Path

import platformdirs

from psu_env.errors import InputError
from psu_env.files.atomic import check_writable
from psu_env.messages import note

__all__ = ["cache_folder"]

CACHE_VARIABLE = "PSU_ENV_CACHE"


def cache_folder(*parts: str) -> Path | None:
    """None, with a warning, where it cannot be written: a run can do without."""
    root = Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("psu-env")).expanduser()
    try:
        check_writable(root.joinpath(*parts), folder=True)
    except InputError:
        note(str(root), f"cannot be written, so nothing is cached; set {CACHE_VARIABLE} to another folder")
        return None
    return root.joinpath(*parts)
