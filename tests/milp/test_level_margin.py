"""Plans for starting levels that are a little off. A metre is one Mm³ in the small plants here."""

import pytest
from round_numbers import build, m3s, plant, unit_type

from baselines import milp
from psu_env import InputError, InputWarning, Penalties, Schedule, Target, load_scenario, validate


def solved(scenario, effort=3):
    result = milp.solve(scenario, effort=effort, level_margin=0.05, threads=1)
    assert result.margin_holds and validate(scenario, result.schedule, level_margin=0.05).feasible
    assert result.restricted_bound == result.bound <= result.cost + 1e-6
    return result


@pytest.mark.slow
@pytest.mark.parametrize(("name", "grid"), [("taipower", "merit-order"), ("taipower-smooth", "market")])
def test_a_plan_with_a_margin_holds_from_levels_within_it(name, grid):
    scenario = load_scenario(name, grid=grid, start=48, hours=24)
    plain = milp.solve(scenario, effort=0.3)
    assert not validate(scenario, plain.schedule, level_margin=0.05).feasible
    assert solved(scenario, effort=1).saving > 0.8 * plain.saving


@pytest.mark.parametrize("low_mm3", [5.0, 9.99])
def test_a_river_may_spill_where_generating_would_cost_money_or_has_no_room(low_mm3):
    top = {"initial_mm3": 9.98, "inflow_m3s": m3s(0.08)}
    scenario = build([-50] * 4, top=top, low={"initial_mm3": low_mm3}, penalties=Penalties())
    assert solved(scenario).cost <= 0


def near_an_edge(prices, **top):
    """The head starts 2 cm above an edge. Below it, a unit gives only 96 MW, and its pump draws more."""
    kind = unit_type(
        discharge_m3s=((m3s(0.05), m3s(0.1)),) * 2,
        power_mw=((48, 96), (50, 100)),
        pump_mw=(104, 100),
        pump_m3_per_mwh=(960, 1000),
    )
    plants = [plant(unit_types=(kind,), head_edges_m=(399.98,))]
    return build(prices, plants=plants, top=top, penalties=Penalties())


def test_near_a_head_edge_the_plan_asks_for_what_both_ranges_give():
    assert solved(near_an_edge([100] * 3)).cost == pytest.approx(-3 * 96 * 100)


def test_a_start_near_an_edge_still_gets_a_plan_that_cycles():
    scenario = near_an_edge([100, 100, 100, 10, 10, 10], end="initial", end_tolerance_mm3=0.11)
    assert solved(scenario).cost < -20_000


def test_a_plan_that_cannot_hold_says_so():
    scenario = build([10, 50], top={"targets": (Target(4.99, 5.01, (1,)),)}, penalties=Penalties())
    with pytest.warns(InputWarning, match="no plan was found .* volume_target at top in hour"):
        result = milp.solve(scenario, effort=5, level_margin=0.05)
    assert result.margin_holds is False and result.to_dict()["margin_holds"] is False


def test_kept_storage_cannot_keep_a_margin():
    scenario = build()
    with pytest.raises(InputError, match="keep_storage leaves no choice"):
        milp.solve(scenario, keep_storage=Schedule.idle(scenario), level_margin=0.05)
