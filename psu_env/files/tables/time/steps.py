"""From rows at any step to one value for each step of the scenario, with no gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S
from psu_env.files.tables.time.timeline import Timeline, usual_step_s, wall_seconds
from psu_env.scenario import STEPS_MIN, FloatArray, limits

LONGEST_FILLED_H = 6
_ROWS_TO_SET_A_STEP = 23  # fewer rows at a longer step are gaps, and not a change of resolution


def without_spacer_rows(timeline: Timeline, values: FloatArray) -> Timeline:
    """Without the blank rows of a half-hourly column in a table of quarter hours, and the like."""
    filled = ~np.isnan(values[timeline.rows])
    gaps_s = np.unique(np.diff(timeline.seconds[filled]))
    is_even = filled.sum() > _ROWS_TO_SET_A_STEP and len(gaps_s) == 1
    if is_even and usual_step_s(timeline.seconds) < gaps_s[0] <= HOUR_S:
        return replace(timeline, rows=timeline.rows[filled], seconds=timeline.seconds[filled])
    return timeline


def durations_s(table: Table, timeline: Timeline, may_be_coarse: bool) -> IntArray:
    """How long each row lasts: a step, or until the next row. The step may change within a file."""
    seconds = timeline.seconds
    gaps_s, usual_s = np.diff(seconds), usual_step_s(seconds)
    if may_be_coarse and usual_s >= DAY_S - HOUR_S and gaps_s.min() <= DAY_S + HOUR_S:
        is_day = (np.abs(gaps_s - DAY_S) <= HOUR_S) & (gaps_s % HOUR_S == 0)
        return np.append(np.where(is_day, gaps_s, DAY_S), DAY_S)
    is_hours = usual_s % HOUR_S == 0 and usual_s < DAY_S
    if is_hours and len(gaps_s) < 4 and not may_be_coarse:
        usual_s = HOUR_S  # too few rows to show a step: a gap is likelier
    if (usual_s % 60 or HOUR_S % usual_s) and not (may_be_coarse and is_hours):
        raise table.error(
            f"its rows are {_span(usual_s)} apart; give a row for each hour, or each 5, 10, 15 or 30 minutes"
        )
    starts = np.flatnonzero(np.diff(gaps_s, prepend=0))
    is_long = np.diff(starts, append=len(gaps_s)) >= _ROWS_TO_SET_A_STEP
    starts = starts[is_long & (gaps_s[starts] % 300 == 0) & (HOUR_S % gaps_s[starts] == 0)]
    steps_s = np.full(len(seconds), usual_s)
    if len(starts) and usual_s <= HOUR_S:
        steps_s = gaps_s[starts][np.maximum(np.searchsorted(starts, np.arange(len(seconds)), "right") - 1, 0)]
    if (is_cut := gaps_s < steps_s[:-1]).any():
        at = int(np.argmax(is_cut)) + 1
        table.note(
            f"has rows between its steps, first in {table.place(timeline.rows[at])} "
            f"({timeline.shown(int(seconds[at]))}); each value was held until the next row"
        )
    return np.minimum(steps_s, np.append(gaps_s, steps_s[-1]))


def without_gaps(
    table: Table, column: Column, timeline: Timeline, lasts_s: IntArray, values: FloatArray, fill: bool
) -> tuple[IntArray, FloatArray]:
    """The times at which values begin, then that at which the last ends; and those values."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise table.error(f"{column.label!r} has no values; give --column another, or fill it in")
    _check_gaps(table, column, timeline, lasts_s, known, fill)
    seconds, lasts_s = timeline.seconds[known], lasts_s[known]
    end_s = seconds[-1] + lasts_s[-1]
    if end_s - seconds[0] > limits.HOURS * HOUR_S:
        raise table.error(f"spans more than {limits.HOURS:,} hours, which is the limit; give a part of it")
    counts = -(-np.diff(seconds, append=end_s) // lasts_s)  # a row, and those that are missing after it
    later = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts_s = np.repeat(seconds, counts) + later * np.repeat(lasts_s, counts)
    return np.append(starts_s, end_s), np.interp(starts_s, seconds, values[known])


def step_means(edges_s: IntArray, values: FloatArray, steps_s: IntArray) -> FloatArray:
    """The mean between each two of `steps_s`, of values that each hold between two of `edges_s`."""
    cuts_s = np.union1d(steps_s, edges_s[(edges_s > steps_s[0]) & (edges_s < steps_s[-1])])
    pieces = values[np.searchsorted(edges_s, cuts_s[:-1], "right") - 1]
    firsts = np.searchsorted(cuts_s, steps_s[:-1])
    means = np.add.reduceat(pieces * (np.diff(cuts_s) / (steps_s[1] - steps_s[0])), firsts)
    is_level = np.minimum.reduceat(pieces, firsts) == np.maximum.reduceat(pieces, firsts)
    return np.where(is_level, pieces[firsts], means)


def whole_hours(table: Table, timeline: Timeline, edges_s: IntArray, step_min: int) -> IntArray:
    """The edges of the steps in every whole hour that the rows cover. Says how rows become steps."""
    lasts_s, step_s = np.diff(edges_s), 60 * step_min
    lead_s = int(-wall_seconds(edges_s[:1], timeline.zone)[0] % HOUR_S)
    if lead_s and lasts_s.min() >= HOUR_S:
        lead_s = 0
        if timeline.is_dated and timeline.zone is None:
            table.note(f"its hours were taken to begin at their times, from {timeline.shown(edges_s[0])}")
    hours = int(edges_s[-1] - edges_s[0] - lead_s) // HOUR_S
    if hours < 1:
        raise table.error("covers no whole hour; give at least one")
    if hours * 60 // step_min > limits.TABLE_CELLS:
        raise table.error(f"has over {limits.TABLE_CELLS:,} steps, which is the limit; give a part of it")
    spans_s, counts = np.unique(lasts_s, return_counts=True)
    spans_s = spans_s[counts >= min(counts.max(), _ROWS_TO_SET_A_STEP)]
    if len(finer := spans_s[spans_s < step_s] // 60):
        table.note(
            f"averaged its steps of {' and '.join(map(str, finer))} minutes to "
            + (f"{hours:,} hours" if step_min == 60 else f"steps of {step_min}")
            + (f"; --step {finer[0]} keeps them" if finer[0] in STEPS_MIN else "; --step chooses the length")
        )
    if spans_s[-1] > step_s:
        table.note(f"its rows are {_span(spans_s[-1])} apart, so each value was held until the next")
    if hours * HOUR_S < edges_s[-1] - edges_s[0]:
        table.note("left out the part of an hour at its start or end")
    return edges_s[0] + lead_s + step_s * np.arange(hours * 60 // step_min + 1)


def _span(seconds: int) -> str:
    return f"{seconds / HOUR_S:g} hours" if seconds > HOUR_S else f"{seconds / 60:g} minutes"


def _check_gaps(
    table: Table, column: Column, timeline: Timeline, lasts_s: IntArray, known: IntArray, fill: bool
) -> None:
    """Refuse missing rows and blank cells or, with `fill`, say what is done about them."""
    seconds = timeline.seconds
    gap_starts = np.concatenate([seconds[:1], seconds[known] + lasts_s[known]])
    gap_ends = np.concatenate([seconds[known], seconds[-1:] + lasts_s[-1:]])
    lengths_s = gap_ends - gap_starts
    is_inner = np.arange(len(lengths_s)) % len(known) != 0
    is_long = is_inner & (lengths_s > LONGEST_FILLED_H * HOUR_S)
    refused = np.flatnonzero(is_long if fill else lengths_s > 0)
    if len(refused):
        gap = refused[0]
        start, length_s = int(gap_starts[gap]), int(lengths_s[gap])
        span = f"{length_s / HOUR_S:,.10g} h" if length_s >= HOUR_S else f"{length_s // 60} minutes"
        fix = f"add it, or give --fill to {'interpolate' if is_inner[gap] else 'leave it out'}"
        fix = f"add the values, since --fill bridges only {LONGEST_FILLED_H} hours" if is_long[gap] else fix
        at = known[gap - 1] + 1 if gap else 0
        found = f"{column.text(timeline.rows[at])!r} is no value" if seconds[at] == start else "the rows skip"
        others = f" (the first of {len(refused):,} gaps)" if len(refused) > 1 else ""
        hint = timeline.clock_change_hint(start) if length_s == HOUR_S else ""
        found += f": there is a gap of {span} from {timeline.shown(start)}{others}"
        raise table.error(f"{found}; {fix}{hint}", timeline.rows[at], column)
    if len(filled := np.flatnonzero(is_inner & (lengths_s > 0))):
        start, gaps = int(gap_starts[filled[0]]), f"{len(filled):,} gap{'s' * (len(filled) > 1)}"
        place = f"from {timeline.shown(start)}{timeline.clock_change_hint(start)}"
        table.note(f"interpolated {lengths_s[filled].sum() / HOUR_S:g} h in {gaps}, {place}")
    if lengths_s[0] or lengths_s[-1]:
        first_h, last_h = lengths_s[[0, -1]] / HOUR_S
        table.note(f"left out {first_h:g} h with no values at its start, and {last_h:g} h at its end")
