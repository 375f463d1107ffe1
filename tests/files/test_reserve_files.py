"""Reserve products in scenario files, schedules, plans and saved results."""

import numpy as np
import pytest
from round_numbers import with_products

from psu_env import InputError, InputWarning, Schedule, read_schedule, validate, write_schedule
from psu_env.files.results import load_result, save_result
from psu_env.report import write_report
from psu_env.report.plan import write_plan

SCENARIO = with_products([20.0] * 3)
SCHEDULE = Schedule.of(SCENARIO, [[70.0], [60.0], [75.0]], reserve_mw=[[25, 7], [25, 0], [25, 10]])


@pytest.mark.parametrize("name", ["schedule.csv", "schedule.xlsx", "plan.csv", "plan.xlsx", "result.nc"])
def test_every_file_of_a_result_reads_back_with_its_reserve(tmp_path, name):
    report, path = validate(SCENARIO, SCHEDULE), tmp_path / name
    if name.startswith("schedule"):
        write_schedule(SCHEDULE, path)
    elif name.startswith("plan"):
        write_plan(report.dataset, path)
    else:
        save_result(report.dataset, SCENARIO, path)
        assert load_result(path).scenario == SCENARIO
        assert load_result(path).schedule.reserve_mw.tolist() == SCHEDULE.reserve_mw.tolist()
    again = validate(SCENARIO, read_schedule(path, SCENARIO))
    assert (again.feasible, again.cost) == (True, pytest.approx(report.cost))


def test_a_product_with_no_column_is_not_held_and_a_misspelt_one_is_refused(tmp_path):
    path = tmp_path / "schedule.csv"
    path.write_text("hour;P.Lower [kW];p_1\n0;5000;70\n1;;70\n2;1000;70\n")
    with pytest.warns(InputWarning, match="converted kW"):
        delivered = validate(SCENARIO, path).delivered
    assert np.array_equal(delivered.reserve_mw, [[0, 5], [0, 0], [0, 1]])
    path.write_text("hour,p_1,p.lwer\n0,70,5\n1,70,5\n2,70,5\n")
    with pytest.raises(InputError, match=r"'p.lwer'.*its columns of reserve are 'p.raise'"):
        read_schedule(path, SCENARIO)


def test_the_report_names_what_each_product_earns(tmp_path):
    write_report(validate(SCENARIO, SCHEDULE).dataset, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Reserve earns 750.00 EUR from raise, 51.00 EUR from lower." in page
    assert "Reserve products" in page
