"""Lists of entries that have no Matrix Market header: row, column and value, or Abaqus's form."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from . import _assemble, _cells, _labels, _text, _triangles
from ._cells import Grid, Row, is_value
from ._records import BadRecord, read_records
from ._request import ENTRY_FORMS, Origin, Reading, Request, flag, warn
from ._text import LineOf

_SUFFIX = r"s?([ _.]?(index|idx|ind|id|no|number))?"
_ROLES = {
    "row": re.compile(rf"(i?row|ii?|r|from|source|src){_SUFFIX}"),
    "column": re.compile(rf"([ij]?col(umn)?|jj?|c|to|target|dst){_SUFFIX}"),
    "real": re.compile(r"(re|real|val|value|v|x|s|a|a_?ij|data|entry|weight|w|coeff?(icient)?)s?"),
    "imaginary": re.compile(r"im|imag|imaginary"),
}
_PLAIN_LINE = re.compile(rb"^[ \t]*(\d[+.\deE]*[ \t,]+){2}[-+.\d][-+.\deE]*[ \t]*$", re.M)
# From here on, splitting each line into cells in Python takes noticeable time and memory.
_LONG_BYTES = 1 << 16
_MAX_ORDER = 2**53  # Doubles hold every integer up to this.
_ABAQUS_DOFS = 32


@dataclass(frozen=True)
class _Entries:
    """``named`` says that a header declares these to be entries."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    line_of: LineOf
    named: bool
    order: int | None = None


def read(grid: Grid, request: Request) -> Reading | None:
    """The matrix, or None if the grid is not a list of entries."""
    width = len(grid.rows[-1].cells)
    for k, header in reversed(list(enumerate(grid.remarks + grid.rows[:8], 1 - len(grid.remarks)))):
        if (places := _places(header, width)) and max(k, 0) < len(grid.rows):
            return _read_named(grid.rows[max(k, 0) :], header, places, grid.delimiter, request)
    if width == 2 and len(grid.rows[0].cells) == 3 and _places(grid.rows[0], 3):
        raise InputError(f"line {grid.rows[-1].line}: the header names three cells, but two follow")
    start = next((k for k, row in enumerate(grid.rows) if all(map(is_value, row.cells))), 0)
    reading = _read_unnamed(grid.rows[start:], grid.delimiter, request)
    for title in grid.rows[:start] if reading else ():
        # Nothing counts the entries, so a damaged first one must not pass for a title.
        if 2 * sum(map(is_value, title.cells)) > len(title.cells):
            _cells.check_row(title, title)
    return reading


def _read_unnamed(body: list[Row], delimiter: str | None, request: Request) -> Reading | None:
    told, width = request.form in ENTRY_FORMS, len(body[-1].cells)
    sizes = body.pop(0) if len(body[0].cells) < min(width, 3) and len(body) > 1 else None
    widths = (5,) if request.form == "abaqus" else (3, 4) if told else (3, 5)
    if width not in widths:
        if told:
            raise InputError(f"line {body[-1].line}: {width} cells are no entry of {request.form}")
        return None
    try:
        numbers = _numbers(body, delimiter)
    except InputError:
        if told:
            raise
        return None

    def line_of(entry: int) -> int:
        return body[entry].line

    if numbers.shape[1] == 5:
        return _read_abaqus(numbers, line_of, request)
    values = numbers[:, 2] if numbers.shape[1] == 3 else numbers[:, 2] + 1j * numbers[:, 3]
    if numbers[:, :2].imag.any():
        return None
    entries = _Entries(numbers[:, 0].real, numbers[:, 1].real, values, line_of, named=False)
    if (
        sizes and not told and len(body) == 3 and sizes.cells[0] == "3"
    ):  # The size of a 3 x 3 table.
        return None
    return _read_entries(_sized(entries, sizes) if sizes else entries, request)


def read_long(text: bytes, request: Request) -> Reading | None:
    """The quick way through a long file of plain lines. None leaves it to `read`."""
    first = _PLAIN_LINE.search(text, 0, 4096) if len(text) > _LONG_BYTES else None
    if first is None or b",," in text:
        return None
    head = [line for _, line in _cells.numbered_lines(text[: first.start()])]
    titles = [Row(0, re.findall(r"[\w.]+", line)) for line in head]
    places = [_places(title, 3) for title in titles]
    named = places[-1:] == [[0, 1, 2]] and not _is_edge_list(titles[-1])
    others = len(head) - named
    if any(places[:others]) or not all(map(_cells.COMMENT.match, head[:others])):
        return None
    body = text.replace(b",", b" ") if first[0].count(b",") == 2 else text
    count = text.count(b"\n", first.start()) + (not text.endswith(b"\n"))
    try:
        rows, columns, values = read_records(
            body, first.start(), indices=2, values=1, expected=count
        )
    except BadRecord:
        return None

    def line_of(entry: int) -> int:
        lines = re.compile(rb"^[ \t]*\S", re.M).finditer(body, first.start())
        return _text.line_at(body, next(itertools.islice(lines, entry, None)).start())

    _assemble.check_finite(values, line_of)
    _text.check_ending(text, body, first.start())
    return _read_entries(_Entries(rows, columns, values, line_of, named), request)


