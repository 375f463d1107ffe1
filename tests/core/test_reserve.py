"""Reserve in the simulator, on a plant of round numbers whose figures can be checked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from generators import random_scenario, random_schedule
from hypothesis import given, settings
from hypothesis import strategies as st

from psu_env import (
    InputError,
    Penalties,
    Plant,
    Reserve,
    ReserveProduct,
    Reservoir,
    Scenario,
    Schedule,
    UnitType,
)
from psu_env.core.tables import build_tables
from psu_env.replay.rollout import replay
from psu_env.scenario.rows import with_own_rows

# From 50 to 100 MW at 0.00144 Mm³ for each MWh. The pump draws 100 MW, and lifts 0.0011 Mm³ with each MWh.
UNIT = UnitType(1, ((20.0, 40.0),), ((50.0, 100.0),), (100.0,), (1100.0,))
UP = ReserveProduct("up", "up", 500.0, price=10.0)
DOWN = ReserveProduct("down", "down", 500.0, price=3.0)
BOTH = ReserveProduct("both", "both", 500.0, price=7.0)
SPINNING = Reserve(price=10.0)
PENALTY = 1000.0


def plant(name="p", unit=(), **fields):
    return Plant(name, "top", "foot", (), (replace(UNIT, **dict(unit)),), **fields)


def market(reserve, plants=None, top_mm3=50.0, foot_mm3=50.0, steps=1, **fields):
    lakes = tuple(
        Reservoir(name, (0.0, 100.0), (level_m, level_m + 1), volume_mm3, "free", 0.0, 100.0, 0.0)
        for name, level_m, volume_mm3 in (("top", 400.0, top_mm3), ("foot", 100.0, foot_mm3))
    )
    reserve = reserve if isinstance(reserve, Reserve) else Reserve(products=reserve)
    fields = {"hours": steps, "reserve": reserve, "penalties": Penalties(reserve_per_mwh=PENALTY)} | fields
    return Scenario("x", "EUR", lakes, tuple(plants or [plant()]), "market", np.zeros(steps), **fields)


def play(scenario, power_mw, reserve_mw=None):
    return replay(scenario, Schedule.of(scenario, np.array(power_mw, float), reserve_mw=reserve_mw))


ZONE = {"forbidden_mw": ((60.0, 80.0),)}
VARIABLE = {"pump_min_mw": (70.0,)}


@pytest.mark.parametrize(
    ("built", "power_mw", "up_mw", "down_mw"),
    [
        (plant(), [70], 30, 20),
        (plant(), [0], 0, 0),
        (plant(), [-100], 0, 0),
        (plant(unit=VARIABLE), [-80], 10, 20),
        (plant(unit=ZONE), [55], 5, 5),
        (plant(unit=ZONE), [60], 0, 10),
        (plant(unit=ZONE), [80], 20, 0),
        (plant(unit={"count": 2}), [70, 0], 30, 20),
        (plant(unit={"count": 2}, standby_units=1), [70, 0], 30, 20),
        (plant(unit={"count": 2} | VARIABLE, mixed_modes=True), [70, -80], 40, 40),
        (plant(max_export_mw=85.0), [70], 15, 20),
        (plant(max_export_mw=60.0), [70], 0, 20),
        (plant(unit=VARIABLE, max_import_mw=85.0), [-80], 10, 5),
    ],
)
def test_products_must_fit_the_room_of_the_running_units(built, power_mw, up_mw, down_mw):
    played = play(market((UP, DOWN, BOTH), [built]), [power_mw], [[100, 200, 50]])
    missing = [(event.requested, event.allowed) for event in played.events if event.rule == "reserve_room"]
    assert missing == [(150, up_mw), (-250, -down_mw)]
    assert played.outcomes.totals["reserve_income"][0] == 100 * 10 + 200 * 3 + 50 * 7
    if built.max_export_mw != 60:
        assert played.outcomes.totals["penalty"][0] == PENALTY * (400 - up_mw - down_mw)


@pytest.mark.parametrize(
    ("volumes", "product", "deliverable_mw"),
    [
        ({"top_mm3": 0.00144 * (70 + 12)}, UP, 12),
        ({"top_mm3": 0.00144 * (70 + 12)}, replace(UP, duration_h=4.0), 3),
        ({"foot_mm3": 100 - 0.00144 * (70 + 12)}, UP, 12),
        ({"foot_mm3": 0.0}, replace(DOWN, duration_h=8.0), -0.00144 * 70 / 0.0011 / 8),
        ({"top_mm3": 100.0}, replace(DOWN, duration_h=8.0), -0.00144 * 70 / 0.0011 / 8),
    ],
)
def test_products_need_water_at_the_end_of_the_step(volumes, product, deliverable_mw):
    (event,) = play(market((product,), **volumes), [[70]], [[20]]).events
    assert (event.rule, event.allowed) == ("reserve_room", pytest.approx(deliverable_mw))
    assert f"20 MW of reserve {product.direction}" in event.reason


def test_scarce_water_goes_to_the_shortest_product_first():
    products = replace(UP, duration_h=2.0), replace(BOTH, duration_h=0.5)
    (event,) = play(market(products, top_mm3=0.00144 * (70 + 12)), [[70]], [[10, 16]]).events
    assert (event.requested, event.allowed) == (26, pytest.approx(16 + (12 - 8) / 2))


def test_a_block_keeps_its_first_figure_and_none_is_above_the_most():
    scenario = market((replace(UP, block_h=3, max_mw=25.0),), steps=7)
    played = play(scenario, [[70]] * 7, [[10], [10], [20], [28], [np.nan], [25], [-1]])
    assert played.delivered.reserve_mw[:, 0].tolist() == [10, 10, 10, 25, 25, 25, 0]
    assert [(event.step, event.where, event.rule, event.adjustment) for event in played.events] == [
        (step, "p.up", "reserve_block", True) for step in (2, 3, 6)
    ]
    assert played.cost == -10 * 105
    assert play(scenario, [[70]] * 7).cost == 0


@pytest.mark.parametrize(
    ("first", "block_h", "starts"),
    [
        ("2024-06-01 02:00", 4, [0, 2, 6]),
        ("2024-03-31 00:00", 2, [0, 2, 3, 5, 7]),  # the clocks skip the hour from 02:00
        ("2024-10-27 00:00", 4, [0, 5]),  # and here repeat it
        ("2024-10-27 00:00", 1, list(range(8))),
        ("2024-06-01 18:00", 5, [0, 2, 6]),  # the day's last block is cut at midnight
    ],
)
def test_blocks_follow_the_local_clock(first, block_h, starts):
    time = pd.date_range(first, periods=8, freq="h", tz="Europe/Berlin").tz_convert(None).to_numpy()
    scenario = market((replace(UP, block_h=block_h),), steps=8, series_time=time, timezone="Europe/Berlin")
    held_mw = play(scenario, [[70]] * 8, np.arange(8.0)[:, None]).delivered.reserve_mw[:, 0]
    assert np.unique(held_mw).tolist() == starts


def test_a_later_start_carries_the_block_that_is_under_way():
    scenario = market((replace(UP, block_h=4), replace(DOWN, block_h=2)), steps=6)
    plan = Schedule.of(scenario, [[70.0]] * 6, reserve_mw=[[25, 5]] * 6)
    left = scenario.after(plan, 2)
    assert left.plants[0].initial_reserve_mw == (25, None)
    stopped = play(left, [[0]] * 4)
    assert stopped.delivered.reserve_mw.tolist() == [[25, 0], [25, 0], [0, 0], [0, 0]]
    assert [event.rule for event in stopped.events] == ["reserve_room"] * 2
    assert scenario.after(plan, 4).plants[0].initial_reserve_mw == ()


def test_a_block_that_is_under_way_keeps_its_date_in_another_window():
    whole = market((replace(UP, block_h=4),), steps=12)
    left = whole.after(Schedule.of(whole, [[70.0]] * 12, reserve_mw=[[25]] * 12), 6)
    for start_row, held_mw in {2: [0, 0, 25, 25], 6: [25, 25, 0, 0], 7: [25, 0, 0, 0], 8: [0] * 4}.items():
        window = left.window(start_row, 4)
        plan = Schedule.of(window, [[70.0]] * 4)
        for tables in (build_tables(window), build_tables(left.window(6, 4))):  # its own, or an environment's
            played = replay(window, plan, tables)
            assert played.delivered.reserve_mw[:, 0].tolist() == held_mw
            assert played.cost == pytest.approx(-10 * sum(held_mw))
        drawn = with_own_rows(
            left.window(6, 4), start_row
        )  # as an environment with drawn conditions makes it
        assert play(drawn, [[70]] * 4).delivered.reserve_mw[:, 0].tolist() == held_mw


TWO = {"count": 2}
PUMPS_ONLY = {"count": 3, "discharge_m3s": (), "power_mw": ()}


@pytest.mark.parametrize(
    ("plants", "top_mm3", "power_mw", "spinning_mw"),
    [
        ([plant(unit=TWO, standby_units=1)], 50, [70, 0], 130),
        ([plant(unit=TWO, standby_units=1)], 50, [-100, 0], 200),
        ([plant(unit=TWO, standby_units=1, available_units=0)], 50, [0, 0], 0),
        ([plant(unit=TWO, standby_units=1)], 0.0144, [0, 0], 0),  # water for 10 MW, and it needs 50
        ([plant(unit=TWO, standby_units=2)], 0.1008, [0, 0], 70),
        ([plant(standby_units=1), plant("q", PUMPS_ONLY)], 0.144, [0] * 4, 100),
        ([plant(standby_units=1), plant("q", available_units=0)], 0.144, [0, 0], 100),
        ([plant(max_export_mw=50.0)], 50, [50], 0),
        ([plant(unit=TWO, standby_units=1, max_export_mw=80.0)], 50, [0, 0], 80),
        ([plant(unit=TWO, standby_units=1, max_export_mw=40.0)], 50, [-100, 0], 100),
        ([plant(unit=ZONE)], 50, [55], 5),
    ],
)
def test_spinning_reserve_is_only_what_could_be_delivered(plants, top_mm3, power_mw, spinning_mw):
    played = play(market(SPINNING, plants, top_mm3), [power_mw])
    assert played.outcomes.totals["reserve_mw"][0] == pytest.approx(spinning_mw)
    assert played.cost == pytest.approx(-10 * spinning_mw)


@pytest.mark.parametrize(("top_mm3", "spinning_mw"), [(50, 20), (0.00144 * (70 + 25), 5)])
def test_neither_room_nor_water_is_sold_twice(top_mm3, spinning_mw):
    reserve = replace(SPINNING, products=(replace(UP, duration_h=2.0),))
    played = play(market(reserve, top_mm3=top_mm3), [[70]], [[10]])
    assert played.clean
    assert played.outcomes.totals["reserve_mw"][0] == pytest.approx(spinning_mw)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_a_units_room_is_power_that_it_can_really_be_asked_for(seed):
    """Moving every unit by a part of its room needs no adjustment, and a little more than its room does."""
    features = ("zones", "variable_speed", "odd_prices")
    scenario = random_scenario(
        seed, grid="market", tiny=True, features=features, always=("products",), hours=1
    )
    lakes = [replace(lake, initial_mm3=lake.max_mm3 / 2, end="free") for lake in scenario.reservoirs]
    scenario = replace(scenario.with_units([1]), reservoirs=tuple(lakes))
    played = replay(scenario, random_schedule(scenario, seed))
    power_mw, room = played.delivered.storage_mw, played.outcomes.rooms[0, 0]
    for room_mw, sign in ((room["up_mw"], 1), (room["down_mw"], -1)):
        for moved_mw, allowed in ((0.5 * room_mw, True), (room_mw, True), (room_mw + 0.01, False)):
            asked_mw = power_mw + sign * moved_mw * (np.arange(power_mw.shape[1]) == 0)
            rules = {event.rule for event in play(scenario, asked_mw).events if event.adjustment}
            assert (rules <= {"volume_limit"}) == allowed


@pytest.mark.parametrize(
    ("products", "fields", "message"),
    [
        ((UP, UP), {}, "reserve product name 'up' is used twice"),
        ((replace(UP, block_h=1.5),), {}, "give a whole number of steps of 60 minutes"),
        ((replace(UP, direction="sideways"),), {}, "direction"),
        ((replace(UP, max_mw=0.0),), {}, "max_mw"),
        ((UP,), {"plants": [plant(initial_reserve_mw=(1.0, 2.0))]}, "one for each of the 1 reserve products"),
    ],
)
def test_a_product_that_makes_no_sense_is_refused(products, fields, message):
    with pytest.raises(InputError, match=message):
        market(products, **fields)
