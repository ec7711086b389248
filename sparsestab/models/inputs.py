"""Turn other packages' objects into plain sparse matrices, and match them to A by their labels."""

from typing import Any

import scipy.sparse as sp

from ..io._labels import Labels, moved, places
from ..io._objects import labels_of, matrix_of
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix
from ..problem import inputs


def as_sparse(
    value: Any, what: str = "the matrix", shape: tuple[int, int] | None = None
) -> sp.csr_array:
    """A private float64 or complex128 copy: square, finite, sorted and without stored zeros."""
    return inputs.as_sparse(matrix_of(value, what), what, shape)


def as_rectangular(value: Any, what: str, vector: tuple[int, int]) -> sp.csr_array:
    """As `as_sparse`, for any shape. A vector is given the shape `vector`."""
    is_symbolic = hasattr(value, "free_symbols")
    return inputs.as_rectangular(matrix_of(value, what) if is_symbolic else value, what, vector)


def in_order(value: Any, labels: Labels | None, what: str) -> Any:
    """A matrix that goes with A, in the order of A's `labels` if it has labels too."""
    if labels is None or (to := places(labels, labels_of(value), what)) is None:
        return value
    return moved(as_sparse(value, what), to, len(labels))


def distributed(value: Any, layout: Layout, labels: Labels | None, what: str) -> RowMatrix:
    """A matrix that goes with A, with the same rows on each rank."""
    if isinstance(value, RowMatrix):
        if value.layout.offsets == layout.offsets:
            return RowMatrix(layout, inputs.cleaned(value.local.copy(), what, layout.start))
        value = value.gathered().local
    with layout.comm.together():
        whole = as_sparse(in_order(value, labels, what), what, (layout.n, layout.n))
    return RowMatrix(layout, whole[layout.start : layout.stop])