def _places(header: Row, width: int) -> list[int] | None:
    """The cells that hold row, column, value and perhaps imaginary part, if the header says."""
    # The comma in A(i,j) cuts that name in two.
    names = [cell.lower() for cell in header.cells if not re.fullmatch(r"\w+[)\]]", cell)]
    if not 3 <= len(names) <= width <= 5:
        return None
    names = [""] * (width - len(names)) + names  # R leaves out the name of its index.
    found = {
        role: [k for k, name in enumerate(names) if pattern.fullmatch(name)]
        for role, pattern in _ROLES.items()
    }
    if len(found["row"]) != 1 or len(found["column"]) != 1:
        return None
    (row,), (column,) = found["row"], found["column"]
    rest = [k for k, name in enumerate(names) if k not in (row, column) and (k or name)]
    if rest == sorted(found["real"] + found["imaginary"]) and len(found["real"]) == 1:
        return [row, column, *found["real"], *found["imaginary"][:1]]
    # The columns of a table may well be called i, j and k, or r, c and f.
    is_clear = len(rest) == 1 and names[row] != "r" and names[rest[0]] != "k"
    return [row, column, *rest] if is_clear else None


def _is_edge_list(header: Row) -> bool:
    return any(cell.lower().startswith(("from", "source", "src")) for cell in header.cells)


def _read_named(
    body: list[Row], header: Row, places: list[int], delimiter: str | None, request: Request
) -> Reading | None:
    for row in body:
        if len(row.cells) != len(body[-1].cells):
            raise InputError(f"line {row.line}: the cells do not match the header's")
    body = [Row(row.line, [row.cells[k] for k in places]) for row in body]
    names = [cell for row in body for cell in row.cells[:2]]
    labels = None
    if not any(map(is_value, names)):
        labels = tuple(dict.fromkeys(names))
        index = {label: str(k) for k, label in enumerate(labels)}
        body = [Row(r.line, [index[r.cells[0]], index[r.cells[1]], *r.cells[2:]]) for r in body]
        request = replace(request, form="triplets-0")
    numbers = _numbers(body, delimiter)
    values = numbers[:, 2] if len(places) == 3 else numbers[:, 2] + 1j * numbers[:, 3]
    entries = _Entries(
        numbers[:, 0].real, numbers[:, 1].real, values, lambda entry: body[entry].line, named=True
    )
    if len(body) == 3 == len(places) and not _are_indices(numbers[:, :2]):
        return None  # A table whose columns happen to bear these names.
    if _is_edge_list(header):
        warn(
            f"line {header.line}: an edge from u to v is put in row u and column v; if it means "
            "that u acts on v, this is the transpose, so call the columns col and row instead"
        )
    reading = _read_entries(entries, request)
    if reading and labels:
        return reading.with_origin(form="triplets with labels", labels=labels)
    return reading


def _numbers(body: list[Row], delimiter: str | None) -> np.ndarray:
    for row in body:
        _cells.check_row(row, body[0])
    return _cells.convert(body, delimiter)


def _are_indices(numbers: np.ndarray) -> bool:
    real = numbers.real
    return bool(((numbers == np.floor(real)) & (real >= 0) & (real < _MAX_ORDER)).all())


def _sized(entries: _Entries, sizes: Row) -> _Entries:
    """A line above the entries may give n, n and n, or n and their number."""
    order, last = sizes.cells[0], sizes.cells[-1]
    if not re.fullmatch(r"\d{1,15}", order, re.A) or last not in (order, str(len(entries.values))):
        raise InputError(
            f"line {sizes.line}: {_cells.show(sizes.cells)} is not the size of the "
            f"{len(entries.values)} lines below it; the file may be truncated"
        )
    return replace(entries, order=int(order))


