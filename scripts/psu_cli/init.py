"""`psu init`: write a built-in scenario's files, to edit."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from psu_cli.output import plain, stdout

SCHEMA_FILE = "scenario.schema.json"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; no file is overwritten.")],
    scenario: Annotated[str, typer.Option(metavar="NAME", help="taipower or merchant.")] = "taipower",
) -> None:
    """Write a built-in scenario's files, to edit."""
    from psu_env.errors import InputError
    from psu_env.files.atomic import atomic_folder, check_writable
    from psu_env.files.scenario.built_in import built_in_names, built_in_path
    from psu_env.files.scenario.spec import json_schema
    from psu_env.messages import quoted, suggestion

    toml = built_in_path(scenario)
    if toml is None:
        raise InputError(
            f"--scenario: {quoted(scenario)} is not built in; {suggestion(scenario, built_in_names())}"
        )
    contents = {file.name: file.read_bytes() for file in sorted(toml.parent.iterdir()) if file.is_file()}
    contents[toml.name] = f"#:schema ./{SCHEMA_FILE}\n".encode() + contents[toml.name]
    contents[SCHEMA_FILE] = (json.dumps(json_schema(), indent=2) + "\n").encode()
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
    stdout.print(f"Wrote {', '.join(new)} to {plain(folder)}. Edit them, then run", soft_wrap=True)
    stdout.print(f"  psu solve --scenario {plain(shlex.quote(str(folder / toml.name)))}", soft_wrap=True)
