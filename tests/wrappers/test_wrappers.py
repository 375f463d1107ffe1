import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import round_numbers
from generators import ALL_FEATURES, scenarios
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import ClipAction, RescaleAction, TransformAction, TransformObservation
from hypothesis import given, settings
from hypothesis import strategies as st
from variations import RULE_FEATURES, TIME_FEATURES

from psu_env import InputError, make_env
from psu_env.envs import ENV_IDS
from psu_env.wrappers import (
    AutoCommitment,
    DiscretePlants,
    EndTargetGuard,
    PlantTotals,
    PriceFeatures,
    WaterValueShaping,
    for_learning,
    vector,
)

seeds = st.integers(0, 2**32 - 1)
# A mask leaves out a spill that arrives in the same step.
UNRULED = tuple(name for name in ALL_FEATURES if name not in (*TIME_FEATURES, "connection", "routing"))
CHARGED = ("min_run", "min_rest", "reversal", "daily_starts", "connection")


def storage_only(scenario, **keywords):
    env = make_env(scenario, **keywords)
    return AutoCommitment(env) if scenario.grid == "commitment" else env


def reversed_actions():
    return TransformAction(make_env(grid="market"), np.negative, None)


def rescaled_copies():
    return gymnasium.wrappers.vector.RescaleAction(gymnasium.make_vec(ENV_IDS["market"], 2), 0, 1)


def random_actions(env, seed):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(env.unwrapped.scenario.steps)]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("grid", ENV_IDS)
def test_the_whole_stack_passes_check_env_pickles_and_is_remade_from_its_spec(grid):
    env = gymnasium.make(ENV_IDS[grid], split="train")
    env = AutoCommitment(env) if grid == "commitment" else env
    env = DiscretePlants(PriceFeatures(WaterValueShaping(EndTargetGuard(env), price_per_mwh=900)))
    check_env(env, skip_render_check=True)
    envs = env, pickle.loads(pickle.dumps(env)), gymnasium.make(type(env.spec).from_json(env.spec.to_json()))
    first, *others = ((twin.reset(seed=3), twin.step([0, 8])) for twin in envs)
    assert all(data_equivalence(first, other, exact=True) for other in others)


def test_a_choice_pumps_idles_or_generates_with_so_many_units():
    env = DiscretePlants(ClipAction(make_env(round_numbers.build([1] * 5, plants=[round_numbers.plant(2)]))))
    env.reset()
    assert [env.step([choice])[4]["net_mw"] for choice in range(5)] == [-200, -100, 0, 100, 200]
    assert env.action_masks().tolist() == [False, False, True, False, False]
    env.reset(options={"volumes_mm3": {"top": 0.19, "low": 0.1}})
    assert env.action_masks().tolist() == [False, True, True, True, True]
    info = env.step([4])[4]
    assert (info["net_mw"], info["reasons"]) == (pytest.approx(180), "")


@given(scenarios(features=UNRULED), seeds)
@settings(max_examples=40)
def test_a_choice_is_masked_exactly_when_a_step_would_not_deliver_it(scenario, seed):
    env = DiscretePlants(storage_only(scenario))
    core, idle = env.unwrapped, [plant.units for plant in scenario.plants]
    env.reset()
    for action in random_actions(env, seed)[:5]:
        masks, before = iter(env.action_masks()), core.get_state()
        for index, units in enumerate(idle):
            for choice in range(2 * units + 1):
                reasons = env.step([*idle[:index], choice, *idle[index + 1 :]])[4]["reasons"]
                running = np.sign(core.outcome.units["power_mw"]).sum()
                assert next(masks) == (running == choice - units and "volume_limit" not in reasons)
                core.set_state(before)
        env.step(action)


def charged(env):
    return [event.rule for event in env.unwrapped.events if event.rule in CHARGED]


@given(scenarios(features=ALL_FEATURES, always=["unit_history"]), seeds)
@settings(max_examples=30)
def test_a_mask_is_never_empty(scenario, seed):
    env = DiscretePlants(storage_only(scenario))
    env.reset()
    for action in [*random_actions(env, seed), None]:
        assert all(map(np.any, np.split(env.action_masks(), env.action_space.nvec.cumsum()[:-1])))
        if action is not None:
            env.step(action)


ALONE = (
    *set(RULE_FEATURES) - {"unit_history"},
    "unit_types",
    "variable_speed",
    "storage_outages",
    "level_curves",
)


@given(scenarios(features=ALONE, always=["min_run"], hours=30), seeds)
@settings(max_examples=40)
def test_open_choices_are_delivered_and_no_choice_breaks_a_rule(scenario, seed):
    env = DiscretePlants(storage_only(scenario))
    env.reset()
    for action in random_actions(env, seed):
        is_open, info = env.action_masks()[action[0]], env.step(action)[4]
        running = np.sign(env.unwrapped.outcome.units["power_mw"]).sum()
        assert is_open == (running == action[0] - scenario.plants[0].units)
        assert not charged(env) and "forbidden_zone" not in info["reasons"]


