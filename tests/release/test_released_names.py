"""Every released name takes its released arguments, and every command its released flags."""

import importlib
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from release_record import flags, parameters

SURFACES = [json.loads(file.read_text()) for file in Path(__file__).parent.glob("saved*/surface.json")]
NAMES = [(*key.split(":"), released) for each in SURFACES for key, released in each["names"].items()]
NEEDS = {"psu_env.sb3": ("stable_baselines3", "sb3"), "baselines.offline": ("minari", "minari")}
# CHANGELOG.md gives the upgrade step for each.
REMOVED_FIELDS = {"Result": {"bound_with_kept_storage"}}


@pytest.mark.parametrize("module_name", sorted({module_name for module_name, _, _ in NAMES}))
def test_released_names_take_their_released_arguments(module_name):
    if module_name in NEEDS:
        package, extra = NEEDS[module_name]
        pytest.importorskip(package, reason=f"needs the {extra} extra")
    module = importlib.import_module(module_name)
    for name, released in [each[1:] for each in NAMES if each[0] == module_name]:
        assert name in module.__all__
        value = getattr(module, name)
        attributes = {*dir(value), *(f.name for f in (fields(value) if is_dataclass(value) else ()))}
        assert set(released.get("fields", ())) - REMOVED_FIELDS.get(name, set()) <= attributes, name
        was, now = released.get("parameters", {}), parameters(value)
        assert set(was) <= set(now), name
        by_position = [parameter for parameter in was if was[parameter]]
        assert [parameter for parameter in now if now[parameter]][: len(by_position)] == by_position, name


def test_commands_take_their_released_flags():
    now = flags()
    assert len(SURFACES) == 2
    for surface in SURFACES:
        for command, released in surface["flags"].items():
            assert set(released) <= set(now[command]), command
