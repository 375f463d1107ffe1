"""One declaration gives a field its key, its schema, its check and its JSON form."""

import subprocess
import sys
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pytest
from round_numbers import build

from psu_env import InputError, Outage, Reserve, Scenario, Schedule, Target, load_scenario
from psu_env.files.scenario.sections import fields_from, keys_of, series_files
from psu_env.scenario.checks.declarations import field_mistakes
from psu_env.scenario.fields import About, Series, declared, part_classes, replaced_at, series_in


@dataclass(frozen=True)
class Gate:
    name: Annotated[str, About("A label.")]
    flow_m3s: Annotated[Series, About("What passes.", "m³/s", least=0)] = 0.0
    side: Annotated[Literal["left", "right"], About("Where it is.")] = "left"


@dataclass(frozen=True)
class Weir:
    height_m: Annotated[float, About("To the crest.", "m", least=1, most=30)] = 5.0
    gates: Annotated[tuple[Gate, ...], About("Its gates.")] = ()


def test_a_new_part_needs_only_its_declaration():
    section = keys_of(Weir)
    assert section.model_json_schema()["properties"]["height_m"] == {
        "description": "To the crest. [m]",
        "title": "Height M",
        "type": "number",
        "default": 5.0,
        "minimum": 1,
        "maximum": 30,
    }
    gates = [{"name": "a", "flow_m3s": 2}, {"name": "b", "flow_m3s": "b.csv", "side": "right"}]
    stated = section.model_validate({"gates": gates})
    weir = Weir(**fields_from(stated, Weir))
    assert weir == Weir(5.0, (Gate("a", 2.0), Gate("b", 0.0, "right")))
    path = "gates", 1, "flow_m3s"
    assert list(series_files(stated, Weir)) == [(path, "gate 'b': flow_m3s", "b.csv")]
    assert dict(series_in(replaced_at(weir, path, 7.0))) == {("gates", 0, "flow_m3s"): 2.0, path: 7.0}
    assert list(field_mistakes(weir)) == []
    assert list(field_mistakes(Weir(31, (Gate("a", np.array([1.0, -1.0]), "rigth"),)), rows=2)) == [
        "height_m is 31; give a value from 1 to 30",
        "gate 'a': flow_m3s, row 1 is -1; give 0 or more",
        "gate 'a': side is 'rigth'; did you mean 'right'?",
    ]


def test_a_field_must_be_declared():
    @dataclass
    class Bare:
        height_m: float = 1.0

    with pytest.raises(TypeError, match=r"declare Bare\.height_m"):
        declared(Bare)


PATHS = {
    "Scenario": (),
    "Reservoir": ("reservoirs", 0),
    "Target": ("reservoirs", 0, "targets", 0),
    "Plant": ("plants", 0),
    "UnitType": ("plants", 0, "unit_types", 0),
    "ThermalUnit": ("fleet", 0),
    "Outage": ("outages", 0),
    "Reserve": ("reserve",),
    "Penalties": ("penalties",),
}


def test_every_declared_number_is_checked_in_a_scenario():
    scenario = replace(load_scenario(hours=2), reserve=Reserve(), outages=(Outage("mingtan_1", 0, 1),))
    scenario = replaced_at(scenario, ("reservoirs", 0, "targets"), (Target(1.0, daily_at=0),))
    checked = 0
    for part in {part for part in part_classes(Scenario) if part.__name__ in PATHS}:
        for field in declared(part):
            if float in field.types or int in field.types:
                below = [] if field.about.least is None else [int(field.about.least) - 1]
                for wrong in (float("nan"), [1], *below):
                    with pytest.raises(InputError, match=f"{field.key} is "):
                        replaced_at(scenario, (*PATHS[part.__name__], field.name), wrong)
                    checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reserve": 500}, "reserve: its type is int; give a Reserve"),
        ({"outages": Outage("p_1", 0, 1)}, "give a tuple"),
        ({"step_min": 7}, "give 5, 10, 15, 20, 30 or 60"),
        ({"grid": "markt"}, "did you mean 'market'"),
    ],
)
def test_a_wrong_type_is_refused_in_words(change, message):
    with pytest.raises(InputError, match=message):
        replace(build([1, 2]), **change)


def test_after_knows_a_schedule_without_another_import():
    program = "import psu_env.replay.schedule as s, psu_env.scenario.definition as d\n"
    program += "assert s.Schedule in d.left_after.registry"
    subprocess.run([sys.executable, "-c", program], check=True)
    scenario = build([1, 2])
    assert scenario.after(Schedule.idle(scenario), 0).hours == 2
    with pytest.raises(InputError, match="is a str; give a Schedule"):
        scenario.after("plan.csv", 0)
