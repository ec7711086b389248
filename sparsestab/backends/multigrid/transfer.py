"""Moving vectors and matrices between a grid and the next coarser one."""

import numpy as np
import scipy.sparse as sp

from ...linalg.halo import Halo
from ...linalg.layout import Layout
from ...linalg.rowmatrix import RowMatrix, stacked

# Coarsening goes on down to this many unknowns, which then get an LU.
COARSEST = 2000


class Transfer:
    """A real interpolation P: this rank's fine rows, with global coarse column indices."""

    def __init__(self, local: sp.csr_array, coarse: Layout) -> None:
        self.coarse = coarse
        self._local = local
        self._halo = Halo(coarse, local.indices)
        self._typed: dict[np.dtype, tuple[sp.csr_array, sp.csr_array]] = {}

    def interpolate(self, x: np.ndarray) -> np.ndarray:
        """P x."""
        return self._matrices(x.dtype)[0] @ self._halo.extend(x)

    def restrict(self, x: np.ndarray) -> np.ndarray:
        """Pᵀx."""
        return self._halo.fold(self._matrices(x.dtype)[1] @ x)

    def galerkin(self, matrix: RowMatrix) -> RowMatrix:
        """Pᵀ·matrix·P."""
        # SciPy's product takes memory for every column, so those that are not used are left out.
        P, rows = _used_columns(self._local)
        extended, columns = _used_columns(self._with_ghost_rows(matrix))
        part = sp.coo_array(sp.csr_array(P.T) @ (matrix.compact @ extended))
        # A coarse unknown that nothing is interpolated from would leave a zero row.
        uses = np.bincount(self._halo.columns, minlength=self._halo.width).astype(float)
        own = np.arange(self.coarse.start, self.coarse.stop)
        return RowMatrix.from_entries(
            self.coarse,
            np.concatenate([rows[part.row], own]),
            np.concatenate([columns[part.col], own]),
            np.concatenate([part.data, self._halo.fold(uses) == 0]),
        )

    def _with_ghost_rows(self, matrix: RowMatrix) -> sp.csr_array:
        """The rows of P in the order of the matrix's halo."""
        layout, indices = matrix.layout, matrix.local.indices
        if layout.comm.size == 1:
            return self._local
        ghosts = np.unique(indices[(indices < layout.start) | (indices >= layout.stop)])
        wanted = layout.comm.alltoall(
            np.split(ghosts, np.searchsorted(ghosts, layout.offsets[1:-1]))
        )
        parts = layout.comm.alltoall([self._local[rows - layout.start] for rows in wanted])
        return stacked([self._local, *parts])

    def _matrices(self, dtype: np.dtype) -> tuple[sp.csr_array, sp.csr_array]:
        # SciPy would convert the values anew for each product with a vector of another type.
        if dtype not in self._typed:
            parts = self._local.data.astype(dtype), self._halo.columns, self._local.indptr
            P = sp.csr_array(parts, shape=(self._local.shape[0], self._halo.width))
            self._typed[dtype] = P, sp.csr_array(P.T)
        return self._typed[dtype]


def _used_columns(M: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
    """M without its empty columns, and the indices of the others."""
    used, indices = np.unique(M.indices, return_inverse=True)
    parts = M.data, indices.astype(M.indices.dtype), M.indptr
    return sp.csr_array(parts, shape=(M.shape[0], len(used))), used
