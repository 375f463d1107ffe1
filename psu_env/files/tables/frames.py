"""Tables from what already has columns: arrays, pandas, xarray, Parquet and NetCDF."""

from __future__ import annotations

import io
import math
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from psu_env.errors import InputError
from psu_env.files.tables.cells import STORED_NUMBER
from psu_env.files.tables.raw_text import check_bytes
from psu_env.files.tables.table import Column, Table, check_size
from psu_env.scenario import limits
from psu_env.scenario.zones import zone_name

if TYPE_CHECKING:
    import xarray as xr

# In a saved result, these hold the schedule's arrays; its other variables follow from them.
SCHEDULE_VARIABLES = {
    "storage_mw": "requested_mw",
    "thermal_on": "thermal_on",
    "thermal_mw": "dispatch_mw",
    "reserve_mw": "requested_reserve_mw",
}


def table_of_object(source: str, given: Any) -> Table:
    xarray = sys.modules.get("xarray")  # if it was never imported, this is none of its objects
    if xarray is not None and isinstance(given, xarray.Dataset | xarray.DataArray):
        return _table_of_dataset(source, given)
    if isinstance(given, pd.Series):
        given = given.to_frame("" if given.name is None else given.name)
    elif not isinstance(given, pd.DataFrame):
        with suppress(TypeError, ValueError, OverflowError):
            array: Any = given if isinstance(given, Mapping) else np.asanyarray(given)
            given = pd.DataFrame(array) if isinstance(given, Mapping) or array.ndim in (1, 2) else given
    if not isinstance(given, pd.DataFrame):
        fix = "give a path, an array with a row for each step, or a pandas or xarray object"
        raise InputError(f"{source}: this {type(given).__name__} is not a table; {fix}")
    return _table_of_frame(source, given)


def read_parquet(source: str, data: bytes, most_rows: int) -> Table:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    stored = file.metadata
    check_size(source, stored.num_rows, stored.num_columns, most_rows)
    unpacked = sum(stored.row_group(group).total_byte_size for group in range(stored.num_row_groups))
    check_bytes(source, unpacked, limits.UNPACKED_BYTES)
    return _table_of_frame(source, file.read(use_threads=False).to_pandas(use_threads=False), first_line=1)


def read_netcdf(source: str, data: bytes) -> Table:
    import xarray as xr

    is_classic = data.startswith(b"CDF")
    if not is_classic:
        check_hdf5_size(source, io.BytesIO(data))
    with xr.open_dataset(
        io.BytesIO(data), engine="scipy" if is_classic else "h5netcdf", decode_timedelta=False
    ) as dataset:
        return _table_of_dataset(source, dataset)


def check_hdf5_size(source: str, file: Any, most_bytes: int = limits.UNPACKED_BYTES) -> None:
    """A small compressed file can declare arrays of any size, so their shapes are checked first."""
    import h5py

    with h5py.File(file, "r") as hdf5:
        sizes = [8 * math.prod(item.shape or ()) for item in hdf5.values() if isinstance(item, h5py.Dataset)]
    check_bytes(source, sum(sizes), most_bytes)


def _table_of_frame(source: str, frame: pd.DataFrame, first_line: int = 0) -> Table:
    check_size(source, *frame.shape)
    if frame.empty:
        raise InputError(f"{source}: is empty; give at least one row")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [(level.name or "", level) for level in levels if level.name or level.dtype.kind not in "iuf"]
    unlabelled = isinstance(frame.columns, pd.RangeIndex)
    named += [("" if unlabelled else name, values) for name, values in frame.items()]
    columns = [_column(at + 1, name, pd.Series(values)) for at, (name, values) in enumerate(named)]
    return Table(source, tuple(columns), np.arange(len(frame)) + first_line)


