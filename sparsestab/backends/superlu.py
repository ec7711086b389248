"""SuperLU's factorisation of a shifted matrix, and the inertia that it can reveal."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..errors import SolverError
from ..linalg.matching import matched_columns
from ..linalg.rowmatrix import narrowed
from .resolvent import OUT_OF_MEMORY, SingularShift

# A symmetric ordering with mild pivoting has under half the fill of SuperLU's default on grids.
PIVOT_THRESHOLD = 0.01
# Inertia is trusted while the unpivoted factors stay within this multiple of the matrix.
INERTIA_GROWTH = 1e6


class SuperLU:
    def __init__(self, K: sp.csr_array) -> None:
        self._lu = _decompose(K, PIVOT_THRESHOLD)
        width = 16 if np.iscomplexobj(K) else 8
        self.nbytes = int(self._lu.nnz) * (width + 4)

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._lu.solve(b, "H" if adjoint else "N")

    def close(self) -> None:
        self._lu = None


def positive_pivots(K: sp.csr_array) -> int | None:
    """The inertia of Hermitian K, if no rows had to be exchanged."""
    try:
        lu = _decompose(K, 0.0)
    except SingularShift:
        return None
    U = lu.U
    size = abs(K.data).max()
    if (lu.perm_r != lu.perm_c).any() or not abs(U.data).max() <= INERTIA_GROWTH * size:
        return None
    return int(np.sum(U.diagonal().real > 0))


def _decompose(K: sp.csr_array, threshold: float) -> Any:
    shifted = narrowed(sp.csc_array(K))
    shifted.eliminate_zeros()
    # The SuperLU of older SciPy crashes on a column that has no entry left to pivot on.
    on_diagonal = np.mean(shifted.diagonal() != 0)
    if on_diagonal < 1 and matched_columns(shifted.T).min() < 0:
        raise SingularShift("a pivot is zero")
    # Equations that are not numbered like the unknowns leave no symmetry to use.
    ordering = "MMD_AT_PLUS_A" if on_diagonal > 0.5 else "COLAMD"
    settings = {"SymmetricMode": bool(on_diagonal > 0.5)}
    try:
        return splu(shifted, ordering, diag_pivot_thresh=threshold, options=settings)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise SingularShift("a pivot is zero") from None
        raise SolverError(OUT_OF_MEMORY.format(cause=str(error).strip() or "SuperLU")) from None
