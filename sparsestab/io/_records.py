"""Millions of lines of numbers, checked strictly and converted fast.

The libraries that convert digits quickly accept too much: `scipy.io.mmread` takes ``1.5D+03``,
``1,5`` and ``1.5 7`` for the number that they start with. So every line is first matched here.
"""

import functools
import io
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.io

_D_TO_E = bytes.maketrans(b"dD", b"ee")
# Small enough for the temporary arrays of a chunk to stay in the processor's cache.
_CHUNK_BYTES = 1 << 19
_THREADS = 2
# Before SciPy 1.12, mmread is a Python loop and slower than loadtxt.
_MMREAD_IS_COMPILED = np.lib.NumpyVersion(scipy.__version__) >= "1.12.0"


class BadRecord(Exception):
    """A line does not hold the numbers that it should. ``index`` counts lines from 0."""

    def __init__(self, index: int, line: bytes) -> None:
        self.index = index
        self.line = line


def read_records(text: bytes, start: int = 0, *, indices: int, values: int) -> list[np.ndarray]:
    """Read ``text[start:]``, lines of 0 or 2 indices and then 0 to 2 values, as one array a column.

    Blank lines are skipped. Indices come back as written, unchecked.
    """
    if not text.endswith(b"\n"):
        text += b"\n"
    try:
        count, is_plain = _check_lines(text, start, indices, values)
        use_mmread = _MMREAD_IS_COMPILED
    except BadRecord:
        if not indices:
            raise
        # numpy.savetxt and MATLAB's save write indices as 1.000e+00.
        count, is_plain = _check_lines(text, start, 0, indices + values)
        use_mmread = False
    if not count:
        return [np.empty(0) for _ in range(indices + values)]
    if not is_plain:
        text, start = text[start:].translate(_D_TO_E, b"+"), 0
    body = io.BytesIO(text)
    if use_mmread:
        try:
            body.seek(start)
            return _convert_with_mmread(body, count, indices, values)
        except (ValueError, OverflowError):
            pass  # Such as an index of 0, which the caller reports with its line.
    body.seek(start)
    return list(np.loadtxt(body, ndmin=2, comments=None).T)


def _check_lines(text: bytes, start: int, integers: int, reals: int) -> tuple[int, bool]:
    """Count the records, and tell whether they are free of D exponents and leading plus signs."""

    def check(offset: int, stop: int) -> tuple[int, bool]:
        lines = _Lines(text[offset:stop])
        records, wrong = lines.match(integers, reals)
        if wrong.any():
            end = offset + int(_unpack(wrong).argmax())
            line = text[text.rfind(b"\n", 0, end) + 1 : end]
            raise BadRecord(text.count(b"\n", start, end), line)
        return records, lines.is_plain

    cuts = [start]
    while cuts[-1] < len(text):
        cuts.append(text.find(b"\n", cuts[-1] + _CHUNK_BYTES) + 1 or len(text))
    with ThreadPoolExecutor(_THREADS) as pool:
        chunks = list((pool.map if len(cuts) > 2 else map)(check, cuts, cuts[1:]))
    return sum(records for records, _ in chunks), all(is_plain for _, is_plain in chunks)


