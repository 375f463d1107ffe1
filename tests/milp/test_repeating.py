"""Under an effort a solve repeats, and it leaves nothing behind."""

import random
import sys
import threading
import time

import numba
import numpy as np
import pytest

from baselines import milp
from baselines.milp import scheduler
from psu_env import load_scenario


def outcome(result):
    schedule = result.schedule
    committed = None if schedule.thermal_on is None else schedule.thermal_on.tobytes()
    figures = result.cost, result.bound, result.cost_without_storage, result.bound_without_storage
    return *figures, result.stop_reason, schedule.storage_mw.tobytes(), committed


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "effort"), [("commitment", 1.5), ("merit-order", 0.4), ("market", 0.4)])
def test_one_effort_and_seed_give_one_result_whatever_the_threads_and_the_load(monkeypatch, grid, effort):
    scenario = load_scenario("taipower", grid=grid, start=48, hours=24)
    first = milp.solve(scenario, effort=effort, gap=0, seed=3, threads=1)
    assert first.stop_reason == "effort" and first.saving > 0

    submit, delays = scheduler.ThreadPoolExecutor.submit, random.Random(0)

    def held_up(pool, run):
        delay_s = 0.05 * delays.random() ** 8
        return submit(pool, lambda: time.sleep(delay_s) or run())

    monkeypatch.setattr(scheduler.ThreadPoolExecutor, "submit", held_up)
    assert outcome(milp.solve(scenario, effort=effort, gap=0, seed=3, threads=2)) == outcome(first)


@pytest.mark.parametrize(
    ("limits", "reason", "status"),
    [
        ({"effort": 50, "gap": 0.5}, "gap", "within_gap"),
        ({"effort": 0.01, "gap": 0}, "effort", "time_limit"),
        ({"time_limit": 0.001, "gap": 0}, "time", "time_limit"),
        ({"time_limit": 0.001, "effort": 1000, "gap": 0}, "time", "time_limit"),
    ],
)
def test_a_solve_says_why_it_stopped_and_leaves_the_process_as_it_was(limits, reason, status):
    def process():
        return (
            set(threading.enumerate()),
            sys.getswitchinterval(),
            numba.config.NUMBA_NUM_THREADS,
            np.geterr(),
        )

    scenario, before = load_scenario("taipower", grid="market", hours=48), process()
    result = milp.solve(scenario, **limits)
    assert (result.stop_reason, result.to_dict()["stop_reason"], result.status) == (reason, reason, status)
    assert process() == before


def test_a_fault_in_the_callers_progress_leaves_no_thread():
    def broken(step):
        if step.phase != "compiling":
            raise ZeroDivisionError

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        milp.solve(load_scenario("taipower", hours=24), 600, gap=0, progress=broken)
    assert set(threading.enumerate()) == before
