"""A kernel runs whatever state its cache is in, is never stale, and leaves its package's folder alone."""

import importlib.util
import logging
import os
import shutil
import sys
import time

import numba
import platformdirs
import pytest

from psu_env.core import kernel_cache

HELPERS = """
from psu_env.core.compiling import inlined
FACTOR = 2

@inlined
def inner(x):
    return FACTOR * x

@inlined
def outer(x):
    return inner(x) + 0

def unused():
    return 1
"""
KERNEL = """
from psu_env.core.compiling import kernel
from small_helpers import outer

@kernel
def twice(x):
    return outer(x)
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "small_helpers.py").write_text(HELPERS)
    (folder / "small.py").write_text(KERNEL)
    return folder


@pytest.fixture
def load(package, tmp_path, monkeypatch, caplog):
    """Imports a small kernel afresh, as a new process would, and returns what that logged."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / "home" / name)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(expected=42, package=package):
        kernel_cache._say_once.cache_clear()
        caplog.clear()
        for name in ("small_helpers", "small"):
            spec = importlib.util.spec_from_file_location(name, package / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        with caplog.at_level(logging.WARNING):
            assert module.twice(21) == expected
        assert sorted(file.name for file in package.iterdir()) == ["small.py", "small_helpers.py"]
        return caplog.text

    return run


def test_compiling_is_announced_and_a_cached_kernel_is_loaded_in_silence(load):
    assert "compiling" in load()
    assert load() == ""
    assert sys.modules["small"].twice.machine_code._cache.dispatcher.stats.cache_hits


def test_the_same_code_installed_in_another_place_compiles_nothing(load, package, tmp_path):
    load()
    for place in (shutil.copytree(package, tmp_path / "elsewhere"), package):
        assert load(package=place) == ""
        assert not sys.modules["small"].twice.machine_code._cache.dispatcher.stats.cache_misses


def test_other_users_of_numba_keep_their_cache_folder(load, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    load()
    assert str(tmp_path / "chosen") == numba.config.CACHE_DIR
    assert list((tmp_path / "chosen" / "psu-env").rglob("*.nbc"))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("FACTOR = 2", "FACTOR = 3", 63), ("FACTOR * x", "FACTOR + x", 23), ("+ 0", "+ 1", 43)],
)
def test_a_change_to_a_helper_in_another_file_is_compiled(load, package, old, new, expected):
    load()
    (package / "small_helpers.py").write_text(HELPERS.replace(old, new))
    assert "compiling" in load(expected)


def test_a_change_to_code_that_the_kernel_does_not_use_compiles_nothing(load, package):
    load()
    (package / "small_helpers.py").write_text("# A comment\n" + HELPERS.replace("return 1", "return 5"))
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


def test_a_damaged_cache_that_cannot_be_deleted_is_not_loaded(load, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    load()
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(b"")
    monkeypatch.setattr(kernel_cache.shutil, "rmtree", refuse)
    assert "cannot be saved" in load()


def test_with_nowhere_to_write_it_runs_and_names_the_fix(load, tmp_path):
    (tmp_path / "home").touch()  # a file stands where the folder would be, which stops the superuser too
    assert "NUMBA_CACHE_DIR" in load()


def test_a_cache_that_fills_up_only_costs_time(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert "cannot be saved" in load()


def test_compiled_code_is_deleted_once_it_has_long_been_unused(load, package, tmp_path):
    def age_all():
        for folder in (tmp_path / "home").glob("*/kernels/*"):
            os.utime(folder, (time.time() - (kernel_cache.UNUSED_DAYS + 1) * 24 * 3600,) * 2)

    def kept_after_compiling(factor):
        (package / "small_helpers.py").write_text(HELPERS.replace("FACTOR = 2", f"FACTOR = {factor}"))
        load(21 * factor)
        return len(list(tmp_path.rglob("*.nbc")))

    load()
    age_all()
    load()  # in use again
    assert kept_after_compiling(3) == 2
    age_all()
    assert kept_after_compiling(4) == 1
