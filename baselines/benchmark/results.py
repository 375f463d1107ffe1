"""A benchmark's result, as JSON, tables, a labelled array and files."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from baselines.benchmark.knowledge import what_was_known
from baselines.benchmark.scores import SAVINGS, SOLVED, SUMMED, Row, comparisons, policy_row, total
from baselines.sweep import Failure
from psu_env.files.atomic import atomic_folder, write_text
from psu_env.files.results import save_result
from psu_env.files.table_out import write_table
from psu_env.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_INTERNAL = ("traceback", "rounding", "seed_savings")
_MONEY = ("cost", "penalty", *SAVINGS, "above_bound", "baseline", "optimum", "optimum_saving", "bound")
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
        for index, optimum in enumerate(optima):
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
        return cls(scenario, protocol, errors, policies, weeks, solved)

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
        names, count = [policy["name"] for policy in self._policies], len(self._optima)
        units = dict.fromkeys(_MONEY, self.scenario.currency) | {"seconds": "s"}
        weeks, dataset = self.weeks, xr.Dataset(coords={"policy": names, "week": range(count)})
        for key in dict.fromkeys((*SUMMED, *_SHARES, *_MONEY)):
            values = weeks[key].astype(float).to_numpy().reshape(len(names), count)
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
            "weeks": self._weeks,
            "optima": self._optima,
            "protocol": self.protocol,
        }

    def plot(self) -> Figure:
        """Each policy's share of the optimum, with its interval and its weeks, beside its other figures."""
        from baselines.benchmark.plot import plot_benchmark  # matplotlib is slow to import

        return plot_benchmark(self.summary, self.weeks, self.protocol)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json, policies.csv, weeks.csv, benchmark.nc and benchmark.png, all or none."""
        with atomic_folder(folder) as staging:
            write_text(staging / "summary.json", json.dumps(self.to_dict(), indent=2) + "\n")
            write_table(self.summary, staging / "policies.csv")
            write_table(self.weeks, staging / "weeks.csv")
            save_result(self.dataset, self.scenario, staging / "benchmark.nc")
            self.plot().savefig(staging / "benchmark.png", dpi=130)


def _frame(rows: list[Row]) -> pd.DataFrame:
    frame = pd.DataFrame([row | {"wrappers": " ".join(row["wrappers"] or ())} for row in rows])
    figures = [key for key in frame if key in (*_MONEY, "seconds") or key.startswith("share_of")]
    for count in ("violations", "adjustments"):  # whole, unless it is a mean over seeds
        frame[count] = frame[count].astype("Float64" if (frame[count].dropna() % 1).any() else "Int64")
    return frame.astype(dict.fromkeys(figures, float)).drop(columns="share_by_seed", errors="ignore")
