"""The head that units work at, against a plain simulator that follows each minute and against arithmetic."""

import json
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from by_minute import follow
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.dynamic.planner import Planner
from baselines.dynamic.stage_cost import grid_cost
from baselines.problem.window import Problem
from psu_env import InputError, InputWarning, Schedule, load_scenario, validate
from psu_env.core.tables import build_tables
from psu_env.core.transition import initial_state
from psu_env.replay.rollout import replay
from psu_env.scenario.net_head import flow_classes

FOUR_UNITS = tomllib.loads((Path(__file__).parents[2] / "scripts/benchmarks/four_units.toml").read_text())
LOSS_OF_TWO_PERCENT = 0.02 * 302 / (4 * 98) ** 2


def loaded(folder, keys, prices, **options):
    def lines(table):
        return [f"{key} = {json.dumps(value)}" for key, value in table.items() if key != "unit_types"]

    text = ['currency = "EUR"']
    for lake in keys["reservoirs"]:
        text += ["[[reservoirs]]", *lines(lake)]
    for plant in keys["plants"]:
        text += ["[[plants]]", *lines(plant)]
        for kind in plant.get("unit_types", ()):
            text += ["[[plants.unit_types]]", *lines(kind)]
    path = Path(folder, "plant.toml")
    path.write_text("\n".join([*text, "[grid]", 'kind = "market"']))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return load_scenario(path, prices=list(prices), **options)


def with_plant(keys, **changes):
    return keys | {"plants": [keys["plants"][0] | changes]}


def lagoon(units=1, hours=4.0, level_m=(10, 30), efficiency=0.9, **changes):
    """Units of 100 m³/s beside the sea, which are as efficient at every head and load."""
    heads_m = np.linspace(level_m[0], level_m[-1], 9)
    plant = {
        "name": "p",
        "upper": "lagoon",
        "lower": "sea",
        "units": units,
        "heads_m": heads_m.tolist(),
        "discharge_m3s": [[50, 100]] * 9,
        "efficiency": [[efficiency] * 2] * 9,
        "pump_mw": (9.81e-3 * 100 * heads_m / efficiency).tolist(),
        "pump_m3s": [100] * 9,
    }
    volume_mm3 = np.linspace(0, 0.36 * units * hours, len(level_m)).tolist()
    lake = {"name": "lagoon", "volume_mm3": volume_mm3, "level_m": list(level_m), "initial_mm3": 0}
    return {
        "reservoirs": [lake | {"end": "initial"}, {"name": "sea", "level_m": 0}],
        "plants": [plant | changes],
    }


def half_full(keys):
    lake, sea = keys["reservoirs"]
    return keys | {"reservoirs": [lake | {"initial_mm3": lake["volume_mm3"][-1] / 2, "end": "free"}, sea]}


@pytest.mark.parametrize(
    ("head_at", "loss_s2_m5", "running", "turbine_m", "pump_m"),
    [
        ("start", 0, 2, 20, 20),
        ("mean", 0, 1, 18.75, 21.25),  # an hour of one unit moves the level by 2.5 m
        ("mean", 0, 2, 17.5, 22.5),
        ("start", 2e-5, 2, 19.2, 20.8),  # 200 m³/s lose 0.8 m
        ("mean", 2e-5, 1, 18.55, 21.45),
        ("mean", 2e-5, 2, 16.7, 23.3),
    ],
)
def test_full_load_is_what_the_net_head_gives(tmp_path, head_at, loss_s2_m5, running, turbine_m, pump_m):
    keys = half_full(lagoon(units=2, head_at=head_at, waterway_loss_s2_m5=loss_s2_m5))
    scenario = loaded(tmp_path, keys, [50])
    for request_mw, expected_mw in ((40, 0.981 * 0.9 * turbine_m), (-40, -0.981 / 0.9 * pump_m)):
        data = validate(
            scenario, Schedule.of(scenario, [[request_mw] * running + [0] * (2 - running)])
        ).dataset
        assert data.power_mw.values[0, :running] == pytest.approx(expected_mw, rel=0.004)  # under a range
        assert data.discharge_m3s.values[0, 0] == pytest.approx(np.sign(request_mw) * 100, rel=0.006)
        seen_m = data.get("net_head_m", data.head_m).item()
        assert seen_m == pytest.approx(turbine_m if request_mw > 0 else pump_m, abs=0.03)


