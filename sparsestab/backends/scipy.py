"""The backend for one process: SuperLU and ARPACK."""

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ..linalg.rowmatrix import RowMatrix
from . import superlu
from .base import Backend, Request
from .dense import dense_eigenvectors
from .multigrid import aggregation
from .multigrid.guide import Guide
from .multigrid.transfer import Transfer
from .resolvent import Factor

# The shift is near the wanted eigenvalues, so what needs more restarts wants another shift.
ARPACK_RESTARTS = 6


class ScipyBackend(Backend):
    name = "scipy"

    def factor(self, matrix: RowMatrix, shift: complex) -> Factor:
        return superlu.SuperLU(matrix.local, shift)

    def coarsen(self, guide: Guide) -> list[Transfer]:
        return aggregation.coarsen(guide)

    def count_above(self, matrix: RowMatrix, line: float) -> int | None:
        if self.solver_for(matrix) == "amg":
            return None
        self.counts.factorisations += 1
        return superlu.count_above(matrix.local, line)

    def eigenvectors(self, request: Request) -> np.ndarray:
        n, start, count = request.layout.n, request.start, request.count
        size = 2 * count + 12
        nothing = np.zeros((n, 0), start.dtype)
        if count < 1:
            return nothing
        if n <= size:
            # ARPACK cannot give the last two, and would span the whole space anyway.
            return dense_eigenvectors(request)
        operator = LinearOperator((n, n), lambda x: request.apply(x.ravel()), dtype=start.dtype)
        try:
            return eigs(
                operator, count, v0=start, ncv=size, tol=request.tolerance, maxiter=ARPACK_RESTARTS
            )[1]
        except ArpackNoConvergence as partial:
            return partial.eigenvectors if partial.eigenvectors.size else nothing
        except ArpackError:
            return nothing
