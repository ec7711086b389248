"""Harwell-Boeing and Rutherford-Boeing files: compressed columns in Fortran's fixed-width fields.

The header has a title, the numbers of lines of each section, the type and sizes, the Fortran
formats and, if there are right-hand sides, a line about those.
"""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from . import _assemble, _text
from ._records import BadRecord, read_records
from ._request import Origin, Reading, Request, warn
from ._text import LineOf

_HEADER = re.compile(
    rb"^(?P<counts>[ \t]*\d[\d \t]*)\n\s*"
    rb"(?P<type>[a-z]{3})(?P<sizes>(?:[ \t]+\d{1,30}){3,4})[ \t]*\n\s*(?P<formats>\(.*)",
    re.I | re.M,
)
_FORMAT = re.compile(
    rb"\((?:(?P<scale>[+-]?\d\d?)P,?)?(?P<repeat>[1-9]\d{0,3})?\(?(?:(?P<gap>\d)X,)?"
    rb"(?:(?P<inner_scale>\d)P,?)?(?P<letter>[IDFG]|E[SN]?)(?P<width>[1-9]\d?)"
    rb"(?:\.(?P<decimals>\d\d?))?(?:E\d)?\)?\)"
)
_EXPONENT = re.compile(rb"[\d.][EDed+-]")
_VALUES_OF_TYPE = {"P": 0, "R": 1, "I": 1, "C": 2}
_SYMMETRY_OF_TYPE = {
    "U": "general",
    "R": "general",
    "S": "symmetric",
    "Z": "skew-symmetric",
    "H": "hermitian",
}
_BLANK_TO_BREAK = bytes.maketrans(b" \t", b"\n\n")
_CARD_COLUMNS = 72  # The columns after these may number the punched cards.


