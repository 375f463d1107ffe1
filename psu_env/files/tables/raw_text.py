"""From a path to bytes, within a size limit, and from bytes to text, in whatever encoding they are."""

from __future__ import annotations

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

import charset_normalizer

from psu_env.errors import InputError
from psu_env.files.atomic import record_input
from psu_env.messages import nearest, note, quoted

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_CODE_PAGES = ["cp1252", "cp950", "cp932", "gb18030", "cp1251"]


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
    """UTF-16, UTF-32 or valid UTF-8 decides; then `encoding`; then the likeliest code page, with a note."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\n\0" in data[:20_000]:
        encoding = _likeliest(data, _WIDE) or encoding or "utf-16"
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        with suppress(UnicodeError):
            return _without_marks(source, data.decode("utf-8"))
    if encoding is None:
        # An accent here and there is too little to tell code pages apart; other scripts come in runs.
        lines = [line for line in data[:1_000_000].splitlines() if re.search(rb"[\x80-\xff]{2}", line)]
        encoding = (_likeliest(b"\n".join(lines), _CODE_PAGES) if lines else None) or "cp1252"
        note(source, f"is not UTF-8, and was read as {encoding}; if its names look wrong, give --encoding")
    try:
        return _without_marks(source, data.decode(encoding))
    except UnicodeError:
        raise InputError(
            f"{source}: is not {encoding} text; save it as UTF-8, or give its --encoding"
        ) from None


def _likeliest(data: bytes, encodings: list[str]) -> str | None:
    match = charset_normalizer.from_bytes(data, cp_isolation=encodings).best()
    return None if match is None else match.encoding


def _without_marks(source: str, text: str) -> str:
    # Fixed-width exports pad fields with NULs, and DOS ends a file with Ctrl-Z.
    if "\0" in text:
        text = re.sub(r'(?<!\0)\0++(?=[\s,;|"]|$)', "", text)
    if "\0" in text or re.search("[\ud800-\udfff]", text):
        raise InputError(f"{source}: is damaged, or is not text; save it again as UTF-8")
    return text.replace("\ufeff", "").rstrip("\x1a")
