"""A power system that was read from elsewhere, and the scenario files that state it."""

from __future__ import annotations

import json
import tempfile
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from psu_env.errors import InputError, InputWarning
from psu_env.files.scenario.fleet import fleet_frame
from psu_env.files.scenario.load import load_scenario
from psu_env.files.table_out import write_table
from psu_env.messages import listed, name_key
from psu_env.scenario import ThermalUnit

SCENARIO_FILE, FLEET_FILE, SERIES_FILE = "scenario.toml", "fleet.csv", "series.csv"


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """`series` is by time or by row. It has `load_mw`, and may have `renewables_mw` and `reserve_mw`."""

    source: Path
    origin: str  # what kind of file that is, in words
    fleet: tuple[ThermalUnit, ...]
    series: pd.DataFrame
    step_min: int = 60
    currency: str = ""
    plants: tuple[str, ...] = ()  # each with its two reservoirs, as TOML
    approximations: tuple[str, ...] = ()

    def files(self) -> dict[str, bytes]:
        """The scenario file and its tables, by name. They have been read back, so they are known to load."""
        with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # every command that loads them will give these
            folder = Path(name)
            (folder / SCENARIO_FILE).write_bytes(self._toml().encode())
            write_table(fleet_frame(self.fleet), folder / FLEET_FILE)
            write_table(self.series, folder / SERIES_FILE)
            try:
                read = {name_key(unit.name) for unit in load_scenario(folder).fleet}
            except InputError as error:
                reason = str(error).replace(str(folder / "x")[:-1], "")
                raise InputError(f"{self.source}: makes no valid scenario: {reason}") from None
            if lost := [unit.name for unit in self.fleet if name_key(unit.name) not in read]:
                raise InputError(
                    f"{self.source}: a fleet's table takes {listed(lost)} for a total or a comment; rename it"
                )
            return {file: (folder / file).read_bytes() for file in (SCENARIO_FILE, FLEET_FILE, SERIES_FILE)}

    def _toml(self) -> str:
        lines = [f"# Imported from {self.origin}, {self.source.name!a}."]
        for text in self.approximations:
            lines += textwrap.wrap(text, 108, initial_indent="# Approximated: ", subsequent_indent="#   ")
        if self.plants:
            lines.append('# Lines marked "assumed" are typical figures. Replace them as you learn more.')
        lines += ["format = 1", f"name = {json.dumps(self.source.stem, ensure_ascii=False)}"]
        if self.currency:
            lines.append(f'currency = "{self.currency}"')
        lines.append(f"step_min = {self.step_min}")
        hours, minutes = divmod(len(self.series) * self.step_min, 60)
        if not minutes and hours < 168:
            lines.append(f"# The series has {hours} hours, all of which are scheduled.")
        else:
            lines.append("# At most the first 168 hours are scheduled, unless you give start and hours.")
        lines += [
            "",
            "[grid]",
            'kind = "commitment"',
            f'fleet = "{FLEET_FILE}"',
            f"load = {_column('load_mw')}",
        ]
        if "renewables_mw" in self.series:
            lines.append('renewables = "renewables_mw"  # free, and may be curtailed')
        if "reserve_mw" in self.series:
            lines += ["", "[reserve]", f"requirement_mw = {_column('reserve_mw')}"]
        return "\n".join([*lines, "", *self.plants])


def _column(name: str) -> str:
    return f'{{ file = "{SERIES_FILE}", column = "{name}" }}'


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names that differ only in case or spacing are one name here, so the later ones get a number."""
    taken, found = {"time", "hour"}, []
    for name in names:
        own, number = name, 1
        while name_key(own) in taken:
            number += 1
            own = f"{name} #{number}"
        taken.add(name_key(own))
        found.append(own)
    return found
