"""From a file's outages, and from `--outage`, to a scenario's."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.choices import plain_number
from psu_env.files.scenario.spec import OutageSpec
from psu_env.files.scenario.window import place_of_time, span_of
from psu_env.files.series.read import StepSeries
from psu_env.messages import name_key, note, quoted, suggestion
from psu_env.scenario import Outage, Scenario, limits
from psu_env.scenario.zones import zoned

_CLOCK = re.compile(r"\d\d?:\d\d")


def outage_of(
    spec: OutageSpec, place: str, series: StepSeries, start_row: int, options: ReadOptions
) -> Outage:
    """A unit is out in every step that its outage touches, so a time inside a step is rounded outwards."""

    def hours_to(row: int) -> float:
        hours = (row - start_row) * series.step_min / 60
        return int(hours) if hours.is_integer() else hours

    hours = []
    for key, default, rounded in (("start", -limits.HOURS, math.floor), ("end", 2 * limits.HOURS, math.ceil)):
        time, hour = getattr(spec, key), getattr(spec, f"{key}_hour")
        if time is not None and hour is not None:
            raise InputError(f"{place}: give {key} or {key}_hour, and not both")
        if time is not None:
            hour = hours_to(rounded(place_of_time(series, time, f"{place}: {key}", options)))
        hours.append(default if hour is None else hour)
    if hours[1] <= hours[0]:
        raise InputError(
            f"{place}: it ends at hour {hours[1]:g} and starts at hour {hours[0]:g}; "
            "give a later end, which is the first hour back in service"
        )
    if (hours[1] <= hours_to(0) and hours[0] > -limits.HOURS) or hours[0] >= hours_to(len(series.values)):
        note(place, f"lies outside the series ({span_of(series)}), and has no effect")
    is_open = spec.start is None and spec.start_hour is None
    dated = spec.start is not None or spec.end is not None
    first_hour = hours_to(0) if dated else 0
    return Outage(spec.unit, min(first_hour, hours[1]) if is_open else hours[0], hours[1], dated)


def with_outages(
    scenario: Scenario, given: str | Sequence[str], series: StepSeries, start_row: int, options: ReadOptions
) -> Scenario:
    """The scenario with the outages of `--outage`, each written as UNIT=FROM..TO.

    One with no FROM says until when a unit that is out now stays so, and replaces what was known of that.
    """
    kept, added = list(scenario.outages), []
    for text in [given] if isinstance(given, str) else given:
        spec = _typed(str(text), scenario, series, start_row, options)
        if spec.start is None and spec.start_hour is None:
            kept = [one for one in kept if not (one.unit == spec.unit and one.start_hour <= 0 < one.end_hour)]
        added.append(outage_of(spec, f"--outage {quoted(text)}", series, start_row, options))
    return replace(scenario, outages=(*kept, *added)) if added else scenario


def _typed(
    text: str, scenario: Scenario, series: StepSeries, start_row: int, options: ReadOptions
) -> OutageSpec:
    unit, _, span = text.rpartition("=")
    first, dots, last = (part.strip() for part in span.partition(".."))
    if not unit or not dots:
        raise InputError(
            f"--outage is {quoted(text)}; write it as UNIT=FROM..TO, with times or hours, "
            "such as 'hill_2=2024-10-08 14:10..' or hill_2=6..30"
        )
    units = [*scenario.unit_names, *(one.name for one in scenario.fleet)]
    if (name := {name_key(name): name for name in units}.get(name_key(unit.strip()))) is None:
        raise InputError(f"--outage: there is no unit {quoted(unit)}; {suggestion(unit, units)}")
    keys: dict[str, str | float] = {}
    for key, moment in (("start", first), ("end", last)):
        if (hour := plain_number(moment)) is not None and abs(hour) <= limits.HOURS:
            keys[f"{key}_hour"] = hour
        elif _CLOCK.fullmatch(moment) and series.seconds is not None:
            keys[key] = _on_its_day(moment, str(keys.get("start", "")), series, start_row, options)
        elif moment:
            keys[key] = moment
    return OutageSpec.model_construct(unit=name, **keys)


def _on_its_day(clock: str, start: str, series: StepSeries, start_row: int, options: ReadOptions) -> str:
    """A time with no date is on the window's first day or, as an end, the first such after the start."""
    assert series.seconds is not None
    row = place_of_time(series, start, "--outage", options) if start else start_row
    seconds = series.seconds[:1] + round(row * series.step_s)
    moment = zoned(seconds, series.zone and (options.timezone or series.zone))[0].tz_localize(None)
    is_next_day = bool(start) and clock.zfill(5) <= f"{moment:%H:%M}"
    return f"{moment + pd.Timedelta(days=is_next_day * 1):%Y-%m-%d} {clock}"
