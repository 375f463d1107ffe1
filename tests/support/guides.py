"""Follow a guide of the manual as its reader would: save its files, run its commands, and read the output."""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from psu_cli.main import app

GUIDES = Path(__file__).parents[2] / "docs" / "guides"
BLOCK = re.compile(r"(?:`([^`\n]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def follow(guide):
    """Works in the current folder, and returns each command's result.

    A block that follows "`name`:" is saved under that name. A `text` block must be what the last command
    printed, in order, with "..." for lines that are left out. Its figures move with the solver, so they
    are not compared: a test checks those that matter.
    """
    runs = []
    for name, language, text in BLOCK.findall((GUIDES / guide).read_text(encoding="utf-8")):
        if language == "sh":
            runs += [CliRunner().invoke(app, shlex.split(line)[1:]) for line in text.splitlines()]
        elif language == "text":
            unread = _wording(runs[-1].stdout)
            for passage in map(_wording, text.split("...\n")):
                assert passage in unread, f"{guide} shows\n{text}\nbut psu printed\n{runs[-1].output}"
                unread = unread.split(passage, 1)[1] if passage else unread
        elif name:
            Path(name).write_text(text, encoding="utf-8")
    return runs


def _wording(text):
    return " ".join(re.sub(r"[-+]?\d+([,.]\d+)*( million)?", "#", text).split())