def test_a_slow_pump_meets_less_head_than_a_fast_one(tmp_path):
    keys = half_full(lagoon(head_at="start", waterway_loss_s2_m5=2e-4, pump_min_mw=[10] * 9))
    scenario = loaded(tmp_path, keys, [50])
    flow_m3s = -validate(scenario, Schedule.of(scenario, [[-10]])).dataset.discharge_m3s.item()
    assert 9.81e-3 * flow_m3s * (20 + 2e-4 * flow_m3s**2) / 0.9 == pytest.approx(10, rel=0.005)


def test_when_the_water_stops_one_unit_the_other_takes_its_own_curve(tmp_path):
    keys = lagoon(units=2, waterway_loss_s2_m5=2e-5)
    keys["reservoirs"][0] |= {"initial_mm3": 2.88 - 0.4, "end": "free"}  # room for one pump
    scenario = loaded(tmp_path, keys, [50])
    both, one = (replay(scenario, Schedule.of(scenario, [mw])) for mw in ([-40, -40], [-40, 0]))
    assert "volume_limit" in [event.rule for event in both.events]
    assert both.delivered.storage_mw.tolist() == one.delivered.storage_mw.tolist()
    assert replay(scenario, both.delivered).clean


def cycles(scenario, seed):
    """Some hours of pumping and then of generating, by any number of units at about the same load."""
    rng, per_hour = np.random.default_rng(seed), scenario.steps_per_hour
    hours = scenario.steps // per_hour
    load = np.where(np.arange(hours) % 12 < 6, -1.0, rng.uniform(0.65, 1.05, hours))
    running = np.arange(4) < rng.integers(1, 5, (hours, 1))
    request_mw = (load[:, None] * running * scenario.ratings_mw).repeat(per_hour, axis=0)
    return replay(scenario, Schedule.of(scenario, request_mw))


def errors(keys, played):
    """Of the last volume, over the water released; and the largest of a unit's power, over its rating."""
    followed = follow(keys, played.delivered.storage_mw, played.scenario.step_min)
    missing_mm3 = played.states.stores["volume_mm3"][-1, 0] - followed.volume_mm3["upper"]
    return abs(missing_mm3) / followed.released_mm3["hill"], followed.power_miss.max()