@dataclass(frozen=True)
class _Format:
    repeat: int
    width: int
    letter: bytes
    decimals: int
    scale: int

    def lines_for(self, count: int) -> int:
        return -(-count // self.repeat)


def recognise(text: bytes) -> bool:
    return _HEADER.search(text, 0, 2048) is not None


def read(text: bytes, request: Request) -> Reading:
    request.check("a Harwell-Boeing file")
    header, max_bytes = next(_HEADER.finditer(text)), request.max_bytes
    type_line = _text.line_at(text, header.start("type"))
    format_line = _text.line_at(text, header.start("formats"))
    parts, symmetry = _parse_type(header["type"].decode().upper(), type_line)
    rows, columns, entries = map(int, header["sizes"].split()[:3])
    _assemble.check_claim((rows, columns), entries, max_bytes, f"line {type_line}: ")
    formats = _parse_formats(header["formats"], 3 if parts else 2, format_line)
    line_counts = [int(count) for count in header["counts"].split()[1:]] + [0] * 4

    cards = _Cards(text[header.end() + 1 :], format_line + 1, max_bytes)
    has_right_hand_sides = cards.skip_right_hand_side_header() or line_counts[3] > 0
    pointers, line_of = cards.read(columns + 1, formats[0], line_counts[0], "column pointers")
    j = _assemble.expand_pointers(pointers, columns, entries, base=1, line_of=line_of)
    indices, line_of = cards.read(entries, formats[1], line_counts[1], "row indices")
    i = _assemble.check_indices(indices, rows, "row", base=1, line_of=line_of)
    values = np.ones(entries)
    if parts:
        values, _ = cards.read(parts * entries, formats[2], line_counts[2], "values")
        values = _assemble.combine(*values.reshape(entries, parts).T)

    if cards.remaining and not has_right_hand_sides:
        raise InputError(
            f"line {cards.next_line}: the matrix that line {type_line} describes is complete, but "
            "the file goes on; the type or a count is wrong"
        )
    if cards.remaining < line_counts[3]:
        warn(f"line {_text.last_line(text)}: the file ends before its right-hand sides do")
    if not cards.remaining:
        _text.check_ending(text, cards.last_fields)
    A = _assemble.from_entries((rows, columns), i, j, values, symmetry, line_of)
    return Reading(A, Origin("Harwell-Boeing"))


def _parse_type(letters: str, line: int) -> tuple[int, str]:
    field, symmetry, storage = list(letters)
    if storage == "E":
        raise InputError(
            f"line {line}: type {letters} is elemental, a list of finite elements; "
            "only assembled matrices (a type that ends in A) are read"
        )
    if field == "Q":
        raise InputError(f"line {line}: type {letters} keeps its values in another file")
    if field not in _VALUES_OF_TYPE or symmetry not in _SYMMETRY_OF_TYPE or storage != "A":
        raise InputError(f"line {line}: {letters} is not a Harwell-Boeing type, such as RUA")
    return _VALUES_OF_TYPE[field], _SYMMETRY_OF_TYPE[symmetry]


def _parse_formats(text: bytes, count: int, line: int) -> list[_Format]:
    packed = b"".join(text.upper().split())
    formats: list[_Format] = []
    offset = 0
    while len(formats) < count:
        match = _FORMAT.match(packed, offset)
        if match is None:
            raise InputError(
                f"line {line}: expected {count} Fortran formats such as (16I5) or (1P,4E20.12), "
                f"found {_text.quote(text)}"
            )
        formats.append(
            _Format(
                repeat=int(match["repeat"] or 1),
                width=int(match["width"]) + int(match["gap"] or 0),
                letter=match["letter"],
                decimals=int(match["decimals"] or 0),
                scale=int(match["scale"] or match["inner_scale"] or 0),
            )
        )
        offset = match.end()
    return formats


class _Cards:
    """The lines below the header that are not blank, read section by section."""

    def __init__(self, text: bytes, first_line: int, max_bytes: int) -> None:
        lines = list(map(bytes.rstrip, text.split(b"\n")))
        used = np.fromiter(map(bool, lines), bool, len(lines))
        self._lines = list(itertools.compress(lines, lines))
        self._numbers = first_line + np.flatnonzero(used)
        self._last_line = int(self._numbers[-1]) if self._lines else first_line - 1
        self._position = 0
        self._max_bytes = max_bytes
        self.last_fields = b""

    @property
    def remaining(self) -> int:
        return len(self._lines) - self._position

    @property
    def next_line(self) -> int:
        return int(self._numbers[self._position])

    def skip_right_hand_side_header(self) -> bool:
        found = bool(self._lines) and self._lines[0].lstrip()[:1] in b"FMfm"
        self._position = int(found)
        return found

    def read(
        self, count: int, form: _Format, stated_lines: int, what: str
    ) -> tuple[np.ndarray, LineOf]:
        """Read the next ``count`` numbers; also return the way back to their lines."""
        # Many programs write files that do not follow their own formats, but separate the numbers.
        attempts = (self._separated(count, n) for n in {stated_lines, form.lines_for(count)})
        fields, line_of = next(filter(None, attempts), None) or self._fixed(count, form, what)
        try:
            numbers = _convert(fields, count)
        except BadRecord as bad:
            raise InputError(
                f"line {line_of(bad.index)}: {_text.quote(bad.line)} among the {what} is not "
                "a finite number"
            ) from None
        _assemble.check_finite(numbers, line_of)
        self.last_fields = fields[-4096:]
        if form.letter != b"I":
            numbers = _apply_format(numbers, fields, form, line_of)
        return numbers, line_of

    def _separated(self, count: int, length: int) -> tuple[bytes, LineOf] | None:
        start = self._position
        lines = self._lines[start : start + length]
        codes = np.frombuffer(b" ".join([*lines, b""]), np.uint8)
        keep = codes > ord(" ")
        ends = keep[:-1] > keep[1:]
        if np.count_nonzero(ends) != count:
            return None
        keep[1:] |= ends
        self._position += len(lines)

        def line_of(field: int) -> int:
            totals = np.cumsum([len(line.split()) for line in lines])
            return int(self._numbers[start + np.searchsorted(totals[:-1], field, side="right")])

        return codes[keep].tobytes().translate(_BLANK_TO_BREAK), line_of

    def _fixed(self, count: int, form: _Format, what: str) -> tuple[bytes, LineOf]:
        start, length, span = self._position, form.lines_for(count), form.repeat * form.width
        if length > self.remaining:
            raise InputError(
                f"line {self._last_line}: the file ends within the {count} {what}; "
                "it is truncated or a count is wrong"
            )
        _assemble.check_size(length * span, self._max_bytes, f"reading the {what}")
        lines = self._lines[start : start + length]
        self._position += length

        def line_of(field: int) -> int:
            return int(self._numbers[start + field // form.repeat])

        codes = np.array(lines, f"S{span}").view(np.uint8).reshape(-1, form.width)
        table = np.empty((len(codes), form.width + 1), np.uint8)
        table[:, -1] = ord("\n")
        np.maximum(codes, ord(" "), out=table[:, :-1])
        wrong = table[:, :-1].view(f"S{form.width}")[:, 0] == b" " * form.width
        # Old files have leftovers after their last field, so only the next one must be blank.
        wrong[count:] = ~wrong[count:]
        wrong[count + 1 :] = False
        if max(map(len, lines)) > span:
            end = _CARD_COLUMNS if span <= _CARD_COLUMNS else None
            wrong[:: form.repeat] |= [bool(line[span:end].strip()) for line in lines]
        if wrong.any():
            raise InputError(
                f"line {line_of(int(wrong.argmax()))}: this does not fit {count} {what}, "
                f"{form.repeat} a line and {form.width} characters each; "
                "the file is truncated or a count or format is wrong"
            )
        return table[:count].tobytes(), line_of


def _convert(fields: bytes, count: int) -> np.ndarray:
    try:
        return read_records(fields, indices=0, values=1, expected=count)[0]
    except BadRecord:
        # Fortran drops the letter of a three-digit exponent, and old compilers its plus sign.
        fields = re.sub(rb"(?<=[\d.])(?=[+-]\d{3} *$)", b"E", fields, flags=re.M)
        fields = fields.upper().replace(b"E ", b"E+").replace(b"D ", b"D+")
        return read_records(fields, indices=0, values=1, expected=count)[0]


def _apply_format(numbers: np.ndarray, fields: bytes, form: _Format, line_of: LineOf) -> np.ndarray:
    """Deal with the fields that Fortran would not take at face value."""
    doubtful = np.zeros(numbers.size, bool)
    if form.decimals and fields.count(b".") < numbers.size:
        doubtful |= [b"." not in field for field in fields.splitlines()]
    if form.scale and sum(fields.count(letter) for letter in b"EDed") < numbers.size:
        plain = np.array([not _EXPONENT.search(field) for field in fields.splitlines()])
        if form.letter == b"F":
            numbers = np.where(plain, numbers / 10.0**form.scale, numbers)
        else:
            doubtful |= plain
    doubtful &= numbers != 0
    if doubtful.any():
        first = int(doubtful.argmax())
        warn(
            f"line {line_of(first)}: {numbers[first]:g} is taken as written, although it lacks the "
            "point or exponent of its format, so that Fortran would scale it by a power of ten"
        )
    return numbers
