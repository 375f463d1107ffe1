"""`psu init`: write a scenario's files to edit, from a built-in one, a datasheet or a power system."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from psu_cli.output import plain, stdout

SCHEMA_FILE = "scenario.schema.json"


def _sheet(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="From a datasheet", show_default=False)


def _system(*names: str, text: str, metavar: str | None = None) -> Any:
    panel = "From a power system; with a datasheet too, its plant is added"
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; no file is overwritten.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="taipower (the default), taipower-smooth or merchant.")
    ] = None,
    task: Annotated[
        str | None, typer.Option(metavar="NAME", help="The plant of a benchmark task, such as market-v1.")
    ] = None,
    mw: Annotated[float | None, _sheet("N", "What the whole plant generates.")] = None,
    mwh: Annotated[float | None, _sheet("N", "What a full reservoir generates.")] = None,
    head: Annotated[float | None, _sheet("METRES", "The rated head.")] = None,
    units: Annotated[int | None, _sheet("N", "How many units; 1 by default.")] = None,
    round_trip: Annotated[float | None, _sheet("SHARE", "MWh out for each MWh in; 0.78 by default.")] = None,
    pump_mw: Annotated[float | None, _sheet("N", "What all pumps draw; by default the same as --mw.")] = None,
    pglib: Annotated[Path | None, _system(metavar="FILE", text="A case in pglib-uc's JSON format.")] = None,
    pypsa: Annotated[
        Path | None, _system(metavar="PATH", text="A PyPSA network: a .nc file, or a folder of CSV files.")
    ] = None,
    approximate: Annotated[
        bool, _system("--approximate", text="Simplify what cannot be carried over from PyPSA, and list it.")
    ] = False,
) -> None:
    """Write a scenario's files, to edit: a built-in one, your own plant, or your own power system."""
    figures = {"mw": mw, "mwh": mwh, "head_m": head}
    figures |= {"units": units, "round_trip": round_trip, "pump_mw": pump_mw}
    given = {name: value for name, value in figures.items() if value is not None}
    report: list[str] = []
    if pglib is not None or pypsa is not None or approximate:
        contents, report = _system_files(
            pglib, pypsa, approximate, given, alone=(scenario, task) == (None, None)
        )
    elif task is not None:
        contents = _task_files(task, alone=not given and scenario is None)
    else:
        contents = _datasheet_files(given, scenario) if given else _built_in_files(scenario or "taipower")
    toml = next(iter(contents))
    written = _write(folder, contents | {toml: f"#:schema ./{SCHEMA_FILE}\n".encode() + contents[toml]})
    option = f"--scenario {plain(shlex.quote(str(folder / toml)))}"
    for line in report:
        stdout.print(plain(line), soft_wrap=True)
    stdout.print(f"Wrote {', '.join(written)} to {plain(folder)}. Edit them, then run", soft_wrap=True)
    stdout.print(f"  psu describe {option}", soft_wrap=True)
    stdout.print(
        f"  psu solve {option}{' --prices YOUR_FILE' if given and not report else ''}", soft_wrap=True
    )


def _built_in_files(name: str) -> dict[str, bytes]:
    """The TOML file first, then the tables that it names, all for one folder."""
    from psu_env.errors import InputError
    from psu_env.files.scenario.built_in import built_in_names, built_in_path
    from psu_env.messages import quoted, suggestion

    if (toml := built_in_path(name)) is None:
        raise InputError(f"--scenario: {quoted(name)} is not built in; {suggestion(name, built_in_names())}")
    text = toml.read_text(encoding="utf-8")
    tables = {
        Path(path).name: (toml.parent / path).read_bytes() for path in re.findall(r'"(\S+\.csv)"', text)
    }
    return {toml.name: re.sub(r'"\.\./\w+/', '"', text).encode()} | tables


def _task_files(name: str, alone: bool) -> dict[str, bytes]:
    from psu_env.errors import InputError
    from psu_env.tasks import load_task
    from psu_env.tasks.export import task_files

    if not alone:
        raise InputError(
            "--task copies a task's plant as it is; leave out the other options, and edit the files"
        )
    return task_files(load_task(name))


def _datasheet_files(figures: dict[str, Any], scenario: str | None) -> dict[str, bytes]:
    from psu_env.errors import InputError
    from psu_env.files.scenario.datasheet import PRICES_FILE

    if scenario is not None:
        raise InputError("--scenario copies a built-in scenario; leave it out to start from a datasheet")
    toml = _datasheet(figures).toml().encode()
    return {"plant.toml": toml, PRICES_FILE: _built_in_files("merchant")[PRICES_FILE]}


def _datasheet(figures: dict[str, Any]) -> Any:
    from psu_env.errors import InputError
    from psu_env.files.scenario.datasheet import Datasheet

    if missing := [f"--{key.removesuffix('_m')}" for key in ("mw", "mwh", "head_m") if key not in figures]:
        raise InputError(f"a datasheet needs --mw, --mwh and --head; add {' and '.join(missing)}")
    return Datasheet(**figures)


def _system_files(
    pglib: Path | None, pypsa: Path | None, approximate: bool, figures: dict[str, Any], alone: bool
) -> tuple[dict[str, bytes], list[str]]:
    """The files, and the lines that say what was imported."""
    from psu_env.errors import InputError
    from psu_env.files.systems.pglib import read_pglib
    from psu_env.files.systems.pypsa_network import read_pypsa

    if approximate and pypsa is None:
        raise InputError("--approximate goes with --pypsa; leave it out")
    if not alone or (pglib is not None and pypsa is not None):
        raise InputError("--pglib, --pypsa, --scenario and --task each name a source; give one of them")
    added = (_datasheet(figures).plant_toml("new_plant"),) if figures else ()
    system = read_pglib(str(pglib)) if pypsa is None else read_pypsa(pypsa, approximate)
    system = replace(system, plants=system.plants + added)
    counts = {"thermal unit": len(system.fleet), "plant": len(system.plants), "step": len(system.series)}
    units, plants, steps = (f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    report = [f"Imported {units}, {plants} and {steps} of {system.step_min} minutes."]
    return system.files(), report + [f"Approximated: {text}" for text in system.approximations]


def _write(folder: Path, contents: dict[str, bytes]) -> list[str]:
    """All the files and the schema, or none. Returns their names."""
    from psu_env.errors import InputError
    from psu_env.files.atomic import atomic_folder, check_writable
    from psu_env.files.scenario.spec import json_schema

    contents = contents | {SCHEMA_FILE: (json.dumps(json_schema(), indent=2) + "\n").encode()}
    check_writable(folder, folder=True)
    there = [name for name in contents if (folder / name).exists() or (folder / name).is_symlink()]
    if taken := [name for name in there if name != SCHEMA_FILE]:
        raise InputError(
            f"{folder}: already holds {', '.join(taken)}; give another folder, or move them away"
        )
    new = [name for name in contents if name not in there]
    with atomic_folder(folder) as staging:
        for name in new:
            (staging / name).write_bytes(contents[name])
    return new
