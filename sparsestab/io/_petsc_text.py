"""What PETSc's `MatView` prints in its default, dense and MATLAB formats."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _cells, _text, _triangles
from ._records import BadRecord, read_records
from ._request import Origin, Reading, Request, warn
from ._variables import Named, Variable, read_chosen

_SIGN = re.compile(rb"^[ \t%]*Mat Object:|^[ \t]*row 0:[ \t]*\(|^[ \t]*zzz = \[", re.I | re.M)
_OBJECT = re.compile(rb"^[ \t%]*(\w+) Object:[ \t]*(?:(\S+) (?=\d+ MPI))?", re.I | re.M)
_TYPE = re.compile(rb"^[ \t%]*type: *(\w+)", re.I | re.M)
_ROW = re.compile(rb"^[ \t]*row (\d+):(.*)", re.I | re.M)
_REAL = rb"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_ENTRY = re.compile(rb"\(\s*(\d+),\s*([-+]?%b)(?:\s*([-+])\s*(%b)\s*i)?\)" % (_REAL, _REAL), re.I)
_SIZE = re.compile(rb"% *Size = (\d+) +(\d+)", re.I)
_OPENING = re.compile(rb"^[ \t]*(\w+) = \[[ \t]*\n", re.M)
_CONVERSION = re.compile(rb"(\w+) = spconvert", re.I)
_NUMBERS = re.compile(rb"^[ \t]*[-+]?\d.*", re.M)


def recognise(text: bytes) -> bool:
    return _SIGN.search(text, 0, 4096) is not None or b"Mat Object:" in text


def read(text: bytes, request: Request) -> Reading:
    request.check("PETSc's text", variables=True)
    found = list(_matrices(text, request))
    if not found:
        raise InputError("PETSc printed no entries here; view the matrix as binary or ascii_matlab")
    return read_chosen(found, request, "PETSc text")


def _matrices(text: bytes, request: Request) -> Iterator[Named]:
    marks = list(_OBJECT.finditer(text))
    starts = [mark.start() for mark in marks] or [0]
    kind, name = b"", b""
    for k, (start, stop) in enumerate(zip(starts, starts[1:] + [len(text)], strict=True)):
        if marks and marks[k][1].lower() != b"mat":
            continue
        part = text[start:stop]
        # A matrix may print itself through a copy of another type, whose heading follows its own.
        stated = _TYPE.search(part)
        kind = kind or (stated[1].lower() if stated else b"")
        name = name or (marks[k][2] or b"" if marks else b"")
        if _ROW.search(part) or _OPENING.search(part) or _NUMBERS.search(part):
            if assigned := _CONVERSION.search(part) or _OPENING.search(part):
                name = assigned[1]
            load = partial(_load, part, _text.line_at(text, start), kind, request)
            yield name.decode(errors="replace") or "Mat", Variable(None, 0, load)
            kind, name = b"", b""


def _load(text: bytes, line: int, kind: bytes, request: Request) -> Reading:
    if _ROW.search(text):
        reading = Reading(_rows(text, line, request.max_bytes), Origin("PETSc ASCII"))
    elif opening := _OPENING.search(text):
        A = _matlab_code(text, line, opening, request.max_bytes)
        reading = Reading(A, Origin("PETSc's MATLAB code"))
    else:
        reading = Reading(_dense(text, line), Origin("PETSc ASCII"))
    A = reading.matrix
    if request.mirror is not None or not _triangles.is_block_upper(np.diff(A.indptr), A.indices):
        return reading
    if b"sbaij" not in kind:
        if not kind:
            _triangles.warn_of_triangle("PETSc prints only that half of an SBAIJ matrix")
        return reading
    if A.data.imag.any():
        warn("this SBAIJ matrix is mirrored as symmetric; if it is not, pass --mirror hermitian")
    return _triangles.mirrored(reading.noting("SBAIJ"), "symmetric")


def _rows(text: bytes, line: int, max_bytes: int) -> sp.csr_array:
    """Lines such as "row 0: (0, -2.)  (1, 1. + 3. i)"."""
    lengths: list[int] = []
    entries: list[tuple[bytes, ...]] = []
    for row in _ROW.finditer(text):
        rest = _ENTRY.sub(b"", row[2]).strip()
        if rest or int(row[1]) != len(lengths):
            cause = f"{_text.quote(rest)} is no entry" if rest else f"row {len(lengths)} is missing"
            raise InputError(f"line {line - 1 + _text.line_at(text, row.start())}: {cause}")
        found = _ENTRY.findall(row[2])
        lengths.append(len(found))
        entries += found
        _assemble.check_size(16 * len(entries), max_bytes, "the matrix")
    n = len(lengths)
    columns = np.array([float(entry[0]) for entry in entries])
    if columns.max(initial=0) >= n:
        raise InputError(
            f"there are {n} rows, but also a column {columns.max():.0f}; the file is truncated or "
            "the matrix is not square"
        )
    values = np.array([float(entry[1]) for entry in entries])
    if any(entry[3] for entry in entries):
        imaginary = np.array([float(entry[2] + entry[3] or 0) for entry in entries])
        values = _assemble.combine(values, imaginary)
    rows = np.repeat(np.arange(n), lengths)
    return _assemble.from_entries((n, n), rows, columns.astype(rows.dtype), values)


def _matlab_code(text: bytes, line: int, opening: re.Match[bytes], max_bytes: int) -> sp.csr_array:
    """A dense matrix in brackets, or row, column and value in brackets for `spconvert`."""
    stop, size = text.find(b"]", opening.end()), _SIZE.search(text)
    if stop < 0 or size is None:
        raise InputError(f"line {line}: the matrix lacks its size or its closing bracket")
    body, shape = text[opening.end() : stop], (int(size[1]), int(size[2]))
    line += text.count(b"\n", 0, opening.end())
    if opening[1].lower() != b"zzz":
        A = _dense(body, line)
        if A.shape != shape:
            raise InputError(f"line {line}: the matrix has shape {A.shape}, not {shape}")
        return A
    first, count = _NUMBERS.search(body), len(_NUMBERS.findall(body))
    _assemble.check_claim(shape, count, max_bytes)
    stated = re.search(rb"zeros\((\d+),", text[: opening.start()], re.I)
    if stated and int(stated[1]) != count:
        raise InputError(f"line {line}: there are {count} entries, not {int(stated[1])}")
    parts = 2 if first and len(first[0].split()) == 4 else 1
    try:
        i, j, *values = read_records(body, indices=2, values=parts, expected=count)
    except BadRecord as bad:
        raise InputError(f"line {line + bad.index}: {_text.quote(bad.line)} is no entry") from None
    return _assemble.from_indices(shape, i, j, _assemble.combine(*values), base=1)


def _dense(text: bytes, line: int) -> sp.csr_array:
    # PETSc writes 3 - 2i as "3 + -2i" or as "3+-2 i".
    text = re.sub(rb"\+ ?-", b"- ", text).replace(b" i", b"i")
    lines = [
        (line - 1 + k, row)
        for k, row in _cells.numbered_lines(text)
        if _NUMBERS.match(row.encode())
    ]
    rows = _cells.split(lines).rows
    for row in rows:
        _cells.check_row(row, rows[0])
    return _assemble.to_csr(_cells.convert(rows, None))
