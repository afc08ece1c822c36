"""Tables in plain text. No cell is ever broken or cut."""

from __future__ import annotations

import shutil
import sys
import unicodedata
from collections.abc import Sequence

from qpass_cli.cli.display.terminal import plain

_GAP = "  "


def _width(text: str) -> int:
    return sum(
        1 + (unicodedata.east_asian_width(letter) in "WF") - bool(unicodedata.combining(letter)) for letter in text
    )


def lines_of(headings: Sequence[str], rows: Sequence[Sequence[str]], room: int) -> list[str]:
    """Lay out a table within `room` columns. A name that does not fit beside its figures gets a line above them."""
    table = [[plain(cell) for cell in row] for row in (headings, *rows)]
    columns = list(zip(*table, strict=True))
    widths = [max(map(_width, column)) for column in columns]
    widths[0] = max(0, min(widths[0], room - sum(widths[1:]) - len(_GAP) * len(widths[1:])))
    numeric = [any(cell.lstrip("+-")[:1].isdigit() for cell in column[1:]) for column in columns]
    lines = []
    for name, *figures in table:
        if _width(name) > widths[0]:
            lines.append(name)
            name = ""
        cells = [name + " " * (widths[0] - _width(name))]
        for cell, width, is_number in zip(figures, widths[1:], numeric[1:], strict=True):
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if is_number else cell + padding)
        lines.append(_GAP.join(cells).rstrip())
    rule = ("─" if plain("─") == "─" else "-") * min(room, sum(widths) + len(_GAP) * len(widths[1:]))
    lines.insert(1 + (_width(table[0][0]) > widths[0]), rule)
    return lines


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], *, stderr: bool = False) -> None:
    stream = sys.stderr if stderr else sys.stdout
    # In a pipe the width is unlimited, so that each input stays on one line.
    room = shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize
    print(*lines_of(headings, rows, room), sep="\n", file=stream, flush=True)
