"""Text as editors and spreadsheets save it, and the numbers in it."""

import codecs
import io
import re
from collections.abc import Callable

import numpy as np
import scipy.io

from ..errors import InputError

#: Gives the line number of the k-th record. It may be slow: only messages need it.
LineOf = Callable[[int], int]

NUMBER = rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"

_WIDE_ENCODINGS = {
    re.compile(rb"\xff\xfe\0\0|\0\0\xfe\xff"): "utf-32",
    re.compile(rb"\xff\xfe|\xfe\xff"): "utf-16",
    re.compile(rb"([\t-~]\0){2}"): "utf-16-le",
    re.compile(rb"(\0[\t-~]){2}"): "utf-16-be",
}
_TYPOGRAPHY = {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "}
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_D_TO_E = bytes.maketrans(b"dD", b"ee")
# Small enough for the temporary arrays of a chunk to stay in the processor's cache.
_CHUNK_BYTES = 1 << 17
# Before SciPy 1.12, mmread is a Python loop and slower than loadtxt.
_MMREAD_IS_COMPILED = np.lib.NumpyVersion(scipy.__version__) >= "1.12.0"


def normalise(data: bytes) -> bytes:
    """Return text in an ASCII-compatible encoding, with LF line ends and plain blanks and signs.

    Only titles and comments hold other characters, so their code page does not matter.
    """
    for start, encoding in _WIDE_ENCODINGS.items():
        if start.match(data):
            data = data.decode(encoding, errors="replace").encode()
            break
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
        for fancy, plain in _TYPOGRAPHY.items():
            data = data.replace(fancy.encode(), plain.encode())
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def quote(text: bytes) -> str:
    """Show a piece of a file in a message, briefly and without control characters."""
    shown = text.strip().decode(errors="replace")
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def line_at(text: bytes, offset: int) -> int:
    """The number of the line that holds ``text[offset]``."""
    return text.count(b"\n", 0, offset) + 1


def last_line(text: bytes) -> int:
    """The number of the last line that is not blank."""
    return line_at(text, len(text.rstrip()))


def check_ending(text: bytes) -> None:
    """Refuse a text that has no final line break and stops inside its last number."""
    if not text[-1:].isspace():
        check_last_number(text[-4096:], last_line(text))


def check_last_number(tail: bytes, line: int) -> None:
    """Refuse a last number that is shorter than the machine-written ones above it.

    What is left of a number is still a number, so its format is the only evidence of a cut.
    """
    lines = tail.translate(_DIGITS_TO_ZERO).replace(b"-", b"+").split(b"\n")[-9:]
    endings = (line.split()[-1] for line in lines if line.strip())
    *above, last = (number.rpartition(b".")[2] if b"." in number else b"" for number in endings)
    usual = above[-1] if above else b""
    if len(above) >= 3 and len(set(above[-6:])) == 1 and len(usual) > max(5, len(last)):
        raise InputError(
            f"line {line}: the last number is shorter than those above it, so the file looks "
            "truncated; if it is complete, end it with a line break"
        )


class BadRecord(Exception):
    """A line does not hold the numbers that it should. ``index`` counts lines from 0."""

    def __init__(self, index: int, line: bytes) -> None:
        self.index = index
        self.line = line


def read_records(
    text: bytes, start: int, *, indices: int, values: int, comments: bool = False
) -> list[np.ndarray]:
    """Read ``text[start:]``, lines of 0 or 2 indices and then 0 to 2 values, as one array a column.

    Blank lines are skipped. Indices come back as written, unchecked. The libraries that convert
    the digits accept too much, so every line is first held against our own grammar.
    """
    width = indices + values
    comment = rb"(?:[%#].*)?" if comments else b""
    record = rb"[ \t]+".join([NUMBER] * width)
    grammar = re.compile(rb"[ \t]*(?:%b[ \t]*)?%b" % (record, comment))
    shapes, count = _line_shapes(text, start, grammar)

    body: bytes | memoryview = memoryview(text)[start:]
    if any(re.search(rb"[%#]", shape) for shape in shapes):
        body = re.sub(rb"[%#].*", b"", body)
    if any(re.search(rb"[dD]|(?<![eE])\+", shape) for shape in shapes):
        body = bytes(body).translate(_D_TO_E, b"+")
    records = [fields for shape in shapes if (fields := re.split(rb"[%#]", shape)[0].split())]
    if not records:
        return [np.empty(0) for _ in range(width)]
    if _MMREAD_IS_COMPILED and all(fields[:indices] == [b"0"] * indices for fields in records):
        try:
            return _convert_with_mmread(body, count, indices, values)
        except (ValueError, OverflowError):
            pass  # Such as an index of 0, which the caller reports with its line.
    return list(np.loadtxt(io.BytesIO(body), ndmin=2, comments=None).T)


def _line_shapes(text: bytes, start: int, grammar: re.Pattern[bytes]) -> tuple[set[bytes], int]:
    """Check every line; return the distinct shapes of lines and the number of records.

    The shape of ``12 7 -3.25e+01`` is ``0 0 -0.0e+0``. Millions of lines share a few shapes, so
    the regular expression runs a few times only.
    """
    known: set[bytes] = set()
    without_record: set[bytes] = set()
    count = lines_before = 0
    while start < len(text):
        stop = text.find(b"\n", start + _CHUNK_BYTES) + 1 or len(text)
        codes = np.frombuffer(text, np.uint8, stop - start, start)
        digit, blank = codes - np.uint8(ord("0")) < 10, codes == ord(" ")
        keep = np.ones(codes.size, bool)
        keep[1:] = ~(digit[1:] & digit[:-1] | blank[1:] & blank[:-1])
        skeleton = codes.compress(keep).tobytes().translate(_DIGITS_TO_ZERO)
        shapes = skeleton.removesuffix(b"\n").split(b"\n")
        distinct = set(shapes)
        new = distinct - known
        if bad := {shape for shape in new if not grammar.fullmatch(shape)}:
            index = next(k for k, shape in enumerate(shapes) if shape in bad)
            raise BadRecord(lines_before + index, text[start:stop].split(b"\n")[index])
        known |= new
        without_record |= {shape for shape in new if shape.lstrip()[:1] in b"%#"}
        count += len(shapes)
        if not distinct.isdisjoint(without_record):
            count -= sum(map(without_record.__contains__, shapes))
        lines_before += len(shapes)
        start = stop
    return known, count


def _convert_with_mmread(
    body: bytes | memoryview, count: int, indices: int, values: int
) -> list[np.ndarray]:
    field = ("pattern", "real", "complex")[values]
    largest = np.iinfo(np.int32).max - 1
    layout, size = ("coordinate", f"{largest} {largest} {count}")
    if not indices:
        layout, size = "array", f"{count} 1"
    header = f"%%MatrixMarket matrix {layout} {field} general\n{size}\n".encode()
    parsed = scipy.io.mmread(io.BytesIO(b"".join([header, body, b"\n"])))
    numbers = parsed.data if indices else parsed.ravel()
    columns = [parsed.row + 1, parsed.col + 1] if indices else []
    return columns + [numbers.real, np.imag(numbers) if values == 2 else numbers][:values]
