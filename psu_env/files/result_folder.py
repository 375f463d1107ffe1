"""The folder that `--out` fills. It holds one result at a time, and a user's own files there are safe."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import h5netcdf

from psu_env.errors import InputError
from psu_env.files.atomic import PathLike, atomic_folder, check_writable
from psu_env.files.results import RESULT_FILE, VERSION_ATTRIBUTE
from psu_env.messages import listed

SUMMARY_FILE = "summary.json"
# Each kind of result, as names or glob patterns. The first is the NetCDF file by which the kind is known.
PLAN_FILES = (RESULT_FILE, SUMMARY_FILE, "schedule.csv", "plan.csv", "plan.xlsx", "report.html")
BENCHMARK_FILES = (
    "benchmark.nc",
    SUMMARY_FILE,
    "policies.csv",
    "weeks.csv",
    "benchmark.png",
    "policies.md",
    "policies.tex",
    "schedules/*/week_[0-9]*.csv",
)
STUDY_FILES = (
    "study.nc",
    SUMMARY_FILE,
    "tables.md",
    "cases.csv",
    "savings.png",
    "head.png",
    "standby.png",
    "schedule_head_dependent.csv",
    "schedule_fixed_head.csv",
    "schedule_standby.csv",
)
# Files that only some results have. Each is ours only if the summary has a value under this key, since a
# user may well keep a file of that name beside a result which has none.
OPTIONAL_FILES = {"backtest.png": "plans", "reserve.csv": "reserve"}


def check_result_folder(folder: PathLike, names: Iterable[str], force: bool = False) -> None:
    """Refuse a folder in which files of these names, or glob patterns, cannot safely be written.

    Call it once the inputs are read, and before the work. `force` lets files that are not ours be replaced.
    """
    check_writable(folder, folder=True)
    earlier = _earlier_result(Path(folder))
    others = [file for file in _found(Path(folder), names) if file not in earlier]
    for file in (*earlier, *others):
        check_writable(file)
    if others and not force:
        raise InputError(
            f"{folder}: holds {listed(file.relative_to(folder) for file in others)}, which no result of "
            "psu-env there accounts for; give another folder, or --force to write over it"
        )


def result_folder(folder: PathLike) -> AbstractContextManager[Path]:
    """Yields an empty folder. Its files take the place of the earlier result in `folder`, all or none."""
    return atomic_folder(folder, stale=_earlier_result(Path(folder)))


def _earlier_result(folder: Path) -> list[Path]:
    kinds = [kind for kind in (PLAN_FILES, BENCHMARK_FILES, STUDY_FILES) if _is_ours(folder / kind[0])]
    names = [name for kind in kinds for name in kind]
    with suppress(OSError, ValueError, AttributeError):  # a summary that is gone or damaged names none
        summary = json.loads((folder / SUMMARY_FILE).read_bytes()) if kinds else {}
        names += [name for name, key in OPTIONAL_FILES.items() if summary.get(key)]
        if summary.get("trades") is not None:  # a plan that delivers its position has the file, with no rows
            names.append("trades.csv")
    return _found(folder, names)


def _is_ours(file: Path) -> bool:
    with suppress(Exception), h5netcdf.File(file) as saved:  # HDF5 raises nearly anything at other files
        return VERSION_ATTRIBUTE in saved.attrs
    return False


def _found(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return sorted({file for pattern in patterns for file in folder.glob(pattern)})
