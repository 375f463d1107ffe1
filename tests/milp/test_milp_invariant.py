"""The invariant, on generated scenarios: no schedule beats a bound, and a solved one replays at its cost."""

from dataclasses import replace

import numpy as np
import pytest
from generators import ALL_FEATURES, random_scenario, random_schedule, scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from variations import RULE_FEATURES, resized

from baselines import milp
from baselines.milp.bound.ascent import Ascent
from baselines.milp.bound.capacity import capacity_bound
from baselines.milp.bound.relaxation import Relaxation, Resolution
from baselines.milp.bound.rounds import CARRIED
from baselines.milp.candidate import Candidate
from baselines.milp.model import linopy_model
from baselines.milp.model.matrix import Matrix
from baselines.milp.search.beam.estimates import estimates_from
from baselines.milp.search.beam.priced import priced_beam
from baselines.milp.search.replan import replanned
from baselines.milp.solvers.highs import run_highs
from baselines.problem import lineups, pieces
from baselines.problem.edges import too_near
from baselines.problem.window import Problem
from psu_env import Plant, Reserve, Reservoir, Scenario, Schedule, UnitType, validate
from psu_env.replay.rollout import replay

seeds = st.integers(0, 2**32 - 1)


def tolerance(trajectory):
    return 1e-7 * max(trajectory.absolute_cost, 1.0)


def climbed(problem, seed, steps=12):
    """Climbing is the hardest test of a bound: it seeks out any prices at which the bound is too high."""
    relaxation, bounds = Relaxation(problem), [capacity_bound(problem)]
    prices = relaxation.zero._replace(balance=problem.idle_price)
    for effort, first_share in (
        (Resolution(5 + seed % 55, True), 0.2),
        (Resolution(300, False, 50), 0.1),
        (Resolution(2000, False, 10_000), 0.01),
    ):
        ascent, evaluate = Ascent(relaxation, prices), relaxation.evaluator(effort)
        for share in np.geomspace(first_share, 0.001, steps):
            evaluation = evaluate(ascent.multipliers)
            bounds.append(evaluation.bound)
            ascent.step(evaluation, share)
        prices = ascent.average
    for rules in CARRIED[:: 1 + seed % 3] if problem.has_time_rules else ():
        graphs = [relaxation.graph(plant, rules, 500) for plant in range(len(relaxation.own))]
        carried = tuple(frozenset() if graph is None else graph.rules for graph in graphs)
        bounds.append(relaxation.evaluator(Resolution(2000, traced=False, carried=carried))(prices).bound)
    assert np.isfinite(bounds).all()
    return max(bounds), relaxation, prices


def bound_and_schedules(problem, seed, steps=12):
    bound, relaxation, prices = climbed(problem, seed, steps)
    evaluation = relaxation.evaluator(Resolution(2000))(prices)
    estimates = estimates_from(relaxation, evaluation, problem.penalties, 0.05, np.random.default_rng(seed))
    found = Candidate.played(problem, priced_beam(problem, estimates, 100))
    return bound, (found, replanned(problem, found, 500))


def check_bound_against_the_optimum(scenario, seed):
    problem = Problem(scenario)
    matrix = Matrix(problem, linopy_model(problem))
    run = run_highs(matrix, matrix.bounds)
    assert run.finished
    optimum = matrix.cost_of(run.solution)
    assert climbed(problem, seed)[0] <= optimum + 1e-7 * (
        abs(optimum) + problem.price_scale * problem.typical_unit_mw + 1
    )


def check_bound_against_schedules(scenario, seed):
    bound, found = bound_and_schedules(Problem(scenario), seed)
    for each in found:
        assert bound <= each.cost + tolerance(each.trajectory)


@settings(max_examples=4)
@given(seeds, st.integers(2, 6))
def test_no_bound_is_above_the_optimum_that_highs_proves(seed, steps):
    check_bound_against_the_optimum(
        random_scenario(seed, tiny=True, features=ALL_FEATURES, hours=steps), seed
    )


def alone_in_a_market(seed, rules, per_breach):
    """Here the bound is all but exact, so that a rule which it overcharges shows at once."""
    scenario = random_scenario(
        seed, grid="market", tiny=True, features=("unit_types", "start_costs"), always=rules, hours=6
    )
    lakes = tuple(replace(lake, end="free") for lake in scenario.reservoirs)
    return replace(scenario, reservoirs=lakes, penalties=replace(scenario.penalties, per_breach=per_breach))


