"""The one verdict on a schedule that `psu validate`, `psu report` and `psu step` all give."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from psu_cli.output import stderr

if TYPE_CHECKING:
    import xarray as xr

    from baselines.repair import Loading
    from psu_env.replay.findings import Fault
    from psu_env.replay.schedule import Schedule
    from psu_env.scenario import Scenario
    from psu_env.validation import Report

TIME_LIMIT_S = 30.0
SIDE_LIMIT_S = 10.0  # for a search that only explains a verdict


@dataclass(frozen=True, eq=False)
class Verdict:
    report: Report
    loading: Loading | None = None  # for a schedule of plant totals
    rounding_mw: float | None = None  # the tolerance under which it passes, if rounding is the only fault
    suspect: Fault | None = None  # one figure whose change mends everything

    @property
    def remarks(self) -> list[str]:
        """What comes before the violations, since it changes how they are to be read."""
        from psu_cli.findings import loading_remarks

        if self.rounding_mw is not None:
            return [
                f"Rounding is the only fault: a clean schedule lies within {self.rounding_mw:g} MW of every "
                f"figure. It passes with --mw-tolerance {self.rounding_mw:g}."
            ]
        return [] if self.loading is None else loading_remarks(self.loading)

    @property
    def attributes(self) -> dict[str, Any]:
        """What a dataset must be told, for its report to give this verdict."""
        return {"remarks": self.remarks, "suspect": self.suspect and self.suspect._asdict()}

    @property
    def dataset(self) -> xr.Dataset:
        return self.report.dataset.assign_attrs(self.attributes)


def judge(
    scenario: Scenario,
    schedule: Schedule,
    mw_tolerance: float | None = None,
    time_limit: float = TIME_LIMIT_S,
    find_nearest: bool = True,
) -> Verdict:
    """With `find_nearest`, totals that fail come with the nearest that work."""
    report, loading = _replayed(scenario, schedule, mw_tolerance, time_limit)
    if report.feasible:
        return Verdict(report, loading)
    from baselines.repair.budget import budget
    from baselines.repair.tolerance import rounding_tolerance_mw
    from baselines.repair.totals import with_nearest

    side_limit_s = min(time_limit, SIDE_LIMIT_S)
    with stderr.status("Looking for the cause"):
        if mw_tolerance is None and (rounding_mw := rounding_tolerance_mw(scenario, schedule, side_limit_s)):
            return Verdict(report, loading, rounding_mw)
        if loading is None:
            return Verdict(report, suspect=_suspect(report, schedule))
        if loading.outcome in ("impossible", "not_found") and find_nearest:
            loading = with_nearest(loading, schedule, mw_tolerance, budget(side_limit_s))
    return Verdict(loading.report, loading)


def _replayed(
    scenario: Scenario, schedule: Schedule, mw_tolerance: float | None, time_limit: float
) -> tuple[Report, Loading | None]:
    from psu_env.validation import validate

    if not schedule.totals and mw_tolerance is None:
        return validate(scenario, schedule), None
    from baselines.repair import load_totals
    from baselines.repair.tolerance import validate_within

    with stderr.status(f"Checking, for up to {time_limit:g} s"):
        if not schedule.totals:
            return validate_within(scenario, schedule, mw_tolerance or 0.0, time_limit), None
        loading = load_totals(scenario, schedule, mw_tolerance, time_limit, find_nearest=False)
    return loading.report, loading


def _suspect(report: Report, schedule: Schedule) -> Fault | None:
    """None where the first finding names the wrong figure already."""
    from baselines.repair.suspect import find_suspect
    from psu_env.replay.causes import NEAR_MISS
    from psu_env.report.verdict import findings_in

    scenario, lead = report.scenario, findings_in(report.dataset)[0].lead
    ratings_mw = dict(zip(scenario.unit_names, scenario.ratings_mw, strict=True))
    is_adjusted = any(
        v.adjustment and (v.step, v.where) == (lead.step, lead.where) for v in report.violations
    )
    if is_adjusted and lead.size_mwh > NEAR_MISS * ratings_mw.get(lead.where, math.inf) * scenario.step_h:
        return None
    suspect = find_suspect(report, schedule)
    return None if suspect is None or (suspect.step, suspect.where) == (lead.step, lead.where) else suspect
