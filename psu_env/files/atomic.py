"""Outputs are written whole or not at all: to a temporary name beside their place, then renamed."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from psu_env.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
_STAGING_PREFIX = ".psu-"
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def inputs_protected() -> Iterator[None]:
    """Inside the block, a file that has been read can be neither replaced nor removed."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def record_input(path: PathLike) -> None:
    """Every reader of users' files calls this, so that the files which a scenario names count too."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(Path(path).absolute())


def check_writable(path: PathLike, folder: bool = False) -> None:
    """Refuse a place that cannot be written. Leaves nothing behind.

    Call it once the inputs are read, and before the work that would fill the place.
    """
    target = Path(path)
    with _reported(path):
        if target.exists() and folder and not target.is_dir():
            raise InputError(f"{path}: is a file; give a folder to write into")
        if target.exists() and not folder:
            _check_replaceable(target)
        with _staging(target.resolve() if folder else target.resolve().parent):
            pass


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same name, which replaces `path` if the block ends well."""
    check_writable(path)
    target = Path(path).resolve()  # through a link, so that the link stays one
    with _reported(path), _staging(target.parent) as staging:
        yield staging / target.name
        _move(staging / target.name, target)


@contextmanager
def atomic_folder(path: PathLike, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files all move into `path` if the block ends well.

    The `stale` files go at the same time, and others stay. If one file resists, `path` is left as it was.
    """
    check_writable(path, folder=True)
    with _reported(path), _staging(Path(path)) as staging:
        yield staging
        written = sorted(file for file in staging.rglob("*") if file.is_file())
        changes: dict[Path, Path | None] = dict.fromkeys(stale)
        changes |= {Path(path, file.relative_to(staging)): file for file in written}
        for destination in changes:
            check_writable(destination)
        _change_all(changes, Path(path))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file that was built in memory, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _check_replaceable(file: Path) -> None:
    if not file.is_file():
        kind = "a folder" if file.is_dir() else "not an ordinary file"
        raise InputError(f"{file}: is {kind}; give the name of a file to write")
    if any(read.exists() and file.samefile(read) for read in _inputs.get() or ()):
        raise InputError(f"{file}: is an input of this command, and would be lost; write to another place")
    if not os.access(file, os.W_OK):
        raise InputError(f"{file}: is read-only; give another name, or change its permissions")
    file.open("rb+").close()  # Windows refuses this while a program such as Excel holds the file


def _change_all(changes: dict[Path, Path | None], folder: Path) -> None:
    """Give each destination its new file, or remove it where it has none. After a failure, undo it all."""
    with _staging(folder) as backups:
        copies = {destination: backups / str(number) for number, destination in enumerate(changes)}
        for destination in filter(os.path.lexists, changes):
            with _reported(destination):
                shutil.copy2(destination, copies[destination], follow_symlinks=False)
        changed = []
        try:
            for destination, file in changes.items():
                with _reported(destination):
                    if file is None:
                        destination.unlink(missing_ok=True)
                    else:
                        _move(file, destination)
                changed.append(destination)
        except BaseException:
            for destination in changed:
                if os.path.lexists(copies[destination]):
                    os.replace(copies[destination], destination)
                else:
                    destination.unlink(missing_ok=True)
            raise
        finally:
            for destination in changes:
                _remove_empty(parent for parent in destination.parents if folder in parent.parents)


def _move(file: Path, destination: Path) -> None:
    with file.open("rb+") as written:
        os.fsync(written.fileno())
    destination.parent.mkdir(parents=True, exist_ok=True)
    if destination.exists():
        shutil.copymode(destination, file)
    os.replace(file, destination)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. Folders made on the way are removed again if they stay empty."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    # Not from mkdtemp: on Windows, a file made in such a folder stays unreadable to all but its owner.
    staging = folder / f"{_STAGING_PREFIX}{uuid.uuid4().hex[:12]}"
    try:
        staging.mkdir(parents=True)
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        _remove_empty(made)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        place = Path(*(part for part in Path(path).parts if not part.startswith(_STAGING_PREFIX)))
        fix = "give another place"
        if isinstance(error, PermissionError) and os.path.isfile(place):
            fix = f"close it in any program that has it open, or {fix}"
        raise InputError(f"{place}: cannot be written ({reason}); {fix}") from error
