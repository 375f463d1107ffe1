"""A finished study: its savings as proven intervals, in rows, tables and a dataset."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from baselines.study.cases import Case, idle_is_free, reserve_cases
from baselines.study.jobs import Record, schedule_of
from baselines.study.paper import paper_differences, paper_percent
from baselines.sweep import Failure
from psu_env.scenario import Scenario
from psu_env.validation import Report, validate

FORMAT = 1
Row: TypeAlias = dict[str, Any]

# Each figure of a case: its unit, with None for money, and its meaning.
FIGURES = {
    "cost": (None, "cost of the best schedule found"),
    "bound": (None, "no schedule costs less"),
    "saving": (None, "cost without storage, less cost"),
    "saving_operating": (None, "the part of the saving that is operating cost"),
    "saving_penalty": (None, "the part of the saving that is penalties"),
    "saving_low": (None, "the optimal saving is at least this"),
    "saving_high": (None, "the optimal saving is at most this"),
    "saving_percent": ("%", "saving, of the cost without storage"),
    "saving_operating_percent": ("%", "saving_operating, of the cost without storage"),
    "saving_penalty_percent": ("%", "saving_penalty, of the cost without storage"),
    "saving_low_percent": ("%", "saving_low, of the cost without storage"),
    "saving_high_percent": ("%", "saving_high, of the cost without storage"),
    "paper_percent": ("%", "the paper's saving, on its own data"),
    "violations": ("1", "violations of the schedule"),
    "seconds": ("s", "time of the solve"),
    "true_plant_violations": ("1", "violations of a fixed-head plan on the head-dependent plant"),
    "unrepaired_cost": (None, "its cost there as it stands, with penalties"),
    "repair_mwh": ("MWh", "energy changed by its repair"),
    "repaired_violations": ("1", "violations left after repair"),
    "repaired_cost": (None, "its cost after repair"),
    "repaired_saving": (None, "its saving after repair"),
    "repaired_saving_percent": ("%", "repaired_saving, of the cost without storage"),
    "repaired_saving_penalty": (None, "the part of repaired_saving that is penalties"),
    "repaired_saving_penalty_percent": ("%", "repaired_saving_penalty, of the cost without storage"),
}


def listed(numbers: Any) -> str:
    """As `--units` and `--points` take them."""
    return ",".join(map(str, numbers))


@dataclass(frozen=True, eq=False)
class Study:
    """What `run_study` returns. `cases` and `reserve` are its rows; a figure that is missing is None."""

    scenario: Scenario
    baseline: Record | Failure = field(repr=False)
    solved: dict[Case, Record | Failure] = field(repr=False)
    replayed: dict[Case, Record | Failure] = field(repr=False)
    reserve_solved: dict[str, Record | Failure] = field(repr=False)
    time_limit: float | None
    gap: float | None
    jobs: int
    seconds: float
    effort: float | None = None

    @property
    def cost_without_storage(self) -> float | None:
        return None if isinstance(self.baseline, Failure) else self.baseline["cost"]

    @property
    def bound_without_storage(self) -> float | None:
        return None if isinstance(self.baseline, Failure) else self.baseline["bound"]

    @property
    def failures(self) -> dict[str, str]:
        """The error of each job that failed, by a description of the job."""
        return {name: record.error for name, record in self._by_name().items() if isinstance(record, Failure)}

    @property
    def faults(self) -> dict[str, str]:
        """Likewise each fault of psu-env's for which a job withdrew a bound. Its figures stand."""
        done = {name: record for name, record in self._by_name().items() if isinstance(record, dict)}
        return {name: record["fault"] for name, record in done.items() if record.get("fault")}

    def _by_name(self) -> dict[str, Record | Failure]:
        records = {"without storage": self.baseline, **self.reserve_solved}
        for prefix, group in (("", self.solved), ("replay of ", self.replayed)):
            for case, record in group.items():
                head = "varying" if case.head is None else case.head
                records[f"{prefix}points {listed(case.points)}, head {head}, units {listed(case.units)}"] = (
                    record
                )
        return records

    @cached_property
    def cases(self) -> list[Row]:
        rows = []
        for case, record in self._best.items():
            row: Row = {"points": list(case.points), "head": case.head, "units": list(case.units)}
            row |= dict.fromkeys([*FIGURES, "true_plant_rules"])
            row["paper_percent"] = paper_percent(self.scenario, case)
            if not isinstance(record, Failure):
                row |= {name: record[name] for name in ("cost", "bound", "violations", "seconds")}
                row |= self._savings(case, record)
            rows.append(row | self._on_true_plant(case))
        return rows

    @cached_property
    def reserve(self) -> list[Row]:
        """Each case's cost above that with no reserve, which lies from `extra_low` to `extra_high`."""
        rows, solved, without = [], dict(self.reserve_solved), self.reserve_solved.get("no reserve")
        unpaid = self.scenario.reserve is None or not np.any(self.scenario.reserve.price)
        if unpaid and isinstance(without, dict):  # then a schedule that holds reserve costs no more without
            least = min(record["cost"] for record in solved.values() if isinstance(record, dict))
            solved["no reserve"] = without = without | {"cost": least}
        for name, scenario in reserve_cases(self.scenario).items():
            record, reserve = solved[name], scenario.reserve
            row: Row = {
                "case": name,
                "units": [plant.scheduled_units for plant in scenario.plants],
                "standby": [plant.units_standing_by for plant in scenario.plants],
                "requirement_mw": float(scenario.in_window(reserve.requirement_mw).mean())
                if reserve
                else 0.0,
            }
            for figure in ("cost", "bound", "violations", "seconds"):
                row[figure] = None if isinstance(record, Failure) else record[figure]
            extra: Any = (None, None, None)
            if isinstance(record, dict) and isinstance(without, dict):
                found, low, high = _difference(record, without)
                extra = found, max(low, 0.0) if unpaid else low, high
            rows.append(row | dict(zip(("extra_cost", "extra_low", "extra_high"), extra, strict=True)))
        return rows

    @cached_property
    def differences(self) -> list[Row]:
        """The paper's differences in saving beside ours, in percent. Ours lies from `low` to `high`."""
        rows = []
        for name, (case, other) in paper_differences().items():
            record, other_record = self._best.get(case), self._best.get(other)
            paper = paper_percent(self.scenario, case)
            if paper is None or not (isinstance(record, dict) and isinstance(other_record, dict)):
                continue
            ours, low, high = (self._percent(amount) for amount in _difference(other_record, record))
            if low is not None and high is not None:
                paper = round(paper - (paper_percent(self.scenario, other) or 0.0), 2)
                low = max(low, 0.0) if other.lies_within(case) else low
                rows.append({"difference": name, "paper": paper, "ours": ours, "low": low, "high": high})
        return rows

    def reports(self) -> dict[str, Report]:
        """Replays behind the paper's figures: `head_dependent`, `fixed_head` and `standby`."""
        reports = {}
        for name, scenario, record in self._illustrated():
            if not isinstance(record, Failure):
                reports[name] = validate(scenario, schedule_of(record, scenario))
        return reports

    def to_dict(self) -> dict[str, Any]:
        parts = "cases", "differences", "reserve", "failures", "faults"
        return self._facts() | {name: getattr(self, name) for name in parts}

    def to_frame(self) -> pd.DataFrame:
        """A row for each case."""
        frame = pd.DataFrame(self.cases).astype({"head": "Int64"} | dict.fromkeys(FIGURES, float))
        frame = frame.astype({name: "Int64" for name, (units, _) in FIGURES.items() if units == "1"})
        # With spaces, since a spreadsheet may take 6,4 for a number.
        spaced = {name: [" ".join(map(str, cell)) for cell in frame[name]] for name in ("points", "units")}
        return frame.assign(**spaced).drop(columns="true_plant_rules")

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Every figure by `points`, `head` (0 where it varies) and `units`."""
        coords: dict[str, list[Any]] = {
            "points": list(dict.fromkeys(listed(case.points) for case in self.solved)),
            "head": list(dict.fromkeys(case.head or 0 for case in self.solved)),
            "units": list(dict.fromkeys(listed(case.units) for case in self.solved)),
        }
        variables = {}
        for name, (units, meaning) in FIGURES.items():
            values = np.array([row[name] for row in self.cases], dtype=float)
            attrs = {"units": units or self.scenario.currency, "long_name": meaning}
            variables[name] = (
                list(coords),
                values.reshape([len(labels) for labels in coords.values()]),
                attrs,
            )
        return xr.Dataset(variables, coords, {k: v for k, v in self._facts().items() if v is not None})

    def _facts(self) -> dict[str, Any]:
        scenario = self.scenario
        return {
            "format": FORMAT,
            "scenario_name": scenario.name,
            "grid": scenario.grid,
            "currency": scenario.currency,
            "start": scenario.start_row if scenario.time is None else scenario.time[0].isoformat(),
            "hours": scenario.hours,
            "time_limit": self.time_limit,
            "gap": self.gap,
            "effort": self.effort,
            "jobs": self.jobs,
            "seconds": self.seconds,
            "cost_without_storage": self.cost_without_storage,
            "bound_without_storage": self.bound_without_storage,
        }

    @cached_property
    def _best(self) -> dict[Case, Record | Failure]:
        """`solved`, but taking a smaller case's cheaper schedule, which may have come only on resuming."""
        best, before = dict(self.solved), None
        for case, record in self.solved.items():
            if not any(case.units):
                before = None
            if isinstance(record, dict):
                if before is not None and before["cost"] < record["cost"]:
                    record = before | {"bound": record["bound"], "seconds": record["seconds"]}
                best[case] = before = record
        return best

    @cached_property
    def _idle_is_free(self) -> bool:
        return idle_is_free(self.scenario)

    def _savings(self, case: Case, record: Record) -> Row:
        if isinstance(self.baseline, Failure):
            return {}
        saving, low, high = _difference(self.baseline, record)
        if self._idle_is_free:  # then storage can always save nothing
            low = max(low, 0.0)
        penalty = self.baseline["penalty"] - record["penalty"]
        row = {"saving": saving, "saving_low": low, "saving_high": high}
        row |= {"saving_operating": saving - penalty, "saving_penalty": penalty}
        return row | {f"{name}_percent": self._percent(amount) for name, amount in row.items()}

    def _on_true_plant(self, case: Case) -> Row:
        record, without = self.replayed.get(case), self.baseline
        if not isinstance(record, dict):
            return {}
        saving, penalty = (
            None if isinstance(without, Failure) else without[name] - record[name]
            for name in ("cost", "penalty")
        )
        return {
            "true_plant_violations": sum(record["broken_rules"].values()),
            "true_plant_rules": record["broken_rules"],
            "unrepaired_cost": record["unrepaired_cost"],
            "repair_mwh": record["changed_mwh"],
            "repaired_violations": record["violations"],
            "repaired_cost": record["cost"],
            "repaired_saving": saving,
            "repaired_saving_percent": self._percent(saving),
            "repaired_saving_penalty": penalty,
            "repaired_saving_penalty_percent": self._percent(penalty),
        }

    def _percent(self, amount: float | None) -> float | None:
        without = self.cost_without_storage
        if amount is None or not without or self.scenario.grid == "market":
            return None
        return 100 * amount / abs(without)

    def _illustrated(self) -> Iterator[tuple[str, Scenario, Record | Failure]]:
        cases = list(self.solved)
        largest = [case for case in cases if (case.points, case.units) == (cases[0].points, cases[-1].units)]
        yield "head_dependent", largest[0].of(self.scenario), self._best[largest[0]]
        if fixed := largest[1:]:
            middle = fixed[len(fixed) // 2]
            yield "fixed_head", middle.of(self.scenario), self._best[middle]
        if variants := reserve_cases(self.scenario):
            yield "standby", variants["reserve with standby"], self.reserve_solved["reserve with standby"]


def _difference(first: Record, second: Record) -> tuple[float, float, float]:
    """One cost less another, and the least and most that the difference of their optima can be."""
    if first is second:
        return 0.0, 0.0, 0.0
    return first["cost"] - second["cost"], first["bound"] - second["cost"], first["cost"] - second["bound"]
