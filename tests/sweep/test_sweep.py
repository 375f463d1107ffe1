import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from baselines.sweep import Failure, ResultOf, fingerprint, run, run_cases
from psu_env import InputError, load_scenario


def adder():
    """Nested, so that it travels by value to workers that cannot import this file."""

    def add(*terms):
        if "die" in terms:
            os._exit(3)
        return sum(-100 if isinstance(term, Failure) else term for term in terms)

    return add


@pytest.mark.parametrize("workers", [1, 2])
def test_cases_chain_and_a_failure_loses_nothing_else(workers, tmp_path):
    cases = {
        "last": (ResultOf("middle"), ResultOf("first"), 100),
        "middle": (ResultOf("first"), 10),
        "first": (np.int64(1),),
        "bad": ("text",),
        "after bad": (ResultOf("bad"), 1),
    }
    seen = {}
    results = run_cases(adder(), cases, store=tmp_path, workers=workers, on_done=seen.__setitem__)
    assert list(results) == list(cases) and seen == results
    assert "TypeError" in str(results.pop("bad"))
    assert results == {"last": 112, "middle": 11, "first": 1, "after bad": -99}
    assert {json.loads(file.read_text())["key"] for file in tmp_path.iterdir()} == set(results)


def test_a_dead_process_or_an_argument_that_cannot_travel_fails_only_its_case():
    cases = {"a": (1,), "dies": ("die",), "b": (ResultOf("a"), 2), "lock": (threading.Lock(),)}
    results = run_cases(adder(), cases, workers=2)
    assert (results["a"], results["b"]) == (1, 3)
    assert "died" in results["dies"].error and "pickle" in results["lock"].error


def test_an_interrupted_sweep_resumes_and_redoes_a_damaged_record(tmp_path):
    calls = []

    def double(number):
        calls.append(number)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return (2 * number,)

    cases = {f"../{number}": (number,) for number in range(4)}
    with pytest.raises(KeyboardInterrupt):
        run_cases(double, cases, store=tmp_path, workers=1)
    (tmp_path / run._file_name("../1")).write_text('{"format": 1, "ke')
    assert list(run_cases(double, cases, store=tmp_path, workers=1).values()) == [[0], [2], [4], [6]]
    assert calls == [0, 1, 2, 1, 2, 3]


def test_an_interrupt_does_not_wait_for_running_cases(tmp_path):
    def interrupt(key, result):
        raise KeyboardInterrupt

    cases = {"endless": (1e6,), "quick": (0,)}
    with pytest.raises(KeyboardInterrupt):
        run_cases(time.sleep, cases, store=tmp_path, workers=2, on_done=interrupt)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ({"a": (ResultOf("b"),)}, {}, "no such case"),
        ({"a": (ResultOf("b"),), "b": (ResultOf("a"),)}, {}, "each other"),
        ({"a": (1,)}, {"workers": 0}, "1 or more"),
        ({"a": (1,)}, {"store": Path(__file__)}, "is a file"),
    ],
)
def test_bad_sweeps_are_refused(cases, options, message):
    with pytest.raises(InputError, match=message):
        run_cases(abs, cases, **options)


def test_a_fingerprint_does_not_outlive_a_change_of_the_code(monkeypatch):
    before = fingerprint(1)
    monkeypatch.setattr(run, "code_version", lambda: "edited")
    assert fingerprint(1) != before


def test_a_fingerprint_follows_content():
    scenario = load_scenario("taipower")
    assert fingerprint(scenario, 1) == fingerprint(load_scenario("taipower"), 1) != fingerprint(scenario, 2)
    assert fingerprint(scenario) != fingerprint(replace(scenario, series=scenario.series + 1e-6))


def test_a_cluster_finishes_when_one_of_two_workers_is_stopped(tmp_path):
    distributed = pytest.importorskip("distributed")
    marks = tmp_path / "marks"
    marks.mkdir()

    def wait_for_the_stop(number):
        (marks / str(os.getpid())).touch()
        while not (tmp_path / "stopped").exists():
            time.sleep(0.02)
        return [number, os.getpid()]

    def stop_one_when_both_are_busy():
        deadline = time.monotonic() + 120
        while len(list(marks.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
        workers[0].kill()
        workers[0].wait()
        (tmp_path / "stopped").touch()

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=stop_one_when_both_are_busy, daemon=True).start()
            cases = {str(number): (number,) for number in range(6)} | {"chained": (ResultOf("0"),)}
            store = tmp_path / "store"
            results = run_cases(wait_for_the_stop, cases, store=store, scheduler=cluster.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    survivor = workers[1].pid
    assert {int(mark.name) for mark in marks.iterdir()} == {worker.pid for worker in workers}
    assert results.pop("chained") == [[0, survivor], survivor]
    assert results == {str(number): [number, survivor] for number in range(6)}
    assert len(list(store.iterdir())) == 7


def test_a_worker_with_other_code_is_refused_and_nothing_of_it_is_stored(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(run, "code_version", lambda: "a later release")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as cluster,
        pytest.raises(InputError, match="install the same versions"),
    ):
        run_cases(abs, {"a": (-1,)}, store=tmp_path, scheduler=cluster.scheduler_address)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("platform", "workers"), [("win32", 61), ("linux", 128)])
def test_a_pool_on_windows_has_no_more_workers_than_it_allows(monkeypatch, platform, workers):
    monkeypatch.setattr(run, "sys", SimpleNamespace(platform=platform))
    with run._process_pool(128) as pool:  # it starts no process until it is given work
        assert pool._max_workers == workers
