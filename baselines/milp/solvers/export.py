"""Save the exact model for another solver."""

from __future__ import annotations

import os
from pathlib import Path

import highspy
import numpy as np

from baselines.milp.model import build_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.solvers.highs import loaded_highs
from baselines.problem.window import Problem
from psu_env.core.layout import Array
from psu_env.errors import InputError
from psu_env.files.atomic import atomic_path, check_writable


def check_model_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: a model is written as LP or MPS; end the name in .lp or .mps")
    check_writable(path)


def write_model_file(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Variables and rows are named after their family and their position on each axis, counted from 0."""
    matrix = Matrix(problem, build_model(problem))
    highs = loaded_highs(matrix, matrix.cost, whole=True)
    lp = highs.getLp()
    lp.col_names_ = _names({name: v.labels.to_numpy() for name, v in matrix.model.variables.items()})
    lp.row_names_ = _names({name: c.labels.to_numpy() for name, c in matrix.model.constraints.items()})
    highs.passModel(lp)
    with atomic_path(path) as temporary:
        written = temporary.with_suffix(temporary.suffix.lower())
        if highs.writeModel(str(written)) == highspy.HighsStatus.kError:
            raise InputError(f"{path}: could not be written; check the folder's space and permissions")
        written.replace(temporary)


def _names(labels: dict[str, Array]) -> list[str]:
    named = {
        label: "_".join([name, *map(str, position)])
        for name, array in labels.items()
        for position, label in np.ndenumerate(array)
        if label >= 0
    }
    return [named[label] for label in sorted(named)]
