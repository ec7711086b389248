"""R's .rds and .rda files, through the parser of rdata.

Its converter would give up a whole workspace for one object that it does not know.
"""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _assemble, _labels
from ._files import decoding, library
from ._request import Origin, Reading, Request
from ._variables import Named, Unreadable, Variable, read_chosen

_START = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\s)")
_NUMERIC = ("REAL", "INT", "LGL", "CPLX")
# The Matrix package names a class by its entries, its symmetry and its storage.
_MATRIX_CLASS = re.compile(r"[dln](ge|sy|po|tr|di|[gst][CRT])Matrix")


def recognise(data: bytes) -> bool:
    return _START.match(data) is not None


def read(data: bytes, request: Request) -> Reading:
    request.check("an R file", variables=True)
    parser = library("rdata.parser", "r", "rdata", "an R file", "save it with write.csv")

    def limited(expand: Any, state: Any) -> Any:
        """R stores 1:n by its length and its ends."""
        _assemble.check_size(48 * int(state.value[0]), request.max_bytes, "a sequence")
        return expand(state)

    compact = {
        name: partial(limited, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with decoding("R file"):
        with warnings.catch_warnings(action="ignore"):
            top = parser.parse_data(data, altrep_constructor_dict=compact).object
        objects = _pairs(top) if data.startswith(b"RD") else {"": top}
        found = (named for item in objects.items() for named in _variables(*item, request))
        return read_chosen(found, request, "R")


def _variables(name: str, node: Any, request: Request) -> Iterator[Named]:
    kind, attributes = node.info.type.name, _pairs(node.attributes)
    classes = _strings(attributes.get("class")) or [kind]
    if kind == "VEC" and "data.frame" not in classes:
        keys = _strings(attributes.get("names")) or [""] * len(node.value)
        for k, (key, member) in enumerate(zip(keys, node.value, strict=True), 1):
            inner = f"{name}.{key}".lstrip(".") if key else f"{name or 'list'}{{{k}}}"
            yield from _variables(inner, member, request)
        return
    name, dimensions = name or "object", attributes.get("dim") or attributes.get("Dim")
    shape = tuple(map(int, dimensions.value)) if dimensions else None
    dimnames = attributes.get("dimnames") or attributes.get("Dimnames")
    sides = [_strings(side) for side in dimnames.value] if dimnames else [None, None]
    if kind in _NUMERIC and "factor" not in classes:
        values = _numbers(node).reshape(shape or (-1, 1), order="F")
    elif shape and _MATRIX_CLASS.fullmatch(classes[0]):
        yield name, Variable(shape, 0, lambda: _labelled(_s4(attributes, shape), sides, request))
        return
    elif kind == "VEC" and (table := _frame(node, attributes)):
        values, sides = table
    else:
        yield name, Unreadable(f"of class {classes[0]}", may_hide_matrix=kind in ("VEC", "S4"))
        return
    load = partial(_labelled, values, sides, request) if values.ndim == 2 else values.view
    yield name, Variable(values.shape, values.size, load)


def _frame(node: Any, attributes: dict[str, Any]) -> tuple[np.ndarray, list[Any]] | None:
    """The numbers of a data frame, whose rows may be named in its first column."""
    first = _strings(node.value[0]) if node.value else None
    columns, names = node.value[bool(first) :], _strings(attributes.get("names")) or []
    for column in columns or [node]:
        if column.info.type.name not in _NUMERIC or _pairs(column.attributes).keys() - {"names"}:
            return None
    rows = first or _strings(attributes.get("row.names"))
    return np.column_stack(list(map(_numbers, columns))), [rows, names[bool(first) :]]


def _s4(slots: dict[str, Any], shape: Any) -> sp.csr_array:
    """A matrix of the Matrix package, which may store a triangle and imply a unit diagonal."""
    code, indices = (
        _string(slots["class"].value[0])[1:3],
        [slots[k].value for k in "ij" if k in slots],
    )
    x = _numbers(slots["x"]) if "x" in slots else np.ones(indices[0].size)
    if "p" in slots:
        A = _assemble.from_compressed(shape, slots["p"].value, indices[0], x, by_row="j" in slots)
    elif indices:
        A = _assemble.from_indices(shape, indices[0], indices[1], x, base=0)
    elif code == "di":
        A = sp.csr_array(sp.dia_array((x, 0), shape=shape) if x.size else shape)
    else:
        A = _assemble.to_csr(x.reshape(shape, order="F"))
    diagonal = np.ones(shape[0]) if _strings(slots.get("diag")) == ["U"] else A.diagonal()
    if code[0] == "g":
        return A
    side = sp.triu(A, 1) if _strings(slots.get("uplo")) == ["U"] else sp.tril(A, -1)
    whole = side + sp.dia_array((diagonal, 0), shape=shape)
    return sp.csr_array(whole + side.T if code[0] in "sp" else whole)


def _labelled(values: Any, sides: list[Any], request: Request) -> Reading:
    A = _assemble.to_csr(values)
    if request.extent or A.shape[0] != A.shape[1]:
        labels = _labels.naming(sides[request.extent[0] if request.extent else 0], None)
    else:
        A, labels = _labels.aligned(A, *sides)
    return Reading(A, Origin("R", labels=labels))


def _pairs(node: Any) -> dict[str, Any]:
    """The members of a pairlist, which holds attributes or a workspace, by their names."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[_string((node.tag.referenced_object or node.tag).value)] = node.value[0]
        node = node.value[1]
    return pairs


def _strings(node: Any) -> list[str] | None:
    return list(map(_string, node.value)) if node and node.info.type.name == "STR" else None


def _string(node: Any) -> str:
    is_latin_1 = node.info.gp & 4
    return "NA" if node.value is None else node.value.decode("latin-1" if is_latin_1 else "utf-8")


def _numbers(node: Any) -> np.ndarray:
    """With NaN for NA."""
    return np.ma.filled(node.value.astype(_assemble.double_type(node.value.dtype)), np.nan)
