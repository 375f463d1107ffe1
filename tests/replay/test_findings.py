"""The mistakes that were made come first, and what only follows from them is folded underneath."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from round_numbers import build, plant, play, unit_type
from view_cases import daily_cycle, free_ends, taipower, with_request

from baselines import milp
from baselines.repair.suspect import find_suspect
from psu_cli.judging import judge
from psu_env import Schedule, load_scenario, validate
from psu_env.replay.findings import faults_of, findings
from psu_env.report.verdict import findings_in


@cache
def clean_week(name):
    scenario = load_scenario(name, grid="market")
    return scenario, milp.solve(scenario, effort=0.1, threads=1).schedule


def found_in(report):
    return findings(faults_of(report.trajectory))


def spoilt(schedule, seed):
    """One running unit's figure, as a slip of the hand would leave it."""
    rng = np.random.default_rng(seed)
    step, unit = rng.choice(np.argwhere(schedule.storage_mw)).tolist()
    mw = schedule.storage_mw[step, unit]
    slips = [10 * mw, mw / 10, -mw, mw + np.sign(mw) * 1000, mw - np.sign(mw) * 100, 0.0]
    return with_request(schedule, step, unit, rng.choice(slips)), step, unit


@pytest.mark.slow
def test_a_spoilt_cell_is_the_first_finding_in_48_of_50_trials(monkeypatch):
    monkeypatch.setattr("baselines.repair.tolerance.rounding_tolerance_mw", lambda *_: None)  # for speed
    scenario, clean = clean_week("taipower")
    hits = []
    for seed in range(200):
        schedule, step, unit = spoilt(clean, seed)
        if found := findings_in(
            judge(scenario, schedule).dataset
        ):  # with a free end, a slip may break no rule
            hits.append((found[0].lead.step, found[0].lead.where) == (step, scenario.unit_names[unit]))
        if len(hits) == 50:
            break
    assert sum(hits) >= 48


def test_a_typo_comes_before_an_earlier_near_miss_and_takes_its_consequences_along():
    scenario, clean = clean_week("taipower")
    pumping = np.argwhere(clean.storage_mw[:, :6] < 0).tolist()
    (early, unit), (late, other) = pumping[0], pumping[len(pumping) // 3]
    schedule = with_request(
        with_request(clean, early, unit, clean.storage_mw[early, unit] - 2), late, other, 1200
    )
    report = validate(scenario, schedule)
    typo, near_miss = found_in(report)
    assert (typo.lead.step, typo.lead.rule, near_miss.lead.step) == (late, "generation_range", early)
    assert len(typo.followers) == len(report.violations) - 2 > 0
    assert near_miss.lead.effect.startswith("Adjusted by 2 MW, to the limit of -2")


def test_a_near_miss_does_not_explain_a_large_loss_of_water():
    scenario = build([10] * 3, top={"end": "initial"})
    first, second = found_in(play(scenario, [101, 100, 0]))
    assert (first.lead.rule, second.lead.rule) == ("end_volume", "generation_range")


def test_each_violation_names_its_time_its_limit_and_its_effect():
    time = np.datetime64("2024-10-27T00:00") + np.arange(2).astype("timedelta64[h]")
    scenario = build([10, 10], plants=[plant(max_export_mw=90)])
    scenario = replace(scenario, series_time=time, timezone="Europe/Berlin")
    report = play(scenario, [3, 100])
    low, high = faults_of(report.trajectory)
    assert low.title == "generation_range at p_1, hour 0 (2024-10-27 02:00 CEST)"
    assert low.effect == "Adjusted by 3 MW; to run, it needs about 50 MW."
    assert high.when == "hour 1 (2024-10-27 02:00 CET)" and "limit of 90 MW" in high.reason
    assert high.effect == f"It misses by 10 MW. Charged {report.penalty:,.0f} EUR."


def test_a_rule_on_time_follows_from_the_figure_that_stopped_the_unit():
    scenario = build([10] * 4, plants=[plant(unit_types=(unit_type(min_run_h=3),), initial_modes=(0,))])
    (finding,) = found_in(play(scenario, [100, 10, 100, 100]))
    assert (finding.lead.rule, [fault.rule for fault in finding.followers]) == (
        "generation_range",
        ["min_run"],
    )


def test_a_figure_that_breaks_no_rule_itself_is_found_by_its_water():
    scenario = build([10, 50, 40], top={"end": "initial"}, plants=[plant(2)])
    schedule = Schedule.of(scenario, [[-100, -100], [80, 0], [0, 0]])
    suspect = find_suspect(validate(scenario, schedule), schedule)
    assert (suspect.step, suspect.where) == (1, "p_2") and "is 0 MW; with 60 MW" in suspect.reason


def test_a_thermal_unit_that_is_switched_off_by_mistake_is_found():
    scenario = free_ends(taipower("commitment", 12))
    clean = daily_cycle(scenario)
    unit = next(
        at
        for at, one in enumerate(scenario.fleet)
        if one.min_down_h > 2 and not one.must_run and clean.thermal_on[:, at].all()
    )
    thermal_on = clean.thermal_on.copy()
    thermal_on[5, unit] = False
    (finding,) = findings_in(judge(scenario, replace(clean, thermal_on=thermal_on)).dataset)
    assert (finding.lead.step, finding.lead.where) == (5, scenario.thermal_names[unit])


@settings(max_examples=40)
@given(scenarios())
def test_every_violation_is_in_one_finding_and_the_gravest_leads(scenario):
    report = validate(scenario, random_schedule(scenario, 1))
    found = findings_in(report.dataset)
    listed = [fault for one in found for fault in (one.lead, *one.repeats, *one.followers)]
    assert sorted((f.step, f.where, f.rule) for f in listed) == sorted(
        (v.step, v.where, v.rule) for v in report.violations
    )
    sizes = [one.lead.size_mwh for one in found]
    assert sizes == pytest.approx(sorted(sizes, reverse=True), rel=1e-5)
