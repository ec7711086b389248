"""From lines of text to rows of cells, and from cells to numbers."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from . import _assemble, _text
from ._csv import GUARD
from ._records import BadRecord, read_records

UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"\(?[+-]?{UNSIGNED}(?:(?:[+-]{UNSIGNED})?(?:[ijIJ]|im|IM))?\)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_LOOSE_IMAGINARY = re.compile(rf"(?<=[\d.]) ?([+-]) +(?={UNSIGNED}[ijIJ])")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\'([^\']*)\'(?!\S)|(\S+)')
# A spreadsheet's #DIV/0! or #N/A is a bad cell, not a comment.
COMMENT = re.compile(r"\s*(%+|```|#+(?![A-Z/0]+[!?]|N/A))")

#: A line's number and its text.
Line = tuple[int, str]


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """``remarks`` are the comments above the rows, where `numpy.savetxt` puts its header."""

    rows: list[Row]
    remarks: list[Row]
    delimiter: str | None


def numbered_lines(text: bytes) -> list[Line]:
    """The lines that hold more than delimiters."""
    try:
        decoded = text.decode()
    except UnicodeDecodeError:  # Any code page that keeps distinct labels distinct will do.
        decoded = text.decode("latin-1")
    return [(k, line) for k, line in enumerate(decoded.split("\n"), 1) if line.strip(' \t,;|"')]


def split(lines: Iterable[Line]) -> Grid:
    content, comments = [], []
    for number, line in lines:
        if mark := COMMENT.match(line):
            comments.append((number, line[mark.end() :]))
        else:
            content.append((number, line))
    if not content:
        raise InputError("the file is empty, or holds only comments")
    # A last line that was cut short may have no delimiter left.
    cut = len(content) > 1 and is_value(content[-1][1].strip())
    delimiter = _delimiter(content[-2 if cut else -1][1])
    rows = _without_margins([Row(k, _split(k, line, delimiter)) for k, line in content])
    if not rows:
        raise InputError("the file holds only empty cells")
    remarks = [
        Row(k, _split(k, line, delimiter if (delimiter or " ") in line else None))
        for k, line in comments
        if k < rows[0].line and len(line) < csv.field_size_limit()
    ]
    return Grid(rows, remarks, delimiter)


def unguarded(grid: Grid, labels: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The labels without the apostrophes that kept them text, if the table's corner says so."""
    if labels and any(row.cells[0] == GUARD for row in grid.rows):
        return tuple(label.removeprefix(GUARD) for label in labels)
    return labels


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell))


def check_row(row: Row, first: Row) -> None:
    if not all(map(_NUMBER.fullmatch, row.cells)):
        cell = next(cell for cell in row.cells if not _NUMBER.fullmatch(cell))
        found = f"{show([cell])} is not a finite number" if cell else "a cell is empty; write 0"
        raise InputError(f"line {row.line}: {found}")
    if len(row.cells) != len(first.cells):
        raise InputError(
            f"line {row.line}: there are {len(row.cells)} numbers, but line {first.line} has "
            f"{len(first.cells)}"
        )


def convert(rows: list[Row], delimiter: str | None) -> np.ndarray:
    """The finite numbers of rows that have passed `check_row`, as a two-dimensional array."""
    width = len(rows[0].cells)
    text = "\n".join("\n".join(row.cells) for row in rows).lower()
    _check_decimal_mark(rows, text, delimiter)
    text = text.translate(str.maketrans(",di", ".ej", "()m" * ("j" in text or "i" in text)))
    try:
        if "j" in text:
            values = np.array([complex(cell) for cell in text.split()])
        else:
            (values,) = read_records(text.encode(), indices=0, values=1, expected=len(rows) * width)
    except BadRecord as bad:  # Accountants write (1.5) for -1.5.
        line = rows[bad.index // width].line
        raise InputError(f"line {line}: {_text.quote(bad.line)} is not a plain number") from None
    _assemble.check_finite(values, lambda entry: rows[entry // width].line)
    return values.reshape(len(rows), width)


def show(cells: list[str]) -> str:
    return _text.quote(" ".join(cells).encode())


def _delimiter(line: str) -> str | None:
    """The character between the cells of a row of numbers; None for any white space."""
    line = _LOOSE_IMAGINARY.sub(r"\1", re.sub(r'"[^"]*"', "0", line))
    for delimiter in ";|\t,":
        # A label may hold blanks, digits and the other delimiters, as "Area 1 2" does.
        label, *cells = line.split(delimiter)
        named = not all(map(is_value, re.split(r"[\s;|]+", label.strip())))
        if named and len(cells) > 1 and all(is_value(cell.strip()) for cell in cells):
            return delimiter
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    if re.search(r"[\d.ijm)] \s*[-+(.\d]", line):
        return None
    if "\t" in line.strip() and not re.search(r",\s|\s,", line):
        return "\t"
    return "," if "," in line else None


def _split(number: int, line: str, delimiter: str | None) -> list[str]:
    if re.search("[ijIJ]", line):
        line = _LOOSE_IMAGINARY.sub(r"\1", line)
    if delimiter is None:
        if '"' in line or "'" in line:
            return ["".join(parts) for parts in _WORD.findall(line)]
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [cell.strip() for cell in cells]
    if delimiter == "\t" and all(cells) and " " in line and all(map(is_value, line.split())):
        return line.split()  # Typed with both tabs and blanks.
    return cells


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the empty cells that spreadsheets leave on both sides."""
    left = next((k for k, cell in enumerate(rows[-1].cells) if cell), 0)
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if not any(row.cells[:left]):
            del row.cells[:left]
    return [row for row in rows if row.cells]


def _check_decimal_mark(rows: list[Row], text: str, delimiter: str | None) -> None:
    """Refuse a mark that may as well separate thousands."""
    unusual, usual = ".," if delimiter == ";" else ",."
    if unusual not in text:
        return
    marked = [(row.line, cell) for row in rows for cell in row.cells if unusual in cell]
    line, cell = marked[0]
    if usual in text:
        raise InputError(
            f"line {line}: {show([cell])} is ambiguous, because the table has both points and "
            "commas in its numbers; use one decimal mark and no thousands separator"
        )
    if all(_GROUPED.fullmatch(cell) for _, cell in marked):
        raise InputError(
            f"line {line}: {show([cell])} is ambiguous, because {unusual!r} may separate "
            "thousands or decimals; save the table with commas between cells, decimal points and "
            "no thousands separator"
        )
