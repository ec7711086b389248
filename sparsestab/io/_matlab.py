"""MATLAB files of versions 4 to 7.

Versions 5 to 7 are parsed here because `scipy.io.loadmat` allocates whatever a header claims, and
a damaged type code makes it crash the interpreter.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _matlab_models
from ._files import decoding
from ._records import SPARSE_ARRAYS
from ._request import Reading, Request
from ._variables import Named, Unreadable, Variable, read_chosen

_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES = 1, 2, 5, range(6, 16)
_TEXT_CLASS, _FUNCTION_CLASS, _OPAQUE_CLASS = 4, 16, 17
_NO_NUMBERS = {_TEXT_CLASS: Unreadable("text"), _FUNCTION_CLASS: Unreadable("a function")}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

_Element = tuple[int, memoryview]


def recognise(data: bytes) -> bool:
    return data[124:128] in _BYTE_ORDERS and b"\0" not in data[:4] or _is_version_4(data)


def read(data: bytes, request: Request) -> Reading:
    request.check("a MATLAB file", variables=True)
    with decoding("MATLAB file"):
        found = _version_4(data) if _is_version_4(data) else _version_5(data, request.max_bytes)
        return read_chosen(_matlab_models.opened(found, request), request, "MATLAB")


def write(file: IO[bytes], variables: Mapping[str, sp.csr_array]) -> None:
    if any(A.data.nbytes + 4 * (A.nnz + A.shape[1]) >= 2**31 for A in variables.values()):
        raise InputError("a variable in this MATLAB format holds 2 GiB at most; use .npz or .petsc")
    scipy.io.savemat(file, variables, do_compression=True)


def _is_version_4(data: bytes) -> bool:
    """This version has no signature: a type code, two sizes, a complex flag and a name."""
    name = re.match(rb"[A-Za-z]\w*\0", data[20:100])
    if name is None:
        return False
    headers = (struct.unpack_from(order + "5I", data) for order in "<>")
    return any(h[0] < 2000 and h[3] < 2 and h[4] == name.end() for h in headers)


def _version_4(data: bytes) -> Iterator[Named]:
    with np.errstate(invalid="raise"):  # Indices are stored as doubles, and may be damaged.
        variables = scipy.io.loadmat(io.BytesIO(data), **SPARSE_ARRAYS)
    for name, A in variables.items():
        if hasattr(A, "dtype") and A.dtype.kind in "biufc":
            yield name, Variable.of(A)
        elif hasattr(A, "dtype"):
            yield name, Unreadable("text")


def _version_5(data: bytes, max_bytes: int) -> Iterator[Named]:
    order = _BYTE_ORDERS[data[124:128]]
    inflated = 0
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(order + "2I", zlib.decompressobj().decompress(content, 8))
            inflated += size
            _assemble.check_size(inflated, max_bytes, "unpacking the variables")
            # The spare bytes let zlib reach the checksum.
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, size + 24)
            if not stream.eof:
                raise ValueError("a compressed variable does not end where it should")
            # The checksum vouches for the length, which Octave overstates for short texts.
            content = memoryview(unpacked)[8:]
        if kind != _ARRAY:
            raise ValueError(f"an element of type {kind} stands where a variable belongs")
        yield from _arrays(content, order)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """Split a sequence of tagged elements into their types and contents."""
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(order + "2I", data, offset)
        if kind >> 16:  # Up to four bytes share a word with their tag.
            size, kind = divmod(kind, 1 << 16)
            start, offset = offset + 4, offset + 8
        else:
            start = offset + 8
            offset = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), offset):
            raise ValueError(f"an element of {size} bytes runs past the end")
        yield kind, data[start : start + size]


def _numbers(element: _Element, order: str) -> np.ndarray:
    kind, content = element
    if kind not in _NUMBER_TYPES:
        raise ValueError(f"an element of type {kind} stands where numbers belong")
    return np.frombuffer(content, order + _NUMBER_TYPES[kind])


def _arrays(content: memoryview, order: str, name: str = "") -> Iterator[Named]:
    """A variable itself, or its members under the names that MATLAB gives them, as in s(2).A{1}."""
    if not content:
        return
    elements = _elements(content, order)
    flags = int(_numbers(next(elements), order)[0])
    array_class = flags & 0xFF
    # An object such as ss or table has no dimensions before its name.
    shape = () if array_class == _OPAQUE_CLASS else tuple(map(int, _numbers(next(elements), order)))
    own_name = bytes(next(elements)[1]).decode(errors="replace")
    name = name or own_name
    if not name:  # MATLAB keeps the state of objects in an array without a name.
        return
    if array_class == _OPAQUE_CLASS:  # Its type system and its class follow.
        _, (_, class_name), *_ = elements
        yield name, Unreadable(f"of class {bytes(class_name).decode('latin-1')}", True)
        return
    if array_class not in (_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
        yield name, _NO_NUMBERS.get(array_class, Unreadable("an object", may_hide_matrix=True))
        return
    parts = list(elements)
    if array_class == _CELL_CLASS:
        if not parts:
            yield name, Unreadable("an empty cell")
        for k, (_, member) in enumerate(parts, 1):
            yield from _arrays(member, order, f"{name}{{{k}}}")
    elif array_class == _STRUCT_CLASS:
        length, labels = int(_numbers(parts[0], order)[0]), bytes(parts[1][1])
        for k, (_, member) in enumerate(parts[2:]):
            element, offset = divmod(k * length, len(labels))
            label = labels[offset : offset + length].partition(b"\0")[0].decode(errors="replace")
            index = f"({element + 1})" if math.prod(shape) > 1 else ""
            yield from _arrays(member, order, f"{name}{index}.{label}")
    else:
        sparse = array_class == _SPARSE_CLASS
        entries = int(_numbers(parts[1], order)[-1]) if sparse else math.prod(shape)
        yield name, Variable(shape, entries, partial(_load, shape, flags, parts, order))


def _load(
    shape: tuple[int, ...], flags: int, parts: list[_Element], order: str
) -> np.ndarray | sp.csr_array:
    sparse = flags & 0xFF == _SPARSE_CLASS
    value_parts = parts[2:] if sparse else parts
    if len(value_parts) != (2 if flags & _COMPLEX_FLAG else 1):
        raise ValueError("the parts of the matrix do not match its flags")
    if not sparse:
        values = _assemble.combine(*(_numbers(part, order) for part in value_parts))
        return values.reshape(shape, order="F")
    rows, pointers = (_numbers(part, order) for part in parts[:2])
    if flags & _LOGICAL_FLAG and len(value_parts[0][1]) < 8 * int(pointers[-1]):
        values = np.frombuffer(value_parts[0][1], np.uint8)  # MATLAB tags these bytes as doubles.
    else:
        values = _assemble.combine(*(_numbers(part, order) for part in value_parts))
    return _assemble.from_compressed((shape[0], shape[1]), pointers, rows, values, by_row=False)
