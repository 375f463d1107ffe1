"""Storage counts only water that exists, and that has somewhere to go."""

import pytest
from plant_files import PUMP, written

from psu_env.files.scenario.load import load_plants
from psu_env.scenario.describe import describe

TOP, BOTTOM = 'initial_mm3 = 5\nend = "initial"', 'initial_mm3 = 5\nend = "free"'


def lakes(top_mm3, bottom_mm3, top="", bottom=""):
    return {
        TOP: f'initial_mm3 = {top_mm3}\nend = "initial"\n{top}',
        BOTTOM: f'initial_mm3 = {bottom_mm3}\nend = "free"\n{bottom}',
    }


@pytest.mark.parametrize(
    ("changes", "storage_mm3"),
    [
        (lakes(5, 5), 10),
        (lakes(1, 2), 3),
        (lakes(9, 8), 3),
        (lakes(1, 2, bottom="inflow_m3s = 1"), 10),
        (lakes(1, 2, top="inflow_m3s = 'river.csv'"), 10),
        (lakes(9, 8, bottom="outflow_m3s = 1"), 10),
        (lakes(1, 2, bottom="inflow_m3s = 1") | {PUMP: ""}, 1),  # with no pump, that river stays below
    ],
)
def test_storage_is_the_water_that_can_move(tmp_path, changes, storage_mm3):
    (tmp_path / "river.csv").write_text("inflow_m3s\n0\n2\n")
    changes = changes | {"efficiency = [[0.8, 0.9], [0.8, 0.85]]": "power_mw = [[90, 180], [90, 225]]"}
    (figures,) = describe(load_plants(source=written(tmp_path, changes)))
    assert figures.storage_mm3 == storage_mm3
    assert figures.storage_mwh == pytest.approx(storage_mm3 * 1e6 / 3600 * 2.25)  # 2.25 MW for each m³/s
