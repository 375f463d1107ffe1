"""A schedule's thermal outputs outlast an edit, a repair, a tolerance and a workbook."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import COAL, GAS, build, with_products

from baselines.repair import repair
from baselines.repair.tolerance import validate_within
from psu_cli.findings import repair_fields
from psu_cli.stepper.session import Session
from psu_env import Schedule, read_schedule, validate
from psu_env.report.plan import write_plan

FREE = build([300] * 4, grid="commitment")
SLOW = replace(FREE, fleet=(replace(COAL, ramp_up_mw_h=60, ramp_down_mw_h=30), GAS))


def planned(scenario, storage_mw=(0, 0, 0, 0), thermal_mw=((150, 150),) * 4):
    """At least cost, coal would give 200 MW."""
    return Schedule.of(scenario, np.reshape(storage_mw, (4, 1)), np.ones((4, 2))).with_thermal_mw(thermal_mw)


@pytest.mark.parametrize(
    ("scenario", "coal_mw"), [(FREE, [150, 200, 150, 150]), (SLOW, [150, 200, 200, 200])]
)
def test_an_edit_dispatches_only_the_steps_that_it_must(scenario, coal_mw):
    session = Session(scenario, planned(scenario))
    assert session.edit(range(1, 2), 0, 50.0).new_count == 0
    assert session.now.trajectory.thermal_mw[:, 0].tolist() == coal_mw


@pytest.mark.parametrize("scenario", [FREE, SLOW])
def test_a_repair_keeps_the_outputs_that_fit(scenario):
    given = planned(scenario, (0, 10, 0, 0), [(150, 150), (150, 150), (150, 150), (150, 140)])
    found = repair(scenario, given, effort=0.3, threads=1)
    assert found.report.feasible
    assert found.schedule.thermal_mw.tolist() == [[150, 150]] * 3 + [[200, 100]]
    assert repair_fields(found, given)["changed_thermal_mwh"] == pytest.approx(90)


def test_a_repair_says_that_it_changed_the_reserve():
    scenario = with_products([10] * 3)
    given = Schedule.of(scenario, [[80]] * 3, None, [[40, 0]] * 3)
    found = repair(scenario, given, effort=0.3, threads=1)
    assert repair_fields(found, given)["changed_reserve_mwh"] == pytest.approx(60, abs=0.01)


def test_a_tolerance_holds_for_the_outputs_too():
    rounded = planned(FREE, thermal_mw=[(150, 150)] * 3 + [(150.3, 150)])
    report = validate_within(FREE, rounded, 0.5, effort=3)
    assert report.feasible and np.abs(report.delivered.thermal_mw - rounded.thermal_mw).max() <= 0.5 + 1e-6
    wrong = planned(FREE, thermal_mw=[(150.3, 150)] * 3 + [(150, 100)])
    assert not validate_within(FREE, wrong, 0.5, effort=3).feasible


def test_a_workbooks_sheet_by_unit_has_the_outputs(tmp_path):
    write_plan(validate(FREE, planned(FREE)).dataset, tmp_path / "plan.xlsx")
    assert read_schedule(tmp_path / "plan.xlsx", FREE, sheet="units").thermal_mw.tolist() == [[150, 150]] * 4
