"""What one cell holds, and the value of numbers under each decimal mark."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from psu_env.files.tables.time.stamps import is_time
from psu_env.files.tables.units import unit_named
from psu_env.scenario import FloatArray

CellKind: TypeAlias = Literal["missing", "number", "time", "text"]

# Marks a cell that its source held as a number, whose point is therefore a decimal point. No text has a NUL.
STORED_NUMBER = "\x00"
LONGEST_VALUE = 100

_MISSING = re.compile(r"(?i)|--?|[–—.?]|#?n/a|n\.a\.|n/e|na[nt]?|<na>|null|none|#nv")
_FAULTY = re.compile(r"(?i)\0?[+-]?(?:inf|infinity|∞)|#[\w/]+[!?]|#{3,}")
_AS_ASCII = str.maketrans("０１２３４５６７８９．，＋－−–‐‑\xa0\u202f\u2009’", "0123456789.,+-----   '")


def _number_pattern(decimal: str, thousands: str) -> str:
    """A number with what may stand around it, as in `-€1,234.5`, `(12.5)` or `16 GW`."""
    in_threes = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    in_lakhs = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    return (
        r"""^(?:'|=")?(?P<sign>[(+-]?) ?(?P<currency>[A-Z]{0,2}[€$£¥]|[A-Z]{3} |) ?(?P<late_sign>-?)"""
        rf"(?P<digits>(?:[0-9]+|{in_threes}|{in_lakhs})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"(?P<exponent>[eE][+-]?[0-9]+|)(?P<last_sign>-?) ?"
        r"""(?P<unit>[^0-9 ()"'.,+-][^()]*|)(?P<close>\)?)"?$"""
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def parse_numbers(texts: Sequence[str], mark: str) -> tuple[FloatArray, list[str]]:
    """Each text's value if `mark` is the decimal mark, or NaN; and the unit that is written beside it."""
    cells = pa.array([_plain(text, mark) for text in texts], pa.string())
    found = pc.extract_regex(cells, _NUMBER[mark])
    part = {field.name: pc.struct_field(found, field.name) for field in found.type}

    def joined(*names: str) -> pa.Array:
        return pc.binary_join_element_wise(*(part[name] for name in names), "")

    digits = pc.replace_substring_regex(joined("digits", "exponent"), f"[^0-9eE{mark}+-]", "")
    sizes = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    signs = joined("sign", "late_sign", "last_sign", "close")
    sign = pc.take([1.0, 1.0, -1.0, -1.0], pc.index_in(signs, pa.array(["", "+", "-", "()"])))
    units = pc.utf8_trim_whitespace(joined("currency", "unit")).fill_null("").to_pylist()
    is_known = {unit: not unit or unit_named(unit) is not None for unit in set(units)}
    return np.where([is_known[unit] for unit in units], sizes * np.asarray(sign), np.nan), units


def plain_numbers(texts: Sequence[str]) -> FloatArray:
    """Counts or flags, whose decimal mark can be in no doubt. NaN for what is no number."""
    values = parse_numbers(texts, ".")[0]
    return np.where(np.isnan(values), parse_numbers(texts, ",")[0], values)


def _plain(text: str, mark: str) -> str:
    if text.startswith(STORED_NUMBER):
        return text[1:].replace(".", mark)
    return text if text.isascii() else text.translate(_AS_ASCII)


def cell_kind(text: str) -> CellKind:
    return "text" if len(text) > LONGEST_VALUE else _short_cell_kind(text)


@functools.lru_cache(maxsize=1024)
def _short_cell_kind(text: str) -> CellKind:
    if is_missing(text) or _FAULTY.fullmatch(text):
        return "missing"
    for mark, pattern in _NUMBER.items():
        if number := re.match(pattern, _plain(text, mark)):
            unit = number["currency"] + number["unit"]
            if not unit or unit_named(unit):
                return "number"
    return "time" if is_time(text) else "text"
