"""The times for which a series has no value: rows that are missing, blank or marked."""

from __future__ import annotations

import numpy as np

from psu_env.errors import InputError
from psu_env.files.tables.table import Column, IntArray, Table
from psu_env.files.tables.time.stamps import HOUR_S
from psu_env.files.tables.time.timeline import Timeline
from psu_env.messages import quoted
from psu_env.scenario import FloatArray, limits

LONGEST_FILLED_H = 6


class Gaps:
    """Gap k lies before the k-th row that has a value, and one more lies after the last. Most are empty."""

    def __init__(
        self, table: Table, column: Column, timeline: Timeline, lasts_s: IntArray, values: FloatArray
    ) -> None:
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            fix = table.options.advice("column", "another")
            raise table.error(f"{quoted(column.label)} has no values; fill it in, or {fix}")
        seconds = timeline.seconds
        if seconds[-1] + lasts_s[-1] - seconds[0] > limits.HOURS * HOUR_S:
            raise table.error(
                f"spans more than {limits.HOURS:,} hours, which is the limit; give a part of it"
            )
        self._table = table
        self._column = column
        self._timeline = timeline
        self._values = values[known]
        self._starts_s = np.append(seconds[0], seconds[known] + lasts_s[known])
        self._ends_s = np.append(seconds[known], seconds[-1] + lasts_s[-1])
        self._lengths_s = self._ends_s - self._starts_s
        self._is_inner = np.arange(len(known) + 1) % len(known) != 0
        self._is_long = self._is_inner & (self._lengths_s > LONGEST_FILLED_H * HOUR_S)

    def pieces(self) -> tuple[IntArray, FloatArray]:
        """The times at which values begin, then that at which the last ends; and those values, NaN in a gap.

        With the option `fill`, short gaps are interpolated row by row, and those at the ends are left out.
        """
        seconds, lasts_s = self._ends_s[:-1], self._starts_s[1:] - self._ends_s[:-1]
        is_open, edges_s = self._lengths_s > 0, [seconds, self._starts_s[1:]]
        if self._table.options.fill:
            filled = np.flatnonzero(is_open & self._is_inner & ~self._is_long)
            edges_s += [np.arange(self._starts_s[k], self._ends_s[k], lasts_s[k - 1]) for k in filled]
            self._note_filled(filled)
            is_open = self._is_long
        else:
            edges_s += [self._starts_s[:1], self._ends_s[-1:]]
        cuts_s = np.unique(np.concatenate(edges_s))
        values = np.interp(cuts_s[:-1], seconds, self._values)
        return cuts_s, np.where(np.isin(cuts_s[:-1], self._starts_s[is_open]), np.nan, values)

    def error(self, after_s: int) -> InputError:
        """The refusal of the first gap that ends after this time."""
        is_open = self._is_long if self._table.options.fill else self._lengths_s > 0
        gap = int(np.argmax(is_open & (self._ends_s > after_s)))
        start_s, length_s, timeline = int(self._starts_s[gap]), int(self._lengths_s[gap]), self._timeline
        at = int(np.searchsorted(timeline.seconds, start_s))
        found = "the rows skip"
        if timeline.seconds[at] == start_s:
            text = self._column.text(timeline.rows[at])
            found = f"{quoted(text)} {'marks a missing value' if '999' in text else 'is no value'}"
        span = f"{length_s / HOUR_S:,.10g} h" if length_s >= HOUR_S else f"{length_s // 60} minutes"
        count = f" (one of {is_open.sum():,} gaps)" * int(is_open.sum() > 1)
        fix = f"add it, or give --fill to {'interpolate' if self._is_inner[gap] else 'leave it out'}"
        if self._is_long[gap]:
            fix = (
                f"add the values or choose another window, since --fill bridges only {LONGEST_FILLED_H} hours"
            )
        hint = timeline.clock_change_hint(start_s) if length_s == HOUR_S else ""
        text = f"{found}: there is a gap of {span} from {timeline.shown(start_s)}{count}; {fix}{hint}"
        return self._table.error(text, timeline.rows[at], self._column)

    def _note_filled(self, filled: IntArray) -> None:
        if len(filled):
            start_s, gaps = int(self._starts_s[filled[0]]), f"{len(filled):,} gap{'s' * (len(filled) > 1)}"
            place = f"from {self._timeline.shown(start_s)}{self._timeline.clock_change_hint(start_s)}"
            self._table.note(f"interpolated {self._lengths_s[filled].sum() / HOUR_S:g} h in {gaps}, {place}")
        first_h, last_h = self._lengths_s[[0, -1]] / HOUR_S
        if first_h or last_h:
            self._table.note(
                f"left out {first_h:g} h with no values at its start, and {last_h:g} h at its end"
            )
