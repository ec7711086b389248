"""A dense square table, with or without labels.

A table states no size, so being square is the evidence that nothing is missing and that titles,
headers and labels were told apart from the numbers.
"""

import re
from dataclasses import dataclass

from ..errors import InputError
from . import _assemble, _cells, _labels
from ._cells import Grid, Row, check_row, is_number, is_value
from ._request import TABLE_FORMS, Origin, Reading, Request, flag, warn

_INDEX_TITLE = re.compile(r"|id|index|row|node|bus|state|name|label|unnamed: 0", re.I)


@dataclass(frozen=True)
class _Parts:
    numbers: list[Row]
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None


def read(grid: Grid, request: Request) -> Reading:
    if request.form in TABLE_FORMS:
        parts = _as_told(grid, request.form)
    else:
        parts = _by_matching_labels(grid) or _by_content(grid)
    n = len(parts.numbers)
    _assemble.check_claim((n, n), n**2, request.max_bytes)
    values = _cells.convert(parts.numbers, grid.delimiter)
    rows, columns = parts.row_labels, parts.column_labels
    form = "table with row labels" if rows else "table with column labels" if columns else "table"
    ordered, labels = _labels.aligned(values, rows, columns)
    if rows and columns:
        form = "table with row and column labels"
        form += ", columns put in the order of the rows" * (ordered is not values)
    return Reading(_assemble.to_csr(ordered), Origin(form, labels=labels))


def has_matching_labels(grid: Grid) -> bool:
    return _header_for_first_column(grid) is not None


def _as_told(grid: Grid, form: str) -> _Parts:
    side, top = form in ("labelled", "row-labels"), form in ("labelled", "column-labels")
    n = len(grid.rows[-1].cells) - side
    titles, body = grid.rows[:-n], grid.rows[-n:]
    header = titles.pop() if top and titles else None
    if not 0 < n == len(body) or top and not header or any(_is_data(row, n) for row in titles):
        raise InputError(
            f"line {grid.rows[-1].line}: {len(grid.rows)} lines that end with {n + side} cells "
            f"are not a square matrix in the form {form}"
        )
    if header and len(header.cells) not in (n, n + side):
        raise InputError(f"line {header.line}: there are {len(header.cells)} labels, not {n}")
    if side and not top:  # A header that names the same things still says where they are.
        header = _header_for_first_column(grid)
    return _checked(body, side, header)


def _by_matching_labels(grid: Grid) -> _Parts | None:
    header = _header_for_first_column(grid)
    if header is None:
        return None
    return _checked(grid.rows[1 - len(grid.rows[-1].cells) :], True, header)


def _header_for_first_column(grid: Grid) -> Row | None:
    """A line above the last n rows that repeats their first cells, which are then labels."""
    n = len(grid.rows[-1].cells) - 1
    if not 2 <= n <= len(grid.rows):
        return None
    titles, names = grid.rows[:-n], [row.cells[0] for row in grid.rows[-n:]]
    data = [row for row in titles if _is_data(row, n)]
    for header in reversed(grid.remarks + titles):
        if len(header.cells) not in (n, n + 1) or any(row is not header for row in data):
            continue
        # The first row of a symmetric matrix also repeats its first column.
        corner = header.cells[0] if len(header.cells) > n else ""
        is_entry = is_value(corner) or re.match(r"[-+.\d#]", corner) is not None
        if not (is_entry and all(map(is_value, names))) and _labels.matching(
            names, header.cells[-n:]
        ):
            return header
    return None


def _by_content(grid: Grid) -> _Parts:
    rows = grid.rows
    side = len(rows) > 1 and not any(is_value(row.cells[0]) for row in rows[-2:])
    start = _first_row_of_numbers(rows, side)
    above, body = rows[start - 1] if start else None, rows[start:]
    width = len(body[-1].cells) - side
    first = body[0].cells[side:]
    has_header = above is not None and len(above.cells) == width
    if len(first) < width and first in ([str(len(body) - 1)], [str(len(body) - 1)] * 2):
        body = body[1:]  # It gives the size.
    elif len(first) == len(body) - 1 > 1 and _labels.counts(first) and not has_header:
        above, body = body[0], body[1:]
    if not side and above and _heads_an_index(above, body):
        side = True
    if not side:
        _doubt_numbered_labels(body)
    parts = _checked(body, side, None)
    n, width = len(body), len(parts.numbers[0].cells)
    if n != width:
        raise _not_square(parts.numbers, above, side)
    if above and len(above.cells) in (n, n + side) and n > 1:
        return _Parts(parts.numbers, parts.row_labels, above.cells[-n:])
    if above and side and len(set(above.cells) & set(parts.row_labels or ())) > 1:
        raise InputError(f"line {above.line}: the header does not have {n} labels, one a column")
    return parts


