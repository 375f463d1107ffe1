"""A scenario stays as it was made, and refuses a wrong call in its own words."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from round_numbers import build, plant

from psu_env import InputError, Penalties, Reserve, load_scenario


def test_a_scenario_does_not_change_with_what_it_was_made_from():
    frame = pd.DataFrame({"price": [10.0, 20.0], "time": pd.date_range("2030-01-01", periods=2, freq="h")})
    backing, edges_m = np.array([1.0, 2.0]), []
    view = backing[:]
    view.flags.writeable = False
    scenario = replace(
        build([0, 0], top={"inflow_m3s": view}, plants=[plant(head_edges_m=edges_m)], reserve=Reserve(view)),
        series=frame["price"].to_numpy(),
        series_time=frame["time"].to_numpy(),
    )
    before = hash(scenario)
    frame.loc[0, "price"], frame.loc[0, "time"], backing[0] = 99.0, pd.Timestamp("1999-01-01"), 99.0
    edges_m.append(400.0)
    assert hash(scenario) == before and scenario.series[0] == 10 and scenario.plants[0].ranges == 1
    with pytest.raises(ValueError, match="WRITEABLE"):
        scenario.series.flags.writeable = True
    assert scenario.window(1, 1).series is scenario.series


def test_rows_outside_the_window_do_not_change_its_penalties():
    short, long = (build(prices, penalties=Penalties()).window(0, 2) for prices in ([10, 40], [10, 40, 900]))
    assert short.penalty_prices == long.penalty_prices


@pytest.mark.parametrize("units", [[4], 4, (1, 2, 3)])
def test_with_units_needs_a_number_for_each_plant(units):
    with pytest.raises(InputError, match=r"a number for each of its 2 plants \(mingtan, takuan2\)"):
        load_scenario("taipower").with_units(units)