def _column(position: int, name: object, values: pd.Series) -> Column:
    header = _text(" ".join(map(str, name)) if isinstance(name, tuple) else str(name))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "m":
        header, values = header or "hour", values / pd.Timedelta(hours=1)
    zone = _zone(values.dt.tz) if values.dtype.kind == "M" else None
    if values.dtype.kind == "M" and (zone or values.dt.tz is None):
        naive = values.dt.tz_convert(None) if zone else values
        cells = pa.array(naive.dt.round("s").to_numpy("datetime64[s]"), pa.timestamp("s", zone and "UTC"))
    elif values.dtype.kind in "iuf" and values.dtype not in (np.float16, np.longdouble):
        cells = pa.array(values.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
        if values.dtype == np.float32:  # by its shortest decimal, so that 0.1 stays 0.1
            cells = cells.cast(pa.float32()).cast(pa.string()).cast(pa.float64())
    else:  # times in a zone with no name keep their offsets this way
        cells = pa.array([_text(value) for value in values], pa.string())
    return Column(position, cells, header, zone=zone)


def _zone(zone: object) -> str | None:
    """The name of a zone of any library. One of dateutil's shows only the file that it came from."""
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$|^tz(utc)\(\)$", r"\1\2", str(zone))
    with suppress(InputError):
        return None if zone is None else zone_name(name)
    return None


def _text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else STORED_NUMBER + repr(float(value))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else re.sub("[\0\ud800-\udfff]", "", str(value)).strip()


def _table_of_dataset(source: str, given: xr.Dataset | xr.DataArray) -> Table:
    import xarray as xr

    variables = {given.name or "": given} if isinstance(given, xr.DataArray) else dict(given.data_vars)
    if SCHEDULE_VARIABLES["storage_mw"] in variables:
        variables = {name: variables[name] for name in SCHEDULE_VARIABLES.values() if name in variables}
    timed = [coord.dims[0] for coord in given.coords.values() if coord.ndim == 1 and coord.dtype.kind == "M"]
    named = [dim for dim in given.sizes if str(dim).lower() in ("hour", "time", "snapshot", "name")]
    longest = sorted(given.sizes, key=lambda dim: -given.sizes[dim])
    if not longest:
        raise InputError(f"{source}: holds no array; give one with a value for each hour")
    along = (named + timed + longest)[0]
    rows, cells = given.sizes[along], sum(one.size for one in variables.values() if along in one.dims)
    check_size(source, rows, cells // max(rows, 1))
    coords = {name: coord for name, coord in given.coords.items() if coord.dims == (along,)}
    coords = {name: one for name, one in coords.items() if one.dtype.kind not in "iuf" or along in named}
    columns: list[Column] = []
    for name, variable in (coords | variables).items():
        others = [dim for dim in variable.dims if dim != along]
        wide = [dim for dim in others if variable.sizes[dim] != 1]
        if along not in variable.dims or len(wide) > 1 or not variable.size:
            continue
        labelled = [dim for dim in others if dim in variable.coords and variable[dim].dtype.kind in "OUS"]
        across = next(iter(wide + labelled), None)
        if re.fullmatch(r"column_\d+", str(name)):  # as `write_table` keeps a name that NetCDF cannot
            name = variable.attrs.get("long_name", name)
        labels = [name] if across is None else variable[across].to_numpy().tolist()
        block = variable.transpose(along, ...).to_numpy().reshape(rows, -1)
        for label, values in zip(labels, block.T, strict=True):
            header = _text(label) if isinstance(label, str | bytes) or across is None else f"{name} {label}"
            column = _column(len(columns) + 1, header, pd.Series(values))
            zone = _zone(given.attrs.get("timezone") or None) if column.kind == "time" else None  # beside UTC
            unit = str(variable.attrs.get("units", ""))
            columns.append(replace(column, unit=unit, zone=zone or column.zone))
    if not columns:
        raise InputError(f"{source}: has no variable along {along} alone; select one place or member first")
    return Table(source, tuple(columns), np.arange(rows))
