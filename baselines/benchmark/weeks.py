"""Which weeks a benchmark plays, and which it tunes its rule-based policies on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from psu_env.core.layout import Array
from psu_env.episodes import check_split, synthetic_scenario, week_starts, whole_number
from psu_env.errors import InputError
from psu_env.scenario import WEEK_H, Forecast, Scenario
from psu_env.scenario.limits import HOURS
from psu_env.tasks import Task

SYNTHETIC_WEEKS, SYNTHETIC_SEED = 52, 0  # as the environments' own, so that their train weeks stay unseen


@dataclass(frozen=True, eq=False)
class Weeks:
    """Windows of one series. A week is as long as the scenario's own window."""

    scenario: Scenario
    split: str
    rows: Array  # the first of each
    synthetic: bool
    first: int = 0  # the number of the first, in its split

    def only(self, week: int) -> Weeks:
        week = whole_number("the week", week, 0, len(self.rows) - 1)
        return replace(self, rows=self.rows[week : week + 1], first=week)

    def windows(self) -> list[Scenario]:
        return [self.scenario.window(row, self.scenario.hours) for row in self.rows.tolist()]


def choose_weeks(scenario: Scenario, split: str | None, count: int | None = None) -> Weeks:
    """A series too short to split is played whole or, if a split is asked for, made synthetic."""
    if split is not None:
        check_split(split)
    if count is not None:
        whole_number("weeks", count, 1, HOURS)
    split = split or ("test" if can_split(scenario) else "all")
    synthetic = split != "all" and not can_split(scenario)
    if synthetic:
        scenario = synthetic_scenario(scenario, SYNTHETIC_SEED, SYNTHETIC_WEEKS)
    return Weeks(scenario, split, week_starts(scenario, split)[:count], synthetic)


def task_weeks(task: Task, split: str | None, count: int | None = None) -> Weeks:
    if count is not None:
        whole_number("weeks", count, 1, HOURS)
    split = "test" if split is None else split
    scenario = task.scenario(split)
    return Weeks(scenario, split, week_starts(scenario)[:count], synthetic=True)


def train_weeks(scenario: Scenario) -> Weeks:
    """The weeks to tune on. Where they must be synthetic, so must a forecast that was given."""
    forecast = scenario.forecast
    if forecast is not None and forecast.kind == "given" and not can_split(scenario):
        scenario = replace(scenario, forecast=Forecast("synthetic", forecast.issued_at))
    if scenario.hours > WEEK_H:  # such windows have no splits, so no synthetic one is ever scored
        weeks = max(SYNTHETIC_WEEKS, int(scenario.hours // WEEK_H) + 1)
        scenario = synthetic_scenario(scenario, SYNTHETIC_SEED, min(weeks, HOURS // WEEK_H))
        return Weeks(scenario, "train", week_starts(scenario), synthetic=True)
    return choose_weeks(scenario, "train")


def can_split(scenario: Scenario) -> bool:
    try:
        week_starts(scenario, "test")
    except InputError:
        return False
    return True
