"""FreeFem's sparse matrices: a title, the sizes, and then entries as in Matrix Market."""

import re
from dataclasses import replace
from functools import partial

import scipy.sparse as sp

from ..errors import InputError
from . import _matrix_market, _text
from ._request import Reading, Request, warn
from ._variables import Variable, read_chosen

_TITLE = re.compile(rb"#\s*(?:(HashMatrix) Matrix \(COO\)|Sparse Matrix \(Morse\))", re.I)
_SIZES = re.compile(rb".*\n(?:\s*#.*\n)*\s*(\d{1,15}(?:[ \t]+\d{1,15}){3,})[ \t]*$", re.M)
_PAIRS_APART = bytes.maketrans(b"(,)", b"   ")


def recognise(text: bytes) -> bool:
    return _TITLE.search(text, 0, 4096) is not None


def read(text: bytes, request: Request) -> Reading:
    request.check("a FreeFem file", variables=True)
    titles = list(_TITLE.finditer(text))
    found = []
    for title, stop in zip(titles, [*(t.start() for t in titles[1:]), len(text)], strict=True):
        if (sizes := _SIZES.match(text, title.end(), stop)) is None:
            raise InputError(
                f"line {_text.line_at(text, title.start())}: no sizes follow the title"
            )
        rows, columns, third, fourth, *flags = map(int, sizes[1].split())
        # A HashMatrix counts from 0, unless it has been renumbered for Fortran.
        entries, half, base = (third, fourth, sum(flags[:1])) if title[1] else (fourth, third, 1)
        header = _matrix_market.Header(
            coordinate=True,
            field="complex" if text.find(b"(", sizes.end(), stop) >= 0 else "real",
            symmetry="symmetric" if half else "general",
            shape=(rows, columns),
            entries=entries,
            line=_text.line_at(text, sizes.start(1)),
            end=sizes.end() + 1,
            base=base,
        )
        load = partial(_load, text, stop, header, request)
        found.append(("matrix", Variable(header.shape, entries, load)))
    return read_chosen(found, request, "FreeFem")


def _load(text: bytes, stop: int, header: _matrix_market.Header, request: Request) -> sp.csr_array:
    if header.field == "real":
        return _matrix_market.read_body(text[:stop], header, request.max_bytes)
    if header.symmetry == "symmetric" and request.mirror is None:
        warn("this complex half is mirrored as symmetric; if it is not, pass --mirror hermitian")
    header = replace(header, symmetry="general") if request.mirror else header
    return _matrix_market.read_body(text[:stop].translate(_PAIRS_APART), header, request.max_bytes)
