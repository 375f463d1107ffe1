"""A kernel runs whatever state its cache is in."""

import importlib.util
import logging
from pathlib import Path

import numba
import pytest

from psu_env.core import caches

SOURCE = "from psu_env.core.compiling import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch, caplog):
    """Imports a small kernel afresh, as a new process would, and returns what that logged."""
    (tmp_path / "small.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)

    def run():
        caches._say_once.cache_clear()
        caplog.clear()
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "small", module)
        spec.loader.exec_module(module)
        with caplog.at_level(logging.WARNING):
            assert module.twice(21) == 42
        return caplog.text

    return run


def test_compiling_is_announced_and_a_cached_kernel_is_silent(load):
    assert "compiling" in load()
    assert load() == ""


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-200] + bytes(100) + b[-100:]]
)
def test_a_damaged_cache_is_made_anew(load, tmp_path, ending, damage):
    load()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    assert "compiling" in load()
    assert load() == ""


def test_with_nowhere_to_write_it_runs_and_names_the_fix(load, tmp_path, monkeypatch):
    # A file stands where each folder would be, which stops the superuser too.
    for name in ("cache", "__pycache__", "home"):
        Path(tmp_path, name).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert "NUMBA_CACHE_DIR" in load()


def test_a_cache_that_fills_up_only_costs_time(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", full)
    assert "cannot be saved" in load()


def test_a_process_that_never_ends_its_turn_only_costs_time(load, tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl", reason="processes take turns only where files can be locked")
    load()
    monkeypatch.setattr(caches, "LONGEST_WAIT_S", 0.05)
    (lock,) = tmp_path.rglob("*.lock")
    with lock.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)  # which also shows that the first turn has ended
        assert load() == ""


def test_a_kernel_that_another_process_is_compiling_is_waited_for(load, tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl", reason="processes take turns only where files can be locked")
    load()
    (lock,), (index,) = tmp_path.rglob("*.lock"), tmp_path.rglob("*.nbi")
    saved = index.read_bytes()
    index.unlink()
    with lock.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        monkeypatch.setattr(caches.time, "sleep", lambda _: (index.write_bytes(saved), held.close()))
        assert load() == ""
