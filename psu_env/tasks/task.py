"""What a task is, and how its files become scenarios."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from psu_env.errors import InputError
from psu_env.messages import quoted, suggestion
from psu_env.scenario import WEEK_H, Forecast, GridKind, Issued, Penalties, Scenario
from psu_env.tasks.optima import WeekOptimum, read_optima

FOLDER = Path(__file__).parent
SCORED_SPLITS = ("validation", "test")  # whose optima come with the task
SPLITS = ("train", *SCORED_SPLITS)
SCORES_FILE = "v1/scores.csv"  # from scripts/tasks/make_scores.py; it is no part of a task


@dataclass(frozen=True)
class Task:
    """A plant, synthetic weeks with day-ahead forecasts, and their optima. Get one with `load_task`."""

    name: str
    grid: GridKind
    step_min: int
    plant_file: str = field(repr=False)
    series_file: str = field(repr=False)  # for each split: [week, step, truth or forecast]
    typical_value: float = field(repr=False)
    penalties: Penalties = field(repr=False)
    issued_at: float = field(default=12.0, repr=False)
    lookahead_h: int = field(default=36, repr=False)  # all that a forecast holds when it is issued

    def scenario(self, split: str) -> Scenario:
        """The first week of "train", "validation" or "test". Its series is that split's weeks, end to end."""
        if split not in SPLITS:
            raise InputError(
                f"task {self.name} has no split {quoted(split)}; {suggestion(str(split), SPLITS)}"
            )
        return _scenario(self, split)

    def weeks(self, split: str) -> list[Scenario]:
        """Each week of a split, ready to play, solve or validate against."""
        scenario = self.scenario(split)
        return [scenario.window(row) for row in range(0, len(scenario.series), scenario.steps)]

    def optima(self, split: str) -> list[WeekOptimum]:
        """The best known schedule and the bound of each "validation" or "test" week."""
        if split not in SCORED_SPLITS:
            raise InputError(f"task {self.name} has no optima for {quoted(split)}; give validation or test")
        return read_optima(self.optima_file(split))

    def scores(self, split: str) -> dict[str, list[float]]:
        """By the name of a built-in policy, what each "validation" or "test" week cost it."""
        costs: dict[str, list[float]] = {}
        with (FOLDER / SCORES_FILE).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if (row["task"], row["split"]) == (self.name, split):
                    costs.setdefault(row["policy"], []).append(float(row["cost"]))
        return costs

    def optima_file(self, split: str) -> Path:
        return (FOLDER / self.plant_file).with_name(f"{self.name}.{split}_optima.npz")

    def refuse_changes(self, options: Iterable[str]) -> None:
        """Raise an error if any options are named, since each would change the task."""
        if names := list(options):
            raise InputError(
                f"task {self.name} is fixed for good, and {', '.join(names)} would change it; "
                f"leave out {'that' if len(names) == 1 else 'those'}, or the task"
            )


@cache
def _scenario(task: Task, split: str) -> Scenario:
    from psu_env.files.scenario.load import load_scenario  # the readers are slow to import

    with np.load(FOLDER / task.series_file) as stored:
        truth, forecast = stored[split].reshape(-1, 2).T / stored["per_unit"]
    series: dict[str, Any] = {"prices" if task.grid == "market" else "load": truth}
    loaded = load_scenario(
        FOLDER / task.plant_file, grid=task.grid, step_min=task.step_min, hours=WEEK_H, **series
    )
    return replace(
        loaded,
        name=task.name,
        penalties=task.penalties,
        typical_value=task.typical_value,
        forecast=Forecast("given", task.issued_at, Issued(np.arange(len(truth), dtype=np.float64), forecast)),
    )
