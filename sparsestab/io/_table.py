"""A dense square table as text or CSV.

A table states no size, so being square is the evidence that nothing is missing and that titles,
headers and labels were told apart from the numbers.
"""

import csv
import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _text
from ._records import BadRecord, read_records

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"\(?[+-]?{_UNSIGNED}(?:(?:[+-]{_UNSIGNED})?[ijIJ])?\)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_LOOSE_IMAGINARY = re.compile(rf"(?<=[\d.]) ?([+-]) +(?={_UNSIGNED}[ijIJ])")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's #DIV/0! or #N/A is a bad cell, not a comment.
_COMMENT = re.compile(r"\s*(%|```|#(?![A-Z/0]+[!?]|N/A))")
_INDEX_TITLES = ("", "id", "index", "row")


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read(text: bytes, max_bytes: int) -> sp.csr_array:
    lines = [
        (number, line)
        for number, line in enumerate(text.decode(errors="replace").split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    if not lines:
        raise InputError("the file is empty, or holds only comments")
    # A last line that was cut short may have no delimiter left.
    delimiter = _delimiter(
        lines[-2 if len(lines) > 1 and _is_value(lines[-1][1].strip()) else -1][1]
    )
    _assemble.check_size(8 * text.count((delimiter or " ").encode()), max_bytes, "the table")
    rows = _without_margins([_Row(n, _split(n, line, delimiter)) for n, line in lines])
    rows = _numbers_only(rows, delimiter)
    _assemble.check_claim((len(rows), len(rows)), len(rows) ** 2, max_bytes)
    values = _convert(rows, delimiter)
    _assemble.check_finite(values, lambda entry: rows[entry // len(rows)].line)
    last_cells = "\n".join(cell for row in rows[-3:] for cell in row.cells)
    _text.check_ending(text, last_cells.replace(",", ".").encode())
    return _assemble.to_csr(values.reshape(len(rows), len(rows)))


def _delimiter(line: str) -> str | None:
    """The character between the cells of a row of numbers; None for any white space."""
    line = _LOOSE_IMAGINARY.sub(r"\1", re.sub(r'"[^"]*"', "0", line))
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    if re.search(r"[\d.ij)] \s*[-+(.\d]", line):
        return None
    if "\t" in line.strip() and not re.search(r",\s|\s,", line):
        return "\t"
    return "," if "," in line else None


def _split(number: int, line: str, delimiter: str | None) -> list[str]:
    if re.search("[ijIJ]", line):
        line = _LOOSE_IMAGINARY.sub(r"\1", line)
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [cell.strip() for cell in cells]
    if delimiter == "\t" and all(cells) and " " in line and all(map(_is_value, line.split())):
        return line.split()  # Typed with both tabs and blanks.
    return cells


def _without_margins(rows: list[_Row]) -> list[_Row]:
    """Drop the empty cells that spreadsheets leave on both sides."""
    left = next((k for k, cell in enumerate(rows[-1].cells) if cell), 0)
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if not any(row.cells[:left]):
            del row.cells[:left]
    return [row for row in rows if row.cells]


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell))


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(k) for k in range(base, base + len(cells))] for base in (0, 1))


