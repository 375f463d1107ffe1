"""An estimate of later prices or loads from earlier ones alone.

The *usual week* gives each time of the week the mean of that time in the four weeks before. The last known
day differs from it by some excess, and the estimate is the usual week plus that excess, halved with each day.
"""

from __future__ import annotations

import numpy as np

from psu_env.core.layout import Array
from psu_env.scenario import FloatArray

WEEKS = 4
KEPT_EACH_DAY = 0.5  # of the last known day's excess


def faded(known: FloatArray, true_rows: int, step_of_week: Array, steps_a_day: int) -> FloatArray:
    """`known`, and after it an estimate for each further row of `step_of_week`, the rows' local clock.

    The first `true_rows` of `known` have happened, and the rest are forecasts.
    """
    rows, week = np.arange(len(step_of_week)), 7 * steps_a_day
    step_of_day = step_of_week % steps_a_day
    last_day = rows[max(len(known) - steps_a_day, 0) : len(known)]
    past_end = min(true_rows, last_day[0])
    past = rows[max(past_end - WEEKS * week, 0) : past_end]
    recent = np.append(past, last_day)

    # Until a time of the week has been seen, the same time of other days stands in, and then any time.
    usual = np.full(len(rows), known[recent].mean())
    usual = _means(known, recent, step_of_day, usual)
    usual = _means(known, past, step_of_week, usual)
    excess = _means(known - usual[: len(known)], last_day, step_of_day, np.zeros(len(rows)))
    days_on = (rows[len(known) :] - len(known)) // steps_a_day + 1
    return np.append(known, usual[len(known) :] + excess[len(known) :] * KEPT_EACH_DAY**days_on)


def _means(values: FloatArray, among: Array, label: Array, otherwise: FloatArray) -> FloatArray:
    """For each row, the mean value of the rows `among` that have its label."""
    counts = np.bincount(label[among], minlength=label.max() + 1)[label]
    sums = np.bincount(label[among], values[among], minlength=label.max() + 1)[label]
    return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)
