"""What every command prints through: results to standard output, all else to standard error."""

from __future__ import annotations

import codecs
import io
import json
import math
import re
import sys
import unicodedata
from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.markup import escape
from rich.text import Text

# Emoji codes are off, since a user's name may hold colons.
stdout = Console(highlight=False, emoji=False)
stderr = Console(stderr=True, highlight=False, emoji=False)
notes: list[str] = []  # every warning that the running command has given

_LABEL_STYLES = {"error": "bold red", "warning": "yellow"}
_CONTROL_CODES = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def survive_code_pages() -> None:
    """On Windows a pipe or a file gets the ANSI code page, which may lack a sign. `Mm³` is then `Mm3`."""
    codecs.register_error("psu_plainer", _plainer)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="psu_plainer")


def _plainer(error: Any) -> tuple[str, int]:
    lacking = unicodedata.normalize("NFKC", error.object[error.start : error.end])
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def printable(text: object) -> str:
    """Users' text with its control codes spelt out."""
    return _CONTROL_CODES.sub(lambda code: code[0].encode("unicode_escape").decode(), str(text))


def plain(text: object) -> str:
    """Users' text, safe to put inside Rich markup."""
    return escape(printable(text))


def tell(label: str, message: object) -> None:
    """An error or a warning, which may hold users' text."""
    lines = "\n".join(printable(line) for line in str(message).split("\n"))
    stderr.print(Text.assemble((f"{label}: ", _LABEL_STYLES[label]), lines), soft_wrap=True)


def to_json(value: Any) -> str:
    """Strict JSON: NaN and infinity become null, and NumPy values and times become plain ones."""
    return json.dumps(_jsonable(value), indent=2, allow_nan=False)


def print_json(value: Any) -> None:
    sys.stdout.write(to_json(value) + "\n")
    sys.stdout.flush()


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return _jsonable((value.astype("datetime64[s]") if value.dtype.kind == "M" else value).tolist())
    return str(value)
