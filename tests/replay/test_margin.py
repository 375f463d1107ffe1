"""A schedule played from starting levels that are a little off. A metre is one Mm³ here."""

import numpy as np
import pytest
from round_numbers import build, m3s, plant, unit_type

from psu_env import InputError, Schedule, Target, validate


def judged(scenario, mw, margin_m=0.05):
    return validate(scenario, Schedule.of(scenario, np.reshape(mw, (-1, 1))), level_margin=margin_m)


def test_the_worst_start_is_reported():
    scenario = build(top={"initial_mm3": 0.12})
    assert judged(scenario, 100, 0.019).feasible
    report = judged(scenario, 100)
    assert [event.rule for event in report.violations] == ["volume_limit"]
    assert report.level_offsets_m["top"] == -0.05 and report.cost == pytest.approx(-600)
    assert report.to_dict()["starts_tried"] == 1 + 4 + 50 and 2 < report.starts_failed < 30


@pytest.mark.parametrize(
    ("top", "feasible"),
    [
        ({"end": 4.9, "end_tolerance_mm3": 0}, True),
        ({"end": 4.89, "end_tolerance_mm3": 0}, False),
        ({"end": "initial", "end_tolerance_mm3": 0.1}, True),
        ({"targets": (Target(4.9, 4.9, (1,)),)}, True),
        ({"targets": (Target(4.88, 4.92, (1,)),)}, False),
        ({"targets": (Target(4.88, 4.92, (1,), is_point=True),)}, True),
        ({"targets": (Target(min_mm3=4.85, hours=(1,)),)}, True),
    ],
)
def test_end_and_point_targets_widen_by_the_margin_and_bands_do_not(top, feasible):
    assert judged(build(top=top), 100).feasible == feasible


@pytest.mark.parametrize(("heads_m", "feasible"), [((), False), ((390, 410), True)])
def test_only_a_smooth_plant_may_be_one_range_off(heads_m, feasible):
    kind = unit_type(
        discharge_m3s=((m3s(0.1),),) * 2,
        power_mw=((99.6,), (100,)),
        pump_mw=(100, 100),
        pump_m3_per_mwh=(800, 800),
    )
    scenario = build(
        plants=[plant(unit_types=(kind,), head_edges_m=(399.95,), heads_m=heads_m, head_at="start")]
    )
    assert judged(scenario, 100, 0).feasible and judged(scenario, 100).feasible == feasible


def test_a_margin_must_be_a_distance():
    with pytest.raises(InputError, match="level_margin is -1"):
        judged(build(), 0, -1)
