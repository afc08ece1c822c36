"""A matrix from a CSV file or another table of text, as people really save them.

The reader works out the separator and the decimal mark, and leaves out titles, headers, labels and notes. It gives a
notice of all that it leaves out, and raises an error that names the line wherever it would have to guess a value.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.errors import FormatError, notify
from qpass_cli.linalg.readers.cells import decimal_marks, is_missing, is_number, is_quantity, parse_number

_SEPARATORS = ("\t", ";", "|", ",", " ")  # Of two that fit equally well, the earlier is taken.
_COMMENT = re.compile(r"\s*(#(?![\w/]+[!?]|N/A)|%|//)")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
# The layout is judged from the first rows: enough to get past any title, and few enough to be quick.
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 50_000


class Row(NamedTuple):
    line: int  # Counted from 1.
    cells: list[str]  # Without empty ones at the end.

    def at(self, columns: Iterable[int]) -> list[str]:
        return [self.cells[column] if column < len(self.cells) else "" for column in columns]


def read_table(lines: Sequence[str]) -> Array:
    """Return the real or complex matrix in these lines."""
    separator = _find_separator(lines)
    sample = _sample(_rows(lines, separator))
    columns = _numeric_columns(sample)
    start = _count_heading_rows(sample, columns)
    header, body = sample[start - 1] if start else None, sample[start:]
    width = Counter(len(row.cells) for row in body if any(map(is_number, row.cells))).most_common(1)[0][0]
    if header:
        _check_header(header, body[0], separator)
        columns = _without_row_numbers(columns, header, body)
    left_out = [f"line {row.line}" for row in sample[:start]]
    labels = [column for column in range(width) if column not in columns and any(row.at([column])[0] for row in body)]

    def data() -> Iterator[Row]:
        rows = islice(_rows(lines, separator), start, None)
        return _without_notes(rows, columns, header, left_out)

    mark = _find_decimal_mark(data(), columns, separator)
    del left_out[start:]
    matrix = np.array([_values(row, columns, width, mark) for row in data()])
    if not header and (labels or _starts_with_a_scale(matrix)):
        notify(f"line {body[0].line} is taken as a row of the matrix; delete it if it is a header")
    if len(matrix) > 2 and matrix[-1].any() and np.allclose(matrix[:-1].sum(axis=0), matrix[-1], 1e-3, 0):
        notify("the last row is the sum of the others, and is taken as a row of the matrix; delete it if it is a total")
    if left_out := [*left_out, *(f"column {column + 1}" for column in labels)]:
        listed = ", ".join(left_out[:6]) + (f" and {len(left_out) - 6} more" if len(left_out) > 6 else "")
        notify(f"the table gives a {len(matrix)} x {len(columns)} matrix; left out as headings or labels: {listed}")
    return matrix


def _starts_with_a_scale(matrix: Array) -> bool:
    """Say whether the first row runs in even steps, as years or wavelengths do, and the second does not."""
    if len(matrix) < 2 or matrix.shape[1] < 3:
        return False
    first, second = (bool(steps[0]) and np.allclose(steps, steps[0], 0.2, 0) for steps in np.diff(matrix[:2]))
    return first and not second


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """Split the lines into cells, and pass over comments and empty rows."""
    kept = ("" if _COMMENT.match(line) or line.lower().startswith(("sep=", '"sep=')) else line for line in lines)
    if separator == " ":
        kept = (" ".join(line.split()) for line in kept)
    reader = csv.reader((f"{line}\n" for line in kept), delimiter=separator, skipinitialspace=True)
    try:
        for parts in reader:
            cells = [part.strip() for part in parts]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise FormatError(f"line {reader.line_num} cannot be split ({error}); close any quotation mark") from error


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample, cells = [], 0
    for row in islice(rows, _SAMPLE_ROWS):
        sample.append(row)
        if (cells := cells + len(row.cells)) > _SAMPLE_CELLS and len(sample) >= 10:
            break
    return sample


def _find_separator(lines: Sequence[str]) -> str:
    """Return the separator with which the largest share of the digits are in numbers."""

    def share(separator: str) -> tuple[float, bool]:
        try:
            rows = [row.cells[:50] for row in _sample(_rows(lines, separator))]
        except FormatError:
            return 0, False
        digits = [(len(re.findall(r"\d", cell)), is_quantity(cell)) for cell in chain(*rows)]
        in_numbers = sum(count for count, is_numeric in digits if is_numeric)
        return in_numbers / max(1, sum(count for count, _ in digits)), 2 * sum(len(row) > 1 for row in rows) > len(rows)

    return max(_SEPARATORS, key=share)


def _numeric_columns(sample: Sequence[Row]) -> list[int]:
    """Return the columns that hold the matrix: in the rows that have numbers, they have more of those than of text."""
    rows = [row for row in sample if any(map(is_quantity, row.cells))]
    if not any(is_number(cell) for row in rows for cell in row.cells):
        where = f", such as {next(filter(is_quantity, rows[0].cells))!r} on line {rows[0].line}" if rows else ""
        raise FormatError(f"it holds no table of plain numbers{where}; write the matrix as CSV or with numpy.save")
    votes: Counter[int] = Counter()
    for row in rows:
        filled = ((column, cell) for column, cell in enumerate(row.cells) if cell)
        votes.update({column: 1 if is_quantity(cell) or is_missing(cell) else -1 for column, cell in filled})
    width = max(Counter(len(row.cells) for row in rows).items(), key=lambda pair: pair[::-1])[0]
    if not (columns := [column for column in range(width) if votes[column] > 0]):
        raise FormatError("no column holds numbers throughout; write the matrix alone as CSV, or with numpy.save")
    return columns


def _count_heading_rows(sample: Sequence[Row], columns: Sequence[int]) -> int:
    """Return how many rows at the top are titles and headers."""
    start = next((index for index, row in enumerate(sample) if not _is_text(row, columns)), len(sample))
    if start == len(sample):
        raise FormatError("no row holds only numbers; write the matrix alone as CSV, or with numpy.save")
    has_header = start > 0 and len(sample[start - 1].cells) >= len(columns)
    return start + (not has_header and _is_numeric_header(sample[start], sample[start + 1 :], columns))


def _is_text(row: Row, columns: Sequence[int]) -> bool:
    """Say whether a row is a title, a header or a note. A row of numbers with a gap or a typing error is none."""
    words = [cell for cell in row.at(columns) if not is_missing(cell) and not is_quantity(cell)]
    if not (numbers := sum(map(is_quantity, row.at(columns)))):
        return bool(words) or not any(row.at(columns))
    is_short = 2 * sum(map(bool, row.at(columns))) <= len(columns) and not is_quantity(row.cells[0])
    return sum(word[0].isalpha() for word in words) >= numbers or (is_short and not is_missing(row.cells[0]))


def _is_numeric_header(row: Row, below: Sequence[Row], columns: Sequence[int]) -> bool:
    """Say whether a row of numbers names the columns, as pandas' 0, 1, 2 do, or years or wavelengths."""
    corner, first_below = row.cells[0], [other.cells[0] for other in below]
    names = [parse_number(cell, ".") for cell in row.at(column for column in columns if column or is_number(corner))]
    steps = [b.real - a.real for a, b in pairwise(names) if a is not None and b is not None]
    if not below or None in names or not steps or min(steps) <= 0:
        return False
    if not corner:
        return all(first_below) and (0 not in columns or _count_up(first_below) or set(steps) == {1})
    if 0 in columns and not is_number(corner):
        return corner[0].isalpha() and not is_missing(corner)
    has_fractions = any(re.search(r"[.,]\d", cell) for other in below for cell in other.at(columns))
    return has_fractions and _count_up(row.at(columns), starts=None if columns[0] else (0,))


