"""The optima that come with a task, and their file."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psu_env.files.atomic import write_bytes
from psu_env.scenario import FloatArray


class WeekOptimum(NamedTuple):
    """A week's best known schedule, with perfect foresight, and a bound that no schedule can beat.

    Without storage, a fleet that needs commitment is committed by the priority list, on the forecast.
    """

    cost: float
    penalty: float  # its part of the cost
    bound: float
    cost_without_storage: float
    penalty_without_storage: float
    storage_mw: FloatArray  # [step, unit]
    thermal_on: NDArray[np.bool_]  # [step, thermal unit]; no columns unless the grid is `commitment`
    thermal_on_without_storage: NDArray[np.bool_]
    effort: float  # the limits of its solve, and how that ended
    gap: float
    status: str
    stop_reason: str
    seconds: float


def read_optima(file: Path) -> list[WeekOptimum]:
    with np.load(file) as stored:
        columns = [stored[name] for name in WeekOptimum._fields]
    by_field = (column.tolist() if column.ndim == 1 else column for column in columns)
    return [WeekOptimum(*week) for week in zip(*by_field, strict=True)]


def write_optima(optima: Sequence[WeekOptimum], file: Path) -> None:
    columns: dict[str, Any] = dict(zip(WeekOptimum._fields, zip(*optima, strict=True), strict=True))
    np.savez_compressed(content := io.BytesIO(), **columns)
    write_bytes(file, content.getvalue())
