"""A table's rows in order of time, each once and by its start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.files.tables.long_rows import row_contents
from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.clock_changes import located
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S, Stamps
from psu_env.files.tables.time.timeline import Timeline, usual_step_s
from psu_env.scenario import FloatArray
from psu_env.scenario.zones import shown_time, zoned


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
        lead_s = _label_lead_s(table, stamps, timeline.seconds, is_series=values is not None)
        timeline = located(table, stamps, timeline, lead_s, timezone, values)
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


def _label_lead_s(table: Table, stamps: Stamps, wall_s: IntArray, is_series: bool) -> int:
    """How far each label is ahead of its row's start: one step where rows are labelled by their end."""
    step_s, label_ends = usual_step_s(wall_s), stamps.label_ends
    if label_ends is None:
        # A series that opens at 24:00 only spells midnight so; one that runs 01:00 to 24:00 labels ends.
        clock_s = stamps.clock_s
        opens_at_24 = clock_s[np.argmin(stamps.wall_s)] == DAY_S
        label_ends = bool((clock_s >= DAY_S).any() and clock_s.all() and not opens_at_24)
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