@pytest.mark.parametrize("loss_s2_m5", [0, LOSS_OF_TWO_PERCENT])
@pytest.mark.parametrize("step_min", [60, 15])
def test_a_schedule_holds_minute_by_minute(tmp_path, step_min, loss_s2_m5):
    keys = with_plant(FOUR_UNITS, waterway_loss_s2_m5=loss_s2_m5)
    scenario = loaded(tmp_path, keys, [50] * (24 * 60 // step_min), step_min=step_min)
    water_error, power_error = errors(keys, cycles(scenario, seed=step_min))
    assert water_error < 0.0015 and power_error < 0.01


def test_the_head_at_the_start_does_not(tmp_path):
    scenario = loaded(tmp_path, with_plant(FOUR_UNITS, head_at="start"), [50] * 24)
    assert errors(FOUR_UNITS, cycles(scenario, seed=60))[0] > 0.008


def test_units_of_unlike_sizes_count_by_their_flow(tmp_path):
    large, small = FOUR_UNITS["plants"][0]["unit_types"]
    small = small | {
        key: (np.array(small[key]) / 3).tolist() for key in ("discharge_m3s", "pump_mw", "pump_min_mw")
    }
    keys = with_plant(FOUR_UNITS, unit_types=[large, small], waterway_loss_s2_m5=0.02 * 302 / 261**2)
    scenario = loaded(tmp_path, keys, [50] * 24)
    assert flow_classes(scenario, scenario.plants[0]) == ((3, 1), 1, 8)
    water_error, power_error = errors(keys, cycles(scenario, seed=1))
    assert water_error < 0.0015 and power_error < 0.01


def test_a_plant_has_only_the_classes_that_move_its_head(tmp_path):
    def classes(keys, **options):
        return Problem(loaded(tmp_path, keys, [50], **options)).flow_classes

    assert classes(lagoon(units=4)) == 4
    assert classes(lagoon(units=4), units=[2]) == 2
    assert classes(lagoon(units=4, hours=5000)) == 1
    assert classes(lagoon(units=4, head_at="start")) == 1
    assert classes(lagoon(units=30)) == 10


def test_the_rest_of_a_plan_holds_from_a_later_start(tmp_path):
    scenario = loaded(tmp_path, with_plant(FOUR_UNITS, waterway_loss_s2_m5=LOSS_OF_TWO_PERCENT), [50] * 24)
    schedule = cycles(scenario, seed=2).delivered
    assert not replay(scenario.after(schedule, 9), schedule.part(9, 24)).adjusted


def best_profit(scenario):
    """Of a dynamic programme over the water, which finds any cycle that pays."""
    tables = build_tables(scenario)
    state = initial_state(tables)
    return -Planner(tables, state, 0, 300).plan(grid_cost(tables, state), state, rounds=1).cost


def test_the_lagoon_earns_nothing_at_a_flat_price(tmp_path):
    assert best_profit(loaded(tmp_path, lagoon(head_step_m=0.5), [50] * 12)) == 0
    assert best_profit(loaded(tmp_path, lagoon(head_step_m=0.5, head_at="start"), [50] * 12)) > 100


@settings(max_examples=20)
@given(
    st.integers(1, 3),
    st.floats(1.2, 12),
    st.lists(st.floats(0.5, 12), min_size=1, max_size=3),
    st.floats(0.8, 0.95),
    st.sampled_from([0, 0.02]),
    st.booleans(),
    st.integers(0, 2**32 - 1),
)
def test_no_cycle_earns_at_a_flat_price(
    tmp_path_factory, units, hours, rises_m, efficiency, loss, mixed, seed
):
    level_m = (10 + np.cumsum([0, *rises_m])).tolist()
    loss_s2_m5 = loss * level_m[-1] / (100 * units) ** 2
    keys = lagoon(units, hours, level_m, efficiency, waterway_loss_s2_m5=loss_s2_m5, mixed_modes=mixed)
    keys = with_plant(keys, head_step_m=sum(rises_m) / 40)
    lake = keys["reservoirs"][0]
    lake["initial_mm3"] = lake["volume_mm3"][-1] * np.random.default_rng(seed).choice([0, 0.3, 0.7, 1])
    scenario = loaded(tmp_path_factory.mktemp("flat"), keys, [50] * 8)
    tolerance_mwh = scenario.reservoirs[0].end_tolerance_mm3 / 0.0036 * 9.81e-3 * level_m[-1]
    assert best_profit(scenario) <= 50 * tolerance_mwh


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"head_at": "middle"}, "head_at"),
        ({"waterway_loss_s2_m5": -1e-5}, "waterway_loss_s2_m5"),
        ({"waterway_loss_s2_m5": 0.6}, "loses 6000 m of the 30 m of head .* such as 6e-05 for 2%"),
    ],
)
def test_a_wrong_key_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, lagoon(**changes), [50])


@pytest.mark.parametrize("changes", [{"head_at": "mean"}, {"waterway_loss_s2_m5": 1e-5}])
def test_curves_in_ranges_take_neither_key(changes):
    scenario = load_scenario("taipower", grid="market", hours=1)
    with pytest.raises(InputError, match="give heads_m"):
        replace(scenario, plants=(replace(scenario.plants[0], **changes), scenario.plants[1]))
