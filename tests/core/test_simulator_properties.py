"""What holds for any requests on any scenario."""

from dataclasses import replace

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from thermal_ramps import RAMP_FEATURES

from psu_env import validate
from psu_env.core.layout import RULES
from psu_env.replay.rollout import replay
from psu_env.scenario.net_head import flow_classes, types_by_class

seeds = st.integers(0, 10**6)
many = settings(max_examples=35)
WITHOUT_RAMPS = set(ALL_FEATURES) - set(RAMP_FEATURES)


def played(scenario, seed):
    return validate(scenario, random_schedule(scenario, seed))


def test_generated_scenarios_reach_every_rule_and_repeat():
    reports = [played(random_scenario(seed), seed) for seed in range(100)]
    fleet = random_scenario(0, grid="commitment")
    asked = random_schedule(fleet, 0)  # which gives no thermal outputs of its own
    reports.append(validate(fleet, asked.with_thermal_mw(1e4 * asked.thermal_on)))
    assert {v.rule for report in reports for v in report.violations} == {rule for rule, _, _ in RULES}
    assert any(report.trajectory.outcomes.flows["spill_mm3"].any() for report in reports)
    assert random_scenario(7, always=ALL_FEATURES) == random_scenario(7, always=ALL_FEATURES)


@many
@given(scenarios(), seeds)
def test_water_is_conserved_and_the_river_yields_only_at_a_limit(scenario, seed):
    data = played(scenario, seed).dataset
    volume, spill, shortfall = data.volume_mm3.values, data.spill_mm3.values, data.shortfall_mm3.values
    river, moved = np.zeros_like(spill), np.zeros_like(spill)
    mm3_per_m3s = 0.0036 * scenario.step_min / 60
    for index, reservoir in enumerate(scenario.reservoirs):
        outflow = mm3_per_m3s * scenario.in_window(reservoir.outflow_m3s)
        river[:, index] += mm3_per_m3s * scenario.in_window(reservoir.inflow_m3s) - outflow
        if reservoir.spill_to:
            river[:, scenario.reservoir_index(reservoir.spill_to)] += spill[:, index]
        if reservoir.outflow_to:
            river[:, scenario.reservoir_index(reservoir.outflow_to)] += outflow - shortfall[:, index]
    for plant in scenario.plants:
        down = mm3_per_m3s * data.discharge_m3s.sel(unit=list(plant.unit_names)).sum("unit").values
        moved[:, scenario.reservoir_index(plant.upper)] -= down
        moved[:, scenario.reservoir_index(plant.lower)] += down
    assert np.diff(volume, axis=0) == pytest.approx(moved + river - spill + shortfall, abs=1e-9)
    room = [np.inf if r.boundless else r.max_mm3 for r in scenario.reservoirs] - volume[1:]
    water = volume[1:] - [-np.inf if r.boundless else r.min_mm3 for r in scenario.reservoirs]
    assert min(room.min(), water.min()) >= -1e-6
    assert (room[spill > 0] < 1e-6).all() and (water[shortfall > 0] < 1e-6).all()
    assert (spill <= river.clip(0) + 1e-9).all() and (shortfall <= (-river).clip(0) + 1e-9).all()


