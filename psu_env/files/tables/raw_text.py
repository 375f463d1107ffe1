"""From a path to bytes, within a size limit, and from bytes to text."""

from __future__ import annotations

import codecs
import math
import os
import re
from contextlib import suppress
from pathlib import Path

import charset_normalizer

from psu_env.errors import InputError
from psu_env.files.atomic import record_input
from psu_env.messages import nearest, note, quoted


def existing_path(given: str | os.PathLike[str], most_bytes: int) -> Path:
    """The path, once it is known to be no folder and no larger than the limit."""
    path = Path(os.path.expanduser(given)) if "\0" not in str(given) else Path(repr(given))
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        close = None
        with suppress(OSError):
            close = nearest(path.name, os.listdir(path.parent)[:2000])
        fix = f"did you mean {quoted(close)}?" if close else "check the path"
        if re.match(r"https?:/", str(given)):
            fix = "nothing is downloaded, so save it and give its path"
        raise InputError(f"{given}: no such file; {fix}") from None
    except (OSError, ValueError) as error:
        raise unreadable(given, error) from None
    if path.is_dir():
        raise InputError(f"{given or '.'}: is a folder; give a file")
    check_bytes(given, size, most_bytes)
    record_input(path)
    return path


def check_bytes(source: object, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(
            f"{source}: holds more than {most_bytes // 2**20:,} MiB, which is the limit; give a smaller file"
        )


def unreadable(source: object, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{source}: cannot be read ({reason}); check the path and its permissions")


def read_bytes(given: str | os.PathLike[str], most_bytes: int) -> bytes:
    path = existing_path(given, most_bytes)
    pieces, size = [], 0
    try:
        with path.open("rb") as file:
            while piece := file.read(2**20):  # a pipe has no size to check beforehand
                pieces.append(piece)
                check_bytes(given, size := size + len(piece), most_bytes)
    except OSError as error:
        raise unreadable(given, error) from None
    return b"".join(pieces)


def decode(source: str, data: bytes, encoding: str | None = None) -> str:
    """The text of a table: in UTF-8 or marked UTF-16, or else in `encoding`, by default Windows-1252.

    A table has too few words for its encoding to be told by how its text looks. So the library is given the
    smallest sample, and takes the first encoding in which all the bytes are valid.
    """
    encodings = ["utf_8", "utf_16", codecs.lookup(encoding or "cp1252").name]
    sample = 512 if "\n".encode(encodings[-1]) != b"\n" else 1  # UTF-16 with no mark is valid UTF-8 too
    match = charset_normalizer.from_bytes(
        data,
        steps=1,
        chunk_size=sample,
        threshold=math.inf,
        cp_isolation=encodings,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in (text := str(match)):
        raise InputError(
            f"{source}: is damaged, or is not {encoding or 'UTF-8, UTF-16 or Windows-1252'} text; "
            "save it as UTF-8, or give its --encoding, such as utf-16-le, big5, cp932, gb18030 or cp1251"
        )
    if match.encoding == "cp1252" and encoding is None:
        note(source, "is not UTF-8, and was read as Windows-1252; if its names look wrong, give --encoding")
    return text
