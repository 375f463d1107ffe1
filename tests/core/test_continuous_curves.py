"""Narrow head ranges against a plain simulator of curves that vary continuously with head."""

import numpy as np
import pytest

from baselines import milp
from psu_env import load_scenario

HEADS_M = {"mingtan": (385, 395, 405), "takuan2": (302, 312, 322)}


def follow(measured, planned_mw):
    """Power by [hour, unit] and volume by [hour, reservoir]. `measured` holds a curve for each head."""
    lakes = {lake.name: lake for lake in measured.reservoirs}
    volume_mm3 = {name: lake.initial_mm3 for name, lake in lakes.items()}
    powers, volumes = [], []
    for hour, requests_mw in enumerate(map(iter, planned_mw)):
        level_m = {n: np.interp(volume_mm3[n], lake.volume_mm3, lake.level_m) for n, lake in lakes.items()}
        powers.append([])
        for plant in measured.plants:
            (kind,), head_m = plant.unit_types, level_m[plant.upper] - level_m[plant.lower]
            curve_mw, curve_m3s, (pump_mw, pump_m3_per_mwh) = (
                [np.interp(head_m, HEADS_M[plant.name], column) for column in np.transpose(table)]
                for table in (
                    kind.power_mw,
                    kind.discharge_m3s,
                    np.transpose([kind.pump_mw, kind.pump_m3_per_mwh]),
                )
            )
            for _ in range(kind.count):
                mw, down_m3 = next(requests_mw), 0.0
                if mw > 0:
                    mw = np.clip(mw, curve_mw[0], curve_mw[-1])
                    down_m3 = 3600 * np.interp(mw, curve_mw, curve_m3s)
                elif mw < 0:
                    mw, down_m3 = -pump_mw, -pump_mw * pump_m3_per_mwh
                volume_mm3[plant.upper] -= down_m3 / 1e6
                volume_mm3[plant.lower] += down_m3 / 1e6
                powers[-1].append(mw)
        for name, lake in lakes.items():
            volume_mm3[name] += 0.0036 * measured.in_window(lake.inflow_m3s - lake.outflow_m3s)[hour]
        volumes.append(list(volume_mm3.values()))
    return np.array(powers), np.array(volumes)


def errors(grid, effort):
    """The largest differences, as shares of a unit's rating and of a usable volume."""
    measured, result = (
        load_scenario("taipower"),
        milp.solve(load_scenario("taipower-smooth", grid=grid), effort=effort),
    )
    planned_mw, planned_mm3 = result.schedule.storage_mw, result.dataset.volume_mm3.values[1:]
    assert len(np.unique(result.dataset.head_range)) > 8
    power_mw, volume_mm3 = follow(measured, planned_mw)
    usable_mm3 = [lake.usable_mm3 for lake in measured.reservoirs]
    return (np.abs(power_mw - planned_mw) / measured.ratings_mw).max(), (
        np.abs(volume_mm3 - planned_mm3) / usable_mm3
    ).max()


@pytest.mark.slow
def test_a_plan_on_narrow_ranges_holds_on_continuous_curves():
    power_error, volume_error = errors("market", effort=1)
    assert power_error <= 0.005 and volume_error <= 0.02
