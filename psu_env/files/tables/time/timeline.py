"""From written times to instants in order: zones, clock changes, ends of intervals and duplicates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psu_env.files.tables.long_rows import row_contents
from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Stamps
from psu_env.scenario import FloatArray
from psu_env.scenario.zones import offset_name

Mask: TypeAlias = NDArray[np.bool_]
NO_TIME = np.iinfo(np.int64).min
# Europe's clocks all change at one instant, so the local hour of the change gives the zone away.
_TELLING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki")
_CHANGING_ZONES = (*_TELLING_ZONES[:2], "America/New_York", "Australia/Sydney", "Pacific/Auckland")


@dataclass(frozen=True)
class Timeline:
    rows: IntArray  # of the table, oldest first
    seconds: IntArray  # when each begins: UTC if there is a zone; from any start if not dated
    is_dated: bool
    zone: str | None = None

    def take(self, places: IntArray | Mask) -> Timeline:
        return replace(self, rows=self.rows[places], seconds=self.seconds[places])

    def shown(self, seconds: int) -> str:
        if not self.is_dated:
            return f"hour {seconds / HOUR_S:.10g}"
        return shown_time(zoned(np.array([seconds]), self.zone)[0])

    def clock_change_hint(self, seconds: int) -> str:
        """Names zones whose clocks change within a day of a local time."""
        around_s = np.array([seconds - DAY_S, seconds + DAY_S])
        zones = [zone for zone in _CHANGING_ZONES if np.ptp(wall_seconds(around_s, zone) - around_s)]
        if not zones or not self.is_dated or self.zone is not None:
            return ""
        return f"; if the clocks changed on that day, give --timezone, such as {' or '.join(zones)}"


def zoned(seconds: IntArray, zone: str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"), name="time")
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def shown_time(time: pd.Timestamp) -> str:
    return time.isoformat(sep=" ", timespec="seconds" if time.second else "minutes")


def wall_seconds(seconds: IntArray, zone: str | None) -> IntArray:
    return zoned(seconds, zone).tz_localize(None).as_unit("s").asi8


def instants(wall_s: IntArray, zone: str, is_summer: Mask | None = None) -> IntArray:
    """UTC for wall times. A repeated hour is summer time first; a skipped one has no instant."""
    if is_summer is None:  # each other time is summer time, so that copies of that night fall on each other
        is_summer = pd.Series(wall_s).groupby(wall_s).cumcount().to_numpy() % 2 == 0
    return zoned(wall_s, None).tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").as_unit("s").asi8


def usual_step_s(seconds: IntArray) -> int:
    steps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return int(steps[np.argmax(counts)]) if len(steps) else HOUR_S


def timeline_of(
    table: Table, stamps: Stamps, timezone: str | None, values: FloatArray | None = None
) -> Timeline:
    """Put the rows in order of time. Those of a series, with `values`, are fitted to clock changes."""
    wall_s = _on_whole_minutes(table, stamps.wall_s)
    rows = np.arange(len(wall_s))
    steps_s = np.diff(wall_s)
    if (steps_s < 0).sum() > (steps_s > 0).sum():
        table.note("is newest first, and was read from the bottom up")
        rows = rows[::-1]
    timeline = Timeline(rows, wall_s[rows], is_dated=stamps.days is not None)
    if timeline.is_dated:
        timeline = _located(table, stamps, timeline, timezone, values)
    elif stamps.label_ends:
        timeline = replace(timeline, seconds=timeline.seconds - usual_step_s(wall_s))
    is_sorted = (np.diff(timeline.seconds) >= 0).all()
    timeline = timeline.take(np.argsort(timeline.seconds, kind="stable"))
    if (np.diff(timeline.seconds) == 0).any():
        return _without_copies(table, stamps, timeline)
    if not is_sorted:
        table.note("its rows are out of order, and were sorted by time")
    return timeline


def _without_copies(table: Table, stamps: Stamps, timeline: Timeline) -> Timeline:
    """A time may be there twice only in rows that are exact copies."""
    again = np.flatnonzero(np.diff(timeline.seconds) == 0) + 1
    contents = row_contents(table)[timeline.rows]
    differing = again[contents[again] != contents[again - 1]]
    # On a local clock, one hour that is there twice with equal values may be the one that autumn repeats.
    first_s, last_s = timeline.seconds[again[[0, -1]]]
    may_be_autumn = last_s - first_s < HOUR_S and first_s % DAY_S < 4 * HOUR_S
    if not len(differing) and not (may_be_autumn and timeline.clock_change_hint(int(first_s))):
        place = table.place(timeline.rows[again[0]])
        table.note(f"left out rows that are exact copies of others: {len(again):,}, from {place}")
        return timeline.take(np.delete(np.arange(len(contents)), again))
    at = (differing if len(differing) else again)[0]
    seconds = int(timeline.seconds[at])
    found = f"{timeline.shown(seconds)} is there twice, also in {table.place(timeline.rows[at - 1])}"
    if stamps.clock_s[timeline.rows[at - 1]] >= DAY_S and stamps.is_numbered:
        seconds -= DAY_S
        found = f"{timeline.shown(seconds)[:10]} has more than 24 hours"
    fix = timeline.clock_change_hint(seconds) or "; correct its time, or remove one of the two"
    raise table.error(found + fix, timeline.rows[at])


def _on_whole_minutes(table: Table, wall_s: IntArray) -> IntArray:
    """A logger stamps its rows a few seconds late."""
    rounded_s = (wall_s + 30) // 60 * 60
    if (rounded_s == wall_s).all() or len(np.unique(rounded_s)) < len(np.unique(wall_s)):
        return wall_s
    table.note("its times were rounded to whole minutes")
    return rounded_s


def _located(
    table: Table, stamps: Stamps, timeline: Timeline, zone: str | None, values: FloatArray | None
) -> Timeline:
    rows, wall_s = timeline.rows, timeline.seconds
    lead_s = _label_lead_s(table, stamps, wall_s, is_series=values is not None)
    if stamps.offsets_s is not None:
        offsets_s = _without_odd_offsets_s(table, timeline, stamps.offsets_s[rows])
        if np.ptp(offsets_s) and not (zone or stamps.zone):
            table.note(
                "its UTC offset changes, so times are shown in UTC; give --timezone for the local clock"
            )
        zone = zone or stamps.zone or offset_name(0 if np.ptp(offsets_s) else int(offsets_s[0]) // 60)
        return replace(timeline, seconds=wall_s - offsets_s - lead_s, zone=zone)
    has_value = np.ones(len(rows), dtype=np.bool_) if values is None else ~np.isnan(values[rows])
    if zone is None and not stamps.is_numbered and not lead_s:
        zone = _zone_by_clock_changes(table, wall_s[has_value])
    starts = replace(timeline, seconds=wall_s - lead_s)
    if zone is None:
        if values is not None and has_value.any():
            _note_filled_hour(table, starts.seconds[has_value], values[rows][has_value])
        return starts
    if usual_step_s(wall_s) >= DAY_S:
        return replace(timeline, seconds=_day_starts(starts.seconds, zone), zone=zone)
    located = replace(timeline, seconds=_instants_of_starts(stamps, rows, lead_s, zone, has_value), zone=zone)
    return _fitted_to_the_clocks(table, starts, located, has_value, may_mend=values is not None)


def _instants_of_starts(stamps: Stamps, rows: IntArray, lead_s: int, zone: str, has_value: Mask) -> IntArray:
    days, clock_s = stamps.wall_s[rows] - stamps.clock_s[rows], stamps.clock_s[rows] - lead_s
    seconds = instants(days + clock_s, zone)
    if lead_s and _faults(seconds):  # an end may be stamped with the clock as it shows after the change
        ends = instants(days + clock_s + lead_s, zone)
        seconds = min(seconds, np.where(ends == NO_TIME, ends, ends - lead_s), key=_faults)
    if not (stamps.is_numbered or (lead_s and (clock_s >= DAY_S).any())):
        return seconds
    # A day numbered 1-23 or 1-25 counts the hours that pass, not those on the clock.
    short = np.setdiff1d(days[(seconds == NO_TIME) & has_value], days[has_value & (clock_s >= 23 * HOUR_S)])
    is_counted = np.isin(days, [*short, *days[clock_s >= DAY_S]])
    return np.where(is_counted, _day_starts(days, zone) + clock_s, seconds)


def _day_starts(wall_s: IntArray, zone: str) -> IntArray:
    """Where the clocks skip midnight, as Chile's do, the day begins when they go on."""
    is_summer = np.ones(len(wall_s), dtype=np.bool_)
    return zoned(wall_s, None).tz_localize(zone, is_summer, "shift_forward").as_unit("s").asi8


