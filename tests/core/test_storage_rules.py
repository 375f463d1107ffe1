"""Units, heads and water, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import build, events, m3s, plant, play, unit_type, values

from psu_env import Outage, Penalties, Target

TWO_RANGES = unit_type(
    discharge_m3s=((m3s(0.06), m3s(0.1)),) * 2,
    power_mw=((50, 90), (60, 100)),
    pump_mw=(100, 95),
    pump_m3_per_mwh=(800, 700),
)


@pytest.mark.parametrize(
    ("asked_mw", "given_mw", "moved_mm3", "rule"),
    [
        (65, 65, 0.075, None),
        (90, 90, 0.095, None),
        (-100, -100, -0.08, None),
        (100.0009, 100, 0.1, None),
        (-0.0009, 0, 0, None),
        (100.002, 100, 0.1, "generation_range"),
        (25, 0, 0, "generation_range"),
        (25.01, 50, 0.06, "generation_range"),
        (-50, 0, 0, "pump_power"),
        (-50.01, -100, -0.08, "pump_power"),
        (-1e12, -100, -0.08, "pump_power"),
    ],
)
def test_a_unit_goes_to_its_nearest_point_and_cost_and_water_follow(asked_mw, given_mw, moved_mm3, rule):
    report = play(build(), asked_mw)
    assert events(report) == ([(0, "p_1", rule, asked_mw, given_mw)] if rule else [])
    assert (report.cost, report.penalty) == (-10 * given_mw, 0)
    assert values(report, "volume_mm3")[1] == pytest.approx([5 - moved_mm3, 5 + moved_mm3])


def test_the_head_is_that_of_the_hours_start_and_an_edge_belongs_above():
    scenario = build([10] * 4, plants=[plant(head_edges_m=(400,), unit_types=(TWO_RANGES,))])
    report = play(scenario, [100, -100, -100, -95])
    assert report.feasible
    assert values(report, "head_m") == [[400], [399.8], [399.96], [400.12]]
    assert values(report, "head_range") == [[2], [1], [1], [2]]
    assert values(report, "volume_mm3")[-1][0] == pytest.approx(5 - 0.1 + 0.16 + 0.0665)
    assert events(play(scenario, [100, 100, 0, 0])) == [(1, "p_1", "generation_range", 100, 90)]
    assert play(replace(scenario, fixed_range=2), [100, 100, 0, 0]).feasible


def test_a_level_curve_bends_and_kept_points_make_a_new_turbine_curve():
    bent = {"volume_mm3": (0, 4, 10), "level_m": (500, 508, 511)}
    report = play(build(top=bent, points=(1, 3)), 75)
    assert values(report, "level_m") == [[508.5, 105], [508.46, 105.08]]
    assert events(play(build(points=(1, 2)), 100)) == [(0, "p_1", "generation_range", 100, 80)]


def test_unavailable_standby_and_broken_units_stay_off():
    scenario = build(
        [10] * 3, plants=[plant(4, available_units=2, standby_units=1)], outages=(Outage("p_1", 1, 2),)
    )
    report = play(scenario, [[100, 0, 100, 0], [100, 100, 0, 0], [100, 0, 0, -100]])
    assert events(report) == [
        (0, "p_3", "unavailable", 100, 0),
        (1, "p_1", "unavailable", 100, 0),
        (2, "p_4", "unavailable", -100, 0),
    ]
    assert report.cost == -3000


@pytest.mark.parametrize(
    ("asked_mw", "given_mw"),
    [([60, 60, -100], [60, 60, 0]), ([90, 0, -100], [0, 0, -100]), ([50, 50, -100], [0, 0, 0])],
)
def test_a_plant_keeps_the_mode_of_its_net_power(asked_mw, given_mw):
    report = play(build(plants=[plant(3)]), asked_mw)
    assert values(report, "power_mw") == [given_mw]
    assert events(report) == [(0, "p", "mixed_modes", sum(asked_mw), sum(given_mw))]
    assert play(build(plants=[plant(3, mixed_modes=True)]), asked_mw).feasible


@pytest.mark.parametrize(
    ("water_mm3", "given_mw"),
    [
        (0.3, [100, 100, 100]),
        (0.295, [100, 100, 90]),
        (0.26, [100, 100, 50]),
        (0.25, [100, 100, 0]),
        (0.17, [100, 60, 0]),
        (0.05, [0, 0, 0]),
    ],
)
def test_the_highest_unit_is_cut_to_the_largest_output_that_fits(water_mm3, given_mw):
    for place, changes in (("top", {"min_mm3": 5 - water_mm3}), ("low", {"max_mm3": 5 + water_mm3})):
        report = play(build(plants=[plant(3)], **{place: changes}), [100] * 3)
        assert values(report, "power_mw") == [given_mw]
        assert [event[1:3] for event in events(report)] == [(place, "volume_limit")] * (water_mm3 < 0.3)
        assert report.penalty == 0


def test_the_last_plant_on_a_shared_reservoir_is_cut_first():
    plants = [plant(), plant(name="q", lower="third")]
    report = play(build(plants=plants, top={"initial_mm3": 0.17}, third={}), [100, 100])
    assert values(report, "power_mw") == [[100, 60]]
    assert events(report) == [(0, "top", "volume_limit", -0.03, 0)]


def test_water_passes_through_a_full_reservoir_and_a_cut_travels_up_the_cascade():
    options = {"plants": [plant(), plant(name="q", upper="low", lower="third")], "low": {"initial_mm3": 10}}
    assert play(build(third={}, **options), [100, 100]).feasible
    report = play(build(third={"initial_mm3": 9.93}, **options), [100, 100])
    assert values(report, "power_mw") == [[60, 60]]
    assert [event[1] for event in events(report)] == ["third", "low"]


def test_a_fixed_pump_stops_where_a_variable_one_slows():
    kinds = (unit_type(), unit_type(pump_min_mw=(40,)))
    scenario = build([10] * 2, plants=[plant(unit_types=kinds)], low={"initial_mm3": 0.2})
    report = play(scenario, [[0, -30], [-100, -100]])
    assert events(report) == [(0, "p_2", "pump_power", -30, -40)]
    assert values(report, "volume_mm3")[-1][1] == 0.008
    assert values(play(scenario, [[-100, 0], [-100, -100]]), "power_mw")[1] == [-100, -50]
    assert values(play(scenario, [[0, -100], [-100, -100]]), "power_mw")[1] == [-100, -50]
    assert values(play(scenario, [[-100, -100], [-100, 0]]), "power_mw")[1] == [0, 0]
    assert events(play(scenario, [[90, -60], [0, 0]])) == [(0, "p", "mixed_modes", 30, 90)]


def test_only_the_river_spills():
    scenario = build([10] * 2, top={"initial_mm3": 9.9, "inflow_m3s": m3s(0.3)})
    report = play(scenario, [-100, -100])
    assert values(report, "spill_mm3") == [[0.28, 0], [0.3, 0]]
    assert values(report, "power_mw") == [[-100], [0]]
    assert play(scenario).feasible and play(scenario).cost == 0


def test_missing_outflow_is_charged():
    scenario = build([0] * 2, top={"initial_mm3": 0.5, "inflow_m3s": 50, "outflow_m3s": 150})
    report = play(scenario, [100, 0])
    assert values(report, "shortfall_mm3") == [[0, 0], [0.32, 0]]
    assert events(report) == [(1, "top", "outflow_shortfall", 150, round(150 - m3s(0.32), 6))]
    assert (report.operating_cost, report.penalty) == (0, pytest.approx(320))


def test_spill_and_released_outflow_reach_the_reservoirs_below():
    top = {"initial_mm3": 10, "inflow_m3s": m3s(0.5), "spill_to": "low"}
    low = {"initial_mm3": 0, "outflow_m3s": m3s(0.7), "outflow_to": "third"}
    scenario = build(top=top, low=low, third={})
    assert values(play(scenario), "volume_mm3")[1] == [10, 0, 5.5]
    assert play(scenario).penalty == pytest.approx(200)
    uphill = replace(scenario, reservoirs=scenario.reservoirs[::-1])
    assert values(play(uphill), "volume_mm3")[1] == [5.5, 0, 10]


@pytest.mark.parametrize(
    ("end", "power_mw", "penalty"),
    [("free", 100, 0), ("initial", 100, 90), ("initial", -100, 70), (5.11, 100, 0), (6.0, 0, 990)],
)
def test_the_end_target_is_charged_beyond_its_tolerance_in_the_last_hour(end, power_mw, penalty):
    report = play(build([10] * 2, low={"end": end}), [power_mw, 0])
    assert values(report, "penalty") == [0, penalty]
    assert [event[:3] for event in events(report)] == [(1, "low", "end_volume")] * bool(penalty)


def test_targets_hold_at_given_hours_and_every_day():
    targets = (Target(min_mm3=5.05, hours=(1, 2, 999)), Target(max_mm3=5.0, daily_at=3))
    report = play(build([0] * 28, top={"targets": targets}), [0, -100] + [0] * 26)
    assert events(report) == [
        (0, "top", "volume_target", 5, 5.05),
        (2, "top", "volume_target", 5.08, 5),
        (26, "top", "volume_target", 5.08, 5),
    ]
    assert report.penalty == pytest.approx(50 + 80 + 80)
    assert values(report, "day_end_boundary") == [24, 28]
    assert values(report, "day_end_level_m") == [[505.08, 104.92]] * 2


def test_the_change_of_volume_earns_its_end_value():
    report = play(build([10, 10], top={"end_value_per_mm3": 20_000}), [-100, 0])
    assert values(report, "cost") == [1000, -1600]
    assert report.dataset.attrs["stored_energy_change_mwh"] == pytest.approx(80)


@pytest.mark.parametrize(("modes", "first"), [(None, 0), ((1,), 0), ((0,), 7), ((-1,), 7)])
def test_each_start_of_a_pump_or_turbine_is_charged(modes, first):
    kind = unit_type(pump_start_cost=30, turbine_start_cost=7)
    scenario = build([0] * 6, plants=[plant(unit_types=(kind,), initial_modes=modes)])
    assert values(play(scenario, [100, 50, -100, 0, -100, 60]), "cost") == [first, 0, 30, 0, 30, 7]


def test_default_penalties_follow_the_prices_of_the_window():
    plants = [plant(), plant(name="q", head_edges_m=(400,), unit_types=(TWO_RANGES,))]
    market = build([10, -40, 90], plants=plants, penalties=Penalties()).window(0, 2).penalty_prices
    assert market.water_per_mm3 == pytest.approx(2 * 40 * (1e6 / 800 + 1e6 / 700))
    fleet = build([300], grid="commitment", penalties=Penalties()).penalty_prices
    assert (fleet.unserved_per_mwh, fleet.surplus_per_mwh) == (600, 60)
    assert build(np.zeros(2), penalties=Penalties()).penalty_prices.water_per_mm3 == 2500