TIGHT_CASES = (
    ("connection", "fee", "odd_prices", "variable_speed"),
    ("connection", "fee", "odd_prices", "mixed_modes"),
    ("zones", "one_mode", "odd_prices", "rivers"),
    ("min_run", "min_rest", "odd_prices", "storage_outages"),
    ("reversal", "daily_starts", "odd_prices", "unit_history"),
    ("min_run", "min_rest", "reversal", "daily_starts", "mixed_modes"),
    ("reserve", "narrow_limits", "rivers"),
    ("reserve", "narrow_limits", "standby", "start_at_limit"),
)


@pytest.mark.parametrize("rules", TIGHT_CASES, ids=" ".join)
def test_the_bound_of_one_plant_in_a_market_stays_below_the_optimum_even_if_breaches_pay(rules):
    seed = TIGHT_CASES.index(rules)
    check_bound_against_the_optimum(alone_in_a_market(seed, rules, per_breach=300.0), seed)


@settings(max_examples=5)
@given(seeds, st.sampled_from(TIGHT_CASES), st.sampled_from([300.0, None]))
def test_the_bound_of_one_plant_in_a_market_stays_below_the_optimum(seed, rules, per_breach):
    check_bound_against_the_optimum(alone_in_a_market(seed, rules, per_breach), seed)


@pytest.mark.parametrize("seed", range(4))
def test_reserve_in_whole_units_and_held_to_its_water_leaves_the_bound_below_the_optimum(seed):
    always = ("reserve", "standby", "narrow_limits", "renewables", "imbalance")[: 2 + seed]
    grid = ("market", "merit-order", "commitment", "commitment")[seed]
    check_bound_against_the_optimum(random_scenario(seed, grid=grid, tiny=True, always=always, hours=4), seed)


@pytest.mark.parametrize("feature", RULE_FEATURES)
def test_no_bound_is_above_a_good_schedule_under_each_rule(feature):
    seed = RULE_FEATURES.index(feature)
    check_bound_against_schedules(random_scenario(seed, always=(feature,)), seed)


@settings(max_examples=6)
@given(scenarios(features=ALL_FEATURES), seeds)
def test_no_bound_is_above_a_good_schedule(scenario, seed):
    check_bound_against_schedules(scenario, seed)