def _numbers_only(rows: list[_Row], delimiter: str | None) -> list[_Row]:
    """Drop titles, the header and the labels of rows, and insist on a square."""
    labels = int(len(rows) > 1 and not any(_is_value(row.cells[0]) for row in rows[-2:]))
    start = next(
        (
            k
            for k, row in enumerate(rows)
            if len(row.cells) > 2 * labels and all(map(_is_value, row.cells[labels:]))
        ),
        None,
    )
    if start is None and 2 * sum(map(_is_value, rows[-1].cells)) > len(rows[-1].cells):
        _check_row(rows[-1], rows[-1])
    if start is None or start == len(rows) - 1 > 0 and len(rows[-1].cells) == 1:
        raise InputError(
            f"line {rows[0].line}: {_show(rows[0].cells)} starts neither a Matrix Market file, a "
            "Harwell-Boeing file nor a table of numbers"
        )
    above = rows[start - 1] if start else None
    rows = [_Row(row.line, row.cells[labels:]) for row in rows[start:]]
    if len(rows) > 1 and _is_numeric_header(rows[0].cells, len(rows) - 1, len(rows[-1].cells)):
        above, rows = rows[0], rows[1:]
    width = len(rows[0].cells)
    for row in rows:
        _check_row(row, rows[0])

    if above and width == len(rows) + 1 > 2 and _counts([row.cells[0] for row in rows]):
        untitled = len(above.cells) == len(rows)
        if untitled or len(above.cells) == width and above.cells[0].lower() in _INDEX_TITLES:
            return [_Row(row.line, row.cells[1:]) for row in rows]
    if width == 3 and delimiter is None and _is_coordinate_list(rows):
        raise InputError(
            f"line {rows[0].line}: this looks like Matrix Market without its banner; put "
            "'%%MatrixMarket matrix coordinate real general' (or symmetric) on the first line, "
            "or separate the numbers by commas if it is a dense table"
        )
    if width != len(rows):
        if above and width == len(rows) + 1 and any(map(_is_value, above.cells)):
            _check_row(_Row(above.line, above.cells[labels:]), rows[0])
        skipped = f" (line {above.line} was taken for a header)" if above else ""
        hint = "; lines of row, column and value need a Matrix Market header" * (width == 3)
        raise InputError(
            f"line {rows[-1].line}: the table ends with {len(rows)} rows of {width} numbers"
            f"{skipped}; it is truncated or not square{hint}"
        )
    return rows


def _is_numeric_header(cells: list[str], rows_below: int, width: int) -> bool:
    """Whether a first row gives the size of the table or numbers its columns."""
    if len(cells) < width and cells in ([str(rows_below)], [str(rows_below)] * 2):
        return True
    return len(cells) == rows_below > 1 and _counts(cells)


def _is_coordinate_list(rows: list[_Row]) -> bool:
    size, columns, entries = rows[0].cells
    indices = [cell for row in rows[1:] for cell in row.cells[:2]]
    if not all(re.fullmatch(r"[1-9]\d{0,17}", cell) for cell in [size, *indices]):
        return False
    in_range = all(int(index) <= int(size) for index in indices)
    return in_range and (columns, entries) == (size, str(len(rows) - 1))


def _check_row(row: _Row, first: _Row) -> None:
    if not all(map(_NUMBER.fullmatch, row.cells)):
        cell = next(cell for cell in row.cells if not _NUMBER.fullmatch(cell))
        found = f"{_show([cell])} is not a finite number" if cell else "a cell is empty; write 0"
        raise InputError(f"line {row.line}: {found}")
    if len(row.cells) != len(first.cells):
        raise InputError(
            f"line {row.line}: there are {len(row.cells)} numbers, but line {first.line} has "
            f"{len(first.cells)}"
        )


def _convert(rows: list[_Row], delimiter: str | None) -> np.ndarray:
    text = "\n".join("\n".join(row.cells) for row in rows).lower()
    _check_decimal_mark(rows, text, delimiter)
    text = text.translate(str.maketrans(",di", ".ej", "()" * ("j" in text or "i" in text)))
    if "j" in text:
        return np.array([complex(cell) for cell in text.split()])
    try:
        return read_records(text.encode(), indices=0, values=1, expected=len(rows) ** 2)[0]
    except BadRecord as bad:  # Accountants write (1.5) for -1.5.
        line = rows[bad.index // len(rows)].line
        raise InputError(f"line {line}: {_text.quote(bad.line)} is not a plain number") from None


def _check_decimal_mark(rows: list[_Row], text: str, delimiter: str | None) -> None:
    """Refuse a mark that may as well separate thousands."""
    unusual, usual = ".," if delimiter == ";" else ",."
    if unusual not in text:
        return
    marked = [(row.line, cell) for row in rows for cell in row.cells if unusual in cell]
    line, cell = marked[0]
    if usual in text:
        raise InputError(
            f"line {line}: {_show([cell])} is ambiguous, because the table has both points and "
            "commas in its numbers; use one decimal mark and no thousands separator"
        )
    if all(_GROUPED.fullmatch(cell) for _, cell in marked):
        raise InputError(
            f"line {line}: {_show([cell])} is ambiguous, because {unusual!r} may separate "
            "thousands or decimals; save the table with commas between cells, decimal points and "
            "no thousands separator"
        )


def _show(cells: list[str]) -> str:
    return _text.quote(" ".join(cells).encode())
