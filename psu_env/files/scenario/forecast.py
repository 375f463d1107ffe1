"""From `--forecast` and `--issued-at` to a scenario's `Forecast`."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.series.forecast import ForecastRows, read_forecast
from psu_env.files.series.quantities import RENEWABLES
from psu_env.files.series.read import has_column
from psu_env.messages import nearest, note, quoted
from psu_env.scenario import Forecast, Issued, Scenario, limits

NAMED = ("auction", "persistence", "synthetic", "typical", "perfect")
_NOT_DAY_AHEAD = ("persistence", "typical", "perfect")


def with_forecast(
    scenario: Scenario,
    forecast: Any,
    issued_at: Any = None,
    series: Any = None,
    options: ReadOptions | None = None,
) -> Scenario:
    """The scenario with a forecast: one of `NAMED`, columns of the table `series`, a file or an array.

    Of several columns, the first forecasts the load, and the sum of the others the renewables.
    """
    if forecast is None and issued_at is None:
        return scenario
    if forecast is None and scenario.forecast is None:
        raise InputError("--issued-at says when a forecast is issued, and there is none; give --forecast too")
    options = options or ReadOptions()
    read = _read(scenario, scenario.forecast if forecast is None else forecast, series, options)
    is_day_ahead = read.kind not in _NOT_DAY_AHEAD and (read.series is None or read.series.known_from is None)
    is_first = scenario.forecast is None or scenario.forecast.kind in _NOT_DAY_AHEAD
    if is_day_ahead and is_first and scenario.timezone == "UTC" and options.timezone is None:
        raise InputError(
            "--forecast: a day-ahead forecast is issued at a local hour for a local day, and the series is "
            "in UTC; give --timezone, such as Europe/Berlin, or UTC if that is the market's clock "
            "(in Python, give load_scenario both timezone and forecast)"
        )
    if issued_at is not None:
        if not is_day_ahead:
            raise InputError("--issued-at is for a day-ahead forecast, and this one is not; leave it out")
        read = replace(read, issued_at=_clock_hour(issued_at))
    return replace(scenario, forecast=read)


def forecast_columns(forecast: Any) -> list[str]:
    """The columns of the series' table that a forecast may name."""
    if not isinstance(forecast, str) or forecast.lower() in NAMED or os.path.isfile(forecast):
        return []
    return [name.strip() for name in forecast.split(",")]


def _read(scenario: Scenario, given: Any, series: Any, options: ReadOptions) -> Forecast:
    if isinstance(given, Forecast):
        return given
    if isinstance(given, str) and given.lower() in NAMED:
        return Forecast(given.lower())  # type: ignore[arg-type]
    if columns := forecast_columns(given):
        if series is not None and len(columns) > 1 and has_column(series, given, options):
            columns = [given]  # a header with a comma in it
        for name in columns:
            if series is None or not name or not has_column(series, name, options):
                raise InputError(_unknown(name, has_table=series is not None))
        first = read_forecast(series, scenario, replace(options, column=columns[0]))
        others = [
            read_forecast(series, scenario, replace(options, column=c), RENEWABLES) for c in columns[1:]
        ]
    else:
        first, others = read_forecast(given, scenario, options.for_other_files()), []
    if others and not scenario.has_renewables:
        raise InputError(
            f"--forecast {quoted(given)} forecasts renewables, and the scenario has none; "
            "give --renewables, or one column"
        )
    if scenario.has_renewables and not others:
        note(
            first.source,
            "forecasts the load alone, so the renewables' last 24 hours are taken to repeat; "
            "--forecast LOAD,RENEWABLES names a column for each",
        )
    label = os.path.basename(given) if isinstance(given, str | os.PathLike) and not columns else ""
    label = (",".join(columns) or label)[: limits.NAME_CHARACTERS]
    return Forecast("given", None, _issued(scenario, first), _summed(others) if others else None, label)


def _issued(scenario: Scenario, read: ForecastRows) -> Issued:
    rows = read.rows.astype(np.float64)
    if read.issued_s is None or scenario.series_time is None:
        return Issued(rows, read.values)
    starts_s = scenario.series_time.astype("datetime64[s]").astype(np.int64)
    return Issued(rows, read.values, np.searchsorted(starts_s, read.issued_s).astype(np.float64))


def _summed(columns: list[ForecastRows]) -> Issued:
    """Over the rows for which every column has a value."""
    rows = np.concatenate([column.rows for column in columns])
    whole = np.flatnonzero(np.bincount(rows) == len(columns))
    sums = np.bincount(rows, np.concatenate([column.values for column in columns]))
    return Issued(whole.astype(np.float64), sums[whole].astype(np.float64))


def _unknown(name: str, has_table: bool) -> str:
    problem = f"--forecast: {quoted(name)} is no file" + ", and no column of the series" * has_table
    if close := nearest(name, NAMED):
        return f"{problem}; did you mean {quoted(close)}?"
    column = "a column's name" if has_table else "a column's name together with the series' file"
    return f"{problem}; give {', '.join(NAMED)}, a file, or {column}"


def _clock_hour(given: Any) -> float:
    hour = given
    if isinstance(given, str) and (parts := re.fullmatch(r"(\d+(?:\.\d+)?)(?::([0-5]\d))?", given.strip())):
        hour = float(parts[1]) + int(parts[2] or 0) / 60
    if isinstance(hour, bool) or not isinstance(hour, Real) or not 0 <= float(hour) < 24:
        raise InputError(
            f"--issued-at is {quoted(given)}; give a local hour from 0 to 23, or a time as 12:45"
        )
    return float(hour)
