"""The plans of a backtest. Each is kept as soon as it is made, so that an interrupted run resumes."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psu_env.core.layout import Array
from psu_env.files.atomic import write_bytes
from psu_env.replay.schedule import Schedule
from psu_env.scenario import FloatArray, Scenario


class Plan(NamedTuple):
    """By step, to its horizon."""

    storage_mw: FloatArray
    thermal_on: Array  # with no columns unless the grid has commitment
    thermal_mw: FloatArray  # like `thermal_on`; NaN where the fleet is dispatched at least cost
    reserve_mw: FloatArray  # with no columns unless there are reserve products
    expected_series: FloatArray
    expected_cost: FloatArray
    fault: str  # of psu-env's, met in its solve

    def part(self, first: int, end: int) -> Plan:
        """A copy of some steps, which does not keep the rest alive."""
        return Plan._make([*(np.array(by_step[first:end]) for by_step in self[:-1]), self.fault])

    def schedule(self, window: Scenario, first_step: int = 0) -> Schedule:
        """Its steps from `first_step` on, in a window. Past its end the plants idle and the fleet stays."""
        rows = np.arange(first_step, first_step + window.steps)
        planned = np.minimum(rows, len(self.storage_mw) - 1)
        storage_mw = self.storage_mw[planned] * (rows == planned)[:, None]
        reserve_mw, thermal_mw = (
            np.where((rows == planned)[:, None], mw[planned], np.nan)
            for mw in (self.reserve_mw, self.thermal_mw)
        )
        schedule = Schedule.of(window, storage_mw, self.thermal_on[planned], reserve_mw)
        return schedule if np.isnan(thermal_mw).all() else schedule.with_thermal_mw(thermal_mw)


def join(parts: list[Plan]) -> Plan:
    *by_step, faults = zip(*parts, strict=True)
    return Plan._make([*map(np.concatenate, by_step), "; ".join(dict.fromkeys(filter(None, faults)))])


def kept_or_made(store: Path | None, step: int, make: Callable[[], Plan]) -> Plan:
    """The plan made at a step. One that is damaged is made again."""
    if store is None:
        return make()
    file = store / f"{step:06d}.npz"
    with suppress(Exception), file.open("rb") as kept:  # zipfile and NumPy raise nearly anything at damage
        arrays = np.load(kept)
        return Plan(*(arrays[name] for name in Plan._fields))._replace(fault=str(arrays["fault"]))
    plan, content = make(), io.BytesIO()
    np.savez_compressed(content, **plan._asdict())
    write_bytes(file, content.getbuffer())
    return plan
