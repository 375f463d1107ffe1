"""What a cached result depends on beside its input: our code, and the libraries that do its sums."""

from __future__ import annotations

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import baselines
import psu_env

LIBRARIES = ("highspy", "linopy", "numba", "numpy")


@cache
def code_version() -> str:
    """Changes with any source file. The release's number would outlive an edit to the rules."""
    digest = hashlib.sha256(repr([version(name) for name in LIBRARIES]).encode())
    for package in (psu_env, baselines):
        # In an order, and with line ends, that are the same on every system: a cluster may mix them.
        for file in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:20]
