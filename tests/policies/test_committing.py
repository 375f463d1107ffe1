from dataclasses import replace

import numpy as np
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from hypothesis import assume, given, settings
from thermal_ramps import RAMP_FEATURES

from baselines.policies import play_policy
from psu_env import InputError, ThermalUnit


def test_a_unit_stays_on_through_a_dip_where_starting_again_would_cost_more():
    base = ThermalUnit("base", (0.0, 100.0), (10.0, 10.0), must_run=True)
    peaker = ThermalUnit("peaker", (10.0, 100.0), (20.0, 20.0), startup_cost=1000.0, initial_h=1)
    scenario = round_numbers.build((150, 80, 150), grid="commitment").with_units([0])
    scenario = replace(scenario, fleet=(base, peaker))
    listed, planned = (play_policy(name, scenario) for name in ("sdp", "sdp-commit"))
    # Its 10 MW cost 10 more each than the base unit's.
    assert listed.cost - planned.cost == pytest.approx(1000 - 100)
    assert planned.schedule.thermal_on.all() and not planned.priority_list


@given(scenarios(tiny=True, features=set(ALL_FEATURES) - set(RAMP_FEATURES)))  # it refuses those
@settings(max_examples=15)
def test_it_never_asks_a_thermal_unit_for_what_it_may_not_do(scenario):
    assume(scenario.grid == "commitment")
    played = play_policy("sdp-commit", scenario).trajectory
    assert np.isfinite(played.cost)
    assert not [event for event in played.events if event.where in scenario.thermal_names]


def test_it_is_refused_where_there_is_no_fleet_to_commit():
    with pytest.raises(InputError, match="none to commit"):
        play_policy("sdp-commit", round_numbers.build((10, 20)))
