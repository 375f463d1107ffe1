from dataclasses import replace

import numpy as np
import pytest
import round_numbers
from generators import scenarios
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.dynamic.error_chain import ErrorChain
from baselines.dynamic.planner import Planner
from baselines.dynamic.plans import play
from baselines.dynamic.stage_cost import grid_cost
from baselines.dynamic.stochastic import Feedback, StochasticValues
from psu_env.core.tables import build_tables
from psu_env.core.transition import initial_state
from psu_env.replay.rollout import copies


def idling(scenario, nodes):
    tables = build_tables(scenario)
    state = initial_state(tables)
    plan = play(grid_cost(tables, state), state, np.zeros((0, len(tables.units))))
    return Planner(tables, state, 40, nodes), plan


def one_release(prices):
    """One hour's water must come down, in any of the hours."""
    dear = replace(round_numbers.PENALTIES, water_per_mm3=1e6)
    return idling(round_numbers.build(prices, low={"end": 5.1}, penalties=dear), 3000)


@given(st.floats(0.1, 1000), st.floats(0, 0.99), st.integers(2, 7))
def test_the_chain_has_the_mean_and_variance_of_its_autoregression(spread, correlation, count):
    chain = ErrorChain(spread, correlation, count)
    levels, chances = chain.levels / spread, chain.chances
    assert chances.min() >= 0 and chances.sum(axis=1) == pytest.approx(1)
    assert chances @ levels == pytest.approx(correlation * levels)
    assert chances @ levels**2 - (chances @ levels) ** 2 == pytest.approx(1 - correlation**2)
    errors = spread * np.array([-9, -0.7, 0.2, 9])
    assert chain.weights(errors) @ chain.levels == pytest.approx(errors.clip(*chain.levels[[0, -1]]))


@settings(max_examples=20)
@given(scenarios(grid="merit-order") | scenarios(grid="market"))
def test_as_the_error_vanishes_the_values_become_those_of_the_forecast(scenario):
    planner, plan = idling(scenario, 100)
    for plant in planner.plants:
        block = planner.block((plant,), plan.stage, largest=False)
        certain, nearly = (
            StochasticValues(block, plan, False, ErrorChain(spread, 0.8, 3), 5).values for spread in (0, 1e-9)
        )
        assert np.allclose(nearly, certain, atol=1e-5 * np.abs(certain).max())


@pytest.mark.parametrize(("price", "spread", "sells"), [(48.1, 0, True), (51.9, 8, False), (52.1, 8, True)])
def test_waiting_is_worth_the_choice_that_it_leaves(price, spread, sells):
    # The next hour pays 56 or 40. At 40 it waits again, for 48 on average, so waiting now is worth 52.
    planner, plan = one_release((price, 48, 48))
    assert (Feedback(planner, plan, ErrorChain(spread, 0.0, 2), 3).plan.net_mw[0] > 0) == sells


@pytest.mark.parametrize(("correlation", "sells"), [(0.0, True), (0.9, False)])
def test_an_error_that_lasts_is_no_reason_to_hurry(correlation, sells):
    planner, plan = one_release((48, 48, 50))
    feedback = Feedback(planner, plan, ErrorChain(5, correlation, 3), 3)
    plan.stage.stages["price"][1] += 4
    second_hour = play(plan.stage, copies(plan.states, slice(1, None)), plan.unit_mw[1:])
    assert (feedback.answer(second_hour, 4.0).net_mw[0] > 0) == sells
