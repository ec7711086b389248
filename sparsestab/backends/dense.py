"""The backend for small matrices: LAPACK."""

import warnings

import numpy as np
import scipy.linalg as la

from ..linalg.rowmatrix import RowMatrix
from ..problem.pencil import Pencil
from .base import Backend, Request
from .resolvent import DirectResolvent, Factor, Resolvent, SingularShift


class DenseBackend(Backend):
    """Searches and tracking see this backend's matrices whole, and need no shifts."""

    name = "dense"

    def factor(self, K: RowMatrix) -> Factor:
        return _DenseLU(K.to_dense())

    def direct(self, B: Pencil, shift: complex) -> Resolvent:
        """An operator is formed column by column."""
        if not B.is_matrix_free:
            return super().direct(B, shift)
        self.counts.factorisations += 1
        K = B.sparse.to_dense() - (shift if shift.imag else shift.real) * B.mass(np.eye(B.layout.n))
        return DirectResolvent(B, shift, _DenseLU(K), self.counts)

    def eigenvectors(self, request: Request) -> np.ndarray:
        return dense_eigenvectors(request)

    def factorising_solver(self, matrix: RowMatrix) -> str:
        return "lu"

    def positive_pivots(self, K: RowMatrix) -> int | None:
        return int(np.sum(la.eigvalsh(K.to_dense()) > 0))


def dense_eigenvectors(request: Request) -> np.ndarray:
    """Form the operator, column by column, and decompose it."""
    identity = np.eye(request.layout.n, dtype=request.start.dtype)
    values, vectors = la.eig(np.column_stack([request.apply(unit) for unit in identity]))
    merit = values.real if request.rightmost else abs(values)
    return vectors[:, np.argsort(-merit)[: request.count]]


class _DenseLU:
    def __init__(self, matrix: np.ndarray) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", la.LinAlgWarning)
            self._lu = la.lu_factor(matrix)
        if not self._lu[0].diagonal().all():
            raise SingularShift("a pivot is zero")
        self.nbytes = matrix.nbytes

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        return la.lu_solve(self._lu, b, trans=2 * adjoint, check_finite=False)

    def close(self) -> None:
        """The arrays go with the object."""
