"""The change in stored energy, against plain arithmetic."""

import numpy as np
import pytest

from psu_env import Plant, Reservoir, Scenario, Schedule, UnitType, validate

# An hour at full power releases 0.36 Mm³, which is an hour's inflow at 100 m³/s. A pump lifts 0.18.
RIVER = {"inflow_m3s": 100.0}


def lake(name, level_m, **others):
    return Reservoir(name, (0.0, 10.0), (level_m, level_m + 1), 5.0, "free", 0.0, 10.0, 0.0, **others)


def plant(upper, lower, mw, name=None, generates=True):
    curves = (((100.0,),), ((float(mw),),)) if generates else ((), ())
    return Plant(name or upper + lower, upper, lower, (), (UnitType(1, *curves, (900.0,), (200.0,)),))


def change_mwh(lakes, plants, *hours_mw):
    scenario = Scenario("x", "", lakes, plants, "market", np.ones(len(hours_mw)), len(hours_mw))
    report = validate(scenario, Schedule.of(scenario, np.array(hours_mw, float)))
    assert report.feasible
    return pytest.approx(report.dataset.attrs["stored_energy_change_mwh"], abs=1e-6)


@pytest.mark.parametrize(
    ("top", "foot", "mw", "expected_mwh"),
    [
        ({}, {}, 200, -200),
        ({}, {}, -900, 100),
        (RIVER, {}, 200, 0),
        (RIVER, {}, 0, 200),
        ({}, RIVER, 0, 0),
        ({}, {"outflow_m3s": 100.0}, 0, 0),
        ({"outflow_m3s": 100.0}, {}, 0, -200),
    ],
)
def test_only_the_upper_lake_stores_energy(top, foot, mw, expected_mwh):
    for lower in (lake("b", 0, **foot), Reservoir.river("b", 0.0, **foot)):
        assert change_mwh([lake("a", 300, **top), lower], [plant("a", "b", 200)], [mw]) == expected_mwh


def test_water_in_a_cascade_counts_for_every_plant_below_it():
    plants = [plant("a", "b", 200), plant("b", "c", 50)]
    for inflows, mw, expected_mwh in (
        ("a", [0, 0], 250),
        ("b", [0, 0], 50),
        ("a", [200, 0], 50),
        ("a", [200, 50], 0),
    ):
        lakes = [
            lake(name, 300 - 100 * at, **(RIVER if name in inflows else {})) for at, name in enumerate("abc")
        ]
        assert change_mwh(lakes, plants, mw) == expected_mwh


def test_two_plants_below_one_lake_each_have_their_own_yield():
    plants = [plant("a", "b", 200), plant("a", "c", 50)]
    lower = [lake("b", 0), lake("c", 200)]
    assert change_mwh([lake("a", 300), *lower], plants, [0, -900]) == 25
    for mw in ([200, 0], [0, 50]):
        assert change_mwh([lake("a", 300, **RIVER), *lower], plants, mw) == 0


def test_plants_side_by_side():
    lakes = [lake("a", 300), lake("b", 0)]
    unlike = [plant("a", "b", 200), plant("a", "b", 180, "old")]
    assert change_mwh(lakes, unlike, [-900, 0], [-900, 0], [0, 180]) == 0
    pump_house = [plant("a", "b", 200), plant("a", "b", 0, "pumps", generates=False)]
    assert change_mwh(lakes, pump_house, [0, -900]) == 100


def test_a_river_above_a_plant_is_no_store():
    assert change_mwh([Reservoir.river("a", 300.0), lake("b", 0)], [plant("a", "b", 200)], [200]) == 0
