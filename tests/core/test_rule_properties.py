"""What holds of the operating rules, of steps and of sizes, for any requests on any scenario."""

from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest
from generators import ALL_FEATURES, random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from reserve_products import PRODUCT_FEATURES
from variations import TIME_FEATURES, resized

from psu_env import Penalties, Schedule
from psu_env.core.tables import build_tables
from psu_env.replay.rollout import replay

seeds = st.integers(0, 10**6)
some = settings(max_examples=25)
WITHOUT_RESERVE = set(ALL_FEATURES) - {"reserve", "standby", *PRODUCT_FEATURES}


def with_fixed_penalties(scenario):
    """The default penalties would change with the plants' costs and with the length of a step."""
    return replace(scenario, penalties=Penalties(**vars(scenario.penalty_prices)))


def breaches_by_runs(scenario, modes):
    """(step, place, rule), from each unit's whole history cut into runs."""
    found, in_service, first = [], scenario.in_service(scenario.unit_names), 0
    hour_of_week = scenario.in_window(scenario.series_hour_of_week)
    for plant in scenario.plants:
        starts = Counter({hour_of_week[0] // 24: plant.initial_starts_today})
        start_steps = []
        for position, kind in enumerate(t for t in plant.unit_types for _ in range(t.count)):
            own, name = modes[:, first + position].tolist(), plant.unit_names[position]
            before = plant.initial_modes[position] if plant.initial_modes else own[0]
            held_h = plant.initial_mode_h[position] if plant.initial_mode_h else None
            past = [before] * (99 if held_h is None else scenario.to_steps(held_h))
            runs = [(mode, len(list(steps))) for mode, steps in groupby(past + own)]
            step, last = -len(past), plant.initial_last_modes[position] if plant.initial_last_modes else 0
            for (left, length), (entered, _) in pairwise(runs):
                step, last, off_steps = step + length, left or last, 0 if left else length
                excused = not in_service[step, first + position] or position >= plant.scheduled_units
                if left and length < scenario.to_steps(kind.min_run_h) and not excused:
                    found.append((step, name, "min_run"))
                if entered and last == -entered and off_steps < scenario.to_steps(kind.reversal_pause_h):
                    found.append((step, name, "reversal"))
                elif entered and off_steps < scenario.to_steps(kind.min_rest_h):
                    found.append((step, name, "min_rest"))
                start_steps += [step] * abs(entered)
        for step in sorted(start_steps):
            starts[hour_of_week[step] // 24] += 1
            if (
                plant.max_starts_per_day is not None
                and starts[hour_of_week[step] // 24] > plant.max_starts_per_day
            ):
                found.append((step, plant.name, "daily_starts"))
        first += plant.units
    return sorted(found)


@some
@given(scenarios(always=("min_run", "reversal")), seeds)
def test_the_rules_on_time_change_nothing_but_the_charge_for_each_breach(scenario, seed):
    schedule = random_schedule(scenario, seed)
    played = replay(scenario, schedule)
    found = breaches_by_runs(scenario, np.sign(played.delivered.storage_mw).astype(int))
    assert sorted((e.step, e.where, e.rule) for e in played.events if e.rule in TIME_FEATURES) == found
    free = {"min_run_h": 0, "min_rest_h": 0, "reversal_pause_h": 0}
    plants = [
        replace(p, max_starts_per_day=None, unit_types=[replace(t, **free) for t in p.unit_types])
        for p in scenario.plants
    ]
    unruled = replay(replace(scenario, plants=plants), schedule)
    assert np.array_equal(played.delivered.storage_mw, unruled.delivered.storage_mw)
    assert played.cost - unruled.cost == pytest.approx(
        len(found) * scenario.penalty_prices.per_breach, abs=1e-5
    )


@some
@given(scenarios(features=WITHOUT_RESERVE, always=("connection", "fee")).map(with_fixed_penalties), seeds)
def test_fees_and_connections_are_charged_on_what_is_delivered(scenario, seed):
    """A connection also limits the room for reserve, which is no part of this sum."""
    schedule = random_schedule(scenario, seed)
    plain = [replace(p, max_export_mw=None, max_import_mw=None, pump_fee_per_mwh=0) for p in scenario.plants]
    played, free = replay(scenario, schedule), replay(replace(scenario, plants=plain), schedule)
    fees = beyond_mwh = 0.0
    for plant in scenario.plants:
        own_mw = free.delivered.to_frame()[list(plant.unit_names)].to_numpy()
        fees -= plant.pump_fee_per_mwh * own_mw.clip(max=0).sum() * scenario.step_h
        net_mw = own_mw.sum(axis=1)
        within_mw = net_mw.clip(-(plant.max_import_mw or np.inf), plant.max_export_mw or np.inf)
        beyond_mwh += np.abs(net_mw - within_mw).sum() * scenario.step_h
    assert played.outcomes.totals["fees"].sum() == pytest.approx(fees)
    assert played.cost - free.cost == pytest.approx(
        fees + beyond_mwh * scenario.penalty_prices.unserved_per_mwh, abs=1e-5
    )


@some
@given(scenarios(grid="merit-order", always=("renewables",)).map(with_fixed_penalties), seeds)
def test_the_reference_cost_is_that_of_idle_plants(scenario, seed):
    reference = replay(scenario, random_schedule(scenario, seed)).outcomes.totals["reference_cost"]
    alone = replace(scenario.without_storage(), reserve=None)
    assert reference == pytest.approx(replay(alone, Schedule.idle(alone)).outcomes.totals["cost"], abs=1e-6)


@some
@given(scenarios(), seeds, st.integers(-6, 6), st.integers(-6, 6))
def test_a_plant_of_any_size_in_any_money_does_the_same_in_proportion(scenario, seed, size, money):
    money = min(money, size + 6)  # prices stay within the largest number that is accepted
    size, money, schedule = 10.0**size, 10.0**money, random_schedule(scenario, seed)
    played = replay(scenario, schedule)
    reserve_mw = schedule.reserve_mw * size if scenario.products else None
    scaled = replay(
        resized(scenario, power=size, volume=size, money=money),
        replace(schedule, storage_mw=schedule.storage_mw * size, reserve_mw=reserve_mw),
    )
    assert scaled.delivered.storage_mw / size == pytest.approx(played.delivered.storage_mw, abs=1e-6)
    assert scaled.cost / money == pytest.approx(played.cost, abs=1e-7 * played.absolute_cost)


@settings(max_examples=60)
@given(
    scenarios(features=WITHOUT_RESERVE - {"steps", "window", "ramps"}, always=("fixed_range",)),
    seeds,
    st.sampled_from([5, 10, 15, 20, 30]),
)
def test_an_hourly_schedule_repeated_at_a_finer_step_costs_the_same(scenario, seed, step_min):
    """Wherever nothing is cut, spilt or short: those happen within the hour. Penalties may be charged.

    Ramps are left out, since an hour's change of output cannot be made in one finer step.
    """
    repeats = 60 // step_min

    def finer(series):
        return np.repeat(series, repeats, axis=0) if isinstance(series, np.ndarray) else series

    def calm(lake):
        """With rivers that neither fill nor drain it, and as it was otherwise."""
        share = 1 / 20
        return replace(lake, inflow_m3s=lake.inflow_m3s * share, outflow_m3s=lake.outflow_m3s * share)

    plants = [
        replace(
            p,
            unit_types=[
                replace(t, min_run_h=np.ceil(t.min_run_h), min_rest_h=np.ceil(t.min_rest_h))
                for t in p.unit_types
            ],
        )
        for p in scenario.plants
    ]
    scenario = replace(scenario, reservoirs=list(map(calm, scenario.reservoirs)), plants=plants)
    scenario = with_fixed_penalties(scenario)
    hourly = replay(scenario, replay(scenario, random_schedule(scenario, seed)).delivered)
    if hourly.outcomes.flows["spill_mm3"].any() or hourly.outcomes.flows["shortfall_mm3"].any():
        return
    lakes = [
        replace(r, inflow_m3s=finer(r.inflow_m3s), outflow_m3s=finer(r.outflow_m3s))
        for r in scenario.reservoirs
    ]
    position = [
        replace(
            sale,
            rows=(repeats * sale.rows[:, None] + np.arange(repeats)).ravel(),
            mw=finer(sale.mw),
            price=finer(sale.price),
        )
        for sale in scenario.position
    ]
    fine = replace(
        scenario,
        step_min=step_min,
        series=finer(scenario.series),
        renewables=finer(scenario.renewables),
        reservoirs=lakes,
        position=position,
    )
    played = replay(fine, Schedule.of(fine, finer(hourly.requested_mw), finer(hourly.delivered.thermal_on)))
    assert not played.adjusted and played.clean == hourly.clean
    assert played.states.stores["volume_mm3"][::repeats] == pytest.approx(
        hourly.states.stores["volume_mm3"], abs=1e-9
    )
    assert played.cost == pytest.approx(hourly.cost, abs=1e-7 * hourly.absolute_cost)


@some
@given(scenarios(features=set(ALL_FEATURES) - {"targets"}, grid="market", always=("window",)), seeds)
def test_a_window_played_on_the_tables_of_another_has_its_own_default_penalties(scenario, seed):
    scenario = replace(scenario, penalties=Penalties(water_per_mm3=(None, 900.0)[seed % 2]))
    other = scenario.window(seed % (2 * scenario.start_row + 1), scenario.hours)
    schedule = random_schedule(other, seed)
    own = replay(other, schedule)
    assert replay(other, schedule, build_tables(scenario)).cost == pytest.approx(
        own.cost, abs=1e-9 * own.absolute_cost
    )