def _count_up(cells: Sequence[str], starts: tuple[int, ...] | None = (0, 1)) -> bool:
    """Say whether the cells are consecutive whole numbers, from one of these starts or from any."""
    if len(cells) < 2 or not cells[0].isdecimal() or (starts and int(cells[0]) not in starts):
        return False
    return list(cells) == [str(int(cells[0]) + index) for index in range(len(cells))]


def _check_header(header: Row, first: Row, separator: str) -> None:
    names, values = len(header.cells), len(first.cells)
    is_split = names + 1 < values <= 2 * names and all(re.fullmatch(r"[+-]?\d+", cell) for cell in first.cells[1:])
    if separator == "," and is_split:
        raise FormatError(
            f"line {header.line} has {names} names and line {first.line} has {values} values, as if commas also stood "
            "within numbers; separate the values with semicolons, or delete that heading"
        )


def _without_row_numbers(columns: list[int], header: Row, body: Sequence[Row]) -> list[int]:
    """Drop a first column that has no name, as pandas and R write their index."""
    if columns[0] or len(columns) == 1:
        return columns
    counts_rows = _count_up([row.cells[0] for row in body if is_number(row.cells[0])])
    is_unnamed = header.cells[0] in ("", "Unnamed: 0") and len(header.cells) == len(body[0].cells)
    if is_unnamed or (counts_rows and len(header.cells) + 1 == len(body[0].cells)):
        return columns[1:]
    if counts_rows and len(body) > 3:
        notify("column 1 counts the rows, and is taken as part of the matrix; delete it if it only names them")
    return columns


