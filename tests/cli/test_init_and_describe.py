"""From a datasheet to a scenario, and back to the datasheet's figures."""

import json
import tomllib

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plant_files import PUMP, TURBINE, loaded, written
from typer.testing import CliRunner

from psu_cli.main import app
from psu_env import load_scenario
from psu_env.files.scenario.built_in import built_in_names
from psu_env.files.scenario.datasheet import Datasheet
from psu_env.scenario.describe import describe

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
SHEET = "--mw 1060 --mwh 8500 --head 302 --units 4"


def psu(*arguments, status=0):
    done = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert done.exit_code == status, done.output
    return done


@settings(max_examples=25)
@given(st.floats(0.5, 4000), st.floats(2, 5000), st.floats(5, 1800), st.integers(1, 12), st.floats(0.5, 0.95))
def test_a_datasheets_figures_come_back(tmp_path_factory, mw, hours, head_m, units, round_trip):
    path = tmp_path_factory.mktemp("sheet") / "plant.toml"
    mwh = min(mw * hours, 1e5 * head_m)
    path.write_text(Datasheet(mw, mwh, head_m, units, round_trip, 0.9 * mw).toml(), encoding="utf-8")
    (found,) = describe(load_scenario(path, prices=[1.0]))
    figures = (
        found.generating_mw,
        found.pumping_mw,
        found.storage_mwh,
        found.round_trip,
        sum(found.head_m) / 2,
    )
    assert figures == pytest.approx((mw, 0.9 * mw, mwh, round_trip, head_m), rel=1e-3)


def test_describe_agrees_with_figures_worked_by_hand(tmp_path):
    curves = "discharge_m3s = [[40, 100]]\npower_mw = [[90, 250]]\npump_mw = [300]\npump_m3s = [90]\n"
    changes = {"heads_m = [280, 320]\n" + TURBINE + PUMP: curves}
    (found,) = describe(loaded(tmp_path, changes))
    assert (found.generating_mw, found.pumping_mw, found.head_m) == (500, 600, (280, 320))
    assert (found.storage_mwh, found.round_trip) == pytest.approx((1e7 / 3600 * 2.5, 0.75))
    assert describe(loaded(tmp_path, changes, units=[1], points=[1]))[0].generating_mw == 90
    assert describe(loaded(tmp_path, {PUMP: ""}))[0].round_trip is None


def test_init_then_describe(tmp_path):
    psu("init", tmp_path, *SHEET.split(), "--pump-mw", 1100)
    text = (tmp_path / "plant.toml").read_text(encoding="utf-8")
    jsonschema.validate(tomllib.loads(text), json.loads((tmp_path / "scenario.schema.json").read_text()))
    assert all("assumed" in line for line in text.splitlines() if line.startswith(("efficiency", "level_m")))
    done = psu("describe", "--scenario", tmp_path / "plant.toml", "--json")
    (plant,) = json.loads(done.stdout)["plants"]
    assert (plant["name"], plant["pumping_mw"], done.stderr) == ("plant", 1100, "")
    assert plant["storage_mwh"] == pytest.approx(8500, rel=1e-3)
    assert "already holds plant.toml" in psu("init", tmp_path, *SHEET.split(), status=2).stderr


@pytest.mark.parametrize("name", built_in_names())
def test_init_copies_a_built_in_scenario_whole(tmp_path, name):
    psu("init", tmp_path, "--scenario", name)
    assert "../" not in (tmp_path / f"{name}.toml").read_text(encoding="utf-8")
    assert load_scenario(tmp_path) == load_scenario(name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--mw 100", "add --mwh and --head"),
        ("--mw 430 --mwh 3.4 --head 221", "lasts 28.5 seconds"),
        ("--mw nan --mwh 1 --head 1", "--mw is nan"),
        (f"{SHEET} --round-trip 78", "78% is 0.78"),
        (f"{SHEET} --pump-mw -5", "--pump-mw is -5"),
        (f"{SHEET} --scenario merchant", "leave it out"),
    ],
)
def test_a_wrong_datasheet_writes_nothing(tmp_path, arguments, message):
    assert message in psu("init", tmp_path / "new", *arguments.split(), status=2).stderr
    assert not (tmp_path / "new").exists()


def test_describe_needs_no_prices_and_keeps_names_as_text(tmp_path):
    bottom = 'volume_mm3 = [0, 10]\nlevel_m = [300, 320]\ninitial_mm3 = 5\nend = "free"\n'
    changes = {'"hill"': "'[red]$x^$'", PUMP: "forbidden_mw = [[120, 150]]\n", bottom: "level_m = 310\n"}
    done = psu("describe", "--scenario", written(tmp_path, changes), "--out", tmp_path / "curves.png")
    for text in ("[red]$x^$", "290.0 to 310.0 m", "not 120 to 150", "a river or the sea"):
        assert text in done.stdout
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert "is no picture" in psu("describe", "--out", tmp_path / "hill.toml", status=2).stderr
