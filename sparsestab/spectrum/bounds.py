"""What the entries alone say about the eigenvalues outside the region."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..backends.base import Backend
from ..linalg.rowmatrix import RowMatrix
from ..problem.enclosure import SUM_ROUNDING
from ..problem.pencil import Pencil
from ..problem.regions import HalfPlane, Region, corners
from ..problem.scaling import PENALTY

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


def is_dissipative(B: Pencil, region: Region, backend: Backend) -> bool:
    """Whether an LU shows that Re y*By < −δ·y*Ey for all states y, so that B is stable.

    That holds for a definite E, and for incompressible flow, whose pressure drops out.
    """
    while B.original is not None:
        B = B.original
    if B.lowrank.rank or B.is_matrix_free or not isinstance(region, HalfPlane):
        return False
    free = sign = np.ones(B.layout.rows)
    if B.E is not None:
        if B.E.definite is None or B.enclosure.horizon < np.inf:
            return False
        free, sign = 1.0 * B.E.free[0], np.sign(B.E.diagonal().real)
    K = B.shifted_entries(complex(region.edge)).rescaled(sign, free)
    # Each diagonal entry gives up more than the factorisation's rounding. A multiplier's is −1.
    rows, diagonal = K.row_indices(), np.arange(B.layout.start, B.layout.stop)
    margins = SUM_ROUNDING * abs(K.diagonal()) + free - 1
    places = np.r_[rows, K.local.indices, diagonal], np.r_[K.local.indices, rows, diagonal]
    H = RowMatrix.from_entries(B.layout, *places, np.r_[K.data, K.data.conj(), margins])
    return backend.linear_solver.exact and backend.positive_pivots(H) == 0


def boundary_rows(B: Pencil, region: Region, unit: float) -> str:
    """A remark for the message, if rows that fix a boundary value give the eigenvalue 1.

    Such a row is the identity's, or has the same penalty in A as in E.
    """
    if B.lowrank.rank or B.is_matrix_free or region.worst(np.array([1 / unit])) <= 0:
        return ""
    layout, A, loosely = B.layout, B.sparse, PENALTY**-0.5
    masses = np.ones(layout.rows) if B.E is None else B.E.diagonal()
    ones = abs(A.diagonal() * unit - masses) < loosely * abs(masses)
    if not layout.comm.any(ones.any()):
        return ""
    chosen = ones & _is_isolated(A) & (A.diagonal() == masses / unit)
    kinds = ["is an identity row", "are identity rows"]
    if B.E is not None:
        chosen &= _is_isolated(B.E)
        if not layout.comm.any(chosen.any()):
            others = layout.comm.max(abs(masses[~ones]).max(initial=0))
            chosen = ones & _is_isolated(A, loosely) & (abs(masses) > PENALTY * others)
            kinds = [f"{verb} a penalty in both A and the mass matrix" for verb in ("has", "have")]
    rows = layout.start + np.flatnonzero(chosen)
    count, first = layout.comm.sum(len(rows)), layout.gather(rows[:NAMED])[:NAMED]
    if not 0 < count < layout.n:
        return ""
    names = ", ".join(map(str, first)) + (f" and {count - NAMED} more" if count > NAMED else "")
    subject = f"row {names} {kinds[0]}" if count == 1 else f"rows {names} {kinds[1]}"
    return (
        f"; {subject} (counting from 0), the likely cause of the eigenvalue 1. Remove the "
        "unknowns that such rows fix at a boundary, or give the rows a stable diagonal entry"
    )


def _is_isolated(A: RowMatrix, share: float = 0.0) -> np.ndarray:
    """Which rows hold at most this share of their diagonal entry beside it."""
    off = A.with_data(np.where(A.row_indices() == A.local.indices, 0, A.data))
    return off.magnitude(np.ones(A.layout.rows)) <= share * abs(A.diagonal())
