"""A schedule: what every unit is asked to do in every hour."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from psu_env.errors import InputError
from psu_env.scenario import FloatArray, Scenario


@dataclass(frozen=True, eq=False)
class Schedule:
    """MW for each storage unit, generation positive, and optionally each thermal unit's commitment."""

    storage_mw: FloatArray = field(repr=False)  # [hour, unit]
    unit_names: tuple[str, ...]
    thermal_on: NDArray[np.bool_] | None = field(default=None, repr=False)  # [hour, thermal unit]
    thermal_names: tuple[str, ...] = field(default=(), repr=False)
    time: pd.DatetimeIndex | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        storage_mw = np.array(self.storage_mw, dtype=np.float64, order="C") + 0.0  # no negative zeros
        if storage_mw.ndim != 2 or storage_mw.shape[1] != len(self.unit_names):
            raise InputError(
                f"schedule: storage_mw has shape {storage_mw.shape}; "
                f"give a row for each hour and a column for each of the {len(self.unit_names)} units"
            )
        if not np.isfinite(storage_mw).all():
            hour, unit = np.argwhere(~np.isfinite(storage_mw))[0]
            raise InputError(
                f"schedule: hour {hour}, {self.unit_names[unit]} is {storage_mw[hour, unit]}; "
                "give a finite MW"
            )
        storage_mw.flags.writeable = False
        object.__setattr__(self, "storage_mw", storage_mw)
        if self.thermal_on is not None:
            given, shape = np.asarray(self.thermal_on), (self.hours, len(self.thermal_names))
            if given.shape != shape or not np.isin(given, (0, 1)).all():
                raise InputError(
                    f"schedule: give thermal_on as 0 or 1 in shape {shape}, hours by thermal units"
                )
            thermal_on = np.array(given, dtype=np.bool_, order="C")
            thermal_on.flags.writeable = False
            object.__setattr__(self, "thermal_on", thermal_on)

    @classmethod
    def of(cls, scenario: Scenario, storage_mw: ArrayLike, thermal_on: ArrayLike | None = None) -> Schedule:
        """Label plain arrays with a scenario's units and times."""
        if thermal_on is None or scenario.grid != "commitment":
            return cls(np.asarray(storage_mw), scenario.unit_names, time=scenario.time)
        return cls(
            np.asarray(storage_mw),
            scenario.unit_names,
            np.asarray(thermal_on),
            scenario.thermal_names,
            scenario.time,
        )

    @classmethod
    def idle(cls, scenario: Scenario) -> Schedule:
        return cls.of(scenario, np.zeros((scenario.hours, len(scenario.unit_names))))

    @property
    def hours(self) -> int:
        return len(self.storage_mw)

    def to_frame(self) -> pd.DataFrame:
        """The table that a schedule file holds, indexed by time or hour."""
        index = pd.RangeIndex(self.hours, name="hour") if self.time is None else self.time.rename("time")
        frame = pd.DataFrame(self.storage_mw, index=index, columns=list(self.unit_names))
        if self.thermal_on is None:
            return frame
        thermal = pd.DataFrame(self.thermal_on.astype(np.int8), index=index, columns=list(self.thermal_names))
        return pd.concat([frame, thermal], axis=1)