def _fitted_to_the_clocks(
    table: Table, wall: Timeline, located: Timeline, has_value: Mask, may_mend: bool
) -> Timeline:
    """Without an hour that the clocks skip, and with one that they repeat twice."""
    rows, seconds, zone = located.rows, located.seconds, str(located.zone)
    exists = seconds != NO_TIME
    if (skipped := ~exists & (has_value | ~exists.any())).any():
        at = int(np.argmax(skipped))
        found = f"the clocks of {zone} skip {wall.shown(wall.seconds[at])}"
        other = "if the file keeps standard time all year, give --timezone as an offset such as +01:00"
        if not may_mend or not exists.any():
            raise table.error(f"{found}; remove the row or, {other}", rows[at])
        table.note(f"{table.place(rows[at])}: {found}, so that hour was left out as filled in; {other}")
    again = instants(wall.seconds, zone, np.zeros(len(rows), dtype=np.bool_))
    once = exists & may_mend & (again > seconds) & (again < seconds.max()) & ~np.isin(again, seconds)
    if once.any():
        shown = wall.shown(wall.seconds[once][0])
        table.note(f"has {shown} once, and the clocks of {zone} repeat it, so its value was used twice")
    places = np.searchsorted(seconds[exists], again[once])
    rows, seconds = (
        np.insert(rows[exists], places, rows[once]),
        np.insert(seconds[exists], places, again[once]),
    )
    return replace(located, rows=rows, seconds=seconds)