def _first_row_of_numbers(rows: list[Row], side: bool) -> int:
    numeric = (len(row.cells) > 2 * side and all(map(is_value, row.cells[side:])) for row in rows)
    start = next((k for k, is_numeric in enumerate(numeric) if is_numeric), None)
    if start is None and 2 * sum(map(is_value, rows[-1].cells)) > len(rows[-1].cells):
        check_row(rows[-1], rows[-1])
    if start is None or start == len(rows) - 1 > 0 and len(rows[-1].cells) == 1:
        raise InputError(
            f"line {rows[0].line}: {_cells.show(rows[0].cells)} starts neither a matrix file of a "
            "known format nor a table of numbers"
        )
    return start


def _heads_an_index(header: Row, body: list[Row]) -> bool:
    """Whether the header shows that the numbers in the first column are labels."""
    width, index = len(body[0].cells), [row.cells[0] for row in body]
    if width < 3:
        return False
    if len(header.cells) == width - 1 == len(body):
        return _labels.counts(index)
    if len(header.cells) != width or not _INDEX_TITLE.fullmatch(header.cells[0]):
        return False
    if not header.cells[0]:
        return all(cell.isdecimal() for cell in index) and len(set(index)) == len(index)
    return _labels.counts(index) or len(body) == width - 1 and all(map(str.isdecimal, index))


def _checked(body: list[Row], side: bool, header: Row | None) -> _Parts:
    numbers = [Row(row.line, row.cells[side:]) for row in body]
    for row in numbers:
        check_row(row, numbers[0])
    row_labels = [row.cells[0] for row in body] if side else None
    return _Parts(numbers, row_labels, header.cells[-len(body) :] if header else None)


def _is_data(row: Row, n: int) -> bool:
    return len(row.cells) >= n and all(map(is_value, row.cells[-n:]))


def _doubt_numbered_labels(body: list[Row]) -> None:
    """A square of numbers may be a smaller one with a number in the corner of its labels."""
    (corner, *top), side = body[0].cells, [row.cells[0] for row in body[1:]]
    numbers = _whole_numbers(side)
    if len(side) < 2 or numbers is None or not _labels.matching(side, top):
        return
    rising, zero_corner = numbers == sorted(numbers), _whole_numbers([corner]) == [0]
    doubt = (
        f"line {body[0].line}: the first row and the first column both hold "
        f"{_cells.show(side)}, which may be labels or entries; pass {flag('form', 'labelled')} "
        "if they are labels, or --form table if they are entries"
    )
    if corner.lower() == "nan" or zero_corner and len(side) > 2 and (rising or min(numbers) > 0):
        raise InputError(doubt)
    if rising and (len(side) > 2 or zero_corner and min(numbers) > 0):
        warn(f"{doubt}. They are taken for entries")


def _whole_numbers(cells: list[str]) -> list[int] | None:
    """The cells as integers from 0 on, however they are written."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    return list(map(int, numbers)) if all(x >= 0 and x.is_integer() for x in numbers) else None


def _not_square(rows: list[Row], above: Row | None, side: bool) -> InputError:
    n, width = len(rows), len(rows[0].cells)

    def may_be_labels(cells: list[str]) -> bool:
        return len(set(_whole_numbers(cells) or ())) == len(cells) > 1

    if above and width == n + 1 and any(map(is_number, above.cells)):
        check_row(Row(above.line, above.cells[side:]), rows[0])
    hints = []
    if width == n + 1 and not side and may_be_labels([row.cells[0] for row in rows]):
        form = "labelled" if above and len(above.cells) in (n, width) else "row-labels"
        hints.append(f"If the first column holds labels or an index, pass {flag('form', form)}")
    if n == width + 1 and may_be_labels(rows[0].cells):
        form = "labelled" if side else "column-labels"
        hints.append(f"If line {rows[0].line} holds labels, pass {flag('form', form)}")
    if width in (3, 4) and not side and _whole_numbers([c for r in rows for c in r.cells[:2]]):
        value = "value" if width == 3 else "real and imaginary part"
        hints.append(
            f"If each line is row, column and {value}, pass {flag('form', 'triplets-1')} for "
            "indices from 1, or triplets-0 for indices from 0"
        )
    skipped = f" (line {above.line} was taken for a header)" if above else ""
    cause = (
        f"line {rows[-1].line}: the table ends with {n} rows of {width} numbers{skipped}; it is "
        "truncated or not square"
    )
    return InputError(". ".join([cause, *hints]))
