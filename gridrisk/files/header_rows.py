"""Headers of two rows: names below a row of groups, or above a row of units."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from gridrisk.files.table_header import find_header, key_of, text_of

_UNITS = {  # the ending of a name, and the ways to write it
    "h": "h|hrs?|hours?|std",
    "s": "s|sec",
    "per_year": "(1|f|occ|failures)?per(a|y|yr|year)",
    "per_km_year": "(1|f|occ|failures)?per(km(per)?(a|y|yr|year)|(a|y|yr|year)(per)?km)",
    "years": "a|y|yrs?|years",
    **{unit: unit for unit in ("mw", "kw", "pu", "ka", "kv", "km", "mva", "cycles")},
}


def header_of(rows: Sequence[Sequence[Any]], is_known: Callable[[str], bool]) -> tuple[int, list[str], int]:
    """Return the position of the header's last row, the column names, and how many of those `is_known` accepts."""
    position, known = find_header(rows, is_known)
    texts = [["" if cell is None else text_of(cell) for cell in row] for row in rows[: position + 2]]
    best = position, texts[position] if texts else [], known
    for last in (position, position + 1):
        if 0 < last < len(texts) and any(texts[last]) and not any(map(_is_number, texts[last])):
            names, is_units = _joined(texts[last - 1], texts[last], is_known)
            count = sum(map(is_known, set(names) - {""}))
            if count > best[2] or (is_units and count == best[2] and last > position):
                best = last, names, count
    return best


def _is_number(text: str) -> bool:
    """Return whether a text looks like a number, a date or a time, and so is no column's name."""
    return bool(re.fullmatch(r"[-+]?[\d.,:/ ]*\d", text))


def _joined(upper: list[str], lower: list[str], is_known: Callable[[str], bool]) -> tuple[list[str], bool]:
    """Return the names that two header rows make, and whether the lower holds only units that agree with them."""
    names, is_units, group = [], True, ""
    width = max(len(upper), len(lower))
    for above, below in zip(*(row + [""] * (width - len(row)) for row in (upper, lower)), strict=True):
        group = above or group
        unit = next((unit for unit, ways in _UNITS.items() if re.fullmatch(ways, key_of(below))), None)
        if not key_of(below) or below == above or (unit and key_of(above).endswith(key_of(unit))):
            names.append(above)
        elif is_known(both := f"{group} {unit or below}") and (unit or not is_known(below)):
            names.append(both)
            is_units &= bool(unit)
        elif unit and above and not is_known(above):
            names.append(f"{above} {below}")
        else:
            names.append(below)
            is_units = False
    return names, is_units
