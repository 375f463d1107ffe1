"""A schedule: what every unit, or every plant, is asked to do in every step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from psu_env.errors import InputError
from psu_env.scenario import STEPS_MIN, FloatArray, Scenario

THERMAL_MW_SUFFIX = ".mw"  # after a thermal unit's name, in a table
ARRAYS = ("storage_mw", "thermal_on", "reserve_mw", "thermal_mw")  # the fields with a row for each step


@dataclass(frozen=True, eq=False)
class Schedule:
    """MW for each storage unit, generation positive, and optionally each thermal unit's commitment.

    With `totals` the columns are plants, named in `unit_names`, and NaN marks a total that is not given.
    `reserve_mw` is what each plant holds of each reserve product. Where it is None or NaN, a plant holds what
    it has already sold or taken on for the block, and otherwise nothing. `thermal_mw` is each thermal
    unit's output, beside `thermal_on`. Where it is None or NaN, the step is dispatched at least cost.
    """

    storage_mw: FloatArray = field(repr=False)  # [step, unit]
    unit_names: tuple[str, ...]
    thermal_on: NDArray[np.bool_] | None = field(default=None, repr=False)  # [step, thermal unit]
    thermal_names: tuple[str, ...] = field(default=(), repr=False)
    time: pd.DatetimeIndex | None = field(default=None, repr=False)
    step_min: int = 60  # two or more times set it
    totals: bool = False
    reserve_mw: FloatArray | None = field(default=None, repr=False)  # [step, column of `reserve_names`]
    reserve_names: tuple[str, ...] = field(default=(), repr=False)
    thermal_mw: FloatArray | None = field(default=None, repr=False)  # [step, thermal unit]

    def __post_init__(self) -> None:
        for name in ("unit_names", "thermal_names", "reserve_names"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        storage_mw = self._own("storage_mw", np.float64)
        if storage_mw.ndim != 2 or storage_mw.shape[1] != len(self.unit_names):
            raise InputError(
                f"schedule: storage_mw has shape {storage_mw.shape}; give a row for each step and a column "
                f"for each of the {len(self.unit_names)} {'plants' if self.totals else 'units'}"
            )
        self._set_step()
        if (wrong := np.isinf(storage_mw) if self.totals else ~np.isfinite(storage_mw)).any():
            step, unit = np.argwhere(wrong)[0]
            raise InputError(
                f"schedule: hour {step * self.step_min / 60:.10g}, {self.unit_names[unit]} is "
                f"{storage_mw[step, unit]}; give a finite MW"
            )
        if self.thermal_on is not None:
            given, shape = np.asarray(self.thermal_on), (self.steps, len(self.thermal_names))
            if given.shape != shape or not np.isin(given, (0, 1)).all():
                raise InputError(
                    f"schedule: give thermal_on as 0 or 1 in shape {shape}, steps by thermal units"
                )
            self._own("thermal_on", np.bool_)
        if self.reserve_mw is not None:
            reserve_mw, shape = self._own("reserve_mw", np.float64), (self.steps, len(self.reserve_names))
            if reserve_mw.shape != shape or np.isinf(reserve_mw).any():
                raise InputError(
                    f"schedule: give reserve_mw as finite MW in shape {shape}, steps by plants times products"
                )
        if self.thermal_mw is not None:
            mw = self._own("thermal_mw", np.float64)
            if self.thermal_on is None or mw.shape != self.thermal_on.shape or np.isinf(mw).any():
                raise InputError(
                    "schedule: give thermal_mw as finite MW, beside a thermal_on of the same shape"
                )

    def _own(self, name: str, dtype: Any) -> NDArray[Any]:
        """Replace an array by a read-only copy."""
        array = np.array(getattr(self, name), dtype=dtype, order="C")
        array += dtype(0)  # no negative zeros
        array.flags.writeable = False
        object.__setattr__(self, name, array)
        return array

    def _set_step(self) -> None:
        if self.time is not None:
            if not isinstance(self.time, pd.DatetimeIndex) or len(self.time) != self.steps:
                raise InputError(f"schedule: give time as a DatetimeIndex of its {self.steps} rows, or None")
            minutes = np.diff(self.time.as_unit("s").asi8) / 60
            if len(minutes) and (minutes[0] not in STEPS_MIN or (minutes != minutes[0]).any()):
                odd = self.time[int(np.argmax(minutes != minutes[0]))]
                raise InputError(
                    f"schedule: its times go wrong after {odd}; give even steps of one of {STEPS_MIN} minutes"
                )
            if len(minutes):
                object.__setattr__(self, "step_min", int(minutes[0]))
        if self.step_min not in STEPS_MIN:
            raise InputError(f"schedule: step_min is {self.step_min!r}; give one of {STEPS_MIN}")

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        storage_mw: ArrayLike,
        thermal_on: ArrayLike | None = None,
        reserve_mw: ArrayLike | None = None,
    ) -> Schedule:
        """Label plain arrays, [step, unit], with a scenario's units and times."""
        return cls._labelled(scenario, storage_mw, thermal_on, totals=False).with_reserve(
            scenario, reserve_mw
        )

    @classmethod
    def of_arrays(cls, scenario: Scenario, arrays: Mapping[str, Any]) -> Schedule:
        """The way back from `arrays`, which may have become lists, and may stand among other entries."""
        schedule = cls.of(scenario, arrays["storage_mw"], arrays.get("thermal_on"), arrays.get("reserve_mw"))
        return schedule.with_thermal_mw(arrays.get("thermal_mw"))

    @classmethod
    def of_totals(
        cls,
        scenario: Scenario,
        plant_mw: ArrayLike,
        thermal_on: ArrayLike | None = None,
        reserve_mw: ArrayLike | None = None,
    ) -> Schedule:
        """A schedule of each plant's net power, [step, plant], which leaves the loading of its units open."""
        return cls._labelled(scenario, plant_mw, thermal_on, totals=True).with_reserve(scenario, reserve_mw)

    @classmethod
    def _labelled(
        cls, scenario: Scenario, mw: ArrayLike, thermal_on: ArrayLike | None, totals: bool
    ) -> Schedule:
        mw, commits = np.asarray(mw), thermal_on is not None and scenario.grid == "commitment"
        time = scenario.time
        if time is not None and mw.ndim and len(mw) != len(time):
            time = pd.date_range(time[0], periods=len(mw), freq=f"{scenario.step_min}min", name="time")
        return cls(
            mw,
            tuple(plant.name for plant in scenario.plants) if totals else scenario.unit_names,
            np.asarray(thermal_on) if commits else None,
            scenario.thermal_names if commits else (),
            time,
            scenario.step_min,
            totals,
        )

    @classmethod
    def idle(cls, scenario: Scenario) -> Schedule:
        return cls.of(scenario, np.zeros((scenario.steps, len(scenario.unit_names))))

    def with_unit_mw(self, scenario: Scenario, storage_mw: ArrayLike) -> Schedule:
        """The same commitment and reserve with these powers, [step, unit], in place of any totals."""
        return replace(self, storage_mw=np.asarray(storage_mw), unit_names=scenario.unit_names, totals=False)

    def with_reserve(self, scenario: Scenario, reserve_mw: ArrayLike | None) -> Schedule:
        """The same powers, holding this reserve: [step, column of `scenario.reserve_names`]."""
        if reserve_mw is None or not np.size(reserve_mw):
            return self if self.reserve_mw is None else replace(self, reserve_mw=None, reserve_names=())
        return replace(self, reserve_mw=np.asarray(reserve_mw), reserve_names=scenario.reserve_names)

    def with_thermal_mw(self, thermal_mw: ArrayLike | None) -> Schedule:
        """The same commitment with these outputs, [step, thermal unit]. None leaves them to the dispatch."""
        if thermal_mw is None and self.thermal_mw is None:
            return self
        return replace(self, thermal_mw=None if thermal_mw is None else np.asarray(thermal_mw))

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ARRAYS}

    @property
    def steps(self) -> int:
        return len(self.storage_mw)

    @property
    def hours(self) -> float:
        """Its length; an int if that is whole."""
        minutes = self.steps * self.step_min
        return minutes / 60 if minutes % 60 else minutes // 60

    def plant_mw(self, scenario: Scenario) -> FloatArray:
        """[step, plant]: each plant's net power."""
        if self.totals or not scenario.plants:
            return self.storage_mw
        first_units = np.cumsum([0, *(plant.units for plant in scenario.plants[:-1])])
        return np.add.reduceat(self.storage_mw, first_units, axis=1)

    def row(self, step: int) -> tuple[FloatArray, NDArray[np.bool_] | None, FloatArray | None]:
        """One step's powers, commitment and reserve, as an environment's `step_mw` takes them."""
        thermal_on = None if self.thermal_on is None else self.thermal_on[step]
        return self.storage_mw[step], thermal_on, None if self.reserve_mw is None else self.reserve_mw[step]

    def part(self, first: int, end: int) -> Schedule:
        """The steps from `first` up to, and not including, `end`."""
        by_step = self.arrays | {"time": self.time}
        return replace(self, **{name: rows[first:end] for name, rows in by_step.items() if rows is not None})

    def to_frame(self) -> pd.DataFrame:
        """The table that a schedule file holds, indexed by time or hour."""
        index: pd.Index = pd.RangeIndex(self.steps, name="hour")
        if self.time is not None:
            index = self.time.rename("time")
        elif self.step_min != 60:
            index = index / (60 // self.step_min)
        frame = pd.DataFrame(self.storage_mw, index=index, columns=list(self.unit_names))
        if self.reserve_mw is not None:
            reserve = pd.DataFrame(self.reserve_mw, index=index, columns=list(self.reserve_names))
            frame = pd.concat([frame, reserve], axis=1)
        if self.thermal_on is None:
            return frame
        thermal = pd.DataFrame(self.thermal_on.astype(np.int8), index=index, columns=list(self.thermal_names))
        if self.thermal_mw is None:
            return pd.concat([frame, thermal], axis=1)
        outputs = pd.DataFrame(self.thermal_mw, index=index, columns=thermal.columns + THERMAL_MW_SUFFIX)
        in_pairs = [name for pair in zip(thermal.columns, outputs.columns, strict=True) for name in pair]
        return pd.concat([frame, pd.concat([thermal, outputs], axis=1)[in_pairs]], axis=1)
