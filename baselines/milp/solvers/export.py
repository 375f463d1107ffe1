"""Save the exact model for another solver."""

from __future__ import annotations

import errno
import os
from pathlib import Path

import highspy
import numpy as np

from baselines.milp.model.matrix import Matrix
from baselines.milp.solvers.highs import checked, loaded_highs
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.files.atomic import atomic_path, check_writable

LAST_LINES = {".lp": b"end", ".mps": b"ENDATA"}


def check_model_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in LAST_LINES:
        raise InputError(f"{path}: a model is written as LP or MPS; end the name in .lp or .mps")
    check_writable(path)


def write_model_file(matrix: Matrix, path: str | os.PathLike[str]) -> None:
    """Variables and rows are named after their family and their position on each axis, counted from 0."""
    highs = loaded_highs(matrix.cost, matrix.bounds, matrix.coefficients, matrix.row_bounds, matrix.whole)
    lp = highs.getLp()
    lp.col_names_ = _names({name: v.labels.to_numpy() for name, v in matrix.model.variables.items()})
    lp.row_names_ = _names({name: c.labels.to_numpy() for name, c in matrix.model.constraints.items()})
    checked(highs.passModel(lp), "the model's names")
    with atomic_path(path) as temporary:
        written = temporary.with_suffix(temporary.suffix.lower())
        refused = highs.writeModel(str(written)) == highspy.HighsStatus.kError
        # HiGHS does not notice a full disk.
        if refused or written.read_bytes()[-20:].split()[-1:] != [LAST_LINES[written.suffix]]:
            raise OSError(errno.ENOSPC, "the file was cut short, so the disk may be full")
        written.replace(temporary)


def _names(labels: dict[str, Array]) -> list[str]:
    named = {
        label: "_".join([*name.split(), *map(str, position)])
        for name, array in labels.items()
        for position, label in np.ndenumerate(array)
        if label >= 0
    }
    return [named[label] for label in sorted(named)]
