"""Plan on what is known, follow the plan on the truth, and plan again from where that leads."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines import milp
from baselines.backtest.knowledge import Knowledge
from baselines.backtest.later_targets import ending_within, volumes_in_reach
from baselines.backtest.plans import Plan, join, kept_or_made
from baselines.backtest.result import Backtest
from baselines.backtest.turns import Turn, gate_of, turns_of
from baselines.backtest.water_left import with_water_valued
from baselines.milp.arguments import check_scenario, check_settings
from baselines.sweep import fingerprint
from psu_env.replay.rollout import replay
from psu_env.scenario import WEEK_H, FloatArray, Sale, Scenario
from psu_env.scenario.position import sales_of
from psu_env.validation import validate

EFFORT = 1.0  # of each plan
# The solve with perfect foresight has the effort of so many plans.
HINDSIGHT_PLANS, HINDSIGHT_PLANS_A_WEEK, MOST_HINDSIGHT_PLANS = 4, 2, 40
MARKET_GAP = 0.005  # of the profit, at which a solve stops; a forecast errs by far more


def run_backtest(
    scenario: Scenario,
    *,
    replan_every: float | None = None,
    horizon: float = WEEK_H,
    forecast_error: float | None = None,
    effort: float = EFFORT,
    seed: int = 0,
    store: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
    gate: float | None = None,
    threads: int | None = None,
) -> Backtest:
    """Run the scenario's whole window on its `forecast`. The same arguments give the same result.

    With no forecast the plans know only the past. In a market, each day is sold at the gate before it.

    Args:
        replan_every: hours between plans; by default there is one at each issue of the forecast. In a market
            there is one at each gate, and others only if the scenario has a `deviation_per_mwh`.
        horizon: how many hours each plan looks ahead; in a market, at least over the day that it sells.
        forecast_error: the size of a synthetic forecast's errors or, with no forecast, of noise on the truth.
        effort: of each plan's solve, as in `milp.solve`.
        store: a folder that keeps each plan until the end, so that the same call resumes.
        progress: given the number of plans made, and of all plans.
        stop: setting it raises `KeyboardInterrupt`, as Ctrl-C does.
        gate: in a market, the local hour at which the next day is sold; 12 by default.
        threads: for each solve, as in `milp.solve`.
    """
    check_scenario(scenario)
    check_settings(None, threads=threads, seed=seed, effort=effort)
    began, gate = time.monotonic(), gate_of(scenario, gate)
    knowledge = Knowledge(scenario, gate, forecast_error, seed)
    turns = turns_of(scenario, knowledge.outlook.issue_steps, gate, replan_every, horizon)
    if store is not None:
        moments = [turn[:-1] for turn in turns]
        store = Path(store) / fingerprint(scenario, moments, gate, forecast_error, effort, seed)
    planner = _Planner(knowledge, volumes_in_reach(scenario), effort, seed, threads, stop)

    rest = scenario.later(0)  # the true problem from the next plan's first step on
    sales: list[Sale] = []
    followed: list[Plan] = []
    expected: list[Plan] = []
    last: tuple[Plan, int] | None = None
    for done, turn in enumerate(turns):
        if progress is not None:
            progress(done, len(turns))
        plan = kept_or_made(store, turn.made_at, partial(planner.plan, rest, turn, last))
        steps = turn.followed_to - turn.first
        followed.append(plan.part(0, steps))
        expected.append(plan.part(turn.fixes.start - turn.first, turn.fixes.stop - turn.first))
        if gate is not None:
            sales += _sales(scenario, turn.fixes, expected[-1])
        if turn.followed_to < scenario.steps:
            part = replace(rest, hours=rest.to_hours(steps))
            rest = rest.later(steps).with_start(replay(part, plan.schedule(part)).start_at(steps))
            unexpired = [sale for sale in sales if sale.rows[-1] >= rest.start_row]
            rest = replace(rest, position=(*scenario.position, *unexpired))
        last = plan, steps
    if progress is not None:
        progress(len(turns), len(turns))

    joined, as_expected = join(followed), join(expected)
    as_sold = replace(scenario, position=(*scenario.position, *_by_name(sales)))
    report = validate(as_sold, joined.schedule(scenario))
    worth = min(HINDSIGHT_PLANS + HINDSIGHT_PLANS_A_WEEK * scenario.hours / WEEK_H, MOST_HINDSIGHT_PLANS)
    hindsight = planner.solve(scenario, effort=worth * effort, start_from=report.delivered)
    return Backtest(
        report=report,
        hindsight=hindsight,
        expected_series=as_expected.expected_series,
        expected_cost=as_expected.expected_cost,
        plans=len(turns),
        horizon=horizon,
        effort=effort,
        seconds=time.monotonic() - began,
        fault="; ".join(dict.fromkeys(filter(None, [joined.fault, hindsight.fault]))) or None,
        store=store,
        forecast=knowledge.name,
        gate=gate,
    )


@dataclass(frozen=True)
class _Planner:
    knowledge: Knowledge
    in_reach_mm3: FloatArray  # of `volumes_in_reach`
    effort: float
    seed: int
    threads: int | None
    stop: threading.Event | None

    def plan(self, rest: Scenario, turn: Turn, last: tuple[Plan, int] | None) -> Plan:
        """`rest` starts at the turn's first step. `last` is the plan before, and the steps that it ran."""
        steps = turn.end - turn.first
        window = self.knowledge.scenario_at(turn.made_at, replace(rest, hours=rest.to_hours(steps)))
        is_steered = steps < rest.steps
        if is_steered:
            window = with_water_valued(window, steps / rest.steps)
            window = ending_within(window, self.in_reach_mm3[turn.end - 1])
        start = None if last is None else last[0].schedule(window, last[1])
        result = self.solve(window, effort=self.effort, start_from=start, without_storage=False)
        totals, schedule = result.report.trajectory.outcomes.totals, result.schedule
        # What only steers the plan is no part of its expected cost.
        cost = totals["cost"] + totals["stored_water_value"]
        cost[-1] -= totals["penalty"][-1] * is_steered
        # The fleet can give its planned output only where the load turns out as it was expected.
        thermal_mw = np.full((steps, len(window.thermal_names)), np.nan)
        if schedule.thermal_mw is not None:
            surprise_mw = (window.series - window.renewables) - (rest.series - rest.renewables)
            is_as_expected = window.in_window(surprise_mw) == 0
            thermal_mw[is_as_expected] = schedule.thermal_mw[is_as_expected]
        return Plan(
            schedule.storage_mw,
            np.zeros((steps, 0), np.bool_) if schedule.thermal_on is None else schedule.thermal_on,
            thermal_mw,
            np.zeros((steps, 0)) if schedule.reserve_mw is None else schedule.reserve_mw,
            window.in_window(window.series),
            cost,
            result.fault or "",
        )

    def solve(self, scenario: Scenario, **options: Any) -> milp.Result:
        gap = MARKET_GAP if scenario.grid == "market" else None
        result = milp.solve(
            scenario, gap=gap, seed=self.seed, threads=self.threads, stop=self.stop, **options
        )
        if result.stop_reason == "interrupted":  # or half a solve would be kept as a whole one
            raise KeyboardInterrupt
        return result


def _sales(scenario: Scenario, steps: range, plan: Plan) -> tuple[Sale, ...]:
    """The totals and the reserve of a plan for some steps, where the scenario has not sold them already.

    They have no price of their own. So they earn the true one, and no plan can learn it from them.
    """
    unit_plant = np.repeat(np.arange(len(scenario.plants)), [plant.units for plant in scenario.plants])
    mw = np.hstack([plan.storage_mw @ np.eye(len(scenario.plants))[unit_plant], plan.reserve_mw])
    first_row = scenario.start_row + steps.start
    for column, name in enumerate(scenario.sale_names if scenario.position else ()):
        mw[~np.isnan(scenario.sold_as(name)[0][first_row:][: len(steps)]), column] = np.nan
    return sales_of(scenario.sale_names, first_row, mw)


def _by_name(sales: list[Sale]) -> list[Sale]:
    """One sale for each name, in place of one for each day."""
    joined = []
    for name in dict.fromkeys(sale.name for sale in sales):
        own = [sale for sale in sales if sale.name == name]
        joined.append(
            Sale(name, np.hstack([sale.rows for sale in own]), np.hstack([sale.mw for sale in own]))
        )
    return joined
