"""A plan on narrow ranges, followed on continuous curves by a simulator that shares no code with ours."""

import tomllib

import numpy as np
import pytest

from baselines import milp
from psu_env import load_scenario
from psu_env.files.scenario.built_in import built_in_path

FILE = tomllib.loads(built_in_path("taipower-smooth").read_text(encoding="utf-8"))


def at_head(plant, values, head_m):
    return np.array([np.interp(head_m, plant["heads_m"], by_head) for by_head in np.atleast_2d(values.T)])


def followed(plan_mw):
    """Each unit's MW in each hour, and each reservoir's volume at the hour's end."""
    lakes = {lake["name"]: lake for lake in FILE["reservoirs"]}
    volumes = {name: lake["initial_mm3"] for name, lake in lakes.items()}
    units = [plant for plant in FILE["plants"] for _ in range(plant["units"])]
    powers_mw, volumes_mm3 = np.zeros_like(plan_mw), []
    for hour, asked_mw in enumerate(plan_mw):
        levels = {
            name: np.interp(volumes[name], lake["volume_mm3"], lake["level_m"])
            for name, lake in lakes.items()
        }
        for unit in np.flatnonzero(asked_mw):
            plant = units[unit]
            head_m = levels[plant["upper"]] - levels[plant["lower"]]
            if asked_mw[unit] > 0:
                flows = np.array(plant["discharge_m3s"])
                curve_mw = at_head(plant, flows * plant["mw_per_m3s"], head_m)
                mw = np.clip(asked_mw[unit], curve_mw[0], curve_mw[-1])
                down_m3 = 3600 * np.interp(mw, curve_mw, at_head(plant, flows, head_m))
            else:
                mw = -np.interp(head_m, plant["heads_m"], plant["pump_mw"])
                down_m3 = mw * np.interp(head_m, plant["heads_m"], plant["pump_m3_per_mwh"])
            powers_mw[hour, unit] = mw
            volumes[plant["upper"]] -= down_m3 / 1e6
            volumes[plant["lower"]] += down_m3 / 1e6
        volumes_mm3.append(list(volumes.values()))
    return powers_mw, np.array(volumes_mm3)


def errors(name, grid):
    """The largest in any hour: of a unit's rating, and of a usable volume."""
    scenario = load_scenario(name, grid=grid)
    result = milp.solve(scenario, effort=0.5, without_storage=False)
    plan_mw, planned_mm3 = result.schedule.storage_mw, result.report.dataset["volume_mm3"].values[1:]
    assert result.report.feasible and (plan_mw > 0).sum() > 100 and (plan_mw < 0).sum() > 100
    power_mw, volume_mm3 = followed(plan_mw)
    usable_mm3 = [reservoir.usable_mm3 for reservoir in scenario.reservoirs]
    return (np.abs(power_mw - plan_mw) / scenario.ratings_mw).max(), (
        np.abs(volume_mm3 - planned_mm3) / usable_mm3
    ).max()


@pytest.mark.slow
def test_a_smooth_plan_holds_on_continuous_curves_and_a_stepped_one_does_not():
    of_rating, of_volume = errors("taipower-smooth", "market")
    assert of_rating <= 0.005 and of_volume <= 0.02
    assert errors("taipower", "market")[0] > 0.005
