"""Costs, thermal rules, reserve and the priority list, worked by hand.

Coal: 100 MW for 2,000, then 100 MW at 10 and 100 MW at 30. Gas: 50 MW for 3,000, then 150 MW at 20.
"""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import COAL, GAS, build, events, plant, play, values

from psu_env import Outage, Reserve, load_scenario


def committed(load_mw, coal=None, gas=None, **changes):
    fleet = (replace(COAL, **coal or {}), replace(GAS, **gas or {}))
    return build(load_mw, grid="commitment", fleet=fleet, **changes)


def play_gas(on, **gas):
    """Coal runs throughout, and can serve the load alone."""
    return play(committed([200] * len(on), gas=gas), thermal_on=[[1, bit] for bit in on])


def test_a_market_pays_price_times_net_power():
    assert values(play(build([30, 0, -20, -20]), [80, -100, -100, 50]), "cost") == [-2400, 0, -2000, 1000]


@pytest.mark.parametrize(
    ("load_mw", "storage_mw", "on", "output_mw", "operating", "penalty"),
    [
        (300, 0, [1, 1], [200, 100], 5000 + 1000 + 1000, 0),
        (350, -100, [1, 1], [250, 200], 5000 + 1000 + 3000 + 1500, 0),
        (350, 100, [1, 0], [250, 0], 2000 + 1000 + 1500, 0),
        (320, 0, [1, 0], [300, 0], 6000, 20 * 500),
        (140, 0, [1, 1], [100, 50], 5000, 10 * 70),
        (40, 0, [0, 0], [0, 0], 0, 40 * 500),
        (40, 50, [0, 0], [0, 0], 0, 10 * 70),
    ],
)
def test_committed_units_serve_the_residual_load_at_least_cost(
    load_mw, storage_mw, on, output_mw, operating, penalty
):
    report = play(committed([load_mw]), storage_mw, [on])
    assert (report.operating_cost, report.penalty, report.cost) == (operating, penalty, operating + penalty)
    assert values(report, "thermal_mw") == [output_mw]
    assert events(report) == [(0, "grid", "balance", load_mw - storage_mw, sum(output_mw))] * bool(penalty)


def test_merit_order_costs_each_units_hull():
    # The hulls: coal 200 MW at 15, then 100 MW at 30; gas 200 MW at 30.
    report = play(build([0, 50, 200, 400, 510], grid="merit-order"))
    assert values(report, "cost") == [0, 750, 3000, 9000, 12_000 + 10 * 500]
    must_run = build([60, 150], grid="merit-order", fleet=(replace(COAL, must_run=True), GAS))
    assert values(play(must_run), "cost") == [2000 + 40 * 70, 2500]


@pytest.mark.parametrize(("initial_h", "first"), [(None, 0), (3, 0), (-3, 400)])
def test_starts_and_stops_are_charged_and_hour_0_is_free_without_history(initial_h, first):
    assert values(play_gas([1, 0, 0, 1], initial_h=initial_h), "start_cost") == [first, 30, 0, 400]


@pytest.mark.parametrize(
    ("initial_h", "asked", "given"),
    [
        (None, "1000", "1000"),  # hour 0 has no history, on or off
        (None, "0111", "0111"),
        (None, "01000", "01110"),
        (None, "10111", "10011"),
        (None, "0001", "0001"),  # cut short by the end
        (None, "1110", "1110"),
        (1, "0000", "1100"),
        (2, "0000", "1000"),
        (3, "0100", "0000"),
        (-1, "1111", "0111"),
        (-2, "1000", "1110"),
    ],
)
def test_minimum_times_of_three_hours_up_and_two_down(initial_h, asked, given):
    report = play_gas([int(bit) for bit in asked], min_up_h=3, min_down_h=2, initial_h=initial_h)
    assert report.delivered.thermal_on[:, 1].tolist() == [bit == "1" for bit in given]
    assert events(report) == [
        (hour, "gas", "min_up" if got == "1" else "min_down", int(wanted), int(got))
        for hour, (wanted, got) in enumerate(zip(asked, given, strict=True))
        if wanted != got
    ]


