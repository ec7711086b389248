"""What the entries alone say about the eigenvalues outside the region."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..linalg.rowmatrix import RowMatrix
from ..problem.pencil import Pencil
from ..problem.regions import Region, corners

# A message names at most this many rows.
NAMED = 6


def is_triangular(B: Pencil) -> bool:
    """Whether the eigenvalues are the diagonal entries; on one rank, after any reordering."""
    if B.lowrank.rank or B.is_matrix_free or B.E is not None:
        return False
    A, comm = B.sparse, B.layout.comm
    offsets = (A.local.indices - A.row_indices())[A.data != 0]
    if not (comm.any((offsets > 0).any()) and comm.any((offsets < 0).any())):
        return True
    if comm.size > 1:
        return False
    graph = A.local != 0
    return connected_components(graph, connection="strong", return_labels=False) == B.layout.n


def least_count(B: Pencil, region: Region) -> int:
    """A number of eigenvalues that must lie outside the region.

    The excess is convex, so its sum over the eigenvalues is at least n times that of their mean,
    tr B / n. No single eigenvalue has more of it than the enclosure's corners. Isolated rows
    give another count.
    """
    if B.lowrank.rank or B.is_matrix_free or B.E is not None:
        return 0
    n, largest = B.layout.n, region.worst(corners(B.enclosure.rectangle))
    mean = np.array([B.layout.comm.sum(complex(B.sparse.diagonal().sum())) / n])
    by_trace = int(n * max(region.worst(mean), 0) / largest) if largest > 0 else 0
    isolated = _is_isolated(B.sparse) & (region.excess(B.sparse.diagonal()) > 0)
    return max(by_trace, B.layout.comm.sum(int(isolated.sum())))


def boundary_rows(B: Pencil, region: Region, unit: float) -> str:
    """A remark for the message, if rows of the identity matrix give unstable eigenvalues."""
    if B.lowrank.rank or B.is_matrix_free or region.worst(np.array([1 / unit])) <= 0:
        return ""
    layout, ones = B.layout, B.sparse.diagonal() == 1 / unit
    if B.E is not None:
        ones = (B.sparse.diagonal() == B.E.diagonal() / unit) & B.E.free[0] & _is_isolated(B.E)
    if not layout.comm.any(ones.any()):
        return ""
    rows = layout.start + np.flatnonzero(ones & _is_isolated(B.sparse))
    count, first = layout.comm.sum(len(rows)), layout.gather(rows[:NAMED])[:NAMED]
    if not 0 < count < layout.n:
        return ""
    names = ", ".join(map(str, first)) + (f" and {count - NAMED} more" if count > NAMED else "")
    subject = f"row {names} is an identity row" if count == 1 else f"rows {names} are identity rows"
    return (
        f"; {subject} (counting from 0), the likely cause of the eigenvalue 1. Remove the "
        "unknowns that such rows fix at a boundary, or give the rows a stable diagonal entry"
    )


def _is_isolated(A: RowMatrix) -> np.ndarray:
    """Which rows hold nothing but their diagonal entry, which is then an eigenvalue."""
    linked = (A.row_indices() != A.local.indices) & (A.data != 0)
    return np.bincount(A.row_indices()[linked] - A.layout.start, minlength=A.layout.rows) == 0