def _read_entries(entries: _Entries, request: Request) -> Reading | None:
    told = request.form in ENTRY_FORMS
    if not entries.named and entries.order is None:
        entries = _without_size_line(entries, told)
    indices = np.concatenate([entries.rows, entries.columns])
    base = int(request.form == "triplets-1" if told else indices.min() > 0)
    n = entries.order or int(min(max(indices.max(), base), _MAX_ORDER)) + 1 - base
    unused = n - np.unique(indices).size
    if not (told or entries.named):
        if not _are_indices(indices) or unused and entries.order is None:
            return None
        if len(entries.values) <= 3 and entries.order is None:
            _doubt_table(entries)
            return None
    if entries.order and not told and base and indices.max() < n:
        raise InputError(
            f"no index is 0 or {n}, so they may count from either; pass "
            f"{flag('form', 'triplets-1')} or --form triplets-0"
        )
    _assemble.check_claim((n, n), len(entries.values), request.max_bytes)
    if entries.order is None:
        _assemble.check_order(n, n - unused, "give it alone on the first line, with no header")
    A = _assemble.from_indices(
        (n, n), entries.rows, entries.columns, entries.values, base, line_of=entries.line_of
    )
    if unused and not told and entries.order is None:
        warn(
            f"{unused} of the indices from {base} to {n - 1 + base} never occur, so their rows and "
            f"columns are zero; if that is right, pass {flag('form', f'triplets-{base}')}"
        )
    if request.mirror is None and _triangles.is_triangle(A):
        _triangles.warn_of_triangle("a list of entries often holds only one triangle")
    form = f"triplets counted from {base}" + ", below a size line" * bool(entries.order)
    return Reading(A, Origin(form))


def _without_size_line(entries: _Entries, told: bool) -> _Entries:
    """Matrix Market's "n n count" looks like the entry in the last row and column."""
    n, count, found = entries.rows[0], entries.values[0], len(entries.values) - 1
    indices = np.concatenate([entries.rows, entries.columns])
    if not (found and _are_indices(np.append(indices, count)) and count):
        return entries
    if not n == entries.columns[0] == indices.max() > 1:
        return entries
    line = entries.line_of(0)
    if count != found:
        if not told and found > 2:
            raise InputError(
                f"line {line}: if this gives the size, {count.real:.0f} entries must follow, but "
                f"{found} do; if it is an entry, pass {flag('form', 'triplets-1')} for indices "
                "from 1, or triplets-0 for indices from 0"
            )
        return entries
    if found == 2 and not told:
        raise InputError(
            f"line {line}: this may be Matrix Market without its banner, or a 3 x 3 table; pass "
            f"{flag('form', 'triplets-1')} or --form table"
        )
    is_repeated = ((entries.rows[1:] == n) & (entries.columns[1:] == n)).any()
    is_out_of_range = indices.min() == 0 and np.count_nonzero(indices == n) == 2
    if not (is_repeated or is_out_of_range):
        warn(f"line {line} is taken for the size; if it is an entry, move it further down")
    rest = entries.rows[1:], entries.columns[1:], entries.values[1:]
    return _Entries(*rest, lambda entry: entries.line_of(entry + 1), named=False, order=int(n))


def _doubt_table(entries: _Entries) -> None:
    positions = set(zip(entries.rows, entries.columns, strict=True))
    if len(positions) == 3 and entries.values.all():
        warn(
            "these three lines are taken for a 3 x 3 table, but may be row, column and value; pass "
            f"{flag('form', 'table')}, or triplets-1 or triplets-0 for indices from 1 or from 0"
        )


def _read_abaqus(numbers: np.ndarray, line_of: LineOf, request: Request) -> Reading | None:
    """Lines of node, degree of freedom, node, degree of freedom and value."""
    told, pairs = request.form == "abaqus", numbers[:, :4].real.reshape(-1, 2)
    # The nodes that Abaqus adds inside elements have negative numbers.
    if not _are_indices(abs(numbers[:, :4])) or not np.isin(pairs[:, 1], range(_ABAQUS_DOFS)).all():
        if told:
            raise InputError("the lines are not node, dof, node, dof and value")
        return None
    unknowns, indices = np.unique(pairs, axis=0, return_inverse=True)
    (i, j), n = indices.reshape(-1, 2).T, len(unknowns)
    if not told:
        is_distinct = np.unique(i * n + j).size == len(i)
        if not (is_distinct and pairs[:, 1].all() and 2 * np.count_nonzero(i == j) >= n):
            return None
        if len(i) == 4 and _labels.counts([f"{x:g}" for x in pairs[::2, 0]]):
            return None  # A table with an index.
        if len(i) == 5:
            warn(
                "these five lines are taken for a 5 x 5 table, but may be Abaqus's node, dof, "
                f"node, dof and value; pass {flag('form', 'table')} or --form abaqus"
            )
            return None
    A = _assemble.from_entries((n, n), i, j, numbers[:, 4], line_of=line_of)
    labels = tuple(f"{node:.0f}:{dof:.0f}" for node, dof in unknowns)
    reading = Reading(A, Origin("Abaqus's node, dof, node, dof, value", labels=labels))
    if request.mirror is None and _triangles.is_triangle(A):
        warn(
            "the lines are taken for Abaqus's node, dof, node, dof and value, and their one "
            f"triangle is mirrored; {flag('mirror', 'symmetric')} confirms that, and --mirror "
            "none keeps the triangle"
        )
        return _triangles.mirrored(reading, "symmetric")
    return reading
