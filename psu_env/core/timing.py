"""Each unit's mode and history: starts, and the rules on time, which are charged and never adjusted."""

from __future__ import annotations

from psu_env.core.layout import (
    BREACH_PENALTY,
    DAILY_STARTS,
    LONG_AGO,
    MIN_REST,
    MIN_RUN,
    NO_HISTORY,
    REVERSAL,
    Outcome,
    State,
    Tables,
    inlined,
    penalty_price,
    report,
)


@inlined
def is_start(state: State, copy: int, unit: int, mode: int) -> bool:
    """Whether taking `mode` (-1 pump, 0 off, 1 generate) in this step starts the unit."""
    before = state.modes[copy, unit]
    return (mode != 0) & (before != mode) & (before != NO_HISTORY)


@inlined
def _owed(tables: Tables, state: State, copy: int, index: int, mode: int) -> tuple[int, int, int]:
    """The steps of running, of pause and of rest that taking `mode` now would leave unserved."""
    before = state.modes[copy, index]
    if not tables.settings[0].has_time_rules or (before == mode) | (before == NO_HISTORY):
        return 0, 0, 0
    unit, run = tables.units[index], state.runs[copy, index]
    step = min(state.clock[copy].step, len(tables.in_service) - 1)
    held = (before != 0) & (unit.scheduled != 0) & tables.in_service[step, index]  # an outage excuses it
    off_steps = run.steps * (before == 0)
    return (
        max(unit.min_run_steps - run.steps, 0) * held,
        max(unit.reversal_steps - off_steps, 0) * (mode * run.last_mode < 0),
        max(unit.min_rest_steps - off_steps, 0) * (mode != 0),
    )


@inlined
def steps_owed(tables: Tables, state: State, copy: int, unit: int, mode: int) -> int:
    """The fewest steps until the unit can be in `mode` with no breach of its own rules; 0 if it can now."""
    run_steps, pause_steps, rest_steps = _owed(tables, state, copy, unit, mode)
    return run_steps + max(pause_steps, rest_steps)


@inlined
def may_enter(tables: Tables, state: State, copy: int, unit: int, mode: int) -> bool:
    """Whether the unit can be in `mode` in this step and keep its minimum run, rest and pause."""
    return steps_owed(tables, state, copy, unit, mode) == 0


@inlined
def starts_left(tables: Tables, state: State, copy: int, plant: int) -> int:
    """How many more starts the plant may make today; a huge number if it has no limit."""
    most = tables.plants[plant].max_starts_per_day
    if most < 0 or not tables.settings[0].has_time_rules:
        return LONG_AGO
    return max(most - state.starts_today[copy, plant], 0)


@inlined
def record_modes(tables: Tables, state: State, outcome: Outcome, copies: range) -> None:
    """Record each storage unit's mode, charge for its starts, and sum the net power."""
    if tables.settings[0].has_start_costs:
        for copy in copies:
            _charge_starts(tables, state, outcome, copy)
    for copy in copies:
        net_mw = 0.0
        for index in range(len(tables.units)):
            power_mw = outcome.units[copy, index].power_mw
            state.modes[copy, index] = _mode_of(power_mw)
            net_mw += power_mw
        outcome.totals[copy].net_mw = net_mw


@inlined
def _mode_of(power_mw: float) -> int:
    return int(power_mw > 0) - int(power_mw < 0)


@inlined
def _charge_starts(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    start_cost = 0.0
    for index in range(len(tables.units)):
        unit, mode = tables.units[index], _mode_of(outcome.units[copy, index].power_mw)
        price = unit.turbine_start_cost * (mode > 0) + unit.pump_start_cost * (mode < 0)
        start_cost += price * is_start(state, copy, index, mode)
    outcome.totals[copy].start_cost += start_cost


@inlined
def keep_time(tables: Tables, state: State, outcome: Outcome, copy: int) -> None:
    """Under rules on time, and before `record_modes`: charge for breaches, and extend each unit's history."""
    settings, totals, clock = tables.settings[0], outcome.totals[copy], state.clock[copy]
    step_h, earlier = settings.step_h, totals.violations
    for index in range(len(tables.units)):
        unit, run, before = tables.units[index], state.runs[copy, index], state.modes[copy, index]
        mode = _mode_of(outcome.units[copy, index].power_mw)
        run_steps, pause_steps, rest_steps = _owed(tables, state, copy, index, mode)
        off_h = run.steps * (before == 0) * step_h
        if run_steps:
            report(outcome, copy, MIN_RUN, index, run.steps * step_h, unit.min_run_steps * step_h)
        if pause_steps:
            report(outcome, copy, REVERSAL, index, off_h, unit.reversal_steps * step_h)
        elif rest_steps:
            report(outcome, copy, MIN_REST, index, off_h, unit.min_rest_steps * step_h)
        if is_start(state, copy, index, mode):
            if starts_left(tables, state, copy, unit.plant) == 0:
                starts, most = (
                    state.starts_today[copy, unit.plant],
                    tables.plants[unit.plant].max_starts_per_day,
                )
                report(outcome, copy, DAILY_STARTS, unit.plant, starts + 1.0, 1.0 * most)
            state.starts_today[copy, unit.plant] += 1
        run.steps = run.steps + 1 if (mode == before) | (before == NO_HISTORY) else 1
        if mode != 0:
            run.last_mode = mode
    if totals.violations > earlier:
        price = penalty_price(tables, state, copy, settings.per_breach, BREACH_PENALTY)
        totals.penalty += price * (totals.violations - earlier)
    if tables.rows[clock.start_row + clock.step].ends_day:
        for index in range(len(tables.plants)):
            state.starts_today[copy, index] = 0
