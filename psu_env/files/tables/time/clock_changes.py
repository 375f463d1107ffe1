"""From wall times to instants: offsets, zones, and the hours that clocks skip or repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Stamps
from psu_env.files.tables.time.timeline import (
    CHANGING_ZONES,
    NO_TIME,
    TELLING_ZONES,
    Mask,
    Timeline,
    instants,
    usual_step_s,
)
from psu_env.scenario import FloatArray
from psu_env.scenario.zones import offset_name, shown_time, zoned


def located(
    table: Table, stamps: Stamps, timeline: Timeline, lead_s: int, zone: str | None, values: FloatArray | None
) -> Timeline:
    """The instants at which rows begin, where each written time is `lead_s` later than its row's start."""
    rows, wall_s = timeline.rows, timeline.seconds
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
    placed = replace(timeline, seconds=_instants_of_starts(stamps, rows, lead_s, zone, has_value), zone=zone)
    return _fitted_to_the_clocks(table, starts, placed, has_value, may_mend=values is not None)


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
    for zone in CHANGING_ZONES if 0 < is_copy.mean() < 0.1 else ():
        if len(copied_s := wall_s[is_copy][instants(wall_s[is_copy], zone) == NO_TIME]):
            shown = shown_time(zoned(copied_s, None)[0])
            table.note(f"{shown} repeats the value before it; if the clocks skip it, give --timezone {zone}")
            return


def _faults(seconds: IntArray) -> int:
    """How many times are missing, repeated or out of step."""
    known = np.sort(seconds[seconds != NO_TIME])
    return len(seconds) - len(known) + int((np.diff(known) != usual_step_s(known)).sum())


def _zone_by_clock_changes(table: Table, wall_s: IntArray) -> str | None:
    if not (faults := _faults(wall_s)):
        return None
    for zone in TELLING_ZONES:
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
