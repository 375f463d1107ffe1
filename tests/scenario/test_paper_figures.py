"""The built-in plant against the figures of Chen, Chen and Luh."""

from dataclasses import replace

import numpy as np
import pytest
from round_numbers import play

from psu_env import load_scenario

STEP_RATIOS = [
    [3.22, 3.34, 3.43, 3.44, 3.45, 3.46],
    [3.27, 3.39, 3.48, 3.49, 3.50, 4.12],
    [3.37, 3.49, 3.58, 3.59, 3.60, 5.14],
]
POWERS_MW = [
    [135.24, 148.58, 165.91, 186.88, 211.88, 259.63],
    [136.52, 149.89, 167.30, 188.40, 213.42, 261.57],
    [139.86, 153.46, 171.20, 192.73, 218.11, 266.46],
]


@pytest.fixture(scope="module")
def hour():
    return load_scenario("taipower", grid="merit-order", hours=1)


def first_unit(scenario, power_mw):
    return play(scenario, [power_mw] + [0] * 9).dataset.isel(hour=0, unit=0, plant=0)


@pytest.mark.parametrize("index", range(3))
def test_tables_v_and_vi_follow_from_the_curves(hour, index):
    power_mw, discharge_m3s = hour.curve(hour.plants[0].unit_types[0], index)
    assert power_mw == pytest.approx(POWERS_MW[index], abs=0.02)
    ratios = np.diff(power_mw, prepend=0) / np.diff(discharge_m3s, prepend=0)
    assert ratios == pytest.approx(STEP_RATIOS[index], abs=0.02)
    fixed = replace(hour, fixed_range=index + 1)
    assert [first_unit(fixed, mw).discharge_m3s.item() for mw in power_mw] == pytest.approx(discharge_m3s)


@pytest.mark.parametrize(
    ("upper_m", "lower_m", "head_m", "head_range"), [(746.6, 360, 386.6, 1), (748, 345, 403, 3)]
)
def test_the_readings_of_figure_6(hour, upper_m, lower_m, head_m, head_range):
    levels = zip(hour.reservoirs, (upper_m, lower_m, 440), strict=True)
    reservoirs = tuple(replace(r, initial_mm3=float(r.volume_at(level_m))) for r, level_m in levels)
    played = first_unit(replace(hour, reservoirs=reservoirs), 0)
    assert (played.head_m.item(), played.head_range.item()) == (pytest.approx(head_m), head_range)


def test_the_worked_hour(hour):
    generating, pumping = first_unit(hour, 200), first_unit(hour, -264)
    assert generating.level_m.values[0, :2] == pytest.approx([746.6, 360.0033], abs=1e-4)
    assert (generating.head_m.item(), generating.head_range.item()) == (pytest.approx(386.5967, abs=1e-4), 1)
    assert generating.discharge_m3s.item() == pytest.approx(60.9553, abs=1e-4)
    assert np.diff(generating.volume_mm3, axis=0)[0] == pytest.approx([-0.219439, 0.219439, 0], abs=1e-6)
    assert np.diff(pumping.volume_mm3, axis=0)[0] == pytest.approx([0.231792, -0.231792, 0], abs=1e-9)
    most = first_unit(replace(hour, fixed_range=2), 300)
    assert (most.power_mw.item(), most.discharge_m3s.item()) == pytest.approx((261.576, 75.6))


def test_the_recorded_week_with_idle_plants(shared_data):
    load = shared_data / "taipower" / "week_2016-12-17.csv"
    report = play(load_scenario("taipower", grid="merit-order", load=load))
    assert report.feasible and round(report.cost) == 4_202_805_009
