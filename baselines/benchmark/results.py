"""A benchmark's result, as JSON, tables, a labelled array and files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from baselines.benchmark import tables
from baselines.benchmark.knowledge import what_was_known
from baselines.benchmark.regret import Against
from baselines.benchmark.scores import (
    SAVINGS,
    SOLVED,
    SUMMED,
    Row,
    beside_shipped,
    comparisons,
    policy_row,
    total,
)
from baselines.sweep import Failure
from psu_env.errors import InputError
from psu_env.files.atomic import write_text
from psu_env.files.result_folder import result_folder
from psu_env.files.results import save_result
from psu_env.files.schedule_file import write_schedule
from psu_env.files.table_out import write_table
from psu_env.messages import quoted
from psu_env.outlook import Outlook
from psu_env.replay.dataset import build_dataset
from psu_env.replay.rollout import Trajectory, replay
from psu_env.replay.schedule import Schedule
from psu_env.scenario import Scenario
from psu_env.tasks import load_task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_INTERNAL = ("traceback", "rounding", "seed_savings", "plays")
_MONEY = (
    "cost",
    "penalty",
    *SAVINGS,
    "above_bound",
    "regret",
    "baseline",
    "optimum",
    "optimum_saving",
    "bound",
)
_SHARES = ("share_of_optimum", "share_of_bound")


@dataclass(frozen=True, eq=False)
class Benchmark:
    """From `run_benchmark`. `errors` has the first traceback of each policy, or solve, that raised."""

    scenario: Scenario = field(repr=False)
    protocol: dict[str, Any] = field(repr=False)
    errors: dict[str, str] = field(repr=False)
    _policies: list[Row] = field(repr=False)
    _weeks: list[Row] = field(repr=False)
    _optima: list[Row] = field(repr=False)
    # By week: the result of each seed's play, under its policy's name; and that of the solve.
    _plays: dict[tuple[str, int], list[Any]] = field(repr=False)
    _solves: dict[int, Any] = field(repr=False)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        rows: list[Row],
        optima: list[Any],
        sees_future: Mapping[str, bool],
        protocol: Row,
    ) -> Benchmark:
        errors, solved = {}, []
        solves = dict(enumerate(optima, protocol["first_week"]))
        for index, optimum in solves.items():
            error = optimum if isinstance(optimum, Failure) else None
            if error:
                errors[f"the optimum of week {index}"] = error.traceback or error.error
            known = {key: None if error else optimum[key] for key in (*SOLVED, "found_by")}
            solved.append({"week": index, **known, "error": error and error.error})
        for row in rows:
            if row["error"]:
                errors.setdefault(row["name"], row["traceback"] or row["error"])
        policies = [
            policy_row([r for r in rows if r["name"] == name], sees, protocol["lookahead_h"])
            for name, sees in sees_future.items()
        ]
        for row in (*policies, *rows):
            row["known"] = what_was_known(protocol, row["lookahead_h"], sees_future[row["name"]])
        weeks = [{key: value for key, value in row.items() if key not in _INTERNAL} for row in rows]
        plays = {(row["name"], row["week"]): row["plays"] for row in rows}
        return cls(scenario, protocol, errors, policies, weeks, solved, plays, solves)

    @property
    def bound(self) -> float | None:
        """No policy can cost less, summed over the weeks."""
        return total(self._optima, "bound")

    @property
    def below_bound(self) -> list[str]:
        """Policies that cost less than the bound in some week: a fault in the simulator or the bound."""
        return [policy["name"] for policy in self._policies if policy["below_bound"]]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each policy."""
        return _frame(self._policies).set_index("name")

    @property
    def weeks(self) -> pd.DataFrame:
        """A row for each policy and week."""
        return _frame(self._weeks)

    @property
    def comparisons(self) -> pd.DataFrame:
        """For each pair of policies, a's share of the optimum less b's, and its 95% interval."""
        frame = pd.DataFrame(self.to_dict()["comparisons"], columns=["a", "b", "difference", "low", "high"])
        return frame.astype(dict.fromkeys(frame.columns[2:], float))

    @property
    def dataset(self) -> xr.Dataset:
        """The weeks' figures over (policy, week)."""
        names = [policy["name"] for policy in self._policies]
        units = dict.fromkeys(_MONEY, self.scenario.currency) | {"seconds": "s"}
        weeks, dataset = self.weeks, xr.Dataset(coords={"policy": names, "week": list(self._solves)})
        for key in dict.fromkeys((*SUMMED, *_SHARES, *_MONEY)):
            values = weeks[key].astype(float).to_numpy().reshape(len(names), -1)
            dataset[key] = ("policy", "week"), values, {"units": units.get(key, "1")}
        for key in ("optimum", "optimum_saving", "bound"):
            dataset[key] = dataset[key].isel(policy=0, drop=True)
        dataset.coords["start_row"] = "week", self.protocol["start_rows"]
        dataset.coords["sees_future"] = "policy", [policy["sees_future"] for policy in self._policies]
        dataset.coords["known"] = "policy", [policy["known"] for policy in self._policies]
        return dataset.assign_attrs(protocol=self.protocol)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "policies": self._policies,
            "bound": self.bound,
            "optimum": total(self._optima, "cost"),
            "cost_without_storage": total(self._optima, "cost_without_storage"),
            **{key: total(self._optima, key) for key in SAVINGS},
            "below_bound": self.below_bound,
            "comparisons": comparisons(self._policies, self._weeks),
            "beside_shipped": self._beside_shipped(),
            "weeks": self._weeks,
            "optima": self._optima,
            "protocol": self.protocol,
        }

    def plot(self) -> Figure:
        """Each policy's share of the optimum, with its interval and its weeks, beside its other figures."""
        from baselines.benchmark.plot import plot_benchmark  # matplotlib is slow to import

        return plot_benchmark(self.summary, self.weeks, self.protocol)

    def episode(self, policy: str, week: int | None = None) -> xr.Dataset:
        """A policy's week beside the optimum, for `plot_regret` and `write_report`. By default its worst."""
        if week is None:
            worst = (row["worst_week"] for row in self._policies if row["name"] == policy)
            week = next(worst, None) or self.protocol["first_week"]
        own, against = self.played(policy, week)
        return against.added_to(build_dataset(own, False), own)

    def played(self, policy: str, week: int) -> tuple[Trajectory, Against]:
        """A policy's week, as its worst seed played it, and what to set against it."""
        play, solve = self._plays_of(policy, week)[self.worst_seed(policy, week)], self._solves[week]
        if isinstance(solve, Failure):
            raise InputError(f"week {week} has no optimum, since its solve failed: {solve}")
        window, row = self._window(week), next(row for row in self._policies if row["name"] == policy)
        outlook = Outlook(window, self.protocol["forecast_error"], play["seed"])
        against = Against(
            "the optimum",
            replay(window, Schedule.of_arrays(window, solve)),
            row["known"],
            None if row["sees_future"] else outlook.look_aheads(play["lookahead_h"]),
            tuple(play["overrides"]),
        )
        return replay(window, Schedule.of_arrays(window, play)), against

    def worst_seed(self, policy: str, week: int) -> int:
        """Which of a row's policies cost most in a week."""
        costs = [play["cost"] for play in self._plays_of(policy, week)]
        return costs.index(max(costs))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files of `psu benchmark --out`, all or none, in place of an earlier result's."""
        with result_folder(folder) as staging:
            write_text(staging / "summary.json", json.dumps(self.to_dict(), indent=2) + "\n")
            write_table(self.summary, staging / "policies.csv")
            write_table(self.weeks, staging / "weeks.csv")
            write_text(staging / "policies.md", tables.as_markdown(self._policies, self.protocol))
            write_text(staging / "policies.tex", tables.as_latex(self._policies, self.protocol))
            save_result(self.dataset, self.scenario, staging / "benchmark.nc")
            self.plot().savefig(staging / "benchmark.png", dpi=130)
            self._write_schedules(staging / "schedules")

    def _write_schedules(self, folder: Path) -> None:
        """A folder for each policy, or for each of its seeds."""
        taken: set[str] = set()
        windows = {week: self._window(week) for week in self._solves}
        for row in self._policies:
            for seed in range(row["seeds"]):
                name = _folder_name(f"{row['name']}_{seed}" if row["seeds"] > 1 else row["name"], taken)
                for week, window in windows.items():
                    if not isinstance(play := self._plays[row["name"], week][seed], Failure):
                        write_schedule(Schedule.of_arrays(window, play), folder / name / week_file(week))

    def _plays_of(self, policy: str, week: int) -> list[Any]:
        if (policy, week) not in self._plays:
            raise InputError(
                f"policy {quoted(policy)} did not play week {week!r}; `weeks` lists those played"
            )
        for play in self._plays[policy, week]:
            if isinstance(play, Failure):
                raise InputError(f"policy {quoted(policy)} failed in week {week}: {play}")
        return self._plays[policy, week]

    def _window(self, week: int) -> Scenario:
        start_row = self.protocol["start_rows"][week - self.protocol["first_week"]]
        return self.scenario.window(start_row, self.scenario.hours)

    def _beside_shipped(self) -> list[Row]:
        """With the policies whose scores come with the task, unless they were played here."""
        if self.protocol["task"] is None:
            return []
        shipped = load_task(self.protocol["task"]).scores(self.protocol["split"])
        unplayed = {name: costs for name, costs in shipped.items() if name not in self.protocol["policies"]}
        return beside_shipped(self._policies, self._weeks, unplayed)


def week_file(week: int) -> str:
    return f"week_{week:02}.csv"


def _folder_name(policy: str, taken: set[str]) -> str:
    """A name that every system allows and that is not yet `taken`, even where letter case does not count."""
    stem = re.sub(r"[^\w-]+", "_", policy).strip("_")[-60:] or "policy"
    names = chain([stem], (f"{stem}_{number}" for number in count(2)))
    name = next(name for name in names if name.casefold() not in taken)
    taken.add(name.casefold())
    return name


def _frame(rows: list[Row]) -> pd.DataFrame:
    frame = pd.DataFrame([row | {"wrappers": " ".join(row["wrappers"] or ())} for row in rows])
    figures = [key for key in frame if key in (*_MONEY, "seconds") or key.startswith("share_of")]
    for key in frame.columns.intersection(["violations", "adjustments", "worst_week"]):
        is_mean = (frame[key].dropna() % 1).any()  # over seeds
        frame[key] = frame[key].astype("Float64" if is_mean else "Int64")
    return frame.astype(dict.fromkeys(figures, float)).drop(columns="share_by_seed", errors="ignore")
