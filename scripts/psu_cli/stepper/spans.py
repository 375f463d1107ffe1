"""Edits whose requests depend on the state, so that a span is made one step after the other."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from psu_cli.stepper.choices import StepChoices
from psu_env.core.layout import FORBIDDEN_ZONE, GENERATION_RANGE, PUMP_POWER
from psu_env.core.tables import new_outcome
from psu_env.core.transition import roll_out
from psu_env.replay.loading import new_loader, share_totals
from psu_env.replay.rollout import Trajectory, copies
from psu_env.scenario import FloatArray


def with_total(played: Trajectory, steps: range, plant: int, total_mw: float) -> FloatArray:
    """The requests, with one plant's units loaded to a total, or as near to it as they can be."""
    tables, edited = played.tables, _to_edit(played)
    loader, loaded_mw, own = (
        new_loader(tables, total_first=True),
        np.zeros(len(tables.units)),
        tables.units["plant"] == plant,
    )
    totals_mw = played.delivered.plant_mw(played.scenario).copy()
    totals_mw[:, plant] = total_mw
    for step in _playing(edited, steps):
        share_totals(tables, loader, edited.states, step, totals_mw[step], loaded_mw)
        edited.requested_mw[step, own] = loaded_mw[own]
    return edited.requested_mw


def with_power(played: Trajectory, steps: range, unit: int, power_mw: float) -> FloatArray:
    """The requests, with a unit asked for a power."""
    edited = _to_edit(played)
    for step in _playing(edited, steps):
        edited.requested_mw[step, unit] = power_mw
    return edited.requested_mw


def at_most(played: Trajectory, steps: range, unit: int, mode: str) -> FloatArray:
    """The requests, with a unit asked to "generate" or "pump" all that it may."""
    edited = _to_edit(played)
    for step in _playing(edited, steps):
        edited.requested_mw[step, unit] = getattr(StepChoices(edited, step).of(unit), mode).most_mw
    return edited.requested_mw


def _to_edit(played: Trajectory) -> Trajectory:
    states, outcomes = deepcopy(played.states), deepcopy(played.outcomes)
    return replace(played, requested_mw=played.requested_mw.copy(), states=states, outcomes=outcomes)


def _playing(edited: Trajectory, steps: range) -> Iterator[int]:
    """Yield each step, played with its request as it stands, and play it again once that is changed.

    Starting or stopping one unit moves the others' curves. Those that were on theirs are kept on them.
    """
    outcome, commit = new_outcome(edited.tables, 2), edited.states.thermal_steps[1:] > 0
    tolerance_mw = edited.tables.settings["mw_tolerance"][0]

    def play(step: int) -> None:
        now, states = slice(step, step + 1), copies(edited.states, slice(step, step + 2))
        roll_out(edited.tables, states, outcome, edited.requested_mw[now], commit[now])
        edited.outcomes.units[step] = outcome.units[1]

    for step in steps:
        play(step)
        asked_mw, before = edited.requested_mw[step].copy(), edited.outcomes.units[step].copy()
        yield step
        play(step)
        fitted = (asked_mw == edited.requested_mw[step]) & (
            np.abs(asked_mw - before["power_mw"]) <= tolerance_mw
        )
        for event in outcome.events[1, : outcome.totals["adjustments"][1] + outcome.totals["violations"][1]]:
            if event["rule"] in (GENERATION_RANGE, PUMP_POWER, FORBIDDEN_ZONE) and fitted[event["place"]]:
                edited.requested_mw[step, event["place"]] = event["allowed"]
