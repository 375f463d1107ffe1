"""Checks on the arguments of `solve`, which its callers share."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from psu_env.errors import InputError
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.position import with_sold
from psu_env.files.schedule_file import read_schedule
from psu_env.replay.alignment import cut_to_window
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.validation import validate


def check_scenario(scenario: Any) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario is a {type(scenario).__name__}; make a Scenario with psu_env.load_scenario"
        )


def check_settings(
    time_limit: Any, gap: Any = None, threads: Any = None, seed: Any = 0, effort: Any = None
) -> None:
    if effort is not None and not _is_positive(effort):
        raise InputError(f"the effort is {effort!r}; give a finite number above 0, such as 10")
    if time_limit is not None and not _is_positive(time_limit):
        raise InputError(f"the time limit is {time_limit!r}; give a finite number of seconds above 0")
    if gap is not None and (not isinstance(gap, Real) or not 0 <= float(gap) <= 1):
        raise InputError(f"the gap is {gap!r}; give a fraction from 0 to 1, such as 0.005 for 0.5%")
    if threads is not None and (not isinstance(threads, Integral) or int(threads) < 1):
        raise InputError(f"threads is {threads!r}; give a whole number, 1 or more")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; give a whole number, 0 or more")


def check_restrictions(level_margin: Any, mw_tolerance: Any) -> None:
    if level_margin != 0 and not _is_positive(level_margin):
        raise InputError(f"the level margin is {level_margin!r}; give metres, 0 or more, such as 0.05")
    if mw_tolerance not in (None, 0) and not _is_positive(mw_tolerance):
        raise InputError(f"the MW tolerance is {mw_tolerance!r}; give a finite number, 0 or more")


def as_schedule(given: Any, scenario: Scenario) -> Schedule:
    """A schedule of units on the scenario's window. Plant totals are shared among the units."""
    schedule = cut_to_window(
        scenario, given if isinstance(given, Schedule) else read_schedule(given, scenario)
    )
    return validate(scenario, schedule).delivered if schedule.totals else schedule


def with_position(scenario: Scenario, sold: Any, mw_tolerance: float | None) -> Scenario:
    """The scenario with what `solve` is told of its position."""
    scenario = with_sold(scenario, sold, ReadOptions(given_by=None))
    if mw_tolerance is None:
        return scenario
    if not scenario.position:
        raise InputError("mw_tolerance is for totals that were sold; give sold, or leave it out")
    return replace(scenario, sold_tolerance_mw=mw_tolerance)


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
