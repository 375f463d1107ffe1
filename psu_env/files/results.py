"""A saved result: one NetCDF file with its format version, its scenario and every hour of its replay."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from psu_env.errors import InputError
from psu_env.files.atomic import write_bytes
from psu_env.files.migrations import SAVED_FORMAT, check_format, migrated_result
from psu_env.files.scenario.as_json import scenario_from_json, scenario_to_json
from psu_env.files.tables.frames import SCHEDULE_VARIABLES, check_hdf5_size
from psu_env.files.tables.raw_text import existing_path
from psu_env.files.tables.reader import damage_reported
from psu_env.messages import placed
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

__all__ = ["SavedResult", "load_result", "save_result"]

RESULT_FILE = "result.nc"
_MOST_BYTES = 2**34
VERSION_ATTRIBUTE = "psu_format"
_SCENARIO = "psu_scenario"
_ATTRIBUTES = "psu_attributes"


@dataclass(frozen=True, eq=False)
class SavedResult:
    """What `load_result` returns."""

    dataset: xr.Dataset = field(repr=False)
    scenario: Scenario

    @property
    def schedule(self) -> Schedule | None:
        """What was requested; None for a result of many cases, which has no one schedule."""
        requested = self.dataset.get("requested_mw")
        if requested is None or set(requested.dims) != {"hour", "unit"}:
            return None
        arrays = {
            field: self.dataset[name].transpose("hour", ...).to_numpy()
            for field, name in SCHEDULE_VARIABLES.items()
            if name in self.dataset
        }
        return Schedule.of_arrays(self.scenario, arrays)

    @property
    def summary(self) -> dict[str, Any]:
        """The figures of the whole run: cost, bound, status and so on."""
        return dict(self.dataset.attrs)


def save_result(dataset: xr.Dataset, scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a dataset as NetCDF, whole or not at all, with the scenario that it came from."""
    saved = dataset.copy()
    # NetCDF has no None, truth values or nesting, so the attributes are kept exactly as JSON, too.
    plain = {
        name: value
        for name, value in dataset.attrs.items()
        if isinstance(value, str | float | int | np.number)
    }
    saved.attrs = {
        name: int(value) if isinstance(value, bool) else value for name, value in plain.items()
    } | {
        VERSION_ATTRIBUTE: SAVED_FORMAT,
        _SCENARIO: scenario_to_json(scenario),
        _ATTRIBUTES: json.dumps(
            dataset.attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
        ),
    }
    write_bytes(path, saved.to_netcdf(engine="h5netcdf"))  # HDF5 itself can crash on a full disk


def load_result(path: str | os.PathLike[str]) -> SavedResult:
    """Load a saved result from its NetCDF file, or from the folder that `--out` made."""
    file = Path(path)
    if os.path.isdir(file):
        found = sorted(file.glob("*.nc"))
        file = found[0] if len(found) == 1 else file / RESULT_FILE
    file = existing_path(file, _MOST_BYTES)
    with damage_reported(str(file), "NetCDF result"):
        check_hdf5_size(str(file), file, _MOST_BYTES)
        dataset = xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
        attrs = dataset.attrs
        if VERSION_ATTRIBUTE not in attrs:
            raise InputError(
                f"{file}: was not saved by psu-env; give a {RESULT_FILE}, or the folder that holds one"
            )
        saved_format = int(attrs[VERSION_ATTRIBUTE])
        with placed(str(file)):
            check_format(saved_format)
        scenario = scenario_from_json(attrs[_SCENARIO], str(file))
        dataset.attrs = json.loads(attrs[_ATTRIBUTES])
        return SavedResult(*migrated_result(dataset, scenario, saved_format))
