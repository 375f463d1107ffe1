"""What a result's dataset says of the rules that its schedule broke."""

from __future__ import annotations

import numpy as np
import xarray as xr

from psu_env.plots.reading import local_times, step_h
from psu_env.replay.findings import CLOCK_FORM, Fault, Finding, findings
from psu_env.replay.summary import clock_texts, counted


def findings_in(dataset: xr.Dataset) -> list[Finding]:
    hours, time = dataset["event_hour"].values, local_times(dataset)
    steps = np.rint(hours / step_h(dataset)).astype(int)
    clocks = [""] * len(steps) if time is None else clock_texts(time[steps], CLOCK_FORM)
    columns = [dataset[f"event_{name}"].values.tolist() for name in Fault._fields[3:]]
    faults = [Fault(*row) for row in zip(steps.tolist(), hours.tolist(), clocks, *columns, strict=True)]
    suspect = dataset.attrs.get("suspect")
    return findings(faults, suspect and Fault(**suspect))


def origin_of(found: list[Finding]) -> str:
    """A sentence that introduces the findings."""
    mistakes = sum(1 + len(finding.repeats) for finding in found)
    order = ", the gravest first" * (len(found) > 1)
    if any(finding.followers for finding in found):
        return f"It comes down to {counted(mistakes, 'mistake')}{order}:"
    return f"What broke{order}:"


def replay_notes(dataset: xr.Dataset) -> list[str]:
    """Where what was replayed is not simply what the schedule says."""
    notes = []
    if dataset["event_adjusted"].any():
        notes.append("Requests that break a rule were adjusted: the cost is that of what was delivered.")
    if dataset.attrs.get("commitment") == "priority_list":
        notes.append(
            "The schedule has no thermal columns, so a priority list made the commitment; "
            "an optimised one usually costs less."
        )
    return notes
