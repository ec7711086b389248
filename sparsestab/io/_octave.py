"""Octave's text format, which its `save` writes by default.

Each variable starts with "# name:" and "# type:", then has more such keywords and its values. A
struct or cell states how many of the variables after it are its members.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _text
from ._files import decoding
from ._records import BadRecord, read_records
from ._request import Reading, Request
from ._variables import Named, Unreadable, Variable, read_chosen

_START = re.compile(rb"^[ \t]*[#%] *name: *(\S+)\s+[#%] *type: *(.*\S)", re.I | re.M)
_KEYWORD = re.compile(rb"\s*[#%] *(\w+): *(.*)")
_STRING_ROW = re.compile(rb"\s*(?:# elements: \d+\s*)?# length: (\d{1,9})\n")
_DIMENSIONS = re.compile(rb"\s*(\d.*)")
_NUMERIC = re.compile(
    r"(float |u?int\d+ )?(sparse )?(complex |bool )?(diagonal )?(matrix|scalar)|bool"
)
_ONE_A_LINE = bytes.maketrans(b" \t(,)", b"\n" * 5)


@dataclass(frozen=True)
class _Section:
    name: str
    kind: str
    keywords: dict[str, str]
    shape: tuple[int, ...]
    line: int
    values: memoryview


def recognise(text: bytes) -> bool:
    return _START.search(text, 0, 4096) is not None


def read(text: bytes, request: Request) -> Reading:
    request.check("an Octave file", variables=True)
    with decoding("Octave file"):
        sections = _sections(text)
        found = [named for top in sections for named in _variables(top, top.name, sections)]
        reading = read_chosen(found, request, "Octave text")
    _text.check_ending(text, text)
    return reading


def _sections(text: bytes) -> Iterator[_Section]:
    starts, offset = [], 0
    while start := _START.search(text, offset):
        starts.append(start)
        offset = start.end()
        # The rows of a string stand in the file as they are, and may look like variables.
        while start[2].endswith(b"string") and (row := _STRING_ROW.match(text, offset)):
            end = row.end() + int(row[1])
            if not text.startswith((b"\n\n", b"\n# length:"), end):  # It has been edited.
                break
            offset = end
    line, counted = 1, 0
    for start, stop in zip(starts, [s.start() for s in starts[1:]] + [len(text)], strict=True):
        line, counted = line + text.count(b"\n", counted, start.start()), start.start()
        keywords: dict[str, str] = {}
        offset, shape = start.end(), None
        while keyword := _KEYWORD.match(text, offset, stop):
            key, offset = keyword[1].decode().lower(), keyword.end()
            keywords[key] = keyword[2].decode("latin-1").strip()
            if key == "ndims" and (dimensions := _DIMENSIONS.match(text, offset, stop)):
                shape, offset = tuple(map(int, dimensions[1].split())), dimensions.end()
        shape = shape or (int(keywords.get("rows", 1)), int(keywords.get("columns", 1)))
        kind = " ".join(start[2].decode("latin-1").lower().split()).removeprefix("global ")
        name = start[1].decode(errors="replace")
        yield _Section(name, kind, keywords, shape, line, memoryview(text)[offset:stop])


def _variables(section: _Section, name: str, rest: Iterator[_Section]) -> Iterator[Named]:
    """The variable itself, or its members, which are taken from ``rest``."""
    kind, size = section.kind, math.prod(section.shape)
    if _NUMERIC.fullmatch(kind):
        entries = int(section.keywords.get("nnz", min(section.shape) if "diag" in kind else size))
        yield name, Variable(section.shape, entries, partial(_load, section, entries))
    elif kind == "cell" and size:
        for k, member in enumerate(_members(rest, size, is_cell=True), 1):
            yield from _variables(member, f"{name}{{{k}}}", rest)
    elif kind in ("scalar struct", "struct", "class"):
        for member in _members(rest, int(section.keywords["length"])):
            if kind == "scalar struct" or member.kind != "cell":
                yield from _variables(member, f"{name}.{member.name}", rest)
                continue
            # Here each field is a cell, with one value for each element of the array.
            count = math.prod(member.shape)
            for k, value in enumerate(_members(rest, count, is_cell=True), 1):
                element = f"{name}({k})" if count > 1 else name
                # The control package keeps a model's sample time in its parent class.
                inner = element if member.name == "lti" else f"{element}.{member.name}"
                yield from _variables(value, inner, rest)
    elif kind == "lazy_index":  # The result of find, which wraps a matrix.
        for member in _members(rest, 1):
            yield from _variables(member, name, rest)
    else:
        # A function handle is followed by the variables that it captured, or by its parents.
        counts = re.findall(rb"^# (?:length|rows|columns): (\d+)", section.values, re.M)
        nested = math.prod(map(int, counts)) if counts and "handle" in kind else 0
        for member in _members(rest, nested):
            list(_variables(member, name, rest))
        yield name, Unreadable(f"an Octave {kind}", kind in ("permutation matrix", "object"))


def _members(rest: Iterator[_Section], count: int, is_cell: bool = False) -> Iterator[_Section]:
    for _ in range(count):
        if (member := next(rest, None)) is None:
            raise ValueError("a struct or cell lacks some of its members")
        if is_cell and member.name.lower() != "<cell-element>":
            raise ValueError(f"line {member.line} starts no element of the cell above it")
        yield member


def _load(section: _Section, entries: int) -> np.ndarray | sp.csr_array:
    parts, sparse = 1 + ("complex" in section.kind), "sparse" in section.kind
    width = parts + 2 * sparse
    text = bytes(section.values)
    if b"#" in text or b"%" in text:
        text = re.sub(rb"[#%].*", b"", text)
    where = f"line {section.line}: {_text.listing([section.name])}"
    try:
        (numbers,) = read_records(text.translate(_ONE_A_LINE), indices=0, values=1, expected=0)
    except BadRecord as bad:
        raise InputError(f"{where} has {_text.quote(bad.line)}, not a finite number") from None
    if numbers.size != entries * width:
        raise InputError(
            f"{where} needs {entries * width} numbers, but has {numbers.size}; the file is "
            "truncated or damaged"
        )
    table = numbers.reshape(entries, width).T
    values = _assemble.combine(*table[-parts:])
    shape = (section.shape[0], section.shape[1])
    if sparse:
        return _assemble.from_indices(shape, table[0], table[1], values, base=1)
    if "diagonal" in section.kind:
        return _assemble.from_entries(shape, np.arange(entries), np.arange(entries), values)
    # With "rows" and "columns" the values come row by row, and with "ndims" column by column.
    return values.reshape(section.shape, order="F" if "ndims" in section.keywords else "C")