@many
@given(scenarios(), seeds)
def test_every_delivered_power_lies_on_its_curve_at_the_hours_head(scenario, seed):
    data = played(scenario, seed).dataset
    for plant in scenario.plants:
        upper, lower = (scenario.reservoirs[scenario.reservoir_index(n)] for n in (plant.upper, plant.lower))
        upper_m, lower_m = (r.level_at(data.volume_mm3.sel(reservoir=r.name).values) for r in (upper, lower))
        ranges = np.searchsorted(plant.head_edges_m, (upper_m - lower_m)[:-1] + 1e-9)
        ranges[:] = ranges if scenario.fixed_range is None else scenario.fixed_range - 1
        own = data.sel(unit=list(plant.unit_names))
        power, flow = own.power_mw.values, own.discharge_m3s.values
        assert not power[:, plant.scheduled_units :].any()
        assert not power[~scenario.in_service(plant.unit_names)].any() and not flow[power == 0].any()
        assert plant.mixed_modes or not ((power > 0).any(axis=1) & (power < 0).any(axis=1)).any()
        types = [index for index, kind in enumerate(plant.unit_types) for _ in range(kind.count)]
        by_class, (weights, width, _) = types_by_class(scenario, plant), flow_classes(scenario, plant)
        for hour, unit in np.argwhere(power):
            k, mw = ranges[hour], power[hour, unit]
            weight = sum(weights[types[other]] for other in np.flatnonzero(power[hour] * mw > 0))
            kind = by_class[types[unit]][max(weight - 1, 0) // width]
            if mw > 0:
                points_mw, points_m3s = scenario.curve(kind, k)
                assert points_mw[0] <= mw <= points_mw[-1]
                assert not any(low_mw < mw < high_mw for low_mw, high_mw in kind.forbidden_mw)
                assert flow[hour, unit] == pytest.approx(np.interp(mw, points_mw, points_m3s))
            else:
                assert (kind.pump_min_mw or kind.pump_mw)[k] <= -mw <= kind.pump_mw[k]
                draws_mw = np.array([(kind.pump_min_mw or kind.pump_mw)[k], kind.pump_mw[k]])
                at_least = getattr(kind, "pump_min_m3_per_mwh", ()) or kind.pump_m3_per_mwh
                lifted_m3s = draws_mw * [at_least[k], kind.pump_m3_per_mwh[k]] / 3600
                assert flow[hour, unit] == pytest.approx(-np.interp(-mw, draws_mw, lifted_m3s))


@many
@given(scenarios(features=WITHOUT_RAMPS), seeds, st.booleans())
def test_what_was_delivered_replays_unchanged(scenario, seed, commit):
    first = replay(scenario, random_schedule(scenario, seed, commit))
    second = replay(scenario, first.delivered)
    assert second.events == [event for event in first.events if not event.adjustment]
    assert second.delivered.to_frame().equals(first.delivered.to_frame())
    assert second.cost == first.cost


@many
@given(scenarios(grid="commitment", always=("ramps",)), seeds, st.booleans())
def test_delivered_thermal_outputs_replay_unchanged_but_for_rounding(scenario, seed, commit):
    """A schedule has whole outputs, and the simulator counts from each minimum: the last bit may differ."""
    first = replay(scenario, random_schedule(scenario, seed, commit))
    second = replay(scenario, first.delivered)
    breaches = [event for event in first.events if not event.adjustment]
    for again, event in zip(second.events, breaches, strict=True):
        assert (again.step, again.where, again.rule) == (event.step, event.where, event.rule)
        assert (again.requested, again.allowed) == pytest.approx((event.requested, event.allowed), abs=1e-10)
    assert np.array_equal(second.delivered.storage_mw, first.delivered.storage_mw)
    assert np.array_equal(second.delivered.thermal_on, first.delivered.thermal_on)
    assert second.thermal_mw == pytest.approx(first.thermal_mw, abs=1e-10)
    assert second.cost == pytest.approx(first.cost, abs=1e-12 * first.absolute_cost)


@many
@given(scenarios(grid="commitment"), seeds)
def test_the_priority_list_breaks_no_thermal_rule(scenario, seed):
    report = validate(scenario, random_schedule(scenario, seed, commit=False))
    assert not [event for event in report.violations if event.where in scenario.thermal_names]


@settings(max_examples=20)
@given(scenarios(grid="commitment", features=set(ALL_FEATURES) - {"ramps"}), seeds)
def test_the_dispatch_is_as_cheap_as_a_linear_program_finds(scenario, seed):
    """Each step is a program of its own, which it would not be under ramps."""
    data, prices = played(scenario, seed).dataset, scenario.penalty_prices
    imbalance = data.unserved_mw * prices.unserved_per_mwh + data.surplus_mw * prices.surplus_per_mwh
    for hour, on in enumerate(data.thermal_on.values):
        running = [unit for unit, bit in zip(scenario.fleet, on, strict=True) if bit]
        costs = [cost for unit in running for cost in unit.cost_per_mwh]
        bounds = [b for u in running for b in [(u.mw[0], u.mw[0]), *((0, mw) for mw in np.diff(u.mw))]]
        renewable_mw = scenario.in_window(scenario.renewables)[hour]
        best = linprog(
            [*costs, prices.unserved_per_mwh, prices.surplus_per_mwh, scenario.curtailment_per_mwh],
            A_eq=[[1] * len(costs) + [1, -1, -1]],
            b_eq=[data.residual_mw.values[hour] - renewable_mw],
            bounds=[*bounds, (0, None), (0, None), (0, renewable_mw)],
        )
        assert (data.energy_cost / scenario.step_h + imbalance).values[hour] == pytest.approx(
            best.fun + sum(unit.no_load_cost for unit in running), abs=1e-6
        )


@many
@given(scenarios(grid="commitment", features=WITHOUT_RAMPS), seeds)  # a merit order refuses them
def test_no_hour_costs_more_in_merit_order_than_with_commitment(scenario, seed):
    schedule = random_schedule(scenario, seed)
    committed = replay(scenario, schedule).outcomes.totals["cost"]
    merit = replay(replace(scenario, grid="merit-order"), schedule).outcomes.totals["cost"]
    assert (merit <= committed + 1e-6).all()