class _Lines:
    """Matches all lines of a chunk at once, which a regular expression is too slow for.

    A set of positions in the chunk is a long binary number, stored in 64-bit words. Each line has
    a cursor, one bit. Adding the positions of all digits to the cursors carries each cursor to the
    end of its run of digits, and a cursor that meets the wrong character is masked out. A line
    matches if its cursor reaches its line break.
    """

    def __init__(self, chunk: bytes) -> None:
        codes = np.frombuffer(chunk, np.uint8)

        def positions(characters: bytes) -> np.ndarray:
            found = (_pack(codes == code) for code in characters if code in chunk)
            return functools.reduce(np.bitwise_or, found, np.zeros_like(self._digit))

        breaks = codes == ord("\n")
        self._count = int(np.count_nonzero(breaks))
        self._break = _pack(breaks)
        self._digit = _pack(codes - np.uint8(ord("0")) < 10)
        self._blank = positions(b" \t")
        self._point = positions(b".")
        plus, fortran = positions(b"+"), positions(b"dD")
        self._sign = positions(b"-") | plus
        self._exponent = positions(b"eE") | fortran
        self.is_plain = not fortran.any() and not (plus & ~_step(self._exponent)).any()

    def match(self, integers: int, reals: int) -> tuple[int, np.ndarray]:
        """Return the number of records, and the line breaks that end no record or blank line."""
        cursors = _step(self._break)
        cursors[0] |= np.uint64(1)
        cursors = _skip(cursors, self._blank)
        empty = cursors & self._break
        for field in range(integers + reals):
            if field:
                cursors = _skip(cursors & self._blank, self._blank)
            cursors = self._digits(cursors) if field < integers else self._real(cursors)
        records = self._count - (int(np.count_nonzero(_unpack(empty))) if empty.any() else 0)
        return records, self._break & ~(_skip(cursors, self._blank) | empty)

    def _digits(self, cursors: np.ndarray) -> np.ndarray:
        return _skip(cursors & self._digit, self._digit)

    def _signed(self, cursors: np.ndarray) -> np.ndarray:
        return cursors & ~self._sign | _step(cursors & self._sign)

    def _real(self, cursors: np.ndarray) -> np.ndarray:
        """Match ``[+-]? (digits [.] digits? | . digits | digits) ([eEdD] [+-]? digits)?``."""
        cursors = self._signed(cursors)
        whole = self._digits(cursors)
        fraction = _step(whole & self._point) | _step(cursors & self._point) & self._digit
        cursors = whole & ~self._point | _skip(fraction, self._digit)
        powers = self._digits(self._signed(_step(cursors & self._exponent)))
        return cursors & ~self._exponent | powers


def _pack(mask: np.ndarray) -> np.ndarray:
    """The positions where ``mask`` holds, with a spare word for a carry past the end."""
    words = np.zeros(mask.size // 64 + 2, "<u8")
    words.view(np.uint8)[: (mask.size + 7) // 8] = np.packbits(mask, bitorder="little")
    return words


def _unpack(positions: np.ndarray) -> np.ndarray:
    return np.unpackbits(positions.astype("<u8").view(np.uint8), bitorder="little")


def _step(cursors: np.ndarray) -> np.ndarray:
    """Move each cursor on by one character."""
    moved = cursors << np.uint64(1)
    moved[1:] |= cursors[:-1] >> np.uint64(63)
    return moved


def _skip(cursors: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Move each cursor past the characters of ``run`` that it stands on, if any."""
    total = cursors + run
    carry = total < run
    full = total == ~np.uint64(0)
    if full.any():  # A carry passes through a word that is all ones.
        carry = carry[np.maximum.accumulate(np.where(full, 0, np.arange(total.size)))]
    total[1:] += carry[:-1]
    return total & ~run


class _WithHeader(io.RawIOBase):
    """A header and then a body, without the copy that joining them would take."""

    def __init__(self, header: bytes, body: io.BytesIO) -> None:
        self._header, self._body = io.BytesIO(header), body

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._header.readinto(buffer) or self._body.readinto(buffer)


def _convert_with_mmread(
    body: io.BytesIO, count: int, indices: int, values: int
) -> list[np.ndarray]:
    field = ("pattern", "real", "complex")[values]
    largest = np.iinfo(np.int32).max - 1
    layout, size = "coordinate", f"{largest} {largest} {count}"
    if not indices:
        layout, size = "array", f"{count} 1"
    header = f"%%MatrixMarket matrix {layout} {field} general\n{size}\n".encode()
    stream = io.BufferedReader(_WithHeader(header, body), _CHUNK_BYTES)
    # Given only this method, mmread does not try to seek.
    parsed = scipy.io.mmread(SimpleNamespace(read=stream.read))
    numbers = parsed.data if indices else parsed.ravel()
    columns = [parsed.row + 1, parsed.col + 1] if indices else []
    return columns + ([numbers.real, numbers.imag] if values == 2 else [numbers][:values])
