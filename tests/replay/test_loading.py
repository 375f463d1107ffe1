"""Plant totals, shared among the units."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from generators import random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from round_numbers import build, events, m3s, plant, unit_type, values

from psu_env import InputError, Outage, Schedule, validate
from psu_env.core.tables import build_tables
from psu_env.core.transition import initial_state
from psu_env.replay.loading import new_loader, share_totals
from psu_env.replay.rollout import replay

seeds = st.integers(0, 10**6)


def loaded(scenario, totals_mw, **options):
    return validate(
        scenario, Schedule.of_totals(scenario, np.reshape(totals_mw, (scenario.steps, -1))), **options
    )


def of_units(*types, steps=1, **changes):
    return build([10] * steps, plants=[plant(unit_types=types, **changes)])


@pytest.mark.parametrize(
    ("total_mw", "units_mw", "water_mm3"),
    [
        (0, [0, 0, 0], 0),
        (100, [0, 0, 100], 0.1),  # two at 50 would take 0.12
        (160, [0, 60, 100], 0.17),  # and two at 80, 0.18
        (250, [50, 100, 100], 0.26),
        (-200, [-100, -100, 0], -0.16),
    ],
)
def test_a_total_is_met_with_the_least_water(total_mw, units_mw, water_mm3):
    report = loaded(of_units(unit_type(3)), total_mw)
    assert report.feasible and sorted(values(report, "power_mw")[0]) == units_mw
    assert values(report, "volume_mm3")[1][0] == pytest.approx(5 - water_mm3)


@pytest.mark.parametrize(
    ("total_mw", "nearest_mw"), [(20, 0), (30, 50), (230, 200), (-140, -100), (-160, -200)]
)
def test_a_total_that_cannot_be_met_is_reported_with_the_nearest(total_mw, nearest_mw):
    scenario = of_units(unit_type(2))
    report = loaded(scenario, total_mw)
    assert events(report) == [(0, "p", "plant_total", total_mw, nearest_mw)]
    assert report.cost == -10 * nearest_mw and report.to_dict()["adjusted"]
    assert loaded(scenario, total_mw, mw_tolerance=abs(total_mw - nearest_mw)).feasible


def test_loading_avoids_zones_and_outages_and_mixes_modes_only_if_the_plant_may():
    assert values(loaded(of_units(unit_type(2, forbidden_mw=[(55, 75)])), 160), "power_mw") in (
        [[75, 85]],
        [[85, 75]],
    )
    out = replace(of_units(unit_type(2)), outages=(Outage("p_1", 0, 1),))
    assert values(loaded(out, 90), "power_mw") == [[0, 90]]
    assert sorted(values(loaded(of_units(unit_type(2), mixed_modes=True), -30), "power_mw")[0]) == [-100, 70]
    assert not loaded(of_units(unit_type(2)), -30).feasible


def test_loading_keeps_the_rules_on_time_before_it_saves_water():
    off = {"initial_modes": (0, 0), "steps": 3}
    held = loaded(of_units(unit_type(2, min_run_h=2), **off), [200, 100, 100])
    assert held.feasible and [sorted(mw) for mw in values(held, "power_mw")] == [
        [100, 100],
        [50, 50],
        [0, 100],
    ]
    paused = loaded(of_units(unit_type(2, reversal_pause_h=2), **off), [100, -100, -100])
    assert paused.feasible and values(paused, "power_mw") == [[100, 0], [0, -100], [0, -100]]
    counted = loaded(of_units(unit_type(2), max_starts_per_day=1, **off), [100, 100, 200])
    assert events(counted) == [(2, "p", "daily_starts", 2, 1)]


def test_a_loader_for_an_environment_gives_up_the_total_before_a_rule():
    scenario = of_units(
        unit_type(2, min_run_h=2), initial_modes=(1, 0), initial_mode_h=(1, 9), max_export_mw=170
    )
    tables, request_mw = build_tables(scenario), np.zeros(2)
    for total_mw, units_mw in ((-100.0, [0, 50]), (200.0, [70, 100])):
        share_totals(tables, new_loader(tables), initial_state(tables), 0, np.array([total_mw]), request_mw)
        assert sorted(request_mw) == units_mw


def test_a_plant_of_many_unlike_units_meets_any_total_up_to_its_largest():
    def kind(size):
        flows = tuple(m3s(size * mm3) for mm3 in (0.06, 0.09, 0.1))
        return unit_type(power_mw=((50 * size, 80 * size, 100 * size),), discharge_m3s=(flows,))

    sizes = np.random.default_rng(0).uniform(0.8, 1.2, 9)
    assert loaded(of_units(*map(kind, sizes), steps=3), 100 * sizes.sum() * np.array([0.3, 0.77, 1])).feasible


def test_a_total_that_is_not_given_is_refused():
    with pytest.raises(InputError, match="hour 1 has no total for p"):
        loaded(of_units(unit_type(), steps=2), [0, np.nan])


@settings(max_examples=40)
@given(scenarios(), seeds)
def test_no_loading_that_was_played_beats_the_loader(scenario, seed):
    """From each state of a random schedule, for the totals that it delivered."""
    played = replay(scenario, random_schedule(scenario, seed))
    loader, totals_mw = new_loader(played.tables, total_first=True), played.delivered.plant_mw(scenario)
    step = seed % scenario.steps
    request_mw = played.delivered.storage_mw.copy()
    share_totals(played.tables, loader, played.states, step, totals_mw[step].copy(), request_mw[step])
    schedule = Schedule.of(scenario, request_mw, played.delivered.thermal_on)
    assert schedule.plant_mw(scenario)[step] == pytest.approx(totals_mw[step], abs=1.1e-3)
    other = replay(scenario, schedule)
    rules = [[e.rule for e in run.events if e.step == step] for run in (played, other)]
    if "volume_limit" in rules[1]:
        return
    assert not {"generation_range", "pump_power", "forbidden_zone", "unavailable", "mixed_modes"} & set(
        rules[1]
    )
    breaches = [
        sum(r in ("min_run", "min_rest", "reversal", "daily_starts") for r in found) for found in rules
    ]
    water_mm3 = [run.outcomes.units["water_mm3"][step].sum() for run in (played, other)]
    assert (breaches[1], water_mm3[1]) <= (breaches[0], water_mm3[0] + 1e-6)


def test_the_loader_matches_enumeration_on_a_grid_of_powers():
    ragged = unit_type(
        2, power_mw=((30, 40, 60, 90),), discharge_m3s=(tuple(map(m3s, (0.04, 0.06, 0.065, 0.11))),)
    )
    kinds = [unit_type(forbidden_mw=[(60, 90)]), ragged, ragged]
    allowed = [[0, 50, 60, 90, 100], [0, *range(30, 91, 10)], [0, *range(30, 91, 10)]]
    least_m3s = {}
    for powers in product(*allowed):
        flow = sum(
            np.interp(mw, t.power_mw[0], t.discharge_m3s[0])
            for mw, t in zip(powers, kinds, strict=True)
            if mw
        )
        least_m3s[sum(powers)] = min(flow, least_m3s.get(sum(powers), np.inf))
    report = loaded(of_units(*kinds[:2], steps=len(least_m3s)), list(least_m3s))
    assert report.feasible
    assert report.dataset.discharge_m3s.sum("unit").values == pytest.approx(list(least_m3s.values()))
