"""Matrix Market files: coordinate and array, with every field and symmetry."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _text
from ._assemble import Shape
from ._records import BadRecord, read_records
from ._request import Origin, Reading, Request

_BANNER = re.compile(rb"^[ \t]*%+[ \t]*matrixmarket(.*)", re.I | re.M)
_CONTENT = re.compile(rb"^[ \t]*[^%#\s].*", re.M)
_VALUES_OF_FIELD = {
    "pattern": 0,
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_LINES_PER_WRITE = 1 << 16


@dataclass(frozen=True)
class Header:
    coordinate: bool
    field: str
    symmetry: str
    shape: Shape
    entries: int
    line: int  # of the sizes
    end: int  # offset of the first byte after it
    base: int = 1


def recognise(text: bytes) -> bool:
    return _BANNER.search(text, 0, 4096) is not None


def read(text: bytes, request: Request) -> Reading:
    request.check("a Matrix Market file")
    return Reading(read_body(text, _read_header(text), request.max_bytes), Origin("Matrix Market"))


def read_body(text: bytes, header: Header, max_bytes: int) -> sp.csr_array:
    _assemble.check_claim(header.shape, header.entries, max_bytes, f"line {header.line}: ")

    def line_of(entry: int) -> int:
        match = next(itertools.islice(_CONTENT.finditer(text, header.end), entry, None))
        return _text.line_at(text, match.start())

    columns = _read_entries(text, header)
    found = columns[0].size
    promise = f"line {header.line} promises {header.entries} entries"
    if found < header.entries:
        raise InputError(
            f"line {_text.last_line(text)}: the file ends after {found} entries, but {promise}; "
            "it is truncated or the count is wrong"
        )
    if found > header.entries:
        raise InputError(f"line {line_of(header.entries)}: {promise}, but there are {found}")
    _text.check_ending(text, text, header.end)

    if header.coordinate:
        i, j, base = columns.pop(0), columns.pop(0), header.base
    elif header.symmetry == "general":
        (j, i), base = np.divmod(np.arange(found), max(header.shape[0], 1)), 0
    else:
        (j, i), base = np.triu_indices(header.shape[0], int(header.symmetry[:4] == "skew")), 0
    values = _assemble.combine(*columns) if columns else np.ones(found)
    _assemble.check_finite(values, line_of)
    A = _assemble.from_indices(header.shape, i, j, values, base, header.symmetry, line_of)
    if not header.coordinate:
        A.eliminate_zeros()
    return A


def _read_header(text: bytes) -> Header:
    banner = _BANNER.search(text)
    if banner is None:
        raise InputError("there is no Matrix Market banner")
    words = banner[1].decode("latin-1").lower().split()
    kind, layout, field, symmetry = (words + [""] * 4)[:4]
    for word, known in (
        (kind, ["matrix"]),
        (layout, ("coordinate", "array")),
        (field, [name for name in _VALUES_OF_FIELD if (layout, name) != ("array", "pattern")]),
        (symmetry, _SYMMETRIES),
    ):
        if word not in known:
            raise InputError(
                f"line {_text.line_at(text, banner.start())}: the banner has {word[:30]!r} where "
                f"{' or '.join(known)} belongs"
            )

    sizes = _CONTENT.search(text, banner.end())
    if sizes is None:
        raise InputError(f"line {_text.last_line(text)}: the file is truncated before its sizes")
    line = _text.line_at(text, sizes.start())
    coordinate = layout == "coordinate"
    numbers = re.split(rb"[%#]", sizes[0])[0].split()
    if len(numbers) != 2 + coordinate or not all(re.fullmatch(rb"\+?\d{1,30}", n) for n in numbers):
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise InputError(
            f"line {line}: expected the numbers of {wanted}, found {_text.quote(sizes[0])}"
        )
    rows, columns, *stated = map(int, numbers)
    if symmetry != "general" and rows != columns:
        raise InputError(f"line {line}: a {symmetry} matrix cannot be {rows} x {columns}")
    if coordinate:
        entries = stated[0]
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    return Header(coordinate, field, symmetry, (rows, columns), entries, line, sizes.end() + 1)


def _read_entries(text: bytes, header: Header) -> list[np.ndarray]:
    indices, values = 2 * header.coordinate, _VALUES_OF_FIELD[header.field]
    body, start = text, header.end
    if any(text.find(mark, start) >= 0 for mark in b"%#"):
        body, start = re.sub(rb"[%#].*", b"", text[start:]), 0
    try:
        return read_records(body, start, indices=indices, values=values, expected=header.entries)
    except BadRecord as bad:
        line = header.line + 1 + bad.index
        wanted = ["a row", "a column"][:indices]
        wanted += [[], ["a finite value"], ["a real part", "an imaginary part"]][values]
        hint = ""
        if len(bad.line.split()) > indices + values and values < 2:
            hint = f"; the banner says {header.field}, so correct it if the entries are right"
        elif b"," in bad.line:
            hint = "; Matrix Market has decimal points and no commas"
        elif line == _text.last_line(text):
            hint = "; the file may be truncated"
        raise InputError(
            f"line {line}: expected {', '.join(wanted)}, found {_text.quote(bad.line)}{hint}"
        ) from None


def write(
    file: IO[bytes], shape: Shape, nnz: int, dtype: np.dtype, blocks: Iterable[sp.csr_array]
) -> None:
    """Write consecutive row blocks, each number in the shortest form that reads back exactly."""
    is_complex = dtype.kind == "c"
    field, pattern = ("complex", "%d %d %r %r\n") if is_complex else ("real", "%d %d %r\n")
    file.write(f"%%MatrixMarket matrix coordinate {field} general\n".encode())
    file.write(f"{shape[0]} {shape[1]} {nnz}\n".encode())
    first_row = 1
    for block in blocks:
        rows = np.repeat(np.arange(block.shape[0]) + first_row, np.diff(block.indptr))
        parts = [block.data.real, block.data.imag] if is_complex else [block.data]
        columns = [rows, block.indices + 1, *parts]
        for start in range(0, block.nnz, _LINES_PER_WRITE):
            piece = (column[start : start + _LINES_PER_WRITE].tolist() for column in columns)
            file.write("".join(map(pattern.__mod__, zip(*piece, strict=True))).encode())
        first_row += block.shape[0]
