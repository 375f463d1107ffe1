"""Outputs are whole or absent, and results carry their scenario."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from generators import scenarios
from hypothesis import given, settings
from typer.testing import CliRunner

from psu_cli.main import app
from psu_cli.output import plain, to_json
from psu_env import InputError, Outage, Penalties, Schedule, load_scenario, validate
from psu_env.files.atomic import atomic_folder, atomic_path, check_writable, write_text
from psu_env.files.results import load_result, save_result
from psu_env.files.scenario.as_json import fingerprint, scenario_from_json, scenario_to_json
from psu_env.files.schedule_file import read_schedule


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_failed_write_leaves_things_as_they_were(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    for path in (tmp_path / "a.txt", tmp_path / "new" / "deep" / "b.txt"):
        with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt
    with pytest.raises(InputError, match="No space left"), atomic_folder(tmp_path) as staging:
        (staging / "a.txt").write_text("new")
        raise OSError(28, "No space left on device")
    assert contents(tmp_path) == {"a.txt": "old"}


def test_folder_gains_all_its_files_or_none(tmp_path):
    write_text(tmp_path / "mine.txt", "kept")
    (tmp_path / "b.txt").mkdir()

    def write():
        with atomic_folder(tmp_path) as staging:
            for name in ("a.txt", "b.txt", "c.txt"):
                write_text(staging / name, name)

    with pytest.raises(InputError, match="is a folder"):
        write()
    assert contents(tmp_path) == {"mine.txt": "kept", "b.txt": False}
    (tmp_path / "b.txt").rmdir()
    write()
    assert contents(tmp_path) == {"mine.txt": "kept", "a.txt": "a.txt", "b.txt": "b.txt", "c.txt": "c.txt"}


def test_written_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "plain").write_text("")
    write_text(tmp_path / "ours", "")
    assert os.stat(tmp_path / "ours").st_mode == os.stat(tmp_path / "plain").st_mode


def test_unwritable_places_are_found_beforehand(tmp_path):
    write_text(tmp_path / "file", "")
    for path, folder in ((tmp_path / "file", True), (tmp_path / "file" / "out", True), (tmp_path, False)):
        with pytest.raises(InputError, match="give"):
            check_writable(path, folder)
    check_writable(tmp_path / "new" / "out", folder=True)
    assert contents(tmp_path) == {"file": ""}


@settings(max_examples=40)
@given(scenario=scenarios())
def test_scenario_json_round_trip(scenario):
    copy = scenario_from_json(scenario_to_json(scenario))
    assert copy == scenario
    assert fingerprint(copy) == fingerprint(scenario)


def test_fingerprint_follows_the_windows_problem_alone():
    scenario = load_scenario(hours=24)
    later_rows, first_row = scenario.series.copy(), scenario.series.copy()
    later_rows[24:] += 1
    first_row[0] += 1e-9
    same = [
        {"name": "other", "currency": "EUR"},
        {"series": later_rows},
        {"outages": (Outage("mingtan_1", 24, 30),)},
    ]
    assert {fingerprint(replace(scenario, **change)) for change in same} == {
        fingerprint(scenario.with_units([6, 4]))
    }
    different = [
        {},
        {"series": first_row},
        {"hours": 23},
        {"grid": "merit-order"},
        {"fixed_range": 1},
        {"points": (1, 6)},
        {"fleet": scenario.fleet[1:]},
        {"penalties": Penalties(water_per_mm3=1.0)},
        {"outages": (Outage("linkou_1", 23, 30),)},
        {"plants": scenario.with_units([5, 4]).plants},
    ]
    assert len({fingerprint(replace(scenario, **change)) for change in different}) == len(different)


@pytest.mark.parametrize("options", [{}, {"source": "merchant", "timezone": "Europe/Berlin"}])
def test_result_loads_back_with_one_call(tmp_path, options):
    scenario = load_scenario(hours=12, **options)
    mw = np.random.default_rng(0).normal(0, 150, (12, len(scenario.unit_names)))
    schedule = Schedule.of(scenario, mw, np.ones((12, len(scenario.thermal_names))))
    dataset = validate(scenario, schedule).dataset.assign_attrs(status="time_limit", gap=None, feasible=False)
    save_result(dataset, scenario, tmp_path / "result.nc")
    saved = load_result(tmp_path)
    assert saved.scenario == scenario
    xr.testing.assert_identical(saved.dataset, dataset)
    assert (saved.summary["gap"], saved.summary["feasible"]) == (None, False)
    assert validate(saved.scenario, saved.schedule).cost == saved.summary["cost"]
    assert read_schedule(tmp_path / "result.nc", scenario).to_frame().equals(schedule.to_frame())


def test_foreign_damaged_and_newer_results_are_refused(tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    xr.Dataset(attrs={"psu_format": 99}).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "foreign.nc").read_bytes()[:200])
    for name, message in {
        "foreign.nc": "not saved by",
        "newer.nc": "upgrade",
        "cut.nc": "readable",
        "": "no such",
    }.items():
        with pytest.raises(InputError, match=message):
            load_result(tmp_path / name)


@pytest.mark.parametrize("name", ["taipower", "merchant"])
def test_init_writes_a_scenario_and_never_overwrites(tmp_path, name):
    arguments = ["init", str(tmp_path / "[red]mine"), "--scenario", name]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    toml = tmp_path / "[red]mine" / f"{name}.toml"
    assert load_scenario(toml) == load_scenario(name)
    assert "reservoirs" in json.loads(toml.with_name("scenario.schema.json").read_text())["properties"]
    toml.write_text("edited")
    again = CliRunner().invoke(app, arguments)
    assert (again.exit_code, again.stdout, toml.read_text()) == (2, "", "edited")
    assert again.stderr.startswith(f"error: {toml.parent}: already holds")


def test_printed_text_is_safe():
    assert plain("[bold]a\x1b[2J") == "\\[bold]a\\x1b[2J"
    printed = to_json({"a": np.float64("nan"), "b": np.array([1, np.inf]), "c": np.bool_(True)})
    assert json.loads(printed) == {"a": None, "b": [1, None], "c": True}
