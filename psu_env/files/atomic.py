"""Outputs are written whole or not at all: to a temporary name beside their place, then renamed."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from psu_env.errors import InputError

__all__ = ["atomic_folder", "atomic_path", "check_writable", "write_bytes", "write_text"]

PathLike: TypeAlias = str | os.PathLike[str]
_STAGING_PREFIX = ".psu-"


def check_writable(path: PathLike, folder: bool = False) -> None:
    """Refuse a place that cannot be written, before the work that would fill it. Leaves nothing behind."""
    target = Path(path)
    with _reported(path):
        if target.exists() and folder and not target.is_dir():
            raise InputError(f"{path}: is a file; give a folder to write into")
        if target.exists() and not folder and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"{path}: is {kind}; give the name of a file to write")
        if target.is_file() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: is read-only; give another name, or change its permissions")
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
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield an empty folder, whose files all move into `path` if the block ends well. Others there stay."""
    check_writable(path, folder=True)
    target = Path(path).resolve()
    with _reported(path), _staging(target) as staging:
        yield staging
        moves = [(file, target / file.relative_to(staging)) for file in staging.rglob("*") if file.is_file()]
        for _, destination in moves:
            check_writable(destination)
        for file, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            _move(file, destination)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    write_bytes(path, text.encode("utf-8", errors="replace"))


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file that was built in memory, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _move(file: Path, destination: Path) -> None:
    with file.open("rb+") as written:
        os.fsync(written.fileno())
    if destination.exists():
        shutil.copymode(destination, file)
    os.replace(file, destination)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. Folders made on the way are removed again if they stay empty."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        with tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=_made(folder)) as staging:
            yield Path(staging)
    finally:
        for parent in made:
            with suppress(OSError):
                parent.rmdir()


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        place = Path(*(part for part in Path(path).parts if not part.startswith(_STAGING_PREFIX)))
        raise InputError(f"{place}: cannot be written ({reason}); give another place") from error
