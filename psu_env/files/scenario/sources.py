"""Where a scenario's tables are, and how each is to be read."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from psu_env.files.read_options import OPTIONS_OF_ONE_FILE, ReadOptions
from psu_env.files.scenario.spec import FileSpec


class Source(NamedTuple):
    given: Any  # a path, an array, or a pandas or xarray object
    options: ReadOptions


@dataclass(frozen=True)
class Folder:
    """The folder of a scenario file, against which its paths are read."""

    source: str  # what messages call the scenario
    path: Path
    options: ReadOptions

    def table(self, entry: str | FileSpec, is_main: bool = False) -> Source:
        spec = entry if isinstance(entry, FileSpec) else FileSpec(file=entry)
        own = {name: value for name, value in spec if value is not None and name != "file"}
        own |= {"keys": tuple(own), "given_by": "flags" if is_main else "keys"}
        if is_main:
            own |= {name: value for name in OPTIONS_OF_ONE_FILE if (value := getattr(self.options, name))}
        path = self.path / os.path.expanduser(spec.file.replace("\\", "/").replace("\0", ""))
        return Source(path, replace(self.options.for_other_files(), **own))