def _without_odd_offsets_s(table: Table, timeline: Timeline, offsets_s: IntArray) -> IntArray:
    """A few rows take the UTC offset of those around them, if that puts them back in step."""
    if not np.ptp(offsets_s) or not (faults := _faults(timeline.seconds - offsets_s)):
        return offsets_s
    from scipy.ndimage import median_filter

    usual_s = median_filter(offsets_s, 25, mode="nearest")
    if _faults(timeline.seconds - usual_s) >= faults:
        return offsets_s
    odd = np.flatnonzero(usual_s != offsets_s)
    shown = offset_name(offsets_s[odd[0]] // 60)
    table.note(
        f"{table.place(timeline.rows[odd[0]])}: its offset, {shown}, is odd; "
        f"{len(odd)} such row{'s' * (len(odd) > 1)} took the offset of the rows around"
    )
    return usual_s


def _note_filled_hour(table: Table, wall_s: IntArray, values: FloatArray) -> None:
    """Some exports give every day 24 hours, and copy a value into the one that the clocks skip."""
    is_copy = np.diff(values, prepend=np.nan) == 0
    for zone in _CHANGING_ZONES if 0 < is_copy.mean() < 0.1 else ():
        if len(copied_s := wall_s[is_copy][instants(wall_s[is_copy], zone) == NO_TIME]):
            shown = shown_time(zoned(copied_s, None)[0])
            table.note(f"{shown} repeats the value before it; if the clocks skip it, give --timezone {zone}")
            return


def _label_lead_s(table: Table, stamps: Stamps, wall_s: IntArray, is_series: bool) -> int:
    """How far each label is ahead of its row's start: one step where rows are labelled by their end."""
    step_s, label_ends = usual_step_s(wall_s), stamps.label_ends
    if label_ends is None:
        # A series that opens at 24:00 only spells midnight so; one that runs 01:00 to 24:00 labels ends.
        clock_s = stamps.clock_s
        label_ends = (clock_s >= DAY_S).any() and clock_s[np.argmin(stamps.wall_s)] != DAY_S and clock_s.all()
        # Rows that cover whole days or hours only if their times are ends may be meant either way.
        if step_s < HOUR_S:
            is_in_doubt = wall_s.min() % HOUR_S == step_s
        else:
            is_in_doubt = wall_s.min() % DAY_S == step_s and stamps.offsets_s is None and table.is_file
        if is_series and not label_ends and is_in_doubt and wall_s.max() % DAY_S == 0:
            first, last = map(shown_time, zoned(np.array([wall_s.min(), wall_s.max()]), None))
            fix = table.options.advice("time_label", "end if they are, or else start")
            raise table.error(f"runs from {first} to {last}, so its times may be the ends of steps; {fix}")
    if not label_ends or (step_s > HOUR_S and table.options.time_label is None):
        return 0
    table.note(f"its times mark the end of each {step_s / 60:g} minutes, and were moved to the start")
    return step_s


def _faults(seconds: IntArray) -> int:
    """How many times are missing, repeated or out of step."""
    known = np.sort(seconds[seconds != NO_TIME])
    return len(seconds) - len(known) + int((np.diff(known) != usual_step_s(known)).sum())


def _zone_by_clock_changes(table: Table, wall_s: IntArray) -> str | None:
    if not (faults := _faults(wall_s)):
        return None
    for zone in _TELLING_ZONES:
        seconds = instants(wall_s, zone)
        if (seconds != NO_TIME).all() and _faults(seconds) < faults:
            order = np.argsort(seconds)
            before = np.argmax(np.diff((wall_s - seconds)[order]) != 0)
            change = shown_time(zoned(wall_s[order], None)[before])
            table.note(
                f"its times skip or repeat an hour just where the clocks of {zone} do (after {change}), "
                "so they were read in that zone; give --timezone to choose"
            )
            return zone
    return None
