"""Writing a dense table as CSV, with the labels of its rows and columns."""

import re
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ._assemble import Shape

# A table spells out its zeros, and takes up to 500 MB at this order.
MAX_ORDER = 5000
#: In the corner of a table, it says that a label's first apostrophe is no part of the label.
GUARD = "'"
# Text that a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*([=+\-@'#$(\d]|\.\d|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W*\d+$)",
    re.IGNORECASE,
)
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")


def as_text(text: str) -> str:
    """The cell that keeps this text as text in a spreadsheet; `removeprefix(GUARD)` undoes it."""
    return GUARD + text if _NOT_TEXT.match(text) else text


def check_shape(shape: Shape) -> None:
    if not 0 < shape[0] == shape[1] <= MAX_ORDER:
        raise InputError(
            f"a CSV table is written for a square matrix up to n = {MAX_ORDER}, not for "
            f"{shape[0]}×{shape[1]}; choose .mtx"
        )


def write(
    file: IO[bytes],
    shape: Shape,
    nnz: int,
    dtype: np.dtype,
    blocks: Iterable[sp.csr_array],
    labels: Sequence[str] | None = None,
) -> None:
    check_shape(shape)
    if shape[0] == 1:  # With labels, one number would not be known for a table.
        labels = None
    rows = (block[[k]].toarray()[0] for block in blocks for k in range(block.shape[0]))
    write_rectangle(file, rows, labels, labels)


def write_rectangle(
    file: IO[bytes],
    values: Iterable[np.ndarray],
    rows: Sequence[str] | None,
    columns: Sequence[str] | None = None,
) -> None:
    """A dense array of any shape, whose `rows` and `columns` may have labels."""
    side, top = ([_label(name) for name in names or ()] for names in (rows, columns))
    if top:
        corner = GUARD * any(cell.startswith(f'"{GUARD}') for cell in side + top)
        file.write(_line([f'"{corner}"'] * bool(side) + top))
    for k, row in enumerate(values):
        file.write(_line([*side[k : k + 1], *map(_number, row.tolist())]))


def _label(name: str) -> str:
    """Quoted, so that it passes for no comment, heading or several cells."""
    name = " ".join(name.splitlines())
    # A spreadsheet shows a whole number as it is written.
    return '"' + (name if _WHOLE_NUMBER.fullmatch(name) else as_text(name)).replace('"', '""') + '"'


def _line(cells: list[str]) -> bytes:
    return ",".join(cells).encode(errors="replace") + b"\n"


def _number(value: float | complex) -> str:
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else repr(value)
