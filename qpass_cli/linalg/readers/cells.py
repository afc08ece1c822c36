"""Numbers as people and spreadsheets write them in the cells of a table."""

from __future__ import annotations

import re
from contextlib import suppress

# Thousands may be grouped by the other mark, by a space of any width, or by an apostrophe. India groups lakhs by two.
_GROUPINGS = {mark: f"[{other} \u00a0\u2009\u202f'\u2019]" for mark, other in ((".", ","), (",", "."))}
_REALS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}|\d*)"
        rf"([{mark}]\d*)?([eEdD][+-]?\d+)?"
    )
    for mark, group in _GROUPINGS.items()
}
_COMPLEX = re.compile(r"\(?[\d.,eE+\- ]*\d[.,]?[ijIJ]\)?")
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity)|n/?a|null|none|[-.?\u2013\u2014]|<na>|#[\w/]+[!?]?", re.IGNORECASE)
_SYMBOLS = "$\u20ac\u00a3\u00a5\u20b9"
_DECORATED = re.compile(
    rf"[(<>~+-]*[{_SYMBOLS}]?\s?[+-]?[\d.,\s]*\d[.,]?(\s?[%\u00b0{_SYMBOLS}]\w?|\s[^\W\d]{{1,3}})?[)-]?"
)


def parse_number(cell: str, decimal_mark: str) -> complex | None:
    """Return the real or complex number in a cell, or None if it holds none that is written with this decimal mark."""
    cell = cell.removeprefix("'")  # A spreadsheet's way to keep a number as text.
    if _REALS[decimal_mark].fullmatch(cell):
        return float(re.sub(_GROUPINGS[decimal_mark], "", cell).replace(",", ".").lower().replace("d", "e"))
    if _COMPLEX.fullmatch(cell) and ("," if decimal_mark == "." else ".") not in cell:
        with suppress(ValueError):
            return complex(cell.replace(" ", "").replace(",", ".").replace("+-", "-").lower().replace("i", "j"))
    return None


def decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks with which the cell is a number: none, one, or both as for 12 and 1,234."""
    return [mark for mark in ".," if parse_number(cell, mark) is not None]


def is_number(cell: str) -> bool:
    return bool(decimal_marks(cell))


def is_missing(cell: str) -> bool:
    """Say whether the cell is empty, or has one of the usual words for a value that is missing or not finite."""
    return bool(_MISSING.fullmatch(cell))


def is_quantity(cell: str) -> bool:
    """Say whether the cell is meant as a number, though perhaps with a currency, a percent sign or a unit."""
    return is_number(cell) or (bool(_DECORATED.fullmatch(cell)) and cell.count(".") < 2)
