"""One-mode units, rivers, zones, the rules on time, connections, fees and renewables, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import COAL, PENALTIES, build, events, m3s, plant, play, unit_type, values

from psu_env import Outage, Penalties, Reserve, Reservoir, Target

BREACH = replace(PENALTIES, per_breach=7)
TURBINE = unit_type(pump_mw=(), pump_m3_per_mwh=())
PUMP = unit_type(discharge_m3s=(), power_mw=())


def timed(steps, units=1, plant_rules=None, scenario=None, **unit_rules):
    """At a price of 0, so that the cost is 7 for each breach. The units start off, unless told otherwise."""
    own = plant(
        unit_types=(unit_type(units, **unit_rules),), **{"initial_modes": (0,) * units} | (plant_rules or {})
    )
    return build([0] * steps, plants=[own], penalties=BREACH, **scenario or {})


@pytest.mark.parametrize(
    ("zones", "asked_mw", "given_mw", "rule"),
    [
        ([(60, 90)], 60, 60, None),
        ([(60, 90)], 75, 60, "forbidden_zone"),
        ([(60, 90)], 75.1, 90, "forbidden_zone"),
        ([(60, 90)], 89.9995, 90, None),
        ([(60, 70), (70, 90)], 71, 70, "forbidden_zone"),
        ([(55, 65), (70, 90)], 81, 90, "forbidden_zone"),
        ([(0, 70)], 55, 70, "forbidden_zone"),
        ([(0, 70)], 35, 0, "generation_range"),
        ([(90, 200)], 100, 90, "forbidden_zone"),
        ([(50, 100)], 50, 50, None),
    ],
)
def test_a_request_in_a_zone_goes_to_its_nearer_edge(zones, asked_mw, given_mw, rule):
    report = play(build(plants=[plant(unit_types=(unit_type(forbidden_mw=zones),))]), asked_mw)
    assert events(report) == ([(0, "p_1", rule, asked_mw, given_mw)] if rule else [])
    moved_mm3 = np.interp(given_mw, (0, 50, 80, 100), (0, 0.06, 0.09, 0.1))
    assert (report.cost, values(report, "volume_mm3")[1][0]) == pytest.approx((-10 * given_mw, 5 - moved_mm3))


def test_a_cut_to_fit_a_volume_stops_below_a_zone():
    zoned = plant(unit_types=(unit_type(forbidden_mw=[(60, 90)]),))
    assert values(play(build(plants=[zoned], top={"initial_mm3": 0.09}), 100), "power_mw") == [[60]]


def test_a_unit_with_one_mode_stays_off_when_asked_for_the_other():
    ternary = build([10] * 2, plants=[plant(unit_types=(TURBINE, PUMP), mixed_modes=True)])
    report = play(ternary, [[80, -100], [-100, 80]])
    assert events(report) == [(1, "p_1", "unavailable", -100, 0), (1, "p_2", "unavailable", 80, 0)]
    assert values(report, "volume_mm3")[1:] == [[4.99, 5.01]] * 2


def test_with_no_pump_the_water_penalty_follows_the_best_yield():
    scenario = build([10], plants=[plant(unit_types=(TURBINE,))], penalties=Penalties())
    assert scenario.penalty_prices.water_per_mm3 == pytest.approx(2 * 10 * 100 / 0.1)
    assert scenario.penalty_prices.per_breach == 10 * 10 * 100


@pytest.mark.parametrize("mw", [100, -100])
def test_the_sea_is_never_full_or_empty_and_counts_from_the_start(mw):
    scenario = build([10] * 40, reserve=Reserve(duration_h=0.01))
    scenario = replace(scenario, reservoirs=(scenario.reservoirs[0], Reservoir.river("low", 3.0)))
    report = play(scenario, [mw] * 40)
    assert report.feasible and values(report, "volume_mm3")[-1][1] == (4 if mw > 0 else -3.2)
    assert set(report.dataset.level_m.sel(reservoir="low").values) == {3}
    assert np.isnan(values(report, "max_volume_mm3")[1])


def test_a_river_above_never_limits_reserve():
    scenario = build([10], reserve=Reserve(duration_h=20))
    scenario = replace(scenario, reservoirs=(Reservoir.river("top", 500.0), scenario.reservoirs[1]))
    assert values(play(scenario, 50), "reserve_mw") == [50]


@pytest.mark.parametrize(
    ("rules", "mw", "breaches"),
    [
        ({"min_run_h": 2}, [100, 50, 0, -100], []),  # cut short by the window's end
        ({"min_run_h": 2}, [0, 100, 0, 0], [(2, "min_run", 1, 2)]),
        ({"min_run_h": 1.1}, [100, -100, 0, 0], [(1, "min_run", 1, 2), (2, "min_run", 1, 2)]),
        ({"min_rest_h": 2}, [100, 0, 0, -100], []),
        ({"min_rest_h": 2}, [100, 0, 100, -100], [(2, "min_rest", 1, 2), (3, "min_rest", 0, 2)]),
        ({"reversal_pause_h": 2}, [100, 0, 100, 0], []),
        ({"reversal_pause_h": 2}, [-100, 0, 100, 0], [(2, "reversal", 1, 2)]),
        (
            {"reversal_pause_h": 1, "min_rest_h": 2},
            [100, -100, 0, 100],
            [(1, "reversal", 0, 1), (3, "min_rest", 1, 2)],
        ),
        (
            {"reversal_pause_h": 1, "min_run_h": 3},
            [100, -100, -100, -100],
            [(1, "min_run", 1, 3), (1, "reversal", 0, 1)],
        ),
    ],
)
def test_a_breach_of_a_rule_on_time_is_delivered_and_charged(rules, mw, breaches):
    report = play(timed(4, **rules), mw)
    assert events(report) == [(hour, "p_1", *rest) for hour, *rest in breaches]
    assert (report.penalty, report.trajectory.adjusted) == (7 * len(breaches), False)
    assert np.ravel(values(report, "power_mw")).tolist() == mw


def test_an_outage_excuses_a_short_run_and_a_full_reservoir_does_not():
    assert play(timed(2, min_run_h=2, scenario={"outages": (Outage("p_1", 1, 2),)}), [100, 0]).feasible
    report = play(timed(2, min_run_h=2, scenario={"top": {"initial_mm3": 9.9}}), [-100, -100])
    assert [event.rule for event in report.violations] == ["volume_limit", "min_run"]


@pytest.mark.parametrize(
    ("history", "mw", "rules"),
    [
        ({"initial_modes": None}, [100, 0], []),
        ({"initial_modes": None}, [100, -100], ["reversal"]),
        ({"initial_modes": (1,)}, [0, 0], []),
        ({"initial_modes": (1,)}, [-100, -100], ["reversal"]),
        ({"initial_modes": (1,), "initial_mode_h": (2,)}, [100, 0], []),
        ({"initial_modes": (1,), "initial_mode_h": (1,)}, [100, 0], ["min_run"]),
        ({"initial_mode_h": (1,)}, [100, 100], ["min_rest"]),
        ({"initial_mode_h": (1,), "initial_last_modes": (1,)}, [0, 100], []),
        ({"initial_mode_h": (1,), "initial_last_modes": (1,)}, [0, -100], ["reversal"]),
        ({"max_starts_per_day": 2, "initial_starts_today": 2}, [100, 100], ["daily_starts"]),
        ({"max_starts_per_day": 0, "initial_modes": None}, [100, 100], []),
    ],
)
def test_only_what_the_state_says_is_owed_from_before_the_window(history, mw, rules):
    scenario = timed(2, plant_rules=history, min_run_h=3, min_rest_h=2, reversal_pause_h=3)
    assert [event.rule for event in play(scenario, mw).violations] == rules


def test_starts_are_counted_over_all_units_and_afresh_each_local_day():
    # The clocks go back on this day, so local midnight is at 23:00 UTC.
    time = np.datetime64("2024-10-27T20", "s") + np.arange(5) * np.timedelta64(1, "h")
    scenario = timed(5, 2, {"max_starts_per_day": 2}, {"series_time": time, "timezone": "Europe/Berlin"})
    report = play(scenario, [[100, 0], [0, 0], [-100, -100], [100, 100], [100, 100]])
    assert events(report) == [(2, "p", "daily_starts", 3, 2)]
    assert (report.penalty, np.ravel(values(report, "starts")).tolist()) == (7, [1, 0, 2, 2, 0])


def test_a_connection_limits_net_power_and_the_fee_is_on_all_that_is_pumped():
    terms = plant(3, mixed_modes=True, max_export_mw=150, max_import_mw=120, pump_fee_per_mwh=2)
    report = play(
        build([0] * 3, plants=[terms], step_min=30), [[100, 100, 0], [-100, -100, 80], [-100, -100, 0]]
    )
    assert events(report) == [(0, "p", "connection", 200, 150), (1, "p", "connection", -200, -120)]
    assert values(report, "penalty") == [500 * 50 / 2, 0, 500 * 80 / 2]
    assert values(report, "fees") == values(report, "operating_cost") == [0, 200, 200]


@pytest.mark.parametrize("grid", ["commitment", "merit-order"])
def test_renewables_serve_what_the_fleet_leaves_and_hold_no_reserve(grid):
    options = {"fleet": (replace(COAL, must_run=True),), "curtailment_per_mwh": 3.0, "reserve": Reserve()}
    scenario = build([250, 150, 150, 80], grid=grid, renewables=np.array([100.0, 200, 200, 50]), **options)
    report = play(scenario, [0, 0, -100, 0], np.ones((4, 1)))
    assert np.ravel(values(report, "thermal_mw")).tolist() == [150, 100, 100, 100]
    assert values(report, "curtailed_mw") == [0, 150, 50, 50]
    assert values(report, "energy_cost") == [2500, 2000 + 450, 2000 + 150, 2000 + 150]
    assert values(report, "reserve_mw") == [150, 200, 300, 200]
    assert events(report) == [(3, "grid", "balance", 80, 100)]
    assert report.trajectory.outcomes.totals["reference_cost"].tolist() == [2500, 2450, 2450, 2150 + 20 * 70]


def test_a_quarter_hour_moves_and_costs_a_quarter_but_a_start_costs_the_same():
    starting = plant(unit_types=(unit_type(turbine_start_cost=5, min_run_h=0.6),), initial_modes=(0,))
    top = {"inflow_m3s": m3s(0.04), "targets": (Target(min_mm3=5.02, hours=(1,)),)}
    scenario = build([10] * 5, plants=[starting], top=top, penalties=BREACH, step_min=15)
    report = play(scenario, [100, 100, 0, 0, 0])
    assert events(report) == [(0.5, "p_1", "min_run", 0.5, 0.75), (0.75, "top", "volume_target", 4.99, 5.02)]
    assert values(report, "cost") == [-245, -250, 7, 30, 0]
    assert values(report, "hour") == [0, 0.25, 0.5, 0.75, 1] and values(report, "event_hour") == [0.5, 0.75]
    assert values(report, "discharge_m3s")[0] == pytest.approx([m3s(0.1)])


def test_an_outage_takes_every_step_that_it_touches():
    scenario = build([10] * 6, outages=(Outage("p_1", 0.25, 0.5),), step_min=10)
    assert scenario.in_service(["p_1"]).ravel().tolist() == [1, 0, 0, 1, 1, 1]
