"""The examples of the pages on files and scenarios load, and those pages name every key and option."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from psu_env import Outage, Reserve, ReserveProduct, load_scenario, read_schedule
from psu_env.files.read_options import ReadOptions
from psu_env.files.scenario.fleet import read_fleet
from psu_env.files.scenario.spec import json_schema

pytestmark = pytest.mark.filterwarnings("error::psu_env.InputWarning")
FILES, SCENARIOS = (
    (Path(__file__).parents[2] / "docs/reference" / page).read_text(encoding="utf-8")
    for page in ("files.md", "scenarios.md")
)


def test_example_tables(tmp_path):
    load, fleet, schedule = (tmp_path / name for name in ("load.csv", "fleet.csv", "schedule.csv"))
    for path, text in zip((load, fleet, schedule), re.findall(r"```csv\n(.*?)```", FILES, re.S), strict=True):
        path.write_text(text)
    assert load_scenario(load=load).series.tolist() == [16483.7, 15671.9]
    assert [unit.mw for unit in read_fleet(fleet, ReadOptions())] == [(636,), (360, 507, 653)]
    assert read_schedule(schedule, load_scenario("merchant")).storage_mw[0].tolist() == [-150, 0, -120.5, 0]


def test_example_scenario(tmp_path):
    *sections, _ = re.findall(r"```toml\n(.*?)```", SCENARIOS, re.S)
    (tmp_path / "small.toml").write_text("\n".join(sections), encoding="utf-8")
    (tmp_path / "prices.csv").write_text("price\n" + "50\n" * 168)
    scenario = load_scenario(tmp_path / "small.toml")
    assert scenario.outages == (Outage("hill_2", 56, 88),)
    assert scenario.reserve == Reserve(
        50.0, 4.0, products=(ReserveProduct("afrr_up", "up", 200.0, 12.0, 4.0),)
    )
    assert len(scenario.reservoirs[1].targets) == 2


def test_every_key_and_option_is_documented():
    schema = json_schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]}
    assert not {key for key in keys if not re.search(rf"[`\[.]{key}[`\]]|\b{key} = ", SCENARIOS)}
    options = {field.name for field in fields(ReadOptions)} - {"given_by", "keys"}
    assert not {option for option in options if f"`{option}`" not in FILES}
