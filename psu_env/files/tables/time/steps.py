"""From rows at any step to one value for each step of the scenario."""

from __future__ import annotations

import numpy as np

from psu_env.files.tables.table import IntArray, Table
from psu_env.files.tables.time.stamps import DAY_S, HOUR_S
from psu_env.files.tables.time.timeline import Timeline, usual_step_s, wall_seconds
from psu_env.scenario import STEPS_MIN, FloatArray, limits

_ROWS_TO_SET_A_STEP = 23  # fewer rows at a longer step are gaps, and not a change of resolution


def without_spacer_rows(timeline: Timeline, values: FloatArray) -> Timeline:
    """Without the blank rows of a half-hourly column in a table of quarter hours, and the like."""
    filled = ~np.isnan(values[timeline.rows])
    gaps_s = np.unique(np.diff(timeline.seconds[filled]))
    is_even = filled.sum() > _ROWS_TO_SET_A_STEP and len(gaps_s) == 1
    if is_even and usual_step_s(timeline.seconds) < gaps_s[0] <= HOUR_S:
        return timeline.take(filled)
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


def own_step_min(lasts_s: IntArray) -> int:
    """The longest step of a scenario at which rows of these lengths need no averaging."""
    shared_s = np.gcd.reduce(_usual_spans_s(lasts_s))
    return max((step for step in STEPS_MIN if shared_s % (60 * step) == 0), default=min(STEPS_MIN))


def _usual_spans_s(lasts_s: IntArray) -> IntArray:
    spans_s, counts = np.unique(lasts_s, return_counts=True)
    return spans_s[counts >= min(counts.max(), _ROWS_TO_SET_A_STEP)]


def step_means(edges_s: IntArray, values: FloatArray, steps_s: IntArray) -> FloatArray:
    """The mean between each two of `steps_s`, of values that each hold between two of `edges_s`."""
    cuts_s = np.union1d(steps_s, edges_s[(edges_s > steps_s[0]) & (edges_s < steps_s[-1])])
    pieces = values[np.searchsorted(edges_s, cuts_s[:-1], "right") - 1]
    firsts = np.searchsorted(cuts_s, steps_s[:-1])
    means = np.add.reduceat(pieces * (np.diff(cuts_s) / (steps_s[1] - steps_s[0])), firsts)
    is_level = np.minimum.reduceat(pieces, firsts) == np.maximum.reduceat(pieces, firsts)
    return np.where(is_level, pieces[firsts], means)


def whole_hours(
    table: Table, timeline: Timeline, edges_s: IntArray, lasts_s: IntArray, step_min: int
) -> IntArray:
    """The edges of the steps in every whole hour that the rows cover. Says how rows become steps."""
    step_s = 60 * step_min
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
    spans_s = _usual_spans_s(lasts_s)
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