def test_every_switch_of_a_large_fleet_is_charged():
    fleet = tuple(
        replace(GAS, name=f"gas_{k}", startup_cost=1000.0 + k, shutdown_cost=1.0 + k, initial_h=-9)
        for k in range(150)
    )
    on = np.random.default_rng(0).random((4, len(fleet))) < 0.5
    changes, k = np.diff(on, axis=0, prepend=False) * np.where(on, 1, -1), np.arange(len(fleet))
    expected = (changes > 0) @ (1000.0 + k) + (changes < 0) @ (1.0 + k)
    report = play(build([200] * 4, grid="commitment", fleet=fleet), thermal_on=on)
    assert values(report, "start_cost") == expected.tolist()


def test_a_must_run_unit_stays_on_free_of_penalty():
    report = play_gas([1, 0], must_run=True)
    assert events(report) == [(1, "gas", "must_run", 0, 1)]
    assert values(report, "cost") == [5500, 5500]


def test_an_outage_overrides_the_minimum_up_time_and_starts_the_minimum_down_time():
    gas = {"min_up_h": 5, "min_down_h": 2, "initial_h": 1}
    report = play(committed([200] * 4, gas=gas, outages=(Outage("gas", 1, 2),)), thermal_on=np.ones((4, 2)))
    assert events(report) == [(1, "gas", "unavailable", 1, 0), (2, "gas", "min_down", 1, 0)]
    assert values(report, "start_cost") == [0, 30, 0, 400]


def test_an_outage_leaves_a_unit_out_of_the_merit_order():
    scenario = build([100] * 3, grid="merit-order", outages=(Outage("coal", 1, 2),))
    assert values(play(scenario), "cost") == [1500, 3000, 1500]


def test_reserve_is_thermal_and_turbine_headroom_pumps_and_standby_units():
    outages = (Outage("p_3", 3, 4),)
    scenario = committed([200] * 4, plants=[plant(3, standby_units=1)], reserve=Reserve(210), outages=outages)
    report = play(scenario, [[0, 0, 0], [60, 0, 0], [-100, 0, 0], [0, 0, 0]], [[1, 0]] * 4)
    assert values(report, "reserve_mw") == [100 + 100, 160 + 40 + 100, 0 + 100 + 100, 100]
    assert values(report, "penalty") == [1000, 0, 1000, 11_000]
    assert events(report)[0] == (0, "grid", "reserve", 210, 200)


@pytest.mark.parametrize("changes", [{"top": {"initial_mm3": 0.12}}, {"low": {"initial_mm3": 9.88}}])
def test_reserve_is_limited_by_the_water_left_and_earns_its_price(changes):
    # 0.06 Mm³ is left, which at the curve's worst 1,200 m³/MWh lasts two hours at 25 MW.
    report = play(build(reserve=Reserve(price=4, duration_h=2), **changes), 50)
    assert values(report, "reserve_mw") == [25]
    assert report.cost == pytest.approx(-500 - 100)


def test_plants_on_one_reservoir_do_not_count_its_water_twice():
    plants = [plant(standby_units=1), plant(name="q", lower="third", standby_units=1)]
    scenario = build(plants=plants, top={"initial_mm3": 0.12}, third={}, reserve=Reserve())
    assert values(play(scenario), "reserve_mw") == [100]


@pytest.mark.parametrize(
    ("min_down_h", "gas_on"), [(1, [1, 0, 0, 1, 0]), (2, [1, 0, 0, 1, 0]), (3, [1, 1, 1, 1, 0])]
)
def test_the_priority_list_keeps_on_a_unit_that_could_not_return_in_time(min_down_h, gas_on):
    report = play(committed([400, 200, 200, 400, 200], gas={"min_down_h": min_down_h}))
    assert report.priority_list and report.feasible
    assert values(report, "thermal_on") == [[1, bit] for bit in gas_on]


def test_the_priority_list_covers_pumping_reserve_and_outages():
    assert values(play(committed([250, 250]), [0, -100]), "thermal_on") == [[1, 0], [1, 1]]
    assert values(play(committed([200, 250], reserve=Reserve(80))), "thermal_on") == [[1, 0], [1, 1]]
    assert values(play(committed([150] * 2, outages=(Outage("coal", 1, 2),))), "thermal_on") == [
        [1, 0],
        [0, 1],
    ]


def test_the_priority_list_stops_a_spare_unit_when_the_minimum_outputs_exceed_the_load():
    report = play(committed([320], gas={"mw": (250, 400)}))
    assert report.feasible and values(report, "thermal_on") == [[0, 1]]


def test_the_priority_list_serves_the_built_in_week():
    report = play(load_scenario("taipower"))
    assert report.feasible
    assert 1 < report.cost / play(load_scenario("taipower", grid="merit-order")).cost < 1.05