@pytest.mark.parametrize(("most_pieces", "most_lineups"), [(4, 33), (500, 7), (500, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_the_fallbacks_for_large_plants_stay_below_the_full_search(
    monkeypatch, seed, most_pieces, most_lineups
):
    always = ("unit_types", "start_costs", "variable_speed", "min_run", "storage_outages")
    scenario = random_scenario(seed, features=ALL_FEATURES, always=always, hours=6)
    best = min(bound_and_schedules(Problem(scenario), seed, 8)[1], key=lambda each: each.cost)
    monkeypatch.setattr(pieces, "MOST_PIECES", most_pieces)
    monkeypatch.setattr(lineups, "MOST_LINEUPS", most_lineups)
    assert climbed(Problem(scenario), seed)[0] <= best.cost + tolerance(best.trajectory)


def test_a_plant_of_many_unlike_units_reaches_the_fallbacks():
    scenario = random_scenario(3, grid="merit-order", features=(), always=("start_costs",), hours=6)
    plant, kind = scenario.plants[0], scenario.plants[0].unit_types[0]
    kinds = tuple(
        replace(kind, count=2, power_mw=tuple(tuple(mw * share for mw in row) for row in kind.power_mw),
                discharge_m3s=tuple(tuple(flow * share**0.99 for flow in row) for row in kind.discharge_m3s),
                pump_mw=tuple(mw * share for mw in kind.pump_mw))
        for share in np.sqrt(np.linspace(0.01, 0.2, 9))
    )  # fmt: skip
    problem = Problem(replace(scenario, plants=(replace(plant, unit_types=kinds),)))
    any_count = problem.most_units + 1
    assert len(problem.moves(0).lineups) == 1
    assert (problem.moves(0).relaxed(False, False, any_count).pieces.rows["count"] == any_count).all()
    bound, found = bound_and_schedules(problem, 0, 8)
    assert bound <= min(each.cost + tolerance(each.trajectory) for each in found)


def test_no_bound_misses_that_a_ternary_set_holds_reserve_in_both_modes_at_once():
    lakes = tuple(
        Reservoir(name, (0, 100), (m, m + 1), 50, "free", 0, 100, 0)
        for name, m in (("top", 400), ("foot", 100))
    )
    kinds = UnitType(1, ((8.0, 40.0),), ((20.0, 100.0),), (), ()), UnitType(1, (), (), (100.0,), (1000.0,))
    plant = Plant("set", "top", "foot", (), kinds, mixed_modes=True)
    scenario = Scenario(
        "ternary", "EUR", lakes, (plant,), "market", np.full(4, 2.0), 4, reserve=Reserve(0.0, 20.0)
    )
    cost = validate(scenario, Schedule.of(scenario, np.tile([20.0, -100.0], (4, 1)))).cost
    assert cost == pytest.approx(4 * (2 * 80 - 20 * 180))
    assert climbed(Problem(scenario), 0, 3)[0] <= cost + 1e-6


def shifted(scenario, level_m, volume_mm3):
    def moved(lake: Reservoir):
        def more(value):
            return value if value is None or isinstance(value, str) else value + volume_mm3

        return replace(
            lake,
            level_m=tuple(level + level_m for level in lake.level_m),
            volume_mm3=tuple(map(more, lake.volume_mm3)),
            targets=tuple(replace(t, min_mm3=more(t.min_mm3), max_mm3=more(t.max_mm3)) for t in lake.targets),
            **{
                name: more(getattr(lake, name))
                for name in ("initial_mm3", "min_mm3", "max_mm3", "end")
                if not lake.boundless
            },
        )

    return replace(scenario, reservoirs=tuple(map(moved, scenario.reservoirs)))


CHANGES = {
    "dear": (lambda s: resized(s, money=1e6), 1e6),
    "cheap": (lambda s: resized(s, money=1e-6), 1e-6),
    "huge": (lambda s: resized(s, power=1e6, volume=1e6, money=1e6), 1e6),
    "tiny": (lambda s: resized(s, power=1e-6, volume=1e-6, money=1e-6), 1e-6),
    "shifted": (lambda s: shifted(s, 3000.0, 1e4), 1.0),
}
SCALABLE = tuple(name for name in ALL_FEATURES if name != "start_on_edge")  # rounding may leave the edge


@pytest.mark.parametrize("name", CHANGES)
def test_the_bound_and_the_searches_are_in_proportion_to_the_users_numbers(name):
    (change, factor), seed = CHANGES[name], list(CHANGES).index(name)
    scenario = random_scenario(seed, features=SCALABLE)
    answers = [bound_and_schedules(Problem(each), seed) for each in (scenario, change(scenario))]
    (bound, cost), (other_bound, other_cost) = ((b, min(c.cost for c in found)) for b, found in answers)
    close = 0.5 * (cost - bound) + 1e-4 * answers[0][1][0].trajectory.absolute_cost
    assert other_bound / factor <= cost + tolerance(answers[0][1][0].trajectory)
    assert (other_bound / factor, other_cost / factor) == pytest.approx((bound, cost), abs=close)


def solved_exactly(scenario):
    return milp.solve(scenario, gap=0, effort=2, without_storage=False)


@pytest.fixture(scope="module")
def unscaled():
    scenario = random_scenario(1, tiny=True, features=SCALABLE, hours=4)
    return scenario, solved_exactly(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
def test_a_solve_is_in_proportion_to_the_users_numbers(unscaled, name):
    change, factor = CHANGES[name]
    scenario, first = unscaled
    second = solved_exactly(change(scenario))
    close = 1e-4 * first.report.trajectory.absolute_cost
    assert second.fault is None
    assert (second.cost / factor, second.bound / factor) == pytest.approx(
        (first.cost, first.bound), abs=close
    )


@pytest.mark.slow
@settings(max_examples=3)
@given(scenarios(tiny=True, features=ALL_FEATURES), seeds)
def test_a_solved_schedule_replays_unchanged_and_no_policy_beats_its_bound(scenario, seed):
    result = milp.solve(scenario, gap=0, effort=0.5, without_storage=False)
    report = validate(scenario, result.schedule)
    assert result.fault is None
    assert not report.trajectory.adjusted
    assert report.cost == pytest.approx(result.cost, abs=tolerance(report.trajectory))
    assert not too_near(Problem(scenario), report.dataset["head_m"].to_numpy()).any()
    for offset in range(30):
        played = replay(scenario, random_schedule(scenario, seed + offset, commit=offset % 2 == 0))
        assert played.cost >= result.bound - tolerance(played)
        assert report.feasible or not played.clean
