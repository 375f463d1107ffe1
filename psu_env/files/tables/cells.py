"""What one cell holds, and a number's value under each decimal mark."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

from psu_env.files.tables.time.stamps import is_time
from psu_env.files.tables.units import is_unit

CellKind: TypeAlias = Literal["missing", "number", "time", "text"]

# Marks a cell that its source held as a number, whose point is therefore a decimal point. No text has a NUL.
STORED_NUMBER = "\x00"
LONGEST_VALUE = 100

_MISSING = re.compile(r"(?i)|--?|[–—.?]|#?n/a|n\.a\.|n/e|na[nt]?|<na>|null|none|#nv")
_FAULTY = re.compile(r"[+-]?(?:inf|infinity|∞)|#[\w/]+[!?]|#{3,}", re.IGNORECASE)
_PLAIN = re.compile(r"-?(?:[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])? ?(?P<before>[A-Z]{0,2}[€$£¥]|[A-Z]{3} )? ?(?P<late_sign>-)?"
    r"(?P<digits>[0-9.,]*[0-9](?:[ '’][0-9]{3})*[0-9.,]*)(?P<exponent>[eE][+-]?[0-9]+)?"
    r"(?P<last_sign>-)? ?(?P<after>[^\d\s().,+-][^()]*)?(?P<close>\))?"
)
_SPACED = re.compile(r"[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")
_WITH_POINT = re.compile(
    r"(?:[0-9]*|[1-9][0-9]{0,2}(?:,[0-9]{3})+|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3})(?:\.[0-9]*)?"
)
_SWAP_MARKS = str.maketrans(".,", ",.")
_DASHES = str.maketrans("−–‐‑", "----")


class Reading(NamedTuple):
    """A number if the decimal mark is a point, and if it is a comma; None where that mark cannot be."""

    point: float | None
    comma: float | None
    unit: str = ""


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def plain_number(text: str) -> float:
    """A count or a flag, whose decimal mark can be in no doubt. NaN if it is no number."""
    return next((value for value in (read_number(text) or ())[:2] if value is not None), math.nan)


def read_number(text: str) -> Reading | None:
    if text.startswith(STORED_NUMBER):
        return Reading(float(text[1:]), float(text[1:]))
    if len(text) > LONGEST_VALUE:
        return None
    if _PLAIN.fullmatch(text):
        return Reading(float(text), None if "." in text else float(text))
    if re.search("[0-9][⁰¹²³⁴-⁹₀-₉¼-¾]", text):  # a footnote mark or a fraction must not become a digit
        return None
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).removeprefix("'")
    parts = _DRESSED.fullmatch(text[2:-1] if re.fullmatch('=".*"', text) else text)
    if parts is None or bool(parts["open"]) != bool(parts["close"]):
        return None
    signs = [parts[name] for name in ("open", "sign", "late_sign", "last_sign") if parts[name]]
    unit = (parts["after"] or parts["before"] or "").strip()
    if len(signs) > 1 or not all(is_unit(word) for word in parts.group("before", "after") if word):
        return None
    digits, exponent = parts["digits"], parts["exponent"] or ""
    if _SPACED.fullmatch(digits):
        digits = re.sub("[ '’]", "", digits)
    sign = "-" if signs and signs != ["+"] else ""
    point, comma = (
        float(sign + spelt.replace(",", "") + exponent)
        if _WITH_POINT.fullmatch(spelt) and not (exponent and "," in spelt)
        else None
        for spelt in (digits, digits.translate(_SWAP_MARKS))
    )
    return None if point is None and comma is None else Reading(point, comma, unit)


def cell_kind(text: str) -> CellKind:
    return "text" if len(text) > LONGEST_VALUE else _short_cell_kind(text)


@functools.lru_cache(maxsize=1024)
def _short_cell_kind(text: str) -> CellKind:
    if is_missing(text) or _FAULTY.fullmatch(text):
        return "missing"
    return "number" if read_number(text) is not None else "time" if is_time(text) else "text"
