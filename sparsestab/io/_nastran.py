"""Nastran's DMIG cards and OUTPUT4 files, through pyYeti."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from . import _assemble, _text
from ._files import decoding, library
from ._request import Origin, Reading, Request, warn
from ._variables import Named, Unreadable, Variable, read_chosen

# A record of 24 or 48 bytes in either byte order, or four integers and a name in fixed fields.
_OUTPUT4 = re.compile(
    rb"([\x18\x30]\0\0\0|\0\0\0[\x18\x30])(.{16}|.{32})[ -~]{8}([ \0-~]{8})?\1"
    rb"|([ \d-]{15}\d[ \d-]{15}\d|[ \d]{7}\d[ \d-]{7}\d) {6}[ \d]\d {7}[1-4]\w",
    re.S,
)
_DMIG = re.compile(rb"^[ \t]*DMIG[*, \t].*(?:\n[+*, \t].*)*", re.I | re.M)
_REAL = re.compile(rb"\.|[-, \t]\d+[ed][-+]?\d", re.I)
# pyYeti would skip a part of such a line without a word.
_UNREAD = {
    rb"[ \t]+DMIG\b": "a card must start in the first column",
    rb"(?:[^,\n]*,){9}[ \t,]*[-.\d]": "only nine fields fit; start a new line with a comma",
    rb"DMIG\*[ \t]*,": "fields between commas are read only after DMIG, and not after DMIG*",
}
_SQUARE, _SYMMETRIC = 1, 6


def recognise(data: bytes) -> bool:
    return _OUTPUT4.match(data) is not None


def has_cards(text: bytes) -> bool:
    """The first card of a matrix has its name and then 0."""
    header = rb" *DMIG\*?[, \t]+[A-Z](?:\w*[, \t]+|\w{7})0[, \t]"
    return re.search(rb"\n" + header, text, re.I) is not None or bool(re.match(header, text, re.I))


def read(data: bytes, request: Request) -> Reading:
    request.check("an OUTPUT4 file", variables=True)
    op4 = _pyyeti().op4
    with decoding("OUTPUT4 file"), warnings.catch_warnings(record=True, action="always") as caught:
        names, matrices, *_ = op4.load(request.file(), into="list", sparse=True)
        for warning in caught:
            if "end-of-file" in str(warning.message):
                raise ValueError(warning.message)
    found = zip(map(str.upper, names), map(Variable.of, matrices), strict=True)
    return read_chosen(found, request, "Nastran OUTPUT4")


def read_cards(text: bytes, request: Request) -> Reading:
    """The matrices are assembled here, because pyYeti's `rddmig` makes them dense."""
    request.check("a file of DMIG cards", variables=True)
    # pyYeti would take a comment or a blank line for the end of a card.
    bulk = re.sub(rb"\n\s*\n", b"\n", re.sub(rb"\$.*|\n(?i:ENDDATA)(?s:.*)", b"", text))
    cards = b"\n".join(_DMIG.findall(bulk))
    for pattern, cause in _UNREAD.items():
        if line := re.search(b"^" + pattern + b".*", cards, re.I | re.M):
            raise InputError(f"{_text.quote(line[0])}: {cause}")
    with decoding("file of DMIG cards"):
        source = io.StringIO(cards.decode("latin-1") + "\n")
        fields = _pyyeti().rdcards(source, "dmig", return_var="list", follow_includes=False)
        reals = sum(isinstance(field, float) for card in fields for field in card)
        if reals != len(_REAL.findall(cards)):
            raise ValueError("a number is out of its field, or a card mixes widths of fields")
        reading = read_chosen(_matrices(fields), request, "Nastran DMIG")
    _text.check_ending(text, b"\n".join(re.findall(rb"\.\S*", cards[-4096:])))
    return reading


def _pyyeti() -> ModuleType:
    return library("pyyeti.nastran", "nastran", "pyyeti", "Nastran's files", "save it as .mtx")


def _matrices(cards: list[list[Any]]) -> Iterator[Named]:
    """The square ones share their unknowns, since M often leaves out some that K has."""
    headers, entries = {}, defaultdict(list)
    for name, point, component, *rest in (card + [""] * 5 for card in cards):
        if point == 0:
            headers[name.upper()] = component, rest[0] > 2, rest[2] not in ("", 0), rest[4] or 0
            continue
        for row, part, *value in zip(*(rest[k::4] for k in range(1, 5)), strict=False):
            if row != "":
                place = row, part or 0, point, component or 0
                entries[name.upper()].append((*place, float(value[0]), float(value[1] or 0)))
    if lacking := entries.keys() - headers.keys():
        raise InputError(f"{_text.listing(sorted(lacking))} lacks the card that gives its form")
    tables = {
        name: np.array(entries[name], float).reshape(-1, 6)
        for name, (form, *_) in headers.items()
        if form in (_SQUARE, _SYMMETRIC)
    }
    places = [_keys(table).ravel() for table in tables.values()]
    unknowns = np.unique(np.concatenate([[], *places]))
    for name, header in headers.items():
        if name in tables:
            load = partial(_assembled, tables[name], unknowns, *header)
            yield name, Variable((unknowns.size,) * 2, len(tables[name]), load)
        else:
            yield name, Unreadable("rectangular")


def _keys(table: np.ndarray) -> np.ndarray:
    """10 · point + component, of the rows and of the columns."""
    if not np.isin(table[:, [1, 3]], range(7)).all():
        raise InputError("the component of a point must be one digit, from 0 to 6")
    return (10 * table[:, [0, 2]] + table[:, [1, 3]]).T


def _assembled(
    table: np.ndarray, unknowns: np.ndarray, form: int, is_complex: bool, is_polar: bool, order: int
) -> Reading:
    first, second = table[:, 4:].T
    if second.any() and not is_complex:
        raise InputError("the first card says real, but entries have imaginary parts; set TIN to 4")
    if order > unknowns.size:
        warn(
            f"the first card gives {order} columns, but the entries use {unknowns.size}; the "
            "file is truncated, or the others have no entries and are left out"
        )
    values = first * np.exp(1j * np.radians(second)) if is_polar else first + 1j * second
    i, j = np.searchsorted(unknowns, _keys(table))
    n, symmetry = unknowns.size, "symmetric" if form == _SYMMETRIC else "general"
    A = _assemble.from_entries((n, n), i, j, values if is_complex else first, symmetry)
    labels = tuple(f"{key // 10:.0f}:{key % 10:.0f}" for key in unknowns)
    return Reading(A, Origin("Nastran DMIG", labels=labels))
