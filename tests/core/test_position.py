"""A position in the simulator, against plain arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from generators import random_scenario, random_schedule
from hypothesis import given, settings
from hypothesis import strategies as st
from positions import with_position
from round_numbers import build, plant

from psu_env import InputError, Penalties, Sale, Schedule, load_scenario, validate
from psu_env.core.position import Position
from psu_env.core.tables import build_tables
from psu_env.files.scenario.as_json import fingerprint, scenario_from_json, scenario_to_json
from psu_env.replay.rollout import replay
from psu_env.scenario.position import sales_of
from psu_env.scenario.rows import with_rows_from

seeds = st.integers(0, 2**32 - 1)
SOLD = build(
    [10, 50, 30, 60],
    plants=[plant(1)],
    penalties=Penalties(unserved_per_mwh=1000),
    position=(Sale("p", [0, 1], [-100, 80], [12, 70]), Sale("p", [2, 9], [60, 5])),
    sold_tolerance_mw=2,
)


def profits(scenario, *mw):
    played = replay(scenario, Schedule.of(scenario, np.array(mw)[:, None]))
    return (-played.outcomes.totals["cost"]).tolist(), played.events


def test_a_sale_earns_its_own_price_and_a_small_miss_is_settled_at_the_markets():
    assert profits(SOLD, -100, 82, 60, 90) == ([-1200, 70 * 80 + 50 * 2, 30 * 60, 60 * 90], [])


def test_a_larger_miss_is_a_violation_that_is_charged_in_full():
    earned, (event,) = profits(SOLD, -100, 77, 60, 0)
    assert earned[1] == 70 * 80 - 50 * 3 - 1000 * 3
    assert (event.hour, event.rule, event.where, event.requested, event.allowed) == (1, "sold", "p", 77, 80)


def test_with_a_price_a_deviation_is_an_operating_cost():
    scenario = replace(SOLD, deviation_per_mwh=15, step_min=30, hours=2)
    report = validate(scenario, Schedule.of(scenario, [[0], [100], [60], [0]]))
    by_hour = -1200 + 10 * 100 - 15 * 100 + 70 * 80 + 50 * 20 - 15 * 20 + 30 * 60
    assert report.feasible and report.operating_cost == pytest.approx(-by_hour / 2)


def test_beside_a_fleet_only_the_deviation_counts():
    free = build([150, 150], grid="merit-order", plants=[plant(1)])
    sold = replace(free, position=(Sale("p", [0], [80], [999]),), deviation_per_mwh=4)
    assert profits(sold, 60, 0)[0][0] == pytest.approx(profits(free, 60, 0)[0][0] - 4 * 20)


def test_by_default_each_unit_that_a_sale_needs_may_be_one_range_off():
    scenario = load_scenario("taipower", grid="market", hours=2, warn_unused_rows=False)
    position = Position(build_tables(replace(scenario, position=(Sale("mingtan", [0, 1], [-528, 0]),))))
    change_mw = scenario.plants[0].unit_types[0].range_change_mw
    assert position.within_mw[:, 0] == pytest.approx([2 * change_mw, 0.001], rel=0.2)


def test_a_position_stays_on_its_rows_and_is_saved_whole():
    schedule = Schedule.of(SOLD, [[-100], [80], [0], [0]])
    whole = profits(SOLD, -100, 80, 0, 0)[0]
    assert profits(SOLD.after(schedule, 1), 80, 0, 0)[0] == whole[1:]
    assert profits(with_rows_from(SOLD.window(1, 2), np.arange(1, 4), 0), 80, 0)[0] == whole[1:3]
    assert scenario_from_json(scenario_to_json(SOLD)) == SOLD
    free = replace(SOLD, position=())
    assert fingerprint(SOLD) != fingerprint(free)
    assert fingerprint(SOLD.window(3, 1)) == fingerprint(free.window(3, 1))


@pytest.mark.parametrize(
    ("sale", "words"),
    [
        (Sale("q", [0], [1]), "'q' is sold, and there is no such plant"),
        (Sale("p", [0, 1], [1]), "arrays of one length"),
        (Sale("p", [0], [np.nan]), "finite"),
        (Sale("p", [1, 1], [1, 2]), "each row once"),
    ],
)
def test_a_sale_that_makes_no_sense_is_refused(sale, words):
    with pytest.raises(InputError, match=words):
        replace(SOLD, position=(sale,))


@settings(max_examples=25)
@given(seeds)
def test_a_day_that_is_wholly_sold_and_delivered_earns_the_same_at_any_later_prices(seed):
    free = replace(random_scenario(seed, grid="market", always=("products",) * (seed % 2)), position=())
    free = replace(free, reserve=free.reserve and replace(free.reserve, price=0.0))  # which cannot be sold
    played = replay(free, random_schedule(free, seed))
    plan, rng = played.delivered, np.random.default_rng(seed)
    mw = np.hstack([plan.plant_mw(free), played.states.held_mw[1:]])
    prices = np.column_stack([free.in_window(free.price_of(name)) for name in free.sale_names])
    products = tuple(replace(each, price=rng.uniform(0, 50)) for each in free.products)
    later = replace(
        free,
        series=rng.uniform(-200, 400, len(free.series)),
        reserve=free.reserve and replace(free.reserve, products=products),
        position=sales_of(free.sale_names, free.start_row, mw, prices),
    )
    again = replay(later, plan)
    assert not again.off_position_mw.any()
    earned = played.outcomes.totals["operating_cost"]
    assert again.outcomes.totals["operating_cost"] == pytest.approx(earned, abs=1e-6)


@settings(max_examples=25)
@given(seeds)
def test_any_position_changes_the_cost_by_its_formula(seed):
    free = replace(random_scenario(seed, grid="market", features=("window", "cascade")), position=())
    sold = with_position(free, {"position", "deviation_price"}, np.random.default_rng(seed))
    sold = replace(sold, sold_tolerance_mw=1.5)
    played = replay(free, random_schedule(free, seed))
    net_mw, price, extra = played.delivered.plant_mw(free), free.in_window(free.series), 0.0
    for sale in sold.position:
        for at, step in enumerate((sale.rows - free.start_row).astype(int)):
            if step < free.steps:
                missed_mw = abs(net_mw[step, free.sale_names.index(sale.name)] - sale.mw[at])
                extra += sold.deviation_per_mwh * missed_mw * (missed_mw > 1.5)
                extra -= 0 if sale.price is None else (sale.price[at] - price[step]) * sale.mw[at]
    costs = [
        each.outcomes.totals["operating_cost"].sum() for each in (played, replay(sold, played.delivered))
    ]
    assert costs[1] - costs[0] == pytest.approx(extra * free.step_h, abs=1e-6)
