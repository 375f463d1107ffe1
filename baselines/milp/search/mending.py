"""Mend the violations of a schedule that is too long for the whole model, on a model of a few hours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from baselines.milp.board import Board, Candidate
from baselines.milp.search.exact import Exact
from baselines.problem.window import Problem
from psu_env.replay.rollout import remaining_scenario
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario

BEFORE_H, AFTER_H = 24, 12
SEARCH_S = 3.0


def land(board: Board, candidate: Candidate) -> Candidate:
    """From the last violation back, re-solve the hours around it with the volumes at both ends held."""
    problem, end = board.problem, board.problem.steps
    # The end target is always tried: without it, a short limit would return idle plants.
    while not board.clock.halted.is_set() and (
        not board.over or (end == problem.steps and not board.search_rounds)
    ):
        broken = np.flatnonzero(candidate.trajectory.outcomes.totals["violations"][:end])
        if len(broken) == 0:
            break
        first, last = max(broken[-1] + 1 - BEFORE_H, 0), min(broken[-1] + 1 + AFTER_H, problem.steps)
        mended = _mended(board, candidate, int(first), int(last))
        if _violations(mended) < _violations(candidate):
            candidate = mended
        end = first
    return candidate


def _mended(board: Board, candidate: Candidate, first: int, end: int) -> Candidate:
    whole = candidate.trajectory.delivered
    part = Problem(_window(board.problem.scenario, candidate, first, end))
    storage_mw, thermal_on = (
        whole.storage_mw.copy(),
        None if whole.thermal_on is None else whole.thermal_on.copy(),
    )
    known = Schedule.of(
        part.scenario, storage_mw[first:end], None if thermal_on is None else thermal_on[first:end]
    )
    local, exact = Board(part, board.clock, lambda _: 0.0), Exact(part)
    start = Candidate.played(part, known)
    local.pool = [exact.polish(exact.decisions(start)) or start]
    if not local.best.clean:
        # Commitments near the window's end are held, so that the minimum times after it still hold.
        held_h = max(
            part.thermal["min_up_steps"].max(initial=0), part.thermal["min_down_steps"].max(initial=0)
        )
        held = (
            (exact.matrix.thermal >= 0)
            & (exact.matrix.hour >= min(part.steps - held_h, part.steps))
            & (end < whole.hours)
        )
        exact.resolve(local, local.best, ~held, SEARCH_S, clean=True)
    found = local.best.trajectory.delivered
    storage_mw[first:end] = found.storage_mw
    if thermal_on is not None:
        thermal_on[first:end] = found.thermal_on
    return Candidate.played(board.problem, Schedule.of(board.problem.scenario, storage_mw, thermal_on))


def _window(scenario: Scenario, candidate: Candidate, first: int, end: int) -> Scenario:
    states = candidate.trajectory.states
    left = remaining_scenario(scenario, states, first)
    if end == scenario.hours:
        return left
    reservoirs = tuple(
        replace(
            lake,
            end=float(np.clip(volume_mm3, lake.min_mm3, lake.max_mm3)),
            end_tolerance_mm3=0.0,
            end_value_per_mm3=0.0,
        )
        for lake, volume_mm3 in zip(left.reservoirs, states.stores["volume_mm3"][end], strict=True)
    )
    return replace(left, reservoirs=reservoirs, hours=end - first)


def _violations(candidate: Candidate) -> int:
    return int(candidate.trajectory.outcomes.totals["violations"].sum())
