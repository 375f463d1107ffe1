"""Whether a schedule of plant totals can be delivered, and by which loading of the units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from baselines.milp.arguments import check_settings
from baselines.milp.stopping import Stopping
from baselines.repair.budget import budget, share_of
from baselines.repair.nearest import Repair, nearest
from baselines.repair.water import Obstacle
from baselines.repair.within import FLOAT_SLACK_MW, clean_within, faults_of_plants
from psu_env.core.tables import tolerances
from psu_env.errors import InputError
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import Report, validate

SEARCH_SHARE = 0.8  # of the budget, for a loading that works; the rest is for the nearest totals

Outcome = Literal["stepwise", "searched", "impossible", "not_found"]


@dataclass(frozen=True, eq=False)
class Loading:
    """`report` is on the loading that works or, if none does, on `stepwise`: the least water in each step.

    `obstacle` says why the totals are impossible. `nearest` has the nearest totals that were found to work.
    """

    outcome: Outcome
    report: Report
    stepwise: Report
    obstacle: Obstacle | None = None
    nearest: Repair | None = None


def load_totals(
    scenario: Scenario,
    totals: Schedule,
    mw_tolerance: float | None = None,
    time_limit: float | None = None,
    effort: float | None = None,
    find_nearest: bool = True,
) -> Loading:
    """Load the units so that each plant gives its total within `mw_tolerance`, and no rule is broken.

    The outcome `impossible` is proven; `not_found` means that the time (30 s by default) or effort ran out.
    """
    check_settings(time_limit, effort=effort)
    if not (isinstance(totals, Schedule) and totals.totals):
        raise InputError("give a schedule of plant totals, from read_schedule or Schedule.of_totals")
    stopping = budget(time_limit, effort)
    stepwise = validate(scenario, totals, mw_tolerance=mw_tolerance and mw_tolerance + FLOAT_SLACK_MW)
    if not faults_of_plants(stepwise):
        return Loading("stepwise", stepwise, stepwise)
    tolerance_mw = tolerances(scenario)[0] if mw_tolerance is None else mw_tolerance
    part = share_of(stopping, SEARCH_SHARE if find_nearest else 1.0)
    within = clean_within(stepwise, totals, tolerance_mw, part)
    if within.report is not None:
        return Loading("searched", within.report, stepwise)
    loading = Loading("impossible" if within.obstacle else "not_found", stepwise, stepwise, within.obstacle)
    return with_nearest(loading, totals, mw_tolerance, stopping) if find_nearest else loading


def with_nearest(
    loading: Loading, totals: Schedule, mw_tolerance: float | None, stopping: Stopping
) -> Loading:
    """Add the nearest totals to a loading that failed. They may prove to be those that were wanted."""
    stepwise, free_mw = loading.stepwise, mw_tolerance or 0.0
    found = nearest(stepwise, totals, stopping, free_mw=free_mw)
    if not found.feasible:
        return loading
    near = Repair.of(totals, stepwise, found, free_mw)
    if loading.outcome == "not_found" and not near.changes:
        return Loading("searched", found, stepwise)
    return replace(loading, nearest=near)
