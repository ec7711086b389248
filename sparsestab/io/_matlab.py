"""MATLAB files of versions 4 to 7.

Versions 5 to 7 are parsed here because `scipy.io.loadmat` allocates whatever a header claims, and
a damaged type code makes it crash the interpreter.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble
from ._files import decoding
from ._variables import Variable, read_chosen

_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES = 2, 5, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

_Element = tuple[int, memoryview]


def recognise(data: bytes) -> bool:
    return data[124:128] in _BYTE_ORDERS and b"\0" not in data[:4] or _is_version_4(data)


def read(data: bytes, variable: str | None, max_bytes: int) -> sp.csr_array:
    with decoding("MATLAB file"):
        found = _version_4(data) if _is_version_4(data) else _version_5(data, max_bytes)
        return read_chosen(dict(found), variable, max_bytes)


def write(file: IO[bytes], A: sp.csr_array) -> None:
    if A.data.nbytes + 4 * (A.nnz + A.shape[1]) >= 2**31:
        raise InputError("a variable in this MATLAB format holds 2 GiB at most; use .npz or .petsc")
    scipy.io.savemat(file, {"A": sp.csc_matrix(A)}, do_compression=True)


def _is_version_4(data: bytes) -> bool:
    """This version has no signature: a type code, two sizes, a complex flag and a name."""
    name = re.match(rb"[A-Za-z]\w*\0", data[20:100])
    if name is None:
        return False
    headers = (struct.unpack_from(order + "5I", data) for order in "<>")
    return any(h[0] < 2000 and h[3] < 2 and h[4] == name.end() for h in headers)


def _version_4(data: bytes) -> Iterator[tuple[str, Variable]]:
    with np.errstate(invalid="raise"):  # Indices are stored as doubles, and may be damaged.
        variables = scipy.io.loadmat(io.BytesIO(data))
    for name, A in variables.items():
        if hasattr(A, "dtype") and A.dtype.kind in "biufc":
            yield name, Variable(A.shape, A.size, partial(_assemble.to_csr, A))


def _version_5(data: bytes, max_bytes: int) -> Iterator[tuple[str, Variable]]:
    order = _BYTE_ORDERS[data[124:128]]
    inflated = 0
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            _, size = struct.unpack(order + "2I", zlib.decompressobj().decompress(content, 8))
            inflated += size
            _assemble.check_size(inflated, max_bytes, "unpacking the variables")
            # The spare bytes let zlib reach the checksum.
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, size + 24)
            if not stream.eof:
                raise ValueError("a compressed variable does not end where it should")
            kind, content = next(_elements(memoryview(unpacked), order))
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


def _arrays(content: memoryview, order: str, name: str = "") -> Iterator[tuple[str, Variable]]:
    """The numeric arrays in a variable: itself, or the fields of a struct under dotted names."""
    if not content:
        return
    elements = _elements(content, order)
    flags = int(_numbers(next(elements), order)[0])
    array_class = flags & 0xFF
    if array_class not in (_STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
        return
    dimensions, own_name, *parts = elements
    shape = tuple(map(int, _numbers(dimensions, order)))
    name = name or bytes(own_name[1]).decode(errors="replace")
    if array_class != _STRUCT_CLASS:
        sparse = array_class == _SPARSE_CLASS
        entries = int(_numbers(parts[1], order)[-1]) if sparse else math.prod(shape)
        if name:  # MATLAB keeps the state of objects in an array without a name.
            yield name, Variable(shape, entries, partial(_load, shape, flags, parts, order))
    elif shape == (1, 1):
        length = int(_numbers(parts[0], order)[0])
        for k, (_, field) in enumerate(parts[2:]):
            label = bytes(parts[1][1][k * length : (k + 1) * length]).partition(b"\0")[0]
            yield from _arrays(field, order, f"{name}.{label.decode(errors='replace')}")


def _load(shape: tuple[int, ...], flags: int, parts: list[_Element], order: str) -> sp.csr_array:
    sparse = flags & 0xFF == _SPARSE_CLASS
    value_parts = parts[2:] if sparse else parts
    if len(value_parts) != (2 if flags & _COMPLEX_FLAG else 1):
        raise ValueError("the parts of the matrix do not match its flags")
    if not sparse:
        values = _assemble.combine(*(_numbers(part, order) for part in value_parts))
        return _assemble.to_csr(values.reshape(shape, order="F"))
    rows, pointers = (_numbers(part, order) for part in parts[:2])
    if flags & _LOGICAL_FLAG and len(value_parts[0][1]) < 8 * int(pointers[-1]):
        values = np.frombuffer(value_parts[0][1], np.uint8)  # MATLAB tags these bytes as doubles.
    else:
        values = _assemble.combine(*(_numbers(part, order) for part in value_parts))
    return _assemble.from_compressed((shape[0], shape[1]), pointers, rows, values, by_row=False)
