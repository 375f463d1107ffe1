"""From rows at any step to one value for each hour, with no gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S
from psu_env.files.tables.time.timeline import Timeline, usual_step_s, wall_seconds
from psu_env.scenario import FloatArray, limits

LONGEST_FILLED_H = 6
_ROWS_TO_SET_A_STEP = 23  # fewer rows at a longer step are gaps, and not a change of resolution


def without_spacer_rows(timeline: Timeline, values: FloatArray) -> Timeline:
    """Without the blank rows of a half-hourly column in a table of quarter hours, and the like."""
    filled = ~np.isnan(values[timeline.rows])
    gaps_s = np.unique(np.diff(timeline.seconds[filled]))
    if (
        filled.sum() > _ROWS_TO_SET_A_STEP
        and len(gaps_s) == 1
        and usual_step_s(timeline.seconds) < gaps_s[0] <= HOUR_S
    ):
        return replace(timeline, rows=timeline.rows[filled], seconds=timeline.seconds[filled])
    return timeline


def steps_s(table: Table, timeline: Timeline, may_be_coarse: bool) -> IntArray:
    """How long each row lasts. The step may change within a file, as when a market goes to 15 minutes."""
    seconds = timeline.seconds
    gaps_s = np.diff(seconds)
    usual_s = usual_step_s(seconds)
    if may_be_coarse and usual_s >= DAY_S - HOUR_S and gaps_s.min() <= DAY_S + HOUR_S:
        is_day = (np.abs(gaps_s - DAY_S) <= HOUR_S) & (gaps_s % HOUR_S == 0)
        return np.append(np.where(is_day, gaps_s, DAY_S), DAY_S)
    if (
        len(gaps_s) < 4
        and usual_s > HOUR_S
        and usual_s % HOUR_S == 0
        and usual_s < DAY_S
        and not may_be_coarse
    ):
        usual_s = HOUR_S  # too few rows to show a step: a gap is likelier
    if not (usual_s % 60 == 0 and HOUR_S % usual_s == 0) and not (
        may_be_coarse and usual_s % HOUR_S == 0 and usual_s < DAY_S
    ):
        apart = f"{usual_s / HOUR_S:g} hours" if usual_s > HOUR_S else f"{usual_s / 60:g} minutes"
        raise table.error(
            f"its rows are {apart} apart; give a row for each hour, or for each 5, 10, 15 or 30 minutes"
        )
    starts = np.flatnonzero(np.diff(gaps_s, prepend=0))
    lengths = np.diff(starts, append=len(gaps_s))
    starts = starts[
        (lengths >= _ROWS_TO_SET_A_STEP) & (gaps_s[starts] % 300 == 0) & (HOUR_S % gaps_s[starts] == 0)
    ]
    if not len(starts) or usual_s > HOUR_S:
        return np.full(len(seconds), usual_s)
    return gaps_s[starts][np.maximum(np.searchsorted(starts, np.arange(len(seconds)), side="right") - 1, 0)]


def to_hours(
    table: Table, column: Column, timeline: Timeline, row_steps_s: IntArray, values: FloatArray, fill: bool
) -> tuple[FloatArray, IntArray]:
    """The mean in each hour and when that hour begins, from `values` in the timeline's order."""
    slot_s = int(np.gcd.reduce(np.append(row_steps_s, HOUR_S)))
    seconds = timeline.seconds
    slack_s = np.diff(seconds) - row_steps_s[:-1]
    if (off_step := (slack_s < 0) | (slack_s % slot_s != 0)).any():
        at = int(np.argmax(off_step)) + 1
        raise table.error(
            f"{timeline.shown(int(seconds[at]))} is out of step with rows {row_steps_s[at - 1] / 60:g} "
            "minutes apart; correct or remove it",
            timeline.rows[at],
        )
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise table.error(f"{column.label!r} has no values; give --column another, or fill it in")
    _check_gaps(table, column, timeline, row_steps_s, known, fill)
    seconds, row_steps_s, values = seconds[known], row_steps_s[known], values[known]
    if (seconds[-1] - seconds[0]) // HOUR_S >= limits.HOURS or (
        seconds[-1] - seconds[0]
    ) // slot_s >= limits.TABLE_CELLS:
        raise table.error(f"spans more than {limits.HOURS:,} hours, which is the limit; give a part of it")
    repeats = row_steps_s // slot_s
    firsts = (seconds - seconds[0]) // slot_s
    slots = np.repeat(firsts - (np.cumsum(repeats) - repeats), repeats) + np.arange(repeats.sum())
    fine = np.interp(np.arange(slots[-1] + 1), slots, np.repeat(values, repeats))
    if row_steps_s.max() > HOUR_S:
        table.note("its rows are more than an hour apart, so each value was held until the next")
    if slot_s == HOUR_S:
        if timeline.is_dated and timeline.zone is None and seconds[0] % HOUR_S:
            table.note(
                f"its hours were taken to begin at their times, from {timeline.shown(int(seconds[0]))}"
            )
        return fine, seconds[0] + HOUR_S * np.arange(len(fine))
    per_hour = HOUR_S // slot_s
    lead = int(-wall_seconds(seconds[:1], timeline.zone)[0] % HOUR_S // slot_s)
    hours = (len(fine) - lead) // per_hour
    if hours < 1:
        raise table.error("covers no whole hour; give at least one")
    minutes = " and ".join(f"{step / 60:g}" for step in np.unique(row_steps_s))
    partial = ", leaving out the part of an hour at its start or end" if hours * per_hour < len(fine) else ""
    table.note(f"averaged its steps of {minutes} minutes to {hours:,} hours{partial}")
    by_hour = fine[lead : lead + hours * per_hour].reshape(hours, per_hour)
    means = np.where(
        (by_hour == by_hour[:, :1]).all(axis=1), by_hour[:, 0], by_hour.mean(axis=1)
    )  # exact where level
    return means, seconds[0] + lead * slot_s + HOUR_S * np.arange(hours)


def _check_gaps(
    table: Table, column: Column, timeline: Timeline, row_steps_s: IntArray, known: IntArray, fill: bool
) -> None:
    """Refuse missing rows and blank cells or, with `fill`, say what is done about them."""
    seconds = timeline.seconds
    gap_starts = np.concatenate([seconds[:1], seconds[known] + row_steps_s[known]])
    gap_ends = np.concatenate([seconds[known], seconds[-1:] + row_steps_s[-1:]])
    lengths_s = gap_ends - gap_starts
    is_inner = np.arange(len(lengths_s)) % len(known) != 0
    is_long = is_inner & (lengths_s > LONGEST_FILLED_H * HOUR_S)
    refused = np.flatnonzero(is_long if fill else lengths_s > 0)
    if len(refused):
        gap = refused[0]
        start, length_s = int(gap_starts[gap]), int(lengths_s[gap])
        span = f"{length_s / HOUR_S:,.10g} h" if length_s >= HOUR_S else f"{length_s // 60} minutes"
        if is_long[gap]:
            fix = f"add the values, since --fill bridges only {LONGEST_FILLED_H} hours"
        else:
            fix = f"add it, or give --fill to {'interpolate' if is_inner[gap] else 'leave it out'}"
        at = known[gap - 1] + 1 if gap else 0
        found = f"{column.text(timeline.rows[at])!r} is no value" if seconds[at] == start else "the rows skip"
        others = f" (the first of {len(refused):,} gaps)" if len(refused) > 1 else ""
        hint = timeline.clock_change_hint(start) if length_s == HOUR_S else ""
        raise table.error(
            f"{found}: there is a gap of {span} from {timeline.shown(start)}{others}; {fix}{hint}",
            timeline.rows[at],
            column,
        )
    if len(filled := np.flatnonzero(is_inner & (lengths_s > 0))):
        start = int(gap_starts[filled[0]])
        table.note(
            f"interpolated {lengths_s[filled].sum() / HOUR_S:g} h in {len(filled):,} "
            f"gap{'s' * (len(filled) > 1)}, "
            f"from {timeline.shown(start)}{timeline.clock_change_hint(start)}"
        )
    if lengths_s[0] or lengths_s[-1]:
        table.note(
            f"left out {lengths_s[0] / HOUR_S:g} h with no values at its start, "
            f"and {lengths_s[-1] / HOUR_S:g} h at its end"
        )