def test_choices_pick_the_units_that_keep_the_rules_on_time():
    kind = round_numbers.unit_type(2, min_run_h=2, reversal_pause_h=1)
    plant = round_numbers.plant(unit_types=(kind,), initial_modes=(0, 0), max_export_mw=160)
    env = DiscretePlants(make_env(round_numbers.build([1] * 9, plants=[plant])))
    env.reset()
    played = []
    for choice in (3, 4, 0, 1, 0, 0):
        masks = "".join("-o"[is_open] for is_open in env.action_masks().tolist())
        env.step([choice])
        played.append((masks, env.unwrapped.outcome.units["power_mw"][0].round(6).tolist()))
    assert played == [
        ("ooooo", [100, 0]),
        ("---oo", [100, 60]),
        ("---oo", [0, 100]),  # the second unit has an hour left to run
        ("-oooo", [-100, 0]),  # and may not pump for an hour after that
        ("oo---", [-100, -100]),
        ("oo---", [-100, -100]),
    ]


@pytest.mark.parametrize("step_min", [60, 15])
def test_the_guard_lands_a_plant_with_every_rule_and_steps_in_late(step_min):
    times = {"min_run_h": 2, "min_rest_h": 0.5, "reversal_pause_h": 1}
    kinds = round_numbers.unit_type(2, forbidden_mw=((60, 75),), **times), round_numbers.unit_type(**times)
    plant = round_numbers.plant(
        unit_types=kinds, initial_modes=(0, 0, 0), max_import_mw=250, max_starts_per_day=20
    )
    steps = 72 * 60 // step_min
    scenario = round_numbers.build(np.ones(steps), plants=[plant], low={"end": "initial"}, step_min=step_min)
    envs = for_learning(gymnasium.make_vec(ENV_IDS["market"], 20, scenario=scenario))
    rng, leaning = np.random.default_rng(0), np.linspace(0, 6, 20)[:, None]
    envs.reset()
    for step in range(steps):
        *_, terminated, _, info = envs.step((leaning + rng.normal(0, 1.5, (20, 1))).round().clip(0, 6))
        assert not info["violations"].any()
        assert step > steps / 3 or not info["guarded"].any()
    assert terminated.all()


def test_a_plants_total_is_shared_with_the_least_water():
    scenario = round_numbers.build([1] * 3, plants=[round_numbers.plant(2)])
    envs = vector.PlantTotals(gymnasium.make_vec(ENV_IDS["market"], 3, scenario=scenario))
    envs.reset()
    assert envs.step([[0.75], [0.5], [-0.6]])[4]["net_mw"].tolist() == pytest.approx([150, 100, -100])
    assert np.sort(envs.unwrapped.simulator.request_mw).round(2).tolist() == [[50, 100], [0, 100], [-100, 0]]
    with pytest.raises(InputError, match="for each plant its net MW"):
        envs.step(np.full((3, 1), np.nan))


@given(scenarios(features=ALL_FEATURES), seeds)
@settings(max_examples=20)
def test_plant_totals_ask_only_for_allowed_points(scenario, seed):
    env = PlantTotals(storage_only(scenario))
    env.reset()
    for action in random_actions(env, seed):
        env.step(action)
        rules = {event.rule for event in env.unwrapped.events}
        assert not rules & {"generation_range", "pump_power", "forbidden_zone", "mixed_modes"}


@pytest.mark.parametrize("action", [[13, 0], [-1, 0], [0.5, 0], [np.nan, 0], [1], "up"])
def test_a_bad_choice_is_refused(action):
    env = DiscretePlants(make_env(grid="market"))
    env.reset()
    with pytest.raises(InputError, match=r"from 0 to \[12, 8\]"):
        env.step(action)


@pytest.mark.parametrize("keywords", [{}, {"units": (1, 1)}, {"units": (6, 0)}, {"points": (6,)}])
def test_the_guard_meets_the_end_target_whatever_is_asked(keywords):
    envs = vector.EndTargetGuard(gymnasium.make_vec(ENV_IDS["market"], 60, **keywords))
    rng, leaning = np.random.default_rng(0), np.linspace(-1.5, 1.5, 60)[:, None]
    envs.reset()
    for hour in range(168):
        actions = (leaning + rng.normal(0, 0.6, envs.action_space.shape)).clip(-1, 1)
        *_, terminated, _, info = envs.step(actions)
        assert not info["violations"].any()
        assert hour > 60 or not info["guarded"].any()
    assert terminated.all()


@given(scenarios(features=set(ALL_FEATURES) - {"unit_history"}), seeds)
@settings(max_examples=60)
def test_the_guard_meets_any_target_and_keeps_any_rule_that_idling_would(scenario, seed):
    still = (
        replace(
            r, end=r.end if r.boundless else "initial", inflow_m3s=0.0, outflow_m3s=0.0, end_value_per_mm3=0.0
        )
        for r in scenario.reservoirs
    )
    env = EndTargetGuard(make_env(replace(scenario, reservoirs=tuple(still))))
    env.reset()
    for action in random_actions(env, seed):
        env.step(action)
        assert not {event.rule for event in env.unwrapped.events} & {"end_volume", *CHARGED}


