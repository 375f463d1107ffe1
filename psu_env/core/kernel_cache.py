"""Where compiled kernels are kept between runs. A cache that is missing, full or damaged only costs time.

numba's own cache does the saving and loading. It is given a folder for each kernel, for three reasons.
By default it writes into the installed package. It does not notice a change to a helper in another file, so
the folder is named after all the code that goes into the kernel. And it loads damaged machine code unchecked,
so the folder carries a checksum.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs

UNUSED_DAYS = 30  # after which a kernel's folder is deleted
# These teach numba new types and instructions, which no kernel's code leads to.
_EXTENSIONS = ("bundles.py", "branchless.py")
_CHECKSUM = "checksum"
_NOT_SAVED = "compiled code cannot be saved, so every run compiles; set NUMBA_CACHE_DIR to a writable folder"
_COMPILING = "compiling for this machine, which makes this run slow to start; later runs reuse the result"

_log = logging.getLogger("psu_env.compiling")
_numba_config: Any = numba.config
_changing_config = threading.Lock()


class KernelCache:
    """One kernel's folder, and the numba dispatcher that loads from it and saves into it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._folder = _root() / f"{function.__name__}-{_stamp(function, options)}"
        self._versions = 0
        try:
            self._prepare_folder()
            self.dispatcher = _dispatcher_in(self._folder, function, options)
            self._share_among_installations()
        except OSError:
            _say_once(_COMPILING)
            _say_once(_NOT_SAVED)
            self.dispatcher = numba.njit(**options)(function)

    def saving(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """Make a call in which the dispatcher may compile, and so write into the folder."""
        try:
            result = call(*arguments)
        except OSError:  # from saving, which numba does after it has compiled and before it runs anything
            _say_once(_NOT_SAVED)
            result = call(*arguments)
        if len(self.dispatcher.overloads) > self._versions:
            self._versions = len(self.dispatcher.overloads)
            if self.dispatcher.stats.cache_misses:
                with suppress(OSError):
                    (self._folder / _CHECKSUM).write_bytes(_checksum(self._folder))
        return result

    def _prepare_folder(self) -> None:
        """Leave the folder writable, and either intact or empty."""
        if not _is_intact(self._folder):
            _say_once(_COMPILING)
            with suppress(FileNotFoundError):
                shutil.rmtree(self._folder)
            self._folder.mkdir(parents=True, exist_ok=True)
            _delete_unused(self._folder.parent)
        tempfile.TemporaryFile(dir=self._folder).close()
        self._folder.touch()  # it is in use

    def _share_among_installations(self) -> None:
        """numba keeps a subfolder for each place of the source. A new one starts as a copy of another."""
        own = Path(self.dispatcher.stats.cache_path)
        indexes = sorted(self._folder.glob("*/*.nbi"))
        if indexes and not any(own.iterdir()):
            shutil.copytree(indexes[0].parent, own, dirs_exist_ok=True)
            (self._folder / _CHECKSUM).write_bytes(_checksum(self._folder))


def _root() -> Path:
    with _changing_config:
        chosen = _numba_config.CACHE_DIR
    return Path(chosen, "psu-env") if chosen else platformdirs.user_cache_path("psu-env") / "kernels"


def _dispatcher_in(folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba reads its cache's place once, as it decorates, so other users of numba keep their own."""
    with _changing_config:
        theirs = _numba_config.CACHE_DIR
        _numba_config.CACHE_DIR = str(folder)
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError as error:
            raise OSError("numba found no place for its cache") from error
        finally:
            _numba_config.CACHE_DIR = theirs
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        raise OSError("numba chose another place for its cache, where stale code would go unnoticed")
    return dispatcher


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    """Of numba's index and data files."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(folder.glob("*/*.nb[ic]")))).digest()


def _delete_unused(root: Path) -> None:
    for folder in root.iterdir():
        with suppress(OSError):  # another process may be doing the same
            if time.time() - folder.stat().st_mtime > UNUSED_DAYS * 24 * 3600:
                shutil.rmtree(folder)


def _stamp(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """A name for all that decides the kernel's machine code, apart from its arguments' types."""
    files = [Path(inspect.getfile(function)), *(Path(__file__).with_name(name) for name in _EXTENSIONS)]
    facts = [sys.version, numba.__version__, function.__module__, options, *map(Path.read_bytes, files)]
    return hashlib.sha256(repr([*facts, *_ingredients(function, set())]).encode()).hexdigest()[:16]


def _ingredients(value: Any, seen: set[Any]) -> Iterator[Any]:
    """A constant itself; for a function, its code and the ingredients of everything that it names."""
    if isinstance(value, int | float | str | np.generic | np.dtype):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, tuple):
        for member in value:
            yield from _ingredients(member, seen)
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", None)
    elif isinstance(function := inspect.unwrap(value), FunctionType) and function not in seen:
        seen.add(function)
        enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from _ingredients((function.__defaults__, enclosed), seen)
        yield from _code_ingredients(function.__code__, function.__globals__, seen)


def _code_ingredients(code: CodeType, namespace: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_ingredients(constant, namespace, seen)
        else:
            yield from _ingredients(constant, seen)
    for value in map(namespace.get, code.co_names):
        if isinstance(value, ModuleType) and value.__name__.startswith(("psu_env", "baselines")):
            value = tuple(map(vars(value).get, code.co_names))  # as in `layout.MARKET`
        yield from _ingredients(value, seen)


@cache
def _say_once(text: str) -> None:
    _log.warning("psu-env: %s", text)
