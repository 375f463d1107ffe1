"""From a path to bytes, within a size limit, and from bytes to text, in whatever encoding they are."""

from __future__ import annotations

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from psu_env.errors import InputError
from psu_env.messages import nearest, note, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """A byte-order mark or valid UTF-8 decides; then `encoding`; then Big5 or Windows-1252, with a note."""
    sure = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(
        data[:2000]
    )
    data = data if sure else data.removeprefix(codecs.BOM_UTF8)
    if sure is None:
        with suppress(UnicodeError):
            return _without_marks(source, data.decode("utf-8"))
    if name := sure or encoding:
        try:
            return _without_marks(source, data.decode(name))
        except UnicodeError as error:
            place = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
            raise InputError(
                f"{source}: is not {name} text{place}; save it as UTF-8, or give its --encoding"
            ) from None
    name = "Big5" if _is_big5(data) else "Windows-1252"
    text = _without_marks(source, data.decode("cp950" if name == "Big5" else "cp1252", errors="replace"))
    note(source, f"is not UTF-8, and was read as {name}; if its names look wrong, give --encoding")
    return text


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_big5(data: bytes) -> bool:
    """An accent and the next letter may form a Big5 character too, but a rare one, or one alone."""
    try:
        words = re.findall(r"[^\x00-\x7f]+", data.decode("cp950")[:100_000])
    except UnicodeError:
        return False
    pairs = [character.encode("cp950", errors="replace") for word in words for character in word]
    common = [pair for pair in pairs if 0xA1 <= pair[0] <= 0xC6]
    return len(common) > 0.6 * len(pairs) and (
        any(len(word) > 1 for word in words) or any(pair[1] > 0xA0 for pair in common)
    )


def _without_marks(source: str, text: str) -> str:
    # Fixed-width exports pad fields with NULs, and DOS ends a file with Ctrl-Z.
    if "\0" in text:
        text = re.sub(r'(?<!\0)\0++(?=[\s,;|"]|$)', "", text)
    if "\0" in text or re.search("[\ud800-\udfff]", text):
        raise InputError(f"{source}: is damaged, or is not text; save it again as UTF-8")
    return text.replace("\ufeff", "").rstrip("\x1a")
