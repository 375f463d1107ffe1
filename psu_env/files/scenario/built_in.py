"""The scenarios that ship with the package."""

from __future__ import annotations

from pathlib import Path

_FOLDER = Path(__file__).parents[2] / "data"


def built_in_names() -> list[str]:
    return sorted(toml.stem for toml in _FOLDER.glob("*/*.toml"))


def built_in_path(name: object) -> Path | None:
    """The TOML file of the built-in scenario of that name, if there is one."""
    return _FOLDER / name / f"{name}.toml" if isinstance(name, str) and name in built_in_names() else None
