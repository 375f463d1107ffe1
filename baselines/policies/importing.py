"""Import users' policies so that two folders whose files have the same names stay apart.

Python keeps one module for each name. Left to itself it would load `v1/policy.py` and `v2/policy.py` as one,
and likewise the `network.py` that each of them imports.
"""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import pkgutil
import sys
from pathlib import Path
from types import ModuleType

# For each folder that a policy came from, its modules that have made way for another folder's.
_set_aside: dict[Path, dict[str, ModuleType]] = {}


def prefer_folder(folder: Path) -> None:
    """Make `import name` find this folder's module, even if another policy's has that name."""
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    own = _set_aside.setdefault(folder, {})
    for found in pkgutil.iter_modules([str(folder)]):
        owner = _folder_of(sys.modules.get(found.name))
        if owner != folder and owner in _set_aside:
            for name in [name for name in sys.modules if name.partition(".")[0] == found.name]:
                _set_aside[owner][name] = sys.modules.pop(name)
    sys.modules.update(own)
    own.clear()


def import_file(file: Path) -> ModuleType:
    """The module in a file. If its name belongs to another module, as `random.py`'s does, it gets its own."""
    taken = sys.modules.get(file.stem)
    if "." not in file.stem and (taken is None or _folder_of(taken) == file.parent):
        return importlib.import_module(file.stem)
    name = f"policy_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _folder_of(module: ModuleType | None) -> Path | None:
    """The folder that holds a top-level module or package."""
    if not (file := getattr(module, "__file__", None)):
        return None
    return Path(file).parents[1 if hasattr(module, "__path__") else 0]
