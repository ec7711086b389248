"""Millions of lines of numbers, checked strictly and converted fast.

The libraries that convert digits quickly accept too much: `scipy.io.mmread` takes ``1.5D+03``,
``1,5`` and ``1.5 7`` for the number that they start with. So every line is first matched here.
"""

import functools
import io
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.io

_D_TO_E = bytes.maketrans(b"dD", b"ee")
# Small enough for the temporary arrays of a chunk to stay in the processor's cache.
_CHUNK_BYTES = 1 << 19
# Before SciPy 1.12, mmread is a Python loop and slower than loadtxt.
_MMREAD_IS_COMPILED = np.lib.NumpyVersion(scipy.__version__) >= "1.12.0"
#: The keywords that make SciPy's readers return sparse arrays, where they can.
SPARSE_ARRAYS = {"spmatrix": False} if np.lib.NumpyVersion(scipy.__version__) >= "1.15.0" else {}


class BadRecord(Exception):
    """A line does not hold the numbers that it should. ``index`` counts lines from 0."""

    def __init__(self, index: int, line: bytes) -> None:
        self.index = index
        self.line = line


def read_records(
    text: bytes, start: int = 0, *, indices: int, values: int, expected: int
) -> list[np.ndarray]:
    """Read ``text[start:]``, lines of 0 or 2 indices and then 0 to 2 values, as one array a column.

    Blank lines are skipped. The caller checks the indices and the number of records; reading is
    faster if that number is the ``expected`` one.
    """
    if _MMREAD_IS_COMPILED and 0 < expected <= len(text):
        # What fails here is either wrong, which the slower way reports better, or unusual, like
        # the indices 1.000e+00 of numpy.savetxt.
        with suppress(BadRecord, ValueError, OverflowError):
            chunks = _checked_chunks(text, start, indices, values)
            return _convert_with_mmread(chunks, expected, indices, values)
    body = b"".join(_checked_chunks(text, start, 0, indices + values))
    if not body or body.isspace():
        return [np.empty(0) for _ in range(indices + values)]
    return list(np.loadtxt(io.BytesIO(body), ndmin=2, comments=None).T)


def _checked_chunks(text: bytes, start: int, integers: int, reals: int) -> Iterator[bytes]:
    """Yield whole lines that match, without D exponents and leading plus signs."""
    offset = start
    while offset < len(text):
        stop = text.find(b"\n", offset + _CHUNK_BYTES) + 1 or len(text)
        chunk = text[offset:stop]
        if not chunk.endswith(b"\n"):
            chunk += b"\n"
        lines = _Lines(chunk)
        wrong = lines.mismatches(integers, reals)
        if wrong.any():
            end = int(np.unpackbits(wrong.astype("<u8").view(np.uint8), bitorder="little").argmax())
            line = chunk[chunk.rfind(b"\n", 0, end) + 1 : end]
            raise BadRecord(text.count(b"\n", start, offset + end), line)
        yield chunk if lines.is_plain else chunk.translate(_D_TO_E, b"+")
        offset = stop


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

        self._digit = _pack(codes - np.uint8(ord("0")) < 10)
        self._break = positions(b"\n")
        self._blank = positions(b" \t")
        self._point = positions(b".")
        plus, fortran = positions(b"+"), positions(b"dD")
        self._sign = positions(b"-") | plus
        self._exponent = positions(b"eE") | fortran
        self.is_plain = not fortran.any() and not (plus & ~_step(self._exponent)).any()

    def mismatches(self, integers: int, reals: int) -> np.ndarray:
        """The line breaks that end neither a record nor a blank line."""
        cursors = _step(self._break)
        cursors[0] |= np.uint64(1)
        cursors = _skip(cursors, self._blank)
        empty = cursors & self._break
        for field in range(integers + reals):
            if field:
                cursors = _skip(cursors & self._blank, self._blank)
            cursors = self._digits(cursors) if field < integers else self._real(cursors)
        return self._break & ~(_skip(cursors, self._blank) | empty)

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


class _Stream(io.RawIOBase):
    """Chunks as a file, so that mmread's threads convert one while the next is being matched."""

    def __init__(self, header: bytes, chunks: Iterator[bytes]) -> None:
        self._current, self._chunks = io.BytesIO(header), chunks
        self.error: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._current.readinto(buffer):
            return size
        try:
            self._current = io.BytesIO(next(self._chunks, b""))
        except BaseException as error:  # It waits until mmread's threads have finished.
            self.error = error
        return self._current.readinto(buffer)


def _convert_with_mmread(
    chunks: Iterator[bytes], count: int, indices: int, values: int
) -> list[np.ndarray]:
    field = ("pattern", "real", "complex")[values]
    largest = np.iinfo(np.int32).max - 1
    layout, size = "coordinate", f"{largest} {largest} {count}"
    if not indices:
        layout, size = "array", f"{count} 1"
    header = f"%%MatrixMarket matrix {layout} {field} general\n{size}\n".encode()
    stream = _Stream(header, chunks)
    try:
        # Given only this method, mmread does not try to seek.
        source = SimpleNamespace(read=io.BufferedReader(stream, _CHUNK_BYTES).read)
        parsed = scipy.io.mmread(source, **SPARSE_ARRAYS)
    finally:
        if stream.error:
            raise stream.error
    numbers = parsed.data if indices else parsed.ravel()
    columns = [parsed.row + 1, parsed.col + 1] if indices else []
    return columns + ([numbers.real, numbers.imag] if values == 2 else [numbers][:values])
