"""Curves measured at heads, hill charts, level tables, rivers and operating rules, as a file gives them."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plant_files import PUMP, TURBINE, loaded, said_by, written

from psu_env import InputError, Penalties, load_scenario
from psu_env.files.scenario.as_json import fingerprint, scenario_from_json, scenario_to_json
from psu_env.scenario import limits

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
G = 9.81e-3
UNITS = "units = 2\n"
BOTTOM = 'volume_mm3 = [0, 10]\nlevel_m = [300, 320]\ninitial_mm3 = 5\nend = "free"\n'
TOP = "volume_mm3 = [0, 10]\nlevel_m = [600, 620]\n"
CHART = {"heads_m = [280, 320]\n" + TURBINE: 'hill_chart = "chart.csv"\n'}
RULES = """forbidden_mw = [[120, 150]]
min_run_h = 1
min_rest_h = 0.5
reversal_pause_h = 0.25
max_starts_per_day = 6
max_export_mw = 400
max_import_mw = 300
pump_fee_per_mwh = 2.5
initial_modes = ["pump", "off"]
initial_mode_h = [0.5, 3]
initial_last_modes = ["pump", "generate"]
initial_starts_today = 2
"""


def changes_between_ranges(kind):
    powers_mw = np.column_stack([kind.power_mw, kind.pump_mw])
    water = np.column_stack([np.divide(kind.discharge_m3s, kind.power_mw), kind.pump_m3_per_mwh])
    of_water = np.abs(np.diff(water, axis=0)) / np.minimum(water[1:], water[:-1])
    return max(np.abs(np.diff(powers_mw, axis=0)).max() / kind.rating_mw, of_water.max())


def test_each_range_has_the_curve_at_its_middle_and_the_ends_hold_beyond(tmp_path):
    (plant,) = loaded(tmp_path, {UNITS: UNITS + "head_step_m = 16\n"}).plants
    assert (plant.heads_m, plant.head_edges_m) == ((280, 320), (280, 296, 312, 320))
    (kind,) = plant.unit_types
    shares = np.array([0, 0.2, 0.6, 0.9, 1])  # of the way from 280 to 320 m
    low_mw, high_mw = G * 280 * np.array([32, 72]), G * 320 * np.array([32, 85])
    np.testing.assert_allclose(kind.power_mw, low_mw + np.outer(shares, high_mw - low_mw))
    np.testing.assert_allclose(kind.discharge_m3s, np.outer(shares, [0, 20]) + np.array([40, 80]))
    np.testing.assert_allclose(kind.pump_mw, 260 - 20 * shares)
    ends_m3 = 3600 * 0.9 / (G * 280), 3600 * 0.88 / (G * 320)
    np.testing.assert_allclose(kind.pump_m3_per_mwh, np.interp(shares, [0, 1], ends_m3))


@settings(max_examples=10)
@given(st.floats(281, 340), st.floats(60, 110), st.floats(200, 300))
def test_the_default_step_is_the_widest_that_changes_by_half_a_percent(tmp_path_factory, head_m, m3s, mw):
    folder = tmp_path_factory.mktemp("plant")
    changes = {"[280, 320]": f"[280, {head_m}]", "[40, 100]": f"[40, {m3s}]", "[260, 240]": f"[260, {mw}]"}
    (plant,) = loaded(folder, changes).plants
    assert changes_between_ranges(plant.unit_types[0]) <= 0.005
    if (inner := plant.ranges - 2) > 1:
        wider = {UNITS: f"{UNITS}head_step_m = {(head_m - 280) / (inner - 1)}\n"}
        assert changes_between_ranges(loaded(folder, changes | wider).plants[0].unit_types[0]) > 0.005


def test_the_limit_on_ranges_binds_with_a_warning(tmp_path):
    scenario, said = said_by(loaded, tmp_path, {"[280, 320]": "[60, 320]", PUMP: ""})
    assert scenario.plants[0].ranges == limits.HEAD_RANGES
    assert f"at most {limits.HEAD_RANGES} ranges" in said


def test_power_and_flow_say_the_same_as_efficiencies(tmp_path):
    power = f"power_mw = [[{G * 280 * 32}, {G * 280 * 72}], [{G * 320 * 32}, {G * 320 * 85}]]"
    flow = f"pump_m3s = [{260 * 0.9 / G / 280}, {240 * 0.88 / G / 320}]"
    other = loaded(tmp_path, {TURBINE.split("\n")[1]: power, PUMP.split("\n")[1]: flow})
    one, two = (scenario.plants[0].unit_types[0] for scenario in (loaded(tmp_path), other))
    np.testing.assert_allclose(one.power_mw, two.power_mw)
    np.testing.assert_allclose(one.pump_m3_per_mwh, two.pump_m3_per_mwh)


def test_taipower_smooth_is_taipower_at_its_heads():
    smooth, stepped = load_scenario("taipower-smooth"), load_scenario()
    assert replace(smooth, name="taipower", plants=stepped.plants) == stepped
    assert [plant.heads_m for plant in smooth.plants] == [(385, 395, 405), (302, 312, 322)]
    for plant, other in zip(smooth.plants, stepped.plants, strict=True):
        for end in (0, -1):
            assert plant.unit_types[0].power_mw[end] == pytest.approx(other.unit_types[0].power_mw[end])
    assert "runs as at a head of 385." in said_by(load_scenario, "taipower-smooth", head=2)[1]


def test_a_first_point_at_zero_moves_to_one_percent_of_the_rating(tmp_path):
    curve = "discharge_m3s = [[0, 100], [0, 100]]\npower_mw = [[0, 200], [0, 200]]\n"
    kind = loaded(tmp_path, {TURBINE: curve, PUMP: ""}).plants[0].unit_types[0]
    assert (kind.power_mw[0], kind.discharge_m3s[0]) == ((2, 200), (1, 100))


def test_units_with_one_mode_and_the_sea(tmp_path):
    types = f"mixed_modes = true\nheads_m = [580, 620]\n[[plants.unit_types]]\nunits = 1\n{TURBINE}"
    changes = {
        BOTTOM: "level_m = 0\n",
        f"{UNITS}heads_m = [280, 320]\n{TURBINE}": types + "[[plants.unit_types]]\nunits = 1\n",
    }
    scenario = loaded(tmp_path, changes)
    assert [(k.can_generate, k.can_pump) for k in scenario.plants[0].unit_types] == [(1, 0), (0, 1)]
    assert scenario.reservoirs[1].boundless and scenario.reservoirs[1].level_at(1e6) == 0
    assert scenario_from_json(scenario_to_json(scenario)) == scenario
    assert not loaded(tmp_path, {TURBINE: ""}).plants[0].unit_types[0].can_generate


def test_operating_rules_arrive_and_are_saved(tmp_path):
    changes = {UNITS: UNITS + RULES, "[grid]": "[penalties]\nper_breach = 7\n[grid]"}
    scenario = loaded(tmp_path, changes, step_min=15, prices=[1.0] * 8)
    (plant,) = scenario.plants
    kind = plant.unit_types[0]
    assert (kind.forbidden_mw, kind.min_run_h, kind.min_rest_h) == (((120, 150),), 1, 0.5)
    assert (kind.reversal_pause_h, plant.max_starts_per_day, plant.pump_fee_per_mwh) == (0.25, 6, 2.5)
    assert (plant.max_export_mw, plant.max_import_mw, plant.initial_starts_today) == (400, 300, 2)
    assert (plant.initial_mode_h, plant.initial_last_modes) == ((0.5, 3), (-1, 1))
    assert (scenario.currency, scenario.penalties, scenario.hours) == ("EUR", Penalties(per_breach=7), 2)
    assert scenario_from_json(scenario_to_json(scenario)) == scenario


def test_every_rule_changes_the_fingerprint(tmp_path):
    scenario = loaded(tmp_path, {UNITS: UNITS + RULES})
    (plant,) = scenario.plants
    (kind,) = plant.unit_types

    def raised(part):
        for field in fields(part):
            if type(value := getattr(part, field.name)) in (int, float) and field.name != "count":
                yield replace(part, **{field.name: value + (1e-4 if "loss" in field.name else 1)})

    plants = [plant, *raised(plant), *(replace(plant, unit_types=(other,)) for other in raised(kind))]
    variants = [replace(scenario, plants=(other,)) for other in plants]
    variants += [
        replace(scenario, step_min=30, hours=12),
        replace(scenario, penalties=Penalties(per_breach=1)),
    ]
    assert len({fingerprint(variant) for variant in variants}) == len(variants) > 12
    same_prices = replace(scenario, hours=12)
    assert fingerprint(same_prices) != fingerprint(same_prices.window(2, 12))  # midnight falls elsewhere


@pytest.mark.parametrize(
    "chart",
    [
        "head_m,discharge_m3s,efficiency\n280,40,0.8\n280,80,0.9\n320,40,0.8\n320,100,0.85\n",
        "head,flow,efficiency,pump_mw\nm,m3/s,%,MW\n280,40,80,\n280,80,90,\n320,40,80,\n320,100,85,\n",
        "Unit 1\n\nHead [m];Flow (m³/s);Efficiency [%]\n320;100,0;85\n280;80;90\n280;40;80\n320;40;80\n",
    ],
)
def test_a_hill_chart_says_the_same_as_lists(tmp_path, chart):
    (tmp_path / "chart.csv").write_text(chart, encoding="utf-8")
    assert loaded(tmp_path, CHART) == loaded(tmp_path)


def test_a_hill_chart_may_have_pumps_and_more_points_at_one_head(tmp_path):
    rows = "280,40,90,260,85\n280,60,150,,\n280,80,200,,\n320,40,100,,\n320,100,280,240,68\n"
    (tmp_path / "chart.csv").write_text("head_m,discharge_m3s,power_mw,pump_mw,pump_m3s\n" + rows)
    kind = loaded(tmp_path, CHART | {PUMP: ""}).plants[0].unit_types[0]
    assert (kind.discharge_m3s[0], kind.power_mw[0]) == ((40, 60, 80), (90, 150, 200))
    assert (kind.discharge_m3s[-1], kind.power_mw[-1]) == ((40, 70, 100), (100, 190, 280))
    assert (kind.pump_mw[-1], kind.pump_m3_per_mwh[-1]) == (240, 1020)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("280,40,0.8\n280,80,0.9\n", "has 1 heads"),
        ("280,40,0.8\n280,40,0.9\n320,40,0.8\n", "line 3: repeats a discharge"),
        ("280,40,0.8\n280,80,\n320,40,0.8\n", "line 3, 'efficiency': there is no value"),
        ("280,40,80\n320,40,80\n", "80% is 0.8"),
        ("280,40,0.8\n280,80,0.9\n320,40,0.8\n", "has one point at a head of 320 m"),
    ],
)
def test_wrong_hill_charts(tmp_path, rows, message):
    (tmp_path / "chart.csv").write_text("head_m,discharge_m3s,efficiency\n" + rows)
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, CHART)


def test_a_level_table_and_an_end_level(tmp_path):
    (tmp_path / "top.csv").write_text("Level (m a.s.l.),Volume [m3]\n620,10000000\n612,4000000\n600,0\n")
    changes = {TOP: 'level_table = "top.csv"\n', 'end = "initial"': "end_level_m = 616"}
    scenario, said = said_by(loaded, tmp_path, changes)
    top = scenario.reservoirs[0]
    assert (top.volume_mm3, top.level_m, top.end) == ((0, 4, 10), (600, 612, 620), 7)
    assert "converted 'Volume [m3]'" in said


FLAT = "volume_mm3 = [0, 4, 6, 10]\nlevel_m = [600, 610, 610, 620]\n"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"[0.8, 0.9]": "[0.8, 1.02]"}, "efficiency at a head of 280 m, point 2, is 1.02; give a share"),
        ({"[0.9, 0.88]": "[0.9, 88]"}, "pump_efficiency at a head of 320 m is 88; .* 88% is 0.88"),
        ({"[0.8, 0.9]": "[0.8, 0.3]"}, "the power at a head of 280 m does not rise"),
        ({UNITS: UNITS + "forbidden_mw = [[50, 300]]\n"}, "covers the whole curve at a head of 280 m"),
        ({UNITS: UNITS + "forbidden_mw = [[150, 120]]\n"}, "forbidden_mw, zone 1 does not rise"),
        ({UNITS: UNITS + "forbidden_mw = [[120]]\n"}, "a lower and an upper MW"),
        ({UNITS: UNITS + "min_run_h = -1\n"}, "min_run_h is -1"),
        ({UNITS: UNITS + "max_import_mw = -500\n"}, "max_import_mw is -500; give 0 or more"),
        ({UNITS: UNITS + "initial_mode_h = [1, 1]\n"}, "goes with initial_modes"),
        ({UNITS: UNITS + "head_edges_m = [300]\n"}, "head_edges_m cannot stand beside"),
        ({UNITS: UNITS + "head_step_m = 0.01\n"}, "give 0.203 or more"),
        ({PUMP: 'initial_modes = ["off", "pump"]\n'}, "hill_2 cannot pump"),
        ({PUMP: "", TURBINE: ""}, "neither generates nor pumps"),
        ({PUMP: PUMP + "pump_m3s = [80, 70]\n"}, "give pump_m3s or pump_efficiency, and not both"),
        ({"pump_mw = [260, 240]\n": ""}, "pump_mw is missing"),
        ({"[260, 240]": "[260]"}, "pump_mw has 1 entries; give one for each of the 2 heads"),
        ({"pump_efficiency = [0.9, 0.88]": "pump_m3s = [120, 70]"}, "at a head of 280 m pump and turbine"),
        ({"heads_m = [280, 320]\n": ""}, "efficiency needs the heads"),
        ({"[280, 320]": "[320, 280]"}, "heads_m does not rise"),
        ({BOTTOM: "level_m = 300\ninitial_mm3 = 5\n"}, "never full or empty; remove initial_mm3"),
        ({TOP + "initial_mm3 = 5": FLAT + "initial_level_m = 610"}, "from 4 to 6 Mm³; give a volume"),
        ({TOP: FLAT, 'end = "initial"': "end_level_m = 610"}, "give a volume, as end"),
        ({'end = "initial"': "end_level_m = 630"}, "end_level_m is 630; give a level from 600 to 620 m"),
        ({'"market"': '"market"\nrenewables = "wind"'}, "a market has none"),
        ({'currency = "EUR"': "step_min = 45"}, "step_min is 45"),
    ],
)
def test_impossible_input_gets_one_error_in_the_users_keys(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as error:
        loaded(tmp_path, changes)
    assert "\n" not in str(error.value) and "range " not in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({TURBINE: "", "pump_efficiency = [0.9, 0.88]": "pump_m3s = [100, 70]"}, "efficiency of 1.056"),
        ({UNITS: UNITS + "forbidden_mw = [[0.4, 0.6]]\n"}, "is off the curve"),
        ({UNITS: UNITS + "max_import_mw = 1.05\n"}, "less than any unit can run at"),
        ({"[280, 320]": "[28, 32]"}, "never meets heads_m"),
    ],
)
def test_doubtful_figures(tmp_path, changes, message):
    assert message in said_by(loaded, tmp_path, changes)[1]


def test_a_measured_level_moves_the_start_and_not_the_end(tmp_path):
    top = loaded(tmp_path, level={"top": 612}).reservoirs[0]
    assert (top.initial_mm3, top.end_target_mm3) == (6, 5)
    in_file = loaded(tmp_path, {'currency = "EUR"': 'currency = "EUR"\nlevel = { top = 612 }'})
    assert in_file == loaded(tmp_path, level=["Top=612"])
    scenario, said = said_by(loaded, tmp_path, level=["top=620.1", "bottom=299.95"])
    assert [reservoir.initial_mm3 for reservoir in scenario.reservoirs] == [10, 0]
    assert "was taken as 620 m" in said and "was taken as 300 m" in said
    for level, message in (
        ("top=620.11", "give a level from 600 to 620 m"),
        ("tpo=610", "did you mean 'top'"),
        ("610", "give a reservoir and metres"),
        ("top=610,5", "give a reservoir and metres"),
        ("top=nan", "finite"),
        (["top=610", "top=611"], "given twice"),
    ):
        with pytest.raises(InputError, match=message):
            loaded(tmp_path, level=level)


def test_a_market_with_no_prices_asks_for_them(tmp_path):
    with pytest.raises(InputError, match="give --prices"):
        load_scenario(written(tmp_path))


def test_the_reference_plant_loads_as_it_stands(shared_data):
    prices = shared_data / "smard" / "de_lu_15min_2025-10_2026-08.csv"
    plant = shared_data.parent / "reference" / "four_units.toml"
    scenario = load_scenario(plant, prices=prices, currency="EUR", step_min=15, start="2025-10-20", hours=169)
    assert (scenario.steps, scenario.time[-1].hour, scenario.plants[0].max_starts_per_day) == (676, 23, 16)
