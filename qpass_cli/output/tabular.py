"""Records as strict JSON, and as CSV that a spreadsheet will not mistake for formulas."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence

# Text that a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_READ_AS_TEXT = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]|\d[\d\s.,:/eE+%-]*$")  # noqa: RUF001


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object, indent: int | None = None) -> str:
    """Return strict JSON, in which NaN and infinite numbers become null."""
    return json.dumps(_strict(value), indent=indent, allow_nan=False)


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " | ".join(map(str, value))
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return "".join("'" * bool(_NOT_READ_AS_TEXT.match(part)) + part for part in re.split(r"(?<=;)", value))


def to_csv(records: Sequence[Mapping[str, object]]) -> bytes:
    keys = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    writer = csv.DictWriter(text, keys)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in record.items()} for record in records)
    # Excel reads other scripts correctly only after a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "backslashreplace")