def test_the_guard_steps_in_late_and_leaves_a_sound_plan_alone():
    env = EndTargetGuard(make_env(round_numbers.build([1] * 9, low={"end": "initial"})))
    for plan, guarded in (([1] * 9, [False] * 4 + [True] * 5), ([-1] * 5 + [1] * 4, [False] * 9)):
        env.reset()
        infos = [env.step([share])[4] for share in plan]
        assert [info["guarded"] for info in infos] == guarded and infos[-1]["violations"] == 0


def test_the_guard_comes_as_near_as_it_can_to_a_target_out_of_reach():
    env = EndTargetGuard(make_env(round_numbers.build([1] * 3, low={"end": 9.0})))
    env.reset()
    assert [env.step([-1])[4]["net_mw"] for _ in range(3)] == [100] * 3


@given(scenarios(features=ALL_FEATURES), seeds, st.sampled_from([1.0, 0.9]))
@settings(max_examples=40)
def test_shaping_changes_no_return(scenario, seed, gamma):
    plain, shaped = make_env(scenario), WaterValueShaping(make_env(scenario), gamma=gamma)
    returns = []
    for env in (plain, shaped):
        env.reset()
        returns.append(
            sum(gamma**hour * env.step(a)[1] for hour, a in enumerate(random_actions(plain, seed)))
        )
    assert returns[1] == pytest.approx(returns[0], rel=1e-9, abs=1e-9)


def test_shaping_credits_pumped_water_at_once():
    env = WaterValueShaping(make_env(round_numbers.build((10, 50, 30)), reward_scale=1))
    env.reset()
    mwh_per_mm3 = (100 / 0.1 + 100 / 0.08) / 2
    assert env.step([-1])[1] == pytest.approx(-100 * 10 + 0.08 * mwh_per_mm3 * (50 + 30) / 2)


@pytest.mark.parametrize("forecast_error", [0, 0.03])
def test_auto_commitment_serves_the_load_under_any_storage_action(forecast_error):
    env = AutoCommitment(gymnasium.make(ENV_IDS["commitment"], forecast_error=forecast_error))
    env.reset(seed=0)
    fleet = set(env.unwrapped.scenario.thermal_names) | {"grid"}
    for action in random_actions(env, 0):
        env.step(action)
        assert not [event for event in env.unwrapped.events if event.where in fleet]


def test_features_by_hand_and_only_from_the_look_ahead():
    def features(prices):
        env = PriceFeatures(make_env(round_numbers.build(prices), lookahead_h=3))
        return dict(zip(env.observation_names, env.reset()[0].tolist(), strict=True))

    seen = features([90, 100, 110, 80, 120])
    assert seen == features([90, 100, 110, 120, 80])
    picked = [seen[name] for name in ("price_level", "price+0", "price+2", "price+3", "price_max_24h")]
    assert picked == pytest.approx([0, -0.6, 0.6, 0, 0.6], abs=1e-5)


@given(scenarios(features=ALL_FEATURES), seeds)
@settings(max_examples=30)
def test_features_stay_in_their_space(scenario, seed):
    env = PriceFeatures(make_env(scenario, lookahead_h=1 + seed % 30))
    assert env.reset()[0] in env.observation_space
    assert all(env.step(action)[0] in env.observation_space for action in random_actions(env, seed))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiscretePlants(make_env()), "AutoCommitment first"),
        (lambda: AutoCommitment(make_env(grid="market")), "leave it out"),
        (lambda: EndTargetGuard(DiscretePlants(make_env(grid="market"))), "inside DiscretePlants"),
        (lambda: PriceFeatures(PriceFeatures(make_env())), "further inside"),
        (lambda: DiscretePlants(RescaleAction(make_env(grid="market"), 0, 1)), "put RescaleAction outside"),
        (lambda: EndTargetGuard(WaterValueShaping(reversed_actions())), "put TransformAction outside"),
        (lambda: vector.DiscretePlants(rescaled_copies()), "put RescaleAction outside"),
        (lambda: PriceFeatures(TransformObservation(make_env(), np.negative, None)), "further inside"),
        (lambda: EndTargetGuard(PlantTotals(make_env(grid="market"))), "inside PlantTotals"),
        (lambda: WaterValueShaping(make_env(), gamma=0), "gamma"),
        (lambda: WaterValueShaping(make_env(), price_per_mwh=np.nan), "finite price"),
        (lambda: EndTargetGuard(gymnasium.make("CartPole-v1")), "not a psu-env"),
        (lambda: vector.EndTargetGuard(gymnasium.make_vec(ENV_IDS["market"], 2, "sync")), "not a psu-env"),
    ],
)
def test_a_wrong_nesting_names_its_fix(make, message):
    with pytest.raises(InputError, match=message):
        make()