def _without_notes(rows: Iterator[Row], columns: Sequence[int], header: Row | None, noted: list[str]) -> Iterator[Row]:
    """Pass over repeats of the header, and notes or totals under the table. Their lines are added to `noted`."""
    pending: list[Row] = []  # Rows that are notes if no numbers follow.
    for row in rows:
        if header and row.cells == header.cells and not all(map(is_number, row.cells)):
            noted.append(f"line {row.line}")
        elif _SUMMARY.fullmatch(row.cells[0]) or (not is_number(row.cells[0]) and _is_note(row, columns)):
            pending.append(row)
        else:
            yield from (*pending, row)
            pending.clear()
    noted += [f"line {row.line}" for row in pending]


def _is_note(row: Row, columns: Sequence[int]) -> bool:
    is_full = len(row.cells) > columns[-1] and is_number(row.cells[columns[-1]])
    return not is_full and _is_text(row, columns)


def _find_decimal_mark(rows: Iterator[Row], columns: Sequence[int], separator: str) -> str:
    """Return the mark that the first unambiguous number has. A number such as 1,234 can be read with either."""
    unclear: tuple[int, str] | None = None
    has_whole_numbers = False
    for row in rows:
        for cell in row.at(columns):
            if "." not in cell and "," not in cell:
                has_whole_numbers = True
            elif len(marks := decimal_marks(cell)) == 1:
                return marks[0]
            elif marks:
                unclear = unclear or (row.line, cell)
    if unclear is None or ("." in unclear[1] and separator != ";"):
        return "."
    line, cell = unclear
    if separator != ";" or has_whole_numbers:
        raise FormatError(
            f"{cell!r} on line {line} may have a decimal mark or a thousands separator; save the numbers without "
            "separators of thousands, or with another number of decimals"
        )
    notify(f"numbers such as {cell} on line {line} are read as fractions, and not as thousands")
    return "." if "." in cell else ","


def _values(row: Row, columns: Sequence[int], width: int, mark: str) -> Array:
    cells = row.at(columns)
    if len(row.cells) > max(width, columns[-1] + 1) and any(map(is_quantity, row.cells[width:])):
        raise FormatError(f"line {row.line} has {len(row.cells)} values and most have {width}; make the rows alike")
    joined = " ".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):  # Plain numbers take the quick way.
        with suppress(ValueError):
            values = np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], float)
            if np.isfinite(values).all():
                return values
    numbers = [parse_number(cell, mark) for cell in cells]
    if None not in numbers:
        return np.array(numbers)
    cell, column = cells[at := numbers.index(None)], columns[at] + 1
    if is_missing(cell):
        raise FormatError(f"line {row.line} has no finite value in column {column}; fill it in, or delete the row")
    if is_number(cell):
        raise FormatError(f"{cell!r} on line {row.line} has another decimal mark than those before it; use only one")
    raise FormatError(f"{cell[:40]!r} on line {row.line}, column {column}, is not a plain number; correct or delete it")
